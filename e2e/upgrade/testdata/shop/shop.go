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
	"gorm.io/gorm"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/gormplugin"
	"github.com/gormtrail/audit/stores/sqlitestore"
)

type Shopper struct {
	ID      uint
	Name    string
	Baskets []Basket
	Clubs   []Club `gorm:"many2many:memberships"`
}

type Basket struct {
	ID, ShopperID uint
	Address       string
	Items         []Item
}

type Item struct {
	ID, BasketID uint
	Note         string
}

type Club struct {
	ID       uint
	Title    string
	Shoppers []Shopper `gorm:"many2many:memberships"`
}

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}

func main() {
	ctx, db := context.Background(), must(gorm.Open(sqlite.Open(os.Args[1])))
	must(0, db.AutoMigrate(&Shopper{}, &Basket{}, &Item{}, &Club{}))
	trail := must(audit.New(must(sqlitestore.New(ctx, db, sqlitestore.Config{})), audit.Config{}))
	must(0, db.Use(gormplugin.New(trail, gormplugin.Config{})))
	for lines := bufio.NewScanner(os.Stdin); lines.Scan(); {
		answer := "done"
		switch name := lines.Text(); name {
		case "verify":
			answer = fmt.Sprint(must(trail.Verify(ctx)).Problems)
		case "purge":
			answer = fmt.Sprint(must(trail.PurgeBefore(ctx, time.Now(), audit.PurgeOptions{DryRun: true})).Records)
		default:
			shopper := Shopper{Name: name, Clubs: []Club{{ID: 7, Title: "chess"}}, Baskets: []Basket{{Address: name + " street", Items: []Item{{Note: name + " note"}}}}}
			must(0, db.Create(&shopper).Error)
			must(0, db.Model(&Club{ID: 7}).Association("Shoppers").Delete(&Shopper{ID: shopper.ID}))
			must(0, db.Table("baskets").Where("shopper_id = ?", shopper.ID).Update("address", name+" road").Error)
			must(0, db.Delete(&shopper.Baskets[0].Items[0]).Error)
		}
		must(0, trail.Flush(ctx))
		fmt.Println(answer)
	}
	must(0, trail.Close(ctx))
}
