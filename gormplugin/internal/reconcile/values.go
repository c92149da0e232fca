package reconcile

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/gormplugin/internal/capture"
	"github.com/gormtrail/audit/internal/catalog"
	"github.com/gormtrail/audit/internal/hide"
)

// hiddenValues tells a changed value from a changed way of hiding it, such as a new hash key.
type hiddenValues struct {
	// present says that the trail has masks or hashes.
	present bool
	// confirmedFrom holds, by column, the first position at which a value was stored as it would be today, or 0.
	confirmedFrom []int64
}

// A verdict says how a stored value stands to a row's.
type verdict int

const (
	same verdict = iota
	different
	unsure
	// reproduced is a mask or a hash that the row's value still gives, and suspect one that it does not.
	reproduced
	suspect
)

// A rowNow is a row, and what the tags and rules would store of it today.
type rowNow struct {
	*comparison
	row    capture.Row
	hidden []*string
}

func (c *comparison) confirmHidden(ctx context.Context, p pair) error {
	now := rowNow{comparison: c, row: p.row}
	for i := range p.row {
		f, from := &p.known.fields[i], &c.hidden.confirmedFrom[i]
		if !f.conceals() || f.position == 0 || *from != 0 && *from <= f.position {
			continue
		}
		found, err := now.judge(ctx, i, &f.value)
		if err != nil {
			return err
		}
		if found == reproduced {
			*from = f.position
		}
	}
	return nil
}

// differs reports a difference only where one is certain.
func (r *rowNow) differs(ctx context.Context, i int, f *field) (bool, error) {
	found, err := r.judge(ctx, i, &f.value)
	if from := r.comparison.hidden.confirmedFrom[i]; found == suspect && from != 0 && from <= f.position {
		found = different
	}
	if found == unsure || found == suspect {
		r.leaveUncompared(i)
	}
	return found == different, err
}

func (r *rowNow) judge(ctx context.Context, i int, v *value) (verdict, error) {
	column, actual := &r.Columns[i], r.row[i]
	switch {
	case isErased(v.text):
		return unsure, nil
	case v.text == nil && actual == nil, v.text != nil && actual != nil && (*v.text == *actual || column.Kind.Plain(*v.text) == column.Kind.Plain(*actual)):
		return same, nil
	case v.text == nil || actual == nil:
		return different, nil
	case v.redacted && (!v.conceals() || cutDigest(v.cut, *v.text) != ""):
		return unsure, nil
	case v.redacted:
		return r.judgeHidden(ctx, i, *v.text)
	case v.cut && cutDigest(true, *v.text) == digest(*actual):
		return same, nil
	case column.Zoneless && isZoneApart(*v.text, *actual):
		return unsure, nil
	}
	return different, nil
}

// isZoneApart reports whether two times could be one clock's reading, taken to be in different zones.
func isZoneApart(a, b string) bool {
	first, errFirst := time.Parse(time.RFC3339Nano, a)
	second, errSecond := time.Parse(time.RFC3339Nano, b)
	apart := first.Sub(second).Abs()
	return errFirst == nil && errSecond == nil && apart <= 14*time.Hour && apart%(15*time.Minute) == 0
}

func (r *rowNow) judgeHidden(ctx context.Context, i int, stored string) (verdict, error) {
	column, actual := &r.Columns[i], *r.row[i]
	switch {
	case stored == hide.Mask(actual) || stored == hide.MaskEmail(actual):
		if stored == hide.Stars { // which any mask may give
			return same, nil
		}
		return reproduced, nil
	case hide.IsHash(stored):
		if slices.ContainsFunc(r.keys.all, func(key []byte) bool { return hide.Hash(key, actual) == stored }) {
			return reproduced, nil
		}
		return suspect, nil
	case column.Hiding == catalog.Masked && isMask(stored):
		return different, nil
	case r.Entry == nil:
		return unsure, nil
	}
	if err := r.hide(ctx); err != nil || r.hidden[i] == nil {
		return unsure, err
	}
	now := *r.hidden[i]
	switch marks := placeholders(stored); {
	case now == stored && stored == hide.Stars:
		return same, nil
	case now == stored:
		return reproduced, nil
	case marks != placeholders(now) || marks == [3]int{} || now == audit.Redacted || now == audit.Anonymized:
		return unsure, nil
	case marks[0] > 0 && marks[1]+marks[2] == 0: // the same secrets are hidden, and the rest differs
		return different, nil
	}
	return suspect, nil
}

func placeholders(text string) [3]int {
	return [...]int{strings.Count(text, audit.Redacted), strings.Count(text, audit.Anonymized), strings.Count(text, hide.Stars)}
}

// isMask reports whether text has the shape of hide.Mask's.
func isMask(text string) bool {
	before, after, masked := strings.Cut(text, hide.Stars)
	return masked && utf8.RuneCountInString(before) <= 1 && (utf8.RuneCountInString(after) <= 1 || after[0] == '@')
}

// hide runs only the rules, since the other stages may act on what they see.
func (r *rowNow) hide(ctx context.Context) error {
	if r.hidden != nil {
		return nil
	}
	entry, _ := r.Entry(r.row)
	record := audit.Transaction{EventType: audit.EventObserved, Entries: []audit.Entry{entry}}
	if err := r.Trail.Hide(ctx, &record); err != nil {
		return err
	}
	r.hidden = make([]*string, len(r.row))
	for _, entry := range record.Entries {
		for _, p := range entry.Properties {
			if i := r.source.columnOf(p.Name); i >= 0 {
				r.hidden[i] = p.New
			}
		}
	}
	return nil
}

func digest(text string) string {
	sum := sha256.Sum256([]byte(text))
	return hex.EncodeToString(sum[:])
}

// cutDigest returns the digest in a value that has been cut, or "".
func cutDigest(cut bool, text string) string {
	if _, sum, found := strings.Cut(text, " bytes, sha256:"); cut && found && strings.HasPrefix(text, "[CUT ") {
		return strings.TrimSuffix(sum, "]")
	}
	return ""
}
