package undo

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"crypto/rand"
	"encoding/gob"
	"fmt"
	"os"
	"sort"
)

// pageBytes is about how much of a spool is in memory.
const pageBytes = 1 << 20

// A spool is a list of changes in flat memory. Unlike capture's, it can be read backwards. Its file
// is encrypted with a key that only it ever has, so that no value outlives an erasure there.
// The zero spool is empty.
type spool struct {
	count int
	pages []page
	// tail is the page that is being filled, and read the one that was read last.
	tail      []change
	tailBytes int
	read      []change
	readFirst int

	file *os.File
	size int64
	key  cipher.AEAD
}

type page struct {
	// first is the index of its first change.
	first  int
	offset int64
	length int
	// data is set if the file did not take it. A missing or full folder is no reason to fail.
	data []byte
}

func (c *change) size() int {
	const overhead, perValue = 200, 80
	size := overhead + len(c.ID) + len(c.NewID)
	for i := range c.Values {
		size += perValue + len(c.Values[i].Old.Text) + len(c.Values[i].New.Text)
	}
	return size
}

func (s *spool) add(c change) error {
	if s.tail, s.tailBytes, s.count = append(s.tail, c), s.tailBytes+c.size(), s.count+1; s.tailBytes < pageBytes {
		return nil
	}
	var plain bytes.Buffer
	if err := gob.NewEncoder(&plain).Encode(s.tail); err != nil {
		return fmt.Errorf("spooling changes: %w", err)
	}
	if s.key == nil {
		s.open()
	}
	p := page{first: s.count - len(s.tail), offset: s.size, data: s.key.Seal(nil, nil, plain.Bytes(), nil)}
	if _, err := s.file.WriteAt(p.data, p.offset); err == nil {
		p.length, p.data, s.size = len(p.data), nil, s.size+int64(len(p.data))
	}
	s.pages, s.tail, s.tailBytes = append(s.pages, p), nil, 0
	return nil
}

func (s *spool) open() {
	var key [32]byte
	_, _ = rand.Read(key[:]) // none of these fails at this size
	block, _ := aes.NewCipher(key[:])
	s.key, _ = cipher.NewGCMWithRandomNonce(block)
	if file, err := os.CreateTemp("", "gormtrail-*"); err == nil {
		_ = os.Remove(file.Name()) // where an open file can be removed, a crash leaves nothing
		s.file = file
	}
}

// at returns a change, whose Values the caller must not alter.
func (s *spool) at(index int) (change, error) {
	if first := s.count - len(s.tail); index >= first {
		return s.tail[index-first], nil
	}
	if index < s.readFirst || index >= s.readFirst+len(s.read) {
		p := s.pages[sort.Search(len(s.pages), func(i int) bool { return s.pages[i].first > index })-1]
		if err := s.load(p); err != nil {
			return change{}, fmt.Errorf("reading spooled changes: %w", err)
		}
	}
	return s.read[index-s.readFirst], nil
}

func (s *spool) load(p page) error {
	if p.data == nil {
		p.data = make([]byte, p.length)
		if _, err := s.file.ReadAt(p.data, p.offset); err != nil {
			return err
		}
	}
	plain, err := s.key.Open(nil, nil, p.data, nil)
	if err != nil {
		return err
	}
	s.read, s.readFirst = nil, p.first
	return gob.NewDecoder(bytes.NewReader(plain)).Decode(&s.read)
}

// each passes the changes to visit, in order.
func (s *spool) each(visit func(change) error) error {
	for i := range s.count {
		c, err := s.at(i)
		if err == nil {
			err = visit(c)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (s *spool) close() {
	if s.file != nil {
		_ = s.file.Close()
		_ = os.Remove(s.file.Name())
	}
	*s = spool{}
}
