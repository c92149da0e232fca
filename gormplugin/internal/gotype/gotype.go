// Package gotype goes between a struct's fields and the trail's text for their values.
package gotype

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"encoding/base64"
	"errors"
	"fmt"
	"reflect"
	"regexp"
	"strconv"
	"strings"
	"time"

	"gorm.io/gorm/schema"

	"github.com/gormtrail/audit/gormplugin/internal/capture"
	"github.com/gormtrail/audit/gormplugin/internal/sqltext"
)

// A Field is a struct's field, and its column.
type Field struct {
	*schema.Field
	Column  capture.Column
	Dialect sqltext.Dialect
	// Zone is where the driver takes a time without a zone to be.
	Zone *time.Location
}

var scaleOf = regexp.MustCompile(`,\s*(\d+)\)`)

// Text returns the field's value in a struct as the trail would have it, and reports whether it is the zero value.
func (f Field) Text(ctx context.Context, holder reflect.Value) (text string, zero bool, err error) {
	given, zero := f.ValueOf(ctx, holder)
	value, err := driver.DefaultParameterConverter.ConvertValue(given)
	if number := reflect.Indirect(reflect.ValueOf(given)); err != nil && number.CanUint() { // past the signed range
		return strconv.FormatUint(number.Uint(), 10), zero, nil
	}
	if err != nil || value == nil {
		return "", true, err
	}
	text = f.Column.Kind.Format(value)
	if scale := scaleOf.FindStringSubmatch(f.Column.Type); scale != nil && f.Column.Kind == capture.Decimal && scale[1] != "0" {
		digits, _ := strconv.Atoi(scale[1])
		whole, fraction, _ := strings.Cut(text, ".")
		fraction = strings.TrimRight(fraction, "0")
		text = whole + "." + fraction + strings.Repeat("0", max(0, digits-len(fraction)))
	}
	return text, zero, nil
}

// Set gives the field of a struct the value that a query would, given its text; nil is NULL. After an error the field is as it was.
func (f Field) Set(ctx context.Context, holder reflect.Value, text *string) (err error) {
	readings := []driver.Value{nil}
	if text != nil {
		readings = f.readings(*text)
	}
	for _, reading := range readings {
		var value reflect.Value
		if value, err = f.scan(ctx, reading); err == nil {
			// A NULL is no reason to make an embedded struct that is not there.
			if _, zero := f.ValueOf(ctx, holder); !zero || !value.IsZero() || text != nil || f.Serializer != nil {
				f.ReflectValueOf(ctx, holder).Set(value)
			}
			return nil
		}
	}
	return err
}

// readings returns what a driver may have given for a text, the likeliest first. A Scanner is often
// written for just one of them.
func (f Field) readings(text string) []driver.Value {
	kind, loose := f.Column.Kind, f.Column.Kind == capture.Loose
	asText := []driver.Value{text, []byte(text)}
	if f.Dialect == sqltext.MySQL || f.Dialect == sqltext.Postgres && strings.HasPrefix(f.Column.Type, "json") || f.Dialect == sqltext.SQLite && f.writesBytes() {
		asText[0], asText[1] = asText[1], asText[0]
	}
	if data, err := base64.StdEncoding.DecodeString(text); err == nil && (kind == capture.Binary || loose && f.writesBytes()) {
		return []driver.Value{data, string(data)}
	} else if err == nil && loose && f.IndirectFieldType.Kind() != reflect.String {
		asText = append(asText, data)
	}
	if moment, err := time.Parse(time.RFC3339Nano, text); err == nil && (kind == capture.Time || kind == capture.Date || loose && f.GORMDataType == schema.Time) {
		return append([]driver.Value{f.located(moment)}, asText...)
	}
	if truth := text == "true"; (truth || text == "false") && (kind == capture.Bool || kind == capture.Integer || loose && f.GORMDataType == schema.Bool) {
		number := map[bool]int64{true: 1}[truth]
		if f.Column.Type == "boolean" && f.Dialect == sqltext.Postgres || f.Dialect == sqltext.SQLServer {
			return []driver.Value{truth, number}
		}
		return []driver.Value{number, truth}
	}
	if kind == capture.Text || kind == capture.Decimal {
		return asText
	}
	if number, err := strconv.ParseInt(text, 10, 64); err == nil && kind != capture.Float32 && kind != capture.Float64 && strconv.FormatInt(number, 10) == text {
		return append([]driver.Value{number, float64(number)}, asText...)
	}
	if number, err := strconv.ParseFloat(text, 64); err == nil && kind != capture.Integer && capture.Float64.Format(number) == text {
		if single := float64(float32(number)); kind == capture.Float32 && capture.Float32.Format(single) == text {
			number = single
		}
		return append([]driver.Value{number}, asText...)
	}
	return asText
}

func (f Field) located(moment time.Time) time.Time {
	switch {
	case moment.IsZero(), f.Column.Kind == capture.Date && f.Dialect != sqltext.MySQL:
		return moment
	case f.Column.Kind == capture.Date: // whose text is the day, wherever the driver takes that to be
		return time.Date(moment.Year(), moment.Month(), moment.Day(), 0, 0, 0, 0, f.Zone)
	case f.Dialect == sqltext.SQLite, strings.HasSuffix(f.Column.Type, "with time zone"):
		return moment.Local()
	}
	return moment.In(f.Zone)
}

// writesBytes reports whether the field gives the database bytes, which SQLite keeps as such in any column.
func (f Field) writesBytes() (bytes bool) {
	defer func() { _ = recover() }() // a Valuer need not expect its zero value
	if _, gob := f.Serializer.(schema.GobSerializer); gob || f.Serializer != nil {
		return gob
	}
	if valuer, ok := reflect.New(f.IndirectFieldType).Interface().(driver.Valuer); ok {
		value, _ := valuer.Value()
		_, bytes = value.([]byte)
		return bytes
	}
	return f.GORMDataType == schema.Bytes
}

var errMisfit = errors.New("the value does not fit the field's type")

// scan returns a new value of the field's type.
func (f Field) scan(ctx context.Context, reading driver.Value) (value reflect.Value, err error) {
	defer func() {
		if recover() != nil { // a Scanner that asserts the type which its own driver gives
			err = errMisfit
		}
	}()
	if f.Serializer != nil {
		scratch := reflect.New(f.Schema.ModelType).Elem()
		carrier := f.NewValuePool.Get()
		if scanner, ok := carrier.(sql.Scanner); ok {
			err = scanner.Scan(reading)
		}
		err = errors.Join(err, f.Field.Set(ctx, scratch, carrier))
		return f.ReflectValueOf(ctx, scratch), err
	}
	value = reflect.New(f.FieldType).Elem()
	if reading == nil {
		return value, nil
	}
	target := value
	for target.Kind() == reflect.Pointer {
		target.Set(reflect.New(target.Type().Elem()))
		target = target.Elem()
	}
	if scanner, ok := target.Addr().Interface().(sql.Scanner); ok {
		return value, scanner.Scan(reading)
	}
	return value, assign(target, reading)
}

// assign has database/sql convert the value, as it does for a query.
func assign(target reflect.Value, reading driver.Value) error {
	switch {
	case target.Kind() == reflect.String:
		return convert(reading, func(v string) bool { target.SetString(v); return true })
	case target.Kind() == reflect.Bool:
		return convert(reading, func(v bool) bool { target.SetBool(v); return true })
	case target.CanInt():
		return convert(reading, func(v int64) bool { target.SetInt(v); return !target.OverflowInt(v) })
	case target.CanUint():
		return convert(reading, func(v uint64) bool { target.SetUint(v); return !target.OverflowUint(v) })
	case target.CanFloat():
		return convert(reading, func(v float64) bool { target.SetFloat(v); return !target.OverflowFloat(v) })
	case target.Kind() == reflect.Slice && target.Type().Elem().Kind() == reflect.Uint8:
		return convert(reading, func(v []byte) bool { target.SetBytes(v); return true })
	case reflect.TypeOf(reading).ConvertibleTo(target.Type()) && target.Kind() != reflect.Slice && target.Kind() != reflect.Array:
		target.Set(reflect.ValueOf(reading).Convert(target.Type()))
		return nil
	}
	return fmt.Errorf("%w, %s", errMisfit, target.Type())
}

func convert[T any](reading driver.Value, set func(T) (fits bool)) error {
	var value sql.Null[T]
	if value.Scan(reading) != nil || !set(value.V) {
		return errMisfit
	}
	return nil
}
