package viewer_test

import (
	"context"
	"fmt"
	"iter"
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"testing"
	"testing/synctest"
	"time"
	_ "time/tzdata"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/internal/testing/memstore"
	"github.com/gormtrail/audit/redact"
	"github.com/gormtrail/audit/viewer"
)

func created(entity, id, label string, fields ...string) []audit.Entry {
	entry := audit.Entry{Action: audit.ActionCreate, EntityName: entity, EntityID: id, EntityLabel: label}
	for i := 0; i < len(fields); i += 2 {
		entry.Properties = append(entry.Properties, audit.Property{Name: fields[i], New: &fields[i+1]})
	}
	return []audit.Entry{entry}
}

func (r response) rows() int { return strings.Count(r.body, `<div class="what">`) }

func TestTheSearchBoxFindsLabelsValuesAndNamesAndShowsWhere(t *testing.T) {
	t.Parallel()
	s := newSite(t, audit.Config{}, viewer.Config{})
	s.push(audit.Transaction{UserName: "Chloé", IPAddress: "203.0.113.7", Entries: update("Order", "1", change("Status", "paid", "refunded"))})
	s.push(audit.Transaction{IPAddress: "198.51.100.1", Entries: append(created("Product", "2", "Oak desk"), created("Customer", "3", "", "Town", "Oslo", "Email", "Dana@example.org")...)})
	s.push(audit.Transaction{Metadata: map[string]string{"path": "/invite/emil@example.org"}, Entries: update("Order", "1", change("Status", "refunded", "closed"))})
	require.Contains(t, s.ok("").body, `type="search" name="search"`)
	for filter, want := range map[string]string{
		"search=Chloe": "Chloé updated Order 1", "text=Chloe": "No summary has that text", "search=oak+desk": "Product 2 Oak desk",
		"search=dana@example.org+": "Customer 3 : Email Dana@example.org", "search=emil@": "path: /invite/emil@example.org",
		"label=desk": "Oak desk", "field=Status&new-value=refunded": "Status paid → refunded", "ip=203.0.113.0/24": "Chloé",
	} {
		r := s.ok("?" + filter)
		assert.Contains(t, r.text(), want, filter)
		assert.Equal(t, 1, r.rows(), filter)
		assert.Len(t, decode[[]audit.Transaction](r.follow("JSON")), 1, filter)
	}
	assert.Equal(t, "ip=203.0.113.7", s.ok("").follow("Chloé").follow("203.0.113.7").url.RawQuery)
	assert.Contains(t, s.ok("api/records?search=oslo&event=data.change").body, `"Searched":{"Records":3,`)
}

func TestNoSearchOrPageConfirmsWhatAReaderRuleHides(t *testing.T) {
	t.Parallel()
	rules, err := redact.ForReaders(redact.Field("Customer", "Name", redact.Anonymize()), redact.IPAddress(redact.TruncateIP()))
	require.NoError(t, err)
	s := newSite(t, audit.Config{ReaderPolicy: rules}, viewer.Config{})
	entries := created("Customer", "1", "guess-1", "Name", "guess-1")
	entries[0].LabelProperty = "Name"
	id := s.push(audit.Transaction{UserID: "u-1", IPAddress: "203.0.113.71", Entries: entries})
	for _, route := range []string{"?", "api/records?", "actor/activity?user=u-1&", "transaction/" + id + "?"} {
		for _, filter := range []string{"search=guess-", "label=guess-", "value=guess-", "new-value=guess-", "ip=203.0.113.7"} {
			right, wrong := s.ok(route+filter+"1").body, s.ok(route+filter+"2").body
			assert.Equal(t, wrong, strings.NewReplacer("guess-1", "guess-2", "113.71", "113.72").Replace(right), route+filter)
		}
	}
	for _, path := range []string{"actor/activity?user=u-1", "transaction/" + id, "api/history?entity=Customer&entity-id=1", "api/difference?entity=Customer&entity-id=1&from=7d", "entity/timeline?entity=Customer&entity-id=1&from=7d"} {
		assert.NotRegexp(t, `guess|113\.71`, s.ok(path).body, path)
	}
}

// A slowStore takes a second for each record that it yields.
type slowStore struct{ *memstore.Store }

func (s slowStore) Find(ctx context.Context, filter audit.Filter) iter.Seq2[audit.Transaction, error] {
	return func(yield func(audit.Transaction, error) bool) {
		for record, err := range s.Store.Find(ctx, filter) {
			if time.Sleep(time.Second); !yield(record, err) {
				return
			}
		}
	}
}

func TestALongSearchShowsHowFarItHasComeAndGoesOnByItself(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newSite(t, audit.Config{}, viewer.Config{})
		for day := 1; day <= 10; day++ {
			s.push(audit.Transaction{Timestamp: april(day), Summary: fmt.Sprintf("day %d.", day)})
		}
		slow, err := audit.New(slowStore{s.store.Store}, audit.Config{})
		require.NoError(t, err)
		defer func() { assert.NoError(t, slow.Close(t.Context())) }()
		s.handler, err = viewer.New(slow, func(*http.Request) (viewer.Access, error) { return everything(), nil }, viewer.Config{})
		require.NoError(t, err)
		finish := func(r response) response {
			for r.header.Get("Refresh") != "" {
				r = s.ok(strings.TrimPrefix(r.header.Get("Refresh"), "0; url=./"))
			}
			return r
		}
		first := s.ok("?search=day+1.")
		assert.Contains(t, first.text(), "Still searching. 4 records searched so far, back to 7 Apr 2026, 09:30:00 UTC")
		assert.NotContains(t, first.text(), "No records")
		assert.Contains(t, first.follow("Search further").text(), "8 records searched so far")
		assert.Equal(t, 1, finish(first).rows())
		assert.Contains(t, finish(s.ok("?search=nothing")).text(), "No records match")

		some := s.ok("?search=day+9.")
		assert.Regexp(t, "day 9. .*There may be more", some.text())
		assert.Empty(t, some.header.Get("Refresh"), "what was found stays in sight")
		assert.Contains(t, finish(some.follow("Search further")).text(), "No more records")
	})
}

func TestASlipGetsANoticeAndAWayOut(t *testing.T) {
	t.Parallel()
	s := newSite(t, audit.Config{}, viewer.Config{})
	id := s.push(audit.Transaction{UserID: "x", Entries: update("Order", "42", change("Status", "a", "b"))})
	s.push(audit.Transaction{UserID: "y"})
	slip := s.ok("?user-id=x")
	assert.Contains(t, slip.text(), `This page has no parameter "user-id", and has ignored it.`)
	assert.Equal(t, 1, slip.follow(`Use "user" instead`).rows())
	for _, page := range []string{"record/" + id + "?", "transaction/" + id + "?", "entity/timeline?entity=Order&entity-id=42&", "actor/activity?user=x&", "entity/list?", "ledger/status?"} {
		assert.Contains(t, s.ok(page+"nonsense=1").text(), `no parameter "nonsense"`, page)
	}
	assert.Contains(t, s.get("api/records?user-id=x").body, `the nearest is \"user\"`)

	for _, path := range []string{"?user=x+", "?entity=Order&entity-id=+42", "entity/timeline?entity=Order&entity-id=42%09", "actor/activity?user=x+"} {
		r := s.ok(path)
		assert.Contains(t, r.text(), "with a space", path)
		assert.Contains(t, r.follow("without the spaces").text(), "updated Order 42", path)
	}
	s.ok("record/" + id + "%20")
}

func TestTimesAreInTheChosenZoneAndSayWhich(t *testing.T) {
	t.Parallel()
	berlin, err := time.LoadLocation("Europe/Berlin")
	require.NoError(t, err)
	s := newSite(t, audit.Config{}, viewer.Config{Zone: berlin})
	for _, moment := range []string{"2025-10-25T22:30:00Z", "2025-10-26T00:30:00Z", "2025-10-26T01:30:00Z", "2025-10-26T23:30:00Z"} {
		at, err := time.Parse(time.RFC3339, moment)
		require.NoError(t, err)
		s.push(audit.Transaction{Timestamp: at, UserID: "u-1", Entries: update("Order", "42", change("Status", "a", "b"))})
	}
	r := s.ok("")
	assert.Regexp(t, `\+01:00 Monday, 27 October 2025 00:30:00 .*\+01:00 Sunday, 26 October 2025 02:30:00 .*\+02:00 Sunday, 26 October 2025 02:30:00 .* 00:30:00 .*in Europe/Berlin`, r.text())
	assert.Contains(t, r.body, `title="Sun 26 Oct: 3 records"`)
	assert.Equal(t, 3, s.ok("?from=26+Oct+2025&to=2025/10/26").rows())
	assert.Equal(t, 1, s.ok("?from=2025-10-27+00:15").rows())

	tokyo := s.ok("?zone=Asia/Tokyo&from=2025-10-27")
	record := tokyo.follow("updated Order 42")
	assert.Contains(t, record.text(), "Time 2025-10-27 08:30:00 +09:00")
	for _, page := range []response{record.follow("Timeline"), record.follow("u-1")} {
		assert.Contains(t, page.text(), "27 Oct 2025, 08:30:00 +09:00")
		assert.Contains(t, page.body, `type="hidden" name="zone" value="Asia/Tokyo"`)
	}
	assert.Len(t, decode[[]audit.Transaction](tokyo.follow("JSON")), 1)
	assert.Equal(t, http.StatusBadRequest, s.get("?zone=CST").status)

	plain := newSite(t, audit.Config{}, viewer.Config{})
	assert.Contains(t, plain.get("?from="+url.QueryEscape("2026-04-16 10:30")).text(), "add a zone")
	plain.ok("?zone=UTC&to=2+days+ago&from=" + url.QueryEscape("2006-04-16 10:30"))
}

func TestFiltersOfferOnlyNamesThatTheReaderMaySee(t *testing.T) {
	t.Parallel()
	s := newSite(t, audit.Config{}, viewer.Config{})
	s.push(audit.Transaction{TenantID: "acme", EventType: "order.paid", Entries: update("Order", "1", change("Status", "a", "b"))})
	s.push(audit.Transaction{TenantID: "globex", EventType: "merger.planned", Entries: update("Merger", "1", change("Target", "a", "b"))})
	offers := func(path string) (all []string) {
		for _, list := range regexp.MustCompile(`id="(?:entity|field|event)-offers">(.*?)</datalist>`).FindAllStringSubmatch(s.ok(path).body, -1) {
			all = append(all, strings.Fields(strings.NewReplacer(`<option value="`, "", `">`, " ").Replace(list[1]))...)
		}
		return all
	}
	assert.ElementsMatch(t, []string{"Merger", "Order", "Status", "Target", "merger.planned", "order.paid"}, offers(""))
	assert.NotContains(t, offers("?entity=Order"), "Target")
	s.access.AllTenants, s.access.Tenant = false, audit.Tenant{ID: "acme"}
	assert.ElementsMatch(t, []string{"Order", "Status", "order.paid"}, offers(""))
	assert.JSONEq(t, `{"Entities":["Order"],"Fields":["Status"],"Events":["order.paid"]}`, s.ok("api/names").body)
	assert.Equal(t, http.StatusForbidden, s.get("api/names?tenant=globex").status)
}

func TestAnActorsPageSumsUpWhatTheReaderMaySee(t *testing.T) {
	t.Parallel()
	s := newSite(t, audit.Config{}, viewer.Config{})
	for _, record := range []audit.Transaction{
		{Timestamp: april(1), TenantID: "acme", IPAddress: "203.0.113.7", Entries: append(update("Order", "1"), update("Order", "2")...)},
		{Timestamp: april(2), TenantID: "acme", IPAddress: "203.0.113.7", EventType: "user.login", Outcome: audit.OutcomeDenied},
		{Timestamp: april(3), TenantID: "globex", IPAddress: "198.51.100.1", Entries: update("Merger", "1")},
	} {
		record.UserID, record.UserName = "a/b c", "Alice"
		s.push(record)
	}
	s.push(audit.Transaction{Timestamp: april(1), TenantID: "globex", UserID: "ben", ImpersonatedBy: "a/b c"})
	r := s.ok("").follow("a/b c")
	assert.Regexp(t, "Alice user a/b c first seen 1 Apr .* last seen 3 Apr .* others' names .*In all: 3 records Changes updated Order 2 updated Merger 1 "+
		"Events user.login 1 Not successful denied 1 IP addresses 203.0.113.7 2 198.51.100.1 1 Tenants acme 2 globex 1", r.text())
	assert.Equal(t, []int{3, 1, 2}, []int{r.rows(), r.follow("updated Merger").rows(), r.follow("203.0.113.7").rows()})

	s.access.AllTenants, s.access.Tenant = false, audit.Tenant{ID: "acme"}
	r = s.ok("actor/activity?user=a/b+c")
	assert.Regexp(t, "last seen 2 Apr .*In all: 2 records", r.text())
	assert.NotRegexp(t, "Merger|globex|198.51|others' names", r.body+r.text())
	assert.Equal(t, strings.ReplaceAll(s.ok("actor/activity?user=bob").body, "bob", "ben"), s.ok("actor/activity?user=ben").body)
}
