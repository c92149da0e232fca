package storetest

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/gormtrail/audit"
)

func textRules() []rule {
	return []rule{
		{"Trail/AwkwardText", "any text comes back exactly, and finds exactly its own record", checkAwkwardText},
		{"Trail/LongIdentifiers", "identifiers too long for a column stay distinct, and are found by their full value", checkLongIdentifiers},
		{"Trail/Times", "times from the year 1000 to 9999 come back in UTC to the microsecond, and sort and filter so", checkTimes},
		{"Trail/LargeValues", "values of 4 MiB come back exactly, and can be erased and purged", checkLargeValues},
	}
}

// asPushed clears what the Trail adds to an event that has all other fields set.
func asPushed(record audit.Transaction) audit.Transaction {
	record.RecordedAt, record.Position = time.Time{}, 0
	for i := range record.Entries {
		entry := &record.Entries[i]
		entry.ID, entry.TransactionID = [16]byte{}, [16]byte{}
		for j := range entry.Properties {
			entry.Properties[j].Encoded = false
		}
	}
	return record
}

// byIdentifier returns a query for each way to select a record that fill has filled.
func byIdentifier(text string) []audit.Query {
	return []audit.Query{
		{UserID: text}, {EntityName: "E" + text, EntityID: text}, {Metadata: map[string]string{text: text}}, {Field: text}, {TenantID: text},
		{CorrelationID: text}, {EventType: text}, {TraceID: text}, {Source: text}, {ImpersonatedBy: text}, {ActorType: audit.ActorType(text)},
		{EventFamily: text}, {Metadata: map[string]string{"value": text}},
	}
}

func checkAwkwardText(c *checker) {
	trail := c.trail(audit.Config{})
	texts := slices.Concat(awkwardTexts()[1:], []string{"a\x00b", "\x00", "\xff\xfe", "\xed\xa0\x80", "=?base64?AA=="})
	events := make([]audit.Transaction, len(texts))
	for i, text := range texts {
		events[i] = event(i, day(0), "", "")
		events[i].Outcome = audit.OutcomeInfo
		fill(&events[i], text)
		events[i].Metadata[""] = ""
	}
	c.push(trail, events...)
	found := c.all(trail, audit.Query{OldestFirst: true})
	equal(c, "the number of records", len(found), len(events))
	for i, text := range texts {
		equal(c, fmt.Sprintf("the record of %q", text), asPushed(found[i]), events[i])
		queries := byIdentifier(text)
		for n := range 4 { // in turn, which keeps the rule quick
			query, want := queries[(4*i+n)%len(queries)], []int{i}
			if query.EventFamily == "a" {
				continue // "a.b" is of that family too
			}
			what := fmt.Sprintf("the records of %#v", query)
			equal(c, what, numbers(c.all(trail, query)), want)
			days, err := trail.CountByDay(c.ctx, query)
			c.ok("CountByDay", err)
			equal(c, "the count of "+what, days, []audit.DayCount{{Day: day(0), Count: 1}})
		}
	}
	c.verifies(trail)
}

func checkLongIdentifiers(c *checker) {
	trail := c.trail(audit.Config{})
	long := strings.Repeat("Ж", 2500)
	texts := []string{long + "1", long + "2", strings.Repeat("\x00", 250), strings.Repeat("x", audit.MaxIdentifierBytes), strings.Repeat("x", audit.MaxIdentifierBytes+1)}
	for i, text := range texts {
		record := event(i, day(0), "", "")
		fill(&record, text)
		c.push(trail, record)
	}
	for i, text := range texts {
		for j, query := range byIdentifier(text) {
			equal(c, fmt.Sprintf("the records of identifier %d by query %d", i, j), numbers(c.all(trail, query)), []int{i})
		}
	}
	c.verifies(trail)
}

func checkTimes(c *checker) {
	trail := c.trail(audit.Config{})
	times := []time.Time{
		time.Date(1000, 1, 1, 0, 0, 0, 0, time.UTC), time.Date(1582, 10, 10, 12, 0, 0, 1000, time.UTC), time.Unix(0, -1), time.Unix(0, 0),
		time.Date(2020, 3, 1, 0, 30, 0, 123456789, time.FixedZone("", 3600)), time.Date(9999, 12, 31, 23, 59, 59, 999_999_999, time.UTC),
	}
	for i := range times {
		last := len(times) - 1 - i
		c.push(trail, event(last, times[last], "ann", "1"))
	}
	c.left(trail, upTo(0, len(times)-1)...)
	for i, moment := range times {
		kept := moment.UTC().Truncate(time.Microsecond)
		equal(c, "Timestamp", c.get(trail, i).Timestamp, kept)
		equal(c, fmt.Sprint("the records from ", kept), numbers(c.all(trail, audit.Query{From: kept, OldestFirst: true})), upTo(i, len(times)-1))
		equal(c, fmt.Sprint("the records before ", kept), numbers(c.all(trail, audit.Query{To: kept, OldestFirst: true})), upTo(0, i-1))
	}
	days, err := trail.CountByDay(c.ctx, audit.Query{})
	c.ok("CountByDay", err)
	equal(c, "CountByDay", days, countByDay(c.all(trail, audit.Query{})))
	c.verifies(trail)
	c.purge(trail, day(0), audit.PurgeResult{Records: 4, Entries: 4})
	c.left(trail, 4, 5)
	c.verifies(trail)
}

func checkLargeValues(c *checker) {
	const size = 4 << 20
	trail := c.trail(audit.Config{})
	large := event(1, day(0), "ann", "1")
	// The first grows by a third in stored form, and the second when it is written as JSON.
	large.Entries[0].Properties[0].Old = new(strings.Repeat("abcdefg\x00", size/8))
	large.Entries[0].Properties[1].New = new(strings.Repeat("Ж\"\\\nabc", size/8))
	c.push(trail, large, event(2, day(1), "bob", "2"))
	equal(c, "the entries", asPushed(c.get(trail, 1)).Entries, large.Entries)
	c.erase(trail, audit.Subject{Entities: []audit.EntityRef{{Name: "Customer", ID: "1"}}, PersonalOnly: true}, 1)
	properties := c.get(trail, 1).Entries[0].Properties
	equal(c, "the erased value", properties[0].Old, new(audit.Erased))
	equal(c, "the value that was not personal", properties[1], large.Entries[0].Properties[1])
	c.verifies(trail)
	c.purge(trail, day(1), audit.PurgeResult{Records: 1, Entries: 1})
	c.left(trail, 2)
}
