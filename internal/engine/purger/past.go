package purger

import (
	"context"
	"maps"
	"time"

	"github.com/google/uuid"

	"github.com/gormtrail/audit/internal/engine/storage"
)

// CutoffKey is the metadata key of a purge's cutoff.
const CutoffKey = "audit.cutoff"

// A Past is what all purges so far have reached. Nothing changes it, and the zero Past has none.
type Past struct {
	// Cutoffs holds the earliest and the latest by stored tenant ID, with "" for all tenants. It
	// leaves out the purges that went by entity or event type, for which there is Thinned.
	Cutoffs storage.Spans
	// Uncaptured is as in storage.Control, with "" for an entity that is not known.
	Uncaptured storage.Spans
	// Thinned is as in storage.Control.
	Thinned storage.Spans

	ledger uuid.UUID
	size   int64
}

// ReadPast returns the Past as of the ledger's head, reading only the purges since an earlier one, which may be nil.
func ReadPast[R storage.Record[R]](ctx context.Context, l storage.Ledger[R], earlier *Past) (*Past, error) {
	head, err := l.Head(ctx)
	if err != nil || head == nil {
		return &Past{}, err
	}
	if earlier == nil || earlier.ledger != head.Ledger || earlier.size > head.Tree.Size {
		earlier = &Past{}
	}
	past := &Past{Cutoffs: maps.Clone(earlier.Cutoffs), Uncaptured: maps.Clone(earlier.Uncaptured), Thinned: maps.Clone(earlier.Thinned), ledger: head.Ledger, size: head.Tree.Size}
	// Another ledger's purges count too, since its records may have been imported without those that went.
	for purge, err := range l.Store.Find(ctx, storage.Search{EventType: storage.EventPurge, ByPosition: true, After: storage.AfterPosition(earlier.size)}) {
		if err != nil {
			return nil, err
		}
		facts := purge.Facts()
		cutoff, erased := time.Parse(time.RFC3339Nano, facts.Metadata[CutoffKey])
		if erased != nil {
			cutoff = facts.Timestamp
		}
		c, _ := storage.ParseControl(facts.Control)
		if !c.Selective {
			past.Cutoffs.Widen(facts.TenantID, cutoff)
		}
		for entity, span := range c.Thinned {
			past.Thinned.Widen(entity, span[:]...)
		}
		for entity, span := range c.Uncaptured {
			past.Uncaptured.Widen(entity, span[:]...)
		}
	}
	return past, nil
}
