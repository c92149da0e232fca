package audit

import (
	"context"
	"fmt"

	"github.com/google/uuid"

	"github.com/gormtrail/audit/internal/hide"
)

// Push records events by hand, in order; they are durable when it returns nil. It leaves the
// caller's values alone. If one event is invalid or too large, none is stored. An event may have
// MaxEntries entries and 12 MiB of text, or three times Config.MaxValueBytes if that is more;
// a value that is cut for size does not count.
//
// After an error from the store or the context, some may have been stored. To push again
// safely, give each an ID or a SourceEventID: a repeat is passed over, even after a purge.
// To record an event together with a database transaction, use gormplugin.Push.
func (t *Trail) Push(ctx context.Context, events ...Transaction) error {
	done, err := t.begin(ctx)
	if err != nil {
		return err
	}
	defer done()
	records, err := t.prepare(ctx, events)
	if err != nil {
		return err
	}
	_, err = t.sealer.append(ctx, records)
	return err
}

// Import seals records from another trail afresh in this one, and counts those that were not
// repeats. They keep their IDs and content and pass no stage; another ledger's control
// records become plain history. Package export reads them from files.
func (t *Trail) Import(ctx context.Context, records ...Transaction) (imported int, err error) {
	done, err := t.begin(ctx)
	if err != nil {
		return 0, err
	}
	defer done()
	tenantID, err := t.confine(ctx, "")
	if err != nil {
		return 0, err
	}
	copies := make([]Transaction, len(records))
	for i := range records {
		copies[i] = records[i].Clone()
		if err := t.prepareImport(&copies[i], tenantID); err != nil {
			return 0, fmt.Errorf("record %s: %w", records[i].ID, err)
		}
	}
	if len(copies) == 0 {
		return 0, nil
	}
	head, err := t.sealer.start(ctx)
	if err != nil {
		return 0, err
	}
	for i := range copies {
		// A true one of this ledger's is a repeat, so one that would be stored is a forgery.
		if c, ok := parseControl(copies[i].Control); ok && c.Ledger == head.Ledger {
			copies[i].Control = ""
		}
	}
	return t.sealer.append(ctx, copies)
}

func (t *Trail) prepareImport(record *Transaction, tenantID string) error {
	if record.ID == uuid.Nil || record.Timestamp.IsZero() {
		return invalid("an imported record needs an ID and a Timestamp")
	}
	if tenantID != "" && storedIdentifier(record.TenantID) != storedIdentifier(tenantID) {
		return ErrOtherTenant
	}
	record.Timestamp, record.RecordedAt = storedTime(record.Timestamp), storedTime(record.RecordedAt)
	if err := t.check(record); err != nil {
		return err
	}
	if err := record.checkEntryIDs(); err != nil {
		return err
	}
	record.shortenIdentifiers()
	record.cutValues(t.config.MaxValueBytes)
	record.encode()
	return nil
}

func (t *Transaction) checkEntryIDs() error {
	seen := make(map[uuid.UUID]bool, len(t.Entries))
	for i := range t.Entries {
		id := t.Entries[i].ID
		if id != uuid.Nil && seen[id] {
			return invalid("Entries[%d].ID repeats an earlier entry's", i)
		}
		seen[id] = true
	}
	return nil
}

// Hash returns a value as `audit:"hash"` and redact.Hash store it, to compare or query with.
func (t *Trail) Hash(value string) (string, error) {
	if len(t.config.HashKey) == 0 {
		return "", invalid("Config.HashKey is not set")
	}
	return hide.Hash(t.config.HashKey, value), nil
}
