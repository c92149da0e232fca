package bench_test

import (
	"flag"
	"fmt"
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/gormplugin"
	"github.com/gormtrail/audit/internal/testing/testenv"
	"github.com/gormtrail/audit/stores/mysqlstore"
	"github.com/gormtrail/audit/stores/pgstore"
	"github.com/gormtrail/audit/stores/sqlitestore"
)

var relatedSize = flag.Int("related", 100_000, "the number of records in the larger trail of customers; the smaller one has a tenth")

type Buyer struct {
	ID        uint
	Purchases []Purchase
}

type Purchase struct {
	ID, BuyerID uint
	Status      string
	Positions   []Position
}

type Position struct{ ID, PurchaseID, Quantity uint }

// A buyer has 25 records: their own, and six purchases, each with two positions and an update.
const recordsPerBuyer = 25

// purchaseRecord returns record i of a trail, in which each buyer's records are spread evenly.
func purchaseRecord(i, buyers int) audit.Transaction {
	value := func(name string, n int) audit.Property {
		return audit.Property{Name: name, Type: "uint", New: new(strconv.Itoa(n))}
	}
	buyer, step := 1+i%buyers, i/buyers-1
	purchase := step/4*buyers + buyer
	entry := audit.Entry{Action: audit.ActionCreate, EntityName: "Purchase", EntityID: strconv.Itoa(purchase)}
	switch {
	case step < 0:
		entry.EntityName, entry.EntityID, entry.Properties = "Buyer", strconv.Itoa(buyer), []audit.Property{value("ID", buyer)}
	case step%4 == 0:
		entry.Properties = []audit.Property{value("ID", purchase), value("BuyerID", buyer), {Name: "Status", Type: "string", New: new("placed")}}
	case step%4 == 3:
		entry.Action, entry.Properties = audit.ActionUpdate, []audit.Property{{Name: "Status", Type: "string", Old: new("placed"), New: new("paid")}}
	default:
		entry.EntityName, entry.EntityID = "Position", strconv.Itoa(i)
		entry.Properties = []audit.Property{value("ID", i), value("PurchaseID", purchase), value("Quantity", 1+i%9)}
	}
	return audit.Transaction{Timestamp: month.Add(time.Duration(i) * time.Second), Entries: []audit.Entry{entry}}
}

func trailOfBuyers(b *testing.B, store audit.Store, size int) *audit.Trail {
	trail, app := newTrail(b, store), testenv.SQLite(b)
	require.NoError(b, app.Use(gormplugin.New(trail, gormplugin.Config{})))
	require.NoError(b, app.AutoMigrate(&Buyer{}, &Purchase{}, &Position{}))
	require.NoError(b, trail.Flush(b.Context()))
	for from := 0; from < size; from += batchSize {
		records := make([]audit.Transaction, min(batchSize, size-from))
		for i := range records {
			records[i] = purchaseRecord(from+i, size/recordsPerBuyer)
		}
		require.NoError(b, trail.Push(b.Context(), records...))
	}
	return newTrail(b, store)
}

func BenchmarkRelatedRows(b *testing.B) {
	postgres := func(config pgstore.Config) func(*testing.B, int) *audit.Trail {
		return func(b *testing.B, size int) *audit.Trail {
			db := testenv.Postgres(b)
			store, err := pgstore.New(b.Context(), db, config)
			require.NoError(b, err)
			trail := trailOfBuyers(b, store, size)
			require.NoError(b, db.Exec("VACUUM ANALYZE").Error) // as autovacuum would within minutes
			return trail
		}
	}
	for name, open := range map[string]func(b *testing.B, size int) *audit.Trail{
		"PostgreSQL": postgres(pgstore.Config{}), "Partitioned": postgres(pgstore.Config{Partitioned: true}),
		"SQLite": func(b *testing.B, size int) *audit.Trail {
			store, err := sqlitestore.New(b.Context(), testenv.SQLite(b), sqlitestore.Config{})
			require.NoError(b, err)
			return trailOfBuyers(b, store, size)
		},
		"MySQL": func(b *testing.B, size int) *audit.Trail {
			store, err := mysqlstore.New(b.Context(), testenv.MySQL(b), mysqlstore.Config{})
			require.NoError(b, err)
			return trailOfBuyers(b, store, size)
		},
	} {
		b.Run(name, func(b *testing.B) { compareRelated(b, name, open(b, *relatedSize/10), open(b, *relatedSize)) })
	}
}

func compareRelated(b *testing.B, store string, small, large *audit.Trail) {
	const rounds, calls = 15, 3
	buyer := audit.EntityRef{Name: "Buyer", ID: "7"}
	for name, count := range map[string]func(*audit.Trail) (int64, error){
		"Related history": func(trail *audit.Trail) (records int64, err error) {
			for _, err = range trail.RelatedHistory(b.Context(), buyer) {
				if records++; err != nil {
					break
				}
			}
			return records, err
		},
		"Related dry run": func(trail *audit.Trail) (int64, error) {
			result, err := trail.Erase(b.Context(), audit.Subject{Entities: []audit.EntityRef{buyer}, Related: true}, audit.EraseOptions{DryRun: true})
			return result.Records, err
		},
	} {
		turn := func(trail *audit.Trail) contender {
			return func() time.Duration {
				return medianCall(b, calls, func() error {
					got, err := count(trail)
					if err == nil && got != recordsPerBuyer {
						return fmt.Errorf("%s found %d records", name, got)
					}
					return err
				})
			}
		}
		scores := compete(rounds, turn(small), turn(large))
		report(name+" on "+store+", large ÷ small", scores[1].ratio, bound{atMost: 1.5}, "%v and %v", brief(scores[0].time), brief(scores[1].time))
	}
}
