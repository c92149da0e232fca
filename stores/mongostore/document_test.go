package mongostore_test

import (
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.mongodb.org/mongo-driver/v2/bson"

	"github.com/gormtrail/audit"
)

func TestTheStoredFormatStaysAsItIs(t *testing.T) {
	t.Parallel()
	db := newDatabase(t)
	store := open(t, db)
	id := uuid.MustParse("01900000-0000-7000-8000-00000000000a")
	b := batchOf(1, audit.Transaction{
		ID: id, Timestamp: noon().Add(123456 * time.Microsecond), UserID: "u", UserName: "n", ActorType: audit.ActorUser,
		ImpersonatedBy: "i", IPAddress: "203.0.113.7", TenantID: "t", TenantName: "T", CorrelationID: "c", TraceID: "r",
		Source: "s", EventType: "e", Summary: "m", Outcome: audit.OutcomeDenied, FailureReason: "f", SourceEventID: "v",
		GDPRState: audit.GDPRErased, Metadata: map[string]string{"a.b": "1", "$x": "2", "100%": "3"},
		Entries: []audit.Entry{{
			ID: uuid.Max, TransactionID: id, Action: audit.ActionUpdate, EntityName: "Order", EntityID: "42",
			EntityTypeName: "shop.Order", EntityLabel: "l", LabelProperty: "Name",
			Properties: []audit.Property{{Name: "Name", Type: "string", New: new(""), Personal: true, Redacted: true, Encoded: true, Cut: true}},
		}},
		PartOf: uuid.Max, RecordedAt: noon().Add(time.Second + 7*time.Microsecond), Position: 1, Control: "{}", Seal: []byte{1},
	})
	require.NoError(t, b.appendTo(t, store))
	assert.True(t, holds(t, store, b))

	raw, err := db.Collection("audit_transactions").FindOne(t.Context(), bson.M{}).Raw()
	require.NoError(t, err)
	text, err := bson.MarshalExtJSON(raw, false, false)
	require.NoError(t, err)
	assert.JSONEq(t, `{
		"_id": "01900000-0000-7000-8000-00000000000a", "Timestamp": {"$date": "2026-04-16T12:00:00.123Z"}, "Microseconds": 456,
		"UserId": "u", "UserName": "n", "ActorType": "user", "ImpersonatedBy": "i", "IpAddress": "203.0.113.7",
		"TenantId": "t", "TenantName": "T", "CorrelationId": "c", "TraceId": "r", "Source": "s", "EventType": "e",
		"Summary": "m", "Outcome": "denied", "FailureReason": "f", "SourceEventId": "v", "GdprState": 3,
		"Metadata": {"a%2Eb": "1", "%24x": "2", "100%25": "3"},
		"Entries": [{
			"Id": "ffffffff-ffff-ffff-ffff-ffffffffffff", "TransactionId": "01900000-0000-7000-8000-00000000000a", "Action": 3,
			"EntityName": "Order", "EntityId": "42", "EntityTypeName": "shop.Order", "EntityLabel": "l", "LabelProperty": "Name",
			"Properties": [{"PropertyName": "Name", "PropertyType": "string", "OldValue": null, "NewValue": "",
				"Personal": true, "Redacted": true, "Encoded": true, "Cut": true}]
		}],
		"PartOf": "ffffffff-ffff-ffff-ffff-ffffffffffff", "RecordedAt": {"$date": "2026-04-16T12:00:01Z"},
		"RecordedAtMicroseconds": 7, "Position": 1, "Control": "{}", "Seal": {"$binary": {"base64": "AQ==", "subType": "00"}}
	}`, string(text))
}

func TestAnyMetadataKeyIsReadBackAndFound(t *testing.T) {
	t.Parallel()
	store := open(t, newDatabase(t))
	record := newRecord(1)
	record.Metadata = map[string]string{}
	for _, key := range []string{"a.b", "$x", "a%2Eb", "%", "%25", "", ".", "_id", "$ref", "0", "-1", " ", "Жук", `"`} {
		record.Metadata[key] = "$value of " + key
	}
	require.NoError(t, batchOf(1, record).appendTo(t, store))
	for key, value := range record.Metadata {
		filter := audit.Filter{Query: audit.Query{Metadata: map[string]string{key: value}}}
		assert.Equal(t, []audit.Transaction{record}, collect(t, store.Find(t.Context(), filter)), key)
	}
	assert.Empty(t, collect(t, store.Inspect(t.Context(), time.Time{}, time.Time{})))
}

func TestLargeRecordsAreKeptUpToTheDocumentLimit(t *testing.T) {
	db := newDatabase(t)
	store := open(t, db)
	large := func(position int64, size int) audit.Transaction {
		record := newRecord(position)
		record.Entries[0].Properties[0].Old = new(strings.Repeat("x", size))
		return record
	}
	err := batchOf(1, newRecord(1), large(2, 16<<20)).appendTo(t, store)
	require.ErrorIs(t, err, audit.ErrRejected)
	assert.ErrorContains(t, err, "MongoDB's limit is 16777216")
	assert.NotContains(t, dump(t, db), "secret")

	want := []audit.Transaction{large(1, 12<<20)}
	require.NoError(t, batchOf(1, want...).appendTo(t, store))
	// With these, a page is more than one message can carry.
	for i := range 3 {
		record := audit.Transaction{ID: uuid.New(), Timestamp: noon().AddDate(0, 0, -i), Summary: strings.Repeat("y", 12<<20)}
		insert(t, db, "audit_transactions", bson.M{"_id": record.ID.String(), "Timestamp": record.Timestamp, "Summary": record.Summary})
		want = slices.Insert(want, 0, record)
	}
	assert.True(t, assert.ObjectsAreEqual(want, findAll(t, store)))
}

func TestARecordWhoseIDIsTakenIsRejected(t *testing.T) {
	t.Parallel()
	db := newDatabase(t)
	store := open(t, db)
	record := newRecord(1)
	twin := newRecord(2)
	twin.ID = record.ID
	require.ErrorIs(t, batchOf(1, record, twin).appendTo(t, store), audit.ErrRejected)

	insert(t, db, "audit_transactions", bson.M{"_id": record.ID.String(), "Timestamp": noon()})
	require.ErrorIs(t, batchOf(1, record).appendTo(t, store), audit.ErrRejected)
	assert.Zero(t, count(t, db, "audit_blocks"))
}

func TestOtherProgramsDocumentsAreReadErasedAndDeleted(t *testing.T) {
	t.Parallel()
	db := newDatabase(t)
	store := open(t, db)
	id := uuid.New()
	insert(t, db, "audit_transactions", bson.M{
		"_id": id.String(), "Timestamp": noon(), "UserId": "secret user", "UserName": nil, "Unknown": 1,
		"Metadata": bson.M{"50%": "off"},
		"Entries": []bson.M{{"Action": 3.0, "EntityName": "Order", "EntityId": "7", "Properties": []bson.M{
			{"PropertyName": "Email", "OldValue": nil, "NewValue": "secret email"},
		}}},
	})
	want := audit.Transaction{
		ID: id, Timestamp: noon(), UserID: "secret user", Metadata: map[string]string{"50%": "off"},
		Entries: []audit.Entry{{
			TransactionID: id, Action: audit.ActionUpdate, EntityName: "Order", EntityID: "7",
			Properties: []audit.Property{{Name: "Email", New: new("secret email")}},
		}},
	}
	assert.Equal(t, []audit.Transaction{want}, collect(t, store.Find(t.Context(), audit.Filter{Query: audit.Query{
		EntityName: "Order", EntityID: "7", Field: "Email", Actions: []audit.Action{audit.ActionUpdate},
		Outcomes: []audit.Outcome{audit.OutcomeSuccess}, GDPRStates: []audit.GDPRState{audit.GDPROriginal},
	}})))

	require.NoError(t, store.Replace(t.Context(), []audit.Replacement{erased(want)}))
	assert.NotContains(t, dump(t, db), "secret")
	require.NoError(t, store.Delete(t.Context(), []audit.Ref{want.Ref()}))
	assert.Zero(t, count(t, db, "audit_transactions"))
}

func TestSealedAndUnsealedRecordsPageInOneOrder(t *testing.T) {
	t.Parallel()
	for _, zeros := range []bson.M{{}, {"Position": 0, "Microseconds": 0}, {"Position": nil}} {
		db := newDatabase(t)
		store := open(t, db)
		var records []audit.Transaction
		for i, microseconds := range []int{0, 0, 1000, 1, 999, -1, 1000} {
			record := newRecord(int64(i + 1))
			record.Timestamp = noon().Add(time.Duration(microseconds) * time.Microsecond)
			records = append(records, record)
		}
		require.NoError(t, batchOf(1, records...).appendTo(t, store))
		for _, milliseconds := range []int{0, 0, 0, 1, 1, -1} {
			record := audit.Transaction{ID: uuid.New(), Timestamp: noon().Add(time.Duration(milliseconds) * time.Millisecond)}
			zeros["_id"], zeros["Timestamp"] = record.ID.String(), record.Timestamp
			insert(t, db, "audit_transactions", zeros)
			records = append(records, record)
		}

		for _, filter := range []audit.Filter{{}, {Query: audit.Query{OldestFirst: true}}, {ByPosition: true}} {
			slices.SortFunc(records, func(a, b audit.Transaction) int { return filter.Compare(a.Ref(), b.Ref()) })
			filter.Limit = 1 // small pages
			for i, record := range records {
				require.Equal(t, records[i:], collect(t, store.Find(t.Context(), filter)), "%v %+v", zeros, filter)
				filter.After = new(record.Ref())
			}
		}
	}
}

func TestAnUnreadableDocumentIsNamedAndHidesNoOther(t *testing.T) {
	t.Parallel()
	db := newDatabase(t)
	store := open(t, db)
	b := batchOf(1, newRecord(1), newRecord(2), newRecord(3))
	require.NoError(t, b.appendTo(t, store))

	var ids []string
	for _, fault := range []bson.M{
		{"Timestamp": "secret"}, {"Timestamp": nil}, {"Timestamp": []time.Time{noon()}}, {"Timestamp": noon().AddDate(9000, 0, 0)},
		{"Position": "secret"}, {"Position": -1}, {"Position": []int{1, 2}}, {"Position": 2}, {"Position": 1.5},
		{"Microseconds": 1000}, {"Microseconds": true},
		{"Entries": "secret"}, {"Entries": []bson.M{{"Id": "secret"}}}, {"Entries": []bson.M{{"Action": "secret"}}},
		{"Metadata": bson.M{"k": 1}}, {"Metadata": bson.M{"%": "secret", "%25": "secret"}}, {"UserId": 7}, {"PartOf": "secret"},
		{"_id": strings.ToUpper(uuid.Max.String())}, {"_id": "order-7"},
	} {
		document := bson.M{"_id": uuid.NewString(), "Timestamp": noon()}
		for field, value := range fault {
			document[field] = value
		}
		insert(t, db, "audit_transactions", document)
		ids = append(ids, document["_id"].(string))
	}
	objectID := bson.NewObjectID()
	insert(t, db, "audit_transactions", bson.M{"_id": objectID, "Timestamp": noon()})
	ids = append(ids, objectID.Hex())

	for _, filter := range []audit.Filter{{}, {Query: audit.Query{OldestFirst: true, Limit: 1}}, {ByPosition: true}} {
		var records []audit.Transaction
		var damage []error
		for record, err := range store.Find(t.Context(), filter) {
			if err == nil {
				records = append(records, record)
				continue
			}
			require.ErrorIs(t, err, audit.ErrDamaged)
			damage = append(damage, err)
		}
		assert.ElementsMatch(t, b.records, records)
		require.Len(t, damage, len(ids))
		for _, id := range ids {
			assert.ErrorContains(t, errors.Join(damage...), id)
		}
		assert.NotContains(t, errors.Join(damage...).Error(), "secret")
	}
}

func TestInspectFindsChangesThatReadingDoesNotShow(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		change bson.M
		want   string
	}{
		{bson.M{"$set": bson.M{"Position": int32(2), "GdprState": 0.0}}, ""},
		{bson.M{"$set": bson.M{"ApprovedBy": "nobody"}}, "a field that the store did not write"},
		{bson.M{"$set": bson.M{"PurgedPosition": 2}}, "a field that the store did not write"},
		{bson.M{"$set": bson.M{"UserId": []byte("secret user")}}, "UserId is not stored as it was written"},
		{bson.M{"$set": bson.M{"Entries.0.Action": true}}, "Entries is not stored as it was written"},
		{bson.M{"$unset": bson.M{"Entries.0.TransactionId": 1}}, "Entries is not stored as it was written"},
	} {
		db := newDatabase(t)
		store := open(t, db)
		b := batchOf(1, newRecord(1), newRecord(2))
		require.NoError(t, b.appendTo(t, store))
		changed := b.records[1]
		update(t, db, "audit_transactions", bson.M{"_id": changed.ID.String()}, c.change)
		require.Equal(t, b.records, findAll(t, store))

		assert.Empty(t, collect(t, store.Inspect(t.Context(), time.Time{}, changed.Timestamp)))
		problems := collect(t, store.Inspect(t.Context(), changed.Timestamp, time.Time{}))
		if c.want == "" {
			assert.Empty(t, problems)
			continue
		}
		require.Len(t, problems, 1, c.change)
		assert.Equal(t, audit.Problem{Kind: audit.ProblemDamaged, Position: 2, ID: changed.ID, Detail: problems[0].Detail}, problems[0])
		assert.Contains(t, problems[0].Detail, c.want)
	}
}
