package audit

import (
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/gormtrail/audit/internal/hide"
)

// redact runs the Redactors, and then hides what is still named like a secret.
func (t *Trail) redact(ctx context.Context, record *Transaction, mayDrop bool) error {
	var before map[string]string
	for key, value := range record.Metadata {
		if t.hiding.Secrets.Match(key) {
			if before == nil {
				before = map[string]string{}
			}
			before[key] = value
		}
	}
	for _, redactor := range t.redactors {
		if err := runStage(hide.WithSetup(ctx, t.hiding), redactor, record); err != nil && (mayDrop || !errors.Is(err, ErrDrop)) {
			return err
		}
	}
	secrets := t.hideSecretMetadata(record, before)
	for i := range record.Entries {
		entry := &record.Entries[i]
		own := t.hideSecretProperties(entry)
		if len(own) > 0 && hide.Pushed(ctx) {
			if err := t.hideSecretKey(entry, own); err != nil {
				return err
			}
		}
		secrets = append(secrets, own...)
	}
	if len(secrets) > 0 {
		record.GDPRState = hide.State(record.GDPRState, false)
		record.scrub(secrets)
	}
	if hide.Pushed(ctx) && len(record.Entries) > 0 && len(secrets)+len(before) > 0 {
		return t.hideSecretsAcrossEntries(ctx, record, slices.AppendSeq(secrets, maps.Values(before)))
	}
	return nil
}

// shortestElsewhere is the fewest bytes of a secret that are not taken for chance in text that
// is about something else.
const shortestElsewhere = 8

// hideSecretsAcrossEntries takes a pushed record's secrets out of all its keys and labels. Those
// from the context do not count, or a request could choose which keys are hashed.
func (t *Trail) hideSecretsAcrossEntries(ctx context.Context, record *Transaction, secrets []string) error {
	fromContext := slices.Collect(maps.Values(scopeOf(ctx).metadata))
	secrets = slices.DeleteFunc(secrets, func(secret string) bool {
		return len(secret) < shortestElsewhere || slices.Contains(fromContext, secret)
	})
	for i := range record.Entries {
		entry := &record.Entries[i]
		entry.EntityLabel = hide.ScrubAll(entry.EntityLabel, secrets, Redacted)
		if err := t.hideSecretKey(entry, secrets); err != nil {
			return err
		}
	}
	return nil
}

// hideSecretMetadata returns the values that it hid. It leaves one that a rule has hashed or anonymized.
func (t *Trail) hideSecretMetadata(record *Transaction, before map[string]string) (secrets []string) {
	for key, value := range record.Metadata {
		if !t.hiding.Secrets.Match(key) || value == Anonymized || len(t.config.HashKey) > 0 && value == hide.Hash(t.config.HashKey, before[key]) {
			continue
		}
		secrets, record.Metadata[key] = append(secrets, value), Redacted
	}
	return secrets
}

// hideSecretProperties returns the values that it hid.
func (t *Trail) hideSecretProperties(entry *Entry) (secrets []string) {
	conceal := func(value string) string {
		secrets = append(secrets, value)
		return Redacted
	}
	for i := range entry.Properties {
		if p := &entry.Properties[i]; !p.Redacted && (p.Old != nil || p.New != nil) && t.hiding.Secrets.Match(p.Name) {
			p.Old, p.New, p.Redacted = hide.Apply(p.Old, conceal), hide.Apply(p.New, conceal), true
		}
	}
	if entry.EntityLabel != "" && entry.LabelProperty != "" && t.hiding.Secrets.Match(entry.LabelProperty) {
		entry.EntityLabel = conceal(entry.EntityLabel)
	}
	entry.EntityLabel = hide.ScrubAll(entry.EntityLabel, secrets, Redacted)
	return secrets
}

// hideSecretKey hashes a pushed entry's ID, or the parts of it, that are among its secrets.
// A captured entry's key is known by its field, so there a match is chance.
func (t *Trail) hideSecretKey(entry *Entry, secrets []string) error {
	isSecret := func(part string) bool { return len(part) >= hide.ShortestQuoted && slices.Contains(secrets, part) }
	parts := []string{entry.EntityID}
	if !isSecret(entry.EntityID) {
		if parts = hide.SplitKey(entry.EntityID); !slices.ContainsFunc(parts, isSecret) {
			return nil
		}
	}
	if len(t.config.HashKey) == 0 {
		return invalid("the EntityID of a pushed %s is a value that is named like a secret; hashing it needs Config.HashKey", oneLine(entry.EntityName))
	}
	for i, part := range parts {
		if isSecret(part) {
			parts[i] = hide.Hash(t.config.HashKey, part)
		}
	}
	entry.EntityID = hide.JoinKey(parts)
	return nil
}

// scrub takes secrets out of the free text that quotes them.
func (t *Transaction) scrub(secrets []string) {
	t.Summary, t.FailureReason = hide.ScrubAll(t.Summary, secrets, Redacted), hide.ScrubAll(t.FailureReason, secrets, Redacted)
	if len(t.Metadata) == 0 {
		return
	}
	secrets = slices.DeleteFunc(slices.Clone(secrets), func(secret string) bool { return len(secret) < shortestElsewhere })
	for key, value := range t.Metadata {
		t.Metadata[key] = hide.ScrubAll(value, secrets, Redacted)
	}
}
