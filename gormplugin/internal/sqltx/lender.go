package sqltx

import (
	"cmp"
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"sync"
)

// A Lender is a transaction that can lend a query's rows for the length of a call. Those need none of
// the goroutine that closes other rows when their context ends, and which costs as much as capturing a row.
type Lender struct {
	*sql.Tx
	// held is the transaction's connection, or nil if it cannot be reached.
	held *sql.Conn
}

// Lend runs a query, passes its rows to use, and closes them. use must not touch the transaction.
func (l Lender) Lend(ctx context.Context, query string, args []any, use func(*sql.Rows) error) error {
	outcome := driver.ErrSkip
	if l.held != nil && ctx.Err() == nil {
		// A rollback waits for the connection, so a transaction that has not ended here stays open meanwhile.
		_ = l.held.Raw(func(conn any) error {
			if driverConn, ok := conn.(lendingConn); ok && !ended(l.Tx) {
				outcome = lend(ctx, driverConn, query, args, use)
			}
			return nil
		})
	}
	if outcome != driver.ErrSkip { //nolint:errorlint // only the driver's own answer says that nothing has run
		return outcome
	}
	rows, err := l.QueryContext(ctx, query, args...)
	if err != nil {
		return err
	}
	defer rows.Close()
	return cmp.Or(use(rows), rows.Err())
}

type lendingConn interface {
	driver.QueryerContext
	driver.NamedValueChecker
}

// lend leaves all but the plainest arguments to database/sql, by returning driver.ErrSkip.
func lend(ctx context.Context, conn lendingConn, query string, args []any, use func(*sql.Rows) error) error {
	values := make([]driver.NamedValue, len(args))
	for i, arg := range args {
		values[i] = driver.NamedValue{Ordinal: i + 1, Value: arg}
		if _, named := arg.(sql.NamedArg); named || conn.CheckNamedValue(&values[i]) != nil {
			return driver.ErrSkip
		}
	}
	a, err := takeAdapter()
	if err != nil {
		return driver.ErrSkip
	}
	defer adapters.Put(a)
	if a.rows, err = conn.QueryContext(ctx, query, values); err != nil {
		return err
	}
	rows, err := a.held.QueryContext(context.Background(), "")
	if err != nil {
		return err
	}
	defer rows.Close()
	return cmp.Or(use(rows), rows.Err())
}

// An adapter makes *sql.Rows of a driver's rows. It is its own connector, driver and connection.
type adapter struct {
	held *sql.Conn
	rows driver.Rows
}

var adapters sync.Pool

func takeAdapter() (_ *adapter, err error) {
	if a, ok := adapters.Get().(*adapter); ok {
		return a, nil
	}
	a := &adapter{}
	a.held, err = soleConn(a)
	return a, err
}

func (a *adapter) QueryContext(context.Context, string, []driver.NamedValue) (rows driver.Rows, _ error) {
	rows, a.rows = a.rows, nil
	return rows, nil
}

func (a *adapter) Connect(context.Context) (driver.Conn, error) { return a, nil }
func (a *adapter) Driver() driver.Driver                        { return a }
func (a *adapter) Open(string) (driver.Conn, error)             { return a, nil }
func (*adapter) Close() error                                   { return nil }
func (*adapter) Begin() (driver.Tx, error)                      { return nil, errors.ErrUnsupported }
func (*adapter) Prepare(string) (driver.Stmt, error)            { return nil, errors.ErrUnsupported }
