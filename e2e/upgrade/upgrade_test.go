package upgrade_test

import (
	"bufio"
	"errors"
	"fmt"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/libtnb/sqlite"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"gorm.io/driver/postgres"
	"gorm.io/gorm"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/internal/testing/capturetest"
	"github.com/gormtrail/audit/internal/testing/testenv"
	"github.com/gormtrail/audit/stores/pgstore"
	"github.com/gormtrail/audit/stores/sqlitestore"
)

// firstRelease is the commit that the two promises were first made at.
const firstRelease = "a37a7e0"

// buildReleased builds testdata/released.go against the first release, which git has.
func buildReleased(t *testing.T) (program string) { return buildAgainstRelease(t, "released.go") }

func buildAgainstRelease(t *testing.T, source string) (program string) {
	if exec.CommandContext(t.Context(), "git", "cat-file", "-e", firstRelease+"^{commit}").Run() != nil {
		t.Skip("this checkout lacks the history back to the first release")
	}
	dir := t.TempDir()
	build := exec.CommandContext(t.Context(), "sh", "-ec", `git -C ../.. archive "$1" | tar -xC "$2"
		mkdir "$2/released" && cp "testdata/$3" "$2/released" && go build -C "$2" -o program ./released`, "sh", firstRelease, dir, source)
	out, err := build.CombinedOutput()
	require.NoError(t, err, string(out))
	return filepath.Join(dir, "program")
}

// startReleased returns a function that gives the program a command, and returns its answer.
func startReleased(t *testing.T, program string, args ...string) func(command string) string {
	process := exec.Command(program, args...)
	process.Stderr = t.Output()
	in, err := process.StdinPipe()
	require.NoError(t, err)
	out, err := process.StdoutPipe()
	require.NoError(t, err)
	require.NoError(t, process.Start())
	t.Cleanup(func() { assert.NoError(t, errors.Join(in.Close(), process.Wait())) })
	answers := bufio.NewScanner(out)
	return func(command string) string {
		_, err := fmt.Fprintln(in, command)
		require.NoError(t, err)
		require.True(t, answers.Scan(), "the released program has ended")
		return answers.Text()
	}
}

func TestUpgradeInPlaceBesideAReleasedProcess(t *testing.T) {
	program := buildReleased(t)
	t.Run("SQLite", func(t *testing.T) {
		dsn := filepath.Join(t.TempDir(), "app.db") + "?_pragma=busy_timeout(10000)&_txlock=immediate"
		upgrade(t, program, dsn, sqlite.Open, func(db *gorm.DB) (audit.Store, error) { return sqlitestore.New(t.Context(), db, sqlitestore.Config{}) })
	})
	t.Run("PostgreSQL", func(t *testing.T) {
		upgrade(t, program, testenv.PostgresDSN(t), postgres.Open, func(db *gorm.DB) (audit.Store, error) { return pgstore.New(t.Context(), db, pgstore.Config{}) })
	})
}

func upgrade(t *testing.T, program, dsn string, dialector func(string) gorm.Dialector, open func(*gorm.DB) (audit.Store, error)) {
	db := testenv.Open(t, dialector(dsn), nil)
	require.NoError(t, testenv.Open(t, dialector(dsn), nil).AutoMigrate(&capturetest.Client{}))
	capturetest.Must(t, db.Exec("CREATE TABLE seats (place int, tier int, guest text, PRIMARY KEY (tier, place))"))
	// Three released programs have split the history of client 1 under three names.
	released := startReleased(t, program, db.Name(), dsn)
	released("create ann@one.example")
	released("seat ann")
	startReleased(t, program, db.Name(), dsn)("table York")

	store, err := open(db)
	require.NoError(t, err)
	app := capturetest.Attach(t, db, &capturetest.Setup{Store: store})
	startReleased(t, program, db.Name(), dsn)("customer ann@two.example")
	capturetest.Must(t, app.Table("clients").Where("id = 1").Updates(map[string]any{"town": "Hull", "ssn": "222-22-2222"}),
		app.Table("seats").Where("place = 1").Update("guest", "bo"))
	require.NoError(t, app.Trail.Flush(t.Context()))
	released("create bo@one.example")

	apart, err := audit.New(store, audit.Config{})
	require.NoError(t, err)
	defer func() { assert.NoError(t, apart.Close(t.Context())) }()
	for _, name := range []string{"Client", "Customer", "clients"} {
		assert.Equal(t, []string{
			"create Client 1", "update clients 1 town:>York", "update Customer 1 Email:ann@one.example>ann@two.example",
			"update Client 1 Town:York>Hull SSN:[REDACTED]>[REDACTED]",
		}, capturetest.History(t, apart, name, "1"), name)
	}
	assert.Equal(t, "exists map[Email:ann@two.example ID:1 SSN:[REDACTED] Town:Hull]", capturetest.StateAt(t, apart, "Client", "1", capturetest.Now()))
	assert.Equal(t, []string{"create Seat 1_2", "update Seat 1_2 Guest:ann>bo"}, capturetest.History(t, apart, "Seat", "1_2"))
	assert.EqualValues(t, 4, capturetest.Erase(t, apart, "Customer", "1").Records)
	assert.Equal(t, "[] 0", released("verify"))

	released("purge")
	assert.Equal(t, "[] 0", released("verify"))
	later, err := audit.New(store, audit.Config{})
	require.NoError(t, err)
	defer func() { assert.NoError(t, later.Close(t.Context())) }()
	entities, err := later.Entities(t.Context())
	require.NoError(t, err)
	assert.ElementsMatch(t, []string{"Customer", "clients"}, entities[0].Aliases, "the released purge has left the catalog")
}
