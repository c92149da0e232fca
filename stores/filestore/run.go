package filestore

import (
	"bufio"
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"slices"
	"sort"
	"strconv"
	"strings"

	"github.com/gormtrail/audit"
)

const windowKeys = 128

// A run is a file with the keys of a stretch of the blocks file, sorted, and then that stretch's
// ending. It never changes. Runs let Known answer without holding the keys in memory.
type run struct {
	name     string
	from, to int64
	file     *os.File
	count    int64
}

func runName(from, to int64) string { return fmt.Sprintf("%d-%d", from, to) }

func compareKeys(a, b audit.Key) int { return bytes.Compare(a[:], b[:]) }

// A runSet is what the keys folder holds.
type runSet struct {
	chain      []*run   // cover the blocks from their start, without a gap
	superseded []string // of no more use
	stale      []string // made from other blocks than there are now
}

func (r *runSet) end() int64 {
	if len(r.chain) == 0 {
		return 0
	}
	return r.chain[len(r.chain)-1].to
}

func (r *runSet) close() {
	for _, run := range r.chain {
		closeRead(run.file)
	}
}

// openRuns needs ledgerLock.
func (s *Store) openRuns(blocks *view) (*runSet, error) {
	entries, err := os.ReadDir(s.path(keysFolder))
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	var found []*run
	for _, entry := range entries {
		fromText, toText, _ := strings.Cut(entry.Name(), "-")
		from, fromErr := strconv.ParseInt(fromText, 10, 64)
		to, toErr := strconv.ParseInt(toText, 10, 64)
		if fromErr == nil && toErr == nil && from < to {
			found = append(found, &run{name: filepath.Join(keysFolder, entry.Name()), from: from, to: to})
		}
	}
	slices.SortFunc(found, func(a, b *run) int { return cmp.Or(cmp.Compare(a.from, b.from), cmp.Compare(b.to, a.to)) })

	runs := &runSet{}
	for _, r := range found {
		if r.from != runs.end() {
			runs.superseded = append(runs.superseded, r.name)
			continue
		}
		if r.file, err = os.Open(s.path(r.name)); err != nil {
			runs.close()
			return nil, err
		}
		if r.fits(blocks) {
			runs.chain = append(runs.chain, r)
		} else {
			closeRead(r.file)
			runs.stale = append(runs.stale, r.name)
		}
	}
	return runs, nil
}

func (r *run) fits(blocks *view) bool {
	size, err := r.file.Seek(0, io.SeekEnd)
	if size -= int64(checksumBytes); err != nil || size < 0 || size%int64(keyBytes) != 0 {
		return false
	}
	r.count = size / int64(keyBytes)
	ending := make([]byte, checksumBytes)
	_, err = r.file.ReadAt(ending, size)
	return err == nil && endsWith(blocks, r.to, ending)
}

// has looks where an even spread, as digests have, would put the key: that takes about two reads.
// Should the keys be otherwise, it goes on by halving.
func (r *run) has(key audit.Key, window []byte) (bool, error) {
	value := func(key []byte) float64 { return float64(binary.BigEndian.Uint64(key)) }
	low, high := int64(0), r.count
	lowValue, highValue := 0.0, float64(math.MaxUint64)
	for step := 0; low < high; step++ {
		share := 0.5
		if step < 4 && lowValue < highValue {
			share = (value(key[:]) - lowValue) / (highValue - lowValue)
		}
		start := max(low, min(low+int64(share*float64(high-low))-windowKeys/2, high-windowKeys))
		n := int(min(windowKeys, high-start))
		if _, err := r.file.ReadAt(window[:n*keyBytes], start*int64(keyBytes)); err != nil {
			return false, err
		}
		at := func(i int) []byte { return window[i*keyBytes:][:keyBytes] }
		switch i, found := sort.Find(n, func(i int) int { return bytes.Compare(key[:], at(i)) }); {
		case found || i > 0 && i < n:
			return found, nil
		case i == 0:
			high, highValue = start, value(at(0))
		default:
			low, lowValue = start+int64(n), value(at(n-1))
		}
	}
	return false, nil
}

// A keyReader reads sorted keys one by one.
type keyReader struct {
	source io.Reader
	key    audit.Key
	err    error // io.EOF after the last
}

func (r *run) reader() *keyReader {
	return &keyReader{source: bufio.NewReader(io.NewSectionReader(r.file, 0, r.count*int64(keyBytes)))}
}

func (k *keyReader) next() bool {
	_, k.err = io.ReadFull(k.source, k.key[:])
	return k.err == nil
}

func (k *keyReader) failure() error {
	if errors.Is(k.err, io.EOF) {
		return nil
	}
	return k.err
}

// merge writes sorted keys and the keys of runs, in order.
func merge(w *draftWriter, keys []audit.Key, runs []*run) error {
	var joined bytes.Buffer
	for _, key := range keys {
		joined.Write(key[:])
	}
	readers := []*keyReader{{source: &joined}}
	for _, r := range runs {
		readers = append(readers, r.reader())
	}
	for _, reader := range readers {
		reader.next()
	}
	for {
		var least *keyReader
		for _, reader := range readers {
			if err := reader.failure(); err != nil {
				return err
			}
			if reader.err == nil && (least == nil || compareKeys(reader.key, least.key) < 0) {
				least = reader
			}
		}
		if least == nil {
			return nil
		}
		w.put(least.key[:])
		least.next()
	}
}
