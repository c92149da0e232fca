package audit

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/gormtrail/audit/internal/patience"
)

const (
	queueBytes   = 64 << 20
	queueLinger  = 10 * time.Millisecond
	queueBackoff = 5 * time.Second
)

// Enqueue is Push for events that must not wait. It runs the pipeline and returns; the events
// reach the store in batches, at the latest with the next read, Flush or Close. A crash before
// then loses them. If the queue has no room for all, it takes none and returns ErrQueueFull.
// An event that the store refuses for good is lost too, and reported to Config.Logger.
func (t *Trail) Enqueue(ctx context.Context, events ...Transaction) error {
	ctx = context.WithoutCancel(ctx) // nothing here waits, and a request that has ended still happened
	done, err := t.begin(ctx)
	if err != nil {
		return err
	}
	defer done()
	records, err := t.prepare(ctx, events)
	if err != nil {
		return err
	}
	return t.queue.add(records)
}

// A queue holds enqueued records. Its goroutine runs only while it holds some.
type queue struct {
	trail *Trail
	// draining is held by the one goroutine that is delivering.
	draining chan struct{}

	mu      sync.Mutex
	items   []queued
	bytes   int
	removed int64 // how many have ever left
	running bool
	closed  bool
	runner  sync.WaitGroup
}

type queued struct {
	record Transaction
	bytes  int
	since  time.Time
}

func newQueue(trail *Trail) *queue { return &queue{trail: trail, draining: make(chan struct{}, 1)} }

func (q *queue) add(records []Transaction) error {
	items, bytes := make([]queued, len(records)), 0
	for i := range records {
		items[i] = queued{record: records[i], bytes: records[i].size(), since: time.Now()}
		bytes += items[i].bytes
	}
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.closed {
		return ErrClosed
	}
	if len(q.items)+len(items) > q.trail.config.QueueSize || q.bytes+bytes > queueBytes {
		return fmt.Errorf("%w: %d events wait for the store", ErrQueueFull, len(q.items))
	}
	q.items, q.bytes = append(q.items, items...), q.bytes+bytes
	if !q.running && len(q.items) > 0 {
		q.running = true
		q.runner.Go(q.run)
	}
	return nil
}

func (q *queue) run() {
	ctx, done := q.trail.untilClosed(patience.With(context.Background(), 300*time.Millisecond))
	defer done()
	for pause := queueLinger; sleep(ctx, pause) == nil; {
		if err := q.drain(ctx); err != nil {
			if ctx.Err() == nil && !errors.Is(err, patience.ErrBusy) {
				q.trail.report(fmt.Errorf("delivering enqueued events: %w", err))
			}
			pause = min(4*pause, queueBackoff)
			continue
		}
		pause = queueLinger
		q.mu.Lock()
		idle := len(q.items) == 0
		q.running = !idle
		q.mu.Unlock()
		if idle {
			return
		}
	}
}

// drain delivers what the queue holds now.
func (q *queue) drain(ctx context.Context) error {
	q.mu.Lock()
	empty, goal := len(q.items) == 0, q.removed+int64(len(q.items))
	q.mu.Unlock()
	if empty {
		return nil
	}
	select {
	case q.draining <- struct{}{}:
		defer func() { <-q.draining }()
	case <-ctx.Done():
		return ctx.Err()
	}
	for most := int64(blockRecords); ; {
		records := q.front(goal, most)
		if len(records) == 0 {
			return nil
		}
		err := feed{q.trail}.Deliver(ctx, records)
		switch {
		case errors.Is(err, ErrRejected) && len(records) > 1:
			most = int64(len(records)) / 2
			continue
		case errors.Is(err, ErrRejected):
			q.trail.report(fmt.Errorf("the enqueued event %s is lost: %w", records[0].ID, err))
		case err != nil:
			return err
		}
		q.remove(len(records))
		most = min(2*most, blockRecords)
	}
}

func (q *queue) front(goal, most int64) []Transaction {
	q.mu.Lock()
	defer q.mu.Unlock()
	records := make([]Transaction, max(0, min(goal-q.removed, most)))
	for i := range records {
		records[i] = q.items[i].record
	}
	return records
}

func (q *queue) remove(count int) {
	q.mu.Lock()
	defer q.mu.Unlock()
	for _, item := range q.items[:count] {
		q.bytes -= item.bytes
	}
	q.items, q.removed = slices.Delete(q.items, 0, count), q.removed+int64(count)
}

func (q *queue) backlog() (count int64, oldest time.Duration) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.items) == 0 {
		return 0, 0
	}
	return int64(len(q.items)), time.Since(q.items[0].since)
}

// close waits for the goroutine, which the Trail has told to end, and makes the last attempts.
func (q *queue) close(ctx context.Context) error {
	const attempts, pause = 3, 100 * time.Millisecond
	q.mu.Lock()
	q.closed = true
	q.mu.Unlock()
	q.runner.Wait()
	for attempt := 1; ; attempt++ {
		err := q.drain(ctx)
		if err == nil {
			return nil
		}
		if attempt == attempts || sleep(ctx, pause) != nil {
			count, _ := q.backlog()
			return fmt.Errorf("audit: %d enqueued events are lost: %w", count, err)
		}
	}
}
