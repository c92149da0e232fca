// Package browser_test drives the viewer in headless Chromium.
//
// AUDIT_TEST_CHROMIUM names the browser if it is not on PATH, and AUDIT_TEST_SCREENSHOTS a
// folder that gets a picture of each page. readme-light.png is docs/viewer.png.
package browser_test

import (
	"context"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/cdproto/log"
	"github.com/chromedp/cdproto/network"
	"github.com/chromedp/chromedp"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/internal/testing/testenv"
	"github.com/gormtrail/audit/viewer"
)

func chromium(t *testing.T) string {
	for _, name := range []string{os.Getenv("AUDIT_TEST_CHROMIUM"), "chromium", "chromium-browser", "google-chrome"} {
		if path, err := exec.LookPath(name); err == nil {
			return path
		}
	}
	testenv.Missing(t, "chromium is not on PATH")
	return ""
}

// serve mounts a viewer of the store under a prefix, and returns its URL.
func serve(t *testing.T, store audit.Store) string {
	trail, err := audit.New(store, audit.Config{})
	require.NoError(t, err)
	handler, err := viewer.New(trail, func(*http.Request) (viewer.Access, error) {
		return viewer.Access{View: true, Export: true, Verify: true, AllTenants: true}, nil
	}, viewer.Config{Link: func(_ audit.Transaction, entry audit.Entry) string { return "/shop/" + entry.EntityName }})
	require.NoError(t, err)
	mux := http.NewServeMux()
	mux.Handle("/admin/audit/", handler)
	server := httptest.NewServer(mux)
	t.Cleanup(func() {
		server.Close()
		assert.NoError(t, trail.Close(context.Background()))
	})
	return server.URL + "/admin/audit/"
}

// A tab fails its test if a page logs an error, such as a breach of its content security
// policy, or asks for anything outside the viewer.
type tab struct {
	*testing.T
	ctx context.Context
}

func newTab(t *testing.T, viewerURL string) tab {
	options := append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(chromium(t)), chromedp.DisableGPU, chromedp.Flag("no-sandbox", os.Geteuid() == 0),
		chromedp.Flag("disable-quic", true), chromedp.Flag("disable-component-update", true), chromedp.Flag("hide-scrollbars", true),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"),
	)
	ctx, cancel := context.WithTimeout(context.Background(), 5*time.Minute)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewExecAllocator(ctx, options...)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewContext(ctx)
	t.Cleanup(cancel)

	var mu sync.Mutex
	var faults []string
	require.NoError(t, chromedp.Listen(ctx, func(event any) {
		mu.Lock()
		defer mu.Unlock()
		switch event := event.(type) {
		case *log.EventEntryAdded:
			if event.Entry.Level == "error" {
				faults = append(faults, event.Entry.Text+" "+event.Entry.URL)
			}
		case *network.EventRequestWillBeSent:
			// The browser draws its date pickers with data: images.
			if url := event.Request.URL; !strings.HasPrefix(url, viewerURL) && !strings.HasPrefix(url, "data:") {
				faults = append(faults, "a request for "+url)
			}
		}
	}))
	t.Cleanup(func() {
		mu.Lock()
		defer mu.Unlock()
		assert.Empty(t, faults)
	})
	return tab{T: t, ctx: ctx}
}

func (b tab) do(steps ...chromedp.Action[chromedp.Void]) {
	b.Helper()
	require.NoError(b, chromedp.Do(b.ctx, steps...))
}

// load runs steps that lead to another page.
func (b tab) load(steps ...chromedp.Action[chromedp.Void]) {
	b.Helper()
	response, err := chromedp.RunResponse(b.ctx, steps...)
	require.NoError(b, err)
	require.EqualValues(b, http.StatusOK, response.Status)
}

func evaluate[T any](b tab, expression string) T {
	b.Helper()
	value, err := chromedp.Run(b.ctx, chromedp.Evaluate[T](expression))
	require.NoError(b, err, expression)
	return value
}

func (b tab) text() string { return evaluate[string](b, "document.body.innerText") }

func (b tab) prefer(scheme string) {
	_, err := chromedp.Call(b.ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{
		Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}},
	})
	require.NoError(b, err)
}

func (b tab) screenshot(name string) {
	if dir := os.Getenv("AUDIT_TEST_SCREENSHOTS"); dir != "" {
		picture, err := chromedp.Run(b.ctx, chromedp.CaptureScreenshot())
		require.NoError(b, err)
		require.NoError(b, os.WriteFile(filepath.Join(dir, name+".png"), picture, 0o600))
	}
}
