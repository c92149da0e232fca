package export

import (
	"bufio"
	"cmp"
	"fmt"
	"html"
	"maps"
	"slices"
	"strings"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/internal/catalog"
	"github.com/gormtrail/audit/internal/ui/present"
)

const pageHead = `<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>Your data in our audit trail</title>
<style>
:root { color-scheme: light dark; }
body { font: 1rem/1.5 system-ui, sans-serif; max-width: 52rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere; }
section { border-top: 1px solid #8888; margin-top: 1.5rem; }
h2 { font-size: 1.1rem; margin: .75rem 0 0; }
h3 { font-size: 1rem; margin: 1rem 0 .25rem; }
p { margin: .25rem 0; }
table { border-collapse: collapse; table-layout: fixed; width: 100%; }
th, td { border-bottom: 1px solid #8884; padding: .2rem .5rem .2rem 0; text-align: left; vertical-align: top; white-space: pre-wrap; }
th:first-child { width: 25%; }
th[scope=row] { font-weight: normal; }
time, i, th[scope=col] { opacity: .75; }
</style>
</head>
<body>
<h1>Your data in our audit trail</h1>
<p>The audit trail notes each change to the data that we keep. This page lists what it holds about you, oldest first.</p>
<p>It does not name other people. A value is <i>withheld</i> if it is another person's or was not stored in a readable form, and <i>erased</i> if it has been removed for good.</p>
`

const (
	pageTail  = "</body>\n</html>\n"
	pageEmpty = "<section><h2>The audit trail holds nothing about you.</h2></section>\n"
	pageTorn  = "<section><h2>This page is incomplete: the export broke off here.</h2></section>\n"
)

// writeSection writes one record of the page. All of its text goes through shown.
func writeSection(out *bufio.Writer, encoded *audit.Transaction) error {
	record := new(encoded.Decoded())
	var page strings.Builder
	fmt.Fprintf(&page, "<section>\n<h2>%s</h2>\n<p><time>%s</time></p>\n", shown(present.Sentence(record)), record.Timestamp.UTC().Format("2 January 2006, 15:04:05 UTC"))
	facts := [][2]string{{"Your user ID", record.UserID}, {"Your name", record.UserName}, {"Your IP address", record.IPAddress}, {"Why it failed", record.FailureReason}}
	for _, key := range slices.Sorted(maps.Keys(record.Metadata)) {
		if !catalog.IsFact(key) && key != audit.EntriesLeftOutKey {
			facts = append(facts, [2]string{key, record.Metadata[key]})
		}
	}
	if facts = slices.DeleteFunc(facts, func(fact [2]string) bool { return fact[1] == "" }); len(facts) > 0 {
		page.WriteString("<table>\n")
		for _, fact := range facts {
			fmt.Fprintf(&page, "<tr><th scope=\"row\">%s</th>%s</tr>\n", shown(fact[0]), cell(&fact[1]))
		}
		page.WriteString("</table>\n")
	}
	for i := range record.Entries {
		writeEntry(&page, record, &record.Entries[i])
	}
	_, err := out.WriteString(page.String() + "</section>\n")
	return err
}

func writeEntry(page *strings.Builder, record *audit.Transaction, entry *audit.Entry) {
	title, verb := present.Entity(entry), present.Verb(entry.Action)
	if label := entry.EntityLabel; label != "" && label != audit.Redacted && label != audit.Erased {
		title += " (" + label + ")"
	}
	if record.EventType == audit.EventObserved {
		verb = cmp.Or(map[audit.Action]string{audit.ActionUpdate: "found changed", audit.ActionDelete: "found gone"}[entry.Action], "first seen")
	}
	fmt.Fprintf(page, "<h3>%s: %s</h3>\n", shown(title), shown(verb))
	hasOld := slices.ContainsFunc(entry.Properties, func(p audit.Property) bool { return p.Old != nil }) || entry.Action == audit.ActionUpdate
	hasNew := slices.ContainsFunc(entry.Properties, func(p audit.Property) bool { return p.New != nil }) || entry.Action == audit.ActionUpdate
	if !hasOld && !hasNew {
		return
	}
	columns := `<th scope="col">Value</th>`
	if hasOld && hasNew {
		columns = `<th scope="col">Before</th><th scope="col">After</th>`
	}
	page.WriteString(`<table>` + "\n" + `<tr><th scope="col">Field</th>` + columns + "</tr>\n")
	for _, p := range entry.Properties {
		fmt.Fprintf(page, `<tr><th scope="row">%s</th>`, shown(p.Name))
		if hasOld {
			page.WriteString(cell(p.Old))
		}
		if hasNew {
			page.WriteString(cell(p.New))
		}
		page.WriteString("</tr>\n")
	}
	page.WriteString("</table>\n")
}

func cell(value *string) string {
	switch {
	case value == nil:
		return "<td><i>none</i></td>"
	case *value == "":
		return "<td><i>empty</i></td>"
	case *value == audit.Erased:
		return "<td><i>erased</i></td>"
	case *value == audit.Redacted || *value == audit.Anonymized:
		return "<td><i>withheld</i></td>"
	}
	return "<td>" + shown(*value) + "</td>"
}

// shown returns text as HTML, with escapes for the characters that cannot be seen.
func shown(text string) string {
	var all strings.Builder
	for _, piece := range present.Block(text, len(text)) {
		all.WriteString(piece.Text)
	}
	return html.EscapeString(all.String())
}
