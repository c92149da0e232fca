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

func TestAPurgeByEntityKnowsAllOfItsNames(t *testing.T) {
	t.Parallel()
	for _, name := range []string{"Coin", "Asset", "PlainCoin"} {
		d := deploy(t, sqliteTarget(t), &Coin{}, &Role{})
		require.NoError(t, d.Plain.Table("coins_2024").AutoMigrate(&Coin{}))
		app := d.Restart(nil)
		succeed(t, app.Create(&Coin{}), app.Create(&Role{}), app.Table("coins_2024").Create(&Coin{}))
		app = d.Restart(&Setup{Plugin: gormplugin.Config{Names: map[string]string{"coins": "Asset"}}})
		succeed(t, app.Create(&PlainCoin{}), app.Exec("UPDATE coins SET token = 'a'; UPDATE coins SET token = 'b' WHERE id = 0"))
		d.Stop()

		apart := d.Reader(audit.Config{})
		_, err := apart.PurgeBefore(t.Context(), time.Now(), audit.PurgeOptions{Entities: []string{name}})
		require.NoError(t, err)
		report, err := apart.Verify(t.Context())
		require.NoError(t, err)
		assert.Empty(t, report.Problems)
		lines := (&App{Trail: apart}).Lines(t)
		assert.Equal(t, []string{"create Role 1", "audit.purge"}, lines, name)
	}
}

func TestAStateIsDoubtedOnlyIfAPurgeByEntityMayHaveThinnedIt(t *testing.T) {
	t.Parallel()
	app := newApp(t, gormplugin.Config{Reads: []any{&Role{}}}, &Role{}, &Coin{})
	purge := func(options audit.PurgeOptions) int64 {
		result, err := app.Trail.PurgeBefore(t.Context(), time.Now(), options)
		require.NoError(t, err)
		return result.Records
	}
	state := func(entity, id string) audit.State {
		state, err := app.Trail.StateAt(t.Context(), audit.EntityRef{Name: entity, ID: id}, capturetest.Now())
		require.NoError(t, err)
		return state
	}
	require.NoError(t, app.Transaction(func(tx *gorm.DB) error { return tx.Create(&Role{Name: "first"}).AddError(tx.Create(&Coin{}).Error) }))
	succeed(t, app.Model(&Role{ID: 1}).Update("name", "second"), app.Find(&[]Role{}))
	assert.EqualValues(t, 1, purge(audit.PurgeOptions{EventTypes: []string{audit.EventRead}}))
	assert.True(t, state("Role", "1").Complete, "reads are no part of it")

	assert.EqualValues(t, 1, purge(audit.PurgeOptions{Entities: []string{"Role"}}), "the creation is a Coin's record too")
	require.Len(t, state("Role", "1").Doubts, 1)
	assert.Equal(t, audit.DoubtPurged, state("Role", "1").Doubts[0].Kind)
	assert.True(t, state("Coin", "1").Complete)
	succeed(t, app.Create(&Role{Name: "later"}))
	assert.True(t, state("Role", "2").Complete)
}

func TestAValueThatStopsBeingASecretIsNoMissedChange(t *testing.T) {
	t.Parallel()
	app := newApp(t, gormplugin.Config{}, &Knob{})
	knob := Knob{Key: "api_key", Value: "first"}
	succeed(t, app.Create(&knob), app.Model(&knob).Update("key", "spare"), app.Model(&knob).Update("value", "second"))
	assert.Equal(t, "exists map[ID:1 Key:spare Note: Value:second]", capturetest.StateAt(t, app.Trail, "Knob", "1", capturetest.Now()))
}
