// Package patience marks work that the application did not ask for just now, so that it
// gives way to the application on a database that they share.
package patience

import (
	"context"
	"errors"
	"time"
)

// ErrBusy is work that gave way. It can be tried again later.
var ErrBusy = errors.New("audit: the database is held by the application; " +
	"inside a transaction, record events with gormplugin.Push and read the trail after it ends")

type key struct{}

// With marks ctx as background work, which waits for at most limit and never pushes in.
func With(ctx context.Context, limit time.Duration) context.Context {
	return context.WithValue(ctx, key{}, limit)
}

// Of returns the limit of background work, and whether ctx is marked as such.
func Of(ctx context.Context) (limit time.Duration, background bool) {
	limit, background = ctx.Value(key{}).(time.Duration)
	return limit, background
}
