package gormplugin

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"

	"gorm.io/gorm"

	"github.com/gormtrail/audit/gormplugin/internal/pgxtx"
	"github.com/gormtrail/audit/gormplugin/internal/sqltext"
	"github.com/gormtrail/audit/gormplugin/internal/sqltx"
)

// transactions begins the application's transactions, and finds the one that a statement runs in.
type transactions struct {
	*setup
	capturer *capturer
	outboxes *outboxes
	fronts   sqltx.Fronts
	// rolesVary says that a connection may have another role than it was opened with.
	rolesVary atomic.Bool
	// manual holds the connections on which the application has begun a transaction by raw SQL.
	manual sync.Map
}

// A transaction is one that the plugin has begun, and so can write its record just before the
// commit. The application holds a *sql.Tx in front of it, wherever it would have one without us.
type transaction struct {
	inner gorm.ConnPool
	// brief is inner for capture, which only borrows rows.
	brief     gorm.ConnPool
	committer gorm.TxCommitter
	owner     *transactions
	pool      *pool
	ctx       context.Context
	// failed and deadlocked tell of statements' errors, until lock takes them in.
	failed, deadlocked atomic.Bool
	setRole            atomic.Bool
	// unread closes the latest result that GORM has left to the application.
	unread atomic.Pointer[func()]

	mu sync.Mutex
	// pending is nil until there is something to record.
	pending    *pending
	writer     outboxWriter
	savepoints []savepoint
	// spoiled is set when a change may be missing from the record, and fails the commit.
	spoiled error
	// doubtful says that the database may have ended the transaction by itself, and outside that
	// it has ended, so that the connection now commits each statement.
	doubtful, outside bool
	changedSchema     bool
	// alterations is what its DDL has done.
	alterations []alteration
	finished    bool
}

// alter passes on what DDL has done, once that is committed or as far as can be told.
func (all *transactions) alter(conn gorm.ConnPool, alterations []alteration) {
	bare, _ := unprepared(conn)
	if t, ours := bare.(*transaction); ours && t.owner == all && all.dialect != sqltext.MySQL {
		t.lock()
		defer t.mu.Unlock()
		t.alterations = append(t.alterations, alterations...)
		return
	}
	all.capturer.altered(alterations)
}

// Commit implements gorm.TxCommitter.
func (t *transaction) Commit() error { return t.finish(t.commit, true) }

// Rollback implements gorm.TxCommitter.
func (t *transaction) Rollback() error { return t.finish(t.committer.Rollback, false) }

func (t *transaction) finish(end func() error, commits bool) error {
	var changedSchema bool
	var alterations []alteration
	box, err := func() (*dbOutbox, error) {
		t.lock()
		defer t.mu.Unlock()
		box := t.owner.outboxes.main
		if t.pending != nil {
			box = t.pending.outbox
		}
		err := end()
		t.finished, t.pending, t.savepoints, t.spoiled = true, nil, nil, nil
		if changedSchema, t.changedSchema = t.changedSchema, false; commits && err == nil {
			alterations = t.alterations
		}
		return box, err
	}()
	if !t.owner.outboxes.closed.Load() {
		if changedSchema {
			t.owner.capturer.altered(alterations)
		}
		t.owner.capturer.upkeep.saveAhead() // on SQLite there was no connection to spare until now
		box.ended()
	}
	return err
}

func (t *transaction) commit() error {
	if t.pending == nil && t.spoiled == nil {
		return t.committer.Commit()
	}
	if t.pending != nil {
		t.readyWriter()
	}
	committing := false
	defer func() {
		if !committing {
			_ = t.committer.Rollback()
		}
	}()
	err := t.recordAnd(func() error {
		committing = true
		return t.committer.Commit()
	})
	if !committing && t.isAborted(err) {
		committing = true
		return t.committer.Commit() // which rolls back, with the error that the application knows
	}
	if failure := withState(err, serializationFailure); failure != nil {
		return failure // our INSERT has met it in the commit's place
	}
	return err
}

// readyWriter has the last records travel with the COMMIT, or else frees the connection for them.
func (t *transaction) readyWriter() {
	if tx, ok := t.inner.(*sql.Tx); ok && t.owner.dialect == sqltext.Postgres {
		if last := pgxtx.Of(t.ctx, tx, t.writer.failedWithCommit); last != nil {
			t.writer.Querier = last
			return
		}
	}
	if closeRows := t.unread.Load(); closeRows != nil && t.owner.dialect != sqltext.SQLite {
		(*closeRows)() // as the commit would
	}
}

// PostgreSQL's codes.
const serializationFailure, inFailedTransaction, insufficientPrivilege = "40001", "25P02", "42501"

// withState returns the driver's error inside err, if it has the code.
func withState(err error, code string) error {
	type coded interface {
		error
		SQLState() string
	}
	if inner, ok := errors.AsType[coded](err); ok && inner.SQLState() == code {
		return inner
	}
	return nil
}

// isAborted reports whether err is PostgreSQL's refusal of statements after one has failed. It
// asks again, since a stage may have brought the error from another transaction.
func (t *transaction) isAborted(err error) bool {
	if withState(err, inFailedTransaction) == nil {
		return false
	}
	_, err = t.inner.ExecContext(t.ctx, "SELECT 1")
	return withState(err, inFailedTransaction) != nil
}

// recordAnd writes what is waiting, and then runs commit, which may or may not end the transaction.
func (t *transaction) recordAnd(commit func() error) error {
	if err := t.ctx.Err(); err != nil {
		return err
	}
	if err := t.resolveDoubt(t.ctx); err != nil {
		return err
	}
	if t.spoiled != nil {
		return fmt.Errorf("gormplugin: the transaction cannot commit, as its record is incomplete: %w", t.spoiled)
	}
	if t.pending == nil {
		return commit()
	}
	if err := t.pending.flush(t.ctx); err != nil {
		t.spoiled = err
		return err
	}
	return t.pending.commit(commit)
}

// ExecContext is reached by statements that the callbacks have passed on, and by code that uses
// the transaction of an application's own pool directly.
func (t *transaction) ExecContext(ctx context.Context, query string, args ...any) (result sql.Result, err error) {
	if sqltext.Plain(t.owner.dialect, query) {
		result, err = t.inner.ExecContext(ctx, query, args...)
		t.doubt(err)
		return result, err
	}
	script := sqltext.ReadScript(t.owner.dialect, query)
	t.lock()
	defer t.mu.Unlock()
	err = t.runCommands(&script, func() error {
		result, err = t.inner.ExecContext(ctx, query, args...)
		return err
	})
	return result, err
}

func (t *transaction) QueryContext(ctx context.Context, query string, args ...any) (*sql.Rows, error) {
	rows, err := t.inner.QueryContext(ctx, query, args...)
	t.doubt(err)
	return rows, err
}

func (t *transaction) QueryRowContext(ctx context.Context, query string, args ...any) *sql.Row {
	row := t.inner.QueryRowContext(ctx, query, args...)
	t.doubt(row.Err())
	return row
}

func (t *transaction) PrepareContext(ctx context.Context, query string) (*sql.Stmt, error) {
	return t.inner.PrepareContext(ctx, query)
}

// StmtContext implements gorm.Tx.
func (t *transaction) StmtContext(ctx context.Context, statement *sql.Stmt) *sql.Stmt {
	if tx, ok := t.inner.(gorm.Tx); ok {
		return tx.StmtContext(ctx, statement)
	}
	return statement
}

// GetDBConn implements gorm.GetDBConnector.
func (t *transaction) GetDBConn() (*sql.DB, error) { return t.pool.GetDBConn() }
