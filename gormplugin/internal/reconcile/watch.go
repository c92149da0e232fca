package reconcile

import (
	"context"
	"slices"
	"time"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/internal/catalog"
	"github.com/gormtrail/audit/internal/engine/runs"
	"github.com/gormtrail/audit/internal/engine/storage"
	"github.com/gormtrail/audit/internal/wait"
)

const (
	// mostWatchedBytes bounds the changes that are kept for the findings to come.
	mostWatchedBytes = 16 << 20

	writtenMeanwhile Gap = "some rows were written or erased while their differences were being recorded; the next run gets those"
)

// A watch follows the trail while findings are recorded.
type watch struct {
	// compared is the position up to which the comparison has had the changes, and seen the one up to which all records have been looked at.
	compared, seen int64
	graced         bool
	// changes holds the encoded ones since, by ID or by group.
	changes map[string][][]byte
	bytes   int
	// erased holds the positions that erasures have named, and uncaptured says that a write to the table was not captured.
	erased     []runs.Set
	uncaptured bool
}

// allowGrace waits, before the first finding, for the changes that have no outbox to be seen in.
func (c *comparison) allowGrace(ctx context.Context) error {
	if c.Grace == 0 || c.watch.graced {
		return nil
	}
	c.watch.graced = true
	if err := wait.Sleep(ctx, max(0, c.Grace-time.Since(c.readAt))); err != nil {
		return err
	}
	_, err := c.flush(ctx)
	return err
}

// catchUp takes the records up to a position into the findings.
func (c *comparison) catchUp(ctx context.Context, size int64, findings []*finding) error {
	w := &c.watch
	if w.seen < size {
		for record, err := range c.Trail.Following(ctx, w.seen) {
			if err != nil {
				return err
			}
			if record.Position <= size {
				c.see(&record)
			}
			if record.Position >= size {
				break
			}
		}
		w.seen = size
	}
	for _, f := range findings {
		if c.kindOf(f) != "" && !c.update(f) {
			f.dropped = true
			c.uncheck(writtenMeanwhile)
		}
	}
	return nil
}

func (c *comparison) see(record *audit.Transaction) {
	w := &c.watch
	switch record.EventType {
	case audit.EventUncaptured:
		entity := catalog.UncapturedEntity(record.Metadata)
		w.uncaptured = w.uncaptured || entity == "" || c.source.match.Admits(entity, record.Metadata) ||
			slices.ContainsFunc(c.Place.References, func(r catalog.Reference) bool { return r.Relation == "" && r.Table == record.Metadata["table"] })
	case audit.EventErase:
		if control, _ := storage.ParseControl(record.Control); len(control.Erased) > 0 {
			var positions []int64
			for position := range control.Erased {
				positions = append(positions, position)
			}
			w.erased = append(w.erased, runs.Of(positions))
		}
	}
	if record.Position <= w.compared || w.bytes > mostWatchedBytes {
		return
	}
	if w.changes == nil {
		w.changes = map[string][][]byte{}
	}
	for change := range c.source.changesIn(record) {
		const overhead = 96
		change.late = true
		data, ids := change.appendTo(nil, false), []string{change.id}
		if len(c.Key) == 0 {
			removed, added := c.sides(&change)
			ids = nil
			for _, fields := range slices.DeleteFunc([][]field{removed, added}, func(fields []field) bool { return fields == nil }) {
				ids = append(ids, c.groupOf(fields))
			}
		}
		for _, id := range ids {
			w.changes[id], w.bytes = append(w.changes[id], data), w.bytes+len(data)+overhead
		}
	}
}

// update applies the later changes to a finding, and reports whether it can still be recorded.
func (c *comparison) update(f *finding) bool {
	w, k := &c.watch, f.known
	erased := slices.ContainsFunc(w.erased, func(positions runs.Set) bool {
		return len(c.Key) == 0 || positions.Has(k.first) || positions.Has(k.last)
	})
	switch {
	case w.bytes > mostWatchedBytes, erased && !c.DryRun:
		return false
	case len(c.Key) == 0:
		return len(w.changes[f.group]) == 0
	case len(w.changes) == 0:
		return true
	}
	ids := []string{k.id}
	if f.row != nil {
		ids = catalog.Union(c.keys.forms(c.idOf(f.row)))
	}
	var later []change
	for _, id := range ids {
		for _, data := range w.changes[id] {
			later = append(later, parseChange(data))
		}
	}
	slices.SortStableFunc(later, func(a, b change) int { return int(a.position - b.position) })
	for i := range later {
		k.apply(&later[i]) // which does the same however often it is done
	}
	return true
}
