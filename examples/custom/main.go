// Command custom runs a trail with a stage and a store of its own. Its test shows how to check
// a store with package storetest.
//
//	go run ./examples/custom
package main

import (
	"context"
	"errors"
	"fmt"
	"log"

	"github.com/gormtrail/audit"
)

// A regionStage notes where each record was made, and leaves health checks out.
type regionStage struct{ region string }

func (s regionStage) Process(_ context.Context, record *audit.Transaction) error {
	if record.EventType == "health.check" {
		return audit.ErrDrop
	}
	record.Metadata["region"] = s.region
	return nil
}

func main() {
	if err := run(context.Background()); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context) (err error) {
	trail, err := audit.New(newMemoryStore(), audit.Config{Stages: []audit.Stage{regionStage{"eu-west"}}})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, trail.Close(ctx)) }()

	err = trail.Push(ctx,
		audit.Transaction{EventType: "health.check"},
		audit.Transaction{EventType: "user.login", UserID: "user-42", UserName: "Alice"},
		audit.Transaction{EventType: "user.login", UserID: "user-43", UserName: "Bob"})
	if err != nil {
		return err
	}

	// The store only stores. Erasure, holds, paging and the ledger come with the Trail.
	if _, err := trail.Erase(ctx, audit.Subject{UserID: "user-43"}); err != nil {
		return err
	}
	for record, err := range trail.All(ctx, audit.Query{OldestFirst: true}) {
		if err != nil {
			return err
		}
		fmt.Printf("%s user=%q region=%q\n", record.EventType, record.UserName, record.Metadata["region"])
	}
	report, err := trail.Verify(ctx)
	if err != nil {
		return err
	}
	fmt.Println("The trail verifies:", report.OK())
	return nil
}
