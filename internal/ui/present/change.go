package present

import (
	"math"

	"github.com/gormtrail/audit"
)

// A Change is one property, ready to show.
type Change struct {
	Name, Type string
	Old, New   Value
	// Paths, if there are any, say the same more briefly: both values are JSON, and differ there.
	// MorePaths counts those that are left out.
	Paths     []PathChange
	MorePaths int64
	// Notes name the property's flags, such as "redacted".
	Notes []string
}

// A Value is either a State or text.
type Value struct {
	State  State
	Pieces []Piece
}

// A State is what stands in the place of a value's text.
type State string

// The states. A value with text has none.
const (
	Null       State = "NULL"
	Empty      State = "empty"
	Redacted   State = "redacted"
	Anonymized State = "anonymized"
	Erased     State = "erased"
	Absent     State = "absent" // of a JSON value's member
)

// Whole is the limit at which nothing is folded or left out.
const Whole = math.MaxInt

// Sides says which of an entry's values mean something: a create has no old ones, and a
// delete has new ones only if it is soft.
func Sides(entry *audit.Entry) (hasOld, hasNew bool) {
	if entry.Action == audit.ActionUpdate {
		return true, true
	}
	for i := range entry.Properties {
		hasOld = hasOld || entry.Properties[i].Old != nil
		hasNew = hasNew || entry.Properties[i].New != nil
	}
	if entry.Action == audit.ActionDelete {
		return true, hasNew
	}
	return hasOld, hasNew || !hasOld
}

// ChangeOf shows a record's property, with what differs marked and long unchanged stretches folded.
// It shows up to limit bytes of each difference, and a few times that in all.
func ChangeOf(record *audit.Transaction, p *audit.Property, limit int) Change {
	change := Change{Name: p.Name, Type: p.Type, Old: Value{State: stateOf(record, p, p.Old)}, New: Value{State: stateOf(record, p, p.New)}}
	for _, flag := range []struct {
		set  bool
		note string
	}{{p.Redacted, "redacted"}, {p.Cut, "cut for size"}, {p.Personal, "personal"}} {
		if flag.set {
			change.Notes = append(change.Notes, flag.note)
		}
	}
	if change.Old.State != "" || change.New.State != "" || p.Cut {
		for value, text := range map[*Value]*string{&change.Old: p.Old, &change.New: p.New} {
			if value.State == "" {
				value.Pieces = Block(*text, limit)
			}
		}
		return change
	}
	change.Paths, change.MorePaths = pathChanges(*p.Old, *p.New, limit)
	const longestMask = 100 // what two masks or hashes have in common means nothing
	var edits []edit
	if !p.Redacted || min(len(*p.Old), len(*p.New)) > longestMask {
		edits = diff(*p.Old, *p.New)
	}
	change.Old.Pieces, change.New.Pieces = fold(*p.Old, *p.New, edits, limit)
	return change
}

// ValueOf shows a value of which nothing else is known.
func ValueOf(text *string, limit int) Value {
	return ChangeOf(&audit.Transaction{}, &audit.Property{New: text}, limit).New
}

// stateOf trusts the record's flags, since anyone can type "[ERASED]" into a form.
func stateOf(record *audit.Transaction, p *audit.Property, text *string) State {
	switch {
	case text == nil:
		return Null
	case *text == "":
		return Empty
	case *text == audit.Erased && record.GDPRState == audit.GDPRErased:
		return Erased
	case *text == audit.Redacted && p.Redacted:
		return Redacted
	case *text == audit.Anonymized && p.Redacted:
		return Anonymized
	}
	return ""
}
