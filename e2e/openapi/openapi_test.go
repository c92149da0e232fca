// Package openapi_test validates the viewer's answers against the OpenAPI file that it serves.
package openapi_test

import (
	"context"
	"encoding/json"
	"mime"
	"net/http"
	"net/http/httptest"
	"net/url"
	"testing"
	"time"

	"github.com/getkin/kin-openapi/openapi3"
	"github.com/google/uuid"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/internal/testing/memstore"
	"github.com/gormtrail/audit/internal/testing/testenv"
	"github.com/gormtrail/audit/internal/ui/demo"
	"github.com/gormtrail/audit/viewer"
)

func TestEveryAnswerMatchesTheServedDescription(t *testing.T) {
	store := memstore.New()
	require.NoError(t, demo.Fill(t.Context(), testenv.SQLite(t), store, time.Now()))
	foreign := audit.Transaction{ID: uuid.New(), Timestamp: time.Now().UTC().Truncate(time.Second), Entries: []audit.Entry{{Action: audit.ActionRead}}}
	store.Edit(func(c *memstore.Contents) { c.Records = append([]audit.Transaction{foreign}, c.Records...) })
	trail, err := audit.New(store, audit.Config{})
	require.NoError(t, err)
	defer func() { assert.NoError(t, trail.Close(context.Background())) }()
	handler, err := viewer.New(trail, func(r *http.Request) (viewer.Access, error) {
		allowed := !r.URL.Query().Has("refuse")
		return viewer.Access{View: allowed, Export: allowed, Verify: allowed, AllTenants: true}, nil
	}, viewer.Config{})
	require.NoError(t, err)
	get := func(path string) *httptest.ResponseRecorder {
		w := httptest.NewRecorder()
		handler.ServeHTTP(w, httptest.NewRequest(http.MethodGet, path, nil))
		return w
	}

	location := &url.URL{Path: "/audit/api/openapi.json"}
	description, err := openapi3.NewLoader().LoadFromData(get(location.Path).Body.Bytes())
	require.NoError(t, err)
	require.NoError(t, description.Validate(t.Context()))
	base, err := location.Parse(description.Servers[0].URL)
	require.NoError(t, err)

	bulk, err := trail.Query(t.Context(), audit.Query{EntityName: "Voucher", Limit: 1})
	require.NoError(t, err)
	calls := map[string]map[string]int{
		"/records":           {"records?limit=1000": 200, "records?limit=1": 200, "records?search=oak": 200, "records?user=nobody": 200, "records?entity=Ordr": 200, "records?limit=0": 400, "records?refuse=1": 403},
		"/records/{id}":      {"records/" + foreign.ID.String(): 200, "records/" + uuid.NewString(): 404},
		"/transactions/{id}": {"transactions/" + bulk.Transactions[0].ID.String(): 200, "transactions/" + foreign.ID.String(): 200, "transactions/x": 404},
		"/history":           {"history?entity=Order&entity-id=1&related=true&limit=1": 200, "history?entity=Ordr&entity-id=1": 200, "history": 400},
		"/difference":        {"difference?entity=Product&entity-id=1&from=7d": 200, "difference?entity=Order&entity-id=x&from=7d": 200, "difference?entity=Order&entity-id=1": 400},
		"/names":             {"names": 200, "names?entity=Nothing": 200, "names?x=1": 400},
		"/reconciliations":   {"reconciliations": 200, "reconciliations?refuse=1": 403},
		"/entities":          {"entities": 200, "entities?x=1": 400, "entities?refuse=1": 403},
		"/export":            {"export?format=json": 200, "export?format=ndjson": 200, "export?format=csv": 200, "export?format=cef": 200, "export": 400},
		"/verify":            {"verify": 200, "verify?to=2001-01-01": 200, "verify?from=x": 400, "verify?refuse=1": 403},
		"/openapi.json":      {"openapi.json": 200, "openapi.json?refuse=1": 403},
	}
	for path, item := range description.Paths.Map() {
		require.NotEmpty(t, calls[path], "%s is not tested", path)
		for call, status := range calls[path] {
			w := get(base.Path + call)
			require.Equal(t, status, w.Code, call)
			described := item.Get.Responses.Status(status)
			require.NotNil(t, described, call)
			mediaType, _, err := mime.ParseMediaType(w.Header().Get("Content-Type"))
			require.NoError(t, err, call)
			require.Contains(t, described.Value.Content, mediaType, call)
			if mediaType == "application/json" {
				var body any
				require.NoError(t, json.Unmarshal(w.Body.Bytes(), &body), call)
				assert.NoError(t, described.Value.Content[mediaType].Schema.Value.VisitJSON(body), call)
			}
		}
	}
}
