package bench_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/internal/testing/testenv"
	"github.com/gormtrail/audit/stores/pgstore"
)

// BenchmarkSearch looks for a text that no record has, and so scans them all.
func BenchmarkSearch(b *testing.B) {
	const records, rounds = 50_000, 3
	for name, trail := range map[string]*audit.Trail{"pgstore": postgresTrail(b, testenv.Postgres(b), pgstore.Config{}), "filestore": fileTrail(b, b.TempDir())} {
		fill(b, trail, records)
		reading := func(query audit.Query, want int) contender {
			return func() time.Duration {
				count, began := 0, time.Now()
				for _, err := range trail.All(b.Context(), query) {
					if count++; err != nil {
						b.Fatal(err)
					}
				}
				require.Equal(b, want, count)
				return time.Since(began)
			}
		}
		search := reading(audit.Query{Search: "chloé@example.com"}, 0)
		scores := compete(rounds, reading(audit.Query{}, records), search)
		report("Search ÷ reading all, in "+name, scores[1].ratio, bound{}, "%d records a second", perSecond(records, scores[1].time))

		tenth := reading(audit.Query{Search: "chloé@example.com", To: month.AddDate(0, 0, 3)}, 0)
		small, large := testenv.PeakHeap(func() { tenth() }), testenv.PeakHeap(func() { search() })
		report("Search's heap at ten times, in "+name, float64(large.Live)/float64(small.Live), bound{}, "%d and %d KiB", small.Live>>10, large.Live>>10)
	}
}
