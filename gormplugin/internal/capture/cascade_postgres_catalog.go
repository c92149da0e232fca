package capture

import (
	"context"
	"slices"
	"strconv"
	"strings"

	"github.com/gormtrail/audit/gormplugin/internal/sqltext"
)

const (
	// postgresTree is the table t with its partitions, and those that inherit from it.
	postgresTree = `ARRAY(WITH RECURSIVE tree (oid) AS (SELECT t.oid UNION SELECT inhrelid FROM pg_inherits JOIN tree ON inhparent = tree.oid) SELECT oid FROM tree)`
	// postgresReferring chooses the foreign keys k that refer to those. It goes by their ON DELETE triggers, which
	// have an index. A partition has a copy of each key that refers to the whole.
	postgresReferring = `k.oid = ANY (ARRAY(SELECT tgconstraint FROM pg_trigger WHERE tgrelid = ANY (` + postgresTree + `)
		AND tgisinternal AND tgtype & 8 = 8 AND tgenabled <> 'D')) AND k.contype = 'f' AND (k.confrelid = t.oid OR k.conparentid = 0)`
	// postgresNamed holds of the table t in the schema n.
	postgresNamed = `n.oid = t.relnamespace AND t.relname = given.name::name AND (n.nspname = given.schema::name OR given.schema = 'pg_temp' AND n.oid = pg_my_temp_schema())`

	postgresOutline = `SELECT DISTINCT concat(a.attname, ' ', k.confdeltype, k.confupdtype), '', '', a.attname::text, '', '', '', k.confdeltype::text, k.confupdtype::text
FROM pg_class t JOIN pg_constraint k ON ` + postgresReferring + ` JOIN pg_attribute a ON a.attrelid = k.confrelid AND a.attnum = ANY (k.confkey) WHERE t.relname = $1`

	// confdelsetcols came with PostgreSQL 15.
	postgresLinks = `SELECT k.oid::text, given.schema, given.name, b.attname::text, CASE WHEN c.relpersistence = 't' THEN 'pg_temp' ELSE cn.nspname::text END,
	c.relname::text, a.attname::text, k.confdeltype::text, k.confupdtype::text, k.confrelid::text,
	format('p.%I OPERATOR(%s.%s) c.%I', b.attname, o.oprnamespace::regnamespace, o.oprname, a.attname) || COALESCE((
		SELECT format(' COLLATE %s.%I', collnamespace::regnamespace, collname) FROM pg_collation WHERE oid = b.attcollation AND a.attcollation NOT IN (0, oid)), ''),
	COALESCE(to_jsonb(k) -> 'confdelsetcols' @> to_jsonb(a.attnum), false)::text
FROM (SELECT $1::text AS schema, $2::text AS name) AS given CROSS JOIN pg_class t JOIN pg_namespace n ON ` + postgresNamed + `
JOIN pg_constraint k ON ` + postgresReferring + `
CROSS JOIN unnest(k.conkey, k.confkey, k.conpfeqop) WITH ORDINALITY AS part (own, other, operator, place) JOIN pg_operator o ON o.oid = part.operator
JOIN pg_attribute a ON a.attrelid = k.conrelid AND a.attnum = part.own JOIN pg_attribute b ON b.attrelid = k.confrelid AND b.attnum = part.other
JOIN pg_class c ON c.oid = k.conrelid JOIN pg_namespace cn ON cn.oid = c.relnamespace ORDER BY k.oid, part.place`

	// postgresCounts are of the rows that this transaction has deleted, updated and inserted in the tables of an array, whoever may see them.
	postgresCounts = `(SELECT concat_ws(' ', sum(pg_stat_get_xact_tuples_deleted(o)), sum(pg_stat_get_xact_tuples_updated(o)),
		sum(pg_stat_get_xact_tuples_inserted(o))) FROM unnest(tree.oids) AS o)`

	postgresSurvey = `SELECT given.place::text, tree.oids::text, ` + postgresCounts + `,
	(SELECT string_agg(k.oid::text, ' ') FROM pg_constraint k WHERE ` + postgresReferring + `),
	(SELECT string_agg(attname || ' ' || atttypid, '"') FROM pg_attribute WHERE attrelid = t.oid AND attnum > 0 AND NOT attisdropped),
	(has_schema_privilege(n.oid, 'USAGE') AND has_table_privilege(t.oid, 'SELECT') AND has_any_column_privilege(t.oid, 'UPDATE'))::text,
	(SELECT bool_and(has_table_privilege(oid, 'SELECT') AND has_schema_privilege(relnamespace, 'USAGE')) FROM pg_class WHERE oid = ANY (tree.oids))::text,
	row_security_active(t.oid)::text, t.relhasrules::text, current_setting('track_counts'),
	(current_setting('session_replication_role') = 'replica' OR current_setting('transaction_read_only') = 'on')::text
FROM unnest((SELECT $1::text::text[]), (SELECT $2::text::text[])) WITH ORDINALITY AS given (schema, name, place)
CROSS JOIN LATERAL (SELECT t.oid, t.relhasrules, n.oid AS namespace FROM pg_class t JOIN pg_namespace n ON ` + postgresNamed + ` OFFSET 0) AS t
CROSS JOIN LATERAL (SELECT t.namespace AS oid) AS n CROSS JOIN LATERAL (SELECT ` + postgresTree + ` AS oids OFFSET 0) AS tree`

	postgresRecount = `SELECT ` + postgresCounts + ` FROM (SELECT given::oid[] AS oids, place FROM unnest((SELECT $1::text::text[])) WITH ORDINALITY AS u (given, place)) AS tree ORDER BY place`

	postgresUniques = `SELECT i.indexrelid::text, a.attname::text FROM pg_index i
JOIN pg_attribute a ON a.attrelid = i.indrelid AND a.attnum = ANY ((i.indkey::int2[])[0:i.indnkeyatts - 1])
WHERE i.indrelid = to_regclass($1) AND i.indisunique AND i.indexprs IS NULL ORDER BY 1`
)

func (postgres) linksTo(ctx context.Context, k *Keys, conn Conn, name sqltext.Name) ([]*Link, error) {
	return k.remember(readingKey{name.Qualifier, name.Base}, 0, func() ([]*Link, error) {
		if name.Qualifier == "" {
			rows, err := texts(ctx, conn, postgresOutline, name.Base)
			return linksIn(sqltext.Postgres, rows, nil), err
		}
		rows, err := texts(ctx, conn, postgresLinks, name.Qualifier, name.Base)
		return linksIn(sqltext.Postgres, rows, func(link *Link, row []string) {
			link.declaredOn, link.join = row[linkMore], strings.TrimPrefix(link.join+" AND "+row[linkMore+1], " AND ")
			if row[linkMore+2] == "true" {
				link.cleared = append(link.cleared, row[linkColumn])
			}
		}), err
	})
}

// A standing is how a table stands for one statement's role and transaction.
type standing struct {
	// oids is an array of the table's and its partitions' numbers.
	oids   string
	counts counts
	// open says that its rows can be read and locked, and traceable that each partition can be named.
	open, traceable bool
	// filtered says that row-level security applies, and ruled that it has rules.
	filtered, ruled bool
}

type counts struct{ deleted, updated, inserted int64 }

func countsIn(text string) (c counts) {
	for i, field := range strings.Fields(text) {
		*[]*int64{&c.deleted, &c.updated, &c.inserted}[i], _ = strconv.ParseInt(field, 10, 64)
	}
	return c
}

// survey asks what could otherwise make a query of ours fail, and with it the application's transaction.
func (w *postgresWatch) survey(ctx context.Context) error {
	var schemas, names []string
	for _, t := range w.Tables {
		schemas, names = append(schemas, t.Name.Qualifier), append(names, t.Name.Base)
	}
	rows, err := texts(ctx, w.call.Conn, postgresSurvey, textArray(schemas), textArray(names))
	if err != nil {
		return err
	}
	outdated := len(rows) < len(w.Tables)
	w.standings = slices.Repeat([]standing{{oids: "{}"}}, len(w.Tables))
	for _, row := range rows {
		place, _ := strconv.Atoi(row[0])
		t := w.Tables[place-1]
		links, err := w.keys.To(ctx, w.call.Conn, t.Name)
		if err != nil {
			return err
		}
		s := standing{oids: row[1], counts: countsIn(row[2]), open: row[5] == "true", traceable: row[6] == "true", filtered: row[7] == "true", ruled: row[8] == "true"}
		if !sameSet(strings.Fields(row[3]), links, func(link *Link) string { return link.id }) || s.open && !isAsDescribed(t.Table, row[4]) {
			outdated, s.open = true, false
		}
		w.standings[t.number], w.counted, w.idle = s, row[9] == "on", row[10] == "true"
	}
	if outdated && !w.final && !w.idle {
		return ErrOutdated
	}
	return nil
}

// isAsDescribed is false of a table that another role has described, which could read less.
func isAsDescribed(table *Table, columns string) bool {
	if table == nil || slices.ContainsFunc(table.Columns, func(c Column) bool { return c.Unreadable }) {
		return false
	}
	var parts []string
	for _, c := range table.Columns {
		parts = append(parts, strings.Split(c.Name+" "+strconv.FormatUint(uint64(c.oid), 10), `"`)...)
	}
	return sameSet(strings.Split(columns, `"`), parts, func(part string) string { return part })
}

func sameSet[T any](texts []string, items []T, text func(T) string) bool {
	others := make([]string, len(items))
	for i, item := range items {
		others[i] = text(item)
	}
	slices.Sort(texts)
	slices.Sort(others)
	return slices.Equal(texts, others)
}

// textArray spells an array as text, which every driver can send.
func textArray(values []string) string {
	escape := strings.NewReplacer(`\`, `\\`, `"`, `\"`)
	var array strings.Builder
	for _, value := range values {
		if array.Len() > 0 {
			array.WriteByte(',')
		}
		array.WriteString(`"` + escape.Replace(value) + `"`)
	}
	return "{" + array.String() + "}"
}
