package storetest

import (
	"errors"
	"fmt"
	"slices"

	"github.com/gormtrail/audit"
)

func changeRules() []rule {
	return []rule{
		{"Store/Replace", "Replace overwrites just the records named, passes over one that is gone, and checks OldSeal", checkReplace},
		{"Store/ReplaceRace", "of several replacements of one seal, exactly one is stored, and the others get ErrConflict", checkReplaceRace},
		{"Store/Delete", "Delete removes just the records named, with all their parts, and leaves blocks and keys", checkDelete},
		{"Store/Whole", "each record that Find yields is whole, as it was at one moment", checkWhole},
	}
}

func checkReplace(c *checker) {
	records := append(storedRun(1, 3, day(0)), stored(4, day(3)))
	c.append(records...)
	c.ok("Delete", c.store.Delete(c.ctx, refsOf(records[2:3])))
	first, gone, last := erased(records[0], audit.Erased), erased(records[2], audit.Erased), erased(records[3], audit.Erased)
	c.ok("Replace", c.store.Replace(c.ctx, []audit.Replacement{last, gone, first}))
	c.holds(first.Record, records[1], last.Record)
	equal(c, "records found by the new UserID", numbers(c.find(audit.Filter{Query: audit.Query{UserID: audit.Erased}})), []int{4, 1})
	equal(c, "records found by the new metadata", numbers(c.find(audit.Filter{Query: audit.Query{Metadata: map[string]string{"a": audit.Erased}}})), []int{4, 1})
	equal(c, "records found by the new GDPRState", numbers(c.find(audit.Filter{Query: audit.Query{GDPRStates: []audit.GDPRState{audit.GDPRErased}}})), []int{4, 1})

	c.fails("Replace with a stale seal", c.store.Replace(c.ctx, []audit.Replacement{erased(records[0], "stale")}), audit.ErrConflict)
	c.holds(first.Record, records[1], last.Record)
	again := erased(first.Record, "again")
	c.ok("Replace of a replaced record", c.store.Replace(c.ctx, []audit.Replacement{again}))
	c.append(stored(5, day(0)))
	c.holds(again.Record, records[1], last.Record, stored(5, day(0)))
	c.inspects()
}

func checkReplaceRace(c *checker) {
	const rounds, writers = 4, 4
	current := stored(1, day(0))
	c.append(current)
	for round := range rounds {
		var offers [writers]audit.Replacement
		var errs [writers]error
		c.together(writers, func(i int) {
			offers[i] = erased(current, fmt.Sprint("writer ", i, " in round ", round))
			errs[i] = c.store.Replace(c.ctx, offers[i:i+1])
		})
		winners := 0
		for i, err := range errs {
			if !errors.Is(err, audit.ErrConflict) {
				c.ok("Replace", err)
				current = offers[i].Record
				winners++
			}
		}
		equal(c, "replacements that succeeded", winners, 1)
		c.holds(current)
	}
}

func checkDelete(c *checker) {
	records := slices.Concat(storedRun(1, 4, day(0)), storedRun(5, 6, day(3)))
	c.append(records...)
	blocks := collect(c, "Blocks", c.store.Blocks(c.ctx, 0))
	doomed := refsOf([]audit.Transaction{records[5], records[0], records[2], records[4], stored(99, day(7))})
	c.together(2, func(int) { c.ok("Delete", c.store.Delete(c.ctx, slices.Clone(doomed))) })
	c.holds(records[1], records[3])
	equal(c, "records found by entity", numbers(c.find(audit.Filter{Query: audit.Query{EntityName: "Order", EntityID: "7"}})), []int{4, 2})
	equal(c, "Blocks", collect(c, "Blocks", c.store.Blocks(c.ctx, 0)), blocks)
	c.knows(keysOf(records), true)
	c.inspects()

	c.ok("Delete of the rest", c.store.Delete(c.ctx, refsOf(records)))
	c.holds()
	equal(c, "Head", c.head(), blocks[len(blocks)-1])
	c.append(stored(7, day(3)))
	c.holds(stored(7, day(3)))
	c.inspects()
}

func checkWhole(c *checker) {
	records := storedRun(1, 12, day(0))
	c.append(records...)
	c.watch(func() {
		found := c.find(audit.Filter{ByPosition: true})
		for _, record := range found {
			want := stored(int(record.Position), day(0))
			if record.GDPRState == audit.GDPRErased {
				want = erased(want, audit.Erased).Record
			}
			equal(c, "a record read during Replace and Delete", record, want)
		}
		if untouched := slices.DeleteFunc(numbers(found), func(n int) bool { return n%3 != 0 }); len(untouched) != len(records)/3 {
			c.fail("of the records 3, 6, 9 and 12, which nothing touched, Find yields %v", untouched)
		}
		c.inspects()
	}, func() {
		for three := range slices.Chunk(records, 3) {
			c.ok("Replace", c.store.Replace(c.ctx, []audit.Replacement{erased(three[0], audit.Erased), erased(three[1], audit.Erased)}))
		}
	}, func() {
		for three := range slices.Chunk(records, 3) {
			c.ok("Delete", c.store.Delete(c.ctx, refsOf(three[1:2])))
		}
	})
	equal(c, "the records left", numbers(c.find(audit.Filter{ByPosition: true})), []int{1, 3, 4, 6, 7, 9, 10, 12})
}
