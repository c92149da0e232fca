package gormplugin_test

import (
	"context"
	"errors"
	"strconv"
	"strings"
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

type (
	Meter      = capturetest.Meter
	reconciled = gormplugin.ReconcileOptions
)

func reconcileOnAll(t *testing.T, test func(t *testing.T, target capturetest.Target)) {
	t.Run("SQLite", func(t *testing.T) { test(t, sqliteTarget) })
	t.Run("PostgreSQL", func(t *testing.T) { test(t, postgresTarget) })
	t.Run("MySQL", func(t *testing.T) {
		test(t, func(tb testing.TB) func() gorm.Dialector {
			dsn := testenv.MySQLDSN(tb)
			return func() gorm.Dialector { return mysql.Open(dsn) }
		})
	})
}

// finds requires a dry run and then a run to find the same, and the next run nothing.
func finds(t *testing.T, app *App, want string) {
	t.Helper()
	require.Equal(t, want, capturetest.Reconcile(t, t.Context(), app.DB, reconciled{DryRun: true}), "the dry run")
	require.Equal(t, want, capturetest.Reconcile(t, t.Context(), app.DB, reconciled{}))
	rows, _, _ := strings.Cut(want, ",")
	require.Equal(t, rows, capturetest.Reconcile(t, t.Context(), app.DB, reconciled{}), "the next run")
}

// byCatalog is the dry run of a program without the plugin.
func byCatalog(t *testing.T, d *capturetest.Deployment, config audit.Config) string {
	t.Helper()
	return capturetest.Reconcile(t, t.Context(), d.Plain, reconciled{DryRun: true, Trail: d.Reader(config)})
}

func withMeters(t *testing.T, target capturetest.Target, setup *Setup) (*capturetest.Deployment, *App) {
	d := capturetest.NewDeployment(t, target)
	app := d.Restart(setup)
	require.NoError(t, app.AutoMigrate(&Meter{}))
	return d, app
}

func meterAt(t *testing.T, app *App, id string, at time.Time) string {
	t.Helper()
	return capturetest.StateAt(t, app.Trail, "Meter", id, at)
}

func TestReconcileAfterRandomWritesFromOutside(t *testing.T) {
	reconcileOnAll(t, capturetest.RunOutsideWrites)
}

func TestReconcileBesideLiveWriters(t *testing.T) {
	t.Parallel()
	reconcileOnAll(t, func(t *testing.T, target capturetest.Target) {
		t.Parallel()
		capturetest.RunBesideWriters(t, target, gormplugin.Config{})
	})
	t.Run("AfterCommit", func(t *testing.T) {
		t.Parallel()
		capturetest.RunBesideWriters(t, postgresTarget, gormplugin.Config{AfterCommit: true})
	})
}

func TestReconcileSpellsValuesAsWritesDo(t *testing.T) {
	t.Parallel()
	reconcileOnAll(t, capturetest.RunSpellings)
}

func TestObservationsAreNobodysChangesAndCountFromThenOn(t *testing.T) {
	t.Parallel()
	d, app := withMeters(t, sqliteTarget, &Setup{Trail: audit.Config{Events: []audit.Event{{Key: "user.login"}}}})
	succeed(t, d.Plain.Create(&Meter{ID: 1, Place: "old"}), app.Create([]Meter{{ID: 2}, {ID: 3}, {ID: 4}}))
	succeed(t, d.Plain.Model(&Meter{ID: 2}).Update("reading", 9), d.Plain.Delete(&Meter{ID: 3}))
	app.Records(t)
	before := capturetest.Now()
	var findings []gormplugin.Finding
	found, err := gormplugin.Reconcile(as("alice"), app.DB, reconciled{Found: func(f gormplugin.Finding) { findings = append(findings, f) }})
	require.NoError(t, err)
	assert.Equal(t, "3 rows, 1 unknown, 1 changed, 1 gone", capturetest.Counts(found))
	meter := func(id string) audit.EntityRef { return audit.EntityRef{Name: "Meter", ID: id} }
	assert.Equal(t, []gormplugin.Finding{
		{Kind: "unknown", Entity: meter("1")}, {Kind: "changed", Entity: meter("2"), Fields: []string{"Reading"}}, {Kind: "gone", Entity: meter("3")},
	}, findings)

	records := app.Records(t)
	assert.Equal(t, []string{"data.observed; create Meter 1", "data.observed; update Meter 2 Reading:0>9", "data.observed; delete Meter 3"}, capturetest.Describe(records))
	for _, record := range records {
		assert.Equal(t, "system System found rows that the trail did not have as they are", record.UserID+string(record.ActorType)+" "+record.Summary)
	}
	for id, want := range map[string][2]string{
		"1": {"absent map[] unseen", "exists map[ID:1 Place:old Reading:0]"},
		"2": {"exists map[ID:2 Place: Reading:0] missed", "exists map[ID:2 Place: Reading:9]"},
		"3": {"exists map[ID:3 Place: Reading:0] missed", "absent map[]"},
		"4": {"exists map[ID:4 Place: Reading:0]", "exists map[ID:4 Place: Reading:0]"},
	} {
		assert.Equal(t, want, [2]string{meterAt(t, app, id, before), meterAt(t, app, id, capturetest.Now())}, id)
		doubts, err := app.Trail.Doubts(t.Context(), meter(id))
		require.NoError(t, err)
		assert.Equal(t, id != "4", len(doubts) == 1, id)
	}
	verified(t, app.Trail)

	for _, eventType := range []string{audit.EventObserved, audit.EventReconcile} {
		assert.ErrorIs(t, app.Trail.Push(t.Context(), audit.Transaction{EventType: eventType}), audit.ErrInvalid)
		assert.ErrorIs(t, gormplugin.Push(app.DB, audit.Transaction{EventType: eventType}), audit.ErrInvalid)
	}
}

func TestResultsAreKeptOutOfSight(t *testing.T) {
	t.Parallel()
	d, app := withMeters(t, sqliteTarget, nil)
	latest := func(ctx context.Context) []audit.Reconciliation {
		all, err := d.Reader(audit.Config{}).Reconciliations(ctx)
		require.NoError(t, err)
		return all
	}
	acme := audit.WithTenant(t.Context(), audit.Tenant{ID: "acme"})
	succeed(t, app.WithContext(acme).Create(&Meter{ID: 1}))
	capturetest.Reconcile(t, t.Context(), app.DB, reconciled{DryRun: true})
	assert.Empty(t, latest(t.Context()))
	first, err := gormplugin.Reconcile(t.Context(), app.DB)
	require.NoError(t, err)
	assert.Equal(t, first.Tables, latest(t.Context()))

	succeed(t, d.Plain.Create(&Meter{ID: 2}))
	second, err := gormplugin.Reconcile(t.Context(), app.DB)
	require.NoError(t, err)
	want := audit.Reconciliation{Entity: "Meter", Table: "meters", Address: "Meter@meters", At: second.Tables[0].At, Rows: 2, Unknown: 1, CompleteAt: first.Tables[0].At}
	assert.Equal(t, []audit.Reconciliation{want}, latest(t.Context()))
	want.Rows, want.Unknown = 0, 0
	assert.Equal(t, []audit.Reconciliation{want}, latest(acme))
	assert.Empty(t, latest(audit.WithTenant(t.Context(), audit.Tenant{ID: "globex"})))

	assert.Len(t, app.Records(t), 2)
	days, err := app.Trail.CountByDay(t.Context(), audit.Query{})
	require.NoError(t, err)
	assert.EqualValues(t, 2, days[0].Count)
	purged, err := app.Trail.PurgeBefore(t.Context(), capturetest.Now())
	require.NoError(t, err)
	assert.EqualValues(t, 2, purged.Records)
	page, err := app.Trail.Query(t.Context(), audit.Query{EventType: audit.EventReconcile})
	require.NoError(t, err)
	assert.Len(t, page.Transactions, 2)
}

func TestReconcileSettlesTheDoubtsOfRowsThatItFindsUnchanged(t *testing.T) {
	t.Parallel()
	d, app := withMeters(t, sqliteTarget, nil)
	const script = "UPDATE meters SET reading = 5 WHERE id = 1; SELECT 1"
	succeed(t, app.Create([]Meter{{ID: 1}, {ID: 2}}), app.Exec(script))
	doubted := capturetest.Now()
	finds(t, app, "2 rows, 1 changed")
	settled := capturetest.Now()
	assert.Equal(t, "exists map[ID:1 Place: Reading:5]", meterAt(t, app, "1", settled))
	assert.Equal(t, "exists map[ID:2 Place: Reading:0]", meterAt(t, app, "2", settled))
	assert.Equal(t, "exists map[ID:2 Place: Reading:0] uncaptured", meterAt(t, app, "2", doubted))

	// A difference casts doubt only on the time since the row was last found as the trail has it.
	finds(t, app, "2 rows")
	between := capturetest.Now()
	succeed(t, d.Plain.Model(&Meter{ID: 2}).Update("reading", 7))
	finds(t, app, "2 rows, 1 changed")
	assert.Equal(t, "exists map[ID:2 Place: Reading:0]", meterAt(t, app, "2", settled))
	assert.Equal(t, "exists map[ID:2 Place: Reading:0] missed", meterAt(t, app, "2", between))

	// A write that is not captured during a run may come after its rows were read.
	succeed(t, d.Plain.Create(&Meter{ID: 3}))
	once := true
	capturetest.Reconcile(t, t.Context(), app.DB, reconciled{Progress: func(gormplugin.ReconcileResult) {
		if once {
			once = false
			succeed(t, app.Exec("UPDATE meters SET place = 'x'; SELECT 1"))
		}
	}})
	for _, id := range []string{"2", "3"} {
		assert.Contains(t, meterAt(t, app, id, capturetest.Now()), "uncaptured")
	}
}

func TestAChangeBetweenTheReadAndTheObservationIsNotHidden(t *testing.T) {
	t.Parallel()
	var between func()
	stage := audit.StageFunc(func(_ context.Context, record *audit.Transaction) error {
		if run := between; record.EventType == audit.EventObserved && run != nil {
			between = nil
			run()
		}
		return nil
	})
	d, app := withMeters(t, sqliteTarget, &Setup{Trail: audit.Config{Stages: []audit.Stage{stage}}})
	succeed(t, d.Plain.Create([]Meter{{ID: 1, Place: "old"}, {ID: 2}}), app.Create([]Meter{{ID: 3}, {ID: 4}, {ID: 5}}))
	succeed(t, d.Plain.Model(&Meter{}).Where("id IN (3, 4)").Updates(Meter{Reading: 1, Place: "moved"}), d.Plain.Delete(&Meter{ID: 5}))
	between = func() {
		succeed(t, app.Model(&Meter{}).Where("id IN (1, 3)").Update("reading", 8), app.Delete(&Meter{}, "id IN (2, 4)"), app.Create(&Meter{ID: 5, Reading: 5}))
		require.NoError(t, app.Trail.Flush(t.Context()))
	}
	assert.Equal(t, "4 rows, 1 unknown, 1 changed", capturetest.Reconcile(t, t.Context(), app.DB, reconciled{}))
	for id, want := range map[string]string{
		"1": "exists map[ID:1 Place:old Reading:8]", "2": "absent map[]", "3": "exists map[ID:3 Place:moved Reading:8]", "4": "absent map[]", "5": "exists map[ID:5 Place: Reading:5]",
	} {
		assert.Equal(t, want, strings.TrimSuffix(meterAt(t, app, id, capturetest.Now()), " missed"))
	}
	finds(t, app, "3 rows")

	// Nor does an erasure in that time come undone.
	succeed(t, d.Plain.Model(&Meter{ID: 5}).Update("place", "her street"))
	between = func() { capturetest.Erase(t, app.Trail, "Meter", "5") }
	assert.Equal(t, "3 rows, 1 gaps", capturetest.Reconcile(t, t.Context(), app.DB, reconciled{}))
	finds(t, app, "3 rows")
	neverStored(t, d, "her street")
}

func TestReconcileCanBeStoppedAndRunAgain(t *testing.T) {
	t.Parallel()
	d, app := withMeters(t, sqliteTarget, nil)
	succeed(t, d.Plain.Exec("WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 1000) INSERT INTO meters SELECT i, i, '' FROM n"))
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	found, err := gormplugin.Reconcile(ctx, app.DB, reconciled{Progress: func(so gormplugin.ReconcileResult) {
		if so.Unknown > 0 {
			cancel()
		}
	}})
	require.ErrorIs(t, err, context.Canceled)
	require.True(t, !found.Complete && found.Unknown > 0 && found.Unknown < 1000, "%+v", found)
	finds(t, app, "1000 rows, "+strconv.FormatInt(1000-found.Unknown, 10)+" unknown")
}

func TestReconcileRestoresABaselineThatWasPurged(t *testing.T) {
	t.Parallel()
	d, app := withMeters(t, sqliteTarget, nil)
	succeed(t, app.Create([]Meter{{ID: 1, Place: "a"}, {ID: 2, Place: "b"}, {ID: 3, Place: "c"}}))
	cutoff := capturetest.Now()
	succeed(t, app.Model(&Meter{}).Where("id > 1").Update("reading", 1), d.Plain.Model(&Meter{ID: 3}).Update("reading", 2))
	_, err := app.Trail.PurgeBefore(t.Context(), cutoff)
	require.NoError(t, err)
	assert.Equal(t, "3 rows, 2 unknown, 1 changed", byCatalog(t, d, audit.Config{}))
	finds(t, app, "3 rows, 2 unknown, 1 changed")
	for id, want := range map[string]string{"1": "Place:a Reading:0]", "2": "Place:b Reading:1]", "3": "Place:c Reading:2]"} {
		assert.Equal(t, "exists map[ID:"+id+" "+want, meterAt(t, app, id, capturetest.Now()))
	}
}

func TestReconcileFollowsSoftDeletes(t *testing.T) {
	t.Parallel()
	type Note = capturetest.Note
	d := capturetest.NewDeployment(t, sqliteTarget)
	app := d.Restart(nil)
	require.NoError(t, app.AutoMigrate(&Note{}))
	succeed(t, d.Plain.Create(&Note{ID: 1}), app.Create([]Note{{ID: 2}, {ID: 3}, {ID: 4}, {ID: 5}, {ID: 6}}), app.Delete(&Note{}, "id IN (3, 4, 5)"))
	succeed(t, d.Plain.Delete(&Note{}, "id IN (1, 2)"), d.Plain.Unscoped().Model(&Note{ID: 3}).Update("deleted_at", nil), d.Plain.Unscoped().Delete(&Note{ID: 4}))
	succeed(t, d.Plain.Model(&Note{ID: 6}).Update("updated_at", time.Now().Add(time.Hour)))
	finds(t, app, "5 rows, 1 unknown, 2 changed, 1 gone")
	for id, exists := range map[string]bool{"1": false, "2": false, "3": true, "4": false, "5": false, "6": true} {
		state, err := app.Trail.StateAt(t.Context(), audit.EntityRef{Name: "Note", ID: id}, capturetest.Now())
		require.NoError(t, err)
		assert.Equal(t, [3]bool{exists, true, !exists && id != "4"}, [3]bool{state.Exists, state.Complete, state.Fields["DeletedAt"] != nil}, id)
	}
}

func TestReconcileFollowsChangesOfShape(t *testing.T) {
	t.Parallel()
	deployBoth(t, func(t *testing.T, d *capturetest.Deployment) {
		app := d.Restart(nil)
		require.NoError(t, app.AutoMigrate(&Meter{}))
		succeed(t, app.Create(&Meter{ID: 1, Place: "Leeds"}), app.Exec("ALTER TABLE meters RENAME COLUMN place TO city"))
		type Gauge struct {
			ID      uint
			Reading int
			City    string
		}
		app = d.Restart(nil)
		succeed(t, app.Exec("ALTER TABLE meters RENAME TO gauges"), app.Create(&Gauge{ID: 2}))
		finds(t, app, "2 rows")
		succeed(t, d.Plain.Exec("ALTER TABLE gauges ADD COLUMN unit varchar(5) DEFAULT 'kWh'"), d.Plain.Exec("ALTER TABLE gauges DROP COLUMN reading"))
		assert.Equal(t, "2 rows, 2 unknown", byCatalog(t, d, audit.Config{}))
		finds(t, app, "2 rows, 2 unknown")
		assert.Equal(t, "exists map[City:Leeds ID:1 unit:kWh]", meterAt(t, app, "1", capturetest.Now()))
	})
}

func TestReconcileKeepsToTenants(t *testing.T) {
	t.Parallel()
	d, app := withMeters(t, sqliteTarget, &Setup{Trail: audit.Config{RequireTenant: true}})
	all := audit.WithAllTenants(t.Context())
	in := func(id string) context.Context { return audit.WithTenant(t.Context(), audit.Tenant{ID: id}) }
	byPlace := reconciled{Tenant: func(_ string, fields map[string]*string) audit.Tenant { return audit.Tenant{ID: *fields["Place"]} }}
	seenBy := func(tenant string) (ids []string) {
		for record, err := range app.Trail.All(in(tenant), audit.Query{EventType: audit.EventObserved, OldestFirst: true}) {
			require.NoError(t, err)
			for _, entry := range record.Entries {
				ids = append(ids, entry.EntityID)
			}
		}
		return ids
	}
	succeed(t, app.WithContext(in("a")).Create([]Meter{{ID: 1, Place: "a"}, {ID: 2, Place: "a"}}), app.WithContext(in("b")).Create(&Meter{ID: 3, Place: "b"}))
	succeed(t, d.Plain.Create([]Meter{{ID: 4, Place: "a"}, {ID: 5, Place: "b"}}), d.Plain.Exec("UPDATE meters SET reading = 1"), d.Plain.Delete(&Meter{ID: 2}))

	_, err := gormplugin.Reconcile(t.Context(), app.DB)
	assert.ErrorIs(t, err, audit.ErrNoTenant)
	assert.Equal(t, "1 rows, 1 changed, 1 gaps", capturetest.Reconcile(t, in("a"), app.DB, reconciled{}))
	assert.Equal(t, "2 rows, 1 unknown, 1 gaps", capturetest.Reconcile(t, in("a"), app.DB, byPlace))
	assert.Equal(t, [][]string{{"1", "4"}, nil}, [][]string{seenBy("a"), seenBy("b")})

	assert.Equal(t, "4 rows, 1 unknown, 1 changed, 1 gone", capturetest.Reconcile(t, all, app.DB, reconciled{}))
	assert.Equal(t, [][]string{{"1", "4", "2"}, {"3"}}, [][]string{seenBy("a"), seenBy("b")})
	assert.Equal(t, "4 rows, 1 unknown", capturetest.Reconcile(t, all, app.DB, byPlace), "a baseline that had no tenant gets one")
	assert.Equal(t, "4 rows", capturetest.Reconcile(t, all, app.DB, byPlace))
	state, err := app.Trail.StateAt(in("b"), audit.EntityRef{Name: "Meter", ID: "5"}, capturetest.Now())
	require.NoError(t, err)
	assert.True(t, state.Exists && state.Complete, "%+v", state)
}

func TestReconcileCountsWhatIsStillInTheOutbox(t *testing.T) {
	t.Parallel()
	deployBoth(t, func(t *testing.T, d *capturetest.Deployment) {
		app := d.Restart(nil)
		require.NoError(t, app.AutoMigrate(&Meter{}, &capturetest.Tally{}))
		succeed(t, app.Create([]Meter{{ID: 1}, {ID: 2}}), app.Create(&capturetest.Tally{Name: "a"}))
		d.Stop()
		store := &refusingAppends{Store: d.Store}
		app = capturetest.NewApp(t, d.Open(), &Setup{Store: store})
		store.down.Store(true)
		succeed(t, app.Model(&Meter{ID: 1}).Update("reading", 1), app.Delete(&Meter{ID: 2}), app.Create([]Meter{{ID: 3}, {ID: 4}}), app.Create(&capturetest.Tally{Name: "a"}))
		crash(t, app)
		require.EqualValues(t, 4, count(t, d.Plain, "audit_outbox"))

		assert.Equal(t, "5 rows", byCatalog(t, d, audit.Config{}))
		succeed(t, d.Plain.Model(&Meter{ID: 1}).Update("reading", 2), d.Plain.Delete(&Meter{ID: 4}))
		assert.Equal(t, "4 rows, 1 changed, 1 gone", byCatalog(t, d, audit.Config{}))
		require.EqualValues(t, 4, count(t, d.Plain, "audit_outbox"))
		finds(t, d.Restart(nil), "4 rows, 1 changed, 1 gone")
	})
}

func TestReconcileComparesWhatIsAuditedOrNamed(t *testing.T) {
	t.Parallel()
	type Total struct{ Sum int }
	d := capturetest.NewDeployment(t, sqliteTarget)
	app := d.Restart(&Setup{Plugin: gormplugin.Config{Except: []any{&Team{}}}})
	require.NoError(t, app.AutoMigrate(&Meter{}, &Team{}, &Role{}))
	succeed(t, d.Plain.Create(&Meter{ID: 1}), d.Plain.Create(&Team{}), d.Plain.Create([]Role{{}, {}}),
		d.Plain.Exec("CREATE TABLE loose (n int)"), d.Plain.Exec("INSERT INTO loose VALUES (1), (1), (2)"), app.Raw("SELECT 1 AS sum").Scan(&Total{}))
	require.NoError(t, app.Trail.Flush(t.Context()))
	assert.Equal(t, "3 rows, 3 unknown", byCatalog(t, d, audit.Config{}))
	only := func(tables ...any) string {
		return capturetest.Reconcile(t, t.Context(), app.DB, reconciled{Tables: tables})
	}
	assert.Equal(t, "1 rows, 1 unknown", only(&Meter{}, "meters", "Meter"))
	assert.Equal(t, "3 rows, 3 unknown", only("loose"))
	finds(t, app, "6 rows, 2 unknown")

	attempt := func(db *gorm.DB, options ...reconciled) error {
		_, err := gormplugin.Reconcile(t.Context(), db, options...)
		return err
	}
	for want, err := range map[string]error{
		"no such table":         attempt(app.DB, reconciled{Tables: []any{"absent"}}),
		"not audited":           attempt(app.DB, reconciled{Tables: []any{&Team{}}}),
		"neither a model":       attempt(app.DB, reconciled{Tables: []any{7}}),
		"nil":                   attempt(nil),
		"without the plugin":    attempt(d.Plain),
		"is for a dry run":      attempt(d.Plain, reconciled{Trail: app.Trail}),
		"no table of this data": attempt(testenv.SQLite(t), reconciled{Trail: app.Trail, DryRun: true}),
		"at most one":           attempt(app.DB, reconciled{}, reconciled{}),
		"inside a transaction":  app.Transaction(func(tx *gorm.DB) error { return attempt(tx) }),
	} {
		assert.True(t, errors.Is(err, audit.ErrInvalid) && strings.Contains(err.Error(), want), "%s: %v", want, err)
	}

	// What the Config leaves out is no difference, and the result does not call the table complete.
	app = d.Restart(&Setup{Plugin: gormplugin.Config{Actions: []audit.Action{audit.ActionCreate, audit.ActionDelete}}})
	succeed(t, app.Model(&Meter{ID: 1}).Update("reading", 1))
	assert.Equal(t, "1 rows, 1 gaps", only(&Meter{}))
}
