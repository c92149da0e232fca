package gormplugin

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"
	"strings"

	"gorm.io/gorm"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/gormplugin/internal/capture"
	"github.com/gormtrail/audit/gormplugin/internal/outbox"
	"github.com/gormtrail/audit/gormplugin/internal/reconcile"
	"github.com/gormtrail/audit/gormplugin/internal/sqltext"
	"github.com/gormtrail/audit/internal/catalog"
	"github.com/gormtrail/audit/internal/hostdb"
	"github.com/gormtrail/audit/internal/seam"
)

// cataloguedTables is the tableSource of a *gorm.DB without the plugin. It writes nothing, to the database or to the trail.
type cataloguedTables struct {
	*reconciliation
	view *catalog.View
	// places holds this database's tables by name.
	places map[string]*catalog.Place
}

func (r *reconciliation) beginWithoutPlugin(ctx context.Context, db *gorm.DB) (err error) {
	r.capturer = &capturer{setup: &setup{db: db, trail: seam.Of(r.Trail)}}
	r.source = &cataloguedTables{reconciliation: r, places: map[string]*catalog.Place{}}
	if r.dialect, err = dialectNamed(db.Name()); err != nil {
		return err
	}
	pool := poolOf(db.ConnPool)
	if pool == nil {
		return fmt.Errorf("%w: the *gorm.DB has no *sql.DB", audit.ErrInvalid)
	}
	if r.reader, err = newReader(db, hostdb.New(pool, db.Name()), nil); err != nil {
		return err
	}
	r.tables = &tables{setup: r.setup}
	if r.database, err = capture.For(ctx, r.dialect, pool, false); err == nil {
		err = pool.QueryRowContext(ctx, outbox.CurrentSchema(r.dialect)).Scan(&r.tables.currentSchema)
	}
	if err != nil {
		return fmt.Errorf("gormplugin: %w", err)
	}
	return nil
}

// identify returns the database's ID, and has the comparison count what waits in its outbox.
func (c *cataloguedTables) identify(ctx context.Context) (database string, err error) {
	if c.view, err = c.trail.Catalog(ctx); err != nil {
		return "", err
	}
	host := c.reader.host
	box, err := outbox.OpenTable(ctx, host, c.dialect, host.DB, false)
	var saved []catalog.Revision
	switch {
	case errors.Is(err, outbox.ErrMissing):
		c.run.Grace = afterCommitGrace
	case err != nil:
		return "", err
	default:
		saved = box.SavedRevisions(ctx)
	}
	locator := c.locatorOf(ctx, host.DB)
	for _, revision := range c.view.Revisions {
		if revision.Locator == locator && !revision.Imported {
			database = revision.Database
		}
	}
	if len(saved) > 0 {
		database = saved[0].Database
	}
	published := c.view.Of(database, 0)
	if database == "" || len(published) == 0 {
		return "", fmt.Errorf("%w: the trail's catalog has no table of this database; connect as the application does, with the same default schema", audit.ErrInvalid)
	}
	if box == nil {
		return database, nil
	}
	var unpublished []catalog.Published
	for _, revision := range saved {
		if revision.Number > published[len(published)-1].Number {
			unpublished = append(unpublished, catalog.Published{Revision: revision})
		}
	}
	if key := box.GeneratedKey(ctx, false); key != nil {
		c.trail.UseHashKey(key)
	}
	ledger, err := c.trail.Ledger(ctx)
	c.view = c.view.With(unpublished, false)
	c.run.Waiting = func(ctx context.Context) iter.Seq2[audit.Transaction, error] { return box.Waiting(ctx, ledger) }
	return database, err
}

func (c *cataloguedTables) targets(ctx context.Context) ([]target, error) {
	told, err := c.tables.toldTables(c.Tables)
	if err != nil {
		return nil, err
	}
	database, err := c.identify(ctx)
	if err != nil {
		return nil, fmt.Errorf("gormplugin: %w", err)
	}
	var known []*catalog.Table
	var names []string
	for _, place := range c.view.Places {
		if place.Database != database || place.Name == "" || place.Entity == "" {
			continue
		}
		known, c.places[place.Name] = append(known, place.Table), place
		if !place.Elsewhere && (!place.LeftOut || place.RecordedAs != "") {
			names = append(names, place.Name)
		}
	}
	if len(told) > 0 {
		return chosenOf(known, told), nil
	}
	slices.Sort(names)
	return targetsOf(names, false), nil
}

func (c *cataloguedTables) open(ctx context.Context, t target) (*reconcile.Table, error) {
	place, known := c.places[t.table]
	if !known {
		return nil, fmt.Errorf("%w: the catalog has no table or entity of that name", audit.ErrInvalid)
	}
	if c.places[t.table] = nil; place == nil {
		return nil, nil
	}
	scan, err := c.reader.describe(ctx, c.database, c.tables.qualified(t.table))
	if err != nil {
		return nil, err
	}
	if usable, err := checkScan(scan, t, place.KeyUsed && !place.Gone); !usable {
		return nil, err
	}
	e := &entity{name: place.Entity}
	for _, column := range scan.Table.Columns {
		e.fields = append(e.fields, &field{Column: *cmp.Or(place.Column(column.Name), &catalog.Column{Name: column.Name})})
	}
	key := place.Key
	if !place.KeyUsed && len(key) == 0 {
		key = scan.Table.Key
	}
	var lost error
	for _, name := range key {
		if f := e.field(name); f != nil {
			f.key, e.key = true, append(e.key, f)
		} else {
			lost = reconcile.Gap("its key's column " + name + " is gone; start the application, which follows that")
		}
	}
	all := &choice{actions: []audit.Action{audit.ActionCreate, audit.ActionUpdate, audit.ActionDelete}}
	table, err := c.reader.tableOf(scan, c.entryMakerFor(e, all, scan.Table, nil), c.view, place, nil)
	for i := range table.Columns {
		column := &table.Columns[i]
		column.LeftOut = column.LeftOut || place.Lapsed(column.Name)
		column.Zoneless = column.Kind == capture.Time && c.dialect != sqltext.SQLite &&
			!strings.HasSuffix(column.Type, "with time zone") && column.Type != "datetimeoffset"
	}
	if place.Lapsed("") {
		err = reconcile.Gap("a program's Config leaves some of its writes out of the trail")
	}
	return table, cmp.Or(err, lost)
}
