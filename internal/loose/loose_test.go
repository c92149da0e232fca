package loose_test

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/gormtrail/audit/internal/loose"
)

func TestTextIsFoundAsPeopleTypeIt(t *testing.T) {
	for typed, text := range map[string]string{
		"Chloe": "Chloé", "CHLOÉ": "chloe", "chloé": "Chloe\u0301", "tromso": "Tromsø", "lodz": "Łódź", "strasse": "STRAẞE", "istanbul": "İstanbul",
		"isik": "Işık", "nguyen": "Nguyễn", "οδυσσευς": "ΟΔΥΣΣΕΎΣ", "елка": "Ёлка", "o'brien": "O’Brien", "abc1": "ＡＢＣ１", "محمد": "مُحَمَّد",
		"a b": "a\u00a0b", "zoe": `{"name":"Zo\u00eb"}`, "r&d": `"R\u0026D"`, "a/b": `a\/b`, "😀": `\ud83d\ude00`, `c:\new`: `C:\new\`,
		"her@example.com": "/invite/her%40example.com", "100%": "100% sure", "end": "\xff\x00 end \\ud83d\\",
	} {
		assert.True(t, loose.Fold(typed).In(text), "%q in %q", typed, text)
	}
}

func TestOtherWordsAreNotFound(t *testing.T) {
	for typed, text := range map[string]string{"chloe": "Chloa", "か": "が", "하": "한", "कल": "काल", "a_c": "abc", "a%": "ab", "a.c": "abc", "u00": "\u00e9"} {
		assert.False(t, loose.Fold(typed).In(text), "%q in %q", typed, text)
	}
	assert.False(t, loose.Fold("refunded").Is("partially refunded"))
	assert.True(t, loose.Fold("refunded").Is("Refunded"))
}
