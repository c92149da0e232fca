package lookup

import (
	"context"
	"errors"
	"maps"
	"slices"
	"strings"

	"github.com/gormtrail/audit"
)

// An Offer is the names that a form or a shell proposes, each list sorted.
type Offer struct {
	Entities, Fields, Events []string
}

// Offered returns the names that the context's reader may see: those of the catalog, and those in
// the latest records. The query's TenantID narrows all of them, and its EntityName the fields. With
// an error, it returns what it had found by then.
func Offered(ctx context.Context, trail *audit.Trail, query audit.Query) (Offer, error) {
	o := offering{entities: map[string]bool{}, fields: map[string]bool{}, events: map[string]bool{}}
	err := o.gather(ctx, trail, audit.Query{TenantID: query.TenantID, EntityName: query.EntityName})
	sorted := func(names map[string]bool) []string {
		delete(names, "")
		return slices.Sorted(maps.Keys(names))
	}
	return Offer{Entities: sorted(o.entities), Fields: sorted(o.fields), Events: sorted(o.events)}, err
}

type offering struct{ entities, fields, events map[string]bool }

func (o offering) gather(ctx context.Context, trail *audit.Trail, query audit.Query) error {
	entities, err := trail.Entities(ctx)
	if err != nil {
		return err
	}
	p, catalogued := prober{ctx: ctx, trail: trail, tenantID: query.TenantID}, false
	has := func(query audit.Query) bool {
		query.Limit = 1
		page, _ := p.page(query)
		return len(page.Transactions) > 0
	}
	meant := func(name string) bool { return query.EntityName == "" || strings.EqualFold(name, query.EntityName) }
	for _, entity := range entities {
		if query.TenantID != "" && !has(audit.Query{EntityName: entity.Name}) {
			continue
		}
		if o.entities[entity.Name] = true; meant(entity.Name) || meant(entity.Address) || slices.ContainsFunc(entity.Aliases, meant) {
			catalogued = true
			for _, field := range entity.Fields {
				if field.Hidden != "-" {
					o.fields[field.Name] = true
				}
			}
		}
	}
	err = sample(ctx, trail, audit.Query{TenantID: query.TenantID}, func(record *audit.Transaction) { o.add(record, entities, meant) })
	if err == nil && query.EntityName != "" && !catalogued {
		err = sample(ctx, trail, query, func(record *audit.Transaction) { o.add(record, entities, meant) })
	}
	// These are rare, and each has an index to go by.
	for _, event := range []string{audit.EventUncaptured, audit.EventDenied, audit.EventExport, audit.EventPurge, audit.EventErase, audit.EventHold, audit.EventRelease} {
		if !o.events[event] && has(audit.Query{EventType: event}) {
			o.events[event] = true
		}
	}
	return errors.Join(err, p.err)
}

// add leaves a table's earlier names out, since its present ones find the same.
func (o offering) add(record *audit.Transaction, known []audit.Entity, meant func(string) bool) {
	o.events[record.EventType] = true
	for i := range record.Entries {
		entry := &record.Entries[i]
		if slices.ContainsFunc(known, func(e audit.Entity) bool {
			return e.Name == entry.EntityName || slices.Contains(e.Aliases, entry.EntityName)
		}) {
			continue
		}
		if o.entities[entry.EntityName] = true; meant(entry.EntityName) {
			for _, property := range entry.Properties {
				o.fields[property.Name] = true
			}
		}
	}
}

// sample visits the latest records, and fewer of large ones.
func sample(ctx context.Context, trail *audit.Trail, query audit.Query, visit func(*audit.Transaction)) error {
	const mostRecords, mostEntries = 1000, 5000
	entries := 0
	query.Limit = mostRecords
	for record, err := range trail.All(ctx, query) {
		if err != nil && !errors.Is(err, audit.ErrDamaged) {
			return err
		}
		visit(&record)
		if entries += len(record.Entries); entries > mostEntries {
			break
		}
	}
	return nil
}
