package capturetest

import (
	"database/sql"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"
	"gorm.io/gorm"
	"gorm.io/gorm/clause"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/gormplugin"
	"github.com/gormtrail/audit/internal/testing/testenv"
)

// A family is a random schema of tables that refer to each other, on twin databases.
type family struct {
	*twins
	random  *rand.Rand
	dialect string
	members []*member
	// cascaded counts the entries that have a cause, by action.
	cascaded []atomic.Int64
	// log has what was done, for a failure to show.
	log []string
}

// A member is a table. Its own columns are id, code, note, and part if its key has two.
type member struct {
	name         string
	columns, key []string
	keys         []foreignKey
	excepted     bool
}

type foreignKey struct {
	columns, keys []string
	parent        *member
	rules         string
}

// RunRandomCascades checks, on random schemas, that the trail rebuilds the tables which foreign keys
// change, marks just those entries, and changes no result. On SQLite, the target must turn the keys on.
func RunRandomCascades(t *testing.T, target Target, schemas int) {
	var cascaded [audit.ActionDelete + 1]atomic.Int64
	t.Cleanup(func() {
		for _, action := range []audit.Action{audit.ActionCreate, audit.ActionUpdate, audit.ActionDelete} {
			t.Log(cascaded[action].Load(), "cascaded entries say", action)
			require.True(t, t.Failed() || cascaded[action].Load() > 0)
		}
	})
	for seed := range schemas {
		t.Run(fmt.Sprint("Seed", seed), func(t *testing.T) {
			t.Parallel()
			f := newFamily(t, target, uint64(seed))
			f.cascaded = cascaded[:]
			defer func() {
				if t.Failed() {
					t.Log("\n" + strings.Join(f.log, "\n"))
					for _, m := range f.members {
						t.Log(m.name, m.read(t, f.app.DB))
					}
				}
			}()
			for range 3 {
				f.fill(t)
				for range 8 {
					var written []string
					f.verify(t, f.compare(t, f.drawStep(&written, 2)), written)
				}
			}
		})
	}
}

func oneOf[T any](f *family, choices ...T) T { return choices[f.random.IntN(len(choices))] }

func newFamily(t *testing.T, target Target, seed uint64) *family {
	f := &family{twins: &twins{replayed: tables{}}, random: rand.New(rand.NewPCG(seed, 20260416))}
	config := gorm.Config{PrepareStmt: seed%3 == 1, SkipDefaultTransaction: seed%3 == 1}
	f.plain = testenv.Open(t, target(t)(), new(config))
	audited := testenv.Open(t, target(t)(), new(config))
	f.dialect = audited.Name()
	var plugin gormplugin.Config
	for i := range 3 + f.random.IntN(3) {
		m := &member{name: fmt.Sprint("t", i), columns: []string{"id", "code", "note"}, key: []string{"id"}, excepted: f.random.IntN(5) == 0}
		if f.random.IntN(3) == 0 {
			m.columns, m.key = append(m.columns, "part"), []string{"id", "part"}
		} else if i > 1 && f.random.IntN(3) == 0 {
			m.key = nil
		}
		if f.members = append(f.members, m); m.excepted {
			plugin.Except = append(plugin.Except, m.name)
		}
	}
	for i, m := range f.members {
		for n := range min(i, 1) + f.random.IntN(2) {
			f.drawKey(m, i, n)
		}
	}
	for _, statement := range f.definitions() {
		f.log = append(f.log, statement)
		require.NoError(t, errors.Join(f.plain.Exec(statement).Error, audited.Exec(statement).Error), statement)
	}
	f.log = append(f.log, fmt.Sprint("except ", plugin.Except))
	f.app = Attach(t, audited, &Setup{Plugin: plugin})
	return f
}

// drawKey gives a table its nth foreign key. The first refers to an earlier table, and others to any.
func (f *family) drawKey(m *member, place, n int) {
	parents := f.members
	if n == 0 && place > 0 {
		parents = parents[:place]
	}
	parents = slices.DeleteFunc(slices.Clone(parents), func(p *member) bool { return p.key == nil })
	k := foreignKey{parent: oneOf(f, parents...)}
	k.keys = oneOf(f, k.parent.key, k.parent.key, []string{"code"})
	for _, key := range k.keys {
		k.columns = append(k.columns, fmt.Sprintf("ref%d_%s", n, key))
	}
	rules := []string{"CASCADE", "CASCADE", "CASCADE", "CASCADE", "SET NULL", "SET NULL", "NO ACTION"}
	if f.dialect != "mysql" {
		rules = append(rules, "SET DEFAULT")
	}
	switch own := n == 0 && place > 0 && m.key != nil && f.random.IntN(2) == 0; {
	case own && k.keys[0] == "code": // so that a new code, or none, goes on down
		k.columns = []string{"code"}
	case own && len(k.keys) <= len(m.key): // so that the child is re-keyed
		k.columns, rules = m.key[:len(k.keys)], []string{"CASCADE"}
	default:
		m.columns = append(m.columns, k.columns...)
	}
	if k.rules = "ON DELETE " + oneOf(f, rules...) + " ON UPDATE " + oneOf(f, rules...); f.dialect != "mysql" && f.random.IntN(4) == 0 {
		k.rules += " DEFERRABLE INITIALLY DEFERRED"
	}
	m.keys = append(m.keys, k)
}

func isText(column string) bool { return strings.HasSuffix(column, "code") }

func (f *family) definitions() (all []string) {
	var later []string
	for _, m := range f.members {
		var parts []string
		for _, column := range m.columns {
			kind, usual := " bigint", " DEFAULT 1"
			if isText(column) {
				kind, usual = " varchar(30)", " DEFAULT 'c1'"
			}
			if !strings.HasPrefix(column, "ref") {
				usual = ""
			}
			parts = append(parts, column+kind+usual)
		}
		if m.key != nil {
			parts = append(parts, "PRIMARY KEY ("+strings.Join(m.key, ", ")+")", "UNIQUE (code)")
		}
		for _, k := range m.keys {
			text := fmt.Sprintf("FOREIGN KEY (%s) REFERENCES %s (%s) %s", strings.Join(k.columns, ", "), k.parent.name, strings.Join(k.keys, ", "), k.rules)
			if f.dialect == "sqlite" {
				parts = append(parts, text)
			} else {
				later = append(later, "ALTER TABLE "+m.name+" ADD "+text)
			}
		}
		all = append(all, "CREATE TABLE "+m.name+" ("+strings.Join(parts, ", ")+")")
	}
	return append(all, later...)
}

// read returns a table's rows, in the same order on both databases.
func (m *member) read(t require.TestingT, db *gorm.DB) (all []map[string]string) {
	rows, err := db.Raw("SELECT " + strings.Join(m.columns, ", ") + " FROM " + m.name + " ORDER BY " + strings.Join(m.columns, ", ")).Rows()
	require.NoError(t, err)
	defer rows.Close()
	for rows.Next() {
		targets, row := make([]any, len(m.columns)), map[string]string{}
		for i := range targets {
			targets[i] = new(sql.NullString)
		}
		require.NoError(t, rows.Scan(targets...))
		for i, column := range m.columns {
			if row[column] = "nil"; targets[i].(*sql.NullString).Valid {
				row[column] = targets[i].(*sql.NullString).String
			}
		}
		all = append(all, row)
	}
	require.NoError(t, rows.Err())
	return all
}

func (f *family) number() int { return 1 + f.random.IntN(6) }

func (f *family) value(column string) any {
	switch {
	case column == "part":
		return 1 + f.random.IntN(2)
	case column == "code" && f.random.IntN(8) == 0:
		return nil
	case isText(column):
		return fmt.Sprint("c", f.number())
	}
	return f.number()
}

// drawRow returns a row that refers to rows which are there, by the keys that choose says.
func (f *family) drawRow(t require.TestingT, m *member, choose func(foreignKey) bool) columns {
	row := columns{}
	for _, column := range m.columns {
		if row[column] = nil; !strings.HasPrefix(column, "ref") {
			row[column] = f.value(column)
		}
	}
	for _, k := range m.keys {
		if parents := k.parent.read(t, f.plain); len(parents) > 0 && choose(k) {
			parent := oneOf(f, parents...)
			for i, column := range k.columns {
				var number int
				if _, err := fmt.Sscan(parent[k.keys[i]], &number); err == nil {
					row[column] = number
				} else if row[column] = parent[k.keys[i]]; row[column] == "nil" {
					row[column] = nil
				}
			}
		}
	}
	return row
}

// fill adds rows, and then makes some refer to others that came later. Those that do not fit fail alike on both.
func (f *family) fill(t *testing.T) {
	var steps []operation
	do := func(op operation) {
		op(f.plain)
		steps = append(steps, op)
	}
	for _, m := range f.members {
		for range 5 {
			row := f.drawRow(t, m, func(foreignKey) bool { return f.random.IntN(8) > 0 })
			for range 1 + f.random.IntN(3)/2 {
				do(func(db *gorm.DB) any { return db.Table(m.name).Create(clone(row)) })
			}
		}
	}
	for _, m := range f.members {
		for _, k := range m.keys {
			for i := 0; i < 3 && strings.HasPrefix(k.columns[0], "ref"); i++ {
				row, change, id := f.drawRow(t, m, func(other foreignKey) bool { return other.columns[0] == k.columns[0] }), columns{}, f.number()
				for _, column := range k.columns {
					change[column] = row[column]
				}
				do(func(db *gorm.DB) any { return db.Table(m.name).Where("id = ?", id).Updates(clone(change)) })
			}
		}
	}
	for _, op := range steps {
		op(f.app.DB)
	}
	f.verify(t, f.app.Records(t), nil)
}

func clone(row columns) columns {
	copied := columns{}
	for column, value := range row {
		copied[column] = value
	}
	return copied
}

// drawStep draws a statement or a transaction, and adds the tables that it names to written.
func (f *family) drawStep(written *[]string, depth int) operation {
	if depth == 0 || f.random.IntN(4) > 0 {
		return f.drawStatement(written)
	}
	undo := oneOf(f, nil, nil, errors.New("undo"))
	f.log = append(f.log, "begin")
	steps := []operation{f.drawStep(written, depth-1), f.drawStep(written, depth-1)}
	f.log = append(f.log, fmt.Sprint("end ", undo))
	return func(db *gorm.DB) any {
		var outcomes []any
		err := db.Transaction(func(tx *gorm.DB) error {
			for _, step := range steps {
				outcomes = append(outcomes, step(tx))
			}
			return undo
		})
		return append(outcomes, fmt.Sprint(err))
	}
}

func (f *family) drawStatement(written *[]string) operation {
	m := oneOf(f, oneOf(f, f.members...), f.members[0], f.members[1])
	*written = append(*written, m.name)
	where := oneOf(f, gorm.Expr("id = ?", f.number()), gorm.Expr("id = ?", f.number()), gorm.Expr("note <= ?", f.number()), gorm.Expr("code = ? OR id = ?", f.value("ref_code"), f.number()))
	change := oneOf(f, columns{"id": f.number()}, columns{"id": gorm.Expr("id + ?", 10)}, columns{"code": f.value("code"), "note": f.number()},
		columns{"code": gorm.Expr("UPPER(code)")}, columns{"code": gorm.Expr("CONCAT(code, 'x')"), "id": gorm.Expr("id + 20")}, columns{"note": f.number(), "code": gorm.Expr("code")})
	statement := func(db *gorm.DB) *gorm.DB { return db.Where(where).Delete(nil) }
	switch row, kind := f.drawRow(panicking{}, m, func(foreignKey) bool { return true }), f.random.IntN(9); {
	case kind < 4:
		statement = func(db *gorm.DB) *gorm.DB { return db.Where(where).Updates(clone(change)) }
	case kind == 4 && m.key != nil:
		conflict := clause.OnConflict{DoUpdates: clause.AssignmentColumns([]string{"code", "note"})}
		for _, column := range m.key {
			conflict.Columns = append(conflict.Columns, clause.Column{Name: column})
		}
		statement = func(db *gorm.DB) *gorm.DB { return db.Clauses(conflict).Create(clone(row)) }
	case kind == 5 && f.dialect == "sqlite" && !slices.ContainsFunc(m.keys, func(k foreignKey) bool { return !strings.HasPrefix(k.columns[0], "ref") }):
		for _, k := range m.keys { // SQLite itself miscounts the violations of a REPLACE, and lets some orphans in
			row[k.columns[0]] = nil
		}
		statement = func(db *gorm.DB) *gorm.DB {
			return db.Clauses(clause.Insert{Modifier: "OR REPLACE"}).Create(clone(row))
		}
	}
	text := f.plain.ToSQL(func(db *gorm.DB) *gorm.DB { return statement(db.Table(m.name)) })
	if f.log = append(f.log, text); f.random.IntN(3) == 0 {
		return func(db *gorm.DB) any { return seen(db.Exec(text)) }
	}
	return func(db *gorm.DB) any { return seen(statement(db.Table(m.name))) }
}

// panicking fails a test from where it is not at hand.
type panicking struct{}

func (panicking) Errorf(format string, args ...any) { panic(fmt.Sprintf(format, args...)) }
func (panicking) FailNow()                          {}

// verify replays records. An entry of a table that no statement named must have a cause, which is one of that table's keys.
func (f *family) verify(t *testing.T, records []audit.Transaction, written []string) {
	if written != nil {
		f.log = append(f.log, Describe(records)...)
	}
	f.replay(t, records)
	for _, record := range records {
		for i, entry := range record.Entries {
			m := f.members[slices.IndexFunc(f.members, func(m *member) bool { return m.name == entry.EntityName })]
			cause, cascaded := record.Cascade(i)
			if cascaded {
				f.cascaded[entry.Action].Add(1)
			}
			require.True(t, cascaded || written == nil || slices.Contains(written, m.name), "entry %d has no cause", i)
			require.True(t, !cascaded || slices.ContainsFunc(m.keys, func(k foreignKey) bool {
				return k.parent.name == cause.From && slices.Equal(k.columns, cause.Fields)
			}), "entry %d has the cause %v", i, cause)
		}
	}
	actual := tables{}
	for _, m := range f.members {
		rows := m.read(t, f.app.DB)
		if require.Equal(t, m.read(t, f.plain), rows, "the plugin changed what %s holds", m.name); !m.excepted {
			actual[m.name] = rows
		}
	}
	require.Equal(t, actual.sorted(), f.replayed.sorted(), "the trail does not rebuild the database")
}
