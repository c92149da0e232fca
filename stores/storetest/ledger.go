package storetest

import (
	"fmt"
	"slices"
	"time"

	"github.com/gormtrail/audit"
)

func ledgerRules() []rule {
	return []rule{
		{"Trail/Writers", "Trails that race from the first append share one ledger, with each record in it once", checkWriters},
		{"Trail/VerifyUnderLoad", "Verify gives no false alarm while others write, purge and erase", checkVerifyUnderLoad},
		{"Trail/SharedEntryIDs", "imported records whose entries share an ID are kept apart, or refused with ErrRejected so that the Trail can give new ones", checkSharedEntryIDs},
		{"Trail/Tampering", "Verify names a record that was changed or deleted behind the Trail's back", checkTampering},
		{"Trail/Signatures", "checkpoints, rotated keys and proofs hold across purges and erasures", checkSignatures},
	}
}

func checkWriters(c *checker) {
	const trails, goroutinesEach, pushes = 5, 4, 2
	const total = trails * goroutinesEach * pushes
	var all []*audit.Trail
	for range trails {
		all = append(all, c.trail(audit.Config{}))
	}
	c.together(trails*goroutinesEach, func(i int) {
		for n := range pushes {
			c.push(all[i%trails], event(i*pushes+n, day(n*3).Add(123456789), "ann", "1"))
		}
	})
	records := c.all(all[0], audit.Query{})
	equal(c, "the records", slices.Sorted(slices.Values(numbers(records))), upTo(0, total-1))
	report := c.verifies(all[1])
	equal(c, "Report.Size and Report.Records", []int64{report.Size, report.Records}, []int64{total, total})
}

func checkVerifyUnderLoad(c *checker) {
	const days, each = 4, 6
	trail := c.trail(audit.Config{})
	var events []audit.Transaction
	for i := range days * each {
		events = append(events, event(i, day(i%days), fmt.Sprint("user ", i%each), "1"))
	}
	c.push(trail, events...)
	writer, purger, eraser := c.trail(audit.Config{}), c.trail(audit.Config{}), c.trail(audit.Config{})
	c.watch(func() { c.verifies(trail) }, func() {
		for i := range 2 * days {
			c.push(writer, event(100+i, day(i), "late", "2"))
		}
	}, func() {
		for i := range days - 1 {
			_, err := purger.PurgeBefore(c.ctx, day(i+1))
			c.ok("PurgeBefore", err)
		}
	}, func() {
		for i := range days {
			_, err := eraser.Erase(c.ctx, audit.Subject{UserID: fmt.Sprint("user ", i)})
			c.ok("Erase", err)
		}
	})
	equal(c, "the users that were erased", c.all(trail, audit.Query{UserID: "user 1"}), nil)
}

func checkSharedEntryIDs(c *checker) {
	trail := c.trail(audit.Config{})
	var records []audit.Transaction
	for i, at := range []time.Time{day(0), day(0), day(3), day(3), day(4)} {
		records = append(records, event(i+1, at, "ann", fmt.Sprint(i+1)))
		records[i].Entries[0].ID = id(100)
	}
	records[3].Entries[0].ID = id(101)
	records[4].Entries = append(records[4].Entries, records[4].Entries[0])
	for _, batch := range [][]audit.Transaction{records[:2], records} {
		known := len(c.all(trail, audit.Query{}))
		imported, err := trail.Import(c.ctx, batch...)
		c.ok("Import", err)
		equal(c, "the count of imported records", imported, len(batch)-known)
	}
	equal(c, "the ID of the first entry that had it", c.get(trail, 1).Entries[0].ID, id(100))
	equal(c, "an entry's ID that no other has", c.get(trail, 4).Entries[0].ID, id(101))
	equal(c, "the entries of a record that repeats an ID", len(c.get(trail, 5).Entries), 2)
	c.verifies(trail)

	c.erase(trail, audit.Subject{Entities: []audit.EntityRef{{Name: "Customer", ID: "1"}}}, 1)
	c.purge(trail, day(1), audit.PurgeResult{Records: 2, Entries: 2})
	c.left(trail, 3, 4, 5)
	equal(c, "the properties of a record that was neither erased nor purged", c.get(trail, 3).Entries[0].Properties, records[2].Entries[0].Properties)
	c.verifies(trail)
}

func checkTampering(c *checker) {
	trail := c.trail(audit.Config{})
	for _, number := range upTo(1, 5) {
		c.push(trail, event(number, day(number), "ann", "1"))
	}
	records := c.find(audit.Filter{ByPosition: true})
	changed := records[1].Clone()
	changed.Entries[0].Properties[1].New = new("lead")
	c.ok("Replace", c.store.Replace(c.ctx, []audit.Replacement{{Record: changed, OldSeal: changed.Seal}}))
	c.ok("Delete", c.store.Delete(c.ctx, refsOf(records[4:])))
	found := func(options audit.VerifyOptions) (problems []string) {
		for _, p := range c.verify(trail, options).Problems {
			problems = append(problems, fmt.Sprint(p.Kind, " ", p.Position))
		}
		return problems
	}
	equal(c, "the problems", found(audit.VerifyOptions{}), []string{"altered 2", "missing 5"})
	equal(c, "the problems from day 3", found(audit.VerifyOptions{From: day(3)}), []string{"missing 5"})
	equal(c, "the problems of days 3 and 4", found(audit.VerifyOptions{From: day(3), To: day(5)}), nil)
}

func checkSignatures(c *checker) {
	firstKey, firstPublic, err := audit.GenerateKey("first.example.com")
	c.ok("GenerateKey", err)
	secondKey, secondPublic, err := audit.GenerateKey("second.example.com")
	c.ok("GenerateKey", err)
	before := c.trail(audit.Config{SigningKey: firstKey})
	c.push(before, event(1, day(0), "ann", "1"), event(2, day(3), "ann", "2"), event(3, day(3), "bob", "3"))
	kept, err := before.Checkpoint(c.ctx)
	c.ok("Checkpoint", err)

	after := c.trail(audit.Config{SigningKey: secondKey, PublicKeys: []string{firstPublic}})
	c.push(after, event(4, day(4), "bob", "4"))
	c.purge(after, day(1), audit.PurgeResult{Records: 1, Entries: 1})
	c.erase(after, audit.Subject{UserID: "ann"}, 1)

	auditor := c.trail(audit.Config{})
	c.fails("Push without a key", auditor.Push(c.ctx, event(5, day(4), "eve", "5")), audit.ErrUnsigned)
	report := c.verify(auditor, audit.VerifyOptions{Checkpoint: kept, PublicKeys: []string{firstPublic, secondPublic}})
	equal(c, "the problems with both keys", report.Problems, nil)
	equal(c, "Report.OK without the second key", c.verify(auditor, audit.VerifyOptions{PublicKeys: []string{firstPublic}}).OK(), false)
	for _, number := range []int{2, 3} {
		proof, err := auditor.Prove(c.ctx, id(number), kept)
		c.ok("Prove", err)
		c.ok("Proof.Check", proof.Check(kept, firstPublic))
	}
}
