package gormplugin

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"reflect"

	"gorm.io/gorm"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/internal/capture"
)

// A processor is one of GORM's chains of callbacks, whose type is not exported.
type processor interface {
	Get(name string) func(*gorm.DB)
	Replace(name string, fn func(*gorm.DB)) error
}

func checkCallbacks(db *gorm.DB) error {
	chains := db.Callback()
	for name, chain := range map[string]processor{
		"gorm:create": chains.Create(), "gorm:update": chains.Update(), "gorm:delete": chains.Delete(),
		"gorm:raw": chains.Raw(), "gorm:row": chains.Row(), "gorm:query": chains.Query(),
	} {
		if chain.Get(name) == nil {
			return fmt.Errorf("%w: gormplugin needs the callback %s, which has been removed", audit.ErrInvalid, name)
		}
	}
	return nil
}

// register wraps GORM's own callbacks, so that it sees each statement as it is finally sent.
func (a *auditor) register(db *gorm.DB) error {
	var errs []error
	wrap := func(chain processor, name string, wrapper func(db *gorm.DB, original func(*gorm.DB))) {
		if original := chain.Get(name); original != nil {
			errs = append(errs, chain.Replace(name, func(db *gorm.DB) { wrapper(db, original) }))
		}
	}
	chains := db.Callback()
	for name, chain := range map[string]processor{"gorm:create": chains.Create(), "gorm:update": chains.Update(), "gorm:delete": chains.Delete()} {
		wrap(chain, "gorm:begin_transaction", a.begin)
		wrap(chain, name, func(db *gorm.DB, original func(*gorm.DB)) {
			a.intercept(db, original, &interceptor{deleting: name == "gorm:delete"})
		})
	}
	wrap(chains.Raw(), "gorm:raw", a.raw)
	wrap(chains.Row(), "gorm:row", func(db *gorm.DB, original func(*gorm.DB)) {
		a.raw(db, original)
		a.doubt(db, errUnseen)
		if db.Statement.Schema != nil { // without a model it may be GORM's migrator, looking at the columns
			a.recordRead(db)
		}
	})
	wrap(chains.Query(), "gorm:query", func(db *gorm.DB, original func(*gorm.DB)) {
		a.raw(db, original)
		a.recordRead(db)
	})
	create, update, remove, raw := chains.Create(), chains.Update(), chains.Delete(), chains.Raw()
	const cover, uncover = "gormtrail:cover", "gormtrail:uncover"
	return errors.Join(append(errs,
		create.Before("gorm:create").Register(cover, a.cover(create, "gorm:create")),
		create.Before("gorm:save_after_associations").Register(uncover, a.uncover),
		update.Before("gorm:update").Register(cover, a.cover(update, "gorm:update")),
		update.Before("gorm:save_after_associations").Register(uncover, a.uncover),
		remove.Before("gorm:delete").Register(cover, a.cover(remove, "gorm:delete")),
		remove.Before("gorm:after_delete").Register(uncover, a.uncover),
		raw.Before("gorm:raw").Register(cover, a.cover(raw, "gorm:raw")),
		raw.Register(uncover, a.uncover),
	)...)
}

// cover keeps writes in sight if our wrapper is replaced after db.Use: it leaves an interceptor
// on the statement until uncover. A replacement that calls our wrapper does no harm.
func (a *auditor) cover(chain processor, name string) func(*gorm.DB) {
	ours := reflect.ValueOf(chain.Get(name)).Pointer()
	return func(db *gorm.DB) {
		if db.Error == nil && !db.DryRun && reflect.ValueOf(chain.Get(name)).Pointer() != ours {
			db.Statement.ConnPool = &interceptor{
				ConnPool: db.Statement.ConnPool, auditor: a, statement: db.Statement, raw: name == "gorm:raw", deleting: name == "gorm:delete",
			}
		}
	}
}

func (a *auditor) uncover(db *gorm.DB) {
	if i, ok := db.Statement.ConnPool.(*interceptor); ok && i.statement == db.Statement {
		db.Statement.ConnPool = i.ConnPool
		a.doubt(db, db.Error)
	}
}

// errUnseen stands for an error that only the caller of Rows would meet.
var errUnseen = errors.New("the outcome is not known")

// begin makes GORM's implicit transaction ours also on a pool that is not wrapped: dbresolver's,
// db.Connection's, or that of a session from before db.Use.
func (a *auditor) begin(db *gorm.DB, original func(*gorm.DB)) {
	conn := db.Statement.ConnPool
	if err := a.openAhead(db); err != nil {
		_ = db.AddError(err)
	}
	wrapped := a.forOneWrite(a.wrapped(conn))
	db.Statement.ConnPool = wrapped
	if original(db); db.Statement.ConnPool == wrapped {
		db.Statement.ConnPool = conn
	}
}

// intercept runs a callback with the statement's pool replaced by the interceptor.
func (a *auditor) intercept(db *gorm.DB, original func(*gorm.DB), i *interceptor) {
	if db.Error != nil || db.DryRun {
		original(db)
		return
	}
	i.ConnPool, i.auditor, i.statement = db.Statement.ConnPool, a, db.Statement
	db.Statement.ConnPool = i
	defer func() {
		db.Statement.ConnPool = i.ConnPool
		a.doubt(db, db.Error)
	}()
	original(db)
}

// raw intercepts a statement whose SQL the application has written.
func (a *auditor) raw(db *gorm.DB, original func(*gorm.DB)) {
	if db.Statement.SQL.Len() > 0 {
		a.intercept(db, original, &interceptor{raw: true})
		return
	}
	if original(db); !errors.Is(db.Error, gorm.ErrRecordNotFound) {
		a.doubt(db, db.Error)
	}
}

// doubt tells the statement's transaction of an error, which prepared statements and rows do not pass through it.
func (a *auditor) doubt(db *gorm.DB, err error) {
	if err == nil {
		return
	}
	bare, _ := unprepared(db.Statement.ConnPool)
	if t, ok := bare.(*transaction); ok && t != nil {
		t.doubt(err)
	}
}

// An interceptor stands in for a statement's pool while GORM's callback sends it.
type interceptor struct {
	gorm.ConnPool
	auditor   *auditor
	statement *gorm.Statement
	// raw says that the application wrote the SQL, and deleting that an UPDATE is a soft delete.
	raw, deleting bool
}

// send runs the statement if it concerns the trail. Otherwise call is nil, and nothing has run.
func (i *interceptor) send(ctx context.Context, query string, args []any, wantsRows bool) (call *capture.Call, err error) {
	// A Valuer or a serializer may run statements of its own on this pool.
	if query != i.statement.SQL.String() {
		return nil, nil
	}
	if i.raw {
		return i.auditor.sendRaw(ctx, i, query, args, wantsRows)
	}
	return i.auditor.sendWrite(ctx, i, query, args, wantsRows)
}

func (i *interceptor) ExecContext(ctx context.Context, query string, args ...any) (sql.Result, error) {
	call, err := i.send(ctx, query, args, false)
	switch {
	case err != nil:
		return nil, err
	case call == nil:
		return i.ConnPool.ExecContext(ctx, query, args...)
	}
	return call.Result, nil
}

func (i *interceptor) QueryContext(ctx context.Context, query string, args ...any) (*sql.Rows, error) {
	call, err := i.send(ctx, query, args, true)
	switch {
	case err != nil && !call.FailedAfterRows(err):
		return nil, err
	case call == nil:
		return i.ConnPool.QueryContext(ctx, query, args...)
	}
	return i.auditor.player.Rows(call.Rows)
}

func (i *interceptor) QueryRowContext(ctx context.Context, query string, args ...any) *sql.Row {
	call, err := i.send(ctx, query, args, true)
	switch {
	case err != nil:
		return i.auditor.player.Row(nil, err)
	case call == nil:
		return i.ConnPool.QueryRowContext(ctx, query, args...)
	}
	return i.auditor.player.Row(call.Rows, nil)
}

// application returns the pool that is under any interceptors. A statement has another's when a
// Valuer runs it.
func (i *interceptor) application() gorm.ConnPool {
	conn := i.ConnPool
	for outer, ok := conn.(*interceptor); ok; outer, ok = conn.(*interceptor) {
		conn = outer.ConnPool
	}
	return conn
}
