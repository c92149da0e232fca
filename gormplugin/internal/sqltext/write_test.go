package sqltext_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/gormtrail/audit/gormplugin/internal/sqltext"
)

const (
	postgres  = sqltext.Postgres
	mysql     = sqltext.MySQL
	sqlite    = sqltext.SQLite
	sqlServer = sqltext.SQLServer
)

func parse(t *testing.T, dialect sqltext.Dialect, sql string) *sqltext.Write {
	t.Helper()
	w, ok := sqltext.Outline(dialect, sql)
	require.True(t, ok)
	w.Parse()
	return w
}

// describe lists what is not empty.
func describe(w *sqltext.Write) string {
	parts := []string{string(w.Verb) + " " + strings.TrimPrefix(w.Table.Qualifier+"/"+w.Table.Base, "/")}
	add := func(name, text string) {
		if text != "" {
			parts = append(parts, name+text)
		}
	}
	if w.Ref != w.Table.Written {
		add("as ", w.Ref)
	}
	add("writes ", strings.Join(w.Writes(), " "))
	add("hints ", w.Hints.Text)
	add("output ", w.Output.Text)
	add("from ", w.From.Text)
	add("source ", w.Source.Text)
	add("where ", w.Where.Text)
	add("tail ", w.Tail.Text)
	add("returning ", w.Returning.Text)
	for i, set := range []bool{w.Ignore, w.Replace, w.Joined, w.WritesOthers} {
		if set {
			add("", []string{"ignore", "replace", "joined", "others"}[i])
		}
	}
	return strings.Join(parts, " | ")
}

func TestAWriteIsTakenApart(t *testing.T) {
	for _, c := range []struct {
		dialect   sqltext.Dialect
		sql, want string
	}{
		{postgres, `UPDATE ONLY "S"."a""b" AS u SET "x"=$1,Y=ARRAY[1,z],(p,q)=(1,2) FROM o WHERE a IS DISTINCT FROM b RETURNING *;`,
			`UPDATE S/a"b | as u | writes x y p q | from o | where a IS DISTINCT FROM b | returning *`},
		{postgres, `WITH d AS (DELETE FROM o) DELETE FROM t USING d WHERE s = E'\' RETURNING' || $x$ LIMIT $x$ /* /* */ RETURNING */`,
			`DELETE t | from d | where s = E'\' RETURNING' || $x$ LIMIT $x$`},
		{postgres, `INSERT INTO t (a) VALUES ('\') ON CONFLICT (a) WHERE a > 0 DO UPDATE SET b=1 WHERE t.limit = 2 RETURNING id`,
			`INSERT t | writes a b | where t.limit = 2 | returning id`},
		{mysql, "UPDATE /*+ hint */ IGNORE `t` SET a=1--1, b='\\' WHERE' # WHERE\n WHERE c ORDER BY d LIMIT ?",
			"UPDATE t | writes a b | where c | tail ORDER BY d LIMIT ? | ignore"},
		{mysql, "UPDATE t JOIN o ON o.id = t.id SET t.a = 1, o.b = 2", "UPDATE t | writes a | joined | others"},
		{mysql, "DELETE x FROM t x JOIN o USING (id) WHERE o.a", "DELETE t | as x | where o.a | joined"},
		{mysql, "INSERT INTO t (a) VALUES (?),(?) ON DUPLICATE KEY UPDATE b=VALUES(a)", "INSERT t | writes a b"},
		{mysql, "UPDATE o, d.t SET d.t.a = o.a", "UPDATE d/t | writes a | joined"},
		{mysql, "DELETE FROM x.* USING o JOIN t x USING (id)", "DELETE t | as x | joined"},
		{mysql, "DELETE FROM t, o USING t JOIN o", "DELETE t | joined | others"},
		{mysql, "INSERT t PARTITION (p) SET a = 1, b = f(1, 2) AS new ON DUPLICATE KEY UPDATE c = new.a", "INSERT t | writes a b c"},
		{mysql, "INSERT INTO t (a) VALUES ROW(1) UNION SELECT 2", "INSERT t | writes a | source VALUES ROW(1) UNION SELECT 2"},
		{postgres, "INSERT INTO t (a[1], b) (SELECT (c), d FROM o FOR NO KEY UPDATE) ON CONFLICT DO NOTHING", "INSERT t | writes a b | source (SELECT (c), d FROM o FOR NO KEY UPDATE)"},
		{sqlite, "INSERT OR REPLACE INTO [a b] DEFAULT VALUES RETURNING `id`", "INSERT a b | returning `id` | replace"},
		{sqlServer, `UPDATE "t" WITH (ROWLOCK) SET a=output OUTPUT "INSERTED"."a" FROM "t" JOIN o ON 1 = 1 WHERE output = 1`,
			`UPDATE t | writes a | hints (ROWLOCK) | output "INSERTED"."a" | from "t" JOIN o ON 1 = 1 | where output = 1`},
		{sqlServer, `DELETE FROM "t" OUTPUT DELETED.* WHERE a = 1`, `DELETE t | output DELETED.* | where a = 1`},
		{sqlServer, `UPDATE TOP (5) PERCENT "t" SET a=1`, `UPDATE t | writes a`},
		{sqlServer, `MERGE INTO "t" USING (VALUES(@p1)) AS excluded ("a") ON 1 = 1 WHEN MATCHED THEN UPDATE SET "b"=1;`, "MERGE t | writes a b"},
	} {
		t.Run(c.sql, func(t *testing.T) { require.Equal(t, c.want, describe(parse(t, c.dialect, c.sql))) })
	}
	_, ok := sqltext.Outline(postgres, "SELECT 'UPDATE t' FROM (DELETE FROM u)")
	require.False(t, ok)
}

func TestAnInsertsValuesKnowTheirArguments(t *testing.T) {
	var got []string
	for _, row := range parse(t, mysql, "INSERT INTO t (a,b) VALUES (?,f(?,'?')),(DEFAULT,?),()").Rows() {
		for _, value := range row {
			if index, ok := value.Argument(); ok {
				value.Text = fmt.Sprint("#", index)
			}
			got = append(got, value.Text)
		}
		got = append(got, "end")
	}
	require.Equal(t, []string{"#0", "f(?,'?')", "end", "DEFAULT", "#2", "end", "end"}, got)
}

func TestANewQueryTakesAFragmentsArguments(t *testing.T) {
	w := parse(t, sqlServer, "UPDATE t SET a=@p1 WHERE b=@p3 OR c=@p2")
	query := w.NewQuery([]any{"a", "c", "b"}).SQL("SELECT ").Value(1).Clause(" WHERE ", w.Where).Clause(" ", w.Tail)
	require.Equal(t, "SELECT @p1 WHERE b=@p2 OR c=@p3", query.String())
	require.Equal(t, []any{1, "b", "c"}, query.Args)
}

func TestEachSubqueryGetsOneLock(t *testing.T) {
	w := parse(t, mysql, "DELETE FROM t WHERE a IN (SELECT (SELECT 1) FROM o) AND (b) IN (SELECT 2 FOR UPDATE)")
	require.Equal(t, "a IN (SELECT (SELECT 1 L) FROM o L) AND (b) IN (SELECT 2 FOR UPDATE)", w.NewQuery(nil).Locking(w.Where, " L").String())
}

func TestAConditionFixesAKeyOnlyIfItPlainlyDoes(t *testing.T) {
	for where, want := range map[string]bool{
		`"a" = $1 AND "t"."b" = 2`:                      true,
		`(x OR y) AND ("t"."a",b) IN (($1,$2))`:         false,
		`a IN ($1,$2) AND b = 'x'`:                      false,
		`(x OR y) AND a = $1 AND c IS NULL AND b = 'x'`: true,
		`a = 1`:                  false,
		`a = 1 AND b = 2 OR c`:   false,
		`a = 1 AND NOT b = 2`:    false,
		`a = 1 AND b NOT IN (2)`: false,
		`a = 1 AND b = c`:        false,
		`a = 1 AND b = 2 + c`:    false,
		`a = 1 AND o.b = 2`:      false,
		`a = 1 AND (b = 2 OR c)`: false,
		`a = 1 AND CASE WHEN c AND b = 2 THEN true END`: false,
	} {
		w := parse(t, postgres, `UPDATE "t" SET x = 1 WHERE `+where)
		require.Equal(t, want, w.Where.Fixes(w.Ref, []string{"a", "b"}), where)
	}
}

func TestWordsInQuotesAreNotWords(t *testing.T) {
	where := parse(t, postgres, `DELETE FROM t WHERE "now" = 'rand() c' AND B`).Where
	require.False(t, where.Volatile())
	require.Equal(t, []bool{true, true, false}, []bool{where.Mentions("now"), where.Mentions("b"), where.Mentions("c")})
	require.True(t, parse(t, mysql, `DELETE FROM t WHERE a < Now()`).Where.Volatile())
}

func TestEveryClauseIsAccountedFor(t *testing.T) {
	const known, unknown, several = "known", "unknown", "several"
	for _, c := range []struct {
		dialect   sqltext.Dialect
		want, sql string
	}{
		{postgres, known, `UPDATE t SET a = b::double precision, c = d::timestamp(3) with time zone AT TIME ZONE z, e = e + INTERVAL '1' DAY TO SECOND`},
		{postgres, known, `DELETE FROM t WHERE a @> b AND c @@ to_tsquery($1) AND d[1] NOT SIMILAR TO e ESCAPE f AND g OPERATOR(s.+) h IS NOT NULL;`},
		{postgres, known, `WITH o AS (SELECT 1 FROM u FOR UPDATE) UPDATE t SET a = CASE b WHEN 1 THEN DATE '2026-04-16' ELSE c END RETURNING a AS b, *`},
		{postgres, unknown, `UPDATE t SET a = 1 WHERE CURRENT OF c`},
		{postgres, unknown, `UPDATE t SET a = 1 WHERE b LIMIT 1`},
		{postgres, unknown, `UPDATE t FOR PORTION OF p FROM 1 TO 2 SET a = 1`},
		{postgres, unknown, `UPDATE t SET a = 1 WHERE b RETURNING WITH (OLD AS o) o.a`},
		{postgres, unknown, `UPDATE t SET a = 1 WHERE b) OR (c`},
		{postgres, unknown, `EXPLAIN UPDATE t SET a = 1`},
		{postgres, several, `UPDATE t SET a = 1 WHERE b; DELETE FROM o`},
		{postgres, several, `WITH d AS (DELETE FROM o) UPDATE t SET a = 1`},
		{mysql, known, "UPDATE t FORCE INDEX (i) SET a = @@x.y DIV 2 WHERE b > c - INTERVAL ? DAY_HOUR AND 1 MEMBER OF (d) ORDER BY a DESC, b LIMIT 1"},
		{mysql, known, "INSERT INTO t (a) VALUES (?) AS new ON DUPLICATE KEY UPDATE a = new.a RETURNING a"},
		{mysql, known, "DELETE FROM t USING t JOIN o ON o.id = t.id"},
		{mysql, unknown, "WITH t AS (SELECT 1) DELETE FROM t"},
		{mysql, unknown, "DELETE FROM t WHERE"},
		{mysql, unknown, "DELETE FROM t WHERE a /*!99999 OR b */"},
		{mysql, unknown, "DELETE FROM t WHERE a /*M! OR b */"},
		{mysql, unknown, `DELETE FROM t WHERE a LIKE ? ESCAPE '\' LIMIT 1`},
		{mysql, unknown, "UPDATE t SET a = 1 FROM o WHERE b"},
		{sqlServer, known, `SET IDENTITY_INSERT "s"."t" ON;INSERT INTO "s"."t" ("a") OUTPUT INSERTED."a" VALUES (@p1);SET IDENTITY_INSERT "s"."t" OFF;`},
		{sqlServer, known, `UPDATE t SET a = NEXT VALUE FOR s, b = N'x' COLLATE Latin1_General_BIN WHERE c = 1`},
		{sqlServer, unknown, `UPDATE t SET a = 1 WHERE b = 2 OPTION (MAXDOP 1)`},
		{sqlServer, unknown, `UPDATE t SET a = 1 OUTPUT INSERTED.a INTO log WHERE b = 2`},
		{sqlServer, unknown, `UPDATE t SET a = 1 OUTPUT 1 WHERE b = 2`},
		{sqlServer, unknown, `UPDATE t SET a = 1 WHERE b = 2 DELETE o`},
		{sqlServer, unknown, `DELETE TOP (1) FROM t`},
		{sqlServer, unknown, `MERGE INTO t USING (VALUES(1)) AS e (a) ON 1 = 1 WHEN NOT MATCHED BY SOURCE THEN DELETE;`},
		{sqlServer, several, `SET ROWCOUNT 1; DELETE FROM t`},
	} {
		w, got := parse(t, c.dialect, c.sql), known
		if w.Several {
			got = several
		} else if w.Unknown {
			got = unknown
		}
		require.Equal(t, c.want, got, c.sql)
	}
}
