package capturetest

import (
	"context"
	"fmt"
	"maps"
	"math/rand/v2"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"gorm.io/gorm"
	"pgregory.net/rapid"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/gormplugin"
	"github.com/gormtrail/audit/internal/testing/testenv"
)

// Counts returns a result as text, such as "5 rows, 1 unknown, 2 gone", followed by the number of gaps.
func Counts(found gormplugin.ReconcileResult) string {
	text, gaps := fmt.Sprint(found.Rows, " rows"), 0
	for _, table := range found.Tables {
		gaps += len(table.Gaps)
	}
	for i, count := range []int64{found.Unknown, found.Changed, found.Gone, int64(gaps)} {
		if count > 0 {
			text += fmt.Sprint(", ", count, " ", []string{"unknown", "changed", "gone", "gaps"}[i])
		}
	}
	return text
}

// Reconcile returns the Counts of one run.
func Reconcile(t require.TestingT, ctx context.Context, db *gorm.DB, options gormplugin.ReconcileOptions) string { //nolint:revive // a test's t comes first
	found, err := gormplugin.Reconcile(ctx, db, options)
	require.NoError(t, err)
	require.Equal(t, !strings.Contains(Counts(found), ","), found.Complete)
	return Counts(found)
}

// RunOutsideWrites mixes audited writes with another program's. Reconcile must count exactly the
// rows that differ, with and without the plugin, and leave a trail that rebuilds the tables.
func RunOutsideWrites(t *testing.T, target Target) {
	seedRapid(t)
	var open func() gorm.Dialector
	w := newTwins(t, func(tb testing.TB) func() gorm.Dialector { open = target(tb); return open }, &gorm.Config{}, gormplugin.Config{})
	outside, ctx := testenv.Open(t, open(), &gorm.Config{NowFunc: w.plain.NowFunc}), t.Context()
	for _, db := range []*gorm.DB{w.plain, w.app.DB} {
		require.NoError(t, seed(db))
	}
	w.replayed = tables{}
	w.replay(t, w.app.Records(t))
	rounds := 0
	rapid.Check(t, func(t *rapid.T) {
		for range rapid.IntRange(0, 6).Draw(t, "audited") {
			w.do(t, drawOperation(t, 1))
		}
		for range rapid.IntRange(1, 6).Draw(t, "outside") {
			op := drawOperation(t, 1)
			w.seconds.Add(1)
			op(w.plain)
			op(outside)
		}
		want := differences(w.replayed, dump(t, w.app.DB))
		if rounds++; rounds%3 == 0 {
			require.Equal(t, want, Reconcile(t, ctx, w.app.DB, gormplugin.ReconcileOptions{DryRun: true}))
			require.Equal(t, want, Reconcile(t, ctx, outside, gormplugin.ReconcileOptions{DryRun: true, Trail: w.app.Trail}))
			require.Empty(t, w.app.Records(t), "a dry run records nothing")
		}
		require.Equal(t, want, Reconcile(t, ctx, w.app.DB, gormplugin.ReconcileOptions{}))
		for _, record := range w.app.Records(t) {
			require.Equal(t, audit.EventObserved, record.EventType)
			for _, entry := range record.Entries {
				w.replayed.apply(t, entry)
			}
		}
		w.check(t)
	})
	require.NotContains(t, Reconcile(t, ctx, w.app.DB, gormplugin.ReconcileOptions{}), ",")
	report, err := w.app.Trail.Verify(ctx)
	require.NoError(t, err)
	require.True(t, report.OK(), "%+v", report)
}

// differences returns the Counts that tell the tables from what the trail has of them.
func differences(replayed, actual tables) string {
	keys := map[string][]string{"Pair": {"Left", "Right"}, "Tally": {"Name", "Count"}, "owner_roles": {"OwnerID", "RoleID"}}
	idOf := func(name string, row map[string]string) string {
		id := []string{name, row["ID"]}
		for _, key := range keys[name] {
			id = append(id, row[key])
		}
		return fmt.Sprintf("%q", id)
	}
	textOf := func(row map[string]string) string { return tables{"": {row}}.sorted()[0] }
	var found gormplugin.ReconcileResult
	had := map[string][]string{}
	for name, rows := range replayed {
		for _, row := range rows {
			had[idOf(name, row)], found.Gone = append(had[idOf(name, row)], textOf(row)), found.Gone+1
		}
	}
	for name, rows := range actual {
		for _, row := range rows {
			id := idOf(name, row)
			if found.Rows++; len(had[id]) == 0 {
				found.Unknown++
				continue
			}
			if found.Gone--; had[id][0] != textOf(row) {
				found.Changed++
			}
			had[id] = had[id][1:]
		}
	}
	return Counts(found)
}

// A Meter is a row that is written all the time.
type Meter struct {
	ID      uint `gorm:"autoIncrement:false"`
	Reading int
	Place   string `gorm:"size:20"`
}

// RunBesideWriters reconciles while two programs write. Nothing may be taken for a difference, and
// no observation may hide a change.
func RunBesideWriters(t *testing.T, target Target, config gormplugin.Config) {
	const older = 400
	d, ctx := NewDeployment(t, target), t.Context()
	apps := []*App{d.Beside(&Setup{Plugin: config}), d.Beside(&Setup{Plugin: config})}
	require.NoError(t, apps[0].AutoMigrate(&Meter{}, &Tally{}))
	meters := make([]Meter, older)
	for i := range meters {
		meters[i] = Meter{ID: uint(i + 1), Place: "old"}
	}
	Must(t, d.Plain.Create(meters))

	var stop atomic.Bool
	var writes atomic.Int64
	var writers sync.WaitGroup
	defer writers.Wait()
	defer stop.Store(true)
	for n, app := range apps {
		writers.Go(func() {
			random, name := rand.New(rand.NewPCG(uint64(n), 7)), strconv.Itoa(n)
			for next := uint(1000 + n); !stop.Load(); next += 2 {
				hot := 1 + random.IntN(older/10)
				if config.AfterCommit { // which keeps no order between two programs' changes to one row
					hot = hot - hot%2 + n
				}
				for _, err := range []error{
					app.Model(&Meter{}).Where("id = ?", hot).Update("reading", gorm.Expr("reading + 1")).Error,
					app.Create(&Meter{ID: next, Place: "new"}).Error,
					app.Delete(&Meter{ID: next - 6}).Error,
					app.Create(&Tally{Name: name, Count: int(next % 3)}).Error,
					app.Delete(&Tally{}, "name = ? AND count = ?", name, random.IntN(3)).Error,
				} {
					// Two programs on SQLite, and MySQL's gap locks, make a write fail now and then.
					if err != nil && !strings.Contains(err.Error(), "lock") {
						assert.NoError(t, err)
					}
				}
				writes.Add(1)
			}
		})
	}
	// Each batch waits for more writes, so that some come between all the steps.
	options := gormplugin.ReconcileOptions{Progress: func(gormplugin.ReconcileResult) {
		for until := writes.Load() + 3; writes.Load() < until; {
			Now()
		}
	}}
	if config.AfterCommit { // a row without a key that another program has yet to deliver is left unchecked
		options.Tables = []any{&Meter{}}
	}
	for run := range map[bool]int{false: 4, true: 1}[config.AfterCommit] { // which makes each run wait
		options.DryRun = run == 2
		found, err := gormplugin.Reconcile(ctx, apps[0].DB, options)
		require.NoError(t, err)
		require.Equal(t, fmt.Sprint(found.Rows, " rows", map[int]string{0: ", 400 unknown"}[run]), Counts(found))
	}
	options.DryRun, options.Trail = true, d.Reader(audit.Config{})
	require.NotContains(t, Reconcile(t, ctx, d.Plain, options), ",")
	stop.Store(true)
	writers.Wait()
	require.NoError(t, apps[1].Trail.Flush(ctx))
	require.NotContains(t, Reconcile(t, ctx, apps[0].DB, gormplugin.ReconcileOptions{DryRun: true}), ",")

	Must(t, d.Plain.Where("id <= ?", older/10).Find(&meters))
	for _, meter := range meters {
		id := strconv.Itoa(int(meter.ID))
		require.Equal(t, fmt.Sprintf("exists map[ID:%s Place:old Reading:%d]", id, meter.Reading), StateAt(t, apps[0].Trail, "Meter", id, Now()))
	}
}

// RunSpellings checks that Reconcile reads each kind of value as a write records it, and pages by each kind of key.
func RunSpellings(t *testing.T, target Target) {
	d, ctx := NewDeployment(t, target), t.Context()
	app := d.Restart(nil)
	require.NoError(t, app.AutoMigrate(&Sample{}))
	sample := Sample{
		Flag: true, Big: 1<<62 + 1, Small: 1.2345678, Large: 1e21, Price: "12.5", Data: []byte{0xff, 0}, Text: "2026-04-16 Жук",
		Moment: noon().Add(123e6), Day: noon().Truncate(24 * 3600e9), Tags: []string{"a"}, Loud: "hey", Sealed: "plain",
	}
	sample.ID[0] = 1
	Must(t, app.Create(&sample))
	captured := Values(app.Records(t)[0].Entries[0])
	sample.ID[0] = 2
	Must(t, d.Plain.Create(&sample))
	require.Equal(t, "2 rows, 1 unknown", Reconcile(t, ctx, app.DB, gormplugin.ReconcileOptions{}))
	observed := Values(app.Records(t)[0].Entries[0])
	maps.Copy(captured, map[string]string{"ID": sample.ID.String()})
	require.Equal(t, captured, observed)
	require.Equal(t, "2 rows", Reconcile(t, ctx, d.Plain, gormplugin.ReconcileOptions{DryRun: true, Trail: d.Reader(audit.Config{})}))

	const rows = 2100 // more than a page
	bytes, kind := "varbinary(8)", "varchar(4)"
	switch app.Name() {
	case "postgres":
		bytes = "bytea"
	case "mysql":
		kind = "enum('z', 'a')"
	}
	Must(t, d.Plain.Exec("CREATE TABLE mixed (kind "+kind+" NOT NULL, amount decimal(30,2) NOT NULL, at timestamp NOT NULL DEFAULT '2026-01-01', data "+bytes+
		" NOT NULL, PRIMARY KEY (kind, amount, at, data))"))
	var all []map[string]any
	for i := range rows {
		amount := "1234567890123456789." + strconv.Itoa(i%2)
		if app.Name() == "sqlite" {
			amount = "0." + strconv.Itoa(1+i%2)
		}
		all = append(all, columns{"kind": []string{"z", "a"}[i%3/2], "amount": amount, "at": noon().AddDate(0, 0, i%7), "data": []byte{0xff, byte(i / 256), byte(i)}})
	}
	Must(t, d.Plain.Table("mixed").CreateInBatches(all, 100))
	require.Equal(t, "2100 rows, 2100 unknown", Reconcile(t, ctx, app.DB, gormplugin.ReconcileOptions{Tables: []any{"mixed"}, DryRun: true}))
}
