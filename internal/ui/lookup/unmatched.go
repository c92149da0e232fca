package lookup

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/google/uuid"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/internal/catalog"
	"github.com/gormtrail/audit/internal/engine/stored"
)

// Unmatched names, a line each, the names and IDs in a query that no record has, with the nearest
// names. It asks only what the context's reader could, and leaves out what it cannot find out.
func Unmatched(ctx context.Context, trail *audit.Trail, query audit.Query) string {
	p := prober{ctx: ctx, trail: trail, tenantID: query.TenantID}
	var lines []string
	for _, part := range []struct {
		value, words string
		query        audit.Query
	}{
		{query.UserID, "user ID", audit.Query{UserID: query.UserID}},
		{query.ImpersonatedBy, "impersonator", audit.Query{ImpersonatedBy: query.ImpersonatedBy}},
		{query.EventType, "event type", audit.Query{EventType: query.EventType}},
	} {
		if part.value == "" || p.finds(part.query) {
			continue
		}
		line := "no record has the " + part.words + " " + quote(part.value)
		if part.query.EventType != "" {
			offer, _ := Offered(ctx, trail, audit.Query{TenantID: query.TenantID}) // without one the line still holds
			line += nearest(part.value, offer.Events)
		}
		lines = append(lines, line)
	}
	if query.PartOf != uuid.Nil && !p.finds(audit.Query{PartOf: query.PartOf}) {
		lines = append(lines, "no record has the ID "+query.PartOf.String())
	}
	return strings.Join(slices.Concat(lines, p.unmatchedEntry(query), Strays(query)), "\n")
}

// Strays names, a line each, the values that compare exactly and begin or end with a character that
// cannot be seen, as pasted ones do. It goes by the query alone.
func Strays(query audit.Query) (lines []string) {
	parts := [][2]string{
		{"user ID", query.UserID}, {"impersonator", query.ImpersonatedBy}, {"tenant ID", query.TenantID}, {"actor type", string(query.ActorType)},
		{"entity", query.EntityName}, {"entity ID", query.EntityID}, {"field", query.Field}, {"event type", query.EventType},
		{"event family", query.EventFamily}, {"source", query.Source}, {"correlation ID", query.CorrelationID}, {"trace ID", query.TraceID},
		{"text", query.Text}, {"old value", query.OldValue}, {"new value", query.NewValue},
	}
	for _, key := range slices.Sorted(maps.Keys(query.Metadata)) {
		parts = append(parts, [2]string{"metadata key", key}, [2]string{"metadata value", query.Metadata[key]})
	}
	unseen := func(r rune) bool { return unicode.IsSpace(r) || !unicode.IsGraphic(r) }
	for _, part := range parts {
		words, value := part[0], part[1]
		bare := strings.TrimFunc(value, unseen)
		if bare == value || bare == "" {
			continue
		}
		where, what := "ends with", "a space"
		if !strings.HasSuffix(value, bare) && !strings.HasPrefix(value, bare) {
			where = "begins and ends with"
		} else if !strings.HasPrefix(value, bare) {
			where = "begins with"
		}
		if strings.Trim(value, " ") != bare {
			what = "a space or another invisible character"
		}
		lines = append(lines, fmt.Sprintf("the %s %s %s; try %s", words, where, what, quote(bare)))
	}
	return lines
}

// nearest returns the end of a line that offers the names most like one that matched nothing.
func nearest(name string, names []string) (words string) {
	joint := "; the nearest is "
	for _, name := range catalog.Nearest(name, names) {
		words, joint = words+joint+quote(name), " or "
	}
	return words
}

func (p *prober) unmatchedEntry(query audit.Query) (lines []string) {
	if query.EntityName != "" || query.EntityID != "" {
		switch page, sure := p.page(audit.Query{EntityName: query.EntityName, EntityID: query.EntityID, Limit: 1}); {
		case !sure || len(page.Transactions) > 0:
		case page.Unmatched != "":
			return []string{page.Unmatched}
		case query.EntityID == "":
			return []string{"no record has " + stored.OneLine(query.EntityName)}
		case query.EntityName == "":
			lines = append(lines, "no record has the entity ID "+quote(query.EntityID))
		default:
			lines = append(lines, fmt.Sprintf("no record has %s with the ID %s", stored.OneLine(query.EntityName), quote(query.EntityID)))
		}
	}
	if query.Field != "" && !p.finds(audit.Query{EntityName: query.EntityName, Field: query.Field}) {
		lines = append(lines, "no record has the field "+quote(query.Field)+nearest(query.Field, p.recentFields(query.EntityName)))
	}
	return lines
}

func quote(text string) string { return strconv.Quote(stored.OneLine(text)) }

// A prober asks small questions of a trail, until one fails.
type prober struct {
	ctx      context.Context
	trail    *audit.Trail
	tenantID string
	err      error
}

// page is not sure if the trail failed, or damage may hide records.
func (p *prober) page(query audit.Query) (_ audit.Page, sure bool) {
	if p.err != nil {
		return audit.Page{}, false
	}
	query.TenantID = p.tenantID
	page, err := p.trail.Query(p.ctx, query)
	if !errors.Is(err, audit.ErrDamaged) {
		p.err = err
	}
	return page, err == nil
}

// finds is false only if there surely is no such record.
func (p *prober) finds(query audit.Query) bool {
	query.Limit = 1
	page, sure := p.page(query)
	return !sure || len(page.Transactions) > 0
}

// recentFields returns the property names in an entity's latest records, as the reader sees them.
func (p *prober) recentFields(entity string) []string {
	query := audit.Query{EntityName: entity, Limit: audit.MaxPageSize}
	page, _ := p.page(query)
	names, err := NamesOf(p.ctx, p.trail, query)
	if err != nil {
		p.err = err
		return nil
	}
	fields := map[string]bool{}
	for i := range page.Transactions {
		for _, entry := range names.Entries(&page.Transactions[i]) {
			for _, property := range entry.Properties {
				fields[property.Name] = true
			}
		}
	}
	return slices.Sorted(maps.Keys(fields))
}
