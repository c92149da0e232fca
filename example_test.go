package audit_test

import (
	"context"
	"fmt"
	"log"
	"os"
	"time"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/stores/filestore"
)

// newTrail returns a trail in a temporary folder, and a function that closes and removes it.
func newTrail(config audit.Config) (*audit.Trail, func()) {
	dir, err := os.MkdirTemp("", "trail")
	check(err)
	store, err := filestore.New(dir, filestore.Config{})
	check(err)
	trail, err := audit.New(store, config)
	check(err)
	return trail, func() {
		check(trail.Close(context.Background()))
		check(os.RemoveAll(dir))
	}
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func ExampleTrail_Push() {
	trail, done := newTrail(audit.Config{Source: "shop"})
	defer done()

	ctx := audit.WithActor(context.Background(), audit.Actor{ID: "user-42", Name: "Alice"})
	check(trail.Push(ctx, audit.Transaction{
		EventType: "user.login", Outcome: audit.OutcomeDenied, Metadata: map[string]string{"password": "hunter2"},
	}))

	for record, err := range trail.All(ctx, audit.Query{UserID: "user-42"}) {
		check(err)
		fmt.Println(record.Summary, record.Metadata)
	}
	// Output: Alice: user.login (denied) map[password:[REDACTED]]
}

func ExampleTrail_Query() {
	trail, done := newTrail(audit.Config{})
	defer done()
	ctx := context.Background()
	for _, name := range []string{"Alice", "Bob", "Carol"} {
		check(trail.Push(ctx, audit.Transaction{EventType: "user.login", UserName: name}))
	}

	query := audit.Query{EventFamily: "user", Limit: 2}
	for number := 1; ; number++ {
		page, err := trail.Query(ctx, query)
		check(err)
		for _, record := range page.Transactions {
			fmt.Println("page", number, record.UserName)
		}
		if query.Cursor = page.Next; page.Next == "" {
			break
		}
	}
	// Output:
	// page 1 Carol
	// page 1 Bob
	// page 2 Alice
}

func ExampleTrail_StateAt() {
	trail, done := newTrail(audit.Config{})
	defer done()
	ctx, monday := context.Background(), time.Date(2024, 4, 15, 9, 0, 0, 0, time.UTC)
	status := func(at time.Time, action audit.Action, from, to *string) audit.Transaction {
		return audit.Transaction{Timestamp: at, Entries: []audit.Entry{{
			Action: action, EntityName: "Order", EntityID: "42", Properties: []audit.Property{{Name: "Status", Old: from, New: to}},
		}}}
	}
	check(trail.Push(ctx,
		status(monday, audit.ActionCreate, nil, new("paid")),
		status(monday.AddDate(0, 0, 2), audit.ActionUpdate, new("paid"), new("shipped"))))

	state, err := trail.StateAt(ctx, audit.EntityRef{Name: "Order", ID: "42"}, monday.AddDate(0, 0, 1))
	check(err)
	fmt.Println(*state.Fields["Status"], state.Complete)
	// Output: paid true
}

func ExampleStageFunc() {
	stage := audit.StageFunc(func(_ context.Context, record *audit.Transaction) error {
		if record.EventType == "health.check" {
			return audit.ErrDrop
		}
		record.Metadata["region"] = "eu-west"
		return nil
	})
	trail, done := newTrail(audit.Config{Stages: []audit.Stage{stage}})
	defer done()

	ctx := context.Background()
	check(trail.Push(ctx, audit.Transaction{EventType: "health.check"}, audit.Transaction{EventType: "job.done"}))
	for record, err := range trail.All(ctx, audit.Query{}) {
		check(err)
		fmt.Println(record.EventType, record.Metadata)
	}
	// Output: job.done map[region:eu-west]
}

func ExampleTrail_Erase() {
	trail, done := newTrail(audit.Config{})
	defer done()
	ctx := context.Background()
	check(trail.Push(ctx, audit.Transaction{EventType: "user.login", UserID: "user-42", UserName: "Alice"}))

	result, err := trail.Erase(ctx, audit.Subject{UserID: "user-42"}, audit.EraseOptions{Reason: "request 1138"})
	check(err)
	page, err := trail.Query(ctx, audit.Query{EventType: "user.login"})
	check(err)
	report, err := trail.Verify(ctx)
	check(err)
	fmt.Println(result.Records, page.Transactions[0].UserName, report.OK())
	// Output: 1 [ERASED] true
}

func ExampleTrail_PlaceHold() {
	trail, done := newTrail(audit.Config{})
	defer done()
	ctx, longAgo := context.Background(), time.Now().AddDate(-8, 0, 0)
	check(trail.Push(ctx, audit.Transaction{Timestamp: longAgo, UserID: "alice"}, audit.Transaction{Timestamp: longAgo, UserID: "bob"}))

	_, err := trail.PlaceHold(ctx, audit.Hold{UserID: "bob", Reason: "case 17"})
	check(err)
	result, err := trail.ApplyRetention(ctx, audit.Retention{MaxAge: audit.SevenYears})
	check(err)
	fmt.Println(result.Records, "purged,", result.Held, "held")
	// Output: 1 purged, 1 held
}

func ExampleTrail_Prove() {
	private, public, err := audit.GenerateKey("shop.example.com")
	check(err)
	trail, done := newTrail(audit.Config{SigningKey: private})
	defer done()
	ctx := context.Background()
	check(trail.Push(ctx, audit.Transaction{EventType: "invoice.approved", UserName: "Alice"}))
	page, err := trail.Query(ctx, audit.Query{})
	check(err)

	checkpoint, err := trail.Checkpoint(ctx)
	check(err)
	proof, err := trail.Prove(ctx, page.Transactions[0].ID, checkpoint)
	check(err)

	// An auditor needs only the proof, the checkpoint and the public key.
	fmt.Println(proof.Check(checkpoint, public))
	proof.Record.UserName = "Bob"
	fmt.Println(proof.Check(checkpoint, public))
	// Output:
	// <nil>
	// audit: the record is not in the checkpoint's ledger as it stands
}
