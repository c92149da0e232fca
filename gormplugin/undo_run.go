package gormplugin

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/google/uuid"
	"gorm.io/gorm"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/gormplugin/internal/capture"
	"github.com/gormtrail/audit/gormplugin/internal/sqltext"
	"github.com/gormtrail/audit/gormplugin/internal/undo"
	"github.com/gormtrail/audit/internal/catalog"
	"github.com/gormtrail/audit/internal/engine/stored"
	"github.com/gormtrail/audit/internal/origin"
)

// An undoing is one call of Undo. It reads all that it needs of the trail before it takes a connection,
// which may be the only one, and the store's too.
type undoing struct {
	*installation
	UndoOptions
	db *gorm.DB

	log    undo.Log
	places map[*undo.Source]*catalog.Place
	view   *catalog.View
	// confined says that the context has a tenant.
	confined bool
	tx       *transaction
}

func (u *undoing) run(ctx context.Context, id uuid.UUID) (result UndoResult, err error) {
	bare, _ := unprepared(u.db.Statement.ConnPool)
	_, begun := bare.(gorm.TxCommitter)
	_, manual := u.transactions.manual.Load(connectionOf(bare))
	if u.tx, _ = bare.(*transaction); manual || begun && (u.tx == nil || u.tx.owner != u.transactions) {
		return result, fmt.Errorf("%w: gormplugin.Undo cannot work in a transaction that the plugin did not begin, where it would not be recorded as one", audit.ErrInvalid)
	}
	if err := u.read(ctx, id, bare); err != nil {
		return result, err
	}
	for _, flaw := range u.log.Flaws {
		result.Refused = append(result.Refused, Refusal{Reason: flaw})
	}
	if len(result.Refused) > 0 && !u.SkipRefused {
		return result, errorOf(result.Refused)
	}
	if !begun {
		if u.tx, err = u.begin(ctx, bare); err != nil {
			return result, err
		}
		defer func() { _ = u.tx.Rollback() }()
	}
	done, err := undo.Run(ctx, &u.log, undo.Target{
		Dialect: u.dialect, Spelling: capture.SpellingOf(u.database), Conn: u.tx, Table: u.table, Write: u.write,
		Own: !begun, Skip: u.SkipRefused, Now: u.db.NowFunc(),
	}, !u.DryRun)
	if err != nil {
		return UndoResult{}, err
	}
	for _, refusal := range done.Refusals {
		result.Refused = append(result.Refused, Refusal(refusal))
	}
	if done.Refused > 0 && !u.SkipRefused {
		return result, errorOf(result.Refused)
	}
	if records := u.tx.pending; !begun && !u.DryRun {
		if err := u.tx.Commit(); err != nil {
			return UndoResult{}, err
		}
		if records != nil {
			result.Record = records.first
		}
	}
	result.Reverted, result.Restored, result.Removed, result.Skipped = done.Updated, done.Inserted, done.Removed, done.Refused
	return result, nil
}

func (u *undoing) begin(ctx context.Context, bare gorm.ConnPool) (*transaction, error) {
	if _, err := u.transactions.outboxes.behind(ctx, bare); err != nil {
		return nil, err
	}
	ours, _ := u.transactions.wrapped(bare).(*pool)
	begun, err := ours.begin(ctx, nil)
	if tx, ok := begun.(*transaction); ok || err != nil {
		return tx, err
	}
	return nil, fmt.Errorf("gormplugin: %w: the pool, a %T, does not begin transactions", gorm.ErrInvalidTransaction, ours.ConnPool)
}

// read fills the log from the trail.
func (u *undoing) read(ctx context.Context, id uuid.UUID, bare gorm.ConnPool) error {
	header, err := u.trail.Header(ctx)
	if err != nil {
		return err
	}
	u.confined = header.TenantID != ""
	// Another process's records may still wait in the outbox. To deliver them takes a connection, and on SQLite the lock.
	stats := u.transactions.outboxes.main.host.DB.Stats()
	if _, isPool := bare.(*pool); isPool || u.dialect != sqltext.SQLite && stats.InUse != stats.MaxOpenConnections {
		if err := u.transactions.outboxes.Flush(ctx); err != nil && !errors.Is(err, audit.ErrSetAside) && !errors.Is(err, audit.ErrDamaged) {
			return err
		}
	}
	if u.view, err = u.trail.Catalog(ctx); err != nil {
		return err
	}
	matched := make([]bool, len(u.Only))
	if u.log.Database = origin.Digest(u.tables.catalog.Database()); len(u.Only) > 0 {
		u.log.Chosen = u.chooser(matched)
	}
	for part, err := range pastOf(u.trail).Parts(ctx, id) {
		if err == nil {
			err = u.log.Add(part, id)
		}
		if err != nil {
			return err
		}
	}
	if err := u.log.End(); err != nil {
		return err
	}
	if i := slices.Index(matched, false); i >= 0 {
		return fmt.Errorf("%w: UndoOptions.Only has %s, which the transaction did not change", audit.ErrInvalid, strings.TrimSpace(stored.OneLine(u.Only[i].Name+" "+u.Only[i].ID)))
	}
	return u.locate(ctx)
}

// chooser returns the test for UndoOptions.Only, which notes each ref that matches.
func (u *undoing) chooser(matched []bool) func(*undo.Source, string) bool {
	refs := map[*undo.Source]map[string][]int{}
	return func(source *undo.Source, id string) bool {
		if refs[source] == nil {
			refs[source] = map[string][]int{}
			for i, ref := range u.Only {
				match := u.view.Resolve(ref.Name)
				if alike := slices.DeleteFunc(u.view.Names(), func(name string) bool { return !strings.EqualFold(name, ref.Name) }); len(match.Places) == 0 && len(alike) == 1 {
					match = u.view.Resolve(alike[0])
				}
				if match.Admits(stored.Identifier(source.Entity), source.Facts) {
					refs[source][ref.ID] = append(refs[source][ref.ID], i)
				}
			}
		}
		fitting := slices.Concat(refs[source][""], refs[source][id])
		for _, i := range fitting {
			matched[i] = true
		}
		return len(fitting) > 0
	}
}

// locate finds each source's table in the catalog, once that knows how those tables are defined now.
func (u *undoing) locate(ctx context.Context) (err error) {
	find := func() (all []*catalog.Place) {
		u.places = map[*undo.Source]*catalog.Place{}
		for _, source := range u.log.Sources {
			match := u.view.Resolve(source.Entity)
			match.Places = slices.DeleteFunc(slices.Clone(match.Places), func(p *catalog.Place) bool { return p.Database != u.tables.catalog.Database() })
			if place := match.PlaceOf(stored.Identifier(source.Entity), source.Facts); place != nil && source.Used() {
				u.places[source], all = place, append(all, place)
			}
		}
		return all
	}
	u.upkeep.Review(find())
	u.upkeep.beforeRead(ctx)
	if u.view, err = u.trail.Catalog(ctx); err != nil {
		return err
	}
	find()
	for source, place := range u.places {
		if err := u.log.LookAhead(ctx, pastOf(u.trail), source, place, u.confined); err != nil {
			return err
		}
		if err := u.log.LookBack(ctx, pastOf(u.trail), source, place); err != nil {
			return err
		}
	}
	return nil
}

// table describes a source's table in the transaction, as a write to it would.
func (u *undoing) table(ctx context.Context, source *undo.Source) (t *undo.Table, err error) {
	place := u.places[source]
	if place == nil || place.Gone {
		return &undo.Table{Refusal: "its table has been dropped, or is not in the catalog"}, nil
	}
	t = &undo.Table{Refusal: "its table is not in this database"}
	err = u.tx.within(ctx, nil, func(tx *statementTx) error {
		table := place.Name
		if place.Elsewhere { // one of dbresolver's, whose tables go by its name
			_, table, _ = strings.Cut(table, ".")
		}
		t.Name = u.tables.qualified(table)
		// Under the name that the application uses, the undo's entries get the name that its own have.
		for _, written := range []string{u.dialect.Quote(t.Name.Base), t.Name.Written} {
			name := sqltext.ParseName(u.dialect, written)
			u.forgetTable(tx.outbox, name)
			if s, err := u.siteOf(ctx, tx.own, tx.outbox, name); err != nil {
				return err
			} else if s.table == place.Name {
				t.Written, t.Refusal = written, ""
				return u.describeFor(ctx, tx, t, s)
			}
		}
		return nil
	})
	if reason, ok := errors.AsType[capture.Impossible](err); ok {
		t.Refusal, err = "its table has been dropped, or "+string(reason), nil
	}
	t.Hashed = t.Hashed || len(u.view.Resolve(source.Entity).HashKeys) > 0
	return t, err
}

func (u *undoing) describeFor(ctx context.Context, tx *statementTx, t *undo.Table, s site) error {
	w, err := u.outline("DELETE FROM "+t.Written, nil)
	if err != nil {
		return err
	}
	if len(w.choice.actions) == 0 {
		t.Refusal = notRecorded
		return nil
	}
	definition, err := u.describe(ctx, tx, w, s)
	if err != nil {
		return err
	}
	e, err := u.entityAt(w, s, definition)
	if errors.Is(err, errNotAudited) {
		t.Refusal = notRecorded
		return nil
	}
	if err != nil {
		return err
	}
	if !definition.Ordinary {
		t.Refusal = "it was written through a view"
	}
	t.Catalog = e.state.Effective(e.state.Named(s.table))
	maker := u.entryMakerFor(e, w.choice, definition.Table, nil)
	for _, column := range definition.Columns {
		c := undo.Column{Column: column, Property: column.Name}
		if f := e.field(column.Name); f != nil {
			c.Property, c.AutoUpdated, c.DataType, c.SoftDelete = f.Property(), f.AutoUpdated, f.DataType, strings.HasSuffix(f.GoType, ".DeletedAt")
			if i := slices.Index(maker.fields, f); i >= 0 {
				c.Column, c.Recorded = maker.columns[i], f.Hiding != catalog.Excluded && !u.trail.Excludes(e.name, c.Property)
			}
			if f.Hiding == catalog.Masked || f.Hiding == catalog.Hashed {
				c.Hide = func(value string) string { return hidden(f.Hiding, value, f.hashKey) }
			}
			t.Hashed = t.Hashed || f.key && f.Hiding != catalog.Shown
		}
		t.Columns = append(t.Columns, c)
	}
	for _, part := range e.key {
		i := slices.IndexFunc(t.Columns, func(c undo.Column) bool { return e.field(c.Name) == part })
		if t.Key = append(t.Key, i); i < 0 {
			t.Refusal = "its table has lost a column of its key"
		}
	}
	return nil
}

const notRecorded = "the Config leaves such writes to its table out of the trail, so the undo would not be recorded"

// write sends a statement past GORM's callbacks, straight to capture.
func (u *undoing) write(ctx context.Context, source *undo.Source, query string, args []any, deletes bool) (int64, error) {
	if !u.confined && source.Tenant.ID != "" { // the rows' own tenant must find it in their history
		ctx = audit.WithTenant(ctx, source.Tenant)
	}
	naming := func(id string) {
		u.tx.lock()
		defer u.tx.mu.Unlock()
		if u.tx.pending != nil {
			u.tx.pending.undoes = id
		}
	}
	naming(u.log.First.String())
	defer naming("")
	i := &interceptor{ConnPool: u.tx, capturer: u.capturer, statement: &gorm.Statement{}, deleting: deletes}
	call, err := u.sendWrite(ctx, i, query, args, false)
	switch {
	case errors.Is(err, ErrUncaptured), err == nil && call != nil && call.Missed != "":
		return 0, undo.Refused("the write that would undo it cannot be captured")
	case err != nil:
		return 0, err
	case call == nil:
		return 0, undo.Refused(notRecorded)
	}
	return call.Affected(), nil
}
