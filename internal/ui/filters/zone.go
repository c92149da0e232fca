package filters

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"
)

var (
	offsetForm = regexp.MustCompile(`(?i)^(?:UTC|GMT)? ?([+-])(\d\d?)(?::?([0-5]\d))?$`)
	placeForm  = regexp.MustCompile(`^[A-Za-z_]{1,20}(/[A-Za-z0-9_+-]{1,30}){1,2}$`)
	wordStart  = regexp.MustCompile(`(^|[/_])[a-z]`)
)

// Zone reads a time zone: UTC, a place such as Europe/Berlin, or an offset such as +02:00. It reads
// the result's String back. It refuses abbreviations, since CST or IST could each mean three zones.
func Zone(name string) (*time.Location, error) {
	if zone := zoneNamed(strings.TrimSpace(name)); zone != nil {
		return zone, nil
	}
	return nil, fmt.Errorf("%s is not a known time zone; use UTC, a place such as Europe/Berlin, or an offset such as +02:00", quote(name))
}

func zoneNamed(name string) *time.Location {
	if upper := strings.ToUpper(name); upper == "UTC" || upper == "GMT" || upper == "Z" {
		return time.UTC
	}
	if match := offsetForm.FindStringSubmatch(name); match != nil {
		hours, minutes := number(match[2]), number(match[3])
		if hours > 23 {
			return nil
		}
		return time.FixedZone(fmt.Sprintf("%s%02d:%02d", match[1], hours, minutes), number(match[1]+"1")*(hours*60+minutes)*60)
	}
	if !placeForm.MatchString(name) {
		return nil
	}
	for _, spelling := range []string{name, wordStart.ReplaceAllStringFunc(strings.ToLower(name), strings.ToUpper)} {
		if zone, err := time.LoadLocation(spelling); err == nil {
			return zone
		}
	}
	return nil
}

// number reads digits that a pattern has matched. None is 0.
func number(digits string) int {
	n, _ := strconv.Atoi(digits)
	return n
}

// moments returns those at which a zone's clocks show what wall shows in UTC: none in the hour that
// summer time skips, and two in the hour that it repeats.
func moments(wall time.Time, zone *time.Location) (found []time.Time) {
	for _, near := range []time.Time{wall.AddDate(0, 0, -1), wall.AddDate(0, 0, 1)} {
		_, offset := near.In(zone).Zone()
		moment := wall.Add(-time.Duration(offset) * time.Second).In(zone)
		if _, there := moment.Zone(); there == offset && (len(found) == 0 || !found[0].Equal(moment)) {
			found = append(found, moment)
		}
	}
	return found
}

// dayStart returns when a date, given as its midnight in UTC, begins in a zone.
func dayStart(date time.Time, zone *time.Location) time.Time {
	if found := moments(date, zone); len(found) > 0 {
		return found[0].UTC()
	}
	_, before := date.AddDate(0, 0, -1).In(zone).Zone() // the clocks jump at midnight
	return date.Add(-time.Duration(before) * time.Second)
}
