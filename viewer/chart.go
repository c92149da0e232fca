package viewer

import (
	"context"
	"net/url"
	"slices"
	"time"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/internal/ui/filters"
)

const (
	chartDays = 30
	// chartPatience keeps a slow count from holding up the list.
	chartPatience = 3 * time.Second
)

type chart struct {
	First, Last time.Time
	Total, Peak int64
	Bars        []bar
}

type bar struct {
	Day   time.Time
	Count int64
	URL   string
	// Height is in percent, and Outside says that the filter's time range leaves the day out.
	Height  int64
	Outside bool
}

// chartOf counts the filter's records over the latest days that include the one on show. It goes
// beyond the filter's time range, so that one day is seen among its neighbours. It returns nil
// if the counts cannot be had.
func (q *request) chartOf(query audit.Query, chosen url.Values, shown time.Time) *chart {
	c := &chart{Last: dateOf(time.Now().In(q.zone))}
	if shown = dateOf(shown); shown.After(c.Last) || !shown.After(c.Last.AddDate(0, 0, -chartDays)) {
		if c.Last = shown; query.OldestFirst {
			c.Last = shown.AddDate(0, 0, chartDays-1)
		}
	}
	c.First = c.Last.AddDate(0, 0, 1-chartDays)
	starts := make([]time.Time, chartDays+1)
	for i := range starts {
		day, err := filters.ParseTimeIn(c.First.AddDate(0, 0, i).Format(time.DateOnly), time.Time{}, q.zone)
		if starts[i] = day.Start; err != nil {
			return nil // a year that no filter takes
		}
	}
	counts, err := q.countBetween(query, starts)
	if err != nil {
		q.log(unexplained("counting by day", err))
		return nil
	}
	c.Peak = slices.Max(counts)
	for i, count := range counts {
		b := bar{Day: c.First.AddDate(0, 0, i), Count: count}
		b.Outside = !query.From.Before(starts[i+1]) || !query.To.IsZero() && !query.To.After(starts[i])
		if b.Count > 0 {
			const leastVisible = 6
			date := b.Day.Format(time.DateOnly)
			b.Height, b.URL = max(leastVisible, 100*b.Count/c.Peak), q.self(with(chosen, "from", date, "to", date))
		}
		c.Bars, c.Total = append(c.Bars, b), c.Total+count
	}
	return c
}

// countBetween counts the records from each start to the next. A store counts by UTC day, so
// another zone's days take a call each.
func (q *request) countBetween(query audit.Query, starts []time.Time) ([]int64, error) {
	ctx, cancel := context.WithTimeout(q.ctx, chartPatience)
	defer cancel()
	counts, step := make([]int64, len(starts)-1), 1
	if !slices.ContainsFunc(starts, func(start time.Time) bool { return !start.Equal(dateOf(start.UTC())) }) {
		step = len(counts)
	}
	for i := 0; i < len(counts); i += step {
		query.From, query.To = starts[i], starts[i+step]
		days, err := q.trail.CountByDay(ctx, query)
		if err != nil {
			return nil, err
		}
		for _, day := range days {
			counts[i+max(0, min(int(day.Day.Sub(starts[i])/(24*time.Hour)), step-1))] += day.Count
		}
	}
	return counts, nil
}

// dateOf returns the date that a time has in its zone, as that date's midnight in UTC.
func dateOf(moment time.Time) time.Time {
	return time.Date(moment.Year(), moment.Month(), moment.Day(), 0, 0, 0, 0, time.UTC)
}

// Top is where the bar starts, in percent from the top.
func (b bar) Top() int64 { return 100 - b.Height }
