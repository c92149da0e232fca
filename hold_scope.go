package audit

import (
	"cmp"
	"context"
	"strings"

	"github.com/gormtrail/audit/internal/catalog"
	"github.com/gormtrail/audit/internal/engine/holds"
	"github.com/gormtrail/audit/internal/engine/published"
	"github.com/gormtrail/audit/internal/engine/storage"
	"github.com/gormtrail/audit/internal/engine/stored"
	"github.com/gormtrail/audit/internal/errs"
	"github.com/gormtrail/audit/internal/hide"
)

// A heldEntity is the entries that a hold's Entity stands for.
type heldEntity struct {
	selection
	// unknown says that no entity has its name, and unsure why it may be on records that cannot be found.
	unknown string
	unsure  error
}

func (t *Trail) heldEntity(ctx context.Context, names *published.Reader[*sealable], record *Transaction) (held heldEntity, err error) {
	decoded := record.Decoded()
	hold := holdOf(decoded)
	if hold.Entity.Name == "" {
		return heldEntity{selection: selection{t.store, []Filter{{}}}}, nil
	}
	view, err := names.Read(ctx)
	if err != nil {
		return held, err
	}
	match, unknown, err := t.resolve(ctx, view, hold.Entity, hold.TenantID)
	var ids []string
	if hold.Entity.ID != "" {
		id, unlocked := hide.Unlock(t.hashKeys.For(match.HashKeys), decoded.Metadata[holdLockedIDKey])
		id = cmp.Or(id, hold.Entity.ID)
		ids, held.unsure = t.hashKeys.Forms(match, id)
		ids = catalog.Union(ids, []string{hold.Entity.ID})
		if !unlocked && hide.HasHash(id) && (len(match.HashKeys) > 1 || len(t.config.OldHashKeys) > 0) {
			held.unsure = errs.Invalid("hold %s has only a hash of its row's key, and there are several hash keys, so records could be missed; "+
				"add any missing key to Config.OldHashKeys, or place the hold again with the key in clear and release this one", hold.ID)
		}
	}
	if view.Altered {
		held.unsure = errCatalogAltered
	}
	// The name as it was placed goes on holding, whatever it has come to stand for.
	if !match.Admits(stored.Identifier(hold.Entity.Name), nil) && len(view.Resolve(hold.Entity.Name).Places) == 0 {
		match.Sources = append(match.Sources, catalog.Source{Name: stored.Identifier(hold.Entity.Name)})
	}
	held.selection, held.unknown = t.store.entriesOf(match, ids, Query{}), unknown
	return held, err
}

// narrow keeps of some records those that meet the hold's other fields.
func (h Hold) narrow(s selection) selection {
	bounds := Query{TenantID: h.TenantID, UserID: h.UserID, From: h.From, To: h.To}.stored()
	s = s.with(func(f *Filter) {
		f.TenantID, f.UserID, f.From, f.To = bounds.TenantID, bounds.UserID, bounds.From, bounds.To
	})
	if h.UserID != "" {
		s.filters = append(s.filters, s.with(func(f *Filter) { f.UserID, f.ImpersonatedBy = "", bounds.UserID }).filters...)
	}
	return s
}

// heldBy returns the records that a hold is on. If it must be sure, it fails where some could be missed.
func (t *Trail) heldBy(names *published.Reader[*sealable], sure bool) holds.Scope[*sealable] {
	return func(ctx context.Context, record *sealable) (storage.Selection[*sealable], error) {
		hold := holdOf(Transaction(*record).Decoded())
		entity, err := t.heldEntity(ctx, names, (*Transaction)(record))
		tenantID, _ := t.config.confine(ctx, "")
		switch {
		case err != nil || !sure || entity.unsure == nil:
		case is(stored.Identifier(tenantID), record.TenantID):
			err = entity.unsure
		case hold.TenantID == "" || stored.Identifier(hold.TenantID) == stored.Identifier(tenantID):
			err = errs.Invalid("a hold for all tenants cannot be applied; %s", errs.Withheld)
		}
		return hold.narrow(entity.selection), err
	}
}

// unmatched says which parts of a stored hold no record has.
func (t *Trail) unmatched(ctx context.Context, record *Transaction) (string, error) {
	hold := holdOf(record.Decoded())
	var misses []string
	if hold.UserID != "" {
		found, err := Hold{TenantID: hold.TenantID, UserID: hold.UserID}.narrow(selection{t.store, []Filter{{}}}).any(ctx)
		if err != nil {
			return "", err
		}
		if !found {
			misses = append(misses, noSuchUser(hold.UserID))
		}
	}
	if hold.Entity.Name != "" {
		entity, err := t.heldEntity(ctx, t.catalog, record)
		if err != nil {
			return "", err
		}
		found, err := Hold{TenantID: hold.TenantID}.narrow(entity.selection).any(ctx)
		if err != nil {
			return "", err
		}
		if !found && hold.Entity.ID == "" {
			misses = append(misses, cmp.Or(entity.unknown, "no record has "+stored.OneLine(hold.Entity.Name)))
		} else if !found {
			misses = append(misses, cmp.Or(entity.unknown, noSuchRow(hold.Entity.Name, hold.Entity.ID)))
		}
	}
	return strings.Join(misses, "\n"), nil
}
