// Command events records events by hand, without GORM or a database, in daily JSON files.
// It works in a temporary folder, and removes it.
//
//	go run ./examples/events
package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/stores/filestore"
)

func main() {
	if err := run(context.Background()); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context) (err error) {
	dir, err := os.MkdirTemp("", "gormtrail-events-")
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()

	store, err := filestore.New(dir, filestore.Config{})
	if err != nil {
		return err
	}
	// With a list of events, any other type is refused, so a typo cannot start a new one.
	trail, err := audit.New(store, audit.Config{Source: "billing", Events: []audit.Event{
		{Key: "user.login", Verb: "logged in"},
		{Key: "invoice.approved", Verb: "approved an invoice"},
		{Key: "invoice.viewed", Verb: "viewed an invoice"},
		{Key: "invoice.paid", Verb: "reported a payment"},
	}})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, trail.Close(ctx)) }()

	if err := record(ctx, trail); err != nil {
		return err
	}
	return show(ctx, trail)
}

func record(ctx context.Context, trail *audit.Trail) error {
	alice := audit.WithActor(ctx, audit.Actor{ID: "user-42", Name: "Alice", IPAddress: "203.0.113.7"})
	bank := audit.WithActor(ctx, audit.Actor{ID: "bank", Name: "The bank", Type: audit.ActorIntegration})

	// Push returns once the events are on disk. What is named like a secret is not stored.
	err := trail.Push(alice,
		audit.Transaction{EventType: "user.login", Outcome: audit.OutcomeDenied, Metadata: map[string]string{"password": "hunter2"}},
		audit.Transaction{EventType: "user.login"},
		audit.Transaction{EventType: "invoice.approved", Entries: statusChange("draft", "approved")})
	if err != nil {
		return err
	}

	// A webhook may arrive twice. With the sender's own ID, it is stored once.
	for range 2 {
		paid := audit.Transaction{EventType: "invoice.paid", SourceEventID: "payment-981", Entries: statusChange("approved", "paid")}
		if err := trail.Push(bank, paid); err != nil {
			return err
		}
	}

	// Enqueue does not wait for the disk, so a crash may lose the event.
	viewed := audit.Entry{Action: audit.ActionRead, EntityName: "Invoice", EntityID: "7"}
	return trail.Enqueue(alice, audit.Transaction{EventType: "invoice.viewed", Entries: []audit.Entry{viewed}})
}

func statusChange(from, to string) []audit.Entry {
	return []audit.Entry{{
		Action: audit.ActionUpdate, EntityName: "Invoice", EntityID: "7",
		Properties: []audit.Property{{Name: "Status", Old: &from, New: &to}},
	}}
}

func show(ctx context.Context, trail *audit.Trail) error {
	fmt.Println("Refused")
	for event, err := range trail.All(ctx, audit.Query{Outcomes: []audit.Outcome{audit.OutcomeDenied}}) {
		if err != nil {
			return err
		}
		fmt.Println(" ", event.Summary, "from", event.IPAddress, event.Metadata)
	}

	fmt.Println("Invoice 7")
	for event, err := range trail.History(ctx, audit.EntityRef{Name: "Invoice", ID: "7"}) {
		if err != nil {
			return err
		}
		fmt.Println(" ", event.Summary)
		for _, p := range event.Entries[0].Properties {
			fmt.Printf("    %s: %s → %s\n", p.Name, *p.Old, *p.New)
		}
	}

	report, err := trail.Verify(ctx)
	if err != nil {
		return err
	}
	fmt.Printf("The trail verifies: %t (%d records)\n", report.OK(), report.Records)
	return nil
}
