package filters

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"
)

// TimeForms lists what ParseTime accepts.
const TimeForms = "a UTC day (2026-04-16, 16 Apr 2026, yesterday), a time with its zone (2026-04-16T09:30:00Z, " +
	"2026-04-16 11:30 +02:00), an age (30min, 12h, 90d, 2 days ago) or now"

const timeFormsInAZone = "a day (2026-04-16, 16 Apr 2026, yesterday), a time (2026-04-16 11:30), an age (30min, 12h, 90d, 2 days ago) or now"

// A Time is a moment, or a whole day.
type Time struct {
	Start time.Time
	// next is the start of the next day, or zero for a moment.
	next time.Time
}

// End returns the first moment after a day, or else the moment itself.
func (t Time) End() time.Time { return cmp.Or(t.next, t.Start) }

// Last returns the last moment of a day, or else the moment itself.
func (t Time) Last() time.Time {
	if t.next.IsZero() {
		return t.Start
	}
	return t.next.Add(-time.Microsecond)
}

// ParseTime is ParseTimeIn for a reader who has chosen no zone.
func ParseTime(text string, now time.Time) (Time, error) { return ParseTimeIn(text, now, nil) }

var errNoTime = errors.New("is ambiguous or not a time")

// ParseTimeIn reads a time as people type it. Days, and times that name no zone, are in the zone
// that the reader has chosen. If that is nil, days are UTC's and such times are refused, as is all
// that could mean two things: 04/05/2026, 3m, or 02:30 on the night when the clocks go back.
func ParseTimeIn(text string, now time.Time, zone *time.Location) (Time, error) {
	typed := strings.Join(strings.Fields(text), " ")
	parsed, err := parseTime(typed, now, zone)
	// An earlier year could be the zero time, which means no bound at all.
	if err == nil && parsed.Start.Year() < 1000 {
		err = errNoTime
	}
	if err == nil {
		return parsed, nil
	}
	forms, cause := TimeForms, ""
	if zone != nil {
		forms = timeFormsInAZone
	}
	switch {
	case !errors.Is(err, errNoTime):
		return Time{}, fmt.Errorf("%s %w. You can give %s", quote(text), err, forms)
	case yearLast.MatchString(typed):
		cause = ". Countries differ on whether the day or the month comes first, so put the year first, or name the month"
	case minutesOrMonths.MatchString(typed):
		cause = ". Write min for minutes, or mo for months"
	}
	return Time{}, fmt.Errorf("%s %w; use %s%s", quote(text), err, forms, cause)
}

var (
	yearLast        = regexp.MustCompile(`^\d\d?[-/.]\d\d?[-/.]\d{2,4}`)
	minutesOrMonths = regexp.MustCompile(`(?i)^\d+ ?m( ago)?$`)
	ageForm         = regexp.MustCompile(`^(?:(\d{1,6}) ?|an? )([a-z]+)(?: ago)?$`)
	// A date is followed by nothing, by a zone, or by a clock and perhaps a zone.
	dateForm = regexp.MustCompile(`(?i)^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?` +
		`(today|yesterday|\d{4}[-/.]\d\d?[-/.]\d\d?|\d{8}|\d\d?(?:st|nd|rd|th|\.)?[ /-]?[a-z]{3,9}\.?,?[ /-]?\d{4}|` +
		`[a-z]{3,9}\.? \d\d?(?:st|nd|rd|th)?,? \d{4}|\d{4}[ /-][a-z]{3,9}[ /-]\d\d?)(.*)$`)
	clockForm = regexp.MustCompile(`(?i)^(?:T|,? (?:at )?)(\d\d?)(?::(\d\d)(?::(\d\d)(?:[.,](\d{1,9}))?)?)?(?: ?([ap])m)? ?(.*)$`)
	datePart  = regexp.MustCompile(`(\d+)(?:st|nd|rd|th)?|[a-z]+`)
)

func parseTime(text string, now time.Time, chosen *time.Location) (Time, error) {
	if strings.EqualFold(text, "now") {
		return Time{Start: now.UTC()}, nil
	}
	if match := ageForm.FindStringSubmatch(strings.ToLower(text)); match != nil {
		return parseAge(number(cmp.Or(match[1], "1")), match[2], now.UTC())
	}
	match := dateForm.FindStringSubmatch(text)
	if match == nil {
		return Time{}, errNoTime
	}
	clock, named := clockForm.FindStringSubmatch(match[2]), strings.TrimSpace(match[2])
	if clock != nil {
		named = clock[6]
	}
	zone, abbreviation, err := zoneAfter(named, chosen)
	if err != nil {
		return Time{}, err
	}
	date, err := parseDate(strings.ToLower(match[1]), now.In(cmp.Or(zone, time.UTC)))
	switch {
	case err != nil:
		return Time{}, err
	case clock == nil && abbreviation != "":
		return Time{}, errNoTime
	case clock == nil:
		zone = cmp.Or(zone, time.UTC)
		return Time{Start: dayStart(date, zone), next: dayStart(date.AddDate(0, 0, 1), zone)}, nil
	}
	sinceMidnight, err := parseClock(clock)
	if err != nil {
		return Time{}, err
	}
	return momentOf(date.Add(sinceMidnight), zone, abbreviation)
}

var (
	// An offset may be followed by a name for people, as in "+02:00 CEST".
	labelledOffset   = regexp.MustCompile(`(?i)^((?:UTC|GMT)?[+-][\d:]+) \(?[a-z/_+\d:-]+\)?$|^[a-z]+ \(((?:UTC|GMT)?[+-][\d:]+)\)$`)
	abbreviationForm = regexp.MustCompile(`^[A-Za-z]{3,5}$`)
)

// zoneAfter reads what follows a date or a clock. An abbreviation counts only as the chosen zone's.
func zoneAfter(text string, chosen *time.Location) (_ *time.Location, abbreviation string, _ error) {
	if match := labelledOffset.FindStringSubmatch(text); match != nil {
		text = match[1] + match[2]
	}
	switch zone := zoneNamed(text); {
	case zone != nil:
		return zone, "", nil
	case text == "" || abbreviationForm.MatchString(text):
		return chosen, text, nil
	}
	return nil, "", errNoTime
}

// parseDate returns a date's midnight in UTC.
func parseDate(text string, now time.Time) (time.Time, error) {
	today := time.Date(now.Year(), now.Month(), now.Day(), 0, 0, 0, 0, time.UTC)
	switch text {
	case "today":
		return today, nil
	case "yesterday":
		return today.AddDate(0, 0, -1), nil
	}
	var parts []string
	for _, part := range datePart.FindAllStringSubmatch(text, -1) {
		parts = append(parts, cmp.Or(part[1], strings.Replace(part[0], "september", "sep", 1)))
	}
	joined := strings.Replace(strings.Join(parts, " "), "sept", "sep", 1)
	for _, layout := range []string{"2006 1 2", "20060102", "2 Jan 2006", "2 January 2006", "Jan 2 2006", "January 2 2006", "2006 Jan 2", "2006 January 2"} {
		date, err := time.Parse(layout, joined)
		if err == nil {
			return date, nil
		}
		if bad, ok := errors.AsType[*time.ParseError](err); ok && strings.Contains(bad.Message, "day out of range") {
			return date, errors.New("is a day that its month does not have")
		}
	}
	return time.Time{}, errNoTime
}

// parseClock reads a match of clockForm.
func parseClock(match []string) (time.Duration, error) {
	hour, minute, second, half := number(match[1]), number(match[2]), number(match[3]), strings.ToLower(match[5])
	if hour > 23 || minute > 59 || second > 59 || half == "" && match[2] == "" || half != "" && (hour < 1 || hour > 12) {
		return 0, errNoTime
	}
	if half != "" {
		hour = hour%12 + 12*strings.Index("ap", half)
	}
	return time.Duration((hour*60+minute)*60+second)*time.Second + time.Duration(number((match[4] + "000000000")[:9])), nil
}

func momentOf(wall time.Time, zone *time.Location, abbreviation string) (Time, error) {
	var found []time.Time
	if zone != nil {
		found = moments(wall, zone)
	}
	if abbreviation != "" {
		found = slices.DeleteFunc(found, func(moment time.Time) bool { return !strings.EqualFold(moment.Format("MST"), abbreviation) })
	}
	switch {
	case len(found) == 1:
		return Time{Start: found[0].UTC()}, nil
	case len(found) > 1:
		return Time{}, fmt.Errorf("comes twice in %s, as the clocks go back; add %s or %s", zone, found[0].Format("-07:00"), found[1].Format("-07:00"))
	case abbreviation != "":
		return Time{}, errors.New("ends in an abbreviation, which could mean several zones; give an offset such as -05:00, or a place such as America/New_York")
	case zone == nil:
		return Time{}, fmt.Errorf("is ambiguous; add a zone, as in %q, or choose a zone for all times", wall.Format("2006-01-02 15:04:05.999999999 UTC"))
	}
	return Time{}, fmt.Errorf("does not occur in %s, as the clocks go forward", zone)
}

func parseAge(count int, unit string, now time.Time) (Time, error) {
	back := func(length time.Duration) (Time, error) {
		return Time{Start: now.Add(-time.Duration(count) * length)}, nil
	}
	switch unit {
	case "s", "sec", "secs", "second", "seconds":
		return back(time.Second)
	case "min", "mins", "minute", "minutes":
		return back(time.Minute)
	case "h", "hr", "hrs", "hour", "hours":
		return back(time.Hour)
	case "d", "day", "days":
		return Time{Start: now.AddDate(0, 0, -count)}, nil
	case "w", "week", "weeks":
		return Time{Start: now.AddDate(0, 0, -7*count)}, nil
	case "mo", "month", "months":
		earlier := now.AddDate(0, -count, 0)
		if earlier.Day() != now.Day() { // a month before 31 March is not in March
			earlier = earlier.AddDate(0, 0, -earlier.Day())
		}
		return Time{Start: earlier}, nil
	case "y", "yr", "yrs", "year", "years":
		return Time{Start: now.AddDate(-count, 0, 0)}, nil
	}
	return Time{}, errNoTime
}
