package gormplugin

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/internal/catalog"
	"github.com/gormtrail/audit/internal/engine/stored"
	"github.com/gormtrail/audit/internal/hide"
)

// declare teaches what the Config says: the renames that were not made through GORM, and the marks that are to go.
func (t *tables) declare() {
	t.declareOwners()
	now := time.Now().UTC()
	for _, rename := range t.config.Renames {
		table, was := t.tableNamed(rename.Table), t.tableNamed(rename.Was)
		t.memory.schedule(table, func(*review) {})
		t.catalog.Learn(func(d *catalog.Draft) {
			switch old := d.Find(was); {
			case rename.Column != "":
				d.Table(table).Declare(rename.Was, rename.Column)
			case old != nil && was != table:
				d.Rename(old, table, now)
			case !slices.Contains(d.Table(table).Names(), rename.Was) && !slices.Contains(d.Table(table).Was, was):
				d.Table(table).Aliases = catalog.Union(d.Table(table).Aliases, []string{rename.Was})
			}
		})
	}
	for _, item := range t.config.Unmark {
		dot := strings.LastIndexByte(item, '.')
		table, column := t.tableNamed(item[:dot]), item[dot+1:]
		var kept catalog.Marks
		notSecret := false
		for _, f := range t.ownFields(table, nil, nil) {
			if strings.EqualFold(f.Name, column) {
				kept, notSecret = kept.With(f.Marks), notSecret || f.NotSecret
			}
		}
		if known := t.catalog.State().Named(table); known == nil || known.Column(column) == nil {
			t.trail.Logger().Warn("gormplugin: Config.Unmark names a column that the catalog does not have", "column", item)
		}
		t.catalog.Learn(func(d *catalog.Draft) {
			named := d.Find(table)
			if named == nil {
				return
			}
			for _, entry := range append(d.Where(func(other *catalog.Table) bool { return other.Parent == named.ID }), named) {
				c := entry.Column(column)
				if c != nil && (c.NotSecret || c.Revoked) && c.NotSecret != notSecret {
					c.NotSecret, c.Revoked, c.Unmarked = notSecret, !notSecret, now
				}
				if c != nil && c.InForce() != kept {
					if c.Hiding == catalog.Excluded && kept.Hiding != catalog.Excluded { // changes to it have left no entries
						entry.Changes = append(entry.Changes, catalog.Change{Kind: catalog.Unrecorded, Column: c.Name, To: now})
					}
					c.Marks, c.Presumed, c.Unmarked = kept, catalog.Marks{}, now
				}
			}
		})
	}
}

func (t *tables) declaredRenames(table string) []Rename {
	return slices.DeleteFunc(slices.Clone(t.config.Renames), func(r Rename) bool { return r.Column == "" || t.tableNamed(r.Table) != table })
}

// adopt teaches the names that a release without a catalog has given to tables. It returns those tables.
func (t *tables) adopt() (adopted []string) {
	claims := t.names.Saved()
	for _, known := range t.catalog.State().All() {
		for _, name := range known.Names() {
			if known.RecordedAs != "" {
				delete(claims, name)
			}
		}
	}
	for _, name := range t.chosenNames {
		delete(claims, name)
	}
	// Of several, the one that the table is named after comes first.
	unlike := func(name string) string {
		return strconv.FormatBool(t.tableNamed(t.db.NamingStrategy.TableName(name)) != claims[name]) + name
	}
	for _, name := range slices.SortedFunc(maps.Keys(claims), func(a, b string) int { return strings.Compare(unlike(a), unlike(b)) }) {
		table := claims[name]
		if !t.memory.first(taughtKey{site: site{table: table}, what: "claim " + name}) {
			continue
		}
		t.catalog.Learn(func(d *catalog.Draft) {
			entry := d.Find(table)
			if entry == nil {
				entry = d.Known(table, table)
			}
			if entry.Kin == catalog.Partition {
				entry = d.ByID(entry.Parent)
			}
			entry.RecordedAs, entry.Adopted, entry.Used = cmp.Or(entry.RecordedAs, table), true, catalog.Union(entry.Used, []string{name})
			if name == table {
				entry.Call(name, catalog.FromTable, table)
			} else if entry.Entity != name {
				entry.Call(name, catalog.FromBorrowed, "")
			}
			if entry.Entity != name {
				entry.Aliases = catalog.Union(entry.Aliases, []string{name})
			}
		})
		t.memory.schedule(table, func(*review) {})
		adopted = append(adopted, table)
	}
	return catalog.Union(adopted)
}

// sample teaches what an adopted table's latest whole row shows: its fields' names, which of them
// were hidden or personal, and the order of its key. A program that lacks the struct goes by that.
func (t *tables) sample(ctx context.Context, table string) error {
	known := t.catalog.State().Named(table)
	if known == nil || known.Entity == "" || len(t.models.known(table)) > 0 {
		return nil
	}
	name := stored.Identifier(known.Entity)
	record, found, err := t.trail.Latest(ctx, name)
	i := slices.IndexFunc(record.Entries, func(e audit.Entry) bool {
		return e.EntityName == name && e.EntityTypeName != "" && (e.Action == audit.ActionCreate || e.Action == audit.ActionDelete)
	})
	if !found || i < 0 {
		return err
	}
	row := record.Decoded().Entries[i]
	t.catalog.Learn(func(d *catalog.Draft) {
		entry := d.Table(table)
		entry.TypeName = cmp.Or(entry.TypeName, row.EntityTypeName)
		columnsByValue := map[string][]string{}
		for _, p := range row.Properties {
			c := cmp.Or(entry.Column(t.db.NamingStrategy.ColumnName("", p.Name)), entry.Column(p.Name))
			if c == nil || c.Field != "" {
				continue
			}
			if c.Presumed.Personal = p.Personal; p.Redacted {
				c.Presumed.Hiding = catalog.Redacted
			}
			if p.Name != c.Name {
				c.Field, c.GoType = p.Name, p.Type
			}
			if value := cmp.Or(p.Old, p.New); value != nil {
				columnsByValue[*value] = append(columnsByValue[*value], c.Name)
			}
		}
		var key []string
		for _, part := range hide.PartsWith(row.EntityID, func(part string) bool { return len(columnsByValue[part]) > 0 }) {
			if len(columnsByValue[part]) != 1 {
				return // the database's key has to serve
			}
			key = append(key, columnsByValue[part][0])
		}
		if len(entry.Key) == 0 {
			entry.Key = key
		}
	})
	return nil
}
