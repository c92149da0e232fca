package related

import (
	"slices"

	"github.com/gormtrail/audit/internal/catalog"
	"github.com/gormtrail/audit/internal/engine/seal"
	"github.com/gormtrail/audit/internal/engine/stored"
	"github.com/gormtrail/audit/internal/hide"
)

// An Entry is what a record says of a row. Its text is decoded.
type Entry struct {
	// At is just before it.
	At               Moment
	ID               string
	Creates, Deletes bool
	// Label is not nil if it has one, and LabelProperty names the property that gave it.
	Label         *string
	LabelProperty string
	Properties    []Property
}

// A Property is an audit.Property. One that has neither value is left out, unless its entry creates the row.
type Property struct {
	Name     string
	Old, New *string
	Personal bool
}

// An owner says whose a row is. Of two, the later here wins.
type owner int

const (
	other owner = iota + 1
	nobody
	subject
)

// A row has no id if its table has no key. It is then a single entry.
type row struct {
	place   *catalog.Place
	id      string
	entries []Entry
	root    bool
	owner   series[owner]
	// refers holds the key that it has for each edge out of its table.
	refers map[*edge]series[string]
}

// The keys that name no row. No joined key is one of these.
const (
	null      = "\x00null"
	unknown   = "\x00unknown"
	elsewhere = "\x00elsewhere" // a polymorphic reference to another table
)

func textOf(value *string) string {
	switch {
	case value == nil:
		return null
	case *value == seal.Erased || *value == hide.Redacted || *value == hide.Anonymized:
		return unknown
	}
	return *value
}

// column returns a column's values through time.
func (r *row) column(name string) series[string] {
	at, parts := slices.Index(r.place.Key, name), partsOf(r.id, len(r.place.Key))
	inID := at >= 0 && r.id != "" && len(parts) == len(r.place.Key)
	// The first release wrote a link's ID from either end, and a long ID is cut, so there entries know better.
	if inID && len(parts) == 1 && len(r.id) < stored.MaxIdentifierBytes/2 {
		return always(r.id)
	}
	values := r.recorded(namesOf(r.place, name))
	if inID && len(values) == 1 && values[0].value == unknown {
		return always(parts[at])
	}
	return values
}

// recorded returns the values that the entries give a property of several names.
func (r *row) recorded(names []string) (values series[string]) {
	for _, e := range r.entries {
		i := slices.IndexFunc(e.Properties, func(p Property) bool { return slices.Contains(names, p.Name) })
		if i < 0 {
			continue
		}
		p := e.Properties[i]
		switch old, last := textOf(p.Old), len(values)-1; {
		case e.Creates:
		case last >= 0 && values[last].value == unknown:
			values[last].value = old
		case last < 0 || old != unknown:
			values.set(e.At, old)
		}
		if !e.Deletes || p.New != nil { // a deleted row's own rows may outlast it, and stay its owner's
			values.set(e.At.After(), textOf(p.New))
		}
	}
	if len(values) == 0 {
		return always(unknown)
	}
	return values
}

// namesOf returns the names that a column's properties may have.
func namesOf(place *catalog.Place, column string) []string {
	c := place.Column(column)
	if c == nil {
		return []string{column}
	}
	return slices.DeleteFunc(c.AllNames(), func(name string) bool { return place.ColumnOf(name) != c })
}

// key returns the joined values of some columns through time. where gives values that others must have.
func (r *row) key(columns []string, where map[string]string) series[string] {
	values := map[string]series[string]{}
	var moments []Moment
	read := func(name string) {
		values[name] = r.column(name)
		moments = append(moments, values[name].moments()...)
	}
	for _, name := range columns {
		read(name)
	}
	for name := range where {
		read(name)
	}
	return sample(moments, func(m Moment) string {
		parts := make([]string, len(columns))
		for i, name := range columns {
			if parts[i] = values[name].at(m); parts[i] == null || parts[i] == unknown {
				return parts[i]
			}
		}
		for name, wanted := range where {
			if got := values[name].at(m); got != wanted && got != "" && got != null {
				return elsewhere
			} else if got != wanted {
				return null
			}
		}
		return hide.JoinKey(parts)
	})
}
