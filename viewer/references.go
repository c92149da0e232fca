package viewer

import (
	"cmp"
	"context"
	"time"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/internal/catalog"
	"github.com/gormtrail/audit/internal/engine/stored"
	"github.com/gormtrail/audit/internal/hide"
	"github.com/gormtrail/audit/internal/seam"
	"github.com/gormtrail/audit/internal/ui/present"
)

// references turns foreign keys into links. The catalog knows every tenant's tables, so a link is
// made only to a row of which this reader can find a record, and has the label that they see there.
type references struct {
	// view is nil if the catalog cannot be read.
	view *catalog.View
	// patience is the time that is left for looking rows up.
	patience time.Duration
	links    map[referent]*link
}

// A referent is a row, as a record of some tenant refers to it.
type referent struct {
	place        *catalog.Place
	id, tenantID string
}

// placeOf returns the table that a record's entries with a name are from, or nil.
func (q *request) placeOf(record *audit.Transaction, entity string) *catalog.Place {
	if q.references == nil {
		q.references = &references{patience: 2 * time.Second, links: map[referent]*link{}}
		var err error
		if q.references.view, err = seam.Of[audit.Transaction, audit.Status, audit.Model](q.trail).Catalog(q.ctx); err != nil {
			q.log(err)
		}
	}
	if q.references.view == nil {
		return nil
	}
	return q.references.view.Resolve(entity).PlaceOf(stored.Identifier(entity), record.Metadata)
}

func (q *request) linkReferences(view *entryView, record *audit.Transaction, entry *audit.Entry) {
	place := q.placeOf(record, entry.EntityName)
	if place == nil || len(place.References) == 0 {
		return
	}
	olds, news, names := map[string]*string{}, map[string]*string{}, make([]string, len(entry.Properties))
	for i, p := range entry.Properties {
		if column := place.ColumnOf(p.Name); column != nil && !p.Cut && (!p.Redacted || hide.HasHash(*cmp.Or(p.New, p.Old, new("")))) {
			names[i] = column.Property()
			olds[names[i]], news[names[i]] = p.Old, p.New
		}
	}
	before, after := q.referencesOf(place, olds, record.TenantID), q.referencesOf(place, news, record.TenantID)
	for i := range view.Changes {
		view.Changes[i].OldRefers, view.Changes[i].NewRefers = before[names[i]], after[names[i]]
	}
}

// referencesOf returns the rows that a row with some fields refers to, each by the last field of its key.
func (q *request) referencesOf(place *catalog.Place, fields map[string]*string, tenantID string) map[string]*link {
	if place == nil {
		return nil
	}
	links := map[string]*link{}
	valueOf := func(column string) *string {
		if c := place.Column(column); c != nil {
			return fields[c.Property()]
		}
		return nil
	}
	for _, reference := range place.References {
		parent, id := q.references.view.Referent(place, reference, fields)
		for column, want := range reference.Where {
			if value := valueOf(column); value == nil || *value != want {
				parent = nil
			}
		}
		if parent == nil || id == "" || id == audit.Erased {
			continue
		}
		if column := place.Column(reference.Columns[len(reference.Columns)-1]); column != nil && links[column.Property()] == nil {
			links[column.Property()] = q.linkTo(referent{parent, id, tenantID})
		}
	}
	return links
}

func (q *request) linkTo(row referent) *link {
	r := q.references
	if found, known := r.links[row]; known || r.patience <= 0 {
		return found
	}
	began := time.Now()
	ctx, cancel := context.WithTimeout(q.ctx, r.patience)
	defer cancel()
	name := row.place.Entity
	if len(r.view.Resolve(name).Places) > 1 {
		name = row.place.Address()
	}
	// Tenants may use the same keys, so the row is the record's own tenant's, or else nobody's.
	query := audit.Query{EntityName: name, EntityID: row.id, TenantID: row.tenantID, OnlyMatching: true, Limit: 1}
	page, _ := q.trail.Query(ctx, query) // without an answer, the key is shown alone
	if len(page.Transactions) == 0 && q.access.AllTenants && row.tenantID != "" {
		query.TenantID = ""
		page, _ = q.trail.Query(ctx, query)
	}
	var found *link
	if len(page.Transactions) > 0 && len(page.Transactions[0].Entries) > 0 {
		latest := &page.Transactions[0]
		entry := &latest.Entries[len(latest.Entries)-1]
		if latest.TenantID == row.tenantID || latest.TenantID == "" || row.tenantID == "" {
			found = &link{present.Entity(entry), q.link("entity/timeline", with(nil, "entity", name, "entity-id", row.id, "tenant", q.choosable(query.TenantID)))}
		}
		if label := entry.EntityLabel; found != nil && label != "" && label != audit.Erased && label != audit.Anonymized && label != audit.Redacted {
			found.Label = label
		}
	}
	r.links[row], r.patience = found, r.patience-time.Since(began)
	return found
}

// choosable returns a tenant's ID if the reader has others to choose from.
func (q *request) choosable(tenantID string) string {
	if q.access.AllTenants {
		return tenantID
	}
	return ""
}
