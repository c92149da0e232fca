// Package alltenants marks a context that reads every tenant on purpose, so that the trail
// does not ask Config.ResolveTenant for one.
package alltenants

import "context"

type key struct{}

// Grant returns a context that no resolver confines.
func Grant(ctx context.Context) context.Context { return context.WithValue(ctx, key{}, true) }

// Granted reports whether the context comes from Grant.
func Granted(ctx context.Context) bool { return ctx.Value(key{}) != nil }
