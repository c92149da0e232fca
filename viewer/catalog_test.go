package viewer_test

import (
	"net/http"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"gorm.io/gorm"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/internal/hide"
	"github.com/gormtrail/audit/internal/ui/uitest"
	"github.com/gormtrail/audit/viewer"
)

// written returns a site whose store another trail's plugin has written.
func written(t *testing.T, config audit.Config, fill func(*testing.T, audit.Store)) *site {
	s := newSite(t, config, viewer.Config{})
	fill(t, s.store)
	return s
}

func TestAnyNameThatAnEntityHasHadWorks(t *testing.T) {
	s := written(t, audit.Config{}, uitest.Fill)
	for _, name := range []string{"Client", "Customer", "customer"} {
		for _, field := range []string{"Town", "City", "CITY"} {
			filter := "?entity=" + name + "&entity-id=1&field=" + field
			assert.Regexp(t, "City Bergen → Tromsø.*Town Oslo → Bergen", s.ok(filter).text(), filter)
			assert.Len(t, decode[page](s.ok("api/records"+filter)).Transactions, 3, filter)
			assert.Len(t, decode[[]audit.Transaction](s.ok("api/export"+filter+"&format=json")), 3, filter)
		}
		assert.Regexp(t, "Anna.*Tromsø.*Oslo", s.ok("?entity="+name+"&entity-id=1").follow("Timeline").text())
	}
	s.push(audit.Transaction{Entries: append(update("Item", "1", change("C", "x", "y")), update("Order", "1", change("A", "1", "2"), change("B", "1", "2"), change("C", "3", "4"))...)})
	assert.Contains(t, s.ok("?entity=order&field=c").text(), "Order 1 : C 3 → 4")
}

func TestTheTimelineShowsDoubtsInTheirPlace(t *testing.T) {
	s := written(t, audit.Config{}, uitest.Fill)
	r := s.ok("entity/timeline?entity=Customer&entity-id=1")
	assert.Regexp(t, "Ann Anna Not captured: A write to the table was not captured.*Bergen Tromsø Change of shape: The column city .*renamed from town.*Oslo Bergen"+
		".*The history is incomplete. Values may be missing or stale. A write to the table was not captured", r.text())
	write := r.follow("See the record").text()
	assert.Regexp(t, `Table of \w+ clients`, write)
	assert.NotRegexp(t, "audit.table:.*Raw JSON", write)

	assert.Regexp(t, "may exist all the same.*Not captured", s.ok("entity/timeline?entity=Customer&entity-id=2").text())
	s.access.AllTenants, s.access.Tenant = false, audit.Tenant{ID: "acme"}
	assert.NotRegexp(t, "captured|shape", s.ok("entity/timeline?entity=Customer&entity-id=1").text())
}

func TestEachDoubtIsOnOnePageOfATimeline(t *testing.T) {
	s := newSite(t, audit.Config{}, viewer.Config{})
	uitest.Run(t, filepath.Join(t.TempDir(), "app.db"), s.store, audit.Config{}, func(db *gorm.DB) {
		require.NoError(t, db.AutoMigrate(&uitest.Meter{}))
		require.NoError(t, db.Create(&uitest.Meter{ID: 1}).Error)
		for range 3 {
			require.NoError(t, db.Exec("UPDATE meters SET reading = 0; SELECT 1").Error)
		}
		for i := range 24 {
			require.NoError(t, db.Model(&uitest.Meter{ID: 1}).Update("reading", i+1).Error)
		}
		require.NoError(t, db.Transaction(func(tx *gorm.DB) error {
			require.NoError(t, tx.Model(&uitest.Meter{ID: 1}).Update("reading", 99).Error)
			return tx.Exec("UPDATE meters SET reading = 0; SELECT 1").Error
		}))
	})
	newest := s.ok("entity/timeline?entity=Meter&entity-id=1")
	assert.Contains(t, newest.text(), "Afterwards : the same transaction made a write to the table of Meter that was not captured")
	assert.NotRegexp(t, "more times.*Current state", newest.text())
	assert.Regexp(t, "Not captured: [^:]*:..:.. UTC , and 2 more times up to .*created Meter 1", newest.follow("Older").text())
}

func TestATransactionsPartsAreListedTogether(t *testing.T) {
	s := written(t, audit.Config{}, uitest.FillParts)
	all := decode[page](s.ok("api/records")).Transactions
	require.Len(t, all, 3)
	assert.Equal(t, all[:2], decode[page](s.ok("api/records?part-of="+all[1].ID.String())).Transactions)
	parts := s.ok("record/" + all[0].ID.String()).follow("all its parts").body
	for i, record := range all {
		assert.Equal(t, i < 2, strings.Contains(parts, "record/"+record.ID.String()))
	}
	assert.Equal(t, http.StatusBadRequest, s.get("api/records?part-of=7").status)
}

func TestAMissIsLoudAndNamesNothingOfAnotherTenant(t *testing.T) {
	s := written(t, audit.Config{}, uitest.Fill)
	const nearest = `o entity is named "Custmer"; the nearest is "Customer"`
	assert.Contains(t, s.ok("?entity=Custmer").text(), nearest)
	assert.Contains(t, s.ok("?user=Alice").text(), `No record has the user ID "Alice".`)
	assert.Contains(t, s.ok("entity/timeline?entity=Custmer&entity-id=1").text(), nearest)
	assert.Contains(t, decode[struct{ Unmatched string }](s.ok("api/records?entity=Custmer")).Unmatched, nearest)
	assert.Equal(t, strconv.Quote("n"+nearest), s.ok("api/export?format=csv&entity=Custmer").header.Get("Audit-Unmatched"))
	assert.Empty(t, s.ok("api/export?format=csv&entity=Customer").header.Get("Audit-Unmatched"))

	s.access.AllTenants, s.access.Tenant = false, audit.Tenant{ID: "acme"}
	for _, path := range []string{"?entity=Custmer", "?field=Cty", "entity/timeline?entity=Custmer&entity-id=1"} {
		assert.NotContains(t, s.ok(path).text(), "nearest", path)
	}
}

func TestAReaderCannotConfirmAGuessAtAHashedKey(t *testing.T) {
	s := written(t, audit.Config{HashKey: []byte(uitest.HashKey), OldHashKeys: [][]byte{[]byte(uitest.OldHashKey)}}, uitest.Fill)
	for _, path := range []string{"entity/timeline?entity=Account&entity-id=", "?entity=Account&entity-id=", "api/records?entity=Account&entity-id="} {
		right, wrong := s.ok(path+uitest.Login).text(), s.ok(path+"bob@example.com").text()
		assert.Equal(t, strings.ReplaceAll(wrong, "bob@", "ann@"), right)
		assert.Contains(t, s.ok(path+hide.Hash([]byte(uitest.HashKey), uitest.Login)).text(), "paid")
	}
}

func TestATenantIsListedOnlyItsOwnTables(t *testing.T) {
	s := newSite(t, audit.Config{}, viewer.Config{})
	uitest.Run(t, filepath.Join(t.TempDir(), "app.db"), s.store, audit.Config{}, func(db *gorm.DB) {
		for _, tenant := range []string{"acme", "globex"} {
			db := db.WithContext(audit.WithTenant(t.Context(), audit.Tenant{ID: tenant})).Table("meters_" + tenant).Session(&gorm.Session{})
			require.NoError(t, db.AutoMigrate(&uitest.Meter{}))
			require.NoError(t, db.Create(&uitest.Meter{ID: 1}).Error)
		}
	})
	assert.Regexp(t, "meters_acme.*meters_globex", s.ok("api/entities").body)
	s.access.AllTenants, s.access.Tenant = false, audit.Tenant{ID: "acme"}
	r := s.ok("api/entities")
	entities := decode[struct{ Entities []audit.Entity }](r).Entities
	require.Len(t, entities, 1)
	assert.Equal(t, "meters_acme", entities[0].Table)
	assert.NotContains(t, r.body, "globex")
	s.access.View = false
	assert.Equal(t, http.StatusForbidden, s.get("api/entities").status)
}
