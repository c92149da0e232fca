package capturetest

import (
	"encoding/json"
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"gorm.io/gorm"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/gormplugin"
)

// Uncapturable returns SQL that does what a write does, in a form that leaves an uncaptured write.
func Uncapturable(db *gorm.DB, write string) string {
	if db.Name() == "mysql" { // whose driver takes no scripts unless asked to
		return "SET STATEMENT max_error_count = 64 FOR " + write
	}
	return write + "; SELECT 1"
}

func runRawSQL(t *testing.T, target Target) {
	const uncaptured = audit.EventUncaptured + " "
	open := target(t)
	app := NewApp(t, open(), &Setup{Plugin: gormplugin.Config{Except: []any{&Team{}}}}, &Role{}, &Team{})

	t.Run("is recorded with its actor, and the catalog's names", func(t *testing.T) {
		result := app.WithContext(as("ann")).Exec("INSERT INTO roles (id, name) VALUES (1, 'one'), (2, ?)", "two")
		require.NoError(t, result.Error)
		require.EqualValues(t, 2, result.RowsAffected)
		records := app.Records(t)
		require.Equal(t, lines("create Role 1; create Role 2"), Describe(records))
		require.Equal(t, "ann", records[0].UserID)
		require.Equal(t, map[string]string{"ID": "2", "Name": "two"}, Values(records[0].Entries[1]))
	})
	t.Run("what cannot be captured leaves a record without its text or values", func(t *testing.T) {
		require.NoError(t, app.WithContext(as("ann")).Exec(Uncapturable(app.DB, "UPDATE roles SET name = name WHERE name <> 'hidden'")).Error)
		records := app.Records(t)
		require.Len(t, records, 1)
		require.Equal(t, audit.EventUncaptured+" ann Role", records[0].EventType+" "+records[0].UserID+" "+records[0].Metadata["entity"])
		require.NotContains(t, fmt.Sprint(records), "hidden")
	})
	t.Run("rolls back with its transaction, and a failure leaves none", func(t *testing.T) {
		require.Error(t, app.Transaction(func(tx *gorm.DB) error { return errors.Join(tx.Exec("DELETE FROM roles").Error, errors.New("undo")) }))
		require.Error(t, app.Exec("INSERT INTO roles (id) VALUES (1)").Error)
		require.Empty(t, app.Lines(t))
	})
	t.Run("reads and tables that are not audited leave none", func(t *testing.T) {
		var names []string
		require.NoError(t, app.Raw("SELECT replace(name, 'UPDATE roles SET', '') FROM roles /* DELETE FROM roles */").Scan(&names).Error)
		require.Len(t, names, 2)
		require.NoError(t, app.Exec("INSERT INTO teams (name) SELECT name FROM roles").Error)
		require.Empty(t, app.Lines(t))
	})
	t.Run("through Raw", func(t *testing.T) {
		var id int
		if app.Name() == "mysql" {
			require.NoError(t, app.Raw("UPDATE roles SET name = 'x' WHERE id = ?", 1).Scan(&id).Error)
			require.Equal(t, lines("update Role 1 Name:one>x"), app.Lines(t))
			return
		}
		var roles []Role
		require.NoError(t, app.Raw("UPDATE roles SET name = 'x' RETURNING *").Find(&roles).Error)
		require.Equal(t, []Role{{ID: 1, Name: "x"}, {ID: 2, Name: "x"}}, roles)
		require.NoError(t, app.Raw("DELETE FROM roles WHERE id = ? RETURNING id", 2).Row().Scan(&id))
		require.Equal(t, 2, id)
		require.Error(t, app.Raw("INSERT INTO roles (id) VALUES (1) RETURNING id").Row().Scan(&id))
		require.Equal(t, lines("update Role 1 Name:one>x; update Role 2 Name:two>x", "delete Role 2"), app.Lines(t))
	})
	if app.Name() != "sqlite" {
		t.Run("truncate", func(t *testing.T) {
			require.NoError(t, app.Exec("TRUNCATE TABLE roles").Error)
			require.Equal(t, lines(uncaptured+"TRUNCATE roles"), app.Lines(t))
		})
	}
	t.Run("strict refuses only what cannot be captured, and migrations still work", func(t *testing.T) {
		strict := NewApp(t, open(), &Setup{Plugin: gormplugin.Config{Strict: true}})
		require.NoError(t, strict.Create(&Role{ID: 9, Name: "kept"}).Error)
		require.ErrorIs(t, strict.Exec(Uncapturable(app.DB, "DELETE FROM roles")).Error, gormplugin.ErrUncaptured)
		require.ErrorIs(t, strict.Raw(Uncapturable(app.DB, "UPDATE roles SET name = ''")).Row().Err(), gormplugin.ErrUncaptured)
		require.NoError(t, strict.Exec("UPDATE roles SET name = 'raw' WHERE id = 9").Error)

		type Role struct {
			ID    uint
			Name  string `gorm:"size:60;not null;default:none"`
			Level int    `gorm:"check:level >= 0"`
		}
		require.NoError(t, strict.AutoMigrate(&Role{}))
		require.NoError(t, strict.Model(&Role{ID: 9}).Update("level", 3).Error)
		require.Equal(t, lines("create Role 9", "update Role 9 Name:kept>raw", "update Role 9 Level:nil>3"), strict.Lines(t))
	})
	t.Run("a copy of a table has its tags", func(t *testing.T) { testCopiedTable(t, target) })
}

// A Patient has a value that must stay hidden.
type Patient struct {
	ID   uint
	Name string `gorm:"size:20"`
	SSN  string `gorm:"size:20" audit:"anonymize"`
}

// testCopiedTable alters a table as SQLite's manual says to, by copying it.
func testCopiedTable(t *testing.T, target Target) {
	open := target(t)
	app := NewApp(t, open(), nil, &Patient{}, &Role{})
	require.NoError(t, app.Create(&Patient{ID: 1, Name: "Ann", SSN: "hidden-1"}).Error)
	for _, statement := range []string{
		"INSERT INTO roles VALUES (1, 'any')",
		"CREATE TABLE backup (id bigint PRIMARY KEY, name varchar(20), ssn varchar(20))",
		"INSERT INTO backup SELECT p.id, r.name, p.ssn FROM roles r JOIN patients p ON p.id = r.id",
		"DELETE FROM backup",
		"CREATE TABLE new_patients (id bigint PRIMARY KEY, name varchar(30), ssn varchar(30))",
		"INSERT INTO new_patients SELECT * FROM patients",
		"DROP TABLE patients",
		"ALTER TABLE new_patients RENAME TO patients",
		"UPDATE patients SET name = 'Anna', ssn = 'hidden-2'",
	} {
		require.NoError(t, app.Exec(statement).Error)
	}
	records := app.Records(t)
	text, err := json.Marshal(records)
	require.NoError(t, err)
	require.Equal(t, lines("create Patient 1", "create Role 1", "create backup 1", "delete backup 1", "create new_patients 1",
		"update Patient 1 Name:Ann>Anna SSN:[ANONYMIZED]>[ANONYMIZED]"), Describe(records))
	require.NotContains(t, string(text), "hidden")
	state, err := app.Trail.StateAt(t.Context(), audit.EntityRef{Name: "Patient", ID: "1"}, time.Now())
	require.NoError(t, err)
	require.True(t, state.Exists)
}
