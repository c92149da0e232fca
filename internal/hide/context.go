package hide

import "context"

type pushedKey struct{}

// WithPushed tells the rules that the record was written by hand, and not captured.
func WithPushed(ctx context.Context) context.Context {
	return context.WithValue(ctx, pushedKey{}, true)
}

// Pushed reports whether the context comes from WithPushed.
func Pushed(ctx context.Context) bool { return ctx.Value(pushedKey{}) != nil }

// A Setup is what the rules need from the trail's Config.
type Setup struct {
	Key     []byte
	Secrets *Secrets
}

type setupKey struct{}

// WithSetup hands the trail's Setup to the rules.
func WithSetup(ctx context.Context, setup *Setup) context.Context {
	return context.WithValue(ctx, setupKey{}, setup)
}

// SetupOf returns the trail's Setup, or the zero one outside a trail.
func SetupOf(ctx context.Context) Setup {
	if setup, ok := ctx.Value(setupKey{}).(*Setup); ok {
		return *setup
	}
	return Setup{}
}
