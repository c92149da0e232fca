package viewer_test

import (
	"fmt"
	"net/http"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/uuid"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"gorm.io/gorm"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/internal/ui/uitest"
	"github.com/gormtrail/audit/viewer"
)

// run has a program write to the site's store through the plugin.
func (s *site) run(work func(db *gorm.DB)) {
	uitest.Run(s.T, filepath.Join(s.TempDir(), "app.db?_pragma=foreign_keys(1)"), s.store, audit.Config{}, work)
}

func TestEachChangeInALargeValueIsInSight(t *testing.T) {
	t.Parallel()
	s := newSite(t, audit.Config{}, viewer.Config{})
	filler := strings.Repeat("so it goes on ", 4000)
	settings := func(plan string, daily int) string {
		return fmt.Sprintf(`{"plan":%q,"notes":%q,"limits":{"daily":%d}}`, plan, filler, daily)
	}
	id := s.push(audit.Transaction{Entries: update("Order", "42",
		change("Settings", settings("free", 531), settings("paid", 9999)), change("Terms", filler+"two years "+filler, filler+"five years "+filler))})
	for _, path := range append(viewRoutes(id)[:3], "transaction/"+id) {
		r := s.ok(path)
		shown, _, _ := strings.Cut(r.text(), "Raw JSON")
		assert.Regexp(t, `plan: "free" → "paid" limits.daily: 531 → 9999 .*… [a-z ]* two years.*five years`, shown, path)
		assert.Less(t, len(shown), 2500, path)
	}
}

// It is not parallel, since pages stop counting when they are short of time.
func TestALargeTransactionIsOneRowAndOnePage(t *testing.T) {
	s := newSite(t, audit.Config{}, viewer.Config{})
	s.run(func(db *gorm.DB) {
		require.NoError(t, db.AutoMigrate(&uitest.Meter{}, &uitest.Client{}))
		require.NoError(t, db.Create(make([]uitest.Meter, 2500)).Error)
		require.NoError(t, db.Transaction(func(tx *gorm.DB) error {
			require.NoError(t, tx.Model(&uitest.Meter{}).Where("1 = 1").Update("reading", 5).Error)
			return tx.Create(&uitest.Client{Name: "Ann"}).Error
		}))
	})
	list := s.ok("")
	assert.Equal(t, 2, list.rows())
	assert.Contains(t, list.text(), "one transaction of 2,500 changes, in 3 parts")
	last := s.ok("?limit=1").follow("Older")
	assert.Contains(t, last.text(), "Alice created 2,500 Meter records")
	assert.NotRegexp(t, "updated|Older", last.text())

	whole := list.follow("Alice updated 2,500 Meter records and created 1 Client record")
	assert.Regexp(t, "Totals by entity .*Meter update 2,500 Client create 1 .*Meter 25 .*Entries 1 to 25 of 2,501", whole.text())
	assert.Regexp(t, "Meter 1001 .*Meter 1025 .*Entries 1,001 to 1,025", s.ok(strings.TrimPrefix(whole.url.Path, "/audit/")+"?page=41").text())
	assert.NotContains(t, whole.follow("Client").text(), "update Meter")
	parts := decode[[]audit.Transaction](whole.follow("JSON"))
	require.Len(t, parts, 3)
	for _, part := range parts {
		assert.Equal(t, whole.url.Path, s.ok("record/"+part.ID.String()).follow("See the whole").url.Path)
		assert.Contains(t, s.ok("api/transactions/"+part.ID.String()).body,
			`"Records":3,"Changes":2501,"Totals":[{"Entity":"Meter","Action":3,"Count":2500},{"Entity":"Client","Action":1,"Count":1}]`)
	}

	one := s.ok("?entity=Meter&entity-id=1777")
	assert.Contains(t, one.text(), "Meter 1777 : Reading 0 → 5")
	assert.Equal(t, 1, strings.Count(one.follow("updated 2,500").body, `class="card entry"`))
	timeline := one.follow("Timeline")
	assert.Regexp(t, "updated 2,500 Meter records.*created 2,500 Meter records", timeline.text())
	assert.Len(t, strings.Split(strings.TrimSpace(timeline.follow("CSV").body), "\n"), 1+2+1, "the heading, the two fields that it got, and the one that changed")
}

func TestATransactionsPageHasOnlyTheReadersParts(t *testing.T) {
	t.Parallel()
	s := newSite(t, audit.Config{}, viewer.Config{})
	theirs := s.push(audit.Transaction{TenantID: "globex", Entries: update("Merger", "1")})
	ours := s.push(audit.Transaction{TenantID: "acme", PartOf: uuid.MustParse(theirs), Entries: update("Order", "1", change("A", "1", "2"))})
	s.push(audit.Transaction{TenantID: "acme", PartOf: uuid.MustParse(theirs), Entries: append(update("Order", "1", change("B", "1", "2")), update("Order", "2")...)})
	assert.Contains(t, s.ok("transaction/"+ours).text(), "3 changes, in 3 parts")
	s.access.AllTenants, s.access.Tenant = false, audit.Tenant{ID: "acme"}
	r := s.ok("").follow("updated 2 Order records")
	assert.Regexp(t, "2 changes, in 2 parts.*Order 1 .* After A 1 2 B 1 2 update Order 2", r.text(), "a row that was split is shown whole")
	assert.NotRegexp(t, "Merger|globex", r.body+r.follow("CSV").body+s.ok("api/transactions/"+ours).body)
	for _, path := range []string{"transaction/", "api/transactions/"} {
		assert.Equal(t, http.StatusNotFound, s.get(path+theirs).status)
	}
}

func TestOneErasureIsOneRow(t *testing.T) {
	t.Parallel()
	s := newSite(t, audit.Config{}, viewer.Config{})
	records := make([]audit.Transaction, 2100)
	for i := range records {
		records[i].UserID = "ann"
	}
	require.NoError(t, s.trail.Push(t.Context(), records...))
	_, err := s.trail.Erase(t.Context(), audit.Subject{UserID: "ann"}, audit.EraseOptions{Reason: "request 9"})
	require.NoError(t, err)
	list := s.ok("")
	assert.Equal(t, []int{1, 50}, []int{strings.Count(list.text(), "erased a person's data"), list.rows()})
	assert.Contains(t, list.follow("erased a person's data").text(), "What was done Reason request 9 Records 2,100")
}
