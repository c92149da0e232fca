package audit

import (
	"slices"

	"github.com/gormtrail/audit/internal/wanted"
)

// matchRows reports whether a record has one of the rows that the filter wants, if it names any.
func (f *Filter) matchRows(t *Transaction) bool {
	rows := wanted.Of(f.hint)
	return rows == nil || slices.ContainsFunc(t.Entries, func(e Entry) bool { return e.EntityName == f.EntityName && isAmong(rows, &e) })
}

func isAmong(rows *wanted.Rows, entry *Entry) bool {
	return (rows.IDs == nil || rows.IDs[entry.EntityID]) && (rows.Values == nil || slices.ContainsFunc(entry.Properties, func(p Property) bool {
		return slices.Contains(rows.Names, p.Name) && (p.Old != nil && rows.Values[*p.Old] || p.New != nil && rows.Values[*p.New])
	}))
}
