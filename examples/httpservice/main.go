// Httpservice is a small order service whose writes are audited, with the viewer under /audit/.
//
//	go run ./examples/httpservice
//	curl -u alice:demo -d status=placed http://127.0.0.1:8080/orders
//	curl -u alice:demo -X PUT -d status=shipped http://127.0.0.1:8080/orders/1
//
// Then open http://127.0.0.1:8080/audit/ as carol, with the password demo. She can also undo a
// transaction, by the ID of its record:
//
//	curl -u carol:demo -X POST http://127.0.0.1:8080/undo/RECORD-ID
package main

import (
	"context"
	"errors"
	"flag"
	"log"
	"net"
	"net/http"
	"os"
	"os/signal"
	"path/filepath"
	"time"

	"github.com/libtnb/sqlite"
	"gorm.io/gorm"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/gormplugin"
	"github.com/gormtrail/audit/stores/sqlitestore"
)

func main() {
	address := flag.String("listen", "127.0.0.1:8080", "the address to serve on")
	flag.Parse()
	listener, err := net.Listen("tcp", *address)
	if err != nil {
		log.Fatal(err)
	}
	log.Printf("open http://%s/audit/ as carol, with the password demo", listener.Addr())
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	err = run(ctx, listener)
	if stop(); err != nil {
		log.Fatal(err)
	}
}

// run serves from a temporary database until the context ends.
func run(ctx context.Context, listener net.Listener) (err error) {
	dir, err := os.MkdirTemp("", "httpservice")
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()
	db, err := gorm.Open(sqlite.Open(filepath.Join(dir, "shop.db")))
	if err != nil {
		return err
	}
	pool, err := db.DB()
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, pool.Close()) }()
	pool.SetMaxOpenConns(1) // SQLite has one writer
	if err := db.AutoMigrate(&Order{}); err != nil {
		return err
	}

	store, err := sqlitestore.New(ctx, db, sqlitestore.Config{})
	if err != nil {
		return err
	}
	trail, err := audit.New(store, audit.Config{Source: "orders", RequireTenant: true})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, trail.Close(ctx)) }()
	if err := db.Use(gormplugin.New(trail, gormplugin.Config{})); err != nil {
		return err
	}

	handler, err := routes(db, trail)
	if err != nil {
		return err
	}
	server := &http.Server{Handler: handler, ReadHeaderTimeout: 10 * time.Second}
	failed := make(chan error, 1)
	go func() { failed <- server.Serve(listener) }()
	select {
	case err := <-failed:
		return err
	case <-ctx.Done():
		return server.Shutdown(context.WithoutCancel(ctx))
	}
}
