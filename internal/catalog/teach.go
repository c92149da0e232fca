package catalog

import (
	"cmp"
	"slices"
	"time"
)

// Call offers an entity name, and makes it an alias if the present one is to stay. Otherwise the
// present one becomes an alias, for records, holds and rules may have it.
func (t *Table) Call(name string, rank Rank, typeName string) {
	if name == t.Entity {
		if rank >= t.Rank {
			t.Rank, t.TypeName = rank, typeName
		}
		return
	}
	if rank <= t.Rank && rank != FromChoice {
		if rank > FromTable {
			t.Aliases = Union(t.Aliases, []string{name})
		}
		return
	}
	if t.RecordedAs != "" || t.Rank > FromTable {
		t.Aliases = Union(t.Aliases, []string{t.Entity})
	}
	t.Entity, t.Rank, t.TypeName, t.Aliases = name, rank, typeName, without(t.Aliases, name)
}

// Yield gives up an entity name that has turned out to be another table's. One that records have stays an alias.
func (t *Table) Yield(name string) {
	if t.Aliases = without(t.Aliases, name); t.Entity == name {
		t.Entity += "@" + t.Name
		t.Aliases = without(t.Aliases, t.Entity)
	}
	if slices.Contains(t.Used, name) {
		t.Aliases = Union(t.Aliases, []string{name})
	}
}

// Ensure returns a column, which it adds if it is not known.
func (t *Table) Ensure(name string) *Column {
	if c := t.Column(name); c != nil {
		return c
	}
	t.Columns = append(t.Columns, Column{Name: name})
	return &t.Columns[len(t.Columns)-1]
}

// See takes in a struct's fields, each as a Column. Any struct adds marks. Only one that leads may
// rename a field, and then only to a new name, so that an older binary does not rename it back.
func (t *Table) See(fields []Column, leads bool, now time.Time) {
	for _, f := range fields {
		c := t.Column(f.Name)
		if i := slices.IndexFunc(t.Columns, func(c Column) bool { return slices.Contains(c.Was, f.Name) }); i >= 0 && (c == nil || !c.Present) {
			t.Columns[i].Marks = t.Columns[i].With(f.Marks) // a struct from before the column was renamed
			t.Columns[i].alias(f.Field)
			continue
		}
		c = t.Ensure(f.Name)
		c.Marks, c.Presumed, c.NotSecret = c.With(f.Marks), Marks{}, c.NotSecret || f.NotSecret && !c.Revoked
		for i := range t.Columns {
			if other := &t.Columns[i]; other != c && f.Label && leads {
				other.Label = false
			}
		}
		if c.Field == "" || leads && c.Field != f.Field && !slices.Contains(c.Earlier, f.Field) {
			t.nameField(c, f.Field, leads, now)
		}
		if c.alias(f.Field); c.Field == f.Field && (leads || c.GoType == "") {
			c.GoType, c.DataType, c.AutoUpdated = f.GoType, f.DataType, f.AutoUpdated
		}
	}
}

func (c *Column) alias(field string) {
	if !slices.Contains(c.Properties(), field) {
		c.Also = Union(c.Also, []string{field})
	}
}

// nameField gives a column a field's name, unless another column has it and is to keep it.
func (t *Table) nameField(c *Column, field string, leads bool, now time.Time) {
	for i := range t.Columns {
		other := &t.Columns[i]
		if other == c || other.Property() != field {
			continue
		}
		if other.Field == "" || other.Present && (!leads || slices.Contains(c.Earlier, field)) {
			return
		}
		// The field has moved to another column. Its marks move too, but not its values.
		c.Marks, other.Earlier, other.Field = c.With(other.Marks), Union(other.Earlier, []string{field}), ""
		if other.Type != "" {
			t.Changes = append(t.Changes, Change{Kind: Replaced, Column: c.Name, To: now})
		}
	}
	if t.RecordedAs != "" && c.Type != "" || c.Field != "" {
		c.Earlier = Union(c.Earlier, []string{c.Property()})
	}
	c.Field, c.GoType, c.Earlier, c.Also = field, "", without(c.Earlier, field), without(c.Also, field)
}

// Refer adds or replaces a reference.
func (t *Table) Refer(r Reference) {
	if i := slices.IndexFunc(t.References, r.equal); i >= 0 {
		t.References[i] = r
		return
	}
	t.References = append(t.References, r)
}

// SetForeignKeys replaces the references that the database enforces.
func (t *Table) SetForeignKeys(keys []Reference) {
	t.References = slices.DeleteFunc(t.References, func(r Reference) bool { return r.Relation == "" && !slices.ContainsFunc(keys, r.equal) })
	for _, key := range keys {
		t.Refer(key)
	}
}

// Declare says that a column had another name, or that its properties did.
func (t *Table) Declare(was, column string) {
	switch old, c := t.Column(was), t.Column(column); {
	case old != nil && old != c && old.Present:
		if c == nil || !c.Present {
			t.ExpectRename(old.Name, column)
		}
	case old != nil && old != c:
		t.RenameColumn(old.Name, column)
	case c == nil || !slices.Contains(c.AllNames(), was):
		c = t.Ensure(column)
		c.Earlier = Union(c.Earlier, []string{was})
	}
}

// Absorb takes in another table's marks, but for those that a declaration has taken away here.
func (t *Table) Absorb(other *Table) {
	for _, theirs := range other.Columns {
		if theirs.Field == "" && theirs.Marks == (Marks{}) {
			continue
		}
		name := theirs.Name
		if i := slices.IndexFunc(t.Columns, func(c Column) bool { return c.had(name) }); i >= 0 && t.Column(name) == nil {
			name = t.Columns[i].Name
		}
		c := t.Ensure(name)
		if c.Unmarked.IsZero() {
			c.Marks = c.With(theirs.Marks)
		}
		if c.Field == "" && theirs.Field != "" {
			if t.nameField(c, theirs.Field, false, time.Time{}); c.Field != "" {
				c.GoType, c.DataType, c.AutoUpdated = theirs.GoType, theirs.DataType, theirs.AutoUpdated
			}
		}
		for _, name := range without(theirs.Properties(), theirs.Name) {
			c.alias(name)
		}
	}
}

// Merge takes in what another process has learned of this table, in a revision that this catalog lacks.
func (t *Table) Merge(other *Table) {
	if t.Since.IsZero() && t.RecordedAs == "" {
		own := t.clone()
		*t = *other.clone()
		t.ID, t.Name, other = own.ID, own.Name, own
	}
	if t.Absorb(other); other.Entity != "" && !slices.Contains(t.Names(), other.Entity) {
		t.Call(other.Entity, other.Rank, other.TypeName)
	}
	t.Used, t.Aliases = Union(t.Used, other.Used), without(Union(t.Aliases, other.Aliases, other.Used), t.Entity)
	t.Guarded = t.Guarded || other.Guarded
	if t.RecordedAs = cmp.Or(t.RecordedAs, other.RecordedAs); !t.KeyUsed && other.KeyUsed {
		t.Key, t.Primary, t.KeyUsed = other.Key, other.Primary, true
	}
	for _, change := range other.Changes {
		covered := func(c Change) bool {
			return c.Kind == change.Kind && c.From.Equal(change.From) || c.Kind == Replaced && c.Column == "" && !c.From.After(change.From) && c.To.After(change.From)
		}
		if !slices.ContainsFunc(t.Changes, covered) {
			t.Changes = append(t.Changes, change)
		}
	}
}

// Lapsed reports whether changes to a column, or with "" to the table, go unrecorded.
func (t *Table) Lapsed(column string) bool { return t.lapse(column) >= 0 }

func (t *Table) lapse(column string) int {
	return slices.IndexFunc(t.Changes, func(c Change) bool { return c.Kind == Unrecorded && c.Column == column && c.To.IsZero() })
}

// Lapse notes that such changes go unrecorded from now on, or that they no longer do.
func (t *Table) Lapse(column string, lapsed bool, now time.Time) {
	switch i := t.lapse(column); {
	case lapsed && i < 0:
		t.Changes = append(t.Changes, Change{Kind: Unrecorded, Column: column, From: now})
	case !lapsed && i >= 0 && t.Changes[i].From.Before(now):
		t.Changes[i].To = now
	}
	t.compact()
}

// compact bounds the changes, by taking the oldest for one long rewriting of the table.
func (t *Table) compact() {
	const most = 64
	if len(t.Changes) <= most {
		return
	}
	span, kept := Change{Kind: Replaced, From: t.Changes[0].From}, []Change{{}}
	for i, c := range t.Changes {
		if i >= most/2 || c.To.IsZero() || c.Column != "" && c.Kind == Dropped {
			kept = append(kept, c)
			continue
		}
		span.From, span.To = slices.MinFunc([]time.Time{span.From, c.From}, time.Time.Compare), slices.MaxFunc([]time.Time{span.To, c.To}, time.Time.Compare)
	}
	if kept[0] = span; !span.To.IsZero() {
		t.Changes = kept
	}
}
