package filestore_test

import (
	"flag"
	"fmt"
	"os"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/gormtrail/audit"
)

func TestMain(m *testing.M) {
	if dir := os.Getenv(writerEnv); dir != "" {
		fmt.Fprintln(os.Stderr, writeForever(dir))
		os.Exit(1)
	}
	// The property tests are repeatable unless -rapid.seed says otherwise.
	if err := flag.Set("rapid.seed", "20250309"); err != nil {
		panic(err)
	}
	os.Exit(m.Run())
}

// A model is a list of records, and two stores on one folder that must agree with it.
type model struct {
	stores  []folder
	records []audit.Transaction
	size    int64
}

func (m *model) store(t *rapid.T) folder { return m.stores[rapid.IntRange(0, 1).Draw(t, "store")] }

func (m *model) some(t *rapid.T) []int {
	if len(m.records) == 0 {
		return nil
	}
	return rapid.SliceOfNDistinct(rapid.IntRange(0, len(m.records)-1), 1, 3, rapid.ID).Draw(t, "some")
}

func drawHour(t *rapid.T) float64 { return float64(rapid.IntRange(0, 11).Draw(t, "time")) * 6 }

func drawEventType(t *rapid.T) string {
	return rapid.SampledFrom([]string{"", "", "user.login", audit.EventHold, audit.EventPurge}).Draw(t, "event type")
}

func (m *model) add(t *rapid.T) {
	var batch []audit.Transaction
	for range rapid.IntRange(0, 12).Draw(t, "count") {
		m.size++
		r := record(m.size, at(drawHour(t)))
		r.EventType = drawEventType(t)
		batch = append(batch, r)
	}
	m.store(t).add(t, batch...)
	m.records = append(m.records, batch...)
}

func (m *model) delete(t *rapid.T) {
	var refs []audit.Ref
	for _, i := range m.some(t) {
		refs = append(refs, m.records[i].Ref())
	}
	require.NoError(t, m.store(t).Delete(t.Context(), refs))
	m.records = slices.DeleteFunc(m.records, func(r audit.Transaction) bool { return slices.Contains(refs, r.Ref()) })
}

func (m *model) replace(t *rapid.T) {
	var replacements []audit.Replacement
	for _, i := range m.some(t) {
		replacements = append(replacements, erased(m.records[i]))
		m.records[i] = erased(m.records[i]).Record
	}
	require.NoError(t, m.store(t).Replace(t.Context(), replacements))
}

func (m *model) drawFilter(t *rapid.T) audit.Filter {
	filter := audit.Filter{ByPosition: rapid.Bool().Draw(t, "by position")}
	filter.OldestFirst, filter.EventType = rapid.Bool().Draw(t, "oldest first"), drawEventType(t)
	if rapid.Bool().Draw(t, "bounded") {
		filter.From = at(drawHour(t))
		filter.To = at(72 - drawHour(t)/2)
	}
	if some := m.some(t); len(some) > 0 && rapid.Bool().Draw(t, "after") {
		filter.After = new(m.records[some[0]].Ref())
	}
	return filter
}

func (m *model) matching(filter audit.Filter) (want []audit.Transaction) {
	for _, r := range m.records {
		if filter.Match(r) {
			want = append(want, r)
		}
	}
	slices.SortFunc(want, func(a, b audit.Transaction) int { return filter.Compare(a.Ref(), b.Ref()) })
	return want
}

func (m *model) find(t *rapid.T) {
	filter := m.drawFilter(t)
	require.Equal(t, m.matching(filter), m.store(t).find(t, filter))
}

// findWhileEditing requires each record that outlasts the loop once, in order.
func (m *model) findWhileEditing(t *rapid.T) {
	filter := m.drawFilter(t)
	var got []audit.Ref
	for r, err := range m.store(t).Find(t.Context(), filter) {
		require.NoError(t, err)
		if len(got) > 0 {
			require.Negative(t, filter.Compare(got[len(got)-1], r.Ref()))
		}
		if got = append(got, r.Ref()); len(got)%4 == 1 {
			m.delete(t)
			m.replace(t)
		}
	}
	for _, r := range m.matching(filter) {
		require.Contains(t, got, r.Ref())
	}
}

func (m *model) ledger(t *rapid.T) {
	store := m.store(t)
	var keys []audit.Key
	for position := range m.size + 3 {
		keys = append(keys, keyOf(position))
	}
	known, err := store.Known(t.Context(), keys)
	require.NoError(t, err)
	for position, got := range known {
		require.Equal(t, position >= 1 && int64(position) <= m.size, got, "key %d", position)
	}
	for problem, err := range store.Inspect(t.Context(), at(0), at(100)) {
		require.NoError(t, err)
		require.Fail(t, "a false alarm", problem)
	}
}

func TestTheStoreAgreesWithAListOfItsRecords(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		dir := tempDir(t)
		m := &model{stores: []folder{open(t, dir).shrunk(), open(t, dir).shrunk()}}
		t.Repeat(map[string]func(*rapid.T){
			"add": m.add, "add more": m.add, "delete": m.delete, "replace": m.replace,
			"find": m.find, "find while editing": m.findWhileEditing, "ledger": m.ledger,
		})
		require.Equal(t, m.matching(audit.Filter{ByPosition: true}), m.store(t).all(t))
		m.store(t).requireValidDays(t)
	})
}
