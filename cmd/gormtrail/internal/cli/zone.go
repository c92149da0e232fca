package cli

import (
	"cmp"
	"fmt"
	"time"

	"github.com/gormtrail/audit/internal/ui/filters"
	"github.com/gormtrail/audit/internal/ui/present"
)

// shownZone is the one that times are printed in. JSON and exports keep to UTC.
func (a *app) shownZone() *time.Location { return cmp.Or(a.zone, time.UTC) }

// time returns a time in full, with its zone.
func (a *app) time(moment time.Time) string { return present.TimeIn(moment, a.shownZone()) }

// stamp returns a time as one word, for the first column of a list.
func (a *app) stamp(moment time.Time) string { return moment.In(a.shownZone()).Format(time.RFC3339) }

// parseTime reads the value of a flag.
func (a *app) parseTime(name, value string) (filters.Time, error) {
	parsed, err := filters.ParseTimeIn(value, a.Now(), a.zone)
	if err != nil {
		return parsed, flagValueError(fmt.Errorf("%s: %w", name, err))
	}
	return parsed, nil
}
