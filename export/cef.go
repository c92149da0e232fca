package export

import (
	"bufio"
	"cmp"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/internal/ui/present"
)

// The most characters that CEF allows in its fields.
const (
	cefShort  = 63
	cefName   = 512
	cefText   = 1023
	cefCustom = 4000
)

func writeCEF(out *bufio.Writer, t *audit.Transaction) error {
	event := cmp.Or(t.EventType, audit.EventChange)
	if t.EventType == "" && len(t.Entries) == 0 {
		event = "event"
	}
	outcome := cmp.Or(t.Outcome, audit.OutcomeSuccess)

	var line cefLine
	line.WriteString("CEF:0|gormtrail|audit|1|")
	line.header(event, cefText)
	line.header(event, cefName)
	line.WriteString(severity(outcome) + "|rt=" + strconv.FormatInt(t.Timestamp.UnixMilli(), 10))
	line.field("externalId", t.ID.String(), cefShort)
	line.field("outcome", string(outcome), cefShort)
	line.field("act", actions(t), cefShort)
	line.field("suid", t.UserID, cefText)
	line.field("suser", t.UserName, cefText)
	if address, err := netip.ParseAddr(t.IPAddress); err == nil && address.Unmap().Is4() {
		line.field("src", address.Unmap().String(), cefShort)
	} else if err == nil {
		line.labelled("c6a2", "Source IPv6 Address", address.WithZone("").String(), cefShort)
	}
	line.field("deviceProcessName", t.Source, cefText)
	line.field("msg", t.Summary, cefText)
	line.field("reason", t.FailureReason, cefText)
	line.labelled("cs1", "TenantId", t.TenantID, cefCustom)
	line.labelled("cs2", "CorrelationId", t.CorrelationID, cefCustom)
	line.labelled("cs3", "TraceId", t.TraceID, cefCustom)
	line.labelled("cs4", "Entities", describe(t, false), cefCustom)
	line.labelled("cs5", "Changes", describe(t, true), cefCustom)
	line.labelled("cs6", "Metadata", metadataJSON(t.Metadata), cefCustom)
	line.labelled("flexString1", "ActorType", string(t.ActorType), cefText)
	line.labelled("flexString2", "ImpersonatedBy", t.ImpersonatedBy, cefText)
	line.labelled("cn1", "Entries", strconv.Itoa(len(t.Entries)), cefShort)
	line.labelled("cn2", "Position", strconv.FormatInt(t.Position, 10), cefShort)
	// These two stay whole where the changes are cut.
	origin, cascaded := originOf(t)
	line.field("cat", strings.Join(originsOf(origin, len(t.Undoes()) > 0), ","), cefText)
	if cascaded > 0 {
		line.labelled("cn3", "Cascaded", strconv.Itoa(cascaded), cefShort)
	}
	line.WriteByte('\n')
	_, err := out.WriteString(line.String())
	return err
}

func severity(outcome audit.Outcome) string {
	switch outcome {
	case audit.OutcomeInfo:
		return "1"
	case audit.OutcomePartial:
		return "4"
	case audit.OutcomeFailure:
		return "6"
	case audit.OutcomeDenied:
		return "7"
	}
	return "3"
}

// originOf returns that of the entries which are not the actor's own, and counts the cascaded ones.
func originOf(t *audit.Transaction) (origin present.Origin, cascaded int) {
	for i := range t.Entries {
		deed := present.DeedOf(t, i)
		if origin = cmp.Or(origin, deed.Origin); deed.Origin == present.Cascaded {
			cascaded++
		}
	}
	return origin, cascaded
}

func actions(t *audit.Transaction) string {
	var names []string
	for i := 0; i < len(t.Entries) && len(names) < cefShort; i++ { // the field has no room for more
		if name := actionOf(present.DeedOf(t, i)); !slices.Contains(names, name) {
			names = append(names, name)
		}
	}
	return strings.Join(names, ",")
}

// describe lists entries as `Order 7`, or with values as `update Order 7: Status "new" -> "paid"`.
func describe(t *audit.Transaction, withValues bool) string {
	var text strings.Builder
	full := func() bool { return text.Len() > 4*cefCustom }
	quote := func(value *string) string {
		if value == nil {
			return "null"
		}
		return strconv.Quote(clip(*value, cefText))
	}
	for i := 0; i < len(t.Entries) && !full(); i++ {
		entry := &t.Entries[i]
		if i > 0 {
			text.WriteString("; ")
		}
		if withValues {
			text.WriteString(present.DeedOf(t, i).String() + " ")
		}
		text.WriteString(strings.TrimSuffix(entry.EntityName+" "+entry.EntityID, " "))
		for j, lead := 0, ": "; withValues && j < len(entry.Properties) && !full(); j, lead = j+1, ", " {
			p := &entry.Properties[j]
			text.WriteString(lead + p.Name + " " + quote(p.Old) + " -> " + quote(p.New))
		}
	}
	return text.String()
}

type cefLine struct{ strings.Builder }

var (
	cefHeaderEscapes = strings.NewReplacer(`\`, `\\`, "|", `\|`)
	cefFieldEscapes  = strings.NewReplacer(`\`, `\\`, "=", `\=`, "\n", `\n`, "\r", `\r`)
)

func (l *cefLine) header(value string, limit int) {
	l.WriteString(strings.Map(onOneLine, cefHeaderEscapes.Replace(clip(value, limit))) + "|")
}

func (l *cefLine) field(key, value string, limit int) {
	if value != "" {
		l.WriteString(" " + key + "=" + strings.Map(onOneLine, cefFieldEscapes.Replace(clip(value, limit))))
	}
}

func (l *cefLine) labelled(key, label, value string, limit int) {
	if value != "" {
		l.field(key+"Label", label, cefText)
		l.field(key, value, limit)
	}
}

// onOneLine blanks what CEF has no escape for, and some collectors take for the end of a line.
func onOneLine(r rune) rune {
	if unicode.IsControl(r) || r == '\u2028' || r == '\u2029' {
		return ' '
	}
	return r
}
