package audit

import (
	"github.com/google/uuid"

	"github.com/gormtrail/audit/internal/catalog"
)

// A Cascade is the foreign key by which the database itself deleted or changed a row.
type Cascade struct {
	// From names the entity whose row was deleted or given another key. A table that has never
	// been audited goes by its own name.
	From string
	// Fields names the entry's properties that hold the foreign key. Their old values say which
	// row of From it was.
	Fields []string
}

// Cascade returns the cause of t.Entries[i], if a foreign key made that change and no statement
// did. The answer survives erasure. It can depend on the entry's place, so ask before you remove
// or reorder entries.
func (t Transaction) Cascade(i int) (Cascade, bool) {
	if i < 0 || i >= len(t.Entries) {
		return Cascade{}, false
	}
	cause, ok := catalog.CauseOf(t.Metadata, i, len(t.Entries), func(i int) string { return t.Entries[i].EntityName })
	return Cascade(cause), ok
}

// placeCauses says where the cascaded entries are, now that no stage can move them.
func (t *Transaction) placeCauses() {
	catalog.PlaceCauses(t.Metadata, len(t.Entries), func(i int) (uuid.UUID, string) { return t.Entries[i].ID, t.Entries[i].EntityName })
}
