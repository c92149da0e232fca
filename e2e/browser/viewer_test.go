package browser_test

import (
	"fmt"
	"maps"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"
	"github.com/google/uuid"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/internal/testing/memstore"
	"github.com/gormtrail/audit/internal/testing/testenv"
	"github.com/gormtrail/audit/internal/ui/demo"
	"github.com/gormtrail/audit/internal/ui/uitest"
)

func shop(t *testing.T) audit.Store {
	store := memstore.New()
	require.NoError(t, demo.Fill(t.Context(), testenv.SQLite(t), store, time.Now()))
	return store
}

// tabTo presses Tab until the focus is on an element that matches, and demands that it shows.
func (b tab) tabTo(selector string) {
	b.Helper()
	for range 60 {
		b.do(chromedp.KeyEvent(kb.Tab))
		if evaluate[bool](b, fmt.Sprintf("document.activeElement.matches(%q)", selector)) {
			assert.NotEqual(b, "none", evaluate[string](b, "getComputedStyle(document.activeElement).outlineStyle"))
			return
		}
	}
	require.FailNow(b, "the keyboard does not reach "+selector)
}

func TestWhoChangedThisOrderIsAnsweredByKeyboardAlone(t *testing.T) {
	url := serve(t, shop(t))
	b := newTab(t, url)
	b.load(chromedp.Navigate(url))
	b.tabTo("[name=entity]")
	b.do(chromedp.KeyEvent("Order" + kb.Tab + "1"))
	b.load(chromedp.KeyEvent(kb.Enter))
	assert.Equal(t, url+"?entity=Order&entity-id=1", evaluate[string](b, "location.href"))

	b.tabTo(".sentence")
	b.load(chromedp.KeyEvent(kb.Enter))
	assert.Regexp(t, `(?s)Carrier feed updated Order 1.*Status\s+shipped\s+delivered`, b.text())
	assert.NotContains(t, b.text(), `"OldValue"`)
	b.tabTo(".raw summary")
	b.do(chromedp.KeyEvent(kb.Enter))
	assert.Contains(t, b.text(), `"OldValue": "shipped"`)

	b.tabTo("[href*=timeline]")
	b.load(chromedp.KeyEvent(kb.Enter))
	assert.Regexp(t, `(?s)shipped\s+delivered.*paid\s+shipped.*placed\s+paid.*created Order 1.*Current state`, b.text())

	b.tabTo("[href*=ledger]")
	b.load(chromedp.KeyEvent(kb.Enter))
	b.tabTo("button")
	b.load(chromedp.KeyEvent(kb.Enter))
	assert.Contains(t, b.text(), "No problems found")
}

func TestTheChartLeadsToItsDay(t *testing.T) {
	url := serve(t, shop(t))
	b := newTab(t, url)
	b.load(chromedp.Navigate(url))
	title := evaluate[string](b, `document.querySelector(".bars a").title`)
	b.load(chromedp.Click(".bars a"))
	assert.Equal(t, 1, evaluate[int](b, `document.querySelectorAll(".day").length`))
	assert.Contains(t, title, fmt.Sprintf(": %d records", evaluate[int](b, `document.querySelectorAll(".rows > li").length`)))
}

// addAwkward stores a record with every state of value, and with text that tries to be markup.
func addAwkward(t *testing.T, store audit.Store) uuid.UUID {
	const markup = `<img src=x onerror="document.title='ran'"><script>document.title='ran'</script>`
	trail, err := audit.New(store, audit.Config{MaxValueBytes: 1 << 20})
	require.NoError(t, err)
	long := strings.Repeat("W", 5000)
	record := audit.Transaction{
		ID: uuid.New(), Timestamp: time.Now().Add(-3 * time.Hour), UserName: markup, CorrelationID: long, Outcome: audit.OutcomePartial,
		Metadata: map[string]string{long: long, markup: ""},
		Entries: []audit.Entry{{Action: audit.ActionUpdate, EntityName: "Note", EntityID: markup, Properties: []audit.Property{
			{Name: "Markup", Old: new("plain"), New: new(markup)},
			{Name: "Nickname", New: new("")},
			{Name: "File", Old: new("invoice\u202efdp.exe"), New: new("a\x00b\xff\r\nשלום")},
			{Name: "Token", Old: new("a"), New: new("b")},
			{Name: "Scan", Old: new("small"), New: new(strings.Repeat(long, 300))},
			{Name: long, Old: new(long + " one"), New: new(long + " two")},
		}}},
	}
	require.NoError(t, trail.Push(t.Context(), record))
	require.NoError(t, trail.Close(t.Context()))
	return record.ID
}

// leastContrast is the lowest WCAG contrast ratio of any text on the page, with that text.
const leastContrast = `(() => {
	const channels = colour => colour.match(/[\d.]+/g).map(Number);
	const luminance = colour => channels(colour).slice(0, 3).map(c => c / 255)
		.map(c => c <= 0.04045 ? c / 12.92 : ((c + 0.055) / 1.055) ** 2.4).reduce((sum, c, i) => sum + c * [0.2126, 0.7152, 0.0722][i], 0);
	const behind = e => { const c = getComputedStyle(e).backgroundColor; return channels(c)[3] === 0 ? behind(e.parentElement) : c; };
	return [...document.querySelectorAll("body *")].filter(e => [...e.childNodes].some(n => n.nodeType === Node.TEXT_NODE && n.data.trim())).map(e => {
		const a = luminance(getComputedStyle(e).color) + 0.05, b = luminance(behind(e)) + 0.05;
		return {Ratio: Math.max(a / b, b / a), Text: e.outerHTML.slice(0, 80)};
	}).sort((a, b) => a.Ratio - b.Ratio)[0];
})()`

func TestEveryPageIsLegibleInLightAndDarkAndOnAPhone(t *testing.T) {
	store := shop(t)
	awkward := addAwkward(t, store)
	url := serve(t, store)
	b := newTab(t, url)
	b.load(chromedp.Navigate(url + "?field=Address&action=update"))
	pages := map[string]string{
		"record": evaluate[string](b, `document.querySelector(".sentence").href`), "awkward": url + "record/" + awkward.String(),
		"list": url, "empty": url + "?user=nobody&outcome=denied", "timeline": url + "entity/timeline?entity=Order&entity-id=1", "ledger": url + "ledger/verify",
	}
	b.load(chromedp.Navigate(url + "?entity=Item&action=delete"))
	cascade := evaluate[string](b, `document.querySelector(".sentence").href`)
	b.load(chromedp.Navigate(url + "?entity=Voucher"))
	maps.Copy(pages, map[string]string{
		"transaction": evaluate[string](b, `document.querySelector(".sentence").href`), "actor": url + "actor/activity?user=staff-2&zone=Europe/Berlin",
		"entities": url + "entity/list", "search": url + "?search=oak&user-id=1", "related": url + "entity/timeline?entity=Order&entity-id=2&related=true",
		"observed": url + "entity/timeline?entity=Product&entity-id=3", "origins": url + "?to=50min", "cascade": cascade,
		"compared": url + "entity/timeline?entity=Product&entity-id=1&from=3+days+ago", "readme": url + "entity/timeline?entity=Product&entity-id=1",
	})
	backgrounds := map[string]string{}
	for _, look := range []struct {
		name, scheme  string
		width, height int64
	}{{"light", "light", 1240, 1000}, {"dark", "dark", 1240, 1000}, {"phone", "light", 360, 1300}} {
		b.prefer(look.scheme)
		b.do(chromedp.EmulateViewport(look.width, look.height))
		for name, page := range pages {
			where := name + "-" + look.name
			b.load(chromedp.Navigate(page))
			b.screenshot(where)
			assert.Equal(t, look.width, evaluate[int64](b, "document.documentElement.scrollWidth"), "%s scrolls sideways", where)
			least := evaluate[struct {
				Ratio float64
				Text  string
			}](b, leastContrast)
			assert.GreaterOrEqual(t, least.Ratio, 4.5, "%s: %s", where, least.Text)
			assert.Zero(t, evaluate[int](b, `document.querySelectorAll("script, img[onerror]").length`), where)
			assert.Empty(t, evaluate[[]string](b, `[...document.querySelectorAll("input:not([type=hidden]), select")]
				.filter(e => !e.labels.length && !e.ariaLabel).map(e => e.name)`), "%s has inputs without labels", where)
		}
		backgrounds[look.scheme] = evaluate[string](b, "getComputedStyle(document.body).backgroundColor")
	}
	assert.NotEqual(t, backgrounds["light"], backgrounds["dark"])

	b.load(chromedp.Navigate(pages["awkward"]))
	assert.Contains(t, b.text(), `<script>document.title='ran'</script>`)
	assert.Contains(t, b.text(), `invoice\u202efdp.exe`)
	assert.True(t, evaluate[bool](b, `(() => {
		const [before, after] = ["td.old", "td.new"].map(s => document.querySelector(s).getBoundingClientRect());
		return before.top === after.top && before.right <= after.left;
	})()`), "old and new are side by side, even on a phone")
}

func TestATimelineWithDoubtsIsLegible(t *testing.T) {
	store := memstore.New()
	uitest.Fill(t, store)
	url := serve(t, store)
	b := newTab(t, url)
	for scheme, width := range map[string]int64{"light": 1240, "dark": 360} {
		b.prefer(scheme)
		b.do(chromedp.EmulateViewport(width, 1100))
		for name, page := range map[string]string{"miss": "Custmer&entity-id=1", "unseen": "Customer&entity-id=2", "doubts": "customer&entity-id=1"} {
			b.load(chromedp.Navigate(url + "entity/timeline?entity=" + page))
			b.screenshot(name + "-" + scheme)
			assert.Equal(t, width, evaluate[int64](b, "document.documentElement.scrollWidth"), name)
			assert.GreaterOrEqual(t, evaluate[struct{ Ratio float64 }](b, leastContrast).Ratio, 4.5, name)
		}
	}
	b.load(chromedp.Navigate(url + "entity/timeline?entity=Client&entity-id=1"))
	assert.Equal(t, []string{"update", "doubt", "update", "doubt", "update", "create"},
		evaluate[[]string](b, `[...document.querySelectorAll(".timeline > li")].map(e => e.className)`))
	b.tabTo(".doubt a")
	b.load(chromedp.KeyEvent(kb.Enter))
	assert.Contains(t, b.text(), audit.EventUncaptured)
}
