package export_test

import (
	"bytes"
	"context"
	"fmt"
	"log"
	"os"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/export"
	"github.com/gormtrail/audit/stores/filestore"
)

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}

func temporaryTrail() (trail *audit.Trail, remove func()) {
	dir := must(os.MkdirTemp("", "trail"))
	trail = must(audit.New(must(filestore.New(dir, filestore.Config{})), audit.Config{}))
	return trail, func() { _, _ = trail.Close(context.Background()), os.RemoveAll(dir) }
}

// Move the logins of one trail into another.
func Example() {
	ctx := audit.WithActor(context.Background(), audit.Actor{ID: "user-42", Name: "Alice"})
	source, removeSource := temporaryTrail()
	defer removeSource()
	target, removeTarget := temporaryTrail()
	defer removeTarget()
	if err := source.Push(ctx, audit.Transaction{EventType: "user.login"}); err != nil {
		log.Print(err)
	}

	var file bytes.Buffer
	count := must(export.Write(ctx, &file, source, export.Options{Query: audit.Query{EventType: "user.login"}}))
	result := must(export.Import(ctx, target, &file, export.ImportOptions{}))
	fmt.Println(count, "exported,", result.Imported, "imported")

	own := must(source.Query(ctx, audit.Query{EventType: audit.EventExport})).Transactions[0]
	fmt.Println(own.Summary+":", own.Metadata["export.filter"])
	// Output:
	// 1 exported, 1 imported
	// Alice exported records: EventType="user.login"
}
