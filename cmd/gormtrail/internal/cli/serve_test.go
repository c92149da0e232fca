package cli_test

import (
	"bufio"
	"bytes"
	"context"
	"io"
	"net/http"
	"net/http/cookiejar"
	"os"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/cmd/gormtrail/internal/cli"
)

// A server is a running serve or demo, and a browser for it.
type server struct {
	*testing.T
	printed, root string
	browser       *http.Client
	stop          func()
}

func (s *shell) start(args ...string) *server {
	ctx, cancel := context.WithCancel(context.Background())
	stdout, w := io.Pipe()
	var stderr bytes.Buffer
	system := s.system()
	system.Stdout, system.Stderr = w, &stderr
	status := make(chan int, 1)
	go func() {
		status <- cli.Run(ctx, args, system)
		_ = w.Close() // a pipe's Close cannot fail
	}()
	stop := sync.OnceFunc(func() {
		cancel()
		code := <-status
		assert.Zero(s, code, stderr.String())
	})
	s.Cleanup(stop)
	line, err := bufio.NewReader(stdout).ReadString('\n')
	require.NoError(s, err)
	require.Regexp(s, `^http://127\.0\.0\.1:\d+/\?token=\w{26}\n$`, line)
	jar, err := cookiejar.New(nil)
	require.NoError(s, err)
	root, _, _ := strings.Cut(line, "?")
	return &server{T: s.T, printed: strings.TrimSpace(line), root: root, browser: &http.Client{Jar: jar}, stop: stop}
}

func (s *server) fetch(client *http.Client, url, host string, want int) string {
	s.Helper()
	request, err := http.NewRequest(http.MethodGet, url, nil)
	require.NoError(s, err)
	if host != "" {
		request.Host = host
		for _, cookie := range client.Jar.Cookies(request.URL) {
			request.AddCookie(cookie)
		}
	}
	response, err := client.Do(request)
	require.NoError(s, err)
	body, err := io.ReadAll(response.Body)
	require.NoError(s, err)
	require.NoError(s, response.Body.Close())
	require.Equal(s, want, response.StatusCode, "%s: %s", url, body)
	if want == http.StatusOK {
		assert.NotContains(s, response.Request.URL.String(), "token")
	}
	return string(body)
}

func (s *server) open() string { return s.fetch(s.browser, s.printed, "", http.StatusOK) }

func (s *server) get(path string, want int) string { return s.fetch(s.browser, s.root+path, "", want) }

func TestTheTokenIsExchangedForACookieOnce(t *testing.T) {
	server := filled(t, fileStore(t)).start("serve")
	for _, path := range []string{"", "api/records", "api/export?format=csv", "?token=", "?token=" + strings.Repeat("A", 26)} {
		server.get(path, http.StatusForbidden)
	}
	server.fetch(server.browser, server.printed, "rebound.example.com", http.StatusForbidden)

	assert.Contains(t, server.open(), "Alice updated Order 42")
	server.open() // the same browser may come back
	server.fetch(http.DefaultClient, server.printed, "", http.StatusForbidden)
	server.fetch(server.browser, server.root, "localhost:9999", http.StatusOK)
	server.fetch(server.browser, server.root, "localhost.example.com", http.StatusForbidden)
}

func TestServeListensOnLoopbackOnly(t *testing.T) {
	s := filled(t, fileStore(t))
	for _, address := range []string{":0", "0.0.0.0:0", "[::]:0", "8080"} {
		assert.Contains(t, s.fails("serve", "--listen", address), "must be a loopback address")
	}
}

func TestServeWritesOnlyToRecordAnExport(t *testing.T) {
	store := fileStore(t)
	s := filled(t, store)
	before := snapshot(t, store)
	unrecorded, server := s.start("serve", "--unrecorded"), s.start("serve", "--tenant", "acme")
	unrecorded.open()
	assert.Contains(t, unrecorded.get("api/export?format=csv", http.StatusOK), "Ben")
	assert.NotContains(t, server.open(), "Ben")
	assert.Contains(t, server.get("ledger/verify", http.StatusOK), "No problems found")
	assert.Equal(t, before, snapshot(t, store))

	assert.NotContains(t, server.get("api/export?format=csv", http.StatusOK), "Ben")
	assert.Len(t, s.records("--event", audit.EventExport, "--user", "operator", "--tenant", "acme"), 1)
}

func TestTheDemoServesWhatThePluginCapturedAndCleansUp(t *testing.T) {
	temporary := t.TempDir()
	t.Setenv("TMPDIR", temporary)
	s := newShell(t, "file:not-used")
	s.now = time.Now
	server := s.start("demo")
	assert.Contains(t, server.open(), "updated Customer 1")
	assert.Contains(t, server.get("api/verify", http.StatusOK), `"OK":true`)
	assert.Contains(t, server.get("api/records?entity=Order&entity-id=1", http.StatusOK), `"OldValue":"paid","NewValue":"shipped"`)
	assert.NotRegexp(t, "customer1@example.com|made up|Gustavo", server.get("api/export?format=ndjson", http.StatusOK))
	server.stop()
	left, err := os.ReadDir(temporary)
	require.NoError(t, err)
	assert.Empty(t, left)
}
