package outbox

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/gormtrail/audit/internal/patience"
)

const (
	// linger gathers commits into one batch.
	linger = 50 * time.Millisecond
	// pollInterval finds what a process that has died left behind.
	pollInterval   = time.Second
	longestBackoff = 10 * time.Second
	// reviewInterval is how often rows that were set aside are tried again, and unclaimed ones reported.
	reviewInterval = time.Minute
	// stallLimit ends a delivery that hangs. What it had done stays done.
	stallLimit = 2 * time.Minute
	// inlineLimit is the longest that an application's commit waits for the store.
	inlineLimit = 2 * time.Second
	// mostDeferred is how many commits a busy SQLite application may make before it has to wait.
	mostDeferred = 256
)

// A schedule is when a Relay next delivers unasked.
type schedule struct {
	wake chan struct{}

	// mu is held during an attempt.
	mu                  sync.Mutex
	backoff             time.Duration
	notBefore, reviewAt time.Time
	unclaimed           int64
}

// Start delivers from a goroutine until Close.
func (r *Relay) Start() {
	ctx, stop := context.WithCancel(context.Background())
	r.stop = stop
	r.running.Go(func() {
		timer := time.NewTimer(linger)
		defer timer.Stop()
		for wake := r.wake; ; {
			select {
			case <-ctx.Done():
				return
			case <-wake:
				wake = nil
				timer.Reset(linger)
			case <-timer.C:
				r.mu.Lock()
				r.attempt(ctx, stallLimit)
				if wake = r.wake; r.backoff > 0 {
					wake = nil
					timer.Reset(r.backoff)
				} else {
					timer.Reset(pollInterval)
				}
				r.mu.Unlock()
			}
		}
	})
}

// Inline delivers in the caller's goroutine, after a transaction has ended on SQLite. While the
// application has other work under way it leaves delivery to whichever transaction ends last.
func (r *Relay) Inline(idle func() bool) {
	waiting := r.commits.Load() - r.delivered.Load()
	if waiting <= 0 || !idle() && waiting%mostDeferred != 0 || !r.mu.TryLock() {
		return
	}
	defer r.mu.Unlock()
	if time.Now().After(r.notBefore) {
		r.attempt(patience.With(context.Background(), 150*time.Millisecond), inlineLimit)
	}
}

// attempt delivers with nobody to return an error to. The caller holds mu.
func (r *Relay) attempt(ctx context.Context, limit time.Duration) {
	bounded, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	which, review := Pending, time.Now().After(r.reviewAt)
	if review {
		which = Both
	}
	_, err := r.drain(bounded, which)
	if err == nil && review {
		r.reviewAt = time.Now().Add(reviewInterval)
		err = r.reportUnclaimed(bounded)
	}
	switch {
	case err == nil || ctx.Err() != nil || errors.Is(err, patience.ErrBusy):
		r.backoff = 0
	default:
		r.backoff = min(max(2*r.backoff, 2*linger), longestBackoff)
		r.feed.Report(fmt.Errorf("delivering from the outbox; trying again in %s: %w", r.backoff, err))
	}
	r.notBefore = time.Now().Add(r.backoff)
}

func (r *Relay) reportUnclaimed(ctx context.Context) error {
	counts, err := r.backlog.Count(ctx)
	if err != nil || counts.OldestUnclaimed < reviewInterval || counts.Unclaimed == r.unclaimed {
		return err
	}
	r.unclaimed = counts.Unclaimed
	r.feed.Report(fmt.Errorf("%d rows of %s are for another ledger, and no trail has claimed them for %s; was the store changed or emptied?",
		counts.Unclaimed, TableName, counts.OldestUnclaimed.Round(time.Second)))
	return nil
}
