package capture

import (
	"context"
	"slices"
	"strings"

	"github.com/gormtrail/audit/gormplugin/internal/sqltext"
)

// A lookup captures where a statement cannot return its old values, on MySQL and SQL Server:
// it reads and locks the rows first, and reads them again by key afterwards.
type lookup struct {
	*Statement
	syntax
	key []int
	// repeatable says that the statement's condition selects the same locked rows each time, and
	// fixesKey that it names one key.
	repeatable, fixesKey bool
}

// syntax is what the two databases spell differently.
type syntax struct {
	dialect sqltext.Dialect
	// value is the expression that reads a column in full.
	value func(column string, kind Kind) string
	// argument is what finds a value of a key's column again.
	argument func(column Column, text string) any
	// cast returns what goes around a key's value, for it to be of the column's type.
	cast func(column Column, part keyPart) (before, after string)
	// A locking read has lockHint after the table, or lockSuffix at its end. sharedLock ends each
	// of its subqueries, and a read of rows that are ours already. byKeyHint follows the table in a
	// read by key, and rangeHint where rows that do not exist yet must be kept out.
	lockHint, lockSuffix, sharedLock, byKeyHint, rangeHint string
	mostArguments                                          int
	database                                               Database
}

// selectList reads the Fetched columns, with NULL for those that are gone.
func (l *lookup) selectList(ref string, gone ...string) string {
	return list(l.Fetched, func(_ int, c Column) string {
		if slices.Contains(gone, c.Name) {
			return "NULL"
		}
		return l.value(ref+l.dialect.Quote(c.Name), c.Kind)
	})
}

func (l *lookup) joins() bool { return l.Joined || l.From.Text != "" }

// choosers are the parts of the statement that say which rows it changes.
func (l *lookup) choosers() []sqltext.Fragment {
	return []sqltext.Fragment{l.With, l.Target, l.From, l.Where, l.Tail}
}

func (l *lookup) planChange() (Runner, error) {
	_, leadsFrom := l.From.AfterTable(l.Write.Table)
	switch {
	case l.WritesOthers:
		return nil, Impossible("the statement changes several tables")
	case l.joins() && len(l.key) == 0, l.Joined && l.dialect == sqltext.SQLServer,
		l.From.Has("RIGHT", "FULL"), !leadsFrom && l.From.Reads(l.Write.Table.Base):
		return nil, Impossible("the rows of this join cannot be told apart")
	case l.Verb == sqltext.Update && len(l.key) == 0:
		return l.compareTable(mostComparedRows, true), nil
	case slices.ContainsFunc(l.choosers(), sqltext.Fragment.HasEffects), l.joins() && slices.ContainsFunc(l.choosers(), sqltext.Fragment.Chancy):
		return nil, evaluatedTwice
	case l.hidesNewKey():
		return nil, newKeyUnknown
	}
	l.repeatable = !slices.ContainsFunc(l.choosers(), sqltext.Fragment.Volatile) && !l.Tail.Has("LIMIT")
	l.fixesKey = len(l.key) > 0 && !l.joins() && l.Where.Fixes(l.Ref, l.Table.Key)
	return l.change, nil
}

const newKeyUnknown Impossible = "the row's new key cannot be told from the statement"

// hidesNewKey reports whether a read beforehand could get another value for a key than the statement
// will: by chance, from another row of FROM, or on MySQL from a column that is set before it.
func (l *lookup) hidesNewKey() bool {
	for i, a := range l.Assignments {
		isKey := slices.ContainsFunc(l.Table.Key, func(name string) bool { return strings.EqualFold(name, a.Column.Base) })
		if isKey && (a.Value.Chancy() || l.From.Text != "" || l.dialect == sqltext.MySQL &&
			slices.ContainsFunc(l.Assignments[:i], func(earlier sqltext.Assignment) bool { return a.Value.Mentions(earlier.Column.Base) })) {
			return true
		}
	}
	return false
}

func (l *lookup) wholeTable() string {
	return "SELECT " + l.selectList("") + " FROM " + l.Write.Table.Written
}

func (l *lookup) compareTable(limit int, lock bool) Runner {
	query, caution := l.wholeTable(), comparesUnlocked
	if lock {
		query += l.rangeHint + l.lockSuffix
		caution = "rows that cannot be found again by a key are captured by locking and comparing their whole table; give it a primary key"
	}
	compare := compareTable(l.Statement, query, limit)
	return func(ctx context.Context, call *Call) error {
		call.Caution = caution
		return compare(ctx, call)
	}
}

const (
	fixesSnapshot    = ", which fixes the transaction's snapshot if it has read nothing yet"
	comparesUnlocked = "new rows whose keys cannot be told are captured by comparing their whole table" + fixesSnapshot
)

// change captures an UPDATE or a DELETE.
func (l *lookup) change(ctx context.Context, call *Call) error {
	var before Spool
	defer before.Clear()
	if err := l.readMatching(ctx, call, &before); err != nil {
		return err
	}
	// SQL Server's locks do not keep new rows out of a condition, but one that has its one row locked can reach no other.
	pinned := l.dialect == sqltext.SQLServer && before.Len() == 1 && l.fixesKey
	mayChooseOthers := !pinned && (l.dialect == sqltext.SQLServer || !l.repeatable)
	if mayChooseOthers && len(l.key) > 0 && int(before.Len())*len(l.key)+len(call.Args) <= l.mostArguments {
		return l.changeConfined(ctx, call, &before)
	}
	if err := call.Run(ctx, l.SQL, call.Args); err != nil {
		return err
	}
	affected := call.Affected()
	if l.Verb == sqltext.Delete && !pinned && affected == before.Len() && l.repeatable {
		return before.Each(func(change Change) error { return call.Changes.Add(change) })
	}
	if len(l.key) == 0 {
		call.Missed = othersInterfered
		return nil
	}
	if err := l.readAgain(ctx, call, &before); err != nil {
		return err
	}
	// MySQL counts the rows that an update changed, or those that it matched.
	if !pinned && affected > call.Changes.Len() && (l.Verb == sqltext.Delete || affected != before.Len() || !l.repeatable) {
		call.Missed = othersInterfered
	}
	return nil
}

// readMatching locks the rows that the statement will change, as it would itself. If it
// assigns to the key, each Change's New holds the key that the row will have.
func (l *lookup) readMatching(ctx context.Context, call *Call, before *Spool) error {
	query := l.NewQuery(call.Args).Locking(l.With, l.sharedLock).SQL("SELECT ", l.selectList(l.Ref+"."))
	columns, count := l.Fetched, len(l.Fetched)
	if l.assignsKey() {
		for _, i := range l.key {
			value, assigned := l.assignment(l.Fetched[i].Name)
			if query.SQL(", "); assigned && !value.Is("DEFAULT") {
				query.Locking(value, l.sharedLock)
			} else {
				query.SQL(l.Ref, ".", l.dialect.Quote(l.Fetched[i].Name))
			}
			columns = append(slices.Clip(columns), l.Fetched[i])
		}
	}
	query.SQL(" FROM ").Locking(l.Target, l.sharedLock).SQL(l.lockHint)
	if joined, leads := l.From.AfterTable(l.Write.Table); leads {
		query.Clause(" ", joined)
	} else {
		query.Clause(", ", l.From)
	}
	if l.Where.Text != "" {
		query.SQL(" WHERE ").Locking(l.Where, l.sharedLock)
	}
	query.Clause(" ", l.Tail).SQL(l.lockSuffix)
	seen := map[string]bool{}
	return each(ctx, call.Conn, query.String(), query.Args, columns, func(row Row) error {
		if l.joins() {
			if seen[row.id(l.key)] {
				return nil
			}
			seen[row.id(l.key)] = true
		}
		change := Change{Old: row[:count]}
		if len(row) > count {
			change.New = row[count:]
		}
		return before.Add(change)
	})
}

// readAgain finds what became of each row that was read.
func (l *lookup) readAgain(ctx context.Context, call *Call, before *Spool) error {
	var batch []Change
	flush := func() error {
		keys := make([][]keyPart, len(batch))
		for i, change := range batch {
			keys[i] = l.keyOf(change.Old, l.key)
		}
		now, err := l.readByKey(ctx, call, keys, l.byKeyHint, l.sharedLock)
		for i := 0; i < len(batch) && err == nil; i++ {
			err = l.addOutcome(call, batch[i].Old, now.byID[batch[i].Old.id(l.key)])
		}
		batch = batch[:0]
		return err
	}
	newKey := upTo(len(l.key))
	err := before.Each(func(change Change) error {
		if change.New == nil || change.New.id(newKey) == change.Old.id(l.key) {
			if batch = append(batch, change); len(batch) < l.keysPerRead() {
				return nil
			}
			return flush()
		}
		// The database may spell the new key in another way than the expression did, so it is looked up alone.
		now, err := l.readByKey(ctx, call, [][]keyPart{l.keyOf(change.New, newKey)}, l.byKeyHint, l.sharedLock)
		if err != nil {
			return err
		}
		if len(now.rows) != 1 || l.Ignore {
			call.Missed = newKeyUnknown
			return nil
		}
		return l.addOutcome(call, change.Old, now.rows[0])
	})
	if err != nil {
		return err
	}
	return flush()
}

func (l *lookup) addOutcome(call *Call, before, after Row) error {
	switch {
	case after == nil && l.Verb == sqltext.Update:
		call.Missed = "an updated row is no longer under its key"
	case !before.equal(after):
		return call.Changes.Add(Change{Old: before, New: after})
	}
	return nil
}
