package purger

import (
	"slices"
	"time"

	"github.com/gormtrail/audit/internal/catalog"
	"github.com/gormtrail/audit/internal/engine/storage"
)

// An Entity is the entries that a name in a policy stands for.
type Entity struct {
	Name    string
	Matches []catalog.Match
}

// EntityOf adds to a name's match those of the tables that follow its rules, such as its shards.
func EntityOf(view *catalog.View, match catalog.Match) Entity {
	e := Entity{Name: match.Name, Matches: []catalog.Match{match}}
	for _, place := range view.Places {
		if place.Entity != "" && slices.ContainsFunc(match.Places, func(parent *catalog.Place) bool {
			return parent.Database == place.Database && slices.Contains(place.Inherited, parent.Entity)
		}) {
			e.Matches = append(e.Matches, view.Resolve(place.Address()))
		}
	}
	return e
}

func (e Entity) admits(name string, metadata map[string]string) bool {
	return slices.ContainsFunc(e.Matches, func(m catalog.Match) bool { return m.Admits(name, metadata) })
}

// A Scope is the records that meet all of its set fields. Its text is in stored form.
type Scope struct {
	TenantID   string
	EventTypes []string
	Entities   []Entity
}

// covers reports whether a scope has a record's entries of one name. The name is empty for a record without any.
func (s Scope) covers(record *storage.Facts, name string) bool {
	return storage.InTenant(s.TenantID, record.TenantID) && (len(s.EventTypes) == 0 || slices.Contains(s.EventTypes, record.EventType)) &&
		(len(s.Entities) == 0 || slices.ContainsFunc(s.Entities, func(e Entity) bool { return e.admits(name, record.Metadata) }))
}

// A Rule keeps its records from a Cutoff on. The zero time keeps them all.
type Rule struct {
	Scope
	Cutoff time.Time
}

// A Policy says which records a purge removes.
type Policy struct {
	// Only bounds the purge: a record goes only if all of it is in there.
	Only Scope
	// Of the Rules that cover a part of a record, the one that keeps it longest decides.
	// Otherwise is the cutoff for a part that none covers.
	Rules     []Rule
	Otherwise time.Time
}

// A Sweep is one search for old records.
type Sweep struct {
	Scope
	// From, if set, is where an earlier sweep of the same records ended.
	From, Cutoff time.Time
	// Selective says that a row's earlier changes may outlive the ones that it removes.
	Selective bool

	// rule is the index of the rule whose records it removes, unless it removes all that it finds.
	rule int
	all  bool
}

func (s Scope) selective() bool { return len(s.EventTypes)+len(s.Entities) > 0 }

// sweeps returns one for each rule, so that each can use the store's indexes.
func (p Policy) sweeps() (sweeps []Sweep) {
	rules := append(slices.Clone(p.Rules), Rule{Cutoff: p.Otherwise})
	// What is too old for every rule goes first, where the store can drop it by the month.
	from := slices.MinFunc(rules, func(a, b Rule) int { return a.Cutoff.Compare(b.Cutoff) }).Cutoff
	if !from.IsZero() {
		sweeps = append(sweeps, Sweep{Scope: p.Only, Cutoff: from, Selective: p.Only.selective(), all: true})
	}
	selective := p.Only.selective() || slices.ContainsFunc(p.Rules, Rule.selective)
	for i, rule := range rules {
		if p.Only.TenantID != "" {
			rule.TenantID = p.Only.TenantID
		}
		if rule.Cutoff.After(from) {
			sweeps = append(sweeps, Sweep{Scope: rule.Scope, From: from, Cutoff: rule.Cutoff, Selective: selective, rule: i})
		}
	}
	return sweeps
}

// takes reports whether a record that a sweep has found is that sweep's to remove. Each is one
// sweep's at most, so that a dry run counts it once. names are those of its entries.
func (p Policy) takes(s Sweep, record *storage.Facts, names []string) bool {
	unknown := false
	if record.EventType == storage.EventUncaptured {
		names = append(names, catalog.UncapturedEntity(record.Metadata))
		unknown = names[len(names)-1] == "" // so it may be any rule's
	} else if len(names) == 0 {
		names = []string{""}
	}
	otherwise, winner := len(p.Rules), -1
	cutoff := func(i int) time.Time {
		if i == otherwise {
			return p.Otherwise
		}
		return p.Rules[i].Cutoff
	}
	offer := func(i int) {
		if winner < 0 || cutoff(i).Before(cutoff(winner)) {
			winner = i
		}
	}
	for _, name := range names {
		if !p.Only.covers(record, name) {
			return false
		}
		covered := false
		for i, rule := range p.Rules {
			covers := rule.covers(record, name)
			if covered = covered || covers; covers || unknown && len(rule.Entities) > 0 {
				offer(i)
			}
		}
		if !covered {
			offer(otherwise)
		}
	}
	return s.all || winner == s.rule
}
