package capturetest

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/gormtrail/audit/internal/testing/memstore"
	"github.com/gormtrail/audit/internal/testing/testenv"
)

// MillionRowCascade reports the peak heap of capturing and delivering a DELETE of one row, which takes
// a thousand children and a million grandchildren with it. Those may have children too, which is the dearer case.
func MillionRowCascade(b *testing.B, target Target) {
	const side = 1000
	store := &countingStore{Store: memstore.New()}
	app := NewApp(b, target(b)(), &Setup{Store: store})
	app.Prepare(b, "CREATE TABLE sites (id int PRIMARY KEY)",
		"CREATE TABLE sensors (id int PRIMARY KEY, site int, FOREIGN KEY (site) REFERENCES sites (id) ON DELETE CASCADE)",
		"CREATE TABLE readings (id int PRIMARY KEY, sensor int, place text, unit text, state text, low float8, high float8, mean float8, samples int, revision int, "+
			"FOREIGN KEY (sensor) REFERENCES sensors (id) ON DELETE CASCADE)", "CREATE INDEX readings_sensor ON readings (sensor)",
		"CREATE TABLE alarms (reading int PRIMARY KEY, FOREIGN KEY (reading) REFERENCES readings (id) ON DELETE CASCADE)")
	sensors := make([]string, side)
	for i := range sensors {
		sensors[i] = fmt.Sprintf("(%d, 1)", i)
	}
	var peak uint64
	for b.Loop() {
		b.StopTimer()
		app.Prepare(b, "INSERT INTO sites VALUES (1)", "INSERT INTO sensors VALUES "+strings.Join(sensors, ", "),
			"INSERT INTO readings SELECT a.id * 1000 + b.id, a.id, 'warehouse north', 'celsius', 'new', 3.5, 7.25, 5.125, b.id, 0 FROM sensors a, sensors b")
		store.entries.Store(0)
		b.StartTimer()
		peak = max(peak, testenv.PeakHeap(func() {
			require.NoError(b, Remove(app.DB, "sites", "id = 1").Error)
			require.NoError(b, app.Trail.Flush(b.Context()))
		}).Total)
		require.EqualValues(b, 1+side+side*side, store.entries.Load())
	}
	b.ReportMetric(float64(peak)/1e6, "peak-heap-MB")
}
