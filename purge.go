package audit

import (
	"cmp"
	"context"
	"iter"
	"maps"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/gormtrail/audit/internal/engine/archive"
	"github.com/gormtrail/audit/internal/engine/purger"
	"github.com/gormtrail/audit/internal/engine/storage"
	"github.com/gormtrail/audit/internal/engine/stored"
	"github.com/gormtrail/audit/internal/errs"
)

// PurgeOptions adjusts a purge. The zero value works.
type PurgeOptions struct {
	// Reason goes into the purge's own record.
	Reason string
	// DryRun counts what would go, and changes nothing.
	DryRun bool
	// Progress is called after each batch, with the counts so far.
	Progress func(PurgeResult)

	// EventTypes, if not empty, confines the purge to records of these types.
	EventTypes []string
	// Entities, if not empty, confines it to records that have entries of these entities, under any
	// of their names, and of no other.
	Entities []string
}

// A PurgeResult counts what a purge removed.
type PurgeResult struct {
	Records, Entries int64
	// Held counts the records that a hold kept back.
	Held int64
	// Archives lists the files written to Config.ArchiveDir.
	Archives []string
	// Unmatched names, a line each, the entities and event types that the trail does not know.
	Unmatched string `json:",omitempty"`
}

// PurgeBefore removes the records older than cutoff, for the context's tenant or else for all,
// in batches beside live writers. It keeps held records and control records, and records each
// batch before it removes it. After an error the result counts what went; run it again to go on.
//
// A record that no longer matches the ledger is evidence: it is kept, and the error wraps
// ErrDamaged. Where a SpanDropper removes a whole partition or file, and there is no
// Config.SigningKey, only the times are compared.
func (t *Trail) PurgeBefore(ctx context.Context, cutoff time.Time, options ...PurgeOptions) (PurgeResult, error) {
	switch {
	case cutoff.IsZero():
		return PurgeResult{}, errs.Invalid("the purge cutoff is zero")
	case cutoff.After(time.Now()):
		return PurgeResult{}, errs.Invalid("the purge cutoff %s is in the future", cutoff.Format(time.RFC3339))
	}
	return t.purge(ctx, options, func(*purgeNames) (purger.Policy, error) { return purger.Policy{Otherwise: stored.Bound(cutoff)}, nil })
}

// purge applies the policy that plan returns.
func (t *Trail) purge(ctx context.Context, options []PurgeOptions, plan func(*purgeNames) (purger.Policy, error)) (PurgeResult, error) {
	chosen, err := only(options)
	if err == nil {
		err = t.checkPurged("PurgeOptions", chosen.Entities, chosen.EventTypes)
	}
	if err != nil {
		return PurgeResult{}, err
	}
	var result purger.Result
	err = t.remove(ctx, func(ctx context.Context, r removal) (err error) {
		config := purger.Config[*sealable]{Ledger: t.ledger, Holds: r.holds, DryRun: chosen.DryRun, Names: entityNamesIn}
		names := &purgeNames{trail: t, ctx: ctx, removal: r}
		if config.Policy, err = plan(names); err != nil {
			return err
		}
		if config.Policy.Only, err = names.scope(chosen.Entities, chosen.EventTypes, false); err != nil {
			return err
		}
		config.Find = func(s purger.Sweep) iter.Seq2[*sealable, error] {
			return t.store.inScope(s.Scope).Between(ctx, s.From, s.Cutoff)
		}
		config.Progress = func(sofar purger.Result) {
			if chosen.Progress != nil {
				chosen.Progress(PurgeResult(sofar))
			}
		}
		config.Record = t.purgeRecorder(ctx, r, chosen)
		if dropper, ok := t.store.store.(SpanDropper); ok {
			config.Spans = spans{dropper}
		}
		if t.config.ArchiveDir != "" {
			config.Archive = sync.OnceValues(func() (*archive.Writer[*sealable], error) {
				head, err := t.sealer.Start(ctx)
				if err != nil {
					return nil, err
				}
				return archive.NewWriter[*sealable](t.config.ArchiveDir, head.Ledger)
			})
		}
		result, err = purger.Purge(ctx, config)
		result.Unmatched = strings.Join(names.unmatched, "\n")
		return err
	})
	return PurgeResult(result), err
}

// The Metadata keys that say what a purge went by.
const (
	purgedEntitiesKey   = controlPrefix + "entities"
	purgedEventTypesKey = controlPrefix + "event_types"
)

// purgeRecorder returns the function that records each batch. A sweep's later records are parts of its first.
func (t *Trail) purgeRecorder(ctx context.Context, r removal, options PurgeOptions) func(purger.Sweep, storage.Control, int64) error {
	var first Transaction
	var firstFacts map[string]string
	return func(s purger.Sweep, c storage.Control, count int64) error {
		facts := map[string]string{
			reasonKey: options.Reason, cutoffKey: formatBound(s.Cutoff),
			purgedEntitiesKey:   strings.Join(convertAll(s.Entities, func(e purger.Entity) string { return e.Name }), ", "),
			purgedEventTypesKey: strings.Join(convertAll(s.EventTypes, stored.DecodeText), ", "),
		}
		sweep := maps.Clone(facts)
		facts[recordsKey] = strconv.FormatInt(count, 10)
		record, err := t.pipeline.draftControl(ctx, EventPurge, cmp.Or(r.tenantID, stored.DecodeText(s.TenantID)), facts)
		if err != nil {
			return err
		}
		begun := record
		if first.TenantID == record.TenantID && maps.Equal(firstFacts, sweep) {
			record.PartOf, begun = first.ID, first
		}
		if err = t.appendControl(ctx, &record, c, r.holds.Refresh); err == nil {
			first, firstFacts = begun, sweep
		}
		return err
	}
}
