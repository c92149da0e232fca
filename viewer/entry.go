package viewer

import (
	"cmp"
	"net/url"
	"strings"
	"time"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/internal/ui/present"
)

// A headline is a record in brief.
type headline struct {
	URL      string
	Time     time.Time
	Sentence string
	Outcome  audit.Outcome
	// Byline says what the sentence leaves out: who, in which tenant and application, as what event.
	Byline        []link
	FailureReason string
	Tags          []string
	// Origin is what a page says first of an observation or an undo.
	Origin []notice
}

func (q *request) headlineOf(record *audit.Transaction) headline {
	return q.headlineSaying(record, present.Sentence(record))
}

func (q *request) headlineSaying(record *audit.Transaction, sentence string) headline {
	h := headline{
		URL: q.link("record/"+record.ID.String(), nil), Time: record.Timestamp.In(q.zone), Sentence: sentence,
		Outcome: present.Outcome(record), FailureReason: record.FailureReason, Tags: present.Tags(record),
	}
	if present.IsObservation(record) {
		h.Origin, h.Outcome = []notice{{Text: present.ObservationNote}}, "" // nobody has succeeded
	}
	for _, undone := range record.Undoes() {
		h.Origin = append(h.Origin, notice{"This undoes an earlier transaction, or a part of it.", link{"See that transaction", q.link("transaction/"+undone.String(), nil)}})
	}
	add := func(prefix, text, url string) {
		if text != "" && text != audit.Erased {
			h.Byline = append(h.Byline, link{prefix + text, url})
		}
	}
	if actor := present.Actor(record); actor != record.UserID && !strings.Contains(h.Sentence, actor) {
		add("", actor, "")
	}
	add("", record.UserID, q.actorLink(record.UserID))
	add("impersonated by ", record.ImpersonatedBy, q.actorLink(record.ImpersonatedBy))
	if q.access.AllTenants {
		add("tenant ", cmp.Or(record.TenantName, record.TenantID), "")
	}
	if record.EventType != audit.EventChange { // which the sentence says better
		add("", record.EventType, "")
	}
	add("", record.Source, "")
	return h
}

// An entryView is what a record did to one entity.
type entryView struct {
	deedView
	Entity, Label string
	// Cause explains a cascade.
	Cause string
	// Timeline is empty for an entry without a key, and Application without Config.Link.
	Timeline, Application string
	// Part leads to the entry's record, from a page that has several.
	Part                   string
	HasOld, HasNew         bool
	OldHeading, NewHeading string
	Changes                []changeView
	// More counts the properties left out.
	More int64
}

// A deedView is a badge. Its Kind is the deed's action, unless that was not the actor's own.
type deedView struct{ Kind, Badge string }

func deedViewOf(deed present.Deed) deedView {
	return deedView{Kind: cmp.Or(string(deed.Origin), deed.Action.String()), Badge: deed.String()}
}

// A changeView is a property, with the rows that its values are the keys of.
type changeView struct {
	present.Change
	OldRefers, NewRefers *link
}

// A budget bounds how much of an entry a page shows.
type budget struct{ properties, valueBytes int }

func (q *request) entryOf(record *audit.Transaction, entry *audit.Entry, limit budget) entryView {
	view := entryView{Entity: present.Entity(entry), Label: entry.EntityLabel}
	if entry.EntityID != "" {
		view.Timeline = q.link("entity/timeline", url.Values{"entity": {entry.EntityName}, "entity-id": {entry.EntityID}})
	}
	view.HasOld, view.HasNew = present.Sides(entry)
	shown := min(len(entry.Properties), limit.properties)
	for i := range shown {
		view.Changes = append(view.Changes, changeView{Change: present.ChangeOf(record, &entry.Properties[i], limit.valueBytes)})
	}
	view.More = int64(len(entry.Properties) - shown)
	return view
}

// linkedEntryOf is entryOf with all that a page can say of the record's entry at an index.
func (q *request) linkedEntryOf(record *audit.Transaction, i int, limit budget) entryView {
	entry := &record.Entries[i]
	view := q.entryOf(record, entry, limit)
	view.describe(record, i)
	view.Application = q.applicationLink(record, entry)
	q.linkReferences(&view, record, entry)
	return view
}

// describe says whose doing the record's entry at an index is.
func (view *entryView) describe(record *audit.Transaction, i int) {
	deed := present.DeedOf(record, i)
	view.deedView, view.Cause = deedViewOf(deed), present.Cause(record, i)
	switch view.OldHeading, view.NewHeading = "Before", "After"; {
	case deed.Origin == present.Observed:
		view.OldHeading, view.NewHeading = "The trail had", "Found"
	case !view.HasOld && deed.Action != audit.ActionCreate:
		view.NewHeading = "Value"
	}
}

func (q *request) applicationLink(record *audit.Transaction, entry *audit.Entry) string {
	if q.config.Link == nil {
		return ""
	}
	return q.config.Link(*record, *entry)
}
