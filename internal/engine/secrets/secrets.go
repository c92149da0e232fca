// Package secrets hides the secrets in one record, after the rules have run: those that a name gives
// away, those that have an unmistakable form, and the value of a row whose key names one.
package secrets

import (
	"iter"
	"maps"
	"slices"
	"strings"

	"github.com/gormtrail/audit/internal/engine/stored"
	"github.com/gormtrail/audit/internal/errs"
	"github.com/gormtrail/audit/internal/hide"
)

// shortestElsewhere is the fewest bytes of a secret that are not taken for chance in text that
// is about something else.
const shortestElsewhere = 8

// A Pass is shown a record's metadata, then each entry with its properties, and last its free text.
type Pass struct {
	hide.Setup
	finder
	// pushed says that the record was written by hand, so that an ID may be any of its values.
	pushed bool
	// before holds the secret metadata as it was before the rules.
	before map[string]string
	// own is where the current entry's secrets begin among those that are hidden.
	own int
	// established holds the secrets of a pushed record that were such in every release.
	established map[string]bool
	// shared scrubs what Shared has returned.
	shared hide.Scrubber
}

// An Entry is an audit.Entry, but for its properties.
type Entry struct {
	Name, LabelProperty string
	ID, Label           *string
	hide.Exemption
	// Setting says that it is a key-and-value row whose key names a secret.
	Setting bool
}

// Begin is called before the rules run. known are secrets that the plugin has hidden already.
func Begin(setup hide.Setup, pushed bool, metadata map[string]string, known []string) Pass {
	p := Pass{Setup: setup, finder: finder{names: setup.Secrets, hidden: slices.Clip(known)}, pushed: pushed}
	for key, value := range metadata {
		if p.Secrets.Match(key) {
			if p.before == nil {
				p.before = map[string]string{}
			}
			p.before[key] = value
			p.note(key, value)
		}
	}
	return p
}

// Spare is told the JSON members that rules have made, which stand.
func (p *Pass) Spare(rewritten map[string]bool) { p.rewritten = rewritten }

func (p *Pass) note(name, value string) {
	if p.pushed && p.Secrets.Established(name) {
		if p.established == nil {
			p.established = map[string]bool{}
		}
		p.established[value] = true
	}
}

func (p *Pass) conceal(name, value string) string {
	p.hidden = append(p.hidden, value)
	p.note(name, value)
	return hide.Redacted
}

// Metadata leaves a value that a rule has hashed or anonymized.
func (p *Pass) Metadata(pairs map[string]string) {
	setting := false
	for key, value := range pairs {
		setting = setting || p.Secrets.Judge(key).Key && p.Secrets.Setting(value)
	}
	for key, value := range pairs {
		switch name := p.Secrets.Judge(key); {
		case value == hide.Anonymized:
		case name.Secrecy == hide.Never && (!setting || !name.Value || hide.IsBlank(value)):
			pairs[key], _ = p.hide(value, false)
		case len(p.Key) == 0 || value != hide.Hash(p.Key, p.before[key]):
			pairs[key] = p.conceal(key, value)
		}
	}
	p.own = len(p.hidden)
}

// IsSetting reports whether a property is the key of a key-and-value row, and names a secret.
func (p *Pass) IsSetting(name string, before, after *string) bool {
	return p.Secrets.Judge(name).Key && (before != nil && p.Secrets.Setting(*before) || after != nil && p.Secrets.Setting(*after))
}

// Property hides a property's values or the secrets in them, and reports whether it did. ruled says
// that a tag or a rule has hidden it, perhaps in part, which takes the place of going by its name.
func (p *Pass) Property(e *Entry, name, kind string, ruled bool, before, after **string) (hidden bool) {
	if *before == nil && *after == nil || slices.Contains(e.Properties, name) {
		return false
	}
	if !ruled && (p.Secrets.Field(e.Name, name, kind) || e.Setting && p.Secrets.Judge(name).Value && !AreBlank(*before, *after)) {
		conceal := func(value string) string { return p.conceal(name, value) }
		*before, *after = hide.Apply(*before, conceal), hide.Apply(*after, conceal)
		return true
	}
	for _, value := range [...]**string{before, after} {
		if *value == nil {
			continue
		}
		if text, found := p.hide(**value, isBytes(kind)); found {
			*value, hidden = new(text), true
		}
	}
	return hidden
}

// AreBlank reports whether neither value of a setting gives anything away.
func AreBlank(before, after *string) bool {
	return (before == nil || hide.IsBlank(*before)) && (after == nil || hide.IsBlank(*after))
}

func isBytes(kind string) bool {
	return kind == "[]uint8" || kind == "*[]uint8" || kind == "bytea" || strings.HasSuffix(kind, "blob") || strings.Contains(kind, "binary")
}

// Entry takes the entry's own secrets out of its label and its ID. labelKind is the type of the
// label's property. open says that the ID has been hashed with hide.OpenKey.
func (p *Pass) Entry(e *Entry, labelKind string) (open bool, err error) {
	if *e.Label != "" && !slices.Contains(e.Properties, e.LabelProperty) {
		if e.LabelProperty != "" && p.Secrets.Field(e.Name, e.LabelProperty, labelKind) {
			*e.Label = p.conceal(e.LabelProperty, *e.Label)
		} else {
			*e.Label, _ = p.hide(*e.Label, false)
		}
	}
	own := p.hidden[p.own:]
	*e.Label = hide.ScrubAll(*e.Label, own, hide.Redacted)
	if !e.Exemption.ID {
		open = p.hashForm(e.ID) && len(p.Key) == 0
	}
	if p.own = len(p.hidden); !p.pushed || len(own) == 0 {
		return open, nil
	}
	return open, p.hashID(e.Name, e.ID, setOf(slices.Values(own)))
}

// hashForm hashes an ID that has a secret in it, in one of the ways of hide.KeyForms.
func (p *Pass) hashForm(id *string) (hashed bool) {
	holds := func(text string) bool {
		_, found := p.hide(text, false)
		return found
	}
	if !holds(strings.ReplaceAll(*id, `\_`, "_")) {
		return false
	}
	key, parts := p.Key, []string{*id}
	if len(key) == 0 {
		key = hide.OpenKey()
	}
	if hide.HasHash(*id) {
		parts = hide.SplitKey(*id)
	}
	for i, part := range parts {
		if len(parts) == 1 || holds(part) {
			parts[i] = hide.Hash(key, part)
		}
	}
	*id = hide.JoinKey(parts)
	return true
}

// Text hides the secrets that a text has by itself.
func (p *Pass) Text(text *string) { *text, _ = p.hide(*text, false) }

// FreeText hides the secrets in the texts, also where they or the metadata quote one from elsewhere.
// It reports whether the record has had any.
func (p *Pass) FreeText(metadata map[string]string, texts ...*string) bool {
	for _, text := range texts {
		p.Text(text)
	}
	if len(p.hidden) == 0 {
		return false
	}
	all := hide.NewScrubber(p.hidden)
	for _, text := range texts {
		*text = all.Scrub(*text, hide.Redacted)
	}
	long := hide.NewScrubber(slices.DeleteFunc(slices.Clone(p.hidden), func(secret string) bool { return len(secret) < shortestElsewhere }))
	for key, value := range metadata {
		metadata[key] = long.Scrub(value, hide.Redacted)
	}
	return true
}

// Shared returns the secrets of a pushed record that none of its keys and labels may hold. Those
// from the context do not count, or a request could choose which keys are hashed.
func (p *Pass) Shared(fromContext map[string]string) map[string]bool {
	if !p.pushed || len(p.hidden)+len(p.before) == 0 {
		return nil
	}
	request := finder{names: p.Secrets, hidden: slices.Collect(maps.Values(fromContext))}
	for _, value := range fromContext {
		request.hide(value, false)
	}
	given := setOf(slices.Values(request.hidden))
	secrets := slices.DeleteFunc(slices.AppendSeq(slices.Clone(p.hidden), maps.Values(p.before)), func(secret string) bool {
		return len(secret) < shortestElsewhere || given[secret]
	})
	p.shared = hide.NewScrubber(secrets)
	return setOf(slices.Values(secrets))
}

func setOf(values iter.Seq[string]) map[string]bool {
	set := map[string]bool{}
	for value := range values {
		set[value] = true
	}
	return set
}

// Elsewhere takes the secrets that Shared has returned out of an entry's label and its ID.
func (p *Pass) Elsewhere(name string, id, label *string, shared map[string]bool) error {
	*label = p.shared.Scrub(*label, hide.Redacted)
	return p.hashID(name, id, shared)
}

// hashID hashes a pushed entry's ID, or the parts of it, that are secrets. A captured entry's
// key is known by its field, so there a match is chance. Without a key, only what has always
// failed a push does so.
func (p *Pass) hashID(name string, id *string, secrets map[string]bool) error {
	isSecret := func(part string) bool {
		return secrets[part] && (p.established[part] && len(part) >= hide.ShortestQuoted || len(p.Key) > 0 && len(part) >= shortestElsewhere)
	}
	parts := hide.PartsWith(*id, isSecret)
	if parts == nil {
		return nil
	}
	if len(p.Key) == 0 {
		return errs.Invalid("the EntityID of a pushed %s is a value that is named like a secret; hashing it needs Config.HashKey", stored.OneLine(name))
	}
	for i, part := range parts {
		if isSecret(part) {
			parts[i] = hide.Hash(p.Key, part)
		}
	}
	*id = hide.JoinKey(parts)
	return nil
}
