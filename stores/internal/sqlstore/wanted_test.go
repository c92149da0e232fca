package sqlstore_test

import (
	"database/sql"
	"fmt"
	"slices"
	"testing"

	"github.com/libtnb/sqlite"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/internal/testing/testenv"
	"github.com/gormtrail/audit/internal/wanted"
)

var awkwardKeys = []string{"1", "01", "1 ", "Жук", "жук", `a"b\{c},'?`, "NULL", "0123456789abcdef0123456789abcdef0123456789abcdef-x", "0123456789abcdef0123456789abcdef0123456789abcdef-y"}

// referring returns records in which each key is an ID, a new value and an old one, of two entities and in two tenants.
func referring() (records []audit.Transaction) {
	for i := range 4 * len(awkwardKeys) {
		record, key := spread(int64(i+2), 1000), awkwardKeys[i/4]
		record.TenantID, record.Entries[0].EntityID = fmt.Sprint(i%3), key
		record.Entries[0].Properties = [][]audit.Property{{{Name: "CustomerID", New: &key}}, {{Name: "customer_id", Old: &key}}, {{Name: "Quantity", New: &key}}, {{Name: "CustomerID", New: &key}}}[i%4]
		if i%4 == 3 {
			record.Entries[0].EntityName = "Invoice"
		}
		records = append(records, record)
	}
	return records
}

func manyRows(tenant string) (filters []audit.Filter) {
	keys := map[string]bool{"1": true, "Жук": true, awkwardKeys[5]: true, "NULL": true, awkwardKeys[7]: true}
	for i := range 600 { // more than one statement takes
		keys[fmt.Sprint("absent ", i)] = true
	}
	for _, rows := range []wanted.Rows{{IDs: keys}, {Names: []string{"CustomerID", "customer_id"}, Values: keys}} {
		filter := audit.Filter{Query: audit.Query{EntityName: "Order", TenantID: tenant}, ByPosition: true}
		wanted.Narrow(&filter, rows)
		filters = append(filters, filter)
	}
	return filters
}

func TestAFilterOfManyRowsFindsJustTheirRecords(t *testing.T) {
	t.Parallel()
	onEach(t, func(t *testing.T, b backend) {
		_, store := b.start(t)
		require.NoError(t, appendNext(t, store, referring()...))
		for _, filter := range slices.Concat(manyRows(""), manyRows("1")) {
			var want, got []int64
			for _, record := range referring() {
				if filter.Match(record) {
					want = append(want, record.Position)
				}
			}
			for record, err := range store.Find(t.Context(), filter) {
				require.NoError(t, err)
				got = append(got, record.Position)
			}
			require.NotEmpty(t, want)
			assert.Equal(t, want, got)
		}
	}, unusualPools()[2:]...)
}

func TestSQLiteFindsManyRowsWithoutAScan(t *testing.T) {
	t.Parallel()
	dsn := t.TempDir() + "/db"
	db := testenv.Open(t, sqlite.Open(dsn), nil)
	plain, err := db.DB()
	require.NoError(t, err)
	watcher := &spy{driver: plain.Driver(), dsn: dsn}
	store, err := sqliteBackend("", nil).open(t, testenv.Open(t, sqlite.New(sqlite.Config{Conn: sql.OpenDB(watcher)}), nil), false)
	require.NoError(t, err)
	require.NoError(t, appendNext(t, store, referring()...))
	for i, filter := range manyRows("1") {
		var plan []struct{ Detail string }
		query := watcher.firstPage(t, store, filter)[0]
		rows, err := plain.Query("EXPLAIN QUERY PLAN "+query.Text, query.Args...)
		require.NoError(t, err)
		defer rows.Close()
		for rows.Next() {
			require.NoError(t, db.ScanRows(rows, &plan))
		}
		require.NoError(t, rows.Err())
		assert.Regexp(t, []string{`EntityName=\? AND EntityId=\?`, `(?s)Properties_old \(<expr>=\? AND PropertyName=\?.*Properties_new \(<expr>=\?`}[i], fmt.Sprint(plan))
		assert.NotRegexp(t, `SCAN [ept]\b`, fmt.Sprint(plan))
	}
}
