package gormplugin_test

import (
	"flag"
	"path/filepath"
	"testing"

	"github.com/libtnb/sqlite"
	"gorm.io/gorm"

	"github.com/gormtrail/audit/internal/testing/capturetest"
)

var schemas = flag.Int("schemas", 6, "how many random schemas with foreign keys to try")

func sqliteKeysTarget(tb testing.TB) func() gorm.Dialector {
	path := filepath.Join(tb.TempDir(), "app.db")
	return func() gorm.Dialector { return sqlite.Open(path + "?_pragma=synchronous(off)&_pragma=foreign_keys(1)") }
}

func TestRandomCascadesOnSQLite(t *testing.T) {
	capturetest.RunRandomCascades(t, sqliteKeysTarget, *schemas)
}

func TestRandomCascadesOnPostgres(t *testing.T) {
	capturetest.RunRandomCascades(t, postgresTarget, *schemas)
}
