package present

import (
	"cmp"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/internal/catalog"
)

// The functions here return stored text as it is. Pass it through Pieces or Line.

// Sentence returns the record's summary, or makes one where that is missing or erased.
func Sentence(record *audit.Transaction) string {
	if IsObservation(record) && len(record.Entries) > 0 {
		return Actor(record) + " " + deedsOf(record)
	}
	if summary := record.Summary; strings.TrimSpace(summary) != "" && summary != audit.Erased && summary != audit.Redacted {
		if len(cascadesOf(record)) > 0 { // which the summary counts among the actor's own changes
			return summary + " (with cascades)"
		}
		return summary
	}
	if len(record.Entries) == 0 {
		return Actor(record) + ": " + cmp.Or(record.EventType, "an event")
	}
	return Actor(record) + " " + deedsOf(record)
}

// Actor names who acted.
func Actor(record *audit.Transaction) string {
	if IsObservation(record) {
		return "A reconciliation"
	}
	for _, name := range []string{record.UserName, record.UserID} {
		if name != "" && name != audit.Erased {
			return name
		}
	}
	switch {
	case record.UserName != "" || record.UserID != "":
		return "An erased user"
	case record.ActorType == "":
		return "Someone" // another program's record, which does not say
	}
	return "System"
}

// Entity names an entry's entity, such as "Order 42".
func Entity(entry *audit.Entry) string {
	if entry.EntityID == "" {
		return entry.EntityName
	}
	return entry.EntityName + " " + entry.EntityID
}

// Verb returns an action in the past tense.
func Verb(action audit.Action) string {
	if action >= audit.ActionCreate && action <= audit.ActionEvaluate {
		return [...]string{"created", "read", "updated", "deleted", "exported", "evaluated"}[action-audit.ActionCreate]
	}
	return "did " + action.String() + " on"
}

// Outcome returns the record's outcome; another program's record has none, and is a success.
func Outcome(record *audit.Transaction) audit.Outcome {
	return cmp.Or(record.Outcome, audit.OutcomeSuccess)
}

// Time returns a time in full, in a form that the filters read back.
func Time(moment time.Time) string { return TimeIn(moment, time.UTC) }

// TimeIn is Time in a zone.
func TimeIn(moment time.Time, zone *time.Location) string {
	return moment.In(zone).Format("2006-01-02 15:04:05.999999 ") + Offset(moment, zone)
}

// Offset labels a zone at a moment, as "UTC" or "+02:00". An abbreviation could mean several zones.
func Offset(moment time.Time, zone *time.Location) string {
	if offset := moment.In(zone).Format("-07:00"); offset != "+00:00" {
		return offset
	}
	return "UTC"
}

// A Fact is one labelled thing about a record.
type Fact struct {
	Label, Value string
	// Filter names the filter that finds records with the same Value, if there is one.
	Filter string
}

// Facts lists who acted, where and when, leaving out what the record does not say.
func Facts(record *audit.Transaction) []Fact { return FactsIn(record, time.UTC) }

// FactsIn is Facts with its times in a zone.
func FactsIn(record *audit.Transaction, zone *time.Location) []Fact {
	facts := []Fact{
		{"Time", TimeIn(record.Timestamp, zone), ""},
		{"Outcome", string(Outcome(record)), ""},
		{"Failure reason", record.FailureReason, ""},
		{"Event type", record.EventType, "event"},
		{"User", record.UserName, ""},
		{"User ID", record.UserID, "user"},
		{"Actor type", string(record.ActorType), "actor-type"},
		{"Impersonated by", record.ImpersonatedBy, "impersonator"},
		{"IP address", record.IPAddress, "ip"},
		{"Tenant", record.TenantName, ""},
		{"Tenant ID", record.TenantID, "tenant"},
		{"Source", record.Source, "source"},
		{"Source event ID", record.SourceEventID, ""},
		{"Correlation ID", record.CorrelationID, "correlation"},
		{"Trace ID", record.TraceID, "trace"},
	}
	if record.GDPRState != audit.GDPROriginal {
		facts = append(facts, Fact{Label: "Privacy", Value: record.GDPRState.String()})
	}
	place := "not sealed: another program put it in the store"
	if record.Position > 0 {
		place = "position " + strconv.FormatInt(record.Position, 10)
	}
	facts = append(facts, Fact{Label: "Ledger", Value: place})
	if !record.RecordedAt.IsZero() {
		facts = append(facts, Fact{Label: "Recorded at", Value: TimeIn(record.RecordedAt, zone)})
	}
	facts = append(facts, Fact{Label: "Record ID", Value: record.ID.String()})
	return slices.DeleteFunc(facts, func(f Fact) bool { return f.Value == "" })
}

// Metadata lists the record's pairs by key. What an export, a purge, an erasure or a hold says
// of itself comes apart from the rest, in words, as does what a record says of its tables and of
// how it came about.
func Metadata(record *audit.Transaction) (control, others []Fact) {
	var labels [][2]string
	switch {
	case record.Control != "":
		labels = [][2]string{
			{"audit.reason", "Reason"}, {"audit.records", "Records"}, {"audit.cutoff", "Older than"}, {"audit.user", "Held user"},
			{"audit.tenant", "Held tenant"},
			{"audit.entity", "Held entity"}, {"audit.entity_id", "Held entity ID"}, {"audit.from", "Held from"}, {"audit.to", "Held up to"},
			{"audit.hold", "Released hold"}, {"audit.entities", "Entities"}, {"audit.event_types", "Event types"},
		}
	case record.EventType == audit.EventExport:
		labels = [][2]string{{"export.records", "Records"}, {"export.format", "Format"}, {"export.filter", "Filter"}, {"export.corrects", "Corrects"}}
	}
	control = originFacts(record)
	pairs := maps.Clone(record.Metadata)
	maps.DeleteFunc(pairs, func(key, _ string) bool {
		return strings.HasPrefix(key, catalog.CascadePrefix) || strings.HasPrefix(key, catalog.ObservedPrefix) || strings.HasPrefix(key, catalog.UndoPrefix)
	})
	for _, known := range labels {
		if value, ok := pairs[known[0]]; ok {
			control = append(control, Fact{Label: known[1], Value: value})
			delete(pairs, known[0])
		}
	}
	for _, key := range slices.Sorted(maps.Keys(pairs)) {
		if fact, ok := tableFact(key, pairs[key]); ok {
			control = append(control, fact)
		} else {
			others = append(others, Fact{Label: key, Value: pairs[key]})
		}
	}
	return control, others
}

// tableFact reads the key, since an erasure may have taken the value.
func tableFact(key, value string) (_ Fact, ok bool) {
	if !catalog.IsFact(key) {
		return Fact{}, false
	}
	_, said, _ := strings.Cut(key, ":")
	entity, table, ok := strings.Cut(said, " in ")
	if named, whole := strings.CutSuffix(said, " in "+value); whole { // the entity's name may have " in " too
		entity, table = named, value
	} else if named, then := strings.CutSuffix(said, " then uncaptured"); then {
		return Fact{Label: "Afterwards", Value: "the same transaction made a write to the table of " + named + " that was not captured"}, true
	}
	return Fact{Label: "Table of " + entity, Value: table}, ok
}

// Tags names what is unusual about a record.
func Tags(record *audit.Transaction) []string {
	tags := originTags(record)
	if record.PartOf != uuid.Nil {
		tags = append(tags, "continued")
	}
	if record.GDPRState == audit.GDPRErased {
		tags = append(tags, "erased")
	}
	if record.Position == 0 {
		tags = append(tags, "unsealed")
	}
	return tags
}
