package undo

import (
	"context"
	"slices"
	"strings"

	"github.com/gormtrail/audit/gormplugin/internal/capture"
	"github.com/gormtrail/audit/gormplugin/internal/locate"
	"github.com/gormtrail/audit/gormplugin/internal/sqltext"
	"github.com/gormtrail/audit/internal/catalog"
)

// A Table is a table as it is now.
type Table struct {
	// Name has its schema. Written is the name under which the plugin is to record writes to it.
	Name    sqltext.Name
	Written string
	Columns []Column
	// Key holds the indexes of the columns in an EntityID.
	Key []int
	// Hashed says that IDs of its rows have been hashed.
	Hashed bool
	// Catalog says what its columns were called, and when they changed.
	Catalog *catalog.Table
	// Refusal, if set, is why none of its rows can be written. Nothing else need then be set.
	Refusal string

	// inherited says that PostgreSQL shows other tables' rows in it.
	inherited bool
	// parents are its own foreign keys, and children those that refer to it.
	parents, children []*foreignKey
	childrenKnown     bool
	byProperty        map[string]int
}

// A Column is a column of a Table.
type Column struct {
	capture.Column
	Property string
	// Recorded says that entries have it.
	Recorded bool
	// AutoUpdated and SoftDelete are the parts that it plays for GORM, and DataType is GORM's.
	AutoUpdated, SoftDelete bool
	DataType                string
	// Hide, unless nil, is what a tag does to its values.
	Hide func(string) string

	// selfUpdated says that the database sets it at each update.
	generated, selfUpdated, nullable, indexed bool
	sample                                    sample
}

// automatic reports whether the column changes with any write, so that its value says nothing of who changed what.
func (c *Column) automatic() bool { return c.AutoUpdated || c.selfUpdated }

// A foreignKey is one that the database enforces.
type foreignKey struct {
	catalog.Reference
	childName, parentName sqltext.Name
	// child and parent are nil where the transaction has no rows. from and to are the key's columns in them.
	child, parent *Table
	from, to      []int
	// hidesRows says that row-level security may keep the role from seeing rows of the child.
	hidesRows bool
}

func (t *Table) columnNamed(name string) int {
	if i := slices.IndexFunc(t.Columns, func(c Column) bool { return c.Name == name }); i >= 0 {
		return i
	}
	return slices.IndexFunc(t.Columns, func(c Column) bool { return strings.EqualFold(c.Name, name) })
}

// columnOf returns the column that has or had a property's name, or -1.
func (t *Table) columnOf(property string) int {
	i, known := t.byProperty[property]
	if !known {
		if i = -1; t.Catalog.ColumnOf(property) != nil {
			i = t.columnNamed(t.Catalog.ColumnOf(property).Name)
		}
		t.byProperty[property] = i
	}
	return i
}

// Each of these gives a row for each column: its name, whether it is generated, set at each update, nullable
// and in an index, whether the table has rows of others, and whether it lacks transactions.
var traitsQuery = map[sqltext.Dialect]string{
	sqltext.Postgres: `SELECT a.attname::text, (a.attgenerated <> '')::int, 0, (NOT a.attnotnull)::int,
	(c.relkind = 'p' OR EXISTS (SELECT 1 FROM pg_index WHERE indrelid = c.oid AND indisunique AND a.attnum = ANY (indkey::int2[])))::int,
	(c.relkind = 'r' AND EXISTS (SELECT 1 FROM pg_inherits WHERE inhparent = c.oid))::int, 0
FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace JOIN pg_attribute a ON a.attrelid = c.oid
WHERE n.nspname = $1 AND c.relname = $2 AND a.attnum > 0 AND NOT a.attisdropped`,
	sqltext.MySQL: `SELECT COLUMN_NAME, COALESCE(GENERATION_EXPRESSION, '') <> '', EXTRA LIKE '%on update%', IS_NULLABLE = 'YES',
	COLUMN_NAME IN (SELECT COLUMN_NAME FROM information_schema.STATISTICS WHERE TABLE_SCHEMA = ? AND TABLE_NAME = ?), 0,
	NOT EXISTS (SELECT 1 FROM information_schema.TABLES t JOIN information_schema.ENGINES e ON e.ENGINE = t.ENGINE
		WHERE t.TABLE_SCHEMA = ? AND t.TABLE_NAME = ? AND e.SAVEPOINTS = 'YES')
FROM information_schema.COLUMNS WHERE TABLE_SCHEMA = ? AND TABLE_NAME = ?`,
	sqltext.SQLite: "SELECT name, hidden IN (2, 3), 0, NOT `notnull`, 1, 0, 0 FROM pragma_table_xinfo(?2, ?1)",
}

// describe adds what capture does not need to know of a table.
func (r *run) describe(ctx context.Context, t *Table) error {
	t.byProperty = map[string]int{}
	args := []any{t.Name.Qualifier, t.Name.Base}
	if r.Dialect == sqltext.MySQL {
		args = slices.Repeat(args, 3)
	}
	rows, err := locate.Texts(ctx, r.Conn, traitsQuery[r.Dialect], args...)
	if len(rows) == 0 {
		t.Refusal = "its table is temporary, or cannot be found in the database's catalog"
	}
	for _, row := range rows {
		if i := t.columnNamed(row[0]); i >= 0 {
			c := &t.Columns[i]
			c.generated, c.selfUpdated, c.nullable, c.indexed = row[1] == "1", row[2] == "1", row[3] == "1", row[4] == "1"
		}
		if t.inherited = row[5] == "1"; row[6] == "1" {
			t.Refusal = "its table is a view, or has an engine that cannot roll back"
		}
	}
	if err != nil || r.Dialect != sqltext.SQLite {
		return err
	}
	return r.takeSamples(ctx, t)
}

// Each of these lists the tables that have a foreign key to one: their schema and name, those that the key
// gives, which may be a partition's, and whether row-level security applies to them.
var childrenQuery = map[sqltext.Dialect]string{
	sqltext.Postgres: `SELECT DISTINCT cn.nspname::text, c.relname::text, pn.nspname::text, p.relname::text, row_security_active(c.oid)::int
FROM pg_constraint k JOIN pg_class c ON c.oid = k.conrelid JOIN pg_namespace cn ON cn.oid = c.relnamespace
JOIN pg_class p ON p.oid = k.confrelid JOIN pg_namespace pn ON pn.oid = p.relnamespace
WHERE k.contype = 'f' AND k.conparentid = 0
	AND to_regclass(format('%I.%I', $1::text, $2::text)) IN (k.confrelid::regclass, pg_partition_root(k.confrelid))`,
	sqltext.MySQL: `SELECT DISTINCT TABLE_SCHEMA, TABLE_NAME, REFERENCED_TABLE_SCHEMA, REFERENCED_TABLE_NAME, 0
FROM information_schema.KEY_COLUMN_USAGE WHERE REFERENCED_TABLE_SCHEMA = ? AND REFERENCED_TABLE_NAME = ?`,
	sqltext.SQLite: "SELECT DISTINCT ?1, t.name, ?1, ?2, 0 FROM pragma_table_list AS t, pragma_foreign_key_list(t.name, ?1) AS k " +
		"WHERE t.schema = ?1 AND t.type = 'table' AND k.`table` = ?2 COLLATE NOCASE",
}

// childrenOf returns the foreign keys that refer to a table, also from tables that are not audited. On
// MySQL that reads the definitions of all the server's tables, so it is left until it is needed.
func (r *run) childrenOf(ctx context.Context, t *Table) ([]*foreignKey, error) {
	if t.childrenKnown || !r.enforcesKeys {
		return t.children, nil
	}
	rows, err := locate.Texts(ctx, r.Conn, childrenQuery[r.Dialect], t.Name.Qualifier, t.Name.Base)
	if err != nil {
		return nil, err
	}
	for _, row := range rows {
		keys, err := r.keysOf(ctx, r.named(row[0], row[1]))
		if err != nil {
			return nil, err
		}
		for _, key := range keys {
			if r.sameTable(key.parentName, r.named(row[2], row[3])) {
				key.hidesRows, key.parent, key.to = row[4] == "1", t, t.columnsNamed(key.Keys)
				t.children = append(t.children, key)
			}
		}
	}
	t.childrenKnown = true
	return t.children, nil
}

// keysOf returns a table's own foreign keys.
func (r *run) keysOf(ctx context.Context, child sqltext.Name) (keys []*foreignKey, err error) {
	if !r.enforcesKeys {
		return nil, nil
	}
	var parents []sqltext.Name
	references, err := locate.ForeignKeys(ctx, r.Conn, r.Dialect, child, func(parent sqltext.Name) string {
		parents = append(parents, r.named(parent.Qualifier, parent.Base))
		return parent.Base
	})
	for i, reference := range references {
		key := &foreignKey{Reference: reference, childName: child, parentName: parents[i], child: r.tableNamed(child), parent: r.tableNamed(parents[i])}
		key.from, key.to = key.child.columnsNamed(key.Columns), key.parent.columnsNamed(key.Keys)
		keys = append(keys, key)
	}
	return keys, err
}

func (t *Table) columnsNamed(names []string) (columns []int) {
	for i := 0; i < len(names) && t != nil; i++ {
		columns = append(columns, t.columnNamed(names[i]))
	}
	return columns
}

func (r *run) named(schema, base string) sqltext.Name {
	return sqltext.Name{Qualifier: schema, Base: base, Written: r.Dialect.Quote(schema) + "." + r.Dialect.Quote(base)}
}

func (r *run) sameTable(a, b sqltext.Name) bool {
	return a.Written == b.Written || r.Dialect == sqltext.SQLite && strings.EqualFold(a.Written, b.Written)
}

func (r *run) tableNamed(name sqltext.Name) *Table {
	if i := slices.IndexFunc(r.tables, func(t *Table) bool { return r.sameTable(t.Name, name) }); i >= 0 {
		return r.tables[i]
	}
	return nil
}

// load finds the tables of the log's sources.
func (r *run) load(ctx context.Context) (err error) {
	for _, source := range r.log.Sources {
		if !source.Used() {
			continue
		}
		if source.table, err = r.Table(ctx, source); err != nil {
			return err
		}
		if known := r.tableNamed(source.table.Name); source.table.Refusal == "" && known != nil {
			source.table = known
		} else if source.table.Refusal == "" {
			if err := r.describe(ctx, source.table); err != nil {
				return err
			}
			r.tables = append(r.tables, source.table)
		}
	}
	if r.enforcesKeys = true; r.Dialect == sqltext.SQLite {
		rows, err := locate.Texts(ctx, r.Conn, "PRAGMA foreign_keys")
		if err != nil {
			return err
		}
		r.enforcesKeys = len(rows) == 1 && rows[0][0] == "1"
	}
	for _, t := range r.tables {
		if t.parents, err = r.keysOf(ctx, t.Name); err != nil {
			return err
		}
	}
	return nil
}
