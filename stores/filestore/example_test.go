package filestore_test

import (
	"context"
	"fmt"
	"io/fs"
	"log"
	"os"
	"path/filepath"
	"time"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/stores/filestore"
)

func Example() {
	ctx := context.Background()
	dir, err := os.MkdirTemp("", "audit")
	if err != nil {
		log.Fatal(err)
	}
	store, err := filestore.New(dir, filestore.Config{})
	if err != nil {
		log.Fatal(err)
	}
	trail, err := audit.New(store, audit.Config{Source: "shop"})
	if err != nil {
		log.Fatal(err)
	}
	login := audit.Transaction{EventType: "user.login", Timestamp: time.Date(2026, 4, 16, 9, 0, 0, 0, time.UTC)}
	if err := trail.Push(ctx, login); err != nil {
		log.Fatal(err)
	}

	days, _ := fs.Glob(os.DirFS(dir), "*.json")
	fmt.Println(days)
	_ = trail.Close(ctx)
	_ = os.RemoveAll(dir)
	// Output: [audit-2026-04-16.json]
}

// A read-only store reads the days that another program wrote, and leaves the folder as it is.
func ExampleNew_readOnly() {
	ctx := context.Background()
	dir, err := os.MkdirTemp("", "audit")
	if err != nil {
		log.Fatal(err)
	}
	const day = `[{
		"id": "7d0f3c52-8a4e-4b1d-9c36-2e5a1f6b7c80", "timestamp": "2026-04-16T11:00:00.1234567+02:00", "userId": "u-3",
		"entries": [{"action": "Delete", "entityName": "Crate", "entityId": 12}]
	}]`
	if err := os.WriteFile(filepath.Join(dir, "audit-2026-04-16.json"), []byte(day), 0o600); err != nil {
		log.Fatal(err)
	}

	store, err := filestore.New(dir, filestore.Config{ReadOnly: true})
	if err != nil {
		log.Fatal(err)
	}
	trail, err := audit.New(store, audit.Config{})
	if err != nil {
		log.Fatal(err)
	}
	for record, err := range trail.All(ctx, audit.Query{EntityName: "Crate", EntityID: "12"}) {
		if err != nil {
			log.Fatal(err)
		}
		fmt.Println(record.Timestamp.Format(time.RFC3339Nano), record.UserID, record.Entries[0].Action)
	}
	_ = trail.Close(ctx)
	_ = os.RemoveAll(dir)
	// Output: 2026-04-16T09:00:00.123456Z u-3 delete
}
