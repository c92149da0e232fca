package related

import (
	"context"
	"fmt"
	"slices"

	"github.com/gormtrail/audit/internal/catalog"
	"github.com/gormtrail/audit/internal/hide"
)

// checkFollowable notes why the rows that refer to one along an edge may not be found.
func (w *walk) checkFollowable(e *edge, r *row, keys series[string]) {
	note := func(place *catalog.Place, column, why string) {
		w.Unfollowed = catalog.Union(w.Unfollowed, []string{fmt.Sprintf("%s rows cannot be traced to their %s, since %s.%s %s", e.Owned.Entity, e.Owner.Entity, place.Entity, propertyOf(place, column), why)})
	}
	for i, name := range e.Columns {
		switch own, theirs := e.Owned.Column(name), e.Owner.Column(e.Keys[i]); {
		case own == nil && !e.Owned.Since.IsZero():
			note(e.Owned, name, "is no column")
		case own != nil && own.Hiding != catalog.Shown && own.Hiding != catalog.Hashed:
			note(e.Owned, name, "is hidden")
		case own != nil && own.Hiding == catalog.Hashed && len(w.Forms("")) == 1 && !hide.HasHash(keys[0].value):
			note(e.Owned, name, "is hashed, and there is no hash key")
		case theirs != nil && theirs.Hiding != catalog.Shown && theirs.Hiding != catalog.Hashed:
			note(e.Owner, e.Keys[i], "is hidden")
		case keys.has(unknown) && (len(r.entries) > 0 || !hide.HasHash(r.id) && len(w.Forms("")) == 1) && r.column(e.Keys[i]).has(unknown):
			note(e.Owner, e.Keys[i], "is erased, hidden or not recorded")
		}
	}
}

// noteLoose notes the references that are no ownership, and by which some row refers to one of the roots.
func (w *walk) noteLoose(ctx context.Context, roots []*row) error {
	for _, e := range w.loose {
		searches, _ := w.offer([]*edge{e}, roots)
		refers := false
		err := w.Read(ctx, searches, func(_ int, found Entry) {
			r := row{place: e.Owned, id: found.ID, entries: []Entry{found}}
			refers = refers || slices.ContainsFunc(r.key(e.Columns, nil), func(each step[string]) bool { return len(e.offers[each.value]) > 0 })
		})
		if err != nil {
			return err
		}
		if refers {
			w.Unfollowed = catalog.Union(w.Unfollowed, []string{fmt.Sprintf("%s rows refer to this %s by %s, but no relation says that they belong to it; gormplugin.Config.Owners can say whether they do",
				e.Owned.Entity, e.Owner.Entity, propertyOf(e.Owned, e.Columns[e.selective()]))})
		}
	}
	return nil
}

func propertyOf(place *catalog.Place, column string) string {
	if c := place.Column(column); c != nil {
		return c.Property()
	}
	return column
}
