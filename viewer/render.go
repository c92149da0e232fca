package viewer

import (
	"bytes"
	"html/template"
	"maps"
	"net/url"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/gormtrail/audit/export"
	"github.com/gormtrail/audit/internal/ui/present"
)

// nameBytes is how much of a name, a key or a summary a page shows.
const nameBytes = 300

func parseTemplates() (*template.Template, error) {
	return template.New("").Funcs(template.FuncMap{
		"text":     func(text string) []present.Piece { return present.Pieces(text, nameBytes) },
		"line":     func(text string) string { return present.Line(text, nameBytes) },
		"sentence": sentence,
		"number":   present.Number,
		"count":    present.Count,
		"full":     func(moment time.Time) string { return present.TimeIn(moment, moment.Location()) },
		"offset":   func(moment time.Time) string { return present.Offset(moment, moment.Location()) },
	}).ParseFS(files, "templates/*.html")
}

// A frame is what every page has around its content.
type frame[T any] struct {
	Title, Heading string
	// Page names the template. Root is the relative URL of the viewer, to which a route's path is added.
	Page, Root             string
	Home, Entities, Ledger string
	Access                 Access
	// Ignored has a notice for each parameter that the page does not take.
	Ignored []notice
	Zone    zoneView
	Content T
}

// A notice is a sentence, with a link that may mend what it says.
type notice struct {
	Text string
	Mend link
}

func render[T any](q *request, status int, page, heading string, content T) error {
	var body bytes.Buffer
	whole := frame[T]{
		Title: q.config.Title, Heading: heading, Page: page, Root: q.root(), Home: q.link("", nil), Entities: q.link("entity/list", nil),
		Ledger: q.link("ledger/status", nil), Access: q.access, Ignored: q.ignored(), Zone: q.zoneView(page != "error" && !q.route.acts), Content: content,
	}
	if err := q.templates.ExecuteTemplate(&body, page, whole); err != nil {
		return err
	}
	q.send(status, "text/html; charset=utf-8", body.Bytes())
	return nil
}

func (q *request) root() string {
	return "./" + strings.Repeat("../", strings.Count(q.route.path, "/"))
}

// link returns the relative URL of a route, in the zone that the reader has chosen.
func (q *request) link(path string, params url.Values) string {
	if params = with(params, "zone", q.params.Get("zone")); len(params) > 0 {
		path += "?" + params.Encode()
	}
	return q.root() + path
}

// self is link for the page that is being shown.
func (q *request) self(params url.Values) string {
	return q.link(strings.Replace(q.route.path, "{id}", q.id, 1), params)
}

// sentences makes one of each line of the library's.
func sentences(text string) (all []string) {
	for line := range strings.Lines(text) {
		all = append(all, sentence(line))
	}
	return all
}

func sentence(clause string) string {
	const mostBytes = 2000
	first, size := utf8.DecodeRuneInString(clause)
	return present.Line(string(unicode.ToUpper(first))+strings.TrimSuffix(clause[size:], "\n"), mostBytes) + "."
}

// A link is a labelled URL.
type link struct{ Label, URL string }

func (q *request) exportLinks(params url.Values) []link {
	if !q.access.Export {
		return nil
	}
	var links []link
	for _, format := range []export.Format{export.CSV, export.JSON, export.NDJSON, export.CEF} {
		links = append(links, link{strings.ToUpper(string(format)), q.link("api/export", with(params, "format", string(format)))})
	}
	return links
}

// with returns a copy of params with pairs of names and values set. An empty value removes its name.
func with(params url.Values, pairs ...string) url.Values {
	changed := url.Values{}
	maps.Copy(changed, params)
	for i := 0; i < len(pairs); i += 2 {
		if changed.Set(pairs[i], pairs[i+1]); pairs[i+1] == "" {
			changed.Del(pairs[i])
		}
	}
	return changed
}
