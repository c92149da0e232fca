// Package quotes finds a person's values in other text: in any case, and also where a URL or JSON
// has escaped them.
package quotes

import (
	"encoding/json"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/gormtrail/audit/internal/engine/seal"
	"github.com/gormtrail/audit/internal/hide"
)

// A value shorter than distinct occurs by chance inside words and numbers. Only the first longest bytes of one are kept.
const distinct, longest = 6, 1 << 10

// A Value says where a text in a Set is from.
type Value struct {
	// Telling says that it is known to be about a person, as a name or a personal field is.
	Telling bool
	// Field names the entity and property that had it.
	Field string
	// Text is set by the Set, as it is compared.
	Text string
	// common says that it looks like an amount, or like one of a list of states.
	common bool
}

// IsDistinct reports whether the value is unlikely to occur elsewhere by chance.
func (v Value) IsDistinct() bool { return len(v.Text) >= distinct && !v.common }

// A Set holds values in memory only. The zero Set is empty.
type Set struct {
	values   []Value
	index    map[string]int
	scrubber *hide.Scrubber
}

// Fold returns text as it is compared.
func Fold(text string) string {
	if !utf8.ValidString(text) {
		return text
	}
	return strings.ToLower(strings.TrimSpace(text))
}

// Add adds a value, and the strings inside it if it is JSON. It passes over what would be found by chance.
func (s *Set) Add(text string, v Value) {
	for _, inner := range stringsIn(text) {
		s.Add(inner, v)
	}
	if v.Text = Fold(text); !saysSomething(text, v.Telling) {
		return
	}
	v.Text, v.common = strings.Clone(v.Text[:min(len(v.Text), longest)]), commonValue.MatchString(text)
	if i, known := s.index[v.Text]; known {
		s.values[i].Telling = s.values[i].Telling || v.Telling
		return
	}
	if s.index == nil {
		s.index = map[string]int{}
	}
	s.index[v.Text], s.values, s.scrubber = len(s.values), append(s.values, v), nil
}

func saysSomething(text string, telling bool) bool {
	if len(strings.TrimSpace(text)) < hide.ShortestQuoted || !strings.ContainsFunc(text, inWord) ||
		slices.Contains([]string{"true", "false", "null", seal.Erased, hide.Redacted, hide.Anonymized}, text) {
		return false
	}
	_, notTime := time.Parse(time.RFC3339Nano, text)
	return telling || notTime != nil && (len(text) >= distinct || strings.ContainsFunc(text, unicode.IsLetter))
}

// stringsIn returns the strings and long numbers in a JSON value, without its members' names.
func stringsIn(text string) (found []string) {
	if text = strings.TrimSpace(text); text == "" || !strings.ContainsAny(text[:1], `{["`) || !json.Valid([]byte(text)) {
		return nil
	}
	for _, token := range jsonToken.FindAllStringSubmatch(text, -1) {
		var inner string
		if token[1] == "" && json.Unmarshal([]byte(token[0]), &inner) == nil {
			found = append(found, inner)
		} else if token[1] == "" {
			found = append(found, token[0])
		}
	}
	return found
}

var (
	jsonToken     = regexp.MustCompile(`"(?:[^"\\]|\\.)*"(\s*:)?|\d{6,}`)
	commonValue   = regexp.MustCompile(`^([a-z_]{1,16}|-?\d+\.\d+)$`)
	percentEscape = regexp.MustCompile(`(?:%[0-9a-fA-F]{2})+`)
)

// spellings returns text as it is, and with the escapes of a URL or of JSON undone.
func spellings(text string) []string {
	all := []string{text}
	if strings.ContainsAny(text, "%+") {
		unescape := func(text string) string {
			return percentEscape.ReplaceAllStringFunc(text, func(escaped string) string {
				plain, _ := url.PathUnescape(escaped) // the pattern admits only what is valid
				return plain
			})
		}
		all = append(all, unescape(text), unescape(strings.ReplaceAll(text, "+", " ")))
	}
	if strings.Contains(text, `\`) {
		all = append(all, stringsIn(text)...)
	}
	return all
}

// In reports whether text quotes a value: a short one as a whole word, a longer one anywhere.
func (s *Set) In(text string) bool { return s.Some(text, func(Value) bool { return true }) }

// Some is In for the values that count.
func (s *Set) Some(text string, counts func(Value) bool) bool {
	return s.find(text, func(before string, v Value, after string) bool {
		return counts(v) && (len(v.Text) >= distinct || isWord(before, after))
	})
}

// Alone reports whether text quotes a value that is no part of a longer word, number or email address.
func (s *Set) Alone(text string) bool {
	return s.find(text, func(before string, v Value, after string) bool {
		if strings.ContainsAny(v.Text, "@.") { // or ann@x.org would be found in jo.ann@x.org.uk
			before, after = trimLast(before, "._+-"), trimFirst(after, "._-@")
		}
		return isWord(before, after)
	})
}

func trimLast(text, among string) string {
	if text != "" && strings.IndexByte(among, text[len(text)-1]) >= 0 {
		return text[:len(text)-1]
	}
	return text
}

func trimFirst(text, among string) string {
	if text != "" && strings.IndexByte(among, text[0]) >= 0 {
		return text[1:]
	}
	return text
}

func (s *Set) find(text string, counts func(before string, v Value, after string) bool) bool {
	if len(s.values) == 0 || text == seal.Erased {
		return false
	}
	if s.scrubber == nil {
		texts := make([]string, len(s.values))
		for i, v := range s.values {
			texts[i] = v.Text
		}
		s.scrubber = new(hide.NewScrubber(texts))
	}
	return slices.ContainsFunc(spellings(text), func(text string) bool {
		text = Fold(text)
		return len(s.scrubber.Quotes(text, func(start, end int) bool {
			return counts(text[:start], s.values[s.index[text[start:end]]], text[end:])
		})) > 0
	})
}

func inWord(r rune) bool { return unicode.IsLetter(r) || unicode.IsDigit(r) }

// isWord reports whether what stands between two texts is a whole word.
func isWord(before, after string) bool {
	last, _ := utf8.DecodeLastRuneInString(before)
	first, _ := utf8.DecodeRuneInString(after)
	return !inWord(last) && !inWord(first)
}

// Scrub replaces the telling values and the email addresses where text quotes them, or all of it if they are spelled another way there.
func (s *Set) Scrub(text, replacement string) string {
	telling := func(v Value) bool { return v.Telling || v.IsDistinct() && strings.Contains(v.Text, "@") }
	if !s.Some(text, telling) {
		return text
	}
	if folded := strings.ToLower(text); len(folded) == len(text) {
		found := s.scrubber.Quotes(folded, func(start, end int) bool {
			return telling(s.values[s.index[folded[start:end]]]) && (end-start >= distinct || isWord(folded[:start], folded[end:]))
		})
		text = hide.Replace(text, found, func(int) string { return replacement })
	}
	if s.Some(text, telling) {
		return replacement
	}
	return text
}
