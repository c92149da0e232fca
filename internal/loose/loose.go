// Package loose compares text as a person who searches would: without regard to case or accents.
package loose

import (
	"net/url"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"
)

// A Needle is text to look for, from Fold. The empty Needle is in every text.
type Needle string

// In reports whether text has the needle, also behind the escapes of JSON or of a URL.
func (n Needle) In(text string) bool {
	if strings.Contains(string(Fold(text)), string(n)) {
		return true
	}
	if strings.Contains(text, `\`) && strings.Contains(string(Fold(unescapeJSON(text))), string(n)) {
		return true
	}
	if !strings.Contains(text, "%") {
		return false
	}
	plain, err := url.PathUnescape(text)
	return err == nil && strings.Contains(string(Fold(plain)), string(n))
}

// Is reports whether the needle is the whole text.
func (n Needle) Is(text string) bool { return Fold(text) == n }

// plainLetters spells the letters that have no accent to take off, and the marks that keyboards lack.
var plainLetters = strings.NewReplacer(
	"ß", "ss", "æ", "ae", "œ", "oe", "ø", "o", "ł", "l", "đ", "d", "ð", "d", "þ", "th", "ħ", "h", "ŧ", "t",
	"‘", "'", "’", "'", "ʼ", "'", "“", `"`, "”", `"`, "‐", "-", "–", "-",
)

// Fold returns text in lower case and without accents, so that "Chloé" and "CHLOE" are alike.
func Fold(text string) Needle {
	if strings.IndexFunc(text, func(r rune) bool { return r >= utf8.RuneSelf }) < 0 {
		return Needle(strings.ToLower(text))
	}
	bare := strings.Map(func(r rune) rune {
		if isOptional(r) {
			return -1
		}
		return unicode.ToLower(unicode.ToUpper(r))
	}, norm.NFKD.String(text))
	// Composed again, or a Korean syllable or a Japanese kana would be found inside another.
	return Needle(plainLetters.Replace(norm.NFC.String(bare)))
}

// isOptional reports whether people leave a character out when they type. The marks of Indic
// scripts and Thai are vowels, and stay.
func isOptional(r rune) bool {
	const firstAccent, lastArabic = 0x300, 0x6ff
	return r >= firstAccent && r <= lastArabic && unicode.Is(unicode.Mn, r) || r >= utf8.RuneSelf && unicode.Is(unicode.Cf, r)
}

// unescapeJSON reads the escapes in text that need not be JSON, and leaves what is none.
func unescapeJSON(text string) string {
	var plain strings.Builder
	for {
		before, rest, found := strings.Cut(text, `\`)
		if plain.WriteString(before); !found || rest == "" {
			return plain.String()
		}
		r, size := escaped(rest)
		if after, ok := strings.CutPrefix(rest[size:], `\`); ok && after != "" && utf16.IsSurrogate(r) {
			low, more := escaped(after)
			r, size = utf16.DecodeRune(r, low), size+1+more
		}
		plain.WriteRune(r)
		text = rest[size:]
	}
}

// escaped returns the character that the text after a backslash stands for, and the bytes that say so.
func escaped(text string) (_ rune, size int) {
	if i := strings.IndexByte(`"\/bfnrt`, text[0]); i >= 0 {
		return rune("\"\\/\b\f\n\r\t"[i]), 1
	}
	if text[0] == 'u' && len(text) >= 5 {
		if code, err := strconv.ParseUint(text[1:5], 16, 16); err == nil {
			return rune(code), 5
		}
	}
	return '\\', 0
}
