package pgxtx

import (
	"context"
	"database/sql/driver"
	"reflect"
	"sync"
)

// An api has the methods of pgx whose signatures name its own types.
type api struct {
	conn  reflect.Value // (*stdlib.Conn).Conn
	state reflect.Value // (*pgx.Conn).PgConn
	send  reflect.Value // (*pgx.Conn).SendBatch
	queue reflect.Value // (*pgx.Batch).Queue
}

type connState interface {
	IsClosed() bool
	TxStatus() byte
}

type resultCloser interface{ Close() error }

var apis sync.Map // reflect.Type → *api

// apiOf returns nil for another driver, and for a version of pgx whose methods differ.
func apiOf(conn driver.Conn) *api {
	kind := reflect.TypeOf(conn)
	known, ok := apis.Load(kind)
	if !ok {
		known, _ = apis.LoadOrStore(kind, findAPI(kind))
	}
	found, _ := known.(*api)
	return found
}

// findAPI names each method by a constant, without which the linker would keep all of the program's.
func findAPI(kind reflect.Type) *api {
	if kind.Kind() != reflect.Pointer || kind.Elem().PkgPath() != "github.com/jackc/pgx/v5/stdlib" {
		return nil
	}
	conn, ok := kind.MethodByName("Conn")
	if !ok || !takes(conn, 1, 1) {
		return nil
	}
	state, ok := conn.Type.Out(0).MethodByName("PgConn")
	if !ok || !takes(state, 1, 1) || !state.Type.Out(0).Implements(reflect.TypeFor[connState]()) {
		return nil
	}
	send, ok := conn.Type.Out(0).MethodByName("SendBatch")
	if !ok || !takes(send, 3, 1) || send.Type.In(1) != reflect.TypeFor[context.Context]() || send.Type.In(2).Kind() != reflect.Pointer {
		return nil
	}
	queue, ok := send.Type.In(2).MethodByName("Queue")
	if !ok || !takes(queue, 3, 1) || queue.Type.In(1) != reflect.TypeFor[string]() || queue.Type.In(2) != reflect.TypeFor[[]any]() || !queue.Type.IsVariadic() {
		return nil
	}
	if !send.Type.Out(0).Implements(reflect.TypeFor[resultCloser]()) {
		return nil
	}
	return &api{conn: conn.Func, state: state.Func, send: send.Func, queue: queue.Func}
}

// takes counts a receiver too.
func takes(method reflect.Method, arguments, results int) bool {
	return method.Type.NumIn() == arguments && method.Type.NumOut() == results
}

func call(method reflect.Value, args ...reflect.Value) reflect.Value { return method.Call(args)[0] }
