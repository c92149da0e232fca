package gormplugin_test

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/libtnb/sqlite"
	"gorm.io/gorm"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/gormplugin"
	"github.com/gormtrail/audit/stores/sqlitestore"
)

// openWithTrail returns a database that has one customer, and its trail.
func openWithTrail(ctx context.Context) (*gorm.DB, *audit.Trail) {
	db, err := gorm.Open(sqlite.Open(":memory:"))
	check(err)
	check(db.AutoMigrate(&Customer{}))
	store, err := sqlitestore.New(ctx, db, sqlitestore.Config{})
	check(err)
	trail, err := audit.New(store, audit.Config{})
	check(err)
	check(db.Use(gormplugin.New(trail, gormplugin.Config{})))
	check(db.Create(&Customer{Email: "robert@example.com", Plan: "free"}).Error)
	return db, trail
}

func ExampleLoadAt() {
	ctx := context.Background()
	db, trail := openWithTrail(ctx)
	defer func() { check(trail.Close(ctx)) }()
	earlier := time.Now()
	time.Sleep(time.Millisecond)
	check(db.Delete(&Customer{ID: 1}).Error)

	customer := Customer{ID: 1}
	state, err := gormplugin.LoadAt(ctx, db, &customer, earlier)
	check(err)
	fmt.Printf("%v %+v\n", state.Exists, customer)
	fmt.Println(state.Doubts[0].Reason)
	// Output:
	// true {ID:1 Email: Plan:free}
	// Email was not loaded: its value is hidden in the trail
}

func ExampleUndo() {
	ctx := context.Background()
	db, trail := openWithTrail(ctx)
	defer func() { check(trail.Close(ctx)) }()
	check(db.Model(&Customer{ID: 1}).Update("plan", "pro").Error)
	page, err := trail.Query(ctx, audit.Query{Limit: 1})
	check(err)
	mistake := page.Transactions[0].ID

	undone, err := gormplugin.Undo(ctx, db, mistake)
	check(err)
	record, err := trail.Get(ctx, undone.Record)
	check(err)
	fmt.Println(*record.Entries[0].Properties[0].New, record.Undoes()[0] == mistake)

	undone, err = gormplugin.Undo(ctx, db, mistake)
	fmt.Println(errors.Is(err, gormplugin.ErrChangedSince), undone.Refused[0])
	// Output:
	// free true
	// true Customer 1 (Plan): it has changed since
}
