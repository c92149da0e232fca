package capture_test

import (
	"errors"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/gormtrail/audit/internal/testing/capturetest"
)

// A link table's key has all its columns. Asked for several of its rows, MariaDB would rather scan, and so lock, all of them.
func TestWritingSeveralLinksLocksNoOthers(t *testing.T) {
	for _, withoutReturning := range []bool{false, true} {
		app := capturetest.NewApp(t, mysqlTarget(impatient, withoutReturning)(t)(), nil)
		require.NoError(t, errors.Join(app.Exec("CREATE TABLE links (a int, b int, PRIMARY KEY (a, b))").Error, app.Exec("INSERT INTO links VALUES (5, 5)").Error))
		first, second := app.Begin(), app.Begin()
		defer first.Rollback()
		defer second.Rollback()
		require.NoError(t, first.Exec("INSERT INTO links VALUES (1, 1), (1, 2), (2, 1), (2, 2) ON DUPLICATE KEY UPDATE a = a").Error)
		require.NoError(t, second.Exec("INSERT INTO links VALUES (8, 1), (9, 2) ON DUPLICATE KEY UPDATE a = a").Error)
		require.NoError(t, errors.Join(second.Exec("DELETE FROM links WHERE a = 5 AND b = 5").Error, first.Commit().Error, second.Commit().Error))
		require.Equal(t, []string{
			"create links 5_5", "create links 1_1; create links 1_2; create links 2_1; create links 2_2", "create links 8_1; create links 9_2; delete links 5_5",
		}, app.Lines(t))
	}
}
