package audit

import (
	"fmt"
	"time"
)

// MaxEntries is the most entries in a record. A larger database transaction goes on in
// further records.
const MaxEntries = 1000

const (
	maxRecordBytes = 12 << 20
	maxProperties  = 500_000
)

// check refuses a record that could not be stored as it is meant.
func (t *Trail) check(record *Transaction) error {
	switch {
	case !storable(record.Timestamp) || !record.RecordedAt.IsZero() && !storable(record.RecordedAt):
		return invalid("Timestamp or RecordedAt is outside the years 1000 to 9999")
	case record.Outcome != "" && !record.Outcome.valid():
		return invalid("Outcome %q is not success, failure, denied, partial or info", shorten(string(record.Outcome), 64))
	case record.GDPRState < GDPROriginal || record.GDPRState > GDPRErased:
		return invalid("GDPRState %d is not 0 to 3", record.GDPRState)
	}
	for i := range record.Entries {
		entry := &record.Entries[i]
		if !entry.Action.valid() {
			return invalid("Entries[%d].Action %d is neither built in nor from ActionCustom to 2147483647", i, entry.Action)
		}
		if entry.EntityName == "" {
			return invalid("Entries[%d].EntityName is empty", i)
		}
	}
	return t.checkSize(record)
}

func storable(moment time.Time) bool {
	year := moment.UTC().Year()
	return year >= 1000 && year <= 9999
}

func (t *Trail) checkSize(record *Transaction) error {
	if len(record.Entries) > MaxEntries {
		return fmt.Errorf("%w: it has %d entries, and the limit is %d", ErrTooLarge, len(record.Entries), MaxEntries)
	}
	if count := record.propertyCount(); count > maxProperties {
		return fmt.Errorf("%w: it has %d properties, and the limit is %d", ErrTooLarge, count, maxProperties)
	}
	limit := max(maxRecordBytes, 3*t.config.MaxValueBytes)
	if size := record.sizeUpTo(t.config.MaxValueBytes); size > limit {
		return fmt.Errorf("%w: it has %d bytes, and the limit is %d", ErrTooLarge, size, limit)
	}
	return nil
}

func (t *Transaction) propertyCount() (count int) {
	for i := range t.Entries {
		count += len(t.Entries[i].Properties)
	}
	return count
}

// size returns about how many bytes the record takes.
func (t *Transaction) size() int { return t.sizeUpTo(int(^uint(0) >> 1)) }

// sizeUpTo leaves out the values that will be cut. Identifiers are bounded, so the overheads cover them.
func (t *Transaction) sizeUpTo(maxValueBytes int) int {
	const recordOverhead, entryOverhead, pairOverhead = 512, 128, 32
	size := recordOverhead + len(t.UserName) + len(t.IPAddress) + len(t.TenantName) + len(t.Summary) + len(t.FailureReason) + len(t.Control)
	for key, value := range t.Metadata {
		size += pairOverhead + len(key) + len(value)
	}
	for i := range t.Entries {
		entry := &t.Entries[i]
		size += entryOverhead + len(entry.EntityTypeName) + min(len(entry.EntityLabel), maxLabelBytes) + len(entry.LabelProperty)
	}
	for p := range t.properties {
		size += pairOverhead + len(p.Name) + len(p.Type)
		for _, value := range [...]*string{p.Old, p.New} {
			if value != nil && len(*value) <= maxValueBytes {
				size += len(*value)
			}
		}
	}
	return size
}

// properties yields each property of each entry.
func (t *Transaction) properties(yield func(*Property) bool) {
	for i := range t.Entries {
		for j := range t.Entries[i].Properties {
			if !yield(&t.Entries[i].Properties[j]) {
				return
			}
		}
	}
}
