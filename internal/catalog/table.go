// Package catalog holds what is known of each table for longer than a process lives: its names,
// its key, its columns and their marks, and when its shape changed. A plugin teaches it, and a
// Trail resolves names by it. docs/formats.md specifies its JSON.
package catalog

import (
	"maps"
	"slices"
	"strings"
	"time"
)

// A Table is one table of one database. Once it is in a Set or a View, nothing changes it.
type Table struct {
	// ID never changes, and is as a rule the table's first name.
	ID string `json:"id"`
	// Name has the table's schema unless that is the default one. It is empty once the table has
	// turned out to be another.
	Name string `json:"name"`
	// Was lists its earlier names, and Next is one that DDL is about to give it.
	Was  []string `json:"was,omitempty"`
	Next string   `json:"next,omitempty"`

	// Entity is the name that its entries get, and Aliases are all the others that find them.
	Entity   string   `json:"entity,omitempty"`
	Rank     Rank     `json:"rank,omitempty"`
	Aliases  []string `json:"aliases,omitempty"`
	TypeName string   `json:"type,omitempty"`
	// Lead is the latest struct that has had all of its fields, and so may rename them.
	Lead string `json:"lead,omitempty"`
	// Used lists the names that records have gone by. Says lists those of them that another table had
	// first, so that this one's records say where they are from.
	Used []string `json:"used,omitempty"`
	Says []string `json:"says,omitempty"`
	// RecordedAs is the table's name when it was last in use under Entity. It is empty until there is a record.
	RecordedAs string `json:"recordedAs,omitempty"`
	// Adopted says that a release without a catalog has recorded it.
	Adopted bool `json:"adopted,omitempty"`
	// LeftOut says that a program which knows the table does not record all writes to it. It counts only until there is a record.
	LeftOut bool `json:"leftOut,omitempty"`
	// Guarded says that any secret in its key has been hashed from its first record on. Otherwise only
	// those are that the first release knew, so that its rows keep their IDs.
	Guarded bool `json:"guarded,omitempty"`

	// Parent is the ID of the table whose marks and rules it shares, and Kin says why.
	Parent string `json:"parent,omitempty"`
	Kin    Kin    `json:"kin,omitempty"`

	// Key names the columns of an EntityID, in order. KeyUsed says that an entry has had one.
	Key     []string `json:"key,omitempty"`
	KeyUsed bool     `json:"keyUsed,omitempty"`
	// Primary is the database's own key when Key was chosen.
	Primary    []string    `json:"primary,omitempty"`
	Columns    []Column    `json:"columns,omitempty"`
	References []Reference `json:"references,omitempty"`

	// Since is when its definition was first read, and ShapedAt when that was last found changed.
	Since    time.Time `json:"since,omitzero"`
	ShapedAt time.Time `json:"shapedAt,omitzero"`
	Changes  []Change  `json:"changes,omitempty"`
	// Gone says that it has been dropped, and Elsewhere that it is in another of dbresolver's databases.
	Gone      bool `json:"gone,omitempty"`
	Elsewhere bool `json:"elsewhere,omitempty"`
}

// A Rank says where an entity name comes from. A name gives way only to one of a higher Rank.
type Rank int

// The ranks.
const (
	FromTable    Rank = iota + 1
	FromBorrowed      // a struct that has another table of its own
	FromStruct
	FromNamesake // the struct that the table is named after, or that the Config lists
	FromChoice
)

// A Kin says what a table is to its Parent.
type Kin string

// The kinds of kin. Only a Partition's rows are its parent's.
const (
	Partition Kin = "partition"
	Child     Kin = "child"     // it inherits from the parent
	Shard     Kin = "shard"     // it is written through the parent's struct
	Lookalike Kin = "lookalike" // it has the parent's name in another schema, or was once its Shard
	OnPath    Kin = "path"      // statements reach it by the parent's name
)

// A Column is one that the table has or had, or that a struct has for it.
type Column struct {
	Name string `json:"name"`
	// Was lists its earlier names, and Next is one that DDL is about to give it.
	Was  []string `json:"was,omitempty"`
	Next string   `json:"next,omitempty"`
	// Type is the database's. Present says that the table had the column when it was last read.
	Type    string `json:"type,omitempty"`
	Present bool   `json:"present,omitempty"`

	// Field is the name that a struct gives it, if any has. Earlier lists the names that its
	// properties had before, and Also those that other structs give it.
	Field   string   `json:"field,omitempty"`
	Earlier []string `json:"earlier,omitempty"`
	Also    []string `json:"also,omitempty"`
	// GoType and DataType are the field's, in Go and for GORM.
	GoType      string `json:"goType,omitempty"`
	DataType    string `json:"dataType,omitempty"`
	AutoUpdated bool   `json:"autoUpdated,omitempty"`

	Marks
	// Presumed are the marks of a column that went as this one came. They hold until a struct has this one.
	Presumed Marks `json:"presumed,omitzero"`
	// Unmarked is when a declaration last took its marks away.
	Unmarked time.Time `json:"unmarked,omitzero"`
	// NotSecret says that a tag exempts it from the default for secrets. That shows more, so unlike the
	// Marks it passes to no other column by a guess, and comes from no other database or trail.
	// Revoked says that a declaration has taken it away, and that no older struct may bring it back.
	NotSecret bool `json:"notSecret,omitempty"`
	Revoked   bool `json:"revoked,omitempty"`
}

// Marks are what struct tags say of a column.
type Marks struct {
	Hiding   Hiding `json:"hiding,omitempty"`
	Personal bool   `json:"personal,omitempty"`
	Label    bool   `json:"label,omitempty"`
}

// With returns the stricter of each mark.
func (m Marks) With(other Marks) Marks {
	return Marks{Hiding: max(m.Hiding, other.Hiding), Personal: m.Personal || other.Personal, Label: m.Label || other.Label}
}

// A Hiding is what a mark does to a value. Of two, the later one here hides more. The numbers are
// stored, and leave room between them.
type Hiding int

// The ways to hide a value.
const (
	Shown Hiding = 10 * iota
	Masked
	Hashed
	Redacted // it has tags inside
	Anonymized
	Excluded
)

// A Reference is a foreign key of the database's, or a relation of GORM's, from this table's columns.
type Reference struct {
	Columns []string `json:"columns"`
	Table   string   `json:"table"`
	Keys    []string `json:"keys"`
	// Relation is GORM's kind of relation, such as "has_many". It is empty for a foreign key.
	Relation string `json:"relation,omitempty"`
	// Where holds the fixed values of a polymorphic relation, by column.
	Where    map[string]string `json:"where,omitempty"`
	OnDelete string            `json:"onDelete,omitempty"`
	OnUpdate string            `json:"onUpdate,omitempty"`
}

// A Change happened to a table at some time from From to To, and left no entries.
type Change struct {
	Kind ChangeKind `json:"kind"`
	// Column is empty for a change to the whole table. It follows the column's renames.
	Column string `json:"column,omitempty"`
	// Was is the name before a rename.
	Was  string    `json:"was,omitempty"`
	From time.Time `json:"from,omitzero"`
	// To is zero while it goes on.
	To time.Time `json:"to,omitzero"`
}

// A ChangeKind is a kind of Change.
type ChangeKind string

// The kinds of change.
const (
	Added      ChangeKind = "added"
	Dropped    ChangeKind = "dropped"
	Renamed    ChangeKind = "renamed"
	Replaced   ChangeKind = "replaced"   // its values may all be others, as after a change of type
	Unrecorded ChangeKind = "unrecorded" // a process made writes that its Config leaves out
)

// Names returns the entity name, and then its aliases.
func (t *Table) Names() []string {
	if t.Entity == "" {
		return t.Aliases
	}
	return append([]string{t.Entity}, t.Aliases...)
}

// Column returns the column that a statement would mean by a name, or nil.
func (t *Table) Column(name string) *Column {
	i := slices.IndexFunc(t.Columns, func(c Column) bool { return c.Name == name })
	if i < 0 {
		i = slices.IndexFunc(t.Columns, func(c Column) bool { return strings.EqualFold(c.Name, name) })
	}
	if i < 0 {
		return nil
	}
	return &t.Columns[i]
}

// ColumnOf returns the column whose properties have or had a name, or nil. A present name wins.
func (t *Table) ColumnOf(property string) *Column {
	for _, has := range []func(c Column) bool{
		func(c Column) bool { return c.Present && c.Property() == property },
		func(c Column) bool { return c.Property() == property && c.Type != "" },
		func(c Column) bool { return c.Type != "" && slices.Contains(c.AllNames(), property) },
		func(c Column) bool { return slices.Contains(c.AllNames(), property) },
	} {
		if i := slices.IndexFunc(t.Columns, has); i >= 0 {
			return &t.Columns[i]
		}
	}
	return nil
}

// Property returns the name that the column's properties get.
func (c *Column) Property() string {
	if c.Field != "" {
		return c.Field
	}
	return c.Name
}

// Properties returns Property, and then the other names that records may have for the column.
func (c *Column) Properties() []string { return Union([]string{c.Property()}, c.Earlier, c.Also) }

// AllNames returns Properties, and then the column's own names.
func (c *Column) AllNames() []string { return Union(c.Properties(), []string{c.Name}, c.Was) }

// had reports whether the column has or had a name.
func (c *Column) had(name string) bool {
	return strings.EqualFold(c.Name, name) || slices.Contains(c.Was, name)
}

// InForce returns the column's marks, with those that are presumed.
func (c *Column) InForce() Marks { return c.With(c.Presumed) }

// Union returns each name of the lists once, in order, and none that is empty.
func Union(lists ...[]string) (all []string) {
	for _, list := range lists {
		for _, name := range list {
			if name != "" && !slices.Contains(all, name) {
				all = append(all, name)
			}
		}
	}
	return all
}

// without returns a list that lacks a name, and that is nil if it is empty.
func without(list []string, name string) []string {
	return Union(slices.DeleteFunc(slices.Clone(list), func(other string) bool { return other == name }))
}

// clone shares the lists of names, which are replaced and never changed.
func (t *Table) clone() *Table {
	c := *t
	c.Columns, c.References, c.Changes = slices.Clone(t.Columns), slices.Clone(t.References), slices.Clone(t.Changes)
	return &c
}

func (r Reference) equal(other Reference) bool {
	return r.Table == other.Table && r.Relation == other.Relation && slices.Equal(r.Columns, other.Columns) && maps.Equal(r.Where, other.Where)
}
