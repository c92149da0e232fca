package filestore

import (
	"bytes"
	"context"
	"path/filepath"
	"slices"
	"sync"

	"github.com/gormtrail/audit"
)

// maxRunKeys stops runs from merging on, which bounds the pause that a merge causes.
const maxRunKeys = 4 << 20

// recentKeys remembers the keys of the blocks that no run covers yet.
type recentKeys struct {
	mu       sync.Mutex
	from, to int64
	ending   []byte // of the blocks at to
	keys     map[audit.Key]struct{}
}

func (r *recentKeys) start() int64 {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.from
}

func (r *recentKeys) reset(from int64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.from, r.keys = from, nil
}

func (r *recentKeys) forget() { r.reset(r.start()) }

// mark sets known for those keys that are in the blocks from the given offset on.
func (r *recentKeys) mark(v *view, from int64, keys []audit.Key, known []bool) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.keys == nil || r.from != from || !endsWith(v, r.to, r.ending) {
		r.from, r.to, r.keys = from, from, map[audit.Key]struct{}{}
	}
	r.ending = nil
	for line, err := range blockLines(v, r.to) {
		if err != nil {
			r.keys = nil
			return err
		}
		for _, key := range line.keys {
			r.keys[key] = struct{}{}
		}
	}
	for i, key := range keys {
		_, known[i] = r.keys[key]
	}
	var err error
	r.to = v.size()
	r.ending, err = endingAt(v, r.to)
	return err
}

// endingAt returns the checksum of the line that ends at offset, by which a ledger that was cut
// and has grown again is told from the one before.
func endingAt(v *view, offset int64) ([]byte, error) {
	return v.bytes(max(0, offset-int64(checksumBytes)), offset)
}

func endsWith(v *view, offset int64, want []byte) bool {
	got, err := endingAt(v, offset)
	return err == nil && bytes.Equal(got, want)
}

// Known implements audit.Store.
func (s *Store) Known(ctx context.Context, keys []audit.Key) ([]bool, error) {
	known := make([]bool, len(keys))
	err := s.readLedger(ctx, func(v *view) error {
		runs, err := s.openRuns(v)
		if err != nil {
			return err
		}
		defer runs.close()
		if err := s.recent.mark(v, runs.end(), keys, known); err != nil {
			return err
		}
		window := make([]byte, windowKeys*keyBytes)
		for _, run := range runs.chain {
			for i, key := range keys {
				if known[i] {
					continue
				}
				if known[i], err = run.has(key, window); err != nil {
					return err
				}
			}
		}
		return nil
	})
	if err != nil {
		return nil, wrap(err)
	}
	return known, nil
}

// indexKeys moves recent keys into runs, under ledgerLock. The blocks hold every key, so a
// failure costs only speed.
func (s *Store) indexKeys() {
	for more := true; more; {
		var err error
		if more, err = s.addRun(); err != nil {
			s.log.Warn("filestore: the index of keys could not be extended", "folder", s.dir, "error", err)
			return
		}
	}
}

func (s *Store) addRun() (added bool, err error) {
	v, err := s.openView(blocksFile, nil)
	if err != nil {
		return false, err
	}
	defer v.close()
	runs, err := s.openRuns(v)
	if err != nil {
		return false, err
	}
	defer runs.close()
	s.recent.reset(runs.end())
	if v.size()-runs.end() >= s.limits.recentBytes {
		return true, s.writeRun(v, runs)
	}
	for _, name := range runs.superseded {
		if _, err := s.remove(name); err != nil {
			return false, err
		}
	}
	return false, nil
}

// writeRun merges the next stretch of recent keys with the last runs, for as long as those are
// not much longer. That keeps the runs few, and copies each key only a few times.
func (s *Store) writeRun(v *view, runs *runSet) error {
	from, to := runs.end(), runs.end()
	var keys []audit.Key
	for line, err := range blockLines(v, from) {
		if err != nil {
			return err
		}
		if keys, to = append(keys, line.keys...), line.end; to-from >= s.limits.recentBytes {
			break
		}
	}
	ending, err := endingAt(v, to)
	if err != nil {
		return err
	}
	slices.SortFunc(keys, compareKeys)

	var merged []*run
	count := int64(len(keys))
	for _, r := range slices.Backward(runs.chain) {
		if count += r.count; r.to-r.from > 2*(to-from) || count > maxRunKeys {
			break
		}
		merged, from = append(merged, r), r.from
	}
	if err := s.makeFolder(s.path(keysFolder)); err != nil {
		return err
	}
	s.giveToOwner(s.path(keysFolder))
	return s.replaceFile(ledgerDraft, filepath.Join(keysFolder, runName(from, to)), func(w *draftWriter) error {
		err := merge(w, keys, merged)
		w.put(ending)
		return err
	})
}
