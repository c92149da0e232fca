package capture

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/gormtrail/audit/gormplugin/internal/sqltext"
)

// postgresWatch walks by where each row is stored, which stays put while the row is locked, so it
// needs no key. Afterwards the server's own counts of changed rows show whether any were missed.
type postgresWatch struct {
	walk
	zone      *time.Location
	standings []standing
	// counted says that the server keeps those counts, and lost that the statement's own rows could not be locked.
	counted, lost bool
	images        map[*Reached]*image
	// updates counts, for each table, how often a row was found that a key will update.
	updates []int64
}

// A row's handle is its last two values: the numbers of its table and of its place there.
const handleSize, postgresBatch = 2, 5000

func handleOf(row Row) Row { return row[len(row)-handleSize:] }

func (server postgres) watcher(w *Watch) watcher {
	return &postgresWatch{walk: newWalk(w), zone: server.zone, images: map[*Reached]*image{}, updates: make([]int64, len(w.Tables))}
}

func (w *postgresWatch) release(context.Context) error {
	w.forget()
	return nil
}

func (w *postgresWatch) before(ctx context.Context) error {
	if err := w.survey(ctx); err != nil || w.idle {
		return err
	}
	count, repeats := sqltext.Parameters(sqltext.Postgres, w.text)
	if w.lost = count != len(w.call.Args) || !w.canLock(); w.lost {
		return nil
	}
	// Only so can a query of ours fail where the statement would not.
	risky := repeats || w.write.Verb == sqltext.Insert || w.isFiltered() || slices.ContainsFunc(w.starts, func(s *state) bool {
		return !s.deleted && w.assigned(s.columns[0]).Pure() && !w.assigned(s.columns[0]).IsValue()
	})
	done, err := w.guarded(ctx, risky, func() error {
		if err := w.lockOwn(ctx); err != nil {
			return err
		}
		return w.descend(postgresBatch, func(s *state, parents []Change) error { return w.follow(ctx, s, parents) })
	})
	if w.lost = !done; w.lost {
		w.SQL, w.Args = "", nil
		w.forget()
	}
	return err
}

func (w *postgresWatch) isFiltered() bool {
	return slices.ContainsFunc(w.standings, func(s standing) bool { return s.filtered })
}

// canLock reports whether a query can lock just the rows that the statement will.
func (w *postgresWatch) canLock() bool {
	s, own := w.write, w.standings[0]
	switch {
	case !own.open || own.ruled || own.filtered && w.root().Table.hidesRows || s.Unknown || s.Several || s.Where.Has("CURRENT") && s.Where.Has("OF"):
		return false
	case s.Verb == sqltext.Insert:
		return len(s.Rows()) > 0
	case s.Verb == sqltext.Delete && s.From.Text == "": // which is confined, and so chooses once
		return true
	}
	return s.Verb != sqltext.Merge && !s.With.Chancy() && !s.From.Chancy() && !s.Where.Chancy()
}

// guarded runs work, if risky under a savepoint. A failure that is ours alone then leaves it undone.
func (w *postgresWatch) guarded(ctx context.Context, risky bool, work func() error) (done bool, err error) {
	const savepoint = "SAVEPOINT gormtrail_cascade"
	if !risky {
		return true, work()
	}
	if _, err := w.call.Conn.ExecContext(ctx, savepoint); err != nil {
		return false, err
	}
	failure := work()
	if failure != nil {
		// A deadlock, a conflict or a timeout is what the statement would have met.
		var coded interface{ SQLState() string }
		if errors.As(failure, &coded) && slices.ContainsFunc([]string{"40", "55", "57"}, func(class string) bool { return strings.HasPrefix(coded.SQLState(), class) }) {
			return false, failure
		}
		if _, err := w.call.Conn.ExecContext(ctx, "ROLLBACK TO "+savepoint); err != nil {
			return false, failure
		}
	}
	_, err = w.call.Conn.ExecContext(ctx, "RELEASE "+savepoint)
	return failure == nil, err
}

func (w *postgresWatch) equals(query *sqltext.Query, column Column, value sqltext.Fragment) {
	query.SQL(w.write.Ref, ".", sqltext.Postgres.Quote(column.Name), " = CAST((").Fragment(value).SQL(") AS ", column.Type, ")")
}

// differs compares bytes, as a foreign key does.
func (w *postgresWatch) differs(query *sqltext.Query, column Column, value sqltext.Fragment) {
	query.SQL(w.write.Ref, ".", sqltext.Postgres.Quote(column.Name), `::text COLLATE "C" IS DISTINCT FROM CAST((`).Fragment(value).SQL(") AS ", column.Type, ")::text")
}

// lockOwn locks the rows that the statement will delete or re-key. A row whose key it sets to what
// it was gets a weaker lock, and so is left out.
func (w *postgresWatch) lockOwn(ctx context.Context) error {
	s, alias := w.write, sqltext.Postgres.Quote(w.alias())
	var handles handleArrays
	lock := func(start *state, query *sqltext.Query) error {
		return each(ctx, w.call.Conn, query.SQL(" FOR UPDATE OF ", alias).String(), query.Args, nil, func(handle Row) error {
			if start.deleted {
				handles.add(handle)
				w.markOwn(handle)
			}
			return w.enter(start, handle)
		})
	}
	selecting := func() *sqltext.Query {
		return s.NewQuery(w.call.Args).Fragment(s.With).SQL(" SELECT ", alias, ".tableoid::text, ", alias, ".ctid::text FROM ")
	}
	if s.Verb == sqltext.Insert {
		return w.lockConflicts(ctx, selecting, lock)
	}
	for _, start := range w.starts {
		query := selecting().Fragment(s.Target).Clause(", ", s.From).SQL(" WHERE true")
		matches := func(keyword string) *sqltext.Query {
			if s.Where.Text == "" {
				return query.SQL(keyword, "true")
			}
			return query.SQL(keyword, "(").Fragment(s.Where).SQL(")")
		}
		if matches(" AND "); !start.deleted && w.assigned(start.columns[0]).Pure() {
			column, _ := w.root().Table.Column(start.columns[0])
			if value := w.assigned(column.Name); value.IsValue() {
				w.differs(query.SQL(" AND "), column, value)
			} else { // which may fail on a row that does not match
				w.differs(matches(" AND CASE WHEN ").SQL(" THEN "), column, value)
				query.SQL(" END")
			}
		}
		if err := lock(start, query); err != nil {
			return err
		}
	}
	if s.Verb == sqltext.Delete {
		w.confine(alias, &handles)
	}
	return nil
}

func (w *postgresWatch) lockConflicts(ctx context.Context, selecting func() *sqltext.Query, lock func(*state, *sqltext.Query) error) error {
	parts, err := texts(ctx, w.call.Conn, postgresUniques, w.root().Name.Written)
	var uniques [][]string
	for i, part := range parts {
		if i == 0 || part[0] != parts[i-1][0] {
			uniques = append(uniques, nil)
		}
		uniques[len(uniques)-1] = append(uniques[len(uniques)-1], part[1])
	}
	for rows := range slices.Chunk(w.write.Rows(), conflictRows) {
		for i := 0; i < len(w.starts) && err == nil; i++ {
			query := selecting().SQL(w.write.Table.Written)
			if w.write.Ref != w.write.Table.Written {
				query.SQL(" AS ", w.write.Ref)
			}
			w.addConflicts(query.SQL(" WHERE "), w, w.starts[i], uniques, rows)
			if where := w.write.Where; where.Pure() && !where.Mentions("excluded") {
				query.SQL(" AND (").Fragment(where).SQL(")")
			}
			err = lock(w.starts[i], query)
		}
	}
	return err
}

// confine makes a DELETE one of just the locked rows, as if it had run when they were chosen. A plain
// condition still finds them, so that they go in the same order. Any other has had its one
// evaluation, and stays in the text only for the sake of its parameters.
func (w *postgresWatch) confine(alias string, handles *handleArrays) {
	s, count := w.write, len(w.call.Args)
	where := ""
	switch {
	case s.Where.Text == "":
	case s.From.Text != "" || s.Where.Pure():
		where = "(" + s.Where.Text + ") AND "
	default:
		where = fmt.Sprintf("(true OR (%s)) AND %s.ctid = ANY ((SELECT $%d::text::tid[])::tid[]) AND ", s.Where.Text, alias, count+2)
	}
	// IS TRUE keeps the planner from making a join of it.
	w.SQL = fmt.Sprintf("%s WHERE %s((%s.tableoid, %[3]s.ctid) IN (SELECT * FROM unnest((SELECT $%d::text::oid[]), (SELECT $%d::text::tid[])))) IS TRUE",
		s.BeforeWhere.Text, where, alias, count+1, count+2)
	if s.Returning.Text != "" {
		w.SQL += " RETURNING " + s.Returning.Text
	}
	w.Args = append(slices.Clip(w.call.Args), handles.arguments()...)
}

// handleArrays spells handles as two arrays.
type handleArrays struct{ tables, places strings.Builder }

func (h *handleArrays) add(handle Row) {
	if h.tables.Len() > 0 {
		h.tables.WriteByte(',')
		h.places.WriteByte(',')
	}
	h.tables.WriteString(*handle[0])
	h.places.WriteString(`"` + *handle[1] + `"`)
}

func (h *handleArrays) arguments() []any {
	return []any{"{" + h.tables.String() + "}", "{" + h.places.String() + "}"}
}

func handlesOf(rows []Change) []any {
	var handles handleArrays
	for _, row := range rows {
		handles.add(handleOf(row.Old))
	}
	return handles.arguments()
}

// imageOf returns the way to read a row c of a table.
func (w *postgresWatch) imageOf(t *Reached) *image {
	if w.images[t] == nil {
		w.images[t] = newImage(&Statement{Write: &sqltext.Write{Ref: "c"}, Table: t.Table, Fetched: t.Fetched}, w.zone)
	}
	return w.images[t]
}

func (w *postgresWatch) decode(t *Reached, data string) (Row, error) {
	var types string
	var trouble Call
	row, err := w.imageOf(t).read(&trouble, data, &types)
	if trouble.Missed != "" || trouble.altered != nil {
		t.miss(cascadeAltered)
	}
	return row, err
}

// follow locks and reads the children of rows, with the lock that their foreign key would take.
func (w *postgresWatch) follow(ctx context.Context, s *state, parents []Change) error {
	handles := handlesOf(parents)
	for _, e := range s.edges {
		child, standing := e.to.table, w.standings[e.to.table.number]
		if !standing.open || child.updates() && !standing.traceable {
			continue
		}
		image, only, lock := "NULL", "ONLY ", "UPDATE"
		if child.Recorded {
			image = w.imageOf(child).typed
		}
		if child.Table.partitioned {
			only = ""
		}
		if !e.to.deleted && len(e.to.edges) == 0 {
			lock = "NO KEY UPDATE"
		}
		keys := list(pick(s.table.read, placesOf(s.table.read, e.Keys)), func(_ int, c Column) string { return sqltext.Postgres.Quote(c.Name) })
		query := fmt.Sprintf("SELECT %s, c.tableoid::text, c.ctid::text FROM unnest((SELECT $1::text::oid[]), (SELECT $2::text::tid[])) AS %s (gormtrail_table, gormtrail_place) "+
			"CROSS JOIN LATERAL (SELECT %s FROM %s WHERE tableoid = gormtrail_table AND ctid = gormtrail_place OFFSET 0) AS p JOIN %s%s AS c ON %s "+
			"WHERE gormtrail_table = %[8]s::oid OR gormtrail_table IN (SELECT relid::oid FROM pg_partition_tree(%[8]s::oid)) FOR %s OF c",
			image, foundRow, keys, s.table.Name.Written, only, child.Name.Written, e.join, e.declaredOn, lock)
		err := each(ctx, w.call.Conn, query, handles, nil, func(found Row) error {
			if !e.to.deleted {
				w.updates[child.number]++
			}
			if handle := handleOf(found); child.Recorded && w.hit(e, w.digestOf(child.number, handle)) {
				row, err := w.decode(child, *found[0])
				if err = cmp.Or(err, w.found[child.number].Add(Change{Old: append(row, handle...)})); err != nil {
					return err
				}
			}
			return w.enter(e.to, handleOf(found))
		})
		if err != nil {
			return err
		}
	}
	return nil
}
