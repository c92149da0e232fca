package undo

import (
	"slices"

	"github.com/gormtrail/audit"
)

// A born is a row whose hidden fields the transaction has updated. If it also created the row, as when a
// hook sets a new user's token, those fields need not go back: the row goes, and they are compared then.
type born struct {
	// seen says that a change to the row has been met, and otherwise that it is more than one create and then updates.
	seen, otherwise bool
	// last has each updated field's last value, and hidden the fields of which some value is not known.
	last   map[string]Cell
	hidden map[string]bool
}

func (v value) known() bool { return v.Old.Known() && v.New.Known() }

func (s *Source) noteHiddenUpdate(c *change) {
	if c.Action != audit.ActionUpdate || c.Moved || s.born[c.ID] != nil || !slices.ContainsFunc(c.Values, func(v value) bool { return !v.known() }) {
		return
	}
	if s.born == nil {
		s.born = map[string]*born{}
	}
	s.born[c.ID] = &born{}
}

// findBorn goes through the changes again, now that it is known which rows matter.
func (l *Log) findBorn() error {
	if !slices.ContainsFunc(l.Sources, func(s *Source) bool { return len(s.born) > 0 }) {
		return nil
	}
	return l.changes.each(func(c change) error {
		source := l.Sources[c.Source]
		for _, id := range slices.Compact([]string{c.ID, c.NewID}) {
			b := source.born[id]
			if b == nil {
				continue
			}
			if creates := c.Action == audit.ActionCreate; c.Moved || kindOf(&c) == insert || creates == b.seen {
				b.otherwise = true
			} else if creates {
				b.last, b.hidden = map[string]Cell{}, map[string]bool{}
			}
			b.seen = true
			for i := 0; i < len(c.Values) && !b.otherwise && c.Action != audit.ActionCreate; i++ {
				v := c.Values[i]
				if b.last[v.Name] = v.New; !v.known() {
					b.hidden[v.Name], source.created[v.Name] = true, false
				}
			}
		}
		return nil
	})
}

func (b *born) folds() bool { return b != nil && !b.otherwise }

// fold takes a born row's hidden fields out of its updates, and gives its creation their last values.
func (s *step) fold(before, after []*Cell) {
	b := s.source.born[s.ID]
	if !b.folds() {
		return
	}
	for name := range b.hidden {
		if column := s.table.columnOf(name); column >= 0 && s.kind == remove {
			before[column], after[column] = &Cell{}, new(b.last[name])
		} else if column >= 0 {
			before[column], after[column] = nil, nil
		}
	}
}
