package bench_test

import (
	"flag"
	"fmt"
	"net/url"
	"path/filepath"
	"strconv"
	"testing"
	"time"

	"github.com/libtnb/sqlite"
	"github.com/stretchr/testify/require"
	"gorm.io/driver/postgres"
	"gorm.io/gorm"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/gormplugin"
	"github.com/gormtrail/audit/internal/testing/testenv"
	"github.com/gormtrail/audit/stores/filestore"
	"github.com/gormtrail/audit/stores/pgstore"
)

var (
	keptDatabase = flag.String("kept-database", "", "the `URL` of a database in which the reconcile benchmark keeps its rows and records for the next run")
	keptFolder   = flag.String("kept-folder", "", "a `folder` for the same, on the file store")
)

// A Shipment is a row that the trail has one record of.
type Shipment struct {
	ID         int `gorm:"autoIncrement:false"`
	CustomerID int
	Status     string
	Weight     float64
	Address    string
	SentAt     time.Time
}

// An audited is a table of shipments with the plugin, and a trail that has a record for each row.
type audited struct {
	db *gorm.DB
	filled
}

// shipments fills the table and the trail side by side, which is much quicker than a million
// transactions. The first row goes through the plugin, and the other records are made like its one.
func shipments(b *testing.B, db *gorm.DB, store audit.Store, size int) audited {
	trail := newTrail(b, store)
	require.NoError(b, db.Use(gormplugin.New(trail, gormplugin.Config{})))
	require.NoError(b, db.AutoMigrate(&Shipment{}))
	shipment := func(id int) Shipment {
		return Shipment{ID: id, CustomerID: id % 5000, Status: "sent", Weight: float64(id%400) / 4, Address: fmt.Sprint(id%997, " Harbour Street, Leeds"), SentAt: month.Add(time.Duration(id) * time.Second)}
	}
	var have int64
	require.NoError(b, db.Model(&Shipment{}).Count(&have).Error)
	if have == 0 {
		require.NoError(b, db.Create(new(shipment(1))).Error)
		have++
	}
	var first audit.Transaction
	for record, err := range trail.History(b.Context(), audit.EntityRef{Name: "Shipment", ID: "1"}) {
		require.NoError(b, err)
		first = record
	}
	for id := int(have) + 1; id <= size; {
		var rows []Shipment
		var records []audit.Transaction
		for ; id <= size && len(rows) < 1000; id++ {
			row, record := shipment(id), audit.Transaction{Entries: first.Clone().Entries}
			record.Entries[0].EntityID = strconv.Itoa(id)
			for i, value := range []string{
				strconv.Itoa(id), strconv.Itoa(row.CustomerID), row.Status, strconv.FormatFloat(row.Weight, 'f', -1, 64), row.Address, row.SentAt.Format(time.RFC3339),
			} {
				record.Entries[0].Properties[i].New = &value
			}
			rows, records = append(rows, row), append(records, record)
		}
		require.NoError(b, trail.Push(b.Context(), records...))
		require.NoError(b, db.Clauses(gormplugin.Skip()).Create(rows).Error)
	}
	return audited{db, filled{Trail: trail, size: size}}
}

func (a audited) reconcile(b *testing.B) {
	found, err := gormplugin.Reconcile(b.Context(), a.db)
	require.NoError(b, err)
	require.True(b, found.Complete && found.Rows == int64(a.size), "%+v", found)
}

func (a audited) tableAt(b *testing.B) {
	count := 0
	for row, err := range a.TableAt(b.Context(), "Shipment", time.Now()) {
		if count++; err != nil || !row.Complete {
			b.Fatal(err, row)
		}
	}
	require.Equal(b, a.size, count)
}

// compareSizes returns how long the work took on the large table.
func compareSizes(name string, small, large audited, work func(audited)) time.Duration {
	var onSmall time.Duration
	onLarge := compareHeaps(name, small.filled, large.filled, func(t filled) {
		if t.Trail == large.Trail {
			work(large)
			return
		}
		// A peak over ten times as many collections is higher by chance, so the small table has ten turns.
		start, turns := time.Now(), large.size/small.size
		for range turns {
			work(small)
		}
		onSmall = time.Since(start) / time.Duration(turns)
	})
	report("Time per row of "+name+", large ÷ small", float64(onLarge)/float64(large.size)/float64(onSmall)*float64(small.size), bound{atMost: 1.5},
		"%d rows in %v, %d in %v", small.size, brief(onSmall), large.size, brief(onLarge))
	return onLarge
}

func measureWholeTables(b *testing.B, small, large audited, seconds bound) {
	b.Run("Reconcile", func(b *testing.B) {
		took := compareSizes("Reconcile", small, large, func(a audited) { a.reconcile(b) })
		report("Seconds to reconcile", took.Seconds(), seconds, "%d rows against as many records", large.size)
	})
	b.Run("TableAt", func(b *testing.B) { compareSizes("TableAt", small, large, func(a audited) { a.tableAt(b) }) })
}

func BenchmarkWholeTablesOnPostgres(b *testing.B) {
	dsn := *keptDatabase
	if dsn == "" {
		dsn = testenv.PostgresDSN(b)
	}
	open := func(size int) audited {
		schema := "rows_" + strconv.Itoa(size)
		address, err := url.Parse(dsn)
		require.NoError(b, err)
		address.RawQuery += "&search_path=" + schema
		db := testenv.Open(b, postgres.Open(address.String()), nil)
		var fresh bool
		require.NoError(b, db.Raw("SELECT to_regnamespace(?) IS NULL", schema).Scan(&fresh).Error)
		store, err := pgstore.New(b.Context(), db, pgstore.Config{Schema: schema})
		require.NoError(b, err)
		a := shipments(b, db, store, size)
		if fresh {
			require.NoError(b, db.Exec("VACUUM ANALYZE").Error) // as autovacuum would within minutes
		}
		return a
	}
	measureWholeTables(b, open(*largeSize/10), open(*largeSize), bound{atMost: 120})
}

func BenchmarkWholeTablesOnFiles(b *testing.B) {
	folder := *keptFolder
	if folder == "" {
		folder = b.TempDir()
	}
	open := func(size int) audited {
		path := filepath.Join(folder, strconv.Itoa(size))
		store, err := filestore.New(path, filestore.Config{})
		require.NoError(b, err)
		return shipments(b, testenv.Open(b, sqlite.Open(path+".db"), nil), store, size)
	}
	measureWholeTables(b, open(*largeSize/10), open(*largeSize), bound{})
}
