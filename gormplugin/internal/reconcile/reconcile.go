// Package reconcile compares one table with what a trail has of it, and records the differences.
//
// It takes no locks. It notes the ledger's size, reads the table, has all that has committed
// delivered, and reads the trail. A change that is sealed past that size is late: the row may have
// been read before it or after it, so the fields that it wrote are not compared. The others must
// agree. An observation is sealed directly after a position up to which all late changes have
// been taken into it, so it never hides one.
//
// Rows and changes meet in one external sort by ID, so memory is flat and no store is asked for a single row.
package reconcile

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/gormplugin/internal/capture"
	"github.com/gormtrail/audit/internal/catalog"
	"github.com/gormtrail/audit/internal/engine/reconciled"
	"github.com/gormtrail/audit/internal/engine/sorted"
	"github.com/gormtrail/audit/internal/engine/stored"
	"github.com/gormtrail/audit/internal/hide"
)

// A Run is what all of one reconciliation's tables share.
type Run struct {
	Trail  reconciled.Trail[audit.Transaction]
	DryRun bool
	// TenantID is the context's tenant. Tenant, if not nil, gives a row its own.
	TenantID string
	Tenant   func(entity string, fields map[string]*string) audit.Tenant
	// Waiting, if not nil, yields the records of an outbox that the Trail cannot deliver.
	Waiting func(context.Context) iter.Seq2[audit.Transaction, error]
	// Grace is how long a committed change may take to reach the trail where no outbox has it.
	Grace time.Duration

	Progress func(*reconciled.Table)
	// Found is told of each difference. The ID is empty where only the application's rules could tell it.
	Found func(kind reconciled.Kind, id string, fields []string)
}

// A Table is one to compare.
type Table struct {
	View  *catalog.View
	Place *catalog.Place
	// Columns are those of each row, and Key has the indexes of its ID's parts.
	Columns []Column
	Key     []int
	// Actions lists the kinds of write that are recorded.
	Actions []audit.Action
	// Gap, if not empty, says why the Columns are not all that should be compared.
	Gap Gap
	// Page reads the next rows. Filtered reports whether any may have been kept from it.
	Page     func(ctx context.Context, visit func(capture.Row) error) (more bool, err error)
	Filtered func() bool

	// Entry returns the entry that would create a row, and Facts are its record's. Entry is nil
	// where the application's tags and rules are not at hand.
	Entry func(capture.Row) (audit.Entry, audit.GDPRState)
	Facts map[string]string
}

// A Column is one of a Table's.
type Column struct {
	catalog.Column
	Kind capture.Kind
	// LeftOut says that entries do not have it.
	LeftOut bool
	// Zoneless says that the application may read its times in another zone than this connection does.
	Zoneless bool
	// SoftDelete says that a row is deleted unless the column holds Live.
	SoftDelete bool
	Live       *string
}

// A Gap ends a table's comparison, and is the sentence that says why.
type Gap string

func (g Gap) Error() string { return string(g) }

// The order of the items that have one ID.
const (
	rowOrder     = 0
	storedOrder  = 1 // and its position
	waitingOrder = 1 << 61
	lateOrder    = 1 << 62
)

// A comparison is the work on one table.
type comparison struct {
	*Run
	*Table
	result reconciled.Table
	source source
	// items holds the rows and their changes by ID.
	items sorted.Items
	value sorted.Value
	// readAt is when the last row was read.
	readAt time.Time

	keys    hashKeys
	hidden  hiddenValues
	keyless keyless
	batch   batch
	watch   watch
}

// Compare compares a table. After an error the result counts what was recorded.
func (r *Run) Compare(ctx context.Context, table *Table) (reconciled.Table, error) {
	c := &comparison{Run: r, Table: table, result: reconciled.Table{Database: table.Place.Database, ID: table.Place.ID}}
	defer c.items.Close()
	defer c.keys.changes.Close()
	defer c.keyless.changes.Close()
	c.source = newSource(table)
	c.keys.all, c.keys.lacking = r.Trail.HashKeysOf(c.source.match)
	c.hidden.confirmedFrom, c.keyless.uncompared = make([]int64, len(c.Columns)), make([]bool, len(c.Columns))
	c.gap(table.Gap)
	err := c.read(ctx)
	if err == nil && len(c.Key) == 0 {
		err = c.compareKeyless(ctx)
	} else if err == nil {
		err = c.compareKeyed(ctx)
	}
	if gap, ok := errors.AsType[Gap](err); ok {
		c.gap(gap)
		c.result.Unchecked, err = c.result.Rows, nil
	}
	slices.Sort(c.result.Uncompared)
	return c.result, err
}

func (c *comparison) gap(reason Gap) {
	c.result.Gaps = catalog.Union(c.result.Gaps, []string{string(reason)})
}

func (c *comparison) uncheck(reason Gap) {
	c.result.Unchecked++
	c.gap(reason)
}

func (c *comparison) leaveUncompared(column int) {
	if name := c.Columns[column].Name; !slices.Contains(c.result.Uncompared, name) {
		c.result.Uncompared = append(c.result.Uncompared, name)
	}
}

func (c *comparison) records(action audit.Action) bool { return slices.Contains(c.Actions, action) }

// flush passes over the records that the store refuses for good: the trail does lack those.
func (c *comparison) flush(ctx context.Context) (size int64, err error) {
	if err := c.Trail.Flush(ctx); err != nil && !onlySetAside(err) {
		return 0, err
	}
	return c.Trail.Size(ctx)
}

func onlySetAside(err error) bool {
	if joined, ok := err.(interface{ Unwrap() []error }); ok && !slices.Contains(joined.Unwrap(), audit.ErrSetAside) {
		return !slices.ContainsFunc(joined.Unwrap(), func(err error) bool { return !onlySetAside(err) })
	}
	return errors.Is(err, audit.ErrSetAside)
}

func (c *comparison) waiting(ctx context.Context, visit func(*audit.Transaction)) error {
	if c.Waiting == nil {
		return nil
	}
	for record, err := range c.Waiting(ctx) {
		if err != nil {
			return err
		}
		if slices.ContainsFunc(record.Entries, func(e audit.Entry) bool { return c.source.has(&record, &e) }) {
			visit(&record)
		}
	}
	return nil
}

// read takes in the rows and the changes, in the order that the package's comment gives.
func (c *comparison) read(ctx context.Context) (err error) {
	// An outbox is read ahead of the store, which has a record before the outbox loses it.
	early, taken := map[uuid.UUID]bool{}, map[uuid.UUID]bool{}
	if err := c.waiting(ctx, func(record *audit.Transaction) { early[record.ID] = true }); err != nil {
		return err
	}
	if c.result.Size, err = c.flush(ctx); err != nil {
		return err
	}
	c.result.Began = stored.Time(time.Now())
	if err := c.readRows(ctx); err != nil {
		return err
	}
	err = c.waiting(ctx, func(record *audit.Transaction) {
		taken[record.ID] = true
		c.addChanges(record, waitingOrder, !early[record.ID])
	})
	if err != nil {
		return err
	}
	c.watch.seen = c.result.Size
	if c.watch.compared, err = c.flush(ctx); err != nil {
		return err
	}
	count := 0
	for record, err := range c.Trail.Mentioning(ctx, c.source.match) {
		if err != nil {
			return err
		}
		if record.Position > c.watch.compared {
			break
		}
		if !taken[record.ID] {
			c.addChanges(&record, storedOrder+uint64(record.Position), record.Position > c.result.Size && !early[record.ID])
		}
		if count++; count%(10*audit.MaxEntries) == 0 {
			c.Progress(&c.result)
		}
	}
	return nil
}

func (c *comparison) readRows(ctx context.Context) (err error) {
	for more := true; more; c.Progress(&c.result) {
		more, err = c.Page(ctx, func(row capture.Row) error {
			c.value = c.value[:0]
			for _, value := range row {
				c.value.Optional(value)
			}
			id := c.idOf(row)
			c.keys.natural = c.keys.natural || hide.HasHash(id)
			if c.items.Add(stored.ShortIdentifier(id), rowOrder, c.value); c.TenantID == "" {
				c.result.Rows++
			}
			return nil
		})
		if err != nil {
			return fmt.Errorf("reading the table: %w", err)
		}
	}
	c.readAt = time.Now()
	switch {
	case c.TenantID != "":
		c.gap("the context has a tenant, so only that tenant's rows were compared, and none is called gone")
	case c.Filtered():
		c.gap("row-level security may hide rows from this role, so none is called gone")
	}
	if !c.records(audit.ActionCreate) || !c.records(audit.ActionUpdate) || !c.records(audit.ActionDelete) {
		c.gap("the Config leaves some kinds of write out of the trail, so those were not looked for")
	}
	return nil
}

// mayBeGone reports whether a row that was not read can be called gone.
func (c *comparison) mayBeGone() bool {
	return c.TenantID == "" && !c.Filtered() && c.records(audit.ActionDelete)
}

// idOf returns a row's ID in clear.
func (c *comparison) idOf(row capture.Row) string {
	var room [4]string
	parts := room[:0]
	for _, i := range c.Key {
		if parts = append(parts, ""); row[i] != nil {
			parts[len(parts)-1] = *row[i]
		}
	}
	return hide.JoinKey(parts)
}

func (c *comparison) parseRow(data []byte) capture.Row {
	row, p := make(capture.Row, len(c.Columns)), sorted.Parser(data)
	for i := range row {
		row[i] = p.Optional()
	}
	return row
}

func (c *comparison) addChanges(record *audit.Transaction, order uint64, late bool) {
	if late {
		order |= lateOrder
	}
	for change := range c.source.changesIn(record) {
		change.late = late
		for i := range change.values {
			c.hidden.present = c.hidden.present || change.values[i].conceals()
		}
		c.value = change.appendTo(c.value[:0], len(c.Key) == 0)
		switch {
		case len(c.Key) == 0 && change.captured && change.id == "":
			c.keyless.note(&change)
			c.keyless.changes.Add("", order, c.value)
		case len(c.Key) == 0, change.id == "" && !change.captured, change.id == audit.Redacted:
		case hide.HasHash(change.id):
			c.keys.changes.Add(change.id, order, c.value)
		default:
			c.items.Add(change.id, order, c.value)
		}
	}
}

// tenantOf returns whose row it is, and whether the context may compare it.
func (c *comparison) tenantOf(row capture.Row, k *known) (tenant audit.Tenant, ours bool) {
	if c.Tenant != nil && row != nil {
		fields := make(map[string]*string, len(row))
		for i, value := range row {
			if fields[c.Columns[i].Property()] = nil; value != nil {
				fields[c.Columns[i].Property()] = new(*value)
			}
		}
		tenant = c.Tenant(c.Place.Entity, fields)
	}
	if tenant.ID == "" {
		tenant = k.tenant
	}
	return tenant, c.TenantID == "" || stored.Identifier(tenant.ID) == stored.Identifier(c.TenantID)
}
