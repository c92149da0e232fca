package audit

import (
	"context"
	"errors"
	"fmt"

	"github.com/gormtrail/audit/internal/alltenants"
)

// tenantOf returns the context's tenant, asking the resolver if need be.
func (t *Trail) tenantOf(ctx context.Context) (tenant Tenant, err error) {
	defer recoverAs(&err, "Config.ResolveTenant")
	if tenant = scopeOf(ctx).tenant; tenant.ID == "" && t.config.ResolveTenant != nil && !alltenants.Granted(ctx) {
		tenant = t.config.ResolveTenant(ctx)
	}
	return tenant, nil
}

// confine returns the tenant ID that a call is limited to, given the one that it asks for.
func (t *Trail) confine(ctx context.Context, asked string) (string, error) {
	tenant, err := t.tenantOf(ctx)
	switch {
	case err != nil:
		return "", err
	case tenant.ID == "":
		return asked, nil
	case asked != "" && storedIdentifier(asked) != storedIdentifier(tenant.ID):
		return "", ErrOtherTenant
	}
	return tenant.ID, nil
}

// confined reports whether the context has a tenant, or may have one.
func (t *Trail) confined(ctx context.Context) bool {
	tenantID, err := t.confine(ctx, "")
	return tenantID != "" || err != nil
}

// withheldDetail replaces, for a tenant, words that may name or quote another's records.
const withheldDetail = "the details are given only to a caller without a tenant"

// withhold keeps from a tenant what a store or an archive says of its damage.
func (t *Trail) withhold(ctx context.Context, err error) error {
	if errors.Is(err, ErrDamaged) && t.confined(ctx) {
		return fmt.Errorf("%w: %s", ErrDamaged, withheldDetail)
	}
	return err
}
