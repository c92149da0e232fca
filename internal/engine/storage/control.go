package storage

import (
	"context"
	"encoding/json"
	"iter"
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/gormtrail/audit/internal/catalog"
	"github.com/gormtrail/audit/internal/engine/ledger"
	"github.com/gormtrail/audit/internal/engine/runs"
)

// EventUncaptured is audit.EventUncaptured.
const EventUncaptured = "data.uncaptured_write"

// The event types of control records, as package audit declares them.
const (
	EventPurge   = "audit.purge"
	EventErase   = "audit.erase"
	EventHold    = "audit.hold"
	EventRelease = "audit.release"
	EventCatalog = "audit.catalog"
)

// A Control is Transaction.Control: the part of a control record that no erasure can touch.
type Control struct {
	// Ledger binds the record to the one ledger in which it has any effect.
	Ledger uuid.UUID `json:"ledger"`

	// Purged names the positions that a purge removes, and ArchiveKey the key of their archive.
	Purged     runs.Set `json:"purged,omitempty"`
	ArchiveKey []byte   `json:"archiveKey,omitempty"`
	// Uncaptured holds, by entity name, the times of the first and last uncaptured write among them.
	// Rows that outlive those records stay in doubt.
	Uncaptured Spans `json:"uncaptured,omitempty"`
	// Selective says that the purge went by entity or event type, so that a row's earlier changes may
	// outlive later ones. Thinned then holds, by entity name, the times of the first and last change among them.
	Selective bool  `json:"selective,omitempty"`
	Thinned   Spans `json:"thinned,omitempty"`
	// Erased names, by position, the slots that an erasure removes. ForArchives holds its
	// subject, encrypted to each archive key.
	Erased      map[int64]runs.Set `json:"erased,omitempty"`
	ForArchives [][]byte           `json:"forArchives,omitempty"`
	// Quoting names, by position, the slots of metadata that quote what an erasure removes. A later one
	// finishes them by this, since it no longer has the values.
	Quoting map[int64]runs.Set `json:"quoting,omitempty"`
	// Released is the ID of the hold that a release ends.
	Released uuid.UUID `json:"released,omitzero"`
	// Catalog is a revision of the catalog.
	Catalog *catalog.Published `json:"catalog,omitempty"`
}

// Spans holds a first and a last time by name.
type Spans map[string][2]time.Time

// Widen makes a name's span include times.
func (s *Spans) Widen(name string, times ...time.Time) {
	if *s == nil {
		*s = Spans{}
	}
	if span, ok := (*s)[name]; ok {
		times = append(span[:], times...)
	}
	(*s)[name] = [2]time.Time{slices.MinFunc(times, time.Time.Compare), slices.MaxFunc(times, time.Time.Compare)}
}

// ControlOf returns a record's control, if it is a control record of the ledger.
func ControlOf(record Facts, ledgerID uuid.UUID) (Control, bool) {
	c, ok := ParseControl(record.Control)
	return c, ok && c.Ledger == ledgerID && record.Position > 0
}

// ParseControl reads Transaction.Control.
func ParseControl(text string) (c Control, ok bool) {
	ok = text != "" && json.Unmarshal([]byte(text), &c) == nil
	return c, ok
}

// A ControlRecord is a stored record with its control.
type ControlRecord[R any] struct {
	Record R
	Facts
	Control Control
}

// Controls yields the ledger's control records of one type after a position, in order.
func (l Ledger[R]) Controls(ctx context.Context, ledgerID uuid.UUID, eventType string, after int64) iter.Seq2[*ControlRecord[R], error] {
	return func(yield func(*ControlRecord[R], error) bool) {
		for record, err := range l.Store.Find(ctx, Search{EventType: eventType, ByPosition: true, After: AfterPosition(after)}) {
			found, ok := &ControlRecord[R]{Record: record}, false
			if err == nil {
				found.Facts = record.Facts()
				found.Control, ok = ControlOf(found.Facts, ledgerID)
			}
			if (ok || err != nil) && !yield(found, err) {
				return
			}
		}
	}
}

// A Guard runs after the head is read. As the block is stored only on that head, whatever the
// guard has seen in the ledger still holds when it is.
type Guard func(ctx context.Context, head *ledger.Block) error
