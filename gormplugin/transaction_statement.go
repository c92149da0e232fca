package gormplugin

import (
	"context"
	"database/sql"
	"errors"
	"fmt"

	"gorm.io/gorm"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/gormplugin/internal/sqltext"
)

// A statementTx is the transaction that one statement and its record run in.
type statementTx struct {
	*pending
	// app runs the application's statement, prepared if that is how it works; own runs ours.
	app, own gorm.ConnPool
	// applied is set by the work once the database may have changed. An error after that must
	// keep the transaction from committing.
	applied bool
}

// within runs work in the transaction that conn is, or else in one begun for it.
func (all *transactions) within(ctx context.Context, conn gorm.ConnPool, work func(*statementTx) error) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	bare, cache := unprepared(conn)
	if t, ours := bare.(*transaction); ours && t.owner == all {
		return t.within(ctx, cache, work)
	}
	if committer, foreign := bare.(gorm.TxCommitter); foreign {
		return all.withinForeign(ctx, conn, bare, committer.Rollback, work)
	}
	if _, manual := all.manual.Load(connectionOf(bare)); manual {
		return all.withinForeign(ctx, conn, bare, func() error {
			// The application's next statements must not commit by themselves, so another is begun.
			_, err := bare.ExecContext(context.WithoutCancel(ctx), "ROLLBACK")
			if err == nil {
				_, err = bare.ExecContext(context.WithoutCancel(ctx), all.beginStatement())
			}
			return err
		}, work)
	}
	// A new database's tables are made first, as that takes a connection and a lock of its own.
	if _, err := all.outboxes.behind(ctx, bare); err != nil {
		return err
	}
	ours, _ := all.wrapped(bare).(*pool)
	begun, err := ours.begin(ctx, nil)
	t, ok := begun.(*transaction)
	if err != nil && !errors.Is(err, gorm.ErrInvalidTransaction) {
		return err
	}
	if !ok {
		return fmt.Errorf("gormplugin: %w: the pool, a %T, does not begin transactions", gorm.ErrInvalidTransaction, ours.ConnPool)
	}
	done := false
	defer func() {
		if !done {
			_ = t.Rollback()
		}
	}()
	if err := t.within(ctx, cache, work); err != nil {
		return err
	}
	done = true
	return t.Commit()
}

func (all *transactions) beginStatement() string {
	if all.dialect == sqltext.SQLServer {
		return "BEGIN TRANSACTION"
	}
	return "BEGIN"
}

// connectionOf returns what a transaction begun by raw SQL belongs to.
func connectionOf(bare gorm.ConnPool) any {
	if conn, ok := bare.(*sql.Conn); ok {
		return conn
	}
	return poolOf(bare)
}

// withinForeign writes the statement's record at once, since the commit will not be seen. If
// that fails, only a rollback can keep the change from committing unrecorded.
func (all *transactions) withinForeign(ctx context.Context, conn, bare gorm.ConnPool, rollback func() error, work func(*statementTx) error) (err error) {
	if all.config.AfterCommit {
		return fmt.Errorf("%w: under Config.AfterCommit, a transaction must be begun by the *gorm.DB that has the plugin", ErrUncaptured)
	}
	s, err := all.outboxes.behind(ctx, bare)
	if err != nil {
		return err
	}
	writer := &outboxWriter{Querier: bare, owner: all, box: s}
	tx := &statementTx{pending: &pending{trail: all.trail, outbox: s, conn: writer, noting: all.noting(true)}, app: conn, own: bare}
	recorded := false
	defer func() {
		if tx.written {
			s.relay.Unwatched()
		}
		if !recorded && tx.applied && rollback() == nil && err != nil {
			err = fmt.Errorf("%w (the transaction was rolled back)", err)
		}
	}()
	if err = work(tx); err == nil {
		tx.applied = true
		err = tx.flush(ctx)
	}
	recorded = err == nil
	return err
}

func (t *transaction) within(ctx context.Context, cache *gorm.PreparedStmtDB, work func(*statementTx) error) (err error) {
	t.lock()
	defer t.mu.Unlock()
	if t.finished {
		return sql.ErrTxDone
	}
	if err := t.resolveDoubt(ctx); err != nil {
		return err
	}
	if t.pending == nil {
		s, err := t.owner.outboxes.behind(ctx, t.inner)
		if err != nil {
			return err
		}
		t.writer = outboxWriter{Querier: t.inner, owner: t.owner, box: s, setRole: &t.setRole}
		t.pending = &pending{trail: t.owner.trail, outbox: s, conn: &t.writer, noting: t.owner.noting(false)}
	}
	tx := &statementTx{pending: t.pending, app: t.unlocked(cache), own: t.brief}
	if cache == nil {
		tx.app = t.brief
	}
	if t.outside {
		return t.alone(ctx, tx, work)
	}
	err = errors.New("a write panicked")
	defer func() {
		if err != nil && tx.applied {
			t.spoiled = err
		}
		t.doubt(err)
	}()
	return work(tx)
}

// unlocked returns the transaction without this wrapper, for callers that hold mu.
func (t *transaction) unlocked(cache *gorm.PreparedStmtDB) gorm.ConnPool {
	if tx, ok := t.inner.(gorm.Tx); ok && cache != nil {
		return &gorm.PreparedStmtTX{Tx: tx, PreparedStmtDB: cache}
	}
	return t.inner
}

// alone gives a statement a transaction of its own, on a connection whose transaction has ended.
func (t *transaction) alone(ctx context.Context, tx *statementTx, work func(*statementTx) error) (err error) {
	exec := func(statement string) error {
		_, err := t.inner.ExecContext(context.WithoutCancel(ctx), statement)
		return err
	}
	if err := exec(t.owner.beginStatement()); err != nil {
		return err
	}
	committed := false
	defer func() {
		if t.restart(true); !committed {
			_ = exec("ROLLBACK")
		}
	}()
	if err = work(tx); err == nil {
		err = tx.flush(ctx)
	}
	if err == nil {
		err = tx.commit(func() error { return exec("COMMIT") })
	}
	committed = err == nil
	return err
}

func (tx *statementTx) writeAll(ctx context.Context, records []audit.Transaction) error {
	for i := range records {
		if err := tx.write(ctx, &records[i]); err != nil {
			return err
		}
	}
	return nil
}
