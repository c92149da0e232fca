package storetest

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"iter"
	"os"
	"time"

	"github.com/gormtrail/audit"
)

func removalRules() []rule {
	return []rule{
		{"Trail/Purge", "a purge removes exactly the records before its cutoff, and the trail still verifies", checkPurge},
		{"Trail/Batches", "appends, reads, erasures and purges work across more than one batch, and writers go on during a purge", checkBatches},
		{"Trail/Holds", "held records survive purge and erasure until the hold is released", checkHolds},
		{"Trail/Tenants", "a tenant in the context confines reads, erasures and purges", checkTenants},
		{"Trail/Archive", "purged records can be read back from the archive, with later erasures, and checked", checkArchive},
	}
}

func (c *checker) purge(trail *audit.Trail, cutoff time.Time, want audit.PurgeResult) {
	result, err := trail.PurgeBefore(c.ctx, cutoff)
	c.ok("PurgeBefore", err)
	equal(c, "the purge's result", result, want)
}

var errInterrupted = errors.New("interrupted")

// An interrupted store ends a purge or an erasure between its record and its act.
type interrupted struct{ audit.Store }

func (interrupted) Delete(context.Context, []audit.Ref) error          { return errInterrupted }
func (interrupted) Replace(context.Context, []audit.Replacement) error { return errInterrupted }

func checkPurge(c *checker) {
	trail := c.trail(audit.Config{})
	cutoff := day(3).Add(12 * time.Hour)
	for i, at := range []time.Time{day(0), day(40), day(-40), cutoff, cutoff.Add(-time.Microsecond), day(2)} {
		c.push(trail, event(i+1, at, "ann", "1"))
	}
	dry, err := trail.PurgeBefore(c.ctx, cutoff, audit.PurgeOptions{DryRun: true})
	c.ok("a dry run", err)
	equal(c, "the dry run's result", dry, audit.PurgeResult{Records: 4, Entries: 4})
	_, err = c.trailOn(interrupted{c.store}, audit.Config{}).PurgeBefore(c.ctx, cutoff)
	c.fails("an interrupted purge", err, errInterrupted)
	c.left(trail, 3, 1, 6, 5, 4, 2)
	c.verifies(trail)

	c.purge(trail, cutoff, dry)
	c.left(trail, 4, 2)
	equal(c, "History", numbers(collect(c, "History", trail.History(c.ctx, audit.EntityRef{Name: "Customer", ID: "1"}))), []int{2, 4})
	equal(c, "Report.Purged", c.verifies(trail).Purged, 4)
	c.purge(trail, cutoff, audit.PurgeResult{})

	c.together(2, func(int) {
		_, err := c.trail(audit.Config{}).PurgeBefore(c.ctx, time.Now())
		c.ok("one of two purges at once", err)
	})
	c.left(trail)
	equal(c, "Report.Purged after all has gone", c.verifies(trail).Purged, 6)
}

func checkBatches(c *checker) {
	const count = 1010
	trail := c.trail(audit.Config{})
	events := make([]audit.Transaction, count)
	for i := range events {
		events[i] = audit.Transaction{ID: id(i), Timestamp: day(0).Add(time.Duration(i / 400 * int(time.Second)))}
	}
	for _, i := range []int{0, 999, 1000, count - 1} {
		events[i].UserID = "ann"
	}
	c.push(trail, events...)
	c.left(trail, upTo(0, count-1)...)
	c.erase(trail, audit.Subject{UserID: "ann"}, 4)

	writer := c.trail(audit.Config{})
	var purged []int64
	_, err := trail.PurgeBefore(c.ctx, day(0).Add(time.Hour), audit.PurgeOptions{Progress: func(sofar audit.PurgeResult) {
		c.push(writer, event(count+len(purged), day(0).Add(2*time.Hour), "bob", "1"))
		purged = append(purged, sofar.Records)
	}})
	c.ok("PurgeBefore", err)
	equal(c, "the records purged after each batch", purged, []int64{1000, count})
	c.left(trail, count, count+1)
	equal(c, "Report.Purged", c.verifies(trail).Purged, count)
}

func checkHolds(c *checker) {
	trail, other := c.trail(audit.Config{}), c.trail(audit.Config{})
	events := []audit.Transaction{
		event(1, day(0), "ann", "1"), event(2, day(0), "bob", "2"), event(3, day(0), "bob", "3"),
		event(4, day(1), "bob", "4"), event(5, day(2), "bob", "5"), event(6, day(3), "cy", "6"),
	}
	events[2].TenantID, events[5].ImpersonatedBy = "acme", "ann"
	c.push(trail, events...)
	var placed []audit.Hold
	for _, hold := range []audit.Hold{{UserID: "ann"}, {Entity: audit.EntityRef{Name: "Customer", ID: "2"}}, {TenantID: "acme"}, {From: day(1), To: day(2)}} {
		hold.Reason = "case 17"
		hold, err := other.PlaceHold(c.ctx, hold)
		c.ok("PlaceHold", err)
		placed = append(placed, hold)
	}
	holds, err := trail.Holds(c.ctx)
	c.ok("Holds", err)
	equal(c, "Holds", holds, placed)
	equal(c, "EraseResult.Held", c.erase(trail, audit.Subject{UserID: "bob"}, 1).Held, 3)
	equal(c, "a held record's UserID", c.get(trail, 2).UserID, "bob")
	c.purge(trail, day(70), audit.PurgeResult{Records: 1, Entries: 1, Held: 5})
	c.left(trail, 1, 2, 3, 4, 6)
	c.verifies(trail)

	c.ok("ReleaseHold", other.ReleaseHold(c.ctx, placed[0].ID, "settled"))
	c.purge(trail, day(70), audit.PurgeResult{Records: 2, Entries: 2, Held: 3})
	c.left(trail, 2, 3, 4)
	c.verifies(trail)
}

func checkTenants(c *checker) {
	trail := c.trail(audit.Config{})
	for i, tenant := range []string{"acme", "ACME", "acme ", "", "acme"} {
		record := event(i, day(i), "ann", "1")
		record.TenantID = tenant
		c.push(trail, record)
	}
	everyone := c.ctx
	c.ctx = audit.WithTenant(everyone, audit.Tenant{ID: "acme"})
	c.left(trail, 0, 4)
	_, err := trail.Get(c.ctx, id(1))
	c.fails("Get of another tenant's record", err, audit.ErrNotFound)
	_, err = trail.Query(c.ctx, audit.Query{TenantID: "ACME"})
	c.fails("Query for another tenant", err, audit.ErrOtherTenant)
	days, err := trail.CountByDay(c.ctx, audit.Query{})
	c.ok("CountByDay", err)
	equal(c, "CountByDay", days, []audit.DayCount{{Day: day(0), Count: 1}, {Day: day(4), Count: 1}})
	c.erase(trail, audit.Subject{UserID: "ann"}, 2)
	c.purge(trail, day(70), audit.PurgeResult{Records: 2, Entries: 2})
	c.ctx = everyone
	equal(c, "the other tenants' records", numbers(c.all(trail, audit.Query{UserID: "ann"})), []int{3, 2, 1})
	c.verifies(trail)
}

func checkArchive(c *checker) {
	trail := c.trail(audit.Config{ArchiveDir: c.tb.TempDir()})
	c.push(trail, event(1, day(0), "ann", "1\x00"), event(2, day(1), "bob", "2"), event(3, day(2), "cy", "3"), event(4, day(50), "bob", "4"))
	c.erase(trail, audit.Subject{UserID: "cy"}, 1)
	want := c.all(trail, audit.Query{To: day(40), OldestFirst: true})
	result, err := trail.PurgeBefore(c.ctx, day(40))
	c.ok("PurgeBefore", err)
	equal(c, "the number of archives", len(result.Archives), 1)
	file, err := os.ReadFile(result.Archives[0])
	c.ok("reading the archive", err)
	read := func() iter.Seq2[audit.Transaction, error] { return trail.ReadArchive(c.ctx, bytes.NewReader(file)) }
	equal(c, "the archived records", collect(c, "ReadArchive", read()), want)
	report, err := trail.VerifyArchive(c.ctx, bytes.NewReader(file))
	c.ok("VerifyArchive", err)
	equal(c, "VerifyArchive", fmt.Sprint(report.Records, report.Problems), "3 []")

	equal(c, "EraseResult.ArchivesUnreached", c.erase(trail, audit.Subject{UserID: "bob"}, 1).ArchivesUnreached, true)
	var users []string
	for _, record := range collect(c, "ReadArchive", read()) {
		users = append(users, record.UserID)
	}
	equal(c, "the archived users after an erasure", users, []string{"ann", audit.Erased, audit.Erased})
	c.verifies(trail)
}
