package upgrade_test

import (
	"path/filepath"
	"testing"
	"time"

	"github.com/libtnb/sqlite"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/internal/testing/capturetest"
	"github.com/gormtrail/audit/internal/testing/testenv"
	"github.com/gormtrail/audit/redact"
	"github.com/gormtrail/audit/stores/sqlitestore"
)

func TestAReleasedProcessKeepsItsIDsAndAcceptsAPurgeByEntity(t *testing.T) {
	type Token struct {
		Key   string `gorm:"primaryKey"`
		Owner string
	}
	dsn := filepath.Join(t.TempDir(), "app.db") + "?_pragma=busy_timeout(10000)&_txlock=immediate"
	db := testenv.Open(t, sqlite.Open(dsn), nil)
	require.NoError(t, db.AutoMigrate(&capturetest.Client{}, &Token{}))
	released := startReleased(t, buildReleased(t), db.Name(), dsn)
	released("token first")
	released("create ann@one.example")

	store, err := sqlitestore.New(t.Context(), db, sqlitestore.Config{})
	require.NoError(t, err)
	rules, err := redact.New(redact.Pattern("*phone*", redact.Mask()))
	require.NoError(t, err)
	app := capturetest.Attach(t, db, &capturetest.Setup{Store: store, Trail: audit.Config{Stages: []audit.Stage{rules}}})
	capturetest.Must(t, app.Model(&Token{Key: "first"}).Update("owner", "ann"))
	assert.Equal(t, []string{"create Token first", "update Token first Owner:>ann"}, capturetest.History(t, app.Trail, "Token", "first"))

	// More than one batch, so that the purge's record has parts.
	reads := make([]audit.Transaction, 1001)
	for i := range reads {
		reads[i] = audit.Transaction{EventType: audit.EventRead, Entries: []audit.Entry{{Action: audit.ActionRead, EntityName: "Token"}}}
	}
	require.NoError(t, app.Trail.Push(t.Context(), reads...))
	result, err := app.Trail.PurgeBefore(t.Context(), time.Now(), audit.PurgeOptions{Entities: []string{"Token"}})
	require.NoError(t, err)
	assert.EqualValues(t, 1003, result.Records)
	assert.Len(t, capturetest.History(t, app.Trail, "Client", "1"), 1)
	assert.Equal(t, "[] 0", released("verify"))
}
