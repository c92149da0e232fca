package redact

import (
	"cmp"
	"maps"
	"slices"
	"strings"
	"sync"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/internal/catalog"
	"github.com/gormtrail/audit/internal/rulenames"
)

// A ruleSet is what storage rules and reader rules have in common.
type ruleSet struct {
	// rules come in the order in which they win.
	rules      []*Rule
	forReaders bool

	mu sync.RWMutex
	// models holds the entities that CheckModel has seen. They do not change once they are here.
	models map[string]*entity
}

func newRuleSet(rules []Rule, forReaders bool) (*ruleSet, error) {
	set := &ruleSet{forReaders: forReaders, models: map[string]*entity{}}
	for _, rule := range rules {
		if err := rule.compile(forReaders); err != nil {
			return nil, err
		}
		set.rules = append(set.rules, &rule)
	}
	slices.SortStableFunc(set.rules, func(a, b *Rule) int { return cmp.Compare(b.method.kind, a.method.kind) })
	return set, nil
}

// listing describes the rules for fields and keys.
func (s *ruleSet) listing() []catalog.Rule {
	var rules []catalog.Rule
	for _, r := range s.rules {
		if r.target != metadataKey && r.target != ipAddress {
			rules = append(rules, catalog.Rule{Text: r.String(), Entity: r.entity, Field: r.name, Method: r.method.name(), Paths: r.paths, ForReaders: s.forReaders})
		}
	}
	return rules
}

// An entity is the rules for one EntityName.
type entity struct {
	rules []*Rule
	// keyRule is a HashEntityID rule, if there is one.
	keyRule *Rule

	// The rest is known only from a model.
	modelled bool
	fields   map[string][]*Rule
	keys     []key
	// names holds all that the entity goes by, and aliases all that each of its fields does.
	names   []string
	aliases map[string][]string
}

// A key is one part of an EntityID.
type key struct {
	// rule hashes it, if any does. tagged says that a struct tag does.
	rule   *Rule
	tagged bool
}

func (k key) hashed() bool { return k.rule != nil || k.tagged }

func (s *ruleSet) entity(name string) *entity {
	s.mu.RLock()
	known := s.models[name]
	s.mu.RUnlock()
	if known != nil {
		return known
	}
	return s.newEntity([]string{name})
}

func (s *ruleSet) newEntity(names []string) *entity {
	e := &entity{}
	for _, rule := range s.rules {
		switch {
		case rule.target == fieldPattern, rule.target == oneField && slices.ContainsFunc(names, rule.entityName.Matches):
			e.rules = append(e.rules, rule)
		case rule.target == wholeKey && slices.ContainsFunc(names, rule.entityName.Matches):
			e.keyRule = rule
		}
	}
	return e
}

// rulesFor returns the rules that cover a field. The caller must not change them.
func (e *entity) rulesFor(field string) []*Rule {
	if rules, ok := e.fields[field]; ok {
		return rules
	}
	return matching(e.rules, field)
}

func matching(rules []*Rule, name string) (found []*Rule) {
	if len(rules) == 0 {
		return nil
	}
	name = rulenames.Fold(name)
	for _, rule := range rules {
		if rule.pattern.Matches(name) {
			found = append(found, rule)
		}
	}
	return found
}

func (s *ruleSet) withTarget(wanted target) (found []*Rule) {
	for _, rule := range s.rules {
		if rule.target == wanted {
			found = append(found, rule)
		}
	}
	return found
}

// checkModel refuses a model that the rules do not fit. Either way it remembers the model's names,
// and forgets none that it has been told before, since records may have any of them.
func (s *ruleSet) checkModel(model audit.Model) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	earlier := cmp.Or(s.models[model.Name], &entity{})
	names := catalog.Union([]string{model.Name}, model.Aliases, model.Inherits, earlier.names)
	e := s.newEntity(names)
	e.modelled, e.names, e.fields, e.aliases = true, names, map[string][]*Rule{}, map[string][]string{}
	maps.Copy(e.aliases, earlier.aliases)
	for _, field := range slices.Concat(model.Fields, model.Keys) {
		e.aliases[field] = catalog.Union([]string{field}, model.FieldAliases[field], e.aliases[field])
	}
	err := cmp.Or(s.coverFields(e, model), s.coverKeys(e, model))
	// Another struct of the same table may not know the key, which must stay hidden all the same.
	if slices.ContainsFunc(earlier.keys, key.hashed) && !slices.ContainsFunc(e.keys, key.hashed) {
		e.keys = earlier.keys
	}
	for _, name := range catalog.Union([]string{model.Name}, model.Aliases) {
		s.models[name] = e
	}
	return err
}

// coverFields gives each name of a field the rules for all of its names.
func (s *ruleSet) coverFields(e *entity, model audit.Model) error {
	cover := func(names []string, fits func(*Rule) bool) {
		for _, name := range names {
			before := e.fields[name]
			e.fields[name] = slices.DeleteFunc(slices.Clone(e.rules), func(rule *Rule) bool { return !fits(rule) && !slices.Contains(before, rule) })
		}
	}
	unused := slices.DeleteFunc(slices.Clone(e.rules), func(rule *Rule) bool { return rule.target != oneField })
	for _, names := range e.aliases {
		fits := func(rule *Rule) bool {
			return slices.ContainsFunc(names, func(name string) bool { return rule.pattern.Matches(rulenames.Fold(name)) })
		}
		cover(names, fits)
		unused = slices.DeleteFunc(unused, fits)
	}
	switch {
	case len(unused) == 0:
	case model.Partial && s.forReaders:
		// The field may be any column that has no struct yet. Unlike a stored value, these can be shown later.
		for _, field := range model.Fields {
			if len(model.FieldAliases[field]) == 0 && !slices.Contains(model.Keys, field) {
				cover([]string{field}, func(rule *Rule) bool { return slices.Contains(unused, rule) })
			}
		}
	case model.Partial:
		return unused[0].invalid("%s has no such field that is known; it has %s. If a struct has it, list that in gormplugin.Config.Models",
			model.Name, strings.Join(model.Fields, ", "))
	default:
		return unused[0].invalid("%s has no such field; it has %s", model.Name, strings.Join(model.Fields, ", "))
	}
	return nil
}

func (s *ruleSet) coverKeys(e *entity, model audit.Model) (err error) {
	for _, field := range model.Keys {
		if e.keyRule != nil {
			e.fields[field] = append(e.fields[field], e.keyRule)
		}
		part := key{tagged: slices.Contains(model.HashedKeys, field)}
		for _, rule := range e.fields[field] {
			switch {
			case s.forReaders:
				err = cmp.Or(err, rule.invalid("%s is a key of %s, and keys are shown to every reader; hash it with a storage rule", field, model.Name))
			case rule.method.kind != hashing || len(rule.steps) > 0:
				err = cmp.Or(err, rule.invalid("%s is a key of %s, and the only rule for a key is Hash, on its whole value", field, model.Name))
			default:
				part.rule = rule
			}
		}
		e.keys = append(e.keys, part)
	}
	return err
}
