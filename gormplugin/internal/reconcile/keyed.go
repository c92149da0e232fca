package reconcile

import (
	"context"
	"slices"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/gormplugin/internal/capture"
	"github.com/gormtrail/audit/internal/catalog"
	"github.com/gormtrail/audit/internal/engine/reconciled"
	"github.com/gormtrail/audit/internal/engine/sorted"
	"github.com/gormtrail/audit/internal/engine/stored"
	"github.com/gormtrail/audit/internal/hide"
)

// hashKeys is what it takes to find the changes that are stored under a hash of their row's ID.
type hashKeys struct {
	all [][]byte
	// lacking says that the trail knows of another, and natural that a row's own ID looks like a hash.
	lacking, natural bool
	// changes holds those with such IDs, until each is filed under its row's.
	changes sorted.Items
	// severalForms says that one row's history may be under several IDs, and strayRemoval is the
	// position of the last removal of a row that had no creation under its ID.
	severalForms bool
	strayRemoval int64
}

// forms returns the stored IDs that a row may have, with the clear one first.
func (k *hashKeys) forms(id string) []string {
	forms := []string{stored.ShortIdentifier(id)}
	for _, key := range k.all {
		for _, form := range hide.KeyForms(key, id)[1:] {
			forms = append(forms, stored.ShortIdentifier(form))
		}
	}
	return forms
}

// fileHashed moves the changes with hashed IDs to their rows. One that has no row keeps its ID.
func (c *comparison) fileHashed(ctx context.Context) error {
	k := &c.keys
	if k.changes.Len() == 0 {
		return nil
	}
	k.severalForms = len(k.all) > 1 || len(c.source.match.HashKeys) > 1
	for item, err := range c.items.All(ctx) {
		if err != nil {
			return err
		}
		if item.Order != rowOrder {
			k.severalForms = true // some IDs are in clear
			continue
		}
		for _, form := range k.forms(c.idOf(c.parseRow(item.Value))) {
			k.changes.Add(form, rowOrder, item.Key)
		}
	}
	var form, id string
	for item, err := range k.changes.All(ctx) {
		switch {
		case err != nil:
			return err
		case item.Order == rowOrder:
			form, id = string(item.Key), string(item.Value)
		case string(item.Key) == form:
			c.items.Add(id, item.Order, item.Value)
		case k.lacking || len(k.all) == 0 && !k.natural:
			return Gap("its IDs are stored as hashes, and a key that made them is not given")
		default:
			c.items.Add(string(item.Key), item.Order, item.Value)
		}
	}
	k.changes.Close()
	return nil
}

// A pair is the rows that have one ID, and what the trail has under it.
type pair struct {
	row   capture.Row
	rows  int64
	known *known
}

func (c *comparison) eachPair(ctx context.Context, visit func(pair) error) error {
	var p pair
	var id string
	for item, err := range c.items.All(ctx) {
		if err == nil && p.known != nil && string(item.Key) != id {
			err, p = visit(p), pair{}
		}
		if err != nil {
			return err
		}
		if p.known == nil {
			id, p.known = string(item.Key), &known{fields: make([]field, len(c.Columns))}
		}
		if item.Order == rowOrder {
			p.row, p.rows = c.parseRow(item.Value), p.rows+1
			continue
		}
		change := parseChange(item.Value)
		if change.removes && !change.observed && !p.known.created && p.rows == 0 {
			c.keys.strayRemoval = max(c.keys.strayRemoval, change.position)
			if item.Order&waitingOrder != 0 {
				c.keys.strayRemoval = waitingOrder
			}
		}
		p.known.apply(&change)
	}
	if p.known == nil {
		return nil
	}
	return visit(p)
}

// compareKeyed looks for the rows that are gone last, since the others may show that IDs cannot be matched.
func (c *comparison) compareKeyed(ctx context.Context) error {
	err := c.fileHashed(ctx)
	if err == nil && c.hidden.present {
		err = c.eachPair(ctx, func(p pair) error { return c.confirmHidden(ctx, p) })
	}
	if err != nil {
		return err
	}
	isMissing := func(p pair) bool { return p.rows == 0 && p.known.stored && p.known.captured && !p.known.late }
	var missing int64
	err = c.eachPair(ctx, func(p pair) error {
		if isMissing(p) {
			missing++
		}
		return c.compareRow(ctx, p)
	})
	if err == nil {
		err = c.settle(ctx)
	}
	if err != nil || missing == 0 {
		return err
	}
	if !c.mayBeGone() {
		if c.TenantID == "" { // otherwise they are mostly other tenants'
			c.result.Unchecked += missing
		}
		return nil
	}
	err = c.eachPair(ctx, func(p pair) error {
		switch {
		case !isMissing(p):
		case c.keys.severalForms && p.known.last < c.keys.strayRemoval:
			c.uncheck("its IDs have been hashed in several ways, so a row that is missing may have been deleted under another ID")
		default:
			return c.suspect(ctx, &finding{known: p.known, tenant: p.known.tenant})
		}
		return nil
	})
	if err != nil {
		return err
	}
	return c.settle(ctx)
}

func (c *comparison) compareRow(ctx context.Context, p pair) error {
	k, f := p.known, finding{row: p.row, known: p.known}
	if p.rows == 0 {
		return nil
	}
	asked := c.TenantID != "" || k.untenanted
	if asked {
		var ours bool
		if f.tenant, ours = c.tenantOf(p.row, k); !ours {
			return nil
		}
		// A tenant reads only its own records, so a baseline without one is of no use to it.
		if f.anew = k.untenanted && f.tenant.ID != ""; c.TenantID != "" {
			c.result.Rows += p.rows
		}
	}
	if p.rows > 1 {
		c.result.Unchecked += p.rows - 1
		c.uncheck("several rows have the same ID")
		return nil
	}
	if k.settled {
		return nil
	}
	f.anew = f.anew || !k.created
	now := rowNow{comparison: c, row: p.row}
	for i := range c.Columns {
		switch column, field := &c.Columns[i], &k.fields[i]; {
		case column.LeftOut, field.late:
		case !field.known:
			if k.created && (c.Entry != nil || c.wasAdded(column)) {
				f.lacking = append(f.lacking, i)
			}
		case !c.records(audit.ActionUpdate), column.SoftDelete && !c.records(audit.ActionDelete):
		default:
			differs, err := now.differs(ctx, i, field)
			if err != nil {
				return err
			}
			if differs {
				f.differing = append(f.differing, i)
			}
		}
	}
	if c.kindOf(&f) == "" {
		return nil
	}
	if !asked {
		f.tenant, _ = c.tenantOf(p.row, k)
	}
	return c.suspect(ctx, &f)
}

// wasAdded reports whether the catalog explains why an entry lacks a column. Otherwise a rule may have left it out.
func (c *comparison) wasAdded(column *Column) bool {
	return c.Place.Column(column.Name) == nil ||
		slices.ContainsFunc(c.Place.Changes, func(change catalog.Change) bool { return change.Column == column.Name && change.Kind == catalog.Added })
}

// kindOf returns what is left of a finding, or "". An auto-update time counts only beside another difference.
func (c *comparison) kindOf(f *finding) reconciled.Kind {
	k := f.known
	switch {
	case f.dropped, k.settled, f.row == nil && k.late:
		return ""
	case f.row == nil:
		return reconciled.Gone
	case slices.ContainsFunc(f.differing, func(i int) bool { return !k.fields[i].late && !c.Columns[i].AutoUpdated }):
		return reconciled.Changed
	case c.needsBaseline(f):
		return reconciled.Unknown
	}
	return ""
}

func (c *comparison) needsBaseline(f *finding) bool {
	return c.records(audit.ActionCreate) && (f.anew || slices.ContainsFunc(f.lacking, func(i int) bool { return !f.known.fields[i].late }))
}
