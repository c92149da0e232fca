package storetest

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"time"

	"github.com/google/uuid"

	"github.com/gormtrail/audit"
)

// id returns the ID of a numbered record. Its order has nothing to do with the number's.
func id(number int) uuid.UUID {
	sum := sha256.Sum256(fmt.Append(nil, number))
	binary.BigEndian.PutUint32(sum[12:], uint32(number))
	return uuid.UUID(sum[:16])
}

func numbers(records []audit.Transaction) (all []int) {
	for _, record := range records {
		all = append(all, int(binary.BigEndian.Uint32(record.ID[12:])))
	}
	return all
}

func upTo(first, last int) (all []int) {
	for number := first; number <= last; number++ {
		all = append(all, number)
	}
	return all
}

// day returns the start of a day. Day 0 is 30 January 2020, so that day 2 begins a month.
func day(number int) time.Time { return time.Date(2020, time.January, 30+number, 0, 0, 0, 0, time.UTC) }

// event returns a numbered event, in which a user renames a customer.
func event(number int, at time.Time, user, customer string) audit.Transaction {
	return audit.Transaction{
		ID: id(number), Timestamp: at, UserID: user, UserName: "Name of " + user, IPAddress: "203.0.113.7",
		Metadata: map[string]string{"agent": "browser of " + user},
		Entries: []audit.Entry{{
			Action: audit.ActionUpdate, EntityName: "Customer", EntityID: customer, EntityLabel: "label of " + customer,
			Properties: []audit.Property{
				{Name: "Name", Type: "string", Old: new("old " + customer), New: new("new " + customer), Personal: true},
				{Name: "Plan", Type: "string", New: new("gold")},
			},
		}},
	}
}

// stored returns a record in stored form with every field set, and no two alike.
func stored(position int, at time.Time) audit.Transaction {
	own, child := id(position), func(n int) uuid.UUID { return id(n<<20 | position) }
	return audit.Transaction{
		ID: own, Timestamp: at, Position: int64(position), RecordedAt: day(9).Add(123456 * time.Microsecond), PartOf: child(1),
		UserID: "user", UserName: "name", ActorType: audit.ActorAgent, ImpersonatedBy: "admin", IPAddress: "2001:db8::1",
		TenantID: "tenant", TenantName: "Tenant", CorrelationID: "correlation", TraceID: "trace", Source: "source",
		EventType: "order.changed", Summary: "summary", Outcome: audit.OutcomePartial, FailureReason: "reason",
		SourceEventID: fmt.Sprint("event-", position), GDPRState: audit.GDPRPartiallyProcessed,
		Metadata: map[string]string{"b": "1", "a": "2"}, Seal: []byte{1, 0, 0xff, '\\', byte(position), 0},
		Entries: []audit.Entry{
			{
				ID: child(2), TransactionID: own, Action: audit.ActionUpdate, EntityName: "Order", EntityID: "7",
				EntityTypeName: "shop.Order", EntityLabel: "No. 7", LabelProperty: "Number",
				Properties: []audit.Property{
					{Name: "Z", Type: "string", Old: new("old"), New: new("new"), Personal: true},
					{Name: "A", Type: "*string", New: new(""), Redacted: true},
					{Name: "M", Type: "[]byte", Old: new("AA=="), Encoded: true},
					{Name: "M", Cut: true},
				},
			},
			{ID: child(3), TransactionID: own, Action: 1<<31 - 1, EntityName: "Bare"},
			{ID: child(4), TransactionID: own, Action: audit.ActionUpdate, EntityName: "Order", EntityID: "7", Properties: []audit.Property{{Name: "B", Old: new("")}}},
		},
	}
}

func storedRun(first, last int, at time.Time) (records []audit.Transaction) {
	for _, position := range upTo(first, last) {
		records = append(records, stored(position, at))
	}
	return records
}

// erased returns a replacement that changes all that an erasure can.
func erased(record audit.Transaction, text string) audit.Replacement {
	r := record.Clone()
	r.UserID, r.UserName, r.IPAddress, r.ImpersonatedBy, r.Summary, r.FailureReason = text, text, text, text, text, text
	r.GDPRState, r.Seal = audit.GDPRErased, []byte("seal of "+text)
	for key := range r.Metadata {
		r.Metadata[key] = text
	}
	for i := range r.Entries {
		entry := &r.Entries[i]
		if entry.EntityLabel != "" {
			entry.EntityLabel = text
		}
		for _, p := range entry.Properties {
			for _, value := range [...]*string{p.Old, p.New} {
				if value != nil {
					*value = text
				}
			}
		}
	}
	return audit.Replacement{Record: r, OldSeal: record.Seal}
}

func keysOf(records []audit.Transaction) (keys []audit.Key) {
	for _, record := range records {
		keys = append(keys, audit.Key(record.ID))
	}
	return keys
}

func refsOf(records []audit.Transaction) (refs []audit.Ref) {
	for _, record := range records {
		refs = append(refs, record.Ref())
	}
	return refs
}

func (c *checker) head() audit.Block {
	head, err := c.store.Head(c.ctx)
	c.ok("Head", err)
	return head
}

// next returns the block that would append count records. As in a ledger, the first has none.
func (c *checker) next(count int) audit.Block {
	head := c.head()
	if head.Number == 0 {
		head = audit.Block{Number: 1, Data: []byte("first")}
		c.ok("Append of the first block", c.store.Append(c.ctx, head, nil, nil))
	}
	return audit.Block{Number: head.Number + 1, Size: head.Size + int64(count), Data: fmt.Append(nil, "after ", head.Number)}
}

func (c *checker) append(records ...audit.Transaction) {
	c.ok("Append", c.store.Append(c.ctx, c.next(len(records)), keysOf(records), records))
}

// find returns what the filter admits of all that the store yields, and checks the order.
func (c *checker) find(filter audit.Filter) (records []audit.Transaction) {
	yielded := collect(c, "Find", c.store.Find(c.ctx, filter))
	for i, record := range yielded {
		if i > 0 && filter.Compare(yielded[i-1].Ref(), record.Ref()) >= 0 {
			c.fail("Find yields position %d after position %d, under %+v", record.Position, yielded[i-1].Position, filter)
		}
		if filter.Match(record) {
			records = append(records, record)
		}
	}
	return records
}

func (c *checker) holds(want ...audit.Transaction) {
	equal(c, "the stored records", c.find(audit.Filter{ByPosition: true}), want)
}

func (c *checker) knows(keys []audit.Key, want bool) {
	known, err := c.store.Known(c.ctx, keys)
	c.ok("Known", err)
	equal(c, "the number of answers from Known", len(known), len(keys))
	for i := range known {
		equal(c, fmt.Sprintf("Known of key %x", keys[i]), known[i], want)
	}
}

// awkwardTexts are valid in stored form, and are what databases and formats get wrong.
func awkwardTexts() []string {
	return []string{
		"", " ", "a", "A", "a ", " a", "é", "e\u0301", "Жук", "😀", "😁", "ß", "ss", "\uFEFF", "\uFFFD\uFFFF\U0010FFFF", "\u2028",
		"line\r\nbreak\t\x01\x7f", `%_\[a]^`, `\`, `\u0000\N\.`, `'; --"`, `{a,"b"}`, "? $1 @p1 :x", "<&>", "$x", "a.b", "a=b",
		"NULL", "null", "true", "007", "1.50", "1e3", "2020-01-01 00:00:00", "2020-01-01T00:00:00.10+01:00",
	}
}

// fill sets all of a record's free text.
func fill(record *audit.Transaction, text string) {
	for _, field := range []*string{
		&record.UserID, &record.UserName, (*string)(&record.ActorType), &record.ImpersonatedBy, &record.IPAddress,
		&record.TenantID, &record.TenantName, &record.CorrelationID, &record.TraceID, &record.Source, &record.EventType,
		&record.Summary, &record.FailureReason, &record.SourceEventID,
	} {
		*field = text
	}
	record.Metadata = map[string]string{text: text, "value": text}
	entry := &record.Entries[0]
	entry.EntityName, entry.EntityID, entry.EntityTypeName, entry.EntityLabel, entry.LabelProperty = "E"+text, text, text, text, text
	entry.Properties = []audit.Property{{Name: text, Type: text, Old: new(text)}, {Name: "Other", Old: new("plain"), New: new(text)}}
}
