// Package uitest writes, through the plugin, a trail with a past for the tests of what reads one.
package uitest

import (
	"path/filepath"
	"testing"

	"github.com/libtnb/sqlite"
	"github.com/stretchr/testify/require"
	"gorm.io/gorm"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/gormplugin"
	"github.com/gormtrail/audit/internal/testing/testenv"
)

// The hash keys of the first run and of the second, and the key of the Account that they hash.
const (
	OldHashKey = "the first hash key"
	HashKey    = "the second hash key"
	Login      = "ann@example.com"
)

// A Client is a row of clients in the first run.
type Client struct {
	ID         int
	Name, Town string
	Phone      string `audit:"mask"`
}

// A Customer is a row of clients in the second run, which has lost the tag.
type Customer struct {
	ID                int
	Name, City, Phone string
}

// TableName keeps the table.
func (Customer) TableName() string { return "clients" }

// An Account has a hashed key.
type Account struct {
	Login string `gorm:"primaryKey" audit:"hash"`
	Plan  string
}

// Fill runs two programs as user-42. In the first, Client 1 moves from Oslo to Bergen, and an
// Account is made. The second renames the struct and the column, moves her to Tromsø, writes raw
// SQL to the table, calls her Anna, and changes the Account's plan under a new hash key.
func Fill(t *testing.T, store audit.Store) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "app.db")
	Run(t, path, store, audit.Config{HashKey: []byte(OldHashKey)}, func(db *gorm.DB) {
		require.NoError(t, db.AutoMigrate(&Client{}, &Account{}))
		require.NoError(t, db.Create(&Client{ID: 1, Name: "Ann", Town: "Oslo", Phone: "555-0100-123"}).Error)
		require.NoError(t, db.Model(&Client{ID: 1}).Update("town", "Bergen").Error)
		require.NoError(t, db.Create(&Account{Login: Login, Plan: "free"}).Error)
	})
	Run(t, path, store, audit.Config{HashKey: []byte(HashKey), OldHashKeys: [][]byte{[]byte(OldHashKey)}}, func(db *gorm.DB) {
		require.NoError(t, db.Migrator().RenameColumn(&Customer{}, "town", "city"))
		require.NoError(t, db.Model(&Customer{ID: 1}).Update("city", "Tromsø").Error)
		require.NoError(t, db.Exec("UPDATE clients SET phone = ''; SELECT 1").Error) // a script, which is not captured
		require.NoError(t, db.Model(&Customer{ID: 1}).Update("name", "Anna").Error)
		require.NoError(t, db.Model(&Account{Login: Login}).Update("plan", "paid").Error)
	})
}

// Run is one run of a program on a SQLite file.
func Run(t *testing.T, path string, store audit.Store, config audit.Config, work func(*gorm.DB)) {
	t.Helper()
	trail, err := audit.New(store, config)
	require.NoError(t, err)
	db := testenv.Open(t, sqlite.Open(path), nil)
	require.NoError(t, db.Use(gormplugin.New(trail, gormplugin.Config{})))
	work(db.WithContext(audit.WithActor(t.Context(), audit.Actor{ID: "user-42", Name: "Alice"})))
	require.NoError(t, trail.Close(t.Context()))
}

// A Meter is a row that FillParts makes.
type Meter struct{ ID, Reading int }

// FillParts makes one Meter, and then in one transaction as many as take two records.
func FillParts(t *testing.T, store audit.Store) {
	t.Helper()
	Run(t, filepath.Join(t.TempDir(), "app.db"), store, audit.Config{}, func(db *gorm.DB) {
		require.NoError(t, db.AutoMigrate(&Meter{}))
		require.NoError(t, db.Create(&Meter{}).Error)
		require.NoError(t, db.Create(make([]Meter, audit.MaxEntries+1)).Error)
	})
}
