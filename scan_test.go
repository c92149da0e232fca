package audit_test

import (
	"context"
	"encoding/json"
	"fmt"
	"iter"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/internal/testing/memstore"
	"github.com/gormtrail/audit/redact"
)

func update(entity, key, label, field, before, after string) audit.Entry {
	return audit.Entry{Action: audit.ActionUpdate, EntityName: entity, EntityID: key, EntityLabel: label, Properties: []audit.Property{{Name: field, Old: &before, New: &after}}}
}

func shop() []audit.Transaction {
	records := []audit.Transaction{
		{UserName: "Chloé", IPAddress: "203.0.113.7", Entries: []audit.Entry{update("Order", "1", "Blue kettle", "Status", "paid", "refunded")}},
		{IPAddress: "203.0.113.70:443", Entries: []audit.Entry{update("Order", "1", "Blue kettle", "Status", "Refunded", "closed")}},
		{IPAddress: "2001:db8::1", Entries: []audit.Entry{
			update("Order", "2", "", "Status", "paid", "partially refunded"), update("Order", "3", "", "Note", "", "refunded"),
			update("Customer", "9", "Zoë", "Profile", "{}", `{"mail":"Ann\u0040example.com"}`),
		}},
		{EventType: "user.invite", IPAddress: "::ffff:198.51.100.1", Metadata: pairs{"path": "/invite/ann%40example.com"}},
		{IPAddress: "unix", Entries: []audit.Entry{update("File", "1", "", "Raw", "", "\x00\xff ann@example.com")}},
		{Entries: []audit.Entry{{Action: audit.ActionCreate, EntityName: "File", EntityID: "2", Properties: []audit.Property{{Name: "Body", Type: "[]uint8", New: new("YW5uQGV4YW1wbGUuY29t")}}}}},
	}
	for i := range records {
		records[i].ID, records[i].Timestamp = id(i+1), day(i+1)
	}
	return records
}

// A firstRelease store fails the test if it is handed a field that it could not have known.
type firstRelease struct {
	careless
	t *testing.T
}

func (s firstRelease) check(f audit.Filter) {
	assert.Empty(s.t, f.Search+f.Value+f.OldValue+f.NewValue+f.Label+f.IPAddress)
	assert.False(s.t, f.OnlyMatching || f.Progress != nil)
}

func (s firstRelease) Find(ctx context.Context, f audit.Filter) iter.Seq2[audit.Transaction, error] {
	s.check(f)
	return s.Store.Find(ctx, f)
}

func (s firstRelease) CountByDay(ctx context.Context, f audit.Filter) ([]audit.DayCount, error) {
	s.check(f)
	return s.careless.CountByDay(ctx, f)
}

func TestASearchFindsValuesLabelsAndAddresses(t *testing.T) {
	_, store := start(t, audit.Config{}, shop()...)
	trail := open(t, firstRelease{careless{store}, t}, audit.Config{})
	for _, test := range []struct {
		query audit.Query
		want  []int
	}{
		{audit.Query{Search: "ann@example.com"}, []int{3, 4, 5, 6}}, {audit.Query{Value: "ANN@example.com"}, []int{3, 5, 6}},
		{audit.Query{Search: "Chloe"}, []int{1}}, {audit.Query{Search: "kettle"}, []int{1, 2}}, {audit.Query{Search: "customer 9"}, []int{3}},
		{audit.Query{Search: id(4).String()}, []int{4}}, {audit.Query{Search: "0000"}, nil}, {audit.Query{Search: "zoe", EntityName: "Order"}, nil},
		{audit.Query{Label: "zoe"}, []int{3}}, {audit.Query{Label: "zoe", Field: "Status"}, nil}, {audit.Query{Label: "kettle", EntityName: "order"}, []int{1, 2}},
		{audit.Query{Field: "Status", NewValue: "refunded"}, []int{1}}, {audit.Query{Field: "Status", OldValue: "refunded"}, []int{2}},
		{audit.Query{Field: "Status", Value: "refunded"}, []int{1, 2, 3}}, {audit.Query{NewValue: "refunded"}, []int{1, 3}},
		{audit.Query{OldValue: "paid", NewValue: "refunded"}, []int{1}},
		{audit.Query{IPAddress: "203.0.113.7"}, []int{1}}, {audit.Query{IPAddress: "203.0.113.9/24"}, []int{1, 2}}, {audit.Query{IPAddress: "2001:DB8:0::1"}, []int{3}},
		{audit.Query{IPAddress: "198.51.100.1"}, []int{4}}, {audit.Query{IPAddress: "0.0.0.0/0"}, []int{1, 2, 4}}, {audit.Query{IPAddress: "unix"}, []int{5}},
	} {
		query := test.query
		query.OldestFirst, query.Progress = true, func(int64, time.Time) {}
		assert.Equal(t, test.want, numbers(collect(t, trail.All(t.Context(), query))), "%+v", test.query)
		days, err := trail.CountByDay(t.Context(), query)
		require.NoError(t, err)
		assert.Len(t, days, len(test.want))

		var paged []audit.Transaction
		for query.Limit, query.OnlyMatching = 1, true; ; {
			page, err := trail.Query(t.Context(), query)
			require.NoError(t, err)
			if paged, query.Cursor = append(paged, page.Transactions...), page.Next; page.Next == "" {
				break
			}
		}
		assert.Equal(t, test.want, numbers(paged), "%+v", test.query)
	}
	assert.True(t, audit.Filter{Query: audit.Query{Label: "kettle"}}.Match(shop()[0]))
	assert.False(t, audit.Filter{Query: audit.Query{Label: "kettle"}}.Match(shop()[2]))
	assert.NoError(t, second(json.Marshal(audit.Query{})), "programs store their queries")
}

func TestABadSearchIsRefusedWithoutBeingQuoted(t *testing.T) {
	trail, _ := start(t, audit.Config{})
	for cause, query := range map[string]audit.Query{
		"Search has only accents": {Search: "\u0301"}, "Value has a NUL": {Value: "secret\x00"}, "no network": {IPAddress: "secret/24"},
		"Label has more than": {Label: strings.Repeat("secret", 20_000)},
	} {
		err := firstError(trail.All(t.Context(), query))
		require.ErrorIs(t, err, audit.ErrInvalid)
		assert.ErrorContains(t, err, cause)
		assert.NotContains(t, err.Error(), "secret")
	}
}

func TestOnlyMatchingLeavesTheOtherEntriesOutAndSaysSo(t *testing.T) {
	trail, _ := start(t, audit.Config{}, shop()[2])
	for want, query := range map[string]audit.Query{
		"2 3, 1": {EntityName: "order"}, "3, 2": {EntityID: "3"}, "2, 2": {Field: "Status"}, "9, 2": {Search: "zoë"}, "2 3 9, ": {Search: "System"},
	} {
		query.OnlyMatching = true
		record := collect(t, trail.All(t.Context(), query))[0]
		var keys []string
		for _, entry := range record.Entries {
			keys = append(keys, entry.EntityID)
		}
		assert.Equal(t, want, strings.Join(keys, " ")+", "+record.Metadata[audit.EntriesLeftOutKey])
	}
	assert.Len(t, get(t, trail, 3).Entries, 3)
}

// Two trails that differ only in what is hidden must give a reader the same answer to everything.
func TestNoScanConfirmsAHiddenValue(t *testing.T) {
	answers := func(ctx context.Context, secret, address string) (all []string) {
		rules, err := redact.ForReaders(
			redact.Field("Customer", "Name", redact.Anonymize()).Unless(redact.Role("hr")),
			redact.IPAddress(redact.TruncateIP()).Unless(redact.Role("hr")),
			redact.Metadata("note", redact.Anonymize()).Unless(redact.Role("hr")),
		)
		require.NoError(t, err)
		records := changes(3)
		for i := range records {
			entry := update("Customer", "7", secret, "Name", secret, secret)
			entry.LabelProperty = "Name"
			records[i].Entries = append(records[i].Entries, entry)
			records[i].IPAddress, records[i].Summary, records[i].Metadata = address, "renamed "+secret, pairs{"note": secret}
		}
		trail, _ := start(t, audit.Config{ReaderPolicy: rules}, records...)
		for _, query := range []audit.Query{
			{Search: "Marguerite"}, {Value: "margu"}, {Label: "Marguerite"}, {OldValue: "Marguerite"}, {NewValue: "Marguerite"}, {IPAddress: "203.0.113.7"},
			{IPAddress: "203.0.113.4/30"}, {Search: "113.7"}, {Search: "gold", Text: "Marguerite"}, {Value: "gold", Metadata: pairs{"note": "Marguerite"}},
		} {
			var answer strings.Builder
			query.Limit, query.OnlyMatching = 1, true
			query.Progress = func(read int64, reached time.Time) { fmt.Fprintln(&answer, read, reached) }
			page, err := trail.Query(ctx, query)
			require.NoError(t, err)
			days, err := trail.CountByDay(ctx, query)
			require.NoError(t, err)
			all = append(all, fmt.Sprint(&answer, numbers(page.Transactions), page.Next, days))
		}
		return all
	}
	assert.Equal(t, answers(t.Context(), "Marguerite", "203.0.113.7"), answers(t.Context(), "Bernadette", "203.0.113.99"))
	hr := audit.WithReader(t.Context(), audit.Reader{Roles: []string{"hr"}})
	other := answers(hr, "Bernadette", "203.0.113.99")
	for i, answer := range answers(hr, "Marguerite", "203.0.113.7") {
		assert.NotEqual(t, other[i], answer, "query %d tells nothing even to a reader who may know", i)
	}
}

func TestAScanReportsItsProgress(t *testing.T) {
	trail, _ := start(t, audit.Config{})
	require.NoError(t, trail.Push(t.Context(), changes(2100)...))
	var reports []string
	query := audit.Query{Value: "nowhere", Progress: func(read int64, reached time.Time) {
		reports = append(reports, fmt.Sprint(read, reached.Equal(day(2101-int(read)))))
	}}
	assert.Empty(t, collect(t, trail.All(t.Context(), query)))
	assert.Equal(t, []string{"1000 true", "2000 true", "2100 true"}, reports)
}

// A sluggish store takes a second for each record.
type sluggish struct{ audit.Store }

func (s sluggish) Find(ctx context.Context, f audit.Filter) iter.Seq2[audit.Transaction, error] {
	return func(yield func(audit.Transaction, error) bool) {
		for record, err := range s.Store.Find(ctx, f) {
			if time.Sleep(time.Second); !yield(record, err) {
				return
			}
		}
	}
}

func TestAScanThatIsShortOfTimeGoesOnWithTheNextPage(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		store := memstore.New()
		require.NoError(t, open(t, store, audit.Config{}).Push(t.Context(), changes(100)...))
		trail, query := open(t, sluggish{store}, audit.Config{}), audit.Query{Value: "new@1"}
		var found []audit.Transaction
		pages := 0
		for ; pages == 0 || query.Cursor != ""; pages++ {
			page, err := trail.Query(t.Context(), query)
			require.NoError(t, err)
			found, query.Cursor = append(found, page.Transactions...), page.Next
		}
		assert.Equal(t, []int{100, 19, 18, 17, 16, 15, 14, 13, 12, 11, 10, 1}, numbers(found))
		assert.Equal(t, 7, pages)
	})
}

func ExampleQuery_search() {
	trail, done := newTrail(audit.Config{})
	defer done()

	ctx := audit.WithActor(context.Background(), audit.Actor{Name: "Chloé", IPAddress: "203.0.113.7"})
	check(trail.Push(ctx, audit.Transaction{Entries: []audit.Entry{
		{Action: audit.ActionUpdate, EntityName: "Order", EntityID: "1", Properties: []audit.Property{{Name: "Status", Old: new("paid"), New: new("shipped")}}},
		{Action: audit.ActionUpdate, EntityName: "Order", EntityID: "2", Properties: []audit.Property{{Name: "Status", Old: new("paid"), New: new("refunded")}}},
	}}))

	for record, err := range trail.All(ctx, audit.Query{Field: "Status", NewValue: "refunded", OnlyMatching: true}) {
		check(err)
		fmt.Println(record.UserName, "refunded order", record.Entries[0].EntityID)
	}
	page, err := trail.Query(ctx, audit.Query{Search: "chloe", IPAddress: "203.0.113.0/24"})
	check(err)
	fmt.Println(len(page.Transactions), "record")
	// Output:
	// Chloé refunded order 2
	// 1 record
}
