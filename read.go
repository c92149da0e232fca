package audit

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"maps"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/gormtrail/audit/internal/call"
	"github.com/gormtrail/audit/internal/catalog"
	"github.com/gormtrail/audit/internal/engine/storage"
	"github.com/gormtrail/audit/internal/errs"
)

// A ReaderPolicy hides stored values from some readers, on every way out of the Trail.
// Package redact provides one.
type ReaderPolicy interface {
	// Conceal changes the values of a record that the reader may not see; a search then finds
	// the record only by what is left. TenantID, Source, ActorType, EventType, Outcome and each
	// entry's Action and EntityName cannot be hidden from searches, and paging needs ID,
	// Timestamp and Position unchanged. A caller without WithReader is the zero Reader. It may be
	// called from many goroutines.
	Conceal(reader Reader, record *Transaction)
	// CheckModel is called before a model's first record. An error fails the model's writes.
	CheckModel(model Model) error
}

// pageBytes ends a page early, so that a page of the largest records still fits in memory.
const pageBytes = 64 << 20

// Query returns one page of records. Paging is stable while others write. A page of very
// large records may be shorter than Limit, and so is one whose scan has used half of the time
// up to the deadline; only an empty Next ends the result.
//
// If a part of the store cannot be read, Query returns the page of the rest together with an
// error that wraps ErrDamaged.
func (t *Trail) Query(ctx context.Context, query Query) (Page, error) {
	ctx, cancel := t.bounded(ctx)
	defer cancel()
	found, err := t.search(ctx, query)
	if err != nil {
		return Page{}, err
	}
	limit := min(cmp.Or(query.Limit, defaultPageSize), MaxPageSize)
	var page Page
	var damage []error
	bytes := 0
	deadline, _ := ctx.Deadline()
	scanned := scan{pauseAt: deadline.Add(-time.Until(deadline) / 2)}
	for record, err := range t.matches(ctx, found, &query, limit+1, &scanned) {
		if errors.Is(err, ErrDamaged) {
			damage = append(damage, err)
			continue
		}
		if err != nil {
			return Page{}, err
		}
		if count := len(page.Transactions); count == limit || bytes > pageBytes {
			page.Next = storage.Ref(page.Transactions[count-1].Ref()).Cursor(query.OldestFirst)
			break
		}
		page.Transactions, bytes = append(page.Transactions, record), bytes+record.sizeUpTo(math.MaxInt)
	}
	if scanned.paused != nil {
		page.Next = storage.Ref(*scanned.paused).Cursor(query.OldestFirst)
	}
	page.Unmatched = found.unknown
	return page, errors.Join(damage...)
}

// All streams every record that the query selects, in constant memory. The loop's body may
// call the Trail. After an error that wraps ErrDamaged the stream goes on; after any other it ends.
func (t *Trail) All(ctx context.Context, query Query) iter.Seq2[Transaction, error] {
	return func(yield func(Transaction, error) bool) {
		found, err := t.search(ctx, query)
		if err != nil {
			yield(Transaction{}, err)
			return
		}
		count := 0
		for record, err := range t.matches(ctx, found, &query, query.Limit, &scan{}) {
			if err == nil {
				count++
			}
			if !yield(record, err) || count > 0 && count == query.Limit {
				return
			}
		}
	}
}

// Get returns the record with an ID, or ErrNotFound.
func (t *Trail) Get(ctx context.Context, id uuid.UUID) (Transaction, error) {
	if id == uuid.Nil {
		return Transaction{}, errs.Invalid("the record's ID is zero")
	}
	ctx, cancel := t.bounded(ctx)
	defer cancel()
	return first(t.All(ctx, Query{ID: id, Limit: 1}), id)
}

// first returns the one record of a search by ID. Damage matters only if it may hide the record.
func first(records iter.Seq2[Transaction, error], id uuid.UUID) (Transaction, error) {
	var failures []error
	for record, err := range records {
		if err == nil {
			return record, nil
		}
		failures = append(failures, err)
	}
	if len(failures) > 0 {
		return Transaction{}, errors.Join(failures...)
	}
	return Transaction{}, fmt.Errorf("%w: record %s", ErrNotFound, id)
}

// CountByDay counts the records that the query selects by UTC day, oldest first, leaving out
// empty days. It ignores the query's order, Limit and Cursor, and treats damage as Query does.
func (t *Trail) CountByDay(ctx context.Context, query Query) ([]DayCount, error) {
	ctx, cancel := t.bounded(ctx)
	defer cancel()
	query.OldestFirst, query.Limit, query.Cursor, query.OnlyMatching = true, 0, "", false
	found, err := t.search(ctx, query)
	if err == nil {
		_, err = found.resolve()
	}
	if err != nil {
		return nil, err
	}
	if counter, ok := t.store.store.(DayCounter); ok && found.isPlain() && !query.scans() && !t.mayProbe(&found.filters[0]) {
		if days, err := countByDay(ctx, counter, found.filters[0]); !errors.Is(err, errors.ErrUnsupported) {
			return days, cmp.Or(t.config.withhold(ctx, err), found.undelivered)
		}
	}
	var days []DayCount
	var damage []error
	for record, err := range t.matches(ctx, found, &query, 0, &scan{}) {
		if errors.Is(err, ErrDamaged) {
			damage = append(damage, err)
			continue
		}
		if err != nil {
			return nil, err
		}
		day := record.Timestamp.Truncate(24 * time.Hour)
		if len(days) == 0 || !days[len(days)-1].Day.Equal(day) {
			days = append(days, DayCount{Day: day})
		}
		days[len(days)-1].Count++
	}
	return days, errors.Join(damage...)
}

// countByDay has a store count, and takes the trail's bookkeeping off. They are counted first, so
// that one which is added meanwhile cannot make a count too low.
func countByDay(ctx context.Context, counter DayCounter, filter Filter) (days []DayCount, err error) {
	var hidden []DayCount
	if own := filter; own.EventType == "" && own.TenantID+own.UserID+own.EntityName+own.EntityID == "" {
		for _, own.EventType = range bookkeeping() {
			if days, err = counter.CountByDay(ctx, own); err != nil {
				return nil, err
			}
			hidden = append(hidden, days...)
		}
	}
	days, err = counter.CountByDay(ctx, filter)
	for _, day := range hidden {
		if i := slices.IndexFunc(days, func(d DayCount) bool { return d.Day.Equal(day.Day) }); i >= 0 {
			days[i].Count -= day.Count
		}
	}
	return slices.DeleteFunc(days, func(d DayCount) bool { return d.Count <= 0 }), err
}

// mayProbe reports whether the filter selects by something that a ReaderPolicy can hide.
func (t *Trail) mayProbe(f *Filter) bool {
	return t.config.ReaderPolicy != nil &&
		(len(f.Metadata) > 0 || cmp.Or(f.Text, f.UserID, f.ImpersonatedBy, f.CorrelationID, f.TraceID, f.EntityID, f.Field) != "")
}

// couldBeInMask reports whether a search for text can match within what stands in for a hidden value.
func couldBeInMask(text string) bool {
	return strings.ContainsAny(text, "*[]") || strings.Contains(foldCase(Anonymized+Redacted), foldCase(text))
}

// read yields the records as the context's reader may see them.
func (t *Trail) read(ctx context.Context, selected selection, undelivered error) iter.Seq2[Transaction, error] {
	return func(yield func(Transaction, error) bool) {
		// A damaged ledger stops delivery, but what is stored can still be read.
		if undelivered != nil && !yield(Transaction{}, undelivered) {
			return
		}
		filter, searched := selected.filters[0], selected
		reader, recheck := scopeOf(ctx).reader, t.mayProbe(&filter)
		if recheck && couldBeInMask(filter.Text) {
			// A match in the mask would tell whether the hidden text has one too.
			searched = selected.with(func(f *Filter) { f.Text = "" })
		}
		for record, err := range searched.find(ctx) {
			if record.isBookkeeping() && filter.EventType != record.EventType && !call.Of(ctx).Catalog {
				continue
			}
			if err == nil {
				err = t.show(reader, &record)
			}
			if err != nil {
				if !yield(Transaction{}, err) || !errors.Is(err, ErrDamaged) {
					return
				}
				continue
			}
			// A record that matches only by what is hidden would give the hidden value away.
			if recheck && !selected.Has(new(sealable(record.Encoded()))) {
				continue
			}
			if !yield(record, nil) {
				return
			}
		}
	}
}

// show turns a stored record into what a reader gets.
func (t *Trail) show(reader Reader, record *Transaction) (err error) {
	defer recoverAs(&err, "Config.ReaderPolicy")
	record.Seal = nil
	record.decode()
	if t.config.ReaderPolicy != nil {
		facts := maps.Clone(record.Metadata)
		maps.DeleteFunc(facts, func(key, _ string) bool { return !catalog.IsFact(key) })
		// A fact says which row an entry is about, and so is shown as its key is.
		if t.config.ReaderPolicy.Conceal(reader, record); len(facts) > 0 {
			maps.Copy(facts, record.Metadata)
			record.Metadata = facts
		}
	}
	return nil
}
