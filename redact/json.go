package redact

import (
	"encoding/json"
	"errors"
	"slices"
	"strconv"
	"strings"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/internal/rulenames"
)

// A cursor is the steps of a path that are still to take.
type cursor struct {
	rule  *Rule
	steps []string
}

// hidePaths applies the rules that have paths. Text in which none matches comes back as it is;
// in other text, all that is kept keeps its spelling and order.
func (p *pass) hidePaths(text string, rules []*Rule) (_ string, changed bool) {
	var cursors []cursor
	for _, rule := range rules {
		for _, steps := range rule.steps {
			cursors = append(cursors, cursor{rule, steps})
		}
	}
	if len(cursors) == 0 || strings.TrimSpace(text) == "null" {
		return text, false
	}
	w := walker{pass: p, text: text, tokens: json.NewDecoder(strings.NewReader(text))}
	if !opensContainer(text) || !json.Valid([]byte(text)) || w.value(cursors) != nil {
		p.applied(anonymizing)
		p.remember(text, audit.Anonymized)
		return audit.Anonymized, true
	}
	if !w.changed {
		return text, false
	}
	return string(w.out), true
}

func opensContainer(text string) bool {
	text = strings.TrimLeft(text, " \t\r\n")
	return strings.HasPrefix(text, "{") || strings.HasPrefix(text, "[")
}

// A walker copies valid JSON to out, hiding what the cursors reach.
type walker struct {
	pass    *pass
	text    string
	tokens  *json.Decoder
	out     []byte
	changed bool
}

// ahead returns the text from the next token on.
func (w *walker) ahead() string {
	return strings.TrimLeft(w.text[w.tokens.InputOffset():], " \t\r\n,:")
}

// take reads the next value, and returns it as it is spelled.
func (w *walker) take() (string, error) {
	var raw json.RawMessage
	err := w.tokens.Decode(&raw)
	return string(raw), err
}

// value copies the next value. It adds nothing to out for one that is excluded.
func (w *walker) value(cursors []cursor) error {
	arrived := slices.IndexFunc(cursors, func(c cursor) bool { return len(c.steps) == 0 })
	if arrived < 0 && len(cursors) > 0 && opensContainer(w.ahead()) {
		return w.container(cursors)
	}
	raw, err := w.take()
	if err != nil {
		return err
	}
	content := raw
	if len(cursors) > 0 && raw[0] == '"' {
		err = json.Unmarshal([]byte(raw), &content)
	}
	switch {
	case arrived >= 0:
		w.hide(raw, content, cursors[arrived].rule)
	case len(cursors) > 0 && opensContainer(content) && json.Valid([]byte(content)):
		// The path may go on inside JSON that was stored as a string.
		w.hide(raw, content, &Rule{method: Anonymize()})
	default:
		w.out = append(w.out, raw...)
	}
	return err
}

func (w *walker) hide(raw, content string, rule *Rule) {
	switch {
	case raw == "null" && rule.method.kind == excluding:
		w.pass.applied(excluding)
		w.changed = true
		return
	case raw == "null":
		w.out = append(w.out, raw...)
		return
	}
	w.changed = true
	hidden := w.pass.hideValue(content, rule)
	if w.pass.rewrote != nil && hidden != content {
		w.pass.rewrote(hidden)
	}
	if opensContainer(content) {
		w.pass.rememberLeaves(content)
	}
	if rule.method.kind != excluding {
		quoted, _ := json.Marshal(hidden) // a string cannot fail
		w.out = append(w.out, quoted...)
	}
}

func (w *walker) container(cursors []cursor) error {
	opener := w.ahead()[0]
	if _, err := w.tokens.Token(); err != nil {
		return err
	}
	w.out = append(w.out, opener)
	empty := len(w.out)
	for index := 0; w.tokens.More(); index++ {
		before := len(w.out)
		if before > empty {
			w.out = append(w.out, ',')
		}
		name := strconv.Itoa(index)
		if opener == '{' {
			var err error
			if name, err = w.memberName(); err != nil {
				return err
			}
		}
		start := len(w.out)
		if err := w.value(advance(cursors, rulenames.Fold(name), opener == '[')); err != nil {
			return err
		}
		if len(w.out) == start {
			w.out = w.out[:before]
		}
	}
	w.out = append(w.out, w.ahead()[0])
	_, err := w.tokens.Token()
	return err
}

// memberName copies a member's name and its colon.
func (w *walker) memberName() (string, error) {
	start := len(w.text) - len(w.ahead())
	token, err := w.tokens.Token()
	name, ok := token.(string)
	if !ok {
		return "", errors.Join(err, errors.New("redact: a JSON member has no name"))
	}
	w.out = append(append(w.out, w.text[start:w.tokens.InputOffset()]...), ':')
	return name, nil
}

// advance returns the cursors for a member or an element, keeping the order in which rules win.
func advance(cursors []cursor, name string, inArray bool) (next []cursor) {
	add := func(c cursor) {
		if !slices.ContainsFunc(next, func(other cursor) bool { return other.rule == c.rule && slices.Equal(other.steps, c.steps) }) {
			next = append(next, c)
		}
	}
	for _, c := range cursors {
		if inArray {
			add(c)
		}
		if c.steps[0] == "*" {
			add(cursor{c.rule, c.steps[1:]})
			continue
		}
		// One name may spell several steps, as "address.street" does in flattened JSON.
		rest, ok := name, true
		for i := 0; ok && i < len(c.steps); i++ {
			if rest, ok = strings.CutPrefix(rest, c.steps[i]); ok && rest == "" {
				add(cursor{c.rule, c.steps[i+1:]})
			}
		}
	}
	return next
}

// rememberLeaves notes the strings and numbers inside a hidden object or array.
func (p *pass) rememberLeaves(text string) {
	tokens := json.NewDecoder(strings.NewReader(text))
	tokens.UseNumber()
	for token, err := tokens.Token(); err == nil; token, err = tokens.Token() {
		switch leaf := token.(type) {
		case json.Number:
			p.remember(leaf.String(), audit.Anonymized)
		case string:
			if isName := strings.HasPrefix(strings.TrimLeft(text[tokens.InputOffset():], " \t\r\n"), ":"); !isName {
				p.remember(leaf, audit.Anonymized)
			}
		}
	}
}
