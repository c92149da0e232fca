package gormplugin

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"gorm.io/gorm"

	"github.com/gormtrail/audit/internal/pgxtx"
	"github.com/gormtrail/audit/internal/sqltext"
)

// A transaction is one that the plugin has begun, and so can write its record just before the
// commit. It follows the savepoints and the rest of what the application does to it.
type transaction struct {
	inner     gorm.ConnPool
	committer gorm.TxCommitter
	auditor   *auditor
	pool      *pool
	ctx       context.Context
	// failed and deadlocked tell of statements' errors, until lock takes them in.
	failed, deadlocked atomic.Bool

	mu sync.Mutex
	// recorder is nil until there is something to record.
	recorder   *recorder
	savepoints []savepoint
	// spoiled is set when a change may be missing from the record, and fails the commit.
	spoiled error
	// doubtful says that the database may have ended the transaction by itself, and outside that
	// it has ended, so that the connection now commits each statement.
	doubtful, outside bool
	changedSchema     bool
	finished          bool
}

type savepoint struct {
	name     string
	recorded recorded
	spoiled  error
}

// Commit implements gorm.TxCommitter.
func (t *transaction) Commit() error { return t.finish(t.commit) }

// Rollback implements gorm.TxCommitter.
func (t *transaction) Rollback() error { return t.finish(t.committer.Rollback) }

func (t *transaction) finish(end func() error) error {
	source, err := func() (*source, error) {
		t.lock()
		defer t.mu.Unlock()
		source := t.auditor.main
		if t.recorder != nil {
			source = t.recorder.source
		}
		err := end()
		t.finished, t.recorder, t.savepoints, t.spoiled = true, nil, nil, nil
		if t.changedSchema {
			t.auditor.forgetSchemas()
		}
		return source, err
	}()
	if !t.auditor.closed.Load() {
		source.ended()
	}
	return err
}

func (t *transaction) commit() error {
	if t.recorder == nil && t.spoiled == nil {
		return t.committer.Commit()
	}
	if direct, ok := t.inner.(*pgxtx.Tx); ok && t.recorder != nil {
		t.recorder.conn = pgxtx.Last{Tx: direct}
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
	if !committing && isAborted(err) {
		committing = true
		return t.committer.Commit() // which rolls back, with the error that the application knows
	}
	return err
}

// isAborted recognizes PostgreSQL's refusal of statements after one has failed.
func isAborted(err error) bool {
	var coded interface{ SQLState() string }
	return errors.As(err, &coded) && coded.SQLState() == "25P02"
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
	if t.recorder == nil {
		return commit()
	}
	if err := t.recorder.flush(t.ctx); err != nil {
		t.spoiled = err
		return err
	}
	return t.recorder.commit(commit)
}

// resolveDoubt drops the record if the database has rolled the transaction back unasked.
// Written afterwards, it would commit by itself, and tell of changes that never happened.
func (t *transaction) resolveDoubt(ctx context.Context) error {
	if !t.doubtful || t.outside {
		return nil
	}
	open, err := t.auditor.database.InTransaction(ctx, t.inner)
	if err != nil {
		return err
	}
	if t.doubtful = false; !open {
		t.restart(true)
	}
	return nil
}

// restart forgets a database transaction that has ended within this one.
func (t *transaction) restart(outside bool) {
	if t.recorder != nil {
		t.recorder.recorded = recorded{}
	}
	t.savepoints, t.spoiled, t.doubtful, t.outside = nil, nil, false, outside
}

// doubt is told of each statement's error. It takes no lock, because a stage or a Valuer may
// run a query while its own goroutine holds mu.
func (t *transaction) doubt(err error) {
	if err == nil {
		return
	}
	if t.auditor.dialect == sqltext.MySQL && strings.Contains(err.Error(), "Error 1213") {
		t.deadlocked.Store(true)
	}
	t.failed.Store(true)
}

// lock locks mu, and takes in the errors since it was last held.
func (t *transaction) lock() {
	t.mu.Lock()
	// A deadlock's victim is rolled back whole, even if autocommit is off and another has begun since.
	if t.deadlocked.Swap(false) {
		t.restart(t.outside)
	}
	t.doubtful = t.failed.Swap(false) || t.doubtful
}

// follow runs raw SQL, and keeps the record in step with its commands. The caller holds mu.
func (t *transaction) follow(script *sqltext.Script, run func() error) error {
	t.changedSchema = t.changedSchema || script.ChangesSchema
	var err error
	ran := false
	if script.Has(sqltext.Commit, sqltext.MayCommit) && !t.finished {
		err = t.recordAnd(func() error { ran = true; return run() })
	}
	if !ran && (err == nil || isAborted(err)) {
		ran, err = true, run()
	}
	if err != nil {
		if t.doubt(err); ran && script.Statements > 1 && len(script.Commands) > 0 && t.recorder != nil {
			t.spoiled = errors.New("raw SQL that controls the transaction failed part of the way")
		}
		return err
	}
	for _, command := range script.Commands {
		t.apply(command)
	}
	return nil
}

func (t *transaction) apply(command sqltext.Command) {
	latest := -1
	if command.Kind == sqltext.RollbackTo || command.Kind == sqltext.Release {
		for i, point := range slices.Backward(t.savepoints) {
			if point.name == command.Savepoint {
				latest = i
				break
			}
		}
	}
	switch command.Kind {
	case sqltext.Begin:
		if t.outside || t.auditor.dialect == sqltext.MySQL {
			t.restart(false)
		}
	case sqltext.Commit, sqltext.Rollback:
		t.restart(true)
	case sqltext.MayCommit:
		t.doubtful = true
	case sqltext.Savepoint:
		point := savepoint{name: command.Savepoint, spoiled: t.spoiled}
		if t.recorder != nil {
			point.recorded = t.recorder.snapshot()
		}
		t.savepoints = append(t.savepoints, point)
	case sqltext.Release:
		if latest >= 0 {
			t.savepoints = t.savepoints[:latest]
		}
	case sqltext.RollbackTo:
		if latest < 0 {
			t.spoiled = errors.New("it was rolled back to a savepoint that was not made through GORM")
			return
		}
		if t.savepoints, t.spoiled = t.savepoints[:latest+1], t.savepoints[latest].spoiled; t.recorder != nil {
			t.recorder.recorded = t.savepoints[latest].recorded
		}
	}
}

// ExecContext is reached by statements that the callbacks have passed on, and by code that uses
// the transaction directly.
func (t *transaction) ExecContext(ctx context.Context, query string, args ...any) (result sql.Result, err error) {
	if sqltext.Plain(t.auditor.dialect, query) {
		result, err = t.inner.ExecContext(ctx, query, args...)
		t.doubt(err)
		return result, err
	}
	script := sqltext.ReadScript(t.auditor.dialect, query)
	t.lock()
	defer t.mu.Unlock()
	err = t.follow(&script, func() error {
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
