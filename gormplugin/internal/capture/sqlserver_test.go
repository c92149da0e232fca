package capture_test

import (
	"errors"
	"flag"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"gorm.io/gorm"
	"gorm.io/gorm/clause"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/gormplugin"
	"github.com/gormtrail/audit/internal/testing/capturetest"
)

var update = flag.Bool("update", false, "rewrite the golden files in testdata")

type (
	Role  = capturetest.Role
	Pair  = capturetest.Pair
	Note  = capturetest.Note
	Tally = capturetest.Tally
)

type Device struct {
	ID   string `gorm:"type:uniqueidentifier"`
	Name string
}

// A Shift is keyed by a time without a zone, which the stand-in holds as the text that the plugin must send.
type Shift struct {
	Start string `gorm:"primaryKey;type:datetime2"`
	Staff int
}

type Country struct {
	Code string `gorm:"primaryKey;type:varchar(2)"`
	Name string
}

type Reading struct {
	At    time.Time `gorm:"primaryKey;type:datetime2(3)"`
	Value int
}

// A HotSeat is memory-optimized, which the stand-in tells by its name.
type HotSeat struct {
	ID    int `gorm:"autoIncrement:false"`
	Taken int
}

// withoutOutbox leaves out the statements that package outbox pins.
var withoutOutbox = gormplugin.Config{AfterCommit: true}

func TestSQLServerPathRebuildsTheTables(t *testing.T) {
	capturetest.RunRandomSequences(t, standInTarget, withoutOutbox)
}

func TestSQLServerPathChangesNoGeneratedStatement(t *testing.T) {
	capturetest.RunGeneratedStatements(t, standInTarget, withoutOutbox)
}

func TestSQLServerPathOutlivesAnAlteredTable(t *testing.T) {
	capturetest.RunAlterations(t, standInTarget, withoutOutbox)
}

func standInTarget(tb testing.TB) func() gorm.Dialector {
	return func() gorm.Dialector { return newStandIn(tb) }
}

func TestLockingAWholeTableIsLoggedOnce(t *testing.T) {
	var log strings.Builder
	setup := &capturetest.Setup{Plugin: withoutOutbox, Trail: audit.Config{Logger: slog.New(slog.NewTextHandler(&log, nil))}}
	app := capturetest.NewApp(t, newStandIn(t), setup, &Role{}, &Tally{})
	require.NoError(t, errors.Join(app.Create(&Role{}).Error, app.Create(&Tally{}).Error, app.Create(&Tally{}).Error))
	require.Regexp(t, `^[^\n]*whole table[^\n]*table=tallies verb=INSERT\n$`, log.String())
}

func TestSQLServerStatements(t *testing.T) {
	const guid = "01020304-0506-0708-090A-0B0C0D0E0F10"
	server := newStandIn(t)
	app := capturetest.NewApp(t, server, &capturetest.Setup{Plugin: withoutOutbox}, &Role{}, &Pair{}, &Note{}, &Tally{}, &Device{}, &Shift{},
		&Country{}, &Reading{}, &HotSeat{})
	require.NoError(t, server.engine.Exec("CREATE TRIGGER converts AFTER INSERT ON readings BEGIN UPDATE readings SET at = "+asDatetime2("at")+"; END").Error)
	joinNotes := clause.From{Joins: []clause.Join{{Table: clause.Table{Name: "notes"}, ON: clause.Where{Exprs: []clause.Expression{gorm.Expr("notes.id = roles.id + ?", 6)}}}}}
	var returned []Role
	upsert, ignore := clause.OnConflict{UpdateAll: true}, clause.OnConflict{DoNothing: true}
	var script strings.Builder
	for _, step := range []struct {
		name  string
		write func() *gorm.DB
		want  string
	}{
		{"create", func() *gorm.DB { return app.Create(&[]Role{{Name: "a"}, {Name: "b"}}) }, "create Role 1; create Role 2"},
		{"create with a given identity", func() *gorm.DB { return app.Create(&Note{ID: 7}) }, "create Note 7"},
		{"create with a composite key", func() *gorm.DB { return app.Create(&Pair{Left: "l", Right: "r"}) }, "create Pair l_r"},
		{"create without a key", func() *gorm.DB { return app.Create(&Tally{Name: "t"}) }, "create Tally"},
		{"create with a uniqueidentifier", func() *gorm.DB { return app.Create(&Device{ID: guid}) }, "create Device " + guid},
		{"update by a uniqueidentifier", func() *gorm.DB { return app.Model(&Device{ID: guid}).Update("name", "x") }, "update Device " + guid + " Name:>x"},
		{"create with a time as its key", func() *gorm.DB { return app.Create(&Shift{Start: "2026-04-16T12:00:00.003"}) }, "create Shift 2026-04-16T12:00:00.003Z"},
		{"update of a row with a time as its key", func() *gorm.DB { return app.Model(&Shift{}).Where("staff = 0").Update("staff", 2) },
			"update Shift 2026-04-16T12:00:00.003Z Staff:0>2"},
		{"update by a subquery", func() *gorm.DB {
			return app.Model(&Role{}).Where("id IN (?)", app.Model(&Note{}).Select("id - 6")).Or("name = ?", "b").Update("name", "c")
		}, "update Role 1 Name:a>c; update Role 2 Name:b>c"},
		{"update of no rows", func() *gorm.DB { return app.Model(&Role{ID: 99}).Update("name", "x") }, ""},
		{"update of a key", func() *gorm.DB { return app.Model(&Pair{}).Where("value = 0").Update("right", "s") }, "delete Pair l_r; create Pair l_s"},
		{"update without a key", func() *gorm.DB { return app.Model(&Tally{}).Where("name = 't'").Update("count", 1) }, "delete Tally; create Tally"},
		{"upsert, which leaves an identity to the server", func() *gorm.DB { return app.Clauses(upsert).Create(&[]Role{{ID: 1, Name: "d"}, {ID: 50}}) },
			"update Role 1 Name:c>d; create Role 3"},
		{"upsert by a composite key", func() *gorm.DB {
			return app.Clauses(upsert).Create(&[]Pair{{Left: "l", Right: "s", Value: 1}, {Left: "m", Right: "s"}})
		}, "update Pair l_s Value:0>1; create Pair m_s"},
		{"upsert that meets one row twice", func() *gorm.DB { return app.Clauses(ignore).Create(&[]Role{{ID: 1}, {ID: 1}}) }, ""},
		{"upsert that meets one composite key twice", func() *gorm.DB {
			return app.Clauses(ignore).Create(&[]Pair{{Left: "l", Right: "s"}, {Left: "l", Right: "s"}})
		}, ""},
		{"update from a join", func() *gorm.DB {
			return app.Model(&Role{}).Clauses(joinNotes).Where("notes.text = ?", "").Update("name", "e")
		}, "update Role 1 Name:d>e"},
		{"update from another table", func() *gorm.DB {
			return app.Model(&Role{}).Clauses(clause.From{Tables: []clause.Table{{Name: "notes"}}}).Where("notes.id = roles.id + 6").Update("name", "f")
		}, "update Role 1 Name:e>f"},
		{"update with OUTPUT", func() *gorm.DB {
			return app.Model(&returned).Clauses(clause.Returning{}).Where("name = ?", "f").Update("name", "g")
		}, "update Role 1 Name:f>g"},
		{"update with a hint", func() *gorm.DB {
			return app.Model(&Role{ID: 1}).Clauses(clause.Update{Table: clause.Table{Name: `"roles" WITH (ROWLOCK)`, Raw: true}}).Update("name", "h")
		}, "update Role 1 Name:g>h"},
		{"update with a clause that is not known", func() *gorm.DB { return app.Model(&Role{}).Where("id = 1 OPTION (MAXDOP 1)").Update("name", "i") },
			"data.uncaptured_write UPDATE roles 1"},
		{"create with a varchar key", func() *gorm.DB { return app.Create(&Country{Code: "fr"}) }, "create Country fr"},
		{"delete with OUTPUT, of a row with a varchar key", func() *gorm.DB {
			return app.Clauses(clause.Returning{Columns: []clause.Column{{Name: "code"}}}).Where("name = ''").Delete(&[]Country{})
		}, "delete Country fr"},
		{"create with a key that datetime2 rounds, and strips of its zone", func() *gorm.DB {
			return app.Create(&Reading{At: time.Date(2026, 4, 16, 12, 0, 0, 123_400_000, time.FixedZone("", 2*3600))})
		}, "create Reading 2026-04-16T12:00:00.123Z"},
		{"create in a memory-optimized table", func() *gorm.DB { return app.Create(&HotSeat{ID: 1}) }, "create HotSeat 1"},
		{"update in a memory-optimized table", func() *gorm.DB { return app.Model(&HotSeat{ID: 1}).Update("taken", 1) }, "update HotSeat 1 Taken:0>1"},
		{"delete in a memory-optimized table", func() *gorm.DB { return app.Where("taken = 1").Delete(&HotSeat{}) }, "delete HotSeat 1"},
		{"delete", func() *gorm.DB { return app.Where("name = ?", "c").Delete(&Role{}) }, "delete Role 2"},
		{"delete without a key", func() *gorm.DB { return app.Where("count = 1").Delete(&Tally{}) }, "delete Tally"},
		{"a savepoint, and a failed statement", func() *gorm.DB {
			tx := app.Begin()
			require.NoError(t, errors.Join(tx.SavePoint("s").Error, tx.Delete(&Role{ID: 1}).Error, tx.RollbackTo("s").Error, tx.Delete(&Role{ID: 3}).Error))
			require.Error(t, tx.Create(&Pair{Left: "l", Right: "s"}).Error)
			return tx.Commit()
		}, "delete Role 3"},
	} {
		require.NoError(t, step.write().Error, step.name)
		require.Equal(t, step.want, strings.Join(app.Lines(t), " | "), step.name)
		script.WriteString("-- " + step.name + "\n")
		for _, statement := range server.sent {
			if !strings.Contains(statement, "sys.foreign_keys") && (!strings.Contains(statement, "sys.columns") || step.name == "create") { // the rest depends on a cache's age
				script.WriteString(statement + "\nGO\n")
			}
		}
		server.sent = nil
	}

	require.Equal(t, []Role{{ID: 1, Name: "g"}}, returned)

	golden := filepath.Join("testdata", "sqlserver.sql")
	if *update {
		require.NoError(t, os.WriteFile(golden, []byte(script.String()), 0o644))
	}
	want, err := os.ReadFile(golden)
	require.NoError(t, err)
	require.Equal(t, strings.ReplaceAll(string(want), "\r\n", "\n"), script.String())
}

func TestAUniqueidentifierKeyWorksInEitherByteOrder(t *testing.T) {
	const guid = "6F9619FF-8B86-D011-B42D-00C04FC964FF"
	for _, converts := range []bool{false, true} {
		server := newStandIn(t)
		server.convertsGUIDs = converts
		app := capturetest.NewApp(t, server, &capturetest.Setup{Plugin: withoutOutbox}, &Device{})
		for _, result := range []*gorm.DB{
			app.Create(&Device{ID: guid}), app.Model(&Device{}).Where("name = ''").Update("name", "x"), app.Where("name = 'x'").Delete(&Device{}),
		} {
			require.NoError(t, result.Error)
			require.EqualValues(t, 1, result.RowsAffected)
		}
		require.Equal(t, []string{"create Device " + guid, "update Device " + guid + " Name:>x", "delete Device " + guid}, app.Lines(t))
	}
}

func TestAWriteWhoseKeysDoNotComeBackRunsUntouched(t *testing.T) {
	server := newStandIn(t)
	app := capturetest.NewApp(t, server, &capturetest.Setup{Plugin: withoutOutbox}, &Device{})
	require.NoError(t, app.Create(&Device{ID: "6F9619FF-8B86-D011-B42D-00C04FC964FF"}).Error)
	app.Records(t)
	server.convertsGUIDs = true // after the plugin has asked
	result := app.Where("name = ''").Delete(&Device{})
	require.NoError(t, result.Error)
	require.EqualValues(t, 1, result.RowsAffected)
	require.Equal(t, []string{"data.uncaptured_write DELETE devices 1"}, app.Lines(t))
}

func TestAConfinedWriteThatAffectsOtherRowsIsRolledBack(t *testing.T) {
	server := newStandIn(t)
	app := capturetest.NewApp(t, server, &capturetest.Setup{Plugin: withoutOutbox}, &Role{})
	roles := []Role{{Name: "a"}, {Name: "a"}}
	require.NoError(t, app.Create(&roles).Error)
	app.Records(t)
	for _, spared := range []string{"id = 2", "id > 0"} {
		server.rewrite = func(statement string) string {
			if strings.HasPrefix(statement, "UPDATE") || strings.HasPrefix(statement, "DELETE") {
				return statement + " AND NOT " + spared
			}
			return statement
		}
		require.ErrorContains(t, app.Model(&Role{}).Where("name = 'a'").Update("name", "b").Error, "not the 2 that were read")
		require.ErrorContains(t, app.Transaction(func(tx *gorm.DB) error {
			require.Error(t, tx.Where("name = 'a'").Delete(&Role{}).Error)
			return nil
		}), "not the 2 that were read")
	}
	var left []Role
	require.NoError(t, app.Find(&left).Error)
	require.Equal(t, roles, left)
	require.Empty(t, app.Lines(t))
}
