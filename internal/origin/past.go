package origin

import (
	"context"
	"iter"

	"github.com/google/uuid"
)

// A Past is what a seam.Trail also is: it gives a plugin records with their notes. R stands for audit.Transaction.
type Past[R any] interface {
	// HasStages reports whether Prepare runs code of the application's, which may change anything.
	HasStages() bool
	// Parts yields the records of a database transaction that the context's tenant has, given the ID of
	// any of them, in the ledger's order. Each is checked against the ledger.
	Parts(ctx context.Context, id uuid.UUID) iter.Seq2[Part[R], error]
	// Sources yields the records that a row's History is made from, with only its changes in Stored. They are not checked.
	Sources(ctx context.Context, entity, id string) iter.Seq2[Part[R], error]
	// After yields an entity's records past a position, in the ledger's order, of all tenants and under no
	// reader rule. An empty id stands for all its rows.
	After(ctx context.Context, entity, id string, position int64) iter.Seq2[R, error]
	// Erased is After for the records that an erasure has reached, at any position.
	Erased(ctx context.Context, entity, id string) iter.Seq2[R, error]
}

// A Part is a record, decoded.
type Part[R any] struct {
	// Stored is all that the trail has of it, and Shown what the context's reader gets.
	Stored, Shown R
	// Altered says that it does not match the ledger.
	Altered bool
	// Note means something only if it has the Database that the caller looks for.
	Note Note
}
