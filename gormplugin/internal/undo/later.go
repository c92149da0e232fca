package undo

import (
	"cmp"
	"context"
	"slices"

	"github.com/google/uuid"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/gormplugin/internal/capture"
	"github.com/gormtrail/audit/internal/catalog"
	"github.com/gormtrail/audit/internal/origin"
)

// A later is what records since the transaction say of a row, where the row itself cannot tell.
type later struct {
	// foreign says that its latest change is another tenant's.
	foreign bool
	// recreated says that it was deleted and made again.
	recreated bool
	// fields holds, by column, the fields that a created row has no value to compare for.
	fields map[string]*laterField
}

type laterField struct {
	first   *string
	changed bool
}

// LookAhead reads what has happened to a source's rows since, if that can matter. confined says that the context has a tenant.
func (l *Log) LookAhead(ctx context.Context, past origin.Past[audit.Transaction], s *Source, place *catalog.Place, confined bool) error {
	if len(place.Key) == 0 {
		return l.findUndone(ctx, past, s, place)
	}
	compared := map[string]bool{}
	doubtful := false
	for name, always := range s.created {
		if column := place.ColumnOf(name); column != nil {
			compared[column.Name], doubtful = always, doubtful || !always
		}
	}
	doubtful = doubtful || len(s.created) > 0 && slices.ContainsFunc(place.Changes, func(c catalog.Change) bool { return c.Kind == catalog.Added && !compared[c.Column] })
	if !doubtful && !confined {
		return nil
	}
	ids := s.ids
	if len(ids) > fewRows || slices.Contains(ids, "") {
		ids = []string{""}
	}
	s.since = map[string]*later{}
	for _, id := range ids {
		for record, err := range past.After(ctx, place.Address(), id, l.position) {
			if err != nil {
				return err
			}
			foreign := confined && record.TenantID != "" && record.TenantID != s.Tenant.ID
			for i := range record.Entries {
				entry := &record.Entries[i]
				if id != "" && entry.EntityID != id || !isWriteTo(place, &record, entry) {
					continue
				}
				row := s.since[entry.EntityID]
				if row == nil {
					row = &later{}
				}
				if row.foreign = foreign; doubtful {
					row.take(entry, place, compared)
				}
				if s.since[entry.EntityID] = row; !row.foreign && !row.recreated && len(row.fields) == 0 {
					delete(s.since, entry.EntityID)
				}
			}
		}
	}
	return nil
}

func isWriteTo(place *catalog.Place, record *audit.Transaction, entry *audit.Entry) bool {
	match := catalog.Match{Places: []*catalog.Place{place}}
	named := slices.Contains(place.Names(), entry.EntityName) || slices.Contains(place.ByPath, entry.EntityName)
	return named && entry.Action != audit.ActionRead && entry.Action <= audit.ActionDelete && match.PlaceOf(entry.EntityName, record.Metadata) != nil
}

// findUndone asks whether a source's rows have been taken back already. A table without a key cannot
// show that: its deleted rows would return twice, and rows like its created ones would go.
func (l *Log) findUndone(ctx context.Context, past origin.Past[audit.Transaction], s *Source, place *catalog.Place) error {
	// reverses says of the transaction, its undos and theirs whether each leaves it undone.
	reverses := map[uuid.UUID]bool{l.First: false}
	for record, err := range past.After(ctx, place.Address(), "", l.position) {
		if err != nil {
			return err
		}
		for _, id := range record.Undoes() {
			if reversed, related := reverses[id]; related {
				s.undone, reverses[cmp.Or(record.PartOf, record.ID)] = !reversed, !reversed
			}
		}
	}
	return nil
}

func (row *later) take(entry *audit.Entry, place *catalog.Place, compared map[string]bool) {
	if row.recreated = row.recreated || entry.Action == audit.ActionCreate; entry.Action != audit.ActionUpdate {
		return
	}
	for _, p := range entry.Properties {
		column := place.ColumnOf(p.Name)
		if column == nil || compared[column.Name] || column.AutoUpdated {
			continue
		}
		if row.fields == nil {
			row.fields = map[string]*laterField{}
		}
		if row.fields[column.Name] == nil {
			row.fields[column.Name] = &laterField{first: p.Old}
		}
		field := row.fields[column.Name]
		field.changed = p.Redacted || !capture.Text.Same(field.first, p.New)
	}
}

// changed names the fields of a created row that have changed, among those that its step cannot compare.
func (row *later) changed(s *step) (fields []string) {
	for i := range s.table.Columns {
		column := &s.table.Columns[i]
		at := slices.IndexFunc(s.expects, func(e expectation) bool { return e.column == i })
		hidden := at >= 0 && s.expects[at].State == Hidden
		if field := row.fields[column.Name]; hidden && row.recreated || (at < 0 || hidden) && field != nil && field.changed && !column.generated {
			fields = append(fields, column.Property)
		}
	}
	return fields
}
