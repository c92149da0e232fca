package audit

import (
	"context"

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

// Hash returns a value as `audit:"hash"` and redact.Hash store it, to compare or query with.
func (t *Trail) Hash(value string) (string, error) {
	if len(t.config.HashKey) == 0 {
		return "", invalid("Config.HashKey is not set")
	}
	return hide.Hash(t.config.HashKey, value), nil
}
