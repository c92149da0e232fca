package sqlitestore_test

import (
	"context"
	"fmt"
	"log"

	"github.com/libtnb/sqlite"
	"gorm.io/gorm"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/stores/sqlitestore"
)

func Example() {
	ctx := context.Background()
	db, err := gorm.Open(sqlite.Open(":memory:"))
	if err != nil {
		log.Fatal(err)
	}
	store, err := sqlitestore.New(ctx, db, sqlitestore.Config{})
	if err != nil {
		log.Fatal(err)
	}
	trail, err := audit.New(store, audit.Config{Source: "shop"})
	if err != nil {
		log.Fatal(err)
	}
	if err := trail.Push(ctx, audit.Transaction{EventType: "user.login", UserID: "user-42"}); err != nil {
		log.Fatal(err)
	}
	page, err := trail.Query(ctx, audit.Query{UserID: "user-42"})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(page.Transactions[0].Source, page.Transactions[0].EventType)
	if err := trail.Close(ctx); err != nil {
		log.Fatal(err)
	}
	// Output: shop user.login
}
