package audit

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/gormtrail/audit/internal/engine/holds"
	"github.com/gormtrail/audit/internal/engine/storage"
	"github.com/gormtrail/audit/internal/engine/stored"
	"github.com/gormtrail/audit/internal/errs"
	"github.com/gormtrail/audit/internal/hide"
)

// A Hold keeps records from purge and erasure until it is released. It holds the records,
// present and future, that meet all of its set fields; with none set, every record.
type Hold struct {
	// ID and PlacedAt are set by the Trail. ID is that of the hold's own record.
	ID       uuid.UUID
	PlacedAt time.Time

	// Reason is required.
	Reason string
	// TenantID is the context's tenant, if it has one. A hold that a context for all tenants places on
	// one is not that tenant's to see or release.
	TenantID string
	// UserID holds what the user did, also as an impersonator.
	UserID string
	// Entity holds the records that touch it; without an ID, any entity of that name.
	Entity EntityRef
	// From and To bound Timestamp: From is included, To is not.
	From, To time.Time

	// Unmatched is set by the Trail if no record has UserID or Entity now. It says which, with the
	// nearest entity names. The hold is in force all the same.
	Unmatched string
}

// A hold's scope is in its record's Metadata, so that it can be erased once the hold is released.
const (
	holdTenantKey     = holds.TenantKey
	holdUserKey       = controlPrefix + "user"
	holdEntityNameKey = controlPrefix + "entity"
	holdEntityIDKey   = controlPrefix + "entity_id"
	holdLockedIDKey   = controlPrefix + "entity_key"
	holdFromKey       = controlPrefix + "from"
	holdToKey         = controlPrefix + "to"
	// releasedKey is in a release's record.
	releasedKey = controlPrefix + "hold"
)

// PlaceHold records a hold, and returns it with its ID. It takes effect at once in every process,
// except on a batch of a purge or an erasure that the ledger already records.
func (t *Trail) PlaceHold(ctx context.Context, hold Hold) (_ Hold, err error) {
	switch {
	case strings.TrimSpace(hold.Reason) == "":
		return Hold{}, errs.Invalid("a hold needs a Reason")
	case hold.Entity.Name == "" && hold.Entity.ID != "":
		return Hold{}, errs.Invalid("Hold.Entity has an ID but no Name")
	case !hold.From.IsZero() && !hold.To.IsZero() && !hold.To.After(hold.From):
		return Hold{}, errs.Invalid("Hold.To is not after Hold.From")
	}
	done, err := t.life.Begin(ctx)
	if err != nil {
		return Hold{}, err
	}
	defer done()
	if hold.TenantID, err = t.config.confine(ctx, hold.TenantID); err != nil {
		return Hold{}, err
	}
	lockedID, err := t.settleEntity(ctx, &hold)
	if err != nil {
		return Hold{}, err
	}
	// The record is the tenant's only if the tenant places the hold.
	placedIn, placedOn := "", stored.ShortIdentifier(hold.TenantID)
	if t.config.confined(ctx) {
		placedIn, placedOn = hold.TenantID, ""
	}
	record, err := t.pipeline.draftControl(ctx, EventHold, placedIn, map[string]string{
		reasonKey: hold.Reason, holdTenantKey: placedOn, holdUserKey: stored.ShortIdentifier(hold.UserID),
		holdEntityNameKey: stored.ShortIdentifier(hold.Entity.Name), holdEntityIDKey: stored.ShortIdentifier(hold.Entity.ID),
		holdLockedIDKey: lockedID, holdFromKey: formatBound(hold.From), holdToKey: formatBound(hold.To),
	})
	if err != nil {
		return Hold{}, err
	}
	if err := t.appendControl(ctx, &record, storage.Control{}, nil); err != nil {
		return Hold{}, err
	}
	placed := holdOf(record.Decoded())
	placed.Unmatched, _ = t.unmatched(ctx, &record) // the hold stands, whether or not this can be told
	return placed, nil
}

// settleEntity corrects the case of a hold's entity name. If the trail has the ID only as a hash, the
// hold gets that, so as not to give the key away, and the key is returned locked, for later hash keys.
func (t *Trail) settleEntity(ctx context.Context, hold *Hold) (lockedID string, err error) {
	if hold.Entity.Name == "" {
		return "", nil
	}
	undelivered := t.catchUp(ctx)
	view, err := t.catalog.Read(ctx)
	if err != nil {
		return "", err
	}
	match, _, err := t.resolve(ctx, view, hold.Entity, hold.TenantID)
	forms, _ := t.hashKeys.Forms(match, hold.Entity.ID)
	if hold.Entity.Name = match.Name; err != nil || hold.Entity.ID == "" || len(forms) == 1 {
		return "", err
	}
	if undelivered != nil { // which matters only here, where it decides the form that is kept
		return "", undelivered
	}
	for i, form := range forms {
		found, err := t.store.entriesOf(match, []string{form}, Query{TenantID: hold.TenantID}).any(ctx)
		if found && i > 0 {
			lockedID, hold.Entity.ID = hide.Lock(t.hashKeys.For(match.HashKeys)[0], hold.Entity.ID), form
		}
		if found || err != nil {
			return lockedID, err
		}
	}
	return "", nil
}

// Holds lists the holds in force, oldest first. A tenant in the context sees only those that it has placed.
//
// If a hold's record differs from the ledger, Holds also returns an error that wraps ErrDamaged.
// Nothing is purged or erased until that hold is released.
func (t *Trail) Holds(ctx context.Context) ([]Hold, error) {
	set, err := t.holdsOfTenant(ctx)
	if err != nil {
		return nil, err
	}
	var listed []Hold
	for _, hold := range set.Active {
		shown := Transaction(*hold.Record).Clone()
		if err := t.show(scopeOf(ctx).reader, &shown); err != nil {
			return nil, err
		}
		// What the reader is shown is also what is looked for, or the answer could give the rest away.
		each := holdOf(shown)
		if each.Unmatched, err = t.unmatched(ctx, new(shown.Encoded())); err != nil {
			return nil, err
		}
		listed = append(listed, each)
	}
	return listed, set.Check(ctx)
}

func (t *Trail) holdsOfTenant(ctx context.Context) (*holds.Set[*sealable], error) {
	if err := t.life.Usable(ctx); err != nil {
		return nil, err
	}
	tenantID, err := t.config.confine(ctx, "")
	if err != nil {
		return nil, err
	}
	set, err := holds.Load(ctx, t.ledger, stored.Identifier(tenantID), nil)
	if err != nil {
		return nil, err
	}
	set.Active = slices.DeleteFunc(set.Active, func(h holds.Hold[*sealable]) bool { return !is(stored.Identifier(tenantID), h.TenantID) })
	return set, nil
}

// ReleaseHold records that a hold has ended. It returns ErrNotFound unless Holds lists it.
func (t *Trail) ReleaseHold(ctx context.Context, id uuid.UUID, reason string) error {
	done, err := t.life.Begin(ctx)
	if err != nil {
		return err
	}
	defer done()
	set, err := t.holdsOfTenant(ctx)
	if err != nil {
		return err
	}
	i := slices.IndexFunc(set.Active, func(h holds.Hold[*sealable]) bool { return h.ID == id })
	if i < 0 {
		return fmt.Errorf("%w: no hold %s is in force", ErrNotFound, id)
	}
	record, err := t.pipeline.draftControl(ctx, EventRelease, stored.DecodeText(set.Active[i].TenantID), map[string]string{reasonKey: reason, releasedKey: id.String()})
	if err != nil {
		return err
	}
	return t.appendControl(ctx, &record, storage.Control{Released: id}, nil)
}

func formatBound(bound time.Time) string {
	if bound.IsZero() {
		return ""
	}
	return stored.Bound(bound).Format(time.RFC3339Nano)
}

// holdOf reads a decoded hold record. A bound that cannot be read is no bound, which holds more.
func holdOf(record Transaction) Hold {
	facts := record.Metadata
	from, _ := time.Parse(time.RFC3339Nano, facts[holdFromKey])
	to, _ := time.Parse(time.RFC3339Nano, facts[holdToKey])
	return Hold{
		ID: record.ID, PlacedAt: record.Timestamp, Reason: facts[reasonKey], TenantID: cmp.Or(record.TenantID, facts[holdTenantKey]),
		UserID: facts[holdUserKey], Entity: EntityRef{Name: facts[holdEntityNameKey], ID: facts[holdEntityIDKey]},
		From: from, To: to,
	}
}
