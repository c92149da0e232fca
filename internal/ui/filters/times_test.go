package filters_test

import (
	"net/url"
	"testing"
	"time"
	_ "time/tzdata"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gormtrail/audit/internal/ui/filters"
)

func zone(t *testing.T, name string) *time.Location {
	zone, err := filters.Zone(name)
	require.NoError(t, err)
	return zone
}

func TestDatesAreReadInTheirUsualSpellings(t *testing.T) {
	for want, texts := range map[string][]string{
		"2026-04-16T00:00:00Z": {
			"2026/04/16", "2026.4.16", "2026-4-16", "20260416", "16 Apr 2026", "16 april 2026", "16th April, 2026", "16-APR-2026", "16. Apr. 2026", "16Apr2026",
			"Apr 16, 2026", "April 16th 2026", "Thursday, 16 April 2026", "2026 Apr 16", "2026-04-16 12am UTC",
		},
		"2026-08-01T00:00:00Z": {"1st August 2026", "August 1st, 2026"},
		"2026-09-03T00:00:00Z": {"3 Sept 2026", "3rd September 2026"},
		"2026-04-16T13:30:00Z": {
			"2026/04/16 13:30 UTC", "Thu, 16 Apr 2026 13:30:00 GMT", "16 Apr 2026 at 1:30 pm UTC", "2026-04-16 15:30 Europe/Berlin", "today 13:30Z",
			"2026-04-16 15:30:00 +0200 CEST", "2026-04-16 09:30 UTC-4", "2026-04-16 15:30:00 CEST (UTC+02:00)", "2026-04-16\u00a019:00 +05:30",
		},
		"2026-04-14T22:30:00Z": {"2 days ago", "2 Days", "2d ago", "48 hours ago"},
		"2026-04-16T21:30:00Z": {"an hour ago", "60 minutes ago"},
		"2026-01-16T22:30:00Z": {"3 months ago", "3mo"},
	} {
		for _, text := range texts {
			got, err := filters.ParseTime(text, now())
			if assert.NoError(t, err, text) {
				assert.Equal(t, want, got.Start.Format(time.RFC3339Nano), text)
			}
		}
	}
	got, err := filters.ParseTime("a month ago", time.Date(2026, 3, 31, 0, 0, 0, 0, time.UTC))
	require.NoError(t, err)
	assert.Equal(t, "2026-02-28", got.Start.Format(time.DateOnly))
}

func TestDaysAndTimesAreReadInTheChosenZone(t *testing.T) {
	for _, test := range []struct{ zone, text, start, end string }{
		{"europe/berlin", "2026-04-16 10:30", "04-16 08:30", "04-16 08:30"},
		{"Europe/Berlin", "2026-04-16 10:30 UTC", "04-16 10:30", "04-16 10:30"},
		{"Europe/Berlin", "today", "04-16 22:00", "04-17 22:00"},
		{"Europe/Berlin", "2026-03-29", "03-28 23:00", "03-29 22:00"},
		{"Europe/Berlin", "2026-10-25 02:30 CET", "10-25 01:30", "10-25 01:30"},
		{"America/Sao_Paulo", "2018-11-04", "11-04 03:00", "11-05 02:00"}, // it had no midnight
		{"-03:30", "16 Apr 2026 9am", "04-16 12:30", "04-16 12:30"},
		{"utc", "2026-04-16 10:30", "04-16 10:30", "04-16 10:30"},
	} {
		chosen := zone(t, zone(t, test.zone).String())
		got, err := filters.ParseTimeIn(test.text, now(), chosen)
		if assert.NoError(t, err, test) {
			assert.Equal(t, [2]string{test.start, test.end}, [2]string{got.Start.Format("01-02 15:04"), got.End().Format("01-02 15:04")}, test)
		}
	}
}

func TestARefusedTimeIsToldItsOwnCause(t *testing.T) {
	for text, want := range map[string]string{
		"2026-04-16 10:30": `add a zone, as in "2026-04-16 10:30:00 UTC"`, "04/05/2026": "put the year first", "3m": "min for minutes",
		"30 Feb 2026": "its month does not have", "2026-04-16 10:30 CST": "several zones", "2026-04-16 25:00Z": "not a time", "2026-04-16 10Z": "not a time",
	} {
		_, err := filters.ParseTime(text, now())
		assert.ErrorContains(t, err, want, text)
	}
	for text, want := range map[string]string{"2026-10-25 02:30": "add +02:00 or +01:00", "2026-03-29 02:30": "does not occur", "2026-04-16 10:30 EST": "several zones"} {
		_, err := filters.ParseTimeIn(text, now(), zone(t, "Europe/Berlin"))
		assert.ErrorContains(t, err, want, text)
	}
	for _, name := range []string{"", "Local", "EST", "Mars/Olympus", "../zoneinfo/UTC", "+25:00"} {
		_, err := filters.Zone(name)
		assert.ErrorContains(t, err, "not a known time zone", name)
	}
}

func TestAMisspeltParameterIsToldTheNearest(t *testing.T) {
	for typed, want := range map[string]string{
		"user-id": "user", "userId": "user", "entity_id": "entity-id", "EntityName": "entity", "event-type": "event", "since": "from", "q": "search",
		"ip-address": "ip", "outcomes": "outcome", "feild": "field", "correlation_id": "correlation", "utm_campaign": "", "x": "", "tz": "",
	} {
		assert.Equal(t, want, filters.Meant(typed, filters.Names()), typed)
	}
	assert.Equal(t, []string{`there is no parameter "user-id"; the nearest is "user"`},
		filters.Unknown(url.Values{"user-id": {"x"}, "limit": {"1"}, "to": {"now"}}, filters.Names("limit")))
}
