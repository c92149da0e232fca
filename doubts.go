package audit

import (
	"context"
	"iter"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/gormtrail/audit/internal/catalog"
	"github.com/gormtrail/audit/internal/engine/purger"
	"github.com/gormtrail/audit/internal/engine/reconciled"
	"github.com/gormtrail/audit/internal/engine/replay"
	"github.com/gormtrail/audit/internal/engine/storage"
	"github.com/gormtrail/audit/internal/engine/stored"
)

// judge returns a replayed row with its doubts, but for those that a reconciliation has since settled.
func (h *history) judge(ctx context.Context, replayed *replay.Row, at time.Time) (*replay.Row, error) {
	row := replayed.Clone()
	if err := h.doubt(ctx, row, at); err != nil || len(row.Doubts) == 0 || row.Last == nil {
		return row, err
	}
	result, err := h.reconciliation(ctx, replayed, row.Origin.At, stored.Bound(at.Add(1)))
	if result == nil {
		return row, err
	}
	row = replayed.Confirmed(result.Began, result.Size)
	return row, h.doubt(ctx, row, at)
}

// reconciliation returns the latest one that began and ended in a stretch of time, and that compared
// all that the row's state holds. It may be nil.
func (h *history) reconciliation(ctx context.Context, row *replay.Row, from, to time.Time) (*reconciled.Table, error) {
	tables := h.tables()
	if captured := h.unsaidName != "" || len(h.places) > 0; !captured || len(tables) != 1 {
		return nil, nil
	}
	results := h.from.results(ctx, h.ledger, from, to)
	if h.survey != nil && to.Equal(h.survey.until) {
		results = h.survey.reconciliations(ctx, h, tables[0])
	}
	for result, err := range results {
		if err != nil {
			return nil, err
		}
		if result.IsOf(tables[0]) && result.Whole() && result.Began.After(from) &&
			!slices.ContainsFunc(result.UncomparedFields(tables[0]), row.Conceals) {
			return &result, nil
		}
	}
	return nil, nil
}

// doubt adds to a replayed row what the rest of the trail says against it.
func (h *history) doubt(ctx context.Context, row *replay.Row, at time.Time) error {
	if row.Last == nil && row.Next == nil {
		row.Doubt(replay.Doubt{Kind: replay.Unseen, Reason: "the trail has no change to this row"})
		return nil
	}
	if addresses := h.addresses(); len(addresses) > 1 {
		row.Doubt(replay.Doubt{Kind: replay.Ambiguous, Reason: "rows of several tables have this name and ID; ask for " + strings.Join(addresses, " or ")})
	}
	if h.mayLackHashes {
		row.Doubt(replay.Doubt{Kind: replay.Missed, Reason: "the row's key has been hashed with several keys; give it in clear, with Config.OldHashKeys"})
	}
	for _, place := range h.tables() {
		row.Fit(place.Table, at, func(property string) bool { return h.excludes(place.Entity, property) })
	}
	for _, name := range slices.Sorted(maps.Keys(row.Fields)) {
		if value := row.Fields[name]; value != nil && *value == Erased {
			row.Doubt(replay.Doubt{Kind: replay.Erased, Reason: "values of the row have been erased"})
		}
	}
	until := stored.Bound(at.Add(1))
	write, err := h.uncaptured(ctx, row.Since(), until)
	if err != nil {
		return err
	}
	if write != nil {
		row.Doubt(*write)
	}
	if len(row.Doubts) > 0 {
		return nil // the rest costs more, and one reason is enough
	}
	for _, check := range []func(context.Context, *replay.Row, time.Time) (*replay.Doubt, error){h.surprise, h.purged, h.outsideTenant, h.cascade} {
		doubt, err := check(ctx, row, until)
		if doubt != nil {
			row.Doubt(*doubt)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// uncaptured finds one of the uncapturedWrites before a time.
func (h *history) uncaptured(ctx context.Context, since *replay.Change, until time.Time) (*replay.Doubt, error) {
	if h.survey != nil {
		return h.survey.uncaptured(ctx, h, since)
	}
	for write, err := range h.uncapturedWrites(ctx, since, time.Time{}, until) {
		return new(h.doubtOf(&write)), err
	}
	return nil, nil
}

// uncapturedWrites yields those that may have been to the row's table, since a change that may be nil.
func (h *history) uncapturedWrites(ctx context.Context, since *replay.Change, from, to time.Time) iter.Seq2[Transaction, error] {
	filter := Filter{Query: Query{EventType: EventUncaptured, From: from, To: to}, ByPosition: true}
	if since != nil {
		filter.After = (*Ref)(storage.AfterPosition(since.Position))
	}
	return func(yield func(Transaction, error) bool) {
		for write, err := range h.from.find(ctx, filter) {
			if (err != nil || h.mayBeFor(write.Metadata)) && !yield(write, err) {
				return
			}
		}
	}
}

// doubtOf words an uncaptured write. Any tenant's may have reached the row, but only the caller's own are named.
func (h *history) doubtOf(write *Transaction) replay.Doubt {
	doubt := replay.Doubt{Kind: replay.Uncaptured, At: write.Timestamp, Reason: "a write to the table was not captured"}
	if is(h.filters[0].TenantID, write.TenantID) {
		doubt.Record = write.ID
	}
	return doubt
}

// mayBeFor reads an uncaptured write's metadata. Without a fact, only its values name the table,
// and they may have been erased or hidden.
func (h *history) mayBeFor(metadata map[string]string) bool {
	tables := h.tables()
	entity, table := stored.DecodeText(metadata["entity"]), stored.DecodeText(metadata["table"])
	if slices.ContainsFunc(tables, func(p *catalog.Place) bool {
		return p.Kin == catalog.Child && (entity == Erased || slices.Contains(p.Inherited, entity))
	}) {
		return true // a write to a table reaches those that inherit from it
	}
	if verb := metadata["verb"]; slices.ContainsFunc(tables, func(p *catalog.Place) bool {
		return slices.ContainsFunc(p.References, func(r catalog.Reference) bool {
			return r.Table == table && r.Relation == "" && (verb == "TRUNCATE" || verb == "DELETE" && r.OnDelete != "")
		})
	}) {
		return true // and a foreign key may carry it on
	}
	for _, source := range h.match.Sources {
		if label := catalog.LabelIn(metadata, source.Name); label != "" {
			place := h.match.PlaceOf(source.Name, metadata)
			return slices.Contains(tables, place) || len(tables) == 0 && h.match.Admits(source.Name, metadata)
		}
	}
	for key := range metadata {
		if catalog.IsFact(key) {
			return false
		}
	}
	return entity == "" || entity == Erased || entity == Anonymized || h.match.Admits(stored.Identifier(entity), nil) ||
		slices.ContainsFunc(tables, func(p *catalog.Place) bool { return p.Name == table || slices.Contains(p.Was, table) })
}

// surprise finds a later change that starts from another state, unless something that happened
// after the time accounts for that.
func (h *history) surprise(ctx context.Context, row *replay.Row, until time.Time) (*replay.Doubt, error) {
	later := row.Surprise
	if later == nil || slices.ContainsFunc(h.tables(), func(p *catalog.Place) bool { return replay.Explains(p.Table, until, later.At) }) {
		return nil, nil
	}
	for _, err := range h.uncapturedWrites(ctx, row.Origin, until, later.At.Add(time.Microsecond)) {
		return nil, err
	}
	if result, err := h.reconciliation(ctx, row, until, later.At); result != nil && result.Complete() || err != nil {
		return nil, err // the row was still as the trail had it
	}
	if later.Observed {
		return new(later.Finding()), nil
	}
	return &replay.Doubt{
		Kind: replay.Missed, At: later.At, Record: later.Record,
		Reason: "a later change starts from another state, so the row was changed unseen, perhaps before this time",
	}, nil
}

// purged finds a purge that may have removed changes to the row. Purges go by age, so a change that
// is still there has all later ones with it, unless a hold has kept it and not the rest.
func (h *history) purged(ctx context.Context, row *replay.Row, until time.Time) (*replay.Doubt, error) {
	since := until
	if row.Origin != nil {
		since = row.Origin.At
	}
	past, err := h.past(ctx)
	if err != nil {
		return nil, err
	}
	for entity, span := range past.Uncaptured {
		ours := entity == "" || slices.ContainsFunc(h.match.Sources, func(s catalog.Source) bool { return s.Name == entity })
		if ours && span[0].Before(until) && !span[1].Before(since) {
			return &replay.Doubt{Kind: replay.Uncaptured, Reason: "a write to the table was not captured, and its record has been purged"}, nil
		}
	}
	for _, source := range h.match.Sources { // a record that another entity keeps longer outlives the row's later ones
		if span, thinned := past.Thinned[source.Name]; thinned && span[0].Before(until) && !span[1].Before(since) {
			return &replay.Doubt{Kind: replay.Purged, At: span[1], Reason: "changes to the entity from that time have been purged"}, nil
		}
	}
	for tenantID, cutoffs := range past.Cutoffs {
		if !cutoffs[1].After(since) || tenantID != "" && !h.tenants[tenantID] {
			continue
		}
		if row.Origin != nil {
			if partly, err := h.heldInPart(ctx, row.Origin); !partly {
				return nil, err
			}
		}
		return &replay.Doubt{Kind: replay.Purged, At: cutoffs[1], Reason: "records of that time have been purged"}, nil
	}
	return nil, nil
}

func (h *history) past(ctx context.Context) (*purger.Past, error) {
	if h.survey != nil && h.survey.past != nil {
		return h.survey.past, nil
	}
	past, err := purger.ReadPast(ctx, h.ledger, h.purges.Load())
	if err != nil {
		return nil, err
	}
	if h.purges.Store(past); h.survey != nil {
		h.survey.past = past
	}
	return past, nil
}

// heldInPart reports whether a hold has ever been on a change's record, but not on the row's whole history.
func (h *history) heldInPart(ctx context.Context, change *replay.Change) (bool, error) {
	if may, err := h.survey.mayBeHeld(ctx, h); !may {
		return false, err
	}
	kept, err := first(h.from.find(ctx, Filter{Query: Query{ID: change.Record}}), change.Record)
	if err != nil {
		return false, err
	}
	// Any other record of the row's is by someone else, at another time, and about nothing else.
	other := sealable{TenantID: kept.TenantID, Metadata: kept.Metadata}
	other.Entries = slices.DeleteFunc(slices.Clone(kept.Entries), func(e Entry) bool { return !h.is(&kept, &e) })
	for hold, err := range h.ledger.Store.Find(ctx, storage.Search{EventType: EventHold, ByPosition: true}) {
		if err != nil {
			return false, err
		}
		scope, err := h.heldBy(ctx, hold)
		if err != nil {
			return false, err
		}
		bounded := hold.Metadata[holdFromKey] != "" || hold.Metadata[holdToKey] != ""
		if hold.Metadata[reasonKey] == Erased || scope.Has((*sealable)(&kept)) && (bounded || !scope.Has(&other)) {
			return true, nil
		}
	}
	return false, nil
}

// outsideTenant finds a change to the row that the context's tenant cannot read.
func (h *history) outsideTenant(ctx context.Context, row *replay.Row, until time.Time) (*replay.Doubt, error) {
	if h.filters[0].TenantID == "" || row.Origin == nil {
		return nil, nil
	}
	if may, err := h.survey.mayBeOthers(ctx, h); !may {
		return nil, err
	}
	all := h.with(func(f *Filter) {
		f.TenantID, f.To, f.After = "", until, (*Ref)(storage.AfterPosition(row.Origin.Position))
	})
	for record, err := range all.find(ctx) {
		if err != nil {
			return nil, err
		}
		if record.TenantID != h.filters[0].TenantID && slices.ContainsFunc(record.Entries, func(e Entry) bool {
			// Only the catalog can tell that another tenant's entry is of this row, and not of one of its own.
			place := h.match.PlaceOf(e.EntityName, record.Metadata)
			known := slices.Contains(h.tables(), place) && e.EntityTypeName != "" && record.Timestamp.After(place.Since)
			return e.Action.writes() && h.is(&record, &e) && (known || record.TenantID == "" && slices.Contains(append(h.tables(), nil), place))
		}) {
			return &replay.Doubt{Kind: replay.Missed, At: record.Timestamp, Reason: "the row was changed outside this tenant"}, nil
		}
	}
	return nil, nil
}

// cascade finds the deletion of a row that this one refers to, by a foreign key that passes it on.
func (h *history) cascade(ctx context.Context, row *replay.Row, until time.Time) (*replay.Doubt, error) {
	for _, place := range h.tables() {
		for _, key := range place.References {
			parent, id := h.view.Referent(place, key, row.Fields)
			if parent == nil || key.OnDelete+key.OnUpdate == "" || row.Last == nil {
				continue
			}
			query := Query{Actions: []Action{ActionDelete}, From: slices.MaxFunc([]time.Time{row.Last.At, row.Since().At}, time.Time.Compare), To: until}
			referent := h.from.rowOf(h.view.Resolve(parent.Address()), []string{id}, query)
			if may, err := h.survey.mayBeDeleted(ctx, parent, &referent); err != nil {
				return nil, err
			} else if !may {
				continue
			}
			for record, err := range referent.find(ctx) {
				if err != nil {
					return nil, err
				}
				deleted := false
				for _, e := range record.Entries {
					if e.Action == ActionDelete && referent.is(&record, &e) && !slices.ContainsFunc(e.Properties, func(p Property) bool { return p.New != nil }) {
						deleted = true
					} else if deleted && h.is(&record, &e) && setsAll(&e, place, key.Columns) {
						deleted = false // it refers to a row that has taken the key since
					}
				}
				if deleted {
					return &replay.Doubt{Kind: replay.Uncaptured, At: record.Timestamp, Reason: "a row that it refers to was deleted, and a foreign key passes that on"}, nil
				}
			}
		}
	}
	return nil, nil
}

// setsAll reports whether an entry gives each of some columns a value.
func setsAll(e *Entry, place *catalog.Place, columns []string) bool {
	return !slices.ContainsFunc(columns, func(column string) bool {
		return !slices.ContainsFunc(e.Properties, func(p Property) bool {
			return p.New != nil && place.ColumnOf(p.Name) != nil && place.ColumnOf(p.Name) == place.Column(column)
		})
	})
}
