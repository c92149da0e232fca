package audit

import (
	"context"
	"errors"
	"iter"
	"slices"

	"github.com/gormtrail/audit/internal/call"
	"github.com/gormtrail/audit/internal/catalog"
	"github.com/gormtrail/audit/internal/engine/related"
	"github.com/gormtrail/audit/internal/engine/stored"
	"github.com/gormtrail/audit/internal/hide"
)

// RelatedHistory is History together with the rows that belong to the entity, such as an order's
// lines and links, to any depth. A row that changed owner is there for the time that it was this
// entity's, with the entries that bring it and take it away.
//
// Rows belong to another by a has-one, has-many or many-to-many relation, or by
// gormplugin.Config.Owners, but never to one of their own entity. A reference that the reader may
// not see is not followed. Memory grows with the entries of the rows found.
func (t *Trail) RelatedHistory(ctx context.Context, entity EntityRef) iter.Seq2[Transaction, error] {
	return func(yield func(Transaction, error) bool) {
		h, err := t.historyOf(ctx, entity, false)
		if err != nil {
			yield(Transaction{}, err)
			return
		}
		tenantID, _ := t.config.confine(ctx, "")
		f := &finder{Trail: t, view: h.view, tenantID: tenantID, asReader: true, damage: h.undelivered}
		own := &namedRow{row: h.row, ref: entity}
		var found belongings
		if err = f.survey(ctx, []*namedRow{own}); err == nil {
			found, err = f.belongingsOf(ctx, []*namedRow{own})
		}
		if err != nil {
			yield(Transaction{}, err)
			return
		}
		for record, err := range f.records(ctx, h.and(found.selection)) {
			keepEntries(&record, func(i int) bool {
				at := momentOf(&record, i)
				return own.is(&record, &record.Entries[i]) ||
					slices.ContainsFunc(found.shares.of(&record, i), func(s *related.Share) bool { return s.Touches(at) })
			})
			if record.decode(); (err != nil || len(record.Entries) > 0) && !yield(record, err) {
				return
			}
		}
	}
}

// keepEntries leaves only some of a stored record's entries, each with its cause.
func keepEntries(record *Transaction, keep func(i int) bool) {
	var kept []int
	for i := range record.Entries {
		if keep(i) {
			kept = append(kept, i)
		}
	}
	record.Metadata = catalog.KeepCauses(record.Metadata, kept, len(record.Entries), func(i int) string { return stored.DecodeText(record.Entries[i].EntityName) })
	record.Entries = convertAll(kept, func(i int) Entry { return record.Entries[i] })
}

// belongings are the rows that belong to some others.
type belongings struct {
	*related.Finder
	// selection has all of their records, and shares says what in those is the owner's.
	selection
	shares shares
}

// belongingsOf finds what belongs to rows that have been surveyed.
func (f *finder) belongingsOf(ctx context.Context, rows []*namedRow) (belongings, error) {
	b := belongings{Finder: &related.Finder{View: f.view, Read: f.readEntries, Forms: f.forms(ctx), Thorough: f.thorough}, selection: selection{from: f.store}, shares: shares{}}
	var places []*catalog.Place
	ids := map[*catalog.Place][]string{}
	for _, r := range rows {
		for _, place := range r.homes() {
			if ids[place] == nil {
				places = append(places, place)
			}
			ids[place] = append(append(ids[place], r.ref.ID), convertAll(r.ids, stored.DecodeText)...)
		}
	}
	for _, place := range places {
		if err := b.From(ctx, place, ids[place]); err != nil {
			return b, err
		}
	}
	places, ids = nil, map[*catalog.Place][]string{}
	for i := range b.Claims {
		claim := &b.Claims[i]
		for _, name := range rowDigests(f.matchOf(claim.Place), stored.Identifier(claim.ID)) {
			b.shares[string(name)] = append(b.shares[string(name)], &claim.Share)
		}
		for _, search := range claim.By {
			b.selection = b.and(f.store.rowsOf(f.matchOf(search.Place), search.Rows, f.tenantID))
		}
		if claim.ID == "" {
			continue
		}
		if ids[claim.Place] == nil {
			places = append(places, claim.Place)
		}
		ids[claim.Place] = append(ids[claim.Place], stored.Identifier(claim.ID))
	}
	for _, place := range places {
		b.selection = b.and(f.store.rowsOf(f.matchOf(place), withIDs(ids[place]), f.tenantID))
	}
	return b, nil
}

// forms returns what gives a key's value as a reference to it may be stored.
func (f *finder) forms(ctx context.Context) func(string) []string {
	var used []string
	for _, fingerprints := range f.view.HashKeys {
		used = catalog.Union(used, fingerprints)
	}
	keys := f.hashKeys.For(used)
	if call.Of(ctx).StoredKeys {
		keys = nil
	}
	return func(value string) []string {
		return append([]string{value}, convertAll(keys, func(key []byte) string { return hide.Hash(key, value) })...)
	}
}

// readEntries is related.Finder.Read.
func (f *finder) readEntries(ctx context.Context, searches []related.Search, found func(int, related.Entry)) error {
	all := selection{from: f.store}
	for _, search := range searches {
		all = all.and(f.store.rowsOf(f.matchOf(search.Place), search.Rows, f.tenantID))
	}
	visit := func(record *Transaction) bool {
		for i, search := range searches {
			match := f.matchOf(search.Place)
			for j := range record.Entries {
				if entry := &record.Entries[j]; isAmong(&search.Rows, entry) && match.Admits(entry.EntityName, record.Metadata) {
					found(i, relatedEntry(record, j))
				}
			}
		}
		return true
	}
	if len(searches) == 0 {
		return nil
	}
	return errors.Join(f.each(ctx, all, visit), f.eachArchived(ctx, all, visit))
}

func momentOf(record *Transaction, entry int) related.Moment {
	return related.Moment{Position: record.Position, Micros: record.Timestamp.UnixMicro(), Step: 2 * entry}
}

func relatedEntry(record *Transaction, i int) related.Entry {
	entry := &record.Entries[i]
	e := related.Entry{
		At: momentOf(record, i), ID: stored.DecodeText(entry.EntityID), LabelProperty: stored.DecodeText(entry.LabelProperty), Deletes: entry.Action == ActionDelete,
		Creates: entry.Action == ActionCreate || !entry.Action.writes() && !slices.ContainsFunc(entry.Properties, func(p Property) bool { return p.Old != nil }),
	}
	if entry.EntityLabel != "" {
		e.Label = new(stored.DecodeText(entry.EntityLabel))
	}
	for _, p := range entry.Properties {
		if p.Encoded {
			p.Old, p.New = hide.Apply(p.Old, stored.FromBase64), hide.Apply(p.New, stored.FromBase64)
		}
		if p.Old != nil || p.New != nil || entry.Action == ActionCreate {
			e.Properties = append(e.Properties, related.Property{Name: stored.DecodeText(p.Name), Old: p.Old, New: p.New, Personal: p.Personal})
		}
	}
	return e
}

// shares holds a subject's parts of rows, by the rows' digests.
type shares map[string][]*related.Share

func (all shares) of(record *Transaction, i int) (found []*related.Share) {
	if len(all) > 0 {
		for _, name := range entryDigests(record, &record.Entries[i]) {
			found = append(found, all[string(name)]...)
		}
	}
	return found
}

// rowDigests returns the digests that stand for a row's entries, given its stored ID.
func rowDigests(match catalog.Match, id string) (digests [][]byte) {
	for _, source := range match.Sources {
		if source.Labels == nil {
			digests = append(digests, digest(source.Name, id))
		}
		for _, label := range source.Labels {
			digests = append(digests, digest(source.Name, id, label))
		}
	}
	return digests
}

// entryDigests returns those that may stand for an entry of a stored record.
func entryDigests(record *Transaction, entry *Entry) [2][]byte {
	return [2][]byte{digest(entry.EntityName, entry.EntityID), digest(entry.EntityName, entry.EntityID, catalog.LabelIn(record.Metadata, entry.EntityName))}
}
