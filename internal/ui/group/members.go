package group

import (
	"context"
	"errors"
	"iter"
	"time"

	"github.com/google/uuid"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/internal/engine/storage"
)

// isBatch reports whether a record announces one batch of an erasure or a purge.
func isBatch(record *audit.Transaction) bool {
	return record.Control != "" && (record.EventType == audit.EventErase || record.EventType == audit.EventPurge)
}

// Members yields, oldest first, the records of the group that a record is in. Errors are as in Trail.All.
func Members(ctx context.Context, trail *audit.Trail, record *audit.Transaction) iter.Seq2[audit.Transaction, error] {
	parts := trail.All(ctx, audit.Query{PartOf: record.ID, OldestFirst: true})
	return func(yield func(audit.Transaction, error) bool) {
		if record.ID == uuid.Nil { // another program's
			yield(*record, nil)
			return
		}
		switch linked, err := hasOtherParts(ctx, trail, record); {
		case err != nil:
			yield(audit.Transaction{}, err)
		case linked:
			parts(yield)
		case isBatch(record):
			unlinkedBatches(ctx, trail, *record, yield)
		default:
			yield(*record, nil)
		}
	}
}

func hasOtherParts(ctx context.Context, trail *audit.Trail, record *audit.Transaction) (bool, error) {
	if record.PartOf != uuid.Nil {
		return true, nil
	}
	for part, err := range trail.All(ctx, audit.Query{PartOf: record.ID, Limit: 2}) {
		if !errors.Is(err, audit.ErrDamaged) && (err != nil || part.PartOf == record.ID) {
			return err == nil, err
		}
	}
	return false, nil
}

// unlinkedBatches yields the batches around one of the first release's, which do not name their first.
func unlinkedBatches(ctx context.Context, trail *audit.Trail, record audit.Transaction, yield func(audit.Transaction, error) bool) {
	beyond := func(oldestFirst bool) iter.Seq2[audit.Transaction, error] {
		return trail.All(ctx, audit.Query{EventType: record.EventType, OldestFirst: oldestFirst, Cursor: After(&record, oldestFirst)})
	}
	for earlier, err := range beyond(false) {
		if err != nil || !leadsTo(&earlier, &record) {
			break // an error comes again below
		}
		record = earlier
	}
	if !yield(record, nil) {
		return
	}
	for later, err := range beyond(true) {
		if err != nil {
			yield(audit.Transaction{}, err)
			return
		}
		if !leadsTo(&record, &later) || !yield(later, nil) {
			return
		}
		record = later
	}
}

// leadsTo reports whether a batch was full, and the next of its kind soon followed with all else equal.
func leadsTo(a, b *audit.Transaction) bool {
	const longestPause = time.Minute
	for key, value := range a.Metadata {
		if key != recordsKey && b.Metadata[key] != value {
			return false
		}
	}
	return isBatch(a) && isBatch(b) && a.PartOf == uuid.Nil && b.PartOf == uuid.Nil && len(a.Metadata) == len(b.Metadata) &&
		affected(a) >= storage.BatchRecords && b.Timestamp.Sub(a.Timestamp) < longestPause &&
		a.UserID == b.UserID && a.TenantID == b.TenantID && a.Source == b.Source && a.CorrelationID == b.CorrelationID
}

// After returns the Query.Cursor that goes on after a record.
func After(record *audit.Transaction, oldestFirst bool) string {
	return storage.Ref(record.Ref()).Cursor(oldestFirst)
}
