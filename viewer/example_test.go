package viewer_test

import (
	"context"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"
	"os"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/stores/filestore"
	"github.com/gormtrail/audit/viewer"
)

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}

func Example() {
	dir := must(os.MkdirTemp("", "trail"))
	defer func() { _ = os.RemoveAll(dir) }()
	trail := must(audit.New(must(filestore.New(dir, filestore.Config{})), audit.Config{}))
	defer func() { _ = trail.Close(context.Background()) }()

	// Ask your own authentication here. This reader may view one tenant, but not export.
	authorize := func(*http.Request) (viewer.Access, error) {
		return viewer.Access{View: true, Tenant: audit.Tenant{ID: "acme"}}, nil
	}
	mux := http.NewServeMux()
	mux.Handle("/admin/audit/", must(viewer.New(trail, authorize, viewer.Config{})))

	for _, path := range []string{"/admin/audit/api/records", "/admin/audit/api/export?format=csv"} {
		w := httptest.NewRecorder()
		mux.ServeHTTP(w, httptest.NewRequest(http.MethodGet, path, nil))
		fmt.Print(w.Code, " ", w.Body)
	}
	// Output:
	// 200 {"Transactions":[],"Incomplete":false}
	// 403 {"Error":"You do not have access to this part of the audit trail."}
}
