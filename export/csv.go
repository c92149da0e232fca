package export

import (
	"bufio"
	"cmp"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/google/uuid"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/internal/ui/present"
)

const csvHeader = "Timestamp,UserId,UserName,EventType,Outcome," +
	"Action,EntityName,EntityId,EntityLabel," +
	"PropertyName,PropertyType,OldValue,NewValue,OldIsNull,NewIsNull,Flags," +
	"Summary,FailureReason,ActorType,ImpersonatedBy,IpAddress,TenantId,TenantName," +
	"CorrelationId,TraceId,Source,SourceEventId,GdprState,Metadata,Id,PartOf,Position\r\n"

// Each row repeats its record's cells, so long ones times many rows could be terabytes. Once a
// record's rows have repeated csvRepeatedBytes, the rest have such cells cut to csvRepeatedCell characters.
const (
	csvRepeatedBytes = 64 << 20
	csvRepeatedCell  = 1000
)

// recordCells returns the cells that stand before and after an entry's, of up to limit characters each.
func recordCells(t *audit.Transaction, limit int) (before, after string) {
	const microseconds = "2006-01-02T15:04:05.000000Z"
	var partOf string
	if t.PartOf != uuid.Nil {
		partOf = t.PartOf.String()
	}
	join := func(cells ...string) string {
		for i, cell := range cells {
			if len(cell) > limit {
				cells[i] = clip(cell, limit)
			}
		}
		return csvCells(cells...)
	}
	before = join(t.Timestamp.In(time.UTC).Format(microseconds), t.UserID, t.UserName, t.EventType,
		string(cmp.Or(t.Outcome, audit.OutcomeSuccess)))
	after = join(t.Summary, t.FailureReason, string(t.ActorType), t.ImpersonatedBy, t.IPAddress, t.TenantID, t.TenantName,
		t.CorrelationID, t.TraceID, t.Source, t.SourceEventID, t.GDPRState.String(), metadataJSON(t.Metadata),
		t.ID.String(), partOf, strconv.FormatInt(t.Position, 10))
	return before, after
}

func writeCSV(out *bufio.Writer, t *audit.Transaction) error {
	before, after := recordCells(t, math.MaxInt)
	repeated := 0
	row := func(entry, property string) error {
		for _, cells := range [...]string{before, ",", entry, ",", property, ",", after} {
			_, _ = out.WriteString(cells) // the writer keeps its first error
		}
		if repeated < csvRepeatedBytes {
			if repeated += len(before) + len(after); repeated >= csvRepeatedBytes {
				before, after = recordCells(t, csvRepeatedCell)
			}
		}
		_, err := out.WriteString("\r\n")
		return err
	}

	var null string
	const noEntry, noProperty = ",,,", ",,,,,,"
	if len(t.Entries) == 0 {
		return row(noEntry, noProperty)
	}
	undoes := len(t.Undoes()) > 0
	for i := range t.Entries {
		e := &t.Entries[i]
		deed := present.DeedOf(t, i)
		entry, origins := csvCells(actionOf(deed), e.EntityName, e.EntityID, e.EntityLabel), originsOf(deed.Origin, undoes)
		if len(e.Properties) == 0 {
			if err := row(entry, noProperty+strings.Join(origins, " ")); err != nil {
				return err
			}
		}
		for _, p := range e.Properties {
			property := csvCells(p.Name, p.Type, *cmp.Or(p.Old, &null), *cmp.Or(p.New, &null),
				strconv.FormatBool(p.Old == nil), strconv.FormatBool(p.New == nil), flags(p, origins))
			if err := row(entry, property); err != nil {
				return err
			}
		}
	}
	return nil
}

func flags(p audit.Property, origins []string) string {
	set := slices.Clone(origins)
	for i, on := range [...]bool{p.Personal, p.Redacted, p.Encoded, p.Cut} {
		if on {
			set = append(set, [...]string{"personal", "redacted", "encoded", "cut"}[i])
		}
	}
	return strings.Join(set, " ")
}

// cellBreaks are where a spreadsheet begins a new cell if it splits at semicolons or tabs, as
// many locales do. It then sees no quotes, since ours follow a comma.
const cellBreaks = ";\t\r\n"

// csvCells stands in for encoding/csv, which cannot be told to quote a cell for its cellBreaks.
func csvCells(cells ...string) string {
	for i, cell := range cells {
		if cell = defuse(cell); strings.ContainsAny(cell, `",`+cellBreaks) {
			cell = `"` + strings.ReplaceAll(cell, `"`, `""`) + `"`
		}
		cells[i] = cell
	}
	return strings.Join(cells, ",")
}

// defuse puts an apostrophe at the start, and after each cell break, wherever a formula could
// begin. An apostrophe that is there already gets another, so taking one off gives the text back.
func defuse(cell string) string {
	if !strings.ContainsAny(cell, cellBreaks) && !needsApostrophe(cell) {
		return cell
	}
	var out strings.Builder
	for first := true; cell != ""; first = false {
		end := strings.IndexAny(cell, cellBreaks) + 1
		if end == 0 {
			end = len(cell)
		}
		// Some spreadsheets take a tab or a line break at the very start for the sign of a formula.
		if needsApostrophe(cell[:end]) || first && strings.ContainsAny(cell[:1], "\t\r\n") {
			out.WriteByte('\'')
		}
		out.WriteString(cell[:end])
		cell = cell[end:]
	}
	return out.String()
}

func needsApostrophe(text string) bool {
	first, _ := utf8.DecodeRuneInString(strings.TrimLeftFunc(text, func(r rune) bool {
		return r == '"' || unicode.IsSpace(r) || !unicode.IsGraphic(r)
	}))
	return strings.HasPrefix(text, "'") || strings.ContainsRune("=+-@＝＋－＠", first)
}
