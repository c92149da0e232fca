package capture

import (
	"cmp"
	"context"
	"database/sql"
	"database/sql/driver"
	"encoding/base64"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/google/uuid"
)

// A Row holds a value for each of a Statement's Fetched columns, as the trail writes it; nil is NULL.
type Row []*string

// A Change is one row before and after. Old is nil for a new row, and New for one that is gone.
type Change struct {
	Old, New Row
	// Via is 0 for the statement's own doing. Otherwise it counts from 1 among the Links of a Reach.
	Via int
}

// id returns a string that is the same only for rows that agree at the indexes.
func (r Row) id(indexes []int) string {
	var id []byte
	for _, i := range indexes {
		if r[i] != nil {
			id = append(append(strconv.AppendInt(id, int64(len(*r[i])), 10), ':'), *r[i]...)
		}
		id = append(id, ',')
	}
	return string(id)
}

func (r Row) equal(other Row) bool {
	return slices.EqualFunc(r, other, Text.Same)
}

// Same reports whether two values of a kind are one value, however they are spelled.
func (k Kind) Same(a, b *string) bool {
	if a == nil || b == nil {
		return a == b
	}
	return *a == *b || k == Decimal && withoutTrailingZeros(*a) == withoutTrailingZeros(*b)
}

func withoutTrailingZeros(number string) string {
	if !strings.Contains(number, ".") {
		return number
	}
	return strings.TrimSuffix(strings.TrimRight(number, "0"), ".")
}

// Format returns a value from a driver, other than NULL, as the trail writes it.
func (k Kind) Format(value driver.Value) string {
	switch v := value.(type) {
	case string:
		return k.formatText(v)
	case int64:
		if k == Bool && (v == 0 || v == 1) {
			return strconv.FormatBool(v == 1)
		}
		return strconv.FormatInt(v, 10)
	case time.Time:
		if k == Date {
			v = time.Date(v.Year(), v.Month(), v.Day(), v.Hour(), v.Minute(), v.Second(), v.Nanosecond(), time.UTC)
		}
		return v.UTC().Format(time.RFC3339Nano)
	case bool:
		return strconv.FormatBool(v)
	case float64:
		if k == Float32 && float64(float32(v)) == v {
			return strconv.FormatFloat(v, 'f', -1, 32)
		}
		return strconv.FormatFloat(v, 'f', -1, 64)
	case float32:
		return strconv.FormatFloat(float64(v), 'f', -1, 32)
	case []byte:
		return k.formatBytes(v)
	}
	return fmt.Sprint(value)
}

func (k Kind) formatBytes(data []byte) string {
	switch {
	case k == Binary, k == Loose:
		return base64.StdEncoding.EncodeToString(data)
	case k == orderedGUID && len(data) == len(uuid.UUID{}):
		return strings.ToUpper(uuid.UUID(data).String())
	case k == GUID && len(data) == len(uuid.UUID{}):
		id := uuid.UUID(data)
		slices.Reverse(id[0:4])
		slices.Reverse(id[4:6])
		slices.Reverse(id[6:8])
		return strings.ToUpper(id.String())
	case k == Bool && len(data) == 1 && data[0] <= 1: // BIT(1)
		return strconv.FormatBool(data[0] == 1)
	}
	return k.formatText(string(data))
}

func (k Kind) formatText(text string) string {
	switch k {
	case Binary:
		return base64.StdEncoding.EncodeToString([]byte(text))
	case GUID, orderedGUID:
		return strings.ToUpper(text)
	case Integer:
		if number, err := strconv.ParseUint(text, 10, 64); err == nil { // MySQL's ZEROFILL
			return strconv.FormatUint(number, 10)
		}
	case Bool:
		if text == "0" || text == "1" {
			return strconv.FormatBool(text == "1")
		}
	case Float32, Float64:
		if number, err := strconv.ParseFloat(text, 64); err == nil {
			return k.Format(number)
		}
	case Time, Date:
		if moment, ok := parseTime(text, time.UTC); ok {
			return Time.Format(moment)
		}
	}
	return text
}

// zeroDate is what MySQL's driver makes of the zero time.Time, and back.
const zeroDate = "0000-00-00"

// parseTime reads the forms in which SQLite's drivers and MySQL write times.
func parseTime(text string, zone *time.Location) (time.Time, bool) {
	if strings.HasPrefix(text, zeroDate) && strings.Trim(text, "0-:. ") == "" {
		return time.Time{}, true
	}
	text, _, _ = strings.Cut(text, " m=") // time.Time.String's monotonic reading
	if fields := strings.Fields(text); len(fields) == 4 {
		text = strings.Join(fields[:3], " ") // and its zone's name
	}
	if len(text) > len(time.DateOnly) && text[len(time.DateOnly)] == 'T' {
		text = strings.Replace(text, "T", " ", 1)
	}
	for _, layout := range [...]string{
		time.DateTime + "Z07:00", time.DateTime, time.DateTime + " -0700", time.DateTime + "-07", time.DateOnly, "2006-01-02 15:04",
	} {
		if moment, err := time.ParseInLocation(layout, text, zone); err == nil {
			return moment, true
		}
	}
	return time.Time{}, false
}

// driverZone returns where the driver takes a time without a zone to be.
func driverZone(ctx context.Context, conn Conn, typeName string) (*time.Location, error) {
	value, err := valueOf(ctx, conn, "SELECT CAST('2000-01-01' AS "+typeName+")")
	if moment, parsed := value.(time.Time); parsed {
		return moment.Location(), err
	}
	return time.UTC, err
}

// valueOf returns a query's one value as the driver gives it.
func valueOf(ctx context.Context, conn Conn, query string) (value driver.Value, err error) {
	rows, err := conn.QueryContext(ctx, query)
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	var scanned any
	for rows.Next() && err == nil {
		err = rows.Scan(&scanned)
	}
	return scanned, cmp.Or(err, rows.Err())
}

// argument undoes Format, to look a row up by its key.
func (k Kind) argument(text string) any {
	switch k {
	case Integer:
		if number, err := strconv.ParseInt(text, 10, 64); err == nil {
			return number
		}
		if number, err := strconv.ParseUint(text, 10, 64); err == nil {
			return number
		}
	case Bool:
		if truth, err := strconv.ParseBool(text); err == nil {
			return truth
		}
	case Float32:
		if number, err := strconv.ParseFloat(text, 32); err == nil {
			return number
		}
	case Binary:
		if data, err := base64.StdEncoding.DecodeString(text); err == nil {
			return data
		}
	case Date:
		return strings.TrimSuffix(text, "T00:00:00Z")
	case Time:
		if moment, err := time.Parse(time.RFC3339Nano, text); err == nil {
			return moment
		}
	}
	return text
}

// A rowReader scans result rows whose last columns make a Row.
type rowReader struct {
	// leading holds the current row's other columns, as the driver gave them.
	leading []any
	targets []any
	row     Row
	texts   []string
}

// A cell formats straight from the driver's memory, which spares a copy of each value.
type cell struct {
	reader *rowReader
	index  int
	kind   Kind
}

func (c *cell) Scan(value any) error {
	if value != nil {
		r := c.reader
		r.texts[c.index] = c.kind.Format(value)
		r.row[c.index] = &r.texts[c.index]
	}
	return nil
}

func newRowReader(columns []Column, leading int) *rowReader {
	r := &rowReader{leading: make([]any, leading), targets: make([]any, leading+len(columns))}
	for i := range r.leading {
		r.targets[i] = &r.leading[i]
	}
	cells := make([]cell, len(columns))
	for i := range columns {
		cells[i] = cell{reader: r, index: i, kind: columns[i].Kind}
		r.targets[leading+i] = &cells[i]
	}
	return r
}

func (r *rowReader) read(rows *sql.Rows) (Row, error) {
	count := len(r.targets) - len(r.leading)
	r.row, r.texts = make(Row, count), make([]string, count)
	return r.row, rows.Scan(r.targets...)
}
