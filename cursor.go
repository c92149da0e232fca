package audit

import (
	"encoding/base64"
	"encoding/binary"
	"hash/crc32"
	"time"

	"github.com/google/uuid"
)

// A cursor is the order (1 byte), the last record's Ref (32) and a checksum (4).
const cursorBytes = 1 + 8 + 8 + 16 + 4

func orderByte(oldestFirst bool) byte {
	if oldestFirst {
		return 'a'
	}
	return 'd'
}

func encodeCursor(last Ref, oldestFirst bool) string {
	data := binary.BigEndian.AppendUint64([]byte{orderByte(oldestFirst)}, uint64(last.Timestamp.UnixMicro()))
	data = append(binary.BigEndian.AppendUint64(data, uint64(last.Position)), last.ID[:]...)
	return base64.RawURLEncoding.EncodeToString(binary.BigEndian.AppendUint32(data, crc32.ChecksumIEEE(data)))
}

func decodeCursor(cursor string, oldestFirst bool) (*Ref, error) {
	data, err := base64.RawURLEncoding.Strict().DecodeString(cursor)
	if err != nil || len(data) != cursorBytes || binary.BigEndian.Uint32(data[33:]) != crc32.ChecksumIEEE(data[:33]) {
		return nil, invalid("the cursor is not one from Page.Next")
	}
	if data[0] != orderByte(oldestFirst) {
		return nil, invalid("the cursor is from a query in the other order")
	}
	moment := time.UnixMicro(int64(binary.BigEndian.Uint64(data[1:]))).UTC()
	if moment.Year() < 0 || moment.After(lastMoment()) {
		return nil, invalid("the cursor is not one from Page.Next")
	}
	return &Ref{Timestamp: moment, Position: int64(binary.BigEndian.Uint64(data[9:])), ID: uuid.UUID(data[17:33])}, nil
}

// afterPosition is the Filter.After, in the order by position, that skips a position and all before it.
func afterPosition(position int64) *Ref {
	return &Ref{Timestamp: lastMoment(), Position: position, ID: uuid.Max}
}
