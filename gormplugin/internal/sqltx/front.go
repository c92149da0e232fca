// Package sqltx supplies the two hooks that a *sql.Tx lacks: one on all that is sent to it, and one
// in place of its driver's COMMIT.
//
// The first is a front: a real *sql.Tx whose driver passes each call to a Handler, which has the
// application's transaction behind it. Both hooks need fields that database/sql does not export.
package sqltx

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"sync"
)

// A Statement is one that was sent to a front.
type Statement struct {
	SQL  string
	Args []any
	// Prepared is set if it was prepared, and belongs to the transaction behind the front.
	Prepared *sql.Stmt
}

// A Handler does what a front is asked to. Its methods are called one at a time, and must not use the front.
type Handler interface {
	Exec(ctx context.Context, statement Statement) (sql.Result, error)
	Query(ctx context.Context, statement Statement) (*sql.Rows, error)
	Prepare(ctx context.Context, query string) (*sql.Stmt, error)
	Commit() error
	// Rollback is also called when the transaction's context ends.
	Rollback() error
}

// Fronts makes fronts. It has no goroutine, and needs no closing.
type Fronts struct {
	mu sync.Mutex
	// idle connections are kept for good, and each serves one pool, because that pool's prepared
	// statements remember every connection that they have run on.
	idle map[*sql.DB][]*conn
}

type handlerKey struct{}

// Before returns a front for a transaction that was begun with ctx. It returns
// errors.ErrUnsupported unless Supported.
func (f *Fronts) Before(ctx context.Context, behind *sql.Tx, handler Handler) (*sql.Tx, error) {
	if !supported {
		return nil, errors.ErrUnsupported
	}
	pool := poolOf(behind)
	c, err := f.take(pool)
	if err != nil {
		return nil, err
	}
	c.handler = handler
	return assemble(context.WithValue(ctx, handlerKey{}, handler), pool, c.held, c, func(error) {
		dropChores(pool, c.held)
		f.mu.Lock()
		defer f.mu.Unlock()
		if f.idle == nil {
			f.idle = map[*sql.DB][]*conn{}
		}
		f.idle[pool] = append(f.idle[pool], c)
	}), nil
}

func (f *Fronts) take(pool *sql.DB) (_ *conn, err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if idle := f.idle[pool]; len(idle) > 0 {
		f.idle[pool] = idle[:len(idle)-1]
		return idle[len(idle)-1], nil
	}
	c := &conn{}
	c.held, err = soleConn(c)
	return c, err
}

// soleConn returns a connector's one connection, which needs no closing.
func soleConn(connector driver.Connector) (*sql.Conn, error) {
	db := sql.OpenDB(connector)
	held, err := db.Conn(context.Background())
	return held, errors.Join(err, db.Close()) // which ends its goroutine, and spares a connection in use
}

// HandlerOf returns a front's Handler, also after its end, and nil for any other transaction.
func HandlerOf(tx *sql.Tx) Handler {
	if !supported || tx == nil || contextOf(tx) == nil {
		return nil
	}
	handler, _ := contextOf(tx).Value(handlerKey{}).(Handler)
	return handler
}
