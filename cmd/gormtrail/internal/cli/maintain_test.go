package cli_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding/unicode"

	"github.com/gormtrail/audit"
)

func TestPurgeEraseAndHoldsOnEveryStore(t *testing.T) {
	onEveryStore(t, func(t *testing.T, store string) {
		s := filled(t, store)
		hold := strings.Fields(s.ok("hold", "place", "--reason", "case 3", "--entity", "Customer", "--entity-id", "7"))[1]
		assert.Contains(t, s.ok("hold", "list"), hold+"  case 3: holds every record about Customer 7\n")
		assert.Contains(t, s.ok("hold", "list", "--json"), `"Reason":"case 3","EntityName":"Customer","EntityId":"7"}`)

		preview := s.exits(3, "purge", "--before", "2026-04-16")
		assert.Contains(t, preview.stdout, "Would purge 1 record with 1 entry from before 2026-04-16 00:00:00 UTC, across all tenants.\nLegal holds keep 1 record.")
		assert.Contains(t, preview.stderr, "Add --yes")
		assert.Contains(t, s.exits(3, "erase", "--user", "u-1").stdout, "Would erase 4 values in 2 records")
		assert.Len(t, s.records("--user", "u-1"), 2)

		assert.Contains(t, s.ok("purge", "--before", "2026-04-16", "--yes", "--reason", "policy"), "Purged 1 record")
		assert.Len(t, s.records("--user", "u-1"), 1)
		assert.Regexp(t, `operator purged records\n +Reason +policy`, s.ok("log", "--event", audit.EventPurge, "--diff"))

		erase := []string{"erase", "--entity", "Customer:7", "--personal-only", "--yes"}
		assert.Regexp(t, "(?s)Out of reach:.*1 record under a legal hold.*outbox.*backups", s.exits(1, erase...).stdout)
		s.ok("hold", "release", hold)
		assert.Empty(t, s.ok("hold", "list"))
		assert.Contains(t, s.ok(erase...), "Erased 3 values in 2 records") // the name, and the hold's reason and row
		assert.Regexp(t, `(?s)Name +<erased>.*Жук`, s.ok("show", id(2).String()))
		assert.Contains(t, s.ok("verify"), "2 with erased values; purges account for 1 more.")
	})
}

func TestARemovalIsNeverWiderThanItLooks(t *testing.T) {
	s := filled(t, fileStore(t))
	for want, args := range map[string][]string{
		"the value is empty":      {"purge", "--before", "1d", "--tenant", "", "--yes"},
		"more than once":          {"erase", "--user", "u-1", "--user", "u-2", "--yes"},
		"--before":                {"purge", "--yes"},
		"ambiguous":               {"purge", "--before", "3m", "--yes"},
		"in the future":           {"purge", "--before", "9000-01-01", "--yes"},
		"number of arguments":     {"purge", "acme", "--before", "1d", "--yes"},
		"unknown flag: --user":    {"purge", "--before", "1d", "--user", "u-1", "--yes"},
		"whom to erase":           {"erase", "--yes"},
		"NAME:ID":                 {"erase", "--entity", "Customer", "--yes"},
		"needs --reason":          {"hold", "place"},
		"hold place, hold list":   {"hold", "plcae"},
		"is not an ID such as 01": {"hold", "release", "7"},
	} {
		assert.Contains(t, s.fails(args...), want)
	}
	assert.Len(t, s.records(), 4)
	assert.JSONEq(t, `{"DryRun":false,"Before":"2026-04-29T09:30:00Z","Records":2,"Entries":2,"Held":0,"Archives":[]}`,
		s.ok("purge", "--before", "1d", "--tenant", "acme", "--yes", "--json"))
	assert.Len(t, s.records("--tenant", "globex"), 2)
}

func TestArchivesAreVerifiedAndImportedWithLaterErasures(t *testing.T) {
	store := fileStore(t)
	s, archives := filled(t, store), filepath.Join(t.TempDir(), "archives")
	s.exits(3, "purge", "--before", "2026-04-16", "--archive", archives)
	assert.NoDirExists(t, archives)
	purged := s.ok("purge", "--before", "2026-04-16", "--archive", archives, "--yes")
	assert.Regexp(t, `OK: checked 2 records in .*ndjson.gz`, s.ok("verify", "--archive", archives))
	assert.Contains(t, s.ok("erase", "--entity", "Customer:7", "--yes"), "Archive files, which keep the values")

	restored := newShell(t, sqliteStore(t))
	assert.Equal(t, "Imported 2 records.\n", restored.ok("import", "--archive-of", store, archives))
	assert.NotContains(t, restored.ok("log", "--diff"), "Private Person")
	assert.Contains(t, newShell(t, fileStore(t)).exits(0, "import", archives).stderr, "with any values erased since")

	_, path, _ := strings.Cut(strings.TrimSpace(purged), "Archived in ")
	content, err := os.ReadFile(path)
	require.NoError(t, err)
	require.NoError(t, os.WriteFile(path, content[:len(content)-100], 0o600))
	assert.Contains(t, s.exits(1, "verify", "--archive", path).stdout, "FAILED")
}

func TestVerifyNamesAnAlteredRecord(t *testing.T) {
	store := fileStore(t)
	s := filled(t, store)
	edit(t, store, "2026-04-16", "shipped", "refused")
	assert.Regexp(t, "^altered record "+id(3).String()+" at position 3: .*\nFAILED: 1 problem; checked 4 records.\n$", s.exits(1, "verify").stdout)
	assert.Regexp(t, `^\{"OK":false,.*"Kind":"altered".*\}\n$`, s.exits(1, "verify", "--json").stdout)
	s.ok("verify", "--to", "2026-04-15")
}

func TestACheckpointCatchesAStoreThatWasRolledBack(t *testing.T) {
	store, backup := fileStore(t), t.TempDir()
	s := filled(t, store)
	require.NoError(t, os.CopyFS(backup, os.DirFS(strings.TrimPrefix(store, "file:"))))
	s.ok("hold", "place", "--reason", "r")
	// As Windows PowerShell saves it.
	saved, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(strings.ReplaceAll(s.ok("checkpoint"), "\n", "\r\n"))
	require.NoError(t, err)
	checkpoint := s.file("checkpoint", saved)
	assert.Contains(t, s.ok("verify", "--checkpoint", checkpoint), "continues the checkpoint")
	s.ok("verify", "--store", "file:"+backup)
	assert.Regexp(t, "^checkpoint", s.exits(1, "verify", "--store", "file:"+backup, "--checkpoint", checkpoint).stdout)
	assert.Contains(t, s.fails("verify", "--checkpoint", s.file("empty", "")), "the file is empty")
}

func TestASignedLedger(t *testing.T) {
	store := sqliteStore(t)
	s := newShell(t, store)
	key, other := filepath.Join(t.TempDir(), "shop.key"), filepath.Join(t.TempDir(), "other.key")
	made := s.exits(0, "keygen", "shop.example.com", "--output", key)
	assert.NotContains(t, made.stdout+made.stderr, "PRIVATE")
	assertPrivate(t, key)
	private, err := os.ReadFile(key)
	require.NoError(t, err)
	assert.Contains(t, s.fails("keygen", "--output", key), "exists")
	s.ok("keygen", "--output", other)

	s.ok("migrate")
	assert.Contains(t, s.fails("checkpoint", "--signing-key-file", key), "only reads")
	s.piped(ndjson(t, sample()...)).ok("import", "--signing-key-file", key)
	assert.Contains(t, s.ok("checkpoint"), "— shop.example.com ")
	assert.Contains(t, s.ok("verify"), "Signatures were not checked")
	assert.Contains(t, s.ok("verify", "--public-key-file", key+".pub"), "signed by a key that you gave")
	assert.Regexp(t, "^signature", s.exits(1, "verify", "--public-key-file", other+".pub").stdout)

	unsigned := s.exits(2, "export")
	assert.Empty(t, unsigned.stdout)
	assert.Regexp(t, "(?s)give --signing-key-file.*add --unrecorded", unsigned.stderr)
	assert.Equal(t, 4, strings.Count(s.ok("export", "--unrecorded"), "\n"))
	s.env["GORMTRAIL_SIGNING_KEY"], s.env["GORMTRAIL_PUBLIC_KEYS"] = string(private), made.stdout
	s.ok("export")
	delete(s.env, "GORMTRAIL_SIGNING_KEY")
	assert.Contains(t, s.ok("verify"), "signed by a key that you gave")
}

func TestKeysAreNeverPrinted(t *testing.T) {
	const secret = "c2VjcmV0LXNlY3JldA"
	s := filled(t, fileStore(t))
	for _, flag := range []string{"--signing-key-file", "--public-key-file", "--hash-key-file"} {
		for _, key := range []string{secret, "hex:" + secret, "PRIVATE+KEY+shop+00000000+" + secret} {
			for _, value := range []string{key, s.file("key", key)} {
				message := s.fails("verify", flag, value)
				assert.Contains(t, message, "key")
				assert.NotContains(t, message, secret)
			}
		}
	}
}
