package audit

import (
	"maps"
	"math"
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/gormtrail/audit/internal/engine/ledger"
	"github.com/gormtrail/audit/internal/engine/runs"
	"github.com/gormtrail/audit/internal/engine/seal"
	"github.com/gormtrail/audit/internal/engine/storage"
)

// A sealable is a Transaction in stored form, as the engine sees it: a storage.Record.
type sealable Transaction

func sealables(records []Transaction) []*sealable {
	all := make([]*sealable, len(records))
	for i := range records {
		all[i] = (*sealable)(&records[i])
	}
	return all
}

func (r *sealable) Size() int { return (*Transaction)(r).sizeUpTo(math.MaxInt) }

func (r *sealable) Facts() storage.Facts {
	return storage.Facts{
		Ref: storage.Ref{Timestamp: r.Timestamp, Position: r.Position, ID: r.ID}, TenantID: r.TenantID, Control: r.Control, Seal: r.Seal, Entries: len(r.Entries),
		Metadata: r.Metadata, EventType: r.EventType, Uncounted: (*Transaction)(r).isBookkeeping(),
	}
}

func (r *sealable) Keys() ledger.Leaf {
	return ledger.Leaf{IDKey: seal.IDKey(r.ID), EventKey: seal.EventKey(r.Source, r.TenantID, r.SourceEventID)}
}

func (r *sealable) Sealed(e *seal.Encoder, position int64, now time.Time) (*sealable, ledger.Leaf) {
	sealed := *r
	sealed.Position, sealed.Entries = position, slices.Clone(r.Entries)
	for i := range sealed.Entries {
		entry := &sealed.Entries[i]
		if entry.TransactionID = r.ID; entry.ID == uuid.Nil {
			entry.ID = newID()
		}
	}
	if r.RecordedAt.IsZero() { // an imported record keeps its own
		sealed.RecordedAt = now
	}
	var salts *seal.Seal
	salts, sealed.Seal = seal.New(int(r.GDPRState))
	sealed.stamp(r.Seal, salts)
	return &sealed, sealed.encode(e, salts)
}

func (r *sealable) Leaf(e *seal.Encoder) (ledger.Leaf, runs.Set, error) {
	salts, err := seal.Open(r.Seal, int(r.GDPRState), r.values)
	if err != nil {
		return ledger.Leaf{}, nil, err
	}
	return r.encode(e, salts), salts.ErasedSlots(), nil
}

func (r *sealable) WithErased(slots runs.Set) *sealable {
	erased := sealable(Transaction(*r).Clone())
	if len(slots) > 0 {
		salts, _ := seal.Open(r.Seal, int(r.GDPRState), r.values)
		erased.GDPRState, erased.Seal = GDPRErased, salts.Erase(slots, erased.values)
	}
	return &erased
}

// encode writes the canonical encoding of docs/ledger-format.md.
func (r *sealable) encode(e *seal.Encoder, s *seal.Seal) ledger.Leaf {
	e.Begin(s)
	e.Bytes(r.ID[:]...)
	e.Bytes(r.PartOf[:]...)
	e.Number(r.Timestamp.UnixMicro())
	e.Number(r.RecordedAt.UnixMicro())
	e.Number(int64(s.State))
	e.Text(string(r.ActorType), r.TenantID, r.TenantName, r.CorrelationID, r.TraceID,
		r.Source, r.EventType, string(r.Outcome), r.SourceEventID, r.Control)

	// From here on, the erasable values come in the order of slots.
	for _, field := range r.erasableFields() {
		e.ErasableUnlessEmpty(field)
	}
	e.Number(int64(len(r.Metadata)))
	for _, key := range sortedKeys(r.Metadata) {
		value := r.Metadata[key]
		e.Text(key)
		e.Erasable(&value)
	}
	e.Number(int64(len(r.Entries)))
	for i := range r.Entries {
		r.Entries[i].encode(e)
	}
	leaf := r.Keys()
	leaf.Micros, leaf.Content = r.Timestamp.UnixMicro(), e.Sum()
	return leaf
}

func (e *Entry) encode(to *seal.Encoder) {
	to.Bytes(e.ID[:]...)
	to.Bytes(e.TransactionID[:]...)
	to.Number(int64(e.Action))
	to.Text(e.EntityName, e.EntityID, e.EntityTypeName, e.LabelProperty)
	to.ErasableUnlessEmpty(&e.EntityLabel)
	to.Number(int64(len(e.Properties)))
	for i := range e.Properties {
		p := &e.Properties[i]
		to.Text(p.Name, p.Type)
		var flags byte
		for bit, set := range [...]bool{p.Personal, p.Redacted, p.Encoded, p.Cut} {
			if set {
				flags |= 1 << bit
			}
		}
		to.Bytes(flags)
		to.Erasable(p.Old)
		to.Erasable(p.New)
	}
}

func sortedKeys(pairs map[string]string) []string {
	if len(pairs) == 0 {
		return nil
	}
	return slices.Sorted(maps.Keys(pairs))
}

// A slot is one erasable value of a record. Only values that are there have one.
type slot struct {
	number int
	value  *string
	// entry is set for a label or a property's value, and property for the latter.
	entry    *Entry
	property *Property
	place    place
}

// A place says where a slot is, whichever other slots the record has.
type place struct {
	// field is an index of erasableFields, or one of the constants below.
	field           int
	entry, property int
	// name is the metadata key, or the property's name.
	name string
}

const (
	metadataField = 6 + iota
	labelField
	oldField // and after it, the new value
)

func (r *sealable) erasableFields() [6]*string {
	return [...]*string{&r.UserID, &r.UserName, &r.IPAddress, &r.ImpersonatedBy, &r.Summary, &r.FailureReason}
}

// slots yields the record's slots in order. The caller may assign through slot.value.
func (r *sealable) slots(yield func(slot) bool) {
	number, more := 0, true
	visit := func(s slot) {
		if more {
			s.number = number
			more = yield(s)
			number++
		}
	}
	for i, field := range r.erasableFields() {
		if *field != "" {
			visit(slot{value: field, place: place{field: i}})
		}
	}
	for _, key := range sortedKeys(r.Metadata) {
		value := r.Metadata[key]
		visit(slot{value: &value, place: place{field: metadataField, name: key}})
		if value != r.Metadata[key] {
			r.Metadata[key] = value
		}
	}
	for i := range r.Entries {
		entry := &r.Entries[i]
		if entry.EntityLabel != "" {
			visit(slot{value: &entry.EntityLabel, entry: entry, place: place{field: labelField, entry: i}})
		}
		for j := range entry.Properties {
			p := &entry.Properties[j]
			for side, value := range [...]*string{p.Old, p.New} {
				if value != nil {
					visit(slot{value: value, entry: entry, property: p, place: place{field: oldField + side, entry: i, property: j, name: p.Name}})
				}
			}
		}
	}
}

func (r *sealable) values(yield func(int, *string) bool) {
	r.slots(func(s slot) bool { return yield(s.number, s.value) })
}
