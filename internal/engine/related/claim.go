package related

import (
	"slices"
	"sort"

	"github.com/gormtrail/audit/internal/catalog"
	"github.com/gormtrail/audit/internal/engine/seal"
)

// A Share is the part of a row's entries that is the subject's.
type Share struct {
	// Spans lists, in order, when the row was theirs: from the first moment, up to but not including the second.
	Spans [][2]Moment `json:"spans"`
	// Carried lists values outside the Spans that the row had within them, and that are nobody else's.
	Carried []Slot `json:"carried,omitempty"`
	// Inherited lists old values within the Spans that an earlier owner has left.
	Inherited []Slot `json:"-"`
}

// A Slot is a property's old value, just before an entry, or its new one, just after. Without a
// Property it is the entry's label.
type Slot struct {
	At       Moment `json:"at"`
	Property string `json:"property,omitempty"`
}

// Covers reports whether the row was the subject's at a moment.
func (s *Share) Covers(m Moment) bool {
	i := sort.Search(len(s.Spans), func(i int) bool { return s.Spans[i][1].compare(m) > 0 })
	return i < len(s.Spans) && s.Spans[i][0].compare(m) <= 0
}

// Touches reports whether the row was the subject's on either side of the entry that a moment is just before.
func (s *Share) Touches(m Moment) bool { return s.Covers(m) || s.Covers(m.After()) }

// Has reports whether a value is the subject's.
func (s *Share) Has(slot Slot) bool { return s.Covers(slot.At) || slices.Contains(s.Carried, slot) }

// Carries reports whether a value of the entry that a moment is just before is Carried, and not as its label.
func (s *Share) Carries(m Moment) bool {
	return slices.ContainsFunc(s.Carried, func(slot Slot) bool { return slot.Property != "" && (slot.At == m || slot.At == m.After()) })
}

// Whole reports whether the row has never been anything but the subject's.
func (s *Share) Whole() bool { return len(s.Spans) == 1 && s.Spans[0] == [2]Moment{dawn, dusk} }

// LabelAt returns the moment whose value an entry's label is, given the moment just before it.
func LabelAt(m Moment, deletes bool) Moment {
	if deletes {
		return m
	}
	return m.After()
}

// A Claim is a row that belongs to the subject, or once did. The rows of a table without a key have one together.
type Claim struct {
	Place *catalog.Place
	ID    string
	Share
	// Born is the position of its first entry if that creates it, and else 0.
	Born int64
	// By finds the entries of a table without a key.
	By []Search
	// Entries lists those that were read, in order.
	Entries []Entry
}

// HasValues reports whether a label, or a value of a property that counts, is not yet erased. Of a
// row with Spans, only the subject's are looked at.
func (c *Claim) HasValues(counts func(Property) bool) bool {
	left := func(value *string, slot Slot) bool {
		return value != nil && *value != seal.Erased && (len(c.Spans) == 0 || c.Has(slot))
	}
	return slices.ContainsFunc(c.Entries, func(e Entry) bool {
		return left(e.Label, Slot{At: LabelAt(e.At, e.Deletes)}) || slices.ContainsFunc(e.Properties, func(p Property) bool {
			return (left(p.Old, Slot{e.At, p.Name}) || left(p.New, Slot{e.At.After(), p.Name})) && counts(p)
		})
	})
}

// share returns the subject's part of a row.
func (r *row) share() (s Share) {
	if r.id == "" {
		e := r.entries[0]
		from, to := e.At, e.At.After().After()
		if r.owner.at(from) != subject {
			from = from.After()
		}
		if r.owner.at(e.At.After()) != subject {
			to = e.At.After()
		}
		if from.compare(to) < 0 {
			s.Spans = [][2]Moment{{from, to}}
		}
		return s
	}
	for i, each := range r.owner {
		if each.value == subject {
			s.Spans = append(s.Spans, [2]Moment{each.from, append(r.owner[i+1:min(i+2, len(r.owner))].moments(), dusk)[0]})
		}
	}
	if len(r.owner) > 1 {
		r.followValues(&s)
	}
	return s
}

// A life is one value of one column: where it is written down, and from when to when the row had it.
type life struct {
	slots    []Slot
	from     Moment
	personal bool
}

// followValues finds the values that cross a change of owner. A value is the first owner's who had
// it, but one that is not personal and that another owner has had too is just the row's.
func (r *row) followValues(s *Share) {
	end := func(l *life, to Moment) {
		owners := r.owner.during(l.from, to)
		first := slices.IndexFunc(owners, func(each step[owner]) bool { return each.value != nobody })
		for _, slot := range l.slots {
			switch covered := s.Covers(slot.At); {
			case first < 0:
			case owners[first].value == subject && !covered && (l.personal || !owners.has(other)):
				s.Carried = append(s.Carried, slot)
			case owners[first].value == other && covered:
				s.Inherited = append(s.Inherited, slot)
			}
		}
	}
	lives := map[string]*life{}
	lifeOf := func(property string) *life {
		c := r.place.ColumnOf(property)
		if c != nil {
			property = c.Name
		}
		if lives[property] == nil {
			lives[property] = &life{from: dawn, personal: c != nil && c.Personal}
		}
		return lives[property]
	}
	note := func(property string, slot Slot) { l := lifeOf(property); l.slots = append(l.slots, slot) }
	for _, e := range r.entries {
		if e.Label != nil && e.Deletes {
			note(e.LabelProperty, Slot{At: e.At})
		}
		for _, p := range e.Properties {
			l := lifeOf(p.Name)
			if l.personal = l.personal || p.Personal; p.Old != nil {
				note(p.Name, Slot{e.At, p.Name})
			}
			end(l, e.At)
			if l.slots, l.from = nil, e.At.After(); p.New != nil {
				note(p.Name, Slot{e.At.After(), p.Name})
			}
		}
		if e.Label != nil && !e.Deletes {
			note(e.LabelProperty, Slot{At: e.At.After()})
		}
	}
	for _, l := range lives {
		end(l, dusk)
	}
}
