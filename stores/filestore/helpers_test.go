package filestore_test

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/stretchr/testify/require"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/stores/filestore"
)

const (
	firstDay  = "audit-2025-03-09.json"
	secondDay = "audit-2025-03-10.json"
)

// A tester is a *testing.T, a *testing.B or a *rapid.T.
type tester interface {
	require.TestingT
	Context() context.Context
	Cleanup(func())
}

// at returns a time some hours after the start of firstDay.
func at(hours float64) time.Time {
	return time.Date(2025, 3, 9, 0, 0, 0, 0, time.UTC).Add(time.Duration(hours * float64(time.Hour))).Truncate(time.Microsecond)
}

func tempDir(t tester) string {
	dir, err := os.MkdirTemp("", "filestore")
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, os.RemoveAll(dir)) })
	return dir
}

// unsynced is a real disk that does not wait.
type unsynced struct{ filestore.OSDisk }

func (unsynced) Sync(*os.File) error { return nil }

// A folder is a store, with what it has logged.
type folder struct {
	*filestore.Store
	dir string
	log *bytes.Buffer
}

func openWith(t tester, dir string, config filestore.Config) folder {
	log := &bytes.Buffer{}
	config.Logger = slog.New(slog.NewTextHandler(log, nil))
	store, err := filestore.New(dir, config)
	require.NoError(t, err)
	store.UseDisk(unsynced{})
	return folder{store, dir, log}
}

func open(t tester, dir string) folder { return openWith(t, dir, filestore.Config{}) }

func (f folder) shrunk() folder {
	f.Shrink()
	return f
}

func (f folder) path(name string) string { return filepath.Join(f.dir, name) }

func (f folder) read(t tester, name string) string {
	data, err := os.ReadFile(f.path(name))
	require.NoError(t, err)
	return string(data)
}

func (f folder) write(t tester, name, text string) {
	require.NoError(t, os.WriteFile(f.path(name), []byte(text), 0o600))
}

// files returns all that is in the folder.
func (f folder) files(t tester) map[string]string {
	files := map[string]string{}
	require.NoError(t, fs.WalkDir(os.DirFS(f.dir), ".", func(name string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			files[name] = f.read(t, name)
		}
		return err
	}))
	return files
}

func (f folder) requireNowhere(t tester, value string) {
	for name, text := range f.files(t) {
		require.NotContains(t, text, value, name)
	}
}

func (f folder) requireValidDays(t tester) {
	for name, text := range f.files(t) {
		if strings.HasSuffix(name, ".json") {
			var records []json.RawMessage
			require.NoError(t, json.Unmarshal([]byte(text), &records), name)
		}
	}
}

func keyOf(position int64) audit.Key {
	sum := sha256.Sum256(fmt.Append(nil, position))
	return audit.Key(sum[:16])
}

func record(position int64, moment time.Time) audit.Transaction {
	return audit.Transaction{
		ID: uuid.UUID(keyOf(position)), Timestamp: moment, Position: position,
		UserName: fmt.Sprintf("name-%d.", position), Seal: []byte{1},
	}
}

func appendRecords(ctx context.Context, store audit.Store, records ...audit.Transaction) error {
	head, err := store.Head(ctx)
	if err != nil {
		return err
	}
	var keys []audit.Key
	for _, r := range records {
		keys = append(keys, keyOf(r.Position))
	}
	block := audit.Block{Number: head.Number + 1, Size: head.Size + int64(len(records)), Data: []byte("leaves")}
	return store.Append(ctx, block, keys, records)
}

func (f folder) add(t tester, records ...audit.Transaction) {
	require.NoError(t, appendRecords(t.Context(), f, records...))
}

func (f folder) search(t tester, filter audit.Filter) (records []audit.Transaction, damage []error) {
	for r, err := range f.Find(t.Context(), filter) {
		if err != nil {
			require.ErrorIs(t, err, audit.ErrDamaged)
			damage = append(damage, err)
		} else {
			records = append(records, r)
		}
	}
	return records, damage
}

func (f folder) find(t tester, filter audit.Filter) []audit.Transaction {
	records, damage := f.search(t, filter)
	require.Empty(t, damage)
	return records
}

func (f folder) all(t tester) []audit.Transaction { return f.find(t, audit.Filter{ByPosition: true}) }

func erased(r audit.Transaction) audit.Replacement {
	oldSeal := r.Seal
	r.UserName, r.Seal = audit.Erased, append([]byte{2}, r.Seal...)
	return audit.Replacement{Record: r, OldSeal: oldSeal}
}

func (f folder) trail(t tester) *audit.Trail {
	trail, err := audit.New(f.Store, audit.Config{Source: "test", Logger: slog.New(slog.DiscardHandler)})
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, trail.Close(context.Background())) })
	return trail
}

func event(user string, moment time.Time) audit.Transaction {
	return audit.Transaction{EventType: "user.login", UserID: user, UserName: "name-" + user + ".", Timestamp: moment}
}

func verify(t tester, trail *audit.Trail) audit.Report {
	report, err := trail.Verify(t.Context(), audit.VerifyOptions{})
	require.NoError(t, err)
	return report
}

func kinds(report audit.Report) (kinds []audit.ProblemKind) {
	for _, problem := range report.Problems {
		kinds = append(kinds, problem.Kind)
	}
	return kinds
}

// sizes runs a test on a store as it is, and on one that treats every day as large.
func sizes(t *testing.T, test func(t *testing.T, f folder)) {
	t.Run("small days", func(t *testing.T) { test(t, open(t, t.TempDir())) })
	t.Run("large days", func(t *testing.T) { test(t, open(t, t.TempDir()).shrunk()) })
}
