package audit

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/gormtrail/audit/internal/hide"
	"github.com/gormtrail/audit/internal/ledger"
)

// A Hold keeps records from purge and erasure until it is released. It holds the records,
// present and future, that meet all of its set fields; with none set, every record.
type Hold struct {
	// ID and PlacedAt are set by the Trail. ID is that of the hold's own record.
	ID       uuid.UUID
	PlacedAt time.Time

	// Reason is required.
	Reason   string
	TenantID string
	// UserID holds what the user did, also as an impersonator.
	UserID string
	// Entity holds the records that touch it; without an ID, any entity of that name.
	Entity EntityRef
	// From and To bound Timestamp: From is included, To is not.
	From, To time.Time
}

// A hold's scope is in its record's Metadata, so that it can be erased once the hold is released.
const (
	holdUserKey       = controlPrefix + "user"
	holdEntityNameKey = controlPrefix + "entity"
	holdEntityIDKey   = controlPrefix + "entity_id"
	holdFromKey       = controlPrefix + "from"
	holdToKey         = controlPrefix + "to"
)

// PlaceHold records a hold, which takes effect at once in every process, and returns it with its ID.
func (t *Trail) PlaceHold(ctx context.Context, hold Hold) (_ Hold, err error) {
	switch {
	case strings.TrimSpace(hold.Reason) == "":
		return Hold{}, invalid("a hold needs a Reason")
	case hold.Entity.Name == "" && hold.Entity.ID != "":
		return Hold{}, invalid("Hold.Entity has an ID but no Name")
	case !hold.From.IsZero() && !hold.To.IsZero() && !hold.To.After(hold.From):
		return Hold{}, invalid("Hold.To is not after Hold.From")
	}
	done, err := t.begin(ctx)
	if err != nil {
		return Hold{}, err
	}
	defer done()
	if hold.TenantID, err = t.confine(ctx, hold.TenantID); err != nil {
		return Hold{}, err
	}
	if hold.Entity.ID, err = t.keyInUse(ctx, hold); err != nil {
		return Hold{}, err
	}
	record, err := t.draftControl(ctx, EventHold, hold.TenantID, map[string]string{
		reasonKey: hold.Reason, holdUserKey: shortIdentifier(hold.UserID),
		holdEntityNameKey: shortIdentifier(hold.Entity.Name), holdEntityIDKey: shortIdentifier(hold.Entity.ID),
		holdFromKey: formatBound(hold.From), holdToKey: formatBound(hold.To),
	})
	if err != nil {
		return Hold{}, err
	}
	if err := t.appendControl(ctx, &record, control{}, nil); err != nil {
		return Hold{}, err
	}
	return holdOf(record.Decoded()), nil
}

// keyInUse returns the hashed form of the hold's entity ID if the trail has that, so that the
// hold's record does not give the key away.
func (t *Trail) keyInUse(ctx context.Context, hold Hold) (string, error) {
	if hold.Entity.ID == "" {
		return "", nil
	}
	for _, form := range hide.KeyForms(t.config.HashKey, hold.Entity.ID)[1:] {
		if err := t.catchUp(ctx); err != nil {
			return "", err
		}
		query := Query{TenantID: hold.TenantID, EntityName: hold.Entity.Name, EntityID: form, Limit: 1}
		for _, err := range t.find(ctx, Filter{Query: query.stored()}) {
			return form, err
		}
	}
	return hold.Entity.ID, nil
}

// Holds lists the holds in force, oldest first. A tenant in the context sees only its own.
func (t *Trail) Holds(ctx context.Context) ([]Hold, error) {
	if err := t.usable(ctx); err != nil {
		return nil, err
	}
	tenantID, err := t.confine(ctx, "")
	if err != nil {
		return nil, err
	}
	set, err := t.loadHolds(ctx)
	if err != nil {
		return nil, err
	}
	var holds []Hold
	for _, active := range set.active {
		if is(shortIdentifier(tenantID), active.TenantID) {
			holds = append(holds, active.Hold)
		}
	}
	return holds, nil
}

// ReleaseHold records that a hold has ended. It returns ErrNotFound unless Holds lists it.
func (t *Trail) ReleaseHold(ctx context.Context, id uuid.UUID, reason string) error {
	done, err := t.begin(ctx)
	if err != nil {
		return err
	}
	defer done()
	holds, err := t.Holds(ctx)
	if err != nil {
		return err
	}
	i := slices.IndexFunc(holds, func(h Hold) bool { return h.ID == id })
	if i < 0 {
		return fmt.Errorf("%w: no hold %s is in force", ErrNotFound, id)
	}
	record, err := t.draftControl(ctx, EventRelease, holds[i].TenantID, map[string]string{reasonKey: reason, controlPrefix + "hold": id.String()})
	if err != nil {
		return err
	}
	return t.appendControl(ctx, &record, control{Released: id}, nil)
}

func formatBound(bound time.Time) string {
	if bound.IsZero() {
		return ""
	}
	return storedBound(bound).Format(time.RFC3339Nano)
}

// holdOf reads a decoded hold record. A bound that cannot be read is no bound, which holds more.
func holdOf(record Transaction) Hold {
	facts := record.Metadata
	from, _ := time.Parse(time.RFC3339Nano, facts[holdFromKey])
	to, _ := time.Parse(time.RFC3339Nano, facts[holdToKey])
	return Hold{
		ID: record.ID, PlacedAt: record.Timestamp, Reason: facts[reasonKey], TenantID: record.TenantID,
		UserID: facts[holdUserKey], Entity: EntityRef{Name: facts[holdEntityNameKey], ID: facts[holdEntityIDKey]},
		From: from, To: to,
	}
}

// errNewHold stops a purge or an erasure whose batch was chosen before a hold was placed.
var errNewHold = errors.New("audit: a hold was placed meanwhile")

// A holdSet is the holds in force as of a place in the ledger.
type holdSet struct {
	trail  *Trail
	ledger uuid.UUID
	size   int64
	active []activeHold
}

type activeHold struct {
	Hold
	// filters are alternatives; a record that meets any is held.
	filters []Filter
}

func (t *Trail) loadHolds(ctx context.Context) (*holdSet, error) {
	set := &holdSet{trail: t}
	head, err := t.head(ctx)
	if err != nil || head == nil {
		return set, err
	}
	if err := set.refresh(ctx, head); err != nil && !errors.Is(err, errNewHold) {
		return nil, err
	}
	return set, nil
}

// refresh reads on to the head. It is a guard that returns errNewHold if it finds one.
// Damage is an error too, since it could hide a hold.
func (s *holdSet) refresh(ctx context.Context, head *ledger.Block) error {
	s.ledger = head.Ledger
	if head.Tree.Size == s.size {
		return nil
	}
	var found error
	for record, err := range s.trail.controls(ctx, head.Ledger, EventHold, s.size) {
		if err != nil {
			return fmt.Errorf("audit: the holds cannot be read, so nothing more is removed: %w", err)
		}
		if record.Position <= head.Tree.Size {
			s.active, found = append(s.active, s.trail.activate(holdOf(record.Decoded()))), errNewHold
		}
	}
	if len(s.active) > 0 {
		for record, err := range s.trail.controls(ctx, head.Ledger, EventRelease, s.size) {
			if err != nil {
				return fmt.Errorf("audit: the holds cannot be read, so nothing more is removed: %w", err)
			}
			s.active = slices.DeleteFunc(s.active, func(h activeHold) bool { return h.ID == record.control.Released })
		}
	}
	s.size = head.Tree.Size
	return found
}

func (t *Trail) activate(hold Hold) activeHold {
	ids := []string{""}
	if hold.Entity.ID != "" {
		ids = hide.KeyForms(t.config.HashKey, hold.Entity.ID)
	}
	active := activeHold{Hold: hold}
	for _, id := range ids {
		query := Query{TenantID: hold.TenantID, UserID: hold.UserID, EntityName: hold.Entity.Name, EntityID: id, From: hold.From, To: hold.To}
		active.filters = append(active.filters, Filter{Query: query.stored()})
		if hold.UserID != "" {
			query.UserID, query.ImpersonatedBy = "", hold.UserID
			active.filters = append(active.filters, Filter{Query: query.stored()})
		}
	}
	return active
}

// holds reports whether a stored record is held. A hold in force holds its own record.
func (s *holdSet) holds(record *Transaction) bool {
	return slices.ContainsFunc(s.active, func(h activeHold) bool {
		return h.ID == record.ID || slices.ContainsFunc(h.filters, func(f Filter) bool { return f.Match(*record) })
	})
}

// holdsWithin reports whether anything in a span is held.
func (s *holdSet) holdsWithin(ctx context.Context, span Span) (bool, error) {
	for _, hold := range s.active {
		for _, filter := range hold.filters {
			if filter.From.Before(span.From) {
				filter.From = span.From
			}
			if filter.To.IsZero() || filter.To.After(span.To) {
				filter.To = span.To
			}
			if filter.Limit = 1; !filter.From.Before(filter.To) {
				continue
			}
			for record, err := range s.trail.find(ctx, filter) {
				if err != nil || record.Control == "" {
					return true, err
				}
			}
		}
	}
	return false, nil
}
