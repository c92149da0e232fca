package gormplugin

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"time"

	"gorm.io/gorm"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/gormplugin/internal/capture"
	"github.com/gormtrail/audit/gormplugin/internal/locate"
	"github.com/gormtrail/audit/gormplugin/internal/sqltext"
)

const rawSQL capture.Impossible = "it is raw SQL of a form whose rows cannot be told"

// sendRaw runs SQL of the application's, if it writes to an audited table or controls a transaction.
func (c *capturer) sendRaw(ctx context.Context, i *interceptor, query string, args []any, wantsRows bool) (_ *capture.Call, err error) {
	script := sqltext.ReadScript(c.dialect, query)
	if sqltext.MayChangePath(c.dialect, query) {
		c.pathsVary.Store(true)
	}
	c.transactions.noteRole(i, query, args)
	if c.dialect == sqltext.SQLServer && strings.Contains(query, "sp_rename") {
		script.ChangesSchema = true
	}
	if write, err := c.soleWrite(i, &script, query, args, wantsRows); err != nil {
		return nil, err
	} else if write != nil {
		return c.sendSole(ctx, i, write, args, wantsRows)
	}
	losses, err := c.rawLosses(ctx, i, query, &script)
	if err != nil {
		return nil, err
	}
	if script.ChangesSchema { // a migration, which Config.Strict lets pass
		dropped, err := c.droppedLosses(ctx, i, query)
		if losses = append(losses, dropped...); err != nil {
			return nil, err
		}
	}
	// Rows of a script that writes nothing audited are streamed as usual.
	controls := script.Has(sqltext.Begin, sqltext.Commit, sqltext.Rollback, sqltext.Savepoint, sqltext.RollbackTo, sqltext.Release)
	if len(losses) == 0 && !controls && (wantsRows || len(script.Commands) == 0 && !script.ChangesSchema) {
		return nil, nil
	}
	conn := i.application()
	if script.ChangesSchema {
		alterations := c.expect(ctx, conn, query, args)
		defer func() {
			if c.forgetSchemas(); err == nil || script.Statements > 1 {
				c.transactions.alter(conn, alterations)
			}
		}()
	}
	call := &capture.Call{App: conn, WantsRows: wantsRows}
	run := func() error {
		if i.prepared != nil {
			call.App = preparedConn{call.App, i.prepared}
		}
		return call.Run(ctx, query, args)
	}
	if len(losses) > 0 && script.Statements == 1 && len(script.Commands) == 0 {
		return call, c.transactions.within(ctx, conn, func(tx *statementTx) error {
			call.App = tx.app
			if err := run(); err != nil {
				tx.applied = call.Applied
				return err
			}
			if script.Direct && (call.Result != nil || call.Rows != nil && len(call.Rows.Types) > 0 && c.dialect != sqltext.SQLServer) && losses[0].reason == rawSQL {
				losses[0].rows = call.Affected()
			}
			return c.recordLosses(ctx, tx, losses)
		})
	}
	// A script may commit, or fail part of the way. Its record goes first, so that no write is
	// without one, and so it has no count.
	if len(losses) > 0 {
		err := c.transactions.within(ctx, conn, func(tx *statementTx) error { return c.recordLosses(ctx, tx, losses) })
		if err != nil || wantsRows && len(script.Commands) == 0 && !script.ChangesSchema {
			return nil, err // its rows are streamed, and may be several sets
		}
	}
	return call, c.transactions.runScript(&script, conn, call, run)
}

// recordAhead records the writes of raw SQL that is about to run by other means.
func (c *capturer) recordAhead(ctx context.Context, i *interceptor, query string) error {
	script := sqltext.ReadScript(c.dialect, query)
	losses, err := c.rawLosses(ctx, i, query, &script)
	if err != nil || len(losses) == 0 {
		return err
	}
	return c.transactions.within(ctx, i.application(), func(tx *statementTx) error { return c.recordLosses(ctx, tx, losses) })
}

func (c *capturer) recordLosses(ctx context.Context, tx *statementTx, losses []loss) error {
	tx.applied = true
	for _, lost := range losses {
		if err := c.uncaptured(ctx, tx, lost.choice, lost.name, lost.verb, lost.rows, lost.reason); err != nil {
			return err
		}
	}
	return nil
}

// rawLosses returns the audited tables that SQL which is not captured writes to, and then those that its foreign keys may.
func (c *capturer) rawLosses(ctx context.Context, i *interceptor, query string, script *sqltext.Script) ([]loss, error) {
	writes := slices.DeleteFunc(slices.Clone(script.Writes), func(w sqltext.RawWrite) bool { return c.isMigratorsCopy(w.Table) })
	if len(writes) == 0 || skipped(i.statement) {
		return nil, nil
	}
	var losses []loss
	for _, write := range writes {
		chosen, err := c.tables.choose(write.Table, nil)
		if err == nil && chosen.mayBePart() && c.dialect == sqltext.Postgres && len(c.tables.only) > 0 && c.findParent(ctx, i, write.Table) {
			chosen, err = c.tables.choose(write.Table, nil)
		}
		if err != nil {
			return nil, err
		}
		if chosen.records(write.Verb, false) {
			losses = append(losses, loss{choice: chosen, name: &write.Table, verb: write.Verb, rows: -1, reason: rawSQL})
		} else {
			c.lapse(chosen)
		}
	}
	bare, _ := unprepared(i.application())
	cascaded, err := c.foreignKeysOf(poolOf(bare)).lossesOf(ctx, bare, query, writes)
	losses = append(losses, cascaded...)
	switch {
	case err != nil || len(losses) == 0:
		return nil, err
	case c.config.Strict:
		return nil, refusal(losses[0].verb, losses[0].choice.table, losses[0].reason)
	case c.transactions.outboxes.closed.Load():
		return nil, audit.ErrClosed
	}
	for j := 0; j < len(losses) && script.Statements > 1; j++ {
		losses[j].name = nil // one of the statements may change the schema
	}
	return losses, nil
}

// isMigratorsCopy knows the name of the table that GORM's SQLite migrators copy another to, to alter that.
func (c *capturer) isMigratorsCopy(table sqltext.Name) bool {
	return c.dialect == sqltext.SQLite && strings.HasSuffix(table.Base, "__temp")
}

// expect tells the catalog of DDL that is about to run, and returns what it does to which tables.
func (c *capturer) expect(ctx context.Context, conn gorm.ConnPool, query string, args []any) (all []alteration) {
	bare, _ := unprepared(conn)
	for _, ddl := range sqltext.ReadDDL(c.dialect, query, args) {
		if place, err := locate.Table(ctx, bare, c.dialect, ddl.Table); err == nil { // otherwise the DDL will meet the trouble too
			if ddl.Table = place.Table; place.Partition && ddl.Emptied {
				ddl.Table = place.Parent
			}
		}
		a := alteration{DDL: ddl, table: c.tables.tableOf(ddl.Table), began: time.Now().UTC()}
		if ddl.NewName.Base != "" {
			a.renamedTo = c.tables.tableOf(sqltext.Name{Qualifier: cmp.Or(ddl.NewName.Qualifier, ddl.Table.Qualifier), Base: ddl.NewName.Base})
		}
		c.tables.expect(a)
		all = append(all, a)
	}
	if slices.ContainsFunc(all, func(a alteration) bool { return a.renamedTo != "" || len(a.Renamed) > 0 }) {
		c.upkeep.saveAhead()
	}
	return all
}

// altered has the catalog follow DDL that has taken effect.
func (c *capturer) altered(alterations []alteration) {
	c.forgetSchemas()
	// On SQLite our statements would change the count of rows that the next DDL reports, so what the next start can find again waits.
	urgent := c.dialect != sqltext.SQLite || c.tables.catalog.Unsaved()
	for _, a := range alterations {
		c.tables.altered(a)
		urgent = urgent || a.Emptied || a.renamedTo != "" || len(a.Renamed)+len(a.Rewritten) > 0
	}
	if urgent && c.upkeep.behind() {
		c.upkeep.try(c.upkeep.publish)
	}
}
