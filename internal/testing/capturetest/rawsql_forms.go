package capturetest

import (
	"database/sql"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"gorm.io/gorm"
	"pgregory.net/rapid"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/gormplugin"
)

// A rawForm is a statement as an application might write it. on lists the dialects that have it, unless all do.
type rawForm struct{ on, sql string }

// rawForms must each be captured. Each ? takes a small number.
func rawForms() []rawForm {
	return []rawForm{
		{"", "INSERT INTO items (code, org, stock) VALUES ('n', ?, 1), ('o', 2, ?)"},
		{"", "insert into roles values (7 + ?, 'it''s; -- here');"},
		{"", "INSERT INTO roles (name, id) VALUES ('x', 8), ('y', 9)"},
		{"", "INSERT INTO tallies (name, count) VALUES ('v', ?)"},
		{"", "INSERT INTO pairs VALUES ('k', 'l', ?)"},
		{"", "INSERT INTO roles (name) SELECT (code) FROM items WHERE stock > 4 + ? ORDER BY id"},
		{"", "INSERT INTO roles (id, name) SELECT id + 20, code FROM items WHERE id >= ?"},
		{"", "INSERT INTO roles SELECT id + 30, name FROM roles WHERE id <= ? AND id < 30"},
		{"", "INSERT INTO pairs SELECT code, 'copy', stock FROM items WHERE org = ?"},
		{"", "INSERT INTO roles (id, name) SELECT 40, 'a' UNION SELECT 41 + ?, 'b'"},
		{"", "INSERT INTO tallies SELECT name, id FROM roles WHERE id = ?"},
		{"", "INSERT INTO roles (id, name) VALUES ((SELECT max(id) + 50 FROM items), 'computed')"},
		{"", "INSERT INTO roles (id, name) WITH few AS (SELECT id, code FROM items WHERE id <= ?) SELECT id + 60, code FROM few"},
		{"", "/* DELETE FROM roles; */ UPDATE items -- RETURNING\n SET stock = stock + ? /* WHERE */ WHERE org = 1 -- the end"},
		{"", "update ITEMS_LOWER set NICK = 'WHERE', Stock = ? ;"},
		{"", "UPDATE items AS i SET stock = i.org + ? WHERE i.id IN (SELECT id FROM roles) OR i.code = 'd'"},
		{"", "UPDATE items SET id = id + 100 WHERE id = ?"},
		{"", "UPDATE tallies SET count = count + 1 WHERE count <= ?"},
		{"", "UPDATE notes SET text = CASE WHEN id = ? THEN 'mine' ELSE text END"},
		{"", "DELETE FROM items WHERE id = ? OR stock > 7;\n"},
		{"", "DELETE FROM tallies"},
		{"postgres sqlite", "DELETE FROM items AS i WHERE i.org = ? RETURNING id, code AS called"},
		{"postgres sqlite", "UPDATE items SET (org, stock) = (stock, ?) WHERE id < 3 RETURNING id, stock * 2"},
		{"postgres sqlite", "WITH low AS (SELECT id FROM items WHERE stock < 6 + ?) UPDATE items SET stock = 0 WHERE id IN (SELECT id FROM low)"},
		{"postgres sqlite", "WITH RECURSIVE n(i) AS (SELECT 1 UNION SELECT i + 1 FROM n WHERE i < ?) DELETE FROM items WHERE id IN (SELECT i FROM n)"},
		{"postgres sqlite", "WITH few AS (SELECT id, name FROM roles) UPDATE items SET nick = few.name FROM few WHERE few.id = items.id AND items.id <= ? RETURNING items.id"},
		{"postgres sqlite", "WITH few AS (SELECT 70 + ? AS id) INSERT INTO roles SELECT id, 'w' FROM few RETURNING *"},
		{"postgres sqlite", "UPDATE items AS i SET nick = r.name FROM roles r JOIN notes n USING (id) WHERE r.id = i.id AND i.id >= ?"},
		{"postgres sqlite", "INSERT INTO roles AS r VALUES (?, 'new'), (11, 'b') ON CONFLICT (id) DO UPDATE SET name = excluded.name WHERE r.name <> 'clerk' RETURNING id"},
		{"postgres sqlite", "INSERT INTO roles SELECT id, code FROM items WHERE id < 5 ON CONFLICT (id) DO UPDATE SET name = excluded.name"},
		{"postgres sqlite", "INSERT INTO roles VALUES (?, 'z'), (12, 'z') ON CONFLICT DO NOTHING"},
		{"postgres sqlite", "INSERT INTO badges DEFAULT VALUES RETURNING id"},
		{"postgres", "DELETE FROM items i USING roles r JOIN notes USING (id), (SELECT 1) one WHERE r.id = i.id AND i.id = ? RETURNING i.code called"},
		{"postgres", "UPDATE ONLY items i SET stock = v.stock FROM (VALUES (1, 9), (2, ?::int)) v (id, stock) WHERE v.id = i.id"},
		{"postgres", "UPDATE items SET nick = $x$ WHERE ' $x$ WHERE id = (SELECT id FROM items WHERE org = ? ORDER BY id FOR UPDATE SKIP LOCKED LIMIT 1) RETURNING code"},
		{"postgres", "INSERT INTO roles (SELECT id + 80, code FROM items WHERE id = ? FOR NO KEY UPDATE)"},
		{"postgres", "INSERT INTO roles (id, name) OVERRIDING SYSTEM VALUE VALUES (90 + ?, 'o') ON CONFLICT ON CONSTRAINT roles_pkey DO UPDATE SET name = 'again'"},
		{"sqlite", "INSERT OR REPLACE INTO items (id, code, org, stock) VALUES (?, 'd', 0, 0)"},
		{"sqlite", "INSERT OR FAIL INTO roles VALUES (13 + ?, 'kept'), (1, 'fails')"},
		{"sqlite", "UPDATE OR IGNORE [items] NOT INDEXED SET code = 'a', stock = ?"},
		{"sqlite mysql", "REPLACE INTO roles VALUES (?, 'replaced'), (14, 'added')"},
		{"mysql", "INSERT roles SET name = 'set', id = 15 + ?"},
		{"mysql", "INSERT INTO roles SET name = \"numbered\" # why not"},
		{"mysql", "INSERT INTO roles VALUE (NULL, 'a'), (200, 'b'), (0, 'c'), (DEFAULT, ?)"},
		{"mysql", "INSERT INTO roles VALUES (NULL, 'a'), (300 + ?, 'b'), (NULL, 'c')"},
		{"mysql", "INSERT INTO roles SELECT NULL, code FROM items WHERE id <= ?"},
		{"mysql", "INSERT IGNORE INTO roles SELECT id, code FROM items WHERE id >= ? AND id < 5"},
		{"mysql", "INSERT INTO roles VALUES (?, 'new'), (16, 'b') ON DUPLICATE KEY UPDATE name = VALUES(name)"},
		{"mysql", "INSERT INTO roles (id, name) SELECT id, code FROM items WHERE id < 3 + ? ON DUPLICATE KEY UPDATE name = VALUES(name)"},
		{"mysql", "INSERT INTO roles SELECT id + 400, text FROM notes UNION ALL SELECT 410 + ?, name FROM teams"},
		{"mysql", "INSERT INTO items (code, org, stock) SELECT IF(n.id = 1, 'a', n.text), 0, ? FROM notes n ON DUPLICATE KEY UPDATE stock = items.stock + 1"},
		{"mysql", "UPDATE items i JOIN roles r ON r.id = i.id SET i.nick = r.name WHERE i.id <= ?"},
		{"mysql", "UPDATE roles r, items SET items.nick = r.name WHERE r.id = items.id AND r.id >= ?"},
		{"mysql", "UPDATE LOW_PRIORITY items SET stock = ? ORDER BY stock DESC, id LIMIT 2"},
		{"mysql", "DELETE i.* FROM roles r JOIN items i ON r.id = i.id WHERE r.id = ?"},
		{"mysql", "DELETE FROM i USING items AS i JOIN roles USING (id) WHERE id = ?"},
		{"mysql", "DELETE FROM items WHERE org = ? ORDER BY id LIMIT 1 RETURNING id, code"},
		{"mysql", "INSERT INTO roles (name) VALUES (?), ('b') RETURNING id"},
	}
}

// faultyForms must fail as they do without the plugin. Read loosely, some would change every row.
func faultyForms() []rawForm {
	return []rawForm{
		{"", "UPDATE items SET stock = 0 WHERE"},
		{"", "DELETE FROM items WHERE"},
		{"", "UPDATE items SET stock = 0 WHERE id = "},
		{"", "UPDATE items SET stock = 0, WHERE id = 1"},
		{"", "UPDATE items SET stock = 0 WHERE id = 1) OR (id = 2"},
		{"", "UPDATE items SET stock = 0 RETURNING"},
		{"", "UPDATE items SET missing = 0"},
		{"", "UPDATE items SET stock = 0 WHERE missing = 1"},
		{"", "UPDATE missing SET stock = 0"},
		{"", "DELETE FROM items WHERE id IN (SELECT id FROM missing)"},
		{"", "INSERT INTO roles VALUES (1, 'twice')"},
		{"", "INSERT INTO roles (id, name) SELECT id FROM items"},
		{"", "INSERT INTO roles (id, name) VALUES (5)"},
		{"", "INSERT INTO roles (id, name) SELECT FROM FROM"},
		{"postgres mysql", "UPDATE items SET stock = $1 WHERE id = $2"},
	}
}

func formsOn(dialect string, forms []rawForm) (texts []string) {
	for _, form := range forms {
		if form.on == "" || strings.Contains(form.on, dialect) {
			texts = append(texts, strings.Replace(form.sql, "ITEMS_LOWER", map[bool]string{true: "items", false: "ITEMS"}[dialect == "mysql"], 1))
		}
	}
	return texts
}

// A route is a way to send raw SQL. It returns all that the application learns.
type route func(db *gorm.DB, query string, args []any) any

func routes() map[string]route {
	onStandard := func(send func(tx *sql.Tx, query string, args []any) any) route {
		return func(db *gorm.DB, query string, args []any) (outcome any) {
			for i := 1; db.Name() == "postgres" && strings.Contains(query, "?"); i++ {
				query = strings.Replace(query, "?", fmt.Sprint("$", i), 1)
			}
			err := db.Transaction(func(tx *gorm.DB) error {
				conn := tx.Statement.ConnPool
				for prepared, ok := conn.(*gorm.PreparedStmtTX); ok; prepared, ok = conn.(*gorm.PreparedStmtTX) {
					conn = prepared.Tx
				}
				standard, _ := conn.(*sql.Tx)
				outcome = send(standard, query, args)
				// Unless SQLite inserts a row, it repeats the connection's last ID, which may be the outbox's.
				if result, ok := outcome.(executed); ok && db.Name() == "sqlite" && (result.Rows == 0 || !strings.HasPrefix(query, "INSERT") || strings.Contains(query, "DO UPDATE")) {
					outcome = result.Rows
				}
				return nil
			})
			return []any{outcome, fmt.Sprint(err)}
		}
	}
	return map[string]route{
		"Exec": func(db *gorm.DB, query string, args []any) any { return seen(db.Exec(query, args...)) },
		"Exec with names": func(db *gorm.DB, query string, args []any) any {
			named := map[string]any{}
			for i, arg := range args {
				name := fmt.Sprint("n", i)
				named[name], query = arg, strings.Replace(query, "?", "@"+name+" ", 1)
			}
			if len(args) == 0 {
				return seen(db.Exec(query))
			}
			return seen(db.Exec(query, named))
		},
		"Raw": func(db *gorm.DB, query string, args []any) any { return rowsSeen(db.Raw(query, args...).Rows()) },
		"Tx.Exec": onStandard(func(tx *sql.Tx, query string, args []any) any {
			return resultSeen(tx.Exec(query, args...)) //nolint:noctx // as an application may
		}),
		"Tx.Query": onStandard(func(tx *sql.Tx, query string, args []any) any {
			return rowsSeen(tx.Query(query, args...)) //nolint:noctx // as an application may
		}),
		"Tx.Prepare": onStandard(func(tx *sql.Tx, query string, args []any) any {
			prepared, err := tx.Prepare(query) //nolint:noctx // as an application may
			if err != nil {
				return err.Error()
			}
			defer func() { _ = prepared.Close() }()
			return resultSeen(prepared.Exec(args...)) //nolint:noctx // as an application may
		}),
	}
}

type executed struct {
	Rows, LastID int64
	Errors       string
}

func resultSeen(result sql.Result, err error) any {
	if err != nil {
		return err.Error()
	}
	rows, rowsErr := result.RowsAffected()
	id, idErr := result.LastInsertId()
	return executed{Rows: rows, LastID: id, Errors: fmt.Sprint(rowsErr, idErr)}
}

// rowsSeen sorts the rows, since RETURNING promises no order.
func rowsSeen(rows *sql.Rows, err error) any {
	if err != nil {
		return err.Error()
	}
	defer rows.Close()
	names, _ := rows.Columns()
	var all []string
	for rows.Next() {
		values, targets := make([]sql.NullString, len(names)), make([]any, len(names))
		for i := range values {
			targets[i] = &values[i]
		}
		all = append(all, fmt.Sprint(rows.Scan(targets...), values))
	}
	if rows.Err() != nil && len(all) == 0 {
		return rows.Err().Error()
	}
	slices.Sort(all)
	return fmt.Sprint(names, all, rows.Err())
}

func rawOperation(send route, query string, number int) operation {
	args := slices.Repeat([]any{number}, strings.Count(query, "?"))
	return func(db *gorm.DB) any { return send(db, query, args) }
}

// drawRaw draws a statement by its place among those that the database has.
func drawRaw(t *rapid.T) operation {
	form, number := rapid.IntRange(0, len(rawForms())).Draw(t, "form"), rapid.IntRange(1, 3).Draw(t, "number")
	send := routes()[rapid.SampledFrom([]string{"Exec", "Raw", "Tx.Exec"}).Draw(t, "route")]
	return func(db *gorm.DB) any {
		forms := formsOn(db.Name(), rawForms())
		if db.Name() == "sqlserver" { // which captures few of them
			return nil
		}
		return rawOperation(send, forms[form%len(forms)], number)(db)
	}
}

// runRawForms sends each form by each route. It must do what it does without the plugin, and the trail must rebuild the tables.
func runRawForms(t *testing.T, target Target) {
	w := newTwins(t, target, &gorm.Config{}, gormplugin.Config{})
	names := slices.Sorted(maps.Keys(routes()))
	for i, query := range formsOn(w.plain.Name(), rawForms()) {
		t.Run(query, func(t *testing.T) {
			w.reset(t)
			var records []audit.Transaction
			for j := range 3 { // a form's first run changes most, so each route gets its turn at being first
				records = append(records, w.do(t, rawOperation(routes()[names[(i+2*j+j/2)%len(names)]], query, 1+j))...)
			}
			w.check(t)
			require.NotEmpty(t, records, "the form has not been tried")
		})
	}
	w.reset(t)
	for _, query := range formsOn(w.plain.Name(), faultyForms()) {
		t.Run(query, func(t *testing.T) {
			for _, name := range names {
				require.Empty(t, w.do(t, rawOperation(routes()[name], query, 1)), name)
			}
		})
	}
	w.check(t)
}
