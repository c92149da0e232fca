package audit

import (
	"context"
	"fmt"
	"slices"

	"github.com/gormtrail/audit/internal/catalog"
	"github.com/gormtrail/audit/internal/engine/published"
)

var errCatalogAltered = fmt.Errorf("%w: a record of the catalog differs from the ledger, so an entity may have names that are not known; Verify names it", ErrDamaged)

// publish stores revisions of the catalog, in order, passing over those that the ledger has.
func (t *Trail) publish(ctx context.Context, revisions ...catalog.Revision) error {
	head, err := t.sealer.Start(ctx)
	if err != nil {
		return err
	}
	records := make([]Transaction, len(revisions))
	for i, revision := range revisions {
		record := &records[i]
		*record = Transaction{EventType: EventCatalog, ActorType: ActorSystem, Source: t.config.Source}
		if record.ID, record.Control, err = published.Record(head.Ledger, revision); err == nil {
			err = t.pipeline.finish(record)
		}
		if err != nil {
			return err
		}
	}
	_, err = t.sealer.Append(ctx, sealables(records))
	return err
}

// isCatalog reports whether a record is the catalog's, which only a query for EventCatalog finds.
func (t *Transaction) isCatalog() bool { return t.EventType == EventCatalog && t.Control != "" }

// bookkeeping returns the event types of the records that stay out of queries and counts unless asked for by type.
func bookkeeping() []string { return []string{EventCatalog, EventReconcile} }

func (t *Transaction) isBookkeeping() bool {
	return t.Control != "" && slices.Contains(bookkeeping(), t.EventType)
}

// teachRules tells the rules of the names that entities have had, which a Trail without the plugin
// would not know. Whether the rules fit is for the plugin to say, at a write.
func (t *Trail) teachRules(view *catalog.View) {
	for _, place := range view.Places {
		if model := place.Model(); model.Partial || len(model.Aliases)+len(model.Inherits) > 0 || place.Renamed() {
			_ = t.pipeline.checkModel(Model(model))
		}
	}
	if len(t.config.HashKey) == 0 {
		return
	}
	for entity, keys := range view.HashKeys {
		if t.hashKeys.Lacks(keys) && !t.warnedOfKey.Swap(true) {
			t.config.Logger.Warn("audit: the trail has IDs that were hashed with a key which is neither Config.HashKey nor in Config.OldHashKeys", "entity", entity)
		}
	}
}
