// Package seam is the one way between a Trail and a capture plugin. The root imports it, so R, S
// and M stand for audit.Transaction, audit.Status and audit.Model.
package seam

import (
	"context"
	"errors"
	"log/slog"

	"github.com/google/uuid"

	"github.com/gormtrail/audit/internal/catalog"
	"github.com/gormtrail/audit/internal/hide"
)

// A Trail is an audit.Trail as a plugin sees it.
type Trail[R, S, M any] interface {
	// Attach connects an outbox, and returns the ID of the ledger that its rows are for.
	Attach(ctx context.Context, outbox Outbox[R, S]) (uuid.UUID, error)
	// Join and Ledger are its two halves, for a plugin that can start while the store is down.
	Join(outbox Outbox[R, S]) error
	Ledger(ctx context.Context) (uuid.UUID, error)
	// Identity is a digest of what tells this trail from others without asking its store: where that
	// is, or else its type, and Config.Source.
	Identity() string

	// Header returns a record without entries that holds all that the context says.
	Header(ctx context.Context) (R, error)
	// Prepare takes a record that began as a Header through the stages, into stored form. The facts,
	// here and below, are metadata that no stage sees and that nothing else can set.
	Prepare(ctx context.Context, facts map[string]string, record *R) (keep bool, err error)
	// PrepareEvents does to events all that Push does before it stores them.
	PrepareEvents(ctx context.Context, facts map[string]string, events []R) ([]R, error)
	// Deliver seals and stores prepared records, in order, passing over repeats.
	Deliver(ctx context.Context, records []R) error
	// EnqueueEvents is the Trail's Enqueue.
	EnqueueEvents(ctx context.Context, facts map[string]string, events []R) error

	// Catalog reads what has been published, and Publish adds to it.
	Catalog(ctx context.Context) (*catalog.View, error)
	Publish(ctx context.Context, revisions ...catalog.Revision) error
	// Latest returns a stored entity name's latest record that creates or deletes a row, in stored form.
	Latest(ctx context.Context, entity string) (_ R, found bool, err error)

	// CheckModel asks the rules whether they fit a model.
	CheckModel(model M) error
	// Excludes reports whether a rule keeps a property out of the trail.
	Excludes(entity, property string) bool
	HashKey() []byte
	// UseHashKey tells of a key of the plugin's own, and of the entities whose IDs it hashes.
	UseHashKey(key []byte, entities ...string)
	// Policy describes how the Config hides values, and says whether it has a signing key.
	Policy() (_ catalog.Policy, signs bool)
	// Secrets is the default for secrets, which a plugin asks about its columns and tells of their tags.
	Secrets() *hide.Secrets
	MaxValueBytes() int

	// Report hands on an error that no caller is waiting for.
	Report(err error)
	// Logger is for what is worth knowing, but no failure.
	Logger() *slog.Logger
}

// An Outbox is a plugin as a Trail sees it: it holds committed records until the store has them.
type Outbox[R, S any] interface {
	// Flush delivers all that has committed, in any process.
	Flush(ctx context.Context) error
	// CatchUp delivers what this process has committed.
	CatchUp(ctx context.Context) error
	// Review has the next CatchUp read the definitions of those of the tables that are its own.
	Review(tables []*catalog.Place)
	// Rewrite lets change alter the records that were set aside; it reports whether it did.
	Rewrite(ctx context.Context, change func(*R) bool) error
	// AddTo adds the outbox's backlog to a status.
	AddTo(ctx context.Context, status *S) error
	// Close catches up, and ends the outbox's goroutines.
	Close(ctx context.Context) error
}

// ErrCatalogBehind is in an error of an Outbox's Flush if the trail may lack a part of the catalog.
var ErrCatalogBehind = errors.New("the trail's catalog is not up to date")

// An Address is embedded in a store, and says where it is. Only AddressOf can reach it.
type Address struct{ where string }

// NewAddress returns an Address, which must hold no secret.
func NewAddress(where string) Address { return Address{where} }

func (a Address) storeAddress() string { return a.where }

// AddressOf returns where a store is, or "" if it does not say.
func AddressOf[S any](store S) string {
	if s, ok := any(store).(interface{ storeAddress() string }); ok {
		return s.storeAddress()
	}
	return ""
}

// A Port is embedded in an audit.Trail. Its method is not exported, so only Of can reach it.
type Port[R, S, M any] struct{ trail Trail[R, S, M] }

// NewPort returns the Port that leads to a Trail.
func NewPort[R, S, M any](trail Trail[R, S, M]) Port[R, S, M] { return Port[R, S, M]{trail} }

func (p *Port[R, S, M]) seam() Trail[R, S, M] { return p.trail }

// Of returns the inside of an *audit.Trail.
func Of[R, S, M any](trail interface{ seam() Trail[R, S, M] }) Trail[R, S, M] { return trail.seam() }
