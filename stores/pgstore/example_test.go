package pgstore_test

import (
	"context"
	"fmt"
	"log"
	"os"
	"strings"

	"gorm.io/driver/postgres"
	"gorm.io/gorm"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/stores/pgstore"
)

func ExampleNew() {
	ctx := context.Background()
	db, err := gorm.Open(postgres.Open(os.Getenv("DATABASE_URL")))
	if err != nil {
		log.Fatal(err)
	}
	store, err := pgstore.New(ctx, db, pgstore.Config{})
	if err != nil {
		log.Fatal(err)
	}
	trail, err := audit.New(store, audit.Config{Source: "shop"})
	if err != nil {
		log.Fatal(err)
	}
	if err := trail.Close(ctx); err != nil {
		log.Fatal(err)
	}
}

func ExampleGrants() {
	grants, err := pgstore.Grants(pgstore.Config{}, pgstore.Roles{Writer: "shop"})
	if err != nil {
		log.Fatal(err)
	}
	for line := range strings.Lines(grants) {
		if strings.HasPrefix(line, "GRANT USAGE") {
			fmt.Print(line)
		}
	}
	// Output: GRANT USAGE ON SCHEMA "audit" TO "shop", "audit_maintenance", "audit_reader";
}
