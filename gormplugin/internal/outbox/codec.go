package outbox

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"time"

	"github.com/google/uuid"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/internal/origin"
)

// formatVersion is the first byte of a row's record, and a CRC-32 of all before it the last four.
// Later versions must keep both, so that a relay can tell a newer row from a damaged one.
const formatVersion = 1

// The bits of a property's flags. sameName says that its name and type are those of the
// property at the same place in the entry before, as they are throughout a bulk write.
const (
	flagPersonal = 1 << iota
	flagRedacted
	flagEncoded
	flagCut
	flagOld
	flagNew
	flagSameName
)

// ErrNewer is a row from a later release, which a relay of that release will deliver. The rows
// after it wait too, to keep their order.
var ErrNewer = errors.New("the outbox has a row in a newer format than this release knows")

func texts(r *audit.Transaction) []*string {
	return []*string{
		&r.UserID, &r.UserName, (*string)(&r.ActorType), &r.ImpersonatedBy, &r.IPAddress, &r.TenantID, &r.TenantName,
		&r.CorrelationID, &r.TraceID, &r.Source, &r.EventType, &r.Summary, (*string)(&r.Outcome), &r.FailureReason, &r.SourceEventID,
	}
}

// Encode returns a prepared record as the outbox holds it.
func Encode(record *audit.Transaction) []byte {
	size := 512
	for i := range record.Entries {
		size += 32 + 16*len(record.Entries[i].Properties)
	}
	data := append(make([]byte, 0, size), formatVersion)
	data = append(append(data, record.ID[:]...), record.PartOf[:]...)
	data = binary.AppendVarint(data, record.Timestamp.UnixMicro())
	data = append(data, byte(record.GDPRState))
	for _, text := range texts(record) {
		data = appendText(data, *text)
	}
	data = binary.AppendUvarint(data, uint64(len(record.Metadata)))
	for key, value := range record.Metadata {
		data = appendText(appendText(data, key), value)
	}
	data = binary.AppendUvarint(data, uint64(len(record.Entries)))
	previous, note := &audit.Entry{}, origin.Packed(record.Seal)
	for i := range record.Entries {
		var number uint64
		if note.Fits(len(record.Entries)) {
			number = note.Number(i)
		}
		data, previous = appendEntry(data, &record.Entries[i], previous, number), &record.Entries[i]
	}
	return binary.BigEndian.AppendUint32(data, crc32.ChecksumIEEE(data))
}

// appendEntry puts the entry's number of an origin.Note where earlier releases ask only whether there is a 0.
func appendEntry(data []byte, entry, previous *audit.Entry, number uint64) []byte {
	data = binary.AppendUvarint(data, uint64(entry.Action))
	if number == 0 && entry.EntityName == previous.EntityName && entry.EntityTypeName == previous.EntityTypeName && entry.LabelProperty == previous.LabelProperty {
		data = append(data, 0)
	} else {
		data = appendText(appendText(appendText(binary.AppendUvarint(data, number+1), entry.EntityName), entry.EntityTypeName), entry.LabelProperty)
	}
	data = appendText(appendText(data, entry.EntityID), entry.EntityLabel)
	data = binary.AppendUvarint(data, uint64(len(entry.Properties)))
	for i := range entry.Properties {
		p := &entry.Properties[i]
		sameName := i < len(previous.Properties) && p.Name == previous.Properties[i].Name && p.Type == previous.Properties[i].Type
		var flags byte
		for bit, set := range [...]bool{p.Personal, p.Redacted, p.Encoded, p.Cut, p.Old != nil, p.New != nil, sameName} {
			if set {
				flags |= 1 << bit
			}
		}
		if data = append(data, flags); !sameName {
			data = appendText(appendText(data, p.Name), p.Type)
		}
		if p.Old != nil {
			data = appendText(data, *p.Old)
		}
		if p.New != nil {
			data = appendText(data, *p.New)
		}
	}
	return data
}

func appendText(data []byte, text string) []byte {
	return append(binary.AppendUvarint(data, uint64(len(text))), text...)
}

// Decode undoes Encode.
func Decode(data []byte) (record audit.Transaction, err error) {
	body := len(data) - crc32.Size
	if body < 1 || crc32.ChecksumIEEE(data[:body]) != binary.BigEndian.Uint32(data[body:]) {
		return record, fmt.Errorf("%w: its checksum is wrong", audit.ErrRejected)
	}
	if data[0] > formatVersion {
		return record, ErrNewer
	}
	d := decoder{rest: string(data[1:body])}
	record.ID, record.PartOf = d.id(), d.id()
	zigzag := d.number()
	record.Timestamp = time.UnixMicro(int64(zigzag>>1) ^ -int64(zigzag&1)).UTC()
	record.GDPRState = audit.GDPRState(d.number())
	for _, text := range texts(&record) {
		*text = d.text()
	}
	if pairs := d.count(); pairs > 0 {
		record.Metadata = make(map[string]string, pairs)
		for range pairs {
			key := d.text()
			record.Metadata[key] = d.text()
		}
	}
	record.Entries = make([]audit.Entry, d.count())
	previous := &audit.Entry{}
	for i := range record.Entries {
		if number := d.entry(&record.Entries[i], previous); i == 0 && number != 0 || record.Seal != nil {
			record.Seal = origin.Packed(record.Seal).Append(number)
		}
		previous = &record.Entries[i]
	}
	if d.failed || d.rest != "" || data[0] != formatVersion {
		return record, fmt.Errorf("%w: it is malformed", audit.ErrRejected)
	}
	return record, nil
}

// A decoder returns parts of one string, and zero values once it has failed.
type decoder struct {
	rest   string
	failed bool
}

func (d *decoder) take(size uint64) (taken string) {
	if size > uint64(len(d.rest)) {
		d.rest, d.failed = "", true
		return ""
	}
	taken, d.rest = d.rest[:size], d.rest[size:]
	return taken
}

func (d *decoder) number() (number uint64) {
	for shift := 0; shift < 64; shift += 7 {
		next := d.take(1)
		if next == "" {
			return 0
		}
		if number |= uint64(next[0]&0x7f) << shift; next[0] < 0x80 {
			break
		}
	}
	return number
}

// count reads how many things follow, each of which takes at least a byte.
func (d *decoder) count() int {
	count := d.number()
	if count > uint64(len(d.rest)) {
		d.rest, d.failed = "", true
		return 0
	}
	return int(count)
}

func (d *decoder) text() string { return d.take(d.number()) }

func (d *decoder) id() (id uuid.UUID) {
	copy(id[:], d.take(uint64(len(id))))
	return id
}

func (d *decoder) entry(entry, previous *audit.Entry) (number uint64) {
	entry.Action = audit.Action(d.number())
	entry.EntityName, entry.EntityTypeName, entry.LabelProperty = previous.EntityName, previous.EntityTypeName, previous.LabelProperty
	if number = d.number(); number != 0 {
		number--
		entry.EntityName, entry.EntityTypeName, entry.LabelProperty = d.text(), d.text(), d.text()
	}
	entry.EntityID, entry.EntityLabel = d.text(), d.text()
	entry.Properties = make([]audit.Property, d.count())
	values := make([][2]string, len(entry.Properties))
	for i := range entry.Properties {
		p, flags := &entry.Properties[i], d.number()
		p.Personal, p.Redacted, p.Encoded, p.Cut = flags&flagPersonal != 0, flags&flagRedacted != 0, flags&flagEncoded != 0, flags&flagCut != 0
		if flags&flagSameName != 0 && i < len(previous.Properties) {
			p.Name, p.Type = previous.Properties[i].Name, previous.Properties[i].Type
		} else {
			p.Name, p.Type = d.text(), d.text()
		}
		if flags&flagOld != 0 {
			values[i][0], p.Old = d.text(), &values[i][0]
		}
		if flags&flagNew != 0 {
			values[i][1], p.New = d.text(), &values[i][1]
		}
	}
	return number
}
