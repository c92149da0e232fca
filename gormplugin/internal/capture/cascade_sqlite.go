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
