package viewer

import (
	"cmp"
	"context"
	"maps"
	"net/url"
	"slices"
	"time"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/internal/ui/present"
)

// An actorView sums up what one user has done.
type actorView struct {
	ID, Name, Type string
	First, Last    time.Time
	// Records counts those that the tallies are of. Unless All, they are only the latest.
	Records int64
	All     bool
	Tallies []tally
	// AsOthers leads to what was done in other users' names, if anything was.
	AsOthers string
}

type tally struct {
	Title string
	Items []tallyItem
	More  int64
}

type tallyItem struct {
	link
	Count int64
}

// actorLink is empty for an ID that stands for many users.
func (q *request) actorLink(id string) string {
	if slices.Contains([]string{"", audit.Erased, audit.Anonymized, audit.Redacted}, id) {
		return ""
	}
	return q.link("actor/activity", url.Values{"user": {id}})
}

func (q *request) actorPage() error {
	if !q.params.Has("user") {
		return badRequest("An actor's page needs the parameter user.")
	}
	actor, err := q.actorOf(q.params.Get("user"), q.params.Get("tenant"))
	if err != nil {
		return err
	}
	return q.showList("actor", cmp.Or(actor.Name, actor.ID), actor, "user")
}

// actorOf reads as the reader, so that it counts only what they could page through.
func (q *request) actorOf(id, tenantID string) (*actorView, error) {
	const mostRecords, patience = 1000, time.Second
	ctx, cancel := q.streaming()
	defer cancel()
	view, began := &actorView{ID: id, All: true}, time.Now()
	counts := counter{base: with(nil, "user", id, "tenant", tenantID), byTitle: map[string]map[counted]int64{}}
	query := audit.Query{UserID: id, TenantID: tenantID, Limit: mostRecords + 1}
	for record, err := range q.trail.All(ctx, query) {
		damaged, err := q.tolerate(err)
		if err != nil {
			return nil, err
		}
		if view.All = view.All && !damaged; damaged {
			continue
		}
		if view.Records == mostRecords || view.Records > 0 && time.Since(began) > patience {
			view.All = false
			break
		}
		if view.Records++; view.Records == 1 {
			view.Last, view.Type = record.Timestamp.In(q.zone), string(record.ActorType)
		}
		if view.First = record.Timestamp.In(q.zone); view.Name == "" && record.UserName != audit.Erased {
			view.Name = record.UserName
		}
		counts.add(&record, q.access.AllTenants)
	}
	if query.OldestFirst = true; !view.All {
		if oldest := q.firstOf(query); oldest != nil {
			view.First = oldest.Timestamp.In(q.zone)
		}
	}
	if q.firstOf(audit.Query{ImpersonatedBy: id, TenantID: tenantID}) != nil {
		view.AsOthers = q.link("", with(nil, "impersonator", id, "tenant", tenantID))
	}
	view.Tallies = counts.tallies(q)
	return view, nil
}

// firstOf returns nil if there is none, or it cannot be had in a second.
func (q *request) firstOf(query audit.Query) *audit.Transaction {
	ctx, cancel := context.WithTimeout(q.ctx, time.Second)
	defer cancel()
	query.Limit = 1
	if page, _ := q.trail.Query(ctx, query); len(page.Transactions) > 0 {
		return &page.Transactions[0]
	}
	return nil
}

// A counter counts things by the title of their tally. base is the filters that their links all have.
type counter struct {
	base    url.Values
	byTitle map[string]map[counted]int64
}

// A counted is a label, and the names and values of the filters that find its records.
type counted struct {
	label   string
	filters [4]string
}

func (c *counter) count(title, label string, filters ...string) {
	if label == "" || label == audit.Erased {
		return
	}
	if c.byTitle[title] == nil {
		c.byTitle[title] = map[counted]int64{}
	}
	key := counted{label: label}
	copy(key.filters[:], filters)
	c.byTitle[title][key]++
}

func (c *counter) add(record *audit.Transaction, allTenants bool) {
	for i := range record.Entries {
		entry := &record.Entries[i]
		c.count("Changes", present.DeedOf(record, i).Phrase(entry.EntityName), "entity", entry.EntityName, "action", actionFilter(entry.Action))
	}
	if record.EventType != audit.EventChange {
		c.count("Events", record.EventType, "event", record.EventType)
	}
	if outcome := present.Outcome(record); outcome != audit.OutcomeSuccess {
		c.count("Not successful", string(outcome), "outcome", string(outcome))
	}
	c.count("IP addresses", record.IPAddress, "ip", record.IPAddress)
	c.count("Impersonated by", record.ImpersonatedBy, "impersonator", record.ImpersonatedBy)
	c.count("Names", record.UserName, "search", record.UserName)
	if allTenants {
		c.count("Tenants", record.TenantID, "tenant", record.TenantID)
	}
}

func (c *counter) tallies(q *request) (tallies []tally) {
	const mostItems = 6
	for _, title := range []string{"Changes", "Events", "Not successful", "IP addresses", "Impersonated by", "Tenants", "Names"} {
		counts := c.byTitle[title]
		if len(counts) == 0 || title == "Names" && len(counts) == 1 {
			continue
		}
		keys := slices.SortedFunc(maps.Keys(counts), func(a, b counted) int {
			return cmp.Or(cmp.Compare(counts[b], counts[a]), cmp.Compare(a.label, b.label))
		})
		t := tally{Title: title, More: int64(max(0, len(keys)-mostItems))}
		for _, key := range keys[:min(len(keys), mostItems)] {
			t.Items = append(t.Items, tallyItem{link{key.label, q.self(with(c.base, key.filters[:]...))}, counts[key]})
		}
		tallies = append(tallies, t)
	}
	return tallies
}
