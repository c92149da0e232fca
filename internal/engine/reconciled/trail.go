package reconciled

import (
	"context"
	"iter"

	"github.com/gormtrail/audit/internal/catalog"
)

// A Trail is what a comparison needs of an audit.Trail, whose seam has these methods too. R is a
// decoded audit.Transaction. What it reads is of all tenants, and passes no reader rule.
type Trail[R any] interface {
	// Confine returns the ID of the context's tenant, or "" if it has none and may do without.
	Confine(ctx context.Context) (string, error)
	Flush(ctx context.Context) error
	// Size returns the position of the last record.
	Size(ctx context.Context) (int64, error)
	// Mentioning yields the records that have an entity's entries, and Following all those past a position. Both go by position.
	Mentioning(ctx context.Context, match catalog.Match) iter.Seq2[R, error]
	Following(ctx context.Context, position int64) iter.Seq2[R, error]
	// HashKeysOf returns the keys that may have hashed an entity's IDs, and whether one that has is missing.
	HashKeysOf(match catalog.Match) (keys [][]byte, lacking bool)

	// Hide applies only the storage rules and the defaults for secrets.
	Hide(ctx context.Context, record *R) error
	// PrepareObservation takes a record with entries and a tenant through the pipeline. Each entry keeps its TransactionID.
	PrepareObservation(ctx context.Context, facts map[string]string, record *R) (keep bool, err error)
	// Observe stores the prepared records that build returns for a ledger of some size, directly
	// after that position, and returns the size with them. It calls build until nothing comes between.
	Observe(ctx context.Context, build func(ctx context.Context, size int64) ([]R, error)) (size int64, err error)
	KeepResults(ctx context.Context, tables []Table) error
}
