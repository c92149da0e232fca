package gormplugin

import (
	"cmp"
	"context"
	"fmt"
	"reflect"
	"slices"
	"time"

	"gorm.io/gorm"
	"gorm.io/gorm/schema"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/gormplugin/internal/capture"
	"github.com/gormtrail/audit/gormplugin/internal/gotype"
	"github.com/gormtrail/audit/gormplugin/internal/sqltext"
	"github.com/gormtrail/audit/gormplugin/internal/undo"
	"github.com/gormtrail/audit/internal/catalog"
	"github.com/gormtrail/audit/internal/hide"
	"github.com/gormtrail/audit/internal/origin"
)

// LoadAt fills a struct with its row as it was at a time. model points to the struct, whose key must be
// set; db.Table chooses another table than its own. Values get their Go types as in a query, through
// serializers and Scanners, but no hooks run and no associations are loaded.
//
// A field that the trail cannot give back is left alone: one that is hidden, also by the reader's rules,
// erased, cut for size, or not known. The state then is not Complete, and has a Doubt whose Field names it.
// If there was no such row, the state does not Exist and the struct is unchanged. A row that was softly
// deleted does not Exist either, but is loaded. In all else it is [audit.Trail.StateAt].
func LoadAt(ctx context.Context, db *gorm.DB, model any, at time.Time) (audit.State, error) {
	in, trail, err := installationOf(db, "LoadAt")
	if err != nil {
		return audit.State{}, err
	}
	l := &loading{installation: in, holder: reflect.ValueOf(model)}
	if l.holder.Kind() != reflect.Pointer || l.holder.Elem().Kind() != reflect.Struct {
		return audit.State{}, fmt.Errorf("%w: gormplugin.LoadAt needs a pointer to a struct, and was given a %T", audit.ErrInvalid, model)
	}
	if l.model, err = parse(db, model); err != nil {
		return audit.State{}, fmt.Errorf("%w: %w", audit.ErrInvalid, err)
	}
	l.holder = l.holder.Elem()
	if err := l.findTable(ctx, db); err != nil {
		return audit.State{}, err
	}
	id, err := l.entityID(ctx)
	if err != nil {
		return audit.State{}, err
	}
	state, err := trail.StateAt(ctx, audit.EntityRef{Name: l.place.Address(), ID: id}, at)
	if err != nil || !state.Exists && len(state.Fields) == 0 {
		return state, err
	}
	cells, err := l.cellsOf(ctx, id, state.Fields, at)
	if err != nil {
		return audit.State{}, err
	}
	for _, name := range l.model.DBNames {
		if f := l.model.FieldsByDBName[name]; f.Readable && !slices.Contains(l.key, f) {
			if doubt := l.load(ctx, f, state.Fields, cells); doubt != nil {
				doubt.Field, doubt.Reason = f.Name, f.Name+" was not loaded: its value "+doubt.Reason
				state.Complete, state.Doubts = false, append(state.Doubts, *doubt)
			}
		}
	}
	return state, nil
}

// A loading is one call of LoadAt.
type loading struct {
	*installation
	model  *schema.Schema
	holder reflect.Value
	place  *catalog.Place
	key    []*schema.Field
	// definition is read only on PostgreSQL, where a type's name may not say what it holds.
	definition *capture.Table
}

// findTable finds the table that a query on db would read.
func (l *loading) findTable(ctx context.Context, db *gorm.DB) error {
	name := l.tables.nameOf(cmp.Or(db.Statement.Table, l.model.Table))
	if expression := db.Statement.TableExpr; expression != nil {
		name = sqltext.ParseName(l.dialect, expression.SQL)
	}
	conn, _ := unprepared(db.Statement.ConnPool)
	boxes := l.transactions.outboxes
	s, err := l.siteOf(ctx, conn, cmp.Or(boxes.find(poolOf(conn)), boxes.main), name)
	if err == nil && l.dialect == sqltext.Postgres {
		l.definition, err = l.database.Describe(ctx, conn, name)
	}
	if err != nil {
		return err
	}
	if s.kin == catalog.Partition {
		s.table = s.parent
	}
	l.upkeep.beforeRead(ctx)
	view, err := l.trail.Catalog(ctx)
	if err != nil {
		return err
	}
	// A table that the trail has never heard of gets a name that finds nothing.
	l.place = &catalog.Place{Table: &catalog.Table{Entity: l.model.Name}, Label: s.table}
	if i := slices.IndexFunc(view.Places, func(p *catalog.Place) bool { return p.Database == l.tables.catalog.Database() && p.Name == s.table }); i >= 0 {
		l.place = view.Places[i]
	}
	return nil
}

func (l *loading) fieldOf(f *schema.Field) gotype.Field {
	spelling := capture.SpellingOf(l.database)
	typed := gotype.Field{Field: f, Dialect: l.dialect, Zone: spelling.Zone()}
	if known := l.place.Column(f.DBName); known != nil {
		typed.Column = capture.Column{Type: known.Type, Kind: spelling.KindOf(known.Type)}
	}
	if l.definition != nil {
		if column, found := l.definition.Column(f.DBName); found {
			typed.Column = column
		}
	}
	return typed
}

func (l *loading) entityID(ctx context.Context) (string, error) {
	columns := l.place.Key
	if len(columns) == 0 && !l.place.KeyUsed {
		columns = l.model.PrimaryFieldDBNames
	}
	var parts []string
	unset := true
	for _, column := range columns {
		i := slices.IndexFunc(l.model.DBNames, func(name string) bool {
			return name == column || l.place.Column(name) == l.place.Column(column) && l.place.Column(name) != nil
		})
		if i < 0 {
			return "", fmt.Errorf("%w: %s has no field for %s, which is in its table's key", audit.ErrInvalid, l.model.Name, column)
		}
		f := l.model.FieldsByDBName[l.model.DBNames[i]]
		text, zero, err := l.fieldOf(f).Text(ctx, l.holder)
		if err != nil {
			return "", fmt.Errorf("%w: the key %s.%s: %w", audit.ErrInvalid, l.model.Name, f.Name, err)
		}
		l.key, parts, unset = append(l.key, f), append(parts, text), unset && zero
	}
	if unset {
		return "", fmt.Errorf("%w: gormplugin.LoadAt needs a %s whose key is set, in a table that has one", audit.ErrInvalid, l.model.Name)
	}
	return hide.JoinKey(parts), nil
}

// cellsOf says of each of a state's fields whether its text is the value itself. That is told by the
// change that it came from: the last by then that left this text, or else the first after that starts from it.
func (l *loading) cellsOf(ctx context.Context, id string, fields map[string]*string, at time.Time) (map[string]undo.State, error) {
	cells := map[string]undo.State{}
	for part, err := range pastOf(l.trail).Sources(ctx, l.place.Address(), id) {
		if err != nil {
			return nil, err
		}
		for i := range part.Stored.Entries {
			entry, shown := &part.Stored.Entries[i], cmp.Or(undo.ShownEntry(&part, i), &audit.Entry{})
			rewritten := part.Note.Database == origin.Digest(l.tables.catalog.Database()) && part.Note.Entries[i]&origin.Rewritten != 0
			for j, p := range entry.Properties {
				name := p.Name
				if column := l.place.ColumnOf(name); column != nil {
					name = column.Property()
				}
				before, cell := undo.Cells(&part.Stored, entry, shown, j)
				_, found := cells[name]
				text, past := p.New, !part.Stored.Timestamp.After(at)
				if !past || !found && cell.State != undo.Concealed && !capture.Text.Same(text, fields[name]) { // its transaction may have committed later
					text, cell = p.Old, before
				}
				if rewritten && cell.Known() {
					cell.State = undo.Hidden
				}
				if (past || !found) && (cell.State == undo.Concealed || capture.Text.Same(text, fields[name])) {
					cells[name] = cell.State
				}
			}
		}
	}
	return cells, nil
}

// load sets a field, or returns why it cannot, with the end of a sentence for its Reason.
func (l *loading) load(ctx context.Context, f *schema.Field, fields map[string]*string, cells map[string]undo.State) *audit.Doubt {
	property, excluded := f.Name, false
	if column := l.place.Column(f.DBName); column != nil {
		property = column.Property()
		excluded = column.Hiding == catalog.Excluded || l.trail.Excludes(l.place.Entity, property)
	}
	text, known := fields[property]
	switch state, traced := cells[property]; {
	case state == undo.Erased:
		return &audit.Doubt{Kind: audit.DoubtErased, Reason: state.Why()}
	case !(undo.Cell{State: state}).Known():
		return &audit.Doubt{Kind: audit.DoubtHidden, Reason: state.Why()}
	case excluded:
		return &audit.Doubt{Kind: audit.DoubtHidden, Reason: "is left out of the trail"}
	case !known || !traced:
		return &audit.Doubt{Kind: audit.DoubtUnseen, Reason: "at that time is not known"}
	case l.fieldOf(f).Set(ctx, l.holder, text) != nil:
		return &audit.Doubt{Kind: audit.DoubtReshaped, Reason: "does not fit the type " + f.FieldType.String()}
	}
	return nil
}
