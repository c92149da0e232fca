package gormplugin

import (
	"cmp"
	"context"
	"database/sql"
	"time"

	"gorm.io/gorm"

	"github.com/gormtrail/audit/gormplugin/internal/sqltext"
	"github.com/gormtrail/audit/gormplugin/internal/sqltx"
	"github.com/gormtrail/audit/internal/hostdb"
)

// A pool wraps the application's, because GORM has no hook before a commit: the transactions
// that it begins write their record first. On SQLite it also lets our own writes take turns
// with the application's.
type pool struct {
	gorm.ConnPool
	owner *transactions
	// host is nil for a pool that has no outbox yet.
	host *hostdb.Host
}

// wrapPool goes inside GORM's cache of prepared statements, which applications reach by its type.
func (all *transactions) wrapPool(db *gorm.DB) {
	for _, place := range []*gorm.ConnPool{&db.ConnPool, &db.Statement.ConnPool} {
		for prepared, ok := (*place).(*gorm.PreparedStmtDB); ok; prepared, ok = (*place).(*gorm.PreparedStmtDB) {
			place = &prepared.ConnPool
		}
		if ours, ok := (*place).(*pool); !ok || ours.owner != all {
			*place = &pool{ConnPool: *place, owner: all, host: all.outboxes.main.host}
		}
	}
}

// wrapped returns a pool or a connection whose transactions are ours, given one that may not be.
func (all *transactions) wrapped(conn gorm.ConnPool) gorm.ConnPool {
	switch c := conn.(type) {
	case *pool:
		if c.owner == all {
			return c
		}
	case *gorm.PreparedStmtDB:
		if inner := all.wrapped(c.ConnPool); inner != c.ConnPool {
			return &gorm.PreparedStmtDB{ConnPool: inner, Mux: c.Mux, Stmts: c.Stmts}
		}
		return c
	case gorm.TxCommitter:
		return conn
	}
	ours := &pool{ConnPool: conn, owner: all}
	if s := all.outboxes.find(poolOf(conn)); s != nil {
		ours.host = s.host
	}
	return ours
}

// unprepared returns what is inside any interceptors, fronts and GORM's wrappers for prepared statements, and the cache of those.
func unprepared(conn gorm.ConnPool) (_ gorm.ConnPool, cache *gorm.PreparedStmtDB) {
	for {
		switch c := conn.(type) {
		case *gorm.PreparedStmtDB:
			conn, cache = c.ConnPool, c
		case *interceptor:
			conn = c.ConnPool
		case *gorm.PreparedStmtTX:
			conn, cache = c.Tx, c.PreparedStmtDB
		default:
			return behindFront(conn), cache
		}
	}
}

func (p *pool) enter(ctx context.Context) (leave func(), err error) {
	if p.host == nil {
		return func() {}, nil
	}
	return p.host.Enter(ctx)
}

// BeginTx implements gorm.ConnPoolBeginner. Where the pool's own transaction is a *sql.Tx, so is ours.
func (p *pool) BeginTx(ctx context.Context, options *sql.TxOptions) (gorm.ConnPool, error) {
	begun, err := p.begin(ctx, options)
	t, ours := begun.(*transaction)
	if !ours {
		return begun, err
	}
	inner, standard := t.inner.(*sql.Tx)
	if !standard || !sqltx.Supported() {
		return t, nil
	}
	front, err := p.owner.fronts.Before(ctx, inner, direct{t})
	if err != nil {
		_ = t.Rollback()
	}
	return front, err
}

func (p *pool) begin(ctx context.Context, options *sql.TxOptions) (gorm.ConnPool, error) {
	leave, err := p.enter(ctx)
	if err != nil {
		return (*sql.Tx)(nil), err
	}
	defer leave()
	var inner, brief gorm.ConnPool
	switch beginner := p.ConnPool.(type) {
	case gorm.TxBeginner:
		if db, ok := beginner.(*sql.DB); ok && p.owner.dialect == sqltext.Postgres {
			var lender sqltx.Lender
			lender, err = sqltx.Begin(ctx, db, options)
			inner, brief = lender.Tx, lender
		} else {
			inner, err = beginner.BeginTx(ctx, options)
		}
	case gorm.ConnPoolBeginner:
		inner, err = beginner.BeginTx(ctx, options)
	default:
		return p, gorm.ErrInvalidTransaction
	}
	committer, ok := inner.(gorm.TxCommitter)
	if err != nil || !ok {
		return inner, err
	}
	return &transaction{inner: inner, brief: cmp.Or(brief, inner), committer: committer, owner: p.owner, pool: p, ctx: ctx}, nil
}

func (p *pool) ExecContext(ctx context.Context, query string, args ...any) (sql.Result, error) {
	leave, err := p.enter(ctx)
	if err != nil {
		return nil, err
	}
	defer leave()
	return p.ConnPool.ExecContext(ctx, query, args...)
}

func (p *pool) QueryContext(ctx context.Context, query string, args ...any) (*sql.Rows, error) {
	leave, err := p.enter(ctx)
	if err != nil {
		return nil, err
	}
	defer leave()
	return p.ConnPool.QueryContext(ctx, query, args...) //nolint:sqlclosecheck // the caller closes them
}

func (p *pool) QueryRowContext(ctx context.Context, query string, args ...any) *sql.Row {
	if leave, err := p.enter(ctx); err == nil { // otherwise the context has ended, and the call says so
		defer leave()
	}
	return p.ConnPool.QueryRowContext(ctx, query, args...)
}

// GetDBConn implements gorm.GetDBConnector, for db.DB and db.Connection.
func (p *pool) GetDBConn() (*sql.DB, error) {
	if db := poolOf(p.ConnPool); db != nil {
		return db, nil
	}
	return nil, gorm.ErrInvalidDB
}

// The methods below are those of *sql.DB that applications and dbresolver ask a pool for by interface.

func (p *pool) Ping() error { return p.PingContext(context.Background()) }

func (p *pool) PingContext(ctx context.Context) error {
	db, err := p.GetDBConn()
	if err != nil {
		return err
	}
	return db.PingContext(ctx)
}

func (p *pool) configure(change func(*sql.DB)) {
	if db := poolOf(p.ConnPool); db != nil {
		change(db)
	}
}

func (p *pool) SetMaxOpenConns(n int) { p.configure(func(db *sql.DB) { db.SetMaxOpenConns(n) }) }
func (p *pool) SetMaxIdleConns(n int) { p.configure(func(db *sql.DB) { db.SetMaxIdleConns(n) }) }

func (p *pool) SetConnMaxLifetime(d time.Duration) {
	p.configure(func(db *sql.DB) { db.SetConnMaxLifetime(d) })
}

func (p *pool) SetConnMaxIdleTime(d time.Duration) {
	p.configure(func(db *sql.DB) { db.SetConnMaxIdleTime(d) })
}
