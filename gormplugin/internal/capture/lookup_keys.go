package capture

import (
	"context"
	"slices"
	"strconv"
	"strings"

	"github.com/gormtrail/audit/gormplugin/internal/sqltext"
)

// A keyPart is a value, or an expression of the statement's.
type keyPart struct {
	value      any
	expression sqltext.Fragment
	// text is the value as a Row has it, if that is where it came from.
	text *string
	// open says that the value is not known, and computed that the statement gives it nonetheless.
	open, computed bool
	// inserted says that the column may have rounded it.
	inserted bool
}

func hasOpenPart(key []keyPart) bool {
	return slices.ContainsFunc(key, func(part keyPart) bool { return part.open })
}

func (l *lookup) keyOf(row Row, indexes []int) []keyPart {
	key := make([]keyPart, len(indexes))
	for i, index := range indexes {
		if row[index] != nil {
			key[i] = keyPart{value: l.argument(l.Fetched[l.key[i]], *row[index]), text: row[index]}
		}
	}
	return key
}

// addKeys adds the condition that a row has one of the keys.
func (l *lookup) addKeys(query *sqltext.Query, ref string, keys [][]keyPart) {
	if len(keys) == 0 {
		query.SQL("1 = 0")
		return
	}
	single := len(l.key) == 1
	separator := " OR "
	if single {
		separator = ", "
		query.SQL(ref, l.dialect.Quote(l.Table.Key[0]), " IN ")
	}
	query.SQL("(")
	for i, key := range keys {
		if i > 0 {
			query.SQL(separator)
		}
		for j, part := range key {
			if part.open { // never the first
				continue
			}
			if !single {
				query.SQL(strings.Repeat(" AND ", min(j, 1)), ref, l.dialect.Quote(l.Table.Key[j]), " = ")
			}
			before, after := l.cast(l.Fetched[l.key[j]], part)
			if query.SQL(before); part.expression.Text != "" {
				query.Fragment(part.expression)
			} else {
				query.Value(part.value)
			}
			query.SQL(after)
		}
	}
	query.SQL(")")
}

// keysPerRead stays below the number at which MariaDB turns a list into a join, which locks more.
func (l *lookup) keysPerRead() int { return min(500, l.mostArguments/len(l.key)) }

// A rowSet is rows by their key, and in the order in which they were read.
type rowSet struct {
	rows []Row
	byID map[string]Row
}

func (l *lookup) readByKey(ctx context.Context, call *Call, keys [][]keyPart, hint, suffix string) (rowSet, error) {
	set := rowSet{byID: make(map[string]Row, len(keys))}
	for chunk := range slices.Chunk(keys, l.keysPerRead()) {
		query := l.NewQuery(call.Args)
		selectRows := func(keys [][]keyPart) {
			query.SQL("SELECT ", l.selectList("", call.altered...), " FROM ", l.Write.Table.Written, hint, " WHERE ")
			if l.addKeys(query, "", keys); l.dialect == sqltext.MySQL && slices.ContainsFunc(keys, hasOpenPart) {
				query.SQL(" LIMIT ", strconv.Itoa(len(keys))) // to read on would lock the gap that the next insert needs
			}
			query.SQL(suffix)
		}
		// Asked for several rows of which the key has all, as of a link table, MariaDB may scan and lock every row.
		if l.dialect == sqltext.MySQL && len(l.Fetched) == len(l.key) && len(chunk) > 1 && !slices.ContainsFunc(chunk, hasOpenPart) {
			for i := range chunk {
				query.SQL(strings.Repeat(" UNION ALL ", min(i, 1)), "(")
				selectRows(chunk[i : i+1])
				query.SQL(")")
			}
		} else {
			selectRows(chunk)
		}
		err := each(ctx, call.Conn, query.String(), query.Args, l.Fetched, func(row Row) error {
			if id := row.id(l.key); set.byID[id] == nil {
				set.rows, set.byID[id] = append(set.rows, row), row
			}
			return nil
		})
		if call.Applied && isMissingColumn(err) && l.findGone(ctx, call) {
			return l.readByKey(ctx, call, keys, hint, suffix)
		}
		if err != nil {
			return set, err
		}
	}
	return set, nil
}

// findGone notes the columns that another program has dropped, for a write that is too far on to be
// planned again. It reports whether that is news.
func (l *lookup) findGone(ctx context.Context, call *Call) bool {
	table, _ := l.database.Describe(ctx, call.Conn, l.Write.Table) // the caller has an error to return
	known := len(call.altered)
	for i := 0; i < len(l.Fetched) && table != nil; i++ {
		if _, found := table.Column(l.Fetched[i].Name); !found && !slices.Contains(call.altered, l.Fetched[i].Name) {
			call.altered = append(call.altered, l.Fetched[i].Name)
		}
	}
	return len(call.altered) > known
}
