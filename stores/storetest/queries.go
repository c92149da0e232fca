package storetest

import (
	"fmt"
	"slices"
	"time"

	"github.com/gormtrail/audit"
)

func queryRules() []rule {
	return []rule{
		{"Trail/Filters", "each filter selects and counts exactly its records, in either order", checkFilters},
		{"Trail/Paging", "paging neither skips nor repeats a record, through equal timestamps and during writes", checkPaging},
		{"Trail/History", "an entity's history is in commit order, whatever the clocks said", checkHistory},
		{"Trail/Repeats", "a record is stored once per ID, and once per source event ID, even after a purge", checkRepeats},
	}
}

func entry(action audit.Action, name, id string, fields ...string) audit.Entry {
	e := audit.Entry{Action: action, EntityName: name, EntityID: id}
	for _, field := range fields {
		e.Properties = append(e.Properties, audit.Property{Name: field, New: new("value")})
	}
	return e
}

func filterEvents() []audit.Transaction {
	type pairs = map[string]string
	events := []audit.Transaction{
		{
			TenantID: "acme", UserID: "ann", CorrelationID: "c1", TraceID: "t1", Source: "shop", EventType: "order.placed", Summary: "Sold 100% of Stock",
			Metadata: pairs{"path": "/a", "a.b": "1"},
			Entries:  []audit.Entry{entry(audit.ActionCreate, "Order", "1", "Total"), entry(audit.ActionUpdate, "Item", "2", "Stock")},
		},
		{
			TenantID: "acme", UserID: "bob", ImpersonatedBy: "ann", CorrelationID: "c1", Source: "Shop", EventType: "order", Summary: "sold 1000 of stock_room",
			Outcome: audit.OutcomePartial, Metadata: pairs{"path": "/A", "$x": "1"},
			Entries: []audit.Entry{entry(audit.ActionUpdate, "Order", "2", "Total", "Status"), entry(audit.ActionUpdate, "Order", "1", "Note")},
		},
		{
			TenantID: "ACME", UserID: "ann ", TraceID: "t1", EventType: "orders.listed", Summary: `Открыл ЖУРНАЛ [a-z] in C:\logs`, Outcome: audit.OutcomeDenied,
			Metadata: pairs{"Path": "/a", "": "", "a.b": "1"}, Entries: []audit.Entry{entry(audit.ActionCustom+1, "order", "1", "total")},
		},
		{ActorType: audit.ActorScheduled, EventType: "user.login.failed", Summary: "a.*b (Kelvin)", Outcome: audit.OutcomeFailure, Metadata: pairs{"password": "x", "path": ""}},
		{UserID: "Ann", EventType: "u_er.login", Summary: "stockXroom", Entries: []audit.Entry{entry(audit.ActionDelete, "Order=1", ""), entry(audit.ActionDelete, "Item", "1 ")}},
	}
	for i, at := range []time.Time{day(0), day(1), day(1).Add(time.Microsecond), day(2).Add(-time.Microsecond), day(2)} {
		events[i].ID, events[i].Timestamp = id(i+1), at
	}
	return events
}

type filterCase struct {
	query audit.Query
	want  []int
}

func filterCases() []filterCase {
	type q = audit.Query
	type pairs = map[string]string
	update := []audit.Action{audit.ActionUpdate}
	return []filterCase{
		{q{}, upTo(1, 5)}, {q{ID: id(3)}, []int{3}}, {q{ID: id(9)}, nil}, {q{ID: id(3), TenantID: "acme"}, nil},
		{q{From: day(1)}, upTo(2, 5)}, {q{To: day(2)}, upTo(1, 4)}, {q{From: day(1).Add(1), To: day(2).Add(1)}, upTo(3, 5)}, {q{From: day(1), To: day(1)}, nil},
		{q{TenantID: "acme"}, []int{1, 2}}, {q{TenantID: "acme "}, nil}, {q{UserID: "ann"}, []int{1}}, {q{UserID: "ann "}, []int{3}}, {q{UserID: "a%"}, nil},
		{q{ImpersonatedBy: "ann"}, []int{2}}, {q{ActorType: audit.ActorScheduled}, []int{4}}, {q{CorrelationID: "c1"}, []int{1, 2}},
		{q{TraceID: "t1"}, []int{1, 3}}, {q{Source: "shop"}, []int{1}}, {q{TenantID: "acme", TraceID: "t1"}, []int{1}},
		{q{EventType: "order"}, []int{2}}, {q{EventFamily: "order"}, []int{1, 2}}, {q{EventFamily: "Order"}, nil}, {q{EventFamily: "u_er"}, []int{5}},
		{q{EventFamily: "user.login"}, []int{4}}, {q{EventFamily: "order", EventType: "orders.listed"}, nil},
		{q{Outcomes: []audit.Outcome{audit.OutcomeSuccess}}, []int{1, 5}},
		{q{Outcomes: []audit.Outcome{audit.OutcomeDenied, audit.OutcomeFailure}}, []int{3, 4}},
		{q{Outcomes: []audit.Outcome{audit.OutcomePartial, audit.OutcomeSuccess}}, []int{1, 2, 5}},
		{q{GDPRStates: []audit.GDPRState{audit.GDPROriginal}}, []int{1, 2, 3, 5}},
		{q{GDPRStates: []audit.GDPRState{audit.GDPRPartiallyProcessed, audit.GDPRErased}}, []int{4}},
		{q{Actions: update}, []int{1, 2}}, {q{Actions: []audit.Action{audit.ActionDelete, audit.ActionCustom + 1}}, []int{3, 5}},
		{q{EntityName: "Order"}, []int{1, 2}}, {q{EntityID: "1"}, []int{1, 2, 3}}, {q{EntityName: "Order", EntityID: "2"}, []int{2}},
		{q{EntityName: "Item", EntityID: "1"}, nil}, {q{EntityName: "Order", Actions: update}, []int{2}},
		{q{Field: "Total"}, []int{1, 2}}, {q{Field: "Total", Actions: update}, []int{2}}, {q{Field: "Total", EntityID: "1"}, []int{1}},
		{q{EntityName: "Order", EntityID: "1", From: day(1), UserID: "bob"}, []int{2}},
		{q{Metadata: pairs{"path": "/a"}}, []int{1}}, {q{Metadata: pairs{"a.b": "1"}}, []int{1, 3}}, {q{Metadata: pairs{"$x": "1"}}, []int{2}},
		{q{Metadata: pairs{"": ""}}, []int{3}}, {q{Metadata: pairs{"path": ""}}, []int{4}}, {q{Metadata: pairs{"a.b": "1", "Path": "/a"}}, []int{3}},
		{q{Text: "SOLD"}, []int{1, 2}}, {q{Text: "100%"}, []int{1}}, {q{Text: "k_r"}, []int{2}}, {q{Text: "журнал"}, []int{3}}, {q{Text: "ОТКРЫЛ ж"}, []int{3}},
		{q{Text: "[a-z]"}, []int{3}}, {q{Text: `:\L`}, []int{3}}, {q{Text: `\`}, []int{3}}, {q{Text: ".*"}, []int{4}}, {q{Text: "(kelvin"}, []int{4}}, {q{Text: "room "}, nil},
	}
}

func checkFilters(c *checker) {
	trail, events := c.trail(audit.Config{}), filterEvents()
	c.push(trail, events[3], events[0], events[4], events[2], events[1])
	for _, test := range filterCases() {
		what := fmt.Sprintf("the records of %+v", test.query)
		newest := c.all(trail, test.query)
		slices.Reverse(newest)
		equal(c, what+", newest last", numbers(newest), test.want)
		test.query.OldestFirst = true
		equal(c, what, numbers(c.all(trail, test.query)), test.want)
		days, err := trail.CountByDay(c.ctx, test.query)
		c.ok("CountByDay", err)
		equal(c, "the count of "+what, days, countByDay(newest))
	}
	equal(c, "the entries of a record found by one of them", len(c.all(trail, audit.Query{Field: "Stock"})[0].Entries), 2)
	registered := c.trail(audit.Config{Events: []audit.Event{{Key: "order", Family: "mixed"}, {Key: "u_er.login", Family: "mixed"}}})
	equal(c, "the records of a registered family", numbers(c.all(registered, audit.Query{EventFamily: "mixed"})), []int{5, 2})
}

func checkPaging(c *checker) {
	const count, pageSize = 40, 7
	trail := c.trail(audit.Config{})
	var events []audit.Transaction
	for _, number := range upTo(1, count) {
		events = append(events, event(number, day(number/25), "ann", "1"))
	}
	c.push(trail, events...)
	added := 100
	for _, query := range []audit.Query{{}, {OldestFirst: true}, {EntityName: "Customer", EntityID: "1"}, {UserID: "ann", OldestFirst: true}} {
		var seen []int
		for query.Limit = pageSize; ; {
			page, err := trail.Query(c.ctx, query)
			c.ok("Query", err)
			if seen = append(seen, numbers(page.Transactions)...); page.Next == "" {
				break
			}
			equal(c, "the size of a page that is not the last", len(page.Transactions), pageSize)
			if len(seen) > 10*count {
				c.fail("paging does not end: %v", seen)
			}
			added++
			c.push(trail, event(added, day(added%2), "ann", "1"))
			query.Cursor = page.Next
		}
		equal(c, "distinct records among those paged", len(slices.Compact(slices.Sorted(slices.Values(seen)))), len(seen))
		if !query.OldestFirst {
			slices.Reverse(seen)
		}
		equal(c, "the records paged, oldest first", slices.DeleteFunc(seen, func(n int) bool { return n > count }), upTo(1, count))
	}
}

func checkHistory(c *checker) {
	trail := c.trail(audit.Config{})
	order := audit.EntityRef{Name: "Order", ID: "1"}
	var status *string
	for i, at := range []time.Time{day(3), day(0), day(4), day(4), day(1)} {
		change := audit.Entry{Action: audit.ActionUpdate, EntityName: order.Name, EntityID: order.ID}
		change.Properties = []audit.Property{{Name: "Status", Old: status, New: new(fmt.Sprint("status ", i))}}
		if status = change.Properties[0].New; i == 0 {
			change.Action = audit.ActionCreate
		}
		c.push(trail, audit.Transaction{ID: id(i), Timestamp: at, Entries: []audit.Entry{entry(audit.ActionUpdate, "Order", "2", "Status"), change}})
	}
	equal(c, "History", numbers(collect(c, "History", trail.History(c.ctx, order))), upTo(0, 4))
	state, err := trail.StateAt(c.ctx, order, day(9))
	c.ok("StateAt", err)
	equal(c, "StateAt", state, audit.State{Exists: true, Complete: true, Fields: map[string]*string{"Status": status}, ChangedAt: day(1)})
}

func checkRepeats(c *checker) {
	sent := func(number int, source, tenant, eventID string) audit.Transaction {
		return audit.Transaction{ID: id(number), Timestamp: day(0), Source: source, TenantID: tenant, SourceEventID: eventID}
	}
	events := []audit.Transaction{
		sent(1, "", "", ""), sent(1, "", "", ""), sent(2, "a", "", "e"), sent(3, "a", "", "e"), sent(4, "b", "", "e"), sent(5, "a", "t", "e"), sent(6, "a", "", "E"),
	}
	c.together(3, func(int) { c.push(c.trail(audit.Config{}), events...) })
	trail := c.trail(audit.Config{})
	c.push(trail, event(1, day(40), "ann", "1"))
	c.left(trail, 1, 2, 4, 5, 6)
	c.purge(trail, day(1), audit.PurgeResult{Records: 5})
	c.push(trail, append(events, sent(7, "a", "t", "e"), sent(8, "a", "t", "new"))...)
	c.left(trail, 8)
	c.verifies(trail)
}
