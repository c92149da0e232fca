// Package holds knows which legal holds are in force, and what they keep from purges and erasures.
package holds

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/gormtrail/audit/internal/engine/ledger"
	"github.com/gormtrail/audit/internal/engine/storage"
	"github.com/gormtrail/audit/internal/errs"
)

// ErrNew stops a purge or an erasure whose batch was chosen before a hold was placed.
var ErrNew = errors.New("audit: a hold was placed meanwhile")

// TenantKey is the metadata that names a hold's tenant, where the hold's record is not that tenant's.
const TenantKey = "audit.tenant"

// A Set is the holds in force as of a place in the ledger.
type Set[R storage.Record[R]] struct {
	// Active lists them, oldest first. Ledger is the ledger's ID.
	Active []Hold[R]
	Ledger uuid.UUID

	from     storage.Ledger[R]
	scopeOf  Scope[R]
	tenantID string
	size     int64
}

// A Scope returns the records that a hold is on.
type Scope[R any] func(ctx context.Context, hold R) (storage.Selection[R], error)

// A Hold is a hold's own record, and the records that it holds.
type Hold[R any] struct {
	Record R
	storage.Facts
	// scope is set by Weigh.
	scope storage.Selection[R]
}

// Load reads the holds of all tenants. Errors name no hold outside tenantID, if that is set.
func Load[R storage.Record[R]](ctx context.Context, from storage.Ledger[R], tenantID string, scopeOf Scope[R]) (*Set[R], error) {
	set := &Set[R]{from: from, scopeOf: scopeOf, tenantID: tenantID}
	head, err := from.Head(ctx)
	if err != nil || head == nil {
		return set, err
	}
	if from.Keys.CanSign() {
		if err := from.Keys.Trust(head); err != nil {
			return nil, err // or every record would seem to differ from the ledger
		}
	}
	_, err = set.readOn(ctx, head)
	return set, err
}

// Check fails if a hold is not as it was placed, since what it held is then unknown.
func (s *Set[R]) Check(ctx context.Context) error {
	leaves := s.from.TrustedLeaves()
	for _, hold := range s.Active {
		intact, err := leaves.Intact(ctx, hold.Record, 0)
		if err != nil {
			return err
		}
		if intact {
			continue
		}
		name := "a hold that is not this tenant's"
		if storage.InTenant(s.tenantID, cmp.Or(hold.TenantID, hold.Metadata[TenantKey])) {
			name = "hold " + hold.ID.String()
		}
		return fmt.Errorf("%w: %s differs from the ledger, so nothing is removed until it is released", errs.ErrDamaged, name)
	}
	return nil
}

// Weigh is Check, and then finds what each hold is on, which Holds and HoldsBetween need.
func (s *Set[R]) Weigh(ctx context.Context) error {
	err := s.Check(ctx)
	for i := 0; i < len(s.Active) && err == nil; i++ {
		if s.Active[i].scope == nil {
			s.Active[i].scope, err = s.scopeOf(ctx, s.Active[i].Record)
		}
	}
	return err
}

// Refresh is a storage.Guard that reads on to the head, and returns ErrNew if it finds one.
func (s *Set[R]) Refresh(ctx context.Context, head *ledger.Block) error {
	found, err := s.readOn(ctx, head)
	if err != nil || !found {
		return err
	}
	if err := s.Weigh(ctx); err != nil {
		return err
	}
	return ErrNew
}

// readOn applies the holds and releases up to the head. Damage is an error, since it could hide a hold.
func (s *Set[R]) readOn(ctx context.Context, head *ledger.Block) (found bool, err error) {
	const unreadable = "audit: the holds cannot be read, so nothing more is removed: %w"
	s.Ledger = head.Ledger
	if head.Tree.Size == s.size {
		return false, nil
	}
	for record, err := range s.from.Controls(ctx, head.Ledger, storage.EventHold, s.size) {
		if err != nil {
			return false, fmt.Errorf(unreadable, err)
		}
		if record.Position <= head.Tree.Size {
			s.Active, found = append(s.Active, Hold[R]{Record: record.Record, Facts: record.Facts}), true
		}
	}
	if len(s.Active) > 0 {
		if err := s.applyReleases(ctx); err != nil {
			return false, fmt.Errorf(unreadable, err)
		}
	}
	s.size = head.Tree.Size
	return found, nil
}

// applyReleases passes over a release that the ledger does not vouch for, so that its hold stays.
func (s *Set[R]) applyReleases(ctx context.Context) error {
	leaves := s.from.TrustedLeaves()
	for release, err := range s.from.Controls(ctx, s.Ledger, storage.EventRelease, s.size) {
		if err != nil {
			return err
		}
		released := func(h Hold[R]) bool { return h.ID == release.Control.Released }
		if !slices.ContainsFunc(s.Active, released) {
			continue
		}
		intact, err := leaves.Intact(ctx, release.Record, 0)
		if err != nil {
			return err
		}
		if intact {
			s.Active = slices.DeleteFunc(s.Active, released)
		}
	}
	return nil
}

// Holds reports whether a record is held. A hold in force holds its own record.
func (s *Set[R]) Holds(record R) bool {
	return slices.ContainsFunc(s.Active, func(h Hold[R]) bool { return h.ID == record.Facts().ID || h.scope.Has(record) })
}

// HoldsBetween reports whether anything in a stretch of time may be held.
func (s *Set[R]) HoldsBetween(ctx context.Context, from, to time.Time) (bool, error) {
	for _, hold := range s.Active {
		for record, err := range hold.scope.Between(ctx, from, to) {
			if err != nil || record.Facts().Control == "" {
				return true, err
			}
		}
	}
	return false, nil
}
