// Package rulenames says which entities and fields a rule of package redact is for.
package rulenames

import (
	"slices"
	"strings"
	"unicode"

	"github.com/jinzhu/inflection"
)

// Fold makes a field's name and its column's alike.
func Fold(name string) string {
	return strings.Map(func(r rune) rune {
		if r == '_' || r == '-' || r == '.' || r == ' ' {
			return -1
		}
		return unicode.ToLower(unicode.ToUpper(r))
	}, name)
}

// A Pattern is folded text, split at each "*".
type Pattern []string

// NewPattern folds a name, in which "*" stands for any text.
func NewPattern(text string) Pattern { return strings.Split(Fold(text), "*") }

// Matches takes a name that is folded.
func (p Pattern) Matches(folded string) bool {
	rest, ok := strings.CutPrefix(folded, p[0])
	if len(p) == 1 || !ok {
		return ok && rest == ""
	}
	for _, part := range p[1 : len(p)-1] {
		if _, rest, ok = strings.Cut(rest, part); !ok {
			return false
		}
	}
	return strings.HasSuffix(rest, p[len(p)-1])
}

// An Entity is the entity that a rule names. A struct's name also stands for the table that
// GORM gives it, and a table's for its struct, since a write may come under either.
type Entity struct{ folded, table, model string }

// NewEntity returns the entity of a name in a rule.
func NewEntity(name string) Entity {
	entity := Entity{folded: Fold(name), table: Fold(inflection.Plural(name))}
	if looksLikeTable(name) {
		entity.model = Fold(inflection.Singular(name))
	}
	return entity
}

func looksLikeTable(name string) bool { return name == strings.ToLower(name) }

// Matches looks at an EntityName such as "User@archive.users" whole, at both sides of its "@",
// and at each without its qualifier.
func (e Entity) Matches(name string) bool {
	model, table, _ := strings.Cut(name, "@")
	unqualified := func(name string) string { return name[strings.LastIndexByte(name, '.')+1:] }
	return slices.ContainsFunc([]string{name, model, table, unqualified(model), unqualified(table)}, func(form string) bool {
		folded := Fold(form)
		return folded != "" && (folded == e.folded || folded == e.model || folded == e.table && looksLikeTable(form))
	})
}
