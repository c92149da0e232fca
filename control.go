package audit

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/gormtrail/audit/internal/catalog"
	"github.com/gormtrail/audit/internal/engine/holds"
	"github.com/gormtrail/audit/internal/engine/ledger"
	"github.com/gormtrail/audit/internal/engine/published"
	"github.com/gormtrail/audit/internal/engine/purger"
	"github.com/gormtrail/audit/internal/engine/secrets"
	"github.com/gormtrail/audit/internal/engine/storage"
	"github.com/gormtrail/audit/internal/engine/stored"
	"github.com/gormtrail/audit/internal/errs"
	"github.com/gormtrail/audit/internal/seam"
)

// The Metadata keys of control records all start so, and the context cannot set them.
const (
	controlPrefix = "audit."
	reasonKey     = controlPrefix + "reason"
	cutoffKey     = purger.CutoffKey
	recordsKey    = controlPrefix + "records"
)

// draftControl returns a control record for the context's actor, redacted but not yet in
// stored form. Only Redactors see it, since other stages could drop or distort it.
func (p *pipeline) draftControl(ctx context.Context, eventType, tenantID string, facts map[string]string) (Transaction, error) {
	record := Transaction{EventType: eventType, TenantID: tenantID}
	if err := p.enrich(ctx, &record); err != nil {
		return record, err
	}
	record.fillDefaults()
	if err := p.redact(ctx, &record, false); err != nil {
		return record, err
	}
	record.EventType, record.TenantID, record.Entries, record.SourceEventID = eventType, tenantID, nil, ""
	maps.DeleteFunc(record.Metadata, func(key, _ string) bool { return strings.HasPrefix(key, controlPrefix) })
	for key, value := range facts {
		if key == reasonKey {
			value = secrets.Hide(p.hiding.Secrets, value)
		}
		if value != "" {
			if record.Metadata == nil {
				record.Metadata = map[string]string{}
			}
			record.Metadata[key] = value
		}
	}
	return record, nil
}

// appendControl seals a drafted control record, if the guard, when there is one, allows it.
func (t *Trail) appendControl(ctx context.Context, record *Transaction, c storage.Control, guard storage.Guard) error {
	if err := t.pipeline.finish(record); err != nil {
		return err
	}
	return t.sealer.AppendAlone(ctx, func(ctx context.Context, head *ledger.Block) error {
		c.Ledger = head.Ledger
		text, err := json.Marshal(c)
		if record.Control = string(text); err != nil || guard == nil {
			return err
		}
		return guard(ctx, head)
	}, (*sealable)(record))
}

// A removal is what a purge or an erasure begins with.
type removal struct {
	tenantID string
	holds    *holds.Set[*sealable]
	catalog  deliveredCatalog
	// unreached says that an outbox is behind a pool that has been closed.
	unreached bool
}

// A deliveredCatalog is the catalog for work that looks for records, and so must have them all.
type deliveredCatalog struct {
	reader      *published.Reader[*sealable]
	undelivered error
}

func (c deliveredCatalog) Read(ctx context.Context) (*catalog.View, error) {
	if c.undelivered != nil {
		return nil, c.undelivered
	}
	return c.reader.Read(ctx)
}

// remove runs a purge or an erasure, which Close interrupts, after delivering. If that fails, an erasure
// fails too, when it reads the catalog. A purge goes on, since a full store takes nothing until it has.
func (t *Trail) remove(ctx context.Context, work func(context.Context, removal) error) error {
	tenantID, err := t.config.confine(ctx, "")
	if err != nil {
		return err
	}
	undelivered := without(t.Flush(ctx), ErrSetAside)
	if errors.Is(undelivered, errs.ErrBusy) || errors.Is(undelivered, ErrUnsigned) {
		return undelivered // the work would end the same
	}
	done, err := t.life.Begin(ctx)
	if err != nil {
		return err
	}
	defer done()
	ctx, stop := t.life.Bind(ctx)
	defer stop()
	r := removal{tenantID: tenantID, catalog: deliveredCatalog{&published.Reader[*sealable]{Ledger: t.ledger, Trusting: true}, undelivered}}
	r.unreached = slices.ContainsFunc(t.attached(), func(box outbox) bool {
		pools, ok := box.(interface{ Unreached() bool })
		return ok && pools.Unreached()
	})
	heldBy := t.heldBy(r.catalog.reader, true)
	r.holds, err = holds.Load(ctx, t.ledger, stored.Identifier(tenantID), func(ctx context.Context, hold *sealable) (storage.Selection[*sealable], error) {
		if errors.Is(undelivered, seam.ErrCatalogBehind) && holdOf(Transaction(*hold).Decoded()).Entity.Name != "" {
			return nil, fmt.Errorf("audit: a hold is on an entity that may have further names, so nothing is removed: %w", undelivered)
		}
		return heldBy(ctx, hold)
	})
	if err == nil {
		err = r.holds.Weigh(ctx)
	}
	if err == nil {
		err = work(ctx, r)
	}
	if err == nil && undelivered != nil {
		t.report(fmt.Errorf("a purge did not reach the records that could not be delivered before it: %w", undelivered))
	}
	return t.life.Blame(err)
}
