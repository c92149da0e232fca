package mongostore_test

import (
	"context"
	"log"

	"go.mongodb.org/mongo-driver/v2/mongo"
	"go.mongodb.org/mongo-driver/v2/mongo/options"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/stores/mongostore"
)

func Example() {
	ctx := context.Background()
	client, err := mongo.Connect(options.Client().ApplyURI("mongodb://127.0.0.1:27017/"))
	if err != nil {
		log.Fatal(err)
	}
	store, err := mongostore.New(ctx, client.Database("audit"), mongostore.Config{})
	if err != nil {
		log.Fatal(err)
	}
	trail, err := audit.New(store, audit.Config{Source: "orders"})
	if err != nil {
		log.Fatal(err)
	}

	if err := trail.Push(ctx, audit.Transaction{EventType: "user.login", UserID: "user-42"}); err != nil {
		log.Print(err)
	}

	// The trail first, since closing it delivers what is still queued.
	if err := trail.Close(ctx); err != nil {
		log.Print(err)
	}
	if err := client.Disconnect(ctx); err != nil {
		log.Print(err)
	}
}
