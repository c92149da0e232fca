package capture

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/gormtrail/audit/gormplugin/internal/sqltext"
)

// sqlite runs the statement unchanged, under temporary triggers that copy each row to a
// temporary table. Only this connection sees either, and the triggers last for one statement.
type sqlite struct{}

var sqliteReplaces = regexp.MustCompile(`(?i)ON\s+CONFLICT\s+REPLACE`)

func (sqlite) Describe(ctx context.Context, conn Conn, name sqltext.Name) (*Table, error) {
	schema := ""
	if name.Qualifier != "" {
		schema = sqltext.SQLite.Quote(name.Qualifier) + "."
	}
	if writable, err := lockSQLite(ctx, conn, name); !writable {
		return nil, err
	}
	columns, err := texts(ctx, conn, "PRAGMA "+schema+"table_xinfo("+sqltext.SQLite.Quote(name.Base)+")")
	if err != nil {
		return nil, err
	}
	definitions, err := sqliteDefinitions(ctx, conn, name)
	if err != nil {
		return nil, err
	}
	table := &Table{}
	for _, definition := range definitions {
		table.hasTriggers = table.hasTriggers || definition[0] == "trigger"
		if definition[0] == "table" {
			table.Ordinary = !strings.HasPrefix(strings.ToUpper(definition[1]), "CREATE VIRTUAL")
			table.replaces = sqliteReplaces.MatchString(definition[1])
		}
	}
	table.Key = make([]string, len(columns))
	for _, column := range columns { // cid, name, type, notnull, default, pk, hidden
		table.Columns = append(table.Columns, Column{Name: column[1], Type: column[2], Kind: sqliteKind(column[2])})
		if place, _ := strconv.Atoi(column[5]); place > 0 {
			table.Key[place-1] = column[1]
		}
	}
	table.Key = slices.DeleteFunc(table.Key, func(name string) bool { return name == "" })
	return table, nil
}

// lockSQLite goes before any read of ours, which would take a shared lock. SQLite does not wait to
// upgrade that, where the write would have waited.
func lockSQLite(ctx context.Context, conn Conn, name sqltext.Name) (writable bool, err error) {
	_, err = conn.ExecContext(ctx, "DELETE FROM "+name.Written+" WHERE 0")
	if err != nil && !strings.Contains(err.Error(), "locked") && ctx.Err() == nil {
		return false, nil // no such table, or a view: the write itself will say
	}
	return err == nil, err
}

// sqliteDefinitions returns the type and the SQL of a table and of its triggers.
func sqliteDefinitions(ctx context.Context, conn Conn, name sqltext.Name) (all [][]string, err error) {
	databases := [][]string{{name.Qualifier}}
	if name.Qualifier == "" { // in the order in which SQLite looks
		if databases, err = texts(ctx, conn, "SELECT name FROM pragma_database_list WHERE name <> 'temp' ORDER BY seq"); err != nil {
			return nil, err
		}
		databases = slices.Insert(databases, 0, []string{"temp"})
	}
	for _, database := range databases {
		found, err := texts(ctx, conn, "SELECT type, sql FROM "+sqltext.SQLite.Quote(database[0])+".sqlite_master WHERE tbl_name = ? COLLATE NOCASE "+
			"AND NOT (type = 'trigger' AND name GLOB '"+ourColumn+"*')", name.Base)
		if err != nil {
			return nil, err
		}
		if all = append(all, found...); slices.ContainsFunc(found, func(row []string) bool { return row[0] != "trigger" }) {
			break
		}
	}
	return all, nil
}

func sqliteKind(declared string) Kind {
	lower := strings.ToLower(declared)
	switch kind := kindOf(declared); {
	case kind == Date: // it may well hold a time of day
		return Time
	case kind == Time, kind == Bool, kind == Binary:
		return kind
	case strings.Contains(lower, "char"), strings.Contains(lower, "text"), strings.Contains(lower, "clob"), lower == "json":
		return Text
	}
	return Loose
}

func (sqlite) InTransaction(ctx context.Context, conn Conn) (bool, error) {
	_, err := conn.ExecContext(ctx, "BEGIN")
	if err != nil && strings.Contains(err.Error(), "within a transaction") {
		return true, nil
	}
	if err == nil {
		_, err = conn.ExecContext(ctx, "ROLLBACK")
	}
	return false, err
}

func (sqlite) Plan(s *Statement) (Runner, error) {
	const mostColumns = 2000
	replaces := s.Verb != sqltext.Delete && (s.Replace || s.Table.replaces)
	switch {
	case !s.Table.Ordinary:
		return nil, Impossible("SQLite has no row triggers on views and virtual tables")
	case 2*len(s.Fetched) >= mostColumns:
		return nil, tooWide
	case replaces && s.Table.hasTriggers:
		// The rows that REPLACE deletes fire triggers only in a mode that would change the application's own.
		return compareTable(s, "SELECT "+list(s.Fetched, unconverted)+" FROM "+s.Write.Table.Written, mostComparedRows), nil
	}
	// The log's columns are declared BLOB, so that neither SQLite nor the driver converts a value.
	count := len(s.Fetched)
	log := ourColumn + "log" + strconv.Itoa(count)
	numbered := func(prefix, suffix string) string {
		return list(s.Fetched, func(i int, _ Column) string { return prefix + strconv.Itoa(i) + suffix })
	}
	values := func(version string) string {
		return list(s.Fetched, func(_ int, c Column) string { return version + "." + sqltext.SQLite.Quote(c.Name) })
	}
	name := s.Write.Table.Written
	setUp := "DELETE FROM " + name + " WHERE 0; " + // takes the write lock before anything reads
		"CREATE TEMP TABLE IF NOT EXISTS " + log + " (verb TEXT, " + numbered("old", " BLOB") + ", " + numbered("new", " BLOB") + ");"
	tearDown := "DELETE FROM temp." + log + ";"
	watch := func(verb sqltext.Verb, columns, values string) {
		trigger := ourColumn + strings.ToLower(string(verb))
		setUp += fmt.Sprintf(" CREATE TEMP TRIGGER %s AFTER %s ON %s BEGIN INSERT INTO %s (verb, %s) VALUES ('%[2]s', %[6]s); END;", trigger, verb, name, log, columns, values)
		tearDown += " DROP TRIGGER IF EXISTS temp." + trigger + ";"
	}
	if s.Verb == sqltext.Insert {
		watch(sqltext.Insert, numbered("new", ""), values("NEW"))
	}
	if s.Set.Text != "" || s.Table.hasTriggers {
		watch(sqltext.Update, numbered("old", "")+", "+numbered("new", ""), values("OLD")+", "+values("NEW"))
	}
	if s.Verb == sqltext.Delete || replaces {
		watch(sqltext.Delete, numbered("old", ""), values("OLD"))
	}
	logQuery, logColumns := "SELECT * FROM temp."+log+" ORDER BY rowid", slices.Concat([]Column{{}}, s.Fetched, s.Fetched)
	return func(ctx context.Context, call *Call) error {
		setUp, tearDown := setUp, tearDown
		// What is set up must be torn down, and what ran must be read, whatever the context does.
		steady := context.WithoutCancel(ctx)
		if replaces {
			mode, err := texts(steady, call.Conn, "PRAGMA recursive_triggers")
			if err != nil {
				return err
			}
			setUp, tearDown = setUp+" PRAGMA recursive_triggers = 1;", tearDown+" PRAGMA recursive_triggers = "+mode[0][0]+";"
		}
		if _, err := call.Conn.ExecContext(steady, setUp+assumption(call)); err != nil {
			_, _ = call.Conn.ExecContext(steady, strings.TrimPrefix(tearDown, "DELETE FROM temp."+log+";"))
			if strings.Contains(err.Error(), failedAssumption) {
				return ErrOutdated
			}
			return err
		}
		failure := call.Run(ctx, s.SQL, call.Args)
		// OR FAIL keeps the rows before the one that failed, and the log says which.
		err := readSQLiteLog(steady, call, logQuery, logColumns)
		_, tearDownErr := call.Conn.ExecContext(steady, tearDown)
		if failure != nil {
			call.Applied = call.Changes.Len() > 0
			if call.Applied && err == nil && tearDownErr == nil {
				return &Partial{Err: failure}
			}
			return failure
		}
		return errors.Join(err, tearDownErr)
	}, nil
}

// unconverted reads a column past the drivers, which convert a value by its declared type, or,
// where there is none, text that looks like a time.
func unconverted(_ int, c Column) string {
	if c.Kind == Text {
		return sqltext.SQLite.Quote(c.Name)
	}
	return "+" + sqltext.SQLite.Quote(c.Name)
}

// A Partial is the error of a statement that failed but kept some changes, which are all in Changes.
type Partial struct{ Err error }

func (p *Partial) Error() string { return p.Err.Error() }

func readSQLiteLog(ctx context.Context, call *Call, query string, columns []Column) error {
	count := len(columns) / 2
	return each(ctx, call.Conn, query, nil, columns, func(row Row) error {
		change := Change{Old: row[1 : 1+count], New: row[1+count:]}
		switch sqltext.Verb(*row[0]) {
		case sqltext.Insert:
			change.Old = nil
		case sqltext.Delete:
			change.New = nil
		}
		return call.Changes.Add(change)
	})
}
