package gormplugin

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/google/uuid"
	"gorm.io/gorm"

	"github.com/gormtrail/audit/gormplugin/internal/capture"
	"github.com/gormtrail/audit/gormplugin/internal/sqltext"
	"github.com/gormtrail/audit/internal/catalog"
)

// A cascade is what foreign keys add to one run of a write.
type cascade struct {
	keys *foreignKeys
	// links refer to the write's table, and effect is what the statement shows that it does to them.
	links  []*capture.Link
	effect capture.Effect

	// The rest is set if that leads to an audited table. makers has one for each of its tables that is audited and known.
	route  *route
	watch  *capture.Watch
	makers map[*capture.Reached]*entryMaker
	// confined is sent in the write's place.
	confined *write
	// own are the columns of the write's changes, where those are captured only for the watch.
	own []capture.Column

	losses []loss
}

// A cause is what marks the entries that one foreign key has made.
type cause struct {
	mark  uuid.UUID
	facts map[string]string
}

// maySetOff reports whether a write is of a kind that a foreign key can act on.
func (f *foreignKeys) maySetOff(ctx context.Context, conn capture.Conn, w *write) (bool, error) {
	if isInternal(f.dialect, w.outline.Table.Base) {
		return false, nil
	}
	if w.parse.Do(w.outline.Parse); w.outline.Verb != sqltext.Insert || w.outline.Replace || w.outline.Set.Text != "" || w.hasCompany() {
		return true, nil
	}
	return f.Replaces(ctx, conn, w.outline.Table)
}

// hasCompany reports whether a parsed write changes other tables too.
func (w *write) hasCompany() bool { return w.outline.Several || w.outline.WritesOthers }

// reachesAudited reports whether a write to a table that is not audited may change one that is.
func (c *capturer) reachesAudited(ctx context.Context, conn gorm.ConnPool, w *write) (bool, error) {
	bare, _ := unprepared(conn)
	keys := c.foreignKeysOf(poolOf(bare))
	if may, err := keys.maySetOff(ctx, bare, w); !may {
		return false, err
	}
	if w.hasCompany() {
		losses, err := keys.lossesOf(ctx, bare, w.sql, sqltext.ReadScript(c.dialect, w.sql).Writes)
		return len(losses) > 0, err
	}
	var effect capture.Effect
	links, err := keys.referring(ctx, bare, w.outline.Table, func(links []*capture.Link) bool {
		effect = capture.EffectOf(w.outline, links)
		return !effect.None()
	})
	if links == nil {
		return false, err
	}
	route, err := keys.trace(ctx, bare, w.outline.Table, links, effect)
	return route != nil, err
}

// runWithCascade is run, and also learns which rows foreign keys change. endCascade must follow.
func (r *writeRun) runWithCascade(ctx context.Context) error {
	err := r.watchAndRun(ctx, false)
	if errors.Is(err, capture.ErrOutdated) {
		r.foreignKeys.CompareAndDelete(r.tx.outbox.host.DB, r.keys)
		r.forgetTable(r.tx.outbox, r.write.outline.Table)
		r.cascade, r.call.Conn = cascade{}, r.tx.own
		err = r.watchAndRun(ctx, true)
	}
	return err
}

func (r *writeRun) watchAndRun(ctx context.Context, final bool) error {
	r.keys = r.foreignKeysOf(r.tx.outbox.host.DB)
	may, err := r.keys.maySetOff(ctx, r.tx.own, r.write)
	if may {
		err = r.watchKeys(ctx, final)
	}
	if err != nil {
		return err
	}
	if may && r.watch == nil && !final && r.dialect == sqltext.SQLite {
		r.keys.Assume(r.call)
	}
	return r.finishCascade(ctx, r.run(ctx))
}

// watchKeys does what must be done ahead of the statement.
func (r *writeRun) watchKeys(ctx context.Context, final bool) (err error) {
	w, conn := r.write, r.tx.own
	if w.hasCompany() {
		script := sqltext.ReadScript(r.dialect, w.sql)
		r.losses, err = r.keys.lossesOf(ctx, conn, w.sql, script.Writes)
		return err
	}
	r.links, err = r.keys.referring(ctx, conn, w.outline.Table, func(links []*capture.Link) bool {
		r.effect = capture.EffectOf(w.outline, links)
		// Where the path varies, to ask which table is meant costs more than to be wrong about a key that a trigger changes.
		return !r.effect.None() || !r.pathsVary.Load() && w.outline.Set.Text != "" && slices.ContainsFunc(links, func(link *capture.Link) bool { return link.OnUpdate != 0 })
	})
	if r.links == nil {
		return err
	}
	route, err := r.keys.trace(ctx, conn, w.outline.Table, r.links, r.effect)
	if route == nil {
		return err
	}
	if enforced, err := r.keys.Enforced(ctx, conn); !enforced {
		return err
	}
	r.route, r.makers = route, map[*capture.Reached]*entryMaker{}
	for i, t := range route.Tables {
		if err := r.prepare(ctx, t, i == 0); err != nil {
			return err
		}
	}
	if r.watch, err = r.keys.Begin(ctx, route.Reach, r.call, w.outline, w.sql, final); err != nil || r.watch.SQL == "" {
		return err
	}
	r.call.Args = r.watch.Args
	r.confined, err = r.writeOf(writeKey{sql: r.watch.SQL, model: w.choice.model, raw: w.raw})
	return err
}

// prepare tells a watch what to read of a table, which is named and tagged as for a write without a struct.
func (r *writeRun) prepare(ctx context.Context, t *capture.Reached, isOwn bool) error {
	w := &write{outline: &sqltext.Write{Table: t.Name}, choice: r.route.choices[t.Name.Written]}
	switch {
	case isOwn:
		w.outline.Table, w.choice = r.write.outline.Table, r.write.choice
		r.route.choices[t.Name.Written] = w.choice
	case r.dialect == sqltext.SQLServer:
		return nil
	}
	shape, err := r.keys.shapeOf(ctx, r.tx, r.route, w, t.Name)
	if shape == nil || err != nil {
		return err
	}
	if t.Table = shape.Table; !t.Recorded && (!isOwn || !r.audited) {
		return nil
	}
	e, err := r.entityAt(w, shape.site, shape.definition)
	if errors.Is(err, errNotAudited) {
		t.Recorded = false
		return nil
	}
	if err == nil {
		r.makers[t] = r.entryMakerFor(e, w.choice, shape.Table, nil)
		t.Fetched = r.makers[t].columns
	}
	return err
}

// runUnaudited sends a write whose own rows are not recorded.
func (r *writeRun) runUnaudited(ctx context.Context, w *write) (err error) {
	if r.watch == nil || !r.watch.NeedsChanges {
		return r.call.Run(ctx, w.sql, r.call.Args)
	}
	w.parse.Do(w.outline.Parse)
	r.own, err = r.watch.RunOwn(ctx, r.database, w.outline, w.sql)
	return err
}

// finishCascade learns what the foreign keys have done. failure is the statement's.
func (r *writeRun) finishCascade(ctx context.Context, failure error) error {
	if r.plan != nil {
		r.own = r.plan.columns
	}
	if r.watch != nil && r.watch.KeptSome(ctx, failure) {
		r.partial, failure, r.call.Applied = failure, nil, true
	}
	if failure != nil {
		return failure
	}
	if r.watch != nil {
		if err := r.watch.Finish(ctx, r.own); err != nil {
			return err
		}
		if r.watch.Supersedes {
			r.changes.Clear()
		}
	}
	if r.links == nil || r.write.outline.Set.Text == "" || r.plan == nil {
		return nil
	}
	changes, own := &r.changes, r.own
	if r.watch != nil && r.watch.Supersedes {
		changes, own = &r.route.Tables[0].Changes, r.route.Tables[0].Fetched
	}
	effect, err := capture.Unforeseen(r.effect, r.links, own, changes)
	if effect.None() || err != nil {
		return err
	}
	if enforced, err := r.keys.Enforced(ctx, r.tx.own); !enforced {
		return err
	}
	route, err := r.keys.trace(ctx, r.tx.own, r.write.outline.Table, r.links, effect)
	r.losses = append(r.losses, route.losses("a foreign key has followed a change to a column that the statement does not assign")...)
	return err
}

// recordCascaded adds the entries for the rows that foreign keys have changed, and notes the tables that may have more.
func (r *writeRun) recordCascaded(ctx context.Context) error {
	if r.watch == nil {
		return nil
	}
	for i, t := range r.route.Tables {
		maker := r.makers[t]
		if maker != nil && t.Changes.Len() > 0 {
			if maker.entity.blind {
				t.Missed = cmp.Or(t.Missed, blindKey)
			}
			if err := maker.record(ctx, r.tx.pending, &t.Changes, r.deleting, r.causesIn(t)); err != nil {
				return err
			}
		}
		if said := i == 0 && r.audited && r.call.Missed != ""; t.Recorded && t.Missed != "" && !said {
			r.losses = append(r.losses, r.route.loss(t, t.Missed))
		}
	}
	return nil
}

func (r *writeRun) causesIn(t *capture.Reached) map[int]cause {
	causes, e := map[int]cause{}, r.makers[t].entity
	for i, link := range r.route.Links {
		if link.Child.Written != t.Name.Written {
			continue
		}
		why := catalog.Cause{From: r.entityNamed(link.Parent)}
		for _, column := range link.Columns {
			if f := e.field(column); f != nil {
				column = f.Property()
			}
			why.Fields = append(why.Fields, column)
		}
		mark, key, value := why.Mark()
		causes[i+1] = cause{mark: mark, facts: map[string]string{key: value}}
		maps.Copy(causes[i+1].facts, e.facts())
	}
	return causes
}

// entityNamed returns what a table of the route is called in the trail.
func (r *writeRun) entityNamed(name sqltext.Name) string {
	for t, maker := range r.makers {
		if t.Name.Written == name.Written {
			return maker.entity.name
		}
	}
	table := r.tables.tableOf(r.route.spelled(name))
	if known := r.tables.catalog.State().Named(table); known != nil && known.RecordedAs != "" {
		return known.Entity
	}
	return table
}

// endCascade undoes what watchKeys has set up.
func (r *writeRun) endCascade(ctx context.Context) error {
	if r.watch == nil {
		return nil
	}
	return r.watch.Close(ctx)
}
