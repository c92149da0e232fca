package gormplugin

import (
	"context"
	"database/sql"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/gormtrail/audit/gormplugin/internal/capture"
	"github.com/gormtrail/audit/gormplugin/internal/keeper"
	"github.com/gormtrail/audit/gormplugin/internal/locate"
	"github.com/gormtrail/audit/gormplugin/internal/sqltext"
)

// foreignKeys is what is known of one pool's foreign keys, and of the tables that they lead to. It is
// dropped as a whole when any of it turns out to be outdated.
type foreignKeys struct {
	*capture.Keys
	*capturer
	places sync.Map // a name as written → placed
	shapes sync.Map // a qualified name as written → *shape
	hints  atomic.Pointer[hints]
	// checked holds what became of each hint that the database's own list lacked.
	checked sync.Map // string → checkedHint
}

type placed struct {
	locate.Place
	at time.Time
}

// A shape is a table that foreign keys lead to or from.
type shape struct {
	site site
	*definition
}

// hints are the foreign keys in one state of the catalog, by the table that they refer to.
type hints struct {
	state   *keeper.State
	byTable map[string][]*capture.Link
}

type checkedHint struct {
	at time.Time
	// hidden says that its table is one which MySQL does not show to this user.
	hidden bool
}

func (c *capturer) foreignKeysOf(pool *sql.DB) *foreignKeys {
	cached, ok := c.foreignKeys.Load(pool)
	if !ok {
		cached, _ = c.foreignKeys.LoadOrStore(pool, &foreignKeys{Keys: capture.NewKeys(c.database, pool, definitionLife), capturer: c})
	}
	keys, _ := cached.(*foreignKeys)
	return keys
}

// referring returns the keys that refer to the table of a statement, if matters says that they do. A
// table to which none refer costs no more than the first time.
func (f *foreignKeys) referring(ctx context.Context, conn capture.Conn, name sqltext.Name, matters func([]*capture.Link) bool) (links []*capture.Link, err error) {
	if isInternal(f.dialect, name.Base) {
		return nil, nil
	}
	if f.dialect != sqltext.MySQL || name.Qualifier != "" {
		if links, err = f.linksTo(ctx, conn, name); err != nil || len(links) == 0 || !matters(links) {
			return nil, err
		}
		if f.dialect != sqltext.Postgres || name.Qualifier != "" {
			return links, nil
		}
	}
	cached, _ := f.places.Load(name.Written)
	place, ok := cached.(placed)
	if !ok || time.Since(place.at) >= definitionLife || place.Repeated || f.pathsVary.Load() {
		if place.Place, err = locate.Table(ctx, conn, f.dialect, name); err != nil || place.Table.Qualifier == "" {
			return nil, err
		}
		place.at = time.Now()
		f.places.Store(name.Written, place)
	}
	if links, err = f.linksTo(ctx, conn, capture.Qualify(f.dialect, place.Table.Qualifier, name.Base)); err != nil || len(links) == 0 || !matters(links) {
		return nil, err
	}
	return links, nil
}

// linksTo asks the database again, at once, when the catalog has learned of a key that is not among those last read.
func (f *foreignKeys) linksTo(ctx context.Context, conn capture.Conn, name sqltext.Name) ([]*capture.Link, error) {
	links, err := f.To(ctx, conn, name)
	for _, hint := range f.hintsTo(f.tables.tableOf(name)) {
		isHinted := func(link *capture.Link) bool {
			return link.OnDelete == hint.OnDelete && link.OnUpdate == hint.OnUpdate && slices.ContainsFunc(link.Keys, func(key string) bool { return strings.EqualFold(key, hint.Keys[0]) }) &&
				(link.Child.Base == "" || f.tables.tableOf(link.Child) == f.tables.tableOf(hint.Child))
		}
		if err != nil || slices.ContainsFunc(links, isHinted) {
			continue
		}
		key := fmt.Sprint(name.Written, *hint)
		cached, again := f.checked.Load(key)
		check, _ := cached.(checkedHint)
		if !again {
			f.Forget(name.Base)
			links, err = f.To(ctx, conn, name)
		}
		if err == nil && time.Since(check.at) >= definitionLife {
			if check = (checkedHint{at: time.Now()}); f.dialect == sqltext.MySQL && !slices.ContainsFunc(links, isHinted) {
				check.hidden, err = f.Barred(ctx, conn, hint.Child)
			}
			f.checked.Store(key, check)
		}
		if check.hidden {
			links = append(slices.Clip(links), hint)
		}
	}
	return links, err
}

func (f *foreignKeys) hintsTo(table string) []*capture.Link {
	state, known := f.tables.catalog.State(), f.hints.Load()
	if known != nil && known.state == state {
		return known.byTable[table]
	}
	known = &hints{state: state, byTable: map[string][]*capture.Link{}}
	for _, child := range state.All() {
		for _, r := range child.References {
			if child.Name != "" && !child.Elsewhere && r.OnDelete+r.OnUpdate != "" && len(r.Keys) > 0 {
				known.byTable[r.Table] = append(known.byTable[r.Table], &capture.Link{
					Parent: f.tables.qualified(r.Table), Child: f.tables.qualified(child.Name), Keys: r.Keys, Columns: r.Columns,
					OnDelete: capture.RuleNamed(r.OnDelete), OnUpdate: capture.RuleNamed(r.OnUpdate),
				})
			}
		}
	}
	f.hints.Store(known)
	return known.byTable[table]
}

// A route is where foreign keys lead from one statement's table.
type route struct {
	*capture.Reach
	// choices has that of each table, by its qualified name as written.
	choices map[string]*choice
	// near is the schema whose tables go without it, as the statement's own does.
	near    string
	dialect sqltext.Dialect
}

// spelled returns a table's name as the statement would have it. Under a tenant's search_path, that is how its struct is found.
func (r *route) spelled(name sqltext.Name) sqltext.Name {
	if name.Qualifier == r.near {
		return sqltext.Name{Base: name.Base, Written: r.dialect.Quote(name.Base)}
	}
	return name
}

// trace follows an effect on the table that a statement calls written, which links refer to. It returns nil if nothing audited can change.
func (f *foreignKeys) trace(ctx context.Context, conn capture.Conn, written sqltext.Name, links []*capture.Link, effect capture.Effect) (_ *route, err error) {
	if effect.None() {
		return nil, nil
	}
	root := links[0].Parent
	r := &route{choices: map[string]*choice{}, dialect: f.dialect}
	if written.Qualifier == "" {
		r.near = root.Qualifier
	}
	linksTo := func(name sqltext.Name) ([]*capture.Link, error) {
		if name == root {
			return links, nil
		}
		return f.linksTo(ctx, conn, name)
	}
	r.Reach, err = capture.Trace(root, effect, linksTo, func(name sqltext.Name, verb sqltext.Verb) (bool, error) {
		chosen, err := f.tables.choose(r.spelled(name), nil)
		if err != nil {
			return false, err
		}
		if r.choices[name.Written] = chosen; !chosen.records(verb, false) {
			f.lapse(chosen)
		}
		return chosen.records(verb, false), nil
	})
	if r.Reach == nil {
		return nil, err
	}
	return r, err
}

// shapeOf returns a table's definition, or nil if the connection may not read it.
func (f *foreignKeys) shapeOf(ctx context.Context, tx *statementTx, r *route, w *write, name sqltext.Name) (*shape, error) {
	cached, _ := f.shapes.Load(name.Written)
	if known, ok := cached.(*shape); ok && time.Since(known.read) < definitionLife && hasAll(known.Table, w.choice.stored) {
		return known, nil
	}
	if barred, err := f.Barred(ctx, tx.own, name); barred || err != nil {
		return nil, err
	}
	located := name
	if f.dialect != sqltext.Postgres && !f.pathsVary.Load() {
		located = r.spelled(name)
	}
	s, err := f.siteOf(ctx, tx.own, tx.outbox, located)
	if err != nil {
		return nil, err
	}
	table := &definition{read: time.Now()}
	if table.Table, err = f.database.Describe(ctx, tx.own, w.outline.Table); table.Table == nil || err != nil {
		return nil, err
	}
	if s.table == w.choice.table && len(w.choice.actions) > 0 {
		err = f.findMoved(ctx, tx.own, s.table, w.choice.model)
	}
	f.shapes.Store(name.Written, &shape{site: s, definition: table})
	return &shape{site: s, definition: table}, err
}
