package replay

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/gormtrail/audit/internal/catalog"
)

// DoubtOf words a change of shape. property names its column.
func DoubtOf(c catalog.Change, property string) Doubt {
	subject := "the table"
	if c.Column != "" {
		subject = "the column " + c.Column
		if property != c.Column {
			subject += " (" + property + ")"
		}
	}
	d := Doubt{Kind: Reshaped, At: cmp.Or(c.To, c.From), Reason: subject + " was " + string(c.Kind)}
	switch c.Kind {
	case catalog.Renamed:
		d.Reason += " from " + c.Was
	case catalog.Replaced:
		d.Reason = subject + " was replaced or rewritten"
	case catalog.Unrecorded:
		d.Kind, d.At, d.Reason = Uncaptured, c.From, "a program wrote to "+subject+", and its Config left that out of the trail"
	}
	if c.Kind != catalog.Unrecorded && !c.From.IsZero() && c.To.Sub(c.From) > time.Minute {
		d.Reason += ", at some time after " + c.From.UTC().Format(time.RFC3339)
	}
	return d
}

// Since reports whether a change of shape may have come after a change to the row, which may be nil.
func Since(shape catalog.Change, c *Change) bool {
	return c == nil || shape.To.IsZero() || !shape.To.Before(c.At)
}

// Fit holds the state against the table's columns as they were at its time. excluded names the
// properties that a rule keeps out of the trail.
func (r *Row) Fit(table *catalog.Table, at time.Time, excluded func(property string) bool) {
	for _, change := range table.Changes {
		rowsMayDiffer := change.Kind != catalog.Renamed && (r.Stored() || change.Kind != catalog.Dropped)
		if change.Column == "" && rowsMayDiffer && !change.From.After(at) && Since(change, r.Since()) {
			r.Doubt(DoubtOf(change, ""))
		}
	}
	if !r.Stored() || table.Since.IsZero() {
		return
	}
	if r.lacked == nil {
		r.lacked = map[string]bool{}
	}
	for i := range table.Columns {
		if c := &table.Columns[i]; c.Type != "" && table.ColumnOf(c.Property()) == c {
			r.fitColumn(table, c, at, c.InForce().Hiding == catalog.Excluded || excluded(c.Property()))
		}
	}
	for _, name := range slices.Sorted(maps.Keys(r.Fields)) {
		if c := table.ColumnOf(name); c == nil || c.Type == "" {
			r.Doubt(Doubt{Kind: Reshaped, At: r.source[name].at, Reason: "the table has no column for " + name + ", and when it went is not known"})
		}
	}
}

func (r *Row) fitColumn(table *catalog.Table, c *catalog.Column, at time.Time, excluded bool) {
	name := c.Property()
	// last is the column's latest change that may have happened by then.
	var last *catalog.Change
	there := true
	for i, change := range table.Changes {
		switch {
		case change.Column != c.Name || change.Kind == catalog.Renamed:
		case !change.From.After(at):
			last = &table.Changes[i]
		case last == nil && change.Kind == catalog.Added:
			there = false
		}
	}
	_, known := r.Fields[name]
	switch {
	case excluded, last != nil && last.Kind == catalog.Dropped && !at.Before(last.To), last == nil && !there:
		delete(r.Fields, name)
		r.lacked[name] = !excluded
	case last != nil && last.Kind == catalog.Added && (!known || r.source[name].at.Before(last.From)),
		last != nil && last.Kind != catalog.Added && (last.To.IsZero() || !r.source[name].at.After(last.To)):
		r.Doubt(DoubtOf(*last, name))
	case !known && r.Origin != nil && r.Origin.Creates:
		r.Doubt(r.Origin.doubt(Unseen, "the trail has no value for "+name))
	}
}

// Explains reports whether the table changed, in a way that left no entries, for certain after one time and by another.
func Explains(table *catalog.Table, after, by time.Time) bool {
	return slices.ContainsFunc(table.Changes, func(c catalog.Change) bool {
		return c.Kind != catalog.Renamed && c.Kind != catalog.Added && c.From.After(after) && !c.From.After(by)
	})
}
