package audit

import (
	"cmp"
	"context"
	"errors"
	"iter"
	"slices"
	"strings"
	"time"

	"github.com/gormtrail/audit/internal/catalog"
	"github.com/gormtrail/audit/internal/engine/reconciled"
	"github.com/gormtrail/audit/internal/engine/storage"
)

// A Reconciliation is what gormplugin.Reconcile has found of one table.
type Reconciliation struct {
	// Entity, Table and Address are as in an Entity.
	Entity, Table, Address string
	// At is when the comparison began.
	At time.Time

	// Rows counts the table's rows that were compared. Unknown counts those that the trail lacked,
	// whole or in part, and Changed those of which it had other values. Gone counts the rows that
	// only the trail had.
	Rows, Unknown, Changed, Gone int64
	// Unchecked counts the rows of which it could not be told, and Gaps has a sentence for each
	// reason why the comparison did not cover all of the table.
	Unchecked int64
	Gaps      []string
	// Uncompared names the fields with values that are stored in a form which could not be compared.
	Uncompared []string

	// Complete says that there were no gaps and no differences.
	Complete bool
	// CompleteAt is the At of the latest comparison that was Complete, or zero if none was.
	CompleteAt time.Time
}

// Reconciliations lists, by entity, the latest result of each table that gormplugin.Reconcile has
// compared. A dry run leaves none. With a tenant in the context, it lists only the entities of
// which that tenant has a record, and without their counts, which are of all tenants' rows.
func (t *Trail) Reconciliations(ctx context.Context) (all []Reconciliation, err error) {
	ctx, cancel := t.bounded(ctx)
	defer cancel()
	entities, err := t.Entities(ctx)
	if err != nil {
		return nil, err
	}
	open := slices.DeleteFunc(slices.Clone(t.catalog.Last().Places), func(p *catalog.Place) bool {
		return !slices.ContainsFunc(entities, func(e Entity) bool { return e.Address == p.Address() })
	})
	found := map[*catalog.Place]*Reconciliation{}
	for result, err := range t.store.results(ctx, t.ledger, time.Time{}, time.Time{}) {
		if err != nil {
			return nil, err
		}
		i := slices.IndexFunc(open, result.IsOf)
		if i < 0 {
			continue
		}
		place := open[i]
		if found[place] == nil {
			found[place] = new(reconciliationOf(place, &result))
		}
		if result.Complete() {
			if found[place].CompleteAt, open = result.Began, slices.Delete(open, i, i+1); len(open) == 0 {
				break
			}
		}
	}
	confined := t.config.confined(ctx)
	for _, r := range found {
		if confined {
			r.Rows, r.Unknown, r.Changed, r.Gone, r.Unchecked = 0, 0, 0, 0, 0
		}
		all = append(all, *r)
	}
	slices.SortFunc(all, func(a, b Reconciliation) int {
		return cmp.Or(strings.Compare(a.Entity, b.Entity), strings.Compare(a.Address, b.Address))
	})
	return all, nil
}

func reconciliationOf(place *catalog.Place, result *reconciled.Table) Reconciliation {
	r := Reconciliation{
		Entity: place.Entity, Table: place.Name, Address: place.Address(), At: result.Began,
		Rows: result.Rows, Unknown: result.Unknown, Changed: result.Changed, Gone: result.Gone, Unchecked: result.Unchecked,
		Gaps: slices.Clone(result.Gaps), Uncompared: result.UncomparedFields(place), Complete: result.Complete(),
	}
	if r.Complete {
		r.CompleteAt = r.At
	}
	return r
}

// results yields, newest first, the tables' results that were recorded in a stretch of time and match the ledger.
func (b backend) results(ctx context.Context, ledger storage.Ledger[*sealable], from, to time.Time) iter.Seq2[reconciled.Table, error] {
	return func(yield func(reconciled.Table, error) bool) {
		head, err := ledger.Head(ctx)
		if head == nil {
			if err != nil && !errors.Is(err, ErrDamaged) {
				yield(reconciled.Table{}, err)
			}
			return
		}
		leaves := ledger.Leaves()
		for record, err := range b.find(ctx, Filter{Query: Query{EventType: EventReconcile, From: from, To: to, Limit: 1}.stored()}) {
			intact := false
			if err == nil {
				intact, err = leaves.Intact(ctx, (*sealable)(&record), 0)
			}
			if err != nil && !errors.Is(err, ErrDamaged) {
				yield(reconciled.Table{}, err)
				return
			}
			for _, result := range reconciled.In(record.Control, head.Ledger) {
				if intact && !yield(result, nil) {
					return
				}
			}
		}
	}
}
