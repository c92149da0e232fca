package viewer

import (
	"cmp"
	"slices"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/internal/loose"
	"github.com/gormtrail/audit/internal/ui/group"
	"github.com/gormtrail/audit/internal/ui/lookup"
	"github.com/gormtrail/audit/internal/ui/present"
)

type listRow struct {
	headline
	// Preview is the entry that was searched for, or else an update.
	Preview *entryView
	Label   string
	// Facts are what an export, purge, erasure or hold says, and those that hold what was searched for.
	Facts []present.Fact
}

// rowOf takes a record with only the entries that the query found, and its group if it has one.
func (q *request) rowOf(record *audit.Transaction, whole *group.Group, query *audit.Query, names *lookup.Names) listRow {
	row := listRow{headline: q.headlineOf(record)}
	row.Facts, _ = present.Metadata(record)
	if whole != nil {
		row.headline, row.Facts = q.headlineOfGroup(whole), whole.Facts()
		row.Time, row.URL = record.Timestamp.In(q.zone), q.link("transaction/"+whole.First.ID.String(), only(q.params, entryFilters()))
	}
	alone := whole == nil && len(record.Entries) == 1 && record.Metadata[audit.EntriesLeftOutKey] == ""
	if alone {
		row.Label = record.Entries[0].EntityLabel
	}
	sought := loose.Fold(cmp.Or(query.Search, query.Value, query.NewValue, query.OldValue, query.Label))
	if row.Preview = q.previewOf(record, sought, names); row.Preview != nil && alone {
		row.Preview.Entity, row.Preview.Label = "", "" // the sentence names it
	}
	if query.Search != "" && !sought.In(row.Sentence) {
		const mostFacts = 3
		_, metadata := present.Metadata(record)
		found := slices.DeleteFunc(append(present.FactsIn(record, q.zone), metadata...), func(fact present.Fact) bool {
			return !sought.In(fact.Value) || slices.Contains([]string{"Time", "Recorded at", "Record ID", "Ledger", audit.EntriesLeftOutKey}, fact.Label)
		})
		row.Facts = append(row.Facts, found[:min(len(found), mostFacts)]...)
	}
	return row
}

func (q *request) headlineOfGroup(whole *group.Group) headline {
	h := q.headlineSaying(&whole.First, whole.Sentence())
	h.Tags = whole.Tags()
	h.Byline = slices.Insert(h.Byline, 0, link{Label: whole.Size()})
	return h
}

func (q *request) previewOf(record *audit.Transaction, sought loose.Needle, names *lookup.Names) *entryView {
	holds := func(p audit.Property) bool {
		return sought != "" && (p.Old != nil && sought.In(*p.Old) || p.New != nil && sought.In(*p.New))
	}
	at := slices.IndexFunc(record.Entries, func(e audit.Entry) bool {
		return sought != "" && sought.In(e.EntityLabel) || slices.ContainsFunc(e.Properties, holds)
	})
	if at < 0 {
		at = slices.IndexFunc(record.Entries, func(e audit.Entry) bool { return e.Action == audit.ActionUpdate })
	}
	if at < 0 {
		return nil
	}
	entry := record.Entries[at]
	// The field that was asked for comes first, and the one that every update moves last.
	rank := map[string]int{"UpdatedAt": 1}
	for _, property := range entry.Properties {
		if names.IsField(&entry, property.Name) {
			rank[property.Name] = -2
		} else if holds(property) {
			rank[property.Name] = -1
		}
	}
	entry.Properties = slices.SortedStableFunc(slices.Values(entry.Properties), func(a, b audit.Property) int { return rank[a.Name] - rank[b.Name] })
	if entry.Action != audit.ActionUpdate {
		entry.Properties = slices.DeleteFunc(entry.Properties, func(p audit.Property) bool { return rank[p.Name] >= 0 })
	}
	preview := q.entryOf(record, &entry, budget{properties: 2, valueBytes: 80})
	preview.describe(record, at)
	for i := range preview.Changes {
		shorten(&preview.Changes[i].Change)
	}
	if sought == "" {
		preview.Label = ""
	}
	return &preview
}

// shorten makes a change fit a line or two of the list.
func shorten(change *present.Change) {
	const mostPaths = 3
	if more := len(change.Paths) - mostPaths; more > 0 {
		change.Paths, change.MorePaths = change.Paths[:mostPaths], change.MorePaths+int64(more)
	}
	values := []present.Value{change.Old, change.New}
	for _, path := range change.Paths {
		values = append(values, path.Old, path.New)
	}
	for _, value := range values {
		for i := range value.Pieces {
			if value.Pieces[i].Kind == present.Gap {
				value.Pieces[i].Text = "…"
			}
		}
	}
}
