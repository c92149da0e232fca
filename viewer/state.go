package viewer

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"time"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/internal/ui/filters"
	"github.com/gormtrail/audit/internal/ui/present"
)

// A stateView is what a timeline says of its entity at one time, and between two.
type stateView struct {
	// At, From and To are as they were typed, and Moments some to offer.
	At, From, To             string
	AtTime, FromTime, ToTime time.Time
	Moments                  []string
	Problem                  string

	State *audit.State
	// FoundGone says that ChangedAt is only when a reconciliation noticed the deletion.
	ChangedAt    time.Time
	FoundGone    bool
	Fields       []factView
	HiddenFields int64
	// Why says what keeps State from being complete.
	Why        []doubtView
	Comparison *comparison
	// Checked is the latest comparison of the entity's table with the trail.
	Checked *checkView
}

// A comparison is an entity at two times.
type comparison struct {
	entryView
	ExistedBefore, ExistsAfter, Complete bool
	Why                                  []doubtView
}

var errNoStart = badRequest("from: a comparison needs the time to start from")

// endOfTime is when the current state is read, so that it includes what a host with a fast clock has just written.
func endOfTime() time.Time { return time.Date(9999, time.December, 30, 0, 0, 0, 0, time.UTC) }

// readTimes takes a day for its end, but for its start in from, so that a comparison has all the days named.
func (q *request) readTimes(view *stateView) error {
	view.At, view.From, view.To = q.params.Get("at"), q.params.Get("from"), q.params.Get("to")
	view.AtTime, view.ToTime = endOfTime(), endOfTime()
	for name, moment := range map[string]*time.Time{"at": &view.AtTime, "from": &view.FromTime, "to": &view.ToTime} {
		if !q.params.Has(name) {
			continue
		}
		parsed, err := filters.ParseTimeIn(q.params.Get(name), time.Now(), q.chosenZone())
		if err != nil {
			return badRequest("%s: %v", name, err)
		}
		if *moment = parsed.Last().In(q.zone); name == "from" && !parsed.Last().Equal(parsed.Start) {
			*moment = parsed.Start.Add(-time.Microsecond).In(q.zone)
		}
	}
	if view.To != "" && view.From == "" {
		return errNoStart
	}
	return nil
}

func (q *request) fillState(ctx context.Context, view *timelineView) error {
	for _, s := range view.Steps {
		view.Moments = append(view.Moments, present.TimeIn(s.Time, q.zone))
	}
	if view.Problem != "" {
		return nil
	}
	state, err := q.trail.StateAt(ctx, view.Entity, view.AtTime)
	if damaged, err := q.tolerate(err); damaged || err != nil {
		view.Incomplete = true
		return err
	}
	latest := cmp.Or(view.latest, &audit.Transaction{Entries: []audit.Entry{{EntityName: view.Entity.Name}}})
	place := q.placeOf(latest, latest.Entries[0].EntityName)
	names, refers := slices.Sorted(maps.Keys(state.Fields)), q.referencesOf(place, state.Fields, latest.TenantID)
	shown := min(len(names), mostFacts)
	for _, name := range names[:shown] {
		view.Fields = append(view.Fields, factView{Label: name, Value: present.ValueOf(state.Fields[name], nameBytes), Refers: refers[name]})
	}
	view.State, view.ChangedAt, view.Why, view.HiddenFields = &state, state.ChangedAt.In(q.zone), q.doubtsOf(state.Doubts), int64(len(names)-shown)
	view.FoundGone = slices.ContainsFunc(view.observed, state.ChangedAt.Equal)
	if place != nil {
		view.Checked = q.checkOf(place.Address())
	}
	if view.From != "" {
		return q.compare(ctx, view, *latest)
	}
	return nil
}

// compare shows the difference as if it were an update in the entity's latest record.
func (q *request) compare(ctx context.Context, view *timelineView, record audit.Transaction) error {
	d, err := q.trail.Diff(ctx, view.Entity, view.FromTime, view.ToTime)
	if damaged, err := q.tolerate(err); damaged || err != nil {
		view.Incomplete = true
		return err
	}
	doubts := slices.Concat(d.From.Doubts, slices.DeleteFunc(d.To.Doubts, func(doubt audit.Doubt) bool { return slices.Contains(d.From.Doubts, doubt) }))
	if record.GDPRState = audit.GDPROriginal; slices.ContainsFunc(doubts, func(doubt audit.Doubt) bool { return doubt.Kind == audit.DoubtErased }) {
		record.GDPRState = audit.GDPRErased
	}
	entry := audit.Entry{Action: audit.ActionUpdate, EntityName: record.Entries[0].EntityName, Properties: d.Changes}
	c := &comparison{
		entryView:     q.entryOf(&record, &entry, budget{properties: 500, valueBytes: 4 << 10}),
		ExistedBefore: d.From.Exists, ExistsAfter: d.To.Exists, Complete: d.From.Complete && d.To.Complete, Why: q.doubtsOf(doubts),
	}
	// A row that is not in its table has no values, not even NULLs.
	if c.HasOld, c.HasNew = d.From.Exists || len(d.From.Fields) > 0, d.To.Exists || len(d.To.Fields) > 0; !c.HasOld && !c.HasNew {
		c.HasOld, c.HasNew = true, true
	}
	c.OldHeading, c.NewHeading = "At the first time", "At the second"
	q.linkReferences(&c.entryView, &record, &entry)
	view.Comparison = c
	return nil
}
