package audit_test

import (
	"context"
	"fmt"
	"log"
	"time"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/internal/testing/memstore"
)

// ordersOfApril returns a trail in which two orders are placed on 1 April, and one is shipped on the 3rd.
func ordersOfApril(ctx context.Context) (trail *audit.Trail, april func(day int) time.Time) {
	april = func(day int) time.Time { return time.Date(2026, 4, day, 12, 0, 0, 0, time.UTC) }
	status := func(action audit.Action, id string, from, to *string) audit.Entry {
		return audit.Entry{Action: action, EntityName: "Order", EntityID: id, Properties: []audit.Property{{Name: "Status", Old: from, New: to}}}
	}
	trail, err := audit.New(memstore.New(), audit.Config{})
	if err == nil {
		err = trail.Push(ctx,
			audit.Transaction{Timestamp: april(1), Entries: []audit.Entry{status(audit.ActionCreate, "1", nil, new("open")), status(audit.ActionCreate, "2", nil, new("open"))}},
			audit.Transaction{Timestamp: april(3), Entries: []audit.Entry{status(audit.ActionUpdate, "2", new("open"), new("shipped"))}})
	}
	if err != nil {
		log.Fatal(err)
	}
	return trail, april
}

func ExampleTrail_TableAt() {
	ctx := context.Background()
	trail, april := ordersOfApril(ctx)
	for row, err := range trail.TableAt(ctx, "Order", april(4)) {
		if err != nil {
			log.Fatal(err)
		}
		fmt.Println(row.Entity.ID, *row.Fields["Status"], row.Complete)
	}
	// Output:
	// 1 open true
	// 2 shipped true
}

func ExampleTrail_Diff() {
	ctx := context.Background()
	trail, april := ordersOfApril(ctx)
	difference, err := trail.Diff(ctx, audit.EntityRef{Name: "Order", ID: "2"}, april(2), april(4))
	if err != nil {
		log.Fatal(err)
	}
	for _, p := range difference.Changes {
		fmt.Println(p.Name, *p.Old, "→", *p.New)
	}
	// Output: Status open → shipped
}
