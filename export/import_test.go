package export_test

import (
	"bytes"
	"compress/gzip"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/export"
	"github.com/gormtrail/audit/stores/filestore"
)

func zip(t *testing.T, text string) string {
	t.Helper()
	var out bytes.Buffer
	zipped := gzip.NewWriter(&out)
	_, err := zipped.Write([]byte(text))
	require.NoError(t, err)
	require.NoError(t, zipped.Close())
	return out.String()
}

func importText(t *testing.T, trail *audit.Trail, text string, options export.ImportOptions) (export.ImportResult, error) {
	t.Helper()
	return export.Import(t.Context(), trail, strings.NewReader(text), options)
}

func TestJSONFormsLoseNothing(t *testing.T) {
	var records []audit.Transaction
	for _, text := range []string{"plain", "", "Жук 🪲", "a\x00b", "\xff\xfe", "=?base64?YQ==", "<&>\u2028\"\\\n", "\ufffd"} {
		record := change("id"+text, audit.Property{Name: "N" + text, Old: &text, Personal: true}, audit.Property{Name: "M", New: &text})
		record.UserID, record.UserName, record.FailureReason, record.PartOf = text, text, text, uuid.New()
		record.Metadata = map[string]string{"k" + text: text}
		records = append(records, record)
	}
	source := trailWith(t, records...)
	_, err := source.Erase(t.Context(), audit.Subject{UserID: "a\x00b", Entities: []audit.EntityRef{{Name: "Order", ID: "id\xff\xfe"}}})
	require.NoError(t, err)
	want := collect(t, source.All(t.Context(), audit.Query{}))

	ndjson := exported(t, source, export.Options{Unrecorded: true})
	for name, text := range map[string]string{
		"ndjson": ndjson, "gzip": zip(t, ndjson), "json": exported(t, source, export.Options{Format: export.JSON, Unrecorded: true}),
	} {
		t.Run(name, func(t *testing.T) {
			target := trailWith(t)
			result, err := importText(t, target, text, export.ImportOptions{})
			require.NoError(t, err)
			assert.Equal(t, export.ImportResult{Read: 9, Imported: 9}, result)
			assert.Equal(t, want, collect(t, target.All(t.Context(), audit.Query{})))
			report, err := target.Verify(t.Context(), audit.VerifyOptions{})
			require.NoError(t, err)
			assert.True(t, report.OK(), report)

			result, err = importText(t, target, text, export.ImportOptions{})
			require.NoError(t, err)
			assert.Equal(t, export.ImportResult{Read: 9, Repeats: 9}, result)
		})
	}
}

func TestALargeImportKeepsCommitOrderAndLeavesNoFile(t *testing.T) {
	records := steps(1100)
	records[1099].Timestamp = start().Add(-time.Hour) // from a host whose clock is behind
	for i := range 5 {
		records[100*i].Metadata = map[string]string{"filler": strings.Repeat("x", 2<<20)}
	}
	text, target := exported(t, trailWith(t, records...), export.Options{}), trailWith(t)
	temporary := t.TempDir()
	t.Setenv("TMPDIR", temporary)

	var reports []export.ImportResult
	result, err := importText(t, target, text, export.ImportOptions{Progress: func(r export.ImportResult) { reports = append(reports, r) }})
	require.NoError(t, err)
	assert.Equal(t, export.ImportResult{Read: 1100, Imported: 1100}, result)
	assert.Equal(t, export.ImportResult{Read: 1000}, reports[0], "reading is progress too")
	assert.Equal(t, result, reports[len(reports)-1])
	for i, record := range collect(t, target.History(t.Context(), audit.EntityRef{Name: "Order", ID: "7"})) {
		require.Equal(t, fmt.Sprint(i), *record.Entries[0].Properties[0].Old)
	}
	left, err := os.ReadDir(temporary)
	require.NoError(t, err)
	assert.Empty(t, left)
}

func TestADayFileIsImported(t *testing.T) {
	dir := t.TempDir()
	store, err := filestore.New(dir, filestore.Config{})
	require.NoError(t, err)
	require.NoError(t, open(t, store, audit.Config{}).Push(t.Context(), steps(3)...))
	day, err := os.ReadFile(filepath.Join(dir, "audit-2020-04-16.json"))
	require.NoError(t, err)
	result, err := importText(t, trailWith(t), string(day), export.ImportOptions{})
	require.NoError(t, err)
	assert.Equal(t, export.ImportResult{Read: 3, Imported: 3}, result)
}

func line(action int) string {
	return fmt.Sprintf(`{"Id":%q,"Timestamp":"2020-04-16T12:00:00Z","Entries":[{"Action":%d,"EntityName":"Order"}]}`+"\r\n", uuid.NewString(), action)
}

func TestABadLineIsNamed(t *testing.T) {
	target := trailWith(t)
	text := "\ufeff" + line(1) + "{\"Id\": oops}\n\n" + line(3) + line(42) + line(4)
	result, err := importText(t, target, text, export.ImportOptions{})
	require.ErrorIs(t, err, audit.ErrInvalid)
	require.ErrorContains(t, err, "line 2")
	assert.Zero(t, result.Imported)

	var errs []error
	result, err = importText(t, target, text, export.ImportOptions{OnBadRecord: func(err error) { errs = append(errs, err) }})
	require.NoError(t, err)
	assert.Equal(t, export.ImportResult{Read: 4, Imported: 3, Bad: 2}, result)
	require.Len(t, errs, 2)
	assert.Regexp(t, "line 5: .*Action 42", errs[1].Error())
}

func TestACutInputImportsNothing(t *testing.T) {
	source := trailWith(t, steps(3)...)
	array, zipped := exported(t, source, export.Options{Format: export.JSON}), zip(t, exported(t, source, export.Options{}))
	for _, text := range []string{strings.TrimSuffix(array, "]\n"), zipped[:len(zipped)-4], exported(t, source, export.Options{Format: export.CSV})} {
		result, err := importText(t, trailWith(t), text, export.ImportOptions{})
		require.Error(t, err)
		assert.Zero(t, result.Imported)
	}
}

func TestATenantImportsOnlyItsOwn(t *testing.T) {
	text := exported(t, trailWith(t, audit.Transaction{TenantID: "globex"}), export.Options{})
	ctx := audit.WithTenant(t.Context(), audit.Tenant{ID: "acme"})
	_, err := export.Import(ctx, trailWith(t), strings.NewReader(text), export.ImportOptions{})
	require.ErrorIs(t, err, audit.ErrOtherTenant)
}

// archiveThenErase purges all of a store into an archive, erases the user "planted", and
// returns the archive.
func archiveThenErase(t *testing.T, store audit.Store, records ...audit.Transaction) (*audit.Trail, string) {
	t.Helper()
	trail := open(t, store, audit.Config{ArchiveDir: t.TempDir()})
	require.NoError(t, trail.Push(t.Context(), records...))
	purged, err := trail.PurgeBefore(t.Context(), start().AddDate(0, 0, 1))
	require.NoError(t, err)
	require.Len(t, purged.Archives, 1)
	_, err = trail.Erase(t.Context(), audit.Subject{UserID: "planted"})
	require.NoError(t, err)
	archive, err := os.ReadFile(purged.Archives[0])
	require.NoError(t, err)
	return trail, string(archive)
}

func TestAnArchiveBringsNoErasedValueBack(t *testing.T) {
	source, archive := archiveThenErase(t, newStore(t), audit.Transaction{Timestamp: start(), UserID: "planted"})

	result, err := importText(t, source, archive, export.ImportOptions{})
	require.NoError(t, err)
	assert.Equal(t, export.ImportResult{Read: 1, Repeats: 1}, result)
	assert.NotContains(t, exported(t, source, export.Options{}), "planted")

	target := trailWith(t)
	result, err = importText(t, target, archive, export.ImportOptions{ArchiveOf: source})
	require.NoError(t, err)
	assert.Equal(t, export.ImportResult{Read: 1, Imported: 1}, result)
	assert.NotContains(t, exported(t, target, export.Options{}), "planted")

	_, err = importText(t, trailWith(t), archive, export.ImportOptions{ArchiveOf: target})
	require.ErrorIs(t, err, audit.ErrInvalid, "the wrong trail knows of no erasure")

	result, err = importText(t, trailWith(t), archive, export.ImportOptions{})
	require.NoError(t, err)
	assert.Equal(t, export.ImportResult{Read: 1, Imported: 1, ErasuresUnapplied: true}, result)
}

func TestAnArchivedRecordFromAnotherProgramStaysErased(t *testing.T) {
	dir := t.TempDir()
	day, err := json.Marshal([]audit.Transaction{{ID: uuid.New(), Timestamp: start(), UserID: "planted"}})
	require.NoError(t, err)
	require.NoError(t, os.WriteFile(filepath.Join(dir, "audit-2020-04-16.json"), day, 0o600))
	store, err := filestore.New(dir, filestore.Config{})
	require.NoError(t, err)
	trail, archive := archiveThenErase(t, store)

	_, err = importText(t, trail, archive, export.ImportOptions{})
	require.ErrorContains(t, err, "ArchiveOf")
	result, err := importText(t, trail, archive, export.ImportOptions{ArchiveOf: trail})
	require.NoError(t, err)
	assert.EqualValues(t, 1, result.Imported)
	assert.NotContains(t, exported(t, trail, export.Options{}), "planted")
}

func TestHoldsThatDoNotComeAlongAreCounted(t *testing.T) {
	source := trailWith(t, steps(1)...)
	released, err := source.PlaceHold(t.Context(), audit.Hold{Reason: "closed"})
	require.NoError(t, err)
	require.NoError(t, source.ReleaseHold(t.Context(), released.ID, ""))
	_, err = source.PlaceHold(t.Context(), audit.Hold{Reason: "open"})
	require.NoError(t, err)
	for _, oldestFirst := range []bool{false, true} {
		text := exported(t, source, export.Options{Unrecorded: true, Query: audit.Query{OldestFirst: oldestFirst}})
		result, err := importText(t, trailWith(t), text, export.ImportOptions{})
		require.NoError(t, err)
		assert.EqualValues(t, 1, result.HoldsUnplaced)

		result, err = importText(t, source, text+line(1), export.ImportOptions{})
		require.NoError(t, err)
		assert.Zero(t, result.HoldsUnplaced, "it is in force in its own trail")
	}
}

func TestImportingCSVSaysWhatCanBeImported(t *testing.T) {
	trail := trailWith(t, steps(1)...)
	_, err := importText(t, trail, exported(t, trail, export.Options{Format: export.CSV}), export.ImportOptions{})
	require.ErrorIs(t, err, audit.ErrInvalid)
	require.ErrorContains(t, err, "CSV and CEF cannot")
}

func TestABadLineAmongSeveralFilesIsNamedWithItsFile(t *testing.T) {
	dir, repeated := t.TempDir(), line(1)
	paths := []string{filepath.Join(dir, "first"), filepath.Join(dir, "second")}
	require.NoError(t, os.WriteFile(paths[0], []byte(repeated+line(42)), 0o600))
	require.NoError(t, os.WriteFile(paths[1], []byte(repeated+line(3)+"oops\n"), 0o600))
	target := trailWith(t)
	result, err := export.ImportFiles(t.Context(), target, paths)
	require.ErrorContains(t, err, "second: export: line 3")
	assert.Zero(t, result.Imported)

	var errs []error
	result, err = export.ImportFiles(t.Context(), target, paths, export.ImportOptions{OnBadRecord: func(err error) { errs = append(errs, err) }})
	require.NoError(t, err)
	assert.Equal(t, export.ImportResult{Read: 4, Imported: 2, Repeats: 1, Bad: 2}, result)
	assert.Regexp(t, "(?s)second: export: line 3.*first: export: line 2", errors.Join(errs...).Error())

	_, err = export.ImportFiles(t.Context(), target, paths[:1])
	require.ErrorContains(t, err, "first: export: line 2")
	_, err = export.ImportFiles(t.Context(), target, []string{filepath.Join(dir, "missing")})
	require.ErrorIs(t, err, os.ErrNotExist)
}
