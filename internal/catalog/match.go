package catalog

import (
	"slices"
	"strings"

	"github.com/gormtrail/audit/internal/engine/seal"
	"github.com/gormtrail/audit/internal/engine/stored"
	"github.com/gormtrail/audit/internal/hide"
)

// factPrefix starts the metadata keys that say which table a record's entries of one entity name
// are from. The fact is in the key, which no erasure removes.
const factPrefix = "audit.table:"

// Fact returns the metadata key which says that an entity's entries are from the table with a label.
func Fact(entity, label string) string {
	return factPrefix + stored.ShortIdentifier(entity) + " in " + label
}

// ThenUncaptured returns the metadata key which says that an entity's entries were followed, in
// their own transaction, by an uncaptured write to their table.
func ThenUncaptured(entity string) string {
	return factPrefix + stored.ShortIdentifier(entity) + " then uncaptured"
}

// The prefixes of the facts that say how a record or an entry came about.
const (
	CascadePrefix  = "audit.cascade:"
	ObservedPrefix = "audit.observed:"
	UndoPrefix     = "audit.undo:"
)

// IsFact reports whether a metadata key is one that only the library may set.
func IsFact(key string) bool {
	return slices.ContainsFunc([]string{factPrefix, CascadePrefix, ObservedPrefix, UndoPrefix}, func(prefix string) bool { return strings.HasPrefix(key, prefix) })
}

// LabelIn returns the label that a stored record gives a stored entity name, or "".
func LabelIn(metadata map[string]string, entity string) string {
	if len(metadata) == 0 {
		return ""
	}
	prefix := Fact(stored.DecodeText(entity), "")
	for key := range metadata {
		if label, ok := strings.CutPrefix(stored.DecodeText(key), prefix); ok {
			return label
		}
	}
	return ""
}

// UncapturedEntity returns the stored entity name in an uncaptured write's metadata, or "" if that
// has been erased or hidden.
func UncapturedEntity(metadata map[string]string) string {
	for key := range metadata {
		if fact, ok := strings.CutPrefix(stored.DecodeText(key), factPrefix); ok {
			entity, _, _ := strings.Cut(fact, " in ")
			return stored.Identifier(entity)
		}
	}
	if entity := metadata["entity"]; entity != seal.Erased && entity != hide.Anonymized {
		return entity
	}
	return ""
}

// A Match is what an entity name stands for.
type Match struct {
	// Name is the name as it was asked for, with its case corrected.
	Name string
	// Sources say which entries are the entity's. There is at least one.
	Sources []Source
	// Places lists the tables that have the name. It is empty for an entity that is only pushed.
	Places []*Place
	// HashKeys holds the fingerprints of the keys that its IDs have been hashed with.
	HashKeys []string
}

// A Source is the entries with one stored entity name.
type Source struct {
	Name string
	// Labels, unless nil, lists the labels that they may have, with "" for none.
	Labels []string
}

// Admits reports whether the entries with a stored name, in a record with the metadata, are the entity's.
func (m Match) Admits(name string, metadata map[string]string) bool {
	return slices.ContainsFunc(m.Sources, func(s Source) bool {
		return s.Name == name && (s.Labels == nil || slices.Contains(s.Labels, LabelIn(metadata, name)))
	})
}

// PlaceOf returns the table that such entries are from, or nil if that is not known.
func (m Match) PlaceOf(name string, metadata map[string]string) *Place {
	label := LabelIn(metadata, name)
	for _, p := range m.Places {
		if label != "" && p.has(label) || label == "" && p.owns(name) {
			return p
		}
	}
	return nil
}

// Owners returns the tables that entries with a stored name and no label may be from. There are
// several only where another database's trail has been imported.
func (m Match) Owners(name string) []*Place {
	return slices.DeleteFunc(slices.Clone(m.Places), func(p *Place) bool { return !p.owns(name) })
}

func (p *Place) labels() []string {
	labels := []string{p.Label}
	for _, id := range p.Was { // of a table that has turned out to be this one
		labels = append(labels, strings.TrimSuffix(p.Label, p.ID)+id)
	}
	return labels
}

func (p *Place) has(label string) bool { return slices.Contains(p.labels(), label) }

// owns reports whether the entries with a stored name and no label are the table's.
func (p *Place) owns(name string) bool {
	return p.Unsaid && slices.ContainsFunc(p.Names(), func(own string) bool { return stored.Identifier(own) == name && !slices.Contains(p.Says, own) })
}

// Resolve returns what a name stands for, exactly as it is spelled. One that no table has stands for itself.
func (v *View) Resolve(name string) Match {
	m := Match{Name: name, Places: v.byName[stored.Identifier(name)]}
	exact := false
	if at := strings.LastIndexByte(name, '@'); at > 0 {
		for _, p := range v.byName[stored.Identifier(name[:at])] {
			if p.has(name[at+1:]) {
				m.Places, exact = []*Place{p}, true
			}
		}
	}
	// All the tables that statements reach by one name go by all of its aliases.
	var names []string
	for _, p := range m.Places {
		names = Union(names, p.Names(), p.ByPath)
	}
	for _, name := range Union(names, []string{name}) {
		source := Source{Name: stored.Identifier(name)}
		others := slices.DeleteFunc(slices.Clone(v.byName[source.Name]), func(p *Place) bool { return slices.Contains(m.Places, p) })
		if len(others) > 0 {
			source.Labels = []string{}
			for _, p := range m.Places {
				source.Labels = append(source.Labels, p.labels()...)
			}
			owned := func(p *Place) bool { return p.owns(source.Name) }
			if slices.ContainsFunc(m.Places, owned) || !exact && !slices.ContainsFunc(others, owned) {
				source.Labels = append(source.Labels, "")
			}
		}
		m.Sources, m.HashKeys = append(m.Sources, source), Union(m.HashKeys, v.HashKeys[source.Name])
	}
	return m
}

// Names returns each name that a table has.
func (v *View) Names() (names []string) {
	for name := range v.byName {
		names = append(names, stored.DecodeText(name))
	}
	slices.Sort(names)
	return names
}

// Properties returns a property's name, and the others that the entity's records may have for it.
func (m Match) Properties(name string) []string {
	names := []string{name}
	for _, p := range m.Places {
		if c := p.ColumnOf(name); c != nil && slices.Contains(c.Properties(), name) {
			names = Union(names, c.Properties())
		}
	}
	return names
}

// Referent returns the table and the EntityID of the row that a place's reference leads to, given
// the values of the row that has it. The table is nil if that cannot be told.
func (v *View) Referent(from *Place, r Reference, fields map[string]*string) (*Place, string) {
	i := slices.IndexFunc(v.Places, func(p *Place) bool { return p.Database == from.Database && p.Name == r.Table && p.Entity != "" })
	if i < 0 || len(v.Places[i].Key) == 0 {
		return nil, ""
	}
	var parts []string
	for _, key := range v.Places[i].Key {
		at := slices.Index(r.Keys, key)
		if at < 0 || from.Column(r.Columns[at]) == nil || fields[from.Column(r.Columns[at]).Property()] == nil {
			return nil, ""
		}
		parts = append(parts, *fields[from.Column(r.Columns[at]).Property()])
	}
	return v.Places[i], hide.JoinKey(parts)
}

// Nearest returns the few names that are most like one that matched nothing.
func Nearest(name string, names []string) (nearest []string) {
	const most, longest = 3, 255
	fold := func(name string) []rune {
		return []rune(strings.ToLower(strings.ReplaceAll(name[:min(len(name), longest)], "_", "")))
	}
	wanted := fold(name)
	best := max(2, len(wanted)/3)
	for _, other := range Union(names) {
		entity, _, _ := strings.Cut(other, "@")
		switch d := min(distance(wanted, fold(other)), distance(wanted, fold(entity))); {
		case other == name || d > best:
		case d < best:
			nearest, best = []string{other}, d
		case len(nearest) < most:
			nearest = append(nearest, other)
		}
	}
	return nearest
}

// distance is Levenshtein's. A module for these few lines would be one more in each user's go.mod.
func distance(a, b []rune) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range a {
		diagonal := row[0]
		row[0]++
		for j := range b {
			if a[i] != b[j] {
				diagonal = 1 + min(diagonal, row[j], row[j+1])
			}
			diagonal, row[j+1] = row[j+1], diagonal
		}
	}
	return row[len(b)]
}
