package capture_test

import (
	"flag"
	"testing"

	"github.com/gormtrail/audit/internal/testing/capturetest"
)

var schemas = flag.Int("schemas", 4, "how many random schemas with foreign keys to try")

func TestRandomCascades(t *testing.T) {
	capturetest.RunRandomCascades(t, mysqlTarget("", false), *schemas)
}
