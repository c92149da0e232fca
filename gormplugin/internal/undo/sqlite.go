package undo

import (
	"context"
	"encoding/base64"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/gormtrail/audit/gormplugin/internal/capture"
	"github.com/gormtrail/audit/gormplugin/internal/locate"
	"github.com/gormtrail/audit/gormplugin/internal/sqltext"
)

// A sample is how a SQLite column's values are stored. Any column there may hold any class of value,
// and a time in any form, while the trail has only text, and times in one form.
type sample struct {
	// classes lists what typeof says of them.
	classes []string
	// layout and zone are those of a time, if they are known.
	layout string
	zone   *time.Location
}

func (r *run) takeSamples(ctx context.Context, t *Table) error {
	const rows = "100"
	for i := range t.Columns {
		c := &t.Columns[i]
		if !c.Recorded || c.Kind != capture.Time && holdsNumbers(c.Type) {
			continue
		}
		name := sqltext.SQLite.Quote(c.Name)
		found, err := locate.Texts(ctx, r.Conn, "SELECT typeof(v), 'x' || substr(max(v), 1, 64) FROM (SELECT "+name+" AS v FROM "+t.Name.Written+" LIMIT "+rows+") WHERE v IS NOT NULL GROUP BY 1")
		if err != nil {
			return err
		}
		for _, row := range found {
			if c.sample.classes = append(c.sample.classes, row[0]); row[0] == "text" && c.Kind == capture.Time {
				c.sample.takeTime(row[1][1:])
			}
		}
	}
	return nil
}

func (s *sample) takeTime(text string) {
	for _, layout := range [...]string{
		time.DateOnly, "2006-01-02 15:04:05.999999999", "2006-01-02 15:04:05.999999999-07:00", time.RFC3339Nano, "2006-01-02 15:04:05.999999999 -0700 MST",
	} {
		if moment, err := time.Parse(layout, text); err == nil && moment.Format(layout) == text {
			s.layout, s.zone = layout, moment.Location() // which is Local if that has the offset
			return
		}
	}
}

func holdsNumbers(declared string) bool {
	declared = strings.ToLower(declared)
	return slices.ContainsFunc([]string{"int", "real", "float", "double", "num", "dec", "bool"}, func(word string) bool { return strings.Contains(declared, word) })
}

// argument returns what stores or finds a value, and false if it could be stored in several ways.
func (r *run) argument(c *Column, value *string) (_ any, ok bool) {
	if value == nil {
		return nil, true
	}
	text, plain := *value, r.Spelling.Argument(c.Column, *value)
	if r.Dialect != sqltext.SQLite {
		return plain, true
	}
	switch v := plain.(type) {
	case time.Time:
		if c.sample.layout == "" {
			return v.Local(), true // as GORM's own times are
		}
		if spelled := v.In(c.sample.zone).Format(c.sample.layout); capture.Time.Format(spelled) == text {
			return spelled, true
		}
		return v.In(c.sample.zone), true
	case []byte:
		if slices.Equal(c.sample.classes, []string{"text"}) {
			return string(v), true
		}
		return v, true
	case float64:
		if capture.Float32.Format(v) == text {
			return v, true
		}
	case bool:
		return v, true
	}
	if c.Kind == capture.Text && slices.Equal(c.sample.classes, []string{"blob"}) {
		return []byte(text), true
	}
	if c.Kind == capture.Text {
		return text, true
	}
	return c.loose(text)
}

// loose goes by the column's type, its other values and its field, where the text fits several classes.
func (c *Column) loose(text string) (_ any, ok bool) {
	readings := map[string]any{"text": text}
	if data, err := base64.StdEncoding.Strict().DecodeString(text); err == nil && c.Kind == capture.Loose {
		readings["blob"] = data
	}
	var number any
	if whole, err := strconv.ParseInt(text, 10, 64); err == nil && strconv.FormatInt(whole, 10) == text {
		number, readings["integer"], readings["real"] = whole, whole, float64(whole)
	} else if fraction, err := strconv.ParseFloat(text, 64); err == nil && capture.Float64.Format(fraction) == text {
		number, readings["real"] = fraction, fraction
	}
	if number != nil && (c.Type != "" && readings["blob"] == nil || holdsNumbers(c.Type) || c.Kind == capture.Time) {
		return number, true // the column would have made a number of such text
	}
	if len(readings) == 1 {
		return text, true
	}
	fitting := slices.DeleteFunc(slices.Clone(c.sample.classes), func(class string) bool { return readings[class] == nil })
	if len(fitting) == 1 {
		return readings[fitting[0]], true
	}
	reading := readings[map[string]string{"string": "text", "bytes": "blob", "int": "integer", "uint": "integer", "float": "real"}[c.DataType]]
	return reading, reading != nil
}
