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

	"github.com/gormtrail/audit/internal/catalog"
	"github.com/gormtrail/audit/internal/engine/keyring"
	"github.com/gormtrail/audit/internal/engine/stored"
	"github.com/gormtrail/audit/internal/engine/summary"
	"github.com/gormtrail/audit/internal/errs"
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
	// CheckModel is called before a model's first record, and again when more is known of it.
	// An error fails the model's writes.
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
	// Aliases are the entity's other names, which its older records may have. Inherits names the
	// entities that it is a shard or a tenant's copy of. A rule for any of them is for this one too.
	Aliases, Inherits []string
	// FieldAliases holds each field's other names: earlier ones, other structs' and its column's.
	FieldAliases map[string][]string
	// Partial says that no struct has been seen for some columns, so their fields' names are not known.
	Partial bool
}

// A pipeline takes each record through the steps of docs/pipeline.md, which follow in order.
type pipeline struct {
	config *Config
	events registry
	hiding hide.Setup
	// stages and redactors are Config.Stages, in the two groups that they run in.
	stages    []Stage
	redactors []Redactor
	hashKeys  *keyring.Ring
	// fingerprint is that of Config.HashKey.
	fingerprint string
}

func newPipeline(config *Config, events registry, hashKeys *keyring.Ring) pipeline {
	p := pipeline{config: config, events: events, hashKeys: hashKeys, fingerprint: hide.Fingerprint(config.HashKey), hiding: hide.Setup{Key: config.HashKey, Secrets: hide.NewSecrets(config.SecretNames)}}
	for _, stage := range config.Stages {
		if redactor, ok := stage.(Redactor); ok {
			p.redactors = append(p.redactors, redactor)
		} else {
			p.stages = append(p.stages, stage)
		}
	}
	return p
}

// process takes a record that has had step 1 through the others, and leaves it in stored form.
// A captured record takes step 1 at its first write, and these at its commit.
func (p *pipeline) process(ctx context.Context, facts map[string]string, record *Transaction) (keep bool, err error) {
	ctx = withRequest(ctx)
	if err = p.runStages(ctx, record); err == nil {
		err = checkCounts(record)
	}
	if err == nil {
		err = p.redactFrom(ctx, facts, record, true)
	}
	if errors.Is(err, ErrDrop) {
		return false, nil
	}
	if err == nil {
		err = p.events.check(record.EventType)
	}
	if err != nil {
		return false, err
	}
	record.Control, record.Position, record.Seal = "", 0, nil
	maps.DeleteFunc(record.Metadata, func(key, _ string) bool { return catalog.IsFact(key) })
	if len(facts) > 0 && record.Metadata == nil {
		record.Metadata = map[string]string{}
	}
	maps.Copy(record.Metadata, facts)
	record.placeCauses()
	return true, p.finish(record)
}

// Step 1: the record is filled in from its context and the Config.

// Bounds on what a context adds, so that no request can make a record too large.
const (
	maxContextTextBytes = 16 << 10
	maxContextPairs     = 64
)

// enrich fills only what the record leaves empty.
func (p *pipeline) enrich(ctx context.Context, record *Transaction) (err error) {
	ctx = withRequest(ctx)
	tenant, err := p.config.tenantOf(ctx)
	if err != nil {
		return err
	}
	defer recoverAs(&err, "Config.ResolveActor")
	s := scopeOf(ctx)
	actor := s.actor
	if p.config.ResolveActor != nil && actor == (Actor{IPAddress: actor.IPAddress}) {
		actor = p.config.ResolveActor(ctx)
		actor.IPAddress = cmp.Or(actor.IPAddress, s.actor.IPAddress)
	}
	fill := func(field *string, value string) {
		if *field == "" {
			*field = stored.Shorten(value, maxContextTextBytes)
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
	record.Source = cmp.Or(record.Source, p.config.Source)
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
		merged[stored.Shorten(key, maxContextTextBytes)] = stored.Shorten(value, maxContextTextBytes)
	}
	maps.Copy(merged, t.Metadata)
	t.Metadata = merged
}

func (t *Transaction) fillDefaults() {
	if t.ID == uuid.Nil {
		t.ID = newID()
	}
	if t.Timestamp.IsZero() {
		t.Timestamp = time.Now()
	}
	t.Timestamp = stored.Time(t.Timestamp)
	t.Outcome = cmp.Or(t.Outcome, OutcomeSuccess)
	if t.EventType == "" && len(t.Entries) > 0 {
		t.EventType = EventChange
	}
}

// newID cannot fail: crypto/rand ends the program rather than return an error.
func newID() uuid.UUID { return uuid.Must(uuid.NewV7()) }

// Step 2: the stages run.

func (p *pipeline) runStages(ctx context.Context, record *Transaction) error {
	record.fillDefaults()
	if record.Metadata == nil && len(p.stages) > 0 {
		record.Metadata = map[string]string{} // so that a stage can simply assign to it
	}
	for _, stage := range p.stages {
		if err := runStage(ctx, stage, record); err != nil {
			return err
		}
	}
	return nil
}

func runStage(ctx context.Context, stage Stage, record *Transaction) (err error) {
	defer recoverAs(&err, "a stage")
	if err := stage.Process(ctx, record); err != nil {
		return fmt.Errorf("audit: stage %T: %w", stage, err)
	}
	return nil
}

// Step 3 is in pipeline_hiding.go.

// Step 4: the record is checked.

// finish takes a redacted record through steps 4 and 5, and puts it in stored form.
func (p *pipeline) finish(record *Transaction) error {
	record.fillDefaults() // a stage may have cleared some
	if record.ActorType == "" {
		// Decided last, since a stage may have named the user.
		if record.ActorType = ActorUser; record.UserID == "" && record.UserName == "" {
			record.ActorType = ActorSystem
		}
	}
	if err := p.check(record); err != nil {
		return err
	}
	record.RecordedAt = time.Time{}
	for i := range record.Entries {
		record.Entries[i].ID = uuid.Nil // made at sealing, so that a reused Entry cannot repeat one
	}
	record.shortenIdentifiers()
	if record.Summary == "" {
		record.Summary = p.summarize(record)
	}
	record.cutValues(p.config.MaxValueBytes)
	record.encode()
	return nil
}

// check refuses a record that could not be stored as it is meant.
func (p *pipeline) check(record *Transaction) error {
	switch {
	case !stored.Storable(record.Timestamp) || !record.RecordedAt.IsZero() && !stored.Storable(record.RecordedAt):
		return errs.Invalid("Timestamp or RecordedAt is outside the years 1000 to 9999")
	case record.Outcome != "" && !record.Outcome.valid():
		return errs.Invalid("Outcome %q is not success, failure, denied, partial or info", stored.Shorten(string(record.Outcome), 64))
	case record.GDPRState < GDPROriginal || record.GDPRState > GDPRErased:
		return errs.Invalid("GDPRState %d is not 0 to 3", record.GDPRState)
	}
	for i := range record.Entries {
		entry := &record.Entries[i]
		if !entry.Action.valid() {
			return errs.Invalid("Entries[%d].Action %d is neither built in nor from ActionCustom to 2147483647", i, entry.Action)
		}
		if entry.EntityName == "" {
			return errs.Invalid("Entries[%d].EntityName is empty", i)
		}
	}
	return p.checkSize(record)
}

func checkCounts(record *Transaction) error {
	const maxProperties = 500_000
	if len(record.Entries) > MaxEntries {
		return fmt.Errorf("%w: it has %d entries, and the limit is %d", ErrTooLarge, len(record.Entries), MaxEntries)
	}
	count := 0
	for i := range record.Entries {
		count += len(record.Entries[i].Properties)
	}
	if count > maxProperties {
		return fmt.Errorf("%w: it has %d properties, and the limit is %d", ErrTooLarge, count, maxProperties)
	}
	return nil
}

func (p *pipeline) checkSize(record *Transaction) error {
	const maxRecordBytes = 12 << 20
	if err := checkCounts(record); err != nil {
		return err
	}
	limit := max(maxRecordBytes, 3*p.config.MaxValueBytes)
	if size := record.sizeUpTo(p.config.MaxValueBytes); size > limit {
		return fmt.Errorf("%w: it has %d bytes, and the limit is %d", ErrTooLarge, size, limit)
	}
	return nil
}

// Step 5: a record without a Summary gets one, such as "Alice created Order 7 and 3 Item records".

func (p *pipeline) summarize(record *Transaction) string {
	var what string
	switch verb := p.events.events[record.EventType].Verb; {
	case verb != "":
		what = " " + verb
	case record.EventType == EventChange || record.EventType == EventRead || record.EventType == "":
		what = " " + cmp.Or(describeEntries(record.Entries), "recorded an event")
	case len(record.Entries) > 0:
		what = ": " + stored.OneLine(record.EventType) + ", " + describeEntries(record.Entries)
	default:
		what = ": " + stored.OneLine(record.EventType)
	}
	if record.Outcome != OutcomeSuccess && record.Outcome != "" {
		what += " (" + string(record.Outcome) + ")"
	}
	return stored.OneLine(cmp.Or(record.UserName, record.UserID, "System")) + what
}

func describeEntries(entries []Entry) string {
	var deeds summary.Deeds
	for i := range entries {
		deeds.Add(entries[i].Action.String(), entries[i].EntityName, entries[i].EntityID)
	}
	if len(entries) == 1 && entries[0].Action == ActionUpdate && len(entries[0].Properties) <= summary.MostFields {
		deeds.Fields = make([]string, len(entries[0].Properties))
		for i := range deeds.Fields {
			deeds.Fields[i] = stored.OneLine(entries[0].Properties[i].Name)
		}
	}
	return deeds.String()
}
