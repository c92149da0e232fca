// Package seal hides a record's erasable values in its leaf behind salts, so that they can be
// erased while the leaf stays the same. Each value that is there has a slot, numbered in order.
package seal

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"iter"

	"github.com/gormtrail/audit/internal/engine/runs"
)

// Erased is the text of an erased value, and ErasedState the GDPR state of its record.
const (
	Erased      = "[ERASED]"
	ErasedState = 3
)

// The forms of a stored seal.
const (
	sealSeeded = 1 // one seed, from which every salt is derived
	sealListed = 2 // after an erasure: a salt or a commitment for each slot, and no seed

	saltBytes = 16
)

// A Seal holds one record's salts.
type Seal struct {
	// State is the GDPR state that was sealed.
	State int
	seed  []byte
	// Each of slots is a salt, or an erased value's commitment.
	slots [][]byte
}

// New returns the seal of a new record, and its stored form.
func New(state int) (s *Seal, stored []byte) {
	stored = make([]byte, 1+saltBytes)
	stored[0] = sealSeeded
	_, _ = rand.Read(stored[1:]) // never fails
	return &Seal{State: state, seed: stored[1:]}, stored
}

// Open reads a stored seal, and checks that it fits its record's GDPR state and values.
func Open(data []byte, state int, values iter.Seq2[int, *string]) (*Seal, error) {
	if len(data) == 1+saltBytes && data[0] == sealSeeded {
		return &Seal{State: state, seed: data[1:]}, nil
	}
	if len(data) < 2 || data[0] != sealListed {
		return nil, errors.New("its seal is missing or malformed")
	}
	s := &Seal{State: int(data[1])}
	data = data[2:]
	for _, value := range values {
		if len(data) == 0 || data[0] != saltBytes && data[0] != sha256.Size || len(data) <= int(data[0]) {
			return nil, errors.New("its seal does not fit its values")
		}
		size := int(data[0])
		if size == sha256.Size && *value != Erased {
			return nil, errors.New("an erased value was replaced")
		}
		s.slots, data = append(s.slots, data[1:1+size]), data[1+size:]
	}
	if len(data) > 0 {
		return nil, errors.New("its seal does not fit its values")
	}
	if state != ErasedState || len(s.ErasedSlots()) == 0 {
		return nil, errors.New("its GDPR state does not fit its seal")
	}
	return s, nil
}

// ErasedSlots returns the numbers of the erased slots.
func (s *Seal) ErasedSlots() runs.Set {
	var erased runs.Set
	for number, slot := range s.slots {
		if len(slot) == sha256.Size {
			erased.Add(int64(number))
		}
	}
	return erased
}

func (s *Seal) isErased(number int) bool { return s.seed == nil && len(s.slots[number]) == sha256.Size }

func (s *Seal) salt(number int) [saltBytes]byte {
	if s.seed == nil {
		return [saltBytes]byte(s.slots[number])
	}
	var input [saltBytes + 4]byte
	copy(input[:], s.seed)
	binary.BigEndian.PutUint32(input[saltBytes:], uint32(number))
	sum := sha256.Sum256(input[:])
	return [saltBytes]byte(sum[:])
}

func (s *Seal) commitment(number int, value string, scratch *[]byte) [sha256.Size]byte {
	if s.isErased(number) {
		return [sha256.Size]byte(s.slots[number])
	}
	salt := s.salt(number)
	*scratch = append(append((*scratch)[:0], salt[:]...), value...)
	return sha256.Sum256(*scratch)
}

// Mask returns 64 bits that are this seal's alone and that no erasure changes, given the first slot's value.
func (s *Seal) Mask(first string) uint64 {
	scratch := make([]byte, 0, 128)
	commitment := s.commitment(0, first, &scratch)
	return binary.BigEndian.Uint64(commitment[:])
}

// Erase replaces the values of some slots, and returns the stored seal without their salts. With a
// nil Seal the values are just lost: nothing can vouch for their record anyway.
func (s *Seal) Erase(slots runs.Set, values iter.Seq2[int, *string]) (stored []byte) {
	if s != nil {
		stored = []byte{sealListed, byte(s.State)}
	}
	var scratch []byte
	for number, value := range values {
		chosen := slots.Has(int64(number))
		switch {
		case s == nil:
		case chosen || s.isErased(number):
			commitment := s.commitment(number, *value, &scratch)
			stored = append(append(stored, sha256.Size), commitment[:]...)
		default:
			salt := s.salt(number)
			stored = append(append(stored, saltBytes), salt[:]...)
		}
		if chosen {
			*value = Erased
		}
	}
	return stored
}
