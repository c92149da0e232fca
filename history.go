package audit

import (
	"context"
	"errors"
	"iter"
	"slices"
	"sync/atomic"
	"time"

	"github.com/gormtrail/audit/internal/call"
	"github.com/gormtrail/audit/internal/catalog"
	"github.com/gormtrail/audit/internal/engine/holds"
	"github.com/gormtrail/audit/internal/engine/purger"
	"github.com/gormtrail/audit/internal/engine/replay"
	"github.com/gormtrail/audit/internal/engine/storage"
	"github.com/gormtrail/audit/internal/engine/stored"
	"github.com/gormtrail/audit/internal/errs"
	"github.com/gormtrail/audit/internal/hide"
)

// History streams the records that touch one entity, in commit order, each with only that
// entity's entries. Any name that the entity has had finds all of them, and a key that is stored
// as a hash may be given in clear. Errors are as in All.
func (t *Trail) History(ctx context.Context, entity EntityRef) iter.Seq2[Transaction, error] {
	return func(yield func(Transaction, error) bool) {
		h, err := t.historyOf(ctx, entity, false)
		if err != nil {
			yield(Transaction{}, err)
			return
		}
		t.readHistory(ctx, h)(yield)
	}
}

// Doubts lists, oldest first, what may have changed an entity without leaving an entry in its
// History: the uncaptured writes to its table, up to MaxPageSize of them, the changes to that
// table's shape, and those that gormplugin.Reconcile has found. What came before the entity's
// creation, or its first observation, is left out.
func (t *Trail) Doubts(ctx context.Context, entity EntityRef) (doubts []Doubt, err error) {
	ctx, cancel := t.bounded(ctx)
	defer cancel()
	h, err := t.historyOf(ctx, entity, true)
	if err != nil {
		return nil, err
	}
	var origin *replay.Change
	for record, err := range t.readHistory(ctx, h) {
		if err != nil {
			return nil, err
		}
		if changes := h.changesIn(&record); len(changes) > 0 {
			if changes[0].Creates {
				if origin = changes[0]; origin.Overwritten {
					doubts = append(doubts, doubtOf(origin.Overwrite()))
				}
			}
			break
		}
	}
	observed := *h
	observed.selection = h.with(func(f *Filter) { f.EventType = EventObserved })
	for record, err := range t.readHistory(ctx, &observed) {
		if err != nil {
			return nil, err
		}
		if changes := h.changesIn(&record); len(changes) > 0 && changes[0].Observed && len(doubts) < MaxPageSize {
			doubts = append(doubts, doubtOf(changes[0].Finding()))
		}
	}
	for write, err := range h.uncapturedWrites(ctx, origin, time.Time{}, time.Time{}) {
		if err != nil {
			return nil, err
		}
		if doubts = append(doubts, doubtOf(h.doubtOf(&write))); len(doubts) >= MaxPageSize {
			break
		}
	}
	for _, place := range h.tables() {
		for _, change := range place.Changes {
			property := change.Column
			if column := place.Column(change.Column); column != nil {
				property = column.Property()
			}
			if replay.Since(change, origin) {
				doubts = append(doubts, doubtOf(replay.DoubtOf(change, property)))
			}
		}
	}
	slices.SortStableFunc(doubts, func(a, b Doubt) int { return a.At.Compare(b.At) })
	return doubts, nil
}

// A history is one entity's records, as one call finds them.
type history struct {
	row
	ledger storage.Ledger[*sealable]
	view   *catalog.View
	// undelivered is damage that has kept the latest records out of the store.
	undelivered error
	// mayLackHashes says that the row may also be under a hash of its key that has not been looked for.
	mayLackHashes bool
	// purges is the Trail's memory of them.
	purges *atomic.Pointer[purger.Past]
	// heldBy is the Trail's method.
	heldBy holds.Scope[*sealable]
	// excludes is the pipeline's.
	excludes func(entity, property string) bool
	// survey is nil unless it is one of a whole table's rows.
	survey *survey
}

// historyOf finds an entity. To review is to have the plugin read its table's definition first.
func (t *Trail) historyOf(ctx context.Context, entity EntityRef, review bool) (*history, error) {
	if entity.Name == "" || entity.ID == "" {
		return nil, errs.Invalid("an entity needs a Name and an ID")
	}
	h, _, err := t.historyOfAny(ctx, entity, review)
	return h, err
}

// historyOfAny takes an empty ID for all rows. unknown is as in resolve.
func (t *Trail) historyOfAny(ctx context.Context, entity EntityRef, review bool) (_ *history, unknown string, _ error) {
	tenantID, err := t.config.confine(ctx, "")
	if err != nil {
		return nil, "", err
	}
	h := &history{ledger: t.ledger, purges: &t.purges, heldBy: t.heldBy(t.catalog, false), excludes: t.pipeline.excludes}
	if review {
		for _, box := range t.attached() {
			box.Review(t.catalog.Last().Resolve(entity.Name).Places)
		}
	}
	if h.undelivered = t.catchUp(ctx); h.undelivered != nil && !errors.Is(h.undelivered, ErrDamaged) {
		return nil, "", h.undelivered
	}
	view, err := t.catalog.Read(ctx)
	if err != nil {
		return nil, "", err
	}
	match, unknown, err := t.resolve(ctx, view, entity, tenantID)
	ids := []string{entity.ID}
	keys := len(match.HashKeys)
	if h.mayLackHashes = keys > 1; (keys > 0 || len(t.config.OldHashKeys) > 0) && entity.ID != "" && !call.Of(ctx).StoredKeys && !hide.HasHash(entity.ID) {
		var unsure error
		ids, unsure = t.hashKeys.Forms(match, entity.ID)
		h.mayLackHashes = unsure != nil
	}
	h.view, h.row = view, t.store.rowOf(match, ids, Query{TenantID: tenantID})
	return h, unknown, err
}

func (t *Trail) readHistory(ctx context.Context, h *history) iter.Seq2[Transaction, error] {
	return func(yield func(Transaction, error) bool) {
		for record, err := range t.read(ctx, h.selection, h.undelivered) {
			var own []int
			for i, e := range record.Entries {
				if h.match.Admits(stored.Identifier(e.EntityName), record.Metadata) && slices.Contains(h.ids, stored.Identifier(e.EntityID)) {
					own = append(own, i)
				}
			}
			if record.keepEntriesAt(own); !yield(record, err) {
				return
			}
		}
	}
}
