package gormplugin_test

import (
	"context"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/google/uuid"
	"github.com/libtnb/sqlite"
	"github.com/stretchr/testify/require"
	"gorm.io/driver/mysql"
	"gorm.io/gorm"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/gormplugin"
	"github.com/gormtrail/audit/internal/testing/testenv"
)

// enforcingSQLite is a SQLite database whose foreign keys are on.
func enforcingSQLite(tb testing.TB) func() gorm.Dialector {
	path := filepath.Join(tb.TempDir(), "app.db")
	return func() gorm.Dialector { return sqlite.Open(path + "?_pragma=synchronous(off)&_pragma=foreign_keys(1)") }
}

// onUndoDatabases runs a test on each database that Undo works on.
func onUndoDatabases(t *testing.T, test func(t *testing.T, open func() gorm.Dialector)) {
	t.Parallel()
	t.Run("SQLite", func(t *testing.T) { t.Parallel(); test(t, enforcingSQLite(t)) })
	t.Run("PostgreSQL", func(t *testing.T) {
		t.Parallel()
		dsn := testenv.PostgresDSN(t)
		test(t, func() gorm.Dialector { return testenv.PostgresDialector(dsn) })
	})
	t.Run("MariaDB", func(t *testing.T) {
		t.Parallel()
		dsn := testenv.MySQLDSN(t)
		test(t, func() gorm.Dialector { return mysql.Open(dsn) })
	})
}

// committed runs a transaction, and returns the ID of its last record.
func committed(t *testing.T, app *App, work func(tx *gorm.DB)) uuid.UUID {
	t.Helper()
	require.NoError(t, app.Transaction(func(tx *gorm.DB) error { work(tx); return nil }))
	return latest(t, app).ID
}

// wrote returns the ID of the last record of statements that have just run.
func wrote(t *testing.T, app *App, results ...*gorm.DB) uuid.UUID {
	t.Helper()
	succeed(t, results...)
	return latest(t, app).ID
}

func latest(tb testing.TB, app *App) audit.Transaction {
	tb.Helper()
	page, err := app.Trail.Query(audit.WithAllTenants(context.Background()), audit.Query{Limit: 1})
	require.NoError(tb, err)
	if len(page.Transactions) == 0 {
		return audit.Transaction{}
	}
	return page.Transactions[0]
}

// behindTheBack runs SQL that the plugin does not see.
func behindTheBack(t *testing.T, app *App, statements ...string) {
	t.Helper()
	pool, err := app.DB.DB()
	require.NoError(t, err)
	for _, statement := range statements {
		_, err := pool.ExecContext(t.Context(), statement)
		require.NoError(t, err, statement)
	}
}

// contents returns a line for each row of the tables, as the driver gives it, without updated_at.
func contents(t *testing.T, app *App, tables ...string) (lines []string) {
	t.Helper()
	pool, err := app.DB.DB()
	require.NoError(t, err)
	read := func(table string) {
		rows, err := pool.QueryContext(t.Context(), "SELECT * FROM "+table+" -- "+uuid.NewString()) // or pgx would expect the columns of last time
		require.NoError(t, err)
		defer rows.Close()
		names, err := rows.Columns()
		require.NoError(t, err)
		for rows.Next() {
			values, targets := make([]any, len(names)), make([]any, len(names))
			for i := range values {
				targets[i] = &values[i]
			}
			require.NoError(t, rows.Scan(targets...))
			line := []string{table}
			for i, value := range values {
				if data, ok := value.([]byte); ok {
					value = fmt.Sprintf("%q", data)
				}
				if names[i] != "updated_at" {
					line = append(line, fmt.Sprintf("%s=%v(%[2]T)", names[i], value))
				}
			}
			lines = append(lines, strings.Join(line, " "))
		}
		require.NoError(t, rows.Err())
	}
	for _, table := range tables {
		read(table)
	}
	slices.Sort(lines)
	return lines
}

func undone(t *testing.T, app *App, id uuid.UUID, options ...gormplugin.UndoOptions) gormplugin.UndoResult {
	t.Helper()
	result, err := gormplugin.Undo(t.Context(), app.DB, id, options...)
	require.NoError(t, err)
	return result
}

// roundTrip requires that a transaction can be undone, and that undo too, and then the second undo.
func roundTrip(t *testing.T, app *App, tables []string, work func(tx *gorm.DB)) {
	t.Helper()
	states := [2][]string{contents(t, app, tables...)}
	id := committed(t, app, work)
	states[1] = contents(t, app, tables...)
	require.NotEqual(t, states[0], states[1])
	for i := range 3 {
		id = undone(t, app, id).Record
		require.Equal(t, states[i%2], contents(t, app, tables...), "after undo %d", i+1)
	}
}

// refuses requires that Undo fails with an error that says why, and leaves the tables and the trail as they are.
func refuses(ctx context.Context, t *testing.T, app *App, id uuid.UUID, kind error, words string, tables ...string) gormplugin.UndoResult {
	t.Helper()
	before, last := contents(t, app, tables...), latest(t, app).ID
	result, err := gormplugin.Undo(ctx, app.DB, id)
	require.ErrorIs(t, err, kind)
	require.ErrorContains(t, err, words)
	require.Equal(t, before, contents(t, app, tables...))
	require.Equal(t, last, latest(t, app).ID)
	require.Zero(t, result.Reverted+result.Restored+result.Removed)
	return result
}
