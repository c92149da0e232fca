package bench_test

import (
	"flag"
	"os"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"gorm.io/gorm"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/gormplugin"
	"github.com/gormtrail/audit/internal/testing/testenv"
	"github.com/gormtrail/audit/stores/mysqlstore"
	"github.com/gormtrail/audit/stores/pgstore"
	"github.com/gormtrail/audit/stores/sqlitestore"
)

var (
	undoRows   = flag.Int("undo-rows", 100_000, "the number of rows in the update that is undone")
	undoRounds = flag.Int("undo-rounds", 3, "how often it is made and undone")
	undoHeap   = flag.Bool("undo-heap", true, "whether to measure the heap too, in rounds of its own")
)

// A Tally is narrow, which makes its update as cheap as one can be, and so the ratio as high.
type Tally struct {
	ID    uint
	Stock int
}

// BenchmarkUndo keeps each trail in the application's database. Both times end when the call returns.
func BenchmarkUndo(b *testing.B) {
	b.Run("PostgreSQL", func(b *testing.B) {
		db := testenv.Postgres(b)
		compareUndo(b, "PostgreSQL", db, postgresTrail(b, db, pgstore.Config{}))
	})
	b.Run("SQLite", func(b *testing.B) {
		db := testenv.SQLite(b)
		store, err := sqlitestore.New(b.Context(), db, sqlitestore.Config{})
		require.NoError(b, err)
		compareUndo(b, "SQLite", db, newTrail(b, store))
	})
	b.Run("MariaDB", func(b *testing.B) {
		if os.Getenv(testenv.MySQLEnv) == "" {
			b.Skip(testenv.MySQLEnv + " is not set")
		}
		db := testenv.MySQL(b)
		store, err := mysqlstore.New(b.Context(), db, mysqlstore.Config{})
		require.NoError(b, err)
		compareUndo(b, "MariaDB", db, newTrail(b, store))
	})
}

func compareUndo(b *testing.B, name string, db *gorm.DB, trail *audit.Trail) {
	const mb = 1 << 20
	ctx, tallies := b.Context(), make([]Tally, 100)
	require.NoError(b, db.AutoMigrate(&Tally{}))
	for first := 0; first < *undoRows; first += len(tallies) {
		for i := range tallies {
			tallies[i] = Tally{Stock: first + i} // so that no two rows get the same value back
		}
		require.NoError(b, db.Create(&tallies).Error)
	}
	require.NoError(b, db.Use(gormplugin.New(trail, gormplugin.Config{})))
	round := func(rows int, watch func(undo func())) (updating, undoing time.Duration) {
		require.NoError(b, trail.Flush(ctx))
		updating = timed(b, func() error {
			return db.Model(&Tally{}).Where("id <= ?", rows).Update("stock", gorm.Expr("stock + 1")).Error
		})
		page, err := trail.Query(ctx, audit.Query{Limit: 1})
		require.NoError(b, err)
		watch(func() {
			undoing = timed(b, func() error {
				_, err := gormplugin.Undo(ctx, db, page.Transactions[0].ID)
				return err
			})
		})
		var restored int64
		require.NoError(b, db.Model(&Tally{}).Where("stock = id - 1").Count(&restored).Error)
		require.EqualValues(b, *undoRows, restored)
		return updating, undoing
	}
	var updates, undos []time.Duration
	var ratios []float64
	for range *undoRounds {
		updating, undoing := round(*undoRows, func(undo func()) { undo() })
		updates, undos, ratios = append(updates, updating), append(undos, undoing), append(ratios, float64(undoing)/float64(updating))
	}
	if len(ratios) > 0 {
		report("Undo ÷ the audited update, "+name, median(ratios), bound{atMost: 5}, "%d rows: updated in %v, undone in %v", *undoRows, brief(median(updates)), brief(median(undos)))
	}
	if *undoHeap {
		var lower, higher testenv.Heap
		round(*undoRows/4, func(undo func()) { lower = testenv.PeakHeap(undo) })
		round(*undoRows, func(undo func()) { higher = testenv.PeakHeap(undo) })
		report("Peak live heap of Undo, all ÷ a quarter, "+name, float64(higher.Live)/float64(lower.Live), bound{atMost: 1.5}, "%.1f MB and %.1f MB", float64(lower.Live)/mb, float64(higher.Live)/mb)
	}
}
