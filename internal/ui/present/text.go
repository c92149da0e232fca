// Package present turns records into words for people, the same on a page and on a terminal.
// Stored text is untrusted: whatever could move a cursor, reorder a line or hide comes out as
// an escape.
package present

import (
	"bytes"
	"encoding/json"
	"fmt"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/jinzhu/inflection"
)

// A Piece is a stretch of text that is safe to show.
type Piece struct {
	Text string
	Kind PieceKind
	// Changed marks where a value differs from its counterpart.
	Changed bool
}

// A PieceKind says whose words a Piece holds.
type PieceKind string

// The kinds of piece.
const (
	Literal PieceKind = ""       // the text itself, which may hold line feeds and tabs
	Escape  PieceKind = "escape" // characters that cannot be shown, such as \x00
	Gap     PieceKind = "gap"    // a note of how much is left out
)

// Pieces returns up to limit bytes of text. Only Block keeps its line feeds and tabs.
func Pieces(text string, limit int) []Piece {
	return cut(text, span{0, len(text)}, limit, false)
}

// Block is Pieces for text that may take several lines.
func Block(text string, limit int) []Piece {
	return cut(text, span{0, len(text)}, limit, true)
}

// Line returns up to limit bytes of text as one safe line.
func Line(text string, limit int) string {
	var line strings.Builder
	for _, piece := range Pieces(text, limit) {
		line.WriteString(piece.Text)
	}
	return line.String()
}

// A span is the bytes from its start up to but not including its end.
type span struct{ start, end int }

func (s span) len() int { return s.end - s.start }

func (s span) of(text string) string { return text[s.start:s.end] }

// cut returns up to limit bytes of a part of text.
func cut(text string, part span, limit int, keepLines bool) []Piece {
	var pieces []Piece
	var runKind PieceKind
	var run strings.Builder
	flush := func() {
		if run.Len() > 0 {
			pieces = append(pieces, Piece{Kind: runKind, Text: run.String()})
		}
		run.Reset()
	}
	at := part.start
	for at < part.end && at-part.start < limit {
		shown, size, kind := character(text, at, keepLines)
		if kind != runKind {
			flush()
			runKind = kind
		}
		run.WriteString(shown)
		at += size
	}
	flush()
	if at < part.end {
		pieces = append(pieces, Piece{Kind: Gap, Text: "…[" + Count(int64(part.end-at), "more byte") + "]"})
	}
	return pieces
}

// character returns how to show the character at an offset, and its size in the text.
func character(text string, at int, keepLines bool) (shown string, size int, kind PieceKind) {
	r, size := utf8.DecodeRuneInString(text[at:])
	switch {
	case r == utf8.RuneError && size == 1:
		return fmt.Sprintf(`\x%02x`, text[at]), size, Escape
	case visible(r), keepLines && (r == '\n' || r == '\t'), joins(r, text[:at], text[at+size:]):
		return text[at : at+size], size, Literal
	}
	return strings.Trim(strconv.QuoteRuneToASCII(r), "'"), size, Escape
}

func visible(r rune) bool {
	return unicode.IsGraphic(r) && !unicode.Is(unicode.Other_Default_Ignorable_Code_Point, r)
}

// joins reports whether r is a joiner at work, as in Persian or an emoji, rather than hiding in ASCII.
func joins(r rune, before, after string) bool {
	if r != '\u200c' && r != '\u200d' {
		return false
	}
	joinable := func(r rune, size int) bool { return size > 1 && visible(r) }
	return joinable(utf8.DecodeLastRuneInString(before)) && joinable(utf8.DecodeRuneInString(after))
}

// JSON marshals a value, and ends it with a line feed. Characters that cannot be shown are
// written as JSON escapes, so it loses nothing and is safe on a terminal.
func JSON[T any](value T, indent string) ([]byte, error) {
	var marshalled bytes.Buffer
	encoder := json.NewEncoder(&marshalled)
	encoder.SetEscapeHTML(false)
	encoder.SetIndent("", indent)
	if err := encoder.Encode(value); err != nil {
		return nil, err
	}
	safe := make([]byte, 0, marshalled.Len())
	for _, r := range marshalled.String() {
		if r <= '~' || visible(r) {
			safe = utf8.AppendRune(safe, r)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			safe = fmt.Appendf(safe, `\u%04x`, unit)
		}
	}
	return safe, nil
}

// Number returns a count with its thousands set apart.
func Number(n int64) string {
	digits := strconv.FormatInt(n, 10)
	for at := len(digits) - 3; at > 0 && digits[at-1] != '-'; at -= 3 {
		digits = digits[:at] + "," + digits[at:]
	}
	return digits
}

// Count returns a count with its noun, such as "1 record" or "1,200 entries".
func Count(n int64, noun string) string {
	if n != 1 {
		noun = inflection.Plural(noun)
	}
	return Number(n) + " " + noun
}
