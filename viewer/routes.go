package viewer

import (
	"cmp"
	"net/http"
	"net/url"
	"path"
	"strings"
	"time"

	"github.com/gormtrail/audit/internal/ui/filters"
)

// A route is known by the end of the path, which is how the viewer works under any prefix
// without being told it. All but the list have two segments or more, so that a prefix such as
// /ledger is not taken for one, and every link is relative.
type route struct {
	path string
	// allows is nil for a file that holds nothing of the trail, and that a refusal's page needs.
	allows func(Access) bool
	// acts marks a request that is recorded or slow, which another site must not set off.
	acts bool
	// params are those that it takes. The API refuses others, and a page says that it ignores them.
	params []string
	serve  func(*request) error
}

func routes() []route {
	view := func(a Access) bool { return a.View }
	export := func(a Access) bool { return a.Export }
	verify := func(a Access) bool { return a.Verify }
	anything := func(a Access) bool { return a.View || a.Export || a.Verify }
	listed, span := filters.Names("limit", "cursor", "searched", "zone"), []string{"from", "to", "zone"}
	row := func() []string { return []string{"entity", "entity-id", "tenant"} }
	return []route{
		{path: "api/records", allows: view, params: filters.Names("limit", "cursor", "zone"), serve: (*request).listJSON},
		{path: "api/entities", allows: view, serve: (*request).entitiesJSON},
		{path: "api/names", allows: view, params: []string{"entity", "tenant"}, serve: (*request).namesJSON},
		{path: "api/history", allows: view, params: append(row(), "related", "limit", "cursor"), serve: (*request).historyJSON},
		{path: "api/difference", allows: view, params: append(row(), span...), serve: (*request).differenceJSON},
		{path: "api/reconciliations", allows: view, serve: (*request).reconciliationsJSON},
		{path: "api/export", allows: export, acts: true, params: filters.Names("format", "limit", "zone"), serve: (*request).export},
		{path: "api/verify", allows: verify, acts: true, params: span, serve: (*request).verifyJSON},
		{path: "api/openapi.json", allows: anything, serve: file("openapi.json", "application/json")},
		{path: "entity/timeline", allows: view, params: append(row(), "at", "from", "to", "related", "before", "zone"), serve: (*request).timelinePage},
		{path: "entity/list", allows: view, params: []string{"zone"}, serve: (*request).entitiesPage},
		{path: "actor/activity", allows: view, params: listed, serve: (*request).actorPage},
		{path: "ledger/status", allows: verify, params: span, serve: (*request).ledgerPage},
		{path: "ledger/verify", allows: verify, acts: true, params: span, serve: (*request).verifyPage},
		{path: "assets/viewer.css", serve: file("assets/viewer.css", "text/css; charset=utf-8")},
		{path: "assets/icon.svg", serve: file("assets/icon.svg", "image/svg+xml")},
		{path: "", allows: view, params: listed, serve: (*request).listPage},
		{path: "api/records/{id}", allows: view, serve: (*request).recordJSON},
		{path: "api/transactions/{id}", allows: view, serve: (*request).transactionJSON},
		{path: "record/{id}", allows: view, params: []string{"page", "zone"}, serve: (*request).recordPage},
		{path: "transaction/{id}", allows: view, params: append(entryFilters(), "page", "zone"), serve: (*request).transactionPage},
	}
}

// match returns the route of a path as the browser has it.
func (v *viewer) match(requested string) (_ route, id string, ok bool) {
	dir, last := path.Split(requested)
	for _, candidate := range v.routes {
		if parent, takesID := strings.CutSuffix(candidate.path, "{id}"); takesID && strings.HasSuffix(dir, "/"+parent) {
			return candidate, last, true
		}
		if strings.HasSuffix(requested, "/"+candidate.path) {
			return candidate, "", true
		}
	}
	return route{}, "", false
}

// requestedPath returns the path before any prefix was stripped, since relative links resolve
// against that.
func requestedPath(r *http.Request) string {
	if original, err := url.ParseRequestURI(r.RequestURI); err == nil {
		return original.EscapedPath()
	}
	return "/" + strings.TrimPrefix(r.URL.EscapedPath(), "/")
}

func (v *viewer) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	for name, value := range map[string]string{
		"Content-Security-Policy":      "default-src 'none'; style-src 'self'; img-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
		"X-Content-Type-Options":       "nosniff",
		"Referrer-Policy":              "same-origin",
		"Cross-Origin-Resource-Policy": "same-origin",
		"Cache-Control":                "no-store",
	} {
		w.Header().Set(name, value)
	}
	requested := requestedPath(r)
	found, id, ok := v.match(requested)
	q := &request{viewer: v, w: w, r: r, route: found, id: id, zone: cmp.Or(v.config.Zone, time.UTC)}
	var err error
	switch {
	case ok:
		err = q.serve()
	case strings.HasSuffix(path.Dir(requested), "/api") && !strings.Contains(r.Header.Get("Accept"), "text/html"):
		q.route.path, err = "api/", refusal{http.StatusNotFound, "The API has no such path; api/openapi.json lists them."}
	default:
		// Most likely the prefix without its slash.
		q.redirect("./"+path.Base(requested)+"/", r.URL.RawQuery)
	}
	if err != nil {
		q.fail(err)
	}
}

func file(name, contentType string) func(*request) error {
	return func(q *request) error {
		content, err := files.ReadFile(name)
		if err != nil {
			return err
		}
		if q.route.allows == nil {
			q.w.Header().Set("Cache-Control", "private, max-age=300")
		}
		q.send(http.StatusOK, contentType, content)
		return nil
	}
}
