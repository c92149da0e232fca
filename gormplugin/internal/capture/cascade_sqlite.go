package capture

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/gormtrail/audit/gormplugin/internal/sqltext"
)

// The names of tables are as the schema spells them. A virtual table is not asked, as its module may be missing.
const sqliteLinks = "SELECT child.name || ' ' || k.id, ?1, parent.name, coalesce(k.`to`, (SELECT name FROM pragma_table_info(parent.name, ?1) WHERE pk = k.seq + 1)), " +
	"?1, child.name, k.`from`, k.on_delete, k.on_update, parent.sql FROM %[1]s.sqlite_master AS parent CROSS JOIN %[1]s.sqlite_master AS child " +
	"CROSS JOIN pragma_foreign_key_list(child.name, ?1) AS k WHERE parent.type = 'table' AND parent.name = ?2 COLLATE NOCASE AND child.type = 'table' " +
	"AND child.sql LIKE '%%REFERENCES%%' AND child.rootpage > 0 AND k.`table` = ?2 COLLATE NOCASE ORDER BY child.rowid, k.id, k.seq"

func (sqlite) linksTo(ctx context.Context, k *Keys, conn Conn, name sqltext.Name) ([]*Link, error) {
	return k.remember(readingKey{name.Qualifier, name.Base}, 0, func() ([]*Link, error) { return k.readSQLite(ctx, conn, name) })
}

func (k *Keys) readSQLite(ctx context.Context, conn Conn, name sqltext.Name) ([]*Link, error) {
	if writable, err := lockSQLite(ctx, conn, name); !writable {
		return nil, err
	}
	schema, err := sqliteSchemaOf(ctx, conn, name)
	if err == nil {
		_, err = k.isCurrent(ctx, conn, schema)
	}
	if err != nil {
		return nil, err
	}
	rows, err := texts(ctx, conn, fmt.Sprintf(sqliteLinks, sqltext.SQLite.Quote(schema)), schema, name.Base)
	return linksIn(sqltext.SQLite, rows, func(link *Link, row []string) { link.replaces = sqliteReplaces.MatchString(row[linkMore]) }), err
}

// Replaces reports whether a plain INSERT may delete rows that are referred to, by a SQLite constraint's
// ON CONFLICT REPLACE. It is remembered apart, so that a table's first delete still reads its keys afresh.
func (k *Keys) Replaces(ctx context.Context, conn Conn, name sqltext.Name) (bool, error) {
	if k.dialect != sqltext.SQLite {
		return false, nil
	}
	links, err := k.remember(readingKey{"replaces in " + name.Qualifier, name.Base}, 0, func() ([]*Link, error) { return k.readSQLite(ctx, conn, name) })
	return len(links) > 0 && links[0].replaces, err
}

// An assuming is a Conn for a write that must not run unless SQLite's main schema has a version.
type assuming struct {
	Conn
	version string
}

// Assume has a call return ErrOutdated, where that can be checked for nothing, if any key is no longer as it was read.
func (k *Keys) Assume(call *Call) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if version := k.versions["main"]; version != "" {
		call.Conn = assuming{Conn: call.Conn, version: version}
	}
}

// assumption returns a statement that fails with failedAssumption if the call's does not hold.
func assumption(call *Call) string {
	if a, ok := call.Conn.(assuming); ok {
		return " SELECT abs(-9223372036854775807 - (schema_version <> " + a.version + ")) FROM pragma_schema_version;"
	}
	return ""
}

const failedAssumption = "integer overflow"

// sqliteSchemaOf returns the first database, in the order in which SQLite looks, that has a table.
func sqliteSchemaOf(ctx context.Context, conn Conn, name sqltext.Name) (string, error) {
	if name.Qualifier != "" {
		return strings.ToLower(name.Qualifier), nil
	}
	rows, err := texts(ctx, conn, "SELECT lower(d.name) FROM pragma_database_list AS d WHERE EXISTS (SELECT 1 FROM pragma_table_info(?, d.name)) "+
		"ORDER BY d.name <> 'temp', d.seq", name.Base)
	if len(rows) == 0 {
		return "main", err
	}
	return rows[0][0], err
}

// isCurrent reports whether a SQLite schema is as it was when first asked about. Our own triggers change the temporary one.
func (k *Keys) isCurrent(ctx context.Context, conn Conn, schema string) (bool, error) {
	rows, err := texts(ctx, conn, "PRAGMA "+sqltext.SQLite.Quote(schema)+".schema_version")
	if err != nil || schema == "temp" {
		return true, err
	}
	k.mu.Lock()
	defer k.mu.Unlock()
	k.versions[schema] = cmp.Or(k.versions[schema], rows[0][0])
	return k.versions[schema] == rows[0][0], nil
}

// sqliteWatch has temporary triggers log each row before and after it changes. SQLite runs a row's
// foreign keys between the two, so what is logged in between is its doing.
type sqliteWatch struct {
	*Watch
	// log is the temporary table, which has room for width old values and as many new ones.
	log      string
	width    int
	tearDown string
}

func (sqlite) watcher(w *Watch) watcher { return &sqliteWatch{Watch: w} }

func (w *sqliteWatch) before(ctx context.Context) error {
	const mostColumns = 990
	conn, root := w.call.Conn, w.root()
	if writable, err := lockSQLite(ctx, conn, root.Name); !writable {
		w.idle = true
		return err
	}
	current, err := w.keys.isCurrent(ctx, conn, root.Name.Qualifier)
	if err != nil {
		return err
	}
	if !current && !w.final {
		return ErrOutdated
	}
	for _, t := range w.Tables {
		if t.Table == nil || len(t.read) > mostColumns || !current {
			t.Table = nil
		} else {
			w.width = max(w.width, len(t.read))
		}
	}
	if w.width == 0 {
		return nil
	}
	// A REPLACE in a table with triggers is captured by comparing the table, which shows all that has happened to it.
	w.Supersedes = root.Recorded && root.Table != nil && (!w.replaces() || !root.Table.hasTriggers)
	w.log = ourColumn + "cascade" + strconv.Itoa(w.width)
	var setUp strings.Builder
	all := make([]Column, w.width)
	fmt.Fprintf(&setUp, "CREATE TEMP TABLE IF NOT EXISTS %s (tbl INTEGER, verb TEXT, last INTEGER, %s, %s);", w.log, numbered(all, "old", " BLOB"), numbered(all, "new", " BLOB"))
	for _, t := range w.Tables {
		for _, verb := range w.verbsIn(t) {
			w.watch(&setUp, t, verb)
		}
	}
	_, err = conn.ExecContext(context.WithoutCancel(ctx), setUp.String())
	return err
}

func (w *sqliteWatch) replaces() bool {
	return w.write.Verb != sqltext.Delete && (w.write.Replace || w.root().Table != nil && w.root().Table.replaces)
}

func numbered(columns []Column, prefix, suffix string) string {
	return list(columns, func(i int, _ Column) string { return prefix + strconv.Itoa(i) + suffix })
}

func (w *sqliteWatch) verbsIn(t *Reached) (verbs []sqltext.Verb) {
	has := func(deleted bool) bool {
		return t.number == 0 && w.Supersedes || slices.ContainsFunc(w.states, func(s *state) bool { return s.table == t && s.deleted == deleted })
	}
	if t.Table != nil && has(true) {
		verbs = append(verbs, sqltext.Delete)
	}
	if t.Table != nil && has(false) {
		verbs = append(verbs, sqltext.Update)
	}
	if t.number == 0 && w.Supersedes && w.write.Verb == sqltext.Insert {
		verbs = append(verbs, sqltext.Insert)
	}
	return verbs
}

// watch adds the triggers for a table and a verb. The first takes a row's place in the log, and the
// second fills in its values and how far the log has got meanwhile.
func (w *sqliteWatch) watch(setUp *strings.Builder, t *Reached, verb sqltext.Verb) {
	trigger := func(when, body string) {
		name := fmt.Sprintf("%s%s_%s_%d", ourColumn, when, verb, t.number)
		fmt.Fprintf(setUp, " CREATE TEMP TRIGGER %s %s %s ON %s BEGIN %s; END;", name, when, verb, t.Name.Written, body)
		w.tearDown += "DROP TRIGGER IF EXISTS temp." + name + "; "
	}
	values := func(version string) string {
		return list(t.read, func(_ int, c Column) string { return version + "." + sqltext.SQLite.Quote(c.Name) })
	}
	if verb == sqltext.Insert {
		trigger("AFTER", fmt.Sprintf("INSERT INTO %s (tbl, verb, last, %s) VALUES (%d, '%s', 0, %s)", w.log, numbered(t.read, "new", ""), t.number, verb, values("NEW")))
		return
	}
	trigger("BEFORE", fmt.Sprintf("INSERT INTO %s (tbl, verb, %s) VALUES (%d, '%s', %s)", w.log, numbered(t.read, "old", ""), t.number, verb, values("OLD")))
	set := "last = (SELECT max(rowid) FROM " + w.log + ")"
	if verb == sqltext.Update {
		set += ", (" + numbered(t.read, "new", "") + ") = (" + values("NEW") + ")"
	}
	same, identity := "", placesOf(t.read, t.Table.Key)
	if len(identity) == 0 {
		identity = upTo(min(len(t.read), 100)) // SQLite limits an expression's depth
	}
	for _, i := range identity {
		same += fmt.Sprintf(" AND old%d IS +OLD.%s", i, sqltext.SQLite.Quote(t.read[i].Name))
	}
	trigger("AFTER", fmt.Sprintf("UPDATE %s SET %s WHERE rowid = (SELECT rowid FROM %[1]s WHERE last IS NULL AND tbl = %[3]d AND verb = '%s'%s ORDER BY rowid DESC LIMIT 1)",
		w.log, set, t.number, verb, same))
}

func (w *sqliteWatch) release(ctx context.Context) error {
	if w.log == "" {
		return nil
	}
	_, err := w.call.Conn.ExecContext(ctx, w.tearDown+"DELETE FROM temp."+w.log)
	return err
}

// An event is one row's change, and last the place in the log up to which others are its doing.
type event struct {
	Change
	table *Reached
	last  int64
	// held says that it is yet to be added.
	held bool
}

func (w *sqliteWatch) after(ctx context.Context, _ []Column) error {
	for _, s := range w.states {
		if s.table.Table == nil && !w.changedNothing() {
			if s.lose(tooWide); len(s.table.in) > 0 {
				s.table.miss(tooWide)
			}
		}
	}
	if w.log == "" {
		return nil
	}
	// What has run must be read, whatever the context does.
	rows, err := w.call.Conn.QueryContext(context.WithoutCancel(ctx), "SELECT rowid, * FROM temp."+w.log+" WHERE last IS NOT NULL ORDER BY rowid")
	if err != nil {
		return err
	}
	defer rows.Close()
	var place, last int64
	var number int
	var verb sqltext.Verb
	values, targets := make([]any, 2*w.width), []any{&place, &number, &verb, &last}
	for i := range values {
		targets = append(targets, &values[i])
	}
	var open []*event
	for rows.Next() && err == nil {
		if err = rows.Scan(targets...); err != nil {
			break
		}
		e := &event{table: w.Tables[number], last: last, held: true}
		if verb != sqltext.Insert {
			e.Old = formatted(e.table.read, values)
		}
		if verb != sqltext.Delete {
			e.New = formatted(e.table.read, values[w.width:])
		}
		for len(open) > 0 && open[len(open)-1].last < place {
			err, open = cmp.Or(err, w.add(open[len(open)-1])), open[:len(open)-1]
		}
		var parent *event
		if len(open) > 0 {
			parent = open[len(open)-1]
		}
		// The rows that UPDATE OR REPLACE deletes go before the update, though they are logged within it.
		if e.Via = w.causeOf(e, parent); parent != nil && (e.Via > 0 || e.New != nil) {
			err = cmp.Or(err, w.add(parent))
		}
		open = append(open, e)
	}
	for _, e := range slices.Backward(open) {
		err = cmp.Or(err, w.add(e))
	}
	return cmp.Or(err, rows.Err())
}

func formatted(columns []Column, values []any) Row {
	row, texts := make(Row, len(columns)), make([]string, len(columns))
	for i, column := range columns {
		if values[i] != nil {
			texts[i], row[i] = column.Kind.Format(values[i]), &texts[i]
		}
	}
	return row
}

func (w *sqliteWatch) add(e *event) error {
	t, held := e.table, e.held
	if e.held = false; !held || !t.Recorded || t.number == 0 && !w.Supersedes {
		return nil
	}
	return t.Changes.Add(Change{Old: t.fetched(e.Old), New: t.fetched(e.New), Via: e.Via})
}

// causeOf returns the Via of an event within another, which may be nil. It is 0 for the doing of
// the statement, or of one of the application's triggers.
func (w *sqliteWatch) causeOf(e, parent *event) int {
	via, best := 0, -1
	for _, edge := range e.table.in {
		if e.Old == nil || edge.to.deleted != (e.New == nil) {
			continue
		}
		score, columns := 0, placesOf(e.table.read, edge.Columns)
		switch {
		case e.New != nil && Row(pick(e.Old, columns)).equal(pick(e.New, columns)), slices.Contains(pick(e.Old, columns), nil):
			continue
		case parent != nil && edge.from.table == parent.table && edge.from.deleted == (parent.New == nil):
			// A collation or an affinity may have matched other text, so this only chooses among several.
			if score = 1; Row(pick(e.Old, columns)).equal(pick(parent.Old, placesOf(parent.table.read, edge.Keys))) {
				score = 2
			}
		case !w.replaces() || edge.from.table.number > 0 || !edge.from.deleted || e.table.number == 0:
			continue // otherwise it follows a row that REPLACE has deleted, which may fire no trigger
		}
		if score > best {
			via, best = edge.via, score
		}
	}
	return via
}
