package viewer_test

import (
	"html"
	"io"
	"net/http"
	"net/http/httptest"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/viewer"
)

func TestEveryLinkWorksUnderAnyPrefix(t *testing.T) {
	for _, prefix := range []string{"", "/audit", "/api", "/ledger", "/entity", "/record", "/assets", "/api/v1/a%20b/export"} {
		plain := strings.ReplaceAll(prefix, "%20", " ")
		for name, mount := range map[string]func(http.Handler) http.Handler{
			"whole path":         func(h http.Handler) http.Handler { return h },
			"stripped":           func(h http.Handler) http.Handler { return http.StripPrefix(plain, h) },
			"stripped and slash": func(h http.Handler) http.Handler { return onMux(prefix, http.StripPrefix(plain+"/", h)) },
			"on a mux":           func(h http.Handler) http.Handler { return onMux(prefix, h) },
		} {
			t.Run(prefix+" "+name, func(t *testing.T) {
				t.Parallel()
				s := newSite(t, audit.Config{}, viewer.Config{UnrecordedExports: true})
				id := s.push(audit.Transaction{Entries: update("Order", "a/b?c#d", change("Status", "a", "b"))})
				server := httptest.NewServer(mount(s.handler))
				defer server.Close()
				types := crawl(t, server.URL+prefix)
				for path, want := range map[string]string{
					"/": "text/html", "/record/" + id: "text/html", "/entity/timeline": "text/html", "/ledger/verify": "text/html",
					"/assets/viewer.css": "text/css", "/api/records/" + id: "application/json", "/api/openapi.json": "application/json",
				} {
					assert.Contains(t, types[server.URL+prefix+path], want, path)
				}
			})
		}
	}
}

func onMux(prefix string, handler http.Handler) http.Handler {
	mux := http.NewServeMux()
	mux.Handle(prefix+"/", handler)
	return mux
}

// crawl follows every link from the prefix without its slash, and returns each path's content type.
func crawl(t *testing.T, start string) map[string]string {
	links := regexp.MustCompile(`(?:href|src|action)="([^"#]+)"`)
	types, seen := map[string]string{}, map[string]bool{}
	for queue := []string{start}; len(queue) > 0; queue = queue[1:] {
		r, err := http.Get(queue[0])
		require.NoError(t, err)
		body, err := io.ReadAll(r.Body)
		require.NoError(t, err)
		require.NoError(t, r.Body.Close())
		if r.StatusCode != http.StatusOK {
			// The timeline's form needs its fields.
			require.True(t, strings.HasSuffix(queue[0], "/entity/timeline"), "%s: %s", queue[0], r.Status)
			continue
		}
		assert.Contains(t, r.Header.Get("Content-Security-Policy"), "default-src 'none'")
		path, _, _ := strings.Cut(r.Request.URL.String(), "?")
		types[path] = r.Header.Get("Content-Type")
		for _, link := range links.FindAllStringSubmatch(string(body), -1) {
			target, err := r.Request.URL.Parse(html.UnescapeString(link[1]))
			require.NoError(t, err)
			require.True(t, strings.HasPrefix(target.String(), start+"/"), "%s leaves %s", target, start)
			if !seen[target.String()] {
				seen[target.String()], queue = true, append(queue, target.String())
			}
		}
	}
	return types
}
