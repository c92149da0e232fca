package mongostore

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/google/uuid"
	"go.mongodb.org/mongo-driver/v2/bson"

	"github.com/gormtrail/audit"
)

type recordDocument struct {
	ID        string        `bson:"_id"`
	Timestamp bson.DateTime `bson:"Timestamp"`
	// Microseconds is what a BSON date cannot hold: 0 to 999. A sealed record always has it.
	Microseconds *int `bson:"Microseconds,omitempty"`

	UserID         string          `bson:"UserId"`
	UserName       string          `bson:"UserName"`
	ActorType      audit.ActorType `bson:"ActorType,omitempty"`
	ImpersonatedBy string          `bson:"ImpersonatedBy,omitempty"`
	IPAddress      string          `bson:"IpAddress"`
	TenantID       string          `bson:"TenantId,omitempty"`
	TenantName     string          `bson:"TenantName,omitempty"`
	CorrelationID  string          `bson:"CorrelationId"`
	TraceID        string          `bson:"TraceId"`
	Source         string          `bson:"Source"`

	EventType     string        `bson:"EventType,omitempty"`
	Summary       string        `bson:"Summary,omitempty"`
	Outcome       audit.Outcome `bson:"Outcome,omitempty"`
	FailureReason string        `bson:"FailureReason,omitempty"`
	SourceEventID string        `bson:"SourceEventId,omitempty"`

	GDPRState audit.GDPRState `bson:"GdprState"`
	Metadata  bson.D          `bson:"Metadata"`
	Entries   []entryDocument `bson:"Entries"`
	PartOf    string          `bson:"PartOf,omitempty"`

	RecordedAt             *bson.DateTime `bson:"RecordedAt,omitempty"`
	RecordedAtMicroseconds int            `bson:"RecordedAtMicroseconds,omitempty"`
	Position               int64          `bson:"Position,omitempty"`
	Control                string         `bson:"Control,omitempty"`
	Seal                   []byte         `bson:"Seal,omitempty"`
}

type entryDocument struct {
	ID             string             `bson:"Id"`
	TransactionID  string             `bson:"TransactionId"`
	Action         audit.Action       `bson:"Action"`
	EntityName     string             `bson:"EntityName"`
	EntityID       string             `bson:"EntityId"`
	EntityTypeName string             `bson:"EntityTypeName"`
	EntityLabel    string             `bson:"EntityLabel,omitempty"`
	LabelProperty  string             `bson:"LabelProperty,omitempty"`
	Properties     []propertyDocument `bson:"Properties"`
}

type propertyDocument struct {
	Name     string  `bson:"PropertyName"`
	Type     string  `bson:"PropertyType"`
	Old      *string `bson:"OldValue"`
	New      *string `bson:"NewValue"`
	Personal bool    `bson:"Personal,omitempty"`
	Redacted bool    `bson:"Redacted,omitempty"`
	Encoded  bool    `bson:"Encoded,omitempty"`
	Cut      bool    `bson:"Cut,omitempty"`
}

func encodeRecord(t audit.Transaction) (bson.Raw, error) {
	d := recordDocument{
		ID: t.ID.String(), Timestamp: bson.NewDateTimeFromTime(t.Timestamp),
		UserID: t.UserID, UserName: t.UserName, ActorType: t.ActorType, ImpersonatedBy: t.ImpersonatedBy,
		IPAddress: t.IPAddress, TenantID: t.TenantID, TenantName: t.TenantName,
		CorrelationID: t.CorrelationID, TraceID: t.TraceID, Source: t.Source,
		EventType: t.EventType, Summary: t.Summary, Outcome: t.Outcome, FailureReason: t.FailureReason,
		SourceEventID: t.SourceEventID, GDPRState: t.GDPRState,
		Metadata: make(bson.D, 0, len(t.Metadata)), Entries: make([]entryDocument, len(t.Entries)),
		Position: t.Position, Control: t.Control, Seal: t.Seal,
	}
	// An erased document of another program must go on sorting with its kind, which has none.
	if rest := microseconds(t.Timestamp); rest != 0 || t.Position != 0 {
		d.Microseconds = &rest
	}
	if t.PartOf != uuid.Nil {
		d.PartOf = t.PartOf.String()
	}
	if !t.RecordedAt.IsZero() {
		d.RecordedAt, d.RecordedAtMicroseconds = new(bson.NewDateTimeFromTime(t.RecordedAt)), microseconds(t.RecordedAt)
	}
	for _, key := range slices.Sorted(maps.Keys(t.Metadata)) {
		d.Metadata = append(d.Metadata, bson.E{Key: escapeKey(key), Value: t.Metadata[key]})
	}
	for i, e := range t.Entries {
		properties := make([]propertyDocument, len(e.Properties))
		for j, p := range e.Properties {
			properties[j] = propertyDocument(p)
		}
		d.Entries[i] = entryDocument{
			ID: e.ID.String(), TransactionID: e.TransactionID.String(), Action: e.Action,
			EntityName: e.EntityName, EntityID: e.EntityID, EntityTypeName: e.EntityTypeName,
			EntityLabel: e.EntityLabel, LabelProperty: e.LabelProperty, Properties: properties,
		}
	}
	return bson.Marshal(d)
}

// decodeRecord's errors name fields, and never their values.
func decodeRecord(raw bson.Raw) (audit.Transaction, error) {
	var d recordDocument
	if err := bson.Unmarshal(raw, &d); err != nil {
		return audit.Transaction{}, err
	}
	t := audit.Transaction{
		UserID: d.UserID, UserName: d.UserName, ActorType: d.ActorType, ImpersonatedBy: d.ImpersonatedBy,
		IPAddress: d.IPAddress, TenantID: d.TenantID, TenantName: d.TenantName,
		CorrelationID: d.CorrelationID, TraceID: d.TraceID, Source: d.Source,
		EventType: d.EventType, Summary: d.Summary, Outcome: d.Outcome, FailureReason: d.FailureReason,
		SourceEventID: d.SourceEventID, GDPRState: d.GDPRState,
		Position: d.Position, Control: d.Control, Seal: slices.Clone(d.Seal),
	}
	var err error
	// Any other spelling would sort in the wrong place, and could not be found by its ID.
	if t.ID, err = uuid.Parse(d.ID); err != nil || t.ID.String() != d.ID {
		return t, errors.New("_id is not a UUID in lower case")
	}
	if t.PartOf, err = parseUUID("PartOf", d.PartOf, uuid.Nil); err != nil {
		return t, err
	}
	if t.Timestamp, t.RecordedAt, err = d.times(); err != nil {
		return t, err
	}
	if t.Metadata, err = decodeMetadata(d.Metadata); err != nil {
		return t, err
	}
	t.Entries, err = decodeEntries(d.Entries, t.ID)
	return t, err
}

func (d *recordDocument) times() (timestamp, recordedAt time.Time, err error) {
	var rest int
	if d.Microseconds != nil {
		rest = *d.Microseconds
	} else if d.Position != 0 {
		return timestamp, recordedAt, errors.New("it has a Position but no Microseconds")
	}
	if timestamp, err = joinTime("Timestamp", d.Timestamp, rest); err == nil && d.RecordedAt != nil {
		recordedAt, err = joinTime("RecordedAt", *d.RecordedAt, d.RecordedAtMicroseconds)
	}
	return timestamp, recordedAt, err
}

func microseconds(t time.Time) int { return t.Nanosecond() / 1000 % 1000 }

func joinTime(field string, date bson.DateTime, rest int) (time.Time, error) {
	if rest < 0 || rest > 999 {
		return time.Time{}, fmt.Errorf("the microseconds of %s are not 0 to 999", field)
	}
	joined := date.Time().UTC().Add(time.Duration(rest) * time.Microsecond)
	if joined.Year() < 1 || joined.Year() > 9999 {
		return time.Time{}, fmt.Errorf("%s is outside the years 1 to 9999", field)
	}
	return joined, nil
}

func decodeEntries(documents []entryDocument, record uuid.UUID) ([]audit.Entry, error) {
	entries := slices.Grow([]audit.Entry(nil), len(documents))
	for _, d := range documents {
		e := audit.Entry{
			Action: d.Action, EntityName: d.EntityName, EntityID: d.EntityID, EntityTypeName: d.EntityTypeName,
			EntityLabel: d.EntityLabel, LabelProperty: d.LabelProperty,
			Properties: slices.Grow([]audit.Property(nil), len(d.Properties)),
		}
		var err error
		if e.ID, err = parseUUID("an entry's Id", d.ID, uuid.Nil); err != nil {
			return nil, err
		}
		if e.TransactionID, err = parseUUID("an entry's TransactionId", d.TransactionID, record); err != nil {
			return nil, err
		}
		for _, p := range d.Properties {
			e.Properties = append(e.Properties, audit.Property(p))
		}
		entries = append(entries, e)
	}
	return entries, nil
}

func parseUUID(field, text string, absent uuid.UUID) (uuid.UUID, error) {
	if text == "" {
		return absent, nil
	}
	id, err := uuid.Parse(text)
	if err != nil {
		return id, errors.New(field + " is not a UUID")
	}
	return id, nil
}

func decodeMetadata(stored bson.D) (map[string]string, error) {
	if len(stored) == 0 {
		return nil, nil
	}
	metadata := make(map[string]string, len(stored))
	for _, pair := range stored {
		value, isText := pair.Value.(string)
		if !isText && pair.Value != nil {
			return nil, errors.New("a value in Metadata is not a string")
		}
		metadata[unescapeKey(pair.Key)] = value
	}
	if len(metadata) != len(stored) {
		return nil, errors.New("a key in Metadata is repeated")
	}
	return metadata, nil
}

// escapeKey percent-encodes the characters that have a meaning in a field name.
func escapeKey(key string) string {
	if !strings.ContainsAny(key, "%.$") {
		return key
	}
	return strings.NewReplacer("%", "%25", ".", "%2E", "$", "%24").Replace(key)
}

func unescapeKey(key string) string {
	if !strings.Contains(key, "%") {
		return key
	}
	return strings.NewReplacer("%25", "%", "%2E", ".", "%24", "$").Replace(key)
}

// damaged reports a document that cannot be read.
func damaged(collection string, raw bson.Raw, cause error) error {
	return fmt.Errorf("%w: mongostore: the document in %s with _id %.100s: %w",
		audit.ErrDamaged, collection, raw.Lookup("_id").String(), cause)
}
