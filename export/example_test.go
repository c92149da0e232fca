package export_test

import (
	"bytes"
	"context"
	"fmt"
	"log"
	"os"
	"strings"
	"time"

	"github.com/google/uuid"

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
	result := must(export.Import(ctx, target, &file))
	fmt.Println(count, "exported,", result.Imported, "imported")

	own := must(source.Query(ctx, audit.Query{EventType: audit.EventExport})).Transactions[0]
	fmt.Println(own.Summary+":", own.Metadata["export.filter"])
	// Output:
	// 1 exported, 1 imported
	// Alice exported records: EventType="user.login"
}

// A CEF line suits a SIEM. Text from users can add neither a field nor a line.
func ExampleWrite() {
	ctx := context.Background()
	trail, remove := temporaryTrail()
	defer remove()
	if err := trail.Push(ctx, audit.Transaction{
		ID: uuid.UUID{15: 1}, Timestamp: time.Unix(1776331800, 0), EventType: "user.login", Outcome: audit.OutcomeDenied,
		UserName: "x suser=root", Summary: "Wrong password",
	}); err != nil {
		log.Print(err)
	}
	must(export.Write(ctx, os.Stdout, trail, export.Options{Format: export.CEF}))
	// Output:
	// CEF:0|gormtrail|audit|1|user.login|user.login|7|rt=1776331800000 externalId=00000000-0000-0000-0000-000000000001 outcome=denied suser=x suser\=root msg=Wrong password flexString1Label=ActorType flexString1=user cn1Label=Entries cn1=0 cn2Label=Position cn2=1
}

// With OnBadRecord, an import goes on past a line that is no record.
func ExampleImport() {
	trail, remove := temporaryTrail()
	defer remove()
	file := strings.NewReader(`{"Id":"019d9530-8c39-7e11-a5c2-4f0d8a6b7c21","Timestamp":"2026-04-16T09:30:00Z","UserId":"user-42"}
{"Id":"019d9530-8c39-7e11-a5c2-4f0d8a6b7c22"}`)
	result := must(export.Import(context.Background(), trail, file, export.ImportOptions{OnBadRecord: func(err error) { log.Print(err) }}))
	fmt.Println(result.Imported, "imported,", result.Bad, "bad")
	// Output: 1 imported, 1 bad
}
