package sorted

import (
	"bufio"
	"crypto/aes"
	"crypto/cipher"
	"crypto/rand"
	"encoding/binary"
	"io"
	"iter"
	"os"
	"slices"
)

const bufferBytes = 8 << 10

// A file is a temporary one, and memory for whatever that does not take: a folder that is missing,
// read-only or full is no reason to fail.
type file struct {
	key    cipher.Block
	disk   *os.File
	onDisk int64
	memory []byte
}

// A run is a sorted stretch of a file.
type run struct{ offset, size, count int64 }

func (f *file) size() int64 { return f.onDisk + int64(len(f.memory)) }

func (f *file) Write(data []byte) (int, error) {
	written := 0
	if f.disk != nil && len(f.memory) == 0 {
		written, _ = f.disk.Write(data)
		f.onDisk += int64(written)
	}
	f.memory = append(f.memory, data[written:]...)
	return len(data), nil
}

func (f *file) ReadAt(data []byte, offset int64) (n int, err error) {
	if offset < f.onDisk {
		if n, err = f.disk.ReadAt(data[:min(int64(len(data)), f.onDisk-offset)], offset); err != nil || n == len(data) {
			return n, err
		}
	}
	return n + copy(data[n:], f.memory[offset+int64(n)-f.onDisk:]), nil
}

// stream gives each run a counter of its own.
func (f *file) stream(r run) cipher.Stream {
	counter := make([]byte, aes.BlockSize)
	binary.BigEndian.PutUint64(counter, uint64(r.offset))
	return cipher.NewCTR(f.key, counter)
}

func (f *file) create() {
	var key [32]byte
	_, _ = rand.Read(key[:])         // never fails
	f.key, _ = aes.NewCipher(key[:]) // nor does this, at that size
	if disk, err := os.CreateTemp("", "gormtrail-*"); err == nil {
		_ = os.Remove(disk.Name()) // where an open file can be removed, a crash leaves nothing
		f.disk = disk
	}
}

func (f *file) write(items iter.Seq2[Item, error]) (run, error) {
	if f.key == nil {
		f.create()
	}
	r := run{offset: f.size()}
	out := bufio.NewWriterSize(cipher.StreamWriter{S: f.stream(r), W: f}, 8*bufferBytes)
	var head []byte
	for item, err := range items {
		if err != nil {
			return r, err
		}
		head = head[:0]
		for _, n := range [...]uint64{item.Order, uint64(len(item.Key)), uint64(len(item.Value))} {
			head = binary.AppendUvarint(head, n)
		}
		for _, part := range [...][]byte{head, item.Key, item.Value} {
			_, _ = out.Write(part) // a file takes everything
		}
		r.count++
	}
	err := out.Flush()
	r.size = f.size() - r.offset
	return r, err
}

func (f *file) remove() {
	if f.disk != nil {
		_ = f.disk.Close()
		_ = os.Remove(f.disk.Name())
	}
}

// A reader is at one item of a run, whose count is that of the items after it.
type reader struct {
	run
	in   *bufio.Reader
	data []byte
	item Item
}

func (f *file) open(r run) *reader {
	return &reader{run: r, in: bufio.NewReaderSize(cipher.StreamReader{S: f.stream(r), R: io.NewSectionReader(f, r.offset, r.size)}, bufferBytes)}
}

func (r *reader) next() (err error) {
	var head [3]uint64
	for i := range head {
		if head[i], err = binary.ReadUvarint(r.in); err != nil {
			return err
		}
	}
	size := int(head[1] + head[2])
	if cap(r.data) > bufferBytes {
		r.data = nil // or each reader would keep its largest item
	}
	r.data = slices.Grow(r.data[:0], size)[:size]
	_, err = io.ReadFull(r.in, r.data)
	r.item, r.count = Item{Key: r.data[:head[1]], Order: head[0], Value: r.data[head[1]:]}, r.count-1
	return err
}
