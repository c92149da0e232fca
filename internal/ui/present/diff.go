package present

import (
	"strings"
	"unicode/utf8"

	"github.com/aymanbagabas/go-udiff/lcs"
)

const (
	separators  = " \t\n,;/@\"{}[]()"
	longestWord = 24
)

// An edit replaces a stretch of the old text with one of the new.
type edit struct{ old, new span }

func (e edit) size() int { return max(e.old.len(), e.new.len()) }

// An effort bounds the work on one pair of values. Once it is spent, differences are still all
// found, but with more unchanged text inside them.
type effort struct{ tokens, retries int }

func newEffort() *effort { return &effort{tokens: 1 << 20, retries: 10} }

// align returns where two lists differ, in order.
func (e *effort) align(a, b []string) (diffs []lcs.Diff) {
	// The library stops after so many steps from both ends, and leaves the middle as one difference.
	const librarySteps = 100
	if e.tokens -= len(a) + len(b); e.tokens < 0 {
		return []lcs.Diff{{End: len(a), ReplEnd: len(b)}}
	}
	for _, d := range lcs.DiffLines(a, b) {
		from, to := a[d.Start:d.End], b[d.ReplStart:d.ReplEnd]
		if size := len(from) + len(to); e.retries == 0 || len(from) == 0 || len(to) == 0 || size < librarySteps/4 || size > len(a)+len(b)-librarySteps {
			diffs = append(diffs, d)
			continue
		}
		e.retries--
		for _, inner := range e.align(from, to) {
			diffs = append(diffs, lcs.Diff{
				Start: d.Start + inner.Start, End: d.Start + inner.End, ReplStart: d.ReplStart + inner.ReplStart, ReplEnd: d.ReplStart + inner.ReplEnd,
			})
		}
	}
	return diffs
}

// A grain says how long the first token of a text is. Coarse ones go first, so that a new paragraph
// costs the search a few steps and not hundreds.
type grain func(text string) int

func sentenceLength(text string) int {
	for i := range len(text) {
		if text[i] == '\n' || text[i] == ' ' && i > 0 && strings.IndexByte(".!?", text[i-1]) >= 0 {
			return i + 1
		}
	}
	return len(text)
}

func wordLength(text string) int {
	end := strings.IndexAny(text, separators)
	if end < 0 {
		return len(text)
	}
	for end < len(text) && strings.IndexByte(separators, text[end]) >= 0 {
		end++
	}
	return end
}

func characterLength(text string) int {
	_, size := utf8.DecodeRuneInString(text)
	return size
}

// A differ collects the edits between two texts.
type differ struct {
	*effort
	a, b  string
	edits []edit
}

// diff returns the edits that make b of a, in order.
func diff(a, b string) []edit {
	d := differ{effort: newEffort(), a: a, b: b}
	return d.all()
}

func (d *differ) all() []edit {
	d.refine(edit{span{0, len(d.a)}, span{0, len(d.b)}}, []grain{sentenceLength, wordLength, characterLength})
	return d.edits
}

func (d *differ) refine(e edit, grains []grain) {
	if e.old.of(d.a) == e.new.of(d.b) {
		return
	}
	if len(grains) < 3 { // sooner, it would cut sentences apart
		prefix, suffix := common(e.old.of(d.a), e.new.of(d.b))
		e = edit{span{e.old.start + prefix, e.old.end - suffix}, span{e.new.start + prefix, e.new.end - suffix}}
	}
	a, b := e.old.of(d.a), e.new.of(d.b)
	// Only what is too long for a word, such as base64 or a clause in Chinese, is compared by character.
	if len(grains) == 0 || a == "" || b == "" || len(grains) == 1 && min(wordLength(a), wordLength(b)) <= 2*longestWord {
		d.add(e)
		return
	}
	from, fromOffsets := d.split(d.a, e.old, grains[0])
	to, toOffsets := d.split(d.b, e.new, grains[0])
	for _, found := range d.align(from, to) {
		d.refine(edit{span{fromOffsets[found.Start], fromOffsets[found.End]}, span{toOffsets[found.ReplStart], toOffsets[found.ReplEnd]}}, grains[1:])
	}
}

// split returns the tokens of a part of text, and where each begins and the last ends.
func (d *differ) split(text string, part span, length grain) (tokens []string, offsets []int) {
	for at := part.start; at < part.end; {
		end := part.end
		if len(tokens) < d.tokens {
			end = at + length(text[at:part.end])
		}
		tokens, offsets, at = append(tokens, text[at:end]), append(offsets, at), end
	}
	return tokens, append(offsets, part.end)
}

// add joins edits between which there is only what two texts share by chance.
func (d *differ) add(e edit) {
	const chance = 4
	for len(d.edits) > 0 {
		last := d.edits[len(d.edits)-1]
		if between := e.old.start - last.old.end; between >= chance && between >= min(last.size(), e.size(), longestWord) {
			break
		}
		e.old.start, e.new.start, d.edits = last.old.start, last.new.start, d.edits[:len(d.edits)-1]
	}
	d.edits = append(d.edits, e)
}

// common returns how many bytes two texts share at each end, in whole words where those are short.
func common(a, b string) (prefix, suffix int) {
	shorter := min(len(a), len(b))
	for prefix < shorter && a[prefix] == b[prefix] {
		prefix++
	}
	prefix = min(runeStart(a, prefix), runeStart(b, prefix))
	if word := strings.LastIndexAny(a[:prefix], separators) + 1; prefix-word <= longestWord {
		prefix = word
	}
	for suffix < shorter-prefix && a[len(a)-1-suffix] == b[len(b)-1-suffix] {
		suffix++
	}
	for suffix > 0 && !utf8.RuneStart(a[len(a)-suffix]) {
		suffix--
	}
	startsWord := func(text string) bool {
		at := len(text) - suffix
		return at == prefix || strings.IndexByte(separators, text[at-1]) >= 0
	}
	if suffix == shorter-prefix && startsWord(a) && startsWord(b) {
		return prefix, suffix // whole words came or went
	}
	if word := strings.IndexAny(a[len(a)-suffix:], separators); word >= 0 && word <= longestWord {
		suffix -= word
	} else if suffix <= longestWord {
		suffix = 0
	}
	return prefix, suffix
}

func runeStart(text string, at int) int {
	for back := 1; back < utf8.UTFMax && at > 0 && at < len(text) && !utf8.RuneStart(text[at]); back++ {
		at--
	}
	return at
}
