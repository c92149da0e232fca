package viewer_test

import (
	"context"
	"errors"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/redact"
	"github.com/gormtrail/audit/viewer"
)

func TestItCannotBeBuiltWithoutAnAuthorizeFunction(t *testing.T) {
	s := newSite(t, audit.Config{}, viewer.Config{})
	_, err := viewer.New(s.trail, nil, viewer.Config{})
	require.ErrorIs(t, err, audit.ErrInvalid)
	_, err = viewer.New(nil, func(*http.Request) (viewer.Access, error) { return everything(), nil }, viewer.Config{})
	require.ErrorIs(t, err, audit.ErrInvalid)
}

func TestEachRightOpensOnlyItsOwnRoutes(t *testing.T) {
	s := newSite(t, audit.Config{}, viewer.Config{})
	id := s.push(audit.Transaction{Entries: update("Order", "42", change("Status", "a", "b"))})
	const description = "api/openapi.json"
	all := slices.Concat(viewRoutes(id), exportRoutes(), verifyRoutes(), []string{description})
	for _, c := range []struct {
		access viewer.Access
		open   []string
	}{
		{viewer.Access{}, nil},
		{viewer.Access{AllTenants: true}, nil},
		{viewer.Access{AllTenants: true, View: true}, append(viewRoutes(id), description)},
		{viewer.Access{AllTenants: true, Export: true}, append(exportRoutes(), description)},
		{viewer.Access{AllTenants: true, Verify: true}, append(verifyRoutes(), description)},
	} {
		s.access = c.access
		for _, path := range all {
			want := http.StatusForbidden
			if slices.Contains(c.open, path) {
				want = http.StatusOK
			}
			assert.Equal(t, want, s.get(path).status, "%+v: %s", c.access, path)
		}
	}
	s.access = viewer.Access{AllTenants: true, View: true}
	assert.NotRegexp(t, "api/export|ledger/", s.ok("").body, "no button leads to a refusal")
}

func TestAnUnclearAnswerShowsNothing(t *testing.T) {
	s := newSite(t, audit.Config{}, viewer.Config{})
	s.push(audit.Transaction{Summary: "private"})
	for _, s.access = range []viewer.Access{{View: true}, {View: true, AllTenants: true, Tenant: audit.Tenant{ID: "acme"}}} {
		r := s.get("")
		assert.Equal(t, http.StatusInternalServerError, r.status)
		assert.NotContains(t, r.body, "private")
	}
	assert.Contains(t, s.log.String(), "neither Access.Tenant.ID nor Access.AllTenants")

	var err error
	s.handler, err = viewer.New(s.trail, func(*http.Request) (viewer.Access, error) {
		return everything(), errors.New("the private session store is down")
	}, viewer.Config{Logger: slog.New(slog.DiscardHandler)})
	require.NoError(t, err)
	r := s.get("api/records")
	assert.Equal(t, http.StatusInternalServerError, r.status)
	assert.NotContains(t, r.body, "private")
}

func (s *site) getUnder(ctx context.Context, path string) response {
	return s.do(httptest.NewRequestWithContext(ctx, http.MethodGet, "/audit/"+path, nil))
}

func TestTheTenantHoldsOnEveryRouteWhateverTheContextSays(t *testing.T) {
	s := newSite(t, audit.Config{}, viewer.Config{})
	ours := s.push(audit.Transaction{TenantID: "acme", Entries: update("Order", "42", change("Status", "a", "our-value"))})
	theirs := s.push(audit.Transaction{TenantID: "globex", UserName: "their-user", Entries: update("Order", "42", change("Status", "a", "their-value"))})
	s.access = viewer.Access{View: true, Export: true, Verify: true, Tenant: audit.Tenant{ID: "acme"}}
	ctx := audit.WithTenant(t.Context(), audit.Tenant{ID: "globex"})

	assert.Contains(t, s.getUnder(ctx, "").text(), "1 record in 30 days")
	assert.Contains(t, s.getUnder(ctx, "api/verify").body, `"Records":1,`)
	assert.NotContains(t, s.getUnder(ctx, "ledger/status").text(), "Delivery")
	for _, path := range append(viewRoutes(ours), exportRoutes()...) {
		body := s.getUnder(ctx, path).body
		assert.Contains(t, body, "Order", path)
		assert.NotRegexp(t, "their-|globex|"+theirs, body, path)
	}
	for path, want := range map[string]int{
		"record/" + theirs: 404, "api/records/" + theirs: 404,
		"?tenant=globex": 403, "api/records?tenant=globex": 403, "api/export?format=csv&tenant=globex": 403,
		"entity/timeline?entity=Order&entity-id=42&tenant=globex": 403,
	} {
		r := s.getUnder(ctx, path)
		assert.Equal(t, want, r.status, path)
		assert.NotContains(t, r.body, "their-", path)
	}
}

func TestAllTenantsIsNotNarrowedByTheResolver(t *testing.T) {
	s := newSite(t, audit.Config{ResolveTenant: func(context.Context) audit.Tenant { return audit.Tenant{ID: "acme"} }}, viewer.Config{})
	s.push(audit.Transaction{TenantID: "acme"})
	s.push(audit.Transaction{TenantID: "globex"})
	assert.Len(t, decode[page](s.getUnder(audit.WithTenant(t.Context(), audit.Tenant{ID: "acme"}), "api/records")).Transactions, 2)
}

func TestATimelineWarnsOfAKeyThatSeveralTenantsUse(t *testing.T) {
	s := newSite(t, audit.Config{}, viewer.Config{})
	for _, tenant := range []string{"acme", "globex"} {
		s.push(audit.Transaction{TenantID: tenant, Entries: update("Order", "42", change("Status", "a", "of-"+tenant))})
	}
	mixed := s.ok("entity/timeline?entity=Order&entity-id=42")
	assert.Contains(t, mixed.text(), "from several tenants")
	one := mixed.follow("acme")
	assert.Contains(t, one.text(), "of-acme")
	assert.NotRegexp(t, "globex|several", one.text()+one.follow("CSV").body)
}

func TestReaderRulesHoldOnEveryRouteWhateverTheContextSays(t *testing.T) {
	rules, err := redact.ForReaders(redact.Field("Order", "Margin", redact.Anonymize()).Unless(redact.Role("finance")))
	require.NoError(t, err)
	s := newSite(t, audit.Config{ReaderPolicy: rules}, viewer.Config{})
	id := s.push(audit.Transaction{Summary: "Raised to hidden-new", Entries: update("Order", "42", change("Margin", "hidden-old", "hidden-new"))})
	finance := audit.Reader{Roles: []string{"finance"}}
	for _, path := range append(viewRoutes(id), exportRoutes()...) {
		s.access.Reader = audit.Reader{}
		r := s.getUnder(audit.WithReader(t.Context(), finance), path)
		assert.Equal(t, http.StatusOK, r.status, path)
		assert.NotContains(t, r.body, "hidden-", path)
		s.access.Reader = finance
		assert.Contains(t, s.ok(path).body, "hidden-new", path)
	}
	s.access.Reader = audit.Reader{}
	assert.Contains(t, s.ok("?text=hidden-new").text(), "No records match")
}

func TestARightGuessAtAHiddenValueLooksLikeAWrongOne(t *testing.T) {
	rules, err := redact.ForReaders(redact.Field("Order", "Margin", redact.Anonymize()), redact.Metadata("email", redact.Anonymize()))
	require.NoError(t, err)
	s := newSite(t, audit.Config{ReaderPolicy: rules}, viewer.Config{})
	s.push(audit.Transaction{Summary: "Raised to guess-1", Metadata: map[string]string{"email": "guess-1"}, Entries: update("Order", "42", change("Margin", "a", "guess-1"))})
	for _, route := range []string{"?", "api/records?limit=1&", "api/export?format=csv&"} {
		for _, filter := range []string{"text=", "meta=email%3D"} {
			right, wrong := s.ok(route+filter+"guess-1").body, s.ok(route+filter+"guess-2").body
			assert.Equal(t, wrong, strings.ReplaceAll(right, "guess-1", "guess-2"), route+filter)
		}
	}
	exports := s.recorded(audit.EventExport)
	require.Len(t, exports, 4)
	for _, record := range exports {
		assert.Equal(t, "0", record.Metadata["export.records"])
		assert.NotContains(t, record.Metadata["export.filter"], "guess")
	}

	// One open match brings up the chart, which must not count the hidden one.
	s.push(audit.Transaction{Summary: "Mentions guess-1"})
	assert.Contains(t, s.ok("?text=guess-1").text(), "1 record in 30 days")
}

func TestItOnlyReads(t *testing.T) {
	s := newSite(t, audit.Config{}, viewer.Config{})
	for _, method := range []string{http.MethodPost, http.MethodPut, http.MethodDelete} {
		assert.Equal(t, http.StatusMethodNotAllowed, s.do(httptest.NewRequest(method, "/audit/api/records", nil)).status)
	}
	assert.Equal(t, http.StatusMethodNotAllowed, s.do(httptest.NewRequest(http.MethodHead, "/audit/api/export?format=csv", nil)).status)
	for path, want := range map[string]int{"": 200, "api/export?format=csv": 403, "ledger/verify": 403, "api/verify": 403} {
		for _, from := range []string{"cross-site", "same-site"} {
			fromElsewhere := httptest.NewRequest(http.MethodGet, "/audit/"+path, nil)
			fromElsewhere.Header.Set("Sec-Fetch-Site", from)
			assert.Equal(t, want, s.do(fromElsewhere).status, "%s from %s", path, from)
		}
	}
	assert.Empty(t, s.recorded(""))
}

func TestViewsAreRecordedOnRequest(t *testing.T) {
	s := newSite(t, audit.Config{}, viewer.Config{RecordViews: true})
	id := s.push(audit.Transaction{TenantID: "acme", UserID: "searched-for", Entries: update("Order", "42", change("Status", "a", "shown"))})
	s.access = viewer.Access{View: true, Tenant: audit.Tenant{ID: "acme"}, Actor: audit.Actor{ID: "auditor"}}
	for _, path := range []string{"?user=searched-for", "api/records/" + id, "entity/timeline?entity=Order&entity-id=42", "entity/timeline?entity=Order&entity-id=typed", "assets/viewer.css"} {
		s.ok(path)
	}
	var facts []map[string]string
	for _, view := range s.recorded(audit.EventView) {
		assert.Equal(t, []string{"auditor", "acme"}, []string{view.UserID, view.TenantID})
		facts = append(facts, view.Metadata)
	}
	assert.Equal(t, []map[string]string{
		{"view.page": "list", "view.filters": "user", "view.records": "1"},
		{"view.page": "record", "view.record": id},
		{"view.page": "timeline", "view.entity": "Order", "view.entity_id": "42"},
		{"view.page": "timeline"},
	}, facts)

	s.store.appendErr = errors.New("the disk is full")
	for _, path := range viewRoutes(id) {
		r := s.get(path)
		assert.Equal(t, http.StatusInternalServerError, r.status, path)
		assert.NotContains(t, r.body, "Status", "what cannot be recorded is not shown")
	}
}
