package undo

import (
	"crypto/sha256"
	"fmt"
	"regexp"
	"slices"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/gormplugin/internal/capture"
	"github.com/gormtrail/audit/internal/origin"
)

// A Cell is one side of a property.
type Cell struct {
	Text  string
	State State
}

// A State says whether a Cell's Text is the value that the table had. A new way to store
// values needs only to be told apart in Cells.
type State uint8

// The states.
const (
	Null      State = iota
	Clear           // it is
	Hidden          // a tag, a rule or the default for secrets has replaced it, wholly or in part
	Cut             // it is the value's length and digest
	Erased          // Trail.Erase has removed it
	Concealed       // the reader may not see it
)

// Known reports whether the trail can give the value back.
func (c Cell) Known() bool { return c.State <= Clear }

// Why completes a sentence about a field whose value is not Known.
func (s State) Why() string {
	return [...]string{Hidden: "is hidden in the trail", Cut: "was too long to be recorded", Erased: "has been erased", Concealed: "is hidden from this reader"}[s]
}

func (c Cell) value() *string {
	if c.State == Null {
		return nil
	}
	return &c.Text
}

var cutText = regexp.MustCompile(`^\[CUT \d+ bytes, sha256:[0-9a-f]{64}\]$`)

// Cells returns the two sides of an entry's property. shown is the entry as the reader gets it.
func Cells(record *audit.Transaction, entry, shown *audit.Entry, property int) (before, after Cell) {
	p := &entry.Properties[property]
	seen := &audit.Property{}
	if at := slices.IndexFunc(shown.Properties, func(s audit.Property) bool { return s.Name == p.Name }); at >= 0 {
		seen = &shown.Properties[at]
	}
	cell := func(text, shown *string) Cell {
		switch {
		case seen.Name == "" || !capture.Text.Same(text, shown):
			return Cell{State: Concealed}
		case text == nil:
			return Cell{}
		case record.GDPRState == audit.GDPRErased && *text == audit.Erased:
			return Cell{State: Erased}
		case p.Redacted:
			return Cell{Text: *text, State: Hidden}
		case p.Cut && cutText.MatchString(*text):
			return Cell{Text: *text, State: Cut}
		}
		return Cell{Text: *text, State: Clear}
	}
	return cell(p.Old, seen.Old), cell(p.New, seen.New)
}

// ShownEntry returns a stored entry as the reader gets it, or nil if its key or all of it is hidden.
func ShownEntry(part *origin.Part[audit.Transaction], i int) *audit.Entry {
	entry, shown := &part.Stored.Entries[i], part.Shown.Entries
	if i >= len(shown) || shown[i].ID != entry.ID {
		i = slices.IndexFunc(shown, func(e audit.Entry) bool { return e.ID == entry.ID })
	}
	if i < 0 || shown[i].EntityID != entry.EntityID {
		return nil
	}
	return &shown[i]
}

// admits reports whether a column's present value may be the one that the cell stands for.
func (c Cell) admits(column *Column, present *string) bool {
	switch {
	case c.Known() || present == nil:
		return column.Kind.Same(c.value(), present)
	case c.State == Cut:
		return c.Text == fmt.Sprintf("[CUT %d bytes, sha256:%x]", len(*present), sha256.Sum256([]byte(*present)))
	}
	return column.Hide == nil || c.Text == audit.Redacted || c.Text == audit.Anonymized || column.Hide(*present) == c.Text
}
