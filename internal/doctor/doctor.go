// Package doctor says how each audited column is stored, and what in a setup would be regretted
// once records are written. gormplugin.Check and the command share it.
package doctor

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/internal/catalog"
	"github.com/gormtrail/audit/internal/engine/secrets"
	"github.com/gormtrail/audit/internal/hide"
	"github.com/gormtrail/audit/internal/rulenames"
)

// A Column is a gormplugin.CheckColumn.
type Column struct {
	Entity, Field, Table, Column string
	Stored, Why                  string
	Key, Personal                bool
}

// String says how it is stored, as in "clear, personal" or "masked (by a tag)".
func (c Column) String() string {
	text := c.Stored
	if c.Why != "" {
		text += " (" + c.Why + ")"
	}
	if c.Key {
		text += ", key"
	}
	if c.Personal {
		text += ", personal"
	}
	return text
}

// A Finding is a gormplugin.CheckFinding.
type Finding struct{ Kind, Subject, Problem, Remedy string }

// The kinds of finding, which package gormplugin describes.
const (
	Secret      = "secret"
	Personal    = "personal"
	PersonalKey = "personal-key"
	Keyless     = "keyless"
	Unmatched   = "unmatched-rule"
	Failing     = "failing"
	Grant       = "grant"
	Unsigned    = "unsigned"
)

// Urgency is lowest for the findings to read first.
func (f Finding) Urgency() int {
	return slices.Index([]string{Failing, Grant, Secret, Unmatched, PersonalKey, Personal, Keyless, Unsigned}, f.Kind)
}

// Accepted reports whether a list has the finding's kind or its subject.
func (f Finding) Accepted(list []string) bool {
	return slices.Contains(list, f.Kind) || f.Subject != "" && slices.Contains(list, f.Subject)
}

func (f Finding) String() string {
	return strings.TrimPrefix(f.Subject+": ", ": ") + f.Problem + " " + f.Remedy
}

// A Setup is what is examined.
type Setup struct {
	// Places are the audited tables. Others are those that are known and left out.
	Places, Others []*catalog.Place
	Policy         catalog.Policy
	Signed         bool
	// Recorded reports whether a record has an entity name, as one that is pushed by hand may.
	Recorded func(entity string) (bool, error)
}

// RecordedIn returns a Setup.Recorded that asks a trail.
func RecordedIn(ctx context.Context, trail *audit.Trail) func(entity string) (bool, error) {
	return func(entity string) (bool, error) {
		for _, err := range trail.All(ctx, audit.Query{EntityName: entity, Limit: 1}) {
			return err == nil, err
		}
		return false, nil
	}
}

// A Report is what has been found.
type Report struct {
	Columns  []Column
	Findings []Finding
	// Notes say what could not be checked.
	Notes []string
}

// Flag adds a finding, unless it is there.
func (r *Report) Flag(kind, subject, problem, remedy string) {
	if f := (Finding{kind, subject, problem, remedy}); !slices.Contains(r.Findings, f) {
		r.Findings = append(r.Findings, f)
	}
}

type examination struct {
	Setup
	Report
	// names is the policy's list of secrets, and defaults the default one.
	names, defaults *hide.Secrets
}

// Examine checks all that the catalog and a policy tell.
func Examine(setup Setup) (Report, error) {
	e := examination{Setup: setup, defaults: hide.NewSecrets(hide.DefaultNames())}
	if e.names = e.defaults; setup.Policy.SecretNames != nil {
		e.names = hide.NewSecrets(*setup.Policy.SecretNames)
	}
	for _, place := range slices.SortedStableFunc(slices.Values(setup.Places), func(a, b *catalog.Place) int { return strings.Compare(a.Entity, b.Entity) }) {
		e.table(place)
	}
	for _, rule := range setup.Policy.Rules {
		if err := e.rule(rule); err != nil {
			return e.Report, err
		}
	}
	for _, redactor := range setup.Policy.Unread {
		e.Notes = append(e.Notes, "What the stage "+redactor+" hides is not known.")
	}
	if !setup.Signed {
		e.Flag(Unsigned, "", "The trail has no signing key, so whoever can write to its store can rebuild the ledger unnoticed.",
			"Make a key with gormtrail keygen, and set audit.Config.SigningKey.")
	}
	return e.Report, nil
}

func (e *examination) table(p *catalog.Place) {
	if len(p.Key) == 0 {
		e.Flag(Keyless, p.Entity, "The table "+p.Name+" has no key, so its rows have no history, and an update is recorded as a delete and a create.",
			`Give it a primary key, or tag the fields that identify a row gorm:"primaryKey".`)
	}
	hasKey, hasValue := false, false
	for i := range p.Columns {
		key, value := secrets.Halves(e.names, p.Table, &p.Columns[i])
		hasKey, hasValue = hasKey || key, hasValue || value
	}
	for i := range p.Columns {
		c := &p.Columns[i]
		if !c.Present && !p.Since.IsZero() {
			continue
		}
		column := Column{Entity: p.Entity, Field: c.Property(), Table: p.Name, Column: c.Name, Key: slices.Contains(p.Key, c.Name), Personal: c.Personal}
		column.Stored, column.Why = e.storage(p, c, column.Key)
		key, value := secrets.Halves(e.names, p.Table, c)
		if column.Stored == inClear {
			e.inClear(p, c, column, key && hasValue)
		}
		if column.Stored == inClear && value && hasKey && column.Why == "" {
			column.Why = "redacted where the row's key names a secret"
		}
		e.Columns = append(e.Columns, column)
	}
}

const inClear = "clear"

// ByDefault is the Why of a column that the list of secrets hides.
const ByDefault = "named like a secret"

// storage says how a column is stored, and why.
func (e *examination) storage(p *catalog.Place, c *catalog.Column, inKey bool) (stored, why string) {
	words := map[string]string{"mask": "masked", "hash": "hashed", "anonymize": "anonymized", "-": "not recorded", "func": "rewritten"}
	strength := map[string]catalog.Hiding{"mask": catalog.Masked, "func": catalog.Masked, "hash": catalog.Hashed, "anonymize": catalog.Anonymized, "-": catalog.Excluded}
	secret := secrets.InColumn(e.names, p.Table, c)
	var winner catalog.Rule
	var partly, forReaders []string
	for _, rule := range e.Policy.Rules {
		switch {
		case !isFor(rule, p) || !covers(rule, p, c):
		case rule.ForReaders:
			forReaders = append(forReaders, rule.Text)
		case secret && rule.Entity == "" && (rule.Method == "func" || len(rule.Paths) > 0): // such a pattern leaves a secret to the default
		case len(rule.Paths) > 0:
			partly = append(partly, rule.Text+" at "+strings.Join(rule.Paths, ", "))
		case strength[rule.Method] > strength[winner.Method]:
			winner = rule
		}
	}
	switch by := strength[winner.Method]; {
	case by > c.Hiding && (c.Hiding == catalog.Shown || by >= catalog.Anonymized):
		return words[winner.Method], "by the rule " + winner.Text
	case c.Hiding != catalog.Shown && inKey:
		return "hashed", "by a tag"
	case c.Hiding == catalog.Redacted:
		return "redacted", "by a tag inside it, or one that it may have had"
	case c.Hiding != catalog.Shown:
		return map[catalog.Hiding]string{catalog.Masked: "masked", catalog.Hashed: "hashed", catalog.Anonymized: "anonymized", catalog.Excluded: "not recorded"}[c.Hiding], "by a tag"
	case len(partly) > 0:
		return "hidden in part", "by the rule " + strings.Join(partly, "; ")
	case inKey && secrets.InKey(e.names, p.Table, c):
		return "hashed", ByDefault
	case !inKey && secret:
		return "redacted", ByDefault
	case len(forReaders) > 0:
		return inClear, "hidden from some readers by " + strings.Join(forReaders, "; ")
	case c.NotSecret:
		return inClear, "tagged notsecret"
	}
	return inClear, ""
}

// inClear flags a column that is stored in clear, and perhaps should not be.
func (e *examination) inClear(p *catalog.Place, c *catalog.Column, column Column, namesSetting bool) {
	subject := p.Entity + "." + column.Field
	secret := secrets.InColumn(e.defaults, p.Table, c) || !c.NotSecret && !namesSetting && looksSecret(p, c)
	// A column that no struct has can have no tag.
	remedy := func(tag, method string) string {
		if c.Field == "" {
			return fmt.Sprintf("Give it a field with the tag audit:%q, or add the rule redact.Field(%q, %q, redact.%s())", tag, p.Entity, column.Field, method)
		}
		return fmt.Sprintf("Tag it audit:%q", tag)
	}
	switch {
	case secret && column.Key:
		e.Flag(Secret, subject, "It looks like a secret, and is in every EntityID in clear.", remedy("hash", "Hash")+`, with audit.Config.HashKey; if it is no secret, tag it audit:"notsecret".`)
	case secret:
		e.Flag(Secret, subject, "It looks like a secret, and is stored in clear.", remedy("anonymize", "Anonymize")+`; if it is no secret, tag it audit:"notsecret".`)
	case column.Key && (c.Personal || looksPersonal(p, c)):
		e.Flag(PersonalKey, subject, "It is a key that looks personal, and an EntityID outlives every erasure.", remedy("hash", "Hash")+", with audit.Config.HashKey.")
	case !c.Personal && looksPersonal(p, c):
		e.Flag(Personal, subject, "It looks personal, and is neither marked nor hidden, so an erasure of personal values leaves it.", remedy("personal", "Mask")+".")
	}
}

func isFor(rule catalog.Rule, p *catalog.Place) bool {
	return rule.Entity == "" || slices.ContainsFunc(catalog.Union(p.Names(), p.Inherited), rulenames.NewEntity(rule.Entity).Matches)
}

func covers(rule catalog.Rule, p *catalog.Place, c *catalog.Column) bool {
	if rule.Field == "" {
		return slices.Contains(p.Key, c.Name)
	}
	return slices.ContainsFunc(c.AllNames(), func(name string) bool { return rulenames.NewPattern(rule.Field).Matches(rulenames.Fold(name)) })
}

// rule flags a rule that hides nothing, or that fails writes.
func (e *examination) rule(rule catalog.Rule) error {
	var entities []string
	isKnown, hides := false, false
	for _, p := range slices.Concat(e.Places, e.Others) {
		if entities = append(entities, p.Names()...); !isFor(rule, p) {
			continue
		}
		var fields []string
		fits := rule.Field == ""
		for i := range p.Columns {
			c := &p.Columns[i]
			if fields = append(fields, c.Property()); !covers(rule, p, c) {
				continue
			}
			if fits = true; slices.Contains(p.Key, c.Name) && (rule.ForReaders || rule.Method != "hash" || len(rule.Paths) > 0) && slices.Contains(e.Places, p) {
				e.Flag(Failing, p.Entity, "The rule "+rule.Text+" is on the key "+c.Property()+", so writes fail.", "Hide a key only with a storage rule that hashes it.")
			}
		}
		if isKnown, hides = true, hides || fits; !fits && rule.Entity != "" {
			e.Flag(Unmatched, rule.Text, "The rule names a field that "+p.Entity+" lacks.", nearest(rule.Field, fields, "Correct the field's name."))
		}
	}
	if rule.Entity == "" && !hides {
		e.Flag(Unmatched, rule.Text, "The rule matches no field of any table.", "Correct it, unless it is for events that you push.")
	}
	if rule.Entity == "" || isKnown {
		return nil
	}
	recorded, err := e.Recorded(rule.Entity)
	if !recorded && err == nil {
		e.Flag(Unmatched, rule.Text, "The rule matches no entity, so it hides nothing.", nearest(rule.Entity, entities, "Correct its entity's name, unless it is for events that you will push."))
	}
	return err
}

func nearest(name string, names []string, otherwise string) string {
	var hint string
	if near := catalog.Nearest(name, names); len(near) > 0 {
		hint = "Did you mean " + strings.Join(near, " or ") + "?"
	}
	return cmp.Or(hint, otherwise)
}
