package cli

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/google/uuid"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/internal/ui/group"
	"github.com/gormtrail/audit/internal/ui/present"
)

// valueLimit returns how many bytes of a value to print.
func valueLimit(full bool) int {
	if full {
		return present.Whole
	}
	return 400
}

// printHeadline prints a record as one line. whole, unless nil, is what it is a part of.
func (a *app) printHeadline(record *audit.Transaction, whole *group.Group) {
	tags := present.Tags(record)
	if whole != nil {
		tags = append(slices.DeleteFunc(tags, func(tag string) bool { return tag == "continued" }), "part of "+whole.Size())
	}
	if leftOut, _ := strconv.ParseInt(record.Metadata[audit.EntriesLeftOutKey], 10, 64); leftOut > 0 {
		tags = append(tags, present.Count(leftOut, "other entry")+" left out")
	}
	a.printLine(record, present.Sentence(record), tags)
}

// printGroupLine prints a whole transaction, erasure or purge as one line, in the place of one of its records.
func (a *app) printGroupLine(record *audit.Transaction, whole *group.Group) {
	a.printLine(record, whole.Sentence(), append(whole.Tags(), whole.Size()))
}

func (a *app) printLine(record *audit.Transaction, sentence string, tags []string) {
	line := safe(sentence)
	if actor := present.Actor(record); !strings.Contains(sentence, actor) {
		line += " (by " + safe(actor) + ")"
	}
	if record.ImpersonatedBy != "" {
		line += " (impersonated by " + safe(record.ImpersonatedBy) + ")"
	}
	if outcome := string(present.Outcome(record)); outcome != string(audit.OutcomeSuccess) {
		line = strings.TrimSuffix(line, " ("+outcome+")") + " " + a.paint("["+safe(outcome)+"]", red)
	}
	for _, tag := range tags {
		line += " " + a.paint("["+tag+"]", dim)
	}
	a.say("%s  %s  %s", a.stamp(record.Timestamp), a.paint(record.ID.String(), yellow), line)
}

// printDiff prints a record's headline, and what it did. whole is as for printHeadline.
func (a *app) printDiff(record *audit.Transaction, whole *group.Group, limit int) {
	control, _ := present.Metadata(record)
	if whole != nil && !whole.IsTransaction() {
		a.printGroupLine(record, whole)
		control = whole.Facts()
	} else {
		a.printHeadline(record, whole)
	}
	if record.FailureReason != "" {
		control = append(control, present.Fact{Label: "Failure reason", Value: record.FailureReason})
	}
	a.printFacts("  ", control, limit)
	a.printEntries(record, limit)
	a.say("")
}

func (a *app) printWhole(record *audit.Transaction, whole *group.Group, limit int) {
	a.say("%s", a.paint(present.Line(present.Sentence(record), limit), bold))
	if present.IsObservation(record) {
		a.say("%s", a.paint(present.ObservationNote, yellow))
	}
	control, metadata := present.Metadata(record)
	facts := present.FactsIn(record, a.shownZone())
	if record.PartOf != uuid.Nil {
		facts = append(facts, present.Fact{Label: "Continues", Value: record.PartOf.String()})
	}
	if whole.Records > 1 {
		facts = append(facts, present.Fact{Label: "Part of", Value: whole.Size() + "; see gormtrail transaction " + whole.ID().String()})
	}
	a.printFacts("  ", append(control, facts...), limit)
	if len(metadata) > 0 {
		a.say("\n%s", a.paint("Metadata", bold))
		a.printFacts("  ", metadata, limit)
	}
	if len(record.Entries) > 0 {
		a.say("\n%s", a.paint("Changes", bold))
		a.printEntries(record, limit)
	}
}

func (a *app) printFacts(indent string, facts []present.Fact, limit int) {
	width := widthOf(facts, func(fact present.Fact) string { return fact.Label })
	for _, fact := range facts {
		a.say("%s%s  %s", indent, a.paint(pad(fact.Label, width), dim), present.Line(fact.Value, limit))
	}
}

func (a *app) printEntries(record *audit.Transaction, limit int) {
	explained := ""
	for i := range record.Entries {
		entry, deed, cause := &record.Entries[i], present.DeedOf(record, i), ""
		heading := entry.Action.String() + " " + safe(present.Entity(entry))
		switch deed.Origin {
		case present.Observed:
			heading = deed.Phrase(safe(present.Entity(entry)))
		case present.Cascaded:
			heading, cause = heading+" by cascade", present.Cause(record, i)
		}
		if heading = a.paint(heading, bold); entry.EntityLabel != "" {
			heading += " (" + safe(entry.EntityLabel) + ")"
		}
		a.say("  %s", heading)
		if cause != "" && cause != explained {
			a.say("    %s", a.paint(safe(cause), dim))
		}
		explained = cause
		hasOld, hasNew := present.Sides(entry)
		a.printProperties("    ", record, entry.Properties, hasOld, hasNew, limit)
	}
}

// printProperties prints JSON as the paths that differ, unless it is to be printed whole.
func (a *app) printProperties(indent string, record *audit.Transaction, properties []audit.Property, hasOld, hasNew bool, limit int) {
	width := widthOf(properties, func(p audit.Property) string { return p.Name })
	for i := range properties {
		change := present.ChangeOf(record, &properties[i], limit)
		name, notes := pad(change.Name, width), ""
		if len(change.Notes) > 0 {
			notes = "  " + a.paint("("+strings.Join(change.Notes, ", ")+")", dim)
		}
		if len(change.Paths) > 0 && limit != present.Whole {
			for _, path := range change.Paths {
				a.say("%s%s  %s: %s → %s%s", indent, a.paint("~ "+name, yellow), path.Path, a.member(path.Old, red), a.member(path.New, green), notes)
			}
			if change.MorePaths > 0 {
				a.say("%s%s  %s", indent, a.paint("~ "+name, yellow), a.paint("and "+present.Count(change.MorePaths, "more change")+"; --full prints both values", dim))
			}
			continue
		}
		if hasOld {
			a.say("%s%s  %s%s", indent, a.paint("- "+name, red), a.literal(change.Old, red), notes)
		}
		if hasNew {
			a.say("%s%s  %s%s", indent, a.paint("+ "+name, green), a.literal(change.New, green), notes)
		}
	}
}

// member returns a part of a JSON value, which has its own quotes and escapes.
func (a *app) member(value present.Value, colour style) string {
	if value.State != "" {
		return a.literal(value, colour)
	}
	return a.pieces(value.Pieces, colour, lineEscapes)
}

var lineEscapes = strings.NewReplacer("\n", `\n`, "\t", `\t`)

var goEscapes = strings.NewReplacer(`\`, `\\`, `"`, `\"`, "\n", `\n`, "\t", `\t`)

// literal returns text in quotes, as Go would read it, and a state such as NULL without them.
func (a *app) literal(value present.Value, colour style) string {
	switch value.State {
	case "":
	case present.Empty:
		return a.paint(`""`, colour)
	case present.Null:
		return a.paint("NULL", dim)
	default:
		return a.paint("<"+string(value.State)+">", dim)
	}
	return `"` + a.pieces(value.Pieces, colour, goEscapes) + `"`
}

func (a *app) pieces(pieces []present.Piece, colour style, escapes *strings.Replacer) string {
	var text strings.Builder
	for _, piece := range pieces {
		with := colour
		if piece.Changed {
			with += ";" + inverse
		}
		switch piece.Kind {
		case present.Literal:
			piece.Text = escapes.Replace(piece.Text)
		case present.Gap:
			with = dim
		}
		text.WriteString(a.paint(piece.Text, with))
	}
	return text.String()
}

// widthOf returns the width of a column that holds the rows' names, except very long ones.
func widthOf[T any](rows []T, name func(T) string) (width int) {
	const widest = 32
	for _, row := range rows {
		width = max(width, utf8.RuneCountInString(safe(name(row))))
	}
	return min(width, widest)
}

func pad(name string, width int) string { return fmt.Sprintf("%-*s", width, safe(name)) }
