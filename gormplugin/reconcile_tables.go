package gormplugin

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/gormplugin/internal/capture"
	"github.com/gormtrail/audit/gormplugin/internal/locate"
	"github.com/gormtrail/audit/gormplugin/internal/reconcile"
	"github.com/gormtrail/audit/gormplugin/internal/sqltext"
	"github.com/gormtrail/audit/internal/catalog"
	"github.com/gormtrail/audit/internal/hostdb"
)

// auditedTables is the tableSource of a *gorm.DB with the plugin. It meets a table as a write would.
type auditedTables struct {
	*reconciliation
	done map[string]bool
	// sources holds dbresolver's other databases, by what starts the catalog's names for their tables.
	sources map[string]*hostdb.Host
}

func (a *auditedTables) targets(ctx context.Context) ([]target, error) {
	t := a.tables
	told, err := t.toldTables(a.Tables)
	if err != nil {
		return nil, err
	}
	if err := a.upkeep.Flush(ctx); err != nil { // which also takes in the models that GORM has met
		return nil, fmt.Errorf("gormplugin: %w", err)
	}
	a.sources = map[string]*hostdb.Host{}
	for _, pool := range resolverSources(a.db.Plugins["gorm:db_resolver"]) {
		if locator := a.locatorOf(ctx, pool); locator != a.upkeep.locator {
			a.sources[locator] = cmp.Or(a.transactions.outboxes.find(pool), &dbOutbox{host: hostdb.New(pool, string(a.dialect))}).host
		}
	}
	known := t.catalog.State().All()
	if len(told) > 0 {
		return chosenOf(known, told), nil
	}
	t.models.mu.Lock()
	names := slices.Collect(maps.Keys(t.models.byTable))
	t.models.mu.Unlock()
	names = slices.AppendSeq(names, maps.Keys(t.only))
	for _, table := range known {
		if table.Name != "" && table.Kin != catalog.Partition && (!table.LeftOut || table.RecordedAs != "") {
			names = append(names, table.Name)
		}
	}
	slices.Sort(names)
	return targetsOf(slices.Compact(names), false), nil
}

func targetsOf(tables []string, told bool) (targets []target) {
	for _, table := range tables {
		targets = append(targets, target{table: table, told: told})
	}
	return targets
}

// A toldTable is an item of ReconcileOptions.Tables: the table that it spells, and the entity name that it may be instead.
type toldTable struct{ table, entity string }

func (t *tables) toldTables(items []any) (told []toldTable, err error) {
	for i, item := range items {
		if name, ok := item.(string); ok && name != "" {
			told = append(told, toldTable{t.tableNamed(name), name})
			continue
		}
		model, err := parse(t.db, item)
		if err != nil {
			return nil, fmt.Errorf("%w: ReconcileOptions.Tables[%d] is neither a model nor a name: %w", audit.ErrInvalid, i, err)
		}
		told = append(told, toldTable{table: t.tableNamed(model.Table)})
	}
	return told, nil
}

// chosenOf returns the tables that were told, each with the tenants' copies that go by its name.
func chosenOf(known []*catalog.Table, told []toldTable) (targets []target) {
	for _, item := range told {
		i := slices.IndexFunc(known, func(t *catalog.Table) bool { return t.Name == item.table && (!t.Since.IsZero() || item.entity == "") })
		if i < 0 {
			i = slices.IndexFunc(known, func(t *catalog.Table) bool {
				return t.Name == item.table || t.Name != "" && (&catalog.Place{Table: t, Label: t.ID}).Address() == item.entity ||
					t.Name != "" && slices.ContainsFunc(t.Names(), func(name string) bool { return strings.EqualFold(name, item.entity) })
			})
		}
		if i < 0 {
			targets = append(targets, target{table: item.table, told: true})
			continue
		}
		var copies []string
		for _, t := range known {
			if t.Parent == known[i].ID && t.Kin == catalog.OnPath {
				copies = append(copies, t.Name)
			}
		}
		// With copies, the name itself need not be a table of the default schema.
		targets = append(append(targets, target{table: known[i].Name, told: len(copies) == 0}), targetsOf(copies, false)...)
	}
	return targets
}

// choiceLesson tells the catalog that the Config leaves a table out, which a program without that Config could not know.
func (t *tables) choiceLesson(table string) catalog.Lesson {
	chosen, err := t.choose(t.qualified(table), nil)
	return func(d *catalog.Draft) {
		if entry := d.Find(table); entry != nil && err == nil && entry.RecordedAs == "" && !chosen.recordsAll() {
			entry.LeftOut = true
		}
	}
}

// A whereabouts is how to reach a table.
type whereabouts struct {
	reader reader
	name   sqltext.Name
	// written is the name that the application's statements have for it.
	written string
	// prefix starts the catalog's names for the tables of another of dbresolver's databases.
	prefix string
}

func (a *auditedTables) whereabouts(table string, known *catalog.Table) (w whereabouts, err error) {
	w = whereabouts{reader: a.reader, name: a.tables.qualified(table), written: table}
	if line := a.tables.catalog.State().Line(known); len(line) > 1 && known.Kin == catalog.OnPath {
		w.written = line[1].Name
	}
	switch locator, rest, _ := strings.Cut(table, "."); {
	case a.sources[locator] != nil:
		w = whereabouts{reader: reader{host: a.sources[locator], sqlite: a.reader.sqlite}, name: a.tables.nameOf(rest), written: rest, prefix: locator + "."}
	case known != nil && known.Elsewhere:
		err = reconcile.Gap("it is in a database that this *gorm.DB does not write to")
	}
	return w, err
}

// elsewhere returns a table's name in the first of dbresolver's other databases that has it, or "".
func (a *auditedTables) elsewhere(ctx context.Context, table string) (string, error) {
	for _, locator := range slices.Sorted(maps.Keys(a.sources)) {
		scan, err := reader{host: a.sources[locator], sqlite: a.reader.sqlite}.describe(ctx, a.database, a.tables.nameOf(table))
		if err != nil || scan.Table != nil {
			return locator + "." + table, err
		}
	}
	return "", nil
}

// find returns a table's site and its definition. A name that the default schema lacks may be on the search path.
func (a *auditedTables) find(ctx context.Context, w whereabouts, table string) (s site, scan *capture.Scan, err error) {
	for _, name := range []sqltext.Name{w.name, a.tables.nameOf(table)} {
		var place locate.Place
		err = w.reader.read(ctx, func(ctx context.Context, conn capture.Conn) error {
			place, err = locate.Table(ctx, conn, a.dialect, name)
			return err
		})
		if err != nil {
			return s, nil, asGap(err)
		}
		if s = a.tables.siteAt(place); w.prefix != "" {
			s.table, s.elsewhere = w.prefix+s.table, true
		} else {
			name = a.tables.qualified(s.table)
		}
		if scan, err = w.reader.describe(ctx, a.database, name); err != nil || scan.Table != nil || a.dialect != sqltext.Postgres || w.prefix != "" {
			break
		}
	}
	return s, scan, err
}

func (a *auditedTables) open(ctx context.Context, target target) (*reconcile.Table, error) {
	t := a.tables
	known := t.catalog.State().Named(target.table)
	if strings.HasPrefix(target.table, "pg_temp.") {
		return nil, nil
	}
	w, unreached := a.whereabouts(target.table, known)
	chosen, err := t.choose(t.nameOf(w.written), nil)
	switch {
	case err != nil:
		return nil, err
	case !chosen.recordsWrites() && target.told:
		return nil, fmt.Errorf("%w: ReconcileOptions.Tables names it, and it is not audited", audit.ErrInvalid)
	case !chosen.recordsWrites():
		return nil, nil
	case unreached != nil:
		return nil, unreached
	}
	began := time.Now()
	s, scan, err := a.find(ctx, w, target.table)
	if err != nil {
		return nil, err
	}
	if s.kin == catalog.Partition { // whose rows are its parent's
		t.teachSite(s, chosen.table)
		target.table = w.prefix + s.parent
		return a.open(ctx, target)
	}
	if scan.Table == nil && w.prefix == "" {
		if other, err := a.elsewhere(ctx, target.table); err != nil {
			return nil, err
		} else if other != "" {
			target.table = other
			return a.open(ctx, target)
		}
	}
	if a.done[s.table] {
		return nil, nil
	}
	if usable, err := checkScan(scan, target, known != nil && known.KeyUsed && !known.Gone); !usable {
		return nil, err
	}
	a.done[s.table] = true
	t.teach(chosen, s, &definition{Table: scan.Table, read: began})
	e, err := t.entityOf(chosen, s)
	if err != nil {
		return nil, err
	}
	t.teachExclusions(e, s.table)
	view, place, err := a.published(ctx, s.table)
	if err != nil {
		return nil, err
	}
	// Publishing may have brought other processes' marks.
	if e, err = t.entityOf(chosen, s); err != nil {
		return nil, err
	}
	return a.tableOf(w.reader, scan, e, chosen, view, place)
}

// published returns a table as the trail's catalog has it, once that has all that this process knows.
func (a *auditedTables) published(ctx context.Context, table string) (*catalog.View, *catalog.Place, error) {
	if err := a.upkeep.publish(ctx); err != nil {
		return nil, nil, err
	}
	view, err := a.trail.Catalog(ctx)
	if err != nil {
		return nil, nil, err
	}
	if view.Altered {
		return nil, nil, fmt.Errorf("%w: a record of the catalog differs from the ledger; Verify names it", audit.ErrDamaged)
	}
	id := cmp.Or(a.tables.catalog.State().Named(table), &catalog.Table{}).ID
	i := slices.IndexFunc(view.Places, func(p *catalog.Place) bool { return p.Database == a.tables.catalog.Database() && p.ID == id })
	if i < 0 {
		return nil, nil, errors.New("the trail's catalog does not have it")
	}
	return view, view.Places[i], nil
}

func (a *auditedTables) tableOf(r reader, scan *capture.Scan, e *entity, chosen *choice, view *catalog.View, place *catalog.Place) (*reconcile.Table, error) {
	var alsoRead []string
	for _, column := range scan.Table.Columns {
		if a.Tenant != nil && !column.Unreadable { // the tenant's column may be one that is left out
			alsoRead = append(alsoRead, column.Name)
		}
	}
	// The first release kept no tags. Until the struct is met, only what its records show may be stored.
	unmet := place.Adopted && place.Lead == "" && place.Entity != place.Name
	for _, f := range e.fields {
		if unmet && f.Field == "" && !f.key {
			f.Hiding = catalog.Excluded
		}
	}
	m := a.entryMakerFor(e, chosen, scan.Table, alsoRead)
	table, err := r.tableOf(scan, m, view, place, a.tables.mainOf(chosen.table, nil))
	for i := range table.Columns {
		c := &table.Columns[i]
		c.LeftOut = c.LeftOut || a.trail.Excludes(e.name, c.Property())
	}
	table.Facts = e.facts()
	table.Entry = func(row capture.Row) (audit.Entry, audit.GDPRState) {
		return m.entry(audit.ActionCreate, capture.Change{New: row})
	}
	if unmet && slices.ContainsFunc(e.fields, func(f *field) bool { return f.Present && f.Field == "" }) {
		table.Gap = "its struct has not been met since the upgrade, so columns that may have tags were left out; list it in Config.Models"
	}
	if e.blind {
		err = reconcile.Gap("its key is to be hashed, and audit.Config.HashKey is not set")
	}
	return table, err
}

func (c *choice) recordsWrites() bool {
	return slices.ContainsFunc(c.actions, func(action audit.Action) bool { return action != audit.ActionRead })
}
