package cli_test

import (
	"encoding/json"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/internal/ui/uitest"
	"github.com/gormtrail/audit/stores/filestore"
)

// written returns a shell on a store that the plugin has written.
func written(t *testing.T, fill func(*testing.T, audit.Store)) *shell {
	s := newShell(t, fileStore(t))
	store, err := filestore.New(strings.TrimPrefix(s.env["GORMTRAIL_STORE"], "file:"), filestore.Config{})
	require.NoError(t, err)
	fill(t, store)
	return s
}

func TestAnyNameThatAnEntityHasHadWorks(t *testing.T) {
	s := written(t, uitest.Fill)
	for _, name := range []string{"Client", "Customer", "customer", "CLIENT"} {
		assert.Len(t, s.records("--entity", name, "--entity-id", "1"), 4, name)
		assert.Regexp(t, "(?s)Oslo.*Anna", s.ok("history", name, "1"))
		assert.Contains(t, s.ok("history", name, "1", "--at", "2999-01-01"), "Tromsø")
		assert.Equal(t, "Exported 4 records.\n", s.exits(0, "export", "--entity", name, "--entity-id", "1").stderr)
		for _, field := range []string{"Town", "City", "CITY", "tOwn"} {
			assert.Len(t, s.records("--entity", name, "--field", field), 3, field)
		}
	}
	assert.Len(t, s.records("--field", "TOWN"), 3)
	hold := s.exits(0, "hold", "place", "--reason", "case", "--entity", "client", "--entity-id", "1")
	assert.Empty(t, hold.stderr)
	assert.Contains(t, s.exits(1, "erase", "--entity", "customer:1", "--yes").stdout, "4 records under a legal hold")
	s.ok("hold", "release", strings.Fields(hold.stdout)[1])
	assert.Empty(t, s.exits(0, "erase", "--entity", "customer:1", "--yes").stderr)
	assert.NotRegexp(t, "Oslo|Anna", s.ok("export"))

	assert.Len(t, filled(t, fileStore(t)).records("--entity", "order", "--field", "STATUS"), 2, "an entity that is only pushed")
}

func TestEntitiesAreListed(t *testing.T) {
	s := written(t, uitest.Fill)
	assert.Regexp(t, `(?s)Account  table accounts; key Login\n  Login  column login; hidden by hash.*table clients; key ID; also called .*column city; also called Town`, s.ok("entities"))
	var entity audit.Entity
	listed := s.ok("entities", "--json")
	require.NoError(t, json.NewDecoder(strings.NewReader(listed)).Decode(&entity))
	assert.Equal(t, audit.Field{Name: "Login", Aliases: []string{}, Column: "login", Hidden: "hash"}, entity.Fields[0])
	assert.NotContains(t, listed, "null")
	none := s.exits(0, "entities", "--tenant", "acme")
	assert.Empty(t, none.stdout)
	assert.Contains(t, none.stderr, "No table is known")
}

func TestHistoryShowsDoubtsInTheirPlace(t *testing.T) {
	s := written(t, uitest.Fill)
	assert.Regexp(t, `(?s)\+ Town +"Bergen".*\[reshaped\] the column city .*renamed from town.*Tromsø.*\[uncaptured\] a write to the table was not captured.*Anna`, s.ok("history", "Client", "1"))

	type doubt struct{ Kind, Record string }
	var after [][]doubt
	for line := range strings.Lines(s.ok("history", "Client", "1", "--json")) {
		var step struct {
			audit.Transaction
			DoubtsAfter []doubt
		}
		require.NoError(t, json.Unmarshal([]byte(line), &step))
		require.Len(t, step.Entries, 1, "each line is a record")
		after = append(after, step.DoubtsAfter)
	}
	write := s.records("--event", audit.EventUncaptured)[0].ID.String()
	assert.Equal(t, [][]doubt{nil, {{Kind: "reshaped"}}, {{"uncaptured", write}}, nil}, after)

	assert.Regexp(t, "incomplete.*\n  - a write to the table was not captured, at .*"+write, s.ok("history", "Client", "1", "--at", "2999-01-01"))
	assert.Regexp(t, `"Complete":false.*"Doubts":\[\{"Kind":"uncaptured".*`+write, s.ok("history", "Client", "1", "--at", "2999-01-01", "--json"))
	assert.Regexp(t, "may exist all the same.*"+write, s.exits(0, "history", "Client", "2").stderr)
	assert.NotContains(t, s.ok("history", "Account", uitest.Login, "--hash-key-file", s.file("key", "text:"+uitest.HashKey)), "uncaptured")

	shown := s.ok("show", write)
	assert.Regexp(t, `Table of \w+ +clients`, shown)
	assert.NotContains(t, shown, "audit.table:")
}

func TestLogSelectsATransactionsParts(t *testing.T) {
	s := written(t, uitest.FillParts)
	all := s.records()
	require.Len(t, all, 3)
	for _, part := range all[1:] {
		assert.Equal(t, all[1:], s.records("--part-of", part.ID.String()))
	}
	assert.Contains(t, s.exits(0, "log", "--part-of", id(1).String()).stderr, "no record has the ID")
	assert.Contains(t, s.fails("log", "--part-of", id(0).String()), "is not a record's ID")
}

func TestAMissIsLoud(t *testing.T) {
	s := written(t, uitest.Fill)
	const nearest = `no entity is named "Custmer"; the nearest is "Customer"`
	for _, c := range []struct {
		command, want string
		status        int
	}{
		{"log --entity Custmer", nearest, 0},
		{"log --entity Customer --field Cty", `no record has the field "Cty"; the nearest is "City"`, 0},
		{"history Custmer 1", nearest, 0},
		{"history Custmer 1 --at now --json", nearest, 0},
		{"history Customer 9", `no record has Customer with the ID "9"`, 0},
		{"export --entity Custmer --entity-id 1", "Exported 0 records.\nWarning: " + nearest, 0},
		{"export --source none", "Exported 0 records.\nWarning: no record meets all of the filters", 0},
		{"erase --entity Custmer:1", nearest, 3},
		{"erase --entity Customer:1 --entity Custmer:1 --yes", nearest, 0},
		{"erase --user ann@example.com --yes --json", `no record has the user ID "ann@example.com"`, 0},
		{"hold place --reason r --user Alice", `matches nothing now: no record has the user ID "Alice"`, 0},
		{"hold place --reason r --entity Custmer --json", nearest, 0},
		{"hold list", nearest, 0},
	} {
		r := s.exits(c.status, strings.Fields(c.command)...)
		assert.Contains(t, r.stderr, c.want, c.command)
		assert.NotContains(t, r.stdout, "Warning", c.command)
	}
	assert.Contains(t, s.ok("hold", "list", "--json"), `"Unmatched":"no record has the user ID`)

	s = filled(t, fileStore(t))
	s.ok("purge", "--before", "2026-04-15", "--archive", t.TempDir(), "--yes")
	assert.Regexp(t, `outside the archives, no record has the user ID "x".*\n.*no record has Order with the ID "9"`, s.exits(0, "erase", "--user", "x", "--entity", "Order:9", "--yes").stderr)
	assert.Empty(t, s.exits(0, "erase", "--user", "u-2", "--entity", "Order:42", "--yes").stderr)
}

func TestOldHashKeysFindTheWholeRow(t *testing.T) {
	s := written(t, uitest.Fill)
	s.env["GORMTRAIL_HASH_KEY"] = "text:" + uitest.HashKey
	erase, row := []string{"erase", "--entity", "Account:" + uitest.Login, "--yes"}, []string{"--entity", "account", "--entity-id", uitest.Login}
	assert.Contains(t, s.fails(erase...), "neither the hash key nor in --old-hash-key-file")
	assert.Contains(t, s.exits(0, append([]string{"log"}, row...)...).stderr, "hashed with a key")

	other := "hex:" + strings.Repeat("ab", 16)
	files := []string{"--old-hash-key-file", s.file("a", other), "--old-hash-key-file", s.file("b", "text:"+uitest.OldHashKey+"\r\n")}
	assert.Len(t, s.records(append(files, row...)...), 2)
	s.env["GORMTRAIL_OLD_HASH_KEYS"] = "planted"
	assert.Equal(t, "gormtrail: GORMTRAIL_OLD_HASH_KEYS: the hash key must be hex:, base64: or text:, followed by the key in that encoding\n", s.fails("log"))
	for _, gap := range []string{" ", "\n", "\r\n\r\n"} {
		s.env["GORMTRAIL_OLD_HASH_KEYS"] = "text:" + uitest.OldHashKey + gap + other
		assert.Equal(t, s.records("--entity", "Account"), s.records(row...))
	}
	assert.Regexp(t, `^[^\n]* updated Account[^\n]*\n$`, s.ok(append([]string{"log", "-n1"}, row...)...))
	assert.Regexp(t, `(?s)create Account.*update Account`, s.ok("history", "Account", uitest.Login))
	assert.Equal(t, "Exported 2 records.\n", s.exits(0, append([]string{"export"}, row...)...).stderr)
	hold := s.ok(append([]string{"hold", "place", "--reason", "case"}, row...)...)
	s.now = time.Now
	assert.Contains(t, s.exits(3, "purge", "--before", "now").stdout, "Legal holds keep 2 records")
	s.ok("hold", "release", strings.Fields(hold)[1])
	assert.Contains(t, s.ok(erase...), "in 3 records") // with the hold's own
	assert.NotContains(t, s.ok("export"), uitest.Login)
}
