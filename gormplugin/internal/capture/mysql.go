package capture

import (
	"context"
	"database/sql"
	"errors"
	"math/big"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/gormtrail/audit/gormplugin/internal/sqltext"
)

// mysql captures by lookup, and takes inserted rows from RETURNING where MariaDB has it.
type mysql struct {
	returning bool
	// zone is where the driver takes a DATETIME to be.
	zone *time.Location
	// pool is where to read the catalog, and described what was last read there.
	pool      *sql.DB
	described sync.Map // string → describedTable
}

func newMySQL(ctx context.Context, pool Conn, returning bool) (Database, error) {
	zone, err := driverZone(ctx, pool, "DATETIME")
	db, _ := pool.(*sql.DB)
	return &mysql{returning: returning, zone: zone, pool: db}, err
}

// InTransaction relies on a savepoint's not outliving its statement outside a transaction.
func (*mysql) InTransaction(ctx context.Context, conn Conn) (bool, error) {
	if _, err := conn.ExecContext(ctx, "SAVEPOINT gormtrail_probe"); err != nil {
		return false, err
	}
	_, err := conn.ExecContext(ctx, "RELEASE SAVEPOINT gormtrail_probe")
	if err != nil && strings.Contains(err.Error(), "1305") {
		return false, nil
	}
	return err == nil, err
}

// mysqlValue widens a FLOAT, of which the text protocol would send only six digits.
func mysqlValue(column string, kind Kind) string {
	if kind == Float32 {
		return column + " + 0e0"
	}
	return column
}

// keyArgument spells a time itself, since a driver that does not parse times still moves those that it is given.
func (m *mysql) keyArgument(column Column, text string) any {
	value := column.Kind.argument(text)
	moment, isTime := value.(time.Time)
	bits, isBytes := value.([]byte)
	switch {
	case (isTime || column.Kind == Date) && text == Time.Format(time.Time{}):
		return zeroDate
	case isTime:
		return moment.In(m.zone).Format(time.DateTime + ".999999")
	case isBytes && strings.HasPrefix(column.Type, "bit"): // compared as a number
		return new(big.Int).SetBytes(bits).Uint64()
	}
	return value
}

// Plan lets a write go on where the user may write more than it may read.
func (m *mysql) Plan(s *Statement) (Runner, error) {
	run, err := m.plan(s)
	if err != nil {
		return nil, err
	}
	return func(ctx context.Context, call *Call) error {
		if s.Table.readInTransaction {
			call.Caution = "the table's definition was read in the application's transaction, as no other connection could be asked" + fixesSnapshot
		}
		err := run(ctx, call)
		if !call.Applied && isMySQLError(err, "1064", "1052") { // bad syntax, or an ambiguous name: ours, or else the statement itself will say
			return unknownClause
		}
		if !isMySQLError(err, "1142", "1143") {
			return err
		}
		if call.Applied {
			call.Missed = unreadable
			return nil
		}
		return unreadable
	}, nil
}

func isMySQLError(err error, codes ...string) bool {
	return err != nil && slices.ContainsFunc(codes, func(code string) bool { return strings.Contains(err.Error(), "Error "+code) })
}

func (m *mysql) plan(s *Statement) (Runner, error) {
	mostCompared := mostComparedForInsert
	if s.Verb == sqltext.Insert && s.Set.Text != "" && s.Table.conflictFree { // as GORM saves a child that has no key
		write, insert := *s.Write, *s
		write.Set, insert.Write = sqltext.Fragment{}, &write
		s, mostCompared = &insert, mostComparedRows
	}
	l := &lookup{Statement: s, key: s.keyIndexes(), syntax: syntax{
		dialect: sqltext.MySQL, value: mysqlValue, argument: m.keyArgument, lockSuffix: " FOR UPDATE", mostArguments: 60_000,
		cast: func(Column, keyPart) (before, after string) { return "", "" }, database: m,
		// A write's subqueries lock and see the latest rows; a SELECT's would see the snapshot.
		// Unlike FOR UPDATE, it takes no right but SELECT on MySQL 8.
		sharedLock: " LOCK IN SHARE MODE",
		// On a small table the optimizer would rather scan, and so lock, all of it.
		byKeyHint: " FORCE INDEX (" + sqltext.MySQL.Quote(s.Table.keyIndex) + ")",
	}}
	switch {
	case s.Verb != sqltext.Insert:
		return l.planChange()
	case s.Replace:
		return l.compareTable(mostComparedRows, true), nil
	case s.Set.Text != "" && len(s.Assignments) == 0:
		return nil, unknownClause
	case s.Set.Text != "":
		return newMySQLUpsert(m, l).run, nil
	}
	counts := slices.ContainsFunc(s.Table.Columns, func(c Column) bool { return c.autoIncrement })
	return func(ctx context.Context, call *Call) error {
		// Only Exec tells the application the last insert ID.
		if call.WantsRows || m.returning && !counts {
			count, err := call.query(ctx, s.Body.Text+l.returningClause(l.selectList("")), call.Args, s.Fetched, func(row Row) error {
				return call.Changes.Add(Change{New: row})
			})
			call.Result = insertResult{rows: count}
			return err
		}
		if s.Source.Text != "" && l.numbersAll() {
			return m.insertNumbered(ctx, l, call)
		}
		return m.insert(ctx, l, call, mostCompared)
	}, nil
}

// returningClause returns the application's columns, and then ours.
func (s *Statement) returningClause(ours string) string {
	if s.Returning.Text == "" {
		return " RETURNING " + ours
	}
	return " RETURNING " + s.Returning.Text + ", " + ours
}

// An insertResult is what the driver would have said. first is the first number that AUTO_INCREMENT has given out.
type insertResult struct{ first, rows int64 }

func (r insertResult) LastInsertId() (int64, error) { return r.first, nil }
func (r insertResult) RowsAffected() (int64, error) { return r.rows, nil }

// NoResult is what MySQL's driver makes of an Exec that returns rows.
func NoResult() sql.Result { return insertResult{} }

// counter returns the place in the key of the column that numbers the table's rows, or -1.
func (l *lookup) counter() int {
	return slices.IndexFunc(l.key, func(i int) bool { return l.Fetched[i].countsRows })
}

// canFind reports whether each row can be found by what it gives of its key, and by its number.
func (l *lookup) canFind(given [][]keyPart) bool {
	counter := l.counter()
	// Numbers follow from the first only between those that are plainly given. The driver tells a single row's in any case.
	if counter >= 0 && len(given) > 1 && slices.ContainsFunc(given, func(key []keyPart) bool { return key[counter].open }) &&
		slices.ContainsFunc(given, func(key []keyPart) bool { return key[counter].computed || key[counter].expression.Text != "" }) {
		return false
	}
	return len(l.key) > 0 && !slices.ContainsFunc(given, func(key []keyPart) bool {
		if counter < 0 || !key[counter].open {
			return hasOpenPart(key)
		}
		return counter > 0 && (hasOpenPart(key[:counter]) || hasOpenPart(key[counter+1:]))
	})
}

// keysOf returns the keys of an INSERT's rows, as far as they can be told beforehand.
func (l *lookup) keysOf(ctx context.Context, call *Call) ([][]keyPart, error) {
	if l.Source.Text != "" {
		return l.queriedKeys(ctx, call)
	}
	return l.givenKeys(call.Args), nil
}

// insert captures an INSERT without RETURNING.
func (m *mysql) insert(ctx context.Context, l *lookup, call *Call, mostCompared int) error {
	given, err := l.keysOf(ctx, call)
	if errors.Is(err, queryUnknown) || err == nil && !l.canFind(given) {
		return l.compareTable(mostCompared, false)(ctx, call)
	}
	if err != nil {
		return err
	}
	all := namedOnly(given)
	keys := withoutUnnamed(all)
	var before rowSet
	// A trigger may give a row another key, and the row under the named one is then not new.
	if l.Ignore && len(all) > 1 || l.Table.hasTriggers {
		call.Caution = "an INSERT IGNORE of several rows, or one that a trigger may change, is captured by a read beforehand" + fixesSnapshot
		// Locking keys that do not exist would deadlock with another such insert; the count is checked instead.
		if before, err = l.readByKey(ctx, call, keys, l.byKeyHint, ""); err != nil {
			return err
		}
	}
	if err := call.Run(ctx, l.SQL, call.Args); err != nil || call.Affected() == 0 {
		return err
	}
	named := len(keys)
	if l.Ignore && named > 0 && named < len(all) {
		now, err := l.readByKey(ctx, call, keys, l.byKeyHint, l.sharedLock)
		if err != nil {
			return err
		}
		named = len(now.rows) - len(before.rows)
	}
	if _, err = l.generateKeys(ctx, call, given, all, int(call.Affected())-named); err != nil {
		return err
	}
	return l.addInserted(ctx, call, withoutUnnamed(all), before, call.Affected())
}

// generateKeys fills in, and returns, the first count unnamed keys, as AUTO_INCREMENT gave them out.
func (l *lookup) generateKeys(ctx context.Context, call *Call, given, keys [][]keyPart, count int) ([][]keyPart, error) {
	counter := l.counter()
	if count <= 0 || counter < 0 {
		return nil, nil
	}
	if l.Source.Text != "" {
		return l.numberedKeys(ctx, call, keys, count)
	}
	first, err := call.Result.LastInsertId()
	if err != nil {
		return nil, err
	}
	next, step := uint64(first), uint64(1) // past the signed range it arrives negative
	if count > 1 {
		setting, err := texts(ctx, call.Conn, "SELECT @@auto_increment_increment")
		if err != nil {
			return nil, err
		}
		if step, err = strconv.ParseUint(setting[0][0], 10, 64); err != nil {
			return nil, err
		}
	}
	var generated [][]keyPart
	for i := 0; i < len(keys) && len(generated) < count; i++ {
		if keys[i] == nil {
			keys[i] = slices.Clone(given[i])
			for j, column := range pick(l.Fetched, l.key) {
				// The column may have rounded the value, and a number that leads the key does without it.
				keys[i][j].open = keys[i][j].open || counter == 0 && column.Kind != Integer && column.Kind != Text
			}
			keys[i][counter] = keyPart{value: next}
			generated, next = append(generated, keys[i]), next+step
		} else if named, err := strconv.ParseUint(Integer.Format(keys[i][counter].value), 10, 64); err == nil && len(generated) > 0 && named >= next {
			next += (named-next)/step*step + step
		}
	}
	return generated, nil
}
