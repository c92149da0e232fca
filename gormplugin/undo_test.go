package gormplugin_test

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"gorm.io/gorm"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/gormplugin"
	"github.com/gormtrail/audit/internal/testing/capturetest"
)

type (
	Crate struct {
		ID        uint
		Label     string `gorm:"size:40;unique"`
		Weight    int
		UpdatedAt time.Time
		DeletedAt gorm.DeletedAt
		Bottles   []Bottle
		Stickers  []Sticker `gorm:"many2many:crate_stickers"`
	}
	Bottle struct {
		ID      uint
		CrateID uint
		Wine    string
	}
	Sticker struct {
		ID   uint
		Text string
	}
)

var crateTables = []string{"crates", "bottles", "stickers", "crate_stickers"}

func newCellar(t *testing.T, open func() gorm.Dialector, setup *Setup) *App {
	return capturetest.NewApp(t, open(), setup, &Crate{}, &Bottle{}, &Sticker{})
}

func TestUndoReversesATransactionAndIsAuditedItself(t *testing.T) {
	onUndoDatabases(t, func(t *testing.T, open func() gorm.Dialector) {
		app := newCellar(t, open, nil)
		old := Crate{Label: "old", Weight: 5, Bottles: []Bottle{{Wine: "red"}}, Stickers: []Sticker{{Text: "fragile"}}}
		kept := Crate{Label: "kept", Weight: 1}
		succeed(t, app.Create(&old), app.Create(&kept))
		before := contents(t, app, crateTables...)
		app.Records(t)
		committed(t, app, func(tx *gorm.DB) {
			succeed(t, tx.Unscoped().Select("Bottles", "Stickers").Delete(&old), tx.Model(&kept).Update("weight", 2))
			succeed(t, tx.WithContext(as("bob")).Create(&Crate{Label: "old", Bottles: []Bottle{{Wine: "white"}}}))
		})
		parts, after := app.Records(t), contents(t, app, crateTables...)
		require.Len(t, parts, 2)
		called := func(*gorm.DB) { t.Error("a callback ran, and so would a hook") }
		require.NoError(t, errors.Join(app.Callback().Create().Register("test", called), app.Callback().Update().Register("test", called), app.Callback().Delete().Register("test", called)))

		dry := undone(t, app, parts[0].ID, gormplugin.UndoOptions{DryRun: true})
		assert.Equal(t, gormplugin.UndoResult{Reverted: 1, Restored: 3, Removed: 2}, dry)
		assert.Equal(t, after, contents(t, app, crateTables...))
		assert.Empty(t, app.Records(t))

		result, err := gormplugin.Undo(as("carol"), app.DB, parts[1].ID)
		require.NoError(t, err)
		assert.Equal(t, before, contents(t, app, crateTables...))
		records := app.Records(t)
		require.Len(t, records, 1)
		dry.Record = records[0].ID
		assert.Equal(t, dry, result)
		assert.Equal(t, "carol", records[0].UserID)
		assert.Equal(t, []uuid.UUID{parts[0].ID}, records[0].Undoes())
		assert.Empty(t, parts[0].Undoes())
		assert.Contains(t, capturetest.Describe(records)[0], "delete Bottle 2; delete Crate 3; update Crate 2 Weight:2>1; create Crate 1")
		state, err := app.Trail.StateAt(t.Context(), audit.EntityRef{Name: "Crate", ID: "2"}, time.Now())
		require.NoError(t, err)
		assert.True(t, state.Complete, "%+v", state.Doubts)

		refuses(t.Context(), t, app, parts[0].ID, gormplugin.ErrChangedSince, "Crate 3: the row is gone", crateTables...)
		_, err = app.Trail.Erase(t.Context(), audit.Subject{UserID: "carol"})
		require.NoError(t, err)
		erased, err := app.Trail.Get(t.Context(), result.Record)
		require.NoError(t, err)
		assert.Equal(t, []uuid.UUID{parts[0].ID}, erased.Undoes())
		undone(t, app, result.Record)
		assert.Equal(t, after, contents(t, app, crateTables...))
		verified(t, app.Trail)
	})
}

func TestUndoWritesNothingIfAFieldHasChangedSince(t *testing.T) {
	onUndoDatabases(t, func(t *testing.T, open func() gorm.Dialector) {
		app, ctx := newCellar(t, open, nil), t.Context()
		created := wrote(t, app, app.Create([]Crate{{Label: "a"}, {Label: "b"}, {Label: "c"}}))
		id := wrote(t, app, app.Model(&Crate{}).Where("id > 0").Update("weight", 7))
		succeed(t, app.Model(&Crate{ID: 1}).Update("label", "other field"))
		behindTheBack(t, app, "UPDATE crates SET weight = 8 WHERE id = 2")
		changed := []gormplugin.Refusal{{Entity: audit.EntityRef{Name: "Crate", ID: "2"}, Fields: []string{"Weight"}, Changed: true, Reason: "it has changed since"}}
		assert.Equal(t, changed, refuses(ctx, t, app, id, gormplugin.ErrChangedSince, "Crate 2 (Weight)", "crates").Refused)
		assert.Len(t, refuses(ctx, t, app, created, gormplugin.ErrChangedSince, "Crate 1 (Label, Weight)", "crates").Refused, 3)
		app.Records(t)

		_, err := gormplugin.Undo(ctx, app.DB, id, gormplugin.UndoOptions{Only: []audit.EntityRef{{Name: "Bottle"}}})
		require.ErrorIs(t, err, audit.ErrInvalid)
		redo := undone(t, app, id, gormplugin.UndoOptions{Only: []audit.EntityRef{{Name: "crate", ID: "3"}}}).Record
		expect(t, app, "update Crate 3 Weight:7>0")
		undone(t, app, redo, gormplugin.UndoOptions{Only: []audit.EntityRef{{Name: "Crate"}}})
		expect(t, app, "update Crate 3 Weight:0>7")

		result := undone(t, app, id, gormplugin.UndoOptions{SkipRefused: true})
		assert.Equal(t, gormplugin.UndoResult{Record: result.Record, Reverted: 2, Refused: changed, Skipped: 1}, result)
		assert.ElementsMatch(t, []string{"update Crate 1 Weight:7>0", "update Crate 3 Weight:7>0"}, strings.Split(app.Lines(t)[0], "; "))

		t.Log("a row is skipped whole, though its later change alone could be undone")
		id = committed(t, app, func(tx *gorm.DB) {
			succeed(t, tx.Model(&Crate{ID: 3}).Update("label", "first"), tx.Model(&Crate{ID: 3}).Update("weight", 1), tx.Model(&Crate{ID: 1}).Update("weight", 1))
		})
		succeed(t, app.Model(&Crate{ID: 3}).Update("label", "since"))
		app.Records(t)
		undone(t, app, id, gormplugin.UndoOptions{SkipRefused: true})
		expect(t, app, "update Crate 1 Weight:1>0")

		t.Log("a deleted row's key, or a unique value of its, has been taken")
		id = wrote(t, app, app.Unscoped().Delete(&Crate{ID: 2}))
		taken := wrote(t, app, app.Create(&Crate{ID: 2, Label: "new"}))
		refuses(ctx, t, app, id, gormplugin.ErrChangedSince, "Crate 2: another row has its key", "crates")
		undone(t, app, taken)
		succeed(t, app.Create(&Crate{ID: 9, Label: "b"}))
		refuses(ctx, t, app, id, gormplugin.ErrCannotUndo, "Crate 2: another row has one of its unique values", "crates")

		t.Log("its parent is gone")
		succeed(t, app.Create(&Bottle{CrateID: 9}))
		id = wrote(t, app, app.Delete(&Bottle{ID: 1}))
		succeed(t, app.Unscoped().Delete(&Crate{ID: 9}))
		refuses(ctx, t, app, id, gormplugin.ErrCannotUndo, "Bottle 1 (CrateID): the row of crates that it refers to is not there", "bottles")
	})
}

func TestUndoOfASoftDeleteIsARestoreAndTheReverse(t *testing.T) {
	t.Parallel()
	now := time.Date(2026, 4, 16, 12, 0, 0, 0, time.UTC)
	app := newCellar(t, enforcingSQLite(t), &Setup{GORM: gorm.Config{NowFunc: func() time.Time { return now }}})
	succeed(t, app.Create(&Crate{Label: "a"}))
	id := wrote(t, app, app.Delete(&Crate{ID: 1}))
	app.Records(t)
	id = undone(t, app, id).Record
	expect(t, app, "update Crate 1 DeletedAt:2026-04-16T12:00:00Z>nil")
	id = undone(t, app, id).Record
	expect(t, app, "delete Crate 1 DeletedAt:nil>2026-04-16T12:00:00Z")
	undone(t, app, id)

	t.Log("an auto-update time is no conflict, and moves on")
	now = now.Add(time.Hour)
	id = wrote(t, app, app.Model(&Crate{ID: 1}).Update("weight", 1))
	now = now.Add(time.Hour)
	succeed(t, app.Model(&Crate{ID: 1}).Update("label", "b"))
	now = now.Add(time.Hour)
	undone(t, app, id)
	var crate Crate
	succeed(t, app.First(&crate))
	assert.Equal(t, []any{"b", 0, now}, []any{crate.Label, crate.Weight, crate.UpdatedAt.UTC()})
}

func TestUndoInTheCallersTransaction(t *testing.T) {
	onUndoDatabases(t, func(t *testing.T, open func() gorm.Dialector) {
		app, ctx := newCellar(t, open, &Setup{GORM: gorm.Config{PrepareStmt: true}}), t.Context()
		succeed(t, app.Create([]Crate{{Label: "a"}, {Label: "b"}}))
		stale := wrote(t, app, app.Model(&Crate{}).Where("id > 0").Update("weight", 1))
		id := wrote(t, app, app.Model(&Crate{ID: 1}).Update("weight", 2))
		app.Records(t)
		abandoned := errors.New("abandoned")
		require.Equal(t, abandoned, app.Transaction(func(tx *gorm.DB) error {
			_, err := gormplugin.Undo(ctx, tx, id)
			require.NoError(t, err)
			return abandoned
		}))
		expect(t, app)

		committed(t, app, func(tx *gorm.DB) {
			succeed(t, tx.Create(&Sticker{}))
			_, err := gormplugin.Undo(ctx, tx, stale)
			require.ErrorIs(t, err, gormplugin.ErrChangedSince)
			result, err := gormplugin.Undo(ctx, tx, id)
			require.NoError(t, err)
			assert.Equal(t, gormplugin.UndoResult{Reverted: 1}, result)
		})
		assert.Equal(t, []uuid.UUID{id}, latest(t, app).Undoes())
		expect(t, app, "create Sticker 1; update Crate 1 Weight:2>1")

		pool, err := app.DB.DB()
		require.NoError(t, err)
		own, err := pool.BeginTx(ctx, nil)
		require.NoError(t, err)
		foreign := app.WithContext(ctx)
		foreign.Statement.ConnPool = own
		_, err = gormplugin.Undo(ctx, foreign, stale)
		require.ErrorIs(t, err, audit.ErrInvalid)
		succeed(t, foreign.Create(&Sticker{}), foreign.Create(&Sticker{}))
		require.NoError(t, own.Commit())
		refuses(ctx, t, app, latest(t, app).ID, gormplugin.ErrCannotUndo, "the plugin did not begin the transaction", "stickers")
	})
}

func TestUndoLetsNoConcurrentChangeSlipBetween(t *testing.T) {
	onUndoDatabases(t, func(t *testing.T, open func() gorm.Dialector) {
		app, ctx := newCellar(t, open, nil), t.Context()
		if app.Name() == "sqlite" {
			t.Skip("SQLite has one writer at a time")
		}
		succeed(t, app.Create(&Crate{Label: "a"}))
		waiting := map[string]string{
			"postgres": "SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'",
			"mysql":    "SELECT count(*) FROM information_schema.PROCESSLIST WHERE DB = DATABASE() AND INFO LIKE 'SELECT gormtrail_row%FOR UPDATE'",
		}[app.Name()]
		overtaken := func(id uuid.UUID, write func(tx *gorm.DB) *gorm.DB) (err error) {
			var undoing sync.WaitGroup
			require.NoError(t, app.Transaction(func(tx *gorm.DB) error {
				succeed(t, write(tx))
				undoing.Go(func() { _, err = gormplugin.Undo(ctx, app.DB, id) })
				soon(t, "Undo waits for the row", func() bool {
					var count int
					succeed(t, app.Raw(waiting).Scan(&count))
					return count > 0
				})
				return nil
			}))
			undoing.Wait()
			return err
		}
		id := wrote(t, app, app.Model(&Crate{ID: 1}).Update("weight", 1))
		assert.ErrorIs(t, overtaken(id, func(tx *gorm.DB) *gorm.DB { return tx.Model(&Crate{ID: 1}).Update("weight", 2) }), gormplugin.ErrChangedSince)
		id = wrote(t, app, app.Create(&Crate{Label: "b"}))
		assert.ErrorContains(t, overtaken(id, func(tx *gorm.DB) *gorm.DB { return tx.Create(&Bottle{CrateID: 2}) }), "rows of bottles")
	})
}

func TestUndoOfMoreRowsThanItHoldsAtOnce(t *testing.T) {
	t.Parallel()
	app := newHospital(t, enforcingSQLite(t), true)
	const rows = 1100
	succeed(t, app.Create(&Ward{ID: 1}), app.Exec("CREATE INDEX mentors ON nurses (mentor_id)"))
	nurses := make([]Nurse, rows)
	for i := range nurses { // all refer to the last, which is in another window than most
		nurses[i] = Nurse{ID: int64(i + 1), WardID: 1, MentorID: new(int64(rows)), Badge: int64(i), Pay: "1", Note: new(fmt.Sprint(i))}
	}
	for _, write := range []func() *gorm.DB{
		func() *gorm.DB { return app.Create(nurses) },
		func() *gorm.DB { return app.Model(&Ward{ID: 1}).Update("id", 2) },
		func() *gorm.DB { return app.Delete(&Ward{ID: 1}) },
	} {
		before := contents(t, app, hospitalTables...)
		id := wrote(t, app, write())
		after := contents(t, app, hospitalTables...)
		id = undone(t, app, id).Record
		require.Equal(t, before, contents(t, app, hospitalTables...))
		if len(before) == 1 {
			undone(t, app, id)
			require.Equal(t, after, contents(t, app, hospitalTables...))
		}
	}
}

func TestUndoRefusesBadArguments(t *testing.T) {
	t.Parallel()
	app, ctx := newCellar(t, enforcingSQLite(t), nil), t.Context()
	id := wrote(t, app, app.Create(&Sticker{}))
	failure := func(_ gormplugin.UndoResult, err error) error { return err }
	plain, err := gorm.Open(enforcingSQLite(t)())
	require.NoError(t, err)
	pool, err := plain.DB()
	require.NoError(t, err)
	defer func() { require.NoError(t, pool.Close()) }()
	assert.ErrorIs(t, failure(gormplugin.Undo(ctx, nil, id)), audit.ErrInvalid)
	assert.ErrorIs(t, failure(gormplugin.Undo(ctx, plain, id)), audit.ErrInvalid)
	assert.ErrorIs(t, failure(gormplugin.Undo(ctx, app.DB, uuid.Nil)), audit.ErrInvalid)
	assert.ErrorIs(t, failure(gormplugin.Undo(ctx, app.DB, id, gormplugin.UndoOptions{}, gormplugin.UndoOptions{})), audit.ErrInvalid)
	assert.ErrorIs(t, failure(gormplugin.Undo(ctx, app.DB, uuid.New())), audit.ErrNotFound)
	ended, cancel := context.WithCancel(ctx)
	cancel()
	assert.ErrorIs(t, failure(gormplugin.Undo(ended, app.DB, id)), context.Canceled)
	assert.NoError(t, failure(gormplugin.Undo(ctx, app.Session(&gorm.Session{DryRun: true}), id)))
	assert.EqualValues(t, 1, count(t, app.DB, "stickers"))
}
