package cli_test

import (
	"encoding/json"
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/uuid"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"gorm.io/gorm"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/internal/ui/uitest"
)

// worked returns a shell on the trail of a program that does some work as Alice.
func worked(t *testing.T, work func(*gorm.DB)) *shell {
	return written(t, func(t *testing.T, store audit.Store) {
		uitest.Run(t, filepath.Join(t.TempDir(), "app.db")+"?_pragma=foreign_keys(1)", store, audit.Config{}, work)
	})
}

func TestALargeTransactionIsShownAsOne(t *testing.T) {
	t.Parallel()
	s := worked(t, func(db *gorm.DB) {
		require.NoError(t, db.AutoMigrate(&uitest.Meter{}, &uitest.Client{}))
		require.NoError(t, db.Create(&uitest.Client{ID: 1}).Error)
		require.NoError(t, db.Transaction(func(tx *gorm.DB) error {
			require.NoError(t, tx.Create(make([]uitest.Meter, 2500)).Error)
			return tx.Delete(&uitest.Client{ID: 1}).Error
		}))
	})
	const size = "one transaction of 2,501 changes, in 3 parts"
	listed := strings.Split(s.ok("log", "-n2"), "\n")
	assert.Contains(t, listed[0], "Alice created 2,500 Meter records and deleted 1 Client record ["+size+"]")
	assert.Contains(t, listed[1], "Alice created Client 1")

	parts := s.records("--entity", "Meter")
	require.Len(t, parts, 3, "a script still gets each record")
	first, last := parts[0].ID.String(), parts[2].ID.String()
	assert.Equal(t, 3, strings.Count(s.ok("log", "--part-of", last), "\n"))
	assert.Contains(t, s.ok("show", first), size+"; see gormtrail transaction "+first)
	assert.Contains(t, s.ok("history", "Meter", "7"), "[part of "+size+"]")

	whole := s.ok("transaction", last, "--diff")
	assert.Regexp(t, `(?s)Size +`+size+`.*Totals\n  2,500  Meter: create\n      1  Client: delete\n.*gormtrail export --part-of `+first, whole)
	assert.Equal(t, 2500, strings.Count(whole, "create Meter "))
	var totals struct {
		Changes int
		Records []uuid.UUID
	}
	require.NoError(t, json.Unmarshal([]byte(s.ok("transaction", last, "--json")), &totals))
	assert.Equal(t, 2501, totals.Changes)
	assert.Len(t, totals.Records, 3)
	assert.Contains(t, s.fails("transaction", first, "--tenant", "acme"), "not found")

	crowded := s.exits(0, "log", "--entity", "Meter", "--entity-id", "7", "-p")
	assert.Contains(t, crowded.stderr, "--only-matching")
	assert.Equal(t, 1, strings.Count(s.ok("log", "--entity", "Meter", "--entity-id", "7", "-p", "--only-matching"), "create Meter "))
}

func TestALargeErasureIsListedOnce(t *testing.T) {
	t.Parallel()
	records := make([]audit.Transaction, 2001)
	for i := range records {
		records[i] = audit.Transaction{ID: uuid.New(), Timestamp: april(1), UserID: "u-1"}
	}
	s := newShell(t, fileStore(t))
	s.piped(ndjson(t, records...)).ok("import")
	s.ok("erase", "--user", "u-1", "--yes")
	for _, args := range [][]string{{"log", "-n3"}, {"log", "-n3", "-p"}} {
		listed := s.ok(args...)
		assert.Equal(t, 1, strings.Count(listed, "erased a person's data"), listed)
		assert.Contains(t, listed, "[one erasure of 2,001 records, in 3 parts]")
	}
}

func TestEachChangeInALongValueIsShown(t *testing.T) {
	t.Parallel()
	filler := strings.Repeat("Some words that stay as they are. ", 1500)
	settings := func(daily int, last string) *string {
		return new(fmt.Sprintf(`{"limits":{"daily":%d},"filler":%q,"tags":["a"%s]}`, daily, filler, last))
	}
	s := newShell(t, fileStore(t))
	s.piped(ndjson(t, audit.Transaction{ID: id(1), Timestamp: april(1), Entries: entry(audit.ActionUpdate, "Plan", "1",
		audit.Property{Name: "Settings", Old: settings(531, ""), New: settings(9999, `,"b\u001b\n"`)},
		audit.Property{Name: "Terms", Old: new(filler + "may " + filler + "one"), New: new(filler + "must " + filler + "two")},
	)})).ok("import")
	shown := s.ok("show", id(1).String())
	assert.Contains(t, shown, "~ Settings  limits.daily: 531 → 9999\n")
	assert.Contains(t, shown, `~ Settings  tags[1]: <absent> → "b\u001b\n"`)
	assert.Regexp(t, `\+ Terms .*unchanged bytes.* must .*unchanged bytes.* two"`, shown)
	assert.Less(t, len(shown), 2000)
	assert.Greater(t, len(s.ok("show", id(1).String(), "--full")), 6*len(filler))
}

func TestDiffComparesTwoTimes(t *testing.T) {
	t.Parallel()
	s := filled(t, fileStore(t))
	assert.Equal(t, `Order 42
- as of 2026-04-15 00:00:00 UTC. Last changed at 2026-04-14 09:30:00 UTC.
+ as of 2026-04-30 09:30:00 UTC. Last changed at 2026-04-16 09:30:00 UTC.
  - Note    NULL
  + Note    ""
  - Status  "placed"
  + Status  "shipped"
`, s.ok("diff", "Order", "42", "--from", "15 Apr 2026"))
	assert.Contains(t, s.ok("diff", "Order", "42", "--from", "2026-04-15", "--to", "2026-04-15"), "No field differs.")
	assert.Contains(t, s.ok("diff", "Order", "42", "--from", "1y"), "It did not exist yet.")
	assert.Contains(t, s.ok("diff", "Customer", "7", "--from", "1y", "--json"), `"NewValue":"YQBi/yDQltGD0Lo=","Encoded":true`)
	assert.Contains(t, s.exits(0, "diff", "Order", "43", "--from", "1y").stderr, `no record has Order with the ID "43"`)
	assert.Contains(t, s.fails("diff", "Order", "42"), "--from")
	s.ok("purge", "--before", "2026-04-15", "--yes")
	assert.Regexp(t, "(?s)The history is incomplete.*No field is known to differ", s.ok("diff", "Order", "42", "--from", "2026-04-17"))
}

func TestActorSumsUpOneUser(t *testing.T) {
	t.Parallel()
	s := searchable(t, fileStore(t))
	assert.Regexp(t, `(?s)^Ben \(u-2\)\n  Records  2\n  First    2026-04-02 09:30:00 UTC\n  Last     2026-04-03 09:30:00 UTC\n`+
		`.*  2  Order: update\n.*  1  user.invite\n.*  1  2001:db8::1\n.*Impersonated by\n  1  u-1\n.*Latest\n.*`+id(3).String(), s.ok("actor", "u-2"))
	assert.Contains(t, s.ok("actor", "u-1"), "Acted in the name of\n  1  u-2\n")
	assert.JSONEq(t, `{"UserId":"u-2","First":"2026-04-02T09:30:00Z","Last":"2026-04-02T09:30:00Z","Records":1,"Totals":[{"EntityName":"Order","Action":3,"Count":2}],
		"Names":{"Ben":1},"Events":{},"Outcomes":{"success":1},"Tenants":{},"ImpersonatedBy":{},"IpAddresses":{"2001:db8::1":1},"ActedAs":{}}`,
		s.ok("actor", "u-2", "--to", "2026-04-02", "--json"))
	assert.Contains(t, s.exits(0, "actor", "u-2", "--tenant", "acme").stderr, "no record has the user ID")
}
