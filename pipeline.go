package audit

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"time"

	"github.com/google/uuid"

	"github.com/gormtrail/audit/internal/hide"
)

// A Stage sees each record before it is written anywhere, and may change it. It returns
// ErrDrop to leave the record out; any other error, or a panic, fails the write.
//
// For a database transaction it runs just before the commit, under the context of the record's
// first write, and struct tags have already hidden their fields. Such a record keeps its ID and
// takes no SourceEventID, since a committed change is never a repeat.
//
// A stage is called from many goroutines, and must not keep the record.
type Stage interface {
	Process(ctx context.Context, record *Transaction) error
}

// StageFunc makes a Stage of a function.
type StageFunc func(ctx context.Context, record *Transaction) error

// Process calls f.
func (f StageFunc) Process(ctx context.Context, record *Transaction) error { return f(ctx, record) }

// A Redactor is a Stage that hides values. It runs after every other stage, wherever it is
// listed, and on control records too. Package redact provides one.
type Redactor interface {
	Stage
	// CheckModel is called before a model's first record. An error fails the model's writes.
	CheckModel(model Model) error
}

// A Model describes an audited entity, so that rules can be checked against it.
type Model struct {
	// Name is the entries' EntityName.
	Name string
	// Fields names all of its properties, and Keys those in EntityID, in order.
	Fields, Keys []string
	// HashedKeys names the Keys that are hashed before any stage sees them.
	HashedKeys []string
}

// Bounds on what a context adds, so that no request can make a record too large.
const (
	maxContextTextBytes = 16 << 10
	maxContextPairs     = 64
)

// prepare takes the caller's events through the pipeline, leaving the caller's values alone.
func (t *Trail) prepare(ctx context.Context, events []Transaction) ([]Transaction, error) {
	records := make([]Transaction, 0, len(events))
	for i := range events {
		record, keep, err := t.prepareOne(ctx, &events[i])
		if err != nil && len(events) > 1 {
			err = fmt.Errorf("event %d of %d: %w", i+1, len(events), err)
		}
		if err != nil {
			return nil, err
		}
		if keep {
			records = append(records, record)
		}
	}
	return records, nil
}

func (t *Trail) prepareOne(ctx context.Context, event *Transaction) (record Transaction, keep bool, err error) {
	if err := t.checkSize(event); err != nil {
		return record, false, err
	}
	record = event.Clone()
	for p := range record.properties {
		p.Redacted = false // or the flag would exempt a clear value from the rules
	}
	if err := t.enrich(ctx, &record); err != nil {
		return record, false, err
	}
	keep, err = t.process(hide.WithPushed(ctx), &record)
	return record, keep, err
}

// enrich fills what the record leaves empty from the context and the Config.
func (t *Trail) enrich(ctx context.Context, record *Transaction) (err error) {
	tenant, err := t.tenantOf(ctx)
	if err != nil {
		return err
	}
	defer recoverAs(&err, "Config.ResolveActor")
	s := scopeOf(ctx)
	actor := s.actor
	if t.config.ResolveActor != nil && actor == (Actor{IPAddress: actor.IPAddress}) {
		actor = t.config.ResolveActor(ctx)
		actor.IPAddress = cmp.Or(actor.IPAddress, s.actor.IPAddress)
	}
	fill := func(field *string, value string) {
		if *field == "" {
			*field = shorten(value, maxContextTextBytes)
		}
	}
	// A record that names its own user or tenant must not get another's name.
	if record.UserID == actor.ID || record.UserID == "" && record.UserName == "" {
		record.UserID = actor.ID
		record.ImpersonatedBy = cmp.Or(record.ImpersonatedBy, actor.ImpersonatedBy)
		record.ActorType = cmp.Or(record.ActorType, actor.Type)
		fill(&record.UserName, actor.Name)
	}
	if record.TenantID == "" || record.TenantID == tenant.ID {
		record.TenantID = tenant.ID
		fill(&record.TenantName, tenant.Name)
	}
	fill(&record.IPAddress, actor.IPAddress)
	record.CorrelationID = cmp.Or(record.CorrelationID, s.correlationID)
	record.TraceID = cmp.Or(record.TraceID, s.traceID)
	record.Source = cmp.Or(record.Source, t.config.Source)
	record.addMetadata(s.metadata)
	return nil
}

func (t *Transaction) addMetadata(pairs map[string]string) {
	if len(pairs) == 0 {
		return
	}
	merged := make(map[string]string, len(pairs)+len(t.Metadata))
	keys := slices.Collect(maps.Keys(pairs))
	if len(keys) > maxContextPairs {
		slices.Sort(keys)
		merged["audit.pairs_left_out"], keys = strconv.Itoa(len(keys)-maxContextPairs), keys[:maxContextPairs]
	}
	for _, key := range keys {
		value := pairs[key]
		if len(key) > maxContextTextBytes {
			value = Redacted // the rules cannot judge a key that has lost its end
		}
		merged[shorten(key, maxContextTextBytes)] = shorten(value, maxContextTextBytes)
	}
	maps.Copy(merged, t.Metadata)
	t.Metadata = merged
}

// process takes an enriched record through the stages, and leaves it in stored form.
func (t *Trail) process(ctx context.Context, record *Transaction) (keep bool, err error) {
	record.fillDefaults()
	if record.Metadata == nil && len(t.enrichers) > 0 {
		record.Metadata = map[string]string{} // so that a stage can simply assign to it
	}
	for _, stage := range t.enrichers {
		if err = runStage(ctx, stage, record); err != nil {
			break
		}
	}
	if err == nil {
		err = t.redact(ctx, record, true)
	}
	if errors.Is(err, ErrDrop) {
		return false, nil
	}
	if err != nil {
		return false, err
	}
	if err := t.events.check(record.EventType); err != nil {
		return false, err
	}
	record.Control, record.Position, record.Seal = "", 0, nil
	return true, t.finish(record)
}

func runStage(ctx context.Context, stage Stage, record *Transaction) (err error) {
	defer recoverAs(&err, "a stage")
	if err := stage.Process(ctx, record); err != nil {
		return fmt.Errorf("audit: stage %T: %w", stage, err)
	}
	return nil
}

func (t *Transaction) fillDefaults() {
	if t.ID == uuid.Nil {
		t.ID = newID()
	}
	if t.Timestamp.IsZero() {
		t.Timestamp = time.Now()
	}
	t.Timestamp = storedTime(t.Timestamp)
	t.Outcome = cmp.Or(t.Outcome, OutcomeSuccess)
	if t.EventType == "" && len(t.Entries) > 0 {
		t.EventType = EventChange
	}
}

// finish checks a redacted record, and puts it in stored form.
func (t *Trail) finish(record *Transaction) error {
	record.fillDefaults() // a stage may have cleared some
	if record.ActorType == "" {
		// Decided last, since a stage may have named the user.
		if record.ActorType = ActorUser; record.UserID == "" && record.UserName == "" {
			record.ActorType = ActorSystem
		}
	}
	if err := t.check(record); err != nil {
		return err
	}
	record.RecordedAt = time.Time{}
	for i := range record.Entries {
		record.Entries[i].ID = uuid.Nil // made at sealing, so that a reused Entry cannot repeat one
	}
	record.shortenIdentifiers()
	if record.Summary == "" {
		record.Summary = t.summarize(record)
	}
	record.cutValues(t.config.MaxValueBytes)
	record.encode()
	return nil
}

// newID cannot fail: crypto/rand ends the program rather than return an error.
func newID() uuid.UUID { return uuid.Must(uuid.NewV7()) }
