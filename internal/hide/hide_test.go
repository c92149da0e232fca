package hide_test

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/gormtrail/audit/internal/hide"
)

func TestMasksShowNeitherShortValuesNorLengths(t *testing.T) {
	for value, want := range map[string]string{
		"": "****", "1234567": "****", "12345678": "1****8", "123456789012345678": "1****8", "Жужелица": "Ж****а", "a-b-c-d-e": "****",
		"\xffabcdefgh😀": "****", "alice@example.com": "a****@example.com", "al@example.com": "****@example.com",
		"alice@пример.рф": "a****@пример.рф", "alice@example.xn--p1ai": "a****@example.xn--p1ai",
		"p@ssword.123": "p****3", "root@10.0.0.7": "r****7", "s3cr@etvalue.": "s****",
	} {
		assert.Equal(t, want, hide.Mask(value), value)
	}
	assert.Equal(t, "****", hide.MaskEmail("call alice@example.com today"))
	assert.Equal(t, "****1111", hide.KeepLast("4111 1111 1111 1111", 4))
	assert.Equal(t, "****", hide.KeepLast("123456789", 5))
	assert.Equal(t, "****e\u0301", hide.KeepLast("abcdefghe\u0301", 1))
}

func TestHashIsHMACSHA256(t *testing.T) {
	// RFC 4231, test case 2.
	assert.Equal(t, "5bdcc146bf60754e6a042426089575c75a003f089d2739839dec58b964ec3843", hide.Hash([]byte("Jefe"), "what do ya want for nothing?"))
}

func TestScrubbingLeavesNoPartOfAValue(t *testing.T) {
	assert.Equal(t, "# and # or #", hide.ScrubAll("abcdef and abc or abcxyz", []string{"abc", "abcdef", "bcxyz", "", "or"}, "#"))
	assert.Equal(t, "#", hide.ScrubAll("7", []string{"7"}, "#"))
	assert.Equal(t, "order 7", hide.ScrubAll("order 7", []string{"7"}, "#"))
	assert.Equal(t, "#/17/Ж7/#,#", hide.ScrubWord("7/17/Ж7/7,7", "7", "#"))
	assert.Equal(t, "text", hide.ScrubWord("text", "", "#"))
}

func TestACompositeKeySplitsIntoItsParts(t *testing.T) {
	assert.Equal(t, `a_b`, hide.JoinKey([]string{"a_b"}))
	for id, parts := range map[string][]string{`a\_b_c`: {"a_b", "c"}, `a\\_b`: {`a\`, "b"}, `_`: {"", ""}} {
		assert.Equal(t, id, hide.JoinKey(parts))
		assert.Equal(t, parts, hide.SplitKey(id))
	}
	key := []byte("key")
	a, b := hide.Hash(key, "a"), hide.Hash(key, "b")
	assert.Equal(t, []string{"a_b", hide.Hash(key, "a_b"), a + "_b", "a_" + b, a + "_" + b}, hide.KeyForms(key, "a_b"))
	assert.Equal(t, []string{"a_b"}, hide.KeyForms(nil, "a_b"))
}

func TestARecordIsFullyAnonymizedOnlyIfEveryRuleWasTotal(t *testing.T) {
	for state, want := range [][2]int{{2, 1}, {1, 1}, {2, 1}, {3, 3}} {
		assert.Equal(t, want, [2]int{hide.State(state, true), hide.State(state, false)})
	}
}
