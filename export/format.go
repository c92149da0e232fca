package export

import (
	"bufio"
	"bytes"
	"encoding/json"
	"fmt"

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

// A layout is how a format writes: head, the records with separator between them, and tail.
// Records come in encoded form, so all their text is valid UTF-8.
type layout struct {
	head, separator, tail string
	// torn ends an export that failed, where it could otherwise be imported as if it were whole.
	torn   string
	record func(out *bufio.Writer, record *audit.Transaction) error
}

func (f Format) layout() (layout, error) {
	switch f {
	case NDJSON:
		return layout{torn: `{"Error":"the export broke off here`, record: writeJSONLine}, nil
	case JSON:
		return layout{head: "[\n", separator: ",\n", tail: "\n]\n", record: writeJSON}, nil
	case CSV:
		return layout{head: csvHeader, record: writeCSV}, nil
	case CEF:
		return layout{record: writeCEF}, nil
	}
	return layout{}, fmt.Errorf("%w: the export format %.40q is not json, ndjson, csv or cef", audit.ErrInvalid, f)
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
