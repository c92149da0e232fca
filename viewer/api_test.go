package viewer_test

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/viewer"
)

func TestTheAPIPagesByCursor(t *testing.T) {
	s := newSite(t, audit.Config{}, viewer.Config{})
	assert.JSONEq(t, `{"Transactions":[],"Incomplete":false}`, s.ok("api/records").body)
	ids := []string{s.push(audit.Transaction{}), s.push(audit.Transaction{}), s.push(audit.Transaction{})}
	first := decode[page](s.ok("api/records?order=oldest&limit=2"))
	second := decode[page](s.ok("api/records?order=oldest&limit=2&cursor=" + first.Next))
	var got []string
	for _, record := range append(first.Transactions, second.Transactions...) {
		got = append(got, record.ID.String())
	}
	assert.Equal(t, ids, got)
	assert.Empty(t, second.Next)
	assert.Empty(t, s.recorded(audit.EventView), "views are not recorded by default")
}

func TestTheAPIRefusesWhatWouldSilentlySelectEverything(t *testing.T) {
	s := newSite(t, audit.Config{}, viewer.Config{})
	for path, want := range map[string]string{
		"api/records?userId=7":             "userId: there is no such parameter",
		"api/records?user=":                "user: the value is empty",
		"api/records?user=a;b":             "cannot be read",
		"api/records?cursor=x":             "the cursor",
		"api/export?format=csv&usr=7":      "usr: there is no such parameter",
		"api/export?format=csv&text=%00":   "NUL",
		"api/export":                       "format: it must be",
		"api/export?format=xml":            "format: it must be",
		"api/verify?user=7":                "user: there is no such parameter",
		"api/verify?from=2026-04-16T10:00": "ambiguous",
	} {
		r := s.get(path)
		assert.Equal(t, http.StatusBadRequest, r.status, path)
		assert.Contains(t, decode[struct{ Error string }](r).Error, want, path)
	}
	assert.Equal(t, http.StatusNotFound, s.get("api/recordz").status)
}

func TestAnExportIsARecordedDownload(t *testing.T) {
	s := newSite(t, audit.Config{}, viewer.Config{})
	s.push(audit.Transaction{Summary: "exported"})
	r := s.getUnder(audit.WithActor(t.Context(), audit.Actor{ID: "auditor"}), "api/export?format=csv")
	assert.Contains(t, r.body, "exported")
	assert.Contains(t, r.header.Get("Content-Type"), "text/csv")
	assert.Regexp(t, `^attachment; filename="audit-export-\d{8}T\d{6}Z.csv"$`, r.header.Get("Content-Disposition"))
	exports := s.recorded(audit.EventExport)
	require.Len(t, exports, 1)
	assert.Equal(t, "auditor", exports[0].UserID)
	assert.Contains(t, s.ok("").text(), "auditor exported records Records: 1 Format: csv Filter: all")
	assert.NotEmpty(t, s.ok("api/export?format=ndjson&user=nobody").header.Get("Content-Disposition"), "an empty one too")

	s.store.appendErr = errors.New("read-only")
	r = s.get("api/export?format=csv")
	assert.Equal(t, http.StatusInternalServerError, r.status)
	assert.Contains(t, r.body, "could not be recorded")
	assert.Empty(t, r.header.Get("Content-Disposition"))
}

func TestAnExportThatIsNotWholeNeverLooksWhole(t *testing.T) {
	s := newSite(t, audit.Config{}, viewer.Config{UnrecordedExports: true})
	s.push(audit.Transaction{Summary: "small"})
	s.store.findErr = fmt.Errorf("%w: a torn file", audit.ErrDamaged)
	assert.Equal(t, http.StatusInternalServerError, s.get("api/export?format=ndjson").status)

	s.push(audit.Transaction{Summary: strings.Repeat("large", 100<<10)})
	server := httptest.NewServer(s.handler)
	defer server.Close()
	r, err := http.Get(server.URL + "/api/export?format=ndjson")
	require.NoError(t, err)
	_, err = io.Copy(io.Discard, r.Body)
	assert.ErrorIs(t, err, io.ErrUnexpectedEOF)
	assert.NoError(t, r.Body.Close())
}
