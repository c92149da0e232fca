package present

import (
	"slices"
	"strconv"
	"strings"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/internal/catalog"
	"github.com/gormtrail/audit/internal/engine/reconciled"
)

// An Origin says whose doing an entry is.
type Origin string

// The origins.
const (
	Own      Origin = ""         // the record's actor's
	Cascaded Origin = "cascade"  // the database's, by a foreign key
	Observed Origin = "observed" // nobody knows: a reconciliation has found it
)

// A Deed is what an entry says has happened.
type Deed struct {
	Action audit.Action
	Origin Origin
	// found words an observation.
	found string
}

// DeedOf returns that of a record's entry at an index.
func DeedOf(record *audit.Transaction, i int) Deed {
	deed := Deed{Action: record.Entries[i].Action}
	if !IsObservation(record) {
		if _, cascaded := record.Cascade(i); cascaded {
			deed.Origin = Cascaded
		}
		return deed
	}
	switch kind := reconciled.KindIn(record.Metadata); {
	case kind == reconciled.Gone:
		deed.found = "found gone"
	case deed.Action == audit.ActionDelete:
		deed.found = "found deleted"
	case kind == reconciled.Unknown:
		deed.found = "first seen"
	case deed.Action == audit.ActionCreate:
		deed.found = "found present"
	default:
		deed.found = "found changed"
	}
	deed.Origin = Observed
	return deed
}

// String is the deed as a heading, such as "update", "delete by cascade" or "found gone".
func (d Deed) String() string {
	switch d.Origin {
	case Observed:
		return d.found
	case Cascaded:
		return d.Action.String() + " by cascade"
	}
	return d.Action.String()
}

// Phrase is the deed done to an object, as in "deleted 3 Order records by cascade" or "found Order 7 gone".
func (d Deed) Phrase(object string) string {
	switch {
	case d.found == "first seen":
		return "first saw " + object
	case d.Origin == Observed:
		return "found " + object + strings.TrimPrefix(d.found, "found")
	case d.Origin == Cascaded:
		return Verb(d.Action) + " " + object + " by cascade"
	}
	return Verb(d.Action) + " " + object
}

// IsObservation reports whether a record says what a reconciliation found, and not what anyone did.
func IsObservation(record *audit.Transaction) bool { return record.EventType == audit.EventObserved }

// ObservationNote is what to say of every observation.
const ObservationNote = "This is what a comparison of the table with the trail found at this time. Who made the rows so, and when, is not known."

// Cause explains an entry that is Cascaded, and is empty for any other.
func Cause(record *audit.Transaction, i int) string {
	cascade, ok := record.Cascade(i)
	if !ok {
		return ""
	}
	return "The database did this, by the foreign key from " + strings.Join(cascade.Fields, " and ") + " to " + cascade.From + "."
}

// A Total counts the entries of one entity name and deed.
type Total struct {
	Entity string
	Deed   Deed
	Count  int64
}

// Totals are in order of appearance. The zero Totals has none.
type Totals struct {
	All []Total
	at  map[Total]int
}

// Add counts a record's entry at an index.
func (t *Totals) Add(record *audit.Transaction, i int) {
	kind := Total{Entity: record.Entries[i].EntityName, Deed: DeedOf(record, i)}
	at, known := t.at[kind]
	if !known {
		if t.at == nil {
			t.at = map[Total]int{}
		}
		at, t.at[kind], t.All = len(t.All), len(t.All), append(t.All, kind)
	}
	t.All[at].Count++
}

// Phrases words some totals, as in "updated 2,500 Product records and 1 Order record". count is Count, or like it.
func Phrases(totals []Total, count func(n int64, noun string) string) string {
	const mostTotals = 3
	var phrases []string
	var rest int64
	for i, total := range totals {
		switch object := count(total.Count, total.Entity+" record"); {
		case i >= mostTotals:
			rest += total.Count
		case i > 0 && totals[i-1].Deed == total.Deed && total.Deed.Origin == Own:
			phrases = append(phrases, object)
		default:
			phrases = append(phrases, total.Deed.Phrase(object))
		}
	}
	if rest > 0 {
		phrases = append(phrases, count(rest, "more change"))
	}
	return List(phrases)
}

// List joins items as in "a, b and c".
func List(items []string) string {
	if len(items) < 2 {
		return strings.Join(items, "")
	}
	return strings.Join(items[:len(items)-1], ", ") + " and " + items[len(items)-1]
}

func totalsOf(record *audit.Transaction) []Total {
	var totals Totals
	for i := range record.Entries {
		totals.Add(record, i)
	}
	return totals.All
}

// cascadesOf counts a record's entries that are Cascaded.
func cascadesOf(record *audit.Transaction) []Total {
	for key := range record.Metadata {
		if strings.HasPrefix(key, catalog.CascadePrefix) {
			return slices.DeleteFunc(totalsOf(record), func(t Total) bool { return t.Deed.Origin != Cascaded })
		}
	}
	return nil
}

// leftOut counts the entries that a query with OnlyMatching has taken from a record.
func leftOut(record *audit.Transaction) int64 {
	count, _ := strconv.ParseInt(record.Metadata[audit.EntriesLeftOutKey], 10, 64)
	return count
}

// deedsOf words a record's entries for want of a summary.
func deedsOf(record *audit.Transaction) string {
	if IsObservation(record) && len(record.Entries) > 1 && leftOut(record) == 0 {
		return Phrases(totalsOf(record), Count)
	}
	deeds := DeedOf(record, 0).Phrase(Entity(&record.Entries[0]))
	if more := int64(len(record.Entries)-1) + leftOut(record); more > 0 {
		deeds += " and " + Number(more) + " more"
	}
	return deeds
}

// originFacts says in words what a record's metadata says of how it came about.
func originFacts(record *audit.Transaction) (facts []Fact) {
	for _, undone := range record.Undoes() {
		facts = append(facts, Fact{Label: "Undoes", Value: undone.String(), Filter: "part-of"})
	}
	if totals := cascadesOf(record); len(totals) > 0 {
		facts = append(facts, Fact{Label: "The database", Value: Phrases(totals, Count)})
	}
	return facts
}

func originTags(record *audit.Transaction) (tags []string) {
	if IsObservation(record) {
		tags = append(tags, string(Observed))
	}
	if len(record.Undoes()) > 0 {
		tags = append(tags, "undo")
	}
	if len(cascadesOf(record)) > 0 {
		tags = append(tags, string(Cascaded))
	}
	return tags
}
