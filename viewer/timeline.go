package viewer

import (
	"cmp"
	"context"
	"iter"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"time"

	"github.com/google/uuid"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/internal/ui/group"
	"github.com/gormtrail/audit/internal/ui/lookup"
	"github.com/gormtrail/audit/internal/ui/present"
)

const (
	stepsPerPage   = 25
	entriesPerStep = 10
	mostTenants    = 20
)

type timelineView struct {
	Entity             audit.EntityRef
	Label, Application string
	// Tenant is the one that a reader of all has chosen, and Tenants are some to choose from.
	Tenant  string
	Tenants []link
	// Related says that the steps have the rows that belong to the entity. Alone and Together lead to both choices.
	Related         bool
	Alone, Together string
	// Steps are newest first.
	Steps       []step
	Incomplete  bool
	First, Next string
	Exports     []link
	// Kept is what the page's forms send again.
	Kept []field
	stateView
	// Unlisted says that there are more doubts than the steps have.
	Unlisted string
	// Without a history, Unmatched says what no record has, and Unseen has the writes that may have made the row.
	Unmatched []string
	Retry     *link
	Unseen    []doubtView

	// latest is the last record that was read with an entry of the entity's own, with only those.
	latest *audit.Transaction
	// observed has the times of its observations.
	observed []time.Time
}

// A doubtView is a doubt, and the run of equal ones that follows it.
type doubtView struct {
	Kind        audit.DoubtKind
	Reason, URL string
	At, Until   time.Time
	More        int64
}

// doubtsOf returns them newest first.
func (q *request) doubtsOf(doubts []audit.Doubt) (views []doubtView) {
	for i, doubt := range doubts {
		if i > 0 && doubt.Reason == doubts[i-1].Reason {
			last := &views[len(views)-1]
			last.More, last.Until = last.More+1, doubt.At.In(q.zone)
			continue
		}
		view := doubtView{Kind: doubt.Kind, Reason: sentence(doubt.Reason), At: doubt.At.In(q.zone)}
		if doubt.Record != uuid.Nil {
			view.URL = q.link("record/"+doubt.Record.String(), nil)
		}
		views = append(views, view)
	}
	slices.Reverse(views)
	return views
}

type step struct {
	headline
	record *audit.Transaction
	Kind   string
	// Own are the entity's entries, and Others those of related rows.
	Own, Others []entryView
	More        int64
	Facts       []present.Fact
	// After has the doubts up to the next record, and Before those ahead of the first.
	Before, After []doubtView
}

// row returns the entity that the parameters name, and the context to read its history under.
func (q *request) row(ctx context.Context) (context.Context, audit.EntityRef, error) {
	entity, tenant := audit.EntityRef{Name: q.params.Get("entity"), ID: q.params.Get("entity-id")}, q.params.Get("tenant")
	switch {
	case entity.Name == "" || entity.ID == "":
		return ctx, entity, badRequest("This needs the parameters entity and entity-id.")
	case q.access.AllTenants:
		return audit.WithTenant(ctx, audit.Tenant{ID: tenant}), entity, nil
	case tenant != "" && tenant != q.access.Tenant.ID:
		return ctx, entity, audit.ErrOtherTenant
	}
	return ctx, entity, nil
}

func (q *request) isRelated() (bool, error) {
	if !q.params.Has("related") {
		return false, nil
	}
	related, err := strconv.ParseBool(q.params.Get("related"))
	if err != nil {
		return false, badRequest("related: it must be true or false")
	}
	return related, nil
}

func (q *request) history(ctx context.Context, entity audit.EntityRef, related bool) iter.Seq2[audit.Transaction, error] {
	if related {
		return q.trail.RelatedHistory(ctx, entity)
	}
	return q.trail.History(ctx, entity)
}

// recordRow names only a key that the trail holds; one that was typed may be what a hash hides.
func (q *request) recordRow(page string, entity audit.EntityRef, found bool) error {
	if !found {
		entity = audit.EntityRef{}
	}
	return q.recordView(page, map[string]string{"view.entity": entity.Name, "view.entity_id": entity.ID})
}

func (q *request) timelinePage() (err error) {
	ctx, cancel := q.streaming()
	defer cancel()
	view := timelineView{Tenant: q.choosable(q.params.Get("tenant"))}
	if ctx, view.Entity, err = q.row(ctx); err != nil {
		return err
	}
	if view.Related, err = q.isRelated(); err != nil {
		return err
	}
	found, err := q.fillSteps(ctx, &view)
	if err != nil {
		return err
	}
	status := http.StatusOK
	if err := q.readTimes(&view.stateView); err != nil {
		view.Problem, status = err.Error(), http.StatusBadRequest // the form stays, so that the mistake can be put right
	}
	if found {
		if err := q.fillState(ctx, &view); err != nil {
			return err
		}
	}
	if err := q.recordRow("timeline", view.Entity, found); err != nil {
		return err
	}
	return render(q, status, "timeline", view.Entity.Name+" "+view.Entity.ID, view)
}

// fillSteps keeps the last page before the cursor. Only History has commit order, and it runs forwards.
func (q *request) fillSteps(ctx context.Context, view *timelineView) (found bool, _ error) {
	entity := with(url.Values{"entity": {view.Entity.Name}, "entity-id": {view.Entity.ID}}, "tenant", view.Tenant)
	before, older := q.params.Get("before"), false
	names, err := lookup.NamesOf(ctx, q.trail, audit.Query{EntityName: view.Entity.Name, EntityID: view.Entity.ID})
	if err != nil {
		return false, err
	}
	doubts, err := q.trail.Doubts(ctx, view.Entity)
	if view.Incomplete, err = q.tolerate(err); err != nil {
		return false, err
	}
	if present.DoubtsAreCut(doubts) {
		view.Unlisted = present.LaterDoubtsUnlisted
	}
	// The others are observations, which are steps themselves.
	doubts = slices.DeleteFunc(doubts, func(d audit.Doubt) bool { return d.Kind != audit.DoubtUncaptured && d.Kind != audit.DoubtReshaped })
	for record, err := range q.history(ctx, view.Entity, view.Related) {
		if damaged, err := q.tolerate(err); err != nil {
			return false, err
		} else if damaged {
			view.Incomplete = true
			continue
		}
		earlier, later := present.SplitDoubts(doubts, record.Timestamp)
		if found, doubts = true, earlier; record.ID.String() == before {
			break
		}
		next := step{record: &record}
		if doubts = later; len(view.Steps) == 0 {
			next.Before = q.doubtsOf(earlier)
		} else {
			view.Steps[len(view.Steps)-1].After = q.doubtsOf(earlier)
		}
		if len(view.Steps) == stepsPerPage {
			view.Steps, older = slices.Delete(view.Steps, 0, 1), true
		}
		view.Steps = append(view.Steps, next)
		q.note(view, record, &names, entity)
	}
	if len(view.Steps) > 0 {
		view.Steps[len(view.Steps)-1].After = q.doubtsOf(doubts)
	}
	if found {
		view.Exports = q.exportLinks(with(entity, "only-matching", "true"))
	} else {
		q.explainMiss(ctx, view, doubts)
	}
	paging := with(q.taken(), "before", "")
	if older {
		view.Next = q.self(with(paging, "before", view.Steps[0].record.ID.String()))
	}
	if before != "" {
		view.First = q.self(paging)
	}
	view.Alone, view.Together = q.self(with(paging, "related", "")), q.self(with(paging, "related", "true"))
	view.Kept = hiddenFields(only(paging, []string{"entity", "entity-id", "tenant", "related", "zone"}))
	slices.Reverse(view.Steps)
	for i := range view.Steps {
		q.fillStep(&view.Steps[i], &names, view.Related)
	}
	return found, q.nameWholes(ctx, view)
}

// nameWholes heads a step that is a part of a large transaction as the list does.
func (q *request) nameWholes(ctx context.Context, view *timelineView) error {
	lister, wholes := group.NewLister(q.trail, audit.Query{}, countPatience/2), map[uuid.UUID]*group.Group{}
	for i := range view.Steps {
		s := &view.Steps[i]
		id := cmp.Or(s.record.PartOf, s.record.ID)
		whole, repeat, err := lister.Next(ctx, s.record)
		if err != nil {
			return err
		}
		if !repeat {
			wholes[id] = whole
		}
		if whole = wholes[id]; whole != nil && len(s.record.Entries) > 0 {
			s.Sentence, s.Byline = whole.Sentence(), slices.Insert(s.Byline, 0, link{Label: whole.Size()})
			s.Tags = slices.DeleteFunc(s.Tags, func(tag string) bool { return tag == "continued" })
			s.URL = q.link("transaction/"+s.record.ID.String(), with(nil, "entity", s.record.Entries[0].EntityName, "entity-id", s.record.Entries[0].EntityID))
		}
	}
	return nil
}

// note takes what a record says of the entity itself.
func (q *request) note(view *timelineView, record audit.Transaction, names *lookup.Names, entity url.Values) {
	if record.TenantID != "" && len(view.Tenants) < mostTenants && !slices.ContainsFunc(view.Tenants, func(l link) bool { return l.Label == record.TenantID }) {
		view.Tenants = append(view.Tenants, link{record.TenantID, q.self(with(entity, "tenant", record.TenantID, "related", q.params.Get("related")))})
	}
	if view.Related {
		record.Entries = names.Entries(&record)
	}
	if len(record.Entries) > 0 && present.IsObservation(&record) {
		view.observed = append(view.observed, record.Timestamp)
	}
	for i := range record.Entries {
		if label := record.Entries[i].EntityLabel; label != "" {
			view.Label = label
		}
		view.Application, view.latest = q.applicationLink(&record, &record.Entries[i]), &record
	}
}

func (q *request) explainMiss(ctx context.Context, view *timelineView, doubts []audit.Doubt) {
	view.Unmatched, view.Retry = sentences(lookup.Unmatched(ctx, q.trail, audit.Query{EntityName: view.Entity.Name, EntityID: view.Entity.ID})), q.trimmed()
	if q.access.AllTenants {
		view.Unseen = q.doubtsOf(slices.DeleteFunc(doubts, func(d audit.Doubt) bool { return d.Kind != audit.DoubtUncaptured }))
	} else { // with no record of the row, the table may be another tenant's
		view.Unlisted = ""
	}
}

func (q *request) fillStep(s *step, names *lookup.Names, related bool) {
	record := s.record
	s.headline, s.Kind = q.headlineOf(record), "related"
	s.Tags = slices.DeleteFunc(s.Tags, func(tag string) bool { return tag == string(present.Cascaded) || tag == string(present.Observed) }) // each entry says so
	s.Facts, _ = present.Metadata(&audit.Transaction{Metadata: record.Metadata})
	s.Facts = slices.DeleteFunc(s.Facts, func(fact present.Fact) bool { return fact.Filter != "" }) // which the origin links to
	for i := range record.Entries {
		own, entries := !related || len(names.Entries(&audit.Transaction{Metadata: record.Metadata, Entries: record.Entries[i : i+1]})) > 0, &s.Others
		if own {
			entries = &s.Own
		}
		if len(*entries) == entriesPerStep {
			s.More++
			continue
		}
		if *entries = append(*entries, q.linkedEntryOf(record, i, budget{properties: 40, valueBytes: 400})); own {
			s.Kind = s.Own[len(s.Own)-1].Kind
		}
	}
}
