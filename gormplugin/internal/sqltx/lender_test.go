package sqltx

import (
	"context"
	"database/sql"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/gormtrail/audit/internal/testing/testenv"
)

func TestLentRowsAreThoseOfTheTransaction(t *testing.T) {
	pool, err := testenv.Postgres(t).DB()
	require.NoError(t, err)
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	tx, err := Begin(ctx, pool, nil)
	require.NoError(t, err)
	_, err = tx.ExecContext(ctx, "SET LOCAL application_name = 'lender'")
	require.NoError(t, err)
	read := func(ctx context.Context, query string, args ...any) (text string, err error) {
		err = tx.Lend(ctx, query, args, func(rows *sql.Rows) error {
			for rows.Next() {
				require.NoError(t, rows.Scan(&text))
			}
			return rows.Err()
		})
		return text, err
	}
	for _, arg := range []any{"application_name", sql.Named("", "application_name")} {
		text, err := read(ctx, "SELECT current_setting($1)", arg)
		require.NoError(t, err)
		require.Equal(t, "lender", text)
	}
	require.NoError(t, tx.Rollback())
	_, err = read(t.Context(), "SELECT 1")
	require.ErrorIs(t, err, sql.ErrTxDone, "the connection may be another's by now")

	tx, err = Begin(ctx, pool, nil)
	require.NoError(t, err)
	stopped, stop := context.WithCancel(ctx)
	stop()
	_, err = read(stopped, "SELECT 1")
	require.ErrorIs(t, err, context.Canceled)
	require.NoError(t, tx.Commit())
}
