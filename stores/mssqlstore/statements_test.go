package mssqlstore_test

import (
	"database/sql/driver"
	"flag"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"
	mssql "github.com/microsoft/go-mssqldb"
	"github.com/stretchr/testify/require"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/internal/wanted"
	"github.com/gormtrail/audit/stores/mssqlstore"
)

var update = flag.Bool("update", false, "rewrite the golden files in testdata")

func requireGolden(t *testing.T, name, script string) {
	t.Helper()
	path := filepath.Join("testdata", name+".sql")
	if *update {
		require.NoError(t, os.WriteFile(path, []byte(script), 0o644))
	}
	want, err := os.ReadFile(path)
	require.NoError(t, err)
	require.Equal(t, strings.ReplaceAll(string(want), "\r\n", "\n"), strings.ReplaceAll(script, "\r\n", "\n"))
}

func (r *recorder) requireSent(t *testing.T, name string) {
	t.Helper()
	require.NotContains(t, r.script.String(), "-- cancel", "a cancelled statement can take its transaction along")
	requireGolden(t, name, r.script.String())
	r.script.Reset()
}

const recordID, entryID = "01020304-0506-7708-890a-0b0c0d0e0f10", "01020304-0506-7708-890a-0b0c0d0e0f11"

func record() audit.Transaction {
	id, at := uuid.MustParse(recordID), time.Date(2026, 4, 16, 9, 30, 0, 123456000, time.UTC)
	return audit.Transaction{
		ID: id, Timestamp: at, Position: 1, RecordedAt: at, UserID: "user-42 ", UserName: "Жук O'Hara", Metadata: map[string]string{"a.b": "\"x\"\n"}, Seal: []byte{0, 0xff},
		Entries: []audit.Entry{{
			ID: uuid.MustParse(entryID), TransactionID: id, Action: audit.ActionUpdate, EntityName: "Order", EntityID: "7", EntityLabel: "No. 7",
			Properties: []audit.Property{{Name: "Status", Type: "string", New: new(""), Personal: true}},
		}},
	}
}

func emptyServer() *recorder {
	return &recorder{answers: map[string][][]driver.Value{"compatibility_level": {{int64(130)}}, "sys.indexes": {{"AuditTransactions_part"}, {"AuditEntryProperties_old"}, {"AuditEntryProperties_new"}}}}
}

// migrated opens a store on a server that has the tables of the DDL, and record in them.
func migrated(t *testing.T) (*recorder, *mssqlstore.Store) {
	ddl, err := mssqlstore.DDL(mssqlstore.Config{})
	require.NoError(t, err)
	server, at := emptyServer(), record().Timestamp
	for _, table := range regexp.MustCompile(`(?s)CREATE TABLE "audit"\."(\w+)" \((.*?)\);`).FindAllStringSubmatch(ddl, -1) {
		for _, column := range regexp.MustCompile(`(?m)^\s*"(\w+)"`).FindAllStringSubmatch(table[2], -1) {
			server.answers["sys.columns"] = append(server.answers["sys.columns"], []driver.Value{table[1], column[1]})
		}
	}
	for part, row := range map[string][]driver.Value{
		`max(m."Version")`:        {int64(1)},
		"SELECT @lock, @appended": {int64(0), int64(1)},
		`t."IdText", t."Weight"`:  {at, int64(1), recordID, int64(1500)},
		`t."Control"`: {
			recordID, at, int64(1), at, "user-42 ", "Жук O'Hara", "", "", "", "", "", "", "", "", "", "", "", "", "",
			int64(0), `{"a.b":"\"x\"\u000a"}`, nil, "", []byte{0, 0xff}, int64(1500),
		},
		`e."LabelProperty"`: {recordID, entryID, at, int64(1), int64(0), int64(3), "Order", "7", "", "No. 7", ""},
		`p."NewValue"`:      {entryID, int64(1 << 20), at, "Status", "string", nil, "", true, false, false, false},
	} {
		server.answers[part] = [][]driver.Value{row}
	}
	store, err := mssqlstore.New(t.Context(), server.open(t), mssqlstore.Config{})
	require.NoError(t, err)
	server.requireSent(t, "open")
	return server, store
}

func TestStatementsThatSetUp(t *testing.T) {
	server := emptyServer()
	_, err := mssqlstore.New(t.Context(), server.open(t), mssqlstore.Config{})
	require.NoError(t, err)
	ddl, err := mssqlstore.DDL(mssqlstore.Config{})
	require.NoError(t, err)
	require.Contains(t, server.script.String(), ddl)
	server.requireSent(t, "migrate")

	grants, err := mssqlstore.Grants(mssqlstore.Config{}, mssqlstore.Roles{})
	require.NoError(t, err)
	requireGolden(t, "grants", grants)
}

func TestStatementsThatAddAnIndex(t *testing.T) {
	server, _ := migrated(t)
	delete(server.answers, "sys.indexes")
	server.answers["EngineEdition"] = [][]driver.Value{{"3"}}
	var log strings.Builder
	start := func(rows int64, build bool) (sent string) {
		server.answers["count(*) FROM (SELECT"] = [][]driver.Value{{rows}}
		before := server.script.Len()
		log.Reset()
		_, err := mssqlstore.New(t.Context(), server.open(t), mssqlstore.Config{BuildIndexes: build, Logger: slog.New(slog.NewTextHandler(&log, nil))})
		require.NoError(t, err)
		return server.script.String()[before:]
	}
	require.Regexp(t, `(?s)SET LOCK_TIMEOUT.*CREATE INDEX .* IS NOT NULL\nGO`, start(50_000, false))
	require.Contains(t, start(50_001, true), "WITH (ONLINE = ON)")
	server.requireSent(t, "indexes")
	require.NotContains(t, start(50_001, false), "CREATE INDEX")
	require.Contains(t, log.String(), "WITH (ONLINE = ON)")

	server.answers["EngineEdition"] = [][]driver.Value{{"2"}} // Standard, which would refuse that
	require.Regexp(t, `CREATE INDEX .* IS NOT NULL\nGO`, start(50_001, true))
}

func TestStatementsThatFindManyRows(t *testing.T) {
	server, store := migrated(t)
	server.answers[`SELECT LOWER(CONVERT(nchar(36), e."TransactionId")) FROM`] = [][]driver.Value{{recordID}}
	server.answers[`t."Weight", t."TenantId"`] = [][]driver.Value{{record().Timestamp, int64(1), recordID, int64(1500), ""}}
	var found []audit.Transaction
	for _, rows := range []wanted.Rows{{IDs: map[string]bool{"7": true, "8": true}}, {Names: []string{"CustomerID"}, Values: map[string]bool{"1": true}}} {
		filter := audit.Filter{Query: audit.Query{EntityName: "Order"}, ByPosition: true}
		wanted.Narrow(&filter, rows)
		for record, err := range store.Find(t.Context(), filter) {
			require.NoError(t, err)
			found = append(found, record)
		}
		delete(server.answers, `p."NewValue"`) // which the search by value would get
	}
	require.Equal(t, []audit.Transaction{record()}, found)
	server.requireSent(t, "rows")
}

func TestStatementsOfTheLedger(t *testing.T) {
	ctx := t.Context()
	server, store := migrated(t)
	require.NoError(t, store.Append(ctx, audit.Block{Number: 2, Size: 1, Data: []byte{1, 2}}, []audit.Key{{0xab}}, []audit.Transaction{record()}))
	server.requireSent(t, "append")

	key := audit.Key{0xab}
	server.answers[`SELECT k."Key"`] = [][]driver.Value{{key[:]}}
	known, err := store.Known(ctx, []audit.Key{{1}, key})
	require.NoError(t, err)
	require.Equal(t, []bool{false, true}, known)
	_, err = store.Head(ctx)
	require.NoError(t, err)
	for _, minSize := range []int64{0, 5} {
		for number := range int64(8) { // a full page, so that another is asked for
			server.answers[`b."Data"`] = append(server.answers[`b."Data"`], []driver.Value{number + 1, int64(5), []byte{1}})
		}
		for _, err := range store.Blocks(ctx, minSize) {
			require.NoError(t, err)
			delete(server.answers, `b."Data"`)
		}
	}
	require.Equal(t, strings.Count(server.script.String(), "GO\n"), strings.Count(server.script.String(), "-- begin, Read Committed"),
		"a pooled session may have been left reading uncommitted rows")
	server.requireSent(t, "ledger")
}

func TestStatementsThatFind(t *testing.T) {
	ctx := t.Context()
	server, store := migrated(t)
	var found []audit.Transaction
	for record, err := range store.Find(ctx, audit.Filter{}) {
		require.NoError(t, err)
		found = append(found, record)
	}
	require.Equal(t, []audit.Transaction{record()}, found)
	server.requireSent(t, "find")

	clear(server.answers)
	at, after := record().Timestamp, new(record().Ref())
	filters := []audit.Filter{
		{After: after, EventTypes: []string{"a", "b"}, Query: audit.Query{
			From: at.Add(-time.Hour), To: at, ID: record().ID, TenantID: "acme", UserID: "user-42 ", ImpersonatedBy: "admin", ActorType: audit.ActorUser,
			CorrelationID: " ", TraceID: "trace", Source: "shop", EventType: "a", EventFamily: "a", GDPRStates: []audit.GDPRState{audit.GDPRErased},
			Outcomes: []audit.Outcome{audit.OutcomeSuccess, ""}, Actions: []audit.Action{audit.ActionCreate}, EntityName: "Order", EntityID: "7", Field: "Status",
		}},
		{After: after, Query: audit.Query{OldestFirst: true, From: at.Add(1), To: at.Add(time.Hour + 1), Outcomes: []audit.Outcome{audit.OutcomeDenied}}},
		{After: after, ByPosition: true, Query: audit.Query{EventType: "audit.purge"}},
		{After: after, ByPosition: true, Query: audit.Query{EntityName: "Order", EntityID: "7", TenantID: "acme"}},
		{Query: audit.Query{Limit: 50, Actions: []audit.Action{audit.ActionCreate, audit.ActionDelete}}},
		{Query: audit.Query{Text: "Größe 100%", Metadata: map[string]string{"path": "/a"}}},
		{ByPosition: true, Query: audit.Query{PartOf: record().ID, From: at}},
	}
	for _, filter := range filters {
		for _, err := range store.Find(ctx, filter) {
			require.NoError(t, err)
		}
	}
	server.requireSent(t, "filters")

	for _, filter := range filters[2:5] {
		_, err := store.CountByDay(ctx, filter)
		require.NoError(t, err)
	}
	server.requireSent(t, "count")
	for _, from := range []time.Time{{}, at} {
		for _, err := range store.Inspect(ctx, from, time.Time{}) {
			require.NoError(t, err)
		}
	}
	server.requireSent(t, "inspect")
}

func TestStatementsThatRemove(t *testing.T) {
	server, store := migrated(t)
	erased := record()
	erased.UserName, erased.Seal = audit.Erased, []byte{1}
	erased.Entries[0].EntityLabel, erased.Entries[0].Properties[0].New = audit.Erased, new(audit.Erased)
	require.NoError(t, store.Replace(t.Context(), []audit.Replacement{{Record: erased, OldSeal: record().Seal}}))
	server.requireSent(t, "replace")
	require.NoError(t, store.Delete(t.Context(), []audit.Ref{erased.Ref()}))
	server.requireSent(t, "delete")
}

func TestNoBatchMeetsTheParameterLimit(t *testing.T) {
	server, store := migrated(t)
	records := make([]audit.Transaction, 3000)
	for i := range records {
		records[i] = record()
	}
	require.NoError(t, store.Append(t.Context(), audit.Block{Number: 2}, make([]audit.Key, 3000), records))
	require.Equal(t, 6, strings.Count(server.script.String(), "DECLARE @p"))
}

func TestNoFilterMeetsTheParameterLimit(t *testing.T) {
	server, store := migrated(t)
	clear(server.answers)
	for _, size := range []struct{ eventTypes, others, actions int }{{175, 0, 6}, {200, 200, 8}, {200, 200, 200}, {5000, 5000, 5000}} {
		filter := audit.Filter{After: new(record().Ref()), Query: audit.Query{Text: "text", Field: "Status", Metadata: record().Metadata}}
		for i := range size.eventTypes {
			filter.EventTypes = append(filter.EventTypes, fmt.Sprint("type.", i))
		}
		for i := range size.others {
			filter.Outcomes, filter.GDPRStates = append(filter.Outcomes, audit.Outcome(fmt.Sprint("outcome", i))), append(filter.GDPRStates, audit.GDPRState(i))
		}
		for i := range size.actions {
			filter.Actions = append(filter.Actions, audit.ActionCustom+audit.Action(i))
		}
		server.script.Reset()
		for _, err := range store.Find(t.Context(), filter) {
			require.NoError(t, err)
		}
		script := server.script.String()
		require.Less(t, strings.Count(script, "DECLARE @p"), 2098, size) // sp_executesql takes two itself
		require.NotContains(t, script, "?")
		if size.eventTypes == 175 {
			name := regexp.MustCompile(`DECLARE (@p\d+) \S+ = N'type.174'`).FindStringSubmatch(script)[1]
			require.Equal(t, size.actions, strings.Count(script, `t."EventType" = `+name+" "), "each action's branch still tests it")
		}
	}
}

func TestTheServersAnswersAreToldApart(t *testing.T) {
	server, store := migrated(t)
	appendAfter := func(failures ...error) error {
		server.failures = failures
		return store.Append(t.Context(), audit.Block{Number: 2}, nil, nil)
	}
	for _, number := range []int32{2627, 2601, 547, 2628, 50000} {
		err := appendAfter(mssql.Error{Number: 3621, All: []mssql.Error{{Number: number, Message: "planted"}, {Number: 3621}}, Message: "planted"})
		require.ErrorIs(t, err, audit.ErrRejected)
		require.NotContains(t, err.Error(), "planted")
	}
	for _, passing := range []error{mssql.Error{Number: 208}, mssql.Error{Number: 229}, mssql.Error{Number: 9002}, os.ErrDeadlineExceeded} {
		err := appendAfter(passing)
		require.Error(t, err)
		require.NotErrorIs(t, err, audit.ErrRejected)
	}
	require.NoError(t, appendAfter(mssql.Error{Number: 1205}), "the loser of a deadlock tries again")

	server.answers["SELECT @lock, @appended"] = [][]driver.Value{{int64(1), int64(0)}}
	require.ErrorIs(t, appendAfter(), audit.ErrConflict)
	server.answers["SELECT @lock, @appended"] = [][]driver.Value{{int64(-3), int64(0)}}
	require.ErrorContains(t, appendAfter(), "lock was not granted")

	server.answers["compatibility_level"] = [][]driver.Value{{int64(120)}}
	_, err := mssqlstore.New(t.Context(), server.open(t), mssqlstore.Config{})
	require.ErrorContains(t, err, "compatibility level 120")
}
