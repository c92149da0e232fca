package purger

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"time"

	"github.com/gormtrail/audit/internal/engine/holds"
	"github.com/gormtrail/audit/internal/engine/runs"
	"github.com/gormtrail/audit/internal/engine/storage"
	"github.com/gormtrail/audit/internal/errs"
)

// Spans is an audit.SpanDropper.
type Spans interface {
	Before(ctx context.Context, cutoff time.Time) iter.Seq2[Span, error]
	Drop(ctx context.Context, span Span) error
}

// A Span is an audit.Span.
type Span struct {
	From, To         time.Time
	Records, Entries int64
	Positions        [][2]int64
}

// dropSpans removes whole partitions or files where all in them is to go. What it passes
// over, the batches see to.
func (p *purger[R]) dropSpans(s Sweep) error {
	if p.Spans == nil || p.DryRun || s.TenantID != "" || s.Selective || !s.all || p.Archive != nil {
		return nil
	}
	for span, err := range p.Spans.Before(p.ctx, s.Cutoff) {
		if err == nil {
			err = p.dropSpan(s, span)
		}
		if err != nil && !errors.Is(err, errs.ErrDamaged) && !errors.Is(err, errs.ErrConflict) && !errors.Is(err, holds.ErrNew) {
			return fmt.Errorf("audit: purging: %w", err)
		}
	}
	return nil
}

func (p *purger[R]) dropSpan(s Sweep, span Span) error {
	const runsPerRecord = 50_000
	if held, err := p.Holds.HoldsBetween(p.ctx, span.From, span.To); held || err != nil {
		return err
	}
	fit := p.timesFit
	if p.Ledger.Keys.CanSign() {
		fit = p.recordsFit
	}
	if ok, err := fit(span); !ok {
		return err
	}
	positions := runs.Set(span.Positions)
	for unsealed := span.Records - positions.Len(); len(positions) > 0 || unsealed > 0; unsealed = 0 {
		part := positions[:min(len(positions), runsPerRecord)]
		if err := p.Record(s, storage.Control{Purged: part}, part.Len()+unsealed); err != nil {
			return err
		}
		positions = positions[len(part):]
	}
	if err := p.Spans.Drop(p.ctx, span); err != nil {
		return err
	}
	p.count(span.Records, span.Entries)
	return nil
}

// timesFit reports whether the ledger has a time in the span for each of its positions.
func (p *purger[R]) timesFit(span Span) (bool, error) {
	for _, run := range span.Positions {
		for position := run[0]; position <= run[1]; position++ {
			leaf, err := p.leaves.At(p.ctx, position, run[1])
			if err != nil || leaf == nil || leaf.Micros < span.From.UnixMicro() || leaf.Micros >= span.To.UnixMicro() {
				return false, err
			}
		}
	}
	return true, nil
}

// recordsFit reports whether each of the span's positions has a record that is as it was sealed,
// and is not held. Otherwise the key could sign away one that was changed to escape a hold, or
// a hold that was changed to be none.
func (p *purger[R]) recordsFit(span Span) (bool, error) {
	var seen runs.Set
	for record, err := range p.Ledger.Store.Find(p.ctx, storage.Search{From: span.From, To: span.To, ByPosition: true}) {
		if err != nil {
			return false, err
		}
		facts := record.Facts()
		if facts.Control != "" || facts.Position == 0 {
			continue
		}
		intact, err := p.leaves.Intact(p.ctx, record, facts.Position+storage.BatchRecords)
		if !intact || p.Holds.Holds(record) {
			return false, err
		}
		seen.Add(facts.Position)
	}
	return len(runs.Set(span.Positions).Without(seen)) == 0, nil
}
