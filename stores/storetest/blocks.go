package storetest

import (
	"errors"
	"fmt"
	"slices"
	"sync/atomic"

	"github.com/gormtrail/audit"
)

func blockRules() []rule {
	return []rule{
		{"Store/Empty", "an empty store has the zero head, and no blocks, keys or records", checkEmpty},
		{"Store/Blocks", "Head is the last block, and Blocks yields by Number, exactly, those of at least minSize", checkBlocks},
		{"Store/Conflict", "unless its block follows the head, Append stores nothing and returns ErrConflict", checkConflict},
		{"Store/Race", "of several appends of one block number, exactly one is stored, whole", checkRace},
		{"Store/Atomic", "a block, its keys and its records become readable together", checkAtomic},
		{"Store/Keys", "Known says for each key, in order, whether it was ever appended", checkKeys},
	}
}

func checkEmpty(c *checker) {
	equal(c, "Head", c.head(), audit.Block{})
	equal(c, "Blocks", collect(c, "Blocks", c.store.Blocks(c.ctx, 0)), nil)
	c.holds()
	c.knows(nil, false)
	absent := storedRun(1, 2, day(0))
	c.knows(keysOf(absent), false)
	c.ok("Delete of nothing", c.store.Delete(c.ctx, nil))
	c.ok("Replace of nothing", c.store.Replace(c.ctx, nil))
	c.ok("Delete of absent records", c.store.Delete(c.ctx, refsOf(absent)))
	c.ok("Replace of an absent record", c.store.Replace(c.ctx, []audit.Replacement{erased(absent[0], audit.Erased)}))
	c.holds()
}

func checkBlocks(c *checker) {
	var blocks []audit.Block
	size := 0
	for i, count := range []int{0, 0, 2, 1, 0, 0, 3, 1, 1, 1, 1, 0} {
		data := make([]byte, 300+i)
		if i == 3 {
			data = make([]byte, 1<<20-1)
		}
		for j := range data {
			data[j] = byte(i + j)
		}
		records := storedRun(size+1, size+count, day(0))
		size += count
		block := audit.Block{Number: int64(i + 1), Size: int64(size), Data: data}
		c.ok("Append", c.store.Append(c.ctx, block, keysOf(records), records))
		equal(c, "Head", c.head(), block)
		blocks = append(blocks, block)
	}
	for _, minSize := range []int64{-1 << 63, 0, 1, 3, 4, 10, 11, 1<<63 - 1} {
		want := slices.DeleteFunc(slices.Clone(blocks), func(b audit.Block) bool { return b.Size < minSize })
		what := fmt.Sprintf("Blocks(%d)", minSize)
		equal(c, what, collect(c, what, c.store.Blocks(c.ctx, minSize)), want)
	}
}

func checkConflict(c *checker) {
	c.fails("Append of block 2 to an empty store", c.store.Append(c.ctx, audit.Block{Number: 2, Data: []byte("x")}, nil, nil), audit.ErrConflict)
	equal(c, "Head", c.head(), audit.Block{})
	kept := stored(1, day(0))
	c.append(kept)
	head := c.head()
	for _, attempt := range []struct{ number, position int }{{1, 1}, {2, 1}, {2, 2}, {4, 2}} {
		loser := stored(100, day(3))
		loser.Position = int64(attempt.position)
		losers := []audit.Transaction{loser}
		err := c.store.Append(c.ctx, audit.Block{Number: int64(attempt.number), Size: loser.Position, Data: []byte("x")}, keysOf(losers), losers)
		c.fails(fmt.Sprintf("Append of block %d after block 2", attempt.number), err, audit.ErrConflict)
		equal(c, "Head", c.head(), head)
		c.knows(keysOf(losers), false)
		c.holds(kept)
	}
	// A writer that never heard the answer sends the very same again.
	c.fails("Append of the head again", c.store.Append(c.ctx, head, keysOf([]audit.Transaction{kept}), []audit.Transaction{kept}), audit.ErrConflict)
	c.knows(keysOf([]audit.Transaction{kept}), true)
	retried := stored(100, day(3))
	retried.Position = 2
	c.append(retried)
	c.holds(kept, retried)
}

func checkRace(c *checker) {
	const rounds, writers = 4, 5
	var want []audit.Transaction
	for round := range rounds {
		block := c.next(2)
		var offers [writers][]audit.Transaction
		var errs [writers]error
		c.together(writers, func(i int) {
			// Two relays can offer the same record.
			offers[i] = []audit.Transaction{stored(100*round+99, day(0)), stored(100*round+i+1, day(i))}
			offers[i][0].Position, offers[i][1].Position = block.Size-1, block.Size
			offers[i][0].Seal = []byte{byte(i)}
			errs[i] = c.store.Append(c.ctx, audit.Block{Number: block.Number, Size: block.Size, Data: []byte{byte(i)}}, keysOf(offers[i]), offers[i])
		})
		winners := 0
		for i, err := range errs {
			if !errors.Is(err, audit.ErrConflict) {
				c.ok("Append", err)
				equal(c, "the head's data", c.head().Data, []byte{byte(i)})
				c.knows(keysOf(offers[i]), true)
				want = append(want, offers[i]...)
				winners++
			}
			c.knows(keysOf(offers[i][1:]), err == nil)
		}
		equal(c, "appends that succeeded", winners, 1)
		c.holds(want...)
	}
}

func checkAtomic(c *checker) {
	const blocks, each = 8, 3
	all := storedRun(1, blocks*each, day(0))
	var acknowledged atomic.Int64
	c.watch(func() {
		durable := acknowledged.Load()
		before := c.head().Size
		c.knows(keysOf(all[:before]), true)
		found := c.find(audit.Filter{ByPosition: true})
		if after := c.head().Size; before < durable || int64(len(found)) < before || int64(len(found)) > after {
			c.fail("with %d records acknowledged, Head had size %d, then Find had %d records, then Head had size %d", durable, before, len(found), after)
		}
		equal(c, "the records", found[:before], all[:before])
	}, func() {
		for records := range slices.Chunk(all, each) {
			c.append(records...)
			acknowledged.Add(each)
		}
	})
}

func checkKeys(c *checker) {
	const count = 300
	appended, asked, want := []audit.Key{{}, {0: 'a'}, {15: ' '}}, []audit.Key{{0: 'A'}, {}, {15: 1}, {}}, []bool{false, true, false, true}
	for number := range count {
		key := audit.Key(id(number))
		if asked, want = append(asked, key), append(want, number%3 != 0); number%3 != 0 {
			appended = append(appended, key)
		}
	}
	c.ok("Append", c.store.Append(c.ctx, c.next(1), appended, storedRun(1, 1, day(0))))
	known, err := c.store.Known(c.ctx, asked)
	c.ok("Known", err)
	equal(c, "Known", known, want)
}
