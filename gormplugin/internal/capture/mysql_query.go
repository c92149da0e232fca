package capture

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/gormtrail/audit/gormplugin/internal/sqltext"
)

// This file finds the rows of an INSERT … SELECT, whose keys are not in the statement.

// lists reports whether an INSERT gives a column its values.
func (l *lookup) lists(column string) bool { return l.placeOf(column) >= 0 }

// numbersAll reports whether AUTO_INCREMENT gives each inserted row its number.
func (l *lookup) numbersAll() bool {
	counter := l.counter()
	return counter >= 0 && !l.lists(l.Table.Key[counter]) && !l.Table.hasTriggers
}

const queryUnknown Impossible = "the keys of the rows that its query gives cannot be told"

// queriedKeys is givenKeys for a query. It runs that beforehand, under the locks that the INSERT takes anyway.
func (l *lookup) queriedKeys(ctx context.Context, call *Call) ([][]keyPart, error) {
	source, lock := l.Source, ""
	if source.Leads("FROM", "TABLE") && !source.Leads("FOR", "LOCK") {
		lock = l.sharedLock
	}
	if source.Chancy() || lock != "" && source.Leads("UNION", "EXCEPT", "INTERSECT") { // whose lock would cover just its last part
		return nil, queryUnknown
	}
	columns := make([]Column, len(l.inserted()))
	for i, name := range l.Table.Key {
		if l.lists(name) {
			columns[l.placeOf(name)] = l.Fetched[l.key[i]]
		}
	}
	var keys [][]keyPart
	query := l.NewQuery(call.Args).Locking(source, l.sharedLock).SQL(lock)
	err := each(ctx, call.Conn, query.String(), query.Args, columns, func(row Row) error {
		if len(keys) == mostComparedRows {
			return Impossible(fmt.Sprintf("its query gives more than %d rows, whose keys would have to be read first", mostComparedRows))
		}
		key := make([]keyPart, len(l.key))
		for i, name := range l.Table.Key {
			column, place := l.Fetched[l.key[i]], l.placeOf(name)
			if key[i].open = place < 0 || row[place] == nil || column.autoIncrement && *row[place] == "0"; !key[i].open {
				key[i] = keyPart{value: l.argument(column, *row[place]), text: row[place]}
			}
		}
		keys = append(keys, key)
		return nil
	})
	if err != nil && strings.Contains(err.Error(), "destination arguments in Scan") { // the INSERT itself will say so
		return nil, queryUnknown
	}
	if err == nil && slices.ContainsFunc(keys, hasOpenPart) {
		if len(withoutUnnamed(namedOnly(keys))) > 0 {
			return nil, queryUnknown
		}
		err = l.fixSnapshot(ctx, call)
	}
	return keys, err
}

// fixSnapshot keeps the rows that others insert from now on out of readNumbered.
func (l *lookup) fixSnapshot(ctx context.Context, call *Call) error {
	call.Caution = "the rows that an INSERT … SELECT numbers are captured by a read from the first number on" + fixesSnapshot
	_, err := texts(ctx, call.Conn, "SELECT 1 FROM "+l.Write.Table.Written+" LIMIT 1")
	return err
}

// readNumbered reads the count rows that a query's INSERT has numbered. Their numbers need not follow each
// other, so they are known only if no other transaction's rows are seen among them.
func (l *lookup) readNumbered(ctx context.Context, call *Call, count int64, visit func(Row) error) error {
	first, err := call.Result.LastInsertId()
	if err != nil {
		return err
	}
	counter := sqltext.MySQL.Quote(l.Table.Key[l.counter()])
	query := fmt.Sprintf("%s WHERE %s >= %d ORDER BY %[2]s LIMIT %[4]d", l.wholeTable(), counter, uint64(first), count+1)
	err = each(ctx, call.Conn, query, nil, l.Fetched, func(row Row) error {
		count--
		return visit(row)
	})
	if err == nil && count != 0 {
		return errOthersNumbered
	}
	return err
}

var errOthersNumbered = errors.New("another transaction's new rows lie among the statement's")

// insertNumbered captures an INSERT from a query, all of whose rows the table numbers.
func (m *mysql) insertNumbered(ctx context.Context, l *lookup, call *Call) error {
	add := func(row Row) error { return call.Changes.Add(Change{New: row}) }
	if m.returning {
		var result insertResult
		_, err := call.query(ctx, l.Body.Text+l.returningClause(l.selectList("")), call.Args, l.Fetched, func(row Row) error {
			if result.rows++; result.rows == 1 {
				result.first = numberOf(*row[l.key[l.counter()]])
			}
			return add(row)
		})
		call.Result = result
		return err
	}
	if err := l.fixSnapshot(ctx, call); err != nil {
		return err
	}
	if err := call.Run(ctx, l.SQL, call.Args); err != nil || call.Affected() == 0 {
		return err
	}
	err := l.readNumbered(ctx, call, call.Affected(), add)
	if errors.Is(err, errOthersNumbered) {
		call.Changes.Clear()
		call.Missed, err = Impossible(err.Error()), nil
	}
	return err
}

// numberOf gives a number past the signed range as negative, as the driver does.
func numberOf(text string) int64 {
	switch number := Integer.argument(text).(type) {
	case int64:
		return number
	case uint64:
		return int64(number)
	}
	return 0
}

// numberedKeys is generateKeys for a query. If they cannot be told it fills in none, which the count then shows.
func (l *lookup) numberedKeys(ctx context.Context, call *Call, keys [][]keyPart, count int) (generated [][]keyPart, err error) {
	err = l.readNumbered(ctx, call, int64(count), func(row Row) error {
		generated = append(generated, l.keyOf(row, l.key))
		return nil
	})
	if errors.Is(err, errOthersNumbered) {
		return nil, nil
	}
	copy(keys, generated)
	return generated, err
}
