package filters

import (
	"maps"
	"net/url"
	"slices"
	"strings"

	"github.com/gormtrail/audit/internal/catalog"
)

// Names returns the filters' names, and the others.
func Names(others ...string) (names []string) {
	for _, filter := range All() {
		names = append(names, filter.Name)
	}
	return append(names, others...)
}

// Unknown has a line for each parameter that is not among the names, with the one that was likely meant.
func Unknown(values url.Values, names []string) (lines []string) {
	for _, name := range slices.Sorted(maps.Keys(values)) {
		if slices.Contains(names, name) {
			continue
		}
		line := "there is no parameter " + quote(name)
		if meant := Meant(name, names); meant != "" {
			line += "; the nearest is " + quote(meant)
		}
		lines = append(lines, line)
	}
	return lines
}

// otherWords holds what people call a filter, as squeeze spells it.
var otherWords = map[string]string{
	"q": "search", "query": "search", "grep": "search", "find": "search", "email": "search", "username": "search", "summary": "text",
	"since": "from", "after": "from", "start": "from", "until": "to", "before": "to", "end": "to", "actor": "user", "actorid": "user", "author": "user",
	"table": "entity", "model": "entity", "id": "entity-id", "key": "entity-id", "column": "field", "property": "field", "type": "event",
	"status": "outcome", "metadata": "meta", "sort": "order", "tz": "zone", "timezone": "zone", "transaction": "part-of", "address": "ip",
	"eventfamily": "family", "impersonatedby": "impersonator", "old": "old-value", "new": "new-value", "matching": "only-matching",
}

func squeeze(name string) string {
	return strings.NewReplacer("-", "", "_", "", " ", "").Replace(strings.ToLower(name))
}

// Meant returns the one of the names that an unknown one likely stands for, or "".
func Meant(name string, names []string) string {
	word := squeeze(name)
	guesses := []string{word, otherWords[word]}
	for _, ending := range []string{"id", "name", "type", "address", "state", "s"} {
		guesses = append(guesses, strings.TrimSuffix(word, ending))
	}
	for _, guess := range guesses {
		if i := slices.IndexFunc(names, func(name string) bool { return squeeze(name) == squeeze(guess) }); i >= 0 {
			return names[i]
		}
	}
	const shortest = 4 // any two shorter words are near each other
	if nearest := catalog.Nearest(name, names); len(nearest) > 0 && len(word) >= shortest {
		return nearest[0]
	}
	return ""
}
