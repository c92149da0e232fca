package gormplugin_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"gorm.io/driver/mysql"
	"gorm.io/gorm"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/gormplugin"
	"github.com/gormtrail/audit/internal/testing/capturetest"
	"github.com/gormtrail/audit/internal/testing/testenv"
)

func TestReconcileStoresNothingOfAnOlderTableWhoseTagsItHasNotSeen(t *testing.T) {
	t.Parallel()
	type Member struct {
		ID    uint
		Name  string
		Notes string `audit:"-"`
	}
	d := capturetest.NewDeployment(t, sqliteTarget)
	ddl, err := gormplugin.DDL("sqlite")
	require.NoError(t, err)
	require.NoError(t, d.Plain.AutoMigrate(&Member{}))
	succeed(t, d.Plain.Exec(ddl), d.Plain.Exec("INSERT INTO audit_entities VALUES ('Member', 'members')"),
		d.Plain.Create([]Member{{Name: "a", Notes: "clear-1"}, {Name: "b", Notes: "clear-2"}}))
	require.NoError(t, d.Reader(audit.Config{}).Push(t.Context(), audit.Transaction{Entries: []audit.Entry{{
		Action: audit.ActionCreate, EntityName: "Member", EntityID: "1", EntityTypeName: "shop.Member",
		Properties: []audit.Property{{Name: "ID", New: new("1")}, {Name: "Name", New: new("a")}},
	}}}))
	assert.Equal(t, "2 rows, 1 unknown, 1 gaps", capturetest.Reconcile(t, t.Context(), d.Restart(nil).DB, reconciled{}))
	finds(t, d.Restart(&Setup{Plugin: gormplugin.Config{Models: []any{&Member{}}}}), "2 rows")
	neverStored(t, d, "clear-")
}

func TestReconcileFindsARowWhoseKeyHasTheFormOfASecret(t *testing.T) {
	t.Parallel()
	type Link struct{ ID string }
	d := capturetest.NewDeployment(t, sqliteTarget)
	app := d.Restart(nil)
	require.NoError(t, app.AutoMigrate(&Link{}))
	succeed(t, d.Plain.Create([]Link{{"postgres://app:clear-password@db/shop"}, {"plain"}}))
	finds(t, app, "2 rows, 2 unknown")
	neverStored(t, d, "clear-")
}

func TestReconcilePagesPastNullsInAKeyAndTellsOfRowsWithOneID(t *testing.T) {
	t.Parallel()
	d := capturetest.NewDeployment(t, sqliteTarget)
	succeed(t, d.Plain.Exec(`CREATE TABLE slots (shelf text, slot int, PRIMARY KEY (shelf, slot));
		WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 2100) INSERT INTO slots SELECT CASE WHEN i > 2050 THEN 'a' END, i FROM n;
		INSERT INTO slots VALUES ('', 1)`))
	found, err := gormplugin.Reconcile(t.Context(), d.Restart(nil).DB, reconciled{Tables: []any{"slots"}, DryRun: true})
	require.NoError(t, err)
	assert.Equal(t, "2101 rows, 2099 unknown, 1 gaps", capturetest.Counts(found))
	assert.EqualValues(t, 2, found.Tables[0].Unchecked)
}

func TestAnotherTimeZoneIsNoDifferenceToAProgramWithoutThePlugin(t *testing.T) {
	t.Parallel()
	type Booking struct {
		ID   uint
		From time.Time
	}
	dsn := testenv.MySQLDSN(t)
	d := capturetest.NewDeployment(t, func(testing.TB) func() gorm.Dialector {
		return func() gorm.Dialector { return mysql.Open(dsn) }
	})
	app := capturetest.NewApp(t, mysql.Open(dsn+"&loc=Asia%2FKolkata"), &Setup{Store: d.Store}, &Booking{})
	succeed(t, app.Create(&Booking{From: time.Now()}))
	finds(t, app, "1 rows")
	assert.Equal(t, "1 rows", byCatalog(t, d, audit.Config{}))
	succeed(t, d.Plain.Exec("UPDATE bookings SET `from` = `from` + INTERVAL 2 DAY"))
	assert.Equal(t, "1 rows, 1 changed", byCatalog(t, d, audit.Config{}))
}
