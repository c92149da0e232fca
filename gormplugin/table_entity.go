package gormplugin

import (
	"cmp"
	"fmt"
	"maps"
	"path"
	"slices"
	"strconv"
	"strings"
	"time"

	"gorm.io/gorm/schema"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/gormplugin/internal/keeper"
	"github.com/gormtrail/audit/internal/catalog"
	"github.com/gormtrail/audit/internal/engine/secrets"
	"github.com/gormtrail/audit/internal/hide"
)

// An entity is how a table's rows are recorded, as the catalog has it.
type entity struct {
	name, typeName string
	// fields has one for each column that is known, the struct's first. key lists those in an EntityID.
	fields, key []*field
	// fact is the metadata that says which table this is, and away says that records need it.
	fact map[string]string
	away bool
	// blind says that its key is to be hashed, and that this process cannot do so.
	blind bool
	// settings judges the keys of its rows, if they are keys and values.
	settings *hide.Secrets
	// state is what it was made from.
	state *keeper.State
}

// facts returns the metadata that a record with the entity's entries needs.
func (e *entity) facts() map[string]string {
	if e.away {
		return e.fact
	}
	return nil
}

func (e *entity) field(column string) *field {
	i := slices.IndexFunc(e.fields, func(f *field) bool { return f.Name == column })
	if i < 0 {
		i = slices.IndexFunc(e.fields, func(f *field) bool { return strings.EqualFold(f.Name, column) })
	}
	if i < 0 {
		return nil
	}
	return e.fields[i]
}

// namesOf returns the table that a site's rows belong to, and the one whose entity name they go by.
func namesOf(c *choice, s site) (owner, namer string) {
	switch {
	case s.kin != catalog.Partition:
		return s.table, c.table
	case s.table != c.table && path.Ext(s.table) == "."+c.table: // the root is on the same path
		return s.parent, strings.TrimPrefix(path.Ext(s.parent), ".")
	}
	return s.parent, s.parent
}

// teach tells the catalog all that a write shows of its table. definition is nil if it has not been read.
func (t *tables) teach(c *choice, s site, definition *definition) {
	owner, namer := namesOf(c, s)
	key := taughtKey{choiceKey: c.choiceKey, site: s, what: strconv.FormatInt(c.noticed, 10)}
	var read catalog.Lesson
	if definition != nil {
		key.what += definition.signature()
		read = t.readingLesson(owner, definition.Table, definition.read, nil)
	}
	var keyed catalog.Lesson = func(*catalog.Draft) {}
	if definition != nil {
		keyed = t.keyLesson(owner, t.mainOf(namer, c.model), definition.Table)
	}
	isNamed := func(table string) bool {
		known := t.catalog.State().Named(table)
		return known != nil && known.RecordedAs == table
	}
	if !t.memory.first(key) && read == nil && isNamed(owner) && isNamed(namer) {
		t.catalog.Learn(keyed)
		return
	}
	now := time.Now().UTC()
	lessons := []catalog.Lesson{t.siteLesson(s, c.table, now), t.siteLesson(site{table: owner, elsewhere: s.elsewhere}, namer, now)}
	if s.kin != catalog.Partition {
		lessons = lessons[:1]
	}
	if read != nil {
		lessons = append(lessons, read)
	}
	lessons = append(lessons, t.structLesson(namer, c.model), t.recordingLesson(namer, c.model))
	if owner != namer {
		lessons = append(lessons, t.recordingLesson(owner, nil))
	}
	t.catalog.Learn(append(lessons, keyed)...)
	if read != nil {
		t.memory.schedule(owner, func(*review) {}) // for its foreign keys
	}
	if c.recordsAll() && definition != nil && t.memory.first(taughtKey{site: site{table: owner}, what: "records all"}) {
		t.catalog.Learn(func(d *catalog.Draft) { d.Table(owner).Lapse("", false, now) })
	}
}

// teachSite tells the catalog only what a table is a part of, which decides whether it is audited.
func (t *tables) teachSite(s site, written string) {
	if t.memory.first(taughtKey{site: s, what: "site " + written}) {
		t.catalog.Learn(t.siteLesson(s, written, time.Now().UTC()))
	}
}

// lapse notes a write that a choice leaves out, in each table that it may be to and that has records.
// It reports whether that is news.
func (t *tables) lapse(c *choice) (news bool) {
	known := c.state.Named(c.table)
	if known == nil || c.lapsed.Swap(true) {
		return false
	}
	now := time.Now().UTC()
	t.catalog.Learn(func(d *catalog.Draft) {
		for _, entry := range d.Where(func(other *catalog.Table) bool {
			return other.KeyUsed && !other.Lapsed("") && (other.ID == known.ID || other.ID == known.Parent && known.Kin == catalog.Partition ||
				other.Parent == known.ID && (other.Kin == catalog.OnPath || other.Kin == catalog.Child))
		}) {
			entry.Lapse("", true, now)
		}
	})
	return t.catalog.State() != c.state
}

// teachExclusions notes the columns that this process's rules leave out, and those that they do not.
func (t *tables) teachExclusions(e *entity, table string) {
	if !t.memory.first(taughtKey{site: site{table: table}, what: "exclusions " + strconv.Itoa(len(e.fields))}) {
		return
	}
	now, excluded := time.Now().UTC(), map[string]bool{}
	for _, f := range e.fields {
		excluded[f.Name] = f.Present && t.trail.Excludes(e.name, f.Property())
	}
	t.catalog.Learn(func(d *catalog.Draft) {
		for _, column := range slices.Sorted(maps.Keys(excluded)) {
			d.Table(table).Lapse(column, excluded[column], now)
		}
	})
}

// unshapedEntity is teach and entityOf, where the table's definition is not needed.
func (t *tables) unshapedEntity(c *choice, s site) (*entity, error) {
	cached, _ := c.unshaped.Load(s)
	if e, ok := cached.(*entity); ok && e.state == t.catalog.State() {
		return e, nil
	}
	t.teach(c, s, nil)
	e, err := t.entityOf(c, s)
	if err == nil {
		c.unshaped.Store(s, e)
	}
	return e, err
}

// entityOf returns how a site's rows are recorded. The catalog must have been taught of it.
func (t *tables) entityOf(c *choice, s site) (*entity, error) {
	owner, namer := namesOf(c, s)
	state := t.catalog.State()
	if state.Named(owner) == nil || state.Named(namer) == nil {
		return nil, fmt.Errorf("gormplugin: the table %s is being renamed", c.table)
	}
	place, main := state.PlaceOf(state.Named(owner)), t.mainOf(namer, c.model)
	place.Guarded = place.Guarded && state.Named(namer).Guarded
	e := &entity{name: state.Named(namer).Entity, typeName: cmp.Or(state.Named(namer).TypeName, namer), state: state, away: owner != namer || state.Away != ""}
	e.away = e.away || slices.Contains(state.Named(namer).Says, e.name)
	label := catalog.Label(state.Away, place.ID)
	e.fact = map[string]string{catalog.Fact(e.name, label): label}
	if rank := t.rankOf(namer, main); rank >= min(state.Named(namer).Rank, catalog.FromStruct) && rank > catalog.FromTable {
		e.typeName = typeName(main)
	}
	own := t.ownFields(namer, main, c.model)
	for _, column := range place.Columns {
		f := &field{Column: column, key: slices.Contains(place.Key, column.Name)}
		if i := slices.IndexFunc(own, func(o *field) bool { return strings.EqualFold(o.Name, f.Name) }); i >= 0 {
			f.GoType, f.DataType = own[i].GoType, own[i].DataType
		}
		f.GoType = cmp.Or(f.GoType, f.Type)
		if err := t.settle(e, place.Table, f, own); err != nil {
			return nil, err
		}
		e.fields = append(e.fields, f)
	}
	order := func(f *field) uint { // one that no struct has comes last
		return uint(slices.IndexFunc(own, func(o *field) bool { return strings.EqualFold(o.Name, f.Name) }))
	}
	slices.SortStableFunc(e.fields, func(a, b *field) int { return cmp.Compare(order(a), order(b)) })
	t.exempt(e, place)
	model := place.Model()
	model.Name, model.HashedKeys = e.name, nil
	if owner != namer {
		model.Aliases = state.Named(namer).Aliases
	}
	for _, name := range place.Key {
		if f := e.field(name); f != nil {
			if e.key = append(e.key, f); f.Hiding == catalog.Hashed {
				model.HashedKeys = append(model.HashedKeys, f.Property())
			}
		}
	}
	return e, t.trail.CheckModel(audit.Model(model))
}

// ownFields returns the fields that this process's structs have for a table, the main one's first.
func (t *tables) ownFields(table string, main, used *schema.Schema) (own []*field) {
	for _, model := range append([]*schema.Schema{main, used}, t.models.known(table)...) {
		if model != nil {
			fields, _ := fieldsOf(model) // a fault fails the writes through that model
			own = append(own, fields...)
		}
	}
	return own
}

// settle gives a field the default for secrets, and checks how it is hidden. What this process's
// own tags ask for and it cannot do is an error. What it has inherited is hidden as well as can be.
func (t *tables) settle(e *entity, table *catalog.Table, f *field, own []*field) error {
	asked, why := catalog.Shown, `is tagged audit:"hash"`
	for _, o := range own {
		if strings.EqualFold(o.Name, f.Name) {
			asked = max(asked, o.Hiding)
		}
	}
	names := t.trail.Secrets()
	switch f.hashKey = t.trail.HashKey(); {
	case f.key && asked != catalog.Shown && asked != catalog.Hashed:
		return fmt.Errorf(`%w: %s.%s is a key, which only audit:"hash" can hide, since rows must stay apart`, audit.ErrInvalid, e.name, f.Property())
	case f.key && f.Hiding != catalog.Shown:
		f.Hiding = catalog.Hashed
	case f.Hiding != catalog.Shown:
	case f.key && secrets.InKey(names, table, &f.Column):
		if f.Hiding = catalog.Hashed; slices.ContainsFunc(f.AllNames(), names.Established) {
			asked, why = catalog.Hashed, "is a key named like a secret (see audit.Config.SecretNames)"
		}
		if len(f.hashKey) == 0 && t.generatedKey != nil {
			f.hashKey = t.generatedKey
			t.trail.UseHashKey(f.hashKey, e.name)
		}
	case !f.key && secrets.InColumn(names, table, &f.Column) && !names.Field(e.name, f.Property(), f.GoType): // the pipeline, which hides the rest, sees only these names
		f.Hiding = catalog.Redacted
	}
	switch {
	case f.Hiding != catalog.Hashed || len(f.hashKey) > 0:
	case asked == catalog.Hashed:
		return fmt.Errorf("%w: %s.%s %s, and its hash needs audit.Config.HashKey", audit.ErrInvalid, e.name, f.Property(), why)
	default:
		f.Hiding, e.blind = catalog.Redacted, e.blind || f.key
	}
	return nil
}
