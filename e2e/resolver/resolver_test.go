// Package resolver_test runs the plugin beside gorm.io/plugin/dbresolver.
package resolver_test

import (
	"errors"
	"fmt"
	"path/filepath"
	"testing"

	"github.com/libtnb/sqlite"
	"github.com/stretchr/testify/require"
	"gorm.io/driver/postgres"
	"gorm.io/gorm"
	"gorm.io/plugin/dbresolver"

	"github.com/gormtrail/audit/gormplugin"
	"github.com/gormtrail/audit/internal/testing/capturetest"
	"github.com/gormtrail/audit/internal/testing/testenv"
)

type (
	Role = capturetest.Role
	Team = capturetest.Team
	Pet  = capturetest.Pet
)

// A database has the tables, one role, and a connection without plugins.
type database struct {
	*gorm.DB
	dialector func() gorm.Dialector
}

// A setting is one way to put the two plugins together.
type setting struct {
	postgres, resolverFirst bool
	config                  gorm.Config
}

func (s *setting) newDatabase(t *testing.T, role string) database {
	open, dsn := sqlite.Open, filepath.Join(t.TempDir(), "app.db")+"?_pragma=synchronous(off)"
	if s.postgres {
		open, dsn = postgres.Open, testenv.PostgresDSN(t)
	}
	db := testenv.Open(t, open(dsn), nil)
	require.NoError(t, errors.Join(db.AutoMigrate(&Role{}, &Team{}, &Pet{}), db.Create(&Role{Name: role}).Error))
	return database{db, func() gorm.Dialector { return open(dsn) }}
}

func (s *setting) start(t *testing.T, main database, resolver *dbresolver.DBResolver, setup *capturetest.Setup) *capturetest.App {
	db := testenv.Open(t, main.dialector(), &s.config)
	t.Cleanup(func() {
		require.NoError(t, resolver.Call(func(pool gorm.ConnPool) error {
			if closer, ok := pool.(interface{ Close() error }); ok {
				return closer.Close()
			}
			return nil
		}))
	})
	if s.resolverFirst {
		require.NoError(t, db.Use(resolver))
	}
	app := capturetest.Attach(t, db, setup)
	if !s.resolverFirst {
		require.NoError(t, db.Use(resolver))
	}
	return app
}

func inEverySetting(t *testing.T, test func(*testing.T, *setting)) {
	for _, onPostgres := range []bool{false, true} {
		for _, first := range []bool{false, true} {
			for name, config := range map[string]gorm.Config{
				"defaults": {}, "SkipDefaultTransaction": {SkipDefaultTransaction: true}, "PrepareStmt": {PrepareStmt: true},
			} {
				t.Run(fmt.Sprintf("postgres=%t,resolverFirst=%t,%s", onPostgres, first, name), func(t *testing.T) {
					test(t, &setting{postgres: onPostgres, resolverFirst: first, config: config})
				})
			}
		}
	}
}

func TestOldValuesAreThePrimarysNotAStaleReplicas(t *testing.T) {
	inEverySetting(t, func(t *testing.T, s *setting) {
		primary, replica := s.newDatabase(t, "fresh"), s.newDatabase(t, "stale")
		app := s.start(t, primary, dbresolver.Register(dbresolver.Config{Replicas: []gorm.Dialector{replica.dialector()}}).SetMaxOpenConns(4), nil)
		pool, err := app.DB.DB()
		require.NoError(t, err)
		require.Equal(t, 4, pool.Stats().MaxOpenConnections)

		var role Role
		require.NoError(t, app.First(&role).Error)
		require.Equal(t, "stale", role.Name)
		require.NoError(t, app.Model(&role).Update("name", "new").Error)
		require.NoError(t, app.Exec("UPDATE roles SET name = 'raw'").Error)
		require.Error(t, app.Transaction(func(tx *gorm.DB) error { return errors.Join(tx.Delete(&role).Error, errors.New("undo")) }))
		require.NoError(t, app.Clauses(dbresolver.Write).Transaction(func(tx *gorm.DB) error { return tx.Delete(&role).Error }))
		require.NoError(t, app.Transaction(func(tx *gorm.DB) error { return errors.Join(tx.Create(&Team{}).Error, tx.Create(&Team{}).Error) }))

		require.NoError(t, app.Trail.Flush(t.Context()))
		require.Equal(t, []string{
			"update Role 1 Name:fresh>new", "update Role 1 Name:new>raw", "delete Role 1", "create Team 1; create Team 2",
		}, app.Lines(t))
		require.False(t, replica.Migrator().HasTable("audit_outbox"))
	})
}

func TestEachSourceHasAnOutboxThatTheNextRunFinds(t *testing.T) {
	inEverySetting(t, func(t *testing.T, s *setting) {
		main, first, second, named := s.newDatabase(t, "main"), s.newDatabase(t, "first"), s.newDatabase(t, "second"), s.newDatabase(t, "named")
		store := capturetest.NewFlakyStore()
		start := func() *capturetest.App {
			both := dbresolver.Config{Sources: []gorm.Dialector{first.dialector(), second.dialector()}, Policy: dbresolver.StrictRoundRobinPolicy()}
			resolver := dbresolver.Register(both, &Role{}).Register(dbresolver.Config{Sources: []gorm.Dialector{named.dialector()}}, "named")
			return s.start(t, main, resolver.SetMaxOpenConns(1), &capturetest.Setup{Store: store})
		}
		app := start()
		store.Down.Store(true)
		for range 2 {
			require.NoError(t, app.Model(&Role{ID: 1}).Update("name", "x").Error)
		}
		require.NoError(t, app.Clauses(dbresolver.Use("named")).Model(&Role{ID: 1}).Update("name", "x").Error)
		require.NoError(t, app.Create(&Team{}).Error)
		require.ErrorIs(t, app.Trail.Close(t.Context()), capturetest.ErrDown)

		store.Down.Store(false)
		next := start()
		require.NoError(t, next.Trail.Flush(t.Context()))
		require.ElementsMatch(t, []string{
			"update Role 1 Name:first>x", "update Role 1 Name:second>x", "update Role 1 Name:named>x", "create Team 1",
		}, next.Lines(t))
	})
}

func TestATransactionMayBeTheFirstToUseASource(t *testing.T) {
	for _, s := range []*setting{{postgres: true}, {resolverFirst: true}} {
		main, other, unaudited := s.newDatabase(t, "main"), s.newDatabase(t, "other"), s.newDatabase(t, "")
		resolver := dbresolver.Register(dbresolver.Config{Sources: []gorm.Dialector{other.dialector()}}, "other").
			Register(dbresolver.Config{Sources: []gorm.Dialector{unaudited.dialector()}}, &Pet{})
		app := s.start(t, main, resolver, &capturetest.Setup{Plugin: gormplugin.Config{Except: []any{&Pet{}}}})
		for _, ending := range []error{errors.New("undo"), nil} {
			err := app.Clauses(dbresolver.Use("other"), dbresolver.Write).Transaction(func(tx *gorm.DB) error {
				require.NoError(t, tx.Model(&Role{ID: 1}).Update("name", "x").Error)
				return ending
			})
			require.Equal(t, ending, err)
		}
		require.NoError(t, app.Create(&Pet{}).Error)
		require.NoError(t, app.Trail.Flush(t.Context()))
		require.Equal(t, []string{"update Role 1 Name:other>x"}, app.Lines(t))
		require.Equal(t, !s.postgres, unaudited.Migrator().HasTable("audit_outbox"))
	}
}

func TestAnUnknownSQLiteSourceInsideATransactionIsRefusedClearly(t *testing.T) {
	s := &setting{}
	main, other := s.newDatabase(t, "main"), s.newDatabase(t, "other")
	app := s.start(t, main, dbresolver.Register(dbresolver.Config{Sources: []gorm.Dialector{other.dialector()}}), nil)
	create := func(tx *gorm.DB) error { return tx.Create(&Team{}).Error }
	require.ErrorContains(t, app.Clauses(dbresolver.Write).Transaction(create), "register dbresolver before the plugin")
	require.NoError(t, app.Trail.Flush(t.Context()))
	require.NoError(t, app.Clauses(dbresolver.Write).Transaction(create))
	require.Equal(t, []string{"create Team 1"}, app.Lines(t))
}
