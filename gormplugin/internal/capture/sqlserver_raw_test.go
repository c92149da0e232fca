package capture_test

import (
	"errors"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/gormtrail/audit/internal/testing/capturetest"
)

func TestOnSQLServerOnlyThePlainestRawSQLIsCaptured(t *testing.T) {
	app := capturetest.NewApp(t, newStandIn(t), &capturetest.Setup{Plugin: withoutOutbox}, &Role{}, &Pair{}, &Tally{})
	require.NoError(t, errors.Join(app.Create(&Role{Name: "a"}).Error, app.Create(&Pair{}).Error))
	app.Records(t)
	for _, step := range []struct{ sql, want string }{
		{`INSERT INTO pairs ("left", "right", value) VALUES ('l', 'r', ?)`, "create Pair l_r"},
		{"UPDATE roles SET name = 'b' WHERE id = ?", "update Role 1 Name:a>b"},
		{"DELETE FROM pairs WHERE value = ?;", "delete Pair l_r"},
		{"INSERT INTO roles (name) VALUES (?)", "data.uncaptured_write INSERT roles 1"},
		{"INSERT INTO tallies (count) VALUES (?)", "data.uncaptured_write INSERT tallies 1"},
		{"INSERT INTO roles (id, name) SELECT 7, ?", "data.uncaptured_write INSERT roles 1"},
		{"DELETE FROM roles WHERE id IN (SELECT count FROM tallies WHERE count = ?)", "data.uncaptured_write DELETE roles 1"},
	} {
		require.NoError(t, app.Exec(step.sql, 1).Error, step.sql)
		require.Equal(t, step.want, strings.Join(app.Lines(t), " / "), step.sql)
	}
}
