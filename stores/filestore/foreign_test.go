package filestore_test

import (
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding/unicode"

	"github.com/gormtrail/audit"
)

func foreignRecord(n int, user, timestamp string) string {
	return fmt.Sprintf(`  {
    "id": "00000000-0000-4000-8000-%012d",
    "timestamp": %q,
    "userId": %q,
    "userName": "Åsa %[3]s",
    "traceId": null,
    "gdprState": "Original",
    "shift": { "lead": "kept-%[1]d", "rate": 1.10 },
    "entries": [
      { "action": "Update", "entityName": "Crate", "entityId": %[1]d, "properties": [
        { "propertyName": "Size", "oldValue": null, "newValue": "L" }
      ] }
    ]
  }`, n, timestamp, user)
}

func foreignDays(t *testing.T) map[string]string {
	text := "[\n" + foreignRecord(1, "early", "2025-03-09T03:00:00.1234567+02:00") + ",\n" +
		foreignRecord(2, "subject", "2025-03-09T08:00:00Z") + ",\n" + foreignRecord(3, "late", "2025-03-09T09:00:00Z") + "\n]"
	utf16, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(text)
	require.NoError(t, err)
	return map[string]string{
		"indented":     text + "\n",
		"BOM and CRLF": "\ufeff" + strings.ReplaceAll(text, "\n", "\r\n"),
		"one line":     strings.ReplaceAll(text, "\n", ""),
		"UTF-16":       utf16,
	}
}

func users(records []audit.Transaction) (users []string) {
	for _, r := range records {
		if r.Control == "" {
			users = append(users, r.UserID)
		}
	}
	return users
}

func oldestFirst() audit.Filter { return audit.Filter{Query: audit.Query{OldestFirst: true}} }

func TestWritingToAForeignDayLosesNothingOfItsOtherRecords(t *testing.T) {
	for spelling, text := range foreignDays(t) {
		for name, c := range map[string]struct {
			write func(*testing.T, *audit.Trail) error
			users []string
			gone  string
		}{
			"append": {func(t *testing.T, trail *audit.Trail) error {
				return trail.Push(t.Context(), event("new", at(2)))
			}, []string{"early", "new", "subject", "late"}, ""},
			"erase": {func(t *testing.T, trail *audit.Trail) error {
				_, err := trail.Erase(t.Context(), audit.Subject{UserID: "subject"})
				return err
			}, []string{"early", audit.Erased, "late"}, "Åsa subject"},
			"purge": {func(t *testing.T, trail *audit.Trail) error {
				_, err := trail.PurgeBefore(t.Context(), at(2))
				return err
			}, []string{"subject", "late"}, "early"},
		} {
			t.Run(spelling+"/"+name, func(t *testing.T) {
				sizes(t, func(t *testing.T, f folder) {
					f.write(t, firstDay, text)
					before := f.find(t, oldestFirst())
					require.Equal(t, []string{"early", "subject", "late"}, users(before))
					assert.Equal(t, at(1).Add(123456*time.Microsecond), before[0].Timestamp)
					assert.Equal(t, text, f.read(t, firstDay), "reading changes nothing")

					require.NoError(t, c.write(t, f.trail(t)))
					after := f.find(t, oldestFirst())
					assert.Equal(t, c.users, users(after))
					assert.Contains(t, after, before[2])
					assert.Regexp(t, `"lead": ?"kept-3", ?"rate": ?1\.10`, f.read(t, firstDay))
					f.requireValidDays(t)
					if c.gone != "" {
						f.requireNowhere(t, c.gone)
					}
				})
			})
		}
	}
}

func TestAnEmptyDayCanBeReadAndAppendedTo(t *testing.T) {
	for _, text := range []string{"", "[]", "[\n]\n", "[\n\n]\n", "\ufeff", "\xff\xfe", "\r\n"} {
		f := open(t, t.TempDir())
		f.write(t, firstDay, text)
		assert.Empty(t, f.all(t), "%q", text)
		f.add(t, record(1, at(1)))
		assert.Equal(t, []audit.Transaction{record(1, at(1))}, f.all(t), "%q", text)
		f.requireValidDays(t)
	}
}

func TestADayCutAtAnyByteCanBeAppendedTo(t *testing.T) {
	f := open(t, t.TempDir())
	torn := record(2, at(2))
	torn.Entries = []audit.Entry{{Properties: []audit.Property{{New: new("}\n]\n")}}}}
	f.add(t, record(1, at(1)), torn)
	files := f.files(t)
	text := files[firstDay]
	start, end := strings.Index(text, ",\n")+2, len(text)-len("\n]\n")
	for size := start - 2; size <= end+1; size++ {
		files[firstDay] = text[:size]
		f.restore(t, files)
		want := []audit.Transaction{record(1, at(1))}
		if size >= end {
			want = append(want, torn)
		}
		got, damage := f.search(t, oldestFirst())
		require.Equal(t, want, got, "cut at %d", size)
		require.Len(t, damage, 1, "cut at %d", size)

		f.log.Reset()
		f.add(t, record(3, at(3)))
		require.Equal(t, append(want, record(3, at(3))), f.all(t), "cut at %d", size)
		require.Contains(t, f.log.String(), "torn off", "cut at %d", size)
		f.requireValidDays(t)
		if size > start && size < end {
			require.Equal(t, text[start:size]+"\n", f.read(t, firstDay+".torn"))
		}
	}
}

func TestBytesSetAsideAreReportedUntilTheirDayIsErasedOrPurged(t *testing.T) {
	for name, remove := range map[string]func(*audit.Trail) error{
		"erasure": func(trail *audit.Trail) error {
			_, err := trail.Erase(t.Context(), audit.Subject{UserID: "whole"})
			return err
		},
		"purge within the day": func(trail *audit.Trail) error { _, err := trail.PurgeBefore(t.Context(), at(1.5)); return err },
		"purge of the day":     func(trail *audit.Trail) error { _, err := trail.PurgeBefore(t.Context(), at(24)); return err },
	} {
		f := open(t, t.TempDir())
		require.NoError(t, f.trail(t).Push(t.Context(), event("whole", at(1)), event("torn", at(2))))
		text := f.read(t, firstDay)
		f.write(t, firstDay, text[:strings.Index(text, "name-torn.")+20])

		f = open(t, f.dir)
		trail := f.trail(t)
		require.NoError(t, trail.Push(t.Context(), event("new", at(3))))
		assert.Equal(t, []string{"whole", "new"}, users(f.all(t)))
		report := verify(t, trail)
		require.Equal(t, []audit.ProblemKind{audit.ProblemMissing, audit.ProblemDamaged}, kinds(report))
		assert.EqualValues(t, 2, report.Problems[0].Position)
		assert.Contains(t, report.Problems[1].Detail, firstDay+".torn")

		require.NoError(t, remove(trail), name)
		f.requireNowhere(t, "name-torn.")
		assert.Equal(t, []audit.ProblemKind{audit.ProblemMissing}, kinds(verify(t, trail)), name)
	}
}

func TestDamageIsNamedByFileAndOffsetAndHidesNothingElse(t *testing.T) {
	sizes(t, func(t *testing.T, f folder) {
		f.add(t, record(1, at(1)), record(2, at(2)), record(3, at(3)), record(4, at(25)))
		text := strings.Replace(f.read(t, firstDay), `"name-2."`, `name-2."`, 1)
		f.write(t, firstDay, text)
		require.NoError(t, os.Mkdir(f.path("audit-2025-03-11.json"), 0o700))
		for _, filter := range []audit.Filter{{}, oldestFirst(), {ByPosition: true}} {
			records, damage := f.search(t, filter)
			assert.ElementsMatch(t, []audit.Transaction{record(1, at(1)), record(3, at(3)), record(4, at(25))}, records)
			assert.Len(t, damage, 2)
			assert.Contains(t, fmt.Sprint(damage), fmt.Sprintf("%s: line 3, byte offset %d", firstDay, strings.Index(text, ",\n")+2))
			assert.Contains(t, fmt.Sprint(damage), "audit-2025-03-11.json: not a regular file")
			assert.NotContains(t, fmt.Sprint(damage), "name-2")
		}

		f.add(t, record(5, at(4)))
		require.NoError(t, f.Delete(t.Context(), []audit.Ref{record(1, at(1)).Ref(), record(3, at(3)).Ref()}))
		f.write(t, firstDay, strings.Replace(f.read(t, firstDay), `name-2."`, `"name-2."`, 1))
		assert.Equal(t, []audit.Transaction{record(5, at(4)), record(2, at(2))},
			f.find(t, audit.Filter{Query: audit.Query{To: at(24)}}), "the damaged record was kept for repair")
	})
}

func TestASearchOpensOnlyTheDaysThatItNeeds(t *testing.T) {
	f := open(t, t.TempDir())
	f.add(t, record(1, at(25)), record(2, at(26)))
	f.write(t, firstDay, "opening this is reported")
	f.write(t, "audit-2025-03-11.json", "and this")
	within := audit.Query{From: at(24), To: at(48)}
	assert.Len(t, f.find(t, audit.Filter{Query: within}), 2)
	assert.Len(t, f.find(t, audit.Filter{Query: within, ByPosition: true}), 2)
	for r, err := range f.Find(t.Context(), audit.Filter{After: new(record(2, at(26)).Ref())}) {
		require.NoError(t, err)
		assert.EqualValues(t, 1, r.Position)
		break
	}
}

func TestARecordInAnotherDaysFileIsReadOrReported(t *testing.T) {
	f := open(t, t.TempDir())
	f.write(t, firstDay, "["+foreignRecord(1, "stray", "2025-03-09T23:00:00-05:00")+"]")
	f.add(t, record(1, at(25)))
	records, damage := f.search(t, audit.Filter{})
	assert.Len(t, records, 1)
	require.Len(t, damage, 1)
	assert.ErrorContains(t, damage[0], "records of another UTC day")

	assert.Equal(t, []string{"stray", ""}, users(f.find(t, audit.Filter{})), "once seen, it is found in its place")
	f = open(t, f.dir)
	records = f.find(t, oldestFirst())
	require.Equal(t, []string{"", "stray"}, users(records))
	require.NoError(t, f.Delete(t.Context(), []audit.Ref{records[1].Ref()}))
	f.requireNowhere(t, "stray")
}

func TestCopiesOfARecordAreAllYielded(t *testing.T) {
	sizes(t, func(t *testing.T, f folder) {
		f.add(t, record(1, at(1)), record(2, at(2)))
		line := strings.SplitAfter(f.read(t, firstDay), "\n")[1]
		f.write(t, firstDay, strings.Replace(f.read(t, firstDay), line, strings.Repeat(line, 20), 1))
		assert.Len(t, f.all(t), 21)
		assert.Len(t, f.find(t, audit.Filter{}), 21)
	})
}

func TestADayNamedInCapitalsIsReadOrReported(t *testing.T) {
	f := open(t, t.TempDir())
	f.write(t, "Audit-2025-03-09.JSON", "["+foreignRecord(1, "ann", "2025-03-09T08:00:00Z")+"]")
	records, damage := f.search(t, audit.Filter{})
	if _, err := os.Stat(f.path(firstDay)); err == nil { // the file system ignores case
		assert.Equal(t, []string{"ann"}, users(records))
		assert.Empty(t, damage)
		return
	}
	require.Len(t, damage, 1)
	require.ErrorContains(t, damage[0], "Audit-2025-03-09.JSON: it is not read; rename it to "+firstDay)
	assert.Empty(t, f.find(t, audit.Filter{Query: audit.Query{From: at(24)}}), "a search of other days is undisturbed")
}

func TestTextAroundTheArrayIsNamedOnceAndSurvivesAnAppend(t *testing.T) {
	for _, c := range []struct {
		before, after, cause string
		faults               int
	}{{"// exported\n", "", "a comment", 1}, {"```json\n", "\n```", "code fence", 2}} {
		f := open(t, t.TempDir())
		f.write(t, firstDay, c.before+foreignDays(t)["indented"]+c.after)
		for _, want := range [][]string{{"early", "subject", "late"}, {"early", "subject", "late", ""}} {
			records, damage := f.search(t, oldestFirst())
			assert.Equal(t, want, users(records))
			require.Len(t, damage, c.faults)
			for _, err := range damage {
				require.ErrorContains(t, err, c.cause)
			}
			f.add(t, record(int64(len(want)), at(20)))
		}
	}
}
