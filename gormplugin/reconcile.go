package gormplugin

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"gorm.io/gorm"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/gormplugin/internal/reconcile"
	"github.com/gormtrail/audit/internal/engine/reconciled"
)

// ReconcileOptions adjusts Reconcile. The zero value compares all audited tables, and records what it finds.
type ReconcileOptions struct {
	// DryRun counts the differences, and records nothing.
	DryRun bool
	// Tables, if not empty, lists the only ones to compare: models, or the names of tables or entities.
	Tables []any
	// Tenant returns the tenant of a row, given its values in clear, by field, as the trail spells them.
	// Without it, or if it returns none, a row stays with the last tenant that the trail has for it.
	Tenant func(entity string, fields map[string]*string) audit.Tenant

	// Found is called for each difference, once that is recorded.
	Found func(Finding)
	// Progress is called after each batch, with the counts so far.
	Progress func(ReconcileResult)

	// Trail is for a dry run on a *gorm.DB without the plugin, such as one that may only read.
	// The tables are then those of the trail's catalog.
	Trail *audit.Trail
}

// A ReconcileResult counts what Reconcile has found.
type ReconcileResult struct {
	// Rows counts the rows compared. Unknown counts those that the trail lacked, whole or in part,
	// and Changed those of which it had other values. Gone counts the rows that only the trail had.
	Rows, Unknown, Changed, Gone int64
	// Complete says that every table was compared in full, and that there was no difference.
	Complete bool
	// Tables has each table's own result, with whatever kept it from being compared in full.
	Tables []audit.Reconciliation
}

// A Finding is a row that differs from the trail. It holds no values.
type Finding struct {
	// Kind is "unknown", "changed" or "gone".
	Kind string
	// Entity has the row's ID as the trail stores it. The ID is empty in a table without a key,
	// and under ReconcileOptions.Trail for a row of which the trail has nothing.
	Entity audit.EntityRef
	// Fields names those that differ, or that the trail lacks of a row which it knows.
	Fields []string
}

// Reconcile compares the audited tables with the trail: those that GORM or the catalog knows, unless
// told which. Except in a dry run, it records each difference as an [audit.EventObserved], so the
// first run is a baseline and the next finds nothing. [audit.Trail.Reconciliations] has its results.
//
// It takes no locks and can run beside writers, but not inside a transaction. Stop it through its
// context: the result then counts what was recorded, and the next run records the rest.
func Reconcile(ctx context.Context, db *gorm.DB, options ...ReconcileOptions) (ReconcileResult, error) {
	if len(options) > 1 {
		return ReconcileResult{}, fmt.Errorf("%w: %d values of ReconcileOptions; pass at most one", audit.ErrInvalid, len(options))
	}
	r := &reconciliation{ReconcileOptions: append(options, ReconcileOptions{})[0]}
	targets, err := r.begin(ctx, db)
	for i := 0; i < len(targets) && err == nil; i++ {
		if err = r.compare(ctx, targets[i]); err != nil {
			err = fmt.Errorf("gormplugin: reconciling %s: %w", targets[i].table, err)
		}
	}
	if len(r.kept) > 0 && !r.DryRun && r.run.TenantID == "" {
		// The tables that are done stay so if the run is stopped.
		bounded, cancel := context.WithTimeout(context.WithoutCancel(ctx), upkeepPause)
		defer cancel()
		err = errors.Join(err, r.run.Trail.KeepResults(bounded, r.kept))
	}
	r.result.Complete = err == nil && !slices.ContainsFunc(r.result.Tables, func(table audit.Reconciliation) bool { return !table.Complete })
	return r.result, err
}

// A reconciliation is one call of Reconcile.
type reconciliation struct {
	ReconcileOptions
	// capturer is the plugin's. Without the plugin, it has only what reading takes.
	*capturer
	source tableSource
	reader reader
	run    reconcile.Run

	result ReconcileResult
	kept   []reconciled.Table
}

// A tableSource says which tables there are to compare, and how their rows are recorded.
type tableSource interface {
	targets(ctx context.Context) ([]target, error)
	// open returns nil for a table that turns out to need no comparing, or that has had its turn.
	open(ctx context.Context, t target) (*reconcile.Table, error)
}

// A target is a table as the catalog spells it. told says that the options name it.
type target struct {
	table string
	told  bool
}

// afterCommitGrace is how long another process may take to deliver a record that it holds in memory.
const afterCommitGrace = 2 * time.Second

func (r *reconciliation) begin(ctx context.Context, db *gorm.DB) (_ []target, err error) {
	if db == nil || db.Config == nil {
		return nil, fmt.Errorf("%w: gormplugin.Reconcile was given a nil *gorm.DB", audit.ErrInvalid)
	}
	if err := cmp.Or(db.Error, ctx.Err()); err != nil {
		return nil, err
	}
	var in *installation
	p, _ := db.Plugins[pluginName].(*plugin)
	if p != nil {
		in = p.installedOn(db)
	}
	switch r.DryRun = r.DryRun || db.DryRun; {
	case in != nil && (r.Trail == nil || r.Trail == p.trail):
		r.capturer, r.source = in.capturer, &auditedTables{reconciliation: r, done: map[string]bool{}}
		if r.config.AfterCommit {
			r.run.Grace = afterCommitGrace
		}
		r.reader, err = newReader(db, in.transactions.outboxes.main.host, in.transactions)
	case r.Trail == nil:
		err = fmt.Errorf("%w: gormplugin.Reconcile was given a *gorm.DB without the plugin, and no ReconcileOptions.Trail", audit.ErrInvalid)
	case !r.DryRun:
		err = fmt.Errorf("%w: ReconcileOptions.Trail is for a dry run; only the plugin can hide values as the application does", audit.ErrInvalid)
	default:
		err = r.beginWithoutPlugin(ctx, db)
	}
	if err != nil {
		return nil, err
	}
	r.run.Trail, _ = r.trail.(reconciled.Trail[audit.Transaction])
	r.run.DryRun, r.run.Tenant = r.DryRun, r.Tenant
	if r.run.TenantID, err = r.run.Trail.Confine(ctx); err != nil {
		return nil, err
	}
	return r.source.targets(ctx)
}

func (r *reconciliation) compare(ctx context.Context, t target) error {
	table, err := r.source.open(ctx, t)
	found := audit.Reconciliation{Entity: t.table, Table: t.table, At: time.Now().UTC()}
	if table != nil {
		found.Entity, found.Table, found.Address = table.Place.Entity, table.Place.Name, table.Place.Address()
	}
	switch gap, isGap := errors.AsType[reconcile.Gap](err); {
	case isGap:
		found.Gaps, err = []string{string(gap)}, nil
	case err != nil || table == nil:
		return err
	default:
		found, err = r.compareOpen(ctx, table, found)
	}
	if err != nil {
		found.Gaps, found.Complete = append(found.Gaps, "the comparison did not end"), false
	} else if len(found.Gaps) > 0 && r.run.TenantID == "" && r.Trail == nil {
		r.trail.Logger().Warn("gormplugin: a table was not reconciled in full", "table", found.Table, "reasons", found.Gaps)
	}
	r.result = r.result.with(found)
	return err
}

func (r *reconciliation) compareOpen(ctx context.Context, table *reconcile.Table, found audit.Reconciliation) (audit.Reconciliation, error) {
	counted := func(result *reconciled.Table) audit.Reconciliation {
		found.At, found.Gaps, found.Uncompared = result.Began, slices.Clone(result.Gaps), result.UncomparedFields(table.Place)
		found.Rows, found.Unknown, found.Changed, found.Gone, found.Unchecked = result.Rows, result.Unknown, result.Changed, result.Gone, result.Unchecked
		return found
	}
	r.run.Progress = func(result *reconciled.Table) {
		if r.Progress != nil {
			r.Progress(r.result.with(counted(result)))
		}
	}
	name := table.Place.Entity
	if len(table.View.Resolve(name).Places) > 1 {
		name = table.Place.Address()
	}
	r.run.Found = func(kind reconciled.Kind, id string, fields []string) {
		if r.Found != nil {
			r.Found(Finding{Kind: string(kind), Entity: audit.EntityRef{Name: name, ID: id}, Fields: fields})
		}
	}
	result, err := r.run.Compare(ctx, table)
	if found = counted(&result); err == nil {
		if r.kept, found.Complete = append(r.kept, result), result.Complete(); found.Complete {
			found.CompleteAt = found.At
		}
	}
	return found, err
}

func (r ReconcileResult) with(table audit.Reconciliation) ReconcileResult {
	r.Rows, r.Unknown, r.Changed, r.Gone = r.Rows+table.Rows, r.Unknown+table.Unknown, r.Changed+table.Changed, r.Gone+table.Gone
	r.Tables = append(slices.Clip(r.Tables), table)
	return r
}
