package capture

import (
	"bufio"
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"crypto/rand"
	"encoding/gob"
	"fmt"
	"io"
	"os"
	"slices"
)

// spoolMemory is how much a Spool holds before it goes on in a file, and sharedMemory that for one of many.
const spoolMemory, sharedMemory = 8 << 20, 1 << 20

// A Spool holds a statement's changes while the connection is busy with the statement. The
// zero Spool is empty. As nothing is redacted yet, its file is encrypted, with a key that only
// this Spool ever has.
type Spool struct {
	// shared says that it is one of many.
	shared bool

	count int64
	held  []Change
	bytes int

	rest    *overflow
	key     cipher.Block
	out     *bufio.Writer
	encoder *gob.Encoder
}

// Len counts the changes.
func (s *Spool) Len() int64 { return s.count }

// Add adds changes.
func (s *Spool) Add(changes ...Change) error {
	for _, change := range changes {
		if s.count++; s.bytes < sharedMemory || !s.shared && s.bytes < spoolMemory {
			s.held, s.bytes = append(s.held, change), s.bytes+change.Old.size()+change.New.size()
		} else if err := s.write(change); err != nil {
			return fmt.Errorf("spooling changed rows: %w", err)
		}
	}
	return nil
}

func (s *Spool) write(change Change) error {
	if s.encoder == nil {
		if err := s.open(); err != nil {
			return err
		}
	}
	return s.encoder.Encode(&spooled{Old: pack(change.Old), New: pack(change.New), Via: change.Via})
}

func (s *Spool) open() (err error) {
	var key [32]byte
	_, _ = rand.Read(key[:]) // never fails
	if s.key, err = aes.NewCipher(key[:]); err != nil {
		return err
	}
	s.rest = &overflow{}
	if file, err := os.CreateTemp("", "gormtrail-*"); err == nil {
		_ = os.Remove(file.Name()) // where an open file can be removed, a crash leaves nothing
		s.rest.file = file
	}
	s.out = bufio.NewWriterSize(cipher.StreamWriter{S: s.stream(), W: s.rest}, 1<<16)
	s.encoder = gob.NewEncoder(s.out)
	return nil
}

func (s *Spool) stream() cipher.Stream { return cipher.NewCTR(s.key, make([]byte, aes.BlockSize)) }

// Each passes the changes to visit, in order. It may be called again.
func (s *Spool) Each(visit func(Change) error) error {
	for _, change := range s.held {
		if err := visit(change); err != nil {
			return err
		}
	}
	if s.encoder == nil {
		return nil
	}
	if err := s.out.Flush(); err != nil {
		return fmt.Errorf("spooling changed rows: %w", err)
	}
	in := gob.NewDecoder(bufio.NewReaderSize(cipher.StreamReader{S: s.stream(), R: s.rest.reader()}, 1<<16))
	for range s.count - int64(len(s.held)) {
		var change spooled
		if err := in.Decode(&change); err != nil {
			return fmt.Errorf("reading spooled rows: %w", err)
		}
		if err := visit(Change{Old: unpack(change.Old), New: unpack(change.New), Via: change.Via}); err != nil {
			return err
		}
	}
	return nil
}

// inBatches is Each, for up to size changes at a time. visit must not keep the slice.
func (s *Spool) inBatches(size int, visit func([]Change) error) error {
	var batch []Change
	bytes := 0
	flush := func() error {
		full := batch
		batch, bytes = batch[:0], 0
		return visit(full)
	}
	err := s.Each(func(change Change) error {
		if batch, bytes = append(batch, change), bytes+change.Old.size(); len(batch) < size && bytes < spoolMemory {
			return nil
		}
		return flush()
	})
	if err != nil || len(batch) == 0 {
		return err
	}
	return flush()
}

// Clear empties the Spool, and removes its file.
func (s *Spool) Clear() {
	if s.rest != nil && s.rest.file != nil {
		_ = s.rest.file.Close()
		_ = os.Remove(s.rest.file.Name())
	}
	*s = Spool{shared: s.shared}
}

// An overflow is a temporary file, and memory for whatever the file does not take. A folder that
// is missing, read-only or full is no reason to fail the application's write.
type overflow struct {
	file   *os.File
	inFile int64
	memory bytes.Buffer
}

func (o *overflow) Write(data []byte) (int, error) {
	written := 0
	if o.file != nil && o.memory.Len() == 0 {
		written, _ = o.file.Write(data)
		o.inFile += int64(written)
	}
	o.memory.Write(data[written:])
	return len(data), nil
}

func (o *overflow) reader() io.Reader {
	return io.MultiReader(io.NewSectionReader(o.file, 0, o.inFile), bytes.NewReader(o.memory.Bytes()))
}

func (r Row) size() (size int) {
	const perValue = 24
	for _, value := range r {
		if size += perValue; value != nil {
			size += len(*value)
		}
	}
	return size
}

// packed is a Row without the nil pointers that gob refuses, in the slices that it is quickest with.
type packed struct {
	Texts []string
	Nulls []int
}

type spooled struct {
	Old, New packed
	Via      int
}

func pack(row Row) packed {
	p := packed{Texts: make([]string, len(row))}
	for i, value := range row {
		if value == nil {
			p.Nulls = append(p.Nulls, i)
		} else {
			p.Texts[i] = *value
		}
	}
	return p
}

func unpack(p packed) (row Row) {
	row = slices.Grow(row, len(p.Texts))
	for i := range p.Texts {
		row = append(row, &p.Texts[i])
	}
	for _, i := range p.Nulls {
		row[i] = nil
	}
	return row
}
