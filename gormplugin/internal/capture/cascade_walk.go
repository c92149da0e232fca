package capture

import (
	"encoding/binary"
	"hash/maphash"
	"math/bits"
	"slices"
	"strings"

	"github.com/gormtrail/audit/gormplugin/internal/sqltext"
)

// A walk goes down the foreign keys ahead of a statement, and locks and reads each row that they will
// change. It locks a row before it looks for its children, so that no other transaction can add one.
type walk struct {
	*Watch
	seeds [2]maphash.Seed
	// found holds each table's rows as they were, once each, and hits the edges that lead to each, as bits of their places in Reached.in.
	found []Spool
	hits  map[digest]uint64
	// waiting holds each state's rows whose children are yet to be found, and entered all that it has had.
	waiting []Spool
	entered map[digest]struct{}
}

// A digest stands for a row in a set, so that a million take some tens of megabytes.
type digest [3]uint32

const mostEdgesToATable = 64

func newWalk(w *Watch) walk {
	spools := func(count int) []Spool { return slices.Repeat([]Spool{{shared: true}}, count) }
	for _, t := range w.Tables {
		if len(t.in) > mostEdgesToATable {
			t.Table = nil
		}
	}
	return walk{
		Watch: w, seeds: [2]maphash.Seed{maphash.MakeSeed(), maphash.MakeSeed()},
		found: spools(len(w.Tables)), hits: map[digest]uint64{}, waiting: spools(len(w.states)), entered: map[digest]struct{}{},
	}
}

// digestOf is the same only for equal rows under one number.
func (k *walk) digestOf(number int, row Row) digest {
	var room [128]byte
	data := binary.AppendVarint(room[:0], int64(number))
	for _, value := range row {
		if value == nil {
			data = append(data, 0)
		} else {
			data = append(binary.AppendUvarint(data, uint64(len(*value))+1), *value...)
		}
	}
	first, second := maphash.Bytes(k.seeds[0], data), maphash.Bytes(k.seeds[1], data)
	return digest{uint32(first), uint32(first >> 32), uint32(second)}
}

// enter has the children of a row followed, once. handle tells the row from its table's others, and is what finds its children.
func (k *walk) enter(s *state, handle Row) error {
	if len(s.edges) == 0 || k.hasEntered(s, handle) {
		return nil
	}
	k.entered[k.digestOf(s.number, handle)] = struct{}{}
	return k.waiting[s.number].Add(Change{Old: handle})
}

func (k *walk) hasEntered(s *state, handle Row) bool {
	_, entered := k.entered[k.digestOf(s.number, handle)]
	return entered
}

// markOwn notes a row that the statement itself chooses, if foreign keys may reach it too.
func (k *walk) markOwn(handle Row) {
	if len(k.root().in) > 0 {
		k.entered[k.digestOf(-1, handle)] = struct{}{}
	}
}

func (k *walk) isOwn(handle Row) bool {
	_, own := k.entered[k.digestOf(-1, handle)]
	return own
}

// hit notes that an edge leads to a row, and reports whether it is the first that does.
func (k *walk) hit(e *edge, id digest) (first bool) {
	edges := k.hits[id]
	k.hits[id] = edges | 1<<slices.Index(e.to.table.in, e)
	return edges == 0
}

// edgesTo returns those that lead to a row.
func (k *walk) edgesTo(t *Reached, id digest) []*edge {
	mask := k.hits[id]
	if bits.OnesCount64(mask) == 1 {
		return t.in[bits.TrailingZeros64(mask):][:1]
	}
	var edges []*edge
	for ; mask != 0; mask &= mask - 1 {
		edges = append(edges, t.in[bits.TrailingZeros64(mask)])
	}
	return edges
}

// causeAmong returns the first edge that would do what has happened to a row, or nil.
func causeAmong(edges []*edge, gone bool) *edge {
	if i := slices.IndexFunc(edges, func(e *edge) bool { return e.to.deleted == gone }); i >= 0 {
		return edges[i]
	}
	return nil
}

// descend passes the waiting rows to follow, which adds more, until there are none.
func (k *walk) descend(batch int, follow func(s *state, parents []Change) error) error {
	for more := true; more; {
		more = false
		for _, s := range k.states {
			parents := k.waiting[s.number]
			if parents.Len() == 0 {
				continue
			}
			k.waiting[s.number], more = Spool{shared: true}, true
			err := parents.inBatches(batch, func(rows []Change) error { return follow(s, rows) })
			if parents.Clear(); err != nil {
				return err
			}
		}
	}
	return nil
}

// forget drops all that has been found, and ends the walk.
func (k *walk) forget() {
	for _, spools := range [][]Spool{k.found, k.waiting} {
		for i := range spools {
			spools[i].Clear()
		}
	}
	k.hits, k.entered = nil, nil
}

// A comparer adds to a query that a column of the statement's table has a value, or that to assign the value would change it.
type comparer interface {
	equals(query *sqltext.Query, column Column, value sqltext.Fragment)
	differs(query *sqltext.Query, column Column, value sqltext.Fragment)
}

// addConflicts adds the condition that a row conflicts with one of an INSERT's rows, and so comes into
// a state. It reports whether that is sure to find them all.
func (k *walk) addConflicts(query *sqltext.Query, c comparer, s *state, uniques [][]string, rows [][]sqltext.Fragment) (sure bool) {
	table, names := k.root().Table, k.write.Columns
	if names == nil && k.keys.dialect == sqltext.MySQL { // whose definition has them in order
		names = namesOf(table.Columns)
	}
	sure = true
	query.SQL("(1 = 0")
	for _, row := range rows {
		cell := func(name string) (value sqltext.Fragment) {
			if i := slices.IndexFunc(names, func(other string) bool { return strings.EqualFold(other, name) }); i >= 0 && i < len(row) {
				return row[i]
			}
			return value
		}
		for _, unique := range uniques {
			if slices.ContainsFunc(unique, func(name string) bool { _, found := table.Column(name); return !found || !cell(name).Pure() }) {
				sure = false
				continue
			}
			query.SQL(" OR 1 = 1")
			for _, name := range unique {
				column, _ := table.Column(name)
				c.equals(query.SQL(" AND "), column, cell(name))
			}
			if s.deleted {
				continue
			}
			value := k.assigned(s.columns[0])
			if name, isColumn := value.Column(); isColumn && name.Qualifier != "" && name.Qualifier != k.alias() {
				value = cell(name.Base)
			} else if value.Has("VALUES", "VALUE") || value.Has(".") && (k.keys.dialect == sqltext.MySQL || value.Mentions("excluded")) {
				continue
			}
			if column, _ := table.Column(s.columns[0]); value.Pure() {
				c.differs(query.SQL(" AND "), column, value)
			}
		}
	}
	query.SQL(")")
	return sure
}

// alias returns the statement's name for its table, without a schema.
func (k *walk) alias() string { return sqltext.ParseName(k.keys.dialect, k.write.Ref).Base }

// assigned returns what the statement's SET gives a column, unless that depends on what it has set before, as on MySQL.
func (k *walk) assigned(column string) (value sqltext.Fragment) {
	for i, a := range k.write.Assignments {
		if !strings.EqualFold(a.Column.Base, column) {
			continue
		}
		value = a.Value
		if name, _ := value.Column(); k.keys.dialect == sqltext.MySQL && name.Qualifier != "excluded" &&
			slices.ContainsFunc(k.write.Assignments[:i], func(earlier sqltext.Assignment) bool { return a.Value.Mentions(earlier.Column.Base) }) {
			value = sqltext.Fragment{}
		}
	}
	return value
}

// conflictRows is how many rows of an INSERT one query looks for.
const conflictRows = 100
