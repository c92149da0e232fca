package catalog

import (
	"maps"
	"reflect"
	"slices"
	"strconv"
	"strings"
)

// A Revision is one step of a catalog, as it is saved and published.
type Revision struct {
	// Database is the database's ID, and Locator a digest of its name.
	Database string `json:"database,omitempty"`
	Locator  string `json:"locator,omitempty"`
	// Number counts a database's revisions from 1. InTrail says that the database has no copy.
	Number  int64 `json:"number,omitempty"`
	InTrail bool  `json:"inTrail,omitempty"`
	// Tables replaces the tables that have the same IDs.
	Tables []*Table `json:"tables,omitempty"`

	// Home claims, for the Database, the records that do not say where they are from.
	Home bool `json:"home,omitempty"`
	// HashKey is the fingerprint of a key that has hashed IDs of the Entity.
	HashKey string `json:"hashKey,omitempty"`
	Entity  string `json:"entity,omitempty"`
	// Policy is how one program hides values, besides by tags.
	Policy *Policy `json:"policy,omitempty"`
}

// A Set is one database's tables. Nothing changes it, and the zero Set is empty.
type Set struct{ byID, byName map[string]*Table }

// With returns a Set in which tables replace those that have the same IDs.
func (s Set) With(tables ...*Table) Set {
	if len(tables) == 0 {
		return s
	}
	next := Set{byID: make(map[string]*Table, len(s.byID)+len(tables)), byName: map[string]*Table{}}
	maps.Copy(next.byID, s.byID)
	for _, t := range tables {
		if t != nil {
			next.byID[t.ID] = t
		}
	}
	for _, t := range next.byID {
		if t.Name != "" {
			next.byName[t.Name] = t
		}
	}
	return next
}

// Named returns the table that has a name now, or nil.
func (s Set) Named(name string) *Table { return s.byName[name] }

// All returns the tables by ID.
func (s Set) All() []*Table {
	return slices.SortedFunc(maps.Values(s.byID), func(a, b *Table) int { return strings.Compare(a.ID, b.ID) })
}

// Line returns a table, which may be nil, and then its parent, and so on.
func (s Set) Line(t *Table) (line []*Table) {
	for ; t != nil && !slices.Contains(line, t); t = s.byID[t.Parent] {
		line = append(line, t)
	}
	return line
}

// Column returns what is in force for a table's column: its own entry, with the marks and the
// names that the table's parents have for it.
func (s Set) Column(t *Table, name string) Column {
	merged := Column{Name: name}
	if own := t.Column(name); own != nil {
		merged = *own
	}
	merged.Marks = merged.InForce()
	// A table and its copies are not renamed at the same moment.
	names := Union([]string{name}, merged.Was)
	for _, c := range t.Columns {
		if c.Next == name {
			names = Union(names, []string{c.Name}, c.Was)
		}
	}
	for _, parent := range s.Line(t)[1:] {
		for _, c := range parent.Columns {
			if !slices.ContainsFunc(names, c.had) {
				continue
			}
			if merged.Field == "" && t.Kin != Lookalike && c.Field != "" && t.ColumnOf(c.Field) == nil {
				merged.Earlier = Union(merged.Earlier, []string{name})
				merged.Field, merged.GoType, merged.DataType, merged.AutoUpdated = c.Field, c.GoType, c.DataType, c.AutoUpdated
			}
			merged.Marks, merged.Also = merged.With(c.InForce()), Union(merged.Also, c.Properties())
			merged.NotSecret = merged.NotSecret || c.NotSecret && t.Kin != Lookalike && !merged.Revoked
		}
	}
	return merged
}

// Effective returns a table whose columns are as Column gives them.
func (s Set) Effective(t *Table) *Table {
	effective := t.clone()
	for i := range effective.Columns {
		effective.Columns[i] = s.Column(t, t.Columns[i].Name)
	}
	for _, parent := range s.Line(t)[1:] {
		for _, c := range parent.Columns {
			if !slices.ContainsFunc(effective.Columns, func(own Column) bool { return own.had(c.Name) || c.had(own.Name) }) {
				c.Present, c.Type, c.NotSecret = false, "", c.NotSecret && t.Kin != Lookalike
				effective.Columns = append(effective.Columns, c)
			}
		}
	}
	return effective
}

// A Lesson is something that a process has learned. It may be applied more than once, to a Set that
// others have changed meanwhile, and must then do only what is left to do.
type Lesson func(*Draft)

// Changed returns the tables that lessons change, as they are afterwards.
func (s Set) Changed(lessons ...Lesson) (changed []*Table) {
	d := &Draft{base: s}
	for _, lesson := range lessons {
		lesson(d)
	}
	for _, t := range d.edited {
		if !reflect.DeepEqual(t, s.byID[t.ID]) {
			changed = append(changed, t)
		}
	}
	return changed
}

// A Draft is a Set that is being taught. The tables that it returns may be changed.
type Draft struct {
	base   Set
	edited []*Table
}

// ByID returns a table, or nil.
func (d *Draft) ByID(id string) *Table {
	if i := slices.IndexFunc(d.edited, func(t *Table) bool { return t.ID == id }); i >= 0 {
		return d.edited[i]
	}
	if d.base.byID[id] == nil {
		return nil
	}
	d.edited = append(d.edited, d.base.byID[id].clone())
	return d.edited[len(d.edited)-1]
}

// Where returns the tables that fit.
func (d *Draft) Where(fits func(*Table) bool) (found []*Table) {
	for id, t := range d.base.byID {
		if fits(t) {
			d.ByID(id)
		}
	}
	for _, t := range d.edited {
		if fits(t) {
			found = append(found, t)
		}
	}
	slices.SortFunc(found, func(a, b *Table) int { return strings.Compare(a.ID, b.ID) })
	return found
}

// Find returns the table that has a name now, or nil.
func (d *Draft) Find(name string) *Table {
	if t := d.base.byName[name]; t != nil {
		d.ByID(t.ID)
	}
	if i := slices.IndexFunc(d.edited, func(t *Table) bool { return t.Name == name }); i >= 0 {
		return d.edited[i]
	}
	return nil
}

// Known returns the table with an ID, or else is Table.
func (d *Draft) Known(id, name string) *Table {
	if t := d.ByID(id); t != nil {
		return t
	}
	return d.Table(name)
}

// Table is Find, but adds a table that is not known.
func (d *Draft) Table(name string) *Table {
	if t := d.Find(name); t != nil {
		return t
	}
	t := &Table{ID: name, Name: name}
	for n := 2; d.ByID(t.ID) != nil; n++ {
		t.ID = name + "#" + strconv.Itoa(n)
	}
	d.edited = append(d.edited, t)
	return t
}
