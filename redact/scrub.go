package redact

import (
	"cmp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/internal/hide"
)

// Short values also occur by chance. Below shortestInWord bytes a value counts as quoted only
// between word breaks, and below hide.ShortestQuoted only as the whole text.
const shortestInWord = 6

type hiddenValue struct{ clear, hidden string }

func (p *pass) remember(value, hidden string) {
	if value == "" || value == hidden {
		return
	}
	if p.set.forReaders {
		// A search matches what is stored and what is shown, so letters here could be probed for there.
		hidden = hide.Stars
	}
	p.hidden = append(p.hidden, hiddenValue{clear: value, hidden: hidden})
}

// scrubRecord takes the hidden values out of the record's free text.
func (p *pass) scrubRecord() {
	if len(p.hidden) == 0 {
		return
	}
	record := p.record
	record.Summary = p.scrub(record.Summary, p.hidden)
	record.FailureReason = p.scrub(record.FailureReason, p.hidden)
	for i := range record.Entries {
		if entry := &record.Entries[i]; entry.LabelProperty == "" {
			entry.EntityLabel = p.scrub(entry.EntityLabel, p.hidden)
		}
	}
	if len(record.Metadata) == 0 {
		return
	}
	// Metadata is not written about the entries, so a short match there is chance.
	long := slices.DeleteFunc(p.hidden, func(h hiddenValue) bool { return len(h.clear) < shortestInWord })
	for key, value := range record.Metadata {
		record.Metadata[key] = p.scrub(value, long)
	}
}

// scrub replaces all quotes in one go, so that neither a value inside a longer one nor two that
// overlap leave a part behind.
func (p *pass) scrub(text string, hidden []hiddenValue) string {
	if text == "" || text == audit.Erased {
		return text
	}
	type quote struct {
		start, end int
		hidden     string
	}
	var quotes []quote
	var seen map[string]bool
	for _, h := range hidden {
		if !strings.Contains(text, h.clear) || seen[h.clear] {
			continue
		}
		if seen == nil {
			seen = map[string]bool{}
		}
		seen[h.clear] = true
		for from := 0; ; {
			at := strings.Index(text[from:], h.clear)
			if at < 0 {
				break
			}
			start, end := from+at, from+at+len(h.clear)
			if from = start + 1; isQuote(text, start, end) {
				quotes, from = append(quotes, quote{start, end, h.hidden}), end
			}
		}
	}
	if len(quotes) == 0 {
		return text
	}
	slices.SortFunc(quotes, func(a, b quote) int { return cmp.Or(cmp.Compare(a.start, b.start), cmp.Compare(b.end, a.end)) })
	var scrubbed strings.Builder
	done := 0
	for _, q := range quotes {
		if q.start >= done {
			scrubbed.WriteString(text[done:q.start] + q.hidden)
		}
		done = max(done, q.end)
	}
	return scrubbed.String() + text[done:]
}

func isQuote(text string, start, end int) bool {
	switch length := end - start; {
	case length >= shortestInWord || length == len(text):
		return true
	case length < hide.ShortestQuoted:
		return false
	}
	before, _ := utf8.DecodeLastRuneInString(text[:start])
	after, _ := utf8.DecodeRuneInString(text[end:])
	first, _ := utf8.DecodeRuneInString(text[start:end])
	last, _ := utf8.DecodeLastRuneInString(text[start:end])
	return !oneWord(before, first) && !oneWord(last, after)
}

// oneWord looks only at letters that have a case, since other scripts may not space their words.
func oneWord(a, b rune) bool {
	cased := func(r rune) bool { return unicode.IsLower(r) || unicode.IsUpper(r) }
	return unicode.IsDigit(a) && unicode.IsDigit(b) || cased(a) && cased(b)
}
