// Package httpaudit is net/http middleware that puts a request's actor, client IP address,
// correlation ID, trace ID, method, path and user agent into its context, where the trail finds
// them.
//
//	handler = httpaudit.Middleware(httpaudit.Config{
//		Actor:          func(r *http.Request) audit.Actor { return audit.Actor{ID: userID(r)} },
//		TrustedProxies: []netip.Prefix{netip.MustParsePrefix("10.0.0.0/8")},
//	})(handler)
//
// Handlers then write with db.WithContext(r.Context()). Where authentication runs after this
// middleware, it names the actor with [WithActor].
package httpaudit

import (
	"cmp"
	"context"
	"log/slog"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"sync"

	"github.com/google/uuid"

	"github.com/gormtrail/audit"
)

// The Metadata keys that the middleware sets.
const (
	MethodKey    = "http.method"
	PathKey      = "http.path" // never with the query string, which often holds secrets
	UserAgentKey = "http.user_agent"
	StatusKey    = "http.status" // only in the record of a denied request
)

// Config configures the middleware. The zero Config works.
type Config struct {
	// Actor and Tenant say who makes a request, or return the zero value if they cannot tell yet.
	// By default the context keeps whom it names. An Actor without an IPAddress gets the client's.
	Actor  func(*http.Request) audit.Actor
	Tenant func(*http.Request) audit.Tenant

	// TrustedProxies are the peers whose ForwardedHeader is believed. By default there are none,
	// and the client is the connection's peer.
	TrustedProxies []netip.Prefix
	// ForwardedHeader is the header that those proxies append to or set: "Forwarded", or one that
	// lists addresses. The default is "X-Forwarded-For". No other is read, since a proxy passes
	// the others on as the client sent them.
	ForwardedHeader string

	// RecordDenied is a trail that gets an audit.EventDenied for each 401 and 403 response.
	// By default none is recorded.
	RecordDenied *audit.Trail
	// Logger is told of a denial that could not be recorded. The default is slog.Default().
	Logger *slog.Logger
}

// Middleware returns the middleware. It changes neither the request's headers nor the response.
func Middleware(config Config) func(http.Handler) http.Handler {
	config.TrustedProxies = slices.Clone(config.TrustedProxies)
	config.ForwardedHeader = http.CanonicalHeaderKey(cmp.Or(config.ForwardedHeader, "X-Forwarded-For"))
	return func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			r, state := config.describe(r)
			if config.RecordDenied != nil {
				response := &responseWriter{ResponseWriter: w}
				defer config.recordDenial(r.Context(), state, response)
				w = response
			}
			next.ServeHTTP(w, r)
		})
	}
}

// A requestState is what handlers further in tell the middleware, and ask of it.
type requestState struct {
	correlationID string

	mu     sync.Mutex
	actor  *audit.Actor
	tenant *audit.Tenant
}

type stateKey struct{}

func (c *Config) describe(r *http.Request) (*http.Request, *requestState) {
	ctx, state := r.Context(), &requestState{}
	state.correlationID = cmp.Or(strings.TrimSpace(r.Header.Get("X-Correlation-Id")), strings.TrimSpace(r.Header.Get("X-Request-Id")), CorrelationID(ctx))
	if state.correlationID == "" {
		state.correlationID = uuid.Must(uuid.NewV7()).String()
	}
	ctx = audit.WithCorrelationID(context.WithValue(ctx, stateKey{}, state), state.correlationID)
	if id := traceID(r.Header.Values("Traceparent")); id != "" {
		ctx = audit.WithTraceID(ctx, id)
	}
	metadata := map[string]string{MethodKey: r.Method, PathKey: r.URL.Path}
	if agent := r.UserAgent(); agent != "" {
		metadata[UserAgentKey] = agent
	}
	ctx = audit.WithMetadata(ctx, metadata)
	if client := c.clientIP(r); client.IsValid() {
		ctx = audit.WithIPAddress(ctx, client.String())
	}
	if c.Actor != nil {
		if actor := c.Actor(r); actor != (audit.Actor{}) {
			ctx = audit.WithActor(ctx, actor)
		}
	}
	if c.Tenant != nil {
		if tenant := c.Tenant(r); tenant != (audit.Tenant{}) {
			ctx = audit.WithTenant(ctx, tenant)
		}
	}
	return r.WithContext(ctx), state
}

// WithActor is audit.WithActor for authentication that runs after the middleware: it also names
// the actor in the request's denied record, which a derived context alone could not reach.
func WithActor(ctx context.Context, actor audit.Actor) context.Context {
	tell(ctx, func(state *requestState) { state.actor = &actor })
	return audit.WithActor(ctx, actor)
}

// WithTenant is to audit.WithTenant what WithActor is to audit.WithActor.
func WithTenant(ctx context.Context, tenant audit.Tenant) context.Context {
	tell(ctx, func(state *requestState) { state.tenant = &tenant })
	return audit.WithTenant(ctx, tenant)
}

func tell(ctx context.Context, change func(*requestState)) {
	if state, ok := ctx.Value(stateKey{}).(*requestState); ok {
		state.mu.Lock()
		defer state.mu.Unlock()
		change(state)
	}
}

// CorrelationID returns the request's correlation ID, for logs and for calls to other services.
// It is empty outside the middleware.
func CorrelationID(ctx context.Context) string {
	if state, ok := ctx.Value(stateKey{}).(*requestState); ok {
		return state.correlationID
	}
	return ""
}

// traceID returns the trace ID of a valid W3C traceparent header, or nothing.
func traceID(headers []string) string {
	if len(headers) != 1 {
		return ""
	}
	fields := strings.SplitN(strings.TrimSpace(headers[0]), "-", 5)
	// A later version may add fields.
	if len(fields) < 4 || fields[0] == "ff" || fields[0] == "00" && len(fields) > 4 {
		return ""
	}
	for i, length := range [...]int{2, 32, 16, 2} {
		isID := length > 2
		if len(fields[i]) != length || strings.Trim(fields[i], "0123456789abcdef") != "" || isID && strings.Trim(fields[i], "0") == "" {
			return ""
		}
	}
	return fields[1]
}
