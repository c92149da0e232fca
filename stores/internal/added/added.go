// Package added is how every store treats an index that a release adds to an existing format.
// Such an index only makes queries faster, so a store works without it, and older releases with it.
package added

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
)

// MaxRecords is the most that a start builds an index over, which takes only a moment.
const MaxRecords = 50_000

// The reasons not to try.
var (
	ErrLarge   = fmt.Errorf("with more than %d records or rows of values, building them would hold up the start", MaxRecords)
	ErrSkipped = errors.New("the store was opened to change nothing")
)

// Warn says once why a store lacks indexes, and gives the statements that build them. It returns
// an error only if ctx has ended.
func Warn(ctx context.Context, log *slog.Logger, store string, reason error, ddl string) error {
	if ctx.Err() == nil {
		cmp.Or(log, slog.Default()).WarnContext(ctx, store+": some queries are slow for want of indexes; "+
			"run gormtrail migrate or this DDL as the owner", "reason", reason, "ddl", ddl)
	}
	return ctx.Err()
}
