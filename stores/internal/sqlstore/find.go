package sqlstore

import (
	"context"
	"fmt"
	"iter"

	"github.com/google/uuid"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/stores/internal/stream"
)

const (
	// pageBytes bounds what is read at once, except that a page has at least one record.
	pageBytes = 4 << 20
	// unknownWeight is assumed of a record that another program wrote.
	unknownWeight = 32 << 10
)

// Find implements audit.Store.
func (s *Store) Find(ctx context.Context, filter audit.Filter) iter.Seq2[audit.Transaction, error] {
	return stream.Of(ctx, func(emit stream.Emit[audit.Transaction]) error {
		return s.eachRecord(ctx, filter, func(r *record) error {
			if r.unreadable != "" {
				return emit(audit.Transaction{}, s.damaged(r.name()+": "+r.unreadable))
			}
			return emit(r.Transaction, nil)
		})
	})
}

func (r *record) name() string {
	if r.ID == uuid.Nil {
		return fmt.Sprintf("the record at position %d", r.Position)
	}
	return "record " + r.ID.String()
}

// eachRecord visits the filter's records with their faults, and holds no connection meanwhile.
func (s *Store) eachRecord(ctx context.Context, filter audit.Filter, visit func(*record) error) error {
	if rows := rowsWanted(filter); rows != nil {
		return s.eachWanted(ctx, filter, rows, visit)
	}
	count := MaxList
	if filter.Limit > 0 && filter.Limit < MaxList {
		count = filter.Limit + 1 // one more tells the caller whether there is a next page
	}
	for after := cursorOf(filter.After); ; count = min(2*count, MaxList) {
		var p page
		err := s.transact(ctx, Reading, "find", func(ctx context.Context, q Querier) (err error) {
			p, err = s.readPage(ctx, q, s.placesQuery(filter, after, count), count)
			return err
		})
		if err != nil {
			return err
		}
		for _, r := range p.records {
			if err := visit(r); err != nil {
				return err
			}
		}
		if !p.more {
			return nil
		}
		after = &p.last
	}
}

type page struct {
	records []*record
	last    cursor
	more    bool
}

type place struct {
	faults
	ref    audit.Ref
	weight int64
}

// readPlace reads a row that begins with the placeRows.
func readPlace(r *row) place {
	at := place{ref: audit.Ref{Timestamp: r.time(), Position: r.int(), ID: r.uuid()}}
	at.faults = r.faults
	if at.weight, _ = r.take().(int64); at.weight <= 0 {
		at.weight = unknownWeight
	}
	return at
}

func (s *Store) readPage(ctx context.Context, q Querier, query Expr, count int) (page, error) {
	var p page
	var places []place
	room := int64(pageBytes)
	err := s.scan(ctx, q, query, placeRows(), func(r *row) bool {
		if at := readPlace(r); len(places) == 0 || places[len(places)-1] != at || at.unreadable != "" {
			if p.more = at.weight > room && len(places) > 0; p.more {
				return false
			}
			room, places = room-at.weight, append(places, at)
		}
		count--
		p.last, p.more = cursor(r.values), count == 0
		return true
	})
	if err == nil {
		p.records, err = s.loadPlaces(ctx, q, places)
	}
	return p, err
}

// loadPlaces reads the records at some places, with their faults.
func (s *Store) loadPlaces(ctx context.Context, q Querier, places []place) (records []*record, _ error) {
	var refs []audit.Ref
	for _, at := range places {
		if at.unreadable == "" {
			refs = append(refs, at.ref)
		}
	}
	loaded, err := s.load(ctx, q, refs, Reading)
	if err != nil {
		return nil, err
	}
	for _, at := range places {
		r := loaded[s.identify(at.ref)]
		if at.unreadable == "" && r == nil {
			continue // purged meanwhile, or an entry without its record
		}
		if at.unreadable == "" && r.Ref() != at.ref {
			at.unreadable = "an entry's Timestamp or Position is not its record's"
		}
		if at.unreadable != "" {
			r = &record{faults: at.faults, Transaction: audit.Transaction{ID: at.ref.ID, Position: at.ref.Position}}
		}
		records = append(records, r)
	}
	return records, nil
}
