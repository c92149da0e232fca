package filestore

import (
	"cmp"
	"context"
	"errors"
	"io"
	"slices"
	"sync"

	"github.com/gormtrail/audit/internal/recordjson"
)

// maxFaults bounds the damage that is reported for one day.
const maxFaults = 100

var errStale = errors.New("the day has changed since it was indexed")

// An index is what one reading of a day has shown. It lives in memory only, so there is no
// stored index to tamper with, and it never changes once it is cached.
type index struct {
	summary
	stamp   stamp
	faults  []*recordjson.Error
	chunks  []chunk
	end     recordjson.Mark // knows the encoding
	endSum  uint64          // of what follows the last chunk
	evicted bool            // chunks is gone
}

// A chunk is a stretch of a day that ends after a record. Records are always read from the file,
// and the sum shows whether the index still describes it.
type chunk struct {
	summary
	start recordjson.Mark
	end   int64
	sum   uint64
}

func (x *index) clone() *index {
	const roomToGrow = 16
	clone := *x
	clone.faults = slices.Clone(x.faults)
	clone.chunks = append(make([]chunk, 0, len(x.chunks)+roomToGrow), x.chunks...)
	return &clone
}

func (x *index) chunksEnd() int64 {
	if len(x.chunks) == 0 {
		return 0
	}
	return x.chunks[len(x.chunks)-1].end
}

// indexOf returns the day's index, parsing no more than has changed. It takes the stamp's word
// for what has, unless told to distrust it, or the day is damaged and may have been repaired.
func (s *Store) indexOf(ctx context.Context, d day, v *view, distrust bool) (*index, error) {
	old := s.indexes.get(d)
	switch {
	case old == nil || old.evicted:
		old = nil
	case (distrust || len(old.faults) > 0) && !s.describes(old, v):
		old = nil
	case old.stamp.equal(v.stamp) && s.sums(v, old.chunksEnd(), v.size(), old.endSum):
		return old, nil
	case s.onlyGrew(old, v):
		old = old.clone()
	default:
		old = nil
	}
	return s.scan(ctx, d, v, old)
}

func (s *Store) sums(v *view, from, to int64, want uint64) bool {
	got, err := s.sum(v, from, to)
	return err == nil && got == want
}

func (s *Store) describes(x *index, v *view) bool {
	return !slices.ContainsFunc(x.chunks, func(c chunk) bool { return !s.sums(v, c.start.Offset, c.end, c.sum) })
}

func (s *Store) onlyGrew(old *index, v *view) bool {
	if !old.stamp.sameFile(v.stamp) || v.size() <= old.stamp.size || len(old.chunks) == 0 || len(old.faults) >= maxFaults {
		return false
	}
	last := old.chunks[len(old.chunks)-1]
	return s.sums(v, last.start.Offset, last.end, last.sum)
}

// scan indexes a day, and caches the result. If old is not nil, it takes it over
// and goes on from the start of its last chunk.
func (s *Store) scan(ctx context.Context, d day, v *view, old *index) (*index, error) {
	x := &index{stamp: v.stamp}
	var open chunk
	if old != nil {
		last := len(old.chunks) - 1
		x.chunks, open.start = old.chunks[:last], old.chunks[last].start
		x.faults = slices.DeleteFunc(old.faults, func(fault *recordjson.Error) bool {
			return fault.Offset >= open.start.Offset
		})
	}
	scanner := v.scanner(open.start)
	closeChunk := func() (err error) {
		open.sum, err = s.sum(v, open.start.Offset, open.end)
		x.chunks, open = append(x.chunks, open), chunk{start: scanner.Mark()}
		return err
	}
	for piece, err := range scanner.Pieces() {
		if err = cmp.Or(err, ctx.Err()); err != nil {
			return nil, err
		}
		if piece.Fault != nil {
			if len(x.faults) < maxFaults {
				x.faults = append(x.faults, piece.Fault)
			}
			continue
		}
		open.add(&piece.Record, piece.End-piece.Offset)
		if open.end = scanner.Mark().Offset; open.end-open.start.Offset >= s.limits.chunkBytes {
			if err := closeChunk(); err != nil {
				return nil, err
			}
		}
	}
	x.end = scanner.Mark()
	var err error
	if open.all.filled {
		if err = closeChunk(); err != nil {
			return nil, err
		}
	}
	if x.endSum, err = s.sum(v, x.chunksEnd(), v.size()); err != nil {
		return nil, err
	}
	for i := range x.chunks {
		x.merge(&x.chunks[i].summary)
	}
	s.indexes.put(d, x, s.limits.cachedChunks)
	return x, nil
}

// readChunk calls visit with each record of a chunk, and whether its comma follows it directly.
// If it then returns errStale, what visit has seen must be thrown away.
func (s *Store) readChunk(v *view, c *chunk, visit func(piece *recordjson.Piece, comma bool)) error {
	hash := s.newHash()
	scanner := recordjson.Resume(io.TeeReader(v.section(c.start.Offset, c.end), hash), c.start)
	for piece, err := range scanner.Pieces() {
		if err != nil {
			return err
		}
		if piece.Fault == nil {
			visit(&piece, scanner.Mark().Offset > piece.End)
		}
	}
	if hash.Sum64() != c.sum {
		return errStale
	}
	return nil
}

// An indexCache keeps the summary of each day that was read, and the chunks of the latest.
type indexCache struct {
	mu      sync.Mutex
	byDay   map[day]*index
	chunked []day // the days that have their chunks, least recently indexed first
}

func (c *indexCache) get(d day) *index {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.byDay[d]
}

func (c *indexCache) put(d day, x *index, maxChunks int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.byDay == nil {
		c.byDay = map[day]*index{}
	}
	c.drop(d)
	total := len(x.chunks)
	for _, other := range c.chunked {
		total += len(c.byDay[other].chunks)
	}
	for ; total > maxChunks && len(c.chunked) > 0; c.chunked = c.chunked[1:] {
		oldest := *c.byDay[c.chunked[0]]
		total -= len(oldest.chunks)
		oldest.chunks, oldest.evicted = nil, true
		c.byDay[c.chunked[0]] = &oldest
	}
	c.byDay[d], c.chunked = x, append(c.chunked, d)
}

// forget drops a day's index, unless a newer one than stale has taken its place.
func (c *indexCache) forget(d day, stale *index) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if stale == nil || c.byDay[d] == stale {
		c.drop(d)
	}
}

func (c *indexCache) drop(d day) {
	delete(c.byDay, d)
	c.chunked = slices.DeleteFunc(c.chunked, func(other day) bool { return other == d })
}

// strays returns the days that were seen to hold records of other days, with their extents.
func (c *indexCache) strays() map[day]extent {
	c.mu.Lock()
	defer c.mu.Unlock()
	found := map[day]extent{}
	for d, x := range c.byDay {
		if own := d.extent(); own.union(x.all) != own {
			found[d] = x.all
		}
	}
	return found
}
