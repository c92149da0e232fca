package catalog

import (
	"fmt"
	"maps"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/google/uuid"

	"github.com/gormtrail/audit/internal/engine/stored"
)

// A Cause is the foreign key that changed a row: the entity that it refers to, and the row's fields that hold it.
//
// A record has a metadata key for each entity and cause, such as
//
//	audit.cascade:Order from Customer by CustomerID
//
// If that is not true of all the entity's entries in the record, it goes on to count them: " at 2-5,9 of 12".
type Cause struct {
	From   string
	Fields []string
}

func (c Cause) String() string {
	fields := make([]string, len(c.Fields))
	for i, field := range c.Fields {
		fields[i] = url.PathEscape(field)
	}
	return "from " + url.PathEscape(c.From) + " by " + strings.Join(fields, ",")
}

// Mark returns the ID that an entry with this cause has on its way through the stages, which may drop and
// reorder entries, and the fact that must go with it. PlaceCauses turns both into the stored form.
func (c Cause) Mark() (id uuid.UUID, key, value string) {
	id = uuid.NewSHA1(uuid.Nil, []byte(c.String()))
	return id, CascadePrefix + id.String(), c.String()
}

// PlaceCauses replaces the facts that Mark has made with those that are stored. entry returns the ID
// and the entity name of each of count entries.
func PlaceCauses(metadata map[string]string, count int, entry func(i int) (uuid.UUID, string)) {
	var marks map[uuid.UUID]string
	for key, cause := range metadata {
		if token, ok := strings.CutPrefix(key, CascadePrefix); ok {
			if id, err := uuid.Parse(token); err == nil {
				if marks == nil {
					marks = map[uuid.UUID]string{}
				}
				marks[id] = cause
			}
			delete(metadata, key)
		}
	}
	if marks != nil {
		stateCauses(metadata, count, func(i int) (string, string) {
			id, entity := entry(i)
			return entity, marks[id]
		})
	}
}

func stateCauses(metadata map[string]string, count int, entry func(i int) (entity, cause string)) {
	type group struct{ entity, cause string }
	totals, places := map[string]int{}, map[group][]int{}
	for i := range count {
		entity, cause := entry(i)
		if totals[entity]++; cause != "" {
			places[group{entity, cause}] = append(places[group{entity, cause}], totals[entity])
		}
	}
	for g, at := range places {
		key := cascadeStart(g.entity) + g.cause
		if len(at) < totals[g.entity] {
			key += fmt.Sprintf(" at %s of %d", spans(at), totals[g.entity])
		}
		metadata[key] = "true"
	}
}

func cascadeStart(entity string) string {
	return CascadePrefix + url.PathEscape(stored.ShortIdentifier(stored.DecodeText(entity))) + " "
}

func spans(sorted []int) string {
	var parts []string
	for i := 0; i < len(sorted); i++ {
		first := i
		for i+1 < len(sorted) && sorted[i+1] == sorted[i]+1 {
			i++
		}
		part := strconv.Itoa(sorted[first])
		if i > first {
			part += "-" + strconv.Itoa(sorted[i])
		}
		parts = append(parts, part)
	}
	return strings.Join(parts, ",")
}

func inSpans(text string, number int) bool {
	for part := range strings.SplitSeq(text, ",") {
		from, to, isRange := strings.Cut(part, "-")
		if !isRange {
			to = from
		}
		first, _ := strconv.Atoi(from) // what is no number matches none
		if last, _ := strconv.Atoi(to); first <= number && number <= last {
			return true
		}
	}
	return false
}

// CauseOf returns the cause of the entry at an index, given the entity name of each of count entries.
func CauseOf(metadata map[string]string, index, count int, entityAt func(i int) string) (Cause, bool) {
	entity := entityAt(index)
	start, place, total := "", 0, 0
	for key := range metadata {
		if !strings.HasPrefix(key, CascadePrefix) {
			continue
		}
		if start == "" {
			start = cascadeStart(entity)
		}
		rest, ok := strings.CutPrefix(key, start)
		words := strings.Split(rest, " ") // from NAME by FIELDS at SPANS of TOTAL
		if !ok || len(words) != 4 && len(words) != 8 {
			continue
		}
		if len(words) == 8 && total == 0 {
			for i := range count {
				if entityAt(i) == entity {
					total++
				}
				if i == index {
					place = total
				}
			}
		}
		if len(words) == 4 || words[7] == strconv.Itoa(total) && inSpans(words[5], place) {
			cause := Cause{From: unescaped(words[1])}
			for field := range strings.SplitSeq(words[3], ",") {
				cause.Fields = append(cause.Fields, unescaped(field))
			}
			return cause, true
		}
	}
	return Cause{}, false
}

func unescaped(word string) string {
	if text, err := url.PathUnescape(word); err == nil {
		return text
	}
	return word
}

// KeepCauses returns the metadata for a copy of a record that has only the entries at the indexes kept.
func KeepCauses(metadata map[string]string, kept []int, count int, entityAt func(i int) string) map[string]string {
	isCause := func(key string) bool { return strings.HasPrefix(key, CascadePrefix) }
	if !slices.ContainsFunc(slices.Collect(maps.Keys(metadata)), isCause) {
		return metadata
	}
	narrowed := maps.Clone(metadata)
	maps.DeleteFunc(narrowed, func(key, _ string) bool { return isCause(key) })
	stateCauses(narrowed, len(kept), func(i int) (string, string) {
		if cause, ok := CauseOf(metadata, kept[i], count, entityAt); ok {
			return entityAt(kept[i]), cause.String()
		}
		return entityAt(kept[i]), ""
	})
	return narrowed
}
