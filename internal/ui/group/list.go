package group

import (
	"cmp"
	"context"
	"errors"
	"strconv"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/internal/engine/storage"
)

// A Lister goes through a query's records, and has each group listed once: at its first record
// that the query finds. That holds across pages too, unless that record is a small first part.
type Lister struct {
	trail *audit.Trail
	query audit.Query
	// patience is what is left for counting, if there was a bound.
	patience time.Duration
	// listed holds the groups so far by ID, and unlinked batches by theirs.
	listed map[uuid.UUID]bool
	// guessing is the time that is left for asking whether a small record is a first part.
	guessing time.Duration
}

// NewLister takes the query whose records will be given to Next. A patience that is not zero bounds
// the time that all counting takes together.
func NewLister(trail *audit.Trail, query audit.Query, patience time.Duration) *Lister {
	return &Lister{trail: trail, query: query, patience: patience, guessing: cmp.Or(patience/4, 2*time.Second), listed: map[uuid.UUID]bool{}}
}

// Next says what to list for the query's next record: nothing if it is a repeat, its group if it
// has one, and else the record itself.
func (l *Lister) Next(ctx context.Context, record *audit.Transaction) (_ *Group, repeat bool, err error) {
	id := cmp.Or(record.PartOf, record.ID)
	if l.Listed(record) {
		return nil, true, nil
	}
	linked, err := l.hasOtherParts(ctx, record)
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
func (l *Lister) Listed(record *audit.Transaction) bool {
	return l.listed[cmp.Or(record.PartOf, record.ID)]
}

// hasOtherParts asks the store, since a first part does not say that others follow. Any record may be
// one, but a store without an index takes long to answer, so small ones are asked about only for a while.
func (l *Lister) hasOtherParts(ctx context.Context, record *audit.Transaction) (bool, error) {
	if likelyHasOthers(record) {
		return hasOtherParts(ctx, l.trail, record)
	}
	if l.guessing <= 0 || len(record.Entries) == 0 || record.ID == uuid.Nil {
		return false, nil
	}
	began := time.Now()
	bounded, cancel := context.WithTimeout(ctx, l.guessing)
	defer cancel()
	linked, err := hasOtherParts(bounded, l.trail, record)
	if l.guessing -= time.Since(began); bounded.Err() != nil {
		return linked, ctx.Err()
	}
	return linked, err
}

// likelyHasOthers also knows a full record of which a history or a search has kept only some entries.
func likelyHasOthers(record *audit.Transaction) bool {
	leftOut, _ := strconv.Atoi(record.Metadata[audit.EntriesLeftOutKey])
	full := len(record.Entries)+leftOut >= audit.MaxEntries || strings.Contains(record.Summary, " "+strconv.Itoa(audit.MaxEntries)+" ")
	return record.ID != uuid.Nil && (record.PartOf != uuid.Nil || isBatch(record) || full)
}

// onEarlierPage reports whether the query has listed a group ahead of its cursor, for one of the
// records that among selects by ID or PartOf. It does not count on a guess, and so may list a group
// twice, but never leaves one out.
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
		if !errors.Is(err, audit.ErrDamaged) && (err != nil || likelyHasOthers(&record)) {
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
