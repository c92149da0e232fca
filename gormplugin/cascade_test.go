package gormplugin_test

import (
	"context"
	"database/sql"
	"errors"
	"flag"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/stdlib"
	"github.com/libtnb/sqlite"
	"github.com/stretchr/testify/require"
	"gorm.io/driver/postgres"
	"gorm.io/gorm"
	"gorm.io/gorm/clause"

	"github.com/gormtrail/audit/gormplugin"
	"github.com/gormtrail/audit/internal/testing/capturetest"
	"github.com/gormtrail/audit/internal/testing/testenv"
)

var (
	cascadeSchemas = flag.Int("schemas", 4, "how many random schemas with foreign keys to try")
	family, drop   = capturetest.Family, capturetest.Remove
)

func sqliteKeysTarget(tb testing.TB) func() gorm.Dialector {
	path := filepath.Join(tb.TempDir(), "app.db")
	return func() gorm.Dialector { return sqlite.Open(path + "?_pragma=synchronous(off)&_pragma=foreign_keys(1)") }
}

func TestCascadesOnSQLite(t *testing.T) {
	t.Parallel()
	capturetest.RunCascades(t, sqliteKeysTarget)
}

func TestCascadesOnPostgres(t *testing.T) {
	t.Parallel()
	capturetest.RunCascades(t, func(tb testing.TB) func() gorm.Dialector {
		dsn := testenv.PostgresDSN(tb)
		return func() gorm.Dialector { return testenv.PostgresDialector(dsn) }
	})
}

func TestRandomCascadesOnSQLite(t *testing.T) {
	t.Parallel()
	capturetest.RunRandomCascades(t, sqliteKeysTarget, 2**cascadeSchemas)
}

func TestRandomCascadesOnPostgres(t *testing.T) {
	t.Parallel()
	testenv.Require(t, testenv.PostgresEnv)
	capturetest.RunRandomCascades(t, postgresTarget, *cascadeSchemas)
}

func BenchmarkMillionRowCascadeOnSQLite(b *testing.B) {
	capturetest.MillionRowCascade(b, sqliteKeysTarget)
}

func BenchmarkMillionRowCascadeOnPostgres(b *testing.B) {
	capturetest.MillionRowCascade(b, postgresTarget)
}

func TestOddCascadesOnSQLite(t *testing.T) {
	t.Parallel()
	app := capturetest.NewApp(t, sqliteKeysTarget(t)(), &Setup{Plugin: gormplugin.Config{Except: []any{"bins"}}})
	app.Prepare(t, "CREATE TABLE tags (id integer PRIMARY KEY ON CONFLICT REPLACE)", "INSERT INTO tags VALUES (1)",
		"CREATE TABLE uses (tag int REFERENCES TAGS ON DELETE CASCADE, id int, PRIMARY KEY (tag, id)) WITHOUT ROWID", "INSERT INTO uses VALUES (1, 1)")
	app.Expect(t, app.Table("tags").Create(map[string]any{"id": 1}), "create tags 1; delete tags 1; delete uses 1_1 < tags.tag")

	app.Prepare(t, family("bins", "bags", "ON UPDATE CASCADE")...)
	tx := app.Begin()
	require.ErrorContains(t, tx.Table("bins").Clauses(clause.Update{Modifier: "OR FAIL"}).Where("id < 3").Update("id", 7).Error, "UNIQUE")
	app.Expect(t, tx.Commit(), "update bags 1 parent:1>7 < bins.parent") // what the failed statement has kept

	app.Prepare(t, append(family("pots", "lids", "ON DELETE CASCADE"), "CREATE TRIGGER spare BEFORE DELETE ON pots WHEN OLD.id = 1 BEGIN SELECT RAISE(IGNORE); END")...)
	app.Expect(t, drop(app.DB, "pots", "id < 3"), "delete lids 2 < pots.parent; delete pots 2")

	app.Prepare(t, "CREATE TABLE loops (id int PRIMARY KEY, next int REFERENCES loops ON UPDATE CASCADE)", "INSERT INTO loops VALUES (1, 1)")
	succeed(t, app.Table("loops").Where("id = 1").Update("id", 2))
	expect(t, app, "delete loops 1; create loops 2; update loops 2 next:1>2")

	app.Expect(t, app.Exec("DROP TABLE pots"), "data.uncaptured_write DELETE lids")
}

func TestOddCascadesOnPostgres(t *testing.T) {
	t.Parallel()
	dsn := testenv.PostgresDSN(t)
	app, role := capturetest.NewApp(t, postgres.Open(dsn), nil), testenv.DatabaseName()
	app.Prepare(t, "CREATE ROLE "+role, "GRANT ALL ON audit_outbox TO "+role)
	t.Cleanup(func() { app.Prepare(t, "DROP OWNED BY "+role, "DROP ROLE "+role) })
	under := func(db *gorm.DB, setting, table, where string) *gorm.DB {
		return &gorm.DB{Error: db.Transaction(func(tx *gorm.DB) error {
			return errors.Join(tx.Exec("SET LOCAL "+setting).Error, drop(tx, table, where).Error)
		})}
	}
	t.Run("a child that the role may not read", func(t *testing.T) {
		app.Prepare(t, append(family("desks", "locks", "ON DELETE CASCADE"), "GRANT ALL ON desks TO "+role, "INSERT INTO desks VALUES (4)",
			"CREATE SCHEMA closed", "CREATE TABLE closed.notes (desk int REFERENCES desks ON DELETE SET NULL)", "INSERT INTO closed.notes VALUES (2)")...)
		app.Expect(t, under(app.DB, "ROLE "+role, "desks", "id = 1"), "data.uncaptured_write DELETE locks", "delete desks 1")
		app.Expect(t, under(app.DB, "ROLE "+role, "desks", "id = 4"), "delete desks 4")
		app.Prepare(t, "GRANT SELECT, UPDATE ON locks TO "+role)
		app.Expect(t, under(app.DB, "ROLE "+role, "desks", "id = 2"), "data.uncaptured_write UPDATE closed.notes", "delete desks 2; delete locks 2 < desks.parent")

		strict := capturetest.NewApp(t, postgres.Open(dsn), &Setup{Plugin: gormplugin.Config{Strict: true, AfterCommit: true}})
		app.Prepare(t, "REVOKE ALL ON locks FROM "+role)
		require.ErrorIs(t, under(strict.DB, "ROLE "+role, "desks", "id = 3").Error, gormplugin.ErrUncaptured)
		require.EqualValues(t, 1, count(t, app.DB, "locks"))
	})
	t.Run("row-level security", func(t *testing.T) {
		app.Prepare(t, append(family("wards", "beds", "ON DELETE CASCADE"), "GRANT ALL ON wards, beds TO "+role, "INSERT INTO beds VALUES (12, 2)",
			"ALTER TABLE beds ENABLE ROW LEVEL SECURITY", "CREATE POLICY low ON beds USING (id < 10)")...)
		app.Expect(t, under(app.DB, "ROLE "+role, "wards", "id = 1"), "delete beds 1 < wards.parent; delete wards 1")
		app.Expect(t, under(app.DB, "ROLE "+role, "wards", "id = 2"), "data.uncaptured_write DELETE beds", "delete beds 2 < wards.parent; delete wards 2")
		app.Prepare(t, "ALTER POLICY low ON beds USING (id = current_setting('never.set')::int)")
		app.Expect(t, under(app.DB, "ROLE "+role, "wards", "id = 3"), "data.uncaptured_write DELETE beds", "delete wards 3")
	})
	t.Run("triggers", func(t *testing.T) {
		app.Prepare(t, append(family("pots", "lids", "ON DELETE CASCADE ON UPDATE CASCADE"),
			"CREATE FUNCTION spare() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NULL; END'",
			"CREATE TRIGGER spare BEFORE DELETE ON pots FOR EACH ROW WHEN (OLD.id = 1) EXECUTE FUNCTION spare()",
			"CREATE FUNCTION renumber() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN NEW.id = NEW.note; RETURN NEW; END'",
			"CREATE TRIGGER renumber BEFORE UPDATE ON pots FOR EACH ROW EXECUTE FUNCTION renumber()")...)
		app.Expect(t, drop(app.DB, "pots", "id < 3"), "delete lids 2 < pots.parent; delete pots 2")
		app.Expect(t, app.Table("pots").Where("id = 3").Update("note", 8), "data.uncaptured_write UPDATE lids", "create pots 8; delete pots 3")
	})
	t.Run("partitions", func(t *testing.T) {
		app.Prepare(t, "CREATE TABLE zones (id int PRIMARY KEY) PARTITION BY RANGE (id)",
			"CREATE TABLE trips (id int, zone int REFERENCES zones ON DELETE CASCADE ON UPDATE CASCADE, PRIMARY KEY (id, zone)) PARTITION BY RANGE (zone)",
			"CREATE TABLE zones_a PARTITION OF zones FOR VALUES FROM (0) TO (10)", "CREATE TABLE zones_b PARTITION OF zones DEFAULT",
			"CREATE TABLE trips_a PARTITION OF trips FOR VALUES FROM (0) TO (5)", "CREATE TABLE trips_b PARTITION OF trips DEFAULT",
			"INSERT INTO zones VALUES (1), (2), (3), (11), (12)", "INSERT INTO trips SELECT 1, id FROM zones")
		app.Expect(t, drop(app.DB, "zones", "id = 1"), "delete trips 1_1 < zones.zone; delete zones 1")
		app.Expect(t, drop(app.DB, "zones_b", "id = 12"), "delete trips 1_12 < zones.zone; delete zones 12")
		app.Expect(t, app.Table("zones").Where("id = 2").Update("id", 4), "create trips 1_4 < zones.zone; create zones 4; delete trips 1_2 < zones.zone; delete zones 2")
		app.Expect(t, app.Table("zones").Where("id = 3").Update("id", 7), "data.uncaptured_write UPDATE trips", "create zones 7; delete zones 3")
	})
	t.Run("a family that comes while the delete waits", func(t *testing.T) {
		app.Prepare(t, family("nests", "eggs", "ON DELETE CASCADE")...)
		holder, result := app.Begin(), make(chan *gorm.DB, 1)
		defer holder.Rollback()
		succeed(t, holder.Table("eggs").Where("id = 3").Update("note", 1))
		go func() { result <- drop(app.DB, "nests", "id >= 3") }()
		soon(t, "the delete waits", func() bool {
			return count(t, app.Where("datname = current_database() AND wait_event = 'transactionid'"), "pg_stat_activity") > 0
		})
		app.Prepare(t, "INSERT INTO nests VALUES (4)", "INSERT INTO eggs VALUES (4, 4)")
		succeed(t, holder.Commit(), <-result)
		records := app.Records(t)
		require.Equal(t, []string{"update eggs 3 note:nil>1", "delete nests 3; delete eggs 3"}, capturetest.Describe(records))
		require.Equal(t, "1", capturetest.Values(records[1].Entries[1])["note"])
		require.EqualValues(t, 3, count(t, app.DB, "eggs"))
	})
	t.Run("keys of several columns and odd names", func(t *testing.T) {
		app.Prepare(t, `CREATE TABLE "Odd ""one" (org int, "my id" text COLLATE "C", PRIMARY KEY (org, "my id"))`, `INSERT INTO "Odd ""one" VALUES (1, 'a')`,
			`CREATE TABLE "c" (id int PRIMARY KEY, org bigint, "p" varchar(5) COLLATE "POSIX", FOREIGN KEY (org, p) REFERENCES "Odd ""one" ON DELETE SET NULL (p))`,
			"INSERT INTO c VALUES (1, 1, 'a')")
		app.Expect(t, app.Exec(`DELETE FROM "Odd ""one" WHERE org = $1 AND $1 > 0`, 1), `delete Odd "one 1_a; update c 1 p:a>nil < Odd "one.org,p`)
	})
	t.Run("a tenant's schema", func(t *testing.T) {
		app.Prepare(t, "CREATE SCHEMA acme")
		app.Prepare(t, family("acme.crews", "acme.hands", "ON DELETE CASCADE")...)
		app.Prepare(t, family("crews", "hands", "ON DELETE SET NULL")...)
		app.Expect(t, under(app.DB, "search_path = acme", "crews", "id = 1"), "delete crews 1; delete hands 1 < crews.parent")
		app.Expect(t, drop(app.DB, "crews", "id = 1"), "delete crews 1; update hands 1 parent:1>nil < crews.parent")
	})
	t.Run("statements that cannot be followed", func(t *testing.T) {
		app.Prepare(t, family("sheds", "tools", "")...)
		app.Expect(t, app.Exec("TRUNCATE sheds CASCADE"), "data.uncaptured_write TRUNCATE sheds", "data.uncaptured_write DELETE tools")
		app.Prepare(t, family("barns", "cows", "ON DELETE CASCADE ON UPDATE CASCADE")...)
		app.Expect(t, app.Exec("INSERT INTO barns SELECT 3 ON CONFLICT (id) DO UPDATE SET id = 4"), "data.uncaptured_write UPDATE cows", "create barns 4; delete barns 3")
		require.NoError(t, app.Exec("WITH gone AS (DELETE FROM barns WHERE id = 1 RETURNING id) SELECT * FROM gone").Error)
		require.Contains(t, app.Caused(t), "data.uncaptured_write DELETE cows")
		err := app.Transaction(func(tx *gorm.DB) error { return drop(tx, "barns", "id = 2").Error }, &sql.TxOptions{ReadOnly: true})
		require.ErrorContains(t, err, "cannot execute DELETE in a read-only transaction")
	})
}

// A spy notes what is sent to PostgreSQL under a context that has it.
type spy struct {
	mu   sync.Mutex
	sent []string
}

func (s *spy) TraceQueryStart(ctx context.Context, _ *pgx.Conn, data pgx.TraceQueryStartData) context.Context {
	if ctx.Value(s) != nil && !strings.Contains(data.SQL, "audit_") {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.sent = append(s.sent, strings.Fields(data.SQL)[0])
	}
	return ctx
}

func (*spy) TraceQueryEnd(context.Context, *pgx.Conn, pgx.TraceQueryEndData) {}

func TestATableThatNoCascadeLeavesPaysNothing(t *testing.T) {
	t.Parallel()
	config, err := pgx.ParseConfig(testenv.PostgresDSN(t))
	require.NoError(t, err)
	s := &spy{}
	config.Tracer = s
	app := capturetest.NewApp(t, postgres.New(postgres.Config{Conn: stdlib.OpenDB(*config)}), &Setup{Plugin: gormplugin.Config{Except: []any{"jobs", "steps"}}})
	app.Prepare(t, family("sheds", "tools", "")...)
	app.Prepare(t, family("barns", "cows", "ON DELETE CASCADE ON UPDATE CASCADE")...)
	app.Prepare(t, family("jobs", "steps", "ON DELETE CASCADE")...)
	db := app.WithContext(context.WithValue(t.Context(), s, true))
	// Now and then a definition is read again, so the least of several tries counts.
	soon(t, "only the statements are sent", func() bool {
		tx := db.Begin()
		defer tx.Rollback()
		s.sent = nil
		succeed(t, drop(tx, "tools", "id = 1"), drop(tx, "sheds", "id = 1"), drop(tx, "cows", "id = 1"), drop(tx, "jobs", "id = 1"),
			tx.Table("barns").Where("id = 1").Update("note", 1), tx.Table("barns").Create(map[string]any{"id": 4}))
		return strings.Join(s.sent, " ") == "DELETE DELETE DELETE DELETE UPDATE INSERT"
	})
}
