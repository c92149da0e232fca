package audit

import (
	"bytes"
	"context"
	"fmt"
	"iter"
	"slices"
	"strings"

	"github.com/google/uuid"

	"github.com/gormtrail/audit/internal/catalog"
	"github.com/gormtrail/audit/internal/engine/seal"
	"github.com/gormtrail/audit/internal/engine/storage"
	"github.com/gormtrail/audit/internal/engine/stored"
	"github.com/gormtrail/audit/internal/origin"
)

// DoubtHidden is a field that gormplugin.LoadAt has left alone, because the trail has a mask, a hash or
// a digest in its value's place, or because the reader may not see it.
const DoubtHidden DoubtKind = "hidden"

// Undoes returns the database transactions that gormplugin.Undo has reversed in this record, wholly or in
// part, each by the ID of its first record. No context, stage or pushed event can say that, and no
// erasure removes it.
func (t Transaction) Undoes() []uuid.UUID {
	var undone []uuid.UUID
	for key := range t.Metadata {
		if text, ok := strings.CutPrefix(key, catalog.UndoPrefix); ok {
			if id, err := uuid.Parse(text); err == nil {
				undone = append(undone, id)
			}
		}
	}
	slices.SortFunc(undone, func(a, b uuid.UUID) int { return bytes.Compare(a[:], b[:]) })
	return undone
}

// stamp puts the note that capture has sent along into the entries' new IDs.
func (r *sealable) stamp(note origin.Packed, salts *seal.Seal) {
	if !note.Fits(len(r.Entries)) {
		return
	}
	mask := r.originMask(salts)
	for i := range r.Entries {
		r.Entries[i].ID = note.Stamp(i, r.Entries[i].ID, mask)
	}
}

// originMask comes from the first slot, which a record that has passed the pipeline has at the latest in its Summary.
func (r *sealable) originMask(salts *seal.Seal) uint64 {
	for _, field := range r.erasableFields() {
		if *field != "" {
			return salts.Mask(*field)
		}
	}
	return 0
}

func (r *sealable) note() origin.Note {
	salts, err := seal.Open(r.Seal, int(r.GDPRState), r.values)
	if err != nil || len(r.Entries) == 0 {
		return origin.Note{Entries: make([]origin.Flags, len(r.Entries))}
	}
	ids := make([]uuid.UUID, len(r.Entries))
	for i := range r.Entries {
		ids[i] = r.Entries[i].ID
	}
	return origin.Read(ids, r.originMask(salts))
}

// The methods below make pluginSide an origin.Past, where they are described.
var _ origin.Past[Transaction] = pluginSide{}

func (t pluginSide) HasStages() bool { return len(t.config.Stages) > 0 }

func (t pluginSide) Parts(ctx context.Context, id uuid.UUID) iter.Seq2[origin.Part[Transaction], error] {
	return func(yield func(origin.Part[Transaction], error) bool) {
		found, err := t.search(ctx, Query{PartOf: id})
		if err != nil {
			yield(origin.Part[Transaction]{}, err)
			return
		}
		leaves, none := t.ledger.TrustedLeaves(), true
		for record, err := range found.with(func(f *Filter) { f.ByPosition = true }).find(ctx) {
			var part origin.Part[Transaction]
			intact := false
			if none = false; err == nil && record.Position > 0 {
				intact, err = leaves.Intact(ctx, (*sealable)(&record), 0)
			}
			if err == nil {
				part, err = t.partOf(ctx, record)
			}
			if part.Altered = !intact; !yield(part, t.config.withhold(ctx, err)) || err != nil {
				return
			}
		}
		if none {
			yield(origin.Part[Transaction]{}, fmt.Errorf("%w: record %s", ErrNotFound, id))
		}
	}
}

func (t pluginSide) Sources(ctx context.Context, entity, id string) iter.Seq2[origin.Part[Transaction], error] {
	return func(yield func(origin.Part[Transaction], error) bool) {
		h, err := t.historyOf(ctx, EntityRef{Name: entity, ID: id}, false)
		if err != nil {
			yield(origin.Part[Transaction]{}, err)
			return
		}
		for record, err := range h.find(ctx) {
			var part origin.Part[Transaction]
			if err == nil {
				part, err = t.partOf(ctx, record)
			}
			own := 0
			for i, entry := range part.Stored.Entries {
				if entry.Action.writes() && h.match.Admits(stored.Identifier(entry.EntityName), record.Metadata) && slices.Contains(h.ids, stored.Identifier(entry.EntityID)) {
					part.Stored.Entries[own], part.Note.Entries[own] = entry, part.Note.Entries[i]
					own++
				}
			}
			if part.Stored.Entries = part.Stored.Entries[:own]; !yield(part, t.config.withhold(ctx, err)) || err != nil {
				return
			}
		}
	}
}

func (t pluginSide) partOf(ctx context.Context, record Transaction) (part origin.Part[Transaction], err error) {
	part.Note = (*sealable)(&record).note()
	if t.config.ReaderPolicy != nil {
		part.Shown = record.Clone()
		err = t.show(scopeOf(ctx).reader, &part.Shown)
	}
	record.decode()
	if part.Stored = record; t.config.ReaderPolicy == nil {
		part.Shown = record
	}
	return part, err
}

func (t pluginSide) After(ctx context.Context, entity, id string, position int64) iter.Seq2[Transaction, error] {
	return t.recordsOf(ctx, entity, id, Query{}, position)
}

func (t pluginSide) Erased(ctx context.Context, entity, id string) iter.Seq2[Transaction, error] {
	return t.recordsOf(ctx, entity, id, Query{GDPRStates: []GDPRState{GDPRErased}}, 0)
}

func (t pluginSide) recordsOf(ctx context.Context, entity, id string, query Query, position int64) iter.Seq2[Transaction, error] {
	return func(yield func(Transaction, error) bool) {
		rows := t.store.rowOf(t.catalog.Last().Resolve(entity), []string{id}, query)
		for record, err := range rows.with(func(f *Filter) { f.After = (*Ref)(storage.AfterPosition(position)) }).find(ctx) {
			if record.decode(); !yield(record, t.config.withhold(ctx, err)) || err != nil {
				return
			}
		}
	}
}
