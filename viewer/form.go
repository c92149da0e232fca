package viewer

import (
	"context"
	"maps"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/internal/ui/filters"
	"github.com/gormtrail/audit/internal/ui/lookup"
	"github.com/gormtrail/audit/internal/ui/present"
)

// A filterForm is the filters of a list.
type filterForm struct {
	Search string
	// Fields are always in sight, and MoreFields folded away.
	Fields, MoreFields []field
	// Chips are the filters in force, each linked to the list without it. Clear leads to it without any.
	Chips []link
	Clear string
}

// A field is one input of a form. Offers are proposed, and other values may be typed.
type field struct {
	Name, Label, Help, Type, Value string
	Choices, Offers                []string
}

// filterFormOf keeps the filters that are fixed out of sight.
func (q *request) filterFormOf(offer lookup.Offer, fixed ...string) filterForm {
	chosen := only(q.params, filters.Names())
	form := filterForm{Search: chosen.Get("search"), Chips: q.chipsOf(chosen, fixed...), Clear: q.self(only(chosen, fixed))}
	times := []string{"today", "yesterday", "7 days ago", "30 days ago", time.Now().In(q.zone).Format(time.DateOnly)}
	offers := map[string][]string{"entity": offer.Entities, "field": offer.Fields, "event": offer.Events, "from": times, "to": times}
	for _, filter := range filters.All() {
		values := chosen[filter.Name]
		fields := fieldsOf(filter, values)
		fields[0].Offers = offers[filter.Name]
		if slices.Contains(fixed, filter.Name) {
			form.Fields = append(form.Fields, field{Name: filter.Name, Type: "hidden", Value: chosen.Get(filter.Name)})
			continue
		}
		switch {
		case filter.Name == "search", filter.Name == "tenant" && !q.access.AllTenants:
		case slices.Contains([]string{"user", "entity", "entity-id", "from", "to", "outcome"}, filter.Name), filter.Name == "action" && len(fixed) > 0:
			form.Fields = append(form.Fields, fields...)
		default:
			form.MoreFields = append(form.MoreFields, fields...)
		}
	}
	return form
}

func (q *request) chipsOf(chosen url.Values, fixed ...string) (chips []link) {
	for _, filter := range filters.All() {
		if values := chosen[filter.Name]; len(values) > 0 && !slices.Contains(fixed, filter.Name) {
			chips = append(chips, link{filter.Label + ": " + present.Line(strings.Join(values, ", "), 60), q.self(with(chosen, filter.Name, ""))})
		}
	}
	return chips
}

// offer returns the names that can be had in a second. The form works without them.
func (q *request) offer() lookup.Offer {
	ctx, cancel := context.WithTimeout(q.ctx, time.Second)
	defer cancel()
	offer, _ := lookup.Offered(ctx, q.trail, audit.Query{EntityName: q.params.Get("entity"), TenantID: q.params.Get("tenant")})
	return typable(offer)
}

// typable leaves out the names that would not look like what they are. No list of its result is nil.
func typable(offer lookup.Offer) lookup.Offer {
	const mostNames = 1000
	for _, names := range []*[]string{&offer.Entities, &offer.Fields, &offer.Events} {
		kept := slices.DeleteFunc(append([]string{}, *names...), func(name string) bool { return present.Line(name, nameBytes) != name })
		*names = kept[:min(len(kept), mostNames)]
	}
	return offer
}

// hiddenFields returns the inputs that send parameters again.
func hiddenFields(params url.Values) (fields []field) {
	for _, name := range slices.Sorted(maps.Keys(params)) {
		for _, value := range params[name] {
			fields = append(fields, field{Name: name, Value: value})
		}
	}
	return fields
}

// fieldsOf returns the inputs that send a filter's values back unchanged.
func fieldsOf(filter filters.Filter, values []string) []field {
	f := field{Name: filter.Name, Label: filter.Label, Help: filter.Help, Type: "text", Value: strings.Join(values, ",")}
	if filter.Switch {
		filter.Choices = []string{"true"}
	}
	switch {
	case filter.Choices != nil:
		if f.Choices = filter.Choices; f.Value != "" && !slices.Contains(f.Choices, f.Value) {
			f.Choices = append(f.Choices, f.Value)
		}
	case len(values) > 1:
		fields := make([]field, len(values))
		for i, value := range values {
			f.Value = value
			fields[i] = f
		}
		return fields
	}
	return []field{f}
}
