package capture

import (
	"context"
	"slices"
	"strings"

	"github.com/gormtrail/audit/gormplugin/internal/sqltext"
)

// moves holds the new values of each link's keys, by their old ones. InnoDB fires no trigger in a
// cascade, so these tell where each child is to be found afterwards.
type moves map[digest]Row

func (w *mysqlWatch) after(ctx context.Context, own []Column) error {
	defer w.forget() // before the entries take their memory
	if w.changedNothing() {
		for _, t := range w.Tables {
			t.Missed = ""
		}
		return nil
	}
	if w.lost {
		return w.loseStarted(own, cascadeUnknown)
	}
	moved, err := w.traceMoves(own)
	for i := 0; i < len(w.Tables) && err == nil; i++ {
		switch t := w.Tables[i]; {
		case !t.Recorded || w.found[i].Len() == 0:
		case i == 0 && own == nil: // its rows cannot be told from the statement's
			t.miss(cascadeUnknown)
		case len(t.Table.Key) > 0:
			err = w.readByKeys(ctx, t, moved)
		default:
			err = w.readKeyless(ctx, t, moved)
		}
	}
	if err != nil {
		return err
	}
	if own == nil || w.call.Missed != "" {
		return w.loseStarted(nil, cascadeUnknown)
	}
	return w.checkOwn(own)
}

// checkOwn takes out of the statement's changes those that were a foreign key's doing, and makes sure that the rest were followed.
func (w *mysqlWatch) checkOwn(own []Column) error {
	root := w.root()
	places := placesOf(own, namesOf(root.Fetched))
	if root.Changes.Len() > 0 {
		cascaded, kept := map[digest]int{}, Spool{}
		err := root.Changes.Each(func(change Change) error {
			cascaded[w.digestOf(0, change.Old)]++
			if change.New != nil && len(root.Table.Key) == 0 {
				cascaded[w.digestOf(1, change.New)]++
			}
			return nil
		})
		if err == nil {
			err = w.call.Changes.Each(func(change Change) error {
				side, row := 0, change.Old
				if row == nil {
					side, row = 1, change.New
				}
				if id := w.digestOf(side, pick(row, places)); cascaded[id] > 0 {
					cascaded[id]--
					return nil
				}
				return kept.Add(change)
			})
		}
		w.call.Changes.Clear()
		if *w.call.Changes = kept; err != nil {
			return err
		}
	}
	// A row that REPLACE has put back as it was shows only in the count.
	if w.write.Replace && w.unsure && (w.call.WantsRows || w.call.Affected() > int64(len(w.write.Rows()))+w.chosen) {
		w.starts[0].lose(cascadeUnforeseen)
	}
	var lost []*state
	return w.eachStart(own, func(s *state, change Change) {
		if !slices.Contains(lost, s) && !w.hasEnteredOwn(s, pick(change.Old, places)) {
			lost = append(lost, s)
			s.lose(cascadeUnforeseen)
		}
	})
}

// traceMoves passes the statement's new keys down, until no more change.
func (w *mysqlWatch) traceMoves(own []Column) (moves, error) {
	moved, news := moves{}, false
	noter := func(t *Reached, columns []Column) func(before, after Row) {
		var edges []*edge
		for _, s := range w.states {
			for _, e := range s.edges {
				if s.table == t && !s.deleted && e.rule == Cascade && !slices.Contains(placesOf(columns, e.Keys), -1) {
					edges = append(edges, e)
				}
			}
		}
		if edges == nil {
			return nil
		}
		return func(before, after Row) {
			for i := 0; i < len(edges) && before != nil && after != nil; i++ {
				places := placesOf(columns, edges[i].Keys)
				old, now := Row(pick(before, places)), detached(pick(after, places))
				if id := w.digestOf(edges[i].via, old); !old.equal(now) && !moved[id].equal(now) {
					moved[id], news = now, true
					if loose := loosely(old); !loose.equal(old) {
						moved[w.digestOf(-edges[i].via, loose)] = now
					}
				}
			}
		}
	}
	if note := noter(w.root(), own); note != nil {
		if err := w.call.Changes.Each(func(change Change) error { note(change.Old, change.New); return nil }); err != nil {
			return nil, err
		}
	}
	for round := 0; round == 0 || news && round <= len(w.states); round++ {
		news = false
		for _, t := range w.Tables {
			if note := noter(t, t.read); note != nil {
				if err := w.found[t.number].Each(func(change Change) error { note(change.Old, w.predict(t, change.Old, moved)); return nil }); err != nil {
					return nil, err
				}
			}
		}
	}
	return moved, nil
}

// detached copies values, so that to keep them does not keep their whole row.
func detached(values Row) Row {
	for i, value := range values {
		if value != nil {
			values[i] = new(*value)
		}
	}
	return values
}

// loosely spells values as the usual collations compare them, by which a child may differ from its parent.
func loosely(values Row) Row {
	loose := make(Row, len(values))
	for i, value := range values {
		if value != nil {
			loose[i] = new(strings.ToLower(strings.TrimRight(*value, " ")))
		}
	}
	return loose
}

// predict returns what the keys that lead to a row make of it, unless they delete it.
func (w *mysqlWatch) predict(t *Reached, row Row, moved moves) Row {
	next := slices.Clone(row)
	for _, e := range w.edgesTo(t, w.digestOf(t.number, row)) {
		if e.to.deleted {
			continue
		}
		old, values := pick(row, placesOf(t.read, e.Columns)), make(Row, len(e.Columns))
		if e.rule == Cascade {
			values = moved[w.digestOf(e.via, old)]
			for _, via := range [...]int{-e.via, e.via} {
				if values == nil && slices.ContainsFunc(pick(t.read, placesOf(t.read, e.Columns)), func(c Column) bool { return c.Kind == Text }) {
					values = moved[w.digestOf(via, loosely(old))]
				}
			}
		}
		for i, column := range t.read {
			if at := slices.IndexFunc(e.Columns, func(name string) bool { return strings.EqualFold(name, column.Name) }); at >= 0 && values != nil {
				next[i] = values[at]
			}
		}
	}
	return next
}

// The rows are ours, and only a locking read is sure to see past the transaction's snapshot.
const readOurs = " LOCK IN SHARE MODE"

func (w *mysqlWatch) readByKeys(ctx context.Context, t *Reached, moved moves) error {
	key := placesOf(t.read, t.Table.Key)
	return w.found[t.number].inBatches(mysqlBatch, func(rows []Change) error {
		keys, now := make([]Row, len(rows)), make(map[string]Row, len(rows))
		for i, row := range rows {
			if keys[i] = pick(w.predict(t, row.Old, moved), key); slices.Contains(keys[i], nil) {
				keys[i] = pick(row.Old, key)
			}
		}
		err := w.readWhere(ctx, t, t.Table.keyIndex, t.Table.Key, keys, readOurs, func(row Row) error {
			now[row.id(key)] = row
			return nil
		})
		for i := 0; i < len(rows) && err == nil; i++ {
			err = w.addOutcome(t, rows[i].Old, now[keys[i].id(upTo(len(key)))])
		}
		return err
	})
}

// addOutcome adds a row's change, unless it is the statement's own.
func (w *mysqlWatch) addOutcome(t *Reached, before, after Row) error {
	if before.equal(after) || t.number == 0 && w.isOwn(before) && (after == nil || w.write.Verb != sqltext.Delete) {
		return nil
	}
	cause := causeAmong(w.edgesTo(t, w.digestOf(t.number, before)), after == nil)
	if cause == nil {
		t.miss(cascadeUnforeseen)
		return nil
	}
	return t.Changes.Add(Change{Old: t.fetched(before), New: t.fetched(after), Via: cause.via})
}

// readKeyless looks for each row by its foreign key: as it should be now, or, where that has no values to go by, as it was.
func (w *mysqlWatch) readKeyless(ctx context.Context, t *Reached, moved moves) error {
	// there holds the rows that were looked for, and asked the values that they were looked for by.
	there, asked := map[digest]struct{}{}, map[digest]struct{}{}
	has := func(row Row) bool {
		_, found := there[w.digestOf(0, row)]
		return found
	}
	return w.found[t.number].inBatches(mysqlBatch, func(rows []Change) (err error) {
		wanted := map[*edge][]Row{}
		for i, row := range rows {
			edges := w.edgesTo(t, w.digestOf(t.number, row.Old))
			e := edges[0]
			values := pick(row.Old, placesOf(t.read, e.Columns))
			if causeAmong(edges, true) == nil {
				rows[i].New = w.predict(t, row.Old, moved)
				for _, other := range edges {
					if now := pick(rows[i].New, placesOf(t.read, other.Columns)); !slices.Contains(now, nil) {
						e, values, rows[i].Via = other, now, other.via
					}
				}
			}
			if _, again := asked[w.digestOf(e.via, values)]; !again {
				asked[w.digestOf(e.via, values)], wanted[e] = struct{}{}, append(wanted[e], values)
			}
		}
		for e, values := range wanted {
			index := append(t.Table.leading(e.Columns), "")[0]
			if err := w.readWhere(ctx, t, index, e.Columns, values, readOurs, func(row Row) error { there[w.digestOf(0, row)] = struct{}{}; return nil }); err != nil {
				return err
			}
		}
		for i := 0; i < len(rows) && err == nil; i++ {
			switch row, byNew := rows[i], rows[i].Via > 0; {
			case byNew && has(row.New):
				err = w.addOutcome(t, row.Old, row.New)
			case has(row.Old) && !byNew:
			// What was not read back must be sure.
			case byNew, row.New != nil && (len(t.Table.generated) > 0 || w.write.Ignore && len(t.in) > 1):
				t.miss(cascadeUnforeseen)
			default:
				err = w.addOutcome(t, row.Old, row.New)
			}
		}
		return err
	})
}
