package capture

import (
	"context"
	"database/sql"
	"errors"
	"slices"
	"strconv"
	"strings"

	"github.com/gormtrail/audit/gormplugin/internal/sqltext"
)

const scanPageRows = 2000

// A Scan reads a whole table a page at a time, by its key and without locks, with each value
// spelled as a captured write would spell it.
type Scan struct {
	// Table is nil if there is none.
	Table *Table
	// Inherits says that it shares rows with others, by PostgreSQL's inheritance.
	Inherits bool
	// Filtered says that row-level security may have kept rows from a page.
	Filtered bool

	database checked
	name     sqltext.Name
	// after holds the key of the last row read, as it is to be sent back.
	after []any
}

// readOnly spares SQLite the write lock that describing a table for a write takes.
type readOnly struct{ Conn }

func (readOnly) ExecContext(context.Context, string, ...any) (sql.Result, error) { return nil, nil }

// NewScan describes a table whose name has its Qualifier.
func NewScan(ctx context.Context, database Database, conn Conn, name sqltext.Name) (s *Scan, err error) {
	s = &Scan{name: name}
	s.database, _ = database.(checked)
	if m, ok := s.database.Database.(*mysql); ok && m != nil {
		s.Table, err = describeMySQL(ctx, conn, name)
	} else {
		s.Table, err = database.Describe(ctx, readOnly{conn}, name)
	}
	if err != nil || s.Table == nil || len(s.Table.Columns) == 0 {
		return &Scan{}, err
	}
	var view bool
	switch s.database.dialect {
	case sqltext.Postgres:
		s.Inherits, err = exists(ctx, conn, `SELECT 1 FROM pg_inherits i JOIN pg_class c ON c.oid = i.inhrelid
			WHERE NOT c.relispartition AND to_regclass($1) IN (i.inhrelid, i.inhparent) LIMIT 1`, name.Written)
	case sqltext.MySQL:
		view, err = exists(ctx, conn, "SELECT 1 FROM information_schema.TABLES WHERE TABLE_SCHEMA = ? AND TABLE_NAME = ? AND TABLE_TYPE = 'VIEW'", name.Qualifier, name.Base)
	case sqltext.SQLServer:
		view, err = exists(ctx, conn, "SELECT 1 FROM sys.views WHERE object_id = OBJECT_ID(@p1)", name.Written)
	}
	s.Table.Ordinary = s.Table.Ordinary && !view
	return s, err
}

func exists(ctx context.Context, conn Conn, query string, args ...any) (bool, error) {
	rows, err := texts(ctx, conn, query, args...)
	return len(rows) > 0, err
}

// Page passes the next rows to visit. A table without a key is one page, but on SQLite.
func (s *Scan) Page(ctx context.Context, conn Conn, columns []Column, visit func(Row) error) (more bool, err error) {
	if err := s.checkSight(ctx, conn); err != nil {
		return false, err
	}
	values, fetched, decode := s.values(columns)
	key := s.key()
	query, args := s.query(values, key)
	rows, err := conn.QueryContext(ctx, query, args...)
	if err != nil {
		return false, err
	}
	defer rows.Close()
	reader, count := newRowReader(fetched, len(key)), 0
	for ; rows.Next(); count++ {
		row, err := reader.read(rows)
		if err == nil {
			row, err = decode(row)
		}
		if err == nil {
			err = visit(row)
		}
		if err != nil {
			return false, err
		}
	}
	if err := rows.Err(); err != nil || len(key) == 0 || count < scanPageRows {
		return false, err
	}
	s.after = slices.Clone(reader.leading)
	for i := range key {
		s.after[i] = key[i].argument(s.after[i])
	}
	return true, nil
}

// checkSight asks with each page, since a pool's connections may have different roles.
func (s *Scan) checkSight(ctx context.Context, conn Conn) (err error) {
	query := map[sqltext.Dialect]string{
		sqltext.Postgres: "SELECT 1 WHERE row_security_active($1::text)",
		// Who may not view definitions is shown no policy either.
		sqltext.SQLServer: "SELECT 1 WHERE HAS_PERMS_BY_NAME(DB_NAME(), 'DATABASE', 'VIEW DEFINITION') = 0 " +
			"OR EXISTS (SELECT 1 FROM sys.security_predicates WHERE target_object_id = OBJECT_ID(@p1))",
	}[s.database.dialect]
	if query != "" && !s.Filtered {
		s.Filtered, err = exists(ctx, conn, query, s.name.Written)
	}
	return err
}

// values returns the select list for the columns, what it gives, and how that becomes a Row.
func (s *Scan) values(columns []Column) (_ string, fetched []Column, decode func(Row) (Row, error)) {
	decode = func(row Row) (Row, error) { return row, nil }
	quoted := func(c Column) string { return s.database.dialect.Quote(c.Name) }
	switch server := s.database.Database.(type) {
	case postgres:
		table := *s.Table
		table.restricted = true // which names the columns directly; here a failure spoils no transaction of the application's
		m := newImage(&Statement{Write: &sqltext.Write{Ref: "t"}, Table: &table, Fetched: columns}, server.zone)
		return m.typed + " /* " + m.fingerprint() + " */", make([]Column, 1), func(image Row) (Row, error) {
			var call Call
			row, err := m.read(&call, *image[0], new(""))
			if err == nil && (len(call.altered) > 0 || call.Missed != "") {
				err = errors.New("the table was altered while it was being read")
			}
			return row, err
		}
	case sqlite:
		return list(columns, unconverted), columns, decode
	case *mysql:
		return list(columns, func(_ int, c Column) string { return mysqlValue(quoted(c), c.Kind) }), columns, decode
	}
	return list(columns, func(_ int, c Column) string { return quoted(c) }), columns, decode
}

// A pagedBy is a column that orders the pages. Its value is read by one expression, and sent back within another.
type pagedBy struct {
	column, read, before, after string
	argument                    func(any) any
}

func (s *Scan) key() (key []pagedBy) {
	same := func(value any) any { return value }
	for _, name := range s.Table.Key {
		c, _ := s.Table.Column(name)
		part := pagedBy{column: "t." + s.database.dialect.Quote(name), argument: same}
		switch part.read = part.column; server := s.database.Database.(type) {
		case postgres:
			part.read, part.after = "concat("+part.column+")", "::text::"+c.Type
			part.argument = func(value any) any { return Text.Format(value) }
		case sqlite:
			if c.Kind != Text {
				part.read = "+" + part.column
			}
		case *mysql:
			switch part.read = mysqlValue(part.column, c.Kind); {
			case strings.HasPrefix(c.Type, "enum"), strings.HasPrefix(c.Type, "set"), c.Kind == Bool: // which are ordered by their numbers
				part.read, c.Kind = part.column+" + 0", Integer
			case c.Kind == Decimal: // text would be compared as a float
				part.before, part.after = "CAST(", " AS "+strings.Fields(c.Type)[0]+")"
			}
			part.argument = func(value any) any { return server.keyArgument(c, c.Kind.Format(value)) }
		case sqlServer:
			part.before, part.after = castKey(c, keyPart{value: "", inserted: true})
			part.argument = func(value any) any { return server.keyArgument(c, c.Kind.Format(value)) }
		}
		key = append(key, part)
	}
	if _, hidden := s.Table.Column("_rowid_"); len(key) == 0 && s.database.dialect == sqltext.SQLite && !hidden {
		key = []pagedBy{{column: "t._rowid_", read: "t._rowid_", argument: same}}
	}
	return key
}

func (s *Scan) query(values string, key []pagedBy) (query string, args []any) {
	dialect := s.database.dialect
	var read, columns []string
	for _, part := range key {
		read, columns = append(read, part.read), append(columns, part.column)
	}
	query = "SELECT " + strings.Join(append(read, values), ", ") + " FROM " + s.name.Written + " AS t"
	if len(key) == 0 {
		return query, nil
	}
	last := func(i int) string {
		args = append(args, s.after[i])
		return key[i].before + dialect.Parameter(len(args)) + key[i].after
	}
	var terms []string
	switch {
	case s.after == nil:
	case (dialect == sqltext.Postgres || dialect == sqltext.SQLite) && !slices.Contains(s.after, nil):
		for i := range key {
			terms = append(terms, last(i))
		}
		query += " WHERE (" + strings.Join(columns, ", ") + ") > (" + strings.Join(terms, ", ") + ")"
	default: // SQLite lets a key have NULLs, which come first
		same, greater := [2]string{" = ", " IS NULL"}, [2]string{" > ", " IS NOT NULL"}
		compare := func(i int, by [2]string) string {
			if s.after[i] == nil {
				return columns[i] + by[1]
			}
			return columns[i] + by[0] + last(i)
		}
		for i := range key {
			var term []string
			for earlier := range i {
				term = append(term, compare(earlier, same))
			}
			terms = append(terms, strings.Join(append(term, compare(i, greater)), " AND "))
		}
		query += " WHERE " + strings.Join(terms, " OR ")
	}
	if query += " ORDER BY " + strings.Join(columns, ", "); dialect == sqltext.SQLServer {
		return query + " OFFSET 0 ROWS FETCH NEXT " + strconv.Itoa(scanPageRows) + " ROWS ONLY", args
	}
	return query + " LIMIT " + strconv.Itoa(scanPageRows), args
}

// Plain returns one spelling for all that a value of a kind may have been recorded in, by programs
// that knew more or less of its field.
func (k Kind) Plain(text string) string {
	switch {
	case k == Text, k == Binary:
		return text
	case k == Decimal:
		return withoutTrailingZeros(text)
	case text == "true" && (k == Integer || k == Bool || k == Loose):
		return "1"
	case text == "false" && (k == Integer || k == Bool || k == Loose):
		return "0"
	case k == Bool:
		return text
	}
	return k.formatText(text)
}
