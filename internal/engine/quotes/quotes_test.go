package quotes_test

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/gormtrail/audit/internal/engine/quotes"
)

func TestAQuoteIsToldFromChance(t *testing.T) {
	var set quotes.Set
	for _, value := range []string{"Ann", "ann@x.org", "10.0.0.7", "a+b c@y.org"} {
		set.Add(value, quotes.Value{Telling: true})
	}
	for _, value := range []string{"200", "true", "2026-04-16T09:30:00Z", `{"street":"Elm \"Row\"","n":1234567,"on":[true]}`} {
		set.Add(value, quotes.Value{})
	}
	for text, want := range map[string][2]bool{ // In, and Alone
		"/users/ANN/": {true, true}, "planning": {}, "joann@x.org": {true, false}, "from 10.0.0.7.": {true, true}, "10.0.0.77": {true, false},
		"100%?to=a%2Bb+c%40y.org": {true, true}, `["elm \"row\""]`: {true, true}, "no. 1234567": {true, true},
		"200": {}, "true": {}, "2026-04-16T09:30:00Z": {}, "street": {}, "\xff": {},
	} {
		assert.Equal(t, want, [2]bool{set.In(text), set.Alone(text)}, text)
	}
	assert.Equal(t, "# has asked, no. 1234567", set.Scrub("ANN has asked, no. 1234567", "#"))
	assert.Equal(t, "#", set.Scrub("/erase/a%2Bb%20c%40y.org", "#"))
}
