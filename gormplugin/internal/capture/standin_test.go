package capture_test

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/libtnb/sqlite"
	mssql "github.com/microsoft/go-mssqldb"
	"gorm.io/driver/sqlserver"
	"gorm.io/gorm"
	"gorm.io/gorm/callbacks"
	"gorm.io/gorm/clause"

	"github.com/gormtrail/audit/internal/testing/testenv"
)

// A standIn takes the statements of GORM's SQL Server driver and of the plugin, writes them
// down, and runs their SQLite equivalents. That tests what the plugin makes of the answers;
// it says nothing of SQL Server's locks.
type standIn struct {
	*sqlserver.Dialector
	engine *gorm.DB
	sent   []string
	// convertsGUIDs is the DSN's "guid conversion=true".
	convertsGUIDs bool
	// rewrite changes a statement once it is in SQLite's words, to stand for a fault or for another writer.
	rewrite func(statement string) string
}

func newStandIn(tb testing.TB) *standIn {
	s := &standIn{engine: testenv.Open(tb, sqlite.Open(filepath.Join(tb.TempDir(), "app.db")+"?_pragma=synchronous(off)&_texttotime=0"), nil)}
	s.Dialector = &sqlserver.Dialector{Config: &sqlserver.Config{Conn: sql.OpenDB(s)}}
	return s
}

// Initialize adds what GORM's later drivers build: FROM in an update, and OUTPUT there and in a delete.
func (s *standIn) Initialize(db *gorm.DB) error {
	if err := s.Dialector.Initialize(db); err != nil {
		return err
	}
	config := &callbacks.Config{
		UpdateClauses: []string{"UPDATE", "SET", "RETURNING", "FROM", "WHERE"}, DeleteClauses: []string{"DELETE", "FROM", "RETURNING", "WHERE"},
	}
	update, remove, send := db.Callback().Update(), db.Callback().Delete(), callbacks.Update(config)
	update.Clauses, remove.Clauses = config.UpdateClauses, config.DeleteClauses
	db.ClauseBuilders["RETURNING"] = func(c clause.Clause, builder clause.Builder) {
		version, columns := "DELETED", []string{"*"}
		if _, updates := builder.(*gorm.Statement).Clauses["UPDATE"]; updates {
			version = "INSERTED"
		}
		for i, column := range c.Expression.(clause.Returning).Columns {
			columns = append(columns[:i], `"`+column.Name+`"`)
		}
		_, _ = builder.WriteString("OUTPUT " + version + "." + strings.Join(columns, ","+version+"."))
	}
	return errors.Join(remove.Replace("gorm:delete", callbacks.Delete(config)), update.Replace("gorm:update", func(db *gorm.DB) {
		if model := db.Statement.Schema; model != nil && model.PrioritizedPrimaryField != nil && model.PrioritizedPrimaryField.AutoIncrement {
			db.Statement.Omits = append(db.Statement.Omits, model.PrioritizedPrimaryField.DBName)
		}
		send(db)
	}))
}

func (s *standIn) Migrator(*gorm.DB) gorm.Migrator { return s.engine.Migrator() }

func (s *standIn) Driver() driver.Driver { return nil }

func (s *standIn) Connect(ctx context.Context) (driver.Conn, error) {
	pool, err := s.engine.DB()
	if err != nil {
		return nil, err
	}
	conn, err := pool.Conn(ctx)
	return &standInConn{server: s, conn: conn}, err
}

var (
	rewrites = []struct {
		from *regexp.Regexp
		to   string
	}{
		{regexp.MustCompile(`@p(\d+)`), "?$1"},
		{regexp.MustCompile(` WITH \((UPDLOCK|SNAPSHOT|ROWLOCK)[^)]*\)| OPTION \(.*\)| COLLATE \w+|SET IDENTITY_INSERT \S+ \w+;`), ""},
		{regexp.MustCompile(`OFFSET 0 ROWS? FETCH NEXT (\d+) ROWS ONLY`), "LIMIT $1"},
		{regexp.MustCompile(`^SAVE TRANSACTION`), "SAVEPOINT"},
		{regexp.MustCompile(`^ROLLBACK TRANSACTION`), "ROLLBACK TO"},
		{regexp.MustCompile(`SCHEMA_NAME\(\)`), "'dbo'"},
		{regexp.MustCompile(` OUTPUT((?:,? INSERTED\.[^ ,;]+)+)(.*);$`), "$2 RETURNING$1"},
		{regexp.MustCompile(`(?s)^((?:UPDATE|DELETE) .*?) OUTPUT (\S+)(.*?)(; DELETE .*)?$`), "$1$3 RETURNING $2$4"},
		{regexp.MustCompile(`(INSERTED|DELETED)\.`), ""},
		{regexp.MustCompile(`(?s)^(UPDATE .*) FROM "\w+" JOIN ("\w+") ON (.*?) WHERE (.*?)( RETURNING .*|; DELETE .*)?$`), "$1 FROM $2 WHERE ($3) AND ($4)$5"},
		{regexp.MustCompile(`CAST\((\?\d+) AS datetime2\(3\)\)`), asDatetime2("$1")},
		{regexp.MustCompile(`^SELECT CAST\(('.*') AS uniqueidentifier\)`), "SELECT $1 AS uniqueidentifier"},
		{regexp.MustCompile(`@@OPTIONS`), "0"},
		{regexp.MustCompile(`(?s)^SELECT k\.object_id.*sys\.foreign_keys.*`), `SELECT m.name || k.id, 'dbo', k."table", k."to", 'dbo', m.name, k."from",
			replace(k.on_delete, ' ', '_'), replace(k.on_update, ' ', '_') FROM sqlite_master AS m, pragma_foreign_key_list(m.name) AS k
			WHERE m.type = 'table' AND ?1 IN ('"' || k."table" || '"', '[dbo].[' || k."table" || ']') ORDER BY 1, k.seq`},
		{regexp.MustCompile(`(?s)^SELECT c\.name.*sys\.columns.*`), `SELECT name, lower(substr(type, 1, instr(type || '(', '(') - 1)), nullif(pk, 0), iif(pk AND name = 'id' AND lower(type) = 'integer', 'true', 'false'), 1,
			0, 3, 'Latin1_General_CI_AS', ?1 LIKE '"hot%'
			FROM pragma_table_info(trim(?1, '"')) ORDER BY pk, cid`},
	}
	merge = regexp.MustCompile(`^MERGE INTO (\S+) USING \((VALUES.*)\) AS excluded \((.*?)\) ON (.*?)(?: WHEN MATCHED THEN (UPDATE SET .*))? WHEN NOT MATCHED THEN INSERT \((.*?)\) VALUES \(.*?\)(.*)`)
)

// asDatetime2 keeps a time's wall clock, to the millisecond, as the server does with a datetimeoffset.
func asDatetime2(value string) string {
	return "rtrim(rtrim(strftime('%Y-%m-%dT%H:%M:%f', substr(" + value + ", 1, 23)), '0'), '.')"
}

// onHotTable finds the use of a table that the stand-in takes to be memory-optimized, and its hint.
var onHotTable = regexp.MustCompile(`(?:FROM|UPDATE) "hot\w*"( WITH \(SNAPSHOT\))?`)

func toSQLite(statement string) string {
	for _, rewrite := range rewrites {
		statement = rewrite.from.ReplaceAllString(statement, rewrite.to)
	}
	parts := merge.FindStringSubmatch(statement)
	if parts == nil {
		return statement
	}
	table, rows, columns, matches, action, inserted, output := parts[1], parts[2], parts[3], parts[4], parts[5], parts[6], parts[7]
	values := strings.Split(columns, ",")
	for i, column := range values {
		if !strings.Contains(inserted, column) { // an identity, which only a matching row keeps
			values[i] = fmt.Sprintf("(SELECT %s FROM %s WHERE %s)", column, table, matches)
		}
	}
	var key []string
	for _, match := range regexp.MustCompile(`"excluded"\.("\w+")`).FindAllStringSubmatch(matches, -1) {
		key = append(key, match[1])
	}
	if action == "" {
		action = "NOTHING"
	}
	return fmt.Sprintf("WITH source (%s) AS (%s) INSERT INTO %s (%[1]s) SELECT %[4]s FROM source AS excluded WHERE true ON CONFLICT (%s) DO %s%s",
		columns, rows, table, strings.Join(values, ","), strings.Join(key, ","), action, output)
}

type standInConn struct {
	server *standIn
	conn   *sql.Conn
	open   int
}

func (c *standInConn) Close() error              { return c.conn.Close() }
func (c *standInConn) Begin() (driver.Tx, error) { return c, c.control("BEGIN", 1) }
func (c *standInConn) Commit() error             { return c.control("COMMIT", 0) }
func (c *standInConn) Rollback() error           { return c.control("ROLLBACK", 0) }

func (c *standInConn) Prepare(text string) (driver.Stmt, error) {
	return standInStatement{conn: c, text: text}, nil
}

func (c *standInConn) control(command string, open int) error {
	c.open = open
	_, err := c.conn.ExecContext(context.Background(), command)
	return err
}

type standInStatement struct {
	conn *standInConn
	text string
}

func (standInStatement) Close() error  { return nil }
func (standInStatement) NumInput() int { return -1 }

func (s standInStatement) translate(values []driver.Value) (query string, args []any, err error) {
	server := s.conn.server
	server.sent = append(server.sent, s.text)
	if use := onHotTable.FindStringSubmatch(s.text); use != nil && use[1] == "" && s.conn.open > 0 {
		return "", nil, errors.New("mssql: in a transaction, a memory optimized table takes the hint SNAPSHOT, and none that locks")
	}
	for _, value := range values {
		args = append(args, value)
	}
	if query = strings.ReplaceAll(toSQLite(s.text), "@@TRANCOUNT", fmt.Sprint(s.conn.open)); server.rewrite != nil {
		query = server.rewrite(query)
	}
	return query, args, nil
}

func (s standInStatement) Exec(values []driver.Value) (driver.Result, error) {
	query, args, err := s.translate(values)
	if err != nil {
		return nil, err
	}
	return s.conn.conn.ExecContext(context.Background(), query, args...)
}

func (s standInStatement) Query(values []driver.Value) (driver.Rows, error) {
	query, args, err := s.translate(values)
	if err != nil {
		return nil, err
	}
	rows, err := s.conn.conn.QueryContext(context.Background(), query, args...)
	if err != nil {
		return nil, errors.New(strings.Replace(err.Error(), "no such column:", "mssql: Invalid column name", 1))
	}
	defer rows.Close()
	result := &standInRows{convertsGUIDs: s.conn.server.convertsGUIDs}
	if result.types, err = rows.ColumnTypes(); err != nil {
		return nil, err
	}
	for rows.Next() {
		row, targets := make([]any, len(result.types)), make([]any, len(result.types))
		for i := range row {
			targets[i] = &row[i]
		}
		err, result.rows = errors.Join(err, rows.Scan(targets...)), append(result.rows, row)
	}
	return result, errors.Join(err, rows.Err())
}

type standInRows struct {
	types         []*sql.ColumnType
	rows          [][]any
	convertsGUIDs bool
}

func (*standInRows) Close() error { return nil }

func (r *standInRows) Columns() (names []string) {
	for _, column := range r.types {
		names = append(names, column.Name())
	}
	return names
}

func (r *standInRows) Next(row []driver.Value) (err error) {
	if len(r.rows) == 0 {
		return io.EOF
	}
	for i, value := range r.rows[0] {
		if row[i] = value; strings.EqualFold(r.types[i].DatabaseTypeName(), "uniqueidentifier") || r.types[i].Name() == "uniqueidentifier" {
			var id mssql.UniqueIdentifier
			if err := id.Scan(value); err != nil {
				return err
			}
			if row[i] = id[:]; !r.convertsGUIDs {
				row[i], err = id.Value() // the bytes as they are on the wire
			}
		}
	}
	r.rows = slices.Delete(r.rows, 0, 1)
	return err
}
