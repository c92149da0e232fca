package audit

import (
	"context"
	"crypto/sha256"
	"fmt"
	"iter"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/gormtrail/audit/internal/catalog"
	"github.com/gormtrail/audit/internal/engine/replay"
	"github.com/gormtrail/audit/internal/engine/sorted"
	"github.com/gormtrail/audit/internal/engine/stored"
	"github.com/gormtrail/audit/internal/errs"
)

// An EntityState is one row of a table at one time.
type EntityState struct {
	// Entity has the row's ID as it is stored, which is empty in a table without a key. Where tables
	// of several schemas or databases share a name, its Name is the Address of the row's.
	Entity EntityRef
	State
}

// TableAt streams an entity's rows as they were at a time, each as StateAt gives it, ordered by the
// bytes of their IDs. It leaves out those that were deleted or not yet created. A row that
// gormplugin.Reconcile first saw later may have been there, and comes with Exists false and a doubt.
//
// It reads all of the entity's records before the first row, and sorts them in an encrypted temporary
// file, so its memory is flat. The loop's body may call the Trail. The stream ends at an error;
// a name that the trail does not know is ErrNotFound.
func (t *Trail) TableAt(ctx context.Context, entity string, at time.Time) iter.Seq2[EntityState, error] {
	return func(yield func(EntityState, error) bool) {
		var changes sorted.Items
		defer changes.Close()
		table, err := t.tableOf(ctx, entity, at)
		if err == nil {
			err = t.sortChanges(ctx, table, &changes)
		}
		if err != nil {
			yield(EntityState{}, err)
			return
		}
		next, stop := iter.Pull2(changes.All(ctx))
		defer stop()
		rows := rowStream{next: next}
		for rows.advance(); rows.more; {
			state, copies, err := table.nextRow(ctx, &rows, at)
			if err != nil {
				yield(EntityState{}, err)
				return
			}
			for range copies {
				if state.Fields = maps.Clone(state.Fields); !yield(state, nil) {
					return
				}
			}
		}
	}
}

// tableOf returns the history of all of an entity's rows.
func (t *Trail) tableOf(ctx context.Context, entity string, at time.Time) (*history, error) {
	if entity == "" || at.IsZero() {
		return nil, errs.Invalid("a table needs an entity's name and a time")
	}
	h, unknown, err := t.historyOfAny(ctx, EntityRef{Name: entity}, true)
	switch {
	case err != nil:
		return nil, err
	case h.undelivered != nil:
		return nil, h.undelivered
	case unknown != "":
		return nil, fmt.Errorf("%w: %s", ErrNotFound, unknown)
	}
	size, err := pluginSide{t}.Size(ctx)
	h.survey = &survey{until: stored.Bound(at.Add(1)), table: h.selection, mostAsked: max(500, size/200)}
	return h, err
}

// sortChanges files each entry that writes a row, as the context's reader may see it, under that row.
func (t *Trail) sortChanges(ctx context.Context, h *history, changes *sorted.Items) error {
	reader := scopeOf(ctx).reader
	var value sorted.Value
	for record, err := range h.find(ctx) {
		ids := map[string]bool{} // a reader rule may hide a pushed ID, and all such rows would be one
		for i := 0; i < len(record.Entries) && t.config.ReaderPolicy != nil; i++ {
			ids[record.Entries[i].EntityID] = true
		}
		if err == nil {
			err = t.show(reader, &record)
		}
		if err != nil {
			return err
		}
		for _, entry := range record.Entries {
			name, id := stored.Identifier(entry.EntityName), stored.Identifier(entry.EntityID)
			if !entry.Action.writes() || !h.match.Admits(name, record.Metadata) || len(ids) > 0 && !ids[id] || id == "" && entry.EntityTypeName == "" {
				continue
			}
			place := h.match.PlaceOf(name, record.Metadata)
			key := id + "\x00" // which no stored ID has
			if id == "" {
				key += valuesOf(place, &entry)
			}
			if place != nil && h.shared() {
				key += place.Label
			}
			value = appendChange(value[:0], &record, &entry)
			changes.Add(key, 0, value)
		}
	}
	return nil
}

// valuesOf returns what identifies a row without a key: its values, but for those that may move unrecorded.
func valuesOf(place *catalog.Place, entry *Entry) string {
	var values []string
	for _, p := range entry.Properties {
		if place != nil && place.ColumnOf(p.Name) != nil {
			column := place.ColumnOf(p.Name)
			p.Name, p.Redacted = column.Name, p.Redacted || column.AutoUpdated
		}
		if entry.Action == ActionCreate {
			p.Old = p.New
		}
		if p.Old != nil && !p.Redacted {
			values = append(values, fmt.Sprintf("%q%q", p.Name, *p.Old))
		}
	}
	slices.Sort(values)
	sum := sha256.Sum256([]byte(strings.Join(values, "")))
	return string(sum[:16])
}

// appendChange encodes as much of a record with one entry as a replay reads.
func appendChange(v sorted.Value, record *Transaction, entry *Entry) sorted.Value {
	v.Text(string(record.ID[:]), string(record.PartOf[:]), record.TenantID, record.EventType, entry.EntityName, entry.EntityID, entry.EntityTypeName)
	v.Number(record.Timestamp.UnixMicro())
	v.Number(record.Position)
	v.Number(int64(entry.Action))
	for key := range record.Metadata {
		if catalog.IsFact(key) && !strings.HasPrefix(key, catalog.CascadePrefix) {
			v.Optional(&key)
		}
	}
	v.Optional(nil)
	for _, p := range entry.Properties {
		v.Text(p.Name)
		v.Flags(p.Redacted)
		v.Optional(p.Old)
		v.Optional(p.New)
	}
	return v
}

func parseChange(data []byte) (record Transaction) {
	var entry Entry
	p := sorted.Parser(data)
	record.ID, record.PartOf = uuid.UUID([]byte(p.Text())), uuid.UUID([]byte(p.Text()))
	record.TenantID, record.EventType, entry.EntityName, entry.EntityID, entry.EntityTypeName = p.Text(), p.Text(), p.Text(), p.Text(), p.Text()
	record.Timestamp, record.Position, entry.Action = time.UnixMicro(p.Number()).UTC(), p.Number(), Action(p.Number())
	for key := p.Optional(); key != nil; key = p.Optional() {
		if record.Metadata == nil {
			record.Metadata = map[string]string{}
		}
		record.Metadata[*key] = ""
	}
	for len(p) > 0 {
		property := Property{Name: p.Text()}
		p.Flags(&property.Redacted)
		property.Old, property.New = p.Optional(), p.Optional()
		entry.Properties = append(entry.Properties, property)
	}
	record.Entries = []Entry{entry}
	return record
}

// A rowStream is at one of the sorted changes.
type rowStream struct {
	next func() (sorted.Item, error, bool)
	item sorted.Item
	err  error
	more bool
}

func (s *rowStream) advance() { s.item, s.err, s.more = s.next() }

// rest yields the changes that are left of the row with a key.
func (s *rowStream) rest(key string) iter.Seq2[Transaction, error] {
	return func(yield func(Transaction, error) bool) {
		for ; s.more && s.err == nil && string(s.item.Key) == key; s.advance() {
			if !yield(parseChange(s.item.Value), nil) {
				return
			}
		}
		if s.err != nil {
			yield(Transaction{}, s.err)
		}
	}
}

// nextRow takes one row's changes from the stream, and returns its state and how often the table has it.
func (h *history) nextRow(ctx context.Context, rows *rowStream, at time.Time) (state EntityState, copies int, err error) {
	key := string(rows.item.Key)
	id, _, _ := strings.Cut(key, "\x00")
	state.Entity = EntityRef{Name: h.match.Name, ID: stored.DecodeText(id)}
	own := *h
	own.row = h.from.rowOf(h.match, []string{state.Entity.ID}, Query{})
	own.selection = own.with(func(f *Filter) { f.TenantID = h.filters[0].TenantID })
	changes, copies := rows.rest(key), 1
	if id == "" {
		if changes, copies, err = own.count(ctx, changes, at); err != nil || copies == 0 {
			return state, 0, err
		}
	}
	var row *replay.Row
	if state.State, row, err = own.stateAt(ctx, changes, at); err != nil {
		return state, 0, err
	}
	for rows.more && rows.err == nil && string(rows.item.Key) == key {
		rows.advance()
	}
	tables := own.tables()
	if h.shared() && len(tables) == 1 {
		state.Entity.Name = tables[0].Address()
	}
	if id == "" && slices.ContainsFunc(tables, func(p *catalog.Place) bool { return replay.Explains(p.Table, state.ChangedAt, at) }) {
		state.Complete, state.Doubts = false, append(state.Doubts, Doubt{Kind: DoubtReshaped, Reason: "the table has no key and its columns have changed, so the row's deletion may not be known as its own"})
	}
	if seenLater := !row.Stored() && row.Next != nil && row.Next.Observed && row.Next.Creates && !state.Complete; !state.Exists && !seenLater {
		copies = 0
	}
	return state, copies, nil
}

// count returns how many rows without a key have the same values at a time, and the last change that made one.
func (h *history) count(ctx context.Context, changes iter.Seq2[Transaction, error], at time.Time) (last iter.Seq2[Transaction, error], copies int, _ error) {
	for record, err := range changes {
		committed := record.Timestamp
		if err == nil && !committed.After(at) {
			first := record.PartOf
			if first == uuid.Nil {
				first = record.ID
			}
			committed, err = h.commitTime(ctx, first, &replay.Change{At: record.Timestamp, Position: record.Position})
		}
		switch {
		case err != nil:
			return nil, 0, err
		case committed.After(at):
		case record.Entries[0].Action == ActionCreate:
			last, copies = func(yield func(Transaction, error) bool) { yield(record, nil) }, copies+1
		default:
			copies = max(0, copies-1)
		}
	}
	return last, copies, nil
}
