package lookup

import (
	"context"
	"errors"
	"iter"
	"slices"
	"strconv"

	"github.com/gormtrail/audit"
)

type idsKey struct{}

// WithIDs has All take a query's EntityID for each of the IDs that one row is stored under. A row
// has several once its hash key has been replaced.
func WithIDs(ctx context.Context, ids []string) context.Context {
	return context.WithValue(ctx, idsKey{}, ids)
}

// All is Trail.All, but for WithIDs.
func All(ctx context.Context, trail *audit.Trail, query audit.Query) iter.Seq2[audit.Transaction, error] {
	ids, _ := ctx.Value(idsKey{}).([]string)
	if len(ids) < 2 {
		return trail.All(ctx, query)
	}
	type stream struct {
		next func() (audit.Transaction, error, bool)
		head *audit.Transaction
	}
	order := audit.Filter{Query: query}
	return func(yield func(audit.Transaction, error) bool) {
		streams := make([]*stream, len(ids))
		for i, id := range ids {
			one := query
			one.EntityID = id
			next, stop := iter.Pull2(trail.All(ctx, one))
			defer stop()
			streams[i] = &stream{next: next}
		}
		for count := 0; query.Limit == 0 || count < query.Limit; count++ {
			for _, each := range streams {
				for each.head == nil {
					record, err, more := each.next()
					if !more {
						break
					}
					if err == nil {
						each.head = &record
					} else if !yield(audit.Transaction{}, err) || !errors.Is(err, audit.ErrDamaged) {
						return
					}
				}
			}
			if streams = slices.DeleteFunc(streams, func(each *stream) bool { return each.head == nil }); len(streams) == 0 {
				return
			}
			least := *slices.MinFunc(streams, func(a, b *stream) int { return order.Compare(a.head.Ref(), b.head.Ref()) }).head
			for _, each := range streams { // one record may have the row under two IDs
				if order.Compare(each.head.Ref(), least.Ref()) == 0 {
					addEntries(&least, each.head)
					each.head = nil
				}
			}
			if !yield(least, nil) {
				return
			}
		}
	}
}

// addEntries joins two excerpts of one record.
func addEntries(to, from *audit.Transaction) {
	leftOut, _ := strconv.Atoi(to.Metadata[audit.EntriesLeftOutKey])
	if leftOut == 0 || len(from.Entries) == 0 || to.Entries[0].EntityID == from.Entries[0].EntityID {
		return
	}
	to.Entries, leftOut = append(to.Entries, from.Entries...), leftOut-len(from.Entries)
	if to.Metadata[audit.EntriesLeftOutKey] = strconv.Itoa(leftOut); leftOut == 0 {
		delete(to.Metadata, audit.EntriesLeftOutKey)
	}
}
