package mongostore

import (
	"context"
	"iter"
	"slices"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"
	"go.mongodb.org/mongo-driver/v2/mongo/options"
)

const (
	firstPageDocuments = 100
	maxPageDocuments   = 1000
	maxPageBytes       = 8 << 20
)

// An order sorts by fields, of which the last is _id. Each holds a scalar of one type, except
// that a number, which is never negative, may be absent or null: it then sorts first.
type order struct {
	fields    []string
	direction int // 1 or -1
}

func timeOrder() []string     { return []string{"Timestamp", "Microseconds", "Position", "_id"} }
func positionOrder() []string { return []string{"Position", "Timestamp", "Microseconds", "_id"} }

func sortedBy(fields []string, direction int) bson.D {
	keys := make(bson.D, len(fields))
	for i, field := range fields {
		keys[i] = bson.E{Key: field, Value: direction}
	}
	return keys
}

// after admits the documents that come after place, which has the order's fields.
func (o order) after(place bson.Raw) bson.M {
	var alternatives []bson.M
	for i, field := range o.fields {
		for _, beyond := range o.beyond(field, place.Lookup(field)) {
			alternative := bson.M{field: beyond}
			for _, earlier := range o.fields[:i] {
				alternative[earlier] = equal(place.Lookup(earlier))
			}
			alternatives = append(alternatives, alternative)
		}
	}
	condition := o.from(place)
	condition["$or"] = alternatives
	return condition
}

// from admits the documents from place's first field on. It gives the server its index bounds.
func (o order) from(place bson.Raw) bson.M {
	first := o.fields[0]
	switch value := place.Lookup(first); {
	case absent(value):
		return bson.M{}
	case o.direction > 0:
		return bson.M{first: bson.M{"$gte": value}}
	default:
		return bson.M{first: bson.M{"$lte": value}}
	}
}

// beyond returns conditions, one of which a field meets if it comes after value.
func (o order) beyond(field string, value bson.RawValue) []bson.M {
	switch {
	case absent(value) && o.direction > 0:
		return []bson.M{{"$gte": 0}}
	case absent(value):
		return nil
	case o.direction > 0:
		return []bson.M{{"$gt": value}}
	case value.IsNumber() && field != "_id":
		return []bson.M{{"$lt": value}, {"$eq": nil}}
	}
	return []bson.M{{"$lt": value}}
}

func equal(value bson.RawValue) bson.M {
	if absent(value) {
		return bson.M{"$eq": nil}
	}
	return bson.M{"$eq": value}
}

func absent(value bson.RawValue) bool { return value.IsZero() || value.Type == bson.TypeNull }

// A walk reads the documents that meet all conditions, in pages. Each page is a query of its own,
// so nothing is held on the server in between.
type walk struct {
	collection *mongo.Collection
	conditions []bson.M
	order      order
	projection bson.M
	// expected is how many documents the caller is likely to take, or 0.
	expected int
}

// pages yields no empty page, and stops after an error.
func (w walk) pages(ctx context.Context) iter.Seq2[[]bson.Raw, error] {
	return func(yield func([]bson.Raw, error) bool) {
		limit := firstPageDocuments
		if w.expected > 0 {
			limit = min(w.expected, maxPageDocuments) + 1
		}
		conditions := w.conditions
		for {
			page, err := w.page(ctx, conditions, limit, limit)
			if mongo.IsNetworkError(err) {
				// FerretDB does not bound its batches in bytes, and the driver hangs up on a
				// reply that is too long. Two documents always fit.
				page, err = w.page(ctx, conditions, limit, 2)
			}
			if err != nil {
				yield(nil, err)
				return
			}
			if len(page) == 0 || !yield(page, nil) {
				return
			}
			switch {
			case sizeOf(page) >= maxPageBytes:
				limit = len(page)
			case len(page) == limit:
				limit = min(4*limit, maxPageDocuments)
			default:
				return
			}
			conditions = append(slices.Clip(w.conditions), w.order.after(page[len(page)-1]))
		}
	}
}

func (w walk) page(ctx context.Context, conditions []bson.M, limit, batchSize int) ([]bson.Raw, error) {
	settings := options.Find().SetSort(sortedBy(w.order.fields, w.order.direction)).
		SetLimit(int64(limit)).SetBatchSize(int32(batchSize))
	if w.projection != nil {
		settings.SetProjection(w.projection)
	}
	cursor, err := w.collection.Find(ctx, bson.M{"$and": conditions}, settings)
	if err != nil {
		return nil, err
	}
	defer closeCursor(ctx, cursor)
	var page []bson.Raw
	for size := 0; size < maxPageBytes && cursor.Next(ctx); size += len(cursor.Current) {
		page = append(page, slices.Clone(cursor.Current))
	}
	return page, cursor.Err()
}

// readAll is for results that are known to be small.
func readAll[T any](ctx context.Context, collection *mongo.Collection, filter bson.M, settings *options.FindOptionsBuilder) ([]T, error) {
	cursor, err := collection.Find(ctx, filter, settings)
	if err != nil {
		return nil, err
	}
	var all []T
	err = cursor.All(ctx, &all)
	return all, err
}

func sizeOf(page []bson.Raw) (size int) {
	for _, document := range page {
		size += len(document)
	}
	return size
}

func closeCursor(ctx context.Context, cursor *mongo.Cursor) {
	ctx, cancel := lingering(ctx)
	defer cancel()
	_ = cursor.Close(ctx) // if this fails, the server times the cursor out
}
