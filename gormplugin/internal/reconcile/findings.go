package reconcile

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"maps"
	"slices"

	"github.com/google/uuid"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/gormplugin/internal/capture"
	"github.com/gormtrail/audit/internal/catalog"
	"github.com/gormtrail/audit/internal/engine/reconciled"
	"github.com/gormtrail/audit/internal/hide"
)

// A batch is one block of the ledger. A finding takes up to three of a record's entries.
const batchFindings, batchBytes = audit.MaxEntries / 3, 2 << 20

// A finding is a row that seems to differ from the trail, until the pipeline or a late change shows otherwise.
type finding struct {
	// row is nil for one that is gone.
	row    capture.Row
	known  *known
	tenant audit.Tenant
	// differing and lacking hold indexes of columns. anew says that it needs a baseline whatever they hold.
	differing, lacking []int
	anew, dropped      bool
	// group stands for the ID of a row without a key.
	group string

	// entry is the whole row as the pipeline has left it, in a record like header.
	entry  *audit.Entry
	header *audit.Transaction
}

type batch struct {
	findings []*finding
	bytes    int
}

func (f *finding) size() (bytes int) {
	const overhead = 128
	for i, field := range f.known.fields {
		if bytes += overhead; field.text != nil {
			bytes += len(*field.text)
		}
		if f.row != nil && f.row[i] != nil {
			bytes += len(*f.row[i])
		}
	}
	return bytes
}

func (c *comparison) suspect(ctx context.Context, f *finding) error {
	size := f.size()
	if len(c.batch.findings) == batchFindings || c.batch.bytes+size > batchBytes {
		if err := c.settle(ctx); err != nil {
			return err
		}
	}
	c.batch.findings, c.batch.bytes = append(c.batch.findings, f), c.batch.bytes+size
	return nil
}

// settle records what is left of the batch, and counts it.
func (c *comparison) settle(ctx context.Context) (err error) {
	findings := c.batch.findings
	if c.batch = (batch{}); len(findings) == 0 {
		return nil
	}
	if err := cmp.Or(c.prepare(ctx, findings), c.allowGrace(ctx)); err != nil {
		return err
	}
	build := func(ctx context.Context, size int64) ([]audit.Transaction, error) {
		if err := c.catchUp(ctx, size, findings); err != nil || c.DryRun {
			return nil, err
		}
		return c.observations(findings), nil
	}
	if c.watch.seen, err = c.Trail.Observe(ctx, build); err != nil {
		return err
	}
	for _, f := range findings {
		c.count(f)
	}
	c.Progress(&c.result)
	return nil
}

func (c *comparison) count(f *finding) {
	kind, id, columns := c.kindOf(f), f.known.id, f.differing
	switch kind {
	case "":
		return
	case reconciled.Unknown:
		c.result.Unknown, columns = c.result.Unknown+1, f.lacking
	case reconciled.Changed:
		c.result.Changed++
	case reconciled.Gone:
		c.result.Gone++
	}
	if f.entry != nil && f.row != nil {
		id = f.entry.EntityID
	}
	var fields []string
	for _, i := range columns {
		if !f.known.fields[i].late {
			fields = append(fields, c.Columns[i].Property())
		}
	}
	c.Found(kind, id, fields)
}

// prepare takes the findings through the pipeline, in a record for each tenant and kind.
func (c *comparison) prepare(ctx context.Context, findings []*finding) error {
	if c.Entry == nil {
		return nil
	}
	type header struct {
		tenant audit.Tenant
		kind   reconciled.Kind
	}
	var headers []header
	alike := map[header][]*finding{}
	for _, f := range findings {
		h := header{f.tenant, c.kindOf(f)}
		if alike[h] = append(alike[h], f); len(alike[h]) == 1 {
			headers = append(headers, h)
		}
	}
	for _, h := range headers {
		if err := c.prepareRecord(ctx, h.tenant, alike[h]); err != nil {
			return err
		}
	}
	return nil
}

func (c *comparison) prepareRecord(ctx context.Context, tenant audit.Tenant, findings []*finding) error {
	record := &audit.Transaction{TenantID: tenant.ID, TenantName: tenant.Name}
	marks := map[uuid.UUID]*finding{}
	for i, f := range findings {
		entry, state := c.draft(f)
		binary.BigEndian.PutUint32(entry.TransactionID[:], uint32(i+1)) // stages may drop entries, or move them
		record.Entries, marks[entry.TransactionID] = append(record.Entries, entry), f
		if state != audit.GDPROriginal {
			record.GDPRState = hide.State(record.GDPRState, state == audit.GDPRFullyAnonymized)
		}
	}
	reason := Gap("a stage has dropped what was found of some rows")
	keep, err := c.Trail.PrepareObservation(ctx, c.Facts, record)
	if errors.Is(err, audit.ErrTooLarge) {
		reason, err = "a row is too large for one record", nil
	}
	for i := 0; keep && i < len(record.Entries); i++ {
		if f := marks[record.Entries[i].TransactionID]; f != nil {
			f.entry, f.header = &record.Entries[i], record
		}
	}
	for i := 0; i < len(findings) && err == nil; i++ {
		if f := findings[i]; f.entry == nil {
			f.dropped = true
			c.uncheck(reason)
		} else if f.row != nil {
			err = c.review(f)
		}
	}
	return err
}

// draft returns the entry that the pipeline is shown. Of what the trail has, that is only the clear
// values: a rule may be newer than they are, and the others must not be hidden twice.
func (c *comparison) draft(f *finding) (entry audit.Entry, state audit.GDPRState) {
	inClear := func(i int) *string {
		if field := &f.known.fields[i]; !field.redacted && !field.cut && !isErased(field.text) {
			return field.text
		}
		return nil
	}
	before := make(capture.Row, len(c.Columns))
	for i := range before {
		if f.row == nil || slices.Contains(f.differing, i) {
			before[i] = inClear(i)
		} else if !f.known.withholds(i, &c.Columns[i]) {
			before[i] = f.row[i] // which a tag may go by, as for the value in a key-and-value row
		}
	}
	if f.row == nil {
		entry, state = c.Entry(before)
		entry.Action = audit.ActionDelete
		for i := range entry.Properties {
			p := &entry.Properties[i]
			p.Old, p.New = p.New, nil
		}
		return entry, state
	}
	if entry, state = c.Entry(f.row); len(f.differing) == 0 {
		return entry, state
	}
	entry.Action = audit.ActionUpdate
	old, _ := c.Entry(before)
	for i := range min(len(old.Properties), len(entry.Properties)) {
		if p := &entry.Properties[i]; slices.Contains(f.differing, c.source.columnOf(p.Name)) {
			p.Old, p.Redacted = old.Properties[i].New, p.Redacted || old.Properties[i].Redacted
		}
	}
	return entry, state
}

// review takes back the differences that are the stages' doing.
func (c *comparison) review(f *finding) error {
	const rewritten = Gap("a stage changes what identifies its rows")
	// The trail learns of the open key, for an ID with a secret in it, only with the first such record.
	id, open := c.idOf(f.row), hashKeys{all: [][]byte{hide.OpenKey()}}
	if given := f.entry.EntityID; given != id && !slices.Contains(append(c.keys.forms(id), open.forms(id)...), given) || !c.source.has(f.header, f.entry) {
		return rewritten
	}
	counts := make([]bool, len(c.Columns))
	for _, p := range f.entry.Properties {
		if i := c.source.columnOf(p.Name); i >= 0 {
			kept := p.Redacted || p.Cut || capture.Text.Same(p.New, f.row[i])
			if !kept && len(c.Key) == 0 {
				return rewritten
			}
			if counts[i] = kept || !f.known.fields[i].known; !counts[i] && !capture.Text.Same(p.New, f.known.fields[i].text) {
				c.leaveUncompared(i)
			}
		}
	}
	stagesDoing := func(i int) bool { return !counts[i] }
	f.differing, f.lacking = slices.DeleteFunc(f.differing, stagesDoing), slices.DeleteFunc(f.lacking, stagesDoing)
	return nil
}

// observations returns the findings' records as they stand.
func (c *comparison) observations(findings []*finding) (records []audit.Transaction) {
	type key struct {
		header *audit.Transaction
		kind   reconciled.Kind
	}
	places := map[key]int{}
	for _, f := range findings {
		k := key{f.header, c.kindOf(f)}
		if k.kind == "" {
			continue
		}
		if _, begun := places[k]; !begun {
			record := *f.header
			record.ID[len(record.ID)-1] ^= k.kind[0] // a late change may leave a record's findings of two kinds
			record.Entries = nil
			record.Metadata = map[string]string{k.kind.Fact(): string(k.kind)}
			if maps.Copy(record.Metadata, f.header.Metadata); c.watch.uncaptured {
				record.Metadata[catalog.ThenUncaptured(f.entry.EntityName)] = "true"
			}
			places[k], records = len(records), append(records, record)
		}
		records[places[k]].Entries = append(records[places[k]].Entries, c.entries(f, k.kind)...)
	}
	return records
}

// entries returns what a finding is recorded as: what has changed, and then a baseline if the trail
// lacks values. A row that is softly deleted gets the entry that the plugin would have made.
func (c *comparison) entries(f *finding, kind reconciled.Kind) (entries []audit.Entry) {
	add := func(action audit.Action, properties []audit.Property) {
		entry := *f.entry
		entry.TransactionID, entry.Action, entry.Properties = uuid.Nil, action, properties
		if f.row == nil {
			entry.EntityID = f.known.id
		}
		if entry.EntityLabel != "" && f.known.erasedPersonal {
			entry.EntityLabel = audit.Erased
		}
		entries = append(entries, entry)
	}
	var whole, changed, deleted []audit.Property
	for _, p := range f.entry.Properties {
		i := c.source.columnOf(p.Name)
		if i < 0 || f.row == nil && !f.known.fields[i].known {
			continue
		}
		column, field := &c.Columns[i], &f.known.fields[i]
		p, actual := c.complete(f, i, p)
		isLive := func(text *string) bool { return column.Kind.Same(text, column.Live) }
		softly := f.row != nil && column.SoftDelete && len(c.Key) > 0 && actual != nil && !isLive(actual)
		switch differs := kind == reconciled.Changed && !field.late && slices.Contains(f.differing, i); {
		case softly && (c.needsBaseline(f) || differs && isLive(field.text)):
			deleted = append(deleted, p)
			deleted[len(deleted)-1].Old, p.New = column.Live, column.Live
		case differs:
			changed = append(changed, p)
		}
		if f.row != nil {
			p.Old = nil
		}
		whole = append(whole, p)
	}
	if len(changed) > 0 {
		add(audit.ActionUpdate, changed)
	}
	if f.row == nil {
		add(audit.ActionDelete, whole)
	} else if c.needsBaseline(f) {
		add(audit.ActionCreate, whole)
	}
	if len(deleted) > 0 {
		add(audit.ActionDelete, deleted)
	}
	return entries
}

// complete gives a property what the pipeline was not shown, and returns the column's latest value too.
func (c *comparison) complete(f *finding, i int, p audit.Property) (_ audit.Property, actual *string) {
	field := &f.known.fields[i]
	if p.Old == nil && field.text != nil && !field.late && (f.row == nil || slices.Contains(f.differing, i)) {
		p.Old, p.Redacted, p.Cut = field.text, p.Redacted || field.redacted, p.Cut || field.cut
	}
	switch {
	case f.row == nil:
		return p, nil
	case field.late:
		if p.Redacted && !field.redacted && field.text != nil {
			p.New = new(audit.Redacted)
		} else {
			p.New, p.Redacted, p.Cut = field.text, field.redacted, field.cut
		}
		return p, field.text
	case p.New != nil && f.known.withholds(i, &c.Columns[i]):
		p.New = new(audit.Erased)
	}
	return p, f.row[i]
}
