package cli_test

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/gormtrail/audit"
)

func TestPurgeGoesByEntityAndEventType(t *testing.T) {
	onEveryStore(t, func(t *testing.T, store string) {
		record := func(n byte, day int, eventType string, entities ...string) audit.Transaction {
			r := audit.Transaction{ID: id(n), Timestamp: april(day), EventType: eventType}
			for _, entity := range entities {
				r.Entries = append(r.Entries, entry(audit.ActionUpdate, entity, "1")...)
			}
			return r
		}
		s := newShell(t, store)
		s.ok("migrate")
		s.ok("import", s.file("old.ndjson", ndjson(t,
			record(1, 1, audit.EventRead, "Order"), record(2, 1, audit.EventChange, "Visit"), record(3, 1, audit.EventChange, "Visit", "Payment"),
			record(4, 1, audit.EventChange, "Order"), record(5, 20, audit.EventChange, "Order"), record(6, 20, "user.login"))))

		assert.Contains(t, s.ok("purge", "--before", "1d", "--event", "data.read", "--yes"), "Purged 1 record")
		assert.Contains(t, s.ok("purge", "--before", "1d", "--entity", "visit", "--yes"), "Purged 1 record")
		assert.Contains(t, s.exits(3, "purge", "--before", "1d", "--entity", "Vsit").stderr, `the nearest is "Visit"`)
		assert.Contains(t, s.fails("purge", "--before", "1d", "--keep-entity", "Paymnt=7y", "--yes"), "misspelt")
		assert.Contains(t, s.fails("purge", "--before", "1d", "--keep-entity", "Payment", "--yes"), "NAME=7y")
		assert.Equal(t, "Purged 2 records with 1 entry, across all tenants.\n  Payment: kept for ever\n  user.login: kept from 2026-04-25 00:00:00 UTC on\n"+
			"  All else: kept from 2026-04-20 09:30:00 UTC on\n",
			s.ok("purge", "--before", "2026-04-20T09:30:00Z", "--keep-entity", "Payment=forever", "--keep-event", "user.login=2026-04-25", "--yes"))
		assert.Len(t, s.records("--event", audit.EventChange), 2)
		assert.Contains(t, s.ok("verify"), "purges account for 4 more")
	})
}
