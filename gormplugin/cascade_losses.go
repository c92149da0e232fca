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

// lossesOf returns the audited tables that foreign keys may change, when SQL whose rows cannot be known makes some writes.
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
			if !slices.ContainsFunc(all, func(other loss) bool { return other.choice.table == lost.choice.table }) {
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

// cascadedBy returns the audited tables that foreign keys may change when raw SQL runs uncaptured,
// other than those that it writes itself.
func (c *capturer) cascadedBy(ctx context.Context, i *interceptor, sql string, script *sqltext.Script) ([]loss, error) {
	mayDrop := c.dialect == sqltext.SQLite && script.ChangesSchema
	if len(script.Writes) == 0 && !mayDrop || skipped(i.statement) {
		return nil, nil
	}
	bare, _ := unprepared(i.application())
	keys := c.foreignKeysOf(poolOf(bare))
	losses, err := keys.lossesOf(ctx, bare, sql, slices.DeleteFunc(slices.Clone(script.Writes), func(w sqltext.RawWrite) bool { return c.isMigratorsCopy(w.Table) }))
	losses = slices.DeleteFunc(losses, func(lost loss) bool {
		return slices.ContainsFunc(script.Writes, func(w sqltext.RawWrite) bool {
			return c.tables.tableOf(w.Table) == lost.choice.table && lost.choice.records(w.Verb, false)
		})
	})
	if len(losses) > 0 && c.config.Strict {
		return nil, refusal(losses[0].verb, losses[0].choice.table, losses[0].reason)
	}
	if !mayDrop || err != nil {
		return losses, err
	}
	// SQLite deletes a table's rows before it drops it. That is a migration, which Config.Strict lets pass.
	var emptied []sqltext.RawWrite
	for _, ddl := range sqltext.ReadDDL(c.dialect, sql, nil) {
		if ddl.Emptied && keys.DropActs(ctx, bare, ddl.Table) {
			emptied = append(emptied, sqltext.RawWrite{Verb: sqltext.Delete, Table: ddl.Table})
		}
	}
	more, err := keys.lossesOf(ctx, bare, sql, emptied)
	return append(losses, more...), err
}
