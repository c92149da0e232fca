package storetest

import (
	"context"
	"sync"

	"github.com/gormtrail/audit"
)

func erasureRules() []rule {
	return []rule{
		{"Trail/Erase", "an erasure removes the subject's values and nothing else, also when run again after a failure", checkErase},
		{"Trail/EraseRace", "two erasures at once on one record both take effect", checkEraseRace},
	}
}

func (c *checker) erase(trail *audit.Trail, subject audit.Subject, wantRecords int64) audit.EraseResult {
	result, err := trail.Erase(c.ctx, subject)
	c.ok("Erase", err)
	equal(c, "EraseResult.Records", result.Records, wantRecords)
	return result
}

func withoutActor(record audit.Transaction) audit.Transaction {
	record = record.Clone()
	record.UserID, record.UserName, record.IPAddress, record.Summary = audit.Erased, audit.Erased, audit.Erased, audit.Erased
	record.Metadata["agent"], record.GDPRState = audit.Erased, audit.GDPRErased
	return record
}

func withoutCustomer(record audit.Transaction) audit.Transaction {
	record = record.Clone()
	entry := &record.Entries[0]
	entry.EntityLabel, record.GDPRState = audit.Erased, audit.GDPRErased
	*entry.Properties[0].Old, *entry.Properties[0].New, *entry.Properties[1].New = audit.Erased, audit.Erased, audit.Erased
	return record
}

func checkErase(c *checker) {
	trail := c.trail(audit.Config{})
	c.push(trail, event(1, day(0), "ann", "1"), event(2, day(3), "bob", "7"), event(3, day(3), "ann", "7"), event(4, day(3), "Ann", "7 "))
	before := c.all(trail, audit.Query{OldestFirst: true})
	subject := audit.Subject{UserID: "ann", Entities: []audit.EntityRef{{Name: "Customer", ID: "7"}}}
	_, err := c.trailOn(interrupted{c.store}, audit.Config{}).Erase(c.ctx, subject)
	c.fails("an interrupted erasure", err, errInterrupted)
	c.verifies(trail)

	equal(c, "EraseResult.Values", c.erase(trail, subject, 3).Values, 5+4+9)
	equal(c, "the records", c.all(trail, audit.Query{OldestFirst: true}),
		[]audit.Transaction{withoutActor(before[0]), withoutCustomer(before[1]), withoutActor(withoutCustomer(before[2])), before[3]})
	equal(c, "Report.Erased", c.verifies(trail).Erased, 3)
	c.erase(trail, subject, 0)
}

// A meeting store holds each Trail's first Replace until the other's has come, so that both
// start from the same seal.
type meeting struct {
	audit.Store
	arrive func()
	both   context.Context
}

func (m meeting) Replace(ctx context.Context, replacements []audit.Replacement) error {
	m.arrive()
	<-m.both.Done()
	return m.Store.Replace(ctx, replacements)
}

func checkEraseRace(c *checker) {
	trail := c.trail(audit.Config{})
	c.push(trail, event(1, day(0), "ann", "7"), event(2, day(3), "ann", "7"))
	before := c.all(trail, audit.Query{})
	subjects := []audit.Subject{{UserID: "ann"}, {Entities: []audit.EntityRef{{Name: "Customer", ID: "7"}}}}
	both, release := context.WithCancel(c.ctx)
	defer release()
	arrived := make(chan struct{}, len(subjects))
	c.together(len(subjects), func(i int) {
		arrive := sync.OnceFunc(func() {
			if arrived <- struct{}{}; len(arrived) == len(subjects) {
				release()
			}
		})
		c.erase(c.trailOn(meeting{c.store, arrive, both}, audit.Config{}), subjects[i], 2)
	})
	equal(c, "the records", c.all(trail, audit.Query{}), []audit.Transaction{withoutActor(withoutCustomer(before[0])), withoutActor(withoutCustomer(before[1]))})
	c.verifies(trail)
}
