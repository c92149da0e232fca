package viewer

import (
	"context"
	"net/url"
	"time"

	"github.com/gormtrail/audit"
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
	c := &chart{Last: utcDay(time.Now())}
	if shown.After(c.Last) || !shown.After(c.Last.AddDate(0, 0, -chartDays)) {
		if c.Last = shown; query.OldestFirst {
			c.Last = shown.AddDate(0, 0, chartDays-1)
		}
	}
	c.First = c.Last.AddDate(0, 0, 1-chartDays)
	window := query
	window.From, window.To = c.First, c.Last.AddDate(0, 0, 1)
	ctx, cancel := context.WithTimeout(q.ctx, chartPatience)
	defer cancel()
	days, err := q.trail.CountByDay(ctx, window)
	if err != nil {
		q.log(unexplained("counting by day", err))
		return nil
	}
	counts := map[int64]int64{}
	for _, day := range days {
		counts[day.Day.Unix()] = day.Count
		c.Total, c.Peak = c.Total+day.Count, max(c.Peak, day.Count)
	}
	for i := range chartDays {
		day := c.First.AddDate(0, 0, i)
		b := bar{Day: day, Count: counts[day.Unix()]}
		b.Outside = !query.From.Before(day.AddDate(0, 0, 1)) || !query.To.IsZero() && !query.To.After(day)
		if b.Count > 0 {
			const leastVisible = 6
			date := day.Format(time.DateOnly)
			b.Height, b.URL = max(leastVisible, 100*b.Count/c.Peak), q.link("", with(chosen, "from", date, "to", date))
		}
		c.Bars = append(c.Bars, b)
	}
	return c
}

// Top is where the bar starts, in percent from the top.
func (b bar) Top() int64 { return 100 - b.Height }
