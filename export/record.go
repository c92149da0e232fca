package export

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/gormtrail/audit"
)

// The Metadata keys of an export's record.
const (
	formatKey   = "export.format"
	recordsKey  = "export.records"
	filterKey   = "export.filter"
	correctsKey = "export.corrects"
)

func (p *pass) outcome() audit.Outcome {
	switch {
	case errors.Is(p.failure, audit.ErrOtherTenant):
		return audit.OutcomeDenied
	case p.failure != nil:
		return audit.OutcomeFailure
	case len(p.damage) > 0:
		return audit.OutcomePartial
	}
	return audit.OutcomeSuccess
}

// reason never quotes the error, which may hold a client's address or a searched value.
func (p *pass) reason() string {
	switch {
	case errors.Is(p.failure, audit.ErrOtherTenant):
		return "the query names another tenant"
	case errors.Is(p.failure, errOutput):
		return "the output could not be written"
	case errors.Is(p.failure, context.Canceled):
		return "it was stopped"
	case errors.Is(p.failure, context.DeadlineExceeded):
		return "it ran out of time"
	case p.failure != nil:
		return "the trail could not be read"
	case len(p.damage) > 0:
		return "a part of the store is damaged"
	}
	return ""
}

func (e *exporter) describe(p pass) audit.Transaction {
	return audit.Transaction{
		ID: uuid.Must(uuid.NewV7()), EventType: audit.EventExport, Outcome: p.outcome(), FailureReason: p.reason(),
		Metadata: map[string]string{
			formatKey:  string(e.Format),
			recordsKey: strconv.FormatInt(p.count, 10),
			filterKey:  describeQuery(e.Query, p.count > 0),
		},
	}
}

// record outlives the context, since a client that has gone away still got the data.
func (e *exporter) record(ctx context.Context, event audit.Transaction) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 30*time.Second)
	defer cancel()
	if err := e.trail.Push(ctx, event); err != nil {
		return fmt.Errorf("%w: %w", ErrNotRecorded, err)
	}
	if _, err := e.trail.Get(ctx, event.ID); errors.Is(err, audit.ErrNotFound) {
		return fmt.Errorf("%w: a stage dropped the %s record", ErrNotRecorded, audit.EventExport)
	}
	return nil
}

// describeQuery names each condition, but withholds the values that a rule may hide or an
// erasure may remove, since neither would find them here. An entity's ID is given only if it
// matched: then it is no clear form of a hashed key.
func describeQuery(q audit.Query, matched bool) string {
	var parts []string
	add := func(name, value string) {
		if value != "" {
			parts = append(parts, name+"="+strconv.Quote(clip(value, audit.MaxIdentifierBytes)))
		}
	}
	withhold := func(name, value string) {
		if value != "" {
			parts = append(parts, name+"="+audit.Redacted)
		}
	}
	addTime := func(name string, moment time.Time) {
		if !moment.IsZero() {
			add(name, moment.UTC().Format(time.RFC3339Nano))
		}
	}
	addTime("From", q.From)
	addTime("To", q.To)
	if q.ID != uuid.Nil {
		add("ID", q.ID.String())
	}
	if q.PartOf != uuid.Nil {
		add("PartOf", q.PartOf.String())
	}
	add("TenantID", q.TenantID)
	withhold("UserID", q.UserID)
	withhold("ImpersonatedBy", q.ImpersonatedBy)
	add("ActorType", string(q.ActorType))
	add("CorrelationID", q.CorrelationID)
	add("TraceID", q.TraceID)
	add("Source", q.Source)
	add("EventType", q.EventType)
	add("EventFamily", q.EventFamily)
	add("Outcomes", list(q.Outcomes))
	add("GDPRStates", list(q.GDPRStates))
	add("Actions", list(q.Actions))
	add("EntityName", q.EntityName)
	if matched {
		add("EntityID", q.EntityID)
	} else {
		withhold("EntityID", q.EntityID)
	}
	add("Field", q.Field)
	for _, key := range slices.Sorted(maps.Keys(q.Metadata)) {
		withhold("Metadata["+strconv.Quote(clip(key, audit.MaxIdentifierBytes))+"]", "any")
	}
	withhold("Text", q.Text)
	withhold("Search", q.Search)
	withhold("Label", q.Label)
	withhold("Value", q.Value)
	withhold("OldValue", q.OldValue)
	withhold("NewValue", q.NewValue)
	withhold("IPAddress", q.IPAddress)
	if q.OnlyMatching {
		add("OnlyMatching", "true")
	}
	if q.Limit > 0 {
		add("Limit", strconv.Itoa(q.Limit))
	}
	if q.OldestFirst {
		add("OldestFirst", "true")
	}
	add("Cursor", q.Cursor)
	return cmp.Or(strings.Join(parts, " "), noFilter)
}

const noFilter = "all"

func selectsAll(q audit.Query) bool {
	q.OldestFirst, q.OnlyMatching = false, false
	return describeQuery(q, false) == noFilter
}

func list[T any](values []T) string {
	names := make([]string, len(values))
	for i, value := range values {
		names[i] = fmt.Sprint(value)
	}
	return strings.Join(names, ",")
}
