package gormplugin

import (
	"context"
	"slices"

	"github.com/gormtrail/audit/gormplugin/internal/capture"
	"github.com/gormtrail/audit/gormplugin/internal/sqltext"
)

// A loss is a write to a table whose rows are not known. It has the arguments of uncaptured.
type loss struct {
	choice *choice
	name   *sqltext.Name
	verb   sqltext.Verb
	rows   int64
	reason capture.Impossible
}

func (r *route) loss(t *capture.Reached, reason capture.Impossible) loss {
	lost := loss{choice: r.choices[t.Name.Written], verb: t.Verb(), rows: -1, reason: reason}
	if name := r.spelled(t.Name); name.Qualifier == "" || r.dialect != sqltext.Postgres { // where to ask for another schema's may fail
		lost.name = &name
	}
	return lost
}

// losses gives up on each audited table of a route, which may be nil.
func (r *route) losses(reason capture.Impossible) (all []loss) {
	if r == nil {
		return nil
	}
	for _, t := range r.Tables {
		if t.Recorded {
			all = append(all, r.loss(t, reason))
		}
	}
	return all
}

// lossesOf returns the other audited tables that foreign keys may change, when SQL whose rows cannot be known makes some writes.
func (f *foreignKeys) lossesOf(ctx context.Context, conn capture.Conn, sql string, writes []sqltext.RawWrite) (all []loss, err error) {
	for _, w := range writes {
		var effect capture.Effect
		links, err := f.referring(ctx, conn, w.Table, func(links []*capture.Link) bool {
			effect = capture.EffectOfText(f.dialect, w.Verb, sql, links)
			return !effect.None()
		})
		var route *route
		if links != nil {
			route, err = f.trace(ctx, conn, w.Table, links, effect)
		}
		if err != nil {
			return nil, err
		}
		for _, lost := range route.losses("a foreign key may have changed rows after a statement that is not captured") {
			written := slices.ContainsFunc(writes, func(w sqltext.RawWrite) bool {
				return f.tables.tableOf(w.Table) == lost.choice.table && lost.choice.records(w.Verb, false)
			})
			if !written && !slices.ContainsFunc(all, func(other loss) bool { return other.choice.table == lost.choice.table }) {
				all = append(all, lost)
			}
		}
	}
	if len(all) == 0 || sqltext.HasWord(f.dialect, sql, "foreign_keys", "foreign_key_checks") {
		return all, nil
	}
	if enforced, err := f.Enforced(ctx, conn); !enforced {
		return nil, err
	}
	return all, nil
}

// droppedLosses returns the audited tables whose rows go, or change, with the tables that SQL drops. SQLite
// deletes a table's rows first.
func (c *capturer) droppedLosses(ctx context.Context, i *interceptor, sql string) ([]loss, error) {
	if c.dialect != sqltext.SQLite || skipped(i.statement) || c.transactions.outboxes.closed.Load() {
		return nil, nil
	}
	bare, _ := unprepared(i.application())
	keys := c.foreignKeysOf(poolOf(bare))
	var emptied []sqltext.RawWrite
	for _, ddl := range sqltext.ReadDDL(c.dialect, sql, nil) {
		if ddl.Emptied && keys.DropActs(ctx, bare, ddl.Table) {
			emptied = append(emptied, sqltext.RawWrite{Verb: sqltext.Delete, Table: ddl.Table})
		}
	}
	return keys.lossesOf(ctx, bare, sql, emptied)
}
