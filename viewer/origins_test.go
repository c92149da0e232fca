package viewer_test

import (
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"gorm.io/gorm"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/gormplugin"
	"github.com/gormtrail/audit/viewer"
)

func TestACascadeIsNotShownAsTheUsersOwnChange(t *testing.T) {
	t.Parallel()
	s := newSite(t, audit.Config{}, viewer.Config{})
	s.run(func(db *gorm.DB) {
		require.NoError(t, db.AutoMigrate(&Buyer{}, &Order{}, &Line{}))
		require.NoError(t, db.Create(&Buyer{ID: 1, Name: "Annika", Orders: []Order{{ID: 7}, {ID: 8}, {ID: 9}}}).Error)
		require.NoError(t, db.Transaction(func(tx *gorm.DB) error {
			require.NoError(t, tx.Delete(&Order{ID: 7}).Error)
			return tx.Delete(&Buyer{ID: 1}).Error
		}))
	})
	const cause = "The database did this, by the foreign key from BuyerID to Buyer."
	list := s.ok("")
	assert.Contains(t, list.text(), "The database: deleted 2 Order records by cascade")
	record := list.follow("Alice deleted 3 Order records and Buyer 1 (with cascades)")
	assert.Regexp(t, "delete Order 7 Timeline Field .*delete by cascade Order 8 Timeline "+cause+" .*BuyerID 1 Annika", record.text())
	assert.NotRegexp(t, "audit.cascade.*Raw JSON", record.text())

	assert.NotContains(t, s.ok("entity/timeline?entity=Order&entity-id=7").text(), "cascade")
	assert.NotContains(t, s.ok("?entity=Order&entity-id=7").text(), "cascade")
	id := strings.TrimPrefix(record.url.Path, "/audit/record/")
	for _, path := range []string{"entity/timeline?entity=Order&entity-id=9", "entity/timeline?entity=Buyer&entity-id=1&related=true", "transaction/" + id + "?entity-id=9"} {
		assert.Regexp(t, "delete by cascade .*"+cause, s.ok(path).text(), path)
	}
	assert.Contains(t, s.ok("transaction/"+id).text(), "Order delete 1 Buyer delete 1 Order delete by cascade 2")
	assert.Contains(t, s.ok("api/transactions/"+id).body, `{"Entity":"Order","Action":4,"Origin":"cascade","Count":2}`)
	assert.Regexp(t, "deleted Order by cascade 2 .*deleted Order 1", s.ok("actor/activity?user=user-42").text())
}

func TestObservationsAreNobodysChangesAndTablesSayWhenTheyWereComplete(t *testing.T) {
	t.Parallel()
	s := newSite(t, audit.Config{}, viewer.Config{})
	s.run(func(db *gorm.DB) {
		reconcile := func() {
			_, err := gormplugin.Reconcile(db.Statement.Context, db, gormplugin.ReconcileOptions{})
			require.NoError(t, err)
		}
		require.NoError(t, db.AutoMigrate(&Buyer{}, &Order{}, &Line{}))
		require.NoError(t, inTenant(db, "acme").Create([]Buyer{{ID: 1, Name: "Annika"}, {ID: 2, Name: "Benedikt"}}).Error)
		assert.Regexp(t, "Buyer buyers .* Never compared", s.ok("entity/list").text())
		reconcile()
		pool, err := db.DB()
		require.NoError(t, err)
		_, err = pool.ExecContext(t.Context(), "UPDATE buyers SET name = 'Anna' WHERE id = 1; DELETE FROM buyers WHERE id = 2; INSERT INTO buyers VALUES (3, 'Cosima')")
		require.NoError(t, err)
		reconcile()
	})
	for id, want := range map[string]string{
		"1": "A reconciliation found Buyer 1 changed .*found changed .*is not known. Field The trail had Found Name Annika Anna",
		"2": "A reconciliation found Buyer 2 gone .*found gone .*is not known. Field The trail had .*It was found gone on",
		"3": "A reconciliation first saw Buyer 3 .*first seen .*is not known. Field Found",
	} {
		timeline := s.ok("entity/timeline?entity=Buyer&entity-id=" + id)
		assert.Regexp(t, want+".*Its table was last found complete on .* UTC , but not in a later comparison", timeline.text())
		shown, _, _ := strings.Cut(timeline.follow("A reconciliation").text(), "Raw JSON")
		assert.Contains(t, shown, "Who made the rows so, and when, is not known.")
		assert.NotRegexp(t, "Alice|System|create|update|delete|audit.observed", shown)
	}
	entities := s.ok("").follow("Entities")
	assert.Regexp(t, `Buyer buyers Fields ID Name label [^A-Z]+ \w+ \d+, [\d:]+ UTC not complete .* 2 rows compared 1 first seen 1 found changed 1 found gone`, entities.text())
	found := entities.follow("See what was found")
	assert.Equal(t, []int{3, 3}, []int{found.rows(), strings.Count(found.body, `<span class="badge observed">observed</span>`)})

	type result struct {
		Entity         string
		At, CompleteAt time.Time
		Rows           int
	}
	buyers := decode[struct{ Reconciliations []result }](s.ok("api/reconciliations")).Reconciliations[0]
	assert.True(t, buyers.CompleteAt.Before(buyers.At) && !buyers.CompleteAt.IsZero() && buyers.Rows == 2, buyers)
	s.access.AllTenants, s.access.Tenant = false, audit.Tenant{ID: "acme"}
	buyers.Rows = 0
	assert.Equal(t, []result{buyers}, decode[struct{ Reconciliations []result }](s.ok("api/reconciliations")).Reconciliations)
	assert.NotRegexp(t, "rows compared|first seen|orders", s.ok("entity/list").text())
}

func TestAnUndoLinksToWhatItUndid(t *testing.T) {
	t.Parallel()
	s := newSite(t, audit.Config{}, viewer.Config{})
	s.run(func(db *gorm.DB) {
		require.NoError(t, db.AutoMigrate(&Buyer{}))
		require.NoError(t, db.Create(&Buyer{ID: 1, Name: "Annika"}).Error)
		require.NoError(t, db.Model(&Buyer{ID: 1}).Update("name", "Anna").Error)
		require.Eventually(t, func() bool { return len(s.recorded(audit.EventChange)) == 2 }, time.Minute, 10*time.Millisecond)
		_, err := gormplugin.Undo(db.Statement.Context, db, s.recorded(audit.EventChange)[1].ID)
		require.NoError(t, err)
	})
	assert.Equal(t, 1, strings.Count(s.ok("").body, `<span class="badge undo">`))
	for _, r := range []response{s.ok("").follow("updated Buyer 1"), s.ok("entity/timeline?entity=Buyer&entity-id=1")} {
		assert.Regexp(t, "This undoes an earlier transaction.*Name Anna Annika", r.text())
		assert.Contains(t, r.follow("See that transaction").text(), "Name Annika Anna")
	}
}
