package redact

import (
	"context"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/internal/call"
	"github.com/gormtrail/audit/internal/seam"
)

// Rules are storage rules: an audit.Redactor for Config.Stages. They are safe for concurrent use.
type Rules struct {
	port
	set *ruleSet
}

type port = seam.RulesPort

// New returns rules that hide values before they are written anywhere.
func New(rules ...Rule) (*Rules, error) {
	set, err := newRuleSet(rules, false)
	if err != nil {
		return nil, err
	}
	excluded := func(entity, field string) bool { return excludes(set.entity(entity).rulesFor(field)) }
	return &Rules{seam.NewRulesPort(set.listing(), excluded), set}, nil
}

// Process hides the record's values, and sets its GDPRState.
func (r *Rules) Process(ctx context.Context, record *audit.Transaction) error {
	settings := call.Of(ctx)
	p := pass{set: r.set, record: record, hashKey: settings.Hiding.Key, secrets: settings.Hiding.Secrets, rewrote: settings.Hiding.Rewrote, pushed: settings.Pushed}
	return p.run()
}

// CheckModel refuses a model that lacks a field which a rule names, or whose key a rule would
// hide otherwise than by Hash.
func (r *Rules) CheckModel(model audit.Model) error { return r.set.checkModel(model) }

// ReaderRules are an audit.ReaderPolicy for Config.ReaderPolicy. They are safe for concurrent use.
type ReaderRules struct {
	port
	set *ruleSet
}

// ForReaders returns rules that hide stored values from every reader whom Rule.Unless does not
// exempt, including a caller without audit.WithReader. They remove no entry and no property, and
// leave audit.Erased as it is.
func ForReaders(rules ...Rule) (*ReaderRules, error) {
	set, err := newRuleSet(rules, true)
	if err != nil {
		return nil, err
	}
	return &ReaderRules{seam.NewRulesPort(set.listing(), nil), set}, nil
}

// Conceal hides what the reader may not see.
func (r *ReaderRules) Conceal(reader audit.Reader, record *audit.Transaction) {
	p := pass{set: r.set, record: record, reader: reader}
	_ = p.run() // only hashes and functions fail, and for readers there is none or it anonymizes
}

// CheckModel refuses a model that lacks a field which a rule names, or whose key a rule covers.
func (r *ReaderRules) CheckModel(model audit.Model) error { return r.set.checkModel(model) }
