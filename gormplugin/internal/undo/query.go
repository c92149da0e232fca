package undo

import (
	"context"
	"slices"
	"strings"

	"github.com/gormtrail/audit/gormplugin/internal/capture"
	"github.com/gormtrail/audit/gormplugin/internal/sqltext"
)

// rowRef is what a query calls the table whose columns it reads.
const rowRef = "gormtrail_row"

// A query is SQL that is being put together. Every value goes in as an argument.
type query struct {
	*run
	text strings.Builder
	args []any
}

func (r *run) newQuery() *query { return &query{run: r} }

func (q *query) write(texts ...string) {
	for _, text := range texts {
		q.text.WriteString(text)
	}
}

func (q *query) value(argument any) {
	q.args = append(q.args, argument)
	q.write(q.Dialect.Parameter(len(q.args)))
}

// joint returns what goes before a list's element.
func joint(i int, first, others string) string {
	if i == 0 {
		return first
	}
	return others
}

// lock has the query lock its rows, and read their latest values. SQLite has the whole database locked.
func (q *query) lock() *query {
	if q.Dialect != sqltext.SQLite {
		q.write(" FOR UPDATE")
	}
	return q
}

// share keeps MySQL from answering out of the transaction's snapshot.
func (q *query) share() *query {
	if q.Dialect == sqltext.MySQL {
		q.write(" LOCK IN SHARE MODE")
	}
	return q
}

// among adds the condition that some columns have one of the keys.
func (q *query) among(ref string, columns []string, keys [][]any) {
	if len(columns) == 1 {
		q.write(ref, q.Dialect.Quote(columns[0]), " IN ")
	}
	for i, key := range keys {
		if len(columns) == 1 {
			q.write(joint(i, "(", ", "))
			q.value(key[0])
			continue
		}
		q.write(joint(i, "(", " OR "))
		q.equal(ref, columns, key)
	}
	q.write(")")
}

func (q *query) equal(ref string, columns []string, key []any) {
	for i, column := range columns {
		q.write(joint(i, "", " AND "), ref, q.Dialect.Quote(column), " = ")
		q.value(key[i])
	}
}

func (t *Table) keyNames() (names []string) {
	for _, column := range t.Key {
		names = append(names, t.Columns[column].Name)
	}
	return names
}

// addressColumns are what finds a locked row that has no key, and addresses the expressions that read them.
var addressColumns = map[sqltext.Dialect][]string{sqltext.Postgres: {"tableoid", "ctid"}, sqltext.SQLite: {"_rowid_"}}

func (r *run) addresses() (expressions []string) {
	for _, column := range addressColumns[r.Dialect] {
		expressions = append(expressions, "CAST("+rowRef+"."+column+" AS text)")
	}
	return expressions
}

// rowsOf adds the condition that a row is one that the steps start from.
func (q *query) rowsOf(ref string, steps []*step) {
	t := steps[0].table
	columns := t.keyNames()
	if len(columns) == 0 {
		columns = addressColumns[q.Dialect]
	}
	if len(columns) > 0 {
		keys := make([][]any, len(steps))
		for i, s := range steps {
			keys[i] = s.fromKey
		}
		q.among(ref, columns, keys)
		return
	}
	for i, s := range steps {
		q.write(joint(i, "(TRUE", " OR TRUE"))
		for _, e := range s.expects {
			c := &t.Columns[e.column]
			argument, _ := q.argument(c, e.value())
			if name := ref + q.Dialect.Quote(c.Name); c.Kind == capture.Text || c.Kind == capture.Decimal { // byte for byte, and not as a collation or a double
				q.write(" AND CAST(CONVERT(", name, " USING utf8mb4) AS BINARY) <=> ")
			} else {
				q.write(" AND ", name, " <=> ")
			}
			q.value(argument)
		}
	}
	q.write(")")
}

// narrow adds a condition that all the steps' rows meet, on the column that tells most of them apart.
func (r *run) narrow(q *query, t *Table, steps []*step) {
	var best [][]any
	var name string
	for i, e := range steps[0].expects {
		c := &t.Columns[e.column]
		plain := c.Kind == capture.Integer || c.Kind == capture.Loose || c.Kind == capture.Text && slices.ContainsFunc([]string{"char", "text", "uuid"}, func(word string) bool {
			return strings.Contains(strings.ToLower(c.Type), word) && !strings.HasSuffix(c.Type, "]")
		})
		var keys [][]any
		seen := map[string]bool{}
		for j := 0; j < len(steps) && plain; j++ {
			cell := steps[j].expects[i]
			argument, _ := r.argument(c, cell.value())
			if plain = argument != nil && len(keys) <= windowRows; !seen[cell.Text] {
				keys, seen[cell.Text] = append(keys, []any{argument}), true
			}
		}
		if plain && len(keys) > len(best) {
			best, name = keys, c.Name
		}
	}
	if best != nil {
		q.write(" WHERE ")
		q.among("", []string{name}, best)
	}
}

// verb keeps a SQLite constraint from replacing the row that it conflicts with.
func (q *query) verb(verb string) {
	if q.write(verb, " "); q.Dialect == sqltext.SQLite {
		q.write("OR ABORT ")
	}
}

func (q *query) insert(batch []*step) {
	t := batch[0].table
	q.verb("INSERT")
	q.write("INTO ", t.Written)
	for i, a := range batch[0].sets {
		q.write(joint(i, " (", ", "), q.Dialect.Quote(t.Columns[a.column].Name))
	}
	if q.write(")"); q.Dialect == sqltext.Postgres {
		q.write(" OVERRIDING SYSTEM VALUE")
	}
	for i, s := range batch {
		q.write(joint(i, " VALUES ", ", "))
		for j, a := range s.sets {
			if slices.Contains(s.withheld, a.column) {
				a.argument = nil
			}
			q.write(joint(j, "(", ", "))
			q.value(a.argument)
		}
		q.write(")")
	}
}

// update chooses each row's value by its key, in the one form that all the databases share.
func (q *query) update(batch []*step) {
	t, key := batch[0].table, batch[0].table.keyNames()
	q.verb("UPDATE")
	q.write(t.Written)
	written := 0
	for _, inKey := range [...]bool{false, true} { // the key last, as MySQL assigns from left to right
		for i, a := range batch[0].sets {
			if slices.Contains(t.Key, a.column) != inKey {
				continue
			}
			name := q.Dialect.Quote(t.Columns[a.column].Name)
			q.write(joint(written, " SET ", ", "), name, " = ")
			if written++; !slices.ContainsFunc(batch, func(s *step) bool { return !capture.Text.Same(s.sets[i].value, a.value) }) {
				q.value(a.argument)
				continue
			}
			q.write("CASE")
			if len(key) == 1 {
				q.write(" ", q.Dialect.Quote(key[0]))
			}
			for _, s := range batch {
				if q.write(" WHEN "); len(key) == 1 {
					q.value(s.fromKey[0])
				} else {
					q.equal("", key, s.fromKey)
				}
				q.write(" THEN ")
				q.value(s.sets[i].argument)
			}
			if q.Dialect == sqltext.Postgres {
				q.write(" ELSE ", name) // which gives the arguments their type
			}
			q.write(" END")
		}
	}
	q.write(" WHERE ")
	q.rowsOf("", batch)
}

// read passes on a query's rows with a place for each of the table's columns, and then more.
func (r *run) read(ctx context.Context, t *Table, columns []int, more []string, q *query, visit func(capture.Row)) error {
	selected := capture.Select{Ref: rowRef, More: more, Rest: q.text.String(), Args: q.args}
	for _, column := range columns {
		selected.Columns = append(selected.Columns, t.Columns[column].Column)
	}
	return r.Spelling.Each(ctx, r.Conn, selected, func(read capture.Row) error {
		row := make(capture.Row, len(t.Columns), len(t.Columns)+len(more))
		for i, column := range columns {
			row[column] = read[i]
		}
		visit(append(row, read[len(columns):]...))
		return nil
	})
}

// readByKey locks and returns the rows that have some keys.
func (r *run) readByKey(ctx context.Context, t *Table, columns []int, keys [][]any) (map[rowID][]capture.Row, error) {
	found := make(map[rowID][]capture.Row, len(keys))
	for chunk := range slices.Chunk(keys, statementRows) {
		q := r.newQuery()
		q.write("FROM ", t.Name.Written, " AS ", rowRef, " WHERE ")
		q.among("", t.keyNames(), chunk)
		seen := make(map[rowID]bool, len(chunk)) // a key may be asked for again in another chunk
		if err := r.read(ctx, t, columns, nil, q.lock(), func(row capture.Row) {
			id := t.idOf(func(column int) *string { return row[column] })
			if !seen[id] {
				seen[id], found[id] = true, nil
			}
			found[id] = append(found[id], row)
		}); err != nil {
			return nil, err
		}
	}
	return found, nil
}
