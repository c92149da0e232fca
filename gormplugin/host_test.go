package gormplugin_test

import (
	"context"
	"database/sql"
	"errors"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/libtnb/sqlite"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"
	"gorm.io/gorm"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/gormplugin"
	"github.com/gormtrail/audit/internal/errs"
	"github.com/gormtrail/audit/internal/testing/capturetest"
	"github.com/gormtrail/audit/internal/testing/testenv"
	"github.com/gormtrail/audit/stores/pgstore"
	"github.com/gormtrail/audit/stores/sqlitestore"
)

// A host is an application's database, which holds the trail too.
type host struct {
	dialector   func(t *testing.T) gorm.Dialector
	connections int
	prepared    bool
}

func sqliteFile(parameters string) func(*testing.T) gorm.Dialector {
	return func(t *testing.T) gorm.Dialector {
		return sqlite.Open(filepath.Join(t.TempDir(), "app.db") + parameters)
	}
}

func hosts() map[string]host {
	memory := func(*testing.T) gorm.Dialector { return sqlite.Open(":memory:") }
	shared := func(*testing.T) gorm.Dialector {
		return sqlite.Open("file:" + testenv.DatabaseName() + "?mode=memory&cache=shared")
	}
	postgres := func(t *testing.T) gorm.Dialector { return postgresTarget(t)() }
	return map[string]host{
		"memory": {dialector: memory}, "memory, prepared": {dialector: memory, prepared: true}, "shared memory": {dialector: shared, connections: 1},
		"file": {dialector: sqliteFile("")}, "file, prepared": {dialector: sqliteFile(""), prepared: true},
		"file, one connection": {dialector: sqliteFile(""), connections: 1}, "write-ahead log": {dialector: sqliteFile("?_pragma=journal_mode(wal)")},
		"PostgreSQL": {dialector: postgres}, "PostgreSQL, one connection": {dialector: postgres, connections: 1},
	}
}

func (h host) open(t *testing.T) *App {
	db := testenv.Open(t, h.dialector(t), &gorm.Config{PrepareStmt: h.prepared})
	poolOf(t, db).SetMaxOpenConns(h.connections)
	require.NoError(t, db.AutoMigrate(&Role{}))
	var store audit.Store
	var err error
	if db.Name() == "sqlite" {
		store, err = sqlitestore.New(t.Context(), db, sqlitestore.Config{})
	} else {
		store, err = pgstore.New(t.Context(), db, pgstore.Config{})
	}
	require.NoError(t, err)
	return capturetest.Attach(t, db, &Setup{Store: store})
}

func poolOf(t *testing.T, db *gorm.DB) *sql.DB {
	pool, err := db.DB()
	require.NoError(t, err)
	return pool
}

// readThenWrite is the transaction that SQLite fails at once if there is another writer.
func readThenWrite(tx *gorm.DB) error {
	var roles int64
	return errors.Join(tx.Model(&Role{}).Count(&roles).Error, tx.Create(&Role{}).Error)
}

func TestTheApplicationMeetsNoLockOfOurs(t *testing.T) {
	const rounds = 15
	for name, h := range hosts() {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			app := h.open(t)
			var others sync.WaitGroup
			repeat := func(work func() error) {
				others.Go(func() {
					for range rounds {
						assert.NoError(t, work())
					}
				})
			}
			// The application has one writer, so it would never meet a lock by itself.
			repeat(func() error { return errors.Join(app.Transaction(readThenWrite), app.Create(&Role{}).Error) })
			repeat(func() error { return app.Find(&[]Role{}).Error })
			repeat(func() error { return app.Trail.Push(t.Context(), audit.Transaction{EventType: "pushed"}) })
			repeat(func() error { return app.Trail.Enqueue(t.Context(), audit.Transaction{EventType: "enqueued"}) })
			repeat(func() error { _, err := app.Trail.Query(t.Context(), audit.Query{Limit: 1}); return err })
			others.Wait()

			require.EqualValues(t, 2*rounds, count(t, app.DB, "roles"))
			require.Len(t, app.Records(t), 4*rounds, "none is about the trail's own tables")
			verified(t, app.Trail)
		})
	}
}

func TestWritersOnOneSQLiteFileWaitForEachOtherAsBefore(t *testing.T) {
	app := host{dialector: sqliteFile("?_pragma=synchronous(off)")}.open(t)
	var writers sync.WaitGroup
	for range 4 {
		writers.Go(func() {
			for range 10 {
				assert.NoError(t, app.Transaction(func(tx *gorm.DB) error {
					return errors.Join(tx.Create(&Role{}).Error, tx.Find(&[]Role{}).Error)
				}))
			}
		})
	}
	writers.Wait()
	require.Len(t, app.Records(t), 40)
}

func TestACommitBesideAnOpenReadIsDeliveredUnasked(t *testing.T) {
	app := hosts()["write-ahead log"].open(t)
	succeed(t, app.Create(&Role{}))
	func() {
		rows, err := app.Model(&Role{}).Rows()
		require.NoError(t, err)
		defer rows.Close()
		succeed(t, app.Create(&Role{}))
		require.NoError(t, rows.Err())
	}()
	soon(t, "it is delivered", func() bool { return statusOf(t, app).Recorded == 2 })
}

func TestATrailCallInsideATransactionReturns(t *testing.T) {
	var tests sync.WaitGroup // they mostly wait, so all run at once
	for _, name := range []string{"memory", "file", "file, one connection", "PostgreSQL", "PostgreSQL, one connection"} {
		for call, work := range map[string]func(*audit.Trail) error{
			"Push": func(trail *audit.Trail) error {
				return trail.Push(context.Background(), audit.Transaction{EventType: "e"})
			},
			"Flush": func(trail *audit.Trail) error { return trail.Flush(context.Background()) },
			"Query": func(trail *audit.Trail) error { _, err := trail.Query(context.Background(), audit.Query{}); return err },
		} {
			tests.Go(func() {
				t.Run(name+"/"+call, func(t *testing.T) {
					app := hosts()[name].open(t)
					succeed(t, app.Create(&Role{}))
					tx := app.Begin()
					succeed(t, tx.Create(&Role{}))
					if err := work(app.Trail); err != nil {
						require.ErrorIs(t, err, errs.ErrBusy)
					}
					succeed(t, tx.Commit())
					require.Subset(t, app.Lines(t), []string{"create Role 1", "create Role 2"})
				})
			})
		}
	}
	tests.Wait()
}

func TestAStageMayQueryTheTransactionThatItRunsIn(t *testing.T) {
	var tx *gorm.DB
	lookUp := audit.StageFunc(func(_ context.Context, record *audit.Transaction) error {
		return tx.Raw("SELECT name FROM roles").Scan(&record.UserName).Error
	})
	app := capturetest.NewApp(t, sqliteTarget(t)(), &Setup{Trail: audit.Config{Stages: []audit.Stage{lookUp}}}, &Role{})
	tx = app.Begin()
	succeed(t, tx.Create(&Role{Name: "clerk"}), tx.Commit())
	require.Equal(t, "clerk", app.Records(t)[0].UserName)
}

func TestTheLastInsertedIDStaysTheApplications(t *testing.T) {
	onBoth(t, func(t *testing.T, open func() gorm.Dialector) {
		app := capturetest.NewApp(t, open(), nil, &Role{})
		succeed(t, app.Clauses(gormplugin.Skip()).Create(make([]Role, 9)))
		query := map[string]string{"sqlite": "SELECT last_insert_rowid()", "postgres": "SELECT lastval()"}[app.Name()]
		var id int
		tx := app.Begin()
		succeed(t, tx.Exec("INSERT INTO roles (name) VALUES ('x')"))
		require.NoError(t, gormplugin.Push(tx, audit.Transaction{EventType: "e"}))
		succeed(t, tx.Raw(query).Scan(&id), tx.Commit())
		require.Equal(t, 10, id)
		expect(t, app, "e", "create Role 10")
	})
}

func TestThePoolCanStillBeReached(t *testing.T) {
	db := testenv.Open(t, sqliteTarget(t)(), &gorm.Config{PrepareStmt: true})
	require.NoError(t, db.AutoMigrate(&Role{}))
	pool, earlier := poolOf(t, db), db.WithContext(t.Context())
	app := capturetest.Attach(t, db, nil)
	require.Same(t, pool, poolOf(t, db))

	prepared, ok := db.ConnPool.(*gorm.PreparedStmtDB)
	require.True(t, ok)
	require.NoError(t, prepared.Ping())
	prepared.Close()
	succeed(t, db.Create(&Role{}), earlier.Create(&Role{}))
	require.Len(t, prepared.Stmts.Keys(), 1, "the application's statement, and none of ours")
	require.NoError(t, db.Connection(func(conn *gorm.DB) error { return conn.Transaction(readThenWrite) }))
	expect(t, app, "create Role 1", "create Role 2", "create Role 3")
}

func TestNoGoroutineOutlivesClose(t *testing.T) {
	onBoth(t, func(t *testing.T, open func() gorm.Dialector) {
		db := testenv.Open(t, open(), nil)
		require.NoError(t, db.AutoMigrate(&Role{}))
		before := goleak.IgnoreCurrent()
		app := capturetest.Attach(t, db, &Setup{Plugin: gormplugin.Config{Reads: []any{&Role{}}}})
		succeed(t, app.Create(&Role{}), app.Find(&[]Role{}))
		require.NoError(t, app.Trail.Close(t.Context()))
		goleak.VerifyNone(t, before)
		require.Zero(t, count(t, db, "audit_outbox"))
	})
}

func TestAfterCloseOnlyAuditedWritesFail(t *testing.T) {
	open, store := sqliteTarget(t), capturetest.NewFlakyStore()
	app := capturetest.NewApp(t, open(), &Setup{Store: store, Plugin: gormplugin.Config{Except: []any{&Team{}}}}, &Role{}, &Team{})
	late := app.Begin()
	succeed(t, late.Create(&Role{}))
	require.NoError(t, app.Trail.Close(t.Context()))
	succeed(t, late.Commit(), app.Create(&Team{}))

	require.ErrorIs(t, app.Create(&Role{}).Error, audit.ErrClosed)
	require.ErrorIs(t, app.Exec("DELETE FROM roles").Error, audit.ErrClosed)
	require.ErrorIs(t, gormplugin.Push(app.DB, audit.Transaction{EventType: "e"}), audit.ErrClosed)
	require.EqualValues(t, 1, count(t, app.DB, "roles"))
	expect(t, capturetest.NewApp(t, open(), &Setup{Store: store}), "create Role 1")
}

func TestOnlyTheTrailsOwnTablesAreLeftOut(t *testing.T) {
	app := hosts()["file"].open(t)
	succeed(t, app.Exec(`CREATE TABLE "AuditKeys_mine" (id integer PRIMARY KEY)`), app.Exec(`INSERT INTO "AuditKeys_mine" VALUES (1)`))
	expect(t, app, "create auditkeys_mine 1")
	for _, table := range []string{"audit_outbox", "audit_entities", "AuditEntries", "AuditKeys_mine"} {
		succeed(t, app.Exec(`DELETE FROM "`+table+`"`))
	}
	expect(t, app, "delete auditkeys_mine 1")
}

func TestNothingInTheContextFailsAWrite(t *testing.T) {
	for _, name := range []string{"file", "PostgreSQL"} {
		t.Run(name, func(t *testing.T) {
			app, long := hosts()[name].open(t), strings.Repeat("x\x00\xff", 5000)
			ctx := audit.WithActor(t.Context(), audit.Actor{ID: long, Name: long, IPAddress: long, ImpersonatedBy: long, Type: audit.ActorType(long)})
			ctx = audit.WithMetadata(audit.WithTraceID(audit.WithCorrelationID(ctx, long), long), map[string]string{"user_agent": long, long: ""})
			succeed(t, app.WithContext(audit.WithTenant(ctx, audit.Tenant{ID: long, Name: long})).Create(&Role{}))
			page, err := app.Trail.Query(t.Context(), audit.Query{CorrelationID: long})
			require.NoError(t, err)
			require.Equal(t, []string{"create Role 1"}, capturetest.Describe(page.Transactions))
		})
	}
}
