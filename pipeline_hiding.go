package audit

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/gormtrail/audit/internal/call"
	"github.com/gormtrail/audit/internal/catalog"
	"github.com/gormtrail/audit/internal/engine/secrets"
	"github.com/gormtrail/audit/internal/engine/stored"
	"github.com/gormtrail/audit/internal/hide"
	"github.com/gormtrail/audit/internal/seam"
)

// Step 3 of the pipeline: the storage rules run, and then secrets are hidden.

func (p *pipeline) redact(ctx context.Context, record *Transaction, mayDrop bool) error {
	return p.redactFrom(ctx, nil, record, mayDrop)
}

// redactFrom is redact for a record whose facts say which tables its entries are from.
func (p *pipeline) redactFrom(ctx context.Context, facts map[string]string, record *Transaction, mayDrop bool) error {
	defer p.watchHashes(ctx, record)()
	settings := call.Of(ctx)
	pass := secrets.Begin(p.hiding, settings.Pushed, record.Metadata, settings.Secrets)
	rewritten, err := p.runRules(ctx, record, mayDrop)
	if err != nil || p.hiding.Secrets.Off() {
		return err
	}
	pass.Spare(rewritten)
	pass.Metadata(record.Metadata)
	var e secrets.Entry
	for i := range record.Entries {
		entry := &record.Entries[i]
		if i == 0 || entry.EntityName != e.Name {
			e.Exemption = p.hiding.Secrets.Exemption(entry.EntityName, catalog.LabelIn(facts, stored.Identifier(entry.EntityName)))
		}
		e.Name, e.LabelProperty, e.ID, e.Label = entry.EntityName, entry.LabelProperty, &entry.EntityID, &entry.EntityLabel
		if err := p.hideEntry(&pass, &e, entry.Properties, settings.Pushed); err != nil {
			return err
		}
	}
	pass.Text(&record.UserName)
	if pass.FreeText(record.Metadata, &record.Summary, &record.FailureReason) {
		record.GDPRState = hide.State(record.GDPRState, false)
	}
	shared := pass.Shared(scopeOf(ctx).metadata)
	for i := 0; i < len(record.Entries) && len(shared) > 0; i++ {
		entry := &record.Entries[i]
		if err := pass.Elsewhere(entry.EntityName, &entry.EntityID, &entry.EntityLabel, shared); err != nil {
			return err
		}
	}
	return nil
}

// runRules returns what the rules have put in the place of JSON members.
func (p *pipeline) runRules(ctx context.Context, record *Transaction, mayDrop bool) (map[string]bool, error) {
	if len(p.redactors) == 0 {
		return nil, nil
	}
	rewritten, setup := map[string]bool{}, p.hiding
	setup.Rewrote = func(member string) { rewritten[member] = true }
	ctx = call.With(ctx, func(s *call.Settings) { s.Hiding = setup })
	for _, redactor := range p.redactors {
		if err := runStage(ctx, redactor, record); err != nil && (mayDrop || !errors.Is(err, ErrDrop)) {
			return nil, err
		}
	}
	return rewritten, nil
}

func (p *pipeline) hideEntry(pass *secrets.Pass, e *secrets.Entry, properties []Property, pushed bool) error {
	// The plugin has seen to its key-and-value rows, since it has the key when only the value changes.
	e.Setting = pushed && len(properties) > 0 && p.hiding.Secrets.Setting(*e.ID)
	for i := 0; pushed && i < len(properties) && !e.Setting; i++ {
		e.Setting = pass.IsSetting(properties[i].Name, properties[i].Old, properties[i].New)
	}
	var labelKind string
	for i := range properties {
		property := &properties[i]
		property.Redacted = pass.Property(e, property.Name, property.Type, property.Redacted, &property.Old, &property.New) || property.Redacted
		if property.Name == e.LabelProperty {
			labelKind = property.Type
		}
	}
	open, err := pass.Entry(e, labelKind)
	if open {
		p.hashKeys.Note(hide.Fingerprint(hide.OpenKey()), e.Name)
	}
	return err
}

// watchHashes notes the entities whose IDs are hashed by the time that done is called. A pushed ID
// that came as a hash may be another key's.
func (p *pipeline) watchHashes(ctx context.Context, record *Transaction) (done func()) {
	if len(p.hiding.Key) == 0 {
		return func() {}
	}
	var given map[string]bool
	if call.Of(ctx).Pushed {
		given = make(map[string]bool, len(record.Entries))
		for i := range record.Entries {
			given[record.Entries[i].EntityID] = true
		}
	}
	return func() {
		for i := range record.Entries {
			if entry := &record.Entries[i]; hide.HasHash(entry.EntityID) && !given[entry.EntityID] {
				p.hashKeys.Note(p.fingerprint, entry.EntityName)
			}
		}
	}
}

func (t pluginSide) Policy() (policy catalog.Policy, signs bool) {
	policy.Source = t.config.Source
	if !slices.Equal(t.config.SecretNames, DefaultSecretNames()) {
		policy.SecretNames = new(slices.Clone(t.config.SecretNames))
	}
	for _, redactor := range t.pipeline.redactors {
		rules, ok := seam.RulesOf(redactor)
		if policy.Rules = append(policy.Rules, rules...); !ok {
			policy.Unread = append(policy.Unread, fmt.Sprintf("%T", redactor))
		}
	}
	forReaders, _ := seam.RulesOf(t.config.ReaderPolicy)
	policy.Rules = append(policy.Rules, forReaders...)
	return policy, t.config.SigningKey != ""
}

// checkModel shows a model to every rule, and returns the first objection.
func (p *pipeline) checkModel(model Model) (err error) {
	for _, redactor := range p.redactors {
		err = cmp.Or(err, redactor.CheckModel(model))
	}
	if policy := p.config.ReaderPolicy; policy != nil {
		err = cmp.Or(err, policy.CheckModel(model))
	}
	return err
}

// excludes reports whether package redact's rules keep a property out of the trail.
func (p *pipeline) excludes(entity, property string) bool {
	return slices.ContainsFunc(p.redactors, func(r Redactor) bool { return seam.Excludes(r, entity, property) })
}
