package gormplugin_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"gorm.io/gorm"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/gormplugin"
	"github.com/gormtrail/audit/internal/testing/capturetest"
)

func TestUndoingTwiceLeavesATableWithoutAKeyAlone(t *testing.T) {
	onUndoDatabases(t, func(t *testing.T, open func() gorm.Dialector) {
		app := capturetest.NewApp(t, open(), nil)
		succeed(t, app.Exec("CREATE TABLE tallies (n bigint)"), app.Exec("INSERT INTO tallies VALUES (1), (1), (2)"))
		before := contents(t, app, "tallies")
		for _, statement := range []string{"DELETE FROM tallies WHERE n = 2", "INSERT INTO tallies VALUES (1)", "UPDATE tallies SET n = 1 WHERE n = 2"} {
			id := wrote(t, app, app.Exec(statement))
			first := undone(t, app, id)
			refuses(t.Context(), t, app, id, gormplugin.ErrChangedSince, "undone already", "tallies")

			// Once that undo has been taken back, the transaction stands again.
			undone(t, app, first.Record)
			undone(t, app, id)
			require.Equal(t, before, contents(t, app, "tallies"), statement)
		}
	})
}

func TestARowThatReturnsAfterItsParentIsNotDoubted(t *testing.T) {
	t.Parallel()
	type Sheet struct {
		ID       uint
		BinderID *uint
	}
	type Binder struct {
		ID     uint
		Sheets []Sheet
	}
	for _, action := range []string{"CASCADE", "SET NULL"} {
		app := capturetest.NewApp(t, enforcingSQLite(t)(), nil)
		succeed(t, app.Exec("CREATE TABLE binders (id integer PRIMARY KEY)"),
			app.Exec("CREATE TABLE sheets (id integer PRIMARY KEY, binder_id integer REFERENCES binders (id) ON DELETE "+action+")"),
			app.Create(&Binder{ID: 1, Sheets: []Sheet{{ID: 1}}}))
		undone(t, app, committed(t, app, func(tx *gorm.DB) { succeed(t, tx.Delete(&Binder{ID: 1}), tx.Create(&Binder{ID: 1})) }))

		sheet := Sheet{ID: 1}
		state, err := gormplugin.LoadAt(t.Context(), app.DB, &sheet, time.Now())
		require.NoError(t, err)
		assert.Equal(t, new(uint(1)), sheet.BinderID, action)
		assert.Empty(t, state.Doubts, action)
	}
}

func TestUndoOfALaterWriteBringsNoErasedValueBack(t *testing.T) {
	t.Parallel()
	for _, rows := range []int{2, 60} { // few are looked for one by one
		app := capturetest.NewApp(t, enforcingSQLite(t)(), nil)
		succeed(t, app.Exec("CREATE TABLE guests (id integer PRIMARY KEY, name text)"),
			app.Exec("WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < ?) INSERT INTO guests SELECT i, 'guest ' || i FROM n", rows))
		_, err := app.Trail.Erase(t.Context(), audit.Subject{Entities: []audit.EntityRef{{Name: "guests", ID: "1"}}})
		require.NoError(t, err)

		anonymized := wrote(t, app, app.Exec("UPDATE guests SET name = 'nobody'"))
		result := refuses(t.Context(), t, app, anonymized, gormplugin.ErrCannotUndo, "guests 1 (name): its value has been erased", "guests")
		assert.Len(t, result.Refused, 1)
		// What the row has been given since the erasure does go back.
		roundTrip(t, app, []string{"guests"}, func(tx *gorm.DB) { succeed(t, tx.Exec("UPDATE guests SET name = 'somebody'")) })

		_, err = app.Trail.Erase(t.Context(), audit.Subject{Entities: []audit.EntityRef{{Name: "guests", ID: "2"}}})
		require.NoError(t, err)
		deleted := wrote(t, app, app.Exec("DELETE FROM guests WHERE id > 1"))
		refuses(t.Context(), t, app, deleted, gormplugin.ErrCannotUndo, "guests 2 (id, name): its value has been erased", "guests")
	}
}
