package group

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/google/uuid"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/internal/engine/storage"
)

// A Lister goes through a query's records, and has each group listed once: at its first record
// that the query finds. That holds across pages too.
type Lister struct {
	trail *audit.Trail
	query audit.Query
	// patience is what is left for counting, if there was a bound.
	patience time.Duration
	// listed holds the groups so far by ID, and unlinked batches by theirs.
	listed map[uuid.UUID]bool
	probes int
}

// NewLister takes the query whose records will be given to Next. A patience that is not zero bounds
// the time that all counting takes together.
func NewLister(trail *audit.Trail, query audit.Query, patience time.Duration) *Lister {
	return &Lister{trail: trail, query: query, patience: patience, listed: map[uuid.UUID]bool{}}
}

// Next says what to list for the query's next record: nothing if it is a repeat, its group if it
// has one, and else the record itself.
func (l *Lister) Next(ctx context.Context, record *audit.Transaction) (_ *Group, repeat bool, err error) {
	id := cmp.Or(record.PartOf, record.ID)
	if l.Listed(record) {
		return nil, true, nil
	}
	// A first part does not say that others follow. A stream longer than any page asks only of full ones.
	const mostProbes = 2 * audit.MaxPageSize
	if !mayHaveOthers(record) || l.probes >= mostProbes && !likelyHasOthers(record) {
		return nil, false, nil
	}
	l.probes++
	linked, err := hasOtherParts(ctx, l.trail, record)
	if err != nil || !linked && !isBatch(record) {
		return nil, false, err
	}
	if linked {
		l.listed[id] = true
		repeat, err = l.onEarlierPage(ctx, audit.Query{PartOf: id})
	} else {
		repeat, err = l.noteBatches(ctx, record)
	}
	if repeat || err != nil {
		return nil, repeat, err
	}
	began := time.Now()
	g, err := Of(ctx, l.trail, record, l.patience)
	if l.patience != 0 {
		l.patience = max(l.patience-time.Since(began), 1)
	}
	if err != nil || g.Records == 1 {
		return nil, false, err
	}
	return g, false, nil
}

// Listed reports whether Next has already met the record's group.
func (l *Lister) Listed(record *audit.Transaction) bool { return l.listed[cmp.Or(record.PartOf, record.ID)] }

func likelyHasOthers(record *audit.Transaction) bool {
	return record.PartOf != uuid.Nil || isBatch(record) || len(record.Entries) >= audit.MaxEntries
}

// mayHaveOthers leaves out a small record with an ID of its sender's, whose parts a store may have to scan for.
func mayHaveOthers(record *audit.Transaction) bool {
	return record.ID != uuid.Nil && (likelyHasOthers(record) || len(record.Entries) > 0 && record.ID.Version() == 7)
}

// onEarlierPage reports whether the query has listed a group ahead of its cursor, for one of the
// records that among selects by ID or PartOf.
func (l *Lister) onEarlierPage(ctx context.Context, among audit.Query) (bool, error) {
	if l.query.Cursor == "" {
		return false, nil
	}
	after, err := storage.ParseCursor(l.query.Cursor, l.query.OldestFirst)
	if err != nil {
		return false, err
	}
	query, order := l.query, audit.Filter{Query: l.query}
	query.Cursor, query.Limit, query.ID, query.PartOf = "", 2, among.ID, among.PartOf
	for record, err := range l.trail.All(ctx, query) {
		if !errors.Is(err, audit.ErrDamaged) && (err != nil || mayHaveOthers(&record)) {
			return err == nil && order.Compare(record.Ref(), audit.Ref(*after)) <= 0, err
		}
	}
	return false, nil
}

func (l *Lister) noteBatches(ctx context.Context, record *audit.Transaction) (repeat bool, _ error) {
	var before, after uuid.UUID
	passed := false
	for batch, err := range Members(ctx, l.trail, record) {
		switch l.listed[batch.ID] = err == nil; {
		case errors.Is(err, audit.ErrDamaged):
		case err != nil:
			return false, err
		case batch.ID == record.ID:
			passed = true
		case passed:
			after = cmp.Or(after, batch.ID)
		default:
			before = batch.ID
		}
	}
	if !l.query.OldestFirst {
		before = after
	}
	if before == uuid.Nil {
		return false, nil
	}
	return l.onEarlierPage(ctx, audit.Query{ID: before})
}
