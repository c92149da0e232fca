package filestore

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"time"

	"github.com/gofrs/flock"
	"golang.org/x/sync/semaphore"
)

// The ways to hold a lock, as weights of its semaphore.
const (
	shared    int64 = 1
	exclusive int64 = 1 << 30
)

// A lock orders processes by a lock file. Goroutines queue before that, which is fair and
// needs no polling.
type lock struct {
	name  string
	local *semaphore.Weighted
}

func (s *Store) hold(ctx context.Context, l lock, weight int64, work func() error) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	if s.readOnly && weight == exclusive {
		return errReadOnly
	}
	if err := l.local.Acquire(ctx, weight); err != nil {
		return err
	}
	defer l.local.Release(weight)

	flag := os.O_RDWR | os.O_CREATE
	if s.readOnly {
		flag = os.O_RDONLY
	}
	file := flock.New(s.path(l.name), flock.SetFlag(flag))
	defer closeRead(file)
	try := file.TryRLockContext
	if weight == exclusive {
		try = file.TryLockContext
	}
	// A folder without lock files has never had a writer that would heed them.
	if _, err := try(ctx, time.Millisecond); err != nil && (!s.readOnly || !errors.Is(err, fs.ErrNotExist)) {
		if ctx.Err() != nil {
			return ctx.Err()
		}
		return fmt.Errorf("locking %s: %w", l.name, err)
	}
	return work()
}

// withLedger runs work under ledgerLock, after mending what an interrupted write left. A
// read-only store cannot mend, so work gets the journal to look past, or else nil.
func (s *Store) withLedger(ctx context.Context, weight int64, work func(undone *journal) error) error {
	for {
		mustMend := false
		err := s.hold(ctx, s.ledgerLock, weight, func() error {
			if s.readOnly {
				undone, err := s.unfinished()
				if err != nil {
					return err
				}
				return work(undone)
			}
			if mustMend = s.interrupted(); mustMend {
				return nil
			}
			return work(nil)
		})
		if !mustMend {
			return err
		}
		if err := s.mendNow(ctx); err != nil {
			return err
		}
	}
}

func (s *Store) mendNow(ctx context.Context) error {
	return s.withDays(ctx, func() error {
		return s.withMendedLedger(ctx, func() error { return nil })
	})
}

// withDays runs work while nobody else reads or rewrites a day.
func (s *Store) withDays(ctx context.Context, work func() error) error {
	return s.hold(ctx, s.daysLock, exclusive, func() error {
		if _, err := s.checkFormat(); err != nil {
			return err
		}
		// A draft that a crash left is a copy of values that may be erased next.
		if _, err := s.remove(dayDraft); err != nil {
			return err
		}
		return work()
	})
}

// withMendedLedger, within withDays, runs work while nobody else uses the folder at all.
func (s *Store) withMendedLedger(ctx context.Context, work func() error) error {
	return s.hold(ctx, s.ledgerLock, exclusive, func() error {
		if err := s.mend(ctx); err != nil {
			return err
		}
		return work()
	})
}
