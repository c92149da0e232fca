package filestore

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/internal/recordjson"
)

// The punctuation of a day as this package writes it.
const (
	arrayStart = "[\n"
	separator  = ",\n"
	arrayEnd   = "\n]\n"
)

const (
	dayLayout  = "audit-2006-01-02.json"
	tornSuffix = ".torn"
	dayLength  = 24 * time.Hour
)

// A day is a UTC midnight, in Unix seconds.
type day int64

func dayOf(t time.Time) day { return day(t.Truncate(dayLength).Unix()) }

func parseDay(name string) (day, bool) {
	start, err := time.Parse(dayLayout, name)
	return dayOf(start), err == nil
}

func (d day) start() time.Time { return time.Unix(int64(d), 0).UTC() }
func (d day) end() time.Time   { return d.start().Add(dayLength) }
func (d day) file() string     { return d.start().Format(dayLayout) }

// days lists, oldest first, the days that have a file whose name goes on with suffix.
func (s *Store) days(suffix string) ([]day, error) {
	days, _, err := s.list(suffix)
	return days, err
}

// list also returns the files that would be a day's if this file system ignored case.
func (s *Store) list(suffix string) (days []day, misnamed []string, err error) {
	entries, err := os.ReadDir(s.dir)
	for _, entry := range entries {
		lower := strings.ToLower(entry.Name())
		name, found := strings.CutSuffix(lower, suffix)
		switch d, isDay := parseDay(name); {
		case !found || !isDay:
		case lower == entry.Name() || s.sameFile(lower, entry.Name()):
			days = append(days, d)
		default:
			misnamed = append(misnamed, entry.Name())
		}
	}
	slices.Sort(days)
	return slices.Compact(days), misnamed, err
}

func (s *Store) sameFile(a, b string) bool {
	first, _ := s.stampOf(a)
	second, _ := s.stampOf(b)
	return first.sameFile(second)
}

// encode returns a record's line. It rejects one that could not be read back.
func encode(record *audit.Transaction) ([]byte, error) {
	if year := record.Timestamp.UTC().Year(); year < 1000 || year > 9999 || record.ID == uuid.Nil {
		return nil, fmt.Errorf("%w: record %s needs an ID, and a time in the years 1000 to 9999", audit.ErrRejected, record.ID)
	}
	var line bytes.Buffer
	encoder := json.NewEncoder(&line)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(record); err != nil {
		return nil, fmt.Errorf("%w: record %s: %w", audit.ErrRejected, record.ID, err)
	}
	if line.Len() > recordjson.MaxRecordBytes {
		return nil, fmt.Errorf("%w: record %s is longer than %d MiB as JSON",
			audit.ErrRejected, record.ID, recordjson.MaxRecordBytes>>20)
	}
	return line.Bytes()[:line.Len()-1], nil
}

// appendable reports whether a day begins and ends as this package writes it. The closing
// bracket alone would not tell, since a file can be cut just after one within a record.
func appendable(v *view) (bool, error) {
	if v.size() < int64(len(arrayStart+arrayEnd)) {
		return v.size() == 0, nil
	}
	start, err := v.bytes(0, int64(len(arrayStart)))
	if err != nil {
		return false, err
	}
	recordEnd := v.size() - int64(len(arrayEnd))
	end, err := v.bytes(recordEnd, v.size())
	if err != nil || string(start) != arrayStart || string(end) != arrayEnd {
		return false, err
	}
	line, err := v.lineBefore(recordEnd)
	return bytes.HasPrefix(line, []byte("{")) && json.Valid(line), err
}

// appendPatch adds lines to an appendable day of the given size.
func appendPatch(size int64, lines [][]byte) patch {
	p := patch{New: []byte(arrayStart)}
	if size > 0 {
		p = patch{Offset: size - int64(len(arrayEnd)), Old: []byte(arrayEnd), New: []byte(separator)}
	}
	p.New = append(append(p.New, bytes.Join(lines, []byte(separator))...), arrayEnd...)
	return p
}

// A refKey is an audit.Ref that can be compared.
type refKey struct {
	time, position int64
	id             uuid.UUID
}

func keyOf(ref audit.Ref) refKey {
	return refKey{time: ref.Timestamp.UnixMicro(), position: ref.Position, id: ref.ID}
}

func (k refKey) day() day { return dayOf(time.UnixMicro(k.time)) }
