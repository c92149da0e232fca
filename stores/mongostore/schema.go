package mongostore

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"
	"go.mongodb.org/mongo-driver/v2/mongo/options"

	"github.com/gormtrail/audit"
)

const (
	formatID      = "gormtrail"
	formatVersion = 1
)

type formatDocument struct {
	ID      string `bson:"_id"`
	Version int    `bson:"Version"`
}

// checkFormat makes sure that the collections are this library's, and claims them if there are none.
func (s *Store) checkFormat(ctx context.Context) error {
	// The format is written before any other collection is made. Listing first, a trail that
	// another process is making just now is never taken for a foreign one.
	existing, err := s.db.ListCollectionNames(ctx, bson.D{}, options.ListCollections().SetAuthorizedCollections(true))
	if err != nil {
		return err
	}
	if found, err := s.readFormat(ctx); found || err != nil {
		return err
	}
	for _, collection := range []*mongo.Collection{s.records, s.blocks, s.staged, s.leases} {
		if slices.Contains(existing, collection.Name()) {
			return foreign(collection)
		}
	}
	if s.readOnly {
		return fmt.Errorf("%w: the database holds no audit trail", audit.ErrNotFound)
	}
	_, err = s.format.InsertOne(ctx, formatDocument{ID: formatID, Version: formatVersion})
	if mongo.IsDuplicateKeyError(err) {
		_, err = s.readFormat(ctx)
	}
	return err
}

func (s *Store) readFormat(ctx context.Context) (found bool, err error) {
	raw, err := s.format.FindOne(ctx, bson.D{}).Raw()
	if errors.Is(err, mongo.ErrNoDocuments) {
		return false, nil
	}
	if err != nil {
		return false, err
	}
	var format formatDocument
	if bson.Unmarshal(raw, &format) != nil || format.ID != formatID || format.Version < 1 {
		return false, foreign(s.format)
	}
	if format.Version > formatVersion {
		return false, fmt.Errorf("the trail has format %d, newer than the format %d that this version of the library knows",
			format.Version, formatVersion)
	}
	return true, nil
}

func foreign(collection *mongo.Collection) error {
	return fmt.Errorf("the collection %s was not made by this library, and is left untouched; "+
		"give the trail another database", collection.Name())
}

type index struct {
	name   string
	fields []string
	unique bool
}

func recordIndexes() []index {
	indexes := []index{{name: "time", fields: timeOrder()}, {name: "position", fields: positionOrder()}}
	for _, filter := range [][2]string{
		{"tenant", "TenantId"},
		{"user", "UserId"},
		// Apart, because only $elemMatch, which FerretDB gets wrong, could use both fields of one index.
		{"entity_name", "Entries.EntityName"},
		{"entity_id", "Entries.EntityId"},
		{"event_type", "EventType"},
		{"action", "Entries.Action"},
		{"outcome", "Outcome"},
		{"correlation", "CorrelationId"},
	} {
		indexes = append(indexes, index{name: filter[0], fields: append([]string{filter[1]}, timeOrder()...)})
	}
	return indexes
}

func (s *Store) createIndexes(ctx context.Context) error {
	if err := createMissing(ctx, s.records, recordIndexes()...); err != nil {
		return err
	}
	if err := createMissing(ctx, s.blocks,
		index{name: "attempt", fields: []string{"AttemptId"}, unique: true},
		index{name: "size", fields: []string{"Size"}},
		index{name: "keys", fields: []string{"Keys"}},
	); err != nil {
		return err
	}
	return createMissing(ctx, s.leases, index{name: "name", fields: []string{"Name"}, unique: true})
}

// createMissing looks before it creates, so that only the first start needs the right to.
func createMissing(ctx context.Context, collection *mongo.Collection, indexes ...index) error {
	existing, err := collection.Indexes().ListSpecifications(ctx)
	if err != nil {
		return err
	}
	// One at a time: FerretDB fails on a list of which another process has just made a part.
	for _, wanted := range indexes {
		if slices.ContainsFunc(existing, func(e mongo.IndexSpecification) bool { return e.Name == wanted.name }) {
			continue
		}
		settings := options.Index().SetName(wanted.name)
		if wanted.unique {
			settings.SetUnique(true)
		}
		model := mongo.IndexModel{Keys: sortedBy(wanted.fields, 1), Options: settings}
		if _, err := collection.Indexes().CreateOne(ctx, model); err != nil {
			return fmt.Errorf("create the index %s of %s: %w", wanted.name, collection.Name(), err)
		}
	}
	return nil
}
