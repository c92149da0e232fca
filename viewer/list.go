package viewer

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"net/url"
	"strconv"
	"time"

	"github.com/google/uuid"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/internal/ui/filters"
	"github.com/gormtrail/audit/internal/ui/group"
	"github.com/gormtrail/audit/internal/ui/lookup"
	"github.com/gormtrail/audit/internal/ui/present"
)

const (
	listPageSize = 50
	// listPatience is how long a page looks for rows before it shows how far it has come.
	listPatience = 3 * time.Second
	// countPatience is how long a page counts the parts of what is not its own subject.
	countPatience  = 2 * time.Second
	streamPatience = 30 * time.Second
)

type listView struct {
	filterForm
	Actor   *actorView
	Problem string
	// Widened says that no summary had the text, so that it was searched for everywhere.
	Widened bool
	// Unmatched has a sentence for each name or ID that no record has, and Retry searches that may find more.
	Unmatched []string
	Retry     []link

	Chart       *chart
	Days        []listDay
	Incomplete  bool
	Exports     []link
	Timeline    string
	First, Next string
	OldestFirst bool
	// Paused is set if the page is short for want of time. Exhausted says that there is no row at all.
	Paused    *searched
	Exhausted bool
}

// searched says how many records have been looked at, and the time of the last.
type searched struct {
	Records int64
	Reached time.Time
}

// A listDay ends early where the clocks change, since its heading gives the offset.
type listDay struct {
	Day  time.Time
	Rows []listRow
}

func (q *request) listPage() error { return q.showList("list", "Activity", nil) }

func (q *request) showList(page, heading string, actor *actorView, fixed ...string) error {
	if q.blanks {
		q.redirect(q.self(q.params), "")
		return nil
	}
	view, status, offer := listView{Actor: actor}, http.StatusOK, lookup.Offer{}
	if err := q.fillList(page, &view); err == nil {
		offer = q.offer()
	} else {
		// The form stays, so that the mistake can be put right. Nothing else does, as the view may not be on record.
		told := q.explain(err)
		view, status, heading = listView{Problem: told.message}, told.status, "Activity"
	}
	view.filterForm = q.filterFormOf(offer, fixed...)
	if view.Paused != nil && len(view.Days) == 0 {
		q.w.Header().Set("Refresh", "0; url="+view.Next)
	}
	return render(q, status, "list", heading, view)
}

func (q *request) fillList(page string, view *listView) error {
	chosen := only(q.params, filters.Names())
	query, err := q.query()
	if err != nil {
		return err
	}
	earlier, err := q.number("searched")
	if err != nil {
		return err
	}
	l := listing{request: q, query: query, most: min(cmp.Or(query.Limit, listPageSize), audit.MaxPageSize), searched: searched{Records: int64(earlier)}}
	if err := l.fill(); err != nil {
		return err
	}
	// What was typed as a part of a summary may be a label or a value, as in a link from before there was a search.
	if len(l.rows) == 0 && l.next == "" && query.Cursor == "" && query.Text != "" && query.Search == "" {
		view.Widened, q.params = true, with(q.params, "text", "", "search", query.Text)
		return q.fillList(page, view)
	}
	if err := q.recordList(page, len(l.rows)); err != nil {
		return err
	}
	view.Incomplete, view.OldestFirst, view.Days = l.incomplete, query.OldestFirst, daysOf(l.rows)
	paging := with(chosen, "limit", q.params.Get("limit"))
	if query.Cursor != "" && earlier == 0 {
		view.First = q.self(paging)
	}
	// searched says that no page before had a row.
	if len(l.rows) == 0 && view.First == "" {
		paging.Set("searched", strconv.FormatInt(max(l.searched.Records, 1), 10))
	}
	if l.next != "" {
		if view.Next = q.self(with(paging, "cursor", l.next)); len(l.rows) < l.most {
			view.Paused = &searched{l.searched.Records, l.searched.Reached.In(q.zone)}
		}
	}
	if view.Exhausted = len(l.rows) == 0 && l.next == ""; view.Exhausted {
		view.Unmatched, view.Retry = sentences(q.unmatched(query, l.unmatched)), q.retries(chosen)
	}
	if len(l.rows) > 0 {
		if view.Exports = q.exportLinks(chosen); !scans(&query) { // which would read every record once more
			view.Chart = q.chartOf(query, chosen, view.Days[0].Day)
		}
		if query.EntityName != "" && query.EntityID != "" {
			view.Timeline = q.link("entity/timeline", only(chosen, []string{"entity", "entity-id", "tenant"}))
		}
	}
	return nil
}

func (q *request) retries(chosen url.Values) (links []link) {
	if trimmed := q.trimmed(); trimmed != nil {
		links = append(links, *trimmed)
	}
	if typed := chosen.Get("user"); typed != "" && !chosen.Has("search") && len(links) == 0 { // which may be a name
		links = append(links, link{"Search everywhere for “" + present.Line(typed, 60) + "”", q.link("", with(chosen, "user", "", "search", typed))})
	}
	return links
}

func daysOf(rows []listRow) (days []listDay) {
	const dayAndOffset = "2006-01-02 -07:00"
	for _, row := range rows {
		if len(days) == 0 || days[len(days)-1].Day.Format(dayAndOffset) != row.Time.Format(dayAndOffset) {
			days = append(days, listDay{Day: row.Time})
		}
		days[len(days)-1].Rows = append(days[len(days)-1].Rows, row)
	}
	return days
}

func scans(query *audit.Query) bool {
	return cmp.Or(query.Search, query.Label, query.Value, query.OldValue, query.NewValue, query.IPAddress) != ""
}

// A listing gathers one page's rows, of which one may stand for many records.
type listing struct {
	*request
	query audit.Query
	most  int

	rows       []listRow
	next       string
	searched   searched
	incomplete bool
	unmatched  string
}

func (l *listing) fill() error {
	names, err := lookup.NamesOf(l.ctx, l.trail, l.query)
	if err != nil {
		return err
	}
	lister, began := group.NewLister(l.trail, l.query, countPatience), time.Now()
	for l.next = l.query.Cursor; ; {
		page, err := l.nextPage()
		if err != nil {
			return err
		}
		for i := range page.Transactions {
			record := &page.Transactions[i]
			var whole *group.Group
			repeat := lister.Listed(record)
			if len(l.rows) == l.most && !repeat {
				return nil
			}
			if l.query.PartOf == uuid.Nil { // which asks for the parts themselves
				if whole, repeat, err = lister.Next(l.ctx, record); err != nil {
					return err
				}
			}
			if l.next = group.After(record, l.query.OldestFirst); !repeat {
				l.rows = append(l.rows, l.rowOf(record, whole, &l.query, &names))
			}
		}
		if l.next = page.Next; l.next == "" || time.Since(began) > listPatience {
			return nil
		}
	}
}

func (l *listing) nextPage() (page audit.Page, err error) {
	query, before := l.query, l.searched.Records
	query.Cursor, query.Limit, query.OnlyMatching = l.next, l.most+1, len(only(l.params, entryFilters())) > 0
	if scans(&query) {
		query.Progress = func(read int64, reached time.Time) { l.searched = searched{before + read, reached} }
		// A scan pauses halfway to the deadline, but only when the store hands it a record.
		ctx, cancel := context.WithTimeout(l.ctx, 2*listPatience)
		page, err = l.trail.Query(ctx, query)
		cancel()
	}
	if !scans(&query) || errors.Is(err, context.DeadlineExceeded) {
		page, err = l.trail.Query(l.ctx, query)
	}
	if count := len(page.Transactions); count > 0 && !scans(&query) {
		l.searched = searched{before + int64(count), page.Transactions[count-1].Timestamp}
	}
	damaged, err := l.tolerate(err)
	l.incomplete, l.unmatched = l.incomplete || damaged, page.Unmatched
	return page, err
}
