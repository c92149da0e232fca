package capture

import (
	"context"
	"slices"
	"strings"

	"github.com/gormtrail/audit/gormplugin/internal/sqltext"
)

func (w *postgresWatch) after(ctx context.Context, own []Column) error {
	defer w.forget() // before the entries take their memory
	if w.changedNothing() {
		return nil
	}
	gone := make([]int64, len(w.Tables))
	done, err := w.guarded(ctx, w.isFiltered() && !w.lost, func() (err error) {
		for _, t := range w.Tables {
			// Rows that the statement itself may have changed can be told apart only by its own changes.
			if t.number == 0 && (own == nil || w.call.Missed != "") || t.number > 0 && w.overlapsRoot(t) {
				continue
			}
			if gone[t.number], err = w.readAgain(ctx, t, own); err != nil {
				return err
			}
		}
		return nil
	})
	if err != nil {
		return err
	}
	if !done {
		clear(gone)
		clear(w.updates)
		for _, t := range w.Tables {
			t.Changes.Clear()
		}
	}
	if !w.counted {
		return w.assume(own, done)
	}
	return w.recount(ctx, gone)
}

// overlapsRoot reports whether a table is a part of the statement's, or the other way round.
func (w *postgresWatch) overlapsRoot(t *Reached) bool {
	if t.Table == nil || w.root().Table == nil || !t.Table.partitioned && !w.root().Table.partitioned {
		return false
	}
	oids := func(t *Reached) []string { return strings.Split(strings.Trim(w.standings[t.number].oids, "{}"), ",") }
	return slices.Contains(oids(t), oids(w.root())[0]) || slices.Contains(oids(w.root()), oids(t)[0])
}

// readAgain finds what has become of a table's rows, and counts those that are gone. currtid2
// follows a row from the place that it had to its latest version.
func (w *postgresWatch) readAgain(ctx context.Context, t *Reached, own []Column) (gone int64, err error) {
	found := &w.found[t.number]
	if found.Len() == 0 {
		return 0, nil
	}
	written, err := w.writtenAmong(t, own)
	if err != nil {
		return 0, err
	}
	latest := "gormtrail_place"
	if w.standings[t.number].traceable {
		latest = "currtid2(gormtrail_table::regclass::text, gormtrail_place)"
	}
	query := "SELECT (gormtrail_latest <> gormtrail_place)::text, (SELECT " + w.imageOf(t).typed + " FROM " + t.Name.Written +
		" AS c WHERE c.tableoid = gormtrail_table AND c.ctid = gormtrail_latest) FROM (SELECT *, " + latest + " AS gormtrail_latest " +
		"FROM unnest((SELECT $1::text::oid[]), (SELECT $2::text::tid[])) WITH ORDINALITY AS u (gormtrail_table, gormtrail_place, gormtrail_order) OFFSET 0) AS u ORDER BY gormtrail_order"
	err = found.inBatches(postgresBatch, func(rows []Change) error {
		return each(ctx, w.call.Conn, query, handlesOf(rows), nil, func(now Row) (err error) {
			handle, change := handleOf(rows[0].Old), Change{Old: t.fetched(rows[0].Old)}
			rows = rows[1:]
			if now[1] != nil {
				if change.New, err = w.decode(t, *now[1]); err != nil {
					return err
				}
			} else if *now[0] == "true" { // it has changed so that the role no longer sees it
				t.miss(cascadeUnreadable)
				return nil
			}
			if t.number == 0 {
				if w.write.Verb == sqltext.Delete && change.New == nil && w.isOwn(handle) {
					return nil
				}
				if row := written[w.digestOf(0, change.Old)]; row != nil { // the statement came first
					change.Old = row
				}
			}
			if change.New == nil {
				gone++
			} else if change.Old.equal(change.New) {
				return nil
			}
			edges := w.edgesTo(t, w.digestOf(t.number, handle))
			if change.Via = edges[0].via; causeAmong(edges, change.New == nil) != nil {
				change.Via = causeAmong(edges, change.New == nil).via
			}
			return t.Changes.Add(change)
		})
	})
	return gone, err
}

// writtenAmong returns what the statement itself has made of rows that were found in its own table, by their old values.
func (w *postgresWatch) writtenAmong(t *Reached, own []Column) (map[digest]Row, error) {
	if t.number > 0 || w.write.Verb == sqltext.Delete {
		return nil, nil
	}
	written, places := map[digest]Row{}, placesOf(own, namesOf(t.Fetched))
	err := w.found[0].Each(func(change Change) error {
		written[w.digestOf(0, t.fetched(change.Old))] = nil
		return nil
	})
	if err != nil {
		return nil, err
	}
	return written, w.call.Changes.Each(func(change Change) error {
		if change.Old != nil {
			id := w.digestOf(0, pick(change.Old, places))
			if _, found := written[id]; found {
				written[id] = pick(change.New, places)
			}
		}
		return nil
	})
}

// recount holds what was found against the server's counts.
func (w *postgresWatch) recount(ctx context.Context, gone []int64) error {
	var oids []string
	for _, s := range w.standings {
		oids = append(oids, s.oids)
	}
	rows, err := texts(ctx, w.call.Conn, postgresRecount, textArray(oids))
	if err != nil {
		return err
	}
	for i, t := range w.Tables {
		now, before := countsIn(rows[i][0]), w.standings[i].counts
		deleted, updated, inserted := now.deleted-before.deleted, now.updated-before.updated, now.inserted-before.inserted
		if i == 0 && w.write.Verb == sqltext.Delete {
			deleted -= w.call.Changes.Len()
		} else if i == 0 {
			updated -= w.call.Changes.Len()
		}
		// A row that an update moves to another partition counts as deleted, and cannot be followed.
		mayMove := t.updates() && (t.Table == nil || t.Table.partitioned)
		switch {
		case gone[i] > deleted, mayMove && inserted > 0 && gone[i] > 0:
			t.Changes.Clear()
			t.miss(w.reasonFor(t))
		case deleted > gone[i] && (t.deletes() || mayMove), updated > w.updates[i] && t.updates(), w.standings[i].oids == "{}":
			t.miss(w.reasonFor(t))
		}
	}
	return nil
}

func (w *postgresWatch) reasonFor(t *Reached) Impossible {
	switch {
	case slices.ContainsFunc(w.standings, func(s standing) bool { return !s.open || s.filtered }), t.updates() && !w.standings[t.number].traceable:
		return cascadeUnreadable
	case w.lost:
		return cascadeUnknown
	}
	return cascadeUnforeseen
}

// assume stands in for recount where the server keeps no counts. It trusts only a confined DELETE, in plain tables that are wholly seen.
func (w *postgresWatch) assume(own []Column, done bool) error {
	sure := done && w.SQL != "" && !slices.ContainsFunc(w.Tables, func(t *Reached) bool {
		s := w.standings[t.number]
		return !s.open || s.filtered || !s.traceable || t.Table.partitioned && t.updates() || t.number > 0 && w.overlapsRoot(t)
	})
	if sure {
		return nil
	}
	for _, t := range w.Tables {
		t.Changes.Clear()
	}
	return w.loseStarted(own, "the rows that a foreign key has changed cannot be checked, as track_counts is off")
}
