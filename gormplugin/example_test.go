package gormplugin_test

import (
	"context"
	"fmt"
	"log"

	"github.com/libtnb/sqlite"
	"gorm.io/gorm"
	"gorm.io/gorm/logger"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/gormplugin"
	"github.com/gormtrail/audit/stores/sqlitestore"
)

type Customer struct {
	ID    uint
	Email string `audit:"mask"`
	Plan  string
}

func Example() {
	ctx := context.Background()
	db, err := gorm.Open(sqlite.Open(":memory:"))
	check(err)
	check(db.AutoMigrate(&Customer{}))

	store, err := sqlitestore.New(ctx, db, sqlitestore.Config{})
	check(err)
	trail, err := audit.New(store, audit.Config{})
	check(err)
	defer func() { check(trail.Close(ctx)) }()
	check(db.Use(gormplugin.New(trail, gormplugin.Config{})))

	db = db.WithContext(audit.WithActor(ctx, audit.Actor{ID: "user-42", Name: "Alice"}))
	check(db.Create(&Customer{Email: "robert@example.com", Plan: "free"}).Error)
	check(db.Model(&Customer{}).Where("plan = ?", "free").Updates(Customer{Email: "bobby@example.org", Plan: "pro"}).Error)

	page, err := trail.Query(ctx, audit.Query{EntityName: "Customer", EntityID: "1", Limit: 1})
	check(err)
	record := page.Transactions[0]
	for _, p := range record.Entries[0].Properties {
		fmt.Println(record.UserName, "changed", p.Name, "from", *p.Old, "to", *p.New)
	}
	// Output:
	// Alice changed Email from r****@example.com to b****@example.org
	// Alice changed Plan from free to pro
}

func ExampleConfig() {
	db, printTrail := openShop(gormplugin.Config{Reads: []any{&Customer{}}, Strict: true})
	defer printTrail()

	check(db.Create(&Customer{}).Error)
	check(db.First(&Customer{}).Error)
	fmt.Println(db.Exec("DELETE FROM customers; VACUUM").Error)
	// Output:
	// gormplugin: the write cannot be captured: DELETE on customers: it is raw SQL of a form whose rows cannot be told
	// System created Customer 1
	// System read Customer 1
}

type Visit struct{ ID uint }

func (Visit) AuditOptions() gormplugin.Options {
	return gormplugin.Options{Name: "ShopVisit", Actions: []audit.Action{audit.ActionDelete}}
}

func ExampleConfigurer() {
	db, printTrail := openShop(gormplugin.Config{})
	defer printTrail()

	check(db.Create(&Visit{ID: 7}).Error)
	check(db.Delete(&Visit{ID: 7}).Error)
	// Output: System deleted ShopVisit 7
}

func ExamplePush() {
	db, printTrail := openShop(gormplugin.Config{})
	defer printTrail()

	check(db.Transaction(func(tx *gorm.DB) error {
		if err := tx.Create(&Customer{}).Error; err != nil {
			return err
		}
		return gormplugin.Push(tx, audit.Transaction{EventType: "terms.accepted"})
	}))
	// Output:
	// System: terms.accepted
	// System created Customer 1
}

func ExampleSkip() {
	db, printTrail := openShop(gormplugin.Config{})
	defer printTrail()

	check(db.Clauses(gormplugin.Skip()).Create(&Customer{}).Error)
	check(db.Create(&Customer{}).Error)
	// Output: System created Customer 2
}

func ExampleDDL() {
	db, err := gorm.Open(sqlite.Open(":memory:"))
	check(err)
	ddl, err := gormplugin.DDL(db.Name())
	check(err)
	check(db.Exec(ddl).Error) // or put it in a migration of your own
	fmt.Println(db.Migrator().HasTable("audit_outbox"))
	// Output: true
}

// openShop returns an audited database in memory, and a function that prints its trail and closes it.
func openShop(config gormplugin.Config) (db *gorm.DB, printTrail func()) {
	ctx := context.Background()
	db, err := gorm.Open(sqlite.Open(":memory:"), &gorm.Config{Logger: logger.Discard})
	check(err)
	check(db.AutoMigrate(&Customer{}, &Visit{}))
	store, err := sqlitestore.New(ctx, db, sqlitestore.Config{})
	check(err)
	trail, err := audit.New(store, audit.Config{})
	check(err)
	check(db.Use(gormplugin.New(trail, config)))
	return db, func() {
		for record, err := range trail.All(ctx, audit.Query{OldestFirst: true}) {
			check(err)
			fmt.Println(record.Summary)
		}
		check(trail.Close(ctx))
	}
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
