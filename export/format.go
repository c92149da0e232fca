package export

import (
	"bufio"
	"bytes"
	"encoding/json"
	"fmt"
	"strings"

	"github.com/gormtrail/audit"
)

// A Format is a form of export. Its value is also the usual extension of its files.
type Format string

// The formats. JSON and NDJSON lose nothing, and Import reads them.
const (
	JSON   Format = "json"   // one array of records
	NDJSON Format = "ndjson" // a record on each line
	CSV    Format = "csv"    // a header, then a row for each property
	CEF    Format = "cef"    // a Common Event Format line for each record
)

// ParseFormat returns the format of a name in any case, such as "CSV".
func ParseFormat(name string) (Format, error) {
	switch format := Format(strings.ToLower(name)); format {
	case JSON, NDJSON, CSV, CEF:
		return format, nil
	}
	return "", fmt.Errorf("%w: the export format %.40q is not json, ndjson, csv or cef", audit.ErrInvalid, name)
}

// ContentType returns the format's media type, for an HTTP response.
func (f Format) ContentType() string {
	switch f {
	case JSON:
		return "application/json"
	case NDJSON:
		return "application/x-ndjson"
	case CSV:
		return "text/csv; charset=utf-8"
	}
	return "text/plain; charset=utf-8"
}

// A layout is how a format writes: head, the records with separator between them, and tail.
// Records come in encoded form, so all their text is valid UTF-8.
type layout struct {
	head, separator, tail string
	record                func(out *bufio.Writer, record *audit.Transaction) error
}

func (f Format) layout() layout {
	switch f {
	case JSON:
		return layout{head: "[\n", separator: ",\n", tail: "\n]\n", record: writeJSON}
	case CSV:
		return layout{head: csvHeader, record: writeCSV}
	case CEF:
		return layout{record: writeCEF}
	}
	return layout{record: writeJSONLine}
}

func writeJSON(out *bufio.Writer, record *audit.Transaction) error {
	text, err := marshal(record)
	if err == nil {
		_, err = out.Write(text)
	}
	return err
}

func writeJSONLine(out *bufio.Writer, record *audit.Transaction) error {
	if err := writeJSON(out, record); err != nil {
		return err
	}
	return out.WriteByte('\n')
}

// metadataJSON returns the pairs as a JSON object with sorted keys, or nothing if there are none.
func metadataJSON(pairs map[string]string) string {
	if len(pairs) == 0 {
		return ""
	}
	text, _ := marshal(pairs) // strings cannot fail
	return string(text)
}

// marshal is json.Marshal, except that <, > and & stay as they are, where grep finds them.
func marshal[T any](value T) ([]byte, error) {
	var text bytes.Buffer
	encoder := json.NewEncoder(&text)
	encoder.SetEscapeHTML(false)
	err := encoder.Encode(value)
	return bytes.TrimSuffix(text.Bytes(), []byte("\n")), err
}

// clip cuts valid text to at most limit characters, the last of which then says so.
func clip(text string, limit int) string {
	count, cut := 0, 0
	for i := range text {
		if count++; count == limit {
			cut = i
		} else if count > limit {
			return text[:cut] + "…"
		}
	}
	return text
}
