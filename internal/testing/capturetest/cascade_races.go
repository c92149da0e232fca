package capturetest

import (
	"context"
	"database/sql"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"gorm.io/gorm"

	"github.com/gormtrail/audit"
)

// testCascadeLocks leaves a cascade open, beside which all must work that works beside a plain one.
func testCascadeLocks(t *testing.T, app *App, other *gorm.DB) {
	if app.Name() == "sqlite" {
		t.Skip("it has one writer")
	}
	app.Prepare(t, append(Family("ships", "sailors", "ON DELETE SET NULL ON UPDATE CASCADE"),
		"INSERT INTO ships (id) VALUES (4), (5)", "INSERT INTO sailors (id, parent) VALUES (4, 4), (5, 5)",
		"CREATE TABLE medals (sailor int, FOREIGN KEY (sailor) REFERENCES sailors (id) ON DELETE CASCADE)")...)
	ctx, cancel := context.WithTimeout(t.Context(), 20*time.Second)
	defer cancel()
	beside := &App{DB: other.WithContext(ctx)}
	open := begin(t, app)
	require.NoError(t, Remove(open, "ships", "id = 3").Error)
	beside.Prepare(t, "INSERT INTO sailors (id, parent) VALUES (12, 2), (14, 4)", "UPDATE sailors SET note = 1 WHERE id = 2", "UPDATE sailors SET note = 1 WHERE id = 4",
		"UPDATE ships SET note = 1 WHERE id = 2", "INSERT INTO medals VALUES (2)")
	require.NoError(t, open.Table("ships").Where("id = 5").Updates(columns{"id": 5, "note": 1}).Error)
	beside.Prepare(t, "UPDATE sailors SET note = 1 WHERE id = 5")
	if app.Name() == "postgres" { // whose weaker locks let rows be referred to
		beside.Prepare(t, "INSERT INTO medals VALUES (3)", "INSERT INTO sailors (id, parent) VALUES (15, 5)")
	}
	app.Expect(t, open.Commit(), "delete ships 3; update sailors 3 parent:3>nil < ships.parent; update ships 5 note:nil>1")

	// To find that rows are gone locks no gap beside their keys.
	app.Prepare(t, append(Family("forts", "guns", "ON DELETE CASCADE"), "INSERT INTO guns (id, parent) VALUES (20, 3), (30, 3)",
		"CREATE TABLE shots (id int, gun int, PRIMARY KEY (id, gun), FOREIGN KEY (gun) REFERENCES guns (id) ON DELETE CASCADE)", "INSERT INTO shots VALUES (1, 1), (20, 20), (30, 30)")...)
	open = begin(t, app)
	require.NoError(t, Remove(open, "forts", "id = 3").Error)
	beside.Prepare(t, "INSERT INTO guns (id, parent) VALUES (15, 2), (25, 2), (35, 1)", "INSERT INTO shots VALUES (0, 1)", "INSERT INTO forts (id) VALUES (4)")
	require.NoError(t, open.Commit().Error)
	require.Len(t, app.Records(t)[0].Entries, 6)
}

// testCascadeRaces deletes and re-keys parents while others add, move and change their children and grandchildren.
func testCascadeRaces(t *testing.T, app *App, other *gorm.DB) {
	levels := map[string][]sql.IsolationLevel{
		"sqlite":   {sql.LevelDefault},
		"postgres": {sql.LevelReadCommitted, sql.LevelRepeatableRead, sql.LevelSerializable},
		"mysql":    {sql.LevelReadUncommitted, sql.LevelReadCommitted, sql.LevelRepeatableRead, sql.LevelSerializable},
	}[app.Name()]
	const rules = " ON DELETE CASCADE ON UPDATE CASCADE)"
	app.Prepare(t, "CREATE TABLE hives (id int PRIMARY KEY, code int UNIQUE)",
		"CREATE TABLE combs (id int PRIMARY KEY, hive int, note int, FOREIGN KEY (hive) REFERENCES hives (code)"+rules,
		"CREATE TABLE cells (id int PRIMARY KEY, comb int, FOREIGN KEY (comb) REFERENCES combs (id)"+rules)
	members := []*member{{name: "hives", columns: []string{"id", "code"}}, {name: "combs", columns: []string{"id", "hive", "note"}}, {name: "cells", columns: []string{"id", "comb"}}}
	w, cascaded := &twins{replayed: tables{}}, 0
	replay := func() {
		records := app.Records(t)
		w.replay(t, records)
		for _, record := range records {
			for i := range record.Entries {
				if _, ok := record.Cascade(i); ok && record.Entries[i].Action == audit.ActionDelete {
					cascaded++
				}
			}
		}
		actual := tables{}
		for _, m := range members {
			actual[m.name] = m.read(t, other)
		}
		require.Equal(t, actual.sorted(), w.replayed.sorted())
	}
	for round, level := range levels {
		// Conflicts and deadlocks are a part of the race, and what fails must leave no entry.
		try := func(write func(tx *gorm.DB) *gorm.DB) error {
			return app.Transaction(func(tx *gorm.DB) error {
				var hives int64
				if app.Name() != "sqlite" && level != sql.LevelSerializable {
					tx.Table("hives").Count(&hives) // which fixes a snapshot
				}
				return write(tx).Error
			}, &sql.TxOptions{Isolation: level})
		}
		for hive := 10 * round; hive < 10*round+2; hive++ {
			require.NoError(t, app.Table("hives").Create(columns{"id": hive, "code": hive}).Error)
			var workers, started sync.WaitGroup
			started.Add(3)
			for worker := range 3 {
				workers.Go(func() {
					for i := range 4 {
						id := 100*hive + 10*worker + i
						_ = try(func(tx *gorm.DB) *gorm.DB { return tx.Table("combs").Create(columns{"id": id, "hive": hive}) })
						if i == 0 {
							started.Done()
						}
						_ = try(func(tx *gorm.DB) *gorm.DB { return tx.Table("cells").Create(columns{"id": id, "comb": id - i}) })
						_ = try(func(tx *gorm.DB) *gorm.DB { return tx.Table("combs").Where("id = ?", id-i).Update("note", i) })
					}
				})
			}
			started.Wait()
			for try(func(tx *gorm.DB) *gorm.DB {
				if hive%2 == 1 {
					return tx.Table("hives").Where("id = ?", hive).Update("code", hive+1000)
				}
				return Remove(tx, "hives", "id = ?", hive)
			}) != nil {
				require.NoError(t, t.Context().Err())
			}
			workers.Wait()
		}
		replay()
	}
	require.Positive(t, cascaded)
	if app.Name() == "sqlite" {
		return
	}
	// The child's transaction is open when the delete begins, and commits while it waits.
	for i, level := range levels {
		id := 5000 + i
		require.NoError(t, app.Table("hives").Create(columns{"id": id, "code": id}).Error)
		require.NoError(t, app.Table("combs").Create(columns{"id": id, "hive": id}).Error)
		adder, result := begin(t, app), make(chan error, 1)
		if i%2 == 0 {
			require.NoError(t, adder.Table("cells").Create(columns{"id": id, "comb": id}).Error)
		} else {
			require.NoError(t, adder.Table("combs").Create(columns{"id": id + 100, "hive": id}).Error)
		}
		go func() {
			result <- app.Transaction(func(tx *gorm.DB) error { return Remove(tx, "hives", "id = ?", id).Error }, &sql.TxOptions{Isolation: level})
		}()
		waitForALockWait(t, other)
		require.NoError(t, adder.Commit().Error)
		if err := <-result; app.Name() == "postgres" && level != sql.LevelReadCommitted {
			require.ErrorContains(t, err, "could not serialize access", "as without the plugin")
		} else {
			require.NoError(t, err, level)
		}
	}
	replay()
}

func waitForALockWait(t *testing.T, db *gorm.DB) {
	query := "SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'transactionid'"
	if db.Name() == "mysql" {
		query = "SELECT count(*) FROM information_schema.PROCESSLIST WHERE db = DATABASE() AND id <> CONNECTION_ID() AND info LIKE '%FOR UPDATE%' AND time_ms > 50"
	}
	require.Eventually(t, func() bool {
		var waiting int
		return db.Raw(query).Scan(&waiting).Error == nil && waiting > 0
	}, time.Minute, 10*time.Millisecond)
}
