package audit

import (
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/gormtrail/audit/internal/hide"
)

const (
	// encodedPrefix starts the stored form of text, other than a property's value, that a
	// store could not hold or that itself starts so.
	encodedPrefix = "=?base64?"
	maxLabelBytes = 1 << 10
)

// Encoded returns a copy in the form that stores and JSON can hold: text with a NUL or invalid
// UTF-8 is in base64. Encode a record from a query before you marshal it.
func (t Transaction) Encoded() Transaction {
	t = t.Clone()
	t.encode()
	return t
}

// Decoded undoes Encoded. Decode a record that you have unmarshalled.
func (t Transaction) Decoded() Transaction {
	t = t.Clone()
	t.decode()
	return t
}

func (t *Transaction) encode() {
	t.mapText(encodeText)
	for p := range t.properties {
		if p.Old != nil && !holdable(*p.Old) || p.New != nil && !holdable(*p.New) {
			p.Old, p.New, p.Encoded = hide.Apply(p.Old, toBase64), hide.Apply(p.New, toBase64), true
		} else {
			// An erasure leaves the flag as it was sealed.
			p.Encoded = p.Encoded && (p.Old == nil || *p.Old == Erased) && (p.New == nil || *p.New == Erased)
		}
	}
}

func (t *Transaction) decode() {
	t.mapText(decodeText)
	for p := range t.properties {
		if p.Encoded {
			p.Old, p.New = hide.Apply(p.Old, fromBase64), hide.Apply(p.New, fromBase64)
		}
	}
}

// mapText converts all text but the properties' values.
func (t *Transaction) mapText(convert func(string) string) {
	t.mapIdentifiers(convert)
	for _, text := range [...]*string{&t.UserName, &t.IPAddress, &t.TenantName, &t.Summary, &t.FailureReason, &t.Control} {
		*text = convert(*text)
	}
	for key, value := range t.Metadata {
		if convert(key) != key || convert(value) != value {
			converted := make(map[string]string, len(t.Metadata))
			for key, value := range t.Metadata {
				converted[convert(key)] = convert(value)
			}
			t.Metadata = converted
			break
		}
	}
	for i := range t.Entries {
		e := &t.Entries[i]
		e.EntityTypeName, e.EntityLabel, e.LabelProperty = convert(e.EntityTypeName), convert(e.EntityLabel), convert(e.LabelProperty)
		for j := range e.Properties {
			p := &e.Properties[j]
			p.Name, p.Type = convert(p.Name), convert(p.Type)
		}
	}
}

func (t *Transaction) mapIdentifiers(convert func(string) string) {
	for _, id := range [...]*string{
		&t.UserID, (*string)(&t.ActorType), &t.ImpersonatedBy, &t.TenantID, &t.CorrelationID, &t.TraceID,
		&t.Source, &t.EventType, &t.SourceEventID,
	} {
		*id = convert(*id)
	}
	for i := range t.Entries {
		e := &t.Entries[i]
		e.EntityName, e.EntityID = convert(e.EntityName), convert(e.EntityID)
	}
}

func (t *Transaction) shortenIdentifiers() { t.mapIdentifiers(shortIdentifier) }

// cutValues replaces each value past the limit by its length and digest.
func (t *Transaction) cutValues(limit int) {
	for i := range t.Entries {
		t.Entries[i].EntityLabel = shorten(t.Entries[i].EntityLabel, maxLabelBytes)
	}
	for p := range t.properties {
		for _, value := range [...]**string{&p.Old, &p.New} {
			if *value != nil && len(**value) > limit {
				*value, p.Cut = new(fmt.Sprintf("[CUT %d bytes, sha256:%x]", len(**value), sha256.Sum256([]byte(**value)))), true
			}
		}
	}
}

func holdable(text string) bool {
	for i := range len(text) {
		if text[i]-1 >= utf8.RuneSelf-1 { // NUL, or not ASCII
			return strings.IndexByte(text[i:], 0) < 0 && utf8.ValidString(text[i:])
		}
	}
	return true
}

func encodeText(text string) string {
	if holdable(text) && !strings.HasPrefix(text, encodedPrefix) {
		return text
	}
	return encodedPrefix + toBase64(text)
}

func decodeText(text string) string {
	if encoded, ok := strings.CutPrefix(text, encodedPrefix); ok {
		if decoded := fromBase64(encoded); encodeText(decoded) == text {
			return decoded
		}
	}
	return text
}

func toBase64(text string) string { return base64.StdEncoding.EncodeToString([]byte(text)) }

// fromBase64 leaves alone what is not base64, such as Erased.
func fromBase64(text string) string {
	if decoded, err := base64.StdEncoding.DecodeString(text); err == nil {
		return string(decoded)
	}
	return text
}

// shorten cuts text to limit bytes, ending it in a digest of the whole so that it stays distinct.
func shorten(text string, limit int) string {
	if len(text) <= limit {
		return text
	}
	sum := sha256.Sum256([]byte(text))
	suffix := "~" + hex.EncodeToString(sum[:16])
	keep := limit - len(suffix)
	for back := 0; back < utf8.UTFMax-1 && !utf8.RuneStart(text[keep]); back++ {
		keep--
	}
	return text[:keep] + suffix
}

// shortIdentifier returns an identifier that fits its column once encoded. It changes nothing
// the second time, so a query finds a record by the long form and by the short.
func shortIdentifier(id string) string {
	const fitsInBase64 = (MaxIdentifierBytes - len(encodedPrefix)) / 4 * 3
	if len(id) <= fitsInBase64 || len(id) <= MaxIdentifierBytes && encodeText(id) == id {
		return id
	}
	return shorten(id, fitsInBase64)
}

func storedIdentifier(id string) string { return encodeText(shortIdentifier(id)) }

func storedTime(moment time.Time) time.Time { return moment.UTC().Truncate(time.Microsecond) }

// storedBound returns the bound that selects the same stored times as moment does.
func storedBound(moment time.Time) time.Time {
	if moment.IsZero() {
		return time.Time{}
	}
	bound := storedTime(moment.Add(time.Microsecond - 1))
	switch {
	case storable(bound):
		return bound
	case bound.Year() < 1000:
		return time.Date(1000, 1, 1, 0, 0, 0, 0, time.UTC)
	}
	return lastMoment()
}

func lastMoment() time.Time { return time.Date(9999, 12, 31, 23, 59, 59, 999_999_000, time.UTC) }
