package gormplugin

import (
	"slices"

	"github.com/gormtrail/audit/gormplugin/internal/capture"
	"github.com/gormtrail/audit/internal/catalog"
)

// teachCopy gives a table that has no struct the tags and rules of the one that an INSERT … SELECT fills
// it from. Otherwise a backup, or a migration that copies a table, would put hidden values in the trail.
func (t *tables) teachCopy(w *write, s site, definition *capture.Table) {
	if w.outline.Source.Text == "" || s.parent != "" || s.table != w.choice.table || t.mainOf(s.table, w.choice.model) != nil {
		return
	}
	var sources []string
	for _, name := range w.outline.Copies() {
		if source := t.tableOf(name); source != s.table && t.memory.first(taughtKey{site: s, what: "copy of " + source}) {
			if sources = append(sources, source); len(t.models.known(source)) > 0 {
				t.catalog.Learn(t.structLesson(source, nil))
			}
		}
	}
	if len(sources) == 0 {
		return
	}
	t.catalog.Learn(func(d *catalog.Draft) {
		var original *catalog.Table
		most := 0
		for _, name := range sources {
			if source := d.Find(name); source != nil && likeness(source, definition) > most {
				original, most = source, likeness(source, definition)
			}
		}
		if original == nil {
			return
		}
		if entry := d.Table(s.table); entry.Parent == "" && entry.Rank <= catalog.FromTable && original.Parent != entry.ID {
			entry.Parent, entry.Kin = original.ID, catalog.Lookalike
		}
	})
}

// likeness counts the columns that a table shares with a copy, apart from its key. A marked one outweighs all others.
func likeness(source *catalog.Table, copied *capture.Table) (count int) {
	for _, column := range source.Columns {
		switch _, shared := copied.Column(column.Name); {
		case !shared:
		case column.Hiding != catalog.Shown || column.Personal:
			count += len(copied.Columns)
		case !slices.Contains(source.Key, column.Name):
			count++
		}
	}
	return count
}
