package capture

import (
	"context"
	"database/sql"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/gormtrail/audit/gormplugin/internal/sqltext"
)

// Describe keeps out of the application's transaction if it can. MySQL 8 has its catalog in InnoDB,
// so that to read it there would fix the snapshot earlier than the application does. MariaDB does not.
func (m *mysql) Describe(ctx context.Context, conn Conn, name sqltext.Name) (*Table, error) {
	if _, isPool := conn.(*sql.DB); m.returning || isPool || m.pool == nil {
		return describeMySQL(ctx, conn, name)
	}
	table, err := m.describeAside(ctx, conn, name)
	if table != nil || err != nil {
		return table, err
	}
	if table, err = describeMySQL(ctx, conn, name); table != nil {
		table.readInTransaction = true
	}
	return table, err
}

// whereabouts is the same for connections on which a name means the same table, with the same rights.
const whereabouts = "SELECT CONCAT_WS('/', @@hostname, @@port, @@server_id, CURRENT_USER(), DATABASE())"

var nextNumber = regexp.MustCompile(` AUTO_INCREMENT=\d+`)

type describedTable struct {
	created string
	table   *Table
}

// describeAside asks through another connection. It returns nil if none is free, or sees the same table.
func (m *mysql) describeAside(ctx context.Context, conn Conn, name sqltext.Name) (*Table, error) {
	here, err := texts(ctx, conn, whereabouts)
	if err != nil {
		return nil, err
	}
	// This one does not go through the transaction's snapshot, but some roles may not run it.
	created, key := "", here[0][0]+"/"+name.Written
	if rows, err := texts(ctx, conn, "SHOW CREATE TABLE "+name.Written); err == nil && len(rows) == 1 {
		created = nextNumber.ReplaceAllString(rows[0][1], "")
	}
	if strings.HasPrefix(created, "CREATE TEMPORARY") {
		return nil, nil
	}
	if table := m.describeOnPool(ctx, here[0][0], name); table != nil {
		m.described.Store(key, describedTable{created: created, table: table})
		return table, nil
	}
	cached, _ := m.described.Load(key)
	if last, ok := cached.(describedTable); ok && created != "" && last.created == created {
		return last.table, nil
	}
	return nil, nil
}

// describeOnPool keeps quiet about errors, since the transaction's own connection can still be asked.
func (m *mysql) describeOnPool(ctx context.Context, here string, name sqltext.Name) *Table {
	ctx, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	conn := spare(ctx, m.pool, whereabouts, here)
	if conn == nil {
		return nil
	}
	defer func() { _ = conn.Close() }()
	table, _ := describeMySQL(ctx, conn, name)
	return table
}

// spare returns another connection of a pool, if one is free and gives the same answer to a question.
func spare(ctx context.Context, pool *sql.DB, question, answer string) *sql.Conn {
	if pool == nil {
		return nil
	}
	if stats := pool.Stats(); stats.MaxOpenConnections > 0 && stats.InUse >= stats.MaxOpenConnections {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	conn, err := pool.Conn(ctx)
	if err != nil {
		return nil
	}
	if there, err := texts(ctx, conn, question); err != nil || there[0][0] != answer {
		_ = conn.Close()
		return nil
	}
	return conn
}

const mysqlTriggersAndViews = `SELECT 'trigger' FROM information_schema.TRIGGERS
WHERE EVENT_OBJECT_SCHEMA = COALESCE(NULLIF(?, ''), DATABASE()) AND EVENT_OBJECT_TABLE = ? AND EVENT_MANIPULATION = 'INSERT' AND ACTION_TIMING = 'BEFORE'
UNION SELECT 'view' FROM information_schema.TABLES WHERE TABLE_SCHEMA = COALESCE(NULLIF(?, ''), DATABASE()) AND TABLE_NAME = ? AND TABLE_TYPE = 'VIEW'`

// describeMySQL uses SHOW, since information_schema lacks temporary tables.
func describeMySQL(ctx context.Context, conn Conn, name sqltext.Name) (*Table, error) {
	columns, err := texts(ctx, conn, "SHOW FULL COLUMNS FROM "+name.Written)
	if err != nil {
		if strings.Contains(err.Error(), "1146") { // no such table: the write itself will say so
			return nil, nil
		}
		return nil, err
	}
	parts, err := texts(ctx, conn, "SHOW KEYS FROM "+name.Written)
	if err != nil {
		return nil, err
	}
	const repeats, index, place, column, nullable = 1, 2, 3, 4, 9
	table := &Table{Ordinary: true, conflictFree: true}
	for _, c := range columns { // Field, Type, Collation, Null, Key, Default, Extra, Privileges
		numbered, readable := strings.Contains(c[6], "auto_increment"), strings.Contains(c[7], "select")
		// MyISAM numbers a column that leads no index anew for each value of those before it.
		leads := slices.ContainsFunc(parts, func(part []string) bool { return part[column] == c[0] && part[place] == "1" })
		table.Columns = append(table.Columns, Column{
			Name: c[0], Type: c[1], Kind: mysqlKind(c[1]), Unreadable: !readable, autoIncrement: numbered, countsRows: numbered && leads,
		})
		if strings.Contains(c[6], "VIRTUAL") {
			table.generated = append(table.generated, c[0])
		}
		table.conflictFree = table.conflictFree && readable && c[4] != "PRI" && c[4] != "UNI" // a role may not see every index
	}
	for i, part := range parts {
		if i == 0 || part[index] != parts[i-1][index] {
			table.indexes = append(table.indexes, tableIndex{name: part[index], unique: part[repeats] == "0"})
		}
		last := &table.indexes[len(table.indexes)-1]
		last.columns = append(last.columns, part[column])
	}
	// The primary key comes first. Failing that, a unique index without NULLs serves.
	for _, part := range slices.DeleteFunc(slices.Clone(parts), func(part []string) bool { return part[repeats] != "0" }) {
		unfit := slices.ContainsFunc(parts, func(other []string) bool {
			return other[index] == part[index] && (other[nullable] == "YES" || other[column] == "")
		})
		if table.conflictFree = false; !unfit && (table.keyIndex == "" || table.keyIndex == part[index]) {
			table.keyIndex, table.Key = part[index], append(table.Key, part[column])
		}
	}
	others, err := texts(ctx, conn, mysqlTriggersAndViews, name.Qualifier, name.Base, name.Qualifier, name.Base)
	if err != nil {
		return nil, err
	}
	for _, other := range others {
		table.hasTriggers, table.conflictFree = table.hasTriggers || other[0] == "trigger", table.conflictFree && other[0] != "view"
	}
	return table, nil
}

func mysqlKind(typeName string) Kind {
	switch first, _, _ := strings.Cut(strings.ReplaceAll(typeName, "(", " "), " "); {
	case typeName == "tinyint(1)" || typeName == "bit(1)":
		return Bool
	case first == "year":
		return Integer
	case first == "float":
		return Float32
	case first == "bit", first == "vector", strings.HasPrefix(first, "geom"), strings.HasSuffix(first, "point"),
		strings.HasSuffix(first, "linestring"), strings.HasSuffix(first, "polygon"):
		return Binary
	}
	return kindOf(typeName)
}
