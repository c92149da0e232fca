// This program is built against the first release. It does what each line of its input says, and answers with a line.
package main

import (
	"bufio"
	"context"
	"fmt"
	"log"
	"os"
	"time"

	"github.com/libtnb/sqlite"
	"gorm.io/driver/postgres"
	"gorm.io/gorm"
	"gorm.io/gorm/logger"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/gormplugin"
	"github.com/gormtrail/audit/stores/pgstore"
	"github.com/gormtrail/audit/stores/sqlitestore"
)

type Client struct {
	ID    uint
	Email string `audit:"personal"`
	Town  string
	SSN   string `audit:"mask"`
}

type Customer struct {
	ID    uint
	Email string
}

func (Customer) TableName() string { return "clients" }

// A Seat's key is in another order than its table's.
type Seat struct {
	Place int `gorm:"primaryKey;autoIncrement:false"`
	Tier  int `gorm:"primaryKey;autoIncrement:false"`
	Guest string
}

// A Token's key is a secret by a name that this release does not know.
type Token struct {
	Key   string `gorm:"primaryKey"`
	Owner string
}

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}

func main() {
	ctx, config := context.Background(), &gorm.Config{Logger: logger.Discard}
	var db *gorm.DB
	var store audit.Store
	if os.Args[1] == "postgres" {
		db = must(gorm.Open(postgres.Open(os.Args[2]), config))
		store = must(pgstore.New(ctx, db, pgstore.Config{}))
	} else {
		db = must(gorm.Open(sqlite.Open(os.Args[2]), config))
		store = must(sqlitestore.New(ctx, db, sqlitestore.Config{}))
	}
	trail := must(audit.New(store, audit.Config{}))
	must(0, db.Use(gormplugin.New(trail, gormplugin.Config{})))
	for lines := bufio.NewScanner(os.Stdin); lines.Scan(); {
		var verb, value string
		_, _ = fmt.Sscan(lines.Text(), &verb, &value)
		answer := "done"
		switch verb {
		case "table":
			must(0, db.Table("clients").Where("id = 1").Update("town", value).Error)
		case "customer":
			must(0, db.Model(&Customer{ID: 1}).Update("email", value).Error)
		case "create":
			must(0, db.Create(&Client{Email: value, SSN: "111-11-1111"}).Error)
		case "seat":
			must(0, db.Create(&Seat{Place: 1, Tier: 2, Guest: value}).Error)
		case "token":
			must(0, db.Create(&Token{Key: value}).Error)
		case "purge":
			must(trail.PurgeBefore(ctx, time.Now()))
		case "verify":
			answer = fmt.Sprint(must(trail.Verify(ctx)).Problems, must(trail.Status(ctx)).Failures)
		}
		must(0, trail.Flush(ctx))
		fmt.Println(answer)
	}
	must(0, trail.Close(ctx))
}
