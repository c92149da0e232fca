// Package purger removes old records, in batches that it first archives and records.
package purger

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"

	"github.com/gormtrail/audit/internal/catalog"
	"github.com/gormtrail/audit/internal/engine/archive"
	"github.com/gormtrail/audit/internal/engine/holds"
	"github.com/gormtrail/audit/internal/engine/storage"
	"github.com/gormtrail/audit/internal/errs"
)

// A Result is an audit.PurgeResult.
type Result struct {
	Records, Entries, Held int64
	Archives               []string
	Unmatched              string
}

// Config is what a purge works with.
type Config[R storage.Record[R]] struct {
	Ledger storage.Ledger[R]
	Holds  *holds.Set[R]
	Policy Policy
	// Find yields, each once, at least the records of a sweep that names entities or event types.
	Find func(Sweep) iter.Seq2[R, error]
	// Names returns the entity names in a record, each once: those of all its entries, or only of the writes.
	Names func(record R, writes bool) []string
	// Spans is nil for a store that cannot drop them.
	Spans Spans
	// Archive, if not nil, returns where the records go first.
	Archive func() (*archive.Writer[R], error)
	// Record writes the purge's own record, under the guard of the Holds.
	Record func(s Sweep, c storage.Control, count int64) error
	// Progress is called after each batch.
	Progress func(Result)
	DryRun   bool
}

// Purge applies the policy. After an error the result counts what went.
func Purge[R storage.Record[R]](ctx context.Context, config Config[R]) (Result, error) {
	sweeps := config.Policy.sweeps()
	p := &purger[R]{ctx: ctx, Config: config, leaves: config.Ledger.TrustedLeaves()}
	var err error
	for i := 0; i < len(sweeps) && err == nil; i++ {
		err = p.sweep(sweeps[i])
	}
	if err == nil && p.altered > 0 {
		err = fmt.Errorf("%w: %d records differ from the ledger and were kept; Verify names them", errs.ErrDamaged, p.altered)
	}
	return p.result, errors.Join(err, p.damage)
}

type purger[R storage.Record[R]] struct {
	Config[R]
	ctx    context.Context
	leaves *storage.Leaves[R]

	result  Result
	altered int64
	damage  error
}

func (p *purger[R]) sweep(s Sweep) error {
	if err := p.dropSpans(s); err != nil {
		return err
	}
	var batch []R
	bytes := 0
	records := p.Ledger.Store.Find(p.ctx, storage.Search{From: s.From, To: s.Cutoff, TenantID: s.TenantID})
	if s.selective() {
		records = p.Find(s)
	}
	for record, err := range records {
		if errors.Is(err, errs.ErrDamaged) {
			p.damage = errors.Join(p.damage, err)
			continue
		}
		if err != nil {
			return err
		}
		facts := record.Facts()
		if _, isControl := storage.ControlOf(facts, p.Holds.Ledger); isControl || !p.Policy.takes(s, &facts, p.Names(record, false)) {
			continue
		}
		if batch, bytes = append(batch, record), bytes+record.Size(); len(batch) == storage.BatchRecords || bytes > storage.BatchBytes {
			if err := p.remove(s, batch); err != nil {
				return err
			}
			batch, bytes = batch[:0], 0
		}
	}
	return p.remove(s, batch)
}

// remove deletes a batch, once it is archived and recorded.
func (p *purger[R]) remove(s Sweep, batch []R) error {
	batch, err := p.withoutAltered(p.withoutHeld(batch))
	if err != nil {
		return err
	}
	for len(batch) > 0 && !p.DryRun {
		if err := p.announce(s, batch); errors.Is(err, holds.ErrNew) {
			batch = p.withoutHeld(batch)
			continue
		} else if err != nil {
			return err
		}
		if err := p.Ledger.Store.Delete(p.ctx, batch); err != nil {
			return fmt.Errorf("audit: purging: %w", err)
		}
		break
	}
	entries := 0
	for i := range batch {
		entries += batch[i].Facts().Entries
	}
	p.count(int64(len(batch)), int64(entries))
	return nil
}

func (p *purger[R]) withoutHeld(batch []R) []R {
	kept := slices.DeleteFunc(batch, p.Holds.Holds)
	p.result.Held += int64(len(batch) - len(kept))
	return kept
}

// withoutAltered keeps a purge from covering up a change, such as a record that was backdated
// so that it would be purged.
func (p *purger[R]) withoutAltered(batch []R) ([]R, error) {
	altered, err := p.leaves.Altered(p.ctx, batch)
	p.altered += int64(len(altered))
	return slices.DeleteFunc(batch, func(record R) bool { return altered[record.Facts().Ref] }), err
}

func (p *purger[R]) announce(s Sweep, batch []R) error {
	c := storage.Control{Selective: s.Selective}
	for _, record := range batch {
		facts := record.Facts()
		if facts.Position > 0 {
			c.Purged.Add(facts.Position)
		}
		if facts.EventType == storage.EventUncaptured {
			c.Uncaptured.Widen(catalog.UncapturedEntity(facts.Metadata), facts.Timestamp)
		}
		if s.Selective {
			for _, name := range p.Names(record, true) {
				c.Thinned.Widen(name, facts.Timestamp)
			}
		}
	}
	record := func() error { return p.Record(s, c, int64(len(batch))) }
	if p.Archive == nil {
		return record()
	}
	writer, err := p.Archive()
	if err != nil {
		return err
	}
	c.ArchiveKey = writer.PublicKey()
	name, err := writer.Write(batch, record)
	if err == nil {
		p.result.Archives = append(p.result.Archives, name)
	}
	return err
}

func (p *purger[R]) count(records, entries int64) {
	p.result.Records += records
	if p.result.Entries += entries; records > 0 {
		p.Progress(p.result)
	}
}
