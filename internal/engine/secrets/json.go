package secrets

import (
	"encoding/json"
	"strings"

	"github.com/gormtrail/audit/internal/hide"
)

const redactedJSON = `"` + hide.Redacted + `"`

// A container is an object or an array that is being read.
type container struct {
	start int
	// name is what the name of the member that is being read says.
	name hide.Name
	// secret says that all of it is hidden, and filled that it has something in it.
	secret, filled bool
	// key is the last member that may be the key of a setting, and keyed says that an earlier one
	// was a secret's. values are the members that may be the setting's value.
	key    string
	keyed  bool
	values []member
}

// A member is a value's place in the text, and its content unless it is a container.
type member struct {
	start, end int
	content    string
}

// json hides the secrets in JSON that begins at i, and returns its end. It reads as far as the text
// looks like JSON, so that a document which is cut short or quoted in a message is covered too. What
// is kept keeps its spelling, and valid JSON stays valid. encoding/json could do neither.
func (s *scan) json(f *finder, i int) (end int) {
	if !s.opensJSON(i) {
		return 0
	}
	const mostNested = 1000
	var room [8]container
	open := append(room[:0], container{start: i}) // the first holds what is outside all others
	for i < len(s.text) {
		top, c := &open[len(open)-1], s.text[i]
		switch {
		case isSpace(c) || c == ',' || c == ':':
			i++
			continue
		case c == '{' || c == '[':
			if len(open) == mostNested {
				return s.closeAll(f, open, i) // the rest is read as a document of its own
			}
			open = append(open, container{start: i, secret: top.secret || top.name.Secrecy != hide.Never})
			i++
			continue
		case (c == '}' || c == ']') && len(open) > 1:
			i++
			open = s.close(f, open, i)
		case c == '"':
			var isName bool
			if i, isName = s.quoted(f, top, i); isName {
				continue
			}
		default:
			end := s.until(i, func(c byte) bool { return !isInName(c) && c != '+' })
			word := s.text[i:end]
			isNumber := word != "" && strings.Trim(word, "0123456789.eE+-") == ""
			if !isNumber && word != "true" && word != "false" && !strings.EqualFold(word, "null") {
				if word != "" && top.name.Secrecy != hide.Never {
					i = s.cutValue(f, i, s.until(i, func(c byte) bool { return isSpace(c) || c == ',' || c == '}' }))
				}
				return s.closeAll(f, open, i)
			}
			const shortestCode = 4
			if isNumber && (top.name.Secrecy != hide.IfText || len(word) >= shortestCode) {
				s.value(f, top, member{i, end, word})
			}
			top.name, top.filled, i = hide.Name{}, true, end
		}
		if len(open) == 1 && s.at(i) != ',' {
			break
		}
	}
	return s.closeAll(f, open, i)
}

// opensJSON reports whether the brace, bracket or quote at i begins JSON that may have a secret.
func (s *scan) opensJSON(i int) bool {
	const longestName = 64
	switch {
	case s.depth >= deepest:
		return false
	case s.text[i] == '{':
		return s.at(s.until(i+1, notSpace)) == '"'
	case s.text[i] == '[':
		return strings.IndexByte(`"{[]-0123456789tfn`, s.at(s.until(i+1, notSpace))) >= 0
	case i == 0 && s.at(len(s.text)-1) == '"', strings.HasPrefix(s.text[i+1:], `{\"`):
		return true
	}
	end := i + 1
	for end-i < longestName && isInName(s.at(end)) {
		end++
	}
	return s.at(end) == '"' && s.afterColon(end+1) > 0
}

// afterColon returns where a member's value begins, if a name ends at i. PostgreSQL's hstore has "=>".
func (s *scan) afterColon(i int) int {
	switch i = s.until(i, notSpace); {
	case s.at(i) == ':':
		return i + 1
	case s.at(i) == '=' && s.at(i+1) == '>':
		return i + 2
	}
	return 0
}

// quoted reads the string that begins at i, and returns its end.
func (s *scan) quoted(f *finder, in *container, i int) (end int, isName bool) {
	escaped := false
	for end = i + 1; end < len(s.text) && s.text[end] != '"'; end++ {
		if s.text[end] == '\\' {
			escaped = true
			end++
		}
	}
	content := s.text[i+1 : min(end, len(s.text))]
	if end = min(end+1, len(s.text)); escaped {
		content = unquote(content)
	}
	next := s.afterColon(end)
	if in.filled = true; next > 0 || !s.value(f, in, member{i, end, content}) {
		if hidden, found := f.hideAt(s.depth+1, content, false); found {
			s.spans = append(s.spans, span{i, end, quote(hidden)})
		}
	}
	if next > 0 {
		in.name = f.names.Judge(content)
		return next, true
	}
	if in.name.Key {
		in.key, in.keyed = content, in.keyed || in.key != "" && f.names.Setting(in.key)
	}
	in.name = hide.Name{}
	return end, false
}

// value sees to a string or a number, and reports whether it is hidden whole.
func (s *scan) value(f *finder, in *container, m member) bool {
	switch {
	case in.secret:
		f.hidden = append(f.hidden, m.content)
		return true
	case in.name.Secrecy != hide.Never:
		return s.cutMember(f, m)
	case in.name.Value:
		in.values = append(in.values, m)
	}
	return false
}

func (s *scan) cutMember(f *finder, m member) bool {
	if c := s.text[m.start]; c != '{' && c != '[' {
		if hide.IsBlank(m.content) || f.rewritten[m.content] || isPlaceholder(m.content) {
			return false
		}
		f.hidden = append(f.hidden, m.content)
	}
	s.spans = append(s.spans, span{m.start, m.end, redactedJSON})
	return true
}

// close ends the innermost container, and returns the others.
func (s *scan) close(f *finder, open []container, end int) []container {
	done := &open[len(open)-1]
	if len(done.values) > 0 && (done.keyed || f.names.Setting(done.key)) {
		for _, m := range done.values {
			s.cutMember(f, m)
		}
	}
	if open = open[:len(open)-1]; len(open) == 0 {
		return nil
	}
	switch outer := &open[len(open)-1]; {
	case outer.secret || !done.filled:
	case done.secret:
		s.cutMember(f, member{start: done.start, end: end})
	case outer.name.Value:
		outer.values = append(outer.values, member{start: done.start, end: end})
	}
	open[len(open)-1].name, open[len(open)-1].filled = hide.Name{}, true
	return open
}

func (s *scan) closeAll(f *finder, open []container, end int) int {
	for len(open) > 0 {
		open = s.close(f, open, end)
	}
	return end
}

// unquote undoes a string's escapes. In one that is not valid, it undoes those that hide a secret's outline.
func unquote(content string) string {
	var plain string
	if json.Unmarshal([]byte(`"`+content+`"`), &plain) == nil {
		return plain
	}
	return strings.NewReplacer(`\\`, `\`, `\"`, `"`, `\/`, `/`, `\n`, "\n", `\u0026`, "&").Replace(content)
}

func quote(content string) string {
	var text strings.Builder
	encoder := json.NewEncoder(&text)
	encoder.SetEscapeHTML(false)
	_ = encoder.Encode(content) // a string cannot fail
	return strings.TrimSuffix(text.String(), "\n")
}
