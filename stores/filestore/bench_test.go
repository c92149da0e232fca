package filestore_test

import (
	"fmt"
	"math/rand/v2"
	"runtime"
	"runtime/metrics"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/stores/filestore"
)

func orderUpdate(i int, moment time.Time) audit.Transaction {
	e := event("user"+strconv.Itoa(i%2), moment)
	e.Entries = []audit.Entry{{Action: audit.ActionUpdate, EntityName: "Order", EntityID: strconv.Itoa(i), Properties: []audit.Property{
		{Name: "Status", Type: "string", Old: new("open"), New: new("shipped")},
		{Name: "Total", Type: "int", Old: new("100"), New: new("120")},
		{Name: "Note", Type: "string", New: new("leave it at the door")},
	}}}
	return e
}

func inOrder(i int) time.Time { return at(1).Add(time.Duration(i) * time.Millisecond) }

// filled returns a folder with one day of records, on the real disk.
func filled(b *testing.B, count int, moment func(int) time.Time) folder {
	f := open(b, b.TempDir())
	trail := f.trail(b)
	var batch []audit.Transaction
	for i := range count {
		if batch = append(batch, orderUpdate(i, moment(i))); len(batch) == 1000 || i == count-1 {
			require.NoError(b, trail.Push(b.Context(), batch...))
			batch = nil
		}
	}
	require.NoError(b, trail.Close(b.Context()))
	return reopened(b, f)
}

func reopened(b *testing.B, f folder) folder {
	f = open(b, f.dir)
	f.UseDisk(filestore.OSDisk{})
	return f
}

// BenchmarkAppend pushes single records to a day of 100,000 and to one of 100, by turns.
// Run it with -benchtime 300x, so that the small day stays small.
func BenchmarkAppend(b *testing.B) {
	trails := []*audit.Trail{filled(b, 100, inOrder).trail(b), filled(b, 100_000, inOrder).trail(b)}
	var times [2][]time.Duration
	for round := 0; b.Loop(); round++ {
		for turn := range trails {
			i, start := (round+turn)%2, time.Now()
			require.NoError(b, trails[i].Push(b.Context(), orderUpdate(round, at(23))))
			times[i] = append(times[i], time.Since(start))
		}
	}
	median := func(times []time.Duration) float64 {
		slices.Sort(times)
		return times[len(times)/2].Seconds() * 1e6
	}
	b.ReportMetric(median(times[0]), "µs/small-day")
	b.ReportMetric(median(times[1]), "µs/large-day")
	b.ReportMetric(median(times[1])/median(times[0]), "ratio")
}

// peakHeap returns the most live heap that a garbage collection has found during work.
func peakHeap(work func()) (peak uint64) {
	runtime.GC()
	done := make(chan struct{})
	go func() { defer close(done); work() }()
	for sample := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}; ; {
		metrics.Read(sample)
		peak = max(peak, sample[0].Value.Uint64())
		select {
		case <-done:
			return peak
		case <-time.After(2 * time.Millisecond):
		}
	}
}

// BenchmarkWholeDay times work on all of one day through a new Store, and reports the peak heap.
// Run it with -benchtime 1x.
func BenchmarkWholeDay(b *testing.B) {
	for _, count := range []int{10_000, 100_000, 1_000_000} {
		b.Run(fmt.Sprint(count), func(b *testing.B) {
			seconds, peaks := map[string]float64{}, map[string]uint64{}
			for b.Loop() {
				f, ctx := filled(b, count, inOrder), b.Context()
				measure := func(name string, work func(*audit.Trail) error) {
					var err error
					trail, start := reopened(b, f).trail(b), time.Now()
					peaks[name] = peakHeap(func() { err = work(trail) })
					seconds[name] = time.Since(start).Seconds()
					require.NoError(b, err)
				}
				measure("read", func(trail *audit.Trail) error {
					for _, err := range trail.All(ctx, audit.Query{}) {
						if err != nil {
							return err
						}
					}
					return nil
				})
				measure("verify", func(trail *audit.Trail) error {
					report, err := trail.Verify(ctx, audit.VerifyOptions{})
					if err == nil && !report.OK() {
						err = fmt.Errorf("verification found %v", report.Problems[0])
					}
					return err
				})
				measure("erase-half", func(trail *audit.Trail) error {
					_, err := trail.Erase(ctx, audit.Subject{UserID: "user1"})
					return err
				})
				measure("purge-half", func(trail *audit.Trail) error {
					_, err := trail.PurgeBefore(ctx, inOrder(count/2))
					return err
				})
			}
			for name := range seconds {
				b.ReportMetric(seconds[name], "s/"+name)
				b.ReportMetric(float64(peaks[name])/(1<<20), "MiB/"+name)
			}
		})
	}
}

// BenchmarkFirstPage reads the newest records of a day of 100,000 that the Store has read before.
func BenchmarkFirstPage(b *testing.B) {
	random := rand.New(rand.NewPCG(1, 2))
	for name, moment := range map[string]func(int) time.Time{
		"in order": inOrder, "shuffled": func(int) time.Time { return inOrder(random.IntN(100_000)) },
	} {
		b.Run(name, func(b *testing.B) {
			trail := filled(b, 100_000, moment).trail(b)
			_, err := trail.Query(b.Context(), audit.Query{})
			require.NoError(b, err)
			for b.Loop() {
				_, err := trail.Query(b.Context(), audit.Query{})
				require.NoError(b, err)
			}
		})
	}
}
