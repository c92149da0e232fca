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

// HTML is one page that a person can read, and that needs nothing else. Only WriteSubject writes it.
const HTML Format = "html"

// SubjectOptions adjusts WriteSubject. The zero value writes JSON.
type SubjectOptions struct {
	// Format is JSON or HTML.
	Format Format
	// Unrecorded is as in Options.
	Unrecorded bool
}

// WriteSubject answers a person's request for their data. It writes what Trail.About gives, which has
// no other person's values and no staff's names or addresses, and returns the number of records.
// It is recorded as Write is, without naming the subject, and fails as Write does.
func WriteSubject(ctx context.Context, w io.Writer, trail *audit.Trail, subject audit.Subject, options ...SubjectOptions) (count int64, err error) {
	if w == nil || trail == nil || len(options) > 1 {
		return 0, fmt.Errorf("%w: the writer or the trail is nil, or there are several SubjectOptions", audit.ErrInvalid)
	}
	chosen := cmp.Or(options...)
	e := subjectExporter{exporter: exporter{trail: trail, Options: Options{Format: cmp.Or(chosen.Format, JSON)}}, subject: subject}
	switch e.Format {
	case HTML:
		e.layout, e.empty = layout{head: pageHead, tail: pageTail, torn: pageTorn, record: writeSection}, pageEmpty
	case JSON:
		e.layout, _ = JSON.layout()
	default:
		return 0, fmt.Errorf("%w: the format of a subject's export is json or html, not %.40q", audit.ErrInvalid, e.Format)
	}
	if chosen.Unrecorded {
		sent := e.send(ctx, w, math.MaxInt64)
		return sent.count, sent.err()
	}
	var planned pass
	var horizon int64
	for record := range e.records(ctx, math.MaxInt64, &planned) {
		horizon = max(horizon, record.Position)
	}
	if planned.failure != nil {
		return 0, planned.failure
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

type subjectExporter struct {
	exporter
	subject audit.Subject
	// empty stands in place of no records.
	empty string
}

func (e *subjectExporter) describe(p pass) audit.Transaction {
	event := e.exporter.describe(p)
	event.Metadata[filterKey] = "Subject=" + audit.Redacted
	return event
}

// records yields the subject's records up to a position in the ledger, and notes in p how that went.
func (e *subjectExporter) records(ctx context.Context, horizon int64, p *pass) iter.Seq[*audit.Transaction] {
	return func(yield func(*audit.Transaction) bool) {
		for record, err := range e.trail.About(ctx, e.subject) {
			switch {
			case errors.Is(err, audit.ErrDamaged):
				p.damage = []error{err}
			case err != nil:
				p.failure = err
				return
			case record.Position <= horizon:
				if p.count++; !yield(&record) {
					return
				}
			}
		}
	}
}

// send writes nothing at all if it fails before the first record.
func (e *subjectExporter) send(ctx context.Context, w io.Writer, horizon int64) (p pass) {
	out, lead := bufio.NewWriter(w), e.layout.head
	var err error
	for record := range e.records(ctx, horizon, &p) {
		_, _ = out.WriteString(lead) // Flush returns the first error
		lead = e.layout.separator
		if err = e.layout.record(out, new(record.Encoded())); err != nil {
			break
		}
	}
	switch {
	case p.failure == nil && p.count == 0:
		_, _ = out.WriteString(lead + e.empty + e.layout.tail)
	case p.failure == nil && err == nil:
		_, _ = out.WriteString(e.layout.tail)
	case p.count > 0:
		_, _ = out.WriteString(e.layout.torn)
	}
	if err = cmp.Or(err, out.Flush()); err != nil && p.failure == nil {
		p.failure = fmt.Errorf("%w: %w", errOutput, err)
	}
	return p
}
