package audit

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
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
//
// An event that the store refuses for good is reported to Config.Logger and set aside in
// memory. Each Flush tries it again; Close counts it as lost.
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
	// turn is held by the one goroutine that is delivering, and guards aside and asideBytes.
	turn chan struct{}
	// aside holds the records that the store refuses, and refused counts them.
	aside      []queued
	asideBytes int
	refused    atomic.Int64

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

func newQueue(trail *Trail) *queue { return &queue{trail: trail, turn: make(chan struct{}, 1)} }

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

// withTurn runs work while no other goroutine delivers.
func (q *queue) withTurn(ctx context.Context, work func() error) error {
	select {
	case q.turn <- struct{}{}:
		defer func() { <-q.turn }()
		return work()
	case <-ctx.Done():
		return ctx.Err()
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
	return q.withTurn(ctx, func() error {
		for most := int64(blockRecords); ; {
			records, since := q.front(goal, most)
			if len(records) == 0 {
				return nil
			}
			switch _, err := q.trail.sealer.append(ctx, records); {
			case err == nil:
				q.trail.counters.lag.Store(int64(time.Since(since)))
			case !errors.Is(err, ErrRejected):
				return err
			case len(records) > 1:
				most = int64(len(records)) / 2
				continue
			default:
				q.setAside(records[0], err)
			}
			q.remove(len(records))
			most = min(2*most, blockRecords)
		}
	})
}

// setAside keeps a refused record, within bounds of its own, so that it takes no other's room.
func (q *queue) setAside(record Transaction, cause error) {
	item := queued{record: record, bytes: record.size()}
	if len(q.aside) >= q.trail.config.QueueSize || q.asideBytes+item.bytes > queueBytes {
		q.trail.report(fmt.Errorf("the enqueued event %s is lost, as no more can be set aside: %w", record.ID, cause))
		return
	}
	q.aside, q.asideBytes = append(q.aside, item), q.asideBytes+item.bytes
	q.refused.Add(1)
	q.trail.report(fmt.Errorf("%w: the enqueued event %s: %w", ErrSetAside, record.ID, cause))
}

// flush is drain, and also tries the records that were set aside again.
func (q *queue) flush(ctx context.Context) error {
	if err := q.drain(ctx); err != nil || q.refused.Load() == 0 {
		return err
	}
	return q.withTurn(ctx, func() error {
		for i := 0; i < len(q.aside); {
			switch _, err := q.trail.sealer.append(ctx, []Transaction{q.aside[i].record}); {
			case err == nil:
				q.asideBytes -= q.aside[i].bytes
				q.aside = slices.Delete(q.aside, i, i+1)
				q.refused.Add(-1)
			case errors.Is(err, ErrRejected):
				i++
			default:
				return err
			}
		}
		if len(q.aside) > 0 {
			return fmt.Errorf("%w: the store refuses %d enqueued events", ErrSetAside, len(q.aside))
		}
		return nil
	})
}

// rewrite lets change alter the records that were set aside; it reports whether it did.
func (q *queue) rewrite(ctx context.Context, change func(*Transaction) bool) error {
	return q.withTurn(ctx, func() error {
		for i, item := range q.aside {
			if change(&item.record) {
				q.aside[i] = item
			}
		}
		return nil
	})
}

// front returns the next batch, and when its first record was enqueued.
func (q *queue) front(goal, most int64) (records []Transaction, since time.Time) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if records = make([]Transaction, max(0, min(goal-q.removed, most))); len(records) == 0 {
		return nil, since
	}
	for i := range records {
		records[i] = q.items[i].record
	}
	return records, q.items[0].since
}

func (q *queue) remove(count int) {
	q.mu.Lock()
	defer q.mu.Unlock()
	for _, item := range q.items[:count] {
		q.bytes -= item.bytes
	}
	q.items, q.removed = slices.Delete(q.items, 0, count), q.removed+int64(count)
}

func (q *queue) addTo(status *Status) {
	q.mu.Lock()
	defer q.mu.Unlock()
	status.Backlog += int64(len(q.items))
	status.SetAside += q.refused.Load()
	if len(q.items) > 0 {
		status.OldestPending = max(status.OldestPending, time.Since(q.items[0].since))
	}
}

// close waits for the goroutine, which the Trail has told to end, and makes the last attempts.
func (q *queue) close(ctx context.Context) error {
	const attempts, pause = 3, 100 * time.Millisecond
	q.mu.Lock()
	q.closed = true
	q.mu.Unlock()
	q.runner.Wait()
	for attempt := 1; ; attempt++ {
		err := q.flush(ctx)
		if err == nil {
			return nil
		}
		if attempt == attempts || errors.Is(err, ErrSetAside) || sleep(ctx, pause) != nil {
			var left Status
			q.addTo(&left)
			return fmt.Errorf("audit: %d enqueued events are lost: %w", left.Backlog+left.SetAside, err)
		}
	}
}
