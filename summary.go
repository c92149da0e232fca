package audit

import (
	"cmp"
	"slices"
	"strconv"
	"strings"
	"unicode"
)

// summarize returns a line such as "Alice created Order 7 and 3 Item records". It names
// entities and fields, never values or labels.
func (t *Trail) summarize(record *Transaction) string {
	actor := cmp.Or(record.UserName, record.UserID)
	if actor == "" {
		actor = "System"
	}
	var what string
	switch verb := t.events.events[record.EventType].Verb; {
	case verb != "":
		what = " " + verb
	case record.EventType == EventChange || record.EventType == EventRead || record.EventType == "":
		what = " " + cmp.Or(describeEntries(record.Entries), "recorded an event")
	case len(record.Entries) > 0:
		what = ": " + oneLine(record.EventType) + ", " + describeEntries(record.Entries)
	default:
		what = ": " + oneLine(record.EventType)
	}
	if record.Outcome != OutcomeSuccess && record.Outcome != "" {
		what += " (" + string(record.Outcome) + ")"
	}
	return oneLine(actor) + what
}

// A deed is what a record did to entities of one name.
type deed struct {
	first *Entry
	count int
}

func describeEntries(entries []Entry) string {
	const mostDeeds = 3
	deeds := make([]deed, 0, mostDeeds)
	others := 0
	for i := range entries {
		entry := &entries[i]
		same := slices.IndexFunc(deeds, func(d deed) bool {
			return d.first.Action == entry.Action && d.first.EntityName == entry.EntityName
		})
		switch {
		case same >= 0:
			deeds[same].count++
		case len(deeds) < mostDeeds:
			deeds = append(deeds, deed{first: entry, count: 1})
		default:
			others++
		}
	}
	phrases := make([]string, 0, mostDeeds+1)
	for i, d := range deeds {
		phrase := d.object(len(entries) == 1)
		if i == 0 || deeds[i-1].first.Action != d.first.Action {
			phrase = pastTense(d.first.Action) + " " + phrase
		}
		phrases = append(phrases, phrase)
	}
	if others > 0 {
		phrases = append(phrases, strconv.Itoa(others)+" more")
	}
	if len(phrases) < 2 {
		return strings.Join(phrases, "")
	}
	last := len(phrases) - 1
	return strings.Join(phrases[:last], ", ") + " and " + phrases[last]
}

func (d deed) object(withFields bool) string {
	const mostFields = 4
	name := oneLine(d.first.EntityName)
	if d.count > 1 {
		return strconv.Itoa(d.count) + " " + name + " records"
	}
	if d.first.EntityID != "" {
		name += " " + oneLine(d.first.EntityID)
	}
	properties := d.first.Properties
	if !withFields || d.first.Action != ActionUpdate || len(properties) == 0 || len(properties) > mostFields {
		return name
	}
	fields := make([]string, len(properties))
	for i := range properties {
		fields[i] = oneLine(properties[i].Name)
	}
	return name + " (" + strings.Join(fields, ", ") + ")"
}

func pastTense(action Action) string {
	if action > ActionEvaluate {
		return "did " + action.String() + " on"
	}
	if action == ActionRead {
		return "read"
	}
	return strings.TrimSuffix(action.String(), "e") + "ed"
}

// oneLine makes text short, valid and free of line breaks.
func oneLine(text string) string {
	const longest = 80
	if len(text) > longest {
		text = strings.ToValidUTF8(text[:longest], "") + "…"
	}
	return strings.Map(func(r rune) rune {
		if unicode.IsControl(r) || r == '\u2028' || r == '\u2029' {
			return ' '
		}
		return r
	}, text)
}
