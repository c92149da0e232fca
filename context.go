package audit

import (
	"context"
	"maps"
)

// An Actor is who acts.
type Actor struct {
	ID   string
	Name string
	// Type is ActorUser if empty, or ActorSystem if ID and Name are empty too.
	Type      ActorType
	IPAddress string
	// ImpersonatedBy is the ID of whoever acts in the actor's name.
	ImpersonatedBy string
}

// A Tenant is the customer whose data is acted on.
type Tenant struct {
	ID   string
	Name string
}

// A Reader is who reads the trail, as a ReaderPolicy sees them.
type Reader struct {
	Roles  []string
	Claims map[string]string
}

// A scope is all that a context says. Each With function copies it, so one look-up finds it all.
type scope struct {
	actor         Actor
	tenant        Tenant
	reader        Reader
	correlationID string
	traceID       string
	metadata      map[string]string
}

type scopeKey struct{}

func scopeOf(ctx context.Context) scope {
	if s, ok := ctx.Value(scopeKey{}).(*scope); ok {
		return *s
	}
	return scope{}
}

func withScope(ctx context.Context, change func(*scope)) context.Context {
	s := scopeOf(ctx)
	change(&s)
	return context.WithValue(ctx, scopeKey{}, &s)
}

// WithActor returns a context whose records name the actor. An actor without an IPAddress
// keeps the one that the context has, such as that from WithIPAddress.
func WithActor(ctx context.Context, actor Actor) context.Context {
	return withScope(ctx, func(s *scope) {
		if actor.IPAddress == "" {
			actor.IPAddress = s.actor.IPAddress
		}
		s.actor = actor
	})
}

// WithIPAddress returns a context whose records carry the address, whoever its actor is or becomes.
func WithIPAddress(ctx context.Context, address string) context.Context {
	return withScope(ctx, func(s *scope) { s.actor.IPAddress = address })
}

// WithTenant returns a context whose records belong to the tenant, and whose reads, exports,
// purges, erasures and holds are confined to it. A tenant without an ID is no tenant, and
// confines nothing: refuse a request whose tenant is missing before you get here.
func WithTenant(ctx context.Context, tenant Tenant) context.Context {
	return withScope(ctx, func(s *scope) { s.tenant = tenant })
}

// WithCorrelationID returns a context whose records carry the ID of a request or job.
func WithCorrelationID(ctx context.Context, id string) context.Context {
	return withScope(ctx, func(s *scope) { s.correlationID = id })
}

// WithTraceID returns a context whose records carry the ID of a distributed trace.
func WithTraceID(ctx context.Context, id string) context.Context {
	return withScope(ctx, func(s *scope) { s.traceID = id })
}

// WithMetadata returns a context whose records carry the pairs, besides those it already has.
func WithMetadata(ctx context.Context, pairs map[string]string) context.Context {
	return withScope(ctx, func(s *scope) {
		merged := make(map[string]string, len(s.metadata)+len(pairs))
		maps.Copy(merged, s.metadata)
		maps.Copy(merged, pairs)
		s.metadata = merged
	})
}

// WithReader returns a context whose reads show what Config.ReaderPolicy allows the reader.
func WithReader(ctx context.Context, reader Reader) context.Context {
	return withScope(ctx, func(s *scope) { s.reader = reader })
}
