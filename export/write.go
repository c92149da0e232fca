package export

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"iter"
	"math"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/internal/call"
	"github.com/gormtrail/audit/internal/ui/lookup"
)

// ErrNotRecorded is an export that the trail could not record. The error also wraps the cause,
// such as audit.ErrUnsigned.
var ErrNotRecorded = errors.New("export: the export could not be recorded in the trail")

var errOutput = errors.New("export: writing")

// progressEvery is how many records lie between two calls of a Progress function.
const progressEvery = 1000

// Options adjusts Write. The zero value exports every record as NDJSON, newest first.
type Options struct {
	// Format is NDJSON by default.
	Format Format
	// Query selects the records, as for Trail.All.
	Query audit.Query
	// Unrecorded leaves no record of the export, for a trail that cannot be written. By default
	// such a trail gives ErrNotRecorded, and no output.
	Unrecorded bool
	// Progress is called now and then with the records written so far, and those counted. While
	// they are being counted none is written; an Unrecorded export counts none.
	Progress func(written, counted int64)
	// OnUnmatched is called if the query selects no record. The text names, a line each, the names
	// and IDs in it that no record has, with the nearest names, or else just says that there is none.
	OnUnmatched func(text string)
}

// Write exports the records that the query selects, and returns how many it handed to w.
//
// It counts them first, and records the export as an audit.EventExport before it writes a byte,
// so that not even a crash lets data out unrecorded. If the export then goes otherwise, because
// w fails, the context ends or a purge takes records away, a second record corrects the first.
// Records sealed after the count are left out, and with them the export's own.
//
// A JSON or NDJSON export of a whole trail, with no filter, limit or tenant, also has the records
// of its catalog, so that earlier names and marks hold where it is imported. They are not counted.
//
// If a part of the store cannot be read, the rest is exported, and the error wraps
// audit.ErrDamaged. After any other error the output is cut short. JSON and NDJSON are then left
// unfinished, so that Import refuses them.
func Write(ctx context.Context, w io.Writer, trail *audit.Trail, options ...Options) (count int64, err error) {
	if w == nil || trail == nil {
		return 0, fmt.Errorf("%w: the writer or the trail is nil", audit.ErrInvalid)
	}
	e := exporter{trail: trail}
	if e.Options, err = only(options); err != nil {
		return 0, err
	}
	e.Format = cmp.Or(e.Format, NDJSON)
	if e.layout, err = e.Format.layout(); err != nil {
		return 0, err
	}
	e.withCatalog = (e.Format == JSON || e.Format == NDJSON) && selectsAll(e.Query)
	if e.Unrecorded {
		sent := e.send(ctx, w, math.MaxInt64)
		e.reportMiss(ctx, sent)
		return sent.count, sent.err()
	}

	planned, horizon := e.survey(ctx)
	switch {
	case errors.Is(planned.failure, audit.ErrInvalid), errors.Is(planned.failure, audit.ErrClosed):
		return 0, planned.failure
	case planned.failure != nil:
		planned.count = 0
		return 0, errors.Join(planned.failure, e.record(ctx, e.describe(planned)))
	}
	announcement := e.describe(planned)
	if err := e.record(ctx, announcement); err != nil {
		return 0, err
	}
	sent := e.send(ctx, w, horizon)
	e.reportMiss(ctx, sent)
	if sent.count == planned.count && sent.outcome() == planned.outcome() {
		return sent.count, sent.err()
	}
	correction := e.describe(sent)
	correction.Metadata[correctsKey] = announcement.ID.String()
	return sent.count, errors.Join(sent.err(), e.record(ctx, correction))
}

// only returns the one value of a variadic options parameter, or the zero value.
func only[T Options | ImportOptions](options []T) (first T, err error) {
	if len(options) > 1 {
		return first, fmt.Errorf("%w: %d values of %T; pass at most one", audit.ErrInvalid, len(options), first)
	}
	if len(options) == 1 {
		first = options[0]
	}
	return first, nil
}

type exporter struct {
	trail *audit.Trail
	Options
	layout layout
	// counted is how many records the survey has found.
	counted int64
	// withCatalog needs no check for a tenant, since the catalog's records are no tenant's.
	withCatalog bool
}

// isCatalog also holds for the results of reconciliations, which move with the catalog.
func isCatalog(record *audit.Transaction) bool {
	return (record.EventType == audit.EventCatalog || record.EventType == audit.EventReconcile) && record.Control != ""
}

func (e *exporter) counts(record *audit.Transaction) bool {
	return !e.withCatalog || !isCatalog(record)
}

func (e *exporter) reportMiss(ctx context.Context, sent pass) {
	if e.OnUnmatched == nil || sent.count > 0 || sent.err() != nil {
		return
	}
	if selectsAll(e.Query) {
		e.OnUnmatched("there are no records")
	} else {
		e.OnUnmatched(cmp.Or(lookup.Unmatched(ctx, e.trail, e.Query), "no record meets all of the filters"))
	}
}

func (e *exporter) progress(written int64) {
	if e.Progress != nil {
		e.Progress(written, e.counted)
	}
}

// A pass is how one reading of the records went.
type pass struct {
	count int64
	// failure ended it. damage is the first few parts of the store that it had to pass over.
	failure error
	damage  []error
}

func (p *pass) err() error { return errors.Join(p.failure, errors.Join(p.damage...)) }

// records yields the selected records up to a position in the ledger, and notes in p how that went.
func (e *exporter) records(ctx context.Context, horizon int64, p *pass) iter.Seq[*audit.Transaction] {
	const mostDamage = 20
	query := e.Query
	if horizon != math.MaxInt64 {
		query.Limit = 0 // or the records past the horizon would use it up
	}
	ctx = call.With(ctx, func(s *call.Settings) { s.Catalog = e.withCatalog })
	return func(yield func(*audit.Transaction) bool) {
		for record, err := range lookup.All(ctx, e.trail, query) {
			switch {
			case errors.Is(err, audit.ErrDamaged):
				if len(p.damage) < mostDamage {
					p.damage = append(p.damage, err)
				}
			case err != nil:
				p.failure = err
				return
			case record.Position <= horizon:
				if e.counts(&record) {
					p.count++
				}
				if !yield(&record) || p.count > 0 && p.count == int64(e.Query.Limit) {
					return
				}
			}
		}
	}
}

// survey counts the records, and finds the last position among them.
func (e *exporter) survey(ctx context.Context) (p pass, horizon int64) {
	for record := range e.records(ctx, math.MaxInt64, &p) {
		horizon = max(horizon, record.Position)
		if e.counted = p.count; e.counts(record) && p.count%progressEvery == 0 {
			e.progress(0)
		}
	}
	return p, horizon
}

// send writes nothing at all if it fails before the first record, so that an HTTP handler can
// still answer with an error.
func (e *exporter) send(ctx context.Context, w io.Writer, horizon int64) (p pass) {
	layout, out := e.layout, bufio.NewWriterSize(w, 32<<10)
	// A bufio.Writer keeps its first error, so later calls report those that are ignored here.
	lead, begun := layout.head, false
	var err error
	for record := range e.records(ctx, horizon, &p) {
		_, _ = out.WriteString(lead)
		lead, begun = layout.separator, true
		if err = layout.record(out, new(record.Encoded())); err != nil {
			break
		}
		if e.counts(record) && p.count%progressEvery == 0 {
			e.progress(p.count)
		}
	}
	if p.failure != nil && begun {
		_, _ = out.WriteString(layout.torn)
	}
	if p.failure == nil && err == nil {
		if !begun {
			_, _ = out.WriteString(layout.head)
		}
		_, _ = out.WriteString(layout.tail)
	}
	if err = cmp.Or(err, out.Flush()); err != nil && p.failure == nil {
		p.failure = fmt.Errorf("%w: %w", errOutput, err)
	}
	if p.failure == nil && p.count%progressEvery != 0 {
		e.progress(p.count)
	}
	return p
}
