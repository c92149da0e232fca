package audit

import (
	"context"
	"errors"
	"iter"
	"time"

	"github.com/gormtrail/audit/internal/catalog"
	"github.com/gormtrail/audit/internal/engine/ledger"
	"github.com/gormtrail/audit/internal/engine/reconciled"
	"github.com/gormtrail/audit/internal/engine/storage"
	"github.com/gormtrail/audit/internal/engine/stored"
)

var _ reconciled.Trail[Transaction] = pluginSide{}

func (t pluginSide) Confine(ctx context.Context) (string, error) { return t.config.confine(ctx, "") }

func (t pluginSide) Size(ctx context.Context) (int64, error) {
	head, err := t.ledger.Head(ctx)
	if head == nil {
		return 0, err
	}
	return head.Tree.Size, nil
}

func (t pluginSide) Mentioning(ctx context.Context, match catalog.Match) iter.Seq2[Transaction, error] {
	return convertEach(t.store.entriesOf(match, nil, Query{}).find(ctx), decodeOwn)
}

func (t pluginSide) Following(ctx context.Context, position int64) iter.Seq2[Transaction, error] {
	return convertEach(t.store.find(ctx, Filter{ByPosition: true, After: (*Ref)(storage.AfterPosition(position))}), decodeOwn)
}

// decodeOwn is Decoded for a record that shares no memory.
func decodeOwn(record Transaction) Transaction {
	record.decode()
	return record
}

func (t pluginSide) HashKeysOf(match catalog.Match) (keys [][]byte, lacking bool) {
	return t.hashKeys.For(match.HashKeys), t.hashKeys.Lacks(match.HashKeys)
}

func (t pluginSide) Hide(ctx context.Context, record *Transaction) error {
	return t.pipeline.redact(withRequest(ctx), record, false)
}

// PrepareObservation names no user, whoever runs the comparison and whatever a stage says: the changes are not theirs.
func (t pluginSide) PrepareObservation(ctx context.Context, facts map[string]string, record *Transaction) (keep bool, err error) {
	observing, s := t.pipeline, scopeOf(ctx)
	observing.events.observing = true
	record.EventType, record.ActorType, record.Source = EventObserved, ActorSystem, t.config.Source
	record.CorrelationID, record.TraceID = s.correlationID, s.traceID
	if keep, err = observing.process(ctx, facts, record); !keep || err != nil {
		return false, err
	}
	record.decode()
	record.ID, record.EventType, record.SourceEventID = newID(), EventObserved, ""
	record.ActorType, record.UserID, record.UserName, record.ImpersonatedBy, record.IPAddress = ActorSystem, "", "", "", ""
	record.Summary = t.pipeline.summarize(record)
	return true, nil
}

func (t pluginSide) Observe(ctx context.Context, build func(context.Context, int64) ([]Transaction, error)) (size int64, err error) {
	done, err := t.life.Begin(ctx)
	if err != nil {
		return 0, err
	}
	defer done()
	if err := t.hashKeys.Publish(ctx, t.publish); err != nil {
		return 0, err
	}
	fewer := errors.New("the block would have fewer records")
	for {
		// Most of the catching up is done here, where no other writer waits for it.
		if size, err = t.Size(ctx); err != nil {
			return 0, err
		}
		records, err := build(ctx, size)
		if err != nil || len(records) == 0 {
			return size, err
		}
		block := sealables(make([]Transaction, len(records)))
		err = t.sealer.AppendAlone(ctx, func(ctx context.Context, head *ledger.Block) (err error) {
			if records, err = build(ctx, head.Tree.Size); err != nil {
				return err
			}
			if len(records) != len(block) {
				return fewer
			}
			for i, record := range records {
				record.Timestamp = stored.Time(time.Now())
				*block[i] = sealable(record.Encoded())
			}
			size = head.Tree.Size + int64(len(block))
			return nil
		}, block...)
		if !errors.Is(err, fewer) {
			return size, err
		}
	}
}

func (t pluginSide) KeepResults(ctx context.Context, tables []reconciled.Table) error {
	done, err := t.life.Begin(ctx)
	if err != nil {
		return err
	}
	defer done()
	record, err := t.pipeline.draftControl(ctx, EventReconcile, "", nil)
	if err == nil {
		err = t.pipeline.finish(&record)
	}
	if err != nil {
		return err
	}
	return t.sealer.AppendAlone(ctx, func(_ context.Context, head *ledger.Block) (err error) {
		record.Control, err = reconciled.Control(head.Ledger, tables)
		return err
	}, (*sealable)(&record))
}
