package redact

import (
	"slices"
	"strings"
	"unicode"

	"github.com/jinzhu/inflection"
)

// fold makes a field's name and its column's alike.
func fold(name string) string {
	return strings.Map(func(r rune) rune {
		if r == '_' || r == '-' || r == '.' || r == ' ' {
			return -1
		}
		return unicode.ToLower(unicode.ToUpper(r))
	}, name)
}

// A pattern is folded text, split at each "*".
type pattern []string

func newPattern(text string) pattern { return strings.Split(fold(text), "*") }

func (p pattern) matches(folded string) bool {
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

// An entityName is the entity that a rule names. A struct's name also stands for the table that
// GORM gives it, and a table's for its struct, since a write may come under either.
type entityName struct{ folded, table, model string }

func newEntityName(name string) entityName {
	entity := entityName{folded: fold(name), table: fold(inflection.Plural(name))}
	if looksLikeTable(name) {
		entity.model = fold(inflection.Singular(name))
	}
	return entity
}

func looksLikeTable(name string) bool { return name == strings.ToLower(name) }

// matches looks at an EntityName such as "User@archive.users" whole, at both sides of its "@",
// and at each without its qualifier.
func (e entityName) matches(name string) bool {
	model, table, _ := strings.Cut(name, "@")
	unqualified := func(name string) string { return name[strings.LastIndexByte(name, '.')+1:] }
	return slices.ContainsFunc([]string{name, model, table, unqualified(model), unqualified(table)}, func(form string) bool {
		folded := fold(form)
		return folded != "" && (folded == e.folded || folded == e.model || folded == e.table && looksLikeTable(form))
	})
}
