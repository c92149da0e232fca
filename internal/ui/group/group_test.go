package group_test

import (
	"context"
	"strconv"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/internal/testing/memstore"
	"github.com/gormtrail/audit/internal/ui/group"
	"github.com/gormtrail/audit/internal/ui/present"
)

func open(t *testing.T) (*audit.Trail, *memstore.Store) {
	t.Parallel()
	store := memstore.New()
	trail, err := audit.New(store, audit.Config{})
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, trail.Close(context.Background())) })
	return trail, store
}

func updates(entity string, from, to int, field string) (entries []audit.Entry) {
	for id := from; id <= to; id++ {
		entries = append(entries, audit.Entry{Action: audit.ActionUpdate, EntityName: entity, EntityID: strconv.Itoa(id), Properties: []audit.Property{{Name: field}}})
	}
	return entries
}

// listed returns a line for each row, from pages of some records each.
func listed(ctx context.Context, t *testing.T, trail *audit.Trail, query audit.Query) (lines []string) {
	for {
		page, err := trail.Query(ctx, query)
		require.NoError(t, err)
		lister := group.NewLister(trail, query, 0)
		for _, record := range page.Transactions {
			g, repeat, err := lister.Next(ctx, &record)
			require.NoError(t, err)
			if g != nil {
				lines = append(lines, g.Sentence()+": "+g.Size())
			} else if !repeat {
				lines = append(lines, present.Sentence(&record))
			}
		}
		if query.Cursor = page.Next; page.Next == "" {
			return lines
		}
	}
}

func TestATransactionIsListedOnceWithItsTrueSize(t *testing.T) {
	trail, _ := open(t)
	first := uuid.Must(uuid.NewV7())
	for _, record := range []audit.Transaction{
		{ID: first, UserName: "Alice", TenantID: "acme", Entries: updates("Order", 1, 1, "Status")},
		{PartOf: first, UserName: "Alice", TenantID: "acme", Entries: updates("Product", 1, 1000, "Price")},
		{Summary: "between", TenantID: "acme", Entries: updates("Product", 7, 7, "Name")},
		{PartOf: first, UserName: "Alice", TenantID: "acme", Entries: updates("Product", 1000, 1500, "Stock")}, // the rest of row 1000
		{PartOf: first, UserName: "Ben", TenantID: "globex", Entries: updates("Plan", 1, 2, "Price")},
	} {
		require.NoError(t, trail.Push(t.Context(), record))
	}
	const whole = "Alice and Ben updated 1,500 Product records, 2 Plan records and 1 Order record: one transaction of 1,503 changes, in 4 parts"
	for _, limit := range []int{1, 2, 50} {
		assert.Equal(t, []string{whole, "between"}, listed(t.Context(), t, trail, audit.Query{Limit: limit}))
		assert.Equal(t, []string{whole, "between"}, listed(t.Context(), t, trail, audit.Query{Limit: limit, OldestFirst: true, EntityName: "Product"}))
		assert.Equal(t, []string{"between", whole}, listed(t.Context(), t, trail, audit.Query{Limit: limit, EntityName: "Product", EntityID: "7"}))
	}
	assert.Equal(t, []string{whole, "between"}, listed(t.Context(), t, trail, audit.Query{OldestFirst: true}))
	assert.Equal(t, []string{whole, whole, "between"}, listed(t.Context(), t, trail, audit.Query{Limit: 1, OldestFirst: true}), "no page can count on a small first part")
	acme := audit.WithTenant(t.Context(), audit.Tenant{ID: "acme"})
	assert.Equal(t, []string{"Alice updated 1,500 Product records and 1 Order record: one transaction of 1,501 changes, in 3 parts", "between"}, listed(acme, t, trail, audit.Query{}))

	record, err := trail.Get(t.Context(), first)
	require.NoError(t, err)
	hurried, err := group.Of(t.Context(), trail, &record, time.Nanosecond)
	require.NoError(t, err)
	assert.Equal(t, "one transaction of at least 1,001 changes, in at least 2 parts", hurried.Size())
}

func TestAnErasureAndAPurgeAreListedOnceWithOrWithoutLinks(t *testing.T) {
	trail, store := open(t)
	records := make([]audit.Transaction, 2100)
	for i := range records {
		records[i] = audit.Transaction{Timestamp: time.Now().Add(-time.Hour), UserID: "ann"}
	}
	records[0].UserID = "ben"
	require.NoError(t, trail.Push(t.Context(), records...))
	for _, user := range []string{"ann", "ben"} {
		_, err := trail.Erase(t.Context(), audit.Subject{UserID: user}, audit.EraseOptions{Reason: "asked"})
		require.NoError(t, err)
	}
	_, err := trail.PurgeBefore(t.Context(), time.Now().Add(-time.Minute))
	require.NoError(t, err)
	want := []string{
		"System erased a person's data: one erasure of 2,099 records, in 3 parts", "System erased a person's data",
		"System purged records: one purge of 2,100 records, in 3 parts",
	}
	for range 2 {
		for _, limit := range []int{1, 50} {
			assert.Equal(t, want, listed(t.Context(), t, trail, audit.Query{Limit: limit, OldestFirst: true}))
			assert.Equal(t, []string{want[2], want[1], want[0]}, listed(t.Context(), t, trail, audit.Query{Limit: limit}))
		}
		store.Edit(func(c *memstore.Contents) { // as the first release wrote them
			for i := range c.Records {
				c.Records[i].PartOf = uuid.Nil
			}
		})
	}
}
