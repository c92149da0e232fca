// Command privacy takes a small shop's trail through an access request, an erasure, and a
// retention run with a legal hold and an archive. It works in a temporary folder, and removes it.
//
//	go run ./examples/privacy
package main

import (
	"context"
	"errors"
	"log"
	"os"
	"path/filepath"

	"github.com/libtnb/sqlite"
	"gorm.io/gorm"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/gormplugin"
	"github.com/gormtrail/audit/redact"
	"github.com/gormtrail/audit/stores/sqlitestore"
)

// A Customer's personal fields are stored in clear until the customer is erased.
type Customer struct {
	ID    uint
	Name  string `audit:"personal,label"`
	Email string `audit:"personal"`
	Card  string `audit:"personal"`
	Plan  string
	// Orders makes each order its customer's, so that an export or an erasure finds it.
	Orders []Order
}

// An Order belongs to a Customer.
type Order struct {
	ID         uint
	CustomerID uint
	Address    string `audit:"personal"`
}

type shop struct {
	db    *gorm.DB
	trail *audit.Trail
}

func main() {
	if err := run(context.Background()); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context) (err error) {
	dir, err := os.MkdirTemp("", "gormtrail-privacy-")
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()

	db, err := gorm.Open(sqlite.Open(filepath.Join(dir, "shop.db")), &gorm.Config{})
	if err != nil {
		return err
	}
	pool, err := db.DB()
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, pool.Close()) }()

	trail, err := newTrail(ctx, db, filepath.Join(dir, "archive"))
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, trail.Close(ctx)) }()
	if err := errors.Join(db.AutoMigrate(&Customer{}, &Order{}), db.Use(gormplugin.New(trail, gormplugin.Config{}))); err != nil {
		return err
	}

	s := shop{db: db, trail: trail}
	officer := audit.WithReader(audit.WithActor(ctx, audit.Actor{ID: "dpo-1", Name: "Dana"}), audit.Reader{Roles: []string{"dpo"}})
	if err := s.trade(ctx); err != nil {
		return err
	}
	if err := s.answerAccessRequest(officer); err != nil {
		return err
	}
	if err := s.erase(officer); err != nil {
		return err
	}
	return s.applyRetention(officer)
}

func newTrail(ctx context.Context, db *gorm.DB, archiveDir string) (*audit.Trail, error) {
	rules, err := redact.New(
		redact.Field("Customer", "Card", redact.KeepLast(4)),
		redact.IPAddress(redact.TruncateIP()),
	)
	if err != nil {
		return nil, err
	}
	readers, err := redact.ForReaders(
		redact.Field("Customer", "Email", redact.MaskEmail()).Unless(redact.Role("dpo")),
	)
	if err != nil {
		return nil, err
	}
	store, err := sqlitestore.New(ctx, db, sqlitestore.Config{})
	if err != nil {
		return nil, err
	}
	return audit.New(store, audit.Config{Source: "shop", Stages: []audit.Stage{rules}, ReaderPolicy: readers, ArchiveDir: archiveDir})
}
