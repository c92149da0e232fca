package bench_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/stretchr/testify/require"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/internal/testing/testenv"
	"github.com/gormtrail/audit/stores/pgstore"
	"github.com/gormtrail/audit/viewer"
)

// BenchmarkViewer times pages of a trail whose oldest records are one transaction of 100,000 rows.
func BenchmarkViewer(b *testing.B) {
	const records, rows = 100_000, 100_000
	db := testenv.Postgres(b) // reads do not wait for a sync
	for name, trail := range map[string]*audit.Trail{"pgstore": postgresTrail(b, db, pgstore.Config{}), "filestore": fileTrail(b, b.TempDir())} {
		first := uuid.Must(uuid.NewV7())
		for from := 0; from < rows; from += audit.MaxEntries {
			part := audit.Transaction{ID: first, Timestamp: month.Add(-time.Hour), UserID: "import"}
			if from > 0 {
				part.ID, part.PartOf = uuid.Nil, first
			}
			for i, record := range changes(from, audit.MaxEntries, records) {
				record.Entries[0].EntityName, record.Entries[0].EntityID = "Product", fmt.Sprint(from+i)
				part.Entries = append(part.Entries, record.Entries...)
			}
			require.NoError(b, trail.Push(b.Context(), part))
		}
		fill(b, trail, records)
		require.NoError(b, db.Exec("VACUUM ANALYZE").Error)
		handler, err := viewer.New(trail, func(*http.Request) (viewer.Access, error) { return viewer.Access{View: true, AllTenants: true}, nil }, viewer.Config{})
		require.NoError(b, err)
		for _, page := range [][3]string{
			{"list", "/", "Older"},
			{"list in a zone", "/?zone=%2B02:00", "Older"},
			{"list with the transaction", "/?order=oldest", "one transaction of"},
			{"transaction", "/transaction/" + first.String(), "one transaction of"},
			{"timeline", "/entity/timeline?entity=Order&entity-id=7&from=2024-03-10", "What differs"},
			{"actor", "/actor/activity?user=user-7", "In the latest"},
			{"search for nothing", "/?search=nobody", "nobody"},
		} {
			took := timed(b, func() error {
				w := httptest.NewRecorder()
				handler.ServeHTTP(w, httptest.NewRequest(http.MethodGet, page[1], nil))
				require.Equal(b, http.StatusOK, w.Code, page[0])
				require.Contains(b, w.Body.String(), page[2])
				return nil
			})
			report("Viewer on "+name+": "+page[0], took.Seconds(), bound{atMost: 10}, "seconds")
		}
	}
}
