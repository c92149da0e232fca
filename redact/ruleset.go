package redact

import (
	"cmp"
	"slices"
	"strings"
	"sync"

	"github.com/gormtrail/audit"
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

// An entity is the rules for one EntityName.
type entity struct {
	rules []*Rule
	// keyRule is a HashEntityID rule, if there is one.
	keyRule *Rule

	// The rest is known only from a model.
	modelled bool
	fields   map[string][]*Rule
	keys     []key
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
	return s.newEntity(name)
}

func (s *ruleSet) newEntity(name string) *entity {
	e := &entity{}
	for _, rule := range s.rules {
		switch {
		case rule.target == fieldPattern, rule.target == oneField && rule.entityName.matches(name):
			e.rules = append(e.rules, rule)
		case rule.target == wholeKey && rule.entityName.matches(name):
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
	name = fold(name)
	for _, rule := range rules {
		if rule.pattern.matches(name) {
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

// checkModel refuses a model that the rules do not fit, and remembers one that they do.
func (s *ruleSet) checkModel(model audit.Model) error {
	e := s.newEntity(model.Name)
	e.modelled, e.fields = true, map[string][]*Rule{}
	unused := slices.DeleteFunc(slices.Clone(e.rules), func(rule *Rule) bool { return rule.target != oneField })
	for _, field := range slices.Concat(model.Fields, model.Keys) {
		rules := matching(e.rules, field)
		unused = slices.DeleteFunc(unused, func(rule *Rule) bool { return slices.Contains(rules, rule) })
		e.fields[field] = rules
	}
	if len(unused) > 0 {
		return unused[0].invalid("%s has no such field; it has %s", model.Name, strings.Join(model.Fields, ", "))
	}
	for _, field := range model.Keys {
		if e.keyRule != nil {
			e.fields[field] = append(e.fields[field], e.keyRule)
		}
		part := key{tagged: slices.Contains(model.HashedKeys, field)}
		for _, rule := range e.fields[field] {
			switch {
			case s.forReaders:
				return rule.invalid("%s is a key of %s, and keys are shown to every reader; hash it with a storage rule", field, model.Name)
			case rule.method.kind != hashing || len(rule.steps) > 0:
				return rule.invalid("%s is a key of %s, and the only rule for a key is Hash, on its whole value", field, model.Name)
			}
			part.rule = rule
		}
		e.keys = append(e.keys, part)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	// Another struct of the same table may not know the key, which must stay hidden all the same.
	if earlier := s.models[model.Name]; earlier != nil && slices.ContainsFunc(earlier.keys, key.hashed) && !slices.ContainsFunc(e.keys, key.hashed) {
		e.keys = earlier.keys
	}
	s.models[model.Name] = e
	return nil
}
