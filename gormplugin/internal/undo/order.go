package undo

import "slices"

// order returns the steps that can be tried, each after those that it needs, and otherwise as they came.
// Steps that need each other are cut apart where a foreign key may be NULL for a moment. The
// rest are left to the database, which may check them only at the statement's end, or at the commit.
func (w *window) order() (order []*step) {
	spread(w.steps)
	placed := map[*step]bool{}
	placeAll := func() {
		visited := map[*step]bool{}
		var place func(s *step) bool
		place = func(s *step) bool {
			if placed[s] || visited[s] {
				return placed[s]
			}
			visited[s] = true
			if slices.ContainsFunc(s.after, func(n need) bool { return !place(n.step) }) {
				return false
			}
			order, placed[s] = append(order, s), true
			return true
		}
		for _, s := range w.steps {
			if !s.failed() {
				place(s)
			}
		}
	}
	left := func() []*step { return where(w.steps, func(s *step) bool { return !s.failed() && !placed[s] }) }
	if placeAll(); len(left()) == 0 {
		return order
	}
	var closing []*step
	for _, s := range left() {
		s.after = slices.DeleteFunc(s.after, func(n need) bool {
			if placed[n.step] || n.through == nil {
				return false
			}
			if s.kind == remove && n.step.kind == remove && n.through.mayBeNull() {
				order = append(order, n.step.detour(n.through.from))
				return true
			}
			if s.kind == insert && n.through.mayBeNull() {
				closing = append(closing, s.detour(n.through.from))
				closing[len(closing)-1].after = []need{{step: s}, n}
				return true
			}
			return false
		})
	}
	placeAll()
	return slices.Concat(order, left(), closing)
}

// spread has each step wait that needs one which cannot be taken, or that is to be carried by one.
func spread(steps []*step) {
	dependents := map[*step][]*step{}
	var failed []*step
	for _, s := range steps {
		for _, other := range s.dependsOn() {
			if dependents[other] = append(dependents[other], s); other.failed() {
				failed = append(failed, other)
			}
		}
	}
	for ; len(failed) > 0; failed = failed[1:] {
		for _, s := range dependents[failed[0]] {
			if !s.failed() {
				s.wait(behindAnother)
				failed = append(failed, s)
			}
		}
		delete(dependents, failed[0])
	}
}

func (s *step) dependsOn() (others []*step) {
	for _, n := range s.after {
		others = append(others, n.step)
	}
	if s.carrier != nil {
		others = append(others, s.carrier)
	}
	return others
}

func (key *foreignKey) mayBeNull() bool {
	return len(key.child.Key) > 0 && !slices.ContainsFunc(key.from, func(column int) bool {
		return column < 0 || !key.child.Columns[column].nullable || key.child.Columns[column].generated || slices.Contains(key.child.Key, column)
	})
}

// detour returns an update that lets a row refer to nothing for a while. It goes before a removal, and
// clears the columns; or after an insert, which leaves them to it.
func (s *step) detour(columns []int) *step {
	d := &step{source: s.source, table: s.table, kind: update, from: s.from, fromKey: s.fromKey, serves: s}
	if s.kind == insert {
		d.from, d.fromKey = s.to, s.toKey
		s.withheld = append(s.withheld, columns...)
	}
	d.to = d.from
	for _, column := range columns {
		if a := s.set(column); a != nil {
			d.sets = append(d.sets, *a)
		} else {
			d.sets = append(d.sets, assignment{column: column})
		}
	}
	return d
}
