package audit

import (
	"context"
	"log/slog"
	"time"

	"github.com/google/uuid"

	"github.com/gormtrail/audit/internal/hook"
)

// outbox is feed.Outbox, where its methods are described.
type outbox = interface {
	Flush(ctx context.Context) error
	CatchUp(ctx context.Context) error
	Rewrite(ctx context.Context, change func(*Transaction) bool) error
	AddTo(ctx context.Context, status *Status) error
	Close(ctx context.Context) error
}

// feed implements feed.Feed.
type feed struct{ trail *Trail }

func init() {
	hook.Feed = func(trail any) any {
		t, _ := trail.(*Trail)
		return feed{t}
	}
}

func (f feed) Attach(ctx context.Context, box outbox) (uuid.UUID, error) {
	done, err := f.trail.begin(ctx)
	if err != nil {
		return uuid.Nil, err
	}
	defer done()
	head, err := f.trail.sealer.start(ctx)
	if err != nil {
		return uuid.Nil, err
	}
	f.trail.mu.Lock()
	defer f.trail.mu.Unlock()
	f.trail.outboxes = append(f.trail.outboxes, box)
	return head.Ledger, nil
}

func (f feed) Header(ctx context.Context) (Transaction, error) {
	var header Transaction
	if f.trail.closed.Load() {
		return header, ErrClosed
	}
	err := f.trail.enrich(ctx, &header)
	return header, err
}

func (f feed) Prepare(ctx context.Context, record *Transaction) (bool, error) {
	record.fillDefaults()
	id := record.ID
	keep, err := f.trail.process(ctx, record)
	record.ID, record.SourceEventID = id, "" // a committed change is never a repeat
	return keep, err
}

func (f feed) PrepareEvents(ctx context.Context, events []Transaction) ([]Transaction, error) {
	if f.trail.closed.Load() {
		return nil, ErrClosed
	}
	return f.trail.prepare(ctx, events)
}

func (f feed) Deliver(ctx context.Context, records []Transaction) error {
	if len(records) == 0 {
		return nil
	}
	if _, err := f.trail.sealer.append(ctx, records); err != nil {
		return err
	}
	f.trail.counters.lag.Store(int64(max(0, time.Since(records[0].Timestamp))))
	return nil
}

func (f feed) CheckModel(model Model) error {
	for _, redactor := range f.trail.redactors {
		if err := redactor.CheckModel(model); err != nil {
			return err
		}
	}
	if policy := f.trail.config.ReaderPolicy; policy != nil {
		return policy.CheckModel(model)
	}
	return nil
}

func (f feed) HashKey() []byte           { return f.trail.config.HashKey }
func (f feed) IsSecret(name string) bool { return f.trail.hiding.Secrets.Match(name) }
func (f feed) MaxValueBytes() int        { return f.trail.config.MaxValueBytes }
func (f feed) Logger() *slog.Logger      { return f.trail.config.Logger }
func (f feed) Report(err error)          { f.trail.report(err) }
