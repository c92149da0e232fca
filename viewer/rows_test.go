package viewer_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"gorm.io/gorm"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/redact"
	"github.com/gormtrail/audit/viewer"
)

type Buyer struct {
	ID     int
	Name   string  `audit:"label"`
	Orders []Order `gorm:"constraint:OnDelete:CASCADE"`
}

type Order struct {
	ID      int
	BuyerID int
	Status  string
	Lines   []Line `gorm:"constraint:OnDelete:CASCADE"`
}

type Line struct{ ID, OrderID, Quantity int }

func inTenant(db *gorm.DB, id string) *gorm.DB {
	return db.WithContext(audit.WithTenant(db.Statement.Context, audit.Tenant{ID: id}))
}

func TestAReferenceIsALinkWithTheLabelThatTheReaderMaySee(t *testing.T) {
	t.Parallel()
	rules, err := redact.ForReaders(redact.Field("Buyer", "Name", redact.Anonymize()).Unless(redact.Role("sales")))
	require.NoError(t, err)
	s := newSite(t, audit.Config{ReaderPolicy: rules}, viewer.Config{})
	s.run(func(db *gorm.DB) {
		require.NoError(t, db.AutoMigrate(&Buyer{}, &Order{}, &Line{}))
		acme := inTenant(db, "acme")
		require.NoError(t, acme.Create([]Buyer{{ID: 1, Name: "Annika"}, {ID: 2, Name: "Benedikt"}}).Error)
		require.NoError(t, inTenant(db, "globex").Create(&Buyer{ID: 3, Name: "Cosima"}).Error)
		require.NoError(t, acme.Create(&Order{ID: 7, BuyerID: 1}).Error)
		require.NoError(t, acme.Model(&Order{ID: 7}).Update("buyer_id", 2).Error)
		require.NoError(t, acme.Create(&Order{ID: 8, BuyerID: 3}).Error)
	})
	const order = "entity/timeline?entity=Order&entity-id="
	s.access.AllTenants, s.access.Tenant, s.access.Reader = false, audit.Tenant{ID: "acme"}, audit.Reader{Roles: []string{"sales"}}
	timeline := s.ok(order + "7")
	assert.Regexp(t, "BuyerID 1 Annika 2 Benedikt .*BuyerID 1 Annika .*Current state .*BuyerID 2 Benedikt", timeline.text())
	assert.Equal(t, "entity=Buyer&entity-id=1", timeline.follow("updated Order 7").follow("Annika").url.RawQuery)
	assert.NotRegexp(t, "Cosima|entity=Buyer", s.ok(order+"8").body, "the row is another tenant's")

	s.access.Reader = audit.Reader{}
	assert.Contains(t, s.ok(order+"7").text(), "BuyerID 1 Buyer 1 2 Buyer 2")

	s.access.Reader = audit.Reader{Roles: []string{"sales"}}
	_, err = s.trail.Erase(t.Context(), audit.Subject{Entities: []audit.EntityRef{{Name: "Buyer", ID: "1"}}})
	require.NoError(t, err)
	assert.Contains(t, s.ok(order+"7").text(), "BuyerID 1 Buyer 1 2 Benedikt")
}

func TestATimelineCanIncludeRelatedRows(t *testing.T) {
	t.Parallel()
	s := newSite(t, audit.Config{}, viewer.Config{})
	s.run(func(db *gorm.DB) {
		require.NoError(t, db.AutoMigrate(&Buyer{}, &Order{}, &Line{}))
		require.NoError(t, db.Create(&Buyer{ID: 1, Name: "Annika", Orders: []Order{{ID: 7, Lines: []Line{{ID: 70}}}, {ID: 8, Lines: []Line{{ID: 80}}}}}).Error)
		require.NoError(t, db.Model(&Line{}).Where("1 = 1").Update("quantity", 3).Error)
	})
	alone := s.ok("entity/timeline?entity=Order&entity-id=7")
	assert.NotContains(t, alone.text(), "Quantity")
	related := alone.follow("With related rows")
	assert.Regexp(t, "update Line 70 Timeline Field Before After Quantity 0 3 .*create Line 70 .*OrderID 7 Order 7", related.text())
	assert.NotContains(t, related.text(), "Line 80")
	assert.Equal(t, alone.text(), related.follow("This row").text())
	assert.Contains(t, s.ok("entity/timeline?entity=Buyer&entity-id=1&related=true").text(), "update Line 80")

	const history = "api/history?entity=Order&entity-id=7&limit=1"
	assert.Empty(t, decode[page](s.ok(history)).Next)
	first := decode[page](s.ok(history + "&related=true"))
	second := decode[page](s.ok(history + "&related=true&cursor=" + first.Next))
	assert.Equal(t, []int{2, 1}, []int{len(first.Transactions[0].Entries), len(second.Transactions[0].Entries)})
	assert.Empty(t, second.Next)
}

func TestATimelineComparesTwoTimes(t *testing.T) {
	t.Parallel()
	s := newSite(t, audit.Config{}, viewer.Config{})
	s.push(audit.Transaction{Timestamp: april(2), Entries: created("Order", "42", "", "Status", "placed", "Note", "none")})
	s.push(audit.Transaction{Timestamp: april(3), Entries: update("Order", "42", change("Status", "placed", "paid"), change("Note", "none", "rush"))})
	s.push(audit.Transaction{Timestamp: april(4), Entries: update("Order", "42", change("Status", "paid", "shipped"), change("Note", "rush", "none"))})
	const row = "?entity=Order&entity-id=42&"
	compared := func(times string) string {
		_, shown, _ := strings.Cut(s.ok("entity/timeline"+row+times).text(), "What differs between ")
		shown, _, _ = strings.Cut(shown, " System updated")
		return shown
	}
	assert.Equal(t, "2 Apr 2026, 23:59:59 UTC and now Field At the first time At the second Status placed shipped", compared("from=2026-04-03"))
	assert.Contains(t, compared("from=2026-04-03&to=2026-04-03"), "Note none rush Status placed paid")
	assert.Contains(t, compared("from=2026-04-05&to=2026-04-06"), "No field differs")
	assert.Contains(t, compared("from=2026-04-01&to=2026-04-02"), "It did not exist at the first time. Field At the second Note none Status placed")
	assert.Contains(t, s.ok("api/difference"+row+"from=2026-04-03").body, `"Changes":[{"PropertyName":"Status","PropertyType":"","OldValue":"placed","NewValue":"shipped"}]`)

	s.push(audit.Transaction{Timestamp: april(7), Entries: update("Order", "42", change("Status", "lost", "found"))})
	assert.Contains(t, compared("from=2026-04-03"), "The history is incomplete")
	for _, times := range []string{"to=today", "from=soon"} {
		mistake := s.get("entity/timeline" + row + times)
		assert.Equal(t, http.StatusBadRequest, mistake.status)
		assert.Regexp(t, "from: .*Compare two times", mistake.text())
	}
}
