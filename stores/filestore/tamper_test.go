package filestore_test

import (
	"fmt"
	"hash/crc32"
	"maps"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/google/uuid"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/stores/filestore"
)

// livedIn returns a folder that has seen records with every field, a purge, an erasure and a hold.
func livedIn(t *testing.T) (folder, *audit.Trail) {
	f := open(t, t.TempDir()).shrunk()
	trail := f.trail(t)
	for i := range 8 {
		e := event(fmt.Sprint("user", i%3), at(float64(i)*7+0.001))
		e.IPAddress, e.TenantID, e.TenantName, e.ImpersonatedBy = "203.0.113.7", "acme", "Acme", "admin"
		e.CorrelationID, e.TraceID, e.SourceEventID = "request", "trace", fmt.Sprint("event", i)
		e.Outcome, e.FailureReason, e.Metadata = audit.OutcomeFailure, "no", map[string]string{"path": "/"}
		e.Entries = []audit.Entry{{
			Action: audit.ActionUpdate, EntityName: "Order", EntityID: strconv.Itoa(i), EntityTypeName: "shop.Order",
			EntityLabel: "label", LabelProperty: "Note", Properties: []audit.Property{
				{Name: "Note", Type: "string", Old: new(""), New: new("a\x00b"), Personal: true},
				{Name: "Password", New: new("secret")},
			},
		}}
		require.NoError(t, trail.Push(t.Context(), e))
	}
	_, err := trail.PurgeBefore(t.Context(), at(1))
	require.NoError(t, err)
	_, err = trail.Erase(t.Context(), audit.Subject{UserID: "user1", Entities: []audit.EntityRef{{Name: "Order", ID: "4"}}})
	require.NoError(t, err)
	_, err = trail.PlaceHold(t.Context(), audit.Hold{UserID: "user2", Reason: "case"})
	require.NoError(t, err)
	require.Empty(t, verify(t, trail).Problems)
	return f, trail
}

// requireNoticed changes a file without changing its identity or its time, and then puts it back.
func requireNoticed(t tester, f folder, trail *audit.Trail, changes map[string]string) {
	files := f.files(t)
	overwrite := func(name, text string) {
		info, err := os.Stat(f.path(name))
		require.NoError(t, err)
		f.write(t, name, text)
		require.NoError(t, os.Chtimes(f.path(name), info.ModTime(), info.ModTime()))
	}
	defer func() {
		for name := range changes {
			overwrite(name, files[name])
		}
		require.Empty(t, verify(t, trail).Problems)
	}()
	for name, text := range changes {
		require.NotEqual(t, files[name], text)
		overwrite(name, text)
	}
	require.False(t, verify(t, trail).OK(), "through the store that has read it before")
	require.False(t, verify(t, openWith(t, f.dir, filestore.Config{ReadOnly: true}).trail(t)).OK(), "through a new store")
}

func namesLike(files map[string]string, prefix string) []string {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(files)), func(name string) bool { return !strings.HasPrefix(name, prefix) })
}

// otherValue returns another JSON value, mostly one that is as long and as well-formed.
func otherValue(t *rapid.T, value string) string {
	switch value {
	case "null":
		return `"00"`
	case "true":
		return "null"
	case `""`:
		return "10"
	}
	if rapid.IntRange(0, 9).Draw(t, "to null") == 0 && value != "0" {
		return "null"
	}
	places := regexp.MustCompile(`[^"]`).FindAllStringIndex(value, -1)
	i := rapid.SampledFrom(places).Draw(t, "character")
	digit := rapid.SampledFrom(strings.Split("0123456789", "")).Filter(func(d string) bool { return d != value[i[0]:i[1]] })
	return value[:i[0]] + digit.Draw(t, "digit") + value[i[1]:]
}

func TestVerifyNoticesAChangeToAnyStoredValue(t *testing.T) {
	f, trail := livedIn(t)
	files := f.files(t)
	require.NotEmpty(t, namesLike(files, "ledger.keys/"))
	scalar := regexp.MustCompile(`"(?:[^"\\]|\\.)*"|\d+|null|true`)

	t.Run("each key and value of each day", func(t *testing.T) {
		for _, name := range namesLike(files, "audit-") {
			text := files[name]
			for seed, place := range scalar.FindAllStringIndex(text, -1) {
				value := text[place[0]:place[1]]
				other := rapid.Custom(func(t *rapid.T) string { rapid.Bool().Draw(t, ""); return otherValue(t, value) }).Example(seed)
				f.write(t, name, text[:place[0]]+other+text[place[1]:])
				require.False(t, verify(t, trail).OK(), "%s at %d: %s became %s", name, place[0], value, other)
			}
			f.write(t, name, text)
		}
		require.Empty(t, verify(t, trail).Problems)
	})
	t.Run("a value of a day, leaving no trace in the file system", rapid.MakeCheck(func(t *rapid.T) {
		name := rapid.SampledFrom(namesLike(files, "audit-")).Draw(t, "file")
		text := files[name]
		place := rapid.SampledFrom(scalar.FindAllStringIndex(text, -1)).Draw(t, "value")
		requireNoticed(t, f, trail, map[string]string{name: text[:place[0]] + otherValue(t, text[place[0]:place[1]]) + text[place[1]:]})
	}))
	t.Run("a byte of the ledger", rapid.MakeCheck(func(t *rapid.T) {
		name := rapid.SampledFrom(append(namesLike(files, "ledger.keys/"), "ledger.blocks")).Draw(t, "file")
		data := []byte(files[name])
		data[rapid.IntRange(0, len(data)-2).Draw(t, "offset")] ^= rapid.ByteRange(1, 255).Draw(t, "bits")
		requireNoticed(t, f, trail, map[string]string{name: string(data)})
	}))
	t.Run("a field of a block, with a new checksum", rapid.MakeCheck(func(t *rapid.T) {
		lines := strings.Split(files["ledger.blocks"], "\n")
		line := &lines[rapid.IntRange(1, len(lines)-2).Draw(t, "line")]
		fields := strings.Split(*line, " ")[:4]
		field := &fields[rapid.IntRange(0, 3).Draw(t, "field")]
		// The end of base64 has bits that mean nothing.
		meaningful := max(1, len(strings.TrimRight(*field, "="))-1)
		*field = otherValue(t, (*field)[:meaningful]) + (*field)[meaningful:]
		text := strings.Join(fields, " ")
		*line = fmt.Sprintf("%s %08x", text, crc32.ChecksumIEEE([]byte(text)))
		requireNoticed(t, f, trail, map[string]string{"ledger.blocks": strings.Join(lines, "\n")})
	}))
	t.Run("a record moved to another day", rapid.MakeCheck(func(t *rapid.T) {
		days := rapid.Permutation(namesLike(files, "audit-")).
			Filter(func(days []string) bool { return strings.Contains(files[days[0]], ",\n") }).Draw(t, "days")
		line := rapid.SampledFrom(regexp.MustCompile(`(?m)^\{.*,\n`).FindAllString(files[days[0]], -1)).Draw(t, "record")
		requireNoticed(t, f, trail, map[string]string{
			days[0]: strings.Replace(files[days[0]], line, "", 1), days[1]: "[\n" + line + files[days[1]][2:],
		})
	}))
}

func TestVerifyNoticesWhatReadingPassesOver(t *testing.T) {
	f, trail := livedIn(t)
	text := f.read(t, firstDay)
	for _, edit := range [][2]string{
		{`"UserId"`, `"ApprovedBy":"nobody","UserId"`},
		{`"UserId"`, `"UserId":"forged","UserId"`},
		{`.6Z"`, `.6000001Z"`},
		{`"failure"`, `"Failure"`},
		{"\n]\n", "\n}\n"},
	} {
		requireNoticed(t, f, trail, map[string]string{firstDay: strings.Replace(text, edit[0], edit[1], 1)})
	}
	f.write(t, "ledger.format", "0\n")
	assert.Equal(t, []audit.ProblemKind{audit.ProblemLedger}, kinds(verify(t, trail)))
}

func TestADayThatAnEditorHasSavedStillVerifies(t *testing.T) {
	f, trail := livedIn(t)
	f.write(t, firstDay, "\ufeff"+strings.NewReplacer("\n", "\r\n", `,"`, ",\r\n\t\"").Replace(f.read(t, firstDay)))
	require.NoError(t, trail.Push(t.Context(), event("new", at(2))))
	assert.Empty(t, verify(t, trail).Problems)
}

func TestARecordAddedByHandSurvivesAndIsReported(t *testing.T) {
	byHand := `{"Id":"` + uuid.NewString() + `","Timestamp":"2025-03-09T05:00:00Z"`
	for want, text := range map[audit.ProblemKind]string{
		audit.ProblemUnsealed: ",\n" + byHand + "}\n]\n",
		audit.ProblemAdded:    "\n]\n" + byHand + `,"Position":99}`,
	} {
		f := open(t, t.TempDir())
		require.NoError(t, f.trail(t).Push(t.Context(), event("a", at(1))))
		f.write(t, firstDay, strings.Replace(f.read(t, firstDay), "\n]\n", text, 1))
		trail := open(t, f.dir).trail(t)
		require.NoError(t, trail.Push(t.Context(), event("b", at(2))))
		assert.Equal(t, []audit.ProblemKind{want}, kinds(verify(t, trail)))
		f.requireValidDays(t)
	}
}
