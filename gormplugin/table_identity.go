package gormplugin

import (
	"cmp"
	"maps"
	"slices"
	"strings"
	"time"

	"gorm.io/gorm/schema"

	"github.com/gormtrail/audit/gormplugin/internal/capture"
	"github.com/gormtrail/audit/internal/catalog"
)

// freeName returns a name, or Name@table if another table has it.
func (t *tables) freeName(d *catalog.Draft, entry *catalog.Table, name string) string {
	if t.chosenNames[entry.Name] == name || !t.isTaken(d, entry, name) {
		return name
	}
	return name + "@" + entry.Name
}

func (t *tables) isTaken(d *catalog.Draft, entry *catalog.Table, name string) bool {
	if slices.Contains(slices.Collect(maps.Values(t.chosenNames)), name) {
		return t.chosenNames[entry.Name] != name
	}
	owner := t.names.Owner(name)
	if owner == entry.ID || slices.Contains(entry.Was, owner) {
		return false
	}
	// The claim may be by this name and yet another table's, which has been renamed since.
	return owner != "" && owner != entry.Name ||
		len(d.Where(func(other *catalog.Table) bool {
			return other.ID != entry.ID && slices.Contains(other.Used, name) && !slices.Contains(other.Says, name)
		})) > 0
}

// recordingLesson settles the name that a table's records go by. used is the statement's struct, and may be nil.
func (t *tables) recordingLesson(table string, used *schema.Schema) catalog.Lesson {
	var own string
	if t.rankOf(table, used) >= catalog.FromStruct {
		own = cmp.Or(optionsOf(used).Name, used.ModelType.Name())
	}
	guard := t.guardLesson(table)
	return func(d *catalog.Draft) {
		guard(d)
		entry := d.Table(table)
		if entry.Entity == "" {
			name, rank, typeName := table, catalog.FromTable, table
			if parent := d.ByID(entry.Parent); parent != nil && parent.Rank > catalog.FromTable && entry.Kin == catalog.Shard || entry.Kin == catalog.OnPath {
				name, _, _ = strings.Cut(cmp.Or(parent.Entity, parent.Name), "@")
				name, rank, typeName = name+"@"+table, catalog.FromBorrowed, parent.TypeName
			}
			entry.Call(name, rank, typeName)
		}
		for _, name := range catalog.Union([]string{entry.Entity, own}) {
			if strings.Contains(name, "@") || !slices.Contains(entry.Names(), name) {
				continue
			}
			// Only a struct's or a table's own name is claimed. A chosen one is taken from whoever has it.
			if name == own && t.chosenNames[table] != name || entry.Rank != catalog.FromChoice {
				owner := t.names.Claim(name, table)
				if owner != table && owner != entry.ID && !slices.Contains(entry.Was, owner) { // if it was used here, another process was first
					entry.Used = catalog.Union(slices.DeleteFunc(slices.Clone(entry.Used), func(used string) bool { return used == name }))
				}
				if t.isTaken(d, entry, name) {
					entry.Yield(name)
					continue
				}
			}
			for _, other := range d.Where(func(other *catalog.Table) bool { return other.ID != entry.ID && slices.Contains(other.Names(), name) }) {
				if other.Yield(name); slices.Contains(other.Used, name) && !slices.Contains(other.Says, name) {
					entry.Says = catalog.Union(entry.Says, []string{name})
				}
			}
		}
		entry.RecordedAs, entry.Used = table, catalog.Union(entry.Used, []string{entry.Entity})
	}
}

// keyLesson settles, for good, the key that a table's entries go by: its main struct's, or else
// what the catalog has, or else the database's.
func (t *tables) keyLesson(table string, main *schema.Schema, definition *capture.Table) catalog.Lesson {
	fits := func(key []string) []string {
		var spelled []string
		for _, name := range key {
			column, found := definition.Column(name)
			if !found {
				return nil
			}
			spelled = append(spelled, column.Name)
		}
		return spelled
	}
	var own []string
	// A part of a row, under a name of its own, may well have only a part of the key.
	if main != nil && (len(main.DBNames) >= len(definition.Columns) || !within(main.PrimaryFieldDBNames, definition.Key) || t.rankOf(t.homeOf(main), main) == catalog.FromNamesake) {
		for _, name := range main.DBNames {
			if slices.Contains(main.PrimaryFieldDBNames, name) {
				own = append(own, name)
			}
		}
	}
	now := time.Now().UTC()
	return func(d *catalog.Draft) {
		entry := d.Table(table)
		// Without a struct to ask, a key that has only gained columns is taken to be as unique as before.
		samePrimary := len(entry.Primary) == 0 || within(entry.Primary, definition.Key) && (main == nil || within(definition.Key, entry.Primary))
		if entry.KeyUsed && fits(entry.Key) == nil && fits(entry.Primary) == nil && len(entry.Primary) == len(definition.Key) && len(entry.Key) > 1 {
			// Its columns have been renamed unseen. Each keeps its place in an ID.
			entry.Key = slices.Clone(entry.Key)
			for i, name := range entry.Key {
				if at := slices.Index(entry.Primary, name); at >= 0 {
					entry.Key[i] = definition.Key[at]
				}
			}
			entry.Primary, samePrimary = definition.Key, true
		}
		if entry.KeyUsed && samePrimary && fits(entry.Key) != nil {
			return
		}
		candidates := [][]string{own, entry.Key, definition.Key}
		if entry.KeyUsed {
			candidates[1] = nil
		}
		if parent := d.ByID(entry.Parent); parent != nil && (entry.Kin == catalog.OnPath || entry.Kin == catalog.Shard && main == nil) && !entry.KeyUsed {
			candidates = slices.Insert(candidates, 0, parent.Key)
		}
		if main != nil && own == nil && !entry.Adopted && entry.Rank < catalog.FromNamesake {
			candidates = slices.Insert(candidates, len(candidates)-2, definition.Key)
		}
		var key []string
		for i := 0; i < len(candidates) && key == nil; i++ {
			key = fits(candidates[i])
		}
		if entry.KeyUsed && !slices.Equal(key, entry.Key) {
			entry.Changes = append(entry.Changes, catalog.Change{Kind: catalog.Replaced, From: entry.ShapedAt, To: now})
		}
		entry.Key, entry.Primary, entry.KeyUsed = key, catalog.Union(definition.Key), true
	}
}

func within(part, whole []string) bool {
	return !slices.ContainsFunc(part, func(name string) bool { return !slices.Contains(whole, name) })
}
