package capture

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"slices"
	"strings"

	"github.com/gormtrail/audit/gormplugin/internal/sqltext"
)

// inserted names the columns of an INSERT's values.
func (l *lookup) inserted() []string {
	if len(l.Columns) > 0 {
		return l.Columns
	}
	names := make([]string, len(l.Table.Columns))
	for i, column := range l.Table.Columns {
		names[i] = column.Name
	}
	return names
}

func (l *lookup) placeOf(column string) int {
	return slices.IndexFunc(l.inserted(), func(name string) bool { return strings.EqualFold(name, column) })
}

// givenKeys returns the key of each row of an INSERT or a MERGE, open where it is left to the database.
func (l *lookup) givenKeys(args []any) [][]keyPart {
	rows, width := l.Rows(), len(l.inserted())
	keys := make([][]keyPart, max(1, len(rows)))
	for j, name := range l.Table.Key {
		place := l.placeOf(name)
		for i := range keys {
			part := keyPart{open: true}
			if place >= 0 && i < len(rows) && len(rows[i]) == width {
				part = l.givenPart(rows[i][place], args, l.Fetched[l.key[j]])
			} else if place >= 0 && i < len(rows) && len(rows[i]) > 0 { // without a list, invisible columns get no value
				part.computed = true
			}
			keys[i] = append(keys[i], part)
		}
	}
	return keys
}

func (l *lookup) givenPart(value sqltext.Fragment, args []any, column Column) keyPart {
	var given any
	index, isArgument := value.Argument()
	switch text, isNumber, isLiteral := value.Literal(); {
	case isArgument && index < len(args):
		var err error
		if given, err = driver.DefaultParameterConverter.ConvertValue(args[index]); err != nil {
			return keyPart{value: args[index]} // a type that only the driver knows
		}
	case isLiteral && column.Kind == Text:
		given = text
	case isLiteral && column.Kind == Integer && (isNumber || l.dialect == sqltext.MySQL):
		given = Integer.argument(text)
	case !value.Is("DEFAULT", "NULL"):
		// To find the row, the expression is evaluated again, after the statement and outside it.
		varies := value.Volatile() || value.Has("SELECT") || slices.ContainsFunc(l.Table.Columns, func(c Column) bool {
			return value.Mentions(c.Name) || c.autoIncrement && value.Has("LAST_INSERT_ID")
		})
		return keyPart{expression: value, open: varies, computed: varies}
	}
	return keyPart{value: given, open: given == nil || column.autoIncrement && given == int64(0)}
}

// namedOnly returns the keys with nil for each that is not given in full.
func namedOnly(given [][]keyPart) [][]keyPart {
	keys := make([][]keyPart, len(given))
	for i, key := range given {
		if !hasOpenPart(key) {
			keys[i] = key
		}
	}
	return keys
}

func withoutUnnamed(keys [][]keyPart) [][]keyPart {
	return slices.DeleteFunc(slices.Clone(keys), func(key []keyPart) bool { return key == nil })
}

// idOf returns what Row.id would, if the database spells the key as the application did.
func (l *lookup) idOf(key []keyPart) string {
	row := make(Row, len(l.Fetched))
	for i, part := range key {
		if row[l.key[i]] = part.text; part.text == nil {
			row[l.key[i]] = new(l.Fetched[l.key[i]].Kind.Format(part.value))
		}
	}
	return row.id(l.key)
}

// countDistinct counts the keys, each once.
func (l *lookup) countDistinct(keys [][]keyPart) int64 {
	distinct := make(map[string]bool, len(keys))
	for _, key := range keys {
		id := l.idOf(key)
		for _, part := range key {
			id += part.expression.Text
		}
		distinct[id] = true
	}
	return int64(len(distinct))
}

// returnedKeys returns the keys in the rows that the application got back, as far as they are there.
func (l *lookup) returnedKeys(rows *Rows) [][]keyPart {
	if rows == nil {
		return nil
	}
	keys := make([][]keyPart, len(rows.Values))
	for i, name := range l.Table.Key {
		place := slices.IndexFunc(rows.Types, func(column *sql.ColumnType) bool { return strings.EqualFold(column.Name(), name) })
		if place < 0 && i == 0 {
			return nil
		}
		column := l.Fetched[l.key[i]]
		for j, row := range rows.Values {
			part := keyPart{open: true}
			if place >= 0 {
				part = keyPart{value: l.argument(column, column.Kind.Format(row[place]))}
			}
			keys[j] = append(keys[j], part)
		}
	}
	return keys
}

// inOrderOf returns the rows in the order of the keys, as far as it can tell them by their spelling.
func (l *lookup) inOrderOf(keys [][]keyPart, set rowSet) []Row {
	places := make(map[string]int, len(keys))
	for i, key := range slices.Backward(keys) {
		places[l.idOf(key)] = i
	}
	byPlace := make([][]Row, max(1, len(keys)))
	for _, row := range set.rows {
		place := places[row.id(l.key)]
		byPlace[place] = append(byPlace[place], row)
	}
	return slices.Concat(byPlace...)
}

// addInserted adds the rows under the keys as they are now, against those that were there before.
// expected, unless negative, is how many must be new; otherwise nothing is added.
func (l *lookup) addInserted(ctx context.Context, call *Call, keys [][]keyPart, before rowSet, expected int64) error {
	now, err := l.readByKey(ctx, call, keys, l.byKeyHint, l.sharedLock)
	if err != nil {
		return err
	}
	var changes []Change
	created := int64(0)
	for _, row := range l.inOrderOf(keys, now) {
		old := before.byID[row.id(l.key)]
		if old == nil {
			created++
		}
		if old == nil || l.Set.Text != "" && !old.equal(row) {
			changes = append(changes, Change{Old: old, New: row})
		}
	}
	if expected >= 0 && created != expected {
		call.Missed = "the inserted rows cannot be found by the keys that the statement gives"
		return nil
	}
	return call.Changes.Add(changes...)
}
