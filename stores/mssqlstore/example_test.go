package mssqlstore_test

import (
	"context"
	"fmt"
	"log"
	"os"
	"strings"

	"gorm.io/driver/sqlserver"
	"gorm.io/gorm"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/stores/mssqlstore"
)

func ExampleNew() {
	ctx := context.Background()
	db, err := gorm.Open(sqlserver.Open(os.Getenv("DATABASE_URL")))
	if err != nil {
		log.Fatal(err)
	}
	store, err := mssqlstore.New(ctx, db, mssqlstore.Config{})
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
	grants, err := mssqlstore.Grants(mssqlstore.Config{Schema: "trail"}, mssqlstore.Roles{})
	if err != nil {
		log.Fatal(err)
	}
	for line := range strings.Lines(grants) {
		if strings.HasPrefix(line, "GRANT DELETE") {
			fmt.Print(line)
		}
	}
	// Output: GRANT DELETE ON "trail"."AuditTransactions" TO "trail_maintenance";
}
