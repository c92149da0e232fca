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
	// Progress is called after every thousand records and after the last, with the count so far.
	Progress func(written int64)
}

// Write exports the records that the query selects, and returns how many it handed to w.
//
// It counts them first, and records the export as an audit.EventExport before it writes a byte,
// so that not even a crash lets data out unrecorded. If the export then goes otherwise, because
// w fails, the context ends or a purge takes records away, a second record corrects the first.
// Records sealed after the count are left out, and with them the export's own.
//
// If a part of the store cannot be read, the rest is exported, and the error wraps
// audit.ErrDamaged. After any other error the output is cut short; a JSON array is left open.
func Write(ctx context.Context, w io.Writer, trail *audit.Trail, options Options) (count int64, err error) {
	if w == nil || trail == nil {
		return 0, fmt.Errorf("%w: the writer or the trail is nil", audit.ErrInvalid)
	}
	if options.Format, err = ParseFormat(string(cmp.Or(options.Format, NDJSON))); err != nil {
		return 0, err
	}
	e := exporter{trail: trail, Options: options}
	if options.Unrecorded {
		sent := e.send(ctx, w, math.MaxInt64)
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
	if sent.count == planned.count && sent.outcome() == planned.outcome() {
		return sent.count, sent.err()
	}
	correction := e.describe(sent)
	correction.Metadata[correctsKey] = announcement.ID.String()
	return sent.count, errors.Join(sent.err(), e.record(ctx, correction))
}

type exporter struct {
	trail *audit.Trail
	Options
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
	return func(yield func(*audit.Transaction) bool) {
		for record, err := range e.trail.All(ctx, query) {
			switch {
			case errors.Is(err, audit.ErrDamaged):
				if len(p.damage) < mostDamage {
					p.damage = append(p.damage, err)
				}
			case err != nil:
				p.failure = err
				return
			case record.Position <= horizon:
				p.count++
				if !yield(&record) || p.count == int64(e.Query.Limit) {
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
	}
	return p, horizon
}

// send writes nothing at all if it fails before the first record, so that an HTTP handler can
// still answer with an error.
func (e *exporter) send(ctx context.Context, w io.Writer, horizon int64) (p pass) {
	layout, out := e.Format.layout(), bufio.NewWriterSize(w, 32<<10)
	// A bufio.Writer keeps its first error, so later calls report those that are ignored here.
	lead := layout.head
	var err error
	for record := range e.records(ctx, horizon, &p) {
		_, _ = out.WriteString(lead)
		lead = layout.separator
		if err = layout.record(out, new(record.Encoded())); err != nil {
			break
		}
		if e.Progress != nil && p.count%progressEvery == 0 {
			e.Progress(p.count)
		}
	}
	if p.failure == nil && err == nil {
		if p.count == 0 {
			_, _ = out.WriteString(layout.head)
		}
		_, _ = out.WriteString(layout.tail)
	}
	if err = cmp.Or(err, out.Flush()); err != nil && p.failure == nil {
		p.failure = fmt.Errorf("%w: %w", errOutput, err)
	}
	if e.Progress != nil && p.failure == nil && p.count%progressEvery != 0 {
		e.Progress(p.count)
	}
	return p
}
