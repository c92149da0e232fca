// Package pgxtx is a transaction on pgx that can send its last statements together with its
// COMMIT. A *sql.Tx cannot, and that round trip is most of what auditing one row would cost.
// In all else it behaves as a *sql.Tx does.
package pgxtx

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"fmt"
	"sync"

	"github.com/jackc/pgx/v5"
)

// A Tx holds one connection until it ends. It is rolled back when its context ends.
type Tx struct {
	pool    *sql.DB
	conn    *sql.Conn
	ctx     context.Context
	unwatch func() bool

	// mu is held while a statement is sent, so that none can follow the commit.
	mu  sync.Mutex
	own pgx.Tx
	// standard takes over once there are prepared statements, which only a *sql.Tx can adopt.
	standard *sql.Tx
	last     pgx.Batch
	// results close what the application may have left open, which would keep the connection busy.
	results []func(concurrently bool)
	done    bool
}

// Begin returns errors.ErrUnsupported if the pool's own BeginTx should be used instead.
func Begin(ctx context.Context, pool *sql.DB) (*Tx, error) {
	conn, err := pool.Conn(ctx)
	if err != nil {
		return nil, err
	}
	t := &Tx{pool: pool, conn: conn, ctx: ctx}
	if err := t.raw(func(c *pgx.Conn) (err error) {
		if c.IsClosed() {
			return errors.ErrUnsupported // the pool knows how to try another
		}
		t.own, err = c.Begin(ctx)
		return err
	}); err != nil {
		_ = conn.Close()
		return nil, err
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.unwatch = context.AfterFunc(ctx, func() { _ = t.end(true, t.rollback) })
	return t, nil
}

func (t *Tx) raw(work func(*pgx.Conn) error) error {
	return t.conn.Raw(func(driverConn any) error {
		if c, ok := driverConn.(interface{ Conn() *pgx.Conn }); ok {
			return work(c.Conn())
		}
		return errors.ErrUnsupported
	})
}

// usable is checked first, since a *sql.Conn gives itself up over a context that has ended.
func (t *Tx) usable(ctx context.Context) error {
	if err := ctx.Err(); err != nil || !t.done {
		return err
	}
	return sql.ErrTxDone
}

// ExecContext is that of *sql.Tx.
func (t *Tx) ExecContext(ctx context.Context, query string, args ...any) (sql.Result, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if err := t.usable(ctx); err != nil {
		return nil, err
	}
	return t.conn.ExecContext(ctx, query, args...)
}

// QueryContext is that of *sql.Tx.
func (t *Tx) QueryContext(ctx context.Context, query string, args ...any) (*sql.Rows, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if err := t.usable(ctx); err != nil {
		return nil, err
	}
	rows, err := t.conn.QueryContext(ctx, query, args...)
	if err == nil {
		t.results = append(t.results, func(bool) { _ = rows.Close() })
	}
	return rows, err
}

// QueryRowContext is that of *sql.Tx.
func (t *Tx) QueryRowContext(ctx context.Context, query string, args ...any) *sql.Row {
	t.mu.Lock()
	defer t.mu.Unlock()
	if err := t.usable(ctx); err != nil {
		return new(sql.Tx).QueryRowContext(failed{err: err}, query)
	}
	row := t.conn.QueryRowContext(ctx, query, args...)
	t.results = append(t.results, func(concurrently bool) {
		if !concurrently {
			_ = row.Scan() // the only way to close it
		}
	})
	return row
}

// PrepareContext is that of *sql.Tx.
func (t *Tx) PrepareContext(ctx context.Context, query string) (*sql.Stmt, error) {
	standard, err := t.handOver(ctx)
	if err != nil {
		return nil, err
	}
	return standard.PrepareContext(ctx, query)
}

// StmtContext is that of *sql.Tx.
func (t *Tx) StmtContext(ctx context.Context, statement *sql.Stmt) *sql.Stmt {
	standard, err := t.handOver(ctx)
	if err != nil {
		return new(sql.Tx).StmtContext(failed{err: err}, statement)
	}
	return standard.StmtContext(ctx, statement)
}

// handOver begins a *sql.Tx inside the open transaction. PostgreSQL warns, and carries on with it.
func (t *Tx) handOver(ctx context.Context) (_ *sql.Tx, err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if err = t.usable(ctx); err == nil && t.standard == nil {
		t.standard, err = t.conn.BeginTx(context.WithoutCancel(t.ctx), nil)
	}
	return t.standard, err
}

// failed is a context that has ended with an error of our choice: the way to put one in a Row or a Stmt.
type failed struct {
	context.Context
	err error
}

func (f failed) Err() error { return f.err }

func (failed) Done() <-chan struct{} {
	done := make(chan struct{})
	close(done)
	return done
}

// GetDBConn implements gorm.GetDBConnector.
func (t *Tx) GetDBConn() (*sql.DB, error) { return t.pool, nil }

// Last is a Tx whose commit is next.
type Last struct{ *Tx }

// ExecContext leaves the statement for Commit, which fails with it.
func (l Last) ExecContext(ctx context.Context, query string, args ...any) (sql.Result, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if err := l.usable(ctx); err != nil {
		return nil, err
	}
	if l.standard != nil {
		return l.conn.ExecContext(ctx, query, args...)
	}
	l.last.Queue(query, args...)
	return driver.ResultNoRows, nil
}

// Commit is that of *sql.Tx.
func (t *Tx) Commit() error {
	if err := t.ctx.Err(); err != nil {
		return err // the watch on the context rolls back
	}
	return t.end(false, func() error {
		if t.standard != nil {
			return t.standard.Commit()
		}
		return t.raw(t.commit)
	})
}

func (t *Tx) commit(c *pgx.Conn) error {
	const healthy = 'T'
	switch status, waiting := c.PgConn().TxStatus(), t.last.Len(); {
	case waiting == 0, status == 'E': // after a failed statement, pgx rolls back and says so
		return t.own.Commit(t.ctx)
	case status != healthy:
		return errors.New("the transaction had ended before its commit")
	}
	t.last.Queue("commit")
	results := c.SendBatch(t.ctx, &t.last)
	var err error
	for i := 1; i < t.last.Len() && err == nil; i++ {
		if _, err = results.Exec(); err != nil {
			err = fmt.Errorf("%s: %w", t.last.QueuedQueries[0].SQL, err)
		}
	}
	if commitErr := results.Close(); err == nil {
		err = commitErr
	}
	if err != nil && !c.IsClosed() && c.PgConn().TxStatus() != 'I' {
		_ = t.own.Rollback(t.ctx) // if that fails, pgx closes the connection
	}
	return err
}

// Rollback is that of *sql.Tx.
func (t *Tx) Rollback() error { return t.end(false, t.rollback) }

func (t *Tx) rollback() error {
	if t.standard != nil {
		return t.standard.Rollback()
	}
	return t.raw(func(*pgx.Conn) error { return t.own.Rollback(t.ctx) })
}

func (t *Tx) end(concurrently bool, finish func() error) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.done {
		return sql.ErrTxDone
	}
	t.done = true
	t.unwatch()
	defer func() { _ = t.conn.Close() }()
	for _, release := range t.results {
		release(concurrently)
	}
	return finish()
}
