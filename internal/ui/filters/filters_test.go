package filters_test

import (
	"net/url"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/internal/ui/filters"
)

// now is on the 17th in its own zone, and on the 16th in UTC.
func now() time.Time { return time.Date(2026, 4, 17, 1, 30, 0, 0, time.FixedZone("", 3*60*60)) }

func TestTimesAreReadAsPeopleTypeThem(t *testing.T) {
	for text, want := range map[string]string{
		"2026-04-16":                       "2026-04-16T00:00:00Z",
		" 2026-04-16 ":                     "2026-04-16T00:00:00Z",
		"2026-04-16T09:30:00Z":             "2026-04-16T09:30:00Z",
		"2026-04-16t09:30z":                "2026-04-16T09:30:00Z",
		"2026-04-16T11:30:00.000001+02:00": "2026-04-16T09:30:00.000001Z",
		"2026-04-16 11:30:00+02":           "2026-04-16T09:30:00Z",
		"2026-04-16 11:30:00 +0200":        "2026-04-16T09:30:00Z",
		"2026-04-16 09:30:00.25 UTC":       "2026-04-16T09:30:00.25Z",
		"now":                              "2026-04-16T22:30:00Z",
		"Today":                            "2026-04-16T00:00:00Z",
		"yesterday":                        "2026-04-15T00:00:00Z",
		"45s":                              "2026-04-16T22:29:15Z",
		"30min":                            "2026-04-16T22:00:00Z",
		"12h":                              "2026-04-16T10:30:00Z",
		"90d":                              "2026-01-16T22:30:00Z",
		"2w":                               "2026-04-02T22:30:00Z",
		"7y":                               "2019-04-16T22:30:00Z",
	} {
		got, err := filters.ParseTime(text, now())
		if assert.NoError(t, err, text) {
			assert.Equal(t, want, got.Start.Format(time.RFC3339Nano), text)
		}
	}
}

func TestAmbiguousTimesAreRefusedWithTheAcceptedForms(t *testing.T) {
	for _, text := range []string{
		"", "04/05/2026", "16.04.2026", "2026-04-16 09:30", "2026-04-16T09:30:00", "2026-04-16 09:30 EST", "3m", "90", "-5d", "1.5d",
		"2026", "2026-02-30", "0001-01-01", "99999y", "99999999999999999999h", "last week",
	} {
		_, err := filters.ParseTime(text, now())
		assert.ErrorContains(t, err, filters.TimeForms, text)
	}
}

func TestEveryFilterSetsItsField(t *testing.T) {
	values, err := url.ParseQuery("text=a&user=b&entity=c&entity-id=+d&field=e&from=2026-04-16&to=2026-04-16&outcome=denied,Failure&outcome=info" +
		"&action=create,evaluate,101&tenant=f&event=g&family=h&actor-type=agent&impersonator=i&source=j&correlation=k&trace=l&gdpr=original,erased" +
		"&meta=m=n=o&meta=p=&order=oldest&part-of=00000000-0000-0000-0000-000000000007+" +
		"&search=+q+&label=r&value=s&old-value=t&new-value=u+&ip=203.0.113.0/24+&only-matching=true")
	require.NoError(t, err)
	require.Len(t, values, len(filters.All()))
	query, err := filters.Parse(values, now())
	require.NoError(t, err)
	assert.Equal(t, audit.Query{
		Text: "a", UserID: "b", EntityName: "c", EntityID: " d", Field: "e", TenantID: "f", EventType: "g", EventFamily: "h",
		From: time.Date(2026, 4, 16, 0, 0, 0, 0, time.UTC), To: time.Date(2026, 4, 17, 0, 0, 0, 0, time.UTC),
		Outcomes:  []audit.Outcome{audit.OutcomeDenied, audit.OutcomeFailure, audit.OutcomeInfo},
		Actions:   []audit.Action{audit.ActionCreate, audit.ActionEvaluate, 101},
		PartOf:    uuid.UUID{15: 7},
		ActorType: audit.ActorAgent, ImpersonatedBy: "i", Source: "j", CorrelationID: "k", TraceID: "l",
		GDPRStates: []audit.GDPRState{audit.GDPROriginal, audit.GDPRErased}, Metadata: map[string]string{"m": "n=o", "p": ""}, OldestFirst: true,
		Search: "q", Label: "r", Value: "s", OldValue: "t", NewValue: "u ", IPAddress: "203.0.113.0/24", OnlyMatching: true,
	}, query)
}

func TestBadFiltersAreNamed(t *testing.T) {
	for text, want := range map[string]string{
		"user=":                         "user: the value is empty",
		"user=a&user=b":                 "user: it is given more than once",
		"outcome=%1b[2J":                `outcome: "\x1b[2j" is not one of success`,
		"action=7":                      `action: "7" is not one of`,
		"meta=a":                        "is not KEY=VALUE",
		"meta=a=1&meta=a=2":             "has two values",
		"ip=203.0.113":                  "neither an IP address nor a network",
		"ip=203.0.113.*":                "neither an IP address nor a network",
		"ip=2001:db8::/200":             "neither an IP address nor a network",
		"only-matching=maybe":           "neither true nor false",
		"order=up":                      "neither newest nor oldest",
		"from=2026-04-17&to=2026-04-16": "to: it is not later than from",
	} {
		values, err := url.ParseQuery(text)
		require.NoError(t, err)
		_, err = filters.Parse(values, now())
		assert.ErrorContains(t, err, want, text)
	}
}
