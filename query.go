package audit

import (
	"slices"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/google/uuid"

	"github.com/gormtrail/audit/internal/catalog"
	"github.com/gormtrail/audit/internal/engine/stored"
	"github.com/gormtrail/audit/internal/errs"
)

// A Query selects the records that meet all of its set fields. The zero Query selects all,
// newest first. Identifiers compare exactly, case and spaces included, but for EntityName.
type Query struct {
	// From and To bound Timestamp: From is included, To is not.
	From, To time.Time

	ID uuid.UUID
	// PartOf selects all the records of one database transaction, given the ID of any of them.
	PartOf uuid.UUID

	TenantID       string
	UserID         string
	ImpersonatedBy string
	ActorType      ActorType
	CorrelationID  string
	TraceID        string
	Source         string

	EventType string
	// EventFamily "user" selects "user" and "user.login"; with Config.Events, the types
	// registered in that family.
	EventFamily string
	Outcomes    []Outcome
	GDPRStates  []GDPRState

	// One entry must meet all of Actions, EntityName, EntityID and Field, which names one of
	// its properties. The record comes back whole, unless OnlyMatching. Any name that an entity
	// or its field has had finds all of its records. An EntityName that the trail does not know
	// stands for one that differs only in case, if just one does.
	Actions    []Action
	EntityName string
	EntityID   string
	Field      string

	// Metadata holds pairs that the record must all have.
	Metadata map[string]string
	// Text is looked for in Summary, in any case.
	Text string

	// The fields from here to IPAddress have no index. The Trail scans the records that the others
	// select, as the reader sees them, and compares text without regard to case or accents.

	// Search is looked for in the summary, the user, the metadata's values and the other text of a
	// record, and in the ID, label and values of each entry that meets the query.
	Search string
	// Label is looked for in the label of the entry that meets the query.
	Label string
	// One property of that entry, the one named by Field if that is set, must have Value somewhere
	// in its old or new value, OldValue as its whole old value, and NewValue as its whole new one.
	Value, OldValue, NewValue string
	// IPAddress is an address, or a network such as "203.0.113.0/24". Other text, such as a hash,
	// compares exactly.
	IPAddress string
	// Progress is called now and then during a scan, and at its end, with the number of records
	// that it has looked at and the Timestamp of the last.
	Progress func(read int64, reached time.Time) `json:"-"`

	// OnlyMatching leaves out of each record the entries that do not meet the query, and counts
	// them under EntriesLeftOutKey. If some of the rest hold Search, only those stay.
	OnlyMatching bool

	OldestFirst bool
	// Limit is the page size of Trail.Query: 100 if 0, and at most MaxPageSize.
	// For Trail.All it is the most records to yield; 0 means all.
	Limit int
	// Cursor is Page.Next of the page before.
	Cursor string
}

// MaxPageSize is the most records in a Page.
const MaxPageSize = 1000

const defaultPageSize = 100

// A Page is one page of a query's records.
type Page struct {
	Transactions []Transaction
	// Next is the Query.Cursor for the next page, or empty on the last. A scan that is short of
	// time leaves a page short or empty, and goes on from here.
	Next string
	// Unmatched is set if no entity has Query.EntityName. It says so, with the nearest names.
	Unmatched string
}

// A DayCount is the number of records on one UTC day.
type DayCount struct {
	Day   time.Time
	Count int64
}

func (q Query) check() error {
	const mostAlternatives = 100
	switch {
	case q.Limit < 0:
		return errs.Invalid("Query.Limit is negative")
	case !q.From.IsZero() && !q.To.IsZero() && q.To.Before(q.From):
		return errs.Invalid("Query.To is before Query.From")
	case !stored.Holdable(q.Text):
		return errs.Invalid("Query.Text has a NUL or invalid UTF-8")
	case max(len(q.Outcomes), len(q.Actions), len(q.GDPRStates), len(q.Metadata)) > mostAlternatives:
		return errs.Invalid("a list in the query has more than %d values", mostAlternatives)
	case slices.ContainsFunc(q.GDPRStates, func(s GDPRState) bool { return s < GDPROriginal || s > GDPRErased }):
		return errs.Invalid("Query.GDPRStates has a state that is not 0 to 3")
	}
	for _, outcome := range q.Outcomes {
		if !outcome.valid() {
			return errs.Invalid("the outcome %q is not success, failure, denied, partial or info", stored.OneLine(string(outcome)))
		}
	}
	for _, action := range q.Actions {
		if !action.valid() {
			return errs.Invalid("the action %d is neither built in nor from ActionCustom to 2147483647", action)
		}
	}
	return q.checkScan()
}

// stored returns what a store is given, which has no field that the first release lacked.
func (q Query) stored() Query {
	q.Search, q.Label, q.Value, q.OldValue, q.NewValue, q.IPAddress, q.Progress, q.OnlyMatching = "", "", "", "", "", "", nil, false
	for _, id := range [...]*string{
		&q.TenantID, &q.UserID, &q.ImpersonatedBy, (*string)(&q.ActorType), &q.CorrelationID, &q.TraceID,
		&q.Source, &q.EventType, &q.EventFamily, &q.EntityName, &q.EntityID,
	} {
		*id = stored.Identifier(*id)
	}
	q.Field, q.Cursor = stored.Text(q.Field), ""
	if q.To.After(stored.LastMoment()) {
		q.To = time.Time{} // no stored bound would include the last moment
	}
	q.From, q.To = stored.Bound(q.From), stored.Bound(q.To)
	q.Metadata = Transaction{Metadata: q.Metadata}.Encoded().Metadata
	return q
}

// Match reports whether the filter admits the record.
func (f Filter) Match(t Transaction) bool {
	return f.matchPlace(&t) && f.matchOrigin(&t) && f.matchEvent(&t) && f.matchRows(&t) && f.matchContent(&t) && (!f.scans() || f.matchScan(t))
}

// matchScan serves a Filter that a program has made itself. Those that a store gets never need it.
func (f Filter) matchScan(t Transaction) bool {
	_, passes := new(sieveOf(&f.Query)).sift(new(t.Decoded()), []Filter{f})
	return passes
}

func (f *Filter) matchPlace(t *Transaction) bool {
	return is(f.ID, t.ID) && (is(f.PartOf, t.ID) || f.PartOf == t.PartOf) &&
		(f.From.IsZero() || !t.Timestamp.Before(f.From)) &&
		(f.To.IsZero() || t.Timestamp.Before(f.To)) &&
		(f.After == nil || f.Compare(*f.After, t.Ref()) < 0)
}

func (f *Filter) matchOrigin(t *Transaction) bool {
	return is(f.TenantID, t.TenantID) && is(f.UserID, t.UserID) && is(f.ImpersonatedBy, t.ImpersonatedBy) &&
		is(f.ActorType, t.ActorType) && is(f.CorrelationID, t.CorrelationID) && is(f.TraceID, t.TraceID) &&
		is(f.Source, t.Source)
}

func (f *Filter) matchEvent(t *Transaction) bool {
	outcome := t.Outcome
	if outcome == "" {
		outcome = OutcomeSuccess
	}
	return is(f.EventType, t.EventType) && among(f.EventTypes, t.EventType) &&
		(is(f.EventFamily, t.EventType) || strings.HasPrefix(t.EventType, f.EventFamily+".")) &&
		among(f.Outcomes, outcome) && among(f.GDPRStates, t.GDPRState)
}

func (f *Filter) matchContent(t *Transaction) bool {
	for key, want := range f.Metadata {
		if got, ok := t.Metadata[key]; !ok || got != want {
			return false
		}
	}
	if f.Text != "" && !strings.Contains(foldCase(t.Summary), foldCase(f.Text)) {
		return false
	}
	if len(f.Actions) == 0 && f.EntityName == "" && f.EntityID == "" && f.Field == "" {
		return true
	}
	if f.labels != nil && !slices.Contains(f.labels, catalog.LabelIn(t.Metadata, f.EntityName)) {
		return false
	}
	return slices.ContainsFunc(t.Entries, func(e Entry) bool {
		return among(f.Actions, e.Action) && is(f.EntityName, e.EntityName) && is(f.EntityID, e.EntityID) &&
			(f.Field == "" || slices.ContainsFunc(e.Properties, func(p Property) bool { return p.Name == f.Field }))
	})
}

func is[T comparable](want, got T) bool {
	var unset T
	return want == unset || want == got
}

func among[T comparable](want []T, got T) bool {
	return len(want) == 0 || slices.Contains(want, got)
}

// foldCase never maps another letter to an ASCII one (as the Kelvin sign would be), so a
// store can narrow a search by the text's ASCII runs without missing a match.
func foldCase(text string) string {
	return strings.Map(func(r rune) rune {
		folded := unicode.ToLower(unicode.ToUpper(r))
		if r >= utf8.RuneSelf && folded < utf8.RuneSelf {
			return r
		}
		return folded
	}, text)
}
