package export_test

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"iter"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/google/uuid"
	"github.com/libtnb/sqlite"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/export"
	"github.com/gormtrail/audit/internal/testing/testenv"
	"github.com/gormtrail/audit/stores/sqlitestore"
)

func TestAnExportIsRecordedOnceBeforeItsFirstByte(t *testing.T) {
	trail := trailWith(t, steps(3)...)
	ctx := audit.WithActor(t.Context(), audit.Actor{ID: "u1", Name: "Alice"})
	var out bytes.Buffer
	count, err := export.Write(ctx, writerFunc(func(data []byte) (int, error) {
		assert.Len(t, exportRecords(t, trail), 1)
		return out.Write(data)
	}), trail, export.Options{Format: export.JSON})
	require.NoError(t, err)
	assert.EqualValues(t, 3, count)
	assert.NotContains(t, out.String(), audit.EventExport)

	records := exportRecords(t, trail)
	require.Len(t, records, 1)
	assert.Equal(t, "Alice exported records", records[0].Summary)
	assert.Equal(t, audit.OutcomeSuccess, records[0].Outcome)
	assert.Equal(t, map[string]string{"export.format": "json", "export.records": "3", "export.filter": "all"}, records[0].Metadata)
}

func TestALimitIsNotUsedUpByTheExportsOwnRecord(t *testing.T) {
	trail := trailWith(t, steps(5)...)
	var records []audit.Transaction
	require.NoError(t, json.Unmarshal([]byte(exported(t, trail, export.Options{Format: export.JSON, Query: audit.Query{Limit: 2}})), &records))
	require.Len(t, records, 2)
	assert.Equal(t, []int64{5, 4}, []int64{records[0].Position, records[1].Position})
	assert.Len(t, exportRecords(t, trail), 1)
}

func TestAnEmptyExportIsWellFormed(t *testing.T) {
	trail := trailWith(t)
	assert.JSONEq(t, "[]", exported(t, trail, export.Options{Format: export.JSON}))
	none := audit.Query{UserID: "nobody"}
	assert.Empty(t, exported(t, trail, export.Options{Query: none}))
	assert.Empty(t, exported(t, trail, export.Options{Format: export.CEF, Query: none}))
	assert.Equal(t, 1, strings.Count(exported(t, trail, export.Options{Format: export.CSV, Query: none}), "\n"))
	assert.Len(t, exportRecords(t, trail), 4)
}

func TestNothingLeavesATrailThatCannotRecord(t *testing.T) {
	for name, unwritable := range map[string]func(t *testing.T) (*audit.Trail, error){
		"read-only": func(t *testing.T) (*audit.Trail, error) {
			path := filepath.Join(t.TempDir(), "trail.db")
			store, err := sqlitestore.New(t.Context(), testenv.Open(t, sqlite.Open(path), nil), sqlitestore.Config{})
			require.NoError(t, err)
			require.NoError(t, open(t, store, audit.Config{}).Push(t.Context(), steps(2)...))
			store, err = sqlitestore.New(t.Context(), testenv.Open(t, sqlite.Open("file:"+path+"?mode=ro"), nil), sqlitestore.Config{SkipMigration: true})
			require.NoError(t, err)
			return open(t, store, audit.Config{}), export.ErrNotRecorded
		},
		"no signing key": func(t *testing.T) (*audit.Trail, error) {
			key, _, err := audit.GenerateKey("test")
			require.NoError(t, err)
			store := newStore(t)
			require.NoError(t, open(t, store, audit.Config{SigningKey: key}).Push(t.Context(), steps(2)...))
			return open(t, store, audit.Config{}), audit.ErrUnsigned
		},
		"a stage drops the record": func(t *testing.T) (*audit.Trail, error) {
			store := newStore(t)
			require.NoError(t, open(t, store, audit.Config{}).Push(t.Context(), steps(2)...))
			drop := audit.StageFunc(func(context.Context, *audit.Transaction) error { return audit.ErrDrop })
			return open(t, store, audit.Config{Stages: []audit.Stage{drop}}), export.ErrNotRecorded
		},
	} {
		t.Run(name, func(t *testing.T) {
			trail, cause := unwritable(t)
			var out bytes.Buffer
			count, err := export.Write(t.Context(), &out, trail, export.Options{Format: export.CSV})
			require.ErrorIs(t, err, export.ErrNotRecorded)
			require.ErrorIs(t, err, cause)
			assert.Zero(t, count)
			assert.Zero(t, out.Len())

			assert.Equal(t, 2, strings.Count(exported(t, trail, export.Options{Unrecorded: true}), "\n"))
			assert.Empty(t, exportRecords(t, trail))
		})
	}
}

func TestAnExportThatBreaksOffIsCorrected(t *testing.T) {
	gone := errors.New("write tcp 203.0.113.7:4711: broken pipe")
	for reason, fail := range map[string]func(cancel func()) error{
		"the output could not be written": func(cancel func()) error { cancel(); return gone },
		"it was stopped":                  func(cancel func()) error { cancel(); return nil },
	} {
		t.Run(reason, func(t *testing.T) {
			trail := trailWith(t, steps(300)...)
			ctx, cancel := context.WithCancel(t.Context())
			defer cancel()
			var out bytes.Buffer
			count, err := export.Write(ctx, writerFunc(func(data []byte) (int, error) {
				out.Write(data)
				return len(data), fail(cancel)
			}), trail, export.Options{Format: export.JSON})
			require.True(t, errors.Is(err, gone) || errors.Is(err, context.Canceled), err)
			assert.Less(t, count, int64(300))
			assert.GreaterOrEqual(t, count, int64(strings.Count(out.String(), `"Timestamp"`)))
			assert.False(t, json.Valid(out.Bytes()), "a cut export must not pass for a whole one")

			records := exportRecords(t, trail)
			require.Len(t, records, 2)
			assert.Equal(t, audit.OutcomeFailure, records[1].Outcome)
			assert.Equal(t, reason, records[1].FailureReason)
			assert.Equal(t, records[0].ID.String(), records[1].Metadata["export.corrects"])
			assert.Equal(t, fmt.Sprint(count), records[1].Metadata["export.records"])
		})
	}
}

func TestAnExportThatCannotReadIsRecordedAsAFailure(t *testing.T) {
	down := errors.New("connection reset")
	trail := open(t, &watchedStore{Store: newStore(t), onFind: func() error { return down }}, audit.Config{})
	var out bytes.Buffer
	_, err := export.Write(t.Context(), &out, trail, export.Options{Format: export.CSV})
	require.ErrorIs(t, err, down)
	assert.Zero(t, out.Len())
	records := exportRecords(t, trail)
	require.Len(t, records, 1)
	assert.Equal(t, audit.OutcomeFailure, records[0].Outcome)
}

func TestDamageExportsTheRest(t *testing.T) {
	trail := open(t, &watchedStore{Store: newStore(t), onFind: func() error { return audit.ErrDamaged }}, audit.Config{})
	require.NoError(t, trail.Push(t.Context(), steps(3)...))
	var out bytes.Buffer
	count, err := export.Write(t.Context(), &out, trail, export.Options{Format: export.JSON})
	require.ErrorIs(t, err, audit.ErrDamaged)
	assert.EqualValues(t, 3, count)
	assert.True(t, json.Valid(out.Bytes()))
	records := exportRecords(t, trail)
	require.Len(t, records, 1)
	assert.Equal(t, audit.OutcomePartial, records[0].Outcome)
}

func TestRecordsThatArriveOrGoAfterTheCount(t *testing.T) {
	store := &watchedStore{Store: newStore(t)}
	trail, other := open(t, store, audit.Config{}), open(t, store.Store, audit.Config{})
	require.NoError(t, trail.Push(t.Context(), steps(3)...))
	betweenPasses := func(act func()) {
		finds := 0
		store.onFind = func() error {
			if finds++; finds == 2 {
				act()
			}
			return nil
		}
	}
	orders := export.Options{Query: audit.Query{EntityName: "Order"}}

	betweenPasses(func() { require.NoError(t, other.Push(t.Context(), change("8"))) })
	assert.Equal(t, 3, strings.Count(exported(t, trail, orders), "\n"))
	assert.Len(t, exportRecords(t, trail), 1)

	betweenPasses(func() {
		_, err := other.PurgeBefore(t.Context(), start().AddDate(0, 0, 1))
		require.NoError(t, err)
	})
	assert.Equal(t, 1, strings.Count(exported(t, trail, orders), "\n"))
	records := exportRecords(t, trail)
	require.Len(t, records, 3)
	assert.Equal(t, []string{"4", "1"}, []string{records[1].Metadata["export.records"], records[2].Metadata["export.records"]})
}

func TestATenantExportsOnlyItsOwn(t *testing.T) {
	trail := trailWith(t, audit.Transaction{TenantID: "acme"}, audit.Transaction{TenantID: "globex"})
	ctx := audit.WithTenant(t.Context(), audit.Tenant{ID: "acme"})
	var out bytes.Buffer
	count, err := export.Write(ctx, &out, trail, export.Options{})
	require.NoError(t, err)
	assert.EqualValues(t, 1, count)
	_, err = export.Write(ctx, &out, trail, export.Options{Query: audit.Query{TenantID: "globex"}})
	require.ErrorIs(t, err, audit.ErrOtherTenant)
	assert.NotContains(t, out.String(), "globex")

	records := exportRecords(t, trail)
	require.Len(t, records, 2)
	assert.Equal(t, audit.OutcomeDenied, records[1].Outcome)
	assert.Equal(t, "acme", records[1].TenantID)
}

func TestTheRecordedFilterNamesEveryConditionButNoPerson(t *testing.T) {
	trail := trailWith(t, steps(2)...)
	page, err := trail.Query(t.Context(), audit.Query{OldestFirst: true, Limit: 1})
	require.NoError(t, err)
	query := audit.Query{
		From: start(), To: start().AddDate(1, 0, 0), ID: uuid.New(), PartOf: uuid.New(), TenantID: "acme", UserID: "planted-1", ImpersonatedBy: "planted-2",
		ActorType: audit.ActorUser, CorrelationID: "c", TraceID: "t", Source: "s", EventType: "e", EventFamily: "f",
		Outcomes: []audit.Outcome{audit.OutcomeDenied}, GDPRStates: []audit.GDPRState{audit.GDPRErased}, Actions: []audit.Action{audit.ActionDelete},
		EntityName: "Order", EntityID: "planted-3", Field: "Step", Metadata: map[string]string{"email": "planted-4"}, Text: "planted-5",
		OldestFirst: true, Limit: 5, Cursor: page.Next, OnlyMatching: true,
		Search: "planted-6", Label: "planted-7", Value: "planted-8", OldValue: "planted-9", NewValue: "planted-10", IPAddress: "planted-11",
	}
	exported(t, trail, export.Options{Query: query})
	exported(t, trail, export.Options{Query: audit.Query{EntityName: "Order", EntityID: "7"}})

	records := exportRecords(t, trail)
	require.Len(t, records, 2)
	assert.NotContains(t, fmt.Sprint(records[0]), "planted")
	for _, field := range reflect.VisibleFields(reflect.TypeFor[audit.Query]()) {
		if field.Name != "Progress" { // which is no condition
			assert.Regexp(t, `(^| )`+field.Name+`[=\[]`, records[0].Metadata["export.filter"])
		}
	}
	assert.Equal(t, `EntityName="Order" EntityID="7"`, records[1].Metadata["export.filter"])
}

func TestBadOptionsChangeNothing(t *testing.T) {
	trail := trailWith(t)
	_, err := export.Write(t.Context(), io.Discard, trail, export.Options{Format: "xml"})
	require.ErrorIs(t, err, audit.ErrInvalid)
	require.ErrorContains(t, err, `"xml" is not json, ndjson, csv or cef`)
	_, err = export.Write(t.Context(), io.Discard, trail, export.Options{Query: audit.Query{Limit: -1}})
	require.ErrorIs(t, err, audit.ErrInvalid)
	_, err = export.Write(t.Context(), io.Discard, trail, export.Options{}, export.Options{Unrecorded: true})
	require.ErrorIs(t, err, audit.ErrInvalid)
	_, err = export.Write(t.Context(), io.Discard, nil)
	require.ErrorIs(t, err, audit.ErrInvalid)
	assert.Empty(t, exportRecords(t, trail))
}

func TestOutputStreamsWithProgress(t *testing.T) {
	trail := trailWith(t, steps(1200)...)
	var out bytes.Buffer
	var calls [][2]int64
	var lines []int
	_, err := export.Write(t.Context(), &out, trail, export.Options{Progress: func(written, counted int64) {
		calls, lines = append(calls, [2]int64{written, counted}), append(lines, bytes.Count(out.Bytes(), []byte("\n")))
	}})
	require.NoError(t, err)
	require.Equal(t, [][2]int64{{0, 1000}, {1000, 1200}, {1200, 1200}}, calls)
	assert.Greater(t, lines[1], 900)
	assert.Equal(t, 1200, lines[2])
}

// A brokenStore loses its connection after the first record of each search.
type brokenStore struct{ audit.Store }

func (s brokenStore) Find(ctx context.Context, filter audit.Filter) iter.Seq2[audit.Transaction, error] {
	return func(yield func(audit.Transaction, error) bool) {
		for record, err := range s.Store.Find(ctx, filter) {
			if yield(record, err) {
				yield(audit.Transaction{}, io.ErrUnexpectedEOF)
			}
			return
		}
	}
}

func TestAnExportThatFailedCannotBeImportedAsIfWhole(t *testing.T) {
	source := open(t, brokenStore{newStore(t)}, audit.Config{})
	require.NoError(t, source.Push(t.Context(), steps(3)...))
	for _, format := range []export.Format{export.NDJSON, export.JSON} {
		var out bytes.Buffer
		count, err := export.Write(t.Context(), &out, source, export.Options{Format: format, Unrecorded: true})
		require.ErrorIs(t, err, io.ErrUnexpectedEOF)
		require.EqualValues(t, 1, count)
		result, err := export.Import(t.Context(), trailWith(t), &out)
		require.ErrorIs(t, err, audit.ErrInvalid, format)
		assert.Zero(t, result.Imported)
	}
}
