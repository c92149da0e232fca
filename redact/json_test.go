package redact_test

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/redact"
)

func TestJSONPaths(t *testing.T) {
	mask, exclude := onValue(redact.Mask()), onValue(redact.Exclude())
	for name, c := range map[string]struct {
		rule        redact.Rule
		value, want string
	}{
		"order and numbers": {mask.At("b.c"), `{"z": 1.10, "b": {"c": "x", "\u0064": 12345678901234567890}, "a": 1e400}`, `{"z":1.10,"b":{"c":"****","\u0064":12345678901234567890},"a":1e400}`},
		"arrays":            {mask.At("cards.pan"), `[{"cards":[{"pan":1},[{"pan":2}],3]}]`, `[{"cards":[{"pan":"****"},[{"pan":"****"}],3]}]`},
		"index":             {mask.At("a.1"), `{"a":[1,2,3]}`, `{"a":[1,"****",3]}`},
		"any member":        {mask.At("*.x"), `{"a":{"x":1},"b":{"x":2,"y":3}}`, `{"a":{"x":"****"},"b":{"x":"****","y":3}}`},
		"duplicate names":   {mask.At("ssn"), `{"ssn":1,"SSN":2,"s\u0073n":3,"ssn":4}`, `{"ssn":"****","SSN":"****","s\u0073n":"****","ssn":"****"}`},
		"flattened":         {mask.At("home.street"), `{"home.street":1,"home":{"city":2}}`, `{"home.street":"****","home":{"city":2}}`},
		"a whole object":    {onValue(redact.Anonymize()).At("a"), `{"a":{"b":[1]}}`, `{"a":"[ANONYMIZED]"}`},
		"a string's text":   {onValue(redact.Hash()).At("a"), `{"a":"\u0416"}`, `{"a":"` + hashOf("Ж") + `"}`},
		"null stays":        {mask.At("a"), `{"a": null}`, `{"a": null}`},
		"no match":          {mask.At("a.b"), "{ \"a\": 1,\n \"b\": [] }", "{ \"a\": 1,\n \"b\": [] }"},
		"exclude":           {exclude.At("a", "c", "d.0"), `{"a":1,"b":2,"c":null,"d":[1,2],"a":3}`, `{"b":2,"d":[2]}`},
		"exclude all":       {exclude.At("*"), `{"a":1,"b":2}`, `{}`},
		"JSON in a string":  {mask.At("a.b"), `{"a":"{\"b\":1}"}`, `{"a":"[ANONYMIZED]"}`},
		"top-level null":    {mask.At("a"), `null`, `null`},
	} {
		assert.Equal(t, c.want, hiddenAs(t, c.value, c.rule), name)
	}
}

func TestAPathFailsClosed(t *testing.T) {
	for _, value := range []string{"", "ssn=123", `"123"`, "123", `{"ssn":123`, `{"a":1} {"ssn":123}`, "eyJzc24iOjF9", strings.Repeat("[", 20_000)} {
		assert.Equal(t, audit.Anonymized, hiddenAs(t, value, onValue(redact.Exclude()).At("ssn")))
	}
}

func TestPathsOfSeveralRulesApplyOnceEach(t *testing.T) {
	got := hiddenAs(t, `{"a":"Jonathan Swift","b":"x"}`, onValue(redact.Mask()).At("a", "b"), onValue(redact.Hash()).At("b"), onValue(redact.Mask()).At("a"))
	assert.Equal(t, `{"a":"J****t","b":"`+hashOf("x")+`"}`, got)
}

func TestWhatAPathHidesLeavesTheSummary(t *testing.T) {
	record := created("User", "1", "Value", `{"home":{"street":"Baker Street","zip":90210}}`)
	record.Summary = "moved to the street Baker Street, 90210"
	got := stored(t, storageRules(t, onValue(redact.Exclude()).At("home")), record)
	assert.Equal(t, "moved to the street [ANONYMIZED], [ANONYMIZED]", got.Summary)
	assert.True(t, got.Entries[0].Properties[0].Redacted)
}

// FuzzJSONPaths compares the walk with one over decoded JSON.
func FuzzJSONPaths(f *testing.F) {
	f.Add(`{"a":[{"b":1,"c":[]},{"b":{"b":2}}] , "b" : "x"}`)
	f.Add(`[[{"a":{"b":null}}],"a"]`)
	rules, err := redact.New(onValue(redact.Exclude()).At("a.b"))
	require.NoError(f, err)
	var reaches func(value any, path ...string) bool
	reaches = func(value any, path ...string) (found bool) {
		switch value := value.(type) {
		case []any:
			for _, element := range value {
				found = found || reaches(element, path...)
			}
		case map[string]any:
			member, ok := value[path[0]]
			found = ok && (len(path) == 1 || reaches(member, path[1:]...))
		}
		return found
	}
	f.Fuzz(func(t *testing.T, text string) {
		record := created("User", "1", "Value", text)
		require.NoError(t, rules.Process(t.Context(), &record))
		if got := values(record.Entries[0])["Value"]; got != audit.Anonymized {
			require.True(t, json.Valid([]byte(got)), got)
			var decoded any
			_ = json.Unmarshal([]byte(got), &decoded) // only a number can be out of range
			require.False(t, reaches(decoded, "a", "b"), got)
		}
	})
}
