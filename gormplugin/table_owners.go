package gormplugin

import (
	"cmp"

	"github.com/gormtrail/audit/internal/catalog"
)

// declareOwners teaches Config.Owners.
func (t *tables) declareOwners() {
	for _, owner := range t.config.Owners {
		table := t.tableNamed(owner.Table)
		reference := catalog.Reference{Columns: []string{owner.Column}, Table: t.tableNamed(owner.Parent), Keys: []string{cmp.Or(owner.Key, "id")}, Relation: catalog.Owned}
		if owner.Not {
			reference.Relation = catalog.NotOwned
		}
		// At a first start the catalog has no tables yet, and after it a slip would go unnoticed.
		state := t.catalog.State()
		lacks := func(name string) bool { return state.Named(name) == nil || state.Named(name).Since.IsZero() }
		if state.Named(table) != nil && (lacks(table) || lacks(reference.Table)) {
			t.trail.Logger().Warn("gormplugin: Config.Owners names a table that the catalog does not have", "table", owner.Table, "parent", owner.Parent)
		}
		t.memory.schedule(table, func(*review) {})
		t.memory.schedule(reference.Table, func(*review) {})
		t.catalog.Learn(func(d *catalog.Draft) { d.Table(table).DeclareOwner(reference) })
	}
}
