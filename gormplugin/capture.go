package gormplugin

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/gormplugin/internal/capture"
	"github.com/gormtrail/audit/gormplugin/internal/locate"
	"github.com/gormtrail/audit/gormplugin/internal/sqltext"
	"github.com/gormtrail/audit/internal/catalog"
)

// A capturer runs writes so that their rows are known.
type capturer struct {
	*setup
	tables       *tables
	database     capture.Database
	transactions *transactions
	upkeep       *upkeep
	// player gives the application the rows that capture has already read.
	player *capture.Player

	// What is worked out once for a statement or a table is kept, so that a write pays only for its rows.
	writes       sync.Map // writeKey → *write
	cachedWrites atomic.Int32
	definitions  sync.Map // tableKey → *definition
	sites        sync.Map // tableKey → located
	watched      sync.Map // choiceKey → bool
	locators     sync.Map // *dbOutbox → string
	foreignKeys  sync.Map // *sql.DB → *foreignKeys
	// pathsVary says that the application has been seen to change its connections' schema.
	pathsVary atomic.Bool
	// warned holds the tables of which the log has been told a capture.Call.Caution, and the places that lack an actor.
	warned sync.Map
}

// sendWrite runs and records a statement that GORM has built, if its table is audited.
func (c *capturer) sendWrite(ctx context.Context, i *interceptor, query string, args []any, wantsRows bool) (*capture.Call, error) {
	if skipped(i.statement) {
		return nil, nil
	}
	write, err := c.outline(query, i.statement.Schema)
	if err != nil {
		return nil, err
	}
	if write == nil { // SQL from db.Raw that reached a write callback
		return c.sendRaw(ctx, i, query, args, wantsRows)
	}
	return c.sendOutlined(ctx, i, write, args, wantsRows)
}

// sendOutlined runs and records one write, if its table is audited or its foreign keys lead to one that is.
func (c *capturer) sendOutlined(ctx context.Context, i *interceptor, write *write, args []any, wantsRows bool) (_ *capture.Call, err error) {
	if write.choice.mayBePart() && c.dialect == sqltext.Postgres && len(c.tables.only) > 0 && c.findParent(ctx, i, write.outline.Table) {
		if write, err = c.writeOf(writeKey{sql: write.sql, model: write.choice.model, raw: write.raw}); err != nil {
			return nil, err
		}
	}
	audited := write.choice.records(write.outline.Verb, i.deleting)
	if !audited {
		c.lapse(write.choice)
		if reaches, err := c.reachesAudited(ctx, i.application(), write); !reaches {
			return nil, err
		}
	} else if write.outline.Verb == sqltext.Insert && !write.choice.recordsAll() { // an upsert may both create and update
		if write.parse.Do(write.outline.Parse); !slices.Contains(write.choice.actions, audit.ActionCreate) ||
			write.outline.Set.Text != "" && !slices.Contains(write.choice.actions, audit.ActionUpdate) {
			c.lapse(write.choice)
		}
	}
	header, err := c.trail.Header(ctx)
	if err != nil {
		return nil, err
	}
	c.warnOfNoActor(&header, write.choice.table)
	r := &writeRun{capturer: c, write: write, header: header, audited: audited, deleting: i.deleting}
	defer r.changes.Clear()
	call := &capture.Call{Args: args, WantsRows: wantsRows, Changes: &r.changes}
	err = c.transactions.within(ctx, i.application(), func(tx *statementTx) (err error) {
		r.tx, r.call, call.App, call.Conn = tx, call, tx.app, tx.own
		defer func() { tx.applied = tx.applied || call.Applied }()
		defer func() { err = cmp.Or(err, r.endCascade(ctx)) }()
		if err := r.runWithCascade(ctx); err != nil {
			return err
		}
		return r.record(ctx)
	})
	if call.Caution != "" {
		if _, warned := c.warned.LoadOrStore(write.choice.choiceKey, true); !warned {
			c.trail.Logger().Warn("gormplugin: "+call.Caution, "table", write.choice.table, "verb", write.outline.Verb)
		}
	}
	return call, cmp.Or(err, r.partial)
}

// A writeRun is one run of a write, in its transaction.
type writeRun struct {
	*capturer
	write             *write
	header            audit.Transaction
	audited, deleting bool
	tx                *statementTx
	call              *capture.Call
	changes           capture.Spool

	// plan is nil if the write's own rows were not captured.
	plan *plan
	// partial is the error of a statement that has kept some of its changes.
	partial error
	cascade
}

// run sends the statement, so that its own rows are known if they can be.
func (r *writeRun) run(ctx context.Context) error {
	write, call := r.write, r.call
	if r.confined != nil {
		write = r.confined
	}
	if !r.audited {
		return r.runUnaudited(ctx, write)
	}
	plan, err := r.planFor(ctx, r.tx, write)
	if err == nil {
		err = plan.run(ctx, call)
	}
	if call.LacksColumn(err) { // another program may have altered the table
		call.Reset()
		r.forgetTable(r.tx.outbox, write.outline.Table)
		if plan, err = r.planFor(ctx, r.tx, write); err == nil {
			err = plan.run(ctx, call)
		}
	}
	if errors.Is(err, errNotAudited) {
		r.audited = false
		return r.runUnaudited(ctx, write)
	}
	if failed, ok := errors.AsType[*capture.Partial](err); ok {
		r.partial, err = failed.Err, nil
	}
	if reason, impossible := errors.AsType[capture.Impossible](err); impossible {
		if r.config.Strict {
			return refusal(write.outline.Verb, write.choice.table, reason)
		}
		plan, call.Missed, err = nil, reason, call.Run(ctx, write.sql, call.Args)
	}
	if err != nil {
		r.forgetTable(r.tx.outbox, write.outline.Table) // in case its columns are why
		return err
	}
	r.plan = plan
	return nil
}

// record adds the entries of a statement that has run, and then says what they lack.
func (r *writeRun) record(ctx context.Context) error {
	write, call := r.write, r.call
	r.tx.under(ctx, &r.header)
	if r.plan != nil && r.changes.Len() > 0 {
		if r.plan.entity.blind && call.Missed == "" {
			call.Missed = blindKey
		}
		if err := r.plan.record(ctx, r.tx.pending, &r.changes, r.deleting, nil); err != nil {
			return err
		}
	}
	if err := r.recordCascaded(ctx); err != nil {
		return err
	}
	if r.audited && call.Missed != "" {
		r.losses = slices.Insert(r.losses, 0, loss{choice: write.choice, name: &write.outline.Table, verb: write.outline.Verb, rows: call.Affected(), reason: call.Missed})
	}
	if call.Missed != "" {
		joined, err := r.joinedLosses(write, call.Missed)
		if r.losses = append(r.losses, joined...); err != nil {
			return err
		}
	}
	for _, lost := range r.losses {
		if err := r.uncaptured(ctx, r.tx, lost.choice, lost.name, lost.verb, lost.rows, lost.reason); err != nil {
			return err
		}
		if r.config.Strict {
			return refusal(lost.verb, lost.choice.table, lost.reason)
		}
	}
	return nil
}

const blindKey capture.Impossible = "its key is to be hashed, and audit.Config.HashKey is not set"

func refusal(verb sqltext.Verb, table string, reason capture.Impossible) error {
	return fmt.Errorf("%w: %s on %s: %s", ErrUncaptured, verb, table, string(reason))
}

// lapse tells the catalog of a write that is left out of the trail.
func (c *capturer) lapse(chosen *choice) {
	if c.tables.lapse(chosen) {
		c.upkeep.saveAhead()
	}
}

// findParent asks, once, what a table that Config.Only does not list is a part of. It reports whether that was news.
func (c *capturer) findParent(ctx context.Context, i *interceptor, name sqltext.Name) bool {
	table := c.tables.tableOf(name)
	if _, asked := c.sites.LoadOrStore(tableKey{name: name.Written}, located{}); asked {
		return false
	}
	conn, _ := unprepared(i.application())
	place, err := locate.Table(ctx, conn, c.dialect, name)
	if err == nil && place.Parent.Base != "" { // otherwise the write will meet the trouble too
		c.tables.teachSite(c.tables.siteAt(place), table)
	}
	return err == nil && place.Parent.Base != ""
}

// uncaptured records that a write happened whose rows are not known. A negative count is unknown
// too, and a nil name says that it is not known which schema the table is in.
func (c *capturer) uncaptured(ctx context.Context, tx *statementTx, chosen *choice, name *sqltext.Name, verb sqltext.Verb, rows int64, reason capture.Impossible) (err error) {
	tx.gap = true
	s := site{table: chosen.table}
	if name != nil {
		if s, err = c.siteOf(ctx, tx.own, tx.outbox, *name); err != nil {
			return err
		}
	}
	e, err := c.tables.unshapedEntity(chosen, s)
	if c.upkeep.saveAhead(); e == nil {
		return err // whether the rules fit does not matter to a record without values
	}
	event := audit.Transaction{EventType: audit.EventUncaptured, Metadata: map[string]string{
		"verb": string(verb), "table": chosen.table, "entity": e.name, "reason": string(reason),
	}}
	if rows >= 0 {
		event.Metadata["rows"] = strconv.FormatInt(rows, 10)
	}
	fact := e.fact
	if name == nil && (c.pathsVary.Load() || c.dialect == sqltext.Postgres) {
		fact = nil
	}
	records, err := c.trail.PrepareEvents(ctx, fact, []audit.Transaction{event})
	if err != nil {
		return err
	}
	if len(records) > 0 {
		c.warnOfNoActor(&records[0], chosen.table)
	}
	if tx.has(e.name) { // this record goes ahead of theirs, though the write may have changed their rows
		tx.say(catalog.ThenUncaptured(e.name), "true")
	}
	return tx.writeAll(ctx, records)
}
