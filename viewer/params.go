package viewer

import (
	"cmp"
	"maps"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/internal/ui/filters"
	"github.com/gormtrail/audit/internal/ui/lookup"
	"github.com/gormtrail/audit/internal/ui/present"
)

func (q *request) readParams() (err error) {
	if q.params, err = url.ParseQuery(q.r.URL.RawQuery); err != nil {
		return badRequest("The URL's parameters cannot be read: %v.", err)
	}
	for name, values := range q.params {
		if !slices.Contains(values, "") {
			continue
		}
		if q.isAPI() {
			return badRequest("%s: the value is empty", present.Line(name, 60))
		}
		// A form sends its empty fields too.
		q.blanks = true
		if q.params[name] = slices.DeleteFunc(values, func(value string) bool { return value == "" }); len(q.params[name]) == 0 {
			delete(q.params, name)
		}
	}
	// Where nobody reads a notice, or it would come too late, a misspelt filter must not select everything.
	if names := q.unknown(); len(names) > 0 && (q.isAPI() || q.route.acts) && q.route.path != "api/openapi.json" {
		return badRequest("%s: there is no such parameter%s", present.Line(names[0], 60), q.nearest(names[0]))
	}
	return q.readZone()
}

func (q *request) unknown() []string {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(q.params)), func(name string) bool { return slices.Contains(q.route.params, name) })
}

func (q *request) nearest(name string) string {
	if meant := filters.Meant(name, q.route.params); meant != "" {
		return "; the nearest is " + strconv.Quote(meant)
	}
	return ""
}

// ignored says which parameters had no effect on a page.
func (q *request) ignored() (notices []notice) {
	const mostNotices = 5
	if q.route.acts {
		return nil
	}
	names := q.unknown()
	for _, name := range names[:min(len(names), mostNotices)] {
		n := notice{Text: `This page has no parameter "` + present.Line(name, 60) + `", and has ignored it.`}
		if meant := filters.Meant(name, q.route.params); meant != "" {
			mended := with(q.params, name, "")
			mended[meant] = q.params[name]
			n.Mend = link{"Use " + strconv.Quote(meant) + " instead", q.self(mended)}
		}
		notices = append(notices, n)
	}
	return notices
}

// taken returns the parameters that the route takes.
func (q *request) taken() url.Values { return only(q.params, q.route.params) }

func only(params url.Values, names []string) url.Values {
	kept := with(params)
	maps.DeleteFunc(kept, func(name string, _ []string) bool { return !slices.Contains(names, name) })
	return kept
}

// entryFilters are those that choose among a record's entries.
func entryFilters() []string {
	return []string{"entity", "entity-id", "action", "field", "search", "label", "value", "old-value", "new-value"}
}

func (q *request) query() (audit.Query, error) {
	params := q.taken()
	query, err := filters.ParseIn(params, time.Now(), q.chosenZone())
	if err != nil {
		return query, badRequest("%v", err)
	}
	query.Cursor = params.Get("cursor")
	if query.Limit, err = q.number("limit"); err != nil {
		return query, err
	}
	query.Field, err = lookup.Field(q.ctx, q.trail, query)
	return query, err
}

// number returns a parameter that counts from 1, or 0 if it is absent.
func (q *request) number(name string) (int, error) {
	if !q.taken().Has(name) {
		return 0, nil
	}
	number, err := strconv.ParseInt(q.params.Get(name), 10, 32)
	if err != nil || number < 1 {
		return 0, badRequest("%s: it must be a whole number from 1 up", name)
	}
	return int(number), nil
}

// unmatched explains an empty first page. said is what the trail has said of it.
func (q *request) unmatched(query audit.Query, said string) string {
	if query.Cursor != "" && !q.params.Has("searched") {
		return said
	}
	return cmp.Or(lookup.Unmatched(q.ctx, q.trail, query), said)
}

// trimmed returns a link to the page without the spaces around its parameters' values, if there are any.
func (q *request) trimmed() *link {
	params, changed := q.taken(), false
	for name, values := range params {
		params[name] = slices.Clone(values)
		for i, value := range values {
			params[name][i] = cmp.Or(strings.TrimSpace(value), value)
			changed = changed || params[name][i] != value && !slices.Contains([]string{"search", "label", "value", "ip", "from", "to"}, name)
		}
	}
	if !changed {
		return nil
	}
	return &link{"Try without the spaces", q.self(params)}
}

// recordList leaves the filters' values out: a search could name what policy hides, or someone later erased.
func (q *request) recordList(page string, count int) error {
	used := slices.DeleteFunc(filters.Names(), func(name string) bool { return !q.params.Has(name) })
	return q.recordView(page, map[string]string{"view.filters": strings.Join(used, ","), "view.records": strconv.Itoa(count)})
}
