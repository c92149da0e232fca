package cli

import (
	"context"
	"crypto/rand"
	"crypto/subtle"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
	"sync/atomic"
	"time"

	"github.com/spf13/cobra"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/viewer"
)

func listenFlag(cmd *cobra.Command) *string {
	return cmd.Flags().String("listen", "127.0.0.1:0", "the loopback `address` to serve on; port 0 takes a free one")
}

func (a *app) serveCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "serve",
		Short: "Show the trail in a browser on this machine",
		Long: `Show the trail in a browser on this machine. The URL that is printed works once: it lets in
the first browser that opens it, for as long as the command runs.`,
		Args: arguments(0),
	}
	address := listenFlag(cmd)
	unrecorded := cmd.Flags().Bool("unrecorded", false, "leave no record of exports; needs neither write access nor the signing key")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		listener, err := listenOnLoopback(*address)
		if err != nil {
			return err
		}
		defer func() { _ = listener.Close() }() // the server may have closed it
		return a.withTrail(cmd.Context(), reading, audit.Config{}, func(ctx context.Context, trail *audit.Trail) error {
			handler, err := a.viewerOf(trail, viewer.Config{UnrecordedExports: *unrecorded})
			if err != nil {
				return err
			}
			mux := http.NewServeMux()
			if mux.Handle("/", handler); !*unrecorded {
				mux.HandleFunc("/api/export", a.serveExport)
			}
			return a.serve(ctx, listener, mux)
		})
	}
	return cmd
}

func (a *app) viewerOf(trail *audit.Trail, config viewer.Config) (http.Handler, error) {
	access := viewer.Access{View: true, Export: true, Verify: true, Tenant: audit.Tenant{ID: a.tenant}, AllTenants: a.tenant == "", Actor: a.operator()}
	config.Logger, config.Zone = a.logger(), a.zone
	return viewer.New(trail, func(*http.Request) (viewer.Access, error) { return access, nil }, config)
}

// serveExport opens the store for writing only while an export needs to be recorded, so that
// browsing changes nothing and works with read-only credentials.
func (a *app) serveExport(w http.ResponseWriter, r *http.Request) {
	served := false
	err := a.withTrail(r.Context(), writing, unhurried(), func(_ context.Context, trail *audit.Trail) error {
		handler, err := a.viewerOf(trail, viewer.Config{})
		if served = err == nil; served {
			handler.ServeHTTP(w, r)
		}
		return err
	})
	if err != nil {
		a.logger().Error("export", "error", err)
	}
	if !served {
		http.Error(w, "The export cannot be recorded in the trail. To export without a record, run gormtrail serve --unrecorded.", http.StatusInternalServerError)
	}
}

func isLoopback(host string) bool {
	address, err := netip.ParseAddr(host)
	return strings.EqualFold(host, "localhost") || err == nil && address.IsLoopback()
}

func listenOnLoopback(address string) (net.Listener, error) {
	host, port, err := net.SplitHostPort(address)
	if err != nil || !isLoopback(host) {
		return nil, errors.New("--listen must be a loopback address and a port, such as 127.0.0.1:8080; from another machine, use an SSH tunnel")
	}
	if strings.EqualFold(host, "localhost") {
		host = "127.0.0.1" // whatever the resolver would say
	}
	return net.Listen("tcp", net.JoinHostPort(host, port))
}

// serve prints the URL, and serves until the context ends.
func (a *app) serve(ctx context.Context, listener net.Listener, handler http.Handler) error {
	// Browsers share cookies between ports, so each server names its own.
	door := &gate{next: handler, token: rand.Text(), session: rand.Text(), cookie: "gormtrail-" + rand.Text()[:8]}
	server := &http.Server{
		Handler: door, ReadHeaderTimeout: 10 * time.Second, ErrorLog: slog.NewLogLogger(a.logger().Handler(), slog.LevelError),
		BaseContext: func(net.Listener) context.Context { return ctx },
	}
	a.note("Open this URL, which works once. Ctrl-C stops the server.")
	a.say("http://%s/?token=%s", listener.Addr(), door.token)
	if err := a.out.Flush(); err != nil {
		return err
	}
	failed := make(chan error, 1)
	go func() { failed <- server.Serve(listener) }()
	select {
	case err := <-failed:
		return fmt.Errorf("serving: %w", err)
	case <-ctx.Done():
	}
	// An export under way gets a moment to record how it ended.
	grace, cancel := context.WithTimeout(context.WithoutCancel(ctx), 2*time.Second)
	defer cancel()
	if server.Shutdown(grace) != nil {
		return server.Close()
	}
	return nil
}

// A gate lets in the one browser that brings the token. Loopback alone would admit every user
// of the machine, and any site that points its own name at it.
type gate struct {
	next                   http.Handler
	token, session, cookie string
	spent                  atomic.Bool
}

func (g *gate) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if !isLoopback((&url.URL{Host: r.Host}).Hostname()) {
		http.Error(w, "This server answers only to localhost and loopback addresses.", http.StatusForbidden)
		return
	}
	same := func(a, b string) bool { return subtle.ConstantTimeCompare([]byte(a), []byte(b)) == 1 }
	cookie, err := r.Cookie(g.cookie)
	admitted, token := err == nil && same(cookie.Value, g.session), r.URL.Query().Get("token")
	if !admitted && r.Method == http.MethodGet && same(token, g.token) && !g.spent.Swap(true) {
		http.SetCookie(w, &http.Cookie{Name: g.cookie, Value: g.session, Path: "/", HttpOnly: true, SameSite: http.SameSiteLaxMode})
		admitted = true
	}
	switch {
	case !admitted:
		http.Error(w, "Open the URL that gormtrail printed. It works once; start the command again for a new one.", http.StatusForbidden)
	case token != "":
		w.Header().Set("Cache-Control", "no-store")
		http.Redirect(w, r, "/", http.StatusSeeOther)
	default:
		g.next.ServeHTTP(w, r)
	}
}
