package capture_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/gormtrail/audit/internal/testing/capturetest"
)

func TestSQLServerSaysWhichTablesACascadeMayHaveChanged(t *testing.T) {
	server, config := newStandIn(t), withoutOutbox
	config.Except = []any{"cows"}
	for _, statement := range append(capturetest.Family("barns", "cows", "ON DELETE CASCADE ON UPDATE CASCADE"),
		"CREATE TABLE bells (id int PRIMARY KEY, cow int REFERENCES cows (id) ON DELETE SET NULL)") {
		require.NoError(t, server.engine.Exec(statement).Error)
	}
	app := capturetest.NewApp(t, server, &capturetest.Setup{Plugin: config})
	app.Expect(t, capturetest.Remove(app.DB, "barns", "id = 1"), "data.uncaptured_write UPDATE bells", "delete barns 1")
	app.Expect(t, capturetest.Remove(app.DB, "cows", "id = 2"), "data.uncaptured_write UPDATE bells")
	app.Expect(t, capturetest.Remove(app.DB, "cows", "id = 9"))
	app.Expect(t, app.Table("barns").Where("id = 3").Update("id", 4), "create barns 4; delete barns 3")
}
