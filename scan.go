package audit

import (
	"context"
	"iter"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/gormtrail/audit/internal/catalog"
	"github.com/gormtrail/audit/internal/engine/stored"
	"github.com/gormtrail/audit/internal/errs"
	"github.com/gormtrail/audit/internal/loose"
)

// EntriesLeftOutKey is the Metadata key under which a record from a query with OnlyMatching says
// how many of its entries it lacks. A whole record does not have it.
const EntriesLeftOutKey = "audit.entries_left_out"

// scans reports whether the query has a condition that no store is given.
func (q *Query) scans() bool {
	return q.Search != "" || q.Value != "" || q.OldValue != "" || q.NewValue != "" || q.Label != "" || q.IPAddress != ""
}

// checkScan never quotes what is searched for, since errors get logged.
func (q *Query) checkScan() error {
	const longest = 64 << 10
	for _, field := range [...]struct{ name, text string }{
		{"Search", q.Search}, {"Value", q.Value}, {"OldValue", q.OldValue}, {"NewValue", q.NewValue}, {"Label", q.Label}, {"IPAddress", q.IPAddress},
	} {
		switch {
		case len(field.text) > longest:
			return errs.Invalid("Query.%s has more than %d bytes", field.name, longest)
		case !stored.Holdable(field.text):
			return errs.Invalid("Query.%s has a NUL or invalid UTF-8", field.name)
		case field.text != "" && loose.Fold(field.text) == "":
			return errs.Invalid("Query.%s has only accents or invisible characters", field.name)
		}
	}
	if strings.Contains(q.IPAddress, "/") && !networkOf(q.IPAddress).IsValid() {
		return errs.Invalid("Query.IPAddress is no network such as 203.0.113.0/24")
	}
	return nil
}

// networkOf reads a network, or an address as the network of that one. A port or a zone is dropped.
func networkOf(text string) netip.Prefix {
	const mappedBits = 96
	if network, err := netip.ParsePrefix(text); err == nil {
		if network.Addr().Is4In6() && network.Bits() >= mappedBits {
			return netip.PrefixFrom(network.Addr().Unmap(), network.Bits()-mappedBits)
		}
		return network
	}
	address, _ := netip.ParseAddr(strings.Trim(text, "[]")) // the zero address gives no network
	if withPort, err := netip.ParseAddrPort(text); err == nil {
		address = withPort.Addr()
	}
	address = address.Unmap()
	return netip.PrefixFrom(address, address.BitLen())
}

// A sieve tests the conditions that no store is given. It sees records only as their reader does,
// so what it finds, counts and reports cannot depend on a hidden value.
type sieve struct {
	search, value, oldValue, newValue, label loose.Needle
	address                                  string
	network                                  netip.Prefix
}

func sieveOf(q *Query) sieve {
	return sieve{
		search: loose.Fold(q.Search), value: loose.Fold(q.Value), oldValue: loose.Fold(q.OldValue), newValue: loose.Fold(q.NewValue),
		label: loose.Fold(q.Label), address: q.IPAddress, network: networkOf(q.IPAddress),
	}
}

// sift reports whether a decoded record passes, and returns the indexes of the entries that meet any
// of the filters and the sieve.
func (s *sieve) sift(record *Transaction, filters []Filter) (entries []int, passes bool) {
	if s.address != "" && s.address != record.IPAddress && !s.network.Contains(networkOf(record.IPAddress).Addr()) {
		return nil, false
	}
	var holding []int
	for i := range record.Entries {
		entry := &record.Entries[i]
		if !slices.ContainsFunc(filters, func(f Filter) bool { return s.admits(&f, record, entry) }) {
			continue
		}
		if entries = append(entries, i); s.search != "" && entryHolds(entry, s.search) {
			holding = append(holding, i)
		}
	}
	switch {
	case len(holding) > 0:
		return holding, true
	case len(entries) == 0 && (s.label != "" || s.asksOfValues()):
		return nil, false
	}
	return entries, s.search == "" || headerHolds(record, s.search)
}

func (s *sieve) asksOfValues() bool { return s.value != "" || s.oldValue != "" || s.newValue != "" }

func (s *sieve) admits(f *Filter, record *Transaction, entry *Entry) bool {
	if !among(f.Actions, entry.Action) || !is(f.EntityName, stored.Identifier(entry.EntityName)) || !is(f.EntityID, stored.Identifier(entry.EntityID)) ||
		f.labels != nil && !slices.Contains(f.labels, catalog.LabelIn(record.Metadata, f.EntityName)) ||
		s.label != "" && !s.label.In(entry.EntityLabel) {
		return false
	}
	return f.Field == "" && !s.asksOfValues() || slices.ContainsFunc(entry.Properties, func(p Property) bool {
		return is(f.Field, stored.Text(p.Name)) && (s.value == "" || propertyHolds(&p, s.value)) &&
			(s.oldValue == "" || p.Old != nil && s.oldValue.Is(*p.Old)) && (s.newValue == "" || p.New != nil && s.newValue.Is(*p.New))
	})
}

func headerHolds(record *Transaction, needle loose.Needle) bool {
	for key, value := range record.Metadata {
		if !catalog.IsFact(key) && needle.In(value) {
			return true
		}
	}
	// An ID counts only whole, or a short number would be found in every other record.
	return needle.Is(record.ID.String()) || record.PartOf != uuid.Nil && needle.Is(record.PartOf.String()) ||
		needle.Is(record.CorrelationID) || needle.Is(record.TraceID) ||
		slices.ContainsFunc([]string{
			record.Summary, record.UserID, record.UserName, record.ImpersonatedBy, record.IPAddress, record.FailureReason,
			record.TenantID, record.TenantName, record.EventType, record.SourceEventID,
		}, needle.In)
}

func entryHolds(entry *Entry, needle loose.Needle) bool {
	return needle.In(entry.EntityLabel) || needle.In(entry.EntityID) || needle.Is(entry.EntityName+" "+entry.EntityID) ||
		slices.ContainsFunc(entry.Properties, func(p Property) bool { return propertyHolds(&p, needle) })
}

func propertyHolds(p *Property, needle loose.Needle) bool {
	for _, value := range [...]*string{p.Old, p.New} {
		if value != nil && (needle.In(*value) || isBytes(p.Type) && needle.In(stored.FromBase64(*value))) {
			return true
		}
	}
	return false
}

// isBytes reports whether a property's type, Go's or a database's, is one whose values are in base64.
func isBytes(typeName string) bool {
	typeName = strings.ToLower(typeName)
	return slices.ContainsFunc([]string{"byte", "]uint8", "blob", "binary"}, func(word string) bool { return strings.Contains(typeName, word) })
}

// A scan is one reading of a search's records through a sieve.
type scan struct {
	// pauseAt, unless zero, is when to stop. paused is then the last record that was looked at.
	pauseAt time.Time
	paused  *Ref
}

// matches yields the records that meet the whole query. The limit is a hint to the store.
func (t *Trail) matches(ctx context.Context, found *search, query *Query, limit int, s *scan) iter.Seq2[Transaction, error] {
	scans := query.scans()
	if !scans && !query.OnlyMatching {
		return t.records(ctx, found, limit)
	}
	if scans {
		limit = 0
	}
	return func(yield func(Transaction, error) bool) {
		sieve, progress := sieveOf(query), scanProgress{}
		if scans {
			progress.report = query.Progress
			defer progress.flush()
		}
		for record, err := range t.records(ctx, found, limit) {
			if err != nil {
				if !yield(record, err) {
					return
				}
				continue
			}
			progress.add(&record)
			entries, passes := sieve.sift(&record, found.filters)
			if passes && query.OnlyMatching {
				record.excerpt(entries)
			}
			if passes && !yield(record, nil) {
				return
			}
			if scans && !s.pauseAt.IsZero() && time.Now().After(s.pauseAt) {
				s.paused = new(record.Ref())
				return
			}
		}
	}
}

// excerpt keeps the entries at some indexes, and counts the others.
func (t *Transaction) excerpt(kept []int) {
	leftOut := len(t.Entries) - len(kept)
	if leftOut == 0 {
		return
	}
	if t.keepEntriesAt(kept); t.Metadata == nil {
		t.Metadata = map[string]string{}
	}
	t.Metadata[EntriesLeftOutKey] = strconv.Itoa(leftOut)
}

// keepEntriesAt is how entries are taken from a record, since their causes go by their places.
func (t *Transaction) keepEntriesAt(kept []int) {
	if len(kept) < len(t.Entries) {
		t.Metadata = catalog.KeepCauses(t.Metadata, kept, len(t.Entries), func(i int) string { return t.Entries[i].EntityName })
		t.Entries = convertAll(kept, func(i int) Entry { return t.Entries[i] })
	}
}

// scanProgress reports after each thousand entries, so as often on large records as on small ones.
type scanProgress struct {
	report     func(read int64, reached time.Time)
	read       int64
	reached    time.Time
	unreported int
}

func (p *scanProgress) add(record *Transaction) {
	p.read, p.reached = p.read+1, record.Timestamp
	if p.unreported += max(1, len(record.Entries)); p.unreported >= MaxEntries {
		p.flush()
	}
}

func (p *scanProgress) flush() {
	if p.report != nil && p.unreported > 0 {
		p.unreported = 0
		p.report(p.read, p.reached)
	}
}
