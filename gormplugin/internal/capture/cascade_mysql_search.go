package capture

import (
	"context"
	"database/sql"
	"slices"
	"time"

	"github.com/gormtrail/audit/gormplugin/internal/sqltext"
)

// A search is for the rows of a table that meet a condition. index may be empty, and denied nil.
type search struct {
	table  *Reached
	index  string
	where  *sqltext.Query
	visit  func(Row) error
	denied func()
}

// lockMatching locks and reads rows by their keys, where another connection can find those. To search
// with a lock would also lock the gap before the rows, in which another parent's new children belong.
func (w *mysqlWatch) lockMatching(ctx context.Context, searches []search) error {
	keys := slices.Repeat([]Spool{{shared: true}}, len(searches))
	defer func() {
		for i := range keys {
			keys[i].Clear()
		}
	}()
	found, err := w.findAside(ctx, searches, keys)
	for i := 0; i < len(searches) && err == nil; i++ {
		s, t := searches[i], searches[i].table
		if found[i] {
			err = keys[i].inBatches(mysqlBatch, func(batch []Change) error {
				values := make([]Row, len(batch))
				for i, key := range batch {
					values[i] = key.Old
				}
				if t.isCoveredBy(t.Table.keyIndex) { // the condition is on the key, and so still holds
					return w.readWhere(ctx, t, t.Table.keyIndex, t.Table.Key, values, " FOR UPDATE", s.visit)
				}
				// The condition is only looked at, so that it cannot sway how the rows are reached.
				query := w.write.NewQuery(nil).SQL("SELECT ", w.selectList(t, ""), ", ", s.where.String(), from(t, t.Table.keyIndex))
				query.Args = slices.Clone(s.where.Args)
				w.addAmong(query, t, t.Table.Key, values)
				return each(ctx, w.call.Conn, query.SQL(" FOR UPDATE").String(), query.Args, append(slices.Clip(t.read), Column{}), func(row Row) error {
					if holds := row[len(t.read)]; holds == nil || *holds == "0" {
						return nil
					}
					return s.visit(row[:len(t.read)])
				})
			})
		} else {
			w.call.Caution = "rows that a foreign key changes are found with locks on the gaps beside them, for want of a primary key or of a spare connection"
			err = each(ctx, w.call.Conn, "SELECT "+w.selectList(t, "")+from(t, s.index)+s.where.String()+" FOR UPDATE", s.where.Args, t.read, s.visit)
		}
		if isDenied(err) && s.denied != nil {
			err = nil
			s.denied()
		}
	}
	return err
}

// findAside finds, without locks or the transaction's snapshot, the keys of all rows that may meet
// the searches. A dirty read has this transaction's own rows, and a committed one has those that
// others are changing and may yet restore.
func (w *mysqlWatch) findAside(ctx context.Context, searches []search, keys []Spool) (found []bool, err error) {
	found = make([]bool, len(searches))
	for i, s := range searches {
		// Other kinds of key may lose something on their way through the driver.
		found[i] = len(s.table.Table.Key) > 0 && !slices.ContainsFunc(pick(s.table.read, placesOf(s.table.read, s.table.Table.Key)), func(c Column) bool {
			return c.Kind == Float32 || c.Kind == Float64
		})
	}
	if w.here == "" && slices.Contains(found, true) {
		rows, err := texts(ctx, w.call.Conn, sameRows)
		if err != nil {
			return nil, err
		}
		w.here = rows[0][0]
	}
	var conn *sql.Conn
	if slices.Contains(found, true) {
		conn = spare(ctx, w.keys.pool, sameRows, w.here)
	}
	if conn == nil {
		return make([]bool, len(searches)), nil
	}
	defer func() { _ = conn.Close() }()
	seen := map[digest]struct{}{}
	for _, isolation := range []sql.IsolationLevel{sql.LevelReadUncommitted, sql.LevelReadCommitted} {
		tx, err := conn.BeginTx(ctx, &sql.TxOptions{Isolation: isolation})
		if err != nil {
			return make([]bool, len(searches)), nil // the transaction's own connection can still be asked
		}
		for i, s := range searches {
			found[i] = found[i] && w.readKeys(ctx, tx, s, func(key Row) error {
				id := w.digestOf(i, key)
				if _, again := seen[id]; again {
					return nil
				}
				seen[id] = struct{}{}
				return keys[i].Add(Change{Old: key})
			}) == nil
		}
		_ = tx.Rollback()
	}
	return found, nil
}

// readKeys gives up if no answer begins, since it may be waiting behind DDL that waits for our own transaction.
func (w *mysqlWatch) readKeys(ctx context.Context, conn Conn, s search, visit func(Row) error) error {
	const patience = 2 * time.Second
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	timer := time.AfterFunc(patience, cancel)
	defer timer.Stop()
	columns := pick(s.table.read, placesOf(s.table.read, s.table.Table.Key))
	query := "SELECT " + list(columns, func(_ int, c Column) string { return sqltext.MySQL.Quote(c.Name) }) + from(s.table, s.index) + s.where.String()
	return each(ctx, conn, query, s.where.Args, columns, func(key Row) error {
		timer.Stop()
		return visit(key)
	})
}
