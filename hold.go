package audit

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/gormtrail/audit/internal/hide"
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

// PlaceHold records a hold, and returns it with its ID. It takes effect at once in every process,
// except on a batch of a purge or an erasure that the ledger already records.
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

// keyInUse returns the hashed form of the hold's entity ID if the trail has only that, so that
// the hold's record does not give the key away. The clear form holds the others too.
func (t *Trail) keyInUse(ctx context.Context, hold Hold) (string, error) {
	if hold.Entity.ID == "" {
		return "", nil
	}
	forms := hide.KeyForms(t.config.HashKey, hold.Entity.ID)
	if len(forms) == 1 {
		return hold.Entity.ID, nil
	}
	if err := t.catchUp(ctx); err != nil {
		return "", err
	}
	for _, form := range forms {
		query := Query{TenantID: hold.TenantID, EntityName: hold.Entity.Name, EntityID: form, Limit: 1}
		for _, err := range t.find(ctx, Filter{Query: query.stored()}) {
			return form, err
		}
	}
	return hold.Entity.ID, nil
}

// Holds lists the holds in force, oldest first. A tenant in the context sees only its own.
//
// If a hold's record differs from the ledger, Holds also returns an error that wraps ErrDamaged.
// Nothing is purged or erased until that hold is released.
func (t *Trail) Holds(ctx context.Context) ([]Hold, error) {
	active, err := t.holdsOfTenant(ctx)
	if err != nil {
		return nil, err
	}
	var holds []Hold
	for _, hold := range active {
		shown := hold.record.Clone()
		if err := t.show(scopeOf(ctx).reader, &shown); err != nil {
			return nil, err
		}
		holds = append(holds, holdOf(shown))
	}
	return holds, t.checkHolds(ctx, active)
}

func (t *Trail) holdsOfTenant(ctx context.Context) ([]activeHold, error) {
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
	return slices.DeleteFunc(set.active, func(h activeHold) bool { return !is(storedIdentifier(tenantID), h.record.TenantID) }), nil
}

// ReleaseHold records that a hold has ended. It returns ErrNotFound unless Holds lists it.
func (t *Trail) ReleaseHold(ctx context.Context, id uuid.UUID, reason string) error {
	done, err := t.begin(ctx)
	if err != nil {
		return err
	}
	defer done()
	holds, err := t.holdsOfTenant(ctx)
	if err != nil {
		return err
	}
	i := slices.IndexFunc(holds, func(h activeHold) bool { return h.record.ID == id })
	if i < 0 {
		return fmt.Errorf("%w: no hold %s is in force", ErrNotFound, id)
	}
	record, err := t.draftControl(ctx, EventRelease, decodeText(holds[i].record.TenantID), map[string]string{reasonKey: reason, controlPrefix + "hold": id.String()})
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
