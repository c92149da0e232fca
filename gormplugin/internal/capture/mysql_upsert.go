package capture

import (
	"context"
	"encoding/hex"
	"errors"
	"slices"
	"strings"

	"github.com/gormtrail/audit/gormplugin/internal/sqltext"
)

const mysqlStash = "@gormtrail_old"

// A mysqlUpsert has the conflict clause itself copy each old row into a session variable.
// Reading the rows first would lock the gaps of keys that do not exist yet, and two writers
// of one new key would deadlock.
type mysqlUpsert struct {
	*mysql
	*lookup
	// stashed holds the indexes of the columns that are copied.
	stashed []int
	// identifying holds the indexes of the key, or of all columns if there is none.
	identifying []int
	// doesNothing says that the clause is GORM's DoNothing, which assigns a column to itself.
	doesNothing bool
	body        string
}

func newMySQLUpsert(m *mysql, l *lookup) *mysqlUpsert {
	u := &mysqlUpsert{mysql: m, lookup: l, identifying: l.key}
	if len(l.key) == 0 {
		u.identifying = upTo(len(l.Fetched))
	}
	u.doesNothing = len(l.Assignments) == 1 && l.Assignments[0].Value.Text == l.Assignments[0].Column.Written
	if u.stashed = u.identifying; !u.doesNothing {
		u.stashed = upTo(len(l.Fetched))
	}
	var values, lengths []string
	for _, i := range u.stashed {
		column := l.Fetched[i]
		value := mysqlValue(l.Ref+"."+sqltext.MySQL.Quote(column.Name), column.Kind)
		if column.Kind == Binary {
			value = "CAST(" + value + " AS BINARY)"
		} else {
			value = "CONVERT(" + value + " USING utf8mb4)"
		}
		values, lengths = append(values, "IFNULL(HEX("+value+"), 'N')"), append(lengths, "IFNULL(LENGTH("+value+"), 0) + 1")
	}
	// Past the largest packet CONCAT would fail the statement, so the variable turns NULL instead.
	stash := "IF(LENGTH(" + mysqlStash + ") + 2 * (" + strings.Join(lengths, " + ") + ") + 1024 < @@max_allowed_packet, " +
		"CONCAT(" + mysqlStash + ", CONCAT_WS(',', " + strings.Join(values, ", ") + "), ';'), NULL)"
	first := l.Ref + "." + sqltext.MySQL.Quote(l.Assignments[0].Column.Base)
	if len(l.key) > 0 {
		first = l.Ref + "." + sqltext.MySQL.Quote(l.Table.Key[0])
	}
	u.body = l.BeforeSet.Text + " " + first + " = IF((" + mysqlStash + " := " + stash + ") IS NULL, " + first + ", " + first + "), " + l.Set.Text
	return u
}

// conflicts are the rows that the statement ran into, as each was the first time.
type conflicts struct {
	rowSet
	times map[string]int
	total int
}

func (u *mysqlUpsert) run(ctx context.Context, call *Call) error {
	given, err := u.keysOf(ctx, call)
	if err != nil {
		return err
	}
	keys, rowCount := namedOnly(given), len(given)
	if _, err := call.Conn.ExecContext(ctx, "SET "+mysqlStash+" = ''"); err != nil {
		return err
	}
	var removed, added []Row
	compares := len(u.key) == 0 || !call.WantsRows && !u.canFind(given)
	switch {
	case compares: // without a lock, which would make every other writer of the table wait
		call.Caution = comparesUnlocked
		removed, added, err = difference(ctx, call, u.Fetched, u.wholeTable(), mostComparedRows, func() error {
			if u.Returning.Text != "" {
				return call.Run(ctx, u.body+" RETURNING "+u.Returning.Text, call.Args)
			}
			return call.Run(ctx, u.body, call.Args)
		})
	case call.WantsRows:
		keys = keys[:0]
		_, err = call.query(ctx, u.body+u.returningClause(u.selectList("")), call.Args, u.Fetched, func(row Row) error {
			keys = append(keys, u.keyOf(row, u.key))
			return nil
		})
	default:
		err = call.Run(ctx, u.body, call.Args)
	}
	if err != nil {
		return err
	}
	met, err := u.readStash(ctx, call)
	if reason, tooLarge := errors.AsType[Impossible](err); tooLarge {
		call.Missed = reason
		return nil
	}
	if err != nil {
		return err
	}
	if compares {
		return u.addDifference(call, removed, added, met, rowCount-met.total)
	}
	// A row that the statement names more often than it ran into it was inserted by the statement itself.
	named := map[string]int{}
	for _, key := range withoutUnnamed(keys) {
		named[u.idOf(key)]++
	}
	changes, found, err := u.compare(ctx, call, keys, met, named)
	inserted := rowCount - met.total
	if err == nil && found < inserted && !call.WantsRows {
		var generated [][]keyPart
		if generated, err = u.generateKeys(ctx, call, given, keys, inserted-found); err != nil {
			return err
		}
		for _, key := range generated {
			named[u.idOf(key)] = met.times[u.idOf(key)] + 1
		}
		changes, found, err = u.compare(ctx, call, keys, met, named)
	}
	if err != nil {
		return err
	}
	if found != inserted {
		call.Missed = "the upserted rows cannot be found by the keys that the statement gives"
		return nil
	}
	return call.Changes.Add(changes...)
}

// addDifference adds how the table has changed, if the conflicts and the count bear out that all of it is this statement's doing.
func (u *mysqlUpsert) addDifference(call *Call, removed, added []Row, met conflicts, inserted int) error {
	// An update counts twice, and a row that stays as it was not at all or once, as the connection has it.
	least := int64(inserted + 2*len(removed))
	counted := call.WantsRows || call.Affected() == least || call.Affected() == least+int64(met.total-len(removed))
	if !counted || len(added)-len(removed) != inserted ||
		slices.ContainsFunc(removed, func(row Row) bool { return !row.equal(met.byID[row.id(u.identifying)]) }) {
		call.Missed = othersInterfered
		return nil
	}
	return call.Changes.Add(paired(removed, added, u.Identity)...)
}

func (u *mysqlUpsert) readStash(ctx context.Context, call *Call) (conflicts, error) {
	met := conflicts{rowSet: rowSet{byID: map[string]Row{}}, times: map[string]int{}}
	stash, err := texts(ctx, call.Conn, "SELECT "+mysqlStash+" IS NULL, "+mysqlStash+", "+mysqlStash+" := NULL")
	if err != nil {
		return met, err
	}
	if stash[0][0] == "1" {
		return met, Impossible("the upsert's old rows are larger than half of max_allowed_packet")
	}
	lines := strings.Split(stash[0][1], ";")
	for _, line := range lines[:len(lines)-1] {
		row := make(Row, len(u.Fetched))
		for i, field := range strings.Split(line, ",") {
			if field == "N" {
				continue
			}
			data, err := hex.DecodeString(field)
			if err != nil {
				return met, err
			}
			kind := u.Fetched[u.stashed[i]].Kind
			row[u.stashed[i]] = new(kind.Format(data))
			if moment, ok := parseTime(string(data), u.zone); ok && kind == Time {
				row[u.stashed[i]] = new(kind.Format(moment))
			}
		}
		id := row.id(u.identifying)
		if met.times[id] == 0 {
			met.rows, met.byID[id] = append(met.rows, row), row
		}
		met.times[id]++
		met.total++
	}
	return met, nil
}

// compare returns how the rows under the keys differ from the conflicts, and by how many rows
// the table has grown.
func (u *mysqlUpsert) compare(ctx context.Context, call *Call, keys [][]keyPart, met conflicts, named map[string]int) (changes []Change, grown int, err error) {
	isNew := func(id string) bool { return met.times[id] == 0 || named[id] > met.times[id] }
	keys = withoutUnnamed(keys)
	for _, row := range met.rows {
		keys = append(keys, u.keyOf(row, u.key))
	}
	now, err := u.readByKey(ctx, call, keys, u.byKeyHint, u.sharedLock)
	if err != nil {
		return nil, 0, err
	}
	for _, row := range met.rows {
		if id := row.id(u.key); now.byID[id] == nil && !isNew(id) { // its key was changed
			changes = append(changes, Change{Old: row})
			grown--
		}
	}
	for _, row := range u.inOrderOf(keys, now) {
		if id := row.id(u.key); isNew(id) {
			changes = append(changes, Change{New: row})
			grown++
		} else if old := met.byID[id]; !u.doesNothing && !old.equal(row) {
			changes = append(changes, Change{Old: old, New: row})
		}
	}
	return changes, grown, nil
}
