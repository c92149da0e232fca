package httpaudit_test

import (
	"context"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"os"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/httpaudit"
	"github.com/gormtrail/audit/stores/filestore"
)

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}

func ExampleMiddleware() {
	ctx, dir := context.Background(), must(os.MkdirTemp("", "trail"))
	trail := must(audit.New(must(filestore.New(dir, filestore.Config{})), audit.Config{}))
	defer func() { _, _ = trail.Close(ctx), os.RemoveAll(dir) }()

	handler := httpaudit.Middleware(httpaudit.Config{
		Actor:          func(*http.Request) audit.Actor { return audit.Actor{ID: "user-42", Name: "Alice"} },
		TrustedProxies: []netip.Prefix{netip.MustParsePrefix("10.0.0.0/8")},
		RecordDenied:   trail,
	})(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		http.Error(w, "not your order", http.StatusForbidden)
	}))

	r := httptest.NewRequest(http.MethodDelete, "/orders/7", nil)
	r.RemoteAddr = "10.0.0.1:1234"
	r.Header.Set("X-Forwarded-For", "203.0.113.7")
	handler.ServeHTTP(httptest.NewRecorder(), r)

	record := must(trail.Query(ctx, audit.Query{})).Transactions[0]
	fmt.Println(record.Summary, record.IPAddress, record.Metadata[httpaudit.MethodKey], record.Metadata[httpaudit.PathKey])
	// Output: Alice was refused a request (denied) 203.0.113.7 DELETE /orders/7
}
