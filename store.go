package audit

import (
	"bytes"
	"cmp"
	"context"
	"iter"
	"time"

	"github.com/google/uuid"

	"github.com/gormtrail/audit/internal/wanted"
)

// A Store keeps records, and the blocks of the ledger that seals them. It only stores:
// validation, sealing, tenants, holds and reader rules are the Trail's. Package storetest
// checks an implementation against this contract.
//
// A store is handed records in their stored form: all text is valid UTF-8 without NUL,
// identifiers have at most MaxIdentifierBytes, and times are UTC microseconds in the years
// 1000 to 9999. It gives back every field exactly, except that empty and nil maps and slices
// are alike. It neither keeps nor changes the memory that it is handed, and the caller owns
// what it yields.
//
// Methods may be called from many goroutines and processes at once. Under a context that has
// ended they return its error. An iterator holds no lock and no connection while it yields,
// since the loop's body calls the store too, and its memory does not grow with the trail.
//
// Store will not gain methods. Further abilities are optional interfaces: Inspector, DayCounter
// and SpanDropper. A type that embeds a Store hides them, unless it passes them on.
type Store interface {
	// Head returns the last block, or the zero Block if there is none.
	// Once a block can be read, so can its records and keys.
	Head(ctx context.Context) (Block, error)

	// Append stores a block, its keys and its records (possibly none), durably, and all or
	// nothing even across a crash. Unless block.Number is the head's number plus one (1 in an
	// empty store), it stores nothing and returns ErrConflict. An error that trying the same
	// records again cannot cure wraps ErrRejected. Imported records may share an entry's ID:
	// a store either keeps such entries apart, or refuses the later with ErrRejected.
	Append(ctx context.Context, block Block, keys []Key, records []Transaction) error

	// Known reports for each key whether it was ever appended. Keys outlive their records.
	Known(ctx context.Context, keys []Key) ([]bool, error)

	// Blocks yields, by Number, the blocks whose Size is at least minSize.
	Blocks(ctx context.Context, minSize int64) iter.Seq2[Block, error]

	// Find yields, in the order of filter.Compare, every record that filter.Match accepts,
	// until the caller stops. It may yield others too, in their place in that order; the Trail
	// drops them. Each record is whole, as it was at one moment. For a part of the store that
	// cannot be read it yields an error that wraps ErrDamaged, and goes on.
	Find(ctx context.Context, filter Filter) iter.Seq2[Transaction, error]

	// Replace overwrites records with their erased versions, each atomically, leaving no copy
	// of the old values that the store can reach. It passes over a record that is gone. If a
	// record's stored Seal is not OldSeal it leaves that record alone and returns ErrConflict;
	// the others may have been replaced.
	Replace(ctx context.Context, replacements []Replacement) error

	// Delete removes records with their entries and properties, each atomically. It passes
	// over a record that is gone. Blocks and keys stay.
	Delete(ctx context.Context, refs []Ref) error
}

// MaxIdentifierBytes bounds the stored form of UserID, ActorType, ImpersonatedBy, TenantID,
// CorrelationID, TraceID, Source, EventType, SourceEventID, EntityName and EntityID. A longer
// one is shortened so that it stays distinct, and queries find it by its full value.
const MaxIdentifierBytes = 255

// A Block is one append to the ledger.
type Block struct {
	// Number counts blocks from 1.
	Number int64
	// Size is the Position of the last record sealed so far. The first block seals none.
	Size int64
	// Data holds the leaves, the roots and the signature, in less than 1 MiB.
	Data []byte
}

// A Key is the digest of a record's ID or source event ID, by which repeats are recognized.
type Key [16]byte

// A Ref identifies a stored record, and its place in either order.
type Ref struct {
	Timestamp time.Time
	Position  int64
	ID        uuid.UUID
}

// A Replacement is a record after an erasure. Only these can differ from what is stored:
// UserID, UserName, IPAddress, ImpersonatedBy, Summary, FailureReason, the Metadata values,
// GDPRState, Seal, each EntityLabel, and each property's Old and New.
type Replacement struct {
	Record  Transaction
	OldSeal []byte
}

// A Filter is a Query as a store gets it: in stored form, and with its cursor decoded.
// PartOf is the ID of a transaction's first record, and admits that record and those whose PartOf it is.
// Limit only hints at how many records the caller expects to take; 0 means all.
type Filter struct {
	Query
	// EventTypes, if not empty, admits only these event types.
	EventTypes []string
	// ByPosition orders by Position, Timestamp and ID, always ascending. Otherwise the order
	// is by Timestamp, Position and ID, descending unless OldestFirst.
	ByPosition bool
	// After, if not nil, admits only the records that come after it in the order.
	After *Ref

	// labels, unless nil, lists the tables that the entries named EntityName may be from.
	labels []string
	hint
}

// A hint narrows the entry named EntityName to some rows.
type hint = wanted.Hint

// Compare returns a negative number if a comes before b, a positive one if after, else 0.
func (f Filter) Compare(a, b Ref) int {
	byTime, byPosition := a.Timestamp.Compare(b.Timestamp), cmp.Compare(a.Position, b.Position)
	byID := bytes.Compare(a.ID[:], b.ID[:])
	switch {
	case f.ByPosition:
		return cmp.Or(byPosition, byTime, byID)
	case f.OldestFirst:
		return cmp.Or(byTime, byPosition, byID)
	}
	return -cmp.Or(byTime, byPosition, byID)
}

// An Inspector is a Store that keeps more than it yields, such as copies of a column or rows
// without a parent. Trail.Verify calls it.
type Inspector interface {
	// Inspect yields whatever in the store disagrees with itself, among the records from from
	// up to but not including to; a zero time is no bound. It gives no false alarm while the
	// store is being written. Unlike the Store's iterators it may hold a connection.
	Inspect(ctx context.Context, from, to time.Time) iter.Seq2[Problem, error]
}

// A DayCounter is a Store that can count records without reading them.
type DayCounter interface {
	// CountByDay counts exactly the records that filter.Match accepts, by UTC day, oldest
	// first, leaving out empty days. For a filter that it cannot count exactly, it returns
	// errors.ErrUnsupported. The filter never sets a field that a later release adds to Query.
	CountByDay(ctx context.Context, filter Filter) ([]DayCount, error)
}

// A SpanDropper is a Store that can remove a whole stretch of time, such as a partition or a
// file, faster than its records one by one.
type SpanDropper interface {
	// Spans yields, oldest first, the stretches that end at or before cutoff and hold at least
	// one record without Control.
	Spans(ctx context.Context, cutoff time.Time) iter.Seq2[Span, error]

	// DropSpan removes the span's records, except those with Control. If they are no longer
	// the ones that span describes, it removes nothing and returns ErrConflict.
	DropSpan(ctx context.Context, span Span) error
}

// A Span describes the records without Control from From up to but not including To.
type Span struct {
	From, To time.Time
	// Records and Entries count them, the unsealed included.
	Records, Entries int64
	// Positions lists the sealed ones as ascending runs of first and last.
	Positions [][2]int64
}
