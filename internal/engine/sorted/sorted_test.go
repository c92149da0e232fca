package sorted_test

import (
	"cmp"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strconv"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/gormtrail/audit/internal/engine/sorted"
)

func TestItemsComeBackInAStableOrderHoweverTheyAreHeld(t *testing.T) {
	type item struct {
		key    string
		order  uint64
		number int64
	}
	for name, c := range map[string]struct {
		limit  int
		folder string
	}{
		"in memory": {0, t.TempDir()}, "in few runs": {20_000, t.TempDir()}, "in many runs": {200, t.TempDir()},
		"without a folder": {200, filepath.Join(t.TempDir(), "missing")},
	} {
		t.Run(name, func(t *testing.T) {
			t.Setenv("TMPDIR", c.folder)
			random, items := rand.New(rand.NewPCG(1, 2)), sorted.Items{Limit: c.limit}
			defer items.Close()
			var want []item
			for range 2 {
				for range 2000 {
					next := item{strconv.Itoa(random.IntN(300))[1:], random.Uint64N(3), int64(len(want))}
					var value sorted.Value
					value.Number(next.number)
					items.Add(next.key, next.order, value)
					want = append(want, next)
				}
				slices.SortStableFunc(want, func(a, b item) int { return cmp.Or(cmp.Compare(a.key, b.key), cmp.Compare(a.order, b.order)) })
				var got []item
				for each, err := range items.All(t.Context()) {
					require.NoError(t, err)
					got = append(got, item{string(each.Key), each.Order, new(sorted.Parser(each.Value)).Number()})
				}
				require.Equal(t, want, got)
			}
		})
	}
}
