// Package feed is how a capture plugin reaches the inside of a Trail.
package feed

import (
	"context"
	"log/slog"

	"github.com/google/uuid"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/internal/hook"
)

// A Feed is a Trail as a plugin sees it.
type Feed interface {
	// Attach connects an outbox, and returns the ID of the ledger that its rows are for.
	Attach(ctx context.Context, outbox Outbox) (uuid.UUID, error)

	// Header returns a record without entries that holds all that the context says.
	Header(ctx context.Context) (audit.Transaction, error)
	// Prepare takes a record that began as a Header through the stages, into stored form.
	Prepare(ctx context.Context, record *audit.Transaction) (keep bool, err error)
	// PrepareEvents does to events all that Push does before it stores them.
	PrepareEvents(ctx context.Context, events []audit.Transaction) ([]audit.Transaction, error)
	// Deliver seals and stores prepared records, in order, passing over repeats.
	Deliver(ctx context.Context, records []audit.Transaction) error

	// CheckModel asks the rules whether they fit a model.
	CheckModel(model audit.Model) error
	HashKey() []byte
	IsSecret(name string) bool
	MaxValueBytes() int

	// Report hands on an error that no caller is waiting for.
	Report(err error)
	// Logger is for what is worth knowing, but no failure.
	Logger() *slog.Logger
}

// An Outbox holds committed records until the store has them. It is an alias of the same
// unnamed type as in package audit.
type Outbox = interface {
	// Flush delivers all that has committed, in any process.
	Flush(ctx context.Context) error
	// CatchUp delivers what this process has committed.
	CatchUp(ctx context.Context) error
	// Rewrite lets change alter the records that were set aside; it reports whether it did.
	Rewrite(ctx context.Context, change func(*audit.Transaction) bool) error
	// AddTo adds the outbox's backlog to a status.
	AddTo(ctx context.Context, status *audit.Status) error
	// Close catches up, and ends the outbox's goroutines.
	Close(ctx context.Context) error
}

// Of returns the trail's Feed.
func Of(trail *audit.Trail) Feed {
	feed, _ := hook.Feed(trail).(Feed)
	return feed
}

// Size returns about how many bytes a property takes in a record.
func Size(p *audit.Property, maxValueBytes int) int {
	const overhead = 64
	size := overhead + len(p.Name) + len(p.Type)
	for _, value := range [...]*string{p.Old, p.New} {
		if value != nil {
			size += min(len(*value), maxValueBytes)
		}
	}
	return size
}
