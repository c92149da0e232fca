package storetest

import (
	"context"
	"slices"
	"time"

	"github.com/gormtrail/audit"
)

func callRules() []rule {
	return []rule{
		{"Store/Cancelled", "under a context that has ended, each method returns its error and changes nothing", checkCancelled},
		{"Store/Reentrant", "an iterator holds no lock and no connection while it yields, and stops when told", checkReentrant},
	}
}

func checkCancelled(c *checker) {
	records := storedRun(1, 2, day(0))
	c.append(records[0])
	head, next := c.head(), c.next(1)
	cancelled, cancel := context.WithCancel(c.ctx)
	cancel()
	expired, cancel := context.WithDeadline(c.ctx, time.Now().Add(-time.Second))
	defer cancel()
	for _, ctx := range []context.Context{cancelled, expired} {
		want := ctx.Err()
		_, err := c.store.Head(ctx)
		c.fails("Head", err, want)
		_, err = c.store.Known(ctx, keysOf(records))
		c.fails("Known", err, want)
		c.fails("Append", c.store.Append(ctx, next, keysOf(records[1:]), records[1:]), want)
		c.fails("Blocks", firstError(c.store.Blocks(ctx, 0)), want)
		c.fails("Find", firstError(c.store.Find(ctx, audit.Filter{})), want)
		c.fails("Replace", c.store.Replace(ctx, []audit.Replacement{erased(records[0], audit.Erased)}), want)
		c.fails("Delete", c.store.Delete(ctx, refsOf(records)), want)
		if inspector, ok := c.store.(audit.Inspector); ok {
			c.fails("Inspect", firstError(inspector.Inspect(ctx, time.Time{}, time.Time{})), want)
		}
	}
	equal(c, "Head", c.head(), head)
	c.holds(records[0])
	c.append(records[1])
	c.holds(records...)
}

func checkReentrant(c *checker) {
	const count = 6
	records := slices.Concat(storedRun(1, count/2, day(0)), storedRun(count/2+1, count, day(1)))
	c.append(records...)
	var seen []audit.Transaction
	for record, err := range c.store.Find(c.ctx, audit.Filter{Query: audit.Query{To: day(2), OldestFirst: true, Limit: 2}}) {
		c.ok("Find", err)
		if record.Position > count {
			continue
		}
		seen = append(seen, record)
		c.knows(keysOf(seen), true)
		c.ok("Replace inside Find", c.store.Replace(c.ctx, []audit.Replacement{erased(record, audit.Erased)}))
		equal(c, "Find inside Find", len(c.find(audit.Filter{Query: audit.Query{ID: record.ID}})), 1)
		c.ok("Delete inside Find", c.store.Delete(c.ctx, []audit.Ref{record.Ref()}))
		c.append(stored(count+len(seen), day(2)))
	}
	equal(c, "the records yielded while each was deleted in turn", seen, records)

	for _, err := range c.store.Blocks(c.ctx, 0) {
		c.ok("Blocks", err)
		c.append()
		equal(c, "Find inside Blocks", len(c.find(audit.Filter{})), count)
		break
	}
	// More early exits than a pool has connections.
	for range 20 {
		for _, err := range c.store.Find(c.ctx, audit.Filter{}) {
			c.ok("Find", err)
			break
		}
	}
	c.append()
}
