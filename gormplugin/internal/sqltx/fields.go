package sqltx

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"reflect"
	"sync"
	"sync/atomic"
	"unsafe"
)

// A field is one that database/sql does not export. This file has all that the package touches.
type field[T any] struct {
	offset uintptr
	found  bool
}

func fieldOf[T any](holder reflect.Type, name string) field[T] {
	f, ok := holder.FieldByName(name)
	return field[T]{offset: f.Offset, found: ok && len(f.Index) == 1 && f.Type == reflect.TypeFor[T]()}
}

func (f field[T]) in(holder unsafe.Pointer) *T { return (*T)(unsafe.Add(holder, f.offset)) }

// txFields counts those of a sql.Tx. A new one might need a value that assemble does not give it.
const txFields = 10

var (
	txType             = reflect.TypeFor[sql.Tx]()
	txConn, connType   = connField(txType)
	heldConn, heldType = connField(reflect.TypeFor[sql.Conn]())

	txPool    = fieldOf[*sql.DB](txType, "db")
	txContext = fieldOf[context.Context](txType, "ctx")
	txRelease = fieldOf[func(error)](txType, "releaseConn")
	txDriver  = fieldOf[driver.Tx](txType, "txi")
	txCancel  = fieldOf[func()](txType, "cancel")
	txDone    = fieldOf[atomic.Bool](txType, "done")
	// txClosing is held for reading by whatever uses the connection.
	txClosing, txClosingFound = txType.FieldByName("closemu")

	connDriver = fieldOf[driver.Conn](connType, "ci")
	connChores = fieldOf[[]func()](connType, "onPut")
	poolMutex  = fieldOf[sync.Mutex](reflect.TypeFor[sql.DB](), "mu")

	supported = txType.NumField() == txFields && heldConn.found && heldType == connType && txCancel.found &&
		txConn.found && txPool.found && txContext.found && txRelease.found && txDriver.found && txDone.found &&
		txClosingFound && reflect.PointerTo(txClosing.Type).Implements(reflect.TypeFor[readLocker]()) &&
		connDriver.found && connChores.found && poolMutex.found
)

// Supported reports whether database/sql is laid out as this package expects. If not, it does nothing.
func Supported() bool { return supported }

func connField(holder reflect.Type) (field[unsafe.Pointer], reflect.Type) {
	f, ok := holder.FieldByName("dc")
	if !ok || f.Type.Kind() != reflect.Pointer || f.Type.Elem().Kind() != reflect.Struct {
		return field[unsafe.Pointer]{}, reflect.TypeFor[struct{}]()
	}
	return field[unsafe.Pointer]{offset: f.Offset, found: true}, f.Type.Elem()
}

type readLocker interface {
	RLock()
	RUnlock()
}

// ReplaceCommit gives replace the driver's connection and transaction, and has tx end with the
// driver.Tx that it returns. It reports false if tx has ended.
func ReplaceCommit(tx *sql.Tx, replace func(driver.Conn, driver.Tx) driver.Tx) bool {
	if !supported {
		return false
	}
	at := unsafe.Pointer(tx)
	closing, _ := reflect.NewAt(txClosing.Type, unsafe.Add(at, txClosing.Offset)).Interface().(readLocker)
	closing.RLock()
	defer closing.RUnlock()
	if txDone.in(at).Load() {
		return false
	}
	*txDriver.in(at) = replace(*connDriver.in(*txConn.in(at)), *txDriver.in(at))
	return true
}

func poolOf(tx *sql.Tx) *sql.DB { return *txPool.in(unsafe.Pointer(tx)) }

func contextOf(tx *sql.Tx) context.Context { return *txContext.in(unsafe.Pointer(tx)) }

// assemble does what BeginTx does once the driver has begun, but without the goroutine that would
// wait for the context: waking it, twice, costs as much as a round trip. The result names pool as
// its own, which Tx.Stmt and GORM's db.DB go by.
func assemble(ctx context.Context, pool *sql.DB, held *sql.Conn, begun driver.Tx, release func(error)) *sql.Tx {
	tx := new(sql.Tx)
	at := unsafe.Pointer(tx)
	*txPool.in(at), *txConn.in(at), *txDriver.in(at), *txRelease.in(at) = pool, connOf(held), begun, release
	own, cancel := context.WithCancel(ctx)
	var unwatch func() bool
	var watching sync.Mutex
	*txContext.in(at), *txCancel.in(at) = own, func() {
		watching.Lock()
		defer watching.Unlock()
		unwatch()
		cancel()
	}
	watching.Lock()
	defer watching.Unlock()
	unwatch = context.AfterFunc(ctx, func() { _ = tx.Rollback() })
	return tx
}

func ended(tx *sql.Tx) bool { return txDone.in(unsafe.Pointer(tx)).Load() }

func connOf(held *sql.Conn) unsafe.Pointer { return *heldConn.in(unsafe.Pointer(held)) }

// dropChores forgets what the pool's closed statements have left to do when a front's connection is
// put back, which it never is. What they would close has ended with its transaction.
func dropChores(pool *sql.DB, held *sql.Conn) {
	mu := poolMutex.in(unsafe.Pointer(pool))
	mu.Lock()
	defer mu.Unlock()
	*connChores.in(connOf(held)) = nil
}
