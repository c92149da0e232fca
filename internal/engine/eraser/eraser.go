// Package eraser replaces a subject's values, in batches that it first records.
package eraser

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/gormtrail/audit/internal/engine/holds"
	"github.com/gormtrail/audit/internal/engine/runs"
	"github.com/gormtrail/audit/internal/engine/storage"
	"github.com/gormtrail/audit/internal/engine/stored"
	"github.com/gormtrail/audit/internal/errs"
	"github.com/gormtrail/audit/internal/wait"
)

// Counts are those of an audit.EraseResult.
type Counts struct{ Records, Values, Held int64 }

// An Eraser is one erasure. The caller sets the exported fields but Counts.
type Eraser[R storage.Record[R]] struct {
	Ledger storage.Ledger[R]
	Holds  *holds.Set[R]
	// Subject is the records that may have something to erase, and SlotsOf what that is.
	Subject storage.Selection[R]
	SlotsOf func(R) runs.Set
	// Last, if set, returns the slots by which the subject is found. They stay until nothing else is
	// left, so that the erasure can be run again.
	Last func(R) runs.Set
	// Notices returns the subject, as each archive is told of it.
	Notices func() ([][]byte, error)
	// Record writes the erasure's own record, under the guard of the Holds.
	Record func(c storage.Control, count int) error
	// Progress is called after each batch.
	Progress func()
	DryRun   bool

	Counts
	leaves  *storage.Leaves[R]
	altered int
	// postponed lists the records whose Last slots are yet to be erased.
	postponed []postponed
}

type postponed struct {
	ref storage.Ref
	// counted says that other slots of the record have been erased.
	counted bool
}

// An erasure is the slots to erase in one stored record.
type erasure[R any] struct {
	record R
	slots  runs.Set
	// counted says that the record is in the Counts already.
	counted bool
}

// plan returns what to erase in a record, unless it is held.
func (e *Eraser[R]) plan(record R) runs.Set {
	slots := e.SlotsOf(record)
	if len(slots) > 0 && e.Holds.Holds(record) {
		e.Held++
		return nil
	}
	return slots
}

// Unsealed returns the erased version of a record that the store has refused, and whether to keep that.
func (e *Eraser[R]) Unsealed(record R) (_ R, changed bool) {
	slots := e.plan(record)
	if len(slots) > 0 {
		e.Records, e.Values = e.Records+1, e.Values+slots.Len()
	}
	if len(slots) == 0 || e.DryRun {
		return record, false
	}
	return record.WithErased(slots), true
}

// Stored erases in the store.
func (e *Eraser[R]) Stored(ctx context.Context) error {
	e.leaves = e.Ledger.TrustedLeaves()
	var batch []erasure[R]
	var damage error
	size := 0
	for record, err := range e.Subject.Between(ctx, time.Time{}, time.Time{}) {
		if errors.Is(err, errs.ErrDamaged) {
			damage = errors.Join(damage, err)
			continue
		}
		if err != nil {
			return err
		}
		slots := e.postpone(record, e.plan(record))
		if len(slots) == 0 {
			continue
		}
		if len(batch) == storage.BatchRecords || size > storage.BatchBytes {
			if err := e.erase(ctx, batch, storage.Control{}, false); err != nil {
				return err
			}
			batch, size = batch[:0], 0
		}
		batch, size = append(batch, erasure[R]{record: record, slots: slots}), size+record.Size()
	}
	// Archives are looked for last: one made during the search has taken records out of it.
	notices, err := e.Notices()
	if err != nil {
		return err
	}
	if err = errors.Join(e.erase(ctx, batch, storage.Control{ForArchives: notices}, true), damage); err == nil {
		err = e.erasePostponed(ctx)
	}
	if err == nil && e.altered > 0 {
		err = fmt.Errorf("%w: %d records were erased, but differ from the ledger; Verify names them", errs.ErrDamaged, e.altered)
	}
	return err
}

// postpone returns a record's slots without the Last ones.
func (e *Eraser[R]) postpone(record R, slots runs.Set) runs.Set {
	if e.Last == nil || len(slots) == 0 {
		return slots
	}
	rest := slots.Without(e.Last(record))
	if rest.Len() < slots.Len() {
		e.postponed = append(e.postponed, postponed{record.Facts().Ref, len(rest) > 0})
	}
	return rest
}

// erasePostponed goes backwards, since a row is found by way of its owner's earlier records.
func (e *Eraser[R]) erasePostponed(ctx context.Context) error {
	if e.Held > 0 {
		e.Held += int64(len(e.postponed))
		return nil
	}
	var batch []erasure[R]
	size := 0
	for i, p := range slices.Backward(e.postponed) {
		record, found, err := e.current(ctx, p.ref)
		if err != nil {
			return err
		}
		if found {
			slots := e.plan(record)
			if slots = slots.Without(slots.Without(e.Last(record))); len(slots) > 0 {
				batch, size = append(batch, erasure[R]{record, slots, p.counted}), size+record.Size()
			}
		}
		if i == 0 || len(batch) == storage.BatchRecords || size > storage.BatchBytes {
			if err := e.erase(ctx, batch, storage.Control{}, false); err != nil {
				return err
			}
			batch, size = batch[:0], 0
		}
	}
	return nil
}

// erase records a batch, and then replaces its records. The last is recorded even if it is empty.
func (e *Eraser[R]) erase(ctx context.Context, batch []erasure[R], c storage.Control, last bool) error {
	for !e.DryRun && (len(batch) > 0 || last) {
		err := e.announce(ctx, batch, c)
		if errors.Is(err, holds.ErrNew) {
			batch = slices.DeleteFunc(batch, func(item erasure[R]) bool { return len(e.plan(item.record)) == 0 })
			continue
		}
		if err == nil {
			err = e.replace(ctx, batch)
		}
		if err != nil {
			return err
		}
		break
	}
	for _, item := range batch {
		if e.Values += item.slots.Len(); !item.counted {
			e.Records++
		}
	}
	if len(batch) > 0 {
		e.Progress()
	}
	return nil
}

func (e *Eraser[R]) announce(ctx context.Context, batch []erasure[R], c storage.Control) (err error) {
	// A signature must not vouch for the erasure of a record that was changed to look like the subject's.
	var altered map[storage.Ref]bool
	if e.Ledger.Keys.CanSign() {
		if altered, err = e.leaves.Altered(ctx, recordsOf(batch)); err != nil {
			return err
		}
	}
	c.Erased = make(map[int64]runs.Set, len(batch))
	for _, item := range batch {
		if ref := item.record.Facts().Ref; ref.Position > 0 && !altered[ref] {
			c.Erased[ref.Position] = item.slots
		}
	}
	if err = e.Record(c, len(batch)); err == nil {
		e.altered += len(altered)
	}
	return err
}

func recordsOf[R any](batch []erasure[R]) []R {
	records := make([]R, len(batch))
	for i, item := range batch {
		records[i] = item.record
	}
	return records
}

// replace writes the erased versions. Where another erasure came between, it starts again from
// that one's result, so that neither undoes the other.
func (e *Eraser[R]) replace(ctx context.Context, batch []erasure[R]) error {
	for attempt := 0; len(batch) > 0; attempt++ {
		replacements := make([]R, len(batch))
		for i, item := range batch {
			replacements[i] = item.record.WithErased(item.slots)
		}
		err := e.Ledger.Store.Replace(ctx, recordsOf(batch), replacements)
		if err == nil {
			return nil
		}
		if !errors.Is(err, errs.ErrConflict) {
			return fmt.Errorf("audit: erasing: %w", err)
		}
		if batch, err = e.reread(ctx, batch, replacements); err != nil {
			return err
		}
		if err := wait.AfterConflict(ctx, attempt); err != nil {
			return err
		}
	}
	return nil
}

// reread returns the records of a batch that are still there and not yet replaced, as they are now.
func (e *Eraser[R]) reread(ctx context.Context, batch []erasure[R], attempted []R) ([]erasure[R], error) {
	var rest []erasure[R]
	for i, item := range batch {
		record, found, err := e.current(ctx, item.record.Facts().Ref)
		if err != nil {
			return nil, err
		}
		if found && (record.Facts().Seal == nil || !bytes.Equal(record.Facts().Seal, attempted[i].Facts().Seal)) {
			rest = append(rest, erasure[R]{record, item.slots, item.counted})
		}
	}
	return rest, nil
}

// current returns a record as it is now.
func (e *Eraser[R]) current(ctx context.Context, ref storage.Ref) (none R, found bool, _ error) {
	for record, err := range e.Ledger.Store.Find(ctx, storage.Search{ID: ref.ID, From: stored.Time(ref.Timestamp), To: ref.Timestamp.Add(1)}) {
		if err != nil {
			return none, false, err
		}
		// Another program's records may share an ID, or have none.
		if now := record.Facts(); now.ID == ref.ID && now.Position == ref.Position && now.Timestamp.Equal(ref.Timestamp) {
			return record, true, nil
		}
	}
	return none, false, nil
}
