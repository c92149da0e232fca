package capture_test

import (
	"flag"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"gorm.io/driver/mysql"
	"gorm.io/gorm/clause"

	"github.com/gormtrail/audit/internal/testing/capturetest"
	"github.com/gormtrail/audit/internal/testing/testenv"
)

var schemas = flag.Int("schemas", 4, "how many random schemas with foreign keys to try")

func TestCascadesOnMariaDB(t *testing.T) {
	t.Parallel()
	capturetest.RunCascades(t, mysqlTarget("", false))
}

// Without RETURNING, MariaDB takes the path that MySQL does.
func TestRandomCascadesAsOnMySQL(t *testing.T) {
	t.Parallel()
	testenv.Require(t, testenv.MySQLEnv)
	capturetest.RunRandomCascades(t, mysqlTarget("&interpolateParams=true", true), *schemas)
}

func BenchmarkMillionRowCascade(b *testing.B) {
	capturetest.MillionRowCascade(b, mysqlTarget("", false))
}

func TestOddCascadesOnMariaDB(t *testing.T) {
	t.Parallel()
	admin, drop := capturetest.NewApp(t, mysqlTarget("", false)(t)(), nil), capturetest.Remove
	database := admin.Migrator().CurrentDatabase()
	t.Run("a pool of one", func(t *testing.T) {
		admin.Prepare(t, capturetest.Family("barns", "cows", "ON DELETE CASCADE")...)
		pool, err := admin.DB.DB()
		require.NoError(t, err)
		pool.SetMaxOpenConns(1)
		defer pool.SetMaxOpenConns(0)
		admin.Expect(t, drop(admin.DB, "barns", "id = 1"), "delete barns 1; delete cows 1 < barns.parent")
	})
	t.Run("children of the same transaction", func(t *testing.T) {
		tx := admin.Begin()
		require.NoError(t, tx.Table("cows").Create(map[string]any{"id": 9, "parent": 2}).Error)
		require.NoError(t, tx.Table("cows").Where("id = 2").Update("parent", 3).Error)
		require.NoError(t, drop(tx, "barns", "id = 2").Error)
		admin.Expect(t, tx.Commit(), "create cows 9; delete barns 2; delete cows 9 < barns.parent; update cows 2 parent:2>3")
	})
	t.Run("a row that IGNORE spares", func(t *testing.T) {
		admin.Prepare(t, append(capturetest.Family("pots", "lids", "ON DELETE CASCADE"),
			"CREATE TABLE shelves (pot int, FOREIGN KEY (pot) REFERENCES pots (id))", "INSERT INTO shelves VALUES (1)")...)
		admin.Expect(t, drop(admin.Clauses(clause.Delete{Modifier: "IGNORE"}), "pots", "id < 3"), "delete lids 2 < pots.parent; delete pots 2")
	})
	t.Run("a child in another database", func(t *testing.T) {
		far := testenv.DatabaseName()
		admin.Prepare(t, "CREATE DATABASE "+far)
		defer admin.Prepare(t, "DROP DATABASE "+far)
		admin.Prepare(t, capturetest.Family(database+".docks", far+".boats", "ON DELETE CASCADE")...)
		admin.Expect(t, drop(admin.DB, "docks", "id = 1"), "delete "+far+".boats 1 < docks.parent; delete docks 1")
	})
	t.Run("a child that the user may not read", func(t *testing.T) {
		server, user := testenv.Require(t, testenv.MySQLEnv), testenv.DatabaseName()[:30]
		admin.Prepare(t, append(capturetest.Family("desks", "locks", "ON DELETE CASCADE"), "INSERT INTO desks (id) VALUES (4)", "INSERT INTO locks (id, parent) VALUES (4, 4)", "CREATE USER "+user)...)
		defer admin.Prepare(t, "DROP USER "+user)
		admin.Expect(t, drop(admin.DB, "desks", "id = 4"), "delete desks 4; delete locks 4 < desks.parent")
		require.NoError(t, admin.Trail.Close(t.Context()))
		for _, table := range []string{"desks", "audit_outbox", "audit_entities", "audit_catalog"} {
			admin.Prepare(t, "GRANT ALL ON "+table+" TO "+user)
		}
		app := capturetest.NewApp(t, mysql.Open(user+server[strings.LastIndex(server, "@"):]+database), nil)
		app.Expect(t, drop(app.DB, "desks", "id = 1"), "data.uncaptured_write DELETE locks", "delete desks 1") // which only the catalog tells of
		admin.Prepare(t, "GRANT INSERT ON locks TO "+user)
		app.Prepare(t, "ALTER TABLE desks COMMENT 'a'") // so that the keys are read again
		app.Expect(t, drop(app.DB, "desks", "id = 2"), "data.uncaptured_write DELETE locks", "delete desks 2")
		admin.Prepare(t, "REVOKE INSERT ON locks FROM "+user, "GRANT SELECT ON locks TO "+user)
		app.Prepare(t, "ALTER TABLE desks COMMENT 'b'")
		app.Expect(t, drop(app.DB, "desks", "id = 3"), "delete desks 3; delete locks 3 < desks.parent")
	})
}
