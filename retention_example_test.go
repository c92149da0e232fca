package audit_test

import (
	"context"
	"fmt"
	"time"

	"github.com/gormtrail/audit"
)

func ExampleRetention() {
	ctx := context.Background()
	trail, done := newTrail(audit.Config{})
	defer done()
	for _, entity := range []string{"Order", "Payment"} {
		check(trail.Push(ctx, audit.Transaction{
			Timestamp: time.Now().AddDate(-2, 0, 0), Entries: []audit.Entry{{Action: audit.ActionCreate, EntityName: entity, EntityID: "1"}},
		}))
	}

	const day = 24 * time.Hour
	_, err := trail.ApplyRetention(ctx, audit.Retention{
		MaxAge:     365 * day,
		Entities:   map[string]time.Duration{"Payment": audit.SevenYears},
		EventTypes: map[string]time.Duration{audit.EventRead: 30 * day},
	})
	check(err)
	for record, err := range trail.All(ctx, audit.Query{EventType: audit.EventChange}) {
		check(err)
		fmt.Println(record.Summary)
	}
	// Output: System created Payment 1
}
