package viewer_test

import (
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"github.com/google/uuid"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/internal/testing/memstore"
	"github.com/gormtrail/audit/viewer"
)

func april(day int) time.Time { return time.Date(2026, 4, day, 9, 30, 0, 0, time.UTC) }

func TestTheListReadsAsSentencesNewestFirst(t *testing.T) {
	s := newSite(t, audit.Config{}, viewer.Config{Title: "Shop"})
	s.push(audit.Transaction{Timestamp: april(14), UserName: "Alice", Entries: update("Order", "42", change("Status", "paid", "shipped"))})
	s.push(audit.Transaction{Timestamp: april(16), UserName: "Ben", EventType: "user.login", Outcome: audit.OutcomeDenied, FailureReason: "Locked"})
	s.push(audit.Transaction{Timestamp: april(16), Summary: "Nightly run"})
	r := s.ok("")
	assert.Regexp(t, `^Activity · Shop .*Thursday, 16 April 2026 .*Nightly run .*Ben: user.login \(denied\) Locked .*`+
		`Tuesday, 14 April 2026 09:30:00 Alice updated Order 42 \(Status\) Status paid → shipped`, r.text())
	assert.Contains(t, r.body, `<span class="badge denied">denied</span>`)
	assert.Contains(t, r.text(), "3 records in 30 days Busiest day: 2")
	assert.Regexp(t, `href="./\?from=2026-04-14&amp;to=2026-04-14"[^>]*title="Tue 14 Apr: 1 record"><svg[^>]*><rect y="50%"`, r.body)
	assert.NotContains(t, s.ok("?from=2026-04-14&to=2026-04-14").text(), "Nightly")
}

func TestFiltersStayInTheURLThroughPagesAndExports(t *testing.T) {
	s := newSite(t, audit.Config{}, viewer.Config{})
	for i := range 5 {
		s.push(audit.Transaction{UserID: "a&b", Summary: fmt.Sprint("mine ", i)})
		s.push(audit.Transaction{UserID: "other", Summary: "theirs"})
	}
	submitted := s.get("?text=&user=a%26b&entity=&outcome=success,info&limit=2")
	require.Equal(t, http.StatusFound, submitted.status)
	assert.Equal(t, "./?limit=2&outcome=success%2Cinfo&user=a%26b", submitted.header.Get("Location"))

	summaries := func(r response) []string { return regexp.MustCompile(`mine \d|theirs`).FindAllString(r.body, -1) }
	first := s.ok(strings.TrimPrefix(submitted.header.Get("Location"), "./"))
	second := first.follow("Older")
	last := second.follow("Older")
	assert.Equal(t, [][]string{{"mine 4", "mine 3"}, {"mine 2", "mine 1"}, {"mine 0"}}, [][]string{summaries(first), summaries(second), summaries(last)})
	assert.NotContains(t, last.text(), "Older")
	assert.Contains(t, last.body, `name="user" value="a&amp;b"`)
	assert.Contains(t, last.body, `<option selected>success,info</option>`)
	assert.Equal(t, summaries(first), summaries(last.follow("Back to newest")))
	assert.Len(t, summaries(last.follow("User ID: a&b")), 10, "a chip removes its filter")
	assert.Len(t, summaries(last.follow("NDJSON")), 5, "an export has every page")
}

func TestEmptyStatesAndMistakesSayWhatToDo(t *testing.T) {
	s := newSite(t, audit.Config{}, viewer.Config{})
	assert.Contains(t, s.ok("").text(), "Nothing has been recorded yet")
	assert.Contains(t, s.ok("?user=nobody").text(), "No records match")
	assert.Contains(t, s.ok("entity/timeline?entity=Order&entity-id=1").text(), "No history")
	mistake := s.get("?from=04/05/2026")
	assert.Equal(t, http.StatusBadRequest, mistake.status)
	assert.Contains(t, mistake.text(), "is ambiguous or not a time; use a UTC day")
	assert.Contains(t, mistake.body, `type="text" name="from" value="04/05/2026"`)
	for path, want := range map[string]int{
		"record/42": 404, "record/" + uuid.NewString(): 404, "entity/timeline": 400, "?cursor=x": 400, "?text=%00": 400, "?%zz": 400, "?limit=-1": 400,
	} {
		assert.Equal(t, want, s.get(path).status, path)
	}
	assert.Empty(t, s.log.String())
}

func TestARecordShowsOldBesideNewBeforeItsJSON(t *testing.T) {
	s := newSite(t, audit.Config{MaxValueBytes: 20}, viewer.Config{Link: func(record audit.Transaction, entry audit.Entry) string {
		return "/" + record.TenantID + "/orders/" + entry.EntityID
	}})
	id := s.push(audit.Transaction{UserID: "u-1", TenantID: "acme", CorrelationID: "req-9", Metadata: map[string]string{"Path": "/x"}, Entries: update("Order", "42",
		change("Status", "paid", "shipped"), audit.Property{Name: "Nick", New: new("")}, change("Word", "NULL", "empty"),
		change("Password", "a", "b"), change("Blob", "small", strings.Repeat("x", 21)),
	)})
	r := s.ok("").follow("updated Order 42")
	assert.Regexp(t, `Field Before After Status paid shipped .*Password redacted redacted redacted Blob cut for size small \[CUT 21 bytes.*`+
		`Metadata Path /x .*User ID u-1 .*Ledger position 1 .*Raw JSON \{ "Id": "`+id, r.text())
	assert.Contains(t, r.body, `<td class="old"><span class="state NULL">NULL</span></td><td class="new"><span class="state empty">empty</span></td>`)
	assert.Contains(t, r.body, `<td class="old"><bdi>NULL</bdi></td><td class="new"><bdi>empty</bdi></td>`)
	assert.Contains(t, r.body, `<a href="/acme/orders/42">Open in application</a>`)
	assert.Equal(t, "correlation=req-9", r.follow("req-9").url.RawQuery)
}

func TestStoredTextIsAlwaysText(t *testing.T) {
	const odd = `"'><x-tag a=b>` + "\x00\xff\x1b\u202e"
	s := newSite(t, audit.Config{}, viewer.Config{Link: func(_ audit.Transaction, e audit.Entry) string { return "javascript:" + e.EntityID }})
	entries := update(odd, odd, audit.Property{Name: odd, Type: odd, Old: new(odd), New: new(odd + odd)})
	entries[0].EntityLabel = odd
	id := s.push(audit.Transaction{
		UserID: odd, UserName: odd, ActorType: odd, ImpersonatedBy: odd, IPAddress: odd, TenantID: odd, TenantName: odd, CorrelationID: odd, TraceID: odd,
		Source: odd, EventType: odd, Summary: odd, FailureReason: odd, SourceEventID: odd, Metadata: map[string]string{odd: odd}, Entries: entries,
	})
	s.store.Edit(func(c *memstore.Contents) { c.Records[0].Outcome = `"><x-tag>` })
	record := s.ok("record/" + id)
	for _, r := range []response{s.ok(""), record, record.follow("Timeline"), s.ok("?user=" + url.QueryEscape(odd))} {
		assert.Contains(t, r.body, `&#34;&#39;&gt;&lt;x-tag a=b&gt;<span class="escape">\x00\xff\x1b\u202e</span>`, r.url)
		assert.NotRegexp(t, `<x-tag|"javascript:|<script`, r.body, r.url)
		assert.NotRegexp(t, "[\x00\x1b\u202e]", r.text(), r.url)
		assert.True(t, utf8.ValidString(r.text()), r.url)
	}
	fromJSON := decode[audit.Transaction](s.ok("api/records/" + id)).Decoded()
	assert.Equal(t, []string{odd, odd}, []string{fromJSON.Summary, *fromJSON.Entries[0].Properties[0].Old})
}

func TestHugeRecordsMakeSmallPages(t *testing.T) {
	s := newSite(t, audit.Config{}, viewer.Config{})
	padding := strings.Repeat("x", 4<<20-10)
	id := s.push(audit.Transaction{Entries: update("Order", "42", change("Text", padding+" before", padding+" after"))})
	for _, path := range viewRoutes(id)[:3] {
		r := s.ok(path)
		assert.Less(t, len(r.body), 100<<10, path)
		assert.Contains(t, r.body, "<mark>after</mark>", path)
	}
	assert.Contains(t, s.ok("record/"+id).follow("whole record").body, padding+" after")

	var entries []audit.Entry
	for i := range 60 {
		entries = append(entries, update("Item", strconv.Itoa(i+1))...)
	}
	last := s.ok("record/" + s.push(audit.Transaction{Entries: entries})).follow("Next").follow("Next")
	assert.Contains(t, last.text(), "Item 60 Timeline ← Previous Entries 51 to 60 of 60")
}

func TestPartsErasuresAndControlRecordsAreReadable(t *testing.T) {
	s := newSite(t, audit.Config{}, viewer.Config{})
	first := s.push(audit.Transaction{Summary: "the start"})
	part := s.push(audit.Transaction{PartOf: uuid.MustParse(first), UserID: "u-1", Entries: update("Customer", "7", change("Name", "Ann", "Anna"))})
	s.push(audit.Transaction{Timestamp: april(1).AddDate(-9, 0, 0)})
	_, err := s.trail.Erase(t.Context(), audit.Subject{UserID: "u-1", Entities: []audit.EntityRef{{Name: "Customer", ID: "7"}}}, audit.EraseOptions{Reason: "request 9"})
	require.NoError(t, err)
	_, err = s.trail.PurgeBefore(t.Context(), april(1).AddDate(-8, 0, 0))
	require.NoError(t, err)
	_, err = s.trail.PlaceHold(t.Context(), audit.Hold{Reason: "case 3", Entity: audit.EntityRef{Name: "Order"}})
	require.NoError(t, err)

	r := s.ok("record/" + part)
	assert.Contains(t, r.text(), "An erased user updated Customer 7")
	assert.Contains(t, r.body, `<td class="old"><span class="state erased">erased</span>`)
	assert.Contains(t, r.follow("its first part").text(), "the start")
	list := s.ok("")
	assert.Contains(t, list.follow("erased a person's data").text(), "What was done Reason request 9 Records 1")
	assert.Contains(t, list.follow("purged records").text(), "Records 1 Older than 2018-04-01T09:30:00Z")
	assert.Contains(t, list.follow("placed a legal hold").text(), "Reason case 3 Held entity Order")
}

func TestATimelineIsInCommitOrderWithTheStateAtATime(t *testing.T) {
	s := newSite(t, audit.Config{}, viewer.Config{})
	s.push(audit.Transaction{Timestamp: april(2), Entries: []audit.Entry{{Action: audit.ActionCreate, EntityName: "Order", EntityID: "42", Properties: []audit.Property{{Name: "Step", New: new("v0")}}}}})
	for i := range 30 {
		// The clocks run backwards.
		s.push(audit.Transaction{Timestamp: april(4).Add(-time.Duration(i) * time.Second), Entries: append(
			update("Order", "42", change("Step", fmt.Sprint("v", i), fmt.Sprint("v", i+1))), update("Order", "43", change("Step", "other", "other"))...)})
	}
	const timeline = "entity/timeline?entity=Order&entity-id=42"
	r := s.ok("?entity=Order&entity-id=42").follow("Timeline")
	assert.Regexp(t, `Step v29 v30 .*Step v5 v6 Older → .*Current state .* Step v30`, r.text())
	assert.NotRegexp(t, "Step other|incomplete", r.text())
	assert.Regexp(t, `Step v4 v5 .*Step v0 v1 .*create Field After Step v0 ← Back to newest`, r.follow("Older").text())
	assert.Regexp(t, `As of 2 Apr 2026, 23:59:59 .* Show Step v0 All`, s.ok(timeline+"&at=2026-04-02").text())
	assert.Contains(t, s.ok(timeline+"&at=2026-04-01").text(), "It did not exist yet")
	assert.Contains(t, s.ok("entity/timeline?entity=Order&entity-id=43").text(), "The history is incomplete")
}

func TestTheCurrentStateIncludesAChangeFromAFastClock(t *testing.T) {
	s := newSite(t, audit.Config{}, viewer.Config{})
	s.push(audit.Transaction{Entries: update("Order", "42", change("Status", "placed", "paid"))})
	s.push(audit.Transaction{Timestamp: time.Now().Add(time.Hour), Entries: update("Order", "42", change("Status", "paid", "shipped"))})
	assert.Regexp(t, "Current state .* Status shipped", s.ok("entity/timeline?entity=Order&entity-id=42").text())
}

func TestTheLedgerIsVerifiedOnlyOnRequest(t *testing.T) {
	s := newSite(t, audit.Config{}, viewer.Config{})
	s.push(audit.Transaction{Summary: "true"})
	status := s.ok("").follow("Ledger").text()
	assert.NotContains(t, status, "Records checked")
	assert.Contains(t, status, "Delivery, as this process sees it Waiting 0")
	assert.Regexp(t, "No problems found .* Records checked 1", s.ok("ledger/verify?from=&to=").text())
	s.store.Edit(func(c *memstore.Contents) { c.Records[0].Summary = "forged" })
	r := s.ok("ledger/verify")
	assert.Regexp(t, "1 problem found .* altered Position 1", r.text())
	assert.Contains(t, r.follow("See the record").text(), "forged")
	assert.Contains(t, s.ok("api/verify").body, `{"OK":false,`)
}

func TestDamageIsSaidAndTheRestShown(t *testing.T) {
	s := newSite(t, audit.Config{}, viewer.Config{})
	id := s.push(audit.Transaction{Entries: update("Order", "42", change("Status", "a", "survivor"))})
	s.store.findErr = fmt.Errorf("%w: /private/path", audit.ErrDamaged)
	for _, path := range []string{"", "entity/timeline?entity=Order&entity-id=42"} {
		assert.Regexp(t, "Records may be missing here.*survivor", s.ok(path).text())
	}
	list := decode[page](s.ok("api/records"))
	assert.True(t, list.Incomplete)
	assert.Len(t, list.Transactions, 1)
	s.ok("record/" + id)
	assert.Contains(t, s.get("record/"+uuid.NewString()).text(), "cannot be read", "it may be in the damaged part")

	s.store.findErr = errors.New("connecting to /private/path")
	for _, path := range append(viewRoutes(id), exportRoutes()...) {
		r := s.get(path)
		assert.Equal(t, http.StatusInternalServerError, r.status, path)
		assert.NotContains(t, r.body, "private", path)
	}
	assert.Contains(t, s.log.String(), "connecting to /private/path")
}
