// Package related finds the rows that belong, or once belonged, to some rows, and when they did.
// It goes by the catalog's ownerships and the trail's entries alone.
package related

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/google/uuid"

	"github.com/gormtrail/audit/internal/catalog"
	"github.com/gormtrail/audit/internal/engine/stored"
	"github.com/gormtrail/audit/internal/hide"
	"github.com/gormtrail/audit/internal/wanted"
)

// A Search is some of a table's entries.
type Search struct {
	Place *catalog.Place
	Rows  wanted.Rows
}

// A Finder looks for related rows, and gathers them. The caller sets the first four fields.
type Finder struct {
	View *catalog.View
	// Read hands over each entry that a search admits, with the search's index, in any order and perhaps twice.
	Read func(ctx context.Context, searches []Search, found func(int, Entry)) error
	// Forms returns a value, and each hash that it may be stored as.
	Forms func(value string) []string
	// Thorough has it also say, in Unfollowed, where rows refer to the given ones without belonging to them.
	Thorough bool

	// Claims lists the rows that were found, owners first.
	Claims []Claim
	// Shared lists the rows under those that are another row's of the subject's own entity.
	Shared []Claim
	// Unfollowed says, a line each, which references could not be followed. Doubtful does so for other schemas.
	Unfollowed, Doubtful []string
	// Structure lists the columns that hold only another row's key, which its entries show anyway. Ties
	// lists the other columns that rows were found by.
	Structure, Ties []Column
}

// A Column is one by the names that its properties may have.
type Column struct {
	Place *catalog.Place
	Names []string
}

// A walk goes down from rows of one table.
type walk struct {
	*Finder
	// edges lead down from the table. loose lists the other references to it.
	edges, loose []*edge
	// authors lists those of the other references that say who has written a row. They are never followed.
	authors []*edge
	rows    []*row
	known   map[rowKey]*row
	// keyless holds the searches that have found rows of tables without a key.
	keyless map[*catalog.Place][]Search
}

type rowKey struct {
	place *catalog.Place
	id    string
	at    Moment // of a row without an ID
}

// From adds what belongs to some rows of one table, given by each form of their IDs.
func (f *Finder) From(ctx context.Context, place *catalog.Place, ids []string) error {
	w := &walk{Finder: f, known: map[rowKey]*row{}, keyless: map[*catalog.Place][]Search{}}
	if w.chooseEdges(place); len(w.edges)+len(w.loose) == 0 {
		return nil
	}
	var changed []*row
	for _, id := range ids {
		if r, isNew := w.rowOf(rowKey{place: place, id: id}); isNew {
			r.root, r.owner, changed = true, always(subject), append(changed, r)
		}
	}
	if slices.ContainsFunc(slices.Concat(w.edges, w.loose, w.authors), func(e *edge) bool { return e.Owner == place && !e.byKey() }) {
		if err := w.load(ctx, changed); err != nil {
			return err
		}
	}
	if err := w.noteLoose(ctx, changed); err != nil {
		return err
	}
	w.offer(w.authors, changed)
	for len(changed) > 0 {
		searches, keys := w.offer(w.edges, changed)
		if err := w.discover(ctx, searches); err != nil {
			return err
		}
		changed = w.settle(keys)
	}
	w.gather()
	return nil
}

// chooseEdges takes the ownerships that lead down from a table, but never into its own entity.
func (w *walk) chooseEdges(top *catalog.Place) {
	all, family := w.View.Ownerships(), w.View.Family(top)
	zeros := slices.Concat(w.Forms(""), w.Forms("0"), w.Forms(uuid.Nil.String()))
	reached := []*catalog.Place{top}
	for i := 0; i < len(reached); i++ {
		for _, o := range all {
			if o.Owner != reached[i] || slices.Contains(family, o.Owned) {
				continue
			}
			e := newEdge(o, top, zeros)
			switch {
			case o.Loose:
				if w.Thorough && e.direct && !o.Doubtful {
					w.loose = append(w.loose, e)
				}
				if e.direct && !o.Doubtful && e.namesAuthor() {
					w.authors = append(w.authors, newEdge(o, top, zeros))
				}
			case o.Doubtful:
				w.Doubtful = catalog.Union(w.Doubtful, []string{fmt.Sprintf("%s is in another schema, and no foreign key says whether it refers to %s", o.Owned.Address(), o.Owner.Entity)})
			default:
				if w.edges = append(w.edges, e); !slices.Contains(reached, o.Owned) {
					reached = append(reached, o.Owned)
				}
			}
		}
	}
}

func (w *walk) rowOf(key rowKey) (_ *row, isNew bool) {
	if r := w.known[key]; r != nil {
		return r, false
	}
	r := &row{place: key.place, id: key.id, owner: always(other)}
	w.known[key], w.rows = r, append(w.rows, r)
	return r, true
}

// An edgeKey is a key that rows may refer to along an edge.
type edgeKey struct {
	*edge
	key string
}

// offer makes known the keys of rows whose owners have changed. It returns those, and the searches for the new ones.
func (w *walk) offer(edges []*edge, changed []*row) (searches []Search, keys []edgeKey) {
	for _, e := range edges {
		values := map[string]bool{}
		for _, r := range changed {
			if r.place != e.Owner || !r.owner.has(subject) {
				continue
			}
			through := r.key(e.Keys, nil)
			if !e.Loose {
				w.checkFollowable(e, r, through)
			}
			for _, each := range through {
				if each.value == null || each.value == unknown {
					continue
				}
				has := sample(through.moments(), func(m Moment) bool { return through.at(m) == each.value })
				for _, parts := range w.formsOf(each.value, len(e.Keys)) {
					key := hide.JoinKey(parts)
					if !slices.ContainsFunc(e.offers[key], func(o offer) bool { return o.row == r }) {
						e.offers[key] = append(e.offers[key], offer{r, widened(has)})
					}
					if value := parts[e.selective()]; !e.searched[value] {
						e.searched[value], values[value] = true, true
					}
					keys = append(keys, edgeKey{e, key})
				}
			}
		}
		if len(values) > 0 {
			searches = append(searches, e.search(values))
		}
	}
	return searches, keys
}

// formsOf returns the parts of a key in each way that they may be stored.
func (w *walk) formsOf(key string, count int) [][]string {
	forms := [][]string{nil}
	for _, part := range partsOf(key, count) {
		var longer [][]string
		for _, start := range forms {
			for _, form := range w.Forms(part) {
				longer = append(longer, append(slices.Clone(start), form))
			}
		}
		forms = longer
	}
	return forms
}

// discover adds the rows that searches find, with all of their entries.
func (w *walk) discover(ctx context.Context, searches []Search) error {
	first := len(w.rows)
	usedKeyless := map[int]bool{}
	err := w.Read(ctx, searches, func(i int, e Entry) {
		key := rowKey{place: searches[i].Place, id: e.ID}
		if e.ID == "" {
			key.at, usedKeyless[i] = e.At, true
		}
		if r, _ := w.rowOf(key); e.ID == "" {
			r.entries = []Entry{e}
		}
	})
	if err != nil {
		return err
	}
	for _, i := range slices.Sorted(maps.Keys(usedKeyless)) {
		w.keyless[searches[i].Place] = append(w.keyless[searches[i].Place], searches[i])
	}
	if err := w.load(ctx, w.rows[first:]); err != nil {
		return err
	}
	for _, r := range w.rows[first:] {
		r.refers = map[*edge]series[string]{}
		for _, e := range slices.Concat(w.edges, w.authors) {
			if e.Owned != r.place {
				continue
			}
			r.refers[e] = r.key(e.Columns, e.Where)
			for _, each := range r.refers[e] {
				e.referrers[each.value] = append(e.referrers[each.value], r)
			}
		}
	}
	return nil
}

// load reads the entries of those rows that have an ID.
func (w *walk) load(ctx context.Context, rows []*row) error {
	var searches []Search
	byID := map[rowKey]*row{}
	for _, r := range rows {
		if r.id == "" {
			continue
		}
		i := slices.IndexFunc(searches, func(s Search) bool { return s.Place == r.place })
		if i < 0 {
			i, searches = len(searches), append(searches, Search{r.place, wanted.Rows{IDs: map[string]bool{}}})
		}
		id := stored.Identifier(r.id)
		searches[i].Rows.IDs[id], byID[rowKey{place: r.place, id: id}] = true, r
	}
	err := w.Read(ctx, searches, func(i int, e Entry) {
		r := byID[rowKey{place: searches[i].Place, id: stored.Identifier(e.ID)}]
		r.entries = append(r.entries, e)
	})
	for _, r := range rows {
		slices.SortFunc(r.entries, func(a, b Entry) int { return a.At.compare(b.At) })
		r.entries = slices.CompactFunc(r.entries, func(a, b Entry) bool { return a.At == b.At })
	}
	return err
}

// settle works out whose the rows are that refer to some keys, and returns those for which that is news.
func (w *walk) settle(keys []edgeKey) (changed []*row) {
	done := map[*row]bool{}
	for _, k := range keys {
		for _, r := range k.referrers[k.key] {
			if done[r] {
				continue
			}
			done[r] = true
			if now := r.owners(); !slices.Equal(now, r.owner) {
				r.owner, changed = now, append(changed, r)
			}
		}
	}
	return changed
}

// gather adds what the walk has found to the Finder.
func (w *walk) gather() {
	keyless := map[*catalog.Place]*Claim{}
	owned := map[*catalog.Place]bool{}
	for _, r := range w.rows {
		claim := Claim{Place: r.place, ID: r.id, Entries: r.entries}
		if r.root || len(r.entries) == 0 {
			continue
		}
		if r.owner.has(subject) {
			owned[r.place], claim.Share = true, r.share()
		}
		// Its owner may have been the subject's only before it was made, or after it had gone.
		if len(claim.Carried) == 0 && !slices.ContainsFunc(r.entries, func(e Entry) bool { return claim.Touches(e.At) }) {
			if claim.Spans = nil; r.isShared() {
				w.Shared = append(w.Shared, claim)
			}
			continue
		}
		if r.entries[0].Creates {
			claim.Born = r.entries[0].At.Position
		}
		switch all := keyless[r.place]; {
		case r.id != "":
			w.Claims = append(w.Claims, claim)
		case all == nil:
			claim.By, claim.Born, keyless[r.place] = w.keyless[r.place], 0, &claim
		default:
			all.Spans, all.Entries = append(all.Spans, claim.Spans...), append(all.Entries, claim.Entries...)
		}
	}
	for _, claim := range slices.SortedFunc(maps.Values(keyless), func(a, b *Claim) int { return strings.Compare(a.Place.Label, b.Place.Label) }) {
		slices.SortFunc(claim.Spans, func(a, b [2]Moment) int { return a[0].compare(b[0]) })
		w.Claims = append(w.Claims, *claim)
	}
	for _, e := range w.edges {
		if owned[e.Owned] {
			w.noteColumns(e)
		}
	}
}

func (w *walk) noteColumns(e *edge) {
	for name := range e.Where {
		w.Structure = append(w.Structure, Column{e.Owned, namesOf(e.Owned, name)})
	}
	for i, name := range e.Columns {
		own := Column{e.Owned, namesOf(e.Owned, name)}
		if !slices.Contains(e.Owner.Key, e.Keys[i]) {
			w.Ties = append(w.Ties, own, Column{e.Owner, namesOf(e.Owner, e.Keys[i])})
		} else if c, key := e.Owned.Column(name), e.Owner.Column(e.Keys[i]); c != nil && c.Personal || key != nil && key.Hiding == catalog.Hashed && (c == nil || c.Hiding != catalog.Hashed) {
			w.Ties = append(w.Ties, own)
		} else {
			w.Structure = append(w.Structure, own)
		}
	}
}
