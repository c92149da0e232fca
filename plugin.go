package audit

import (
	"cmp"
	"context"
	"crypto/sha256"
	"fmt"
	"log/slog"

	"github.com/google/uuid"

	"github.com/gormtrail/audit/internal/catalog"
	"github.com/gormtrail/audit/internal/hide"
	"github.com/gormtrail/audit/internal/seam"
)

type (
	port   = seam.Port[Transaction, Status, Model]
	outbox = seam.Outbox[Transaction, Status]
)

// pluginSide is the Trail as a capture plugin sees it: a seam.Trail, where its methods are described.
type pluginSide struct{ *Trail }

func (t pluginSide) Attach(ctx context.Context, box outbox) (uuid.UUID, error) {
	if err := t.life.Usable(ctx); err != nil {
		return uuid.Nil, err
	}
	id, err := t.Ledger(ctx)
	if err != nil {
		return uuid.Nil, err
	}
	return id, t.Join(box)
}

func (t pluginSide) Join(box outbox) error {
	done, err := t.life.Begin(context.Background())
	if err != nil {
		return err
	}
	defer done()
	t.mu.Lock()
	defer t.mu.Unlock()
	t.outboxes = append(t.outboxes, box)
	return nil
}

func (t pluginSide) Ledger(ctx context.Context) (uuid.UUID, error) {
	head, err := t.sealer.Start(ctx)
	if err != nil {
		return uuid.Nil, err
	}
	return head.Ledger, nil
}

func (t pluginSide) Identity() string {
	where := cmp.Or(seam.AddressOf(t.store.store), fmt.Sprintf("%T", t.store.store))
	return fmt.Sprintf("%x", sha256.Sum256([]byte(where+"\x00"+t.config.Source)))
}

func (t pluginSide) Header(ctx context.Context) (Transaction, error) {
	var header Transaction
	if t.life.Ended() {
		return header, ErrClosed
	}
	err := t.pipeline.enrich(ctx, &header)
	return header, err
}

func (t pluginSide) Prepare(ctx context.Context, facts map[string]string, record *Transaction) (bool, error) {
	record.fillDefaults()
	id := record.ID
	keep, err := t.pipeline.process(ctx, facts, record)
	record.ID, record.SourceEventID = id, "" // a committed change is never a repeat
	return keep, err
}

func (t pluginSide) PrepareEvents(ctx context.Context, facts map[string]string, events []Transaction) ([]Transaction, error) {
	if t.life.Ended() {
		return nil, ErrClosed
	}
	return t.pipeline.prepare(ctx, facts, events)
}

func (t pluginSide) Deliver(ctx context.Context, records []Transaction) error {
	if len(records) == 0 {
		return nil
	}
	return t.append(ctx, sealables(records), records[0].Timestamp)
}

func (t pluginSide) EnqueueEvents(ctx context.Context, facts map[string]string, events []Transaction) error {
	return t.enqueue(ctx, facts, events)
}

func (t pluginSide) Catalog(ctx context.Context) (*catalog.View, error) {
	if err := t.hashKeys.Publish(ctx, t.publish); err != nil {
		return nil, err
	}
	return t.catalog.Read(ctx)
}

func (t pluginSide) Publish(ctx context.Context, revisions ...catalog.Revision) error {
	return t.publish(ctx, revisions...)
}

func (t pluginSide) Latest(ctx context.Context, entity string) (Transaction, bool, error) {
	for record, err := range t.store.find(ctx, Filter{Query: Query{EntityName: entity, Actions: []Action{ActionCreate, ActionDelete}, Limit: 1}}) {
		return record, err == nil, err
	}
	return Transaction{}, false, nil
}

func (t pluginSide) UseHashKey(key []byte, entities ...string) {
	t.hashKeys.Add(key)
	for _, entity := range entities {
		t.hashKeys.Note(hide.Fingerprint(key), entity)
	}
}

func (t pluginSide) Excludes(entity, property string) bool {
	return t.pipeline.excludes(entity, property)
}

func (t pluginSide) CheckModel(model Model) error { return t.pipeline.checkModel(model) }

func (t pluginSide) Secrets() *hide.Secrets { return t.pipeline.hiding.Secrets }

func (t pluginSide) HashKey() []byte      { return t.config.HashKey }
func (t pluginSide) MaxValueBytes() int   { return t.config.MaxValueBytes }
func (t pluginSide) Logger() *slog.Logger { return t.config.Logger }
func (t pluginSide) Report(err error)     { t.report(err) }
