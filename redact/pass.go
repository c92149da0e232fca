package redact

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/internal/hide"
)

// A pass applies a rule set to one record.
type pass struct {
	set     *ruleSet
	record  *audit.Transaction
	hashKey []byte
	secrets *hide.Secrets
	rewrote func(member string)
	pushed  bool
	reader  audit.Reader

	// lenient anonymizes a value on which a function fails.
	lenient bool
	// hidden lists the clear values that are gone so far, for other text may quote them.
	hidden []hiddenValue
	// err is the first failure.
	err error
}

func (p *pass) run() error {
	p.lenient = true
	p.hideContext()
	p.lenient = p.set.forReaders
	var name string
	var rules *entity
	for i := range p.record.Entries {
		entry := &p.record.Entries[i]
		if rules == nil || entry.EntityName != name {
			name, rules = entry.EntityName, p.set.entity(entry.EntityName)
		}
		if p.hideEntry(entry, rules); p.err != nil {
			break
		}
	}
	p.scrubRecord()
	return p.err
}

func (p *pass) hideContext() {
	record := p.record
	if rules := p.binding(p.set.withTarget(ipAddress)); len(rules) > 0 && record.IPAddress != "" {
		record.IPAddress, _ = p.hideText(record.IPAddress, rules)
	}
	all := p.binding(p.set.withTarget(metadataKey))
	for key, value := range record.Metadata {
		rules := matching(all, key)
		if record.Metadata[key], _ = p.hideText(value, rules); excludes(rules) {
			delete(record.Metadata, key)
		}
	}
}

func (p *pass) hideEntry(entry *audit.Entry, e *entity) {
	first, labelIsHidden := len(p.hidden), false
	kept := entry.Properties[:0]
	for _, property := range entry.Properties {
		rules := p.fitForSecrets(p.binding(e.rulesFor(property.Name)), entry.EntityName, &property)
		if !e.modelled && e.keyRule != nil && holds(&property, entry.EntityID) {
			rules = append(slices.Clip(rules), e.keyRule)
		}
		labelIsHidden = labelIsHidden || property.Redacted && property.Name == entry.LabelProperty
		if rules = p.remaining(rules, property.Redacted, property.Old, property.New); len(rules) > 0 {
			p.hideProperty(&property, rules)
		}
		if !excludes(rules) {
			kept = append(kept, property)
		}
	}
	entry.Properties = kept

	var labelRules []*Rule
	if entry.EntityLabel != "" && entry.LabelProperty != "" {
		labelRules = p.remaining(p.binding(e.rulesFor(entry.LabelProperty)), labelIsHidden, &entry.EntityLabel)
		entry.EntityLabel, _ = p.hideText(entry.EntityLabel, labelRules)
	}
	p.hideKey(entry, e, first)
	// A label without a property is free text, which scrubRecord sees to.
	if entry.LabelProperty != "" && len(labelRules) == 0 {
		entry.EntityLabel = p.scrub(entry.EntityLabel, p.hidden[first:])
	}
}

func holds(property *audit.Property, value string) bool {
	return property.Old != nil && *property.Old == value || property.New != nil && *property.New == value
}

func (p *pass) hideProperty(property *audit.Property, rules []*Rule) {
	for _, value := range [...]**string{&property.Old, &property.New} {
		if *value != nil {
			hidden, changed := p.hideText(**value, rules)
			*value, property.Redacted = &hidden, property.Redacted || changed
		}
	}
	if excludes(rules) {
		p.applied(excluding)
	}
}

// binding leaves out the rules that exempt the reader.
func (p *pass) binding(rules []*Rule) []*Rule {
	exempts := func(rule *Rule) bool { return rule.permits(p.reader) }
	if !slices.ContainsFunc(rules, exempts) {
		return rules
	}
	return slices.DeleteFunc(slices.Clone(rules), exempts)
}

// fitForSecrets leaves a field that is named like a secret to the trail's default, rather than
// to a pattern that may hide only a part of it.
func (p *pass) fitForSecrets(rules []*Rule, entity string, field *audit.Property) []*Rule {
	partial := func(rule *Rule) bool {
		return rule.target == fieldPattern && (rule.method.custom || len(rule.steps) > 0)
	}
	if p.secrets == nil || !slices.ContainsFunc(rules, partial) || !p.secrets.Field(entity, field.Name, field.Type) {
		return rules
	}
	return slices.DeleteFunc(slices.Clone(rules), partial)
}

// remaining keeps values that a tag or an earlier stage has hidden whole from being masked or
// hashed again. A reader's rules all stay, since a mask shows a part of the value.
func (p *pass) remaining(rules []*Rule, redacted bool, values ...*string) []*Rule {
	if !redacted || p.set.forReaders || slices.ContainsFunc(values, func(v *string) bool { return v != nil && !hiddenWhole(*v) }) {
		return rules
	}
	return slices.DeleteFunc(slices.Clone(rules), func(rule *Rule) bool { return rule.method.kind < anonymizing || len(rule.steps) > 0 })
}

// hiddenWhole reports whether text has the shape of a mask, a hash or a stand-in.
func hiddenWhole(text string) bool {
	before, _, masked := strings.Cut(text, hide.Stars)
	return masked && utf8.RuneCountInString(before) <= 1 || hide.IsHash(text) || text == audit.Anonymized || text == audit.Redacted
}

// onWhole returns the rule that wins among those without paths, or nil.
func onWhole(rules []*Rule) (winner *Rule) {
	for _, rule := range rules {
		if len(rule.steps) == 0 && (winner == nil || rule.method.kind > winner.method.kind) {
			winner = rule
		}
	}
	return winner
}

func excludes(rules []*Rule) bool {
	winner := onWhole(rules)
	return winner != nil && winner.method.kind == excluding
}

// hideText applies all the rules that cover a text. What is excluded becomes empty.
func (p *pass) hideText(text string, rules []*Rule) (_ string, changed bool) {
	if len(rules) == 0 || p.set.forReaders && (text == audit.Erased || text == audit.Anonymized || text == audit.Redacted) {
		return text, false
	}
	winner := onWhole(rules)
	// A mask or a function may let a part of the value through, so the paths go first.
	if winner == nil || winner.method.kind == rewriting {
		text, changed = p.hidePaths(text, rules)
	}
	if winner == nil {
		return text, changed
	}
	if text = p.hideValue(text, winner); winner.method.kind == excluding {
		text = ""
	}
	return text, true
}

func (p *pass) hideValue(value string, rule *Rule) string {
	hidden, err := rule.method.apply(p.hashKey, value)
	if err != nil {
		hidden = audit.Anonymized
		if p.err == nil && (!p.lenient || !errors.Is(err, errFunc)) {
			p.err = fmt.Errorf("redact: the rule %s: %w", rule, err)
		}
	}
	p.applied(rule.method.kind)
	p.remember(value, hidden)
	return hidden
}

// applied leaves a reader the stored GDPRState, by which queries select.
func (p *pass) applied(method kind) {
	if !p.set.forReaders {
		p.record.GDPRState = hide.State(p.record.GDPRState, method >= anonymizing)
	}
}
