package secrets

import (
	"cmp"
	"encoding/base64"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/gormtrail/audit/internal/hide"
)

// A finder hides the secrets inside texts. It reads each byte a bounded number of times, and
// allocates nothing for plain text that has none.
type finder struct {
	names *hide.Secrets
	// hidden lists the values that are gone, for other text may quote them.
	hidden []string
	// rewritten holds what rules have made of JSON members.
	rewritten map[string]bool
}

// Hide returns a text without the secrets that it has by itself.
func Hide(names *hide.Secrets, text string) string {
	f := finder{names: names}
	text, _ = f.hide(text, false)
	return text
}

// deepest bounds how often text is decoded again: JSON in a string of JSON, or in base64.
const deepest = 6

// hide returns text with hide.Redacted for each secret. bytes says that it may be base64 of anything.
func (f *finder) hide(text string, bytes bool) (_ string, found bool) {
	if f.names.Off() {
		return text, false
	}
	return f.hideAt(0, text, bytes)
}

func (f *finder) hideAt(depth int, text string, bytes bool) (_ string, found bool) {
	const shortest = len("pw=x")
	if len(text) < shortest {
		return text, false
	}
	s := scan{text: text, depth: depth}
	if data, ok := fromBase64(text, bytes); ok && depth < deepest {
		// What is left is shown decoded, so that it says where the secret was.
		inner := scan{text: data, depth: depth + 1, binary: !utf8.ValidString(data)}
		if inner.run(f); len(inner.spans) > 0 {
			if f.hidden = append(f.hidden, text); inner.binary {
				return hide.Redacted, true
			}
			return inner.result(), true
		}
	}
	if s.run(f); len(s.spans) == 0 {
		return text, false
	}
	return s.result(), true
}

// fromBase64 decodes a value that is known to be bytes, or whose start is text.
func fromBase64(text string, bytes bool) (_ string, ok bool) {
	const start = 12
	if len(text) < start || len(text)%4 != 0 {
		return "", false
	}
	var head [start]byte
	n, err := base64.StdEncoding.Decode(head[:], []byte(text[:start]))
	if err != nil || !bytes && slices.ContainsFunc(head[:n], func(c byte) bool { return c > '~' || c < ' ' && !isSpace(c) }) {
		return "", false
	}
	data, err := base64.StdEncoding.DecodeString(text)
	return string(data), err == nil
}

// A scan is one pass over one text.
type scan struct {
	text  string
	depth int
	// binary says that it is not text, where only long forms are told from chance.
	binary bool
	spans  []span

	// tried holds where the run ends in which a form was not found, and looked how far back an "@" has searched.
	tried  map[*form]int
	looked int
	// nextAt is the next "@" or end of a word, and nextEnd the next end of a PEM block, as last searched for.
	nextAt, nextEnd int
}

// A span is a stretch of the text, and what takes its place.
type span struct {
	start, end int
	with       string
}

// cut hides a secret, and returns its end.
func (s *scan) cut(f *finder, start, end int) int {
	if secret := s.text[start:end]; secret != hide.Redacted {
		s.spans, f.hidden = append(s.spans, span{start, end, hide.Redacted}), append(f.hidden, secret)
	}
	return end
}

func (s *scan) run(f *finder) {
	for i := 0; i < len(s.text); i++ {
		c, end := s.text[i], 0
		switch {
		case !stops[c]:
			continue
		case formsByStart[c] != nil:
			end = s.form(f, i)
		case c == '-':
			end = s.pem(f, i)
		case s.binary:
		case c == ':':
			end = s.userInfo(f, i)
		case c == '@':
			end = s.address(f, i)
		case c == '=':
			end = s.pair(f, i)
		default:
			end = s.json(f, i)
		}
		i = max(i, end-1)
	}
}

// stops holds the bytes at which something may begin.
var stops = func() (stops [256]bool) {
	for c := range stops {
		stops[c] = formsByStart[c] != nil || strings.IndexByte(`-:@={["`, byte(c)) >= 0
	}
	return stops
}()

// result replaces the spans. One inside another goes with it.
func (s *scan) result() string {
	slices.SortFunc(s.spans, func(a, b span) int { return cmp.Or(a.start-b.start, b.end-a.end, len(a.with)-len(b.with)) })
	var out strings.Builder
	out.Grow(len(s.text) + len(hide.Redacted))
	done := 0
	for _, span := range s.spans {
		if span.start >= done {
			out.WriteString(s.text[done:span.start])
			out.WriteString(span.with)
		}
		done = max(done, span.end)
	}
	out.WriteString(s.text[done:])
	return out.String()
}

// until returns the index of the first byte from i on at which stop holds, or the text's length.
func (s *scan) until(i int, stop func(byte) bool) int {
	for i < len(s.text) && !stop(s.text[i]) {
		i++
	}
	return i
}

// at returns a byte of the text, or 0 outside it.
func (s *scan) at(i int) byte {
	if i < 0 || i >= len(s.text) {
		return 0
	}
	return s.text[i]
}

func isSpace(c byte) bool  { return c == ' ' || c == '\n' || c == '\t' || c == '\r' }
func notSpace(c byte) bool { return !isSpace(c) }
func isDigit(c byte) bool  { return c >= '0' && c <= '9' }
func notDigit(c byte) bool { return !isDigit(c) }
func isAlnum(c byte) bool  { return isDigit(c) || c|0x20 >= 'a' && c|0x20 <= 'z' }
