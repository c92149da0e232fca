package cli_test

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/libtnb/sqlite"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"gorm.io/driver/mysql"
	"gorm.io/driver/postgres"
	"gorm.io/gorm"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/gormplugin"
	"github.com/gormtrail/audit/internal/testing/capturetest"
	"github.com/gormtrail/audit/internal/testing/testenv"
	"github.com/gormtrail/audit/stores/filestore"
	"github.com/gormtrail/audit/stores/mysqlstore"
	"github.com/gormtrail/audit/stores/pgstore"
	"github.com/gormtrail/audit/stores/sqlitestore"
)

type Parcel struct {
	ID       uint
	Address  string
	Password string
}

func TestReconcileFindsChangesFromOutsideAndPrintsNoValues(t *testing.T) {
	t.Parallel()
	type place struct {
		open            gorm.Dialector
		store, database string
		newStore        func(*gorm.DB) (audit.Store, error)
	}
	for name, find := range map[string]func(t *testing.T) place{
		"SQLite": func(t *testing.T) place {
			path := filepath.Join(t.TempDir(), "app.db")
			return place{sqlite.Open(path), "sqlite:" + path, "", func(db *gorm.DB) (audit.Store, error) { return sqlitestore.New(t.Context(), db, sqlitestore.Config{}) }}
		},
		"SQLite and files": func(t *testing.T) place {
			path := filepath.Join(t.TempDir(), "app")
			return place{sqlite.Open(path + ".db"), "file:" + path, "sqlite:" + path + ".db", func(*gorm.DB) (audit.Store, error) { return filestore.New(path, filestore.Config{}) }}
		},
		"PostgreSQL": func(t *testing.T) place {
			dsn := testenv.PostgresDSN(t)
			return place{postgres.Open(dsn), dsn, "", func(db *gorm.DB) (audit.Store, error) { return pgstore.New(t.Context(), db, pgstore.Config{}) }}
		},
		"MySQL": func(t *testing.T) place {
			dsn := testenv.MySQLDSN(t)
			url := "mysql://" + strings.NewReplacer("tcp(", "", ")", "", "?parseTime=true", "").Replace(dsn)
			return place{mysql.Open(dsn), url, "", func(db *gorm.DB) (audit.Store, error) { return mysqlstore.New(t.Context(), db, mysqlstore.Config{}) }}
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			p := find(t)
			db := testenv.Open(t, p.open, nil)
			store, err := p.newStore(db)
			require.NoError(t, err)
			app := capturetest.Attach(t, db, &capturetest.Setup{Store: store})
			require.NoError(t, app.AutoMigrate(&Parcel{}, &capturetest.Note{}))
			capturetest.Must(t, app.Create([]Parcel{{Address: "value-1", Password: "value-2"}, {}}), app.Create(&capturetest.Note{}))
			require.NoError(t, app.Trail.Flush(t.Context()))
			s := newShell(t, p.store)
			s.env["GORMTRAIL_DATABASE"] = p.database
			assert.Contains(t, s.ok("reconcile"), "The trail is complete: 3 rows compared.")

			for _, statement := range []string{"UPDATE parcels SET address = 'value-3' WHERE id = 1", "INSERT INTO parcels (id) VALUES (77)", "DELETE FROM parcels WHERE id = 2"} {
				capturetest.Must(t, app.Clauses(gormplugin.Skip()).Exec(statement))
			}
			head, err := store.Head(t.Context())
			require.NoError(t, err)
			assert.Equal(t, `notes    1 row, complete
parcels  2 rows, 1 unknown, 1 changed, 1 gone
  some values could not be compared: Password

changed  Parcel 1: Address
gone     Parcel 2
The trail differs from the database: 3 rows compared, 1 unknown, 1 changed, 1 gone. gormplugin.Reconcile records them.
`, s.exits(1, "reconcile").stdout)
			var found gormplugin.ReconcileResult
			text := s.exits(1, "reconcile", "parcel", "--json").stdout
			require.NoError(t, json.Unmarshal([]byte(text), &found))
			assert.Equal(t, "2 rows, 1 unknown, 1 changed, 1 gone", capturetest.Counts(found))
			assert.NotContains(t, text, "value-")
			s.ok("reconcile", "notes")
			assert.Contains(t, s.fails("reconcile", "absent"), "the catalog has no table or entity of that name")
			after, err := store.Head(t.Context())
			require.NoError(t, err)
			assert.Equal(t, head, after, "it records nothing")

			_, err = gormplugin.Reconcile(t.Context(), app.DB)
			require.NoError(t, err)
			s.ok("reconcile")
		})
	}
}

func TestReconcileNeedsTheApplicationsDatabase(t *testing.T) {
	t.Parallel()
	s := filled(t, fileStore(t))
	assert.Contains(t, s.fails("reconcile"), "--database")
	assert.Contains(t, s.fails("reconcile", "--database", "app.db"), "--database must be")
	path := filepath.Join(t.TempDir(), "app.db")
	assert.Contains(t, s.fails("reconcile", "--database", "sqlite:"+path), "no database to open")
	require.NoError(t, os.WriteFile(path, nil, 0o600))
	assert.Contains(t, s.fails("reconcile", "--database", "sqlite:"+path), "no table of this database")
}
