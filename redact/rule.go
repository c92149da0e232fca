package redact

import (
	"fmt"
	"slices"
	"strings"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/internal/rulenames"
)

// A Rule says which values to hide, and how. Its methods return changed copies.
type Rule struct {
	target target
	entity string
	// name is a field, or a pattern of fields or metadata keys.
	name   string
	method Method
	paths  []string
	unless []Permit
	// fault is a bad argument, which New and ForReaders report.
	fault string

	// The folded forms of entity, name and paths.
	entityName rulenames.Entity
	pattern    rulenames.Pattern
	steps      [][]string
}

type target int

const (
	oneField target = iota + 1
	fieldPattern
	wholeKey
	metadataKey
	ipAddress
)

// Field hides one field of one entity, both by their Go names.
func Field(entity, field string, method Method) Rule {
	return Rule{target: oneField, entity: entity, name: field, method: method}
}

// Pattern hides, in every entity, the fields whose names match a pattern in which "*" stands for
// any text, such as "*phone*".
func Pattern(pattern string, method Method) Rule {
	return Rule{target: fieldPattern, name: pattern, method: method}
}

// Metadata hides the metadata values under a key, which may have "*" as in Pattern.
func Metadata(key string, method Method) Rule {
	return Rule{target: metadataKey, name: key, method: method}
}

// IPAddress hides the actor's IP address.
func IPAddress(method Method) Rule { return Rule{target: ipAddress, method: method} }

// HashEntityID hashes an entity's whole key. Unlike Field it needs no model to know the key by,
// so it suits entities that are pushed by hand. Push their IDs in clear.
func HashEntityID(entity string) Rule { return Rule{target: wholeKey, entity: entity, method: Hash()} }

// At narrows the rule to paths inside a JSON value, such as "address.street". A step is a
// member's name, an index or "*"; a path that meets an array goes on in each of its elements.
// A value that is not a JSON object, an array or null becomes audit.Anonymized whole.
func (r Rule) At(paths ...string) Rule {
	if r.paths = slices.Concat(r.paths, paths); len(paths) == 0 {
		r.fault = "At needs a path"
	}
	return r
}

// Unless exempts from a reader rule the readers who have any of the permits.
func (r Rule) Unless(permits ...Permit) Rule {
	r.unless = slices.Concat(r.unless, permits)
	return r
}

// A Permit is a role or a claim that shows a reader a value in clear. Both compare exactly.
type Permit struct{ role, claim, value string }

// Role permits the readers who have the role.
func Role(name string) Permit { return Permit{role: name} }

// Claim permits the readers whose claim has the value.
func Claim(name, value string) Permit { return Permit{claim: name, value: value} }

func (r *Rule) permits(reader audit.Reader) bool {
	return slices.ContainsFunc(r.unless, func(p Permit) bool {
		if p.role != "" {
			return slices.Contains(reader.Roles, p.role)
		}
		return reader.Claims[p.claim] == p.value
	})
}

// String names the rule as errors do, such as "Field(Customer, Email)".
func (r Rule) String() string {
	switch r.target {
	case oneField:
		return "Field(" + r.entity + ", " + r.name + ")"
	case fieldPattern:
		return "Pattern(" + r.name + ")"
	case wholeKey:
		return "HashEntityID(" + r.entity + ")"
	case metadataKey:
		return "Metadata(" + r.name + ")"
	case ipAddress:
		return "IPAddress"
	}
	return "Rule{}"
}

func (r *Rule) invalid(format string, args ...any) error {
	return fmt.Errorf("%w: the rule %s: %s", audit.ErrInvalid, r, fmt.Sprintf(format, args...))
}

// compile checks the rule, and folds its names.
func (r *Rule) compile(forReaders bool) error {
	if fault := r.check(forReaders); fault != "" {
		return r.invalid("%s", fault)
	}
	r.entityName, r.pattern = rulenames.NewEntity(r.entity), rulenames.NewPattern(r.name)
	for _, path := range r.paths {
		steps := strings.Split(path, ".")
		for i, step := range steps {
			if steps[i] = rulenames.Fold(step); steps[i] == "" || step == "$" || step != "*" && strings.ContainsAny(step, "*[]") {
				return r.invalid(`the path %q is not names, indexes or "*" joined by dots, such as "cards.number"`, path)
			}
		}
		r.steps = append(r.steps, steps)
	}
	return nil
}

func (r *Rule) check(forReaders bool) (fault string) {
	namesEntity := r.target == oneField || r.target == wholeKey
	hasName := r.target != wholeKey && r.target != ipAddress
	switch {
	case r.fault != "":
		return r.fault
	case r.method.fault != "":
		return r.method.fault
	case r.target == 0 || r.method.kind == 0:
		return "it has no target or no method"
	case namesEntity && rulenames.Fold(r.entity) == "", hasName && rulenames.Fold(r.name) == "":
		return "a name is empty"
	case namesEntity && strings.Contains(r.entity+r.name, "*"):
		return `only Pattern and Metadata take a "*"`
	case !hasName && len(r.paths) > 0:
		return "it has no JSON value for At to look into"
	case !forReaders && len(r.unless) > 0:
		return "Unless is for ForReaders; a storage rule hides a value from everyone"
	case forReaders && (r.method.kind == hashing || r.method.kind == excluding):
		return "Hash and Exclude are for storage rules; mask or anonymize a value for readers"
	case slices.ContainsFunc(r.unless, func(p Permit) bool { return p.role == "" && (p.claim == "" || p.value == "") }):
		return "a role, a claim or its value is empty"
	}
	return ""
}
