package audit

import (
	"cmp"
	"context"
	"iter"
	"time"

	"github.com/google/uuid"

	"github.com/gormtrail/audit/internal/catalog"
	"github.com/gormtrail/audit/internal/engine/reconciled"
	"github.com/gormtrail/audit/internal/engine/replay"
	"github.com/gormtrail/audit/internal/engine/storage"
	"github.com/gormtrail/audit/internal/errs"
)

// A State is an entity as the trail knows it at one time.
type State struct {
	// Exists says that the entity was there, and not deleted.
	Exists bool
	// Fields holds each known field's value as it is stored, so a hidden one is its mask or hash;
	// nil is NULL. A field that has been renamed goes by its present name. A soft delete keeps them.
	Fields map[string]*string
	// Complete says that nothing which the trail knows casts doubt on the state. If it is false,
	// Doubts has the first few reasons, and Fields may lack values or hold stale ones.
	Complete bool
	Doubts   []Doubt
	// ChangedAt is when the last change that counted was committed, or zero if there was none.
	ChangedAt time.Time
}

// A Doubt is a reason why an entity's history may not tell all that happened to it.
type Doubt struct {
	Kind DoubtKind
	// At is when it happened or was noticed, and Record the record that shows it. Either may be zero.
	At     time.Time
	Record uuid.UUID
	// Reason is a sentence for people. It holds no recorded values.
	Reason string
	// Field names the field that gormplugin.LoadAt has left alone, if the doubt is about one.
	Field string
}

// A DoubtKind classifies a Doubt.
type DoubtKind string

// The kinds of doubt.
const (
	DoubtUnseen     DoubtKind = "unseen"     // the trail lacks the row's creation, or a field's value
	DoubtMissed     DoubtKind = "missed"     // a change does not start from what the one before left, or a reconciliation found one
	DoubtUncaptured DoubtKind = "uncaptured" // a write to the row's table left no entries
	DoubtReshaped   DoubtKind = "reshaped"   // the table or one of its columns was added, dropped, renamed or rewritten
	DoubtPurged     DoubtKind = "purged"     // a purge may have removed a part of the history
	DoubtErased     DoubtKind = "erased"     // values have been erased
	DoubtAmbiguous  DoubtKind = "ambiguous"  // the name and ID fit rows of several tables
)

// StateAt replays an entity's history, in commit order, up to the first change after a time. The
// records of one database transaction take effect together, at its commit. Later changes tell what
// they can of a row that is older than the trail. What gormplugin.Reconcile has observed counts
// from then on, and casts doubt on the time before.
func (t *Trail) StateAt(ctx context.Context, entity EntityRef, at time.Time) (State, error) {
	if at.IsZero() {
		return State{}, errs.Invalid("the time is zero")
	}
	ctx, cancel := t.bounded(ctx)
	defer cancel()
	h, err := t.historyOf(ctx, entity, true)
	if err != nil {
		return State{}, err
	}
	state, _, err := h.stateAt(ctx, t.readHistory(ctx, h), at)
	return state, err
}

// stateAt returns the state that the history's records give at a time, and the row that it is made from.
func (h *history) stateAt(ctx context.Context, records iter.Seq2[Transaction, error], at time.Time) (State, *replay.Row, error) {
	row, changedAt, err := h.replay(ctx, records, at)
	if err == nil {
		row, err = h.judge(ctx, row, at)
	}
	if err != nil {
		return State{}, nil, err
	}
	state := State{Exists: row.Exists, Fields: row.Fields, Complete: len(row.Doubts) == 0, ChangedAt: changedAt}
	for _, d := range row.Doubts {
		state.Doubts = append(state.Doubts, doubtOf(d))
	}
	return state, row, nil
}

func doubtOf(d replay.Doubt) Doubt {
	return Doubt{Kind: DoubtKind(d.Kind), At: d.At, Record: d.Record, Reason: d.Reason}
}

// replay applies the changes that were committed by a time, and looks ahead at those that follow.
func (h *history) replay(ctx context.Context, records iter.Seq2[Transaction, error], at time.Time) (row *replay.Row, changedAt time.Time, err error) {
	const mostAhead = 1000
	row = replay.New()
	// held are the changes of the latest transaction, whose other parts may be later than the time.
	var held []*replay.Change
	var first, appliedFirst uuid.UUID
	ahead := 0
	settle := func(committed bool) {
		for _, change := range held {
			if committed {
				appliedFirst = first
				row.Apply(change)
			} else if ahead++; !row.Foresee(change) {
				ahead = mostAhead
			}
		}
		held = nil
	}
	settleLast := func() (err error) {
		if len(held) > 0 {
			changedAt, err = h.commitTime(ctx, first, held[len(held)-1])
			if settle(!changedAt.After(at)); changedAt.After(at) {
				changedAt = time.Time{}
			}
		}
		return err
	}
	for record, err := range records {
		if err != nil {
			return nil, changedAt, err
		}
		changes := h.changesIn(&record)
		switch {
		case len(changes) == 0 || ahead >= mostAhead:
		case ahead > 0 || record.Timestamp.After(at):
			if err := settleLast(); err != nil {
				return nil, changedAt, err
			}
			held = changes
			settle(false)
		default:
			if next := cmp.Or(record.PartOf, record.ID); next != first {
				settle(true) // it had the row's lock, so it committed before this change was made
				first = next
			}
			held = append(held, changes...)
		}
		if ahead >= mostAhead && !h.shared() {
			break
		}
	}
	if err = settleLast(); err == nil && changedAt.IsZero() && row.Last != nil {
		changedAt, err = h.commitTime(ctx, appliedFirst, row.Last)
	}
	return row, changedAt, err
}

// commitTime returns the Timestamp of a transaction's last part, which may be another tenant's.
func (h *history) commitTime(ctx context.Context, first uuid.UUID, change *replay.Change) (time.Time, error) {
	switch {
	case change.Position == 0:
		return change.At, nil // another program's records may share an ID
	case h.survey != nil:
		return h.survey.commitTime(ctx, h, first, change)
	}
	return h.lastPart(ctx, first, change)
}

func (h *history) lastPart(ctx context.Context, first uuid.UUID, change *replay.Change) (time.Time, error) {
	last := change.At
	filter := Filter{Query: Query{PartOf: first, From: change.At}, ByPosition: true, After: (*Ref)(storage.AfterPosition(change.Position))}
	for part, err := range h.from.find(ctx, filter) {
		if err != nil {
			return last, err
		}
		if part.Timestamp.After(last) {
			last = part.Timestamp
		}
	}
	return last, nil
}

// changesIn returns the changes in one record of the history.
func (h *history) changesIn(record *Transaction) (changes []*replay.Change) {
	for i := range record.Entries {
		entry := &record.Entries[i]
		if !entry.Action.writes() {
			continue
		}
		change := &replay.Change{
			Record: record.ID, At: record.Timestamp, Position: record.Position,
			Observed: record.EventType == EventObserved && reconciled.KindIn(record.Metadata) != "",
			Creates:  entry.Action == ActionCreate, Deletes: entry.Action == ActionDelete, Continues: record.PartOf != uuid.Nil && i == 0,
		}
		_, change.Overwritten = record.Metadata[catalog.ThenUncaptured(entry.EntityName)]
		place := h.note(record, entry)
		for _, p := range entry.Properties {
			if place != nil {
				if column := place.ColumnOf(p.Name); column != nil {
					p.Name = column.Property()
				}
			}
			change.Values = append(change.Values, replay.Value{Name: p.Name, Type: p.Type, Old: p.Old, New: p.New, Personal: p.Personal, Redacted: p.Redacted, Cut: p.Cut})
		}
		changes = append(changes, change)
	}
	return changes
}
