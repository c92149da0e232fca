package catalog

import (
	"maps"
	"slices"
	"strings"
)

// The relations that a Config declares. Either overrides what GORM's relations say of the same columns.
const (
	Owned    = "owned"
	NotOwned = "not_owned"
)

// DeclareOwner adds a reference whose Relation is Owned or NotOwned, in place of an earlier declaration.
func (t *Table) DeclareOwner(r Reference) {
	t.References = slices.DeleteFunc(t.References, func(other Reference) bool {
		return (other.Relation == Owned || other.Relation == NotOwned) && other.Relation != r.Relation && other.Table == r.Table && slices.Equal(other.Columns, r.Columns)
	})
	t.Refer(r)
}

// An Ownership says that the rows of one table belong to the rows that they refer to in another.
type Ownership struct {
	Owner, Owned *Place
	Reference
	// Loose says that the rows only refer to the others, and that nothing says whether they belong to them.
	Loose bool
	// Doubtful says that Owned is in a schema whose own copy of Owner is not known, and may exist.
	Doubtful bool
}

// Ownerships lists them for each table, shard and tenant's copy.
func (v *View) Ownerships() (all []Ownership) {
	tables := v.directory()
	for _, owned := range v.Places {
		base, first := tables.base(owned), len(all)
		references := slices.Concat(base.References, owned.References)
		slices.SortStableFunc(references, func(a, b Reference) int { return rank(!owns(a)) - rank(!owns(b)) })
		for _, r := range references {
			target := tables.named(owned, r.Table)
			if target == nil || isDenied(r, references) || len(r.Columns) == 0 || len(r.Columns) != len(r.Keys) {
				continue
			}
			o := Ownership{Owned: owned, Reference: r, Loose: !owns(r)}
			o.Owner, o.Doubtful = tables.counterpart(owned, base, tables.base(target), r)
			if !slices.ContainsFunc(all[first:], func(other Ownership) bool {
				return other.Owner == o.Owner && slices.Equal(other.Columns, r.Columns) && (o.Loose || maps.Equal(other.Where, r.Where))
			}) {
				all = append(all, o)
			}
		}
	}
	return all
}

func owns(r Reference) bool {
	return slices.Contains([]string{"has_one", "has_many", "many_to_many", Owned}, r.Relation)
}

func isDenied(r Reference, among []Reference) bool {
	return slices.ContainsFunc(among, func(other Reference) bool {
		return other.Relation == NotOwned && other.Table == r.Table && !slices.ContainsFunc(other.Columns, func(column string) bool { return !slices.Contains(r.Columns, column) })
	})
}

// Family returns a table with all the shards and copies that hold the same kind of row.
func (v *View) Family(p *Place) []*Place {
	tables := v.directory()
	base := tables.base(p)
	return slices.DeleteFunc(slices.Clone(v.Places), func(other *Place) bool { return tables.base(other) != base })
}

// Exactly returns what stands for the entries of one table alone.
func (v *View) Exactly(p *Place) Match {
	m := v.Resolve(p.Address())
	if len(m.Sources) > 1 && !slices.Contains(p.Names(), m.Name) {
		m.Sources = m.Sources[:len(m.Sources)-1] // the address itself, which no entry has
	}
	return m
}

// A directory holds places by their database, and their ID or name.
type directory struct{ byID, byName map[[2]string]*Place }

func (v *View) directory() directory {
	d := directory{map[[2]string]*Place{}, map[[2]string]*Place{}}
	for _, p := range v.Places {
		d.byID[[2]string{p.Database, p.ID}] = p
		for _, was := range p.Was {
			d.byName[[2]string{p.Database, was}] = p
		}
	}
	for _, p := range v.Places {
		d.byName[[2]string{p.Database, p.Name}] = p
	}
	return d
}

func (d directory) named(beside *Place, name string) *Place {
	return d.byName[[2]string{beside.Database, name}]
}

// base returns the table whose struct a table is written through, which may be itself.
func (d directory) base(p *Place) *Place {
	for range len(d.byID) { // an imported catalog may have a loop
		parent := d.byID[[2]string{p.Database, p.Parent}]
		if parent == nil || p.Rank > FromBorrowed && p.Kin != OnPath {
			break
		}
		p = parent
	}
	return p
}

// counterpart returns the table of owner's family that a copy of base refers to: the one that its
// foreign key names, or else the one in its schema and with its suffix.
func (d directory) counterpart(owned, base, owner *Place, r Reference) (_ *Place, doubtful bool) {
	inFamily := func(name string) *Place {
		if p := d.named(owned, name); p != nil && d.base(p) == owner {
			return p
		}
		return nil
	}
	for _, key := range owned.References {
		if p := inFamily(key.Table); p != nil && key.Relation == "" && slices.Equal(key.Columns, r.Columns) {
			return p, false
		}
	}
	if owned == base {
		return owner, false
	}
	schema, table := splitSchema(owned.Name)
	baseSchema, baseTable := splitSchema(base.Name)
	_, ownerTable := splitSchema(owner.Name)
	for _, name := range []string{strings.Replace(table, baseTable, ownerTable, 1), ownerTable} {
		if p := inFamily(schema + name); p != nil {
			return p, false
		}
	}
	return owner, schema != baseSchema
}

// splitSchema leaves the dot with the schema.
func splitSchema(name string) (schema, table string) {
	after := strings.LastIndexByte(name, '.') + 1
	return name[:after], name[after:]
}
