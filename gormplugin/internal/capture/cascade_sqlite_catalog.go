package capture

import (
	"cmp"
	"context"
	"fmt"
	"strings"

	"github.com/gormtrail/audit/gormplugin/internal/sqltext"
)

// The names of tables are as the schema spells them. A virtual table is not asked, as its module may be missing.
const sqliteLinks = "SELECT child.name || ' ' || k.id, ?1, parent.name, coalesce(k.`to`, (SELECT name FROM pragma_table_info(parent.name, ?1) WHERE pk = k.seq + 1)), " +
	"?1, child.name, k.`from`, k.on_delete, k.on_update, parent.sql FROM %[1]s.sqlite_master AS parent CROSS JOIN %[1]s.sqlite_master AS child " +
	"CROSS JOIN pragma_foreign_key_list(child.name, ?1) AS k WHERE parent.type = 'table' AND parent.name = ?2 COLLATE NOCASE AND child.type = 'table' " +
	"AND child.sql LIKE '%%REFERENCES%%' AND child.rootpage > 0 AND k.`table` = ?2 COLLATE NOCASE ORDER BY child.rowid, k.id, k.seq"

func (sqlite) linksTo(ctx context.Context, k *Keys, conn Conn, name sqltext.Name) ([]*Link, error) {
	return k.remember(readingKey{name.Qualifier, name.Base}, 0, func() ([]*Link, error) { return k.readSQLite(ctx, conn, name) })
}

func (k *Keys) readSQLite(ctx context.Context, conn Conn, name sqltext.Name) ([]*Link, error) {
	if writable, err := lockSQLite(ctx, conn, name); !writable {
		return nil, err
	}
	schema, err := sqliteSchemaOf(ctx, conn, name)
	if err == nil {
		_, err = k.isCurrent(ctx, conn, schema)
	}
	if err != nil {
		return nil, err
	}
	rows, err := texts(ctx, conn, fmt.Sprintf(sqliteLinks, sqltext.SQLite.Quote(schema)), schema, name.Base)
	return linksIn(sqltext.SQLite, rows, func(link *Link, row []string) { link.replaces = sqliteReplaces.MatchString(row[linkMore]) }), err
}

// Replaces reports whether a plain INSERT may delete rows that are referred to, by a SQLite constraint's
// ON CONFLICT REPLACE. It is remembered apart, so that a table's first delete still reads its keys afresh.
func (k *Keys) Replaces(ctx context.Context, conn Conn, name sqltext.Name) (bool, error) {
	if k.dialect != sqltext.SQLite {
		return false, nil
	}
	links, err := k.remember(readingKey{"replaces in " + name.Qualifier, name.Base}, 0, func() ([]*Link, error) { return k.readSQLite(ctx, conn, name) })
	return len(links) > 0 && links[0].replaces, err
}

// DropActs reports whether to drop a SQLite table may set off its foreign keys. Any trouble is left for the DROP to meet.
func (k *Keys) DropActs(ctx context.Context, conn Conn, name sqltext.Name) bool {
	if enforced, _ := k.Enforced(ctx, conn); !enforced {
		return false
	}
	if writable, _ := lockSQLite(ctx, conn, name); !writable {
		return false
	}
	rows, _ := texts(ctx, conn, "SELECT 1 FROM "+name.Written+" LIMIT 1")
	return len(rows) > 0
}

// An assuming is a Conn for a write that must not run unless SQLite's main schema has a version.
type assuming struct {
	Conn
	version string
}

// Assume has a call return ErrOutdated, where that can be checked for nothing, if any key is no longer as it was read.
func (k *Keys) Assume(call *Call) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if version := k.versions["main"]; version != "" {
		call.Conn = assuming{Conn: call.Conn, version: version}
	}
}

// assumption returns a statement that fails with failedAssumption if the call's does not hold.
func assumption(call *Call) string {
	if a, ok := call.Conn.(assuming); ok {
		return " SELECT abs(-9223372036854775807 - (schema_version <> " + a.version + ")) FROM pragma_schema_version;"
	}
	return ""
}

const failedAssumption = "integer overflow"

// sqliteSchemaOf returns the first database, in the order in which SQLite looks, that has a table.
func sqliteSchemaOf(ctx context.Context, conn Conn, name sqltext.Name) (string, error) {
	if name.Qualifier != "" {
		return strings.ToLower(name.Qualifier), nil
	}
	rows, err := texts(ctx, conn, "SELECT lower(d.name) FROM pragma_database_list AS d WHERE EXISTS (SELECT 1 FROM pragma_table_info(?, d.name)) "+
		"ORDER BY d.name <> 'temp', d.seq", name.Base)
	if len(rows) == 0 {
		return "main", err
	}
	return rows[0][0], err
}

// isCurrent reports whether a SQLite schema is as it was when first asked about. Our own triggers change the temporary one.
func (k *Keys) isCurrent(ctx context.Context, conn Conn, schema string) (bool, error) {
	rows, err := texts(ctx, conn, "PRAGMA "+sqltext.SQLite.Quote(schema)+".schema_version")
	if err != nil || schema == "temp" {
		return true, err
	}
	k.mu.Lock()
	defer k.mu.Unlock()
	k.versions[schema] = cmp.Or(k.versions[schema], rows[0][0])
	return k.versions[schema] == rows[0][0], nil
}
