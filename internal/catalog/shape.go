package catalog

import (
	"cmp"
	"slices"
	"time"
)

// A Reading is a table's definition at one moment.
type Reading struct {
	// Columns have their Name and Type. A table that is not there has none.
	Columns []Column
	// At is when it was read. Unchanged, if set, is when the definition was last known not to have changed.
	At, Unchanged time.Time
	// Altered holds, by column, when DDL began and ended that has altered it since. Touched names the columns
	// that DDL has dropped or rewritten: if they are still there, their values are not. In both, "" is the table.
	Altered map[string][2]time.Time
	Touched []string
}

func (r *Reading) has(name string) bool {
	return slices.ContainsFunc(r.Columns, func(c Column) bool { return c.Name == name })
}

// Read takes in a definition, and notes how it differs from the last.
func (t *Table) Read(r Reading) {
	if !r.At.After(t.ShapedAt) {
		return // another process has read it since
	}
	from, first, before := t.ShapedAt, t.Since.IsZero(), len(t.Changes)
	if r.Unchanged.After(from) {
		from = r.Unchanged
	}
	note := func(kind ChangeKind, column, was string) {
		span := cmp.Or(r.Altered[column], r.Altered[""], [2]time.Time{from, r.At})
		if change := (Change{Kind: kind, Column: column, Was: was, From: span[0], To: span[1]}); !first && !slices.Contains(t.Changes[before:], change) {
			t.Changes = append(t.Changes, change)
		}
	}
	switch {
	case len(r.Columns) == 0 && !first && !t.Gone:
		t.Gone = true
		note(Dropped, "", "")
	case len(r.Columns) == 0:
		return
	default:
		if t.Gone || slices.Contains(r.Touched, "") {
			note(Replaced, "", "")
		}
		t.Gone = false
		t.readColumns(&r, note)
	}
	if first {
		t.Since = r.At
	}
	if first || len(t.Changes) > before {
		t.ShapedAt = r.At
	}
	t.compact()
}

func (t *Table) readColumns(r *Reading, note func(kind ChangeKind, column, was string)) {
	for _, c := range slices.Clone(t.Columns) {
		if !c.Present || r.has(c.Name) {
			continue
		}
		if name := t.successor(&c, r); name != "" {
			replaces := t.Column(name) != nil && t.Column(name).Type != "" && t.Column(name).Name != c.Name
			t.RenameColumn(c.Name, name)
			if note(Renamed, name, c.Name); replaces && len(t.Changes) > 0 { // the two were side by side for a time, and now have one name
				first := t.Changes[max(0, slices.IndexFunc(t.Changes, func(c Change) bool { return c.Column == name }))]
				t.Changes = append(t.Changes, Change{Kind: Replaced, Column: name, From: first.From, To: t.Changes[len(t.Changes)-1].To})
			}
		}
	}
	var lost []Column
	for i := range t.Columns {
		if c := &t.Columns[i]; c.Present && !r.has(c.Name) {
			c.Present, lost = false, append(lost, *c)
			note(Dropped, c.Name, "")
		}
	}
	for _, read := range r.Columns {
		c := t.Ensure(read.Name)
		if c.Name != read.Name && r.has(c.Name) { // two that differ only in case
			t.Columns = append(t.Columns, Column{Name: read.Name})
			c = &t.Columns[len(t.Columns)-1]
		}
		switch {
		case !c.Present && c.Type == "":
			note(Added, read.Name, "")
			for _, other := range t.Columns { // it takes the place of one that was moved aside
				if slices.Contains(other.Was, read.Name) && c.Unmarked.IsZero() {
					c.Marks = c.With(other.InForce())
				}
			}
			for _, other := range lost { // it may be that one, renamed by another program
				if other.Type == read.Type && c.Field == "" {
					c.Presumed = c.Presumed.With(Marks{Hiding: min(other.InForce().Hiding, Anonymized), Personal: other.Personal})
				}
			}
		case !c.Present, c.Type != read.Type, slices.Contains(r.Touched, read.Name):
			note(Replaced, read.Name, "")
		}
		c.Name, c.Type, c.Present = read.Name, read.Type, true
	}
}

// successor returns the new name of a column that is gone: the one that DDL was about to give it,
// or one that it had before a rename that has been rolled back.
func (t *Table) successor(c *Column, r *Reading) string {
	var names []string
	for next := c; next != nil && next.Next != "" && !slices.Contains(names, next.Next); next = t.Column(next.Next) {
		names = append(names, next.Next)
	}
	for _, name := range append(names, c.Was...) {
		if other := t.Column(name); r.has(name) && (other == nil || !other.Present || other.Name == c.Name) {
			return name
		}
	}
	return ""
}

// ExpectRename notes that DDL is about to rename a column. The marks go ahead, since no write may
// come between; the rest waits for a Reading, since the DDL may fail or be rolled back.
func (t *Table) ExpectRename(from, to string) {
	if c := t.Column(from); c != nil {
		c.Next = to
		marks := c.InForce()
		c = t.Ensure(to)
		c.Marks = c.With(marks)
	}
}

// RenameColumn makes one column of two names.
func (t *Table) RenameColumn(from, to string) {
	i := slices.IndexFunc(t.Columns, func(c Column) bool { return c.Name == from })
	if i < 0 || from == to {
		return
	}
	c := t.Columns[i]
	if c.Field == "" {
		c.Earlier = Union(c.Earlier, []string{from})
	}
	if j := slices.IndexFunc(t.Columns, func(c Column) bool { return c.Name == to }); j >= 0 {
		other := t.Columns[j]
		if other.Field != "" && other.Field != c.Field {
			c.Earlier = without(Union(c.Earlier, []string{c.Field}), other.Field)
			c.Field, c.GoType, c.DataType, c.AutoUpdated = other.Field, other.GoType, other.DataType, other.AutoUpdated
		}
		if other.Present {
			c.Present, c.Type = true, other.Type
		}
		t.forgetExchange(from, to)
		c.Marks, c.Earlier, c.Also = c.With(other.Marks), without(Union(c.Earlier, other.Earlier), c.Field), Union(c.Also, other.Also)
		t.Columns[j].Name = ""
	}
	c.Name, c.Next, c.Was = to, "", without(Union(c.Was, []string{from}), to)
	t.Columns[i] = c
	t.Columns = slices.DeleteFunc(t.Columns, func(c Column) bool { return c.Name == "" })
	for _, key := range []*[]string{&t.Key, &t.Primary} {
		if at := slices.Index(*key, from); at >= 0 {
			*key = slices.Replace(slices.Clone(*key), at, at+1, to)
		}
	}
	for i := range t.Changes {
		if t.Changes[i].Column == from {
			t.Changes[i].Column = to
		}
	}
}

// forgetExchange makes a rename of what was taken for one column going and another coming.
func (t *Table) forgetExchange(from, to string) {
	var dropped Change
	if i := slices.IndexFunc(t.Changes, func(c Change) bool { return c.Kind == Dropped && c.Column == from }); i >= 0 {
		dropped, t.Changes[i].Kind, t.Changes[i].Was = t.Changes[i], Renamed, from
	}
	t.Changes = slices.DeleteFunc(t.Changes, func(c Change) bool {
		return c.Column == to && (c.Kind == Added && c.To.Equal(dropped.To) || c.Kind == Replaced && c.From.IsZero())
	})
}

// Meet returns the table that the database has under a name, which may be one that has been renamed.
func (d *Draft) Meet(name string, now time.Time) *Table {
	if t := d.Find(name); t != nil && !t.Since.IsZero() {
		return t
	}
	for _, t := range d.Where(func(t *Table) bool { return t.Next == name }) {
		return d.Rename(t, name, now)
	}
	if t := d.bringBack(name, now); t != nil {
		return t
	}
	return d.Table(name)
}

// bringBack has a table that was moved aside, and never used there, leave its history to its replacement.
func (d *Draft) bringBack(name string, now time.Time) *Table {
	for _, t := range d.Where(func(t *Table) bool { return t.RecordedAs == name && t.Name != name && t.Name != "" }) {
		aside := t.Name
		t = d.Rename(t, name, now)
		t.Was, t.Changes = without(t.Was, aside), append(t.Changes, Change{Kind: Replaced, From: t.ShapedAt, To: now})
		d.Table(aside).Parent, d.Table(aside).Kin = t.ID, Lookalike
		return t
	}
	return nil
}

// Rename gives a table another name. If a table of that name is known, the two become one.
func (d *Draft) Rename(t *Table, name string, now time.Time) *Table {
	was, kept, lost := t.Name, t, d.Find(name)
	if lost == t {
		return t
	}
	copies := func(original *Table) bool {
		return t.Kin == Lookalike && t.Parent == original.ID && original.RecordedAs == name
	}
	if lost == nil && len(d.Where(copies)) > 0 {
		lost = d.bringBack(name, now)
	}
	if lost != nil {
		if t.RecordedAs == "" && lost.RecordedAs != "" || copies(lost) {
			kept, lost = lost, t
		}
		kept.Absorb(lost)
		if lost.Entity != "" {
			kept.Call(lost.Entity, min(lost.Rank, FromNamesake), lost.TypeName)
		}
		if lost.RecordedAs != "" {
			kept.Aliases, kept.Used = Union(kept.Aliases, lost.Names()), Union(kept.Used, lost.Used)
		}
		kept.Aliases, kept.Was = without(Union(kept.Aliases, lost.Aliases), kept.Entity), Union(kept.Was, lost.Was, []string{lost.ID})
		for _, child := range d.Where(func(child *Table) bool { return child.Parent == lost.ID }) {
			child.Parent = kept.ID
		}
		*lost = Table{ID: lost.ID}
	}
	if kept.Rank == FromTable && kept.Entity != name {
		kept.Entity, kept.Aliases = name, without(Union(kept.Aliases, []string{kept.Entity}), name)
	}
	kept.Name, kept.Next, kept.Was = name, "", without(Union(kept.Was, []string{was}), name)
	if kept == t {
		gone, last := kept.Gone, Change{} // it was missed under its old name
		if kept.Gone = false; gone {
			last = kept.Changes[len(kept.Changes)-1]
		}
		kept.Changes = slices.DeleteFunc(kept.Changes, func(c Change) bool { return c.Kind == Dropped && c.Column == "" && gone && c == last })
		kept.Changes = append(kept.Changes, Change{Kind: Renamed, Was: was, From: now, To: now})
	}
	return kept
}
