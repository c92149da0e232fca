package main

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gormtrail/audit/internal/testing/testenv"
)

func TestQuickstartOnSQLite(t *testing.T) { checkRun(t, "") }

func TestQuickstartOnPostgresCanBeRunTwice(t *testing.T) {
	dsn := testenv.PostgresDSN(t)
	checkRun(t, dsn)
	checkRun(t, dsn)
}

func checkRun(t *testing.T, dsn string) {
	var out strings.Builder
	require.NoError(t, run(t.Context(), &out, dsn))
	for _, line := range []string{
		"Alice: user.login", "Alice created Customer 1 and Order 1", `Quantity   "1" → "3"`,
		`"c****@example.com" → "s****@example.org"`, `∅ → "[REDACTED]"`, "Bob deleted Order 1",
		"first reconciliation: rows 1, unknown 0, changed 1, gone 0. Complete: false.", `Quantity   "1" → "100"`,
		"second reconciliation: rows 1, unknown 0, changed 0, gone 0. Complete: true.",
		"Purged 8 records with 8 entries.", "accounts for 8 purged records, and has 0 problems",
	} {
		assert.Contains(t, out.String(), line)
	}
	for _, hidden := range []string{"carol@", "smith@", "correct horse", "Piano"} {
		assert.NotContains(t, out.String(), hidden)
	}
}
