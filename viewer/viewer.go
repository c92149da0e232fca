// Package viewer shows an audit trail in a browser, and as a JSON API. It is a read-only
// [http.Handler] that needs no JavaScript and loads nothing from another host.
//
//	handler, err := viewer.New(trail, func(r *http.Request) (viewer.Access, error) {
//		user := currentUser(r)
//		return viewer.Access{
//			View: user.IsAuditor, Export: user.IsAuditor,
//			Tenant: audit.Tenant{ID: user.TenantID}, Actor: audit.Actor{ID: user.ID},
//		}, nil
//	}, viewer.Config{})
//	mux.Handle("/audit/", handler)
//
// It works under any prefix, with or without [http.StripPrefix]. The function is asked on every
// request, and its [Access] alone decides what the request may do and see. The API is described
// at api/openapi.json under the prefix.
package viewer

import (
	"cmp"
	"embed"
	"errors"
	"fmt"
	"html/template"
	"log/slog"
	"net/http"
	"time"

	"github.com/gormtrail/audit"
)

//go:embed templates assets openapi.json
var files embed.FS

// Access is what one request may do and see. The zero Access grants nothing.
type Access struct {
	// View allows every page but the ledger's, Export downloads, and Verify the ledger's status.
	View, Export, Verify bool

	// Tenant confines the request. AllTenants leaves it unconfined, as an application
	// without tenants needs. Exactly one is needed, so a tenant ID that is empty by mistake
	// shows nothing.
	Tenant     audit.Tenant
	AllTenants bool

	// Reader is who the trail's ReaderPolicy sees.
	Reader audit.Reader
	// Actor is named in the records of exports and views. The default is the actor of the
	// request's context; with neither, they are recorded as the system's.
	Actor audit.Actor
}

// Config configures the viewer. The zero Config works.
type Config struct {
	// Title heads each page. The default is "Audit trail".
	Title string
	// Zone is the time zone in which pages show times, and in which filters read a day or a time
	// without one. A reader can choose another. By default days and times are UTC's, and a time
	// that is typed needs its zone.
	Zone *time.Location
	// Link returns the application's own page for an entry's entity, or "" if there is none.
	// It gets the record as the reader sees it. By default there are no such links.
	Link func(record audit.Transaction, entry audit.Entry) string
	// RecordViews records each page or answer that shows records as an audit.EventView before
	// it is shown; what cannot be recorded is not shown. By default only exports are recorded.
	RecordViews bool
	// UnrecordedExports allows exports from a trail that cannot be written to.
	// By default each export is recorded.
	UnrecordedExports bool
	// Logger gets the causes of server errors, which readers are not told.
	// The default is slog.Default().
	Logger *slog.Logger
}

type viewer struct {
	trail     *audit.Trail
	authorize func(*http.Request) (Access, error)
	config    Config
	templates *template.Template
	routes    []route
	// verifying is held by the one verification that may run, since each reads the whole store.
	verifying chan struct{}
}

// New returns the viewer of a trail. To refuse a request, authorize returns the zero Access;
// an error means that it could not tell, and is logged and answered with status 500.
func New(trail *audit.Trail, authorize func(*http.Request) (Access, error), config Config) (http.Handler, error) {
	switch {
	case trail == nil:
		return nil, fmt.Errorf("viewer: %w: the trail is nil", audit.ErrInvalid)
	case authorize == nil:
		return nil, fmt.Errorf("viewer: %w: the authorize function is nil", audit.ErrInvalid)
	}
	templates, err := parseTemplates()
	if err != nil {
		return nil, fmt.Errorf("viewer: %w", err)
	}
	config.Title = cmp.Or(config.Title, "Audit trail")
	config.Logger = cmp.Or(config.Logger, slog.Default())
	return &viewer{trail: trail, authorize: authorize, config: config, templates: templates, routes: routes(), verifying: make(chan struct{}, 1)}, nil
}

func (a *Access) check() error {
	switch {
	case a.Tenant.ID == "" && !a.AllTenants:
		return errors.New("the authorize function granted a right with neither Access.Tenant.ID nor Access.AllTenants")
	case a.Tenant.ID != "" && a.AllTenants:
		return errors.New("the authorize function set both Access.Tenant and Access.AllTenants")
	}
	return nil
}
