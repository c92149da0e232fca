package gormplugin

import (
	"cmp"
	"context"
	"maps"
	"reflect"
	"slices"
	"strings"
	"time"

	"gorm.io/gorm/schema"

	"github.com/gormtrail/audit/gormplugin/internal/capture"
	"github.com/gormtrail/audit/gormplugin/internal/locate"
	"github.com/gormtrail/audit/gormplugin/internal/sqltext"
	"github.com/gormtrail/audit/internal/catalog"
)

// A review is a table's definition that is to be read, and what is expected of it.
type review struct {
	// altered and touched are those of a catalog.Reading.
	altered map[string][2]time.Time
	touched []string
	// expected says that the table was there, so that it has been dropped if it is not.
	expected bool
	// renamedTo is the name that DDL has given it.
	renamedTo string
}

func (m *memory) schedule(table string, change func(*review)) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.due == nil {
		m.due = map[string]*review{}
	}
	if m.due[table] == nil {
		m.due[table] = &review{altered: map[string][2]time.Time{}}
	}
	change(m.due[table])
}

// next takes a table that is due, and first one that has been renamed.
func (m *memory) next() (table string, r *review) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for name, due := range m.due {
		if r == nil || r.renamedTo == "" && (due.renamedTo != "" || name < table) {
			table, r = name, due
		}
	}
	delete(m.due, table)
	return table, r
}

func (m *memory) hasDue() bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	return len(m.due) > 0
}

// readingLesson teaches a table's definition, which is nil if it is not there. It returns nil if
// this process has read the same before. r may be nil.
func (t *tables) readingLesson(table string, definition *capture.Table, at time.Time, r *review) catalog.Lesson {
	reading := catalog.Reading{At: at.UTC()}
	if definition != nil {
		for _, column := range definition.Columns {
			reading.Columns = append(reading.Columns, catalog.Column{Name: column.Name, Type: cmp.Or(column.Type, "any")})
		}
	}
	m := &t.memory
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.readings == nil {
		m.readings = map[string]catalog.Reading{}
	}
	last, again := m.readings[table]
	if at.Before(last.At) {
		return nil
	}
	m.readings[table], reading.Unchanged = reading, last.At
	if r != nil {
		reading.Altered, reading.Touched = r.altered, r.touched
	} else if due := m.due[table]; due != nil {
		reading.Altered, reading.Touched = maps.Clone(due.altered), due.touched
		due.touched = nil
	}
	known := t.catalog.State().Named(table)
	if again && reflect.DeepEqual(last.Columns, reading.Columns) && len(reading.Touched) == 0 && known != nil && !known.Since.IsZero() {
		return nil
	}
	renames := t.declaredRenames(table)
	return func(d *catalog.Draft) {
		entry := d.Table(table)
		for _, rename := range renames {
			entry.Declare(rename.Was, rename.Column)
		}
		entry.Read(reading)
		t.catalog.Borrow(entry)
	}
}

// An alteration is what DDL has done to a table.
type alteration struct {
	sqltext.DDL
	table, renamedTo string
	began            time.Time
}

// expect is told of DDL before it runs.
func (t *tables) expect(a alteration) {
	t.notice()
	if t.catalog.State().Named(a.table) == nil || len(a.Renamed) == 0 && a.renamedTo == "" {
		return
	}
	t.catalog.Learn(func(d *catalog.Draft) {
		if entry := d.Find(a.table); entry != nil {
			for _, rename := range a.Renamed {
				entry.ExpectRename(rename[0], rename[1])
			}
			entry.Next = cmp.Or(a.renamedTo, entry.Next)
		}
	})
}

// altered is told of DDL that has taken effect.
func (t *tables) altered(a alteration) {
	if t.dialect == sqltext.SQLite && a.table == a.renamedTo+"__temp" {
		// GORM's SQLite migrators alter a table by copying it to one named so, which keeps its rows.
		t.memory.schedule(a.renamedTo, func(r *review) {
			r.touched = slices.DeleteFunc(r.touched, func(name string) bool { return name == "" })
		})
		return
	}
	known := t.catalog.State().Named(a.table)
	if known != nil && known.Kin == catalog.Partition {
		a.table = t.catalog.State().Line(known)[1].Name
		a.DDL, a.renamedTo = sqltext.DDL{Emptied: a.Emptied}, ""
	}
	if known == nil && len(t.models.known(a.table))+len(t.models.known(a.renamedTo)) == 0 && t.catalog.State().Named(a.renamedTo) == nil {
		return
	}
	t.memory.schedule(a.table, func(r *review) {
		if r.touched = append(r.touched, a.Rewritten...); a.Emptied {
			r.touched, a.Altered = append(r.touched, ""), append(a.Altered, "")
		}
		for _, column := range a.Altered {
			r.altered[column] = [2]time.Time{cmp.Or(r.altered[column][0], a.began), time.Now().UTC()}
		}
		for _, rename := range a.Renamed {
			r.touched = append(r.touched, rename[0])
		}
		r.expected, r.renamedTo = true, cmp.Or(a.renamedTo, r.renamedTo)
	})
}

// review reads one table's definition on a connection of our own, and teaches what it finds.
func (c *capturer) review(ctx context.Context, conn capture.Conn, table string, r *review) error {
	t, now := c.tables, time.Now().UTC()
	if known := t.catalog.State().Named(table); known != nil && known.Elsewhere {
		return nil
	}
	name := t.qualified(table)
	definition, err := c.database.Describe(ctx, conn, name)
	if err != nil {
		return err
	}
	if r.renamedTo != "" {
		t.catalog.Learn(func(d *catalog.Draft) {
			if entry := d.Find(table); entry != nil && definition == nil && entry.Next == r.renamedTo {
				d.Rename(entry, r.renamedTo, now)
			}
		})
		t.memory.schedule(r.renamedTo, func(next *review) { next.expected = true })
		if definition == nil {
			return nil
		}
		r.touched = append(r.touched, "") // another table has taken its place
	}
	if definition == nil {
		if r.expected && t.catalog.State().Named(table) != nil {
			if lesson := t.readingLesson(table, nil, now, r); lesson != nil {
				t.catalog.Learn(lesson)
			}
		}
		return nil
	}
	place, err := locate.Table(ctx, conn, t.dialect, name)
	if err != nil {
		return err
	}
	s := t.siteAt(place)
	if err := c.findMoved(ctx, conn, table, nil); err != nil {
		return err
	}
	lessons := []catalog.Lesson{t.siteLesson(s, table, now)}
	if s.kin != catalog.Partition {
		keys, err := locate.ForeignKeys(ctx, conn, t.dialect, name, t.tableOf)
		if read := t.readingLesson(table, definition, now, r); read != nil {
			lessons = append(lessons, read, t.structLesson(table, nil), t.choiceLesson(table))
		}
		lessons = append(lessons, func(d *catalog.Draft) {
			if entry := d.Table(table); err == nil { // otherwise the role may not see them, and they stay as they are
				entry.SetForeignKeys(keys)
			}
		})
	}
	t.catalog.Learn(lessons...)
	return nil
}

// findMoved follows a struct whose table has been renamed by another program: its name is that of a
// table which is no longer there. Whether the rows came along is not known.
func (c *capturer) findMoved(ctx context.Context, conn capture.Conn, table string, used *schema.Schema) error {
	t, now := c.tables, time.Now().UTC()
	main, state := t.mainOf(table, used), t.catalog.State()
	if known := state.Named(table); t.rankOf(table, main) < catalog.FromStruct || known != nil && !known.Since.IsZero() {
		return nil
	}
	name := cmp.Or(optionsOf(main).Name, main.ModelType.Name())
	for _, old := range state.All() {
		if old.Name == table || old.Name == "" || old.Next == table || old.Elsewhere || old.RecordedAs == "" || !slices.Contains(old.Names(), name) ||
			len(t.models.known(old.Name)) > 0 || old.Since.IsZero() && !old.Adopted || old.Entity == name && old.TypeName != "" && old.TypeName != typeName(main) {
			continue
		}
		definition, err := c.database.Describe(ctx, conn, t.qualified(old.Name))
		if definition != nil || err != nil {
			return err
		}
		t.catalog.Learn(func(d *catalog.Draft) {
			if entry := d.Find(old.Name); entry != nil {
				entry = d.Rename(entry, table, now)
				entry.Changes = append(entry.Changes, catalog.Change{Kind: catalog.Replaced, From: entry.ShapedAt, To: now})
				if entry.Adopted { // that release called it so
					entry.Aliases = catalog.Union(entry.Aliases, []string{name + "@" + table})
				}
			}
		})
	}
	return nil
}

// qualified returns a table's name with its schema, so that it means the same on any connection.
func (t *tables) qualified(table string) sqltext.Name {
	name := sqltext.Name{Qualifier: t.currentSchema, Base: table}
	if dot := strings.LastIndexByte(table, '.'); dot > 0 {
		name.Qualifier, name.Base = table[:dot], table[dot+1:]
	}
	name.Written = t.dialect.Quote(name.Qualifier) + "." + t.dialect.Quote(name.Base)
	return name
}
