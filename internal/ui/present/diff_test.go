package present_test

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/internal/ui/present"
)

func changeOf(from, to string, limit int) present.Change {
	return present.ChangeOf(&audit.Transaction{}, &audit.Property{Old: &from, New: &to}, limit)
}

func paths(change present.Change) (lines []string) {
	for _, p := range change.Paths {
		lines = append(lines, p.Path+": "+marked(p.Old)+" → "+marked(p.New))
	}
	return lines
}

func prose(seed uint64, words int) string {
	random, vocabulary := rand.New(rand.NewPCG(seed, 1)), strings.Fields("the a of parcel was left at door and signed for by neighbour who later called. about it. twice,")
	text := make([]string, words)
	for i := range text {
		text[i] = vocabulary[random.IntN(len(vocabulary))]
	}
	return strings.Join(text, " ")
}

func TestJSONIsComparedByPath(t *testing.T) {
	padding := `"notes":"` + prose(1, 10000) + `"`
	for _, c := range []struct {
		from, to string
		want     []string
	}{
		{`{"a":1,` + padding + `,"limits":{"daily":531}}`, `{"a":2,` + padding + `,"limits":{"daily":9999}}`, []string{"a: 1 → 2", "limits.daily: 531 → 9999"}},
		{`{"a":null,"b":"x"}`, `{ "b": "x", "c": [1, 2] }`, []string{"c: absent → [1,2]", "a: null → absent"}},
		{`{"n":9007199254740993,"s":"1"}`, `{"n":9007199254740992,"s":1}`, []string{"n: 9007199254740993 → 9007199254740992", `s: "1" → 1`}},
		{`[1,2,3,4]`, `[0,1,2,4]`, []string{"[0]: absent → 0", "[2]: 3 → absent"}},
		{`[0,0,1,0,0]`, `[0,1,0,0,0]`, []string{"[1]: 0 → 1", "[2]: 1 → 0"}},
		{`{"items":[{"q":1},{"q":2}]}`, `{"items":[{"q":1},{"q":3}]}`, []string{"items[1].q: 2 → 3"}},
		{`{"a.b":{"":1},"x":"\u003c"}`, `{"a.b":{"":2},"x":"<"}`, []string{`["a.b"][""]: 1 → 2`}},
		{`{"s":"\ud800","k\n":"}"}`, `{"s":"\ud801","k\n":"\"]"}`, []string{`s: "\ud800" → "\ud801"`, `["k\n"]: "}" → "\"]"`}},
		{`{"o":{"a":1,"a":2}}`, `{"o":{"a":3,"a":2}}`, []string{`o: {"a":1,"a":2} → {"a":3,"a":2}`}},
		{`{"a":1,"b":2}`, `{"b":2,"a":1}`, nil},
		{`{"a":1}`, `{"a":2`, nil},
		{`{"a":1}`, `[1]`, nil},
	} {
		assert.Equal(t, c.want, paths(changeOf(c.from, c.to, 400)), c.to[:min(60, len(c.to))])
	}
	long := paths(changeOf(`{`+padding+`}`, `{`+strings.Replace(padding, " ", " NEW ", 1)+`}`, 400))
	require.Len(t, long, 1)
	assert.Regexp(t, `^notes: .{1,100}unchanged bytes\] → .*«NEW ».{1,100}unchanged bytes\]$`, long[0])
}

func TestPathsPastTheLimitAreCounted(t *testing.T) {
	from, to := "["+strings.Repeat("0,", 999)+"0]", "["+strings.Repeat("1,", 999)+"1]"
	change := changeOf(from, to, 400)
	assert.EqualValues(t, 1000, int64(len(change.Paths))+change.MorePaths)
	assert.Positive(t, change.MorePaths)
	assert.Len(t, changeOf(from, to, present.Whole).Paths, 1000)
}

func changedParts(value present.Value) (parts []string) {
	for _, piece := range value.Pieces {
		if piece.Changed {
			parts = append(parts, strings.TrimSpace(piece.Text))
		}
	}
	return parts
}

func TestEachDistantChangeIsShownAndTheRestFolded(t *testing.T) {
	for name, filler := range map[string]func(seed uint64) string{
		"prose":    func(seed uint64) string { return " " + prose(seed, 3000) + " " },
		"one line": func(seed uint64) string { return " " + strings.ReplaceAll(prose(seed, 3000), ".", "") + " " },
		"no spaces": func(seed uint64) string {
			return strings.NewReplacer(" ", "的", ".", "。", ",", "，").Replace(prose(seed, 3000))
		},
	} {
		from, to := filler(1)+"OLD"+filler(2)+"111"+filler(3), filler(1)+"NEW"+filler(2)+"222"+filler(3)
		change := changeOf(from, to, 4096)
		assert.Regexp(t, "«[^»]*OLD[^»]*».*unchanged bytes.*«[^»]*111[^»]*»", marked(change.Old), name)
		assert.Regexp(t, "«[^»]*NEW[^»]*».*unchanged bytes.*«[^»]*222[^»]*»", marked(change.New), name)
		assert.Less(t, len(marked(change.New)), 450, name)
	}
}

func TestNewParagraphsLeaveWhatIsBetweenThemUnchanged(t *testing.T) {
	middle, added := prose(1, 2000)+".\n", strings.ToUpper(prose(2, 100))+".\n"
	change := changeOf(middle+middle+middle, middle+added+middle+added+middle, 4096)
	assert.Empty(t, changedParts(change.Old))
	assert.Equal(t, []string{strings.TrimSpace(added), strings.TrimSpace(added)}, changedParts(change.New))
}

func TestHundredsOfChangesAreFoundAndThoseLeftOutCounted(t *testing.T) {
	var from, to strings.Builder
	for i := range 300 {
		fmt.Fprintf(&from, "line %d says that it is old\n", i)
		fmt.Fprintf(&to, "line %d says that it is new\n", i)
	}
	assert.Len(t, changedParts(changeOf(from.String(), to.String(), present.Whole).New), 300)
	few := changeOf(from.String(), to.String(), 400).New
	assert.Contains(t, marked(few), fmt.Sprintf("[%d more changes]", 300-len(changedParts(few))))
}

func TestWhatIsNotMarkedIsTheSameOnBothSides(t *testing.T) {
	fragment := rapid.SampledFrom([]string{"a", "b ", " ", "é", "è", ". ", "\n", ",", "word ", strings.Repeat("z", 60)})
	text := rapid.Map(rapid.SliceOfN(fragment, 1, 300), func(parts []string) string { return strings.Join(parts, "") })
	rapid.Check(t, func(t *rapid.T) {
		shared := text.Draw(t, "shared")
		values := []string{text.Draw(t, "a") + shared + text.Draw(t, "b"), text.Draw(t, "c") + shared + text.Draw(t, "d")}
		change := changeOf(values[0], values[1], present.Whole)
		var whole, unmarked [2]string
		for i, value := range []present.Value{change.Old, change.New} {
			for _, piece := range value.Pieces {
				if whole[i] += piece.Text; !piece.Changed {
					unmarked[i] += piece.Text
				}
			}
		}
		require.Equal(t, values, whole[:])
		if len(changedParts(change.Old))+len(changedParts(change.New)) > 0 {
			require.Equal(t, unmarked[0], unmarked[1])
		}
	})
}

// BenchmarkChangeOf compares values of 4 MiB, the most that a trail stores by default.
func BenchmarkChangeOf(b *testing.B) {
	const size = 4 << 20
	text, repeated := prose(1, size/4)[:size], strings.Repeat("a ", size/4)
	nested := func(leaf string) string {
		return strings.Repeat("[", 5000) + `"` + text + leaf + `"` + strings.Repeat("]", 5000)
	}
	for name, pair := range map[string][2]string{
		"two words":  {"x " + text + " y", "z " + text + " w"},
		"rewritten":  {text, prose(2, size/4)[:size]},
		"repetitive": {"b " + repeated + "c " + repeated + "d", strings.Repeat("e a ", 40) + repeated + "f " + repeated + strings.Repeat("g a ", 40)},
		"numbers":    {"[" + strings.Repeat("0,", size/2) + "0]", "[" + strings.Repeat("1,", size/2) + "1]"},
		"deep":       {nested("a"), nested("b")},
	} {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				changeOf(pair[0], pair[1], 4096)
			}
		})
	}
}
