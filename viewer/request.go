package viewer

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/export"
	"github.com/gormtrail/audit/internal/call"
)

// A request is one call of the viewer. Its ctx, the only way to the trail, exists once access is granted.
type request struct {
	*viewer
	w     http.ResponseWriter
	r     *http.Request
	route route
	id    string

	access Access
	ctx    context.Context
	// params holds the URL's parameters without the empty ones, of which blanks says there were some.
	params url.Values
	blanks bool
	// zone is the one that times are shown in.
	zone *time.Location
	// references is nil until a page has asked for one.
	references *references
}

// A refusal is an error that the reader is told.
type refusal struct {
	status  int
	message string
}

func (r refusal) Error() string { return r.message }

func badRequest(format string, args ...any) error {
	return refusal{http.StatusBadRequest, fmt.Sprintf(format, args...)}
}

func (q *request) serve() error {
	allowed := []string{http.MethodGet, http.MethodHead}
	if q.route.acts {
		allowed = allowed[:1]
	}
	if !slices.Contains(allowed, q.r.Method) {
		q.w.Header().Set("Allow", strings.Join(allowed, ", "))
		return refusal{http.StatusMethodNotAllowed, "The viewer only reads; use GET."}
	}
	if q.route.allows != nil {
		if err := q.admit(); err != nil {
			return err
		}
		if err := q.readParams(); err != nil {
			return err
		}
	}
	return q.route.serve(q)
}

func (q *request) admit() error {
	// The same site is also any other port, and any sibling subdomain.
	if from := q.r.Header.Get("Sec-Fetch-Site"); q.route.acts && (from == "cross-site" || from == "same-site") {
		return refusal{http.StatusForbidden, "Another site cannot start an export or a verification."}
	}
	access, err := q.authorize(q.r)
	if err != nil {
		return unexplained("the authorize function", err)
	}
	if !q.route.allows(access) {
		q.access = access
		return refusal{http.StatusForbidden, "You do not have access to this part of the audit trail."}
	}
	if err := access.check(); err != nil {
		return err
	}
	// Both are set even if zero, to replace whatever the context already says.
	q.access, q.ctx = access, audit.WithReader(audit.WithTenant(q.r.Context(), access.Tenant), access.Reader)
	// A timeline that tried the hashes of an ID would confirm a reader's guess at it.
	q.ctx = call.With(q.ctx, func(s *call.Settings) { s.AllTenants, s.StoredKeys = access.AllTenants, true })
	if access.Actor != (audit.Actor{}) {
		q.ctx = audit.WithActor(q.ctx, access.Actor)
	}
	return nil
}

// unexplained hides an error's kind, so that it is never taken for the reader's own mistake.
func unexplained(doing string, err error) error {
	return errors.New(doing + ": " + err.Error())
}

func (q *request) isAPI() bool { return strings.HasPrefix(q.route.path, "api/") }

// record returns the one that the path names, and records the view as one of a page.
func (q *request) record(page string) (audit.Transaction, error) {
	typed, _ := url.PathUnescape(q.id)
	id, err := uuid.Parse(strings.TrimSpace(typed))
	if err != nil || id == uuid.Nil {
		return audit.Transaction{}, audit.ErrNotFound
	}
	record, err := q.trail.Get(q.ctx, id)
	if err != nil {
		return record, err
	}
	return record, q.recordView(page, map[string]string{"view.record": id.String()})
}

// streaming returns the context for reading a stream, which Config.QueryTimeout does not bound.
func (q *request) streaming() (context.Context, context.CancelFunc) {
	return context.WithTimeout(q.ctx, streamPatience)
}

// tolerate logs damage, and returns any other error.
func (q *request) tolerate(err error) (damaged bool, _ error) {
	if errors.Is(err, audit.ErrDamaged) {
		q.log(err)
		return true, nil
	}
	return false, err
}

func (q *request) recordView(page string, facts map[string]string) error {
	if !q.config.RecordViews {
		return nil
	}
	facts["view.page"] = page
	maps.DeleteFunc(facts, func(_, value string) bool { return value == "" })
	if err := q.trail.Push(q.ctx, audit.Transaction{EventType: audit.EventView, Metadata: facts}); err != nil {
		return unexplained("recording the view", err)
	}
	return nil
}

func (q *request) log(err error) {
	if q.r.Context().Err() == nil { // else the reader has merely left
		q.config.Logger.ErrorContext(q.r.Context(), "audit viewer", "route", "/"+q.route.path, "error", err)
	}
}

// explain returns what the reader is told of an error. A store's own words stay in the log.
func (q *request) explain(err error) refusal {
	if told, ok := errors.AsType[refusal](err); ok {
		return told
	}
	switch {
	case errors.Is(err, export.ErrNotRecorded):
		q.log(err)
		return refusal{http.StatusInternalServerError, "The export could not be recorded in the trail, so it was not made. The log has the cause."}
	case errors.Is(err, audit.ErrDamaged):
		q.log(err)
		return refusal{http.StatusInternalServerError, "A part of the store cannot be read. Verifying the ledger names it."}
	case errors.Is(err, audit.ErrNotFound):
		return refusal{http.StatusNotFound, "There is no such record. It may have been purged."}
	case errors.Is(err, audit.ErrOtherTenant):
		return refusal{http.StatusForbidden, "You do not have access to that tenant."}
	case strings.HasPrefix(err.Error(), audit.ErrInvalid.Error()): // not a store's error that wraps it
		return refusal{http.StatusBadRequest, strings.TrimPrefix(err.Error(), "audit: ")}
	}
	q.log(err)
	if errors.Is(err, context.DeadlineExceeded) {
		return refusal{http.StatusGatewayTimeout, "The store took too long to answer. A narrower time range may help."}
	}
	return refusal{http.StatusInternalServerError, "The request failed. The log has the cause."}
}

func (q *request) fail(err error) {
	told := q.explain(err)
	if q.isAPI() {
		err = sendJSON(q, told.status, errorBody{Error: told.message})
	} else {
		err = render(q, told.status, "error", http.StatusText(told.status), told.message)
	}
	if err != nil {
		q.log(err)
		http.Error(q.w, told.message, told.status)
	}
}

func (q *request) send(status int, contentType string, body []byte) {
	q.w.Header().Set("Content-Type", contentType)
	q.w.Header().Set("Content-Length", strconv.Itoa(len(body)))
	q.w.WriteHeader(status)
	_, _ = q.w.Write(body) // it fails only if the reader has left
}

// redirect keeps the location relative, which http.Redirect would not.
func (q *request) redirect(location, query string) {
	if query != "" {
		location += "?" + query
	}
	q.w.Header().Set("Location", location)
	q.w.WriteHeader(http.StatusFound)
}
