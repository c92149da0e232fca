package audit

import (
	"context"
	"errors"
	"fmt"

	"github.com/google/uuid"

	"github.com/gormtrail/audit/internal/engine/published"
	"github.com/gormtrail/audit/internal/engine/storage"
	"github.com/gormtrail/audit/internal/engine/stored"
	"github.com/gormtrail/audit/internal/errs"
)

// Import seals records from another trail afresh in this one, and counts those that were not
// repeats. They keep their IDs and content and pass no stage; another ledger's control
// records become plain history, but for its catalog, which adds names and marks to this
// one's and is not counted. Package export reads them from files.
//
// Nothing refers to an entry's ID, so one that is missing, or that repeats another entry's
// where the store needs them distinct, is made anew rather than cost the record.
func (t *Trail) Import(ctx context.Context, records ...Transaction) (imported int, err error) {
	done, err := t.life.Begin(ctx)
	if err != nil {
		return 0, err
	}
	defer done()
	tenantID, err := t.config.confine(ctx, "")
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
	head, err := t.sealer.Start(ctx)
	if err != nil {
		return 0, err
	}
	for i := range copies {
		record := &copies[i]
		switch c, ok := storage.ParseControl(record.Control); {
		case ok && c.Ledger == head.Ledger: // a true one is a repeat, so one that would be stored is a forgery
			record.Control = ""
		case ok && c.Catalog != nil && record.isCatalog() && record.TenantID == "":
			if record.Control, err = published.Import(head.Ledger, *c.Catalog); err != nil {
				return 0, err
			}
		}
	}
	return t.appendImported(ctx, copies)
}

func (t *Trail) prepareImport(record *Transaction, tenantID string) error {
	if record.ID == uuid.Nil || record.Timestamp.IsZero() {
		return errs.Invalid("an imported record needs an ID and a Timestamp")
	}
	if tenantID != "" && stored.Identifier(record.TenantID) != stored.Identifier(tenantID) {
		return ErrOtherTenant
	}
	record.Timestamp, record.RecordedAt = stored.Time(record.Timestamp), stored.Time(record.RecordedAt)
	if err := t.pipeline.check(record); err != nil {
		return err
	}
	record.Seal = nil // or it could pass for a note of capture's
	record.clearRepeatedEntryIDs()
	record.shortenIdentifiers()
	record.cutValues(t.config.MaxValueBytes)
	record.encode()
	return nil
}

// clearRepeatedEntryIDs leaves it to sealing to give those entries new ones.
func (t *Transaction) clearRepeatedEntryIDs() {
	seen := make(map[uuid.UUID]bool, len(t.Entries))
	for i := range t.Entries {
		entry := &t.Entries[i]
		if seen[entry.ID] {
			entry.ID = uuid.Nil
		}
		seen[entry.ID] = true
	}
}

// appendImported narrows a refusal down to its record, and tries that once more with new entry
// IDs. No store can be asked whether an entry's ID is taken; those that key by it refuse the append.
func (t *Trail) appendImported(ctx context.Context, records []Transaction) (imported int, err error) {
	if imported, err = t.sealer.Append(ctx, sealables(records)); !errors.Is(err, ErrRejected) {
		return imported, err
	}
	if len(records) == 1 {
		for i := range records[0].Entries {
			records[0].Entries[i].ID = uuid.Nil
		}
		if imported, err = t.sealer.Append(ctx, sealables(records)); err != nil {
			err = fmt.Errorf("record %s: %w", records[0].ID, err)
		}
		return imported, err
	}
	for _, half := range [][]Transaction{records[:len(records)/2], records[len(records)/2:]} {
		count, err := t.appendImported(ctx, half)
		if imported += count; err != nil {
			return imported, err
		}
	}
	return imported, nil
}
