// Package filters reads a query from text, so that the viewer's parameters and the command's
// flags have the same names and meanings.
package filters

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/internal/ui/present"
)

// A Filter is one named condition.
type Filter struct {
	Name, Label, Help string
	// Repeats says that it may be given several times.
	Repeats bool
	// Choices are its usual values, if it has few. Several may be joined by commas.
	Choices []string
	// Switch says that its value is true or false.
	Switch bool

	set func(query *audit.Query, value string) error
}

// All returns the filters, in the order to show them.
func All() []Filter { return all(time.Time{}, nil) }

func all(now time.Time, zone *time.Location) []Filter {
	exact := func(name, label, help string, field func(*audit.Query) *string) Filter {
		return Filter{Name: name, Label: label, Help: help, set: func(q *audit.Query, value string) error {
			*field(q) = value
			return nil
		}}
	}
	return []Filter{
		exact("search", "Search", "text anywhere in a record: a name, an email, a label, a value", func(q *audit.Query) *string { return &q.Search }),
		exact("text", "Summary", "text in the summary, in any case", func(q *audit.Query) *string { return &q.Text }),
		exact("entity", "Entity", "an entity's name, such as Order", func(q *audit.Query) *string { return &q.EntityName }),
		exact("entity-id", "Entity ID", "an entity's key", func(q *audit.Query) *string { return &q.EntityID }),
		exact("field", "Field", "the name of a changed field", func(q *audit.Query) *string { return &q.Field }),
		exact("label", "Label", "text in an entity's label", func(q *audit.Query) *string { return &q.Label }),
		exact("value", "Value", "text in an old or a new value", func(q *audit.Query) *string { return &q.Value }),
		exact("old-value", "Changed from", "the whole value that a field had before", func(q *audit.Query) *string { return &q.OldValue }),
		exact("new-value", "Changed to", "the whole value that a field was set to", func(q *audit.Query) *string { return &q.NewValue }),
		{Name: "from", Label: "From", Help: "the first time or day to include", set: func(q *audit.Query, value string) error {
			from, err := ParseTimeIn(value, now, zone)
			q.From = from.Start
			return err
		}},
		{Name: "to", Label: "To", Help: "the last day to include, or the time to stop before", set: func(q *audit.Query, value string) error {
			to, err := ParseTimeIn(value, now, zone)
			q.To = to.End()
			return err
		}},
		exact("user", "User ID", "the ID of the user who acted", func(q *audit.Query) *string { return &q.UserID }),
		choice("outcome", "Outcome", []string{"success", "failure", "denied", "partial", "info"}, nil, func(q *audit.Query, _ int, name string) {
			q.Outcomes = append(q.Outcomes, audit.Outcome(name))
		}),
		choice("action", "Action", []string{"create", "read", "update", "delete", "export", "evaluate"}, customAction, func(q *audit.Query, i int, _ string) {
			q.Actions = append(q.Actions, audit.ActionCreate+audit.Action(i))
		}),
		exact("tenant", "Tenant ID", "a tenant's ID", func(q *audit.Query) *string { return &q.TenantID }),
		exact("event", "Event type", "an event type, such as user.login", func(q *audit.Query) *string { return &q.EventType }),
		exact("family", "Event family", "a family of event types, such as user", func(q *audit.Query) *string { return &q.EventFamily }),
		exact("actor-type", "Actor type", "user, service, system, scheduled, integration or agent", func(q *audit.Query) *string { return (*string)(&q.ActorType) }),
		exact("impersonator", "Impersonated by", "the ID of whoever acted in the user's name", func(q *audit.Query) *string { return &q.ImpersonatedBy }),
		{Name: "ip", Label: "IP address", Help: "an IP address, or a network such as 203.0.113.0/24", set: setAddress},
		exact("source", "Source", "the application that made the record", func(q *audit.Query) *string { return &q.Source }),
		exact("correlation", "Correlation ID", "the ID of a request or job", func(q *audit.Query) *string { return &q.CorrelationID }),
		exact("trace", "Trace ID", "the ID of a distributed trace", func(q *audit.Query) *string { return &q.TraceID }),
		{Name: "part-of", Label: "Transaction of", Help: "the ID of any record of a database transaction, to get all its parts", set: setPartOf},
		choice("gdpr", "Privacy", []string{"original", "partial", "anonymized", "erased"}, nil, func(q *audit.Query, i int, _ string) {
			q.GDPRStates = append(q.GDPRStates, audit.GDPRState(i))
		}),
		{Name: "meta", Label: "Metadata", Help: "a metadata pair, as KEY=VALUE", Repeats: true, set: addPair},
		{Name: "order", Label: "Order", Help: "newest or oldest, whichever comes first", Choices: []string{"newest", "oldest"}, set: setOrder},
		{Name: "only-matching", Label: "Only matching entries", Help: "leave out each record's entries that do not meet the filters", Switch: true, set: setOnlyMatching},
	}
}

// choice makes a filter of alternatives. other, if not nil, gets a try at a value that is not listed.
func choice(name, label string, choices []string, other func(*audit.Query, string) bool, add func(q *audit.Query, i int, name string)) Filter {
	listed := strings.Join(choices, ", ")
	if other != nil {
		listed += ", or a number from 100 up"
	}
	return Filter{Name: name, Label: label, Help: "any of " + listed, Repeats: true, Choices: choices, set: func(q *audit.Query, value string) error {
		for word := range strings.SplitSeq(strings.ToLower(value), ",") {
			word = strings.TrimSpace(word)
			if i := slices.Index(choices, word); i >= 0 {
				add(q, i, word)
			} else if other == nil || !other(q, word) {
				return fmt.Errorf("%s is not one of %s", quote(word), listed)
			}
		}
		return nil
	}}
}

func customAction(q *audit.Query, word string) bool {
	number, err := strconv.ParseInt(word, 10, 32)
	q.Actions = append(q.Actions, audit.Action(number))
	return err == nil && audit.Action(number) >= audit.ActionCustom
}

func addPair(q *audit.Query, pair string) error {
	key, value, ok := strings.Cut(pair, "=")
	if !ok {
		return fmt.Errorf("%s is not KEY=VALUE", quote(pair))
	}
	if earlier, given := q.Metadata[key]; given && earlier != value {
		return fmt.Errorf("the key %s has two values, and a record has only one", quote(key))
	}
	if q.Metadata == nil {
		q.Metadata = map[string]string{}
	}
	q.Metadata[key] = value
	return nil
}

func setPartOf(q *audit.Query, value string) (err error) {
	if q.PartOf, err = uuid.Parse(strings.TrimSpace(value)); err != nil || q.PartOf == uuid.Nil {
		return fmt.Errorf("%s is not a record's ID, such as 019d9530-8c39-7e11-a5c2-4f0d8a6b7c21", quote(value))
	}
	return nil
}

// setAddress refuses what was meant as an address and is none. Other text may be a mask or a hash.
func setAddress(q *audit.Query, value string) error {
	q.IPAddress = strings.TrimSpace(value)
	_, notAddress := netip.ParseAddr(q.IPAddress)
	_, notWithPort := netip.ParseAddrPort(q.IPAddress)
	_, notNetwork := netip.ParsePrefix(q.IPAddress)
	meant := strings.Contains(value, "/") || strings.Trim(strings.TrimSuffix(q.IPAddress, ".*"), "0123456789.:") == ""
	if meant && notAddress != nil && notWithPort != nil && notNetwork != nil {
		return fmt.Errorf("%s is neither an IP address nor a network such as 203.0.113.0/24", quote(value))
	}
	return nil
}

func setOnlyMatching(q *audit.Query, value string) (err error) {
	if q.OnlyMatching, err = strconv.ParseBool(value); err != nil {
		return fmt.Errorf("%s is neither true nor false", quote(value))
	}
	return nil
}

func setOrder(q *audit.Query, value string) error {
	if q.OldestFirst = value == "oldest"; !q.OldestFirst && value != "newest" {
		return fmt.Errorf("%s is neither newest nor oldest", quote(value))
	}
	return nil
}

// Parse is ParseIn for a reader who has chosen no zone.
func Parse(values url.Values, now time.Time) (audit.Query, error) { return ParseIn(values, now, nil) }

// ParseIn reads the filters among values, and passes over other names. An error starts with the
// filter's name. An empty value is one, since it would select everything without a word.
func ParseIn(values url.Values, now time.Time, zone *time.Location) (audit.Query, error) {
	var query audit.Query
	for _, filter := range all(now, zone) {
		if err := filter.apply(&query, values[filter.Name]); err != nil {
			return audit.Query{}, fmt.Errorf("%s: %w", filter.Name, err)
		}
	}
	// A part of a text is found without the spaces that came with it from the clipboard.
	for _, part := range []*string{&query.Search, &query.Label, &query.Value} {
		*part = cmp.Or(strings.TrimSpace(*part), *part)
	}
	if !query.From.IsZero() && !query.To.IsZero() && !query.To.After(query.From) {
		return audit.Query{}, errors.New("to: it is not later than from")
	}
	return query, nil
}

func (f *Filter) apply(query *audit.Query, values []string) error {
	if len(values) > 1 && !f.Repeats {
		return errors.New("it is given more than once")
	}
	for _, value := range values {
		if value == "" {
			return errors.New("the value is empty")
		}
		if err := f.set(query, value); err != nil {
			return err
		}
	}
	return nil
}

func quote(text string) string { return `"` + present.Line(text, 60) + `"` }
