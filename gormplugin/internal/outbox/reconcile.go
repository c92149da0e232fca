package outbox

import (
	"context"
	"iter"

	"github.com/google/uuid"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/internal/catalog"
)

// SavedRevisions returns the catalog's, or none if its table is missing or cannot be read.
func (t *Table) SavedRevisions(ctx context.Context) []catalog.Revision {
	r := &Revisions{outbox: t, name: t.dialect.Quote(t.Schema) + "." + t.dialect.Quote(CatalogTableName)}
	revisions, _ := r.After(ctx, 0) // the trail has a copy
	return revisions
}

// Waiting yields, decoded and in order, the records that wait for a ledger. It changes and locks
// nothing, so a program that may only read can count them as part of the trail.
func (t *Table) Waiting(ctx context.Context, ledger uuid.UUID) iter.Seq2[audit.Transaction, error] {
	query := t.limited("SELECT id, queued_at, set_aside, "+t.length()+", record FROM %r WHERE id > ? AND id <= ? AND ledger = ? AND set_aside = 0 ORDER BY id", 100)
	return func(yield func(audit.Transaction, error) bool) {
		_, last, err := t.Span(ctx)
		for after := int64(0); err == nil && after < last; {
			var rows []Row
			err = t.read(ctx, func(ctx context.Context, conn Querier) (err error) {
				rows, err = listRows(ctx, conn, query, after, last, ledger.String())
				return err
			})
			if len(rows) == 0 {
				break
			}
			for i := 0; i < len(rows) && err == nil; i++ {
				var record audit.Transaction
				if record, err = Decode(rows[i].Record); err == nil && !yield(record.Decoded(), nil) {
					return
				}
				after = rows[i].ID
			}
		}
		if err != nil {
			yield(audit.Transaction{}, unreadable(err))
		}
	}
}
