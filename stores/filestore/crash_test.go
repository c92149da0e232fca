package filestore_test

import (
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/stores/filestore"
)

var errInjected = errors.New("injected fault")

type fault string

const (
	kill     fault = "kill"      // nothing more reaches the disk
	fullDisk fault = "full disk" // no file can grow any more
	hiccup   fault = "hiccup"    // one call fails
)

// A faultyDisk fails after a number of steps. Each byte written is one, and so is any other call.
type faultyDisk struct {
	filestore.OSDisk
	fault  fault
	steps  int
	struck bool
}

func (d *faultyDisk) step(do func() error) error {
	if d.struck && d.fault == kill {
		return errInjected
	}
	if d.steps--; d.steps == -1 {
		d.struck = true
		return errInjected
	}
	return do()
}

func (d *faultyDisk) WriteAt(file *os.File, data []byte, offset int64) error {
	allowed := len(data)
	switch {
	case !d.struck:
		allowed = min(allowed, d.steps)
		if d.steps -= allowed; allowed < len(data) {
			d.struck, d.steps = true, -1
		}
	case d.fault == kill:
		allowed = 0
	case d.fault == fullDisk:
		size, err := file.Seek(0, io.SeekEnd)
		if err != nil {
			return err
		}
		allowed = min(allowed, int(max(0, size-offset)))
	}
	if err := d.OSDisk.WriteAt(file, data[:allowed], offset); err != nil || allowed == len(data) {
		return err
	}
	return errInjected
}

func (d *faultyDisk) Sync(*os.File) error { return d.step(func() error { return nil }) }

func (d *faultyDisk) Truncate(file *os.File, size int64) error {
	return d.step(func() error { return d.OSDisk.Truncate(file, size) })
}

func (d *faultyDisk) Rename(from, to string) error {
	return d.step(func() error { return d.OSDisk.Rename(from, to) })
}

func (d *faultyDisk) Remove(path string) error {
	return d.step(func() error { return d.OSDisk.Remove(path) })
}

// A state is all that a store shows.
type state struct {
	Records []audit.Transaction
	Blocks  []audit.Block
	Known   []bool
}

func (f folder) state(t tester) (s state) {
	s.Records = f.all(t)
	for block, err := range f.Blocks(t.Context(), 0) {
		require.NoError(t, err)
		s.Blocks = append(s.Blocks, block)
	}
	head, err := f.Head(t.Context())
	require.NoError(t, err)
	require.Equal(t, s.Blocks[len(s.Blocks)-1], head)
	s.Known, err = f.Known(t.Context(), []audit.Key{keyOf(1), keyOf(7), keyOf(8)})
	require.NoError(t, err)
	for problem, err := range f.Inspect(t.Context(), time.Time{}, time.Time{}) {
		require.NoError(t, err)
		require.Fail(t, "a false alarm", problem)
	}
	return s
}

func (f folder) restore(t tester, files map[string]string) {
	now := f.files(t)
	for name := range now {
		if _, keep := files[name]; !keep {
			require.NoError(t, os.Remove(f.path(name)))
		}
	}
	for name, text := range files {
		if got, ok := now[name]; !ok || got != text {
			// A new file is much quicker than a truncated one, which ext4 flushes.
			require.NoError(t, os.RemoveAll(f.path(name)))
			f.write(t, name, text)
		}
	}
}

func TestAWriteIsAllOrNothingWhereverItFails(t *testing.T) {
	var records []audit.Transaction
	for position := range int64(6) {
		records = append(records, record(position+1, at(1)))
	}
	appendTwoDays := func(ctx context.Context, f folder) error {
		return appendRecords(ctx, f, record(7, at(2)), record(8, at(25)))
	}
	erase := func(ctx context.Context, f folder) error {
		return f.Replace(ctx, []audit.Replacement{erased(records[1])})
	}
	for _, c := range []struct {
		name    string
		prepare func(t *testing.T, f folder)
		write   func(context.Context, folder) error
		stride  int
	}{
		{"append to an old and a new day", func(*testing.T, folder) {}, appendTwoDays, 1},
		{"append that indexes keys", func(t *testing.T, f folder) { f.shrunk().add(t) }, appendTwoDays, 7},
		{"append to a foreign day", func(t *testing.T, f folder) {
			f.write(t, firstDay, strings.ReplaceAll(f.read(t, firstDay), "\n", "\r\n"))
		}, appendTwoDays, 23},
		{"erasure by rewrite", func(*testing.T, folder) {}, erase, 11},
		{"erasure in place", func(_ *testing.T, f folder) { f.Shrink() }, erase, 5},
	} {
		for _, fault := range []fault{kill, fullDisk, hiccup} {
			t.Run(c.name+"/"+string(fault), func(t *testing.T) {
				t.Parallel()
				f := open(t, t.TempDir())
				f.add(t, records...)
				c.prepare(t, f)
				reader := openWith(t, f.dir, filestore.Config{ReadOnly: true})
				files, before := f.files(t), f.state(t)
				counter := &faultyDisk{steps: 1 << 30}
				f.UseDisk(counter)
				require.NoError(t, c.write(t.Context(), f))
				total, after := 1<<30-counter.steps, f.state(t)
				require.NotEqual(t, before, after)

				stride := c.stride
				if fault == hiccup || testing.Short() {
					stride = 29
				}
				for steps := range total {
					if steps%stride != 0 && steps < total-12 {
						continue
					}
					f.restore(t, files)
					f.UseDisk(&faultyDisk{fault: fault, steps: steps})
					failed := c.write(t.Context(), f)
					f.UseDisk(unsynced{})
					if fault != kill {
						f.requireValidDays(t)
					}
					unmended := reader.state(t)
					torn := f.read(t, "ledger.journal") != ""
					f.log.Reset()
					got := f.state(t)
					require.Equal(t, got, unmended, "step %d: a reader must see what mending leaves", steps)
					require.Equal(t, torn, strings.Contains(f.log.String(), "mended"), "step %d", steps)
					f.requireValidDays(t)
					if failed != nil && assert.ObjectsAreEqual(before, got) {
						require.NoError(t, c.write(t.Context(), f), "step %d", steps)
						got = f.state(t)
					}
					require.Equal(t, after, got, "step %d", steps)
				}
			})
		}
	}
}

// killedAt lets writes through until the first to the named file, of which it lets some bytes through.
type killedAt struct {
	faultyDisk
	name  string
	bytes int
}

func newKilledAt(name string, bytes int) *killedAt {
	return &killedAt{faultyDisk{fault: kill, steps: 1 << 30}, name, bytes}
}

func (d *killedAt) WriteAt(file *os.File, data []byte, offset int64) error {
	if filepath.Base(file.Name()) == d.name && !d.struck {
		d.steps = d.bytes
	}
	return d.faultyDisk.WriteAt(file, data, offset)
}

func crashedFolder(t *testing.T, disk filestore.Disk) folder {
	f := open(t, t.TempDir())
	trail := f.trail(t)
	require.NoError(t, trail.Push(t.Context(), event("kept", at(1))))
	f.UseDisk(disk)
	require.ErrorIs(t, trail.Push(t.Context(), event("lost", at(2))), errInjected)
	return f
}

func TestNewMendsACrashAndSaysSo(t *testing.T) {
	f := open(t, crashedFolder(t, newKilledAt(firstDay, 100)).dir)
	f.requireValidDays(t)
	f.requireNowhere(t, "lost")
	assert.Contains(t, f.log.String(), firstDay)
	report := verify(t, f.trail(t))
	assert.Empty(t, report.Problems)
	assert.EqualValues(t, 1, report.Records)
}

func TestARecordAddedByHandAfterACrashSurvivesMending(t *testing.T) {
	byHand := `{"Id":"` + uuid.NewString() + `","Timestamp":"2025-03-09T05:00:00Z","UserId":"by hand"}`
	for name, edit := range map[string]*strings.Replacer{
		"first": strings.NewReplacer("[\n", "[\n"+byHand+",\n"),
		"last":  strings.NewReplacer("\n]\n", ",\n"+byHand+"\n]\n"),
	} {
		f := crashedFolder(t, newKilledAt("ledger.blocks", 5))
		f.write(t, firstDay, edit.Replace(f.read(t, firstDay)))
		f = open(t, f.dir)
		f.requireNowhere(t, "lost")
		assert.Len(t, f.all(t), 2, name)
		assert.Equal(t, []audit.ProblemKind{audit.ProblemUnsealed}, kinds(verify(t, f.trail(t))), name)
	}
}

func TestCuttingTheLedgerDeletesNoRecord(t *testing.T) {
	f := open(t, t.TempDir())
	for _, user := range []string{"a", "b", "c"} {
		require.NoError(t, f.trail(t).Push(t.Context(), event(user, at(1))))
	}
	files := f.files(t)
	blocks := files["ledger.blocks"]
	lastLine := strings.LastIndex(blocks[:len(blocks)-1], "\n") + 1
	for _, size := range []int{len(blocks) - 3, lastLine + 9, lastLine, 0} {
		f.restore(t, files)
		f.write(t, "ledger.blocks", blocks[:size])
		reopened := open(t, f.dir)
		trail := reopened.trail(t)
		assert.False(t, verify(t, trail).OK(), "cut at %d", size)
		require.NoError(t, trail.Push(t.Context(), event("d", at(2))))
		assert.Len(t, reopened.all(t), 4, "cut at %d", size)
		assert.False(t, verify(t, trail).OK(), "cut at %d", size)
	}
}

// A syncRecorder notes the writes that were not synced when another file was written.
type syncRecorder struct {
	unsynced
	dirty  string
	order  []string
	faults []string
}

func (d *syncRecorder) WriteAt(file *os.File, data []byte, offset int64) error {
	if d.dirty != "" && d.dirty != file.Name() {
		d.faults = append(d.faults, d.dirty)
	}
	d.dirty = file.Name()
	return d.unsynced.WriteAt(file, data, offset)
}

func (d *syncRecorder) Sync(file *os.File) error {
	if d.order = append(d.order, filepath.Base(file.Name())); d.dirty == file.Name() {
		d.dirty = ""
	}
	return nil
}

func TestAnAppendSyncsTheJournalThenTheDaysThenTheLedger(t *testing.T) {
	f := open(t, filepath.Join(t.TempDir(), "folder"))
	f.add(t, record(1, at(1)))
	disk := &syncRecorder{}
	f.UseDisk(disk)
	f.add(t, record(2, at(1)), record(3, at(25)))
	assert.Equal(t, []string{"ledger.journal", firstDay, "folder", secondDay, "ledger.blocks"}, disk.order)
	assert.Empty(t, disk.faults)
	assert.Empty(t, disk.dirty)
}

func TestADraftThatACrashLeftIsRemoved(t *testing.T) {
	f := open(t, t.TempDir())
	f.add(t, record(1, at(1)), record(2, at(1)))
	f.UseDisk(newKilledAt("days.draft", 200))
	require.ErrorIs(t, f.Delete(t.Context(), []audit.Ref{record(2, at(1)).Ref()}), errInjected)
	require.Contains(t, f.read(t, "days.draft"), "name-1.")
	assert.NotContains(t, open(t, f.dir).files(t), "days.draft")
}
