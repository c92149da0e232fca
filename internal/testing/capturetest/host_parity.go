package capturetest

import (
	"context"
	"database/sql"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"gorm.io/gorm"

	"github.com/gormtrail/audit/internal/testing/testenv"
)

// A Probe does something with a transaction, in which role 1 has been created, and returns all that it saw.
type Probe func(tx *sql.Tx, pool *sql.DB, cancel func()) []any

// RunParity checks that a *sql.Tx answers each probe, and some for every database, as it does without the plugin.
func RunParity(t *testing.T, target Target, probes map[string]Probe) {
	open := target(t)
	app := NewApp(t, open(), nil, &Role{})
	plain := testenv.Open(t, open(), nil)
	for _, probes := range []map[string]Probe{commonProbes(insertRole(plain)), probes} {
		for name, probe := range probes {
			t.Run(name, func(t *testing.T) {
				want, _ := runProbe(t, plain, plain, probe)
				got, committed := runProbe(t, app.DB, plain, probe)
				require.Equal(t, want, got)
				if lines := app.Lines(t); committed {
					require.Regexp(t, `(^|; )create Role 1(;|$)`, strings.Join(lines, "; "))
				} else {
					require.Empty(t, lines)
				}
			})
		}
	}
}

func runProbe(t *testing.T, db, cleaner *gorm.DB, probe Probe) (seen string, committed bool) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	tx := db.WithContext(ctx).Begin()
	defer tx.Rollback()
	require.NoError(t, createRole(tx, 1))
	pool, err := tx.DB()
	require.NoError(t, err)
	standard := StandardTx(t, tx)
	saw := probe(standard, pool, cancel)
	ended := standard.Commit()
	require.Eventually(t, func() bool { return pool.Stats().InUse == 0 }, time.Minute, time.Millisecond, "the connection is given back")
	deleted := cleaner.Exec("DELETE FROM roles")
	require.NoError(t, deleted.Error)
	for _, item := range append(saw, ended, deleted.RowsAffected) {
		seen += fmt.Sprintf("%T %[1]v\n", item)
	}
	return seen, deleted.RowsAffected > 0
}

// Effect returns all that an Exec tells.
func Effect(result sql.Result, err error) []any {
	if err != nil {
		return []any{err}
	}
	rows, rowsErr := result.RowsAffected()
	_, idErr := result.LastInsertId()
	return []any{rows, rowsErr, idErr}
}

// Content returns all that a Query tells: each result set's columns and values, and the errors.
func Content(rows *sql.Rows, err error) (saw []any) {
	if err != nil {
		return []any{err}
	}
	for more := true; more; more = rows.NextResultSet() {
		types, err := rows.ColumnTypes()
		saw = append(saw, err)
		for _, c := range types {
			saw = append(saw, c.Name(), c.DatabaseTypeName(), c.ScanType(), fmt.Sprint(c.Length()), fmt.Sprint(c.Nullable()), fmt.Sprint(c.DecimalSize()))
		}
		for rows.Next() {
			values, targets := make([]any, len(types)), make([]any, len(types))
			for i := range values {
				targets[i] = &values[i]
			}
			saw = append(append(saw, rows.Scan(targets...)), values...)
		}
		_, err = rows.Columns() // which tells whether they have closed themselves
		saw = append(saw, err)
	}
	return append(saw, rows.Err(), rows.Close())
}

//nolint:sqlclosecheck // Content closes rows, and a transaction closes its statements
func commonProbes(insert string) map[string]Probe {
	ended, end := context.WithCancel(context.Background())
	end()
	return map[string]Probe{
		"columns and values": func(tx *sql.Tx, _ *sql.DB, _ func()) []any {
			return Content(tx.Query("SELECT id, name, NULL AS nothing_, 1.5 AS half FROM roles"))
		},
		"no rows": func(tx *sql.Tx, _ *sql.DB, _ func()) []any {
			return []any{tx.QueryRow("SELECT id FROM roles WHERE id = 9").Scan(new(int))}
		},
		"a write":        func(tx *sql.Tx, _ *sql.DB, _ func()) []any { return Effect(tx.Exec(insert, 2)) },
		"a failed write": func(tx *sql.Tx, _ *sql.DB, _ func()) []any { return Effect(tx.Exec(insert, 1)) },
		"a failed query": func(tx *sql.Tx, _ *sql.DB, _ func()) []any { return Content(tx.Query("SELECT missing FROM roles")) },
		"a bad argument": func(tx *sql.Tx, _ *sql.DB, _ func()) []any { return Effect(tx.Exec(insert, struct{}{})) },
		"a Valuer": func(tx *sql.Tx, _ *sql.DB, _ func()) []any {
			return Effect(tx.Exec(insert, sql.NullInt64{Int64: 2, Valid: true}))
		},
		"a named argument": func(tx *sql.Tx, _ *sql.DB, _ func()) []any {
			return Content(tx.Query("SELECT @id + 0", sql.Named("id", 2)))
		},
		"an output argument": func(tx *sql.Tx, _ *sql.DB, _ func()) []any {
			_, err := tx.Exec("SELECT 1", sql.Out{Dest: new(int)})
			return []any{err}
		},
		"a failed preparation": func(tx *sql.Tx, _ *sql.DB, _ func()) []any {
			_, err := tx.Prepare("SELECT missing FROM roles")
			return []any{err}
		},
		"too few arguments": func(tx *sql.Tx, _ *sql.DB, _ func()) []any {
			prepared, _ := tx.Prepare(insert)
			return Effect(prepared.Exec())
		},
		"a statement of the pool's": func(tx *sql.Tx, pool *sql.DB, _ func()) []any {
			prepared, _ := pool.Prepare("SELECT id FROM roles")
			saw := append(Content(tx.Stmt(prepared).Query()), prepared.Close())
			return append(saw, Content(tx.Stmt(prepared).Query())...)
		},
		"a statement's context has ended": func(tx *sql.Tx, _ *sql.DB, _ func()) []any {
			return append(Effect(tx.ExecContext(ended, insert, 2)), tx.QueryRowContext(ended, "SELECT 1").Err())
		},
		"its context ends": func(tx *sql.Tx, _ *sql.DB, cancel func()) []any {
			cancel()
			for tx.Commit() != sql.ErrTxDone { //nolint:errorlint // it must be the very error
				time.Sleep(time.Millisecond)
			}
			return Effect(tx.Exec(insert, 2))
		},
		"use after the end": func(tx *sql.Tx, _ *sql.DB, _ func()) []any {
			prepared, _ := tx.Prepare(insert)
			saw := append([]any{tx.Commit(), tx.Rollback()}, Effect(tx.Exec(insert, 2))...)
			return append(append(saw, Effect(prepared.Exec(2))...), prepared.Close())
		},
	}
}
