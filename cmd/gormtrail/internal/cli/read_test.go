package cli_test

import (
	"errors"
	"fmt"
	"os"
	"runtime"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/internal/hide"
)

func TestLogShowAndHistoryOnEveryStore(t *testing.T) {
	onEveryStore(t, func(t *testing.T, store string) {
		s := filled(t, store)
		assert.Equal(t, `2026-04-17T09:30:00Z  00000000-0000-0000-0000-000000000004  Ben: user.login [denied]
2026-04-16T09:30:00Z  00000000-0000-0000-0000-000000000003  Alice updated Order 42
`, s.ok("log", "--from", "2026-04-16"))
		assert.Equal(t, `2026-04-14T09:30:00Z  00000000-0000-0000-0000-000000000001  Alice created Order 42
  create Order 42
    + Status  "placed"
    + Note    NULL

2026-04-16T09:30:00Z  00000000-0000-0000-0000-000000000003  Alice updated Order 42
  update Order 42
    - Status  "placed"
    + Status  "shipped"
    - Note    NULL
    + Note    ""

`, s.ok("history", "Order", "42"))
		assert.Regexp(t, `(?s)User ID +u-2.*Ledger +position 2.*\+ Name +"Private Person" +\(personal\).*\+ Raw +"a\\x00b\\xff Жук"`, s.ok("show", id(2).String()))
		assert.Contains(t, s.fails("show", id(2).String(), "--tenant", "acme"), "not found")
		assert.Contains(t, s.ok("verify"), "OK: checked 4 records.")
	})
}

func TestFiltersSelect(t *testing.T) {
	s := filled(t, fileStore(t))
	for filters, want := range map[string][]byte{
		"--user u-1": {1, 3}, "--tenant globex": {2, 4}, "--entity Order --action update": {3}, "--field Raw": {2}, "--outcome denied,failure": {4},
		"--family user": {4}, "--from 2026-04-15 --to 2026-04-16": {2, 3}, "--to 2026-04-16T09:30:00Z": {1, 2}, "--from 14d": {3, 4}, "--user nobody": nil,
	} {
		var got []byte
		for _, record := range s.records(strings.Fields(filters)...) {
			got = append(got, record.ID[15])
		}
		assert.Equal(t, want, got, filters)
	}
	assert.Contains(t, s.fails("log", "--from", "04/05/2026"), `--from: "04/05/2026" is ambiguous or not a time; use a UTC day (2026-04-16`)
	assert.Contains(t, s.fails("log", "--user", ""), "the value is empty")
}

func TestLogSaysWhenItsDefaultLimitLeftRecordsOut(t *testing.T) {
	s := newShell(t, fileStore(t))
	var records []audit.Transaction
	for i := range byte(51) {
		records = append(records, audit.Transaction{ID: id(i + 1), Timestamp: april(1)})
	}
	s.piped(ndjson(t, records...)).ok("import")
	r := s.exits(0, "log")
	assert.Equal(t, 50, strings.Count(r.stdout, "\n"))
	assert.Equal(t, "There are more than these 50; --limit 0 lists all.\n", r.stderr)
	assert.Len(t, s.records("--limit", "3"), 3)
	assert.Len(t, s.records(), 51)
}

func TestHistoryAtATime(t *testing.T) {
	s := filled(t, fileStore(t))
	assert.Equal(t, `Order 42 as of 2026-04-14 23:59:59.999999 UTC
Last changed at 2026-04-14 09:30:00 UTC.
  Note    NULL
  Status  "placed"
`, s.ok("history", "Order", "42", "--at", "2026-04-14"))
	assert.Contains(t, s.ok("history", "Order", "42", "--at", "2026-04-13"), "It did not exist yet.")
	assert.JSONEq(t, `{"At":"2026-04-30T09:30:00Z","Exists":true,"Complete":true,"ChangedAt":"2026-04-15T09:30:00Z",
		"Fields":{"Name":"Private Person","Raw":"YQBi/yDQltGD0Lo="},"Encoded":["Raw"]}`, s.ok("history", "Customer", "7", "--at", "now", "--json"))
	s.ok("purge", "--before", "2026-04-15", "--yes")
	assert.Contains(t, s.ok("history", "Order", "42", "--at", "now"), "The history is incomplete")
}

func TestHistoryWarnsOfAKeyThatSeveralTenantsUse(t *testing.T) {
	s := filled(t, fileStore(t))
	assert.Empty(t, s.exits(0, "history", "Order", "42").stderr)
	s.piped(ndjson(t, audit.Transaction{ID: id(9), Timestamp: april(20), TenantID: "globex", Entries: entry(audit.ActionCreate, "Order", "42")})).ok("import")
	assert.Contains(t, s.exits(0, "history", "Order", "42", "--at", "now").stderr, "from several tenants")
	assert.Empty(t, s.exits(0, "history", "Order", "42", "--tenant", "acme").stderr)
}

func TestAHashedKeyIsFoundWithTheHashKeyInAnyEncoding(t *testing.T) {
	const key = "0123456789abcdef"
	s := newShell(t, fileStore(t))
	s.piped(ndjson(t, audit.Transaction{ID: id(1), Timestamp: april(1), Entries: entry(audit.ActionCreate, "User", hide.Hash([]byte(key), "a@example.com"),
		audit.Property{Name: "Name", New: new("Ann")})})).ok("import")
	assert.Contains(t, s.exits(0, "history", "User", "a@example.com").stderr, "a hashed key needs the hash key")
	assert.Contains(t, s.exits(3, "erase", "--entity", "User:a@example.com").stderr, "a hashed key needs the hash key")
	for _, form := range []string{"text:" + key, "hex:30313233343536373839616263646566", "base64:MDEyMzQ1Njc4OWFiY2RlZg=="} {
		assert.Contains(t, s.ok("history", "User", "a@example.com", "--hash-key-file", s.file("key", form+"\r\n")), "Ann")
	}
	s.env["GORMTRAIL_HASH_KEY"] = "text:" + key
	assert.Len(t, s.records("--entity", "User", "--entity-id", "a@example.com"), 1)
	assert.Contains(t, s.ok("export", "--entity", "User", "--entity-id", "a@example.com"), "Ann")
	assert.Contains(t, s.ok("erase", "--entity", "User:a@example.com", "--yes"), "Erased 1 value in 1 record")
	assert.NotContains(t, s.ok("log", "--json"), "a@example.com")
}

func TestAKeyMayComeThroughAPipe(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("there is no /dev/fd")
	}
	r, w, err := os.Pipe()
	require.NoError(t, err)
	_, err = w.WriteString("text:0123456789abcdef\n")
	require.NoError(t, errors.Join(err, w.Close()))
	assert.Contains(t, filled(t, fileStore(t)).ok("history", "Order", "42", "--hash-key-file", fmt.Sprint("/dev/fd/", r.Fd())), "shipped")
	assert.NoError(t, r.Close())
}

func TestColourIsForTerminals(t *testing.T) {
	s := filled(t, fileStore(t))
	assert.NotContains(t, s.ok("log", "--diff"), "\x1b")
	assert.Contains(t, s.ok("log", "--diff", "--color", "always"), "\x1b")
	s.terminal = true
	diff := s.ok("show", id(3).String())
	assert.Contains(t, diff, "\x1b[31m- Status\x1b[0m")
	assert.Contains(t, diff, "\x1b[32mshipped\x1b[0m")
	assert.NotContains(t, s.ok("log", "--json"), "\x1b")
	s.env["NO_COLOR"] = "1"
	assert.NotContains(t, s.ok("log", "--diff"), "\x1b")
}

func TestStoredTextCannotCommandATerminal(t *testing.T) {
	const odd = "\x1b]0;title\a\u009b2J\u202e\rforged\nforged"
	entries := entry(audit.ActionUpdate, odd, odd, audit.Property{Name: odd, Old: new(odd), New: new(odd + "\xff" + strings.Repeat("é", 70_000))})
	entries[0].EntityLabel = odd
	s := newShell(t, fileStore(t))
	s.piped(ndjson(t, audit.Transaction{
		ID: id(1), Timestamp: april(1), UserName: odd, UserID: odd, ImpersonatedBy: odd, TenantID: odd, EventType: odd, FailureReason: odd,
		Summary: odd + strings.Repeat("é", 70_000), Metadata: map[string]string{odd: odd}, Entries: entries,
	})).ok("import")
	s.ok("hold", "place", "--reason", odd, "--user", odd)
	s.terminal, s.env["NO_COLOR"] = true, "1"
	for _, args := range [][]string{
		{"log", "--diff"}, {"log", "--json"}, {"show", id(1).String(), "--full"}, {"history", odd, odd}, {"history", odd, odd, "--at", "now"},
		{"hold", "list"}, {"export", "--format", "csv"}, {"export", "--format", "cef"}, {"export"}, {"import", odd},
	} {
		r := s.run(args...)
		printed := r.stdout + r.stderr
		require.Contains(t, printed, "title", args)
		assert.False(t, strings.ContainsAny(printed, "\x1b\a\u009b\u202e\r"), args)
		assert.NotContains(t, printed, `\xc3`, "a character was cut in two")
		assert.True(t, utf8.ValidString(printed), args)
		if args[0] != "export" {
			assert.NotContains(t, printed, "\nforged", args)
		}
	}
	assert.Less(t, len(s.ok("history", odd, odd)), 5000)
	assert.Greater(t, len(s.ok("history", odd, odd, "--full")), 140_000)
}

func TestDamageIsNamedAndTheRestPrinted(t *testing.T) {
	store := fileStore(t)
	s := filled(t, store)
	edit(t, store, "2026-04-15", `"Timestamp":`, `"Timestamp"`)
	for _, command := range []string{"log", "export"} {
		r := s.exits(1, command)
		assert.Contains(t, r.stdout, id(1).String())
		assert.Contains(t, r.stderr, "audit-2026-04-15.json")
	}
}
