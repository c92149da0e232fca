// Quickstart runs a small shop with an audit trail, finds a change that went past it,
// prints the trail, and purges it.
//
//	go run ./examples/quickstart
//	go run ./examples/quickstart -postgres postgres://user@localhost/db
package main

import (
	"context"
	"crypto/rand"
	"errors"
	"flag"
	"fmt"
	"io"
	"log"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/stdlib"
	"github.com/libtnb/sqlite"
	"gorm.io/driver/postgres"
	"gorm.io/gorm"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/gormplugin"
	"github.com/gormtrail/audit/stores/pgstore"
	"github.com/gormtrail/audit/stores/sqlitestore"
)

// Customer is someone who orders. The trail never sees their email address or password.
type Customer struct {
	ID       uint
	Name     string `audit:"label,personal"`
	Email    string `audit:"mask"`
	Password string
}

// Order is one purchase.
type Order struct {
	ID         uint
	CustomerID uint
	Item       string `audit:"label"`
	Quantity   int
	Status     string `gorm:"default:open"`
}

func main() {
	dsn := flag.String("postgres", "", "use this PostgreSQL database, in a schema that is dropped afterwards, and not SQLite in memory")
	flag.Parse()
	if err := run(context.Background(), os.Stdout, *dsn); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context, out io.Writer, dsn string) (err error) {
	db, store, cleanUp, err := open(ctx, dsn)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, cleanUp()) }()

	trail, err := audit.New(store, audit.Config{Source: "shop"})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, trail.Close(ctx)) }()
	if err := db.Use(gormplugin.New(trail, gormplugin.Config{})); err != nil {
		return err
	}

	if err := db.AutoMigrate(&Customer{}, &Order{}); err != nil {
		return err
	}
	if err := runShop(ctx, db, trail); err != nil {
		return err
	}
	found, err := findHiddenChange(ctx, db)
	if err != nil {
		return err
	}
	report, err := readTrail(ctx, trail)
	if err != nil {
		return err
	}
	_, err = io.WriteString(out, found+report)
	return err
}

func runShop(ctx context.Context, db *gorm.DB, trail *audit.Trail) error {
	asAlice := audit.WithActor(ctx, audit.Actor{ID: "user-1", Name: "Alice", IPAddress: "203.0.113.7"})
	asBob := audit.WithActor(ctx, audit.Actor{ID: "user-2", Name: "Bob"})
	alice, bob := db.WithContext(asAlice), db.WithContext(asBob)

	// An event that is no database write is pushed by hand.
	if err := trail.Push(asAlice, audit.Transaction{EventType: "user.login"}); err != nil {
		return err
	}

	// One database transaction is one record.
	customer := Customer{Name: "Carol Smith", Email: "carol@example.com", Password: "correct horse"}
	order := Order{Item: "Teapot", Quantity: 1}
	err := alice.Transaction(func(tx *gorm.DB) error {
		if err := tx.Create(&customer).Error; err != nil {
			return err
		}
		order.CustomerID = customer.ID
		return tx.Create(&order).Error
	})
	if err != nil {
		return err
	}

	// The values are the database's, so an expression shows its result.
	if err := bob.Model(&order).Updates(map[string]any{"quantity": gorm.Expr("quantity + 2"), "status": "shipped"}).Error; err != nil {
		return err
	}
	if err := alice.Model(&customer).Update("email", "smith@example.org").Error; err != nil {
		return err
	}

	// What rolls back leaves no trace.
	declined := errors.New("payment declined")
	err = bob.Transaction(func(tx *gorm.DB) error {
		return errors.Join(tx.Create(&Order{CustomerID: customer.ID, Item: "Piano", Quantity: 1}).Error, declined)
	})
	if !errors.Is(err, declined) {
		return err
	}

	if err := bob.Where("status = ?", "shipped").Delete(&Order{}).Error; err != nil {
		return err
	}
	return alice.Delete(&customer).Error
}

// findHiddenChange changes a row behind the plugin's back, and has Reconcile find it.
func findHiddenChange(ctx context.Context, db *gorm.DB) (string, error) {
	if err := db.WithContext(ctx).Create(&Order{Item: "Kettle", Quantity: 1}).Error; err != nil {
		return "", err
	}
	// The pool is below GORM, so this is as unseen as a fix by hand in a SQL shell.
	pool, err := db.DB()
	if err != nil {
		return "", err
	}
	if _, err := pool.ExecContext(ctx, "UPDATE orders SET quantity = 100 WHERE item = 'Kettle'"); err != nil {
		return "", err
	}

	var out strings.Builder
	for _, run := range []string{"first", "second"} { // the first records what it finds
		found, err := gormplugin.Reconcile(ctx, db)
		if err != nil {
			return "", err
		}
		fmt.Fprintf(&out, "The %s reconciliation: rows %d, unknown %d, changed %d, gone %d. Complete: %t.\n",
			run, found.Rows, found.Unknown, found.Changed, found.Gone, found.Complete)
	}
	return out.String() + "\n", nil
}

// readTrail describes the trail, then purges it and says what went.
func readTrail(ctx context.Context, trail *audit.Trail) (string, error) {
	var out strings.Builder
	for record, err := range trail.All(ctx, audit.Query{OldestFirst: true}) {
		if err != nil {
			return "", err
		}
		fmt.Fprintf(&out, "%s  %s\n", record.Timestamp.Format(time.TimeOnly), record.Summary)
		for _, entry := range record.Entries {
			fmt.Fprintf(&out, "  %s %s %s (%s)\n", entry.Action, entry.EntityName, entry.EntityID, entry.EntityLabel)
			for _, p := range entry.Properties {
				fmt.Fprintf(&out, "    %-10s %s → %s\n", p.Name, show(p.Old), show(p.New))
			}
		}
	}

	purged, err := trail.PurgeBefore(ctx, time.Now())
	if err != nil {
		return "", err
	}
	fmt.Fprintf(&out, "\nPurged %d records with %d entries.\n", purged.Records, purged.Entries)
	verified, err := trail.Verify(ctx, audit.VerifyOptions{})
	fmt.Fprintf(&out, "The ledger accounts for %d purged records, and has %d problems.\n", verified.Purged, verified.ProblemCount)
	return out.String(), err
}

func show(value *string) string {
	if value == nil {
		return "∅"
	}
	return strconv.Quote(*value)
}

// open returns a database with nothing in it, and a store in the same database.
func open(ctx context.Context, dsn string) (db *gorm.DB, store audit.Store, cleanUp func() error, err error) {
	if dsn == "" {
		if db, err = gorm.Open(sqlite.Open(":memory:")); err != nil {
			return nil, nil, nil, err
		}
		store, err = sqlitestore.New(ctx, db, sqlitestore.Config{})
		return db, store, func() error { return nil }, err
	}
	// The example purges, so it keeps to a schema of its own, away from any real trail.
	name := "quickstart_" + strings.ToLower(rand.Text()[:8])
	config, err := pgx.ParseConfig(dsn)
	if err != nil {
		return nil, nil, nil, err
	}
	config.RuntimeParams["search_path"] = name
	pool := stdlib.OpenDB(*config)
	if db, err = gorm.Open(postgres.New(postgres.Config{Conn: pool})); err != nil {
		return nil, nil, nil, err
	}
	store, err = pgstore.New(ctx, db, pgstore.Config{Schema: name})
	return db, store, func() error {
		return errors.Join(db.Exec("DROP SCHEMA "+name+" CASCADE").Error, pool.Close())
	}, err
}
