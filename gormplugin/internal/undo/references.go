package undo

import (
	"context"
	"slices"
	"strconv"

	"github.com/gormtrail/audit/gormplugin/internal/capture"
	"github.com/gormtrail/audit/gormplugin/internal/sqltext"
)

// A need is a step that must go before another.
type need struct {
	step *step
	// through is the foreign key that asks for that, if one does.
	through *foreignKey
}

// findChildren looks for the rows that refer to those which are to go, or to get another key. Those are
// locked, so no more can come. Each must be a step's, or the database would refuse, or carry the write on to it.
func (w *window) findChildren(ctx context.Context, t *Table, steps []*step) error {
	steps = where(steps, func(s *step) bool {
		return s.kind == remove || s.kind == update && (s.derives != nil || slices.ContainsFunc(s.sets, func(a assignment) bool { return t.Columns[a.column].indexed }))
	})
	if len(steps) == 0 {
		return nil
	}
	keys, err := w.childrenOf(ctx, t)
	if err != nil {
		return err
	}
	for _, key := range keys {
		parents := where(steps, func(s *step) bool { return s.kind == remove || slices.ContainsFunc(key.to, s.alters) })
		for _, s := range parents {
			if key.hidesRows && key.actionOn(s) != "" {
				s.refuse(Refusal{Reason: "row-level security may hide rows of " + key.childName.Base + " that a foreign key would change with it"})
			}
		}
		for chunk := range slices.Chunk(parents, statementRows) {
			some := len(chunk) == 1
			if !some {
				if err := w.readChildren(ctx, key, chunk, 1, func(capture.Row) { some = true }); err != nil {
					return err
				}
			}
			for i := 0; i < len(chunk) && some; i++ {
				if err := w.readChildren(ctx, key, chunk[i:i+1], len(w.steps)+1, func(child capture.Row) { w.meetChild(chunk[i], key, child) }); err != nil {
					return err
				}
			}
		}
	}
	return nil
}

func (key *foreignKey) actionOn(parent *step) string {
	if parent.kind == remove {
		return key.OnDelete
	}
	return key.OnUpdate
}

// readChildren joins the two tables, so that the database compares as its foreign key does.
func (w *window) readChildren(ctx context.Context, key *foreignKey, parents []*step, limit int, visit func(capture.Row)) error {
	const parentRef = "gormtrail_parent"
	q := w.newQuery()
	q.write("FROM ", key.parent.Name.Written, " AS ", parentRef, " JOIN ", key.childName.Written, " AS ", rowRef)
	for i := range key.Keys {
		q.write(joint(i, " ON ", " AND "), parentRef, ".", w.Dialect.Quote(key.Keys[i]), " = ", rowRef, ".", w.Dialect.Quote(key.Columns[i]))
	}
	q.write(" WHERE ")
	q.rowsOf(parentRef+".", parents)
	child := key.child
	if !key.tellsChildren() {
		child, limit = &Table{}, 1
	}
	q.write(" LIMIT ", strconv.Itoa(limit))
	return w.read(ctx, child, child.Key, []string{"1"}, q.share(), visit)
}

// tellsChildren reports whether a row that refers by the key can be told to be a step's. One without a key
// may be just like another, so its parent waits until it is gone.
func (key *foreignKey) tellsChildren() bool { return key.child != nil && len(key.child.Key) > 0 }

func (w *window) meetChild(parent *step, key *foreignKey, row capture.Row) {
	var child *step
	if key.tellsChildren() {
		child = w.leaving[key.child.idOf(func(column int) *string { return row[column] })]
	}
	switch {
	case child == nil || child.kind != remove && !child.setsAny(key.from):
		reason := "rows of " + key.childName.Base + " that are not being undone refer to it"
		if action := key.actionOn(parent); action != "" {
			reason += ", and their foreign key's " + action + " would change them"
		}
		parent.wait(Refusal{Reason: reason})
		return
	case child == parent && (w.Dialect != sqltext.MySQL || parent.kind != remove): // only MySQL minds that a row refers to itself
		return
	case parent.kind == update && child.kind == update && key.OnUpdate == "cascade" && child.carrier == nil:
		if target := parent.valuesAfter(key.to); target != nil && joinValues(target) == joinValues(child.valuesAfter(key.from)) {
			child.carrier = parent
		}
	}
	parent.after = append(parent.after, need{step: child, through: key})
}

// valuesAfter returns what the step leaves in some columns, or nil if one is NULL or not known.
func (s *step) valuesAfter(columns []int) []*string {
	values := make([]*string, len(columns))
	for i, column := range columns {
		if a := s.set(column); a != nil {
			values[i] = a.value
		} else if column >= 0 && s.row != nil {
			values[i] = s.row[column]
		}
		if values[i] == nil {
			return nil
		}
	}
	return values
}

// findParents looks for the rows that the steps' rows are to refer to: among the steps, and then in the database.
func (w *window) findParents(ctx context.Context, t *Table, steps []*step) error {
	for _, key := range t.parents {
		children := where(steps, func(s *step) bool { return s.carrier == nil && s.setsAny(key.from) && s.valuesAfter(key.from) != nil })
		if len(children) == 0 {
			continue
		}
		coming := map[string]*step{}
		for _, s := range w.steps {
			if s.table == key.parent && s.setsAny(key.to) && s.valuesAfter(key.to) != nil {
				coming[joinValues(s.valuesAfter(key.to))] = s
			}
		}
		var sought []parentSought
		places := map[string]int{}
		for _, s := range children {
			values := s.valuesAfter(key.from)
			id := joinValues(values)
			if parent := coming[id]; parent != nil {
				if parent != s {
					s.after = append(s.after, need{step: parent, through: key})
				}
				continue
			}
			if _, listed := places[id]; !listed {
				places[id], sought = len(sought), append(sought, parentSought{})
				for i, value := range values {
					argument, _ := w.argument(&t.Columns[key.from[i]], value) // nil finds no row
					sought[len(sought)-1].key = append(sought[len(sought)-1].key, argument)
				}
			}
			sought[places[id]].children = append(sought[places[id]].children, s)
		}
		for chunk := range slices.Chunk(sought, statementRows) {
			if err := w.seekParents(ctx, key, chunk); err != nil {
				return err
			}
		}
	}
	return nil
}

type parentSought struct {
	key      []any
	children []*step
}

// seekParents counts, so that the database does the comparing, and halves the list until it knows which are missing.
func (w *window) seekParents(ctx context.Context, key *foreignKey, sought []parentSought) error {
	keys := make([][]any, len(sought))
	for i := range sought {
		keys[i] = sought[i].key
	}
	q := w.newQuery()
	q.write("FROM ", key.parentName.Written, " WHERE ")
	q.among("", key.Keys, keys)
	found := 0
	if err := w.read(ctx, &Table{}, nil, []string{"1"}, q.share(), func(capture.Row) { found++ }); err != nil || found >= len(sought) {
		return err
	}
	if found > 0 {
		if err := w.seekParents(ctx, key, sought[:len(sought)/2]); err != nil {
			return err
		}
		return w.seekParents(ctx, key, sought[len(sought)/2:])
	}
	why := Refusal{Reason: "the row of " + key.parentName.Base + " that it refers to is not there"}
	for _, column := range key.from {
		why.Fields = append(why.Fields, key.child.Columns[column].Property)
	}
	for _, parent := range sought {
		for _, s := range parent.children {
			s.wait(why)
		}
	}
	return nil
}
