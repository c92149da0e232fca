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
		t.memory.schedule(table, func(*review) {})
		t.memory.schedule(reference.Table, func(*review) {})
		t.catalog.Learn(func(d *catalog.Draft) { d.Table(table).DeclareOwner(reference) })
	}
}
