package gormplugin_test

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"gorm.io/gorm"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/internal/testing/capturetest"
	"github.com/gormtrail/audit/internal/testing/testenv"
)

func TestReconcileTakesPartitionsForTheirParent(t *testing.T) {
	t.Parallel()
	d := capturetest.NewDeployment(t, postgresTarget)
	succeed(t, d.Plain.Exec(`CREATE TABLE meters (id bigint PRIMARY KEY, reading bigint, place text) PARTITION BY RANGE (id);
		CREATE TABLE meters_low PARTITION OF meters FOR VALUES FROM (0) TO (10); CREATE TABLE meters_high PARTITION OF meters DEFAULT;
		CREATE TABLE roles (id bigint PRIMARY KEY, name text); CREATE TABLE old_roles () INHERITS (roles)`))
	app := d.Restart(nil)
	succeed(t, app.Create(&Meter{ID: 1}), app.Table("meters_high").Create(&Meter{ID: 11}), d.Plain.Create(&Meter{ID: 12}), d.Plain.Exec("UPDATE meters_low SET reading = 1"))
	assert.Equal(t, "3 rows, 1 unknown, 1 changed", capturetest.Reconcile(t, t.Context(), app.DB, reconciled{Tables: []any{"meters_low", "meters_high"}, DryRun: true}))
	assert.Equal(t, "3 rows, 1 unknown, 1 changed", byCatalog(t, d, audit.Config{}))
	finds(t, app, "3 rows, 1 unknown, 1 changed")
	assert.Equal(t, "exists map[ID:12 Place: Reading:0]", meterAt(t, app, "12", capturetest.Now()))

	succeed(t, app.Table("old_roles").Create(&Role{ID: 1}), app.Model(&Role{ID: 1}).Update("name", "x"))
	assert.Equal(t, "3 rows, 2 gaps", capturetest.Reconcile(t, t.Context(), app.DB, reconciled{}), "tables that inherit are not guessed at")
}

func TestReconcileKeepsTenantsSchemasApart(t *testing.T) {
	t.Parallel()
	d, app := withMeters(t, postgresTarget, nil)
	for _, schema := range []string{"a", "b", "c"} {
		succeed(t, d.Plain.Exec("CREATE SCHEMA "+schema+"; CREATE TABLE "+schema+".meters (LIKE meters INCLUDING ALL)"))
	}
	succeed(t, app.Create(&Meter{ID: 1, Place: "home"}), app.Table("c.meters").Create(&Meter{ID: 1, Place: "c"}))
	for _, schema := range []string{"a", "b"} {
		inSchema(t, app, schema, func(tx *gorm.DB) *gorm.DB { return tx.Create([]Meter{{ID: 1, Place: schema}, {ID: 2}}) })
	}
	finds(t, app, "6 rows")
	succeed(t, d.Plain.Exec("UPDATE a.meters SET reading = 1 WHERE id = 1; DELETE FROM b.meters WHERE id = 2; INSERT INTO c.meters VALUES (2, 0, 'c')"))
	assert.Equal(t, "6 rows, 1 unknown, 1 changed, 1 gone", byCatalog(t, d, audit.Config{}))
	assert.Equal(t, "4 rows, 1 changed, 1 gone", capturetest.Reconcile(t, t.Context(), app.DB, reconciled{Tables: []any{&Meter{}}, DryRun: true}))
	app = d.Restart(nil)
	finds(t, app, "6 rows, 1 unknown, 1 changed, 1 gone")
	for ref, want := range map[string]string{
		"a.meters 1": "exists map[ID:1 Place:a Reading:1]", "b.meters 1": "exists map[ID:1 Place:b Reading:0]", "meters 1": "exists map[ID:1 Place:home Reading:0]",
		"a.meters 2": "exists map[ID:2 Place: Reading:0]", "b.meters 2": "absent map[]", "c.meters 2": "exists map[ID:2 Place:c Reading:0]",
	} {
		table, id, _ := strings.Cut(ref, " ")
		assert.Equal(t, want, capturetest.StateAt(t, app.Trail, "Meter@"+table, id, capturetest.Now()), ref)
	}
	var rows []string
	for _, row := range tableAt(t, t.Context(), app.Trail, "Meter", capturetest.Now()) {
		rows = append(rows, row.Entity.Name+" "+row.Entity.ID)
	}
	assert.Equal(t, []string{"Meter@a.meters 1", "Meter@b.meters 1", "Meter@meters 1", "Meter@a.meters 2"}, rows)
}

func TestReconcileCallsNoRowGoneThatARoleCannotSee(t *testing.T) {
	t.Parallel()
	role, admin := testenv.DatabaseName(), testenv.Postgres(t)
	succeed(t, admin.Exec("CREATE ROLE "+role))
	t.Cleanup(func() { succeed(t, admin.Exec("DROP ROLE "+role)) })
	d, app := withMeters(t, postgresTarget, nil)
	require.NoError(t, app.AutoMigrate(&Role{}))
	succeed(t, app.Create([]Meter{{ID: 1, Place: "a"}, {ID: 2, Place: "b"}}), app.Create(&Role{}), d.Plain.Exec(`UPDATE meters SET reading = 1;
		ALTER TABLE meters ENABLE ROW LEVEL SECURITY; CREATE POLICY own ON meters USING (place = 'a'); GRANT SELECT ON meters TO `+role))
	require.NoError(t, app.Connection(func(conn *gorm.DB) error {
		succeed(t, conn.Exec("SET ROLE "+role))
		assert.Equal(t, "1 rows, 1 changed, 2 gaps", capturetest.Reconcile(t, t.Context(), conn, reconciled{}))
		return conn.Exec("RESET ROLE").Error
	}))
	results, err := app.Trail.Reconciliations(t.Context())
	require.NoError(t, err)
	require.Len(t, results, 1)
	assert.EqualValues(t, 1, results[0].Unchecked)
	assert.Contains(t, results[0].Gaps[0], "row-level security")
	finds(t, app, "3 rows, 1 changed")
}
