package sqltext_test

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gormtrail/audit/gormplugin/internal/sqltext"
)

func TestOnlyAnExpressionWithoutEffectsIsPure(t *testing.T) {
	for expression, want := range map[string]bool{
		"$1": true, "id + 1": true, "lower(code) || 'x'": true, "CASE WHEN id IN (1, 2) THEN 0 END": true,
		"next_code()": false, "nextval('s')": false, "DEFAULT": false, "(SELECT 1)": false, "random()": false, "(1, 2)": false,
	} {
		w, ok := sqltext.Outline(sqltext.Postgres, "UPDATE t SET id = "+expression)
		require.True(t, ok)
		w.Parse()
		assert.Equal(t, want, w.Assignments[0].Value.Pure(), expression)
	}
}

func TestAColumnMayBeAssignedOnlyOnTheLeftOfASet(t *testing.T) {
	for sql, want := range map[string]bool{
		"UPDATE t SET n = id WHERE id = 1; SELECT n, id FROM t":      false,
		"UPDATE t SET n = f(1, id) RETURNING n, id":                  false,
		"SELECT 1; UPDATE t SET n = (SELECT 1 FROM u), t.ID = 2":     true,
		"WITH u AS (UPDATE t SET (n, id) = (1, 2)) SELECT 1":         true,
		"INSERT INTO t (id) VALUES (1) ON DUPLICATE KEY UPDATE id=2": true,
	} {
		assert.Equal(t, want, sqltext.MayAssign(sqltext.MySQL, sql, "id"), sql)
	}
}
