package export_test

import (
	"context"
	"fmt"
	"strings"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/export"
)

func ExampleWriteSubject() {
	ctx := context.Background()
	trail, remove := temporaryTrail()
	defer remove()
	email := func(id, address string) audit.Entry {
		return audit.Entry{Action: audit.ActionCreate, EntityName: "Customer", EntityID: id, Properties: []audit.Property{{Name: "Email", New: &address}}}
	}
	if err := trail.Push(ctx, audit.Transaction{Entries: []audit.Entry{email("1", "ann@example.com"), email("2", "bob@example.com")}}); err != nil {
		panic(err)
	}

	var page strings.Builder
	ann := audit.Subject{Entities: []audit.EntityRef{{Name: "Customer", ID: "1"}}, Related: true}
	count := must(export.WriteSubject(ctx, &page, trail, ann, export.SubjectOptions{Format: export.HTML}))
	fmt.Println(count, strings.Contains(page.String(), "ann@"), strings.Contains(page.String(), "bob@"))
	// Output: 1 true false
}
