package capture

import (
	"cmp"
	"context"
	"errors"
	"regexp"
	"slices"
	"strings"

	"github.com/gormtrail/audit/gormplugin/internal/sqltext"
)

// mysqlWatch walks by the values of the foreign keys. A row's handle is all that is read of it.
type mysqlWatch struct {
	walk
	server *mysql
	// lost says that the statement's own rows could not be found, and unsure that some of a REPLACE's may not have been.
	lost, unsure bool
	// chosen counts the statement's own rows.
	chosen int64
	// here is this connection's answer to sameRows.
	here string
}

const (
	// mysqlBatch stays below the number at which MariaDB turns a list into a join, which locks more.
	mysqlBatch = 500
	// sameRows is the same for connections on which a query gives the same rows, in the same words.
	sameRows = "SELECT CONCAT_WS('/', @@hostname, @@port, @@server_id, CURRENT_USER(), DATABASE(), @@time_zone, @@collation_connection, @@sql_mode)"
)

func (m *mysql) watcher(w *Watch) watcher { return &mysqlWatch{walk: newWalk(w), server: m} }

func (w *mysqlWatch) release(context.Context) error {
	w.forget()
	return nil
}

func (w *mysqlWatch) before(ctx context.Context) error {
	w.NeedsChanges = true
	err := w.lockOwn(ctx)
	if err == nil {
		err = w.descend(mysqlBatch, func(s *state, parents []Change) error { return w.follow(ctx, s, parents) })
	}
	if _, impossible := errors.AsType[Impossible](err); !impossible && !isOursAlone(err) {
		return err
	}
	w.lost, w.SQL, w.Args = true, "", nil
	if !w.final && (isMissingColumn(err) || strings.Contains(err.Error(), "Error 1146")) { // or table
		return ErrOutdated
	}
	return nil
}

var mysqlError = regexp.MustCompile(`^Error (\d+)`)

// isOursAlone reports whether the server has refused a query of ours for another reason than a
// lock, a conflict or a timeout, which the statement would have met too.
func isOursAlone(err error) bool {
	if err == nil {
		return false
	}
	code := mysqlError.FindStringSubmatch(err.Error())
	return code != nil && !slices.Contains([]string{"1020", "1180", "1205", "1206", "1213", "1317", "1927", "1969", "3024"}, code[1])
}

func (w *mysqlWatch) selectList(t *Reached, ref string) string {
	return list(t.read, func(_ int, c Column) string { return mysqlValue(ref+sqltext.MySQL.Quote(c.Name), c.Kind) })
}

func (w *mysqlWatch) equals(query *sqltext.Query, column Column, value sqltext.Fragment) {
	query.SQL(sqltext.MySQL.Quote(column.Name), " = (").Fragment(value).SQL(")")
}

// differs compares the bytes of text, as InnoDB does.
func (w *mysqlWatch) differs(query *sqltext.Query, column Column, value sqltext.Fragment) {
	before, after, name := "(", ")", sqltext.MySQL.Quote(column.Name)
	if column.Kind == Text && column.Type != "time" {
		before, after = "CAST(CONVERT((", ") USING utf8mb4) AS BINARY)"
	}
	if w.write.Verb != sqltext.Insert {
		name = w.write.Ref + "." + name
	}
	query.SQL("NOT (", before, name, after, " <=> ", before).Fragment(value).SQL(after, ")")
}

// enterOwn enters one of the statement's own rows in a state.
func (w *mysqlWatch) enterOwn(s *state, row Row) error {
	w.entered[w.digestOf(-2-s.number, w.root().fetched(row))] = struct{}{}
	return w.enter(s, row)
}

// hasEnteredOwn takes only the Fetched columns, as the statement's changes have them.
func (w *mysqlWatch) hasEnteredOwn(s *state, row Row) bool {
	_, entered := w.entered[w.digestOf(-2-s.number, row)]
	return entered
}

// lockOwn locks the rows that the statement will delete or re-key, as it would itself.
func (w *mysqlWatch) lockOwn(ctx context.Context) error {
	s, root := w.write, w.root()
	if root.Table == nil || s.Unknown || s.Several || s.WritesOthers {
		return unknownClause
	}
	if s.Verb == sqltext.Insert {
		return w.lockConflicts(ctx)
	}
	choosers := []sqltext.Fragment{s.With, s.Target, s.From, s.Where, s.Tail}
	// One that might choose other rows the second time is confined to the first.
	confines := s.Verb == sqltext.Delete && !s.Joined && s.From.Text == "" && len(root.Table.Key) > 0 &&
		(slices.ContainsFunc(choosers, sqltext.Fragment.Volatile) || s.Tail.Has("LIMIT"))
	if slices.ContainsFunc(choosers, sqltext.Fragment.HasEffects) || !confines && slices.ContainsFunc(choosers, sqltext.Fragment.Chancy) {
		return evaluatedTwice
	}
	const share, mostArguments = " LOCK IN SHARE MODE", 60_000
	query := s.NewQuery(w.call.Args).Fragment(s.With).SQL(" SELECT ", w.selectList(root, s.Ref+"."))
	for _, start := range w.starts {
		if query.SQL(", "); start.deleted || !w.assigned(start.columns[0]).Pure() {
			query.SQL("1")
		} else {
			column, _ := root.Table.Column(start.columns[0])
			w.differs(query, column, w.assigned(column.Name))
		}
	}
	if query.SQL(" FROM ").Locking(s.Target, share).Clause(", ", s.From); s.Where.Text != "" {
		query.SQL(" WHERE ").Locking(s.Where, share)
	}
	query.Clause(" ", s.Tail).SQL(" FOR UPDATE")
	var keys []Row
	key := placesOf(root.read, root.Table.Key)
	err := each(ctx, w.call.Conn, query.String(), query.Args, append(slices.Clip(root.read), make([]Column, len(w.starts))...), func(row Row) (err error) {
		row, changes := row[:len(root.read)], row[len(root.read):]
		if confines = confines && (len(keys)+1)*len(key)+len(w.call.Args) <= mostArguments; confines {
			keys = append(keys, pick(row, key))
		}
		w.markOwn(row)
		for i, start := range w.starts {
			if *changes[i] != "0" {
				err = cmp.Or(err, w.enterOwn(start, row))
			} else if len(key) == 0 { // its change will show only that it went and came
				w.entered[w.digestOf(-2-start.number, root.fetched(row))] = struct{}{}
			}
		}
		return err
	})
	if err != nil || !confines {
		return err
	}
	return w.confine(ctx, keys)
}

// confine makes a DELETE one of just the rows with the keys, if those find them again.
func (w *mysqlWatch) confine(ctx context.Context, keys []Row) error {
	s, root, found := w.write, w.root(), 0
	for chunk := range slices.Chunk(keys, mysqlBatch) {
		if err := w.readWhere(ctx, root, root.Table.keyIndex, root.Table.Key, chunk, " FOR UPDATE", func(Row) error { found++; return nil }); err != nil {
			return err
		}
	}
	if found != len(keys) {
		return nil
	}
	query := s.NewQuery(w.call.Args).Fragment(s.BeforeWhere).SQL(" WHERE ")
	if s.Where.Text != "" && !s.Where.Volatile() {
		query.SQL("(").Fragment(s.Where).SQL(") AND ")
	}
	w.addAmong(query, root, root.Table.Key, keys)
	query.Clause(" ", s.Tail).Clause(" RETURNING ", s.Returning)
	w.SQL, w.Args = query.String(), query.Args
	return nil
}

func (w *mysqlWatch) lockConflicts(ctx context.Context) error {
	root, rows := w.root(), w.write.Rows()
	if len(rows) == 0 {
		return unknownClause
	}
	var uniques [][]string
	for _, index := range root.Table.indexes {
		if index.unique {
			uniques = append(uniques, index.columns)
		}
	}
	for chunk := range slices.Chunk(rows, conflictRows) {
		for _, start := range w.starts {
			where := w.write.NewQuery(w.call.Args)
			w.unsure = !w.addConflicts(where, w, start, uniques, chunk) || w.unsure
			err := w.lockMatching(ctx, []search{{table: root, where: where, visit: func(row Row) error {
				if !w.hasEntered(start, row) {
					w.chosen++
				}
				w.markOwn(row)
				return w.enterOwn(start, row)
			}}})
			if err != nil {
				return err
			}
		}
	}
	return nil
}

// addAmong adds the condition that a table's columns have one of the rows of values.
func (w *mysqlWatch) addAmong(query *sqltext.Query, t *Reached, names []string, values []Row) {
	columns := pick(t.read, placesOf(t.read, names))
	open, between := "(", " OR "
	if len(values) == 0 {
		open = "(1 = 0"
	} else if len(columns) == 1 {
		open, between = sqltext.MySQL.Quote(columns[0].Name)+" IN (", ", "
	}
	query.SQL(open)
	for i, row := range values {
		query.SQL(strings.Repeat(between, min(i, 1)))
		for j, column := range columns {
			if len(columns) > 1 {
				query.SQL(strings.Repeat(" AND ", min(j, 1)), sqltext.MySQL.Quote(column.Name), " = ")
			}
			query.Value(w.server.keyArgument(column, *row[j]))
		}
	}
	query.SQL(")")
}

// from names an index, since on a small table the optimizer would rather scan, and so lock, all of it.
func from(t *Reached, index string) string {
	if index == "" {
		return " FROM " + t.Name.Written + " WHERE "
	}
	return " FROM " + t.Name.Written + " FORCE INDEX (" + sqltext.MySQL.Quote(index) + ") WHERE "
}

func (w *mysqlWatch) readWhere(ctx context.Context, t *Reached, index string, names []string, values []Row, lock string, visit func(Row) error) error {
	query, size := w.write.NewQuery(nil), len(values)
	if t.isCoveredBy(index) {
		size = 1
	}
	for i := 0; i < len(values); i += size {
		query.SQL(strings.Repeat(" UNION ALL ", min(i, 1)), "(SELECT ", w.selectList(t, ""), from(t, index))
		w.addAmong(query, t, names, values[i:i+size])
		query.SQL(lock, ")")
	}
	return each(ctx, w.call.Conn, query.String(), query.Args, t.read, visit)
}

// isCoveredBy reports whether an index has all that is read of the table. Asked for several rows, the
// optimizer may then scan and lock all of that index, even if it is forced.
func (t *Reached) isCoveredBy(name string) bool {
	return slices.ContainsFunc(t.Table.indexes, func(index tableIndex) bool {
		return index.name == name && !slices.ContainsFunc(t.read, func(c Column) bool { return !hasName(index.columns, c.Name) && !hasName(t.Table.Key, c.Name) })
	})
}

// leading returns the table's indexes that start with the columns.
func (t *Table) leading(columns []string) (names []string) {
	for _, index := range t.indexes {
		if len(index.columns) >= len(columns) && slices.EqualFunc(index.columns[:len(columns)], columns, strings.EqualFold) {
			names = append(names, index.name)
		}
	}
	return names
}

// follow locks and reads the children of rows.
func (w *mysqlWatch) follow(ctx context.Context, s *state, parents []Change) error {
	var searches []search
	barred := map[string]bool{}
	for _, e := range s.edges {
		var values []Row
		for _, parent := range parents {
			if keys := pick(parent.Old, placesOf(s.table.read, e.Keys)); !slices.Contains(keys, nil) {
				values = append(values, keys)
			}
		}
		child := e.to.table
		lose := func() {
			child.miss(cascadeUnreadable)
			e.to.lose(cascadeUnreadable)
		}
		if len(values) == 0 {
			continue
		}
		if child.Table == nil {
			lose()
			continue
		}
		// A new child locks its parent only in the index that its key refers to.
		for _, index := range s.table.Table.leading(e.Keys) {
			if index == s.table.Table.keyIndex {
				break
			}
			if !barred[index+e.Keys[len(e.Keys)-1]] {
				barred[index+e.Keys[len(e.Keys)-1]] = true
				if err := w.readWhere(ctx, s.table, index, e.Keys, values, " FOR UPDATE", func(Row) error { return nil }); err != nil {
					return err
				}
			}
		}
		where := w.write.NewQuery(nil)
		w.addAmong(where, child, e.Columns, values)
		alike := map[digest]bool{} // without a key, rows that are all alike come in one query
		searches = append(searches, search{table: child, index: cmp.Or(child.Table.leading(e.Columns)...), where: where, denied: lose, visit: func(row Row) error {
			id := w.digestOf(child.number, row)
			if w.hit(e, id) || alike[id] {
				if len(child.Table.Key) == 0 {
					alike[id] = true
				}
				if err := w.found[child.number].Add(Change{Old: row}); err != nil {
					return err
				}
			}
			return w.enter(e.to, row)
		}})
	}
	return w.lockMatching(ctx, searches)
}
