// Package capture runs one write statement, and learns from the database exactly which rows
// it changed, with their values before and after. It must run inside a transaction.
//
// No library does that. GORM's audit plugins take values from the struct, which misses conditions,
// expressions and defaults; readers of a replication log need a server set up for them, and learn
// of a change only after its commit, without its actor.
package capture

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"slices"
	"strings"

	"github.com/gormtrail/audit/gormplugin/internal/sqltext"
)

// A Conn runs statements in the write's transaction.
type Conn interface {
	ExecContext(ctx context.Context, query string, args ...any) (sql.Result, error)
	QueryContext(ctx context.Context, query string, args ...any) (*sql.Rows, error)
}

// A lender is a Conn whose rows come cheaper if they last no longer than a call.
type lender interface {
	Lend(ctx context.Context, query string, args []any, use func(*sql.Rows) error) error
}

// withRows runs a query, passes its rows to use, and closes them.
func withRows(ctx context.Context, conn Conn, query string, args []any, use func(*sql.Rows) error) error {
	if l, ok := conn.(lender); ok {
		return l.Lend(ctx, query, args, use)
	}
	rows, err := conn.QueryContext(ctx, query, args...)
	if err != nil {
		return err
	}
	defer rows.Close()
	return cmp.Or(use(rows), rows.Err())
}

// A Database is one dialect's way to capture.
type Database interface {
	// Describe returns a table's definition, or nil if it cannot be found.
	Describe(ctx context.Context, conn Conn, name sqltext.Name) (*Table, error)
	// Plan returns the way to run a statement, or an Impossible.
	Plan(statement *Statement) (Runner, error)
	// InTransaction reports whether the connection's transaction is still open: some databases
	// end it by themselves, on a deadlock or a change of schema, and carry on without one.
	InTransaction(ctx context.Context, conn Conn) (bool, error)
}

// A Runner runs a planned statement.
type Runner func(ctx context.Context, call *Call) error

// An Impossible says why a statement cannot be captured. It has not been run.
type Impossible string

func (reason Impossible) Error() string { return string(reason) }

const (
	tooWide        Impossible = "the table has too many columns to read each twice"
	unknownClause  Impossible = "it has a clause that the plugin does not know"
	evaluatedTwice Impossible = "to find its rows would evaluate again what may not give the same twice"
	unreadable     Impossible = "the database does not let this user read the rows"
)

// A Statement is a write, and what to learn of it.
type Statement struct {
	*sqltext.Write
	SQL   string
	Table *Table
	// Fetched are the columns of each Row. They include the table's key, and all that is written.
	Fetched []Column
	// Identity holds the indexes in Fetched of what tells rows apart for the application.
	Identity []int
	// Raw says that the application has written the SQL.
	Raw bool
}

// A Call is one run of a Statement.
type Call struct {
	// App runs the statement itself, as the application would have; Conn runs ours.
	App, Conn Conn
	Args      []any
	// WantsRows says that the application has called Query, not Exec.
	WantsRows bool
	// Changes collects the rows that changed.
	Changes *Spool

	// Applied says that the statement may have taken effect, even if there is an error.
	Applied bool
	// Result or Rows is what the application would have got.
	Result sql.Result
	Rows   *Rows
	// Missed, if not empty, says why Changes may be incomplete.
	Missed Impossible
	// Caution, if not empty, says how the write has locked otherwise than it would have alone.
	Caution string

	// altered names the Fetched columns that the run has found to be gone, or of another type.
	altered []string
	// earlier is such a run, which has taken effect and waits for the table's new definition.
	earlier *earlierRun
	// askedRole says that a run has checked whom the table was described for.
	askedRole bool
}

// Reset forgets a run that has had no effect.
func (c *Call) Reset() {
	if c.earlier == nil {
		c.Changes.Clear()
		c.Applied, c.Result, c.Rows, c.Missed, c.altered = false, nil, nil, "", nil
	}
}

// Affected returns the number of rows that the application is told of.
func (c *Call) Affected() int64 {
	if c.Rows != nil {
		return int64(len(c.Rows.Values))
	}
	affected, _ := c.Result.RowsAffected()
	return affected
}

// Run runs a statement for the application, capturing nothing, unless it has run already.
func (c *Call) Run(ctx context.Context, query string, args []any) (err error) {
	if c.earlier != nil {
		c.earlier.changes.Clear()
		return nil
	}
	if c.WantsRows {
		_, err = c.query(ctx, query, args, nil, nil)
		return err
	}
	c.Result, err = c.App.ExecContext(ctx, query, args...)
	c.Applied = err == nil || ctx.Err() != nil
	return err
}

// ourColumn starts the names of the result columns that we add.
const ourColumn = "gormtrail_"

// query runs a statement whose last result columns are ours, and passes each row of those to
// visit. The others are kept for the application. It counts the rows.
func (c *Call) query(ctx context.Context, query string, args []any, ours []Column, visit func(Row) error) (count int64, err error) {
	err = withRows(ctx, c.App, query, args, func(rows *sql.Rows) (err error) {
		count, err = c.read(rows, ours, visit)
		return err
	})
	c.Applied = c.Applied || err == nil || ctx.Err() != nil
	return count, err
}

func (c *Call) read(rows *sql.Rows, ours []Column, visit func(Row) error) (count int64, err error) {
	names, err := rows.Columns()
	if err != nil {
		return 0, err
	}
	reader := newRowReader(ours, max(0, len(names)-len(ours)))
	var theirs []int
	if c.WantsRows {
		for i, name := range names[:len(reader.leading)] {
			if !strings.HasPrefix(name, ourColumn) {
				theirs = append(theirs, i)
			}
		}
		types, err := rows.ColumnTypes()
		if err != nil {
			return 0, err
		}
		c.Rows = &Rows{Types: pick(types, theirs)}
	}
	for ; rows.Next(); count++ {
		row, err := reader.read(rows)
		if err == nil && visit != nil {
			err = visit(row)
		}
		if err != nil {
			c.Applied = true // the database has not failed, so the statement stands
			return count, err
		}
		if c.WantsRows {
			c.Rows.Values = append(c.Rows.Values, pick(reader.leading, theirs))
		}
	}
	if err := rows.Err(); err != nil {
		if c.WantsRows && count > 0 {
			c.Rows.Err = err
		}
		return count, err
	}
	return count, rows.Close()
}

// FailedAfterRows reports whether err is one that the application would have met at the end of
// its Rows, which then hold it. The Call may be nil.
func (c *Call) FailedAfterRows(err error) bool {
	return c != nil && c.Rows != nil && c.Rows.Err != nil && errors.Is(err, c.Rows.Err)
}

// each passes each row of a query of ours to visit. Without columns, it reads all as Text.
func each(ctx context.Context, conn Conn, query string, args []any, columns []Column, visit func(Row) error) error {
	rows, err := conn.QueryContext(ctx, query, args...)
	if err != nil {
		return err
	}
	defer rows.Close()
	if columns == nil {
		names, _ := rows.Columns() // an error comes again from Err
		columns = make([]Column, len(names))
	}
	reader := newRowReader(columns, 0)
	for rows.Next() {
		row, err := reader.read(rows)
		if err == nil {
			err = visit(row)
		}
		if err != nil {
			for rows.Next() { // closing early makes SQL Server's driver cancel, which can end the transaction
			}
			return err
		}
	}
	return rows.Err()
}

// texts returns the rows of a query about the schema, with NULL as "".
func texts(ctx context.Context, conn Conn, query string, args ...any) (all [][]string, err error) {
	err = each(ctx, conn, query, args, nil, func(row Row) error {
		values := make([]string, len(row))
		for i, value := range row {
			values[i] = *cmp.Or(value, new(""))
		}
		all = append(all, values)
		return nil
	})
	return all, err
}

// keyIndexes returns where the table's key is in a Row.
func (s *Statement) keyIndexes() []int {
	indexes := make([]int, len(s.Table.Key))
	for i, name := range s.Table.Key {
		indexes[i] = slices.IndexFunc(s.Fetched, func(c Column) bool { return c.Name == name })
	}
	return indexes
}

// assignment returns what the statement's SET last gives a column.
func (s *Statement) assignment(column string) (sqltext.Fragment, bool) {
	for _, a := range slices.Backward(s.Assignments) {
		if strings.EqualFold(a.Column.Base, column) {
			return a.Value, true
		}
	}
	return sqltext.Fragment{}, false
}

func (s *Statement) assignsKey() bool {
	return slices.ContainsFunc(s.Table.Key, func(name string) bool {
		_, assigned := s.assignment(name)
		return assigned
	})
}

// upTo returns the indexes of count elements.
func upTo(count int) []int {
	indexes := make([]int, count)
	for i := range indexes {
		indexes[i] = i
	}
	return indexes
}

// pick returns the elements at the indexes.
func pick[T any](all []T, indexes []int) []T {
	picked := make([]T, len(indexes))
	for i, index := range indexes {
		picked[i] = all[index]
	}
	return picked
}

// list joins an expression for each column with commas.
func list(columns []Column, expression func(i int, c Column) string) string {
	parts := make([]string, len(columns))
	for i, column := range columns {
		parts[i] = expression(i, column)
	}
	return strings.Join(parts, ", ")
}

// For returns a dialect's Database on a pool. returning says that GORM uses RETURNING with it.
func For(ctx context.Context, dialect sqltext.Dialect, pool Conn, returning bool) (Database, error) {
	database, err := checked{dialect: dialect}, error(nil)
	switch dialect {
	case sqltext.Postgres:
		var server postgres
		server.zone, err = driverZone(ctx, pool, "timestamp")
		database.Database = server
	case sqltext.SQLite:
		database.Database = sqlite{}
	case sqltext.MySQL:
		database.Database, err = newMySQL(ctx, pool, returning)
	case sqltext.SQLServer:
		database.Database, err = newSQLServer(ctx, pool)
	default:
		err = errors.ErrUnsupported
	}
	return database, err
}

// checked adds to a Database what holds on every dialect.
type checked struct {
	Database
	dialect sqltext.Dialect
}

func (c checked) Plan(s *Statement) (Runner, error) {
	switch {
	case s.Several:
		return nil, Impossible("other statements come with it")
	case s.Unknown && c.dialect != sqltext.SQLite: // where nothing depends on the statement's text
		return nil, unknownClause
	}
	run, err := c.Database.Plan(s)
	if err != nil {
		return nil, err
	}
	return survivingAlteration(s, run), nil
}
