// Package locate asks a database where a table is, what it is a part of, and what it refers to.
package locate

import (
	"context"
	"database/sql"
	"strings"

	"github.com/gormtrail/audit/gormplugin/internal/sqltext"
	"github.com/gormtrail/audit/internal/catalog"
)

// A Conn is a connection, a transaction or a pool.
type Conn interface {
	QueryContext(ctx context.Context, query string, args ...any) (*sql.Rows, error)
}

// A Place is the table that a name means on one connection, just now.
type Place struct {
	Table sqltext.Name
	// Parent is the root of a partition's tree, or the table that a child inherits from.
	Parent    sqltext.Name
	Partition bool
	// Repeated says that another schema has a table of this name.
	Repeated bool
}

const postgresPlace = `SELECT CASE WHEN c.relpersistence = 't' THEN 'pg_temp' ELSE n.nspname::text END, pn.nspname::text, p.relname::text, c.relispartition::text,
	EXISTS (SELECT 1 FROM pg_class o WHERE o.relname = c.relname AND o.oid <> c.oid AND o.relkind IN ('r', 'p', 'v', 'f'))::text
FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
LEFT JOIN pg_class p ON p.oid = CASE WHEN c.relispartition THEN pg_partition_root(c.oid)::oid
	ELSE (SELECT inhparent FROM pg_inherits WHERE inhrelid = c.oid AND inhseqno = 1) END
LEFT JOIN pg_namespace pn ON pn.oid = p.relnamespace
WHERE c.oid = to_regclass($1)`

// Table finds a table. One that is not there is where its name says.
func Table(ctx context.Context, conn Conn, dialect sqltext.Dialect, name sqltext.Name) (place Place, err error) {
	place.Table = name
	var rows [][]string
	switch {
	case dialect == sqltext.Postgres:
		if rows, err = Texts(ctx, conn, postgresPlace, name.Written); len(rows) == 1 {
			row := rows[0]
			place.Table.Qualifier, place.Parent = row[0], sqltext.Name{Qualifier: row[1], Base: row[2]}
			place.Partition, place.Repeated = row[3] == "true", row[4] == "true"
		}
	case dialect == sqltext.MySQL && name.Qualifier == "":
		if rows, err = Texts(ctx, conn, "SELECT DATABASE()"); len(rows) == 1 {
			place.Table.Qualifier = rows[0][0]
		}
	}
	return place, err
}

// Database returns the name of the connection's database.
func Database(ctx context.Context, conn Conn, dialect sqltext.Dialect) (string, error) {
	rows, err := Texts(ctx, conn, map[sqltext.Dialect]string{
		sqltext.Postgres:  "SELECT current_database()::text",
		sqltext.MySQL:     "SELECT DATABASE()",
		sqltext.SQLite:    "SELECT file FROM pragma_database_list WHERE name = 'main'",
		sqltext.SQLServer: "SELECT DB_NAME()",
	}[dialect])
	if len(rows) == 0 {
		return "", err
	}
	return rows[0][0], err
}

// Each of these gives a row for each column of each foreign key, in order: the key's name, the
// column, the schema, table and column that it refers to, and the actions on delete and on update.
const (
	postgresKeys = `SELECT k.conname::text, a.attname::text, n.nspname::text, t.relname::text, b.attname::text, k.confdeltype::text, k.confupdtype::text
FROM pg_constraint k CROSS JOIN unnest(k.conkey, k.confkey) WITH ORDINALITY AS c (own, other, place)
JOIN pg_attribute a ON a.attrelid = k.conrelid AND a.attnum = c.own JOIN pg_attribute b ON b.attrelid = k.confrelid AND b.attnum = c.other
JOIN pg_class t ON t.oid = k.confrelid JOIN pg_namespace n ON n.oid = t.relnamespace
WHERE k.conrelid = to_regclass($1) AND k.contype = 'f' AND k.conparentid = 0 ORDER BY 1, c.place`
	mysqlKeys = `SELECT c.CONSTRAINT_NAME, c.COLUMN_NAME, c.REFERENCED_TABLE_SCHEMA, c.REFERENCED_TABLE_NAME, c.REFERENCED_COLUMN_NAME, k.DELETE_RULE, k.UPDATE_RULE
FROM information_schema.KEY_COLUMN_USAGE c JOIN information_schema.REFERENTIAL_CONSTRAINTS k ON k.CONSTRAINT_NAME = c.CONSTRAINT_NAME
WHERE c.TABLE_SCHEMA = ? AND c.TABLE_NAME = ? AND k.CONSTRAINT_SCHEMA = ? AND k.TABLE_NAME = ? AND c.REFERENCED_TABLE_NAME IS NOT NULL
ORDER BY 1, c.ORDINAL_POSITION`
	sqliteKeys = "SELECT k.id, k.`from`, ?2, k.`table`, coalesce(k.`to`, (SELECT name FROM pragma_table_info(k.`table`, ?2) WHERE pk = k.seq + 1)), " +
		"k.on_delete, k.on_update FROM pragma_foreign_key_list(?1, ?2) AS k ORDER BY k.id, k.seq"
	sqlServerKeys = `SELECT k.name, COL_NAME(c.parent_object_id, c.parent_column_id), OBJECT_SCHEMA_NAME(k.referenced_object_id), OBJECT_NAME(k.referenced_object_id),
	COL_NAME(c.referenced_object_id, c.referenced_column_id), k.delete_referential_action_desc, k.update_referential_action_desc
FROM sys.foreign_keys AS k JOIN sys.foreign_key_columns AS c ON c.constraint_object_id = k.object_id
WHERE k.parent_object_id = OBJECT_ID(@p1) ORDER BY k.name, c.constraint_column_id`
)

// ForeignKeys returns those of a table whose name has its Qualifier. spell names the tables that they refer to.
func ForeignKeys(ctx context.Context, conn Conn, dialect sqltext.Dialect, name sqltext.Name, spell func(sqltext.Name) string) (keys []catalog.Reference, err error) {
	var rows [][]string
	switch dialect {
	case sqltext.Postgres:
		rows, err = Texts(ctx, conn, postgresKeys, name.Written)
	case sqltext.MySQL:
		rows, err = Texts(ctx, conn, mysqlKeys, name.Qualifier, name.Base, name.Qualifier, name.Base)
	case sqltext.SQLite:
		rows, err = Texts(ctx, conn, sqliteKeys, name.Base, name.Qualifier)
	case sqltext.SQLServer:
		rows, err = Texts(ctx, conn, sqlServerKeys, name.Written)
	}
	for i, row := range rows {
		if i == 0 || row[0] != rows[i-1][0] {
			keys = append(keys, catalog.Reference{Table: spell(sqltext.Name{Qualifier: row[2], Base: row[3]}), OnDelete: action(row[5]), OnUpdate: action(row[6])})
		}
		key := &keys[len(keys)-1]
		key.Columns, key.Keys = append(key.Columns, row[1]), append(key.Keys, row[4])
	}
	return keys, err
}

// action names what a foreign key does to the rows that have it, if it does anything.
func action(rule string) string {
	switch strings.ReplaceAll(rule, "_", " ") {
	case "c", "CASCADE":
		return "cascade"
	case "n", "SET NULL":
		return "set null"
	case "d", "SET DEFAULT":
		return "set default"
	}
	return ""
}

// Texts returns the rows of a query about the schema, with NULL as "".
func Texts(ctx context.Context, conn Conn, query string, args ...any) (all [][]string, err error) {
	rows, err := conn.QueryContext(ctx, query, args...)
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	columns, err := rows.Columns()
	for err == nil && rows.Next() {
		values, targets, row := make([]sql.NullString, len(columns)), make([]any, len(columns)), make([]string, len(columns))
		for i := range values {
			targets[i] = &values[i]
		}
		err = rows.Scan(targets...)
		for i := range values {
			row[i] = values[i].String
		}
		all = append(all, row)
	}
	if err != nil {
		return nil, err
	}
	return all, rows.Err()
}
