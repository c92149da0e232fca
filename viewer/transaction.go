package viewer

import (
	"net/http"
	"slices"
	"strconv"
	"time"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/internal/ui/group"
	"github.com/gormtrail/audit/internal/ui/present"
)

const (
	mostParts  = 50
	mostTotals = 100
	// wholePatience is how long a transaction's own page counts.
	wholePatience = 20 * time.Second
)

type transactionView struct {
	headline
	Size           string
	Partial        bool
	Facts, Control []factView
	Totals         []totalView
	MoreTotals     int64
	Parts          []headline
	MoreParts      int64
	AllParts       string
	Exports        []link

	// Chips are the filters that narrow the entries.
	Chips  []link
	Search string
	entryPage
}

type totalView struct {
	present.Total
	deedView
	URL string
}

func (q *request) transactionPage() error {
	page, err := q.number("page")
	if err != nil {
		return err
	}
	query, err := q.query()
	if err != nil {
		return err
	}
	record, err := q.record("transaction")
	if err != nil {
		return err
	}
	var view transactionView
	whole, err := q.sumUp(&view, &record)
	if err != nil {
		return err
	}
	if query.PartOf = record.ID; whole.Changes > 0 {
		view.AllParts = q.link("", with(nil, "part-of", record.ID.String(), "order", "oldest"))
		view.Exports = q.exportLinks(with(nil, "part-of", record.ID.String(), "order", "oldest"))
		if err := q.fillChanges(&view, query, max(page, 1)); err != nil {
			return err
		}
	}
	chosen := only(q.params, entryFilters())
	if view.Chips, view.Search = q.chipsOf(chosen), chosen.Get("search"); len(chosen) == 0 && !whole.Partial {
		view.AllEntries = whole.Changes
	}
	return render(q, http.StatusOK, "transaction", view.Sentence, view)
}

func (q *request) sumUp(view *transactionView, record *audit.Transaction) (*group.Group, error) {
	whole, err := group.Each(q.ctx, q.trail, record, wholePatience, func(part *audit.Transaction) {
		if len(view.Parts) < mostParts {
			view.Parts = append(view.Parts, q.headlineOf(part))
		}
	})
	if err != nil {
		return nil, err
	}
	view.headline, view.Size, view.Partial = q.headlineOfGroup(whole), whole.Size(), whole.Partial
	view.Control, view.MoreParts = q.factsOf(whole.Facts()), whole.Records-int64(len(view.Parts))
	view.Facts = q.factsOf(slices.DeleteFunc(present.FactsIn(&whole.First, q.zone), func(fact present.Fact) bool {
		return slices.Contains([]string{"Privacy", "Ledger", "Recorded at", "Record ID"}, fact.Label) // these differ from part to part
	}))
	if whole.Records > 1 && !whole.Partial {
		view.Facts = slices.Insert(view.Facts, 1, q.factsOf([]present.Fact{{Label: "Last part", Value: present.TimeIn(whole.Last, q.zone)}})...)
	}
	totals := whole.Largest()
	for _, total := range totals[:min(len(totals), mostTotals)] {
		view.Totals = append(view.Totals, totalView{total, deedViewOf(total.Deed), q.self(with(nil, "entity", total.Entity, "action", actionFilter(total.Deed.Action)))})
	}
	view.MoreTotals = int64(len(totals) - len(view.Totals))
	return whole, nil
}

func actionFilter(action audit.Action) string {
	if action >= audit.ActionCustom {
		return strconv.Itoa(int(action))
	}
	return action.String()
}

// fillChanges pages through the entries of all parts, and puts a row that was split together again.
func (q *request) fillChanges(view *transactionView, query audit.Query, page int) error {
	ctx, cancel := q.streaming()
	defer cancel()
	query.OldestFirst, query.OnlyMatching = true, true
	var passed group.Group
	start, more := int64(page-1)*entriesPerPage, false
	for part, err := range q.trail.All(ctx, query) {
		if damaged, err := q.tolerate(err); err != nil {
			return err
		} else if damaged {
			continue
		}
		// before counts the changes ahead of the part's first entry.
		before, first := passed.Changes, int64(0)
		if passed.Add(&part) {
			if before, first = before-1, 1; len(view.Entries) > 0 {
				last := &view.Entries[len(view.Entries)-1]
				last.Changes = append(last.Changes, q.wholeEntryOf(&part, 0).Changes...)
			}
		}
		for i := max(first, start-before); i < int64(len(part.Entries)) && len(view.Entries) < entriesPerPage; i++ {
			entry := q.wholeEntryOf(&part, int(i))
			entry.Part = q.link("record/"+part.ID.String(), nil)
			view.Entries = append(view.Entries, entry)
		}
		if more = passed.Changes > start+entriesPerPage; more {
			break
		}
	}
	q.paginate(&view.entryPage, page, more)
	return nil
}
