package related

import (
	"cmp"
	"slices"
	"strings"

	"github.com/gormtrail/audit/internal/catalog"
	"github.com/gormtrail/audit/internal/engine/stored"
	"github.com/gormtrail/audit/internal/hide"
	"github.com/gormtrail/audit/internal/wanted"
)

// An edge is an ownership, and the keys that have been met on either side of it.
type edge struct {
	catalog.Ownership
	// direct says that it leads to the subject's own entity.
	direct bool
	// zeros lists Go's zero values as they may be stored, which stand for no row.
	zeros     []string
	offers    map[string][]offer
	referrers map[string][]*row
	searched  map[string]bool
}

// newEdge returns an edge of a walk that goes down from top.
func newEdge(o catalog.Ownership, top *catalog.Place, zeros []string) *edge {
	return &edge{Ownership: o, direct: o.Owner == top, zeros: zeros, offers: map[string][]offer{}, referrers: map[string][]*row{}, searched: map[string]bool{}}
}

// namesAuthor reports whether a reference says whose a row is, as AuthorID does and PackedByID does not.
func (e *edge) namesAuthor() bool {
	name := strings.TrimSuffix(strings.Join(hide.Words(e.Columns[e.selective()]), ""), "id")
	return strings.EqualFold(name, e.Owner.Entity) || slices.Contains([]string{"author", "owner", "sender", "user"}, name)
}

// An offer is a row that has a key for some time.
type offer struct {
	row *row
	has series[bool]
}

// byKey reports whether the edge refers to columns of its owner's key alone.
func (e *edge) byKey() bool {
	return !slices.ContainsFunc(e.Keys, func(name string) bool { return !slices.Contains(e.Owner.Key, name) })
}

// selective returns the index of the column to search by: not one that both tables share, as a tenant's ID is.
func (e *edge) selective() int {
	for i, name := range e.Columns {
		if name != e.Keys[i] {
			return i
		}
	}
	return len(e.Columns) - 1
}

// widened has a key last through the whole of the records in which it comes and goes, since the
// rows that follow it to its new value may be recorded on either side of that change.
func widened(has series[bool]) series[bool] {
	wide := always(has[0].value)
	for _, each := range has[1:] {
		if each.from.Step = 0; !each.value {
			each.from.Micros++
		}
		if last := &wide[len(wide)-1]; each.from.compare(last.from) <= 0 { // it came back within the record
			last.value = true
			continue
		}
		wide = append(wide, each)
	}
	return wide
}

func (e *edge) search(values map[string]bool) Search {
	name := e.Columns[e.selective()]
	rows := wanted.Rows{Values: make(map[string]bool, len(values))}
	for _, property := range namesOf(e.Owned, name) {
		rows.Names = append(rows.Names, stored.Text(property))
	}
	if c := e.Owned.Column(name); c != nil {
		rows.Type = cmp.Or(c.GoType, c.Type)
	}
	for value := range values {
		if !stored.Holdable(value) {
			value = stored.ToBase64(value)
		}
		rows.Values[value] = true
	}
	return Search{e.Owned, rows}
}

// owners returns whose a row is through time, as far as its owners' owners are known. As more become
// known, it only ever moves toward the subject, so the walk ends even where rows own each other.
func (r *row) owners() series[owner] {
	var moments []Moment
	for e, keys := range r.refers {
		moments = append(moments, keys.moments()...)
		for _, each := range keys {
			for _, o := range e.offers[each.value] {
				moments = slices.Concat(moments, o.has.moments(), o.row.owner.moments())
			}
		}
	}
	return sample(moments, func(m Moment) owner {
		found, _ := r.ownerAt(m)
		return found
	})
}

// ownerAt also says whether the row is under one of the subject's, but another person's own.
func (r *row) ownerAt(m Moment) (_ owner, shared bool) {
	var direct, indirect []owner
	for e, keys := range r.refers {
		switch key := keys.at(m); {
		case key == elsewhere, e.Loose && (key == unknown || e.ownerOf(key, m) != other): // an author only keeps a row from the subject
		case e.direct:
			direct = append(direct, e.ownerOf(key, m))
		default:
			indirect = append(indirect, e.ownerOf(key, m))
		}
	}
	switch all := slices.Concat(direct, indirect); {
	case slices.Contains(direct, subject):
		return subject, false
	case slices.Contains(direct, other): // such as another person's comment on the subject's post
		return other, slices.Contains(indirect, subject)
	case slices.Contains(indirect, subject):
		return subject, false
	case len(all) == 0 || slices.Contains(all, other):
		return other, false
	}
	return nobody, false
}

func (r *row) isShared() bool {
	return slices.ContainsFunc(r.entries, func(e Entry) bool {
		_, shared := r.ownerAt(e.At.After())
		return shared
	})
}

func (e *edge) ownerOf(key string, m Moment) owner {
	found := other
	if key == null || len(e.offers[key]) == 0 && slices.ContainsFunc(partsOf(key, len(e.Keys)), func(part string) bool { return slices.Contains(e.zeros, part) }) {
		found = nobody
	}
	for _, o := range e.offers[key] {
		if o.has.at(m) {
			found = max(found, o.row.owner.at(m))
		}
	}
	return found
}

func partsOf(key string, count int) []string {
	if count == 1 {
		return []string{key}
	}
	return hide.SplitKey(key)
}
