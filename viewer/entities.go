package viewer

import (
	"context"
	"net/http"
	"slices"
	"time"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/internal/ui/present"
)

type entityView struct {
	audit.Entity
	URL string
	// Checked is nil if its table has never been compared with the trail.
	Checked *checkView
}

// A checkView is a table's latest comparison with the trail.
type checkView struct {
	audit.Reconciliation
	// Findings says in words what it found. Observations leads to their records.
	Findings     []string
	Observations string
}

// reconciliations leaves a confined reader only the verdict, since the rest is of all tenants' rows.
func (q *request) reconciliations(ctx context.Context) ([]audit.Reconciliation, error) {
	all, err := q.trail.Reconciliations(ctx)
	for i := range all {
		if r := &all[i]; !q.access.AllTenants {
			r.Gaps, r.Uncompared = nil, nil
		}
	}
	return all, err
}

func (q *request) checkViewOf(r audit.Reconciliation, name string) *checkView {
	r.At, r.CompleteAt = r.At.In(q.zone), r.CompleteAt.In(q.zone)
	view := &checkView{Reconciliation: r}
	if q.access.AllTenants {
		view.Findings = []string{present.Count(r.Rows, "row") + " compared"}
	}
	for _, found := range []struct {
		count int64
		words string
	}{{r.Unknown, "first seen"}, {r.Changed, "found changed"}, {r.Gone, "found gone"}, {r.Unchecked, "not checked"}} {
		if found.count > 0 {
			view.Findings = append(view.Findings, present.Number(found.count)+" "+found.words)
		}
	}
	if r.Unknown+r.Changed+r.Gone > 0 {
		view.Observations = q.link("", with(nil, "event", audit.EventObserved, "entity", name))
	}
	return view
}

// checkOf returns nil also if the result cannot be had soon.
func (q *request) checkOf(address string) *checkView {
	ctx, cancel := context.WithTimeout(q.ctx, time.Second)
	defer cancel()
	all, _ := q.reconciliations(ctx)
	if i := slices.IndexFunc(all, func(r audit.Reconciliation) bool { return r.Address == address }); i >= 0 {
		return q.checkViewOf(all[i], address)
	}
	return nil
}

func (q *request) entitiesPage() error {
	entities, err := q.trail.Entities(q.ctx)
	if err != nil {
		return err
	}
	checks, err := q.reconciliations(q.ctx)
	if err != nil {
		return err
	}
	sharing := map[string]int{}
	for _, entity := range entities {
		sharing[entity.Name]++
	}
	views := make([]entityView, len(entities))
	for i, entity := range entities {
		name := entity.Name
		if sharing[name] > 1 {
			name = entity.Address
		}
		views[i] = entityView{Entity: entity, URL: q.link("", with(nil, "entity", name))}
		if at := slices.IndexFunc(checks, func(r audit.Reconciliation) bool { return r.Address == entity.Address }); at >= 0 {
			views[i].Checked = q.checkViewOf(checks[at], name)
		}
	}
	return render(q, http.StatusOK, "entities", "Entities", views)
}
