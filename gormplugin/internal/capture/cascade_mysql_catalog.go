package capture

import (
	"context"
	"database/sql"
	"regexp"
	"slices"
	"strings"

	"github.com/gormtrail/audit/gormplugin/internal/sqltext"
)

const (
	// The two are joined by us, since MariaDB shows only the first to a user who may not write the table.
	mysqlLinks = `SELECT CONCAT(TABLE_NAME, '/', CONSTRAINT_NAME), REFERENCED_TABLE_SCHEMA, REFERENCED_TABLE_NAME, REFERENCED_COLUMN_NAME,
	TABLE_SCHEMA, TABLE_NAME, COLUMN_NAME, '', '', CONSTRAINT_NAME, @@lower_case_table_names FROM information_schema.KEY_COLUMN_USAGE
WHERE TABLE_SCHEMA = ? AND REFERENCED_TABLE_NAME IS NOT NULL ORDER BY CAST(CONCAT(TABLE_NAME, '/', CONSTRAINT_NAME) AS BINARY), ORDINAL_POSITION`
	mysqlRules = `SELECT CONCAT(TABLE_NAME, '/', CONSTRAINT_NAME), DELETE_RULE, UPDATE_RULE FROM information_schema.REFERENTIAL_CONSTRAINTS WHERE CONSTRAINT_SCHEMA = ?`
	// mysqlNeighbours gives a link without tables for each database that refers to another.
	mysqlNeighbours = `SELECT DISTINCT CONCAT(TABLE_SCHEMA, '/', REFERENCED_TABLE_SCHEMA), REFERENCED_TABLE_SCHEMA, '', '', TABLE_SCHEMA, '', '', '', ''
FROM information_schema.KEY_COLUMN_USAGE WHERE TABLE_SCHEMA NOT IN ('information_schema', 'performance_schema', 'mysql', 'sys') AND TABLE_SCHEMA <> REFERENCED_TABLE_SCHEMA`
)

// linksTo reads a database's keys all at once, since MariaDB can find those that refer to a table
// only by opening every other. So a reading that is slow is also kept for longer.
func (m *mysql) linksTo(ctx context.Context, k *Keys, conn Conn, name sqltext.Name) (links []*Link, err error) {
	neighbours, err := k.remember(readingKey{}, 1000, func() ([]*Link, error) {
		return m.readAside(ctx, k, conn, func(conn Conn) ([]*Link, error) {
			rows, err := texts(ctx, conn, mysqlNeighbours)
			return linksIn(sqltext.MySQL, rows, nil), err
		})
	})
	schemas := []string{name.Qualifier}
	for _, link := range neighbours {
		if strings.EqualFold(link.Parent.Qualifier, name.Qualifier) {
			schemas = append(schemas, link.Child.Qualifier)
		}
	}
	for i := 0; i < len(schemas) && err == nil; i++ {
		var all []*Link
		all, err = k.remember(readingKey{Qualifier: schemas[i]}, 10, func() ([]*Link, error) {
			return m.readAside(ctx, k, conn, func(conn Conn) ([]*Link, error) { return mysqlLinksIn(ctx, conn, schemas[i]) })
		})
		for _, link := range all {
			if link.Parent.Base == name.Base && link.Parent.Qualifier == name.Qualifier ||
				link.anyCase && strings.EqualFold(link.Parent.Base, name.Base) && strings.EqualFold(link.Parent.Qualifier, name.Qualifier) {
				links = append(links, link)
			}
		}
	}
	return links, err
}

// readAside keeps out of the application's transaction if it can, for the reason that Describe does.
func (m *mysql) readAside(ctx context.Context, k *Keys, conn Conn, read func(Conn) ([]*Link, error)) ([]*Link, error) {
	if _, isPool := conn.(*sql.DB); m.returning || isPool {
		return read(conn)
	}
	here, err := texts(ctx, conn, whereabouts)
	if err != nil {
		return nil, err
	}
	other := spare(ctx, k.pool, whereabouts, here[0][0])
	if other == nil {
		return read(conn)
	}
	defer func() { _ = other.Close() }()
	return read(other)
}

func mysqlLinksIn(ctx context.Context, conn Conn, schema string) ([]*Link, error) {
	rows, err := texts(ctx, conn, mysqlLinks, schema)
	if err != nil || len(rows) == 0 {
		return nil, err
	}
	shown, err := texts(ctx, conn, mysqlRules, schema)
	rules := map[string][]string{}
	for _, row := range shown {
		rules[row[0]] = row[1:]
	}
	for _, row := range rows {
		if rules[row[linkID]] == nil && err == nil {
			rules[row[linkID]] = declaredRules(ctx, conn, Qualify(sqltext.MySQL, schema, row[linkChild]), row[linkMore])
		}
		copy(row[linkOnDelete:], rules[row[linkID]])
	}
	return linksIn(sqltext.MySQL, rows, func(link *Link, row []string) {
		link.anyCase = row[linkMore+1] != "0"
		for _, rule := range []*Rule{&link.OnDelete, &link.OnUpdate} {
			if *rule == SetDefault { // which InnoDB takes for RESTRICT
				*rule = 0
			}
		}
	}), err
}

var declaredRule = regexp.MustCompile(`(?: ON DELETE (CASCADE|SET NULL|SET DEFAULT|NO ACTION|RESTRICT))?(?: ON UPDATE (CASCADE|SET NULL|SET DEFAULT|NO ACTION|RESTRICT))?,?$`)

// declaredRules reads a key's rules in its table's DDL. If that is not shown either, they may be anything.
func declaredRules(ctx context.Context, conn Conn, table sqltext.Name, constraint string) []string {
	if rows, err := texts(ctx, conn, "SHOW CREATE TABLE "+table.Written); err == nil && len(rows) == 1 {
		lines := strings.Split(rows[0][1], "\n")
		if i := slices.IndexFunc(lines, func(line string) bool {
			return strings.HasPrefix(line, "  CONSTRAINT "+sqltext.MySQL.Quote(constraint)+" FOREIGN KEY")
		}); i >= 0 {
			return declaredRule.FindStringSubmatch(lines[i])[1:]
		}
	}
	return []string{"CASCADE", "CASCADE"}
}

func isDenied(err error) bool {
	return err != nil && slices.ContainsFunc([]string{"Error 1044", "Error 1142", "Error 1143"}, func(code string) bool { return strings.Contains(err.Error(), code) })
}
