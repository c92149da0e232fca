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

func Example_cascade() {
	type Track struct{ ID, AlbumID uint }
	type Album struct {
		ID     uint
		Tracks []Track `gorm:"constraint:OnDelete:CASCADE"`
	}
	ctx := context.Background()
	db, err := gorm.Open(sqlite.Open(":memory:?_pragma=foreign_keys(1)"))
	check(err)
	check(db.AutoMigrate(&Album{}, &Track{}))
	store, err := sqlitestore.New(ctx, db, sqlitestore.Config{})
	check(err)
	trail, err := audit.New(store, audit.Config{})
	check(err)
	defer func() { check(trail.Close(ctx)) }()
	check(db.Use(gormplugin.New(trail, gormplugin.Config{})))

	check(db.Create(&Album{Tracks: []Track{{}}}).Error)
	check(db.Delete(&Album{ID: 1}).Error)

	page, err := trail.Query(ctx, audit.Query{Limit: 1})
	check(err)
	record := page.Transactions[0]
	for i, entry := range record.Entries {
		if cause, ok := record.Cascade(i); ok {
			fmt.Println(entry.Action, entry.EntityName, entry.EntityID, "followed", cause.From, "by", cause.Fields)
		}
	}
	// Output:
	// delete Track 1 followed Album by [AlbumID]
}
