package gormplugin

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"gorm.io/gorm/schema"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/gormplugin/internal/capture"
	"github.com/gormtrail/audit/gormplugin/internal/sqltext"
	"github.com/gormtrail/audit/internal/catalog"
	"github.com/gormtrail/audit/internal/hide"
)

// An entryMaker turns one statement's rows into entries.
type entryMaker struct {
	entity  *entity
	actions []audit.Action
	// columns are the ones fetched, and fields says what each is recorded as.
	columns []capture.Column
	fields  []*field
	// identity holds the indexes of the key, and label that of the label or -1.
	identity []int
	label    int
	// inOrder says that the rows come in an order in which they could have changed one by one.
	inOrder bool
}

// entryMakerFor covers the whole row, as far as the role may read it.
func (c *capturer) entryMakerFor(e *entity, chosen *choice, table *capture.Table, written []string) *entryMaker {
	m := &entryMaker{entity: e, actions: chosen.actions, label: -1, inOrder: c.dialect == sqltext.SQLite}
	has := func(names []string, name string) bool {
		return slices.ContainsFunc(names, func(other string) bool { return strings.EqualFold(other, name) })
	}
	columns := slices.Clone(table.Columns)
	slices.SortStableFunc(columns, func(a, b capture.Column) int {
		return cmp.Compare(slices.Index(e.fields, e.field(a.Name)), slices.Index(e.fields, e.field(b.Name)))
	})
	for _, column := range columns {
		// The catalog lacks a column only if another process has read the table since, and it has gone.
		f := cmp.Or(e.field(column.Name), &field{Column: catalog.Column{Name: column.Name, GoType: column.Type, Marks: catalog.Marks{Hiding: catalog.Redacted}}})
		// A change to an excluded column is fetched only so that the rows that changed can be counted.
		if f.key || has(written, column.Name) || has(table.Key, column.Name) || f.Hiding != catalog.Excluded && !column.Unreadable {
			m.add(column, f)
		}
	}
	if len(m.columns) == 0 { // a row that comes or goes is still a change
		m.add(table.Columns[0], &field{Column: catalog.Column{Marks: catalog.Marks{Hiding: catalog.Excluded}}})
	}
	for _, part := range e.key {
		if i := slices.Index(m.fields, part); i >= 0 {
			m.identity = append(m.identity, i)
		}
	}
	m.label = slices.IndexFunc(m.fields, func(f *field) bool { return f.Label && f.Hiding != catalog.Excluded })
	return m
}

func (m *entryMaker) add(column capture.Column, f *field) {
	// The model knows better than a column type that only says "number" or nothing.
	vague := column.Kind == capture.Loose || column.Kind == capture.Integer || column.Kind == capture.Bool
	switch {
	case schema.DataType(f.DataType) == schema.Bool && vague:
		column.Kind = capture.Bool
	case (schema.DataType(f.DataType) == schema.Int || schema.DataType(f.DataType) == schema.Uint) && column.Kind == capture.Bool && column.Type != "boolean":
		column.Kind = capture.Integer
	case strings.TrimPrefix(f.GoType, "*") == "float32" && (column.Kind == capture.Loose || column.Kind == capture.Float64):
		column.Kind = capture.Float32 // 0.1, not 0.10000000149011612
	case schema.DataType(f.DataType) == schema.Time && column.Kind == capture.Loose:
		column.Kind = capture.Time
	}
	m.columns, m.fields = append(m.columns, column), append(m.fields, f)
}

// record adds the entries for a statement's changes. causes is by their Via, if they have any.
func (m *entryMaker) record(ctx context.Context, r *pending, changes *capture.Spool, deleting bool, causes map[int]cause) error {
	defer func() { r.moving = false }()
	add := func(action audit.Action, change capture.Change, moving bool) error {
		if !moving && !slices.Contains(m.actions, action) {
			return nil
		}
		entry, state := m.entry(action, change)
		facts := m.entity.facts()
		if r.moving = moving; change.Via > 0 {
			entry.ID, facts = causes[change.Via].mark, causes[change.Via].facts
		}
		defer m.noteSecrets(r, change)
		return r.add(ctx, entry, state, facts)
	}
	// Rows may take each other's keys, so all that lose theirs go before any that gains one.
	postponed := false
	err := changes.Each(func(change capture.Change) error {
		switch {
		case change.Old == nil:
			return add(audit.ActionCreate, change, false)
		case change.New == nil:
			return add(audit.ActionDelete, change, false)
		case !m.differs(change):
			return nil
		case deleting && change.Via == 0 && (len(m.identity) == 0 || !m.movesKey(change)):
			return add(audit.ActionDelete, change, false)
		case !m.movesKey(change):
			return add(audit.ActionUpdate, change, false)
		}
		if err := add(audit.ActionDelete, capture.Change{Old: change.Old, Via: change.Via}, true); err != nil || !m.inOrder {
			postponed = true
			return err
		}
		return add(audit.ActionCreate, capture.Change{New: change.New, Via: change.Via}, true)
	})
	if err != nil || !postponed {
		return err
	}
	return changes.Each(func(change capture.Change) error {
		if change.Old == nil || change.New == nil || !m.differs(change) || !m.movesKey(change) {
			return nil
		}
		return add(audit.ActionCreate, capture.Change{New: change.New, Via: change.Via}, true)
	})
}

func (m *entryMaker) changed(i int, change capture.Change) bool {
	return !m.columns[i].Kind.Same(change.Old[i], change.New[i])
}

// differs reports whether more has changed than excluded fields and auto-update timestamps.
func (m *entryMaker) differs(change capture.Change) bool {
	for i, f := range m.fields {
		if f.Hiding != catalog.Excluded && (f.key || !f.AutoUpdated) && m.changed(i, change) {
			return true
		}
	}
	return false
}

// movesKey is true of any change to a row without a key, which only its values identify.
func (m *entryMaker) movesKey(change capture.Change) bool {
	return len(m.identity) == 0 || slices.ContainsFunc(m.identity, func(i int) bool { return !capture.Text.Same(change.Old[i], change.New[i]) })
}

// entry returns a change's entry, and the GDPR state that its tags leave.
func (m *entryMaker) entry(action audit.Action, change capture.Change) (audit.Entry, audit.GDPRState) {
	entry := audit.Entry{Action: action, EntityName: m.entity.name, EntityTypeName: m.entity.typeName}
	state := audit.GDPROriginal
	secret := m.secretValues(change)
	hiding := func(i int) catalog.Hiding {
		if m.entity.blind || slices.Contains(secret, i) { // if it is blind, no erasure could find the row
			return max(m.fields[i].Hiding, catalog.Redacted)
		}
		return m.fields[i].Hiding
	}
	conceal := func(i int, value *string) *string {
		if how := hiding(i); how != catalog.Shown && value != nil {
			state = hide.State(state, how == catalog.Anonymized)
			return new(hidden(how, *value, m.fields[i].hashKey))
		}
		return value
	}
	row, both := change.New, change.Old != nil && change.New != nil
	if row == nil {
		row = change.Old
	}
	entry.EntityID = m.entityID(func(i int) *string { return conceal(i, row[i]) })
	if m.label >= 0 {
		if label := conceal(m.label, row[m.label]); label != nil {
			entry.EntityLabel, entry.LabelProperty = *label, m.fields[m.label].Property()
		}
	}
	if !both {
		entry.Properties = make([]audit.Property, 0, len(m.fields))
	}
	for i, f := range m.fields {
		// Without a key, only its values say which row was softly deleted.
		if f.Hiding == catalog.Excluded || both && len(m.identity) > 0 && !m.changed(i, change) {
			continue
		}
		p := audit.Property{Name: f.Property(), Type: f.GoType, Personal: f.Personal, Redacted: hiding(i) != catalog.Shown}
		if change.Old != nil {
			p.Old = conceal(i, change.Old[i])
		}
		if change.New != nil {
			p.New = conceal(i, change.New[i])
		}
		entry.Properties = append(entry.Properties, p)
	}
	return entry, state
}

func (m *entryMaker) entityID(value func(i int) *string) string {
	var room [4]string
	parts := room[:0]
	for _, i := range m.identity {
		parts = append(parts, *cmp.Or(value(i), new("")))
	}
	return hide.JoinKey(parts)
}

func hidden(how catalog.Hiding, value string, hashKey []byte) string {
	switch how {
	case catalog.Shown:
		return value
	case catalog.Masked:
		return hide.Mask(value)
	case catalog.Hashed:
		return hide.Hash(hashKey, value)
	case catalog.Anonymized:
		return audit.Anonymized
	}
	return audit.Redacted
}
