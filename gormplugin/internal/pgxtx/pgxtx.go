// Package pgxtx sends a transaction's last statements together with its COMMIT, if its driver is
// pgx. That round trip is most of what auditing one row would cost. pgx is reached by reflection,
// so that a program on another database does not link it.
package pgxtx

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"reflect"

	"github.com/gormtrail/audit/gormplugin/internal/sqltx"
)

// The states of a connection, as PostgreSQL reports them.
const idle, aborted = 'I', 'E'

// Last is a transaction whose commit is next.
type Last struct {
	*sql.Tx
	end ending
}

// Of returns nil unless tx, which was begun with ctx, is open and pgx's own. A wrapped driver does
// not count, since it may do work of its own at a commit. The error of a statement that was left
// for the commit passes through explain.
func Of(ctx context.Context, tx *sql.Tx, explain func(error) error) *Last {
	var last *Last
	sqltx.ReplaceCommit(tx, func(conn driver.Conn, own driver.Tx) driver.Tx {
		api := apiOf(conn)
		if api == nil {
			return own
		}
		last = &Last{Tx: tx, end: ending{ctx: ctx, own: own, api: api, driverConn: conn, explain: explain}}
		return &last.end
	})
	return last
}

// ExecContext leaves the statement for Commit, which fails with it.
func (l *Last) ExecContext(_ context.Context, query string, args ...any) (sql.Result, error) {
	l.end.waiting = append(l.end.waiting, statement{query, args})
	return driver.ResultNoRows, nil
}

type statement struct {
	query string
	args  []any
}

// An ending takes the place of the driver's transaction.
type ending struct {
	ctx        context.Context
	own        driver.Tx
	api        *api
	driverConn driver.Conn
	explain    func(error) error
	waiting    []statement
}

func (e *ending) Rollback() error { return e.own.Rollback() }

func (e *ending) Commit() error {
	if len(e.waiting) == 0 {
		return e.own.Commit()
	}
	conn := call(e.api.conn, reflect.ValueOf(e.driverConn))
	state, _ := reflect.TypeAssert[connState](call(e.api.state, conn))
	switch {
	case state.IsClosed(), state.TxStatus() == aborted:
		return e.own.Commit() // which fails, with the error that the application knows
	case state.TxStatus() == idle:
		return errors.New("gormplugin: the transaction had ended before its commit")
	}
	batch := reflect.New(e.api.queue.Type().In(0).Elem())
	for _, s := range append(e.waiting, statement{query: "commit"}) {
		e.api.queue.CallSlice([]reflect.Value{batch, reflect.ValueOf(s.query), reflect.ValueOf(s.args)})
	}
	results, _ := reflect.TypeAssert[resultCloser](call(e.api.send, conn, reflect.ValueOf(&e.ctx).Elem(), batch))
	err := results.Close()
	if err == nil || state.IsClosed() || state.TxStatus() == idle {
		return err
	}
	// The transaction is still open, so a statement before the COMMIT has failed.
	_ = e.own.Rollback() // if that fails, pgx closes the connection
	return e.explain(err)
}
