package main

import (
	"bytes"
	"context"
	"iter"
	"slices"
	"sync"

	"github.com/google/uuid"

	"github.com/gormtrail/audit"
)

// A memoryStore is an audit.Store that passes storetest. A real one also makes
// Append durable, and reads page by page. It clones all that comes in and goes out.
type memoryStore struct {
	mu      sync.Mutex
	blocks  []audit.Block
	keys    map[audit.Key]bool
	records map[uuid.UUID]audit.Transaction
}

func newMemoryStore() *memoryStore {
	return &memoryStore{keys: map[audit.Key]bool{}, records: map[uuid.UUID]audit.Transaction{}}
}

// atomically stands for a database transaction.
func (s *memoryStore) atomically(ctx context.Context, work func() error) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	return work()
}

func (s *memoryStore) Head(ctx context.Context) (head audit.Block, err error) {
	err = s.atomically(ctx, func() error {
		if len(s.blocks) > 0 {
			head = cloneBlock(s.blocks[len(s.blocks)-1])
		}
		return nil
	})
	return head, err
}

func (s *memoryStore) Append(ctx context.Context, block audit.Block, keys []audit.Key, records []audit.Transaction) error {
	return s.atomically(ctx, func() error {
		// This is all that keeps writers from forking the ledger. In a database, it is a unique key.
		if block.Number != int64(len(s.blocks))+1 {
			return audit.ErrConflict
		}
		s.blocks = append(s.blocks, cloneBlock(block))
		for _, key := range keys {
			s.keys[key] = true
		}
		for _, record := range records {
			s.records[record.ID] = record.Clone()
		}
		return nil
	})
}

func (s *memoryStore) Known(ctx context.Context, keys []audit.Key) (known []bool, err error) {
	err = s.atomically(ctx, func() error {
		for _, key := range keys {
			known = append(known, s.keys[key])
		}
		return nil
	})
	return known, err
}

func (s *memoryStore) Blocks(ctx context.Context, minSize int64) iter.Seq2[audit.Block, error] {
	return stream(ctx, s, func() (found []audit.Block) {
		for _, block := range s.blocks {
			if block.Size >= minSize {
				found = append(found, cloneBlock(block))
			}
		}
		return found
	})
}

// Find leaves the filter and the order to audit.Filter. A real store narrows the search by what
// it has indexes for; the Trail drops whatever else does not match.
func (s *memoryStore) Find(ctx context.Context, filter audit.Filter) iter.Seq2[audit.Transaction, error] {
	return stream(ctx, s, func() (found []audit.Transaction) {
		for _, record := range s.records {
			if filter.Match(record) {
				found = append(found, record.Clone())
			}
		}
		slices.SortFunc(found, func(a, b audit.Transaction) int { return filter.Compare(a.Ref(), b.Ref()) })
		return found
	})
}

func (s *memoryStore) Replace(ctx context.Context, replacements []audit.Replacement) error {
	return s.atomically(ctx, func() error {
		for _, r := range replacements {
			stored, ok := s.records[r.Record.ID]
			if !ok {
				continue // a purge came first
			}
			if !bytes.Equal(stored.Seal, r.OldSeal) {
				return audit.ErrConflict // another erasure came first
			}
			s.records[r.Record.ID] = r.Record.Clone()
		}
		return nil
	})
}

func (s *memoryStore) Delete(ctx context.Context, refs []audit.Ref) error {
	return s.atomically(ctx, func() error {
		for _, ref := range refs {
			delete(s.records, ref.ID)
		}
		return nil
	})
}

// stream reads under the lock and yields without it, since the loop's body calls the store too.
func stream[T any](ctx context.Context, s *memoryStore, read func() []T) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		var found []T
		err := s.atomically(ctx, func() error {
			found = read()
			return nil
		})
		for _, item := range found {
			if err = ctx.Err(); err != nil {
				break
			}
			if !yield(item, nil) {
				return
			}
		}
		if err != nil {
			var none T
			yield(none, err)
		}
	}
}

func cloneBlock(block audit.Block) audit.Block {
	block.Data = slices.Clone(block.Data)
	return block
}
