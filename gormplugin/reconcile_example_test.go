package gormplugin_test

import (
	"context"
	"fmt"

	"github.com/libtnb/sqlite"
	"gorm.io/gorm"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/gormplugin"
	"github.com/gormtrail/audit/stores/sqlitestore"
)

func openAudited(ctx context.Context) (*gorm.DB, *audit.Trail) {
	db, err := gorm.Open(sqlite.Open(":memory:"))
	check(err)
	store, err := sqlitestore.New(ctx, db, sqlitestore.Config{})
	check(err)
	trail, err := audit.New(store, audit.Config{})
	check(err)
	check(db.Use(gormplugin.New(trail, gormplugin.Config{})))
	check(db.AutoMigrate(&Customer{}))
	return db, trail
}

func ExampleReconcile() {
	ctx := context.Background()
	db, trail := openAudited(ctx)
	defer func() { check(trail.Close(ctx)) }()
	check(db.Create(&Customer{Plan: "free"}).Error)

	// Another program changes a row, and adds one.
	pool, err := db.DB()
	check(err)
	_, err = pool.ExecContext(ctx, "UPDATE customers SET plan = 'pro'; INSERT INTO customers (plan) VALUES ('free')")
	check(err)

	for range 2 {
		found, err := gormplugin.Reconcile(ctx, db, gormplugin.ReconcileOptions{
			Found: func(f gormplugin.Finding) { fmt.Println(f.Kind, f.Entity.Name, f.Entity.ID, f.Fields) },
		})
		check(err)
		fmt.Println(found.Rows, "rows, complete:", found.Complete)
	}

	results, err := trail.Reconciliations(ctx)
	check(err)
	fmt.Println(results[0].Entity, "has been found complete:", !results[0].CompleteAt.IsZero())
	// Output:
	// changed Customer 1 [Plan]
	// unknown Customer 2 []
	// 2 rows, complete: false
	// 2 rows, complete: true
	// Customer has been found complete: true
}
