package present_test

import (
	"encoding/json"
	"strings"
	"testing"
	"unicode"
	"unicode/utf8"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/internal/ui/present"
)

func TestWhatCannotBeShownIsEscaped(t *testing.T) {
	for text, want := range map[string]string{
		"Zoë Жук 日本 🙂":           "Zoë Жук 日本 🙂",
		"a\x00b\xff\r\n\t":       `a\x00b\xff\r\n\t`,
		"\x1b[2J\u009b\x7f":      `\x1b[2J\u009b\x7f`,
		"a\u202eb\u2066\u2028":   `a\u202eb\u2066\u2028`,
		"ad\u200dmin\u3164":      `ad\u200dmin\u3164`,
		"\U000e0041":             `\U000e0041`,
		"👩\u200d💻 می\u200cخواهم": "👩\u200d💻 می\u200cخواهم",
	} {
		assert.Equal(t, want, present.Line(text, 100))
	}
	assert.Equal(t, "éé…[2,000 more bytes]", present.Line(strings.Repeat("é", 1002), 3))
}

// marked returns a value with its changed part in «».
func marked(value present.Value) string {
	text := string(value.State)
	for _, piece := range value.Pieces {
		if piece.Changed {
			piece.Text = "«" + piece.Text + "»"
		}
		text += piece.Text
	}
	return text
}

func TestTheChangedWordsAreMarked(t *testing.T) {
	for _, c := range [][4]string{
		{"pending", "shipping", "pending", "shipping"},
		{"19.50", "29.50", "19.50", "29.50"},
		{"12 Mill Lane, York", "12 Mall Road, York", "12 «Mill Lane», York", "12 «Mall Road», York"},
		{"same", "same", "same", "same"},
	} {
		change := present.ChangeOf(&audit.Transaction{}, &audit.Property{Old: &c[0], New: &c[1]}, 100)
		assert.Equal(t, c[2:], []string{marked(change.Old), marked(change.New)})
	}
}

func TestALongValueIsShownWhereItChanged(t *testing.T) {
	padding := strings.Repeat("x", 2<<20)
	change := present.ChangeOf(&audit.Transaction{}, &audit.Property{Old: new(padding + " old " + padding), New: new(padding + " new " + padding)}, 16)
	assert.Equal(t, "[2,097,149 unchanged bytes]…xxx «old» xxx…[2,097,149 unchanged bytes]", marked(change.Old))
	assert.Contains(t, marked(change.New), "«new»")
}

func TestAStateNeedsItsFlag(t *testing.T) {
	typed := audit.Property{Old: new(audit.Erased), New: new(audit.Redacted)}
	change := present.ChangeOf(&audit.Transaction{}, &typed, 100)
	assert.Equal(t, []present.State{"", ""}, []present.State{change.Old.State, change.New.State})
	typed.Redacted = true
	change = present.ChangeOf(&audit.Transaction{GDPRState: audit.GDPRErased}, &typed, 100)
	assert.Equal(t, []present.State{present.Erased, present.Redacted}, []present.State{change.Old.State, change.New.State})
}

func TestAnyTwoValuesAreShownSafely(t *testing.T) {
	fragment := rapid.SampledFrom([]string{"a", " ", "é", "è", "\xc3", "\xa9", "\x1b", "\u202e", "🙂", "🙃", strings.Repeat("z", 30)})
	text := rapid.Map(rapid.SliceOf(fragment), func(parts []string) string { return strings.Join(parts, "") })
	rapid.Check(t, func(t *rapid.T) {
		start, end := text.Draw(t, "start"), text.Draw(t, "end")
		p := audit.Property{Old: new(start + text.Draw(t, "old") + end), New: new(start + text.Draw(t, "new") + end)}
		change := present.ChangeOf(&audit.Transaction{}, &p, rapid.IntRange(1, 200).Draw(t, "limit"))
		for _, piece := range append(change.Old.Pieces, change.New.Pieces...) {
			require.True(t, utf8.ValidString(piece.Text))
			require.False(t, strings.ContainsFunc(piece.Text, func(r rune) bool { return !unicode.IsGraphic(r) }), "%q", piece.Text)
		}
	})
}

func TestJSONIsSafeAndLosesNothing(t *testing.T) {
	const text = "é<\x1b\x7f\u009b\u202e\U000e0041"
	encoded, err := present.JSON(text, "")
	require.NoError(t, err)
	assert.Equal(t, `"é<\u001b\u007f\u009b\u202e\udb40\udc41"`+"\n", string(encoded))
	var decoded string
	require.NoError(t, json.Unmarshal(encoded, &decoded))
	assert.Equal(t, text, decoded)
}

func TestARecordWithoutASummaryStillReadsAsASentence(t *testing.T) {
	entries := []audit.Entry{{Action: audit.ActionUpdate, EntityName: "Order", EntityID: "42"}, {}}
	for want, record := range map[string]audit.Transaction{
		"Zoë updated Order 42":                       {UserName: "Zoë", Entries: entries[:1]},
		"Someone updated Order 42":                   {Entries: entries[:1]},
		"An erased user updated Order 42 and 1 more": {UserID: audit.Erased, Summary: audit.Erased, Entries: entries},
		"u-7: user.login":                            {UserID: "u-7", UserName: audit.Erased, Summary: audit.Erased, EventType: "user.login"},
	} {
		assert.Equal(t, want, present.Sentence(&record))
	}
}
