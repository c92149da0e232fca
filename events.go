package audit

import (
	"cmp"
	"slices"
	"strings"

	"github.com/gormtrail/audit/internal/engine/stored"
	"github.com/gormtrail/audit/internal/errs"
)

// The built-in event types.
const (
	EventChange     = "data.change"           // a database transaction
	EventRead       = "data.read"             // rows returned by a query
	EventUncaptured = "data.uncaptured_write" // a write whose rows could not be recorded
	EventObserved   = "data.observed"         // rows as gormplugin.Reconcile found them; who changed them, and when, is not known
	EventDenied     = "http.denied"           // a 401 or 403 response
	EventExport     = "audit.export"
	EventView       = "audit.view"

	// The control records, which only the Trail writes, and never purges.
	EventPurge   = "audit.purge"
	EventErase   = "audit.erase"
	EventHold    = "audit.hold"
	EventRelease = "audit.release"
	// EventCatalog says what is known of the audited tables. Only a query for this type finds it.
	EventCatalog = "audit.catalog"
	// EventReconcile keeps a result of gormplugin.Reconcile. Only a query for this type finds it.
	EventReconcile = "audit.reconcile"
)

// An Event registers an event type in Config.Events. What happened is a Transaction.
type Event struct {
	// Key is the records' EventType, such as "invoice.approved".
	Key string
	// Family groups types for Query.EventFamily. The default is Key up to its first dot.
	Family string
	// Verb follows the actor in the Summary, such as "approved an invoice". Optional.
	Verb string
}

// A registry holds the built-in event types and the application's.
type registry struct {
	events map[string]Event
	closed bool // other types are refused
	// observing is set only in the copy that observations go through.
	observing bool
}

func newRegistry(events []Event) (registry, error) {
	r := registry{events: map[string]Event{}, closed: len(events) > 0}
	builtIn := []Event{
		{Key: EventChange}, {Key: EventRead},
		{Key: EventUncaptured, Verb: "made a write that could not be captured"},
		{Key: EventObserved, Verb: "found rows that the trail did not have as they are"},
		{Key: EventDenied, Verb: "was refused a request"},
		{Key: EventExport, Verb: "exported records"}, {Key: EventView, Verb: "viewed the trail"},
		{Key: EventPurge, Verb: "purged records"}, {Key: EventErase, Verb: "erased a person's data"},
		{Key: EventHold, Verb: "placed a legal hold"}, {Key: EventRelease, Verb: "released a legal hold"},
		{Key: EventCatalog, Verb: "updated the catalog"}, {Key: EventReconcile, Verb: "compared tables with the trail"},
	}
	for _, event := range slices.Concat(builtIn, events) {
		if _, taken := r.events[event.Key]; taken || event.Key == "" {
			return r, errs.Invalid("Config.Events: the key %q is empty, built in or listed twice", event.Key)
		}
		prefix, _, _ := strings.Cut(event.Key, ".")
		event.Family = cmp.Or(event.Family, prefix)
		r.events[event.Key] = event
	}
	return r, nil
}

// check refuses an event type that the application may not record.
func (r registry) check(eventType string) error {
	if r.observing {
		return nil // its type is set again after the stages
	}
	switch eventType {
	case EventPurge, EventErase, EventHold, EventRelease, EventCatalog, EventReconcile, EventObserved:
		return errs.Invalid("only the trail itself records the event type %q", eventType)
	}
	if _, known := r.events[eventType]; r.closed && !known {
		return errs.Invalid("the event type %q is not in Config.Events", stored.OneLine(eventType))
	}
	return nil
}

// family returns the stored form of the types registered in a family.
func (r registry) family(name string) []string {
	var keys []string
	for _, event := range r.events {
		if event.Family == name {
			keys = append(keys, stored.Identifier(event.Key))
		}
	}
	slices.Sort(keys)
	return keys
}
