package gormplugin

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"gorm.io/gorm/schema"

	"github.com/gormtrail/audit/gormplugin/internal/capture"
	"github.com/gormtrail/audit/gormplugin/internal/locate"
	"github.com/gormtrail/audit/gormplugin/internal/sqltext"
	"github.com/gormtrail/audit/internal/catalog"
)

const (
	// definitionLife is how long a table's definition is trusted, since other programs may alter it.
	definitionLife = 5 * time.Second
	// The cache of statements holds the short ones, and starts afresh when it is full.
	mostCachedWrites, longestCachedWrite = 2000, 4 << 10
)

type writeKey struct {
	sql   string
	model *schema.Schema
	raw   bool
}

type tableKey struct {
	outbox *dbOutbox
	name   string
}

type definition struct {
	*capture.Table
	read     time.Time
	entities sync.Map // *choice → *entity
}

// signature differs between definitions that the catalog would tell apart.
func (d *definition) signature() string {
	var text strings.Builder
	for _, column := range d.Columns {
		text.WriteString(" " + column.Name + " " + column.Type)
	}
	return text.String() + " " + strings.Join(d.Key, " ")
}

// A located is a site, and how long it can be trusted.
type located struct {
	site
	at time.Time
	// repeated says that the name may mean another table on another connection.
	repeated bool
}

// A write is one statement that changes rows.
type write struct {
	sql string
	// raw says that the application has written it, and not GORM.
	raw     bool
	outline *sqltext.Write
	choice  *choice

	parse sync.Once
	plan  atomic.Pointer[plan]
}

// A plan is how to capture a write while its table has one definition.
type plan struct {
	table *definition
	run   capture.Runner
	*entryMaker
}

// forgetSchemas drops all that was worked out from tables, models and names.
func (c *capturer) forgetSchemas() {
	c.tables.choices.Clear()
	c.sites.Clear()
	c.definitions.Clear()
	c.foreignKeys.Clear()
	c.writes.Clear()
	c.cachedWrites.Store(0)
}

// outline returns the write that a statement is, or nil if it is none.
func (c *capturer) outline(sql string, model *schema.Schema) (*write, error) {
	return c.writeOf(writeKey{sql: sql, model: model})
}

func (c *capturer) writeOf(key writeKey) (*write, error) {
	short := len(key.sql) <= longestCachedWrite
	if short {
		cached, _ := c.writes.Load(key)
		if w, ok := cached.(*write); ok && c.tables.isCurrent(w.choice) {
			return w, nil
		}
	}
	outline, ok := sqltext.Outline(c.dialect, key.sql)
	if !ok {
		return nil, nil
	}
	chosen, err := c.tables.choose(outline.Table, key.model)
	if err != nil {
		return nil, err
	}
	w := &write{sql: key.sql, raw: key.raw, outline: outline, choice: chosen}
	if short {
		if c.cachedWrites.Add(1) > mostCachedWrites {
			c.writes.Clear()
			c.cachedWrites.Store(0)
		}
		c.writes.Store(key, w)
	}
	return w, nil
}

// forgetTable has a table's definition read again, whichever schema it is in.
func (c *capturer) forgetTable(box *dbOutbox, name sqltext.Name) {
	if cached, ok := c.sites.LoadAndDelete(tableKey{outbox: box, name: name.Written}); ok {
		found, _ := cached.(located)
		c.definitions.Delete(tableKey{outbox: box, name: found.table})
	}
}

// siteOf returns the table that a name means on a statement's connection. Only where that can vary
// does it ask each time.
func (c *capturer) siteOf(ctx context.Context, conn capture.Conn, box *dbOutbox, name sqltext.Name) (site, error) {
	key := tableKey{outbox: box, name: name.Written}
	cached, _ := c.sites.Load(key)
	found, ok := cached.(located)
	if ok && time.Since(found.at) < definitionLife && (name.Qualifier != "" || !found.repeated && !c.pathsVary.Load()) {
		return found.site, nil
	}
	place := locate.Place{Table: name}
	var err error
	if c.dialect == sqltext.Postgres || c.pathsVary.Load() {
		if place, err = locate.Table(ctx, conn, c.dialect, name); err != nil {
			return site{}, err
		}
	}
	found = located{site: c.tables.siteAt(place), at: time.Now(), repeated: place.Repeated}
	if box != c.transactions.outboxes.main {
		// One of dbresolver's other sources: a database of its own, unless it has the main one's name.
		locator, known := c.locators.Load(box)
		if !known {
			locator = c.locatorOf(ctx, conn)
			c.locators.Store(box, locator)
		}
		if prefix, _ := locator.(string); prefix != c.upkeep.locator {
			if found.table, found.elsewhere = prefix+"."+found.table, true; found.parent != "" {
				found.parent = prefix + "." + found.parent
			}
		}
	}
	c.sites.Store(key, found)
	return found.site, nil
}

func (t *tables) siteAt(place locate.Place) site {
	s := site{table: t.tableOf(place.Table), elsewhere: place.Table.Qualifier == "pg_temp"}
	if place.Parent.Base != "" {
		if s.parent, s.kin = t.tableOf(place.Parent), catalog.Child; place.Partition {
			s.kin = catalog.Partition
		}
	}
	return s
}

func (c *capturer) planFor(ctx context.Context, tx *statementTx, w *write) (*plan, error) {
	w.parse.Do(w.outline.Parse)
	if c.dialect == sqltext.SQLite && tx.outbox == c.transactions.outboxes.main {
		c.tables.catalog.LoadIn(ctx, tx.own, upkeepInterval)
	}
	s, err := c.siteOf(ctx, tx.own, tx.outbox, w.outline.Table)
	if err != nil {
		return nil, err
	}
	key := tableKey{outbox: tx.outbox, name: s.table}
	cached, _ := c.definitions.Load(key)
	table, _ := cached.(*definition)
	// A model that is new may have come with a new table, made through another connection.
	fresh := table != nil && time.Since(table.read) < definitionLife && !table.read.Before(w.choice.made)
	if known := w.plan.Load(); fresh && known != nil && known.table == table && known.entity.state == c.tables.catalog.State() {
		return known, nil
	}
	if !fresh || !w.fits(table.Table) {
		if table, err = c.describe(ctx, tx, w, s); err != nil {
			return nil, err
		}
		c.definitions.Store(key, table)
	}
	c.tables.teachCopy(w, s, table.Table)
	e, err := c.entityAt(w, s, table)
	if err != nil {
		return nil, err
	}
	if w.outline.Joined && !w.writesOnly(table.Table) {
		return nil, capture.Impossible("the statement changes several tables")
	}
	maker := c.entryMakerFor(e, w.choice, table.Table, w.outline.Writes())
	run, err := c.database.Plan(&capture.Statement{Write: w.outline, SQL: w.sql, Table: table.Table, Fetched: maker.columns, Identity: maker.identity, Raw: w.raw})
	if err != nil {
		return nil, err
	}
	p := &plan{table: table, run: run, entryMaker: maker}
	if w.fits(table.Table) { // otherwise a migration may be about to add the column
		w.plan.Store(p)
	}
	return p, nil
}

func (c *capturer) describe(ctx context.Context, tx *statementTx, w *write, s site) (*definition, error) {
	began := time.Now()
	described, err := c.database.Describe(ctx, tx.own, w.outline.Table)
	if err != nil {
		return nil, err
	}
	if described == nil {
		return nil, capture.Impossible("its columns cannot be read from the database's catalog")
	}
	if s.table == w.choice.table {
		err = c.findMoved(ctx, tx.own, s.table, w.choice.model)
	}
	return &definition{Table: described, read: began}, err
}

// errNotAudited is a table that turns out to be a part of one which the Config leaves out.
var errNotAudited = errors.New("the table is not audited")

// entityAt returns the entity of a write to a table with a definition.
func (c *capturer) entityAt(w *write, s site, table *definition) (*entity, error) {
	cached, _ := table.entities.Load(w.choice)
	if e, ok := cached.(*entity); ok && e.state == c.tables.catalog.State() {
		return e, nil
	}
	if s.parent != "" {
		c.tables.teachSite(s, w.choice.table)
		if chosen, err := c.tables.choose(w.outline.Table, w.choice.model); err != nil || len(chosen.actions) == 0 {
			if err == nil {
				c.lapse(chosen)
			}
			return nil, cmp.Or(err, errNotAudited)
		}
	}
	c.tables.teach(w.choice, s, table)
	c.upkeep.saveAhead()
	e, err := c.tables.entityOf(w.choice, s)
	if err == nil {
		table.entities.Store(w.choice, e)
		owner, _ := namesOf(w.choice, s)
		c.tables.teachExclusions(e, owner)
	}
	return e, err
}

// fits reports whether a definition has all the columns that the statement and its model write.
func (w *write) fits(table *capture.Table) bool {
	return w.writesOnly(table) && hasAll(table, w.choice.stored)
}

func (w *write) writesOnly(table *capture.Table) bool { return hasAll(table, w.outline.Writes()) }

func hasAll(table *capture.Table, columns []string) bool {
	return !slices.ContainsFunc(columns, func(name string) bool {
		_, found := table.Column(name)
		return !found
	})
}
