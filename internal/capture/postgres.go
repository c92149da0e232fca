package capture

import (
	"context"
	"database/sql/driver"
	"fmt"
	"hash/fnv"
	"slices"
	"strconv"
	"strings"

	"github.com/gormtrail/audit/internal/sqltext"
)

// postgres gets old and new values from the write statement itself, so it costs no round trip
// and nothing can come between.
type postgres struct{}

const postgresCatalog = `SELECT a.attname::text, format_type(a.atttypid, a.atttypmod),
	format_type(CASE t.typtype WHEN 'd' THEN t.typbasetype ELSE t.oid END, NULL),
	(SELECT array_position(i.indkey::int2[], a.attnum) FROM pg_index i
		WHERE i.indrelid = c.oid AND i.indisprimary AND a.attnum = ANY ((i.indkey::int2[])[0:i.indnkeyatts - 1])),
	c.relkind::text, c.reltype::regtype::text
FROM pg_class c JOIN pg_attribute a ON a.attrelid = c.oid JOIN pg_type t ON t.oid = a.atttypid
WHERE c.oid = to_regclass($1) AND a.attnum > 0 AND NOT a.attisdropped ORDER BY 4, a.attnum`

func (postgres) Describe(ctx context.Context, conn Conn, name sqltext.Name) (*Table, error) {
	rows, err := texts(ctx, conn, postgresCatalog, name.Written)
	if len(rows) == 0 || err != nil {
		return nil, err
	}
	table := &Table{Ordinary: rows[0][4] == "r" || rows[0][4] == "p", rowType: rows[0][5]}
	for _, row := range rows {
		table.Columns = append(table.Columns, Column{Name: row[0], Type: row[1], Kind: kindOf(row[2])})
		if row[3] != "" {
			table.Key = append(table.Key, row[0])
		}
	}
	return table, nil
}

// InTransaction is always true: after an error PostgreSQL refuses everything until a rollback.
func (postgres) InTransaction(context.Context, Conn) (bool, error) { return true, nil }

func (postgres) Plan(s *Statement) (Runner, error) {
	switch {
	case s.Verb == sqltext.Delete:
		return returning(s, s.Body.Text, "", nil, func(row Row) Change { return Change{Old: row} }), nil
	case s.Verb == sqltext.Insert && s.Set.Text == "":
		return returning(s, s.Body.Text, "", nil, func(row Row) Change { return Change{New: row} }), nil
	case !s.Table.Ordinary:
		return nil, Impossible("the rows of a view or a foreign table cannot be locked to read their old values")
	case s.Verb == sqltext.Insert:
		return planPostgresUpsert(s), nil
	case s.Verb != sqltext.Update:
		return nil, Impossible("a MERGE does not return its old values")
	case len(s.Table.Key) == 0:
		return planPostgresKeylessUpdate(s), nil
	}
	return planPostgresUpdate(s, s.matching(), s.Table.Key), nil
}

func (s *Statement) qualified(column string) string {
	return s.Ref + "." + sqltext.Postgres.Quote(column)
}

// returning runs body, and has it return the application's columns, the row's, and then more.
func returning(s *Statement, body, more string, moreColumns []Column, change func(Row) Change) Runner {
	// A prepared statement fails once its result's types have changed, so they are in its text.
	types := fnv.New32a()
	for _, column := range s.Fetched {
		types.Write([]byte(column.Type))
	}
	query := body + " RETURNING "
	if s.Returning.Text != "" {
		query += s.Returning.Text + ", "
	}
	query += list(s.Fetched, func(i int, c Column) string { return s.qualified(c.Name) + " AS " + ourColumn + strconv.Itoa(i) }) +
		more + fmt.Sprintf(" /* gormtrail %08x */", types.Sum32())
	columns := slices.Concat(s.Fetched, moreColumns)
	return func(ctx context.Context, call *Call) error {
		count, err := call.query(ctx, query, call.Args, columns, func(row Row) error { return call.Changes.Add(change(row)) })
		call.Result = driver.RowsAffected(count)
		return err
	}
}

// matching returns the condition on the table's rows alone that the statement amounts to.
func (s *Statement) matching() string {
	where := "true"
	if s.Where.Text != "" {
		where = "(" + s.Where.Text + ")"
	}
	if s.From.Text == "" {
		return where
	}
	return "EXISTS (SELECT 1 FROM " + s.From.Text + " WHERE " + where + ")"
}

// planPostgresUpdate joins the table to its own matching rows. Those are read under the lock
// that the update takes anyway, so they are the versions that it replaces.
func planPostgresUpdate(s *Statement, matching string, key []string) Runner {
	const old = ourColumn + "old"
	var selected, joined []string
	for i, name := range append([]string{"tableoid"}, key...) {
		alias := ourColumn + "key" + strconv.Itoa(i)
		selected = append(selected, s.qualified(name)+" AS "+alias)
		joined = append(joined, s.qualified(name)+" = "+old+"."+alias)
	}
	alias := func(i int) string { return old + strconv.Itoa(i) }
	selected = append(selected, list(s.Fetched, func(i int, c Column) string { return s.qualified(c.Name) + " AS " + alias(i) }))
	from := ""
	if s.From.Text != "" {
		if from = s.From.Text + ", "; s.Where.Text != "" {
			joined = append(joined, "("+s.Where.Text+")")
		}
	}
	body := s.BeforeSet.Text + " " + s.Set.Text + " FROM " + from + "(SELECT " + strings.Join(selected, ", ") + " FROM " + s.Target.Text +
		" WHERE " + matching + " FOR NO KEY UPDATE) AS " + old + " WHERE " + strings.Join(joined, " AND ")
	count := len(s.Fetched)
	return returning(s, body, ", "+list(s.Fetched, func(i int, _ Column) string { return old + "." + alias(i) }), s.Fetched,
		func(row Row) Change { return Change{New: row[:count], Old: row[count:]} })
}

// planPostgresKeylessUpdate pairs rows by their place on disk. A statement cannot see the place
// of a row that it had to wait for, so the rows are locked in one of their own.
func planPostgresKeylessUpdate(s *Statement) Runner {
	return func(ctx context.Context, call *Call) error {
		lock := s.NewQuery(call.Args).Fragment(s.With).SQL("SELECT ", s.qualified("tableoid"), "::text || ", s.qualified("ctid"), "::text FROM ").Fragment(s.Target)
		if s.From.Text != "" {
			lock.SQL(" WHERE EXISTS (SELECT 1 FROM ").Fragment(s.From).Clause(" WHERE ", s.Where).SQL(")")
		} else {
			lock.Clause(" WHERE ", s.Where)
		}
		var places strings.Builder
		err := each(ctx, call.Conn, lock.SQL(" FOR NO KEY UPDATE").String(), lock.Args, make([]Column, 1), func(row Row) error {
			places.WriteString(" " + *row[0])
			return nil
		})
		if err != nil {
			return err
		}
		parameter := sqltext.Postgres.Parameter(s.Parameters() + 1)
		// The condition stays, though it is not evaluated again, to give its parameters their types.
		matching := "(true OR " + s.matching() + ") AND " + s.qualified("tableoid") + "::text || " + s.qualified("ctid") +
			"::text IN (SELECT unnest(string_to_array(" + parameter + "::text, ' ')))"
		args := call.Args
		defer func() { call.Args = args }()
		call.Args = append(slices.Clip(args), places.String())
		return planPostgresUpdate(s, matching, []string{"ctid"})(ctx, call)
	}
}

// planPostgresUpsert passes each old row from the conflict clause, which alone sees it and
// holds its lock, to RETURNING, which is evaluated next for the same row. It goes through a
// setting that lasts no longer than the transaction.
func planPostgresUpsert(s *Statement) Runner {
	const setting = "'gormtrail.old_row'"
	stash := "set_config(" + setting + ", ROW(" + s.Ref + ".*)::text, true) IS NOT NULL"
	if s.Where.Text != "" {
		stash = "CASE WHEN (" + s.Where.Text + ") THEN " + stash + " ELSE false END"
	}
	stashed := "NULLIF(current_setting(" + setting + ", true), '')"
	more := ", " + list(s.Fetched, func(i int, c Column) string {
		return "(" + stashed + "::" + s.Table.rowType + ")." + sqltext.Postgres.Quote(c.Name) + " AS " + ourColumn + "old" + strconv.Itoa(i)
	}) + ", left(" + stashed + ", 1), set_config(" + setting + ", '', true)"
	count, key, keyMayChange := len(s.Fetched), s.keyIndexes(), s.assignsKey()
	return returning(s, s.BeforeSet.Text+" "+s.Set.Text+" WHERE "+stash, more, append(slices.Clone(s.Fetched), Column{}, Column{}), func(row Row) Change {
		change := Change{New: row[:count], Old: row[count : 2*count]}
		// A trigger that skips an update leaves its old row behind for the next.
		if row[2*count] == nil || !keyMayChange && change.Old.id(key) != change.New.id(key) {
			change.Old = nil
		}
		return change
	})
}
