// Package reconciled is what a comparison of tables with the trail leaves there: the facts of its
// observations, and the record of its result. docs/formats.md specifies both.
package reconciled

import (
	"cmp"
	"encoding/json"
	"time"

	"github.com/google/uuid"

	"github.com/gormtrail/audit/internal/catalog"
	"github.com/gormtrail/audit/internal/engine/storage"
)

// A Kind is a way in which a row and the trail disagree.
type Kind string

// The kinds.
const (
	Unknown Kind = "unknown" // the trail lacks the row, or some of its values
	Changed Kind = "changed"
	Gone    Kind = "gone"
)

// Fact returns the metadata key of the records that observe such rows.
func (k Kind) Fact() string { return catalog.ObservedPrefix + string(k) }

// KindIn returns what a record with the metadata observes, or "".
func KindIn(metadata map[string]string) Kind {
	for _, kind := range [...]Kind{Unknown, Changed, Gone} {
		if _, ok := metadata[kind.Fact()]; ok {
			return kind
		}
	}
	return ""
}

// A Table is one table's result.
type Table struct {
	// Database and ID name the table as the catalog does.
	Database string `json:"database"`
	ID       string `json:"id"`
	// Began is when its first row was read, and Size the ledger's size before that.
	Began time.Time `json:"began"`
	Size  int64     `json:"size"`

	Rows      int64 `json:"rows"`
	Unknown   int64 `json:"unknown,omitempty"`
	Changed   int64 `json:"changed,omitempty"`
	Gone      int64 `json:"gone,omitempty"`
	Unchecked int64 `json:"unchecked,omitempty"`
	// Gaps says what kept the comparison from covering all of the table. It holds no values.
	Gaps []string `json:"gaps,omitempty"`
	// Uncompared names the columns that had values which could not be compared.
	Uncompared []string `json:"uncompared,omitempty"`
}

// Whole reports whether every row was compared, and every difference recorded.
func (t *Table) Whole() bool { return len(t.Gaps) == 0 }

// Complete reports whether the trail lacked nothing.
func (t *Table) Complete() bool { return t.Whole() && t.Unknown+t.Changed+t.Gone == 0 }

// IsOf reports whether the result is a place's.
func (t *Table) IsOf(place *catalog.Place) bool {
	return t.Database == place.Database && t.ID == place.ID
}

// UncomparedFields returns Uncompared by the present names of the place's properties.
func (t *Table) UncomparedFields(place *catalog.Place) (fields []string) {
	for _, name := range t.Uncompared {
		if column := cmp.Or(place.Column(name), place.ColumnOf(name)); column != nil {
			name = column.Property()
		}
		fields = append(fields, name)
	}
	return fields
}

type control struct {
	storage.Control
	Tables []Table `json:"reconciled"`
}

// Control returns the Control of a result's record.
func Control(ledgerID uuid.UUID, tables []Table) (string, error) {
	text, err := json.Marshal(control{storage.Control{Ledger: ledgerID}, tables})
	return string(text), err
}

// In returns the results in a record's Control. Another ledger's say nothing of this one's records.
func In(text string, ledgerID uuid.UUID) []Table {
	var c control
	if json.Unmarshal([]byte(text), &c) != nil || c.Ledger != ledgerID {
		return nil
	}
	return c.Tables
}
