package main

import (
	"context"
	"encoding/json"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gormtrail/audit"
)

func TestARequestsChangeReachesItsTenantsAuditor(t *testing.T) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	ctx, stop := context.WithCancel(t.Context())
	done := make(chan error, 1)
	go func() {
		done <- run(ctx, listener)
		_ = listener.Close() // so that no request waits for a service that failed to start
	}()
	defer func() {
		stop()
		assert.NoError(t, <-done)
	}()
	call := func(name, method, path, form string, want int) string {
		request, err := http.NewRequest(method, "http://"+listener.Addr().String()+path, strings.NewReader(form))
		require.NoError(t, err)
		request.SetBasicAuth(name, "demo")
		request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
		request.Header.Set("X-Request-Id", "req-7")
		response, err := http.DefaultClient.Do(request)
		require.NoError(t, err)
		body, err := io.ReadAll(response.Body)
		require.NoError(t, err)
		require.NoError(t, response.Body.Close())
		require.Equal(t, want, response.StatusCode, "%s", body)
		return string(body)
	}
	records := func(name, query string) []audit.Transaction {
		var page struct{ Transactions []audit.Transaction }
		require.NoError(t, json.Unmarshal([]byte(call(name, http.MethodGet, "/audit/api/records?"+query, "", http.StatusOK)), &page))
		return page.Transactions
	}

	call("alice", http.MethodPost, "/orders", "status=placed", http.StatusOK)
	call("alice", http.MethodPut, "/orders/1", "status=shipped", http.StatusOK)
	call("alice", http.MethodGet, "/audit/", "", http.StatusForbidden)
	call("stranger", http.MethodGet, "/audit/", "", http.StatusUnauthorized)

	updates := records("carol", "action=update")
	require.Len(t, updates, 1)
	update, status := updates[0], updates[0].Entries[0].Properties[0]
	assert.Equal(t, []string{"Alice", "acme", "127.0.0.1", "req-7", "placed", "shipped"},
		[]string{update.UserName, update.TenantID, update.IPAddress, update.CorrelationID, *status.Old, *status.New})
	assert.Contains(t, call("carol", http.MethodGet, "/audit/record/"+update.ID.String(), "", http.StatusOK), `href="/orders/1"`)
	assert.Contains(t, call("carol", http.MethodGet, "/orders/1", "", http.StatusOK), "shipped")
	assert.Len(t, records("carol", "outcome=denied&user=u-1"), 1)
	assert.Empty(t, records("dave", ""), "another tenant's auditor sees none of it")

	undo := "/undo/" + update.ID.String()
	call("alice", http.MethodPost, undo, "", http.StatusForbidden)
	call("dave", http.MethodPost, undo, "", http.StatusNotFound)
	call("carol", http.MethodPost, "/undo/7", "", http.StatusBadRequest)
	assert.Contains(t, call("carol", http.MethodPost, undo, "dry-run=true", http.StatusOK), `"Reverted":1`)
	assert.Contains(t, call("carol", http.MethodGet, "/orders/1", "", http.StatusOK), "shipped")
	call("carol", http.MethodPost, undo, "", http.StatusOK)
	assert.Contains(t, call("carol", http.MethodGet, "/orders/1", "", http.StatusOK), "placed")
	assert.Contains(t, call("carol", http.MethodPost, undo, "", http.StatusConflict), "Order 1 (Status): it has changed since")
	undone := records("carol", "action=update&user=u-2")
	require.Len(t, undone, 1)
	assert.Equal(t, update.ID, undone[0].Undoes()[0])
}
