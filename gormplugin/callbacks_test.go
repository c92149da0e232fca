package gormplugin_test

import (
	"context"
	"database/sql"
	"errors"
	"testing"

	"github.com/stretchr/testify/require"
	"gorm.io/driver/postgres"
	"gorm.io/gorm"
	"gorm.io/gorm/callbacks"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/gormplugin"
	"github.com/gormtrail/audit/internal/testing/capturetest"
	"github.com/gormtrail/audit/internal/testing/testenv"
)

func TestCallbacksReplacedAfterUseAreStillCaptured(t *testing.T) {
	onBoth(t, func(t *testing.T, open func() gorm.Dialector) {
		app := capturetest.NewApp(t, open(), nil, &Role{})
		chains, config := app.Callback(), &callbacks.Config{}
		ours := chains.Update().Get("gorm:update")
		require.NoError(t, chains.Create().Replace("gorm:create", callbacks.Create(&callbacks.Config{CreateClauses: chains.Create().Clauses})))
		require.NoError(t, chains.Update().Replace("gorm:update", func(db *gorm.DB) { ours(db) }))
		require.NoError(t, chains.Delete().Replace("gorm:delete", callbacks.Delete(config)))
		require.NoError(t, chains.Raw().Replace("gorm:raw", callbacks.RawExec))
		succeed(t, app.Create(&Role{Name: "a"}), app.Model(&Role{ID: 1}).Update("name", "b"), app.Exec("UPDATE roles SET name = 'c'"))
		require.NoError(t, chains.Delete().Remove("gorm:begin_transaction"))
		succeed(t, app.Delete(&Role{ID: 1}))
		expect(t, app, "create Role 1", "update Role 1 Name:a>b", "update Role 1 Name:b>c", "delete Role 1")
	})
}

func TestAWriteThroughAReplacedQueryCallbackIsCaptured(t *testing.T) {
	app := newApp(t, gormplugin.Config{}, &Role{})
	require.NoError(t, errors.Join(app.Callback().Query().Replace("gorm:query", callbacks.Query), app.Callback().Row().Replace("gorm:row", callbacks.RowQuery)))
	succeed(t, app.Raw("INSERT INTO roles (id) VALUES (1) RETURNING id").Find(&Role{}), app.Raw("DELETE FROM roles RETURNING id").Scan(&Role{}))
	expect(t, app, "create Role 1", "delete Role 1")
}

func TestACallbackThatSendsItsOwnSQLIsCaptured(t *testing.T) {
	db := testenv.SQLite(t)
	require.NoError(t, db.AutoMigrate(&Role{}))
	require.NoError(t, db.Callback().Delete().Replace("gorm:delete", func(db *gorm.DB) {
		_, err := db.Statement.ConnPool.ExecContext(db.Statement.Context, "DELETE FROM roles")
		_ = db.AddError(err)
	}))
	app := capturetest.Attach(t, db, nil)
	succeed(t, app.Create(&Role{}), app.Delete(&Role{ID: 1}))
	expect(t, app, "create Role 1", "delete Role 1")
}

func TestAWriteFailsOnceItsCallbackGoesByAnotherName(t *testing.T) {
	for _, skip := range []bool{false, true} {
		app := capturetest.NewApp(t, sqliteTarget(t)(), &Setup{GORM: gorm.Config{SkipDefaultTransaction: skip}}, &Role{})
		chain := app.Callback().Create()
		require.NoError(t, errors.Join(chain.Remove("gorm:create"),
			chain.Before("gorm:save_after_associations").Register("own:create", callbacks.Create(&callbacks.Config{}))))
		require.ErrorContains(t, app.Create(&Role{}).Error, "gorm:create, which has been removed")
		require.Zero(t, count(t, app.DB, "roles"))
	}
}

func TestOtherPluginsCallbacksMayWriteAroundAReplacedOne(t *testing.T) {
	db := testenv.SQLite(t)
	require.NoError(t, db.AutoMigrate(&Role{}, &Team{}))
	chain := db.Callback().Update()
	meddle := func(db *gorm.DB) {
		tx := db.Session(&gorm.Session{NewDB: true})
		_ = db.AddError(errors.Join(tx.Create(&Team{}).Error, tx.Clauses(gormplugin.Skip()).Create(&Team{}).Error, gormplugin.Push(tx, audit.Transaction{EventType: "e"})))
	}
	require.NoError(t, chain.Before("gorm:update").Register("early", meddle))
	app := capturetest.Attach(t, db, nil)
	require.NoError(t, errors.Join(chain.Before("gorm:update").Register("late", meddle), chain.Remove("gorm:save_after_associations"),
		chain.Replace("gorm:update", callbacks.Update(&callbacks.Config{}))))
	succeed(t, app.Create(&Role{}), app.Model(&Role{ID: 1}).Update("name", "x"))
	expect(t, app, "create Role 1", "e", "e", "create Team 1; create Team 3; update Role 1 Name:>x")
}

// An ownPool and its ownTx are an application's wrappers.
type (
	ownPool struct {
		gorm.ConnPool
		db *sql.DB
	}
	ownTx     struct{ *sql.Tx }
	namedPool struct{ *ownPool }
)

func (p *ownPool) BeginTx(ctx context.Context, options *sql.TxOptions) (gorm.ConnPool, error) {
	tx, err := p.db.BeginTx(ctx, options)
	return &ownTx{tx}, err
}

func (p namedPool) GetDBConn() (*sql.DB, error) { return p.db, nil }

func TestAnApplicationsOwnPoolMustLeadToItsDatabase(t *testing.T) {
	inner := poolOf(t, testenv.Postgres(t))
	pool := &ownPool{ConnPool: inner, db: inner}
	hidden, err := gorm.Open(postgres.New(postgres.Config{Conn: pool}))
	require.NoError(t, err)
	require.ErrorContains(t, hidden.Use(gormplugin.New(newTrail(t, audit.Config{}), gormplugin.Config{})), "GetDBConn")

	app := capturetest.NewApp(t, postgres.New(postgres.Config{Conn: namedPool{pool}}), nil, &Role{})
	tx := app.Begin()
	succeed(t, tx.Create(&Role{ID: 1}), tx.Rollback(), app.Create(&Role{ID: 2}), app.Session(&gorm.Session{PrepareStmt: true}).Delete(&Role{ID: 2}))
	expect(t, app, "create Role 2", "delete Role 2")
}

func TestTransactionControlIsFollowedHoweverItIsSent(t *testing.T) {
	onBoth(t, func(t *testing.T, open func() gorm.Dialector) {
		app := capturetest.NewApp(t, open(), nil, &Role{})
		tx := app.Begin()
		defer tx.Rollback()
		succeed(t, tx.Create(&Role{ID: 1}), tx.SavePoint("s"), tx.Create(&Role{ID: 2}), tx.Raw("ROLLBACK TO s").Scan(&[]int{}), tx.Commit())
		expect(t, app, "create Role 1")

		// The record would go before the script, and be undone by it.
		tx = app.Begin()
		defer tx.Rollback()
		succeed(t, tx.Create(&Role{ID: 3}), tx.SavePoint("s"))
		require.ErrorIs(t, tx.Exec("ROLLBACK TO s; COMMIT").Error, gormplugin.ErrUncaptured)
		succeed(t, tx.Commit())
		expect(t, app, "create Role 3")
	})
}
