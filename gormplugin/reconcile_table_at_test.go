package gormplugin_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"gorm.io/gorm"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/gormplugin"
	"github.com/gormtrail/audit/internal/testing/capturetest"
	"github.com/gormtrail/audit/redact"
)

func tableAt(t *testing.T, ctx context.Context, trail *audit.Trail, entity string, at time.Time) (rows []audit.EntityState) {
	t.Helper()
	for row, err := range trail.TableAt(ctx, entity, at) {
		require.NoError(t, err)
		rows = append(rows, row)
	}
	return rows
}

func TestTableAtGivesEachEarlierStateOfATable(t *testing.T) {
	t.Parallel()
	type Tally = capturetest.Tally
	d, app := withMeters(t, sqliteTarget, nil)
	require.NoError(t, app.AutoMigrate(&Tally{}))
	random, states := rand.New(rand.NewPCG(4, 16)), map[time.Time][]string{}
	for range 60 {
		id, n := uint(1+random.IntN(12)), random.IntN(3)
		succeed(t, []func() *gorm.DB{
			func() *gorm.DB { return app.Save(&Meter{ID: id, Reading: n}) },
			func() *gorm.DB { return app.Model(&Meter{}).Where("reading = ?", n).Update("place", id) },
			func() *gorm.DB { return app.Delete(&Meter{ID: id}) },
			func() *gorm.DB { return app.Create([]Tally{{Name: "a", Count: n}, {Name: "a", Count: 1}}) },
			func() *gorm.DB { return app.Model(&Tally{}).Where("count = ?", n).Update("name", "b") },
			func() *gorm.DB { return app.Delete(&Tally{}, "name = 'b' AND count = ?", n) },
		}[random.IntN(7)%6]())
		var rows []string
		succeed(t, d.Plain.Raw("SELECT id || ' ' || reading || place FROM meters UNION ALL SELECT ' ' || count || name FROM tallies ORDER BY 1").Scan(&rows))
		states[capturetest.Now()] = rows
	}
	for at, want := range states {
		var got []string
		for entity, fields := range map[string][2]string{"Meter": {"Reading", "Place"}, "tally": {"Count", "Name"}} {
			for _, row := range tableAt(t, t.Context(), app.Trail, entity, at) {
				require.True(t, row.Exists && row.Complete, "%+v", row)
				got = append(got, row.Entity.ID+" "+*row.Fields[fields[0]]+*row.Fields[fields[1]])
			}
		}
		assert.ElementsMatch(t, want, got)
	}
	for _, err := range app.Trail.TableAt(t.Context(), "Metre", time.Now()) {
		assert.ErrorIs(t, err, audit.ErrNotFound)
		assert.ErrorContains(t, err, `"Meter"`)
	}
}

// The table is large enough for TableAt to stop asking about each row.
func TestTableAtAgreesWithStateAt(t *testing.T) {
	t.Parallel()
	const rows = 560
	readers, err := redact.ForReaders(redact.Field("Meter", "Place", redact.Anonymize()))
	require.NoError(t, err)
	d := capturetest.NewDeployment(t, sqliteTarget)
	succeed(t, d.Plain.Exec("CREATE TABLE teams (id integer PRIMARY KEY, name text)"),
		d.Plain.Exec("CREATE TABLE meters (id integer PRIMARY KEY, reading integer REFERENCES teams ON DELETE CASCADE, place text)"))
	app := d.Restart(&Setup{Trail: audit.Config{ReaderPolicy: readers}})
	acme := audit.WithTenant(t.Context(), audit.Tenant{ID: "acme"})
	succeed(t, app.Create([]Team{{ID: 1}, {ID: 2}, {ID: 3}}))
	for id := range uint(rows) { // the last two sort last
		succeed(t, app.WithContext(acme).Create(&Meter{ID: 1000 + id, Reading: 1 + int(id)/(rows-1), Place: "street"}))
	}
	succeed(t, app.Create(&Meter{ID: 5, Reading: 1}), d.Plain.Create(&Meter{ID: 6, Reading: 1}), app.Model(&Meter{ID: 1000 + rows - 2}).Update("place", "by nobody"))
	succeed(t, app.Delete(&Team{ID: 2}))
	var times []time.Time
	require.NoError(t, app.Transaction(func(tx *gorm.DB) error {
		succeed(t, tx.WithContext(acme).Model(&Meter{ID: 1000 + rows - 3}).Update("reading", 3), tx.WithContext(as("bob")).Create(&Team{ID: 4}))
		times = append(times, capturetest.Now()) // after the first part, and before the commit
		return nil
	}))
	succeed(t, app.Exec("UPDATE meters SET place = 'x' WHERE id = 1001; SELECT 1"))
	times = append(times, capturetest.Now())
	_, err = gormplugin.Reconcile(t.Context(), app.DB)
	require.NoError(t, err)
	times = append(times, capturetest.Now())

	kinds := map[audit.DoubtKind]bool{}
	for _, ctx := range []context.Context{t.Context(), acme} {
		for _, at := range times {
			table := tableAt(t, ctx, app.Trail, "Meter", at)
			for _, id := range []int{5, 6, 1000, 1001, 1000 + rows - 3, 1000 + rows - 2, 1000 + rows - 1} {
				ref := audit.EntityRef{Name: "Meter", ID: strconv.Itoa(id)}
				want, err := app.Trail.StateAt(ctx, ref, at)
				require.NoError(t, err)
				i := slices.IndexFunc(table, func(row audit.EntityState) bool { return row.Entity == ref })
				if seenLater := id == 6 && ctx != acme; !want.Exists && !seenLater {
					assert.Negative(t, i, id)
					continue
				}
				require.GreaterOrEqual(t, i, 0, id)
				assert.Equal(t, want, table[i].State, id)
				for _, doubt := range want.Doubts {
					kinds[doubt.Kind] = true
				}
			}
			assert.Equal(t, audit.Anonymized, *table[0].Fields["Place"])
		}
	}
	assert.Equal(t, "map[missed:true uncaptured:true unseen:true]", fmt.Sprint(kinds))
	assert.Empty(t, tableAt(t, audit.WithTenant(t.Context(), audit.Tenant{ID: "globex"}), app.Trail, "Meter", time.Now()))
}
