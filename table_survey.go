package audit

import (
	"context"
	"hash/maphash"
	"iter"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/gormtrail/audit/internal/catalog"
	"github.com/gormtrail/audit/internal/engine/purger"
	"github.com/gormtrail/audit/internal/engine/reconciled"
	"github.com/gormtrail/audit/internal/engine/replay"
)

// A survey keeps, for all the rows of a table at one time, the answers that one row's history asks
// the store for. A history without one asks each time.
type survey struct {
	until time.Time
	table selection
	// mostAsked is how many questions cost about as much as a pass through the trail.
	mostAsked int64

	past *purger.Past
	// holds says whether there has ever been one, once that is known.
	holds   *bool
	commits map[uuid.UUID]time.Time
	// writes and results hold the last uncaptured write and the latest reconciliations, by the addresses of a row's tables.
	writes  map[string]lastWrite
	results map[string][]reconciled.Table
	// continued has the transactions with several parts, others the rows that other tenants have
	// changed, and deleted the rows of each table that others refer to.
	continued, others prefilter
	deleted           map[*catalog.Place]*prefilter
}

type lastWrite struct {
	replay.Doubt
	position int64
}

func remember[K comparable, V any](known *map[K]V, key K, find func() (V, error)) (value V, err error) {
	const most = 10_000
	value, ok := (*known)[key]
	if !ok {
		if value, err = find(); err != nil {
			return value, err
		}
		if *known == nil || len(*known) == most {
			*known = map[K]V{}
		}
		(*known)[key] = value
	}
	return value, nil
}

// A prefilter says which keys are worth asking the store about. At first all are. Once many have been
// asked, one pass through the records is cheaper, and fills a Bloom filter.
type prefilter struct {
	asked int64
	bits  []uint64
	seed  maphash.Seed
}

func (s *prefilter) places(key string) [3]uint64 {
	const size = 1 << 24
	sum := maphash.String(s.seed, key)
	return [...]uint64{sum % size, sum >> 20 % size, sum >> 40 % size}
}

func (s *prefilter) mayHave(key string, mostAsked int64, records iter.Seq2[Transaction, error], keysOf func(record *Transaction, add func(string))) (bool, error) {
	const words = 1 << 24 / 64
	if s.asked++; s.asked <= mostAsked {
		return true, nil
	}
	if s.bits == nil {
		s.bits, s.seed = make([]uint64, words), maphash.MakeSeed()
		add := func(key string) {
			for _, bit := range s.places(key) {
				s.bits[bit/64] |= 1 << (bit % 64)
			}
		}
		for record, err := range records {
			if err != nil {
				return false, err
			}
			keysOf(&record, add)
		}
	}
	for _, bit := range s.places(key) {
		if s.bits[bit/64]&(1<<(bit%64)) == 0 {
			return false, nil
		}
	}
	return true, nil
}

func addIDs(record *Transaction, add func(string)) {
	for i := range record.Entries {
		add(record.Entries[i].EntityID)
	}
}

// commitTime is history.lastPart for a transaction that may have further parts.
func (s *survey) commitTime(ctx context.Context, h *history, first uuid.UUID, change *replay.Change) (time.Time, error) {
	last, err := remember(&s.commits, first, func() (time.Time, error) {
		continued, err := s.continued.mayHave(string(first[:]), s.mostAsked, h.from.find(ctx, Filter{ByPosition: true}), func(record *Transaction, add func(string)) {
			if record.PartOf != uuid.Nil {
				add(string(record.PartOf[:]))
			}
		})
		if !continued {
			return time.Time{}, err
		}
		return h.lastPart(ctx, first, change)
	})
	if last.Before(change.At) {
		last = change.At
	}
	return last, err
}

// uncaptured returns the last such write since a change that may be nil, or nil.
func (s *survey) uncaptured(ctx context.Context, h *history, since *replay.Change) (*replay.Doubt, error) {
	last, err := remember(&s.writes, strings.Join(h.addresses(), " "), func() (last lastWrite, _ error) {
		for write, err := range h.uncapturedWrites(ctx, nil, time.Time{}, s.until) {
			if err != nil {
				return last, err
			}
			last = lastWrite{h.doubtOf(&write), write.Position}
		}
		return last, nil
	})
	if last.Kind == "" || since != nil && last.position <= since.Position {
		return nil, err
	}
	return &last.Doubt, err
}

// reconciliations yields the latest few of a table's that were whole, of those that had ended by the time.
func (s *survey) reconciliations(ctx context.Context, h *history, place *catalog.Place) iter.Seq2[reconciled.Table, error] {
	const most = 16
	results, err := remember(&s.results, place.Address(), func() (results []reconciled.Table, _ error) {
		for result, err := range h.from.results(ctx, h.ledger, time.Time{}, s.until) {
			if err != nil || len(results) == most {
				return results, err
			}
			if result.IsOf(place) && result.Whole() {
				results = append(results, result)
			}
		}
		return results, nil
	})
	return func(yield func(reconciled.Table, error) bool) {
		if err != nil {
			yield(reconciled.Table{}, err)
			return
		}
		for _, result := range results {
			if !yield(result, nil) {
				return
			}
		}
	}
}

func (s *survey) mayBeHeld(ctx context.Context, h *history) (bool, error) {
	if s == nil {
		return true, nil
	}
	if s.holds == nil {
		found, err := selection{from: h.from, filters: []Filter{{Query: Query{EventType: EventHold}}}}.any(ctx)
		if err != nil {
			return false, err
		}
		s.holds = &found
	}
	return *s.holds, nil
}

func (s *survey) mayBeOthers(ctx context.Context, h *history) (bool, error) {
	if s == nil {
		return true, nil
	}
	return s.others.mayHave(h.ids[0], s.mostAsked, s.table.with(func(f *Filter) { f.TenantID, f.To = "", s.until }).find(ctx), func(record *Transaction, add func(string)) {
		if record.TenantID != h.filters[0].TenantID {
			addIDs(record, add)
		}
	})
}

func (s *survey) mayBeDeleted(ctx context.Context, parent *catalog.Place, referent *row) (bool, error) {
	if s == nil {
		return true, nil
	}
	deleted, _ := remember(&s.deleted, parent, func() (*prefilter, error) { return &prefilter{}, nil })
	return deleted.mayHave(referent.ids[0], s.mostAsked, referent.with(func(f *Filter) { f.EntityID, f.From = "", time.Time{} }).find(ctx), addIDs)
}
