package undo

import (
	"context"
	"slices"

	"github.com/gormtrail/audit/gormplugin/internal/capture"
	"github.com/gormtrail/audit/gormplugin/internal/sqltext"
)

// A window is steps on different rows, which are tried together.
type window struct {
	*pass
	steps []*step
	// leaving finds a step by the row that it starts from.
	leaving map[rowID]*step
}

// An attempt is what becomes of a step in one window.
type attempt struct {
	state state
	// row is what the table has, by column, as far as it was read.
	row capture.Row
	// after lists the steps that must go first.
	after []need
	// carrier is the step whose statement takes this one's row along.
	carrier *step
	// surplus are the rows without a key that are just like this one, and are to stay.
	surplus []capture.Row
	// unsure says that the statement affected fewer rows than it was for.
	unsure bool
	// withheld are the columns that an insert leaves NULL for a detour to fill.
	withheld []int
}

type state uint8

const (
	ready state = iota
	done
	waits
	refused
)

func (s *step) failed() bool { return s.state >= waits }

func (s *step) wait(why Refusal) {
	if !s.failed() {
		s.state, s.Obstacle = waits, why
	}
}

func (s *step) refuse(why Refusal) { s.state, s.Obstacle = refused, why }

func (w *window) try(ctx context.Context) error {
	w.leaving = make(map[rowID]*step, len(w.steps))
	for _, s := range w.steps {
		if s.kind != insert {
			w.leaving[s.from] = s
		}
	}
	for _, phase := range [...]func(context.Context, *Table, []*step) error{w.lock, w.findChildren, w.findParents} {
		if err := w.byTable(ctx, ready, phase); err != nil {
			return err
		}
	}
	if err := w.writeAll(ctx, w.order()); err != nil {
		return err
	}
	return w.byTable(ctx, done, w.verify)
}

func (w *window) byTable(ctx context.Context, in state, work func(context.Context, *Table, []*step) error) error {
	for _, t := range w.tables {
		if steps := where(w.steps, func(s *step) bool { return s.table == t && s.state == in }); len(steps) > 0 {
			if err := work(ctx, t, steps); err != nil {
				return err
			}
		}
	}
	return nil
}

func where(steps []*step, fits func(*step) bool) (fitting []*step) {
	for _, s := range steps {
		if fits(s) {
			fitting = append(fitting, s)
		}
	}
	return fitting
}

// lock locks the rows that are to change, and holds them against what the transaction left.
func (w *window) lock(ctx context.Context, t *Table, steps []*step) error {
	if len(t.Key) == 0 {
		return w.lockKeyless(ctx, t, where(steps, func(s *step) bool { return s.kind == remove }))
	}
	var keys [][]any
	for _, s := range steps {
		if s.kind != insert {
			keys = append(keys, s.fromKey)
		}
		if s.kind == insert || s.moves() {
			keys = append(keys, s.toKey)
		}
	}
	found, err := w.readByKey(ctx, t, t.columnsFor(steps), keys)
	if err != nil {
		return err
	}
	for _, s := range steps {
		if s.kind != insert {
			s.compare(found[s.from])
		}
		if s.state != ready || s.from == s.to || len(found[s.to]) == 0 {
			continue
		}
		if other := w.leaving[s.to]; other != nil && other.to != s.to {
			s.after = append(s.after, need{step: other})
		} else {
			s.wait(Refusal{Changed: true, Reason: "another row has its key now"})
		}
	}
	return nil
}

var rowGone = Refusal{Changed: true, Reason: "the row is gone"}

func (s *step) compare(rows []capture.Row) {
	switch {
	case len(rows) == 0:
		s.refuse(rowGone)
		return
	case len(rows) > 1:
		s.refuse(Refusal{Reason: "several rows have its key"})
		return
	}
	var changed []string
	s.row = rows[0]
	for _, e := range s.expects {
		if c := &s.table.Columns[e.column]; !e.admits(c, s.row[e.column]) {
			changed = append(changed, c.Property)
		}
	}
	if changed != nil {
		s.refuse(Refusal{Changed: true, Reason: changedSince, Fields: changed})
	}
}

// columnsFor returns the columns that steps compare, and those that an update may share a foreign key with.
func (t *Table) columnsFor(steps []*step) (columns []int) {
	wanted, keyed := make([]bool, len(t.Columns)), false
	for _, s := range steps {
		for _, e := range s.expects {
			wanted[e.column], keyed = true, keyed || s.kind == update && t.Columns[e.column].indexed
		}
	}
	for i := range t.Columns {
		refers := slices.ContainsFunc(t.parents, func(key *foreignKey) bool { return slices.Contains(key.from, i) })
		if wanted[i] || slices.Contains(t.Key, i) || (refers || keyed && t.Columns[i].indexed) && !t.Columns[i].Unreadable {
			columns = append(columns, i)
		}
	}
	return columns
}

// lockKeyless finds rows by their values. The database narrows them down, and they are compared here,
// since not every type has an equality, and a collation's is too loose.
func (w *window) lockKeyless(ctx context.Context, t *Table, steps []*step) error {
	if len(steps) == 0 {
		return nil
	}
	unmatched, first := map[rowID][]*step{}, map[rowID]*step{}
	for _, s := range steps {
		unmatched[s.from] = append(unmatched[s.from], s)
	}
	q := w.newQuery()
	q.write("FROM ", t.Name.Written, " AS ", rowRef)
	w.narrow(q, t, steps)
	err := w.read(ctx, t, t.recorded(), w.addresses(), q.lock(), func(row capture.Row) {
		id := t.idOf(func(column int) *string { return row[column] })
		if len(unmatched[id]) == 0 {
			if s := first[id]; s != nil {
				s.surplus = append(s.surplus, row)
			}
			return
		}
		s := unmatched[id][0]
		s.row, unmatched[id] = row, unmatched[id][1:]
		for _, address := range row[len(t.Columns):] {
			s.fromKey = append(s.fromKey, *address)
		}
		if w.Dialect == sqltext.MySQL { // which has no address for a row, so one statement takes all that are alike
			if s.carrier = first[id]; s.carrier == nil {
				first[id] = s
			}
		}
	})
	for _, s := range steps {
		if _, coming := w.reached[s.from]; s.row == nil && (coming || w.holds(s, s.from)) {
			s.wait(rowGone)
		} else if s.row == nil {
			s.refuse(rowGone)
		}
	}
	return err
}

func (t *Table) recorded() (columns []int) {
	for i := range t.Columns {
		if t.Columns[i].Recorded {
			columns = append(columns, i)
		}
	}
	return columns
}

// verify reads the written rows again. A trigger, a policy or a type may have made something else of them.
func (w *window) verify(ctx context.Context, t *Table, steps []*step) error {
	otherwise := func(s *step, fields ...string) {
		s.refuse(Refusal{Reason: "the database does not store what is written, perhaps because of a trigger", Fields: fields})
	}
	var keys [][]any
	columns := slices.Clone(t.Key)
	steps = where(steps, func(s *step) bool {
		if len(t.Key) == 0 && s.unsure {
			otherwise(s)
		}
		_, taken := w.reached[s.from]
		return len(t.Key) > 0 && (s.kind != remove || s.unsure && !taken)
	})
	for _, s := range steps {
		if s.kind == remove {
			keys = append(keys, s.fromKey)
		} else {
			keys = append(keys, s.toKey)
		}
		for _, a := range s.sets {
			if !a.touch && !slices.Contains(columns, a.column) {
				columns = append(columns, a.column)
			}
		}
	}
	found, err := w.readByKey(ctx, t, columns, keys)
	if err != nil {
		return err
	}
	for _, s := range steps {
		if s.kind == remove && len(found[s.from]) > 0 || s.kind != remove && len(found[s.to]) != 1 {
			otherwise(s)
			continue
		}
		var fields []string
		for _, a := range s.sets {
			if c := &t.Columns[a.column]; !c.automatic() && !c.Kind.Same(a.value, found[s.to][0][a.column]) {
				fields = append(fields, c.Property)
			}
		}
		if fields != nil {
			otherwise(s, fields...)
		}
	}
	return nil
}
