package capturetest

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"gorm.io/gorm"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/gormplugin"
)

// RunStandardTransactions checks that transactions are *sql.Tx values, and that the trail follows
// what is sent straight to one.
func RunStandardTransactions(t *testing.T, target Target) {
	for name, prepared := range map[string]bool{"unprepared": false, "prepared": true} {
		t.Run(name, func(t *testing.T) {
			open := target(t)
			app := NewApp(t, open(), &Setup{GORM: gorm.Config{PrepareStmt: prepared}}, &Role{}, &Team{}, &watched{})
			for name, test := range directUses() {
				t.Run(name, func(t *testing.T) {
					require.NoError(t, app.Clauses(gormplugin.Skip()).Exec("DELETE FROM roles").Error)
					tx := app.WithContext(audit.WithActor(t.Context(), audit.Actor{ID: "alice"})).Begin()
					defer tx.Rollback()
					test.run(t, tx, StandardTx(t, tx))
					records := app.Records(t)
					if name == "several goroutines" && len(records) == 1 { // which take turns in any order
						slices.SortFunc(records[0].Entries, func(a, b audit.Entry) int { return strings.Compare(a.EntityID, b.EntityID) })
					}
					require.Equal(t, test.lines, Describe(records))
					for _, record := range records {
						require.Equal(t, "alice", record.UserID)
					}
					var ids []int
					require.NoError(t, app.Model(&Role{}).Order("id").Pluck("id", &ids).Error)
					require.ElementsMatch(t, test.ids, ids)
				})
			}
			t.Run("hooks", func(t *testing.T) { checkHooks(t, app) })
			t.Run("DDL", func(t *testing.T) { checkDDL(t, app) })
			t.Run("strict", func(t *testing.T) {
				checkStrict(t, NewApp(t, open(), &Setup{GORM: gorm.Config{PrepareStmt: prepared}, Plugin: gormplugin.Config{Strict: true}}))
			})
		})
	}
}

// StandardTx returns the *sql.Tx of a transaction, as job queues and casbin's adapter find it.
func StandardTx(t require.TestingT, tx *gorm.DB) *sql.Tx {
	conn := tx.Statement.ConnPool
	if prepared, ok := conn.(*gorm.PreparedStmtTX); ok {
		conn = prepared.Tx
	}
	standard, ok := conn.(*sql.Tx)
	require.True(t, ok, "it is a %T", conn)
	return standard
}

type directUse struct {
	run   func(t *testing.T, tx *gorm.DB, standard *sql.Tx)
	lines []string
	ids   []int
}

func send(standard *sql.Tx, statement string) error {
	_, err := standard.Exec(statement)
	return err
}

func createRole(tx *gorm.DB, id uint) error { return tx.Create(&Role{ID: id}).Error }

// insertRole is an INSERT that takes the role's ID.
func insertRole(db *gorm.DB) string {
	if db.Name() == "postgres" {
		return "INSERT INTO roles (id) VALUES ($1)"
	}
	return "INSERT INTO roles (id) VALUES (?)"
}

// A wrappedTx is what a plugin such as GORM's sharding puts around a transaction.
type wrappedTx struct{ *sql.Tx }

func directUses() map[string]directUse {
	return map[string]directUse{
		"commit": {func(t *testing.T, tx *gorm.DB, standard *sql.Tx) {
			require.NoError(t, errors.Join(createRole(tx, 1), standard.Commit()))
			require.ErrorIs(t, createRole(tx, 2), sql.ErrTxDone)
			require.ErrorIs(t, tx.Commit().Error, sql.ErrTxDone)
		}, []string{"create Role 1"}, []int{1}},
		"rollback": {func(t *testing.T, tx *gorm.DB, standard *sql.Tx) {
			require.NoError(t, errors.Join(createRole(tx, 1), send(standard, "INSERT INTO roles (id) VALUES (2)"), standard.Rollback()))
		}, nil, nil},
		"nested": {func(t *testing.T, tx *gorm.DB, standard *sql.Tx) {
			require.NoError(t, createRole(tx, 1))
			require.ErrorIs(t, tx.Transaction(func(nested *gorm.DB) error {
				require.Same(t, standard, StandardTx(t, nested))
				require.NoError(t, errors.Join(createRole(nested, 2), send(standard, "DELETE FROM roles")))
				return assert.AnError
			}), assert.AnError)
			require.NoError(t, standard.Commit())
		}, []string{"create Role 1"}, []int{1}},
		"a raw write": {func(t *testing.T, _ *gorm.DB, standard *sql.Tx) {
			require.NoError(t, errors.Join(send(standard, "INSERT INTO roles (id) VALUES (1), (2)"), standard.Commit()))
		}, []string{"create Role 1; create Role 2"}, []int{1, 2}},
		"a raw write that returns rows": {func(t *testing.T, _ *gorm.DB, standard *sql.Tx) {
			var id int
			require.NoError(t, errors.Join(standard.QueryRow("INSERT INTO roles (id) VALUES (7) RETURNING id").Scan(&id), standard.Commit()))
			require.Equal(t, 7, id)
		}, []string{"create Role 7"}, []int{7}},
		"prepared writes": {func(t *testing.T, tx *gorm.DB, standard *sql.Tx) {
			pool, err := tx.DB()
			require.NoError(t, err)
			ofPool, err := pool.Prepare(insertRole(tx))
			require.NoError(t, err)
			defer func() { require.NoError(t, ofPool.Close()) }()
			own, err := standard.Prepare(insertRole(tx))
			require.NoError(t, err)
			for i, statement := range []*sql.Stmt{own, own, standard.Stmt(ofPool), standard.Stmt(own)} {
				_, err := statement.Exec(i + 1)
				require.NoError(t, err)
			}
			require.NoError(t, standard.Commit())
		}, []string{"create Role 1; create Role 2; create Role 3; create Role 4"}, []int{1, 2, 3, 4}},
		"savepoints": {func(t *testing.T, tx *gorm.DB, standard *sql.Tx) {
			require.NoError(t, errors.Join(createRole(tx, 1), send(standard, "SAVEPOINT a"), createRole(tx, 2), tx.RollbackTo("a").Error,
				tx.SavePoint("b").Error, createRole(tx, 3), send(standard, "ROLLBACK TO SAVEPOINT b"), createRole(tx, 4), standard.Commit()))
		}, []string{"create Role 1; create Role 4"}, []int{1, 4}},
		"a raw COMMIT": {func(t *testing.T, tx *gorm.DB, standard *sql.Tx) {
			require.NoError(t, errors.Join(createRole(tx, 1), send(standard, "COMMIT"), send(standard, "BEGIN"), createRole(tx, 2), standard.Rollback()))
		}, []string{"create Role 1"}, []int{1}},
		"rows left open": {func(t *testing.T, tx *gorm.DB, standard *sql.Tx) {
			require.NoError(t, createRole(tx, 1))
			_, err := standard.Query("SELECT id FROM roles") //nolint:sqlclosecheck,rowserrcheck // the case under test
			require.NoError(t, errors.Join(err, standard.Commit()))
		}, []string{"create Role 1"}, []int{1}},
		"GORM's rows left open": {func(t *testing.T, tx *gorm.DB, standard *sql.Tx) {
			require.NoError(t, createRole(tx, 1))
			_, err := tx.Table("roles").Rows() //nolint:sqlclosecheck,rowserrcheck // the case under test
			require.NoError(t, errors.Join(err, standard.Commit()))
		}, []string{"create Role 1"}, []int{1}},
		"GORM's row left open": {func(t *testing.T, tx *gorm.DB, standard *sql.Tx) {
			require.NoError(t, errors.Join(createRole(tx, 1), tx.Table("roles").Row().Err(), standard.Commit()))
		}, []string{"create Role 1"}, []int{1}},
		"another's wrapper": {func(t *testing.T, tx *gorm.DB, standard *sql.Tx) {
			wrapped := tx.WithContext(tx.Statement.Context)
			wrapped.Statement.ConnPool = &wrappedTx{standard}
			require.NoError(t, errors.Join(createRole(wrapped, 1), createRole(wrapped.Clauses(gormplugin.Skip()), 2), standard.Commit()))
		}, []string{"create Role 1"}, []int{1, 2}},
		"several goroutines": {func(t *testing.T, tx *gorm.DB, standard *sql.Tx) {
			var writers sync.WaitGroup
			for id := 1; id <= 4; id++ {
				writers.Go(func() {
					var err error
					if id%2 == 0 {
						_, err = standard.Exec(insertRole(tx), id)
					} else {
						err = tx.Exec("INSERT INTO roles (id) VALUES (?)", id).Error
					}
					assert.NoError(t, err)
				})
			}
			writers.Wait()
			require.NoError(t, standard.Commit())
		}, []string{"create Role 1; create Role 2; create Role 3; create Role 4"}, []int{1, 2, 3, 4}},
	}
}

// A watched row shows its transaction to a function.
type watched struct {
	ID  uint
	See func(*gorm.DB) error `gorm:"-"`
}

func (w *watched) AfterCreate(tx *gorm.DB) error { return w.See(tx) }

func checkHooks(t *testing.T, app *App) {
	pool, err := app.DB.DB()
	require.NoError(t, err)
	require.NoError(t, app.Create(&watched{ID: 1, See: func(tx *gorm.DB) error {
		seen, err := tx.DB()
		require.Same(t, pool, seen)
		return errors.Join(err, send(StandardTx(t, tx), "INSERT INTO roles (id) VALUES (50)"))
	}}).Error)
	require.Equal(t, []string{"create watched 1; create Role 50"}, app.Lines(t))

	ctx, cancel := context.WithCancel(t.Context())
	require.Error(t, app.WithContext(ctx).Create(&watched{ID: 2, See: func(*gorm.DB) error { cancel(); return nil }}).Error)
	require.Empty(t, app.Lines(t))
}

func checkStrict(t *testing.T, app *App) {
	tx := app.Begin()
	defer tx.Rollback()
	standard := StandardTx(t, tx)
	require.NoError(t, createRole(tx, 60))
	refused := map[string]string{
		"postgres": "WITH gone AS (DELETE FROM roles RETURNING id) SELECT id FROM gone", // a script cannot be prepared there
	}[tx.Name()]
	refused = cmp.Or(refused, Uncapturable(tx, "DELETE FROM roles"))
	require.ErrorIs(t, send(standard, refused), gormplugin.ErrUncaptured)
	require.ErrorIs(t, standard.QueryRow(refused).Err(), gormplugin.ErrUncaptured)
	prepared, err := standard.Prepare(refused) //nolint:sqlclosecheck // its transaction closes it
	require.NoError(t, err)
	_, err = prepared.Exec()
	require.ErrorIs(t, err, gormplugin.ErrUncaptured)
	require.NoError(t, errors.Join(standard.Commit(), app.First(&Role{}, 60).Error))
	require.Equal(t, []string{"create Role 60"}, app.Lines(t))
}

func checkDDL(t *testing.T, app *App) {
	require.NoError(t, errors.Join(app.Create(&Team{ID: 1}).Error, app.Transaction(func(tx *gorm.DB) error {
		return errors.Join(send(StandardTx(t, tx), "ALTER TABLE teams ADD size integer"), tx.Table("teams").Where("id = 1").Update("size", 3).Error)
	})))
	require.Equal(t, []string{"create Team 1", "update Team 1 size:nil>3"}, app.Lines(t))
}
