package audit

import (
	"context"
	"iter"
	"slices"
	"time"
)

// History streams the records that touch one entity, in commit order, each with only that
// entity's entries. Errors are as in All.
func (t *Trail) History(ctx context.Context, entity EntityRef) iter.Seq2[Transaction, error] {
	return func(yield func(Transaction, error) bool) {
		if entity.Name == "" || entity.ID == "" {
			yield(Transaction{}, invalid("an entity needs a Name and an ID"))
			return
		}
		filter, err := t.filterFor(ctx, Query{EntityName: entity.Name, EntityID: entity.ID})
		if err != nil {
			yield(Transaction{}, err)
			return
		}
		filter.ByPosition = true
		name, id := shortIdentifier(entity.Name), shortIdentifier(entity.ID)
		for record, err := range t.read(ctx, filter) {
			record.Entries = slices.DeleteFunc(record.Entries, func(e Entry) bool { return e.EntityName != name || e.EntityID != id })
			if !yield(record, err) {
				return
			}
		}
	}
}

// A State is an entity as the trail knows it at one time.
type State struct {
	// Exists says that the entity had been created or changed, and not deleted.
	Exists bool
	// Fields holds each known field's value; nil is NULL. A soft delete keeps them.
	Fields map[string]*string
	// Complete says that the history runs unbroken from the entity's creation. If it is false,
	// the start was purged or never recorded, or a change was missed, and Fields may lack
	// values or hold stale ones.
	Complete bool
	// ChangedAt is the time of the last change that counted, or zero if there was none.
	ChangedAt time.Time
}

// StateAt replays an entity's history up to and including a time.
func (t *Trail) StateAt(ctx context.Context, entity EntityRef, at time.Time) (State, error) {
	if at.IsZero() {
		return State{}, invalid("the time is zero")
	}
	ctx, cancel := t.bounded(ctx)
	defer cancel()
	state := State{Fields: map[string]*string{}}
	for record, err := range t.History(ctx, entity) {
		if err != nil {
			return State{}, err
		}
		for i := range record.Entries {
			entry := &record.Entries[i]
			if entry.Action != ActionCreate && entry.Action != ActionUpdate && entry.Action != ActionDelete {
				continue
			}
			if record.Timestamp.After(at) {
				// If the first thing known is its creation, it is certain not to have existed before.
				state.Complete = state.Complete || state.ChangedAt.IsZero() && entry.Action == ActionCreate
				return state, nil
			}
			state.apply(entry, record.PartOf != [16]byte{} && i == 0)
			state.ChangedAt = record.Timestamp
		}
	}
	return state, nil
}

// apply replays one entry, which may continue an oversized one from the part before.
func (s *State) apply(entry *Entry, mayContinue bool) {
	softDelete := slices.ContainsFunc(entry.Properties, func(p Property) bool { return p.New != nil })
	switch {
	case entry.Action == ActionDelete && !softDelete:
		clear(s.Fields)
		s.Exists = false
		return
	case entry.Action == ActionCreate && (!mayContinue || !s.Exists):
		clear(s.Fields)
		s.Complete = true
	}
	for _, p := range entry.Properties {
		if known, ok := s.Fields[p.Name]; ok && entry.Action != ActionCreate && contradicts(&p, known) {
			s.Complete = false
		}
		s.Fields[p.Name] = p.New
	}
	s.Exists = entry.Action != ActionDelete
}

// contradicts reports whether a change starts from another value than the last one known.
func contradicts(p *Property, known *string) bool {
	switch {
	case p.Name == "UpdatedAt": // it also moves in writes that change nothing else, which leave no entry
		return false
	case p.Old == nil || known == nil:
		return p.Old != known
	}
	return !p.Redacted && *p.Old != Erased && *known != Erased && *p.Old != *known
}
