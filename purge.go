package audit

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"time"
)

// PurgeOptions adjusts a purge. The zero value works.
type PurgeOptions struct {
	// Reason goes into the purge's own record.
	Reason string
	// DryRun counts what would go, and changes nothing.
	DryRun bool
	// Progress is called after each batch, with the counts so far.
	Progress func(PurgeResult)
}

// A PurgeResult counts what a purge removed.
type PurgeResult struct {
	Records, Entries int64
	// Held counts the records that a hold kept back.
	Held int64
	// Archives lists the files written to Config.ArchiveDir.
	Archives []string
}

// PurgeBefore removes the records older than cutoff, for the context's tenant or else for all,
// in batches beside live writers. It keeps held records and control records, and records each
// batch before it removes it. After an error the result counts what went; run it again to go on.
//
// A record that no longer matches the ledger is evidence: it is kept, and the error wraps
// ErrDamaged. Where a SpanDropper removes a whole partition or file, and there is no
// Config.SigningKey, only the times are compared.
func (t *Trail) PurgeBefore(ctx context.Context, cutoff time.Time, options ...PurgeOptions) (PurgeResult, error) {
	switch {
	case cutoff.IsZero():
		return PurgeResult{}, invalid("the purge cutoff is zero")
	case cutoff.After(time.Now()):
		return PurgeResult{}, invalid("the purge cutoff %s is in the future", cutoff.Format(time.RFC3339))
	}
	return t.purge(ctx, options, func(p *purger, tenantID string) error {
		return p.sweep(sweep{cutoff: storedBound(cutoff), tenantID: tenantID})
	})
}

// purge sets up a purger, and lets plan tell it what to sweep.
func (t *Trail) purge(ctx context.Context, options []PurgeOptions, plan func(p *purger, tenantID string) error) (PurgeResult, error) {
	chosen, err := only(options)
	if err != nil {
		return PurgeResult{}, err
	}
	ctx, done, tenantID, err := t.beginRemoval(ctx)
	if err != nil {
		return PurgeResult{}, err
	}
	defer done()
	p := &purger{ctx: ctx, trail: t, options: chosen, leaves: t.trustedLeaves()}
	if p.holds, err = t.holdsForRemoval(ctx); err != nil {
		return PurgeResult{}, t.blameClose(err)
	}
	if err = plan(p, tenantID); err == nil && p.altered > 0 {
		err = fmt.Errorf("%w: %d records differ from the ledger and were kept; Verify names them", ErrDamaged, p.altered)
	}
	return p.result, errors.Join(t.blameClose(err), p.damage)
}

// beginRemoval admits a purge or an erasure, which Close interrupts, and delivers what it must reach.
func (t *Trail) beginRemoval(ctx context.Context) (_ context.Context, done func(), tenantID string, err error) {
	if tenantID, err = t.confine(ctx, ""); err != nil {
		return nil, nil, "", err
	}
	if err := without(t.Flush(ctx), ErrSetAside); err != nil {
		return nil, nil, "", err
	}
	finish, err := t.begin(ctx)
	if err != nil {
		return nil, nil, "", err
	}
	ctx, stop := t.untilClosed(ctx)
	return ctx, func() { stop(); finish() }, tenantID, nil
}

// A sweep is one pass over the old records.
type sweep struct {
	// from, if set, is where an earlier sweep of the same records ended.
	from, cutoff time.Time
	tenantID     string
	// except holds the stored IDs of tenants that have sweeps of their own.
	except map[string]bool
}

type purger struct {
	ctx     context.Context
	trail   *Trail
	options PurgeOptions
	holds   *holdSet
	leaves  leafFinder
	archive *archiveWriter

	result  PurgeResult
	altered int64
	damage  error
}

func (p *purger) sweep(s sweep) error {
	if err := p.dropSpans(s); err != nil {
		return err
	}
	query := Query{From: s.from, To: s.cutoff, TenantID: s.tenantID, OldestFirst: true}
	var batch []Transaction
	bytes := 0
	for record, err := range p.trail.find(p.ctx, Filter{Query: query.stored()}) {
		if errors.Is(err, ErrDamaged) {
			p.damage = errors.Join(p.damage, err)
			continue
		}
		if err != nil {
			return err
		}
		if _, isControl := controlOf(&record, p.holds.ledger); isControl || s.except[record.TenantID] {
			continue
		}
		if batch, bytes = append(batch, record), bytes+record.size(); len(batch) == blockRecords || bytes > blockBytes {
			if err := p.remove(s, batch); err != nil {
				return err
			}
			batch, bytes = batch[:0], 0
		}
	}
	return p.remove(s, batch)
}

// remove deletes a batch, once it is archived and recorded.
func (p *purger) remove(s sweep, batch []Transaction) error {
	batch, err := p.withoutAltered(p.withoutHeld(batch))
	if err != nil {
		return err
	}
	for len(batch) > 0 && !p.options.DryRun {
		if err := p.announce(s, batch); errors.Is(err, errNewHold) {
			batch = p.withoutHeld(batch)
			continue
		} else if err != nil {
			return err
		}
		refs := make([]Ref, len(batch))
		for i := range batch {
			refs[i] = batch[i].Ref()
		}
		if err := p.trail.store.Delete(p.ctx, refs); err != nil {
			return fmt.Errorf("audit: purging: %w", err)
		}
		break
	}
	entries := 0
	for i := range batch {
		entries += len(batch[i].Entries)
	}
	p.count(int64(len(batch)), int64(entries))
	return nil
}

func (p *purger) withoutHeld(batch []Transaction) []Transaction {
	kept := slices.DeleteFunc(batch, func(record Transaction) bool { return p.holds.holds(&record) })
	p.result.Held += int64(len(batch) - len(kept))
	return kept
}

// withoutAltered keeps a purge from covering up a change, such as a record that was backdated
// so that it would be purged.
func (p *purger) withoutAltered(batch []Transaction) ([]Transaction, error) {
	byPosition := Filter{ByPosition: true}
	slices.SortFunc(batch, func(a, b Transaction) int { return byPosition.Compare(a.Ref(), b.Ref()) })
	altered, err := p.leaves.altered(p.ctx, len(batch), func(i int) *Transaction { return &batch[i] })
	p.altered += int64(len(altered))
	return slices.DeleteFunc(batch, func(record Transaction) bool { return altered[record.Ref()] }), err
}

func (p *purger) announce(s sweep, batch []Transaction) (err error) {
	var c control
	for i := range batch {
		if batch[i].Position > 0 {
			c.Purged.Add(batch[i].Position)
		}
	}
	record := func() error { return p.record(s, c, int64(len(batch))) }
	if p.trail.config.ArchiveDir == "" {
		return record()
	}
	if p.archive == nil {
		if p.archive, err = p.trail.newArchiveWriter(p.ctx); err != nil {
			return err
		}
	}
	c.ArchiveKey = p.archive.publicKey()
	name, err := p.archive.write(batch, record)
	if err == nil {
		p.result.Archives = append(p.result.Archives, name)
	}
	return err
}

func (p *purger) record(s sweep, c control, count int64) error {
	record, err := p.trail.draftControl(p.ctx, EventPurge, s.tenantID, map[string]string{
		reasonKey: p.options.Reason, controlPrefix + "cutoff": formatBound(s.cutoff), recordsKey: strconv.FormatInt(count, 10),
	})
	if err != nil {
		return err
	}
	return p.trail.appendControl(p.ctx, &record, c, p.holds.refresh)
}

func (p *purger) count(records, entries int64) {
	p.result.Records += records
	p.result.Entries += entries
	if p.options.Progress != nil && records > 0 {
		p.options.Progress(p.result)
	}
}
