package doctor

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"regexp"
	"strings"

	"github.com/gormtrail/audit/internal/catalog"
)

// A Database is the application's, as its own role sees it.
type Database struct {
	Conn interface {
		ExecContext(ctx context.Context, query string, args ...any) (sql.Result, error)
		QueryRowContext(ctx context.Context, query string, args ...any) *sql.Row
	}
	// Dialect is GORM's name for it, and Quote quotes a table's name.
	Dialect string
	Quote   func(table string) string
	// Tableless says that the plugin does without tables of its own.
	Tableless bool
}

// CheckGrants flags the rights that the role lacks on the plugin's tables, and the audited tables
// that it may not read. It asks with statements that touch no row, which every database judges by
// its own rules for roles.
func (r *Report) CheckGrants(ctx context.Context, db Database, places []*catalog.Place) error {
	role, err := db.role(ctx)
	if err != nil || db.Dialect == "sqlite" { // which has no grants
		return err
	}
	for _, own := range [...][3]string{
		{"audit_outbox", "set_aside", "SELECT INSERT UPDATE DELETE"}, {"audit_entities", "table_name", "SELECT INSERT"}, {"audit_catalog", "number", "SELECT INSERT"},
	} {
		if db.Tableless {
			break
		}
		lacked, missing, err := db.lacks(ctx, own[0], own[1], strings.Fields(own[2]))
		switch {
		case err != nil:
			return err
		case missing:
			r.Flag(Grant, own[0], "The table is missing, or the role "+role+" cannot see it.",
				fmt.Sprintf("Make it with gormplugin.DDL, and run: GRANT %s ON %s TO %s;", strings.ReplaceAll(own[2], " ", ", "), db.Quote(own[0]), role))
		case lacked != "":
			r.Flag(Grant, own[0], "The role "+role+" lacks "+lacked+" on it.", fmt.Sprintf("Run: GRANT %s ON %s TO %s;", lacked, db.Quote(own[0]), role))
		}
	}
	for _, p := range places {
		if p.Elsewhere {
			continue
		}
		lacked, _, err := db.lacks(ctx, p.Name, "", []string{"SELECT"})
		if err != nil {
			return err
		}
		if lacked != "" {
			r.Flag(Grant, p.Entity, "The role "+role+" may not read all of "+p.Name+", so writes to it are recorded in part or without values.",
				fmt.Sprintf("Run: GRANT SELECT ON %s TO %s;", db.Quote(p.Name), role))
		}
	}
	return nil
}

// role returns the session's role as GRANT spells it.
func (db Database) role(ctx context.Context) (role string, err error) {
	query := map[string]string{"postgres": "SELECT pg_catalog.quote_ident(current_user)", "mysql": "SELECT CURRENT_USER()", "sqlserver": "SELECT QUOTENAME(USER_NAME())"}[db.Dialect]
	if query == "" {
		return "", nil
	}
	if err := db.Conn.QueryRowContext(ctx, query).Scan(&role); err != nil {
		return "", fmt.Errorf("asking for the database role: %w", err)
	}
	if at := strings.LastIndexByte(role, '@'); db.Dialect == "mysql" && at >= 0 {
		role = "'" + strings.ReplaceAll(role[:at], "'", "''") + "'@'" + role[at+1:] + "'"
	}
	return role, nil
}

// lacks returns the rights on a table that the role does not have.
func (db Database) lacks(ctx context.Context, table, column string, rights []string) (_ string, missing bool, _ error) {
	var lacked []string
	name, from := db.Quote(table), ""
	if db.Dialect == "mysql" {
		from = " FROM DUAL"
	}
	for _, right := range rights {
		_, err := db.Conn.ExecContext(ctx, map[string]string{
			"SELECT": "SELECT * FROM " + name,
			"INSERT": "INSERT INTO " + name + " (" + column + ") SELECT NULL" + from,
			"UPDATE": "UPDATE " + name + " SET " + column + " = 0",
			"DELETE": "DELETE FROM " + name,
		}[right]+" WHERE 1 = 0")
		switch code := codeOf(err); {
		case err == nil, code == "1364": // MariaDB has checked the right before it misses the other columns
		case among(code, "42501 1044 1142 1143 229 230"):
			lacked = append(lacked, right)
		case among(code, "42P01 3F000 1049 1146 208"):
			return "", true, nil
		default:
			return "", false, fmt.Errorf("checking the right to %s on %s: %w", right, table, err)
		}
	}
	return strings.Join(lacked, ", "), false, nil
}

// codeOf returns PostgreSQL's SQLSTATE, or the number of SQL Server's or MySQL's error, without linking their drivers.
func codeOf(err error) string {
	var postgres interface{ SQLState() string }
	var sqlServer interface{ SQLErrorNumber() int32 }
	switch {
	case err == nil:
		return ""
	case errors.As(err, &postgres):
		return postgres.SQLState()
	case errors.As(err, &sqlServer):
		return fmt.Sprint(sqlServer.SQLErrorNumber())
	}
	return strings.TrimPrefix(regexp.MustCompile(`^Error \d+`).FindString(err.Error()), "Error ")
}
