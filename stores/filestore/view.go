package filestore

import (
	"bytes"
	"context"
	"errors"
	"hash/maphash"
	"io"
	"io/fs"
	"os"
	"slices"

	"github.com/gormtrail/audit/internal/recordjson"
)

// A view reads a file as it was when the view was opened, whatever is appended later.
// A missing file looks empty.
type view struct {
	file    *os.File
	stamp   stamp
	overlay []patch // their Old bytes are shown in place of the file's
}

// A stamp tells, short of reading it, whether a file has changed.
type stamp struct {
	info fs.FileInfo // nil for a missing file
	size int64       // without an unfinished write
}

func (s stamp) sameFile(other stamp) bool {
	return s.info != nil && other.info != nil && os.SameFile(s.info, other.info)
}

func (s stamp) equal(other stamp) bool {
	return s.info == nil && other.info == nil ||
		s.sameFile(other) && s.size == other.size && s.info.ModTime().Equal(other.info.ModTime())
}

func (s *Store) stampOf(name string) (stamp, error) {
	info, err := os.Stat(s.path(name))
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return stamp{}, nil
	case err != nil:
		return stamp{}, err
	case !info.Mode().IsRegular():
		return stamp{}, &fs.PathError{Op: "open", Path: s.path(name), Err: errors.New("not a regular file")}
	}
	return stamp{info: info, size: info.Size()}, nil
}

// openView needs ledgerLock. The view of a day then stays right for as long as daysLock is held.
func (s *Store) openView(name string, undone *journal) (*view, error) {
	found, err := s.stampOf(name)
	if err != nil || found.info == nil {
		return &view{}, err
	}
	file, err := os.Open(s.path(name))
	if err != nil {
		return nil, err
	}
	// Windows looks a file's identity up late unless it comes from a handle.
	if found.info, err = file.Stat(); err != nil {
		closeRead(file)
		return nil, err
	}
	v := &view{file: file, stamp: found}
	if undone != nil {
		if i := slices.IndexFunc(undone.Changes, func(c change) bool { return c.File == name }); i >= 0 {
			v.stamp.size, v.overlay = undone.Changes[i].Size, slices.Clone(undone.Changes[i].Patches)
		}
	}
	start := max(0, v.size()-int64(len(arrayEnd)))
	end, err := v.bytes(start, v.size())
	if err != nil {
		v.close()
		return nil, err
	}
	v.overlay = append(v.overlay, patch{Offset: start, Old: end})
	return v, nil
}

func (v *view) size() int64 { return v.stamp.size }

func (v *view) close() {
	if v.file != nil {
		closeRead(v.file)
	}
}

func (v *view) ReadAt(data []byte, offset int64) (int, error) {
	if offset >= v.size() {
		return 0, io.EOF
	}
	n, err := v.file.ReadAt(data[:min(int64(len(data)), v.size()-offset)], offset)
	for _, p := range v.overlay {
		if from, to := max(offset, p.Offset), min(offset+int64(n), p.Offset+int64(len(p.Old))); from < to {
			copy(data[from-offset:to-offset], p.Old[from-p.Offset:])
		}
	}
	if err == nil && n < len(data) {
		err = io.EOF
	}
	return n, err
}

func (v *view) section(from, to int64) io.Reader { return io.NewSectionReader(v, from, to-from) }

func (v *view) bytes(from, to int64) ([]byte, error) {
	data := make([]byte, to-from)
	_, err := io.ReadFull(v.section(from, to), data)
	return data, err
}

func (v *view) scanner(from recordjson.Mark) *recordjson.Scanner {
	return recordjson.Resume(v.section(from.Offset, v.size()), from)
}

// lineBefore returns the line whose last byte is the one before end.
func (v *view) lineBefore(end int64) ([]byte, error) {
	for length := int64(2 << 10); ; length *= 4 {
		data, err := v.bytes(max(0, end-length), end)
		if err != nil || len(data) == 0 {
			return nil, err
		}
		if i := bytes.LastIndexByte(data[:len(data)-1], '\n'); i >= 0 || length >= min(end, recordjson.MaxRecordBytes) {
			return data[i+1:], nil
		}
	}
}

func (s *Store) newHash() *maphash.Hash {
	var hash maphash.Hash
	hash.SetSeed(s.seed)
	return &hash
}

func (s *Store) sum(v *view, from, to int64) (uint64, error) {
	hash := s.newHash()
	_, err := io.CopyBuffer(hash, v.section(from, to), make([]byte, min(max(to-from, 1), 32<<10)))
	return hash.Sum64(), err
}

// readDay runs read on a day. It holds up rewrites, but no append.
func (s *Store) readDay(ctx context.Context, d day, read func(*view) error) error {
	return s.hold(ctx, s.daysLock, shared, func() error {
		var v *view
		if err := s.hold(ctx, s.ledgerLock, shared, func() error {
			undone, err := s.unfinished()
			if err == nil {
				v, err = s.openView(d.file(), undone)
			}
			return err
		}); err != nil {
			return err
		}
		defer v.close()
		return read(v)
	})
}

// readLedger runs read on the blocks, under ledgerLock.
func (s *Store) readLedger(ctx context.Context, read func(*view) error) error {
	return s.withLedger(ctx, shared, func(undone *journal) error {
		v, err := s.openView(blocksFile, undone)
		if err != nil {
			return err
		}
		defer v.close()
		return read(v)
	})
}
