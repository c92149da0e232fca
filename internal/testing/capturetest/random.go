package capturetest

import (
	"errors"
	"flag"
	"fmt"
	"slices"
	"strings"
	"testing"

	"gorm.io/gorm"
	"gorm.io/gorm/clause"
	"pgregory.net/rapid"

	"github.com/gormtrail/audit/gormplugin"
)

// RunRandomSequences checks that the trail rebuilds the tables, and that the plugin changes no result.
func RunRandomSequences(t *testing.T, target Target, plugin gormplugin.Config) {
	seedRapid(t)
	for name, config := range map[string]*gorm.Config{"Default": {}, "PreparedWithoutTransactions": {PrepareStmt: true, SkipDefaultTransaction: true}} {
		t.Run(name, func(t *testing.T) {
			w := newTwins(t, target, config, plugin)
			rapid.Check(t, func(t *rapid.T) {
				w.reset(t)
				for range rapid.IntRange(5, 25).Draw(t, "steps") {
					w.do(t, drawOperation(t, 2))
				}
				w.check(t)
			})
		})
	}
}

// drawOperation draws all of an operation's choices first, so that it is the same on both databases.
func drawOperation(t *rapid.T, depth int) operation {
	id := func() uint { return rapid.UintRange(0, 9).Draw(t, "id") }
	small := func() int { return rapid.IntRange(0, 3).Draw(t, "number") }
	text := func() string {
		return rapid.SampledFrom([]string{"a", "b", "c", "e", "f", "g", "", "Жук", `'?\`, "2026-04-16"}).Draw(t, "text")
	}
	item := func() Item {
		return Item{ID: id(), Code: text(), Org: small(), Stock: small(), Nick: rapid.SampledFrom([]*string{nil, new(text())}).Draw(t, "nick")}
	}
	// The codes differ, since without RETURNING MySQL cannot tell of a row that meets another of its own statement.
	items := func() *[]Item {
		drawn := []Item{item(), item(), item()}[:1+small()%3]
		return new(slices.CompactFunc(slices.SortedFunc(slices.Values(drawn), func(a, b Item) int { return strings.Compare(a.Code, b.Code) }),
			func(a, b Item) bool { return a.Code == b.Code }))
	}
	n, m, word, other, key := small(), small(), text(), text(), 1+id()
	where := rapid.SampledFrom([]func(*gorm.DB) *gorm.DB{
		func(db *gorm.DB) *gorm.DB { return db.Where("org = ?", n) },
		func(db *gorm.DB) *gorm.DB { return db.Where("id = ?", key) },
		func(db *gorm.DB) *gorm.DB { return db.Where("stock > ?", n).Or("nick IS NULL AND code = ?", word) },
		func(db *gorm.DB) *gorm.DB { return db.Where("id IN (SELECT owner_id + ? FROM pets)", n) },
	}).Draw(t, "where")
	association := func(name string, value func() any) operation {
		how := small()
		return func(db *gorm.DB) any {
			a := db.Model(&Owner{ID: 1}).Association(name)
			return fmt.Sprint([]func(...any) error{a.Append, a.Replace, a.Delete, a.Append}[how](value()))
		}
	}
	choices := []func() operation{
		func() operation { return create(new(item())) },
		func() operation { return create(items()) },
		func() operation { return save(new(item())) },
		func() operation { return save(items()) },
		func() operation { return create(items(), clause.OnConflict{DoNothing: true}) },
		func() operation {
			return create(items(), clause.OnConflict{Columns: []clause.Column{{Name: "code"}}, DoUpdates: clause.AssignmentColumns([]string{"stock", "nick"})})
		},
		func() operation {
			return create(&Pair{Left: word, Right: other, Value: n}, clause.OnConflict{UpdateAll: true})
		},
		func() operation { return create(&Tally{Name: word, Count: n}) },
		func() operation { return save(&Note{ID: id(), Text: word}) },
		func() operation { return association("Roles", func() any { return &Role{ID: key, Name: word} }) },
		func() operation { return association("Pets", func() any { return &Pet{ID: key, Name: word} }) },
	}
	for _, statement := range []func(*gorm.DB) *gorm.DB{
		func(db *gorm.DB) *gorm.DB {
			return where(db.Model(&Item{})).Updates(columns{"org": m, "stock": gorm.Expr("stock + org")})
		},
		func(db *gorm.DB) *gorm.DB { return where(db.Table("items")).Update("nick", other) },
		func(db *gorm.DB) *gorm.DB { return db.Model(&Item{ID: key}).UpdateColumn("code", other) },
		func(db *gorm.DB) *gorm.DB { return where(db.Model(&Item{})).Update("id", gorm.Expr("id + 1000")) },
		func(db *gorm.DB) *gorm.DB { return where(db).Delete(&Item{}) },
		func(db *gorm.DB) *gorm.DB { return db.Delete(&Note{ID: key}) },
		func(db *gorm.DB) *gorm.DB {
			return db.Unscoped().Model(&Note{}).Where("id <= ?", key).Update("deleted_at", nil)
		},
		func(db *gorm.DB) *gorm.DB { return db.Unscoped().Delete(&Note{}, "text = ?", word) },
		func(db *gorm.DB) *gorm.DB { return db.Model(&Pair{}).Where("value = ?", n).Update("left", word) },
		func(db *gorm.DB) *gorm.DB { return db.Model(&Tally{}).Where("count <= ?", n).Update("count", m) },
		func(db *gorm.DB) *gorm.DB { return db.Delete(&Tally{}, "name = ?", word) },
	} {
		choices = append(choices, func() operation { return write(statement) })
	}
	for range 5 {
		choices = append(choices, func() operation { return drawRaw(t) })
	}
	for range 3 * depth {
		choices = append(choices, func() operation { return drawTransaction(t, depth-1) })
	}
	return choices[rapid.IntRange(0, len(choices)-1).Draw(t, "operation")]()
}

func drawTransaction(t *rapid.T, depth int) operation {
	steps := make([]operation, rapid.IntRange(1, 4).Draw(t, "statements"))
	for i := range steps {
		steps[i] = drawOperation(t, depth)
	}
	undo := rapid.SampledFrom([]error{nil, nil, errors.New("undo")}).Draw(t, "ending")
	return func(db *gorm.DB) any {
		var outcomes []any
		err := db.Transaction(func(tx *gorm.DB) error {
			for _, step := range steps {
				outcomes = append(outcomes, step(tx))
			}
			return undo
		})
		return append(outcomes, fmt.Sprint(err))
	}
}

// seedRapid makes a property test seeded and short, unless -rapid.seed or -rapid.checks says otherwise.
func seedRapid(t *testing.T) {
	for name, value := range map[string]string{"rapid.seed": "20260416", "rapid.checks": "25", "rapid.nofailfile": "true"} {
		if f := flag.Lookup(name); f.Value.String() == f.DefValue {
			_ = flag.Set(name, value)
			t.Cleanup(func() { _ = flag.Set(name, f.DefValue) })
		}
	}
}
