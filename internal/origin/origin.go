// Package origin is what capture knows of a record and no field holds: that it was captured, from
// which database, which part of its transaction it is, and how its entries came about.
//
// That travels as a number for each entry: through the outbox, then in the Seal of a record that is not
// sealed yet, and at last in the random bits of the entries' IDs. The first entry's number is masked there
// with a commitment of the record's own seal. No caller chooses a pushed entry's ID, and an import gets
// a new seal, so neither reads as captured. docs/ledger-format.md specifies it.
package origin

import (
	"crypto/sha256"
	"encoding/binary"

	"github.com/google/uuid"
)

// Flags say how an entry came about.
type Flags uint8

// The flags.
const (
	Starts    Flags = 1 << iota // it is its statement's first
	Moved                       // it is one half of an update that is recorded as a delete and a create
	Continues                   // it goes on from an oversized entry in the part before
	Rewritten                   // a stage or a rule has changed its key, or a value that is not marked as redacted
)

// A Note is what is known of one record.
type Note struct {
	// Database is a Digest.
	Database uint64
	// Part counts the transaction's records from 0, modulo Parts.
	Part int
	// Last says that the commit followed. Gap says that a write so far has left no entry, and Foreign
	// that the plugin did not begin the transaction, so that its other statements are not tied to this one.
	Last, Gap, Foreign bool
	Entries            []Flags
}

// The layout of the first entry's number, from its lowest bit. Other entries have only the flags.
const (
	flagBits, stateBits, partBits, databaseBits = 4, 3, 15, 40

	// Parts is the count at which Note.Part starts again.
	Parts = 1 << partBits

	flagMask   = 1<<flagBits - 1
	numberMask = 1<<(flagBits+stateBits+partBits+databaseBits) - 1
)

// Digest returns the Note.Database of a database's ID in the catalog. It is never 0.
func Digest(database string) uint64 {
	sum := sha256.Sum256([]byte(database))
	return max(1, binary.BigEndian.Uint64(sum[:])>>(64-databaseBits))
}

// Pack returns the Seal that carries the note until its record is sealed.
func (n Note) Pack() Packed {
	head := (n.Database<<partBits | uint64(n.Part%Parts)) << stateBits
	for bit, set := range [...]bool{n.Last, n.Gap, n.Foreign} {
		if set {
			head |= 1 << bit
		}
	}
	packed := make(Packed, 0, headBytes+len(n.Entries)).Append(head<<flagBits | uint64(n.Entries[0]))
	for _, flags := range n.Entries[1:] {
		packed = packed.Append(uint64(flags))
	}
	return packed
}

// A Packed is a zero byte, which starts no true seal, the first entry's number, and a byte for each other entry.
type Packed []byte

const headBytes = 1 + 8

// Append adds the next entry's number.
func (p Packed) Append(number uint64) Packed {
	if len(p) == 0 {
		return binary.BigEndian.AppendUint64(append(p, 0), number&numberMask)
	}
	return append(p, byte(number&flagMask))
}

// Fits reports whether it is the note of a record with so many entries.
func (p Packed) Fits(entries int) bool {
	return entries > 0 && len(p) == headBytes+entries-1 && p[0] == 0
}

// Number returns an entry's number.
func (p Packed) Number(entry int) uint64 {
	if entry == 0 {
		return binary.BigEndian.Uint64(p[1:])
	}
	return uint64(p[headBytes+entry-1])
}

// Stamp returns an entry's new ID with its number in it. mask is the record's.
func (p Packed) Stamp(entry int, id uuid.UUID, mask uint64) uuid.UUID {
	bits, number := uint64(flagMask), p.Number(entry)
	if entry == 0 {
		bits, number = numberMask, number^mask
	}
	binary.BigEndian.PutUint64(id[8:], binary.BigEndian.Uint64(id[8:])&^bits|number&bits)
	return id
}

// Read returns the note in the IDs of a record's entries, of which there is at least one. Where none
// was stamped it is random, and so all but never has the Database that the caller looks for.
func Read(ids []uuid.UUID, mask uint64) Note {
	first := (binary.BigEndian.Uint64(ids[0][8:]) ^ mask) & numberMask
	head := first >> flagBits
	n := Note{
		Database: head >> (stateBits + partBits), Part: int(head >> stateBits % Parts),
		Last: head&1 != 0, Gap: head&2 != 0, Foreign: head&4 != 0, Entries: make([]Flags, len(ids)),
	}
	for i, id := range ids {
		n.Entries[i] = Flags(id[len(id)-1] & flagMask)
	}
	n.Entries[0] = Flags(first & flagMask)
	return n
}
