package sqltx

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"reflect"
	"sync"
	"testing"
	"time"
	"unsafe"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestThisGoIsSupported(t *testing.T) {
	require.True(t, Supported(), "database/sql has changed its fields; see fields.go")
}

// A passing Handler adds nothing to the transaction behind it.
type passing struct{ *sql.Tx }

func (p passing) Exec(ctx context.Context, s Statement) (sql.Result, error) {
	if s.Prepared != nil {
		return s.Prepared.ExecContext(ctx, s.Args...)
	}
	return p.ExecContext(ctx, s.SQL, s.Args...)
}

func (passing) Query(context.Context, Statement) (*sql.Rows, error) {
	return nil, errors.ErrUnsupported
}

func (p passing) Prepare(ctx context.Context, query string) (*sql.Stmt, error) {
	return p.PrepareContext(ctx, query)
}

// An answering driver fills an output argument with its name, as SQL Server's would with a value,
// and loses its connection at each commit.
type answering struct{}

func (d answering) Connect(context.Context) (driver.Conn, error) { return d, nil }
func (answering) Driver() driver.Driver                          { return nil }
func (d answering) Prepare(string) (driver.Stmt, error)          { return d, nil }
func (d answering) Begin() (driver.Tx, error)                    { return d, nil }
func (answering) Close() error                                   { return nil }
func (answering) Commit() error                                  { return driver.ErrBadConn }
func (answering) Rollback() error                                { return nil }
func (answering) NumInput() int                                  { return -1 }
func (answering) Exec([]driver.Value) (driver.Result, error)     { return driver.ResultNoRows, nil }
func (answering) Query([]driver.Value) (driver.Rows, error)      { return nil, errors.ErrUnsupported }

func (d answering) BeginTx(context.Context, driver.TxOptions) (driver.Tx, error) { return d, nil }

func (answering) CheckNamedValue(arg *driver.NamedValue) error {
	*arg.Value.(sql.Out).Dest.(*string) = arg.Name
	return driver.ErrRemoveArgument
}

func open(t *testing.T) *sql.DB {
	pool := sql.OpenDB(answering{})
	t.Cleanup(func() { require.NoError(t, pool.Close()) })
	return pool
}

func begin(ctx context.Context, fronts *Fronts, pool *sql.DB) (*sql.Tx, error) {
	behind, err := Begin(ctx, pool, nil)
	if err != nil {
		return nil, err
	}
	return fronts.Before(ctx, behind.Tx, passing{behind.Tx})
}

func TestAnOutputArgumentReachesTheDriver(t *testing.T) {
	front, err := begin(t.Context(), new(Fronts), open(t))
	require.NoError(t, err)
	var out string
	_, err = front.Exec("", sql.Named("total", sql.Out{Dest: &out}))
	require.NoError(t, err)
	require.Equal(t, "total", out)
	require.Equal(t, driver.ErrBadConn, front.Commit())
	require.NotNil(t, HandlerOf(front))
	require.Nil(t, HandlerOf(new(sql.Tx)))
}

// Under the race detector, this also checks that a front's connection is safe among the pool's.
//
//nolint:sqlclosecheck // a transaction closes its statements
func TestThePoolsStatementsLeaveNothingBehind(t *testing.T) {
	const workers, rounds = 4, 300
	var fronts Fronts
	pool := open(t)
	lasting, err := pool.Prepare("")
	require.NoError(t, err)
	var running sync.WaitGroup
	for range workers {
		running.Go(func() {
			for round := range rounds {
				brief, _ := pool.Prepare("")
				front, err := begin(context.Background(), &fronts, pool)
				assert.NoError(t, err)
				for _, statement := range []*sql.Stmt{lasting, brief} {
					_, err = front.Stmt(statement).Exec()
					assert.NoError(t, err)
				}
				if round%2 == 0 {
					assert.NoError(t, front.Rollback())
				} else {
					assert.Equal(t, driver.ErrBadConn, front.Commit())
				}
				assert.NoError(t, brief.Close())
			}
		})
	}
	running.Wait()
	require.LessOrEqual(t, len(fronts.idle[pool]), workers)
	require.LessOrEqual(t, reflect.ValueOf(lasting).Elem().FieldByName("css").Len(), workers+1)
	for _, c := range fronts.idle[pool] {
		conn := reflect.ValueOf(c.held).Elem().FieldByName("dc").UnsafePointer()
		require.Less(t, len(*connChores.in(conn)), rounds/2)
	}
}

func TestAContextMayEndAtAnyMoment(t *testing.T) {
	var fronts Fronts
	pool := open(t)
	for range 2000 {
		ctx, cancel := context.WithCancel(t.Context())
		go cancel()
		if front, err := begin(ctx, &fronts, pool); err != nil {
			require.ErrorIs(t, err, context.Canceled)
		} else {
			require.Same(t, pool, *txPool.in(unsafe.Pointer(front)))
			require.Error(t, front.Commit())
		}
	}
	require.Eventually(t, func() bool { return pool.Stats().OpenConnections <= pool.Stats().Idle }, time.Minute, time.Millisecond)
}

func TestABadConnectionIsDiscardedAndAGoodOneKept(t *testing.T) {
	pool := open(t)
	for open, end := range []func(*sql.Tx) error{(*sql.Tx).Commit, (*sql.Tx).Rollback} {
		tx, err := Begin(t.Context(), pool, nil)
		require.NoError(t, err)
		_ = end(tx.Tx)
		require.Equal(t, sql.DBStats{OpenConnections: open, Idle: open}, pool.Stats())
	}
}
