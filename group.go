package audit

import (
	"context"
	"runtime"
	"slices"
	"sync"
)

// A group gathers the records of concurrent callers, so that they share one block and one sync.
type group struct {
	mu      sync.Mutex
	waiting []*request
}

// A request is at most one block's worth of one caller's records.
type request struct {
	records []*Transaction
	bytes   int
	stored  chan struct{}
	// alone is set once a shared block has failed, since that may have been another's fault.
	// abandoned is set when its caller has left. The group's lock guards both.
	alone, abandoned bool
}

// append stores records in order, and counts those that were not repeats. It keeps them
// until it returns, or longer if it fails.
func (s *sealer) append(ctx context.Context, records []Transaction) (stored int, err error) {
	for len(records) > 0 {
		r := &request{stored: make(chan struct{})}
		for ; len(records) > 0 && len(r.records) < blockRecords; records = records[1:] {
			size := records[0].size()
			if len(r.records) > 0 && r.bytes+size > blockBytes {
				break
			}
			// Another goroutine may seal it even after this call has failed, so it gets its own copy.
			record := records[0]
			record.Entries = slices.Clone(record.Entries)
			r.records, r.bytes = append(r.records, &record), r.bytes+size
		}
		if err := s.submit(ctx, r); err != nil {
			return stored, err
		}
		for _, record := range r.records {
			if record.Position != 0 {
				stored++
			}
		}
	}
	return stored, nil
}

// submit waits until another caller has stored the request, or takes the turn and does it.
func (s *sealer) submit(ctx context.Context, r *request) error {
	s.group.join(r)
	defer s.group.leave(r)
	select {
	case <-r.stored:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	case s.turn <- struct{}{}:
		defer func() { <-s.turn }()
	}
	select {
	case <-r.stored:
		return nil
	default:
	}
	runtime.Gosched() // lets the callers that the last block has just released join this one
	batch := s.group.take(r)
	var records []*Transaction
	for _, member := range batch {
		records = append(records, member.records...)
	}
	err := s.appendBlock(ctx, records, nil)
	if err == nil {
		for _, member := range batch {
			close(member.stored)
		}
		return nil
	}
	if len(batch) == 1 {
		return err
	}
	s.group.putBack(batch, r)
	return s.appendBlock(ctx, r.records, nil)
}

func (g *group) join(r *request) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.waiting = append(g.waiting, r)
}

func (g *group) leave(r *request) {
	g.mu.Lock()
	defer g.mu.Unlock()
	r.abandoned = true
	g.waiting = slices.DeleteFunc(g.waiting, func(other *request) bool { return other == r })
}

// take removes and returns the leader's request, and as many others as fit in its block.
func (g *group) take(leader *request) []*request {
	g.mu.Lock()
	defer g.mu.Unlock()
	var batch []*request
	count, bytes := len(leader.records), leader.bytes
	g.waiting = slices.DeleteFunc(g.waiting, func(r *request) bool {
		if r != leader {
			if leader.alone || r.alone || count+len(r.records) > blockRecords || bytes+r.bytes > blockBytes {
				return false
			}
			count, bytes = count+len(r.records), bytes+r.bytes
		}
		batch = append(batch, r)
		return true
	})
	if !slices.Contains(batch, leader) { // an earlier leader took it, and then its store panicked
		batch = append(batch, leader)
	}
	return batch
}

func (g *group) putBack(batch []*request, leader *request) {
	g.mu.Lock()
	defer g.mu.Unlock()
	for _, r := range batch {
		if r != leader && !r.abandoned {
			r.alone = true
			g.waiting = append(g.waiting, r)
		}
	}
}
