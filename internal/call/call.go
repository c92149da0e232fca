// Package call carries the library's own settings through interfaces that users implement, such
// as Store and Stage, where a context is the only way.
package call

import (
	"context"
	"time"

	"github.com/gormtrail/audit/internal/hide"
)

// Settings is what a context says to the library, and no user can set.
type Settings struct {
	// AllTenants keeps the trail from asking Config.ResolveTenant.
	AllTenants bool
	// StoredKeys keeps History from trying the hashes of an ID, which would confirm a guess at it.
	StoredKeys bool
	// Catalog has a read yield the catalog's records with the others.
	Catalog bool
	// Patience, if not zero, marks background work. On a database that it shares with the
	// application it waits for at most so long, and never pushes in.
	Patience time.Duration
	// Pushed says that the record in the pipeline was written by hand, and not captured.
	Pushed bool
	// Secrets are values that the plugin has hidden in the record, and that its text may quote.
	Secrets []string
	// Hiding is what the rules need from the trail's Config.
	Hiding hide.Setup
}

type key struct{}

// Of returns the context's settings.
func Of(ctx context.Context) Settings {
	settings, _ := ctx.Value(key{}).(Settings)
	return settings
}

// With returns a context with changed settings.
func With(ctx context.Context, change func(*Settings)) context.Context {
	settings := Of(ctx)
	change(&settings)
	return context.WithValue(ctx, key{}, settings)
}

// Background returns a context with a Patience.
func Background(ctx context.Context, patience time.Duration) context.Context {
	return With(ctx, func(s *Settings) { s.Patience = patience })
}
