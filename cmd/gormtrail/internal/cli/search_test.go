package cli_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gormtrail/audit"
)

func status(before, after string) audit.Property {
	return audit.Property{Name: "Status", Old: &before, New: &after}
}

func searchable(t *testing.T, store string) *shell {
	bulk := append(entry(audit.ActionUpdate, "Order", "7", status("paid", "refunded")), entry(audit.ActionUpdate, "Order", "8", status("paid", "not refunded"))...)
	labelled := entry(audit.ActionCreate, "Customer", "1", audit.Property{Name: "Email", New: new("Ann@example.com")})
	labelled[0].EntityLabel = "Zoë Berg"
	s := newShell(t, store)
	s.piped(ndjson(t,
		audit.Transaction{ID: id(1), Timestamp: april(1), UserID: "u-1", UserName: "Chloé", Summary: "Chloé created Customer 1", IPAddress: "203.0.113.7", Entries: labelled},
		audit.Transaction{ID: id(2), Timestamp: april(2), UserID: "u-2", UserName: "Ben", IPAddress: "2001:db8::1", Entries: bulk},
		audit.Transaction{ID: id(3), Timestamp: april(3), UserID: "u-2", UserName: "Ben", ImpersonatedBy: "u-1", EventType: "user.invite", Metadata: map[string]string{"to": "ann@example.com"}},
	)).ok("import")
	return s
}

func (s *shell) found(filters ...string) (numbers []byte) {
	s.Helper()
	for _, record := range s.records(filters...) {
		numbers = append(numbers, record.ID[15])
	}
	return numbers
}

func TestSearchesOnEveryStore(t *testing.T) {
	t.Parallel()
	search := func(t *testing.T, store string) {
		s := searchable(t, store)
		for filters, want := range map[string][]byte{
			"--search ann@example.com": {1, 3}, "--value ann@example.com": {1}, "--search Chloe": {1}, "--label zoe": {1}, "--field status --new-value refunded": {2},
			"--entity-id 8 --new-value refunded": nil, "--old-value paid": {2}, "--ip 203.0.113.0/24": {1}, "--ip 2001:DB8:0::1": {2}, "--ip 203.0.113.70": nil,
		} {
			assert.Equal(t, want, s.found(strings.Fields(filters)...), filters)
		}
	}
	onEveryStore(t, search)
	t.Run("mysql", func(t *testing.T) { search(t, mysqlStore(t)) })
}

func TestATextThatNoSummaryHasIsLookedForEverywhere(t *testing.T) {
	t.Parallel()
	s := searchable(t, fileStore(t))
	for _, text := range []string{"Chloe", "Zoë Berg", "ann@example.com"} {
		r := s.exits(0, "log", "--text", text)
		assert.Contains(t, r.stdout, id(1).String())
		assert.Contains(t, r.stderr, "as by --search")
		assert.Empty(t, s.found("--text", text), "a script gets what it always got")
	}
	assert.Contains(t, s.exits(0, "export", "--text", "Chloe").stderr, "--search looks at labels")
	assert.Contains(t, s.exits(0, "log", "--value", "nothing").stderr, "cannot find a value that is erased")
}

func TestOnlyMatchingEntriesArePrintedAndExported(t *testing.T) {
	t.Parallel()
	s := searchable(t, fileStore(t))
	assert.Equal(t, `2026-04-02T09:30:00Z  00000000-0000-0000-0000-000000000002  Ben updated Order 7 and 1 more [1 other entry left out]
  update Order 7
    - Status  "paid"
    + Status  "refunded"

`, s.ok("log", "--entity", "Order", "--entity-id", "7", "-p", "--only-matching"))
	for _, format := range []string{"csv", "cef", "json", "ndjson"} {
		assert.Contains(t, s.ok("export", "--format", format, "--new-value", "refunded"), "not refunded")
		excerpt := s.ok("export", "--format", format, "--new-value", "refunded", "--only-matching")
		assert.Contains(t, excerpt, "refunded")
		assert.NotContains(t, excerpt, "not refunded")
	}
	excerpt := s.ok("export", "--entity-id", "7", "--only-matching")
	assert.Contains(t, newShell(t, fileStore(t)).piped(excerpt).fails("import"), "export it whole")
}

func TestNoExportStoresWhatWasSearchedFor(t *testing.T) {
	t.Parallel()
	store := fileStore(t)
	s := searchable(t, store)
	s.ok("export", "--entity", "Customer", "--value", "ann@example.com", "--label", "Zoë Berg", "--search", "Berg")
	s.ok("erase", "--entity", "Customer:1", "--user", "u-2", "--yes")
	require.Len(t, s.records("--event", "audit.export"), 1)
	for path, content := range snapshot(t, store) {
		assert.NotRegexp(t, "(?i)ann@example|Berg", content, path)
	}
}

func TestALongSearchShowsItsProgress(t *testing.T) {
	t.Parallel()
	s, clock := searchable(t, fileStore(t)), april(30)
	s.now = func() time.Time { clock = clock.Add(time.Minute); return clock }
	for _, command := range []string{"log", "export"} {
		assert.Contains(t, s.exits(0, command, "--search", "nothing").stderr, "Searched 3 records, as far as 2026-04-01T09:30:00Z…\n")
	}
}

func TestSlipsGetAHint(t *testing.T) {
	t.Parallel()
	s := searchable(t, fileStore(t))
	for want, args := range map[string][]string{
		`the user ID ends with a space; try "u-1"`:                {"log", "--user", "u-1 "},
		`the entity ID begins with a space; try "7"`:              {"history", "Order", " 7"},
		`the correlation ID ends with a space or another invisib`: {"export", "--correlation", "c\u200b"},
		`the user ID begins and ends with a space`:                {"actor", " u-1 "},
		`the nearest is "user.invite"`:                            {"log", "--event", "user.invites"},
	} {
		assert.Contains(t, s.exits(0, args...).stderr, want)
	}
	assert.Contains(t, s.ok("show", id(1).String()+" "), "Chloé")
	assert.Contains(t, s.fails("log", "--user-id", "x"), "the nearest is --user;")
	assert.Contains(t, s.fails("log", "--ip", "203.0.113"), "neither an IP address nor a network")
}

func TestAFileNameThatPromisesAnotherFormatGetsAWarning(t *testing.T) {
	t.Parallel()
	s := searchable(t, fileStore(t))
	for args, want := range map[string]string{
		"a.xlsx": "will hold ndjson, whatever its name says. The formats are ndjson, json, csv and cef", "a.csv.gz": "will hold ndjson", "a.txt": "will hold ndjson",
		"a.json --format csv": "will hold csv", "a.XLS --format csv": "will hold csv", "a.CSV": "", "a.jsonl": "", "a": "", "a.log --format cef": "",
	} {
		words := strings.Fields(args)
		words[0] = filepath.Join(t.TempDir(), words[0])
		stderr := s.exits(0, append([]string{"export", "--unrecorded", "--output"}, words...)...).stderr
		assert.Contains(t, stderr, want, args)
		assert.Equal(t, want != "", strings.Contains(stderr, "Warning"), args)
		content, err := os.ReadFile(words[0])
		require.NoError(t, err)
		assert.Contains(t, string(content), "Chloé")
	}
}

func TestTimesAreReadAndPrintedInTheChosenZone(t *testing.T) {
	t.Parallel()
	s := searchable(t, fileStore(t))
	for _, day := range []string{"2026/04/02", "2 Apr 2026", "28 days ago"} {
		assert.Equal(t, []byte{2, 3}, s.found("--from", day))
	}
	assert.Contains(t, s.fails("log", "--from", "2026-04-02 10:30"), `add a zone, as in "2026-04-02 10:30:00 UTC", or set --zone`)
	assert.Contains(t, s.fails("log", "--zone", "CST"), "not a known time zone")

	s.env["GORMTRAIL_ZONE"] = "Pacific/Honolulu" // where 09:30 UTC is 23:30 of the day before
	assert.Equal(t, []byte{2}, s.found("--from", "2026-04-01", "--to", "2026-04-01"))
	assert.Equal(t, []byte{2, 3}, s.found("--from", "2026-04-01 23:30"))
	assert.Equal(t, []byte{3}, s.found("--from", "2026-04-02 11:31", "--zone", "+02:00"))
	s.ok("hold", "place", "--reason", "a case", "--user", "u-9", "--from", "2026-04-01")
	for want, args := range map[string][]string{
		"2026-04-01T23:30:00-10:00  ":             {"log"},
		"2026-04-01 23:30:00 -10:00":              {"show", id(2).String()},
		"as of 2026-04-01 23:59:59.999999 -10:00": {"history", "Order", "7", "--at", "2026-04-01"},
		"from before 2026-04-01 00:00:00 -10:00":  {"purge", "--before", "2026-04-01"},
		"2026-04-01 00:00:00 -10:00":              {"hold", "list"},
		`"Timestamp":"2026-04-02T09:30:00Z"`:      {"log", "--json"},
		"2026-04-02T09:30:00.000000Z,u-2,Ben,":    {"export", "--format", "csv"},
	} {
		assert.Contains(t, s.run(args...).stdout, want)
	}
}

func TestAShellCompletesOnlyTheNamesThatItsUserMaySee(t *testing.T) {
	t.Parallel()
	s := filled(t, fileStore(t))
	s.piped(ndjson(t, audit.Transaction{ID: id(9), Timestamp: april(20), EventType: "user.$(date)", Entries: entry(audit.ActionCreate, "`Odd`", "1")})).ok("import")
	for line, want := range map[string]string{
		"log --entity ": "Customer Order :4", "log --entity o": "Order :4", "history ": "Customer Order :4", "diff C": "Customer :4", "history Order ": ":4",
		"log --field ": "Name Note Raw Status :4", "export --entity order --field ": "Note Status :4", "log --event ": "user.login :4", "log --family ": "user :4",
		"log --tenant acme --entity ": "Order :4", "log --tenant acme --field ": "Note Status :4", "log --tenant acme --event ": ":4",
		"log --tenant acme --entity Customer --field ": ":4", "erase --entity C": "Customer: :6", "hold place --entity C": "Customer :4",
		"log --outcome d": "denied :4", "export --format c": "csv cef :4", "log --store file:nowhere --entity ": ":4",
	} {
		assert.Equal(t, strings.Fields(want), strings.Fields(s.ok(append([]string{"__complete"}, strings.Split(line, " ")...)...)), line)
	}
}
