package viewer

import (
	"net/http"
	"net/url"
	"strconv"

	"github.com/google/uuid"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/internal/ui/group"
	"github.com/gormtrail/audit/internal/ui/present"
)

// Bounds on one record's page. The record's JSON has the rest.
const (
	entriesPerPage = 25
	factBytes      = 2 << 10
	mostFacts      = 200
	rawBytes       = 64 << 10
)

type recordView struct {
	headline
	Facts, Control, Metadata []factView
	MoreMetadata             int64
	// Size is that of the transaction, erasure or purge, if the record is only a part of one.
	Size, Whole, FirstPart, AllParts string
	Exports                          []link

	entryPage

	Raw  []present.Piece
	JSON string
}

// An entryPage has the entries from FirstEntry to LastEntry, counting from 1. AllEntries is 0 if it is not known.
type entryPage struct {
	Entries                           []entryView
	FirstEntry, LastEntry, AllEntries int64
	Previous, Next                    string
}

type factView struct {
	Label string
	Value present.Value
	URL   string
	// Refers is the row that the value is the key of.
	Refers *link
}

func (q *request) recordPage() error {
	page, err := q.number("page")
	if err != nil {
		return err
	}
	record, err := q.record("record")
	if err != nil {
		return err
	}
	raw, err := present.JSON(record.Encoded(), "  ")
	if err != nil {
		return err
	}
	control, metadata := present.Metadata(&record)
	shown := min(len(metadata), mostFacts)
	view := recordView{
		headline: q.headlineOf(&record), Facts: q.factsOf(present.FactsIn(&record, q.zone)), Control: q.factsOf(control),
		Metadata: q.factsOf(metadata[:shown]), MoreMetadata: int64(len(metadata) - shown),
		Raw: present.Block(string(raw), rawBytes), JSON: q.root() + "api/records/" + record.ID.String(),
	}
	if err := q.placeInGroup(&view, &record); err != nil {
		return err
	}
	q.fillEntries(&view.entryPage, &record, page)
	return render(q, http.StatusOK, "record", view.Sentence, view)
}

func (q *request) placeInGroup(view *recordView, record *audit.Transaction) error {
	g, err := group.Of(q.ctx, q.trail, record, countPatience)
	if err != nil {
		return err
	}
	parts := with(nil, "part-of", record.ID.String(), "order", "oldest")
	if g.Records == 1 && record.PartOf == uuid.Nil {
		if len(record.Entries) > entriesPerPage {
			view.Whole = q.link("transaction/"+record.ID.String(), nil)
		}
		if len(record.Entries) > 0 {
			view.Exports = q.exportLinks(parts)
		}
		return nil
	}
	view.Size, view.Whole = g.Size(), q.link("transaction/"+g.First.ID.String(), nil)
	if g.First.ID != record.ID {
		view.FirstPart = q.link("record/"+g.First.ID.String(), nil)
	}
	if g.IsTransaction() {
		view.AllParts = q.link("", parts)
	}
	return nil
}

func (q *request) fillEntries(view *entryPage, record *audit.Transaction, page int) {
	pages := (len(record.Entries) + entriesPerPage - 1) / entriesPerPage
	page = max(1, min(page, pages))
	start := (page - 1) * entriesPerPage
	for i := start; i < min(start+entriesPerPage, len(record.Entries)); i++ {
		view.Entries = append(view.Entries, q.wholeEntryOf(record, i))
	}
	view.AllEntries = int64(len(record.Entries))
	q.paginate(view, page, page < pages)
}

func (q *request) wholeEntryOf(record *audit.Transaction, i int) entryView {
	return q.linkedEntryOf(record, i, budget{properties: 500, valueBytes: 4 << 10})
}

func (q *request) paginate(view *entryPage, page int, more bool) {
	view.FirstEntry = int64(page-1)*entriesPerPage + 1
	view.LastEntry = view.FirstEntry + int64(len(view.Entries)) - 1
	if page > 1 {
		view.Previous = q.self(with(q.taken(), "page", strconv.Itoa(page-1)))
	}
	if more {
		view.Next = q.self(with(q.taken(), "page", strconv.Itoa(page+1)))
	}
}

func (q *request) factsOf(facts []present.Fact) []factView {
	views := make([]factView, len(facts))
	for i, fact := range facts {
		views[i] = factView{Label: fact.Label, Value: present.ValueOf(&fact.Value, factBytes)}
		if fact.Filter != "" && fact.Value != audit.Erased {
			views[i].URL = q.link("", url.Values{fact.Filter: {fact.Value}})
			if fact.Filter == "user" {
				views[i].URL = q.actorLink(fact.Value)
			}
		}
	}
	return views
}
