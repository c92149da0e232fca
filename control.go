package audit

import (
	"context"
	"encoding/json"
	"errors"
	"iter"
	"maps"
	"strings"

	"github.com/google/uuid"

	"github.com/gormtrail/audit/internal/ledger"
	"github.com/gormtrail/audit/internal/runs"
)

// A control is Transaction.Control: the part of a control record that no erasure can touch.
type control struct {
	// Ledger binds the record to the one ledger in which it has any effect.
	Ledger uuid.UUID `json:"ledger"`

	// Purged names the positions that a purge removes, and ArchiveKey the key of their archive.
	Purged     runs.Set `json:"purged,omitempty"`
	ArchiveKey []byte   `json:"archiveKey,omitempty"`
	// Erased names, by position, the slots that an erasure removes. ForArchives holds its
	// subject, encrypted to each archive key.
	Erased      map[int64]runs.Set `json:"erased,omitempty"`
	ForArchives [][]byte           `json:"forArchives,omitempty"`
	// Released is the ID of the hold that a release ends.
	Released uuid.UUID `json:"released,omitzero"`
}

func parseControl(text string) (c control, ok bool) {
	ok = text != "" && json.Unmarshal([]byte(text), &c) == nil
	return c, ok
}

// controlOf returns a record's control, if it is a control record of the ledger.
func controlOf(record *Transaction, ledgerID uuid.UUID) (control, bool) {
	c, ok := parseControl(record.Control)
	return c, ok && c.Ledger == ledgerID && record.Position > 0
}

// A controlRecord is a stored record with its control.
type controlRecord struct {
	Transaction
	control control
}

// controls yields the ledger's control records of one type after a position, in order.
func (t *Trail) controls(ctx context.Context, ledgerID uuid.UUID, eventType string, after int64) iter.Seq2[*controlRecord, error] {
	return func(yield func(*controlRecord, error) bool) {
		filter := Filter{Query: Query{EventType: eventType}, ByPosition: true, After: afterPosition(after)}
		for record, err := range t.find(ctx, filter) {
			c, ok := controlOf(&record, ledgerID)
			if (ok || err != nil) && !yield(&controlRecord{Transaction: record, control: c}, err) {
				return
			}
		}
	}
}

// The Metadata keys of control records all start so, and the context cannot set them.
const (
	controlPrefix = "audit."
	reasonKey     = controlPrefix + "reason"
)

// draftControl returns a control record for the context's actor, redacted but not yet in
// stored form. Only Redactors see it, since other stages could drop or distort it.
func (t *Trail) draftControl(ctx context.Context, eventType, tenantID string, facts map[string]string) (Transaction, error) {
	record := Transaction{EventType: eventType, TenantID: tenantID}
	if err := t.enrich(ctx, &record); err != nil {
		return record, err
	}
	record.fillDefaults()
	if err := t.redact(ctx, &record); err != nil && !errors.Is(err, ErrDrop) {
		return record, err
	}
	record.EventType, record.TenantID, record.Entries, record.SourceEventID = eventType, tenantID, nil, ""
	maps.DeleteFunc(record.Metadata, func(key, _ string) bool { return strings.HasPrefix(key, controlPrefix) })
	for key, value := range facts {
		if value != "" {
			if record.Metadata == nil {
				record.Metadata = map[string]string{}
			}
			record.Metadata[key] = value
		}
	}
	return record, nil
}

// appendControl seals a drafted control record, if check, when there is one, allows it.
func (t *Trail) appendControl(ctx context.Context, record *Transaction, c control, check guard) error {
	if err := t.finish(record); err != nil {
		return err
	}
	return t.sealer.withTurn(ctx, func() error {
		return t.sealer.appendBlock(ctx, []*Transaction{record}, func(ctx context.Context, head *ledger.Block) error {
			c.Ledger = head.Ledger
			text, err := json.Marshal(c)
			if record.Control = string(text); err != nil || check == nil {
				return err
			}
			return check(ctx, head)
		})
	})
}

// A leafFinder looks up leaves by position, keeping the blocks that it last needed.
type leafFinder struct {
	trail  *Trail
	blocks []*ledger.Block
}

// leaf returns the leaf at a position, or nil if the ledger has none there.
func (f *leafFinder) leaf(ctx context.Context, position int64) (*ledger.Leaf, error) {
	const mostBlocks, leavesAhead = 512, 1000
	for i := len(f.blocks) - 1; i >= 0; i-- {
		if leaf := f.blocks[i].Leaf(position); leaf != nil {
			return leaf, nil
		}
	}
	f.blocks = f.blocks[:0]
	for stored, err := range f.trail.store.Blocks(ctx, position) {
		var block *ledger.Block
		if err == nil {
			block, err = decodeBlock(stored)
		}
		if err != nil && len(f.blocks) == 0 {
			return nil, err
		}
		if err != nil {
			break
		}
		if f.blocks = append(f.blocks, block); len(f.blocks) == mostBlocks || block.Tree.Size >= position+leavesAhead {
			break
		}
	}
	if len(f.blocks) == 0 {
		return nil, nil
	}
	return f.blocks[0].Leaf(position), nil
}

// intact reports whether a sealed record is still what its leaf says.
func (f *leafFinder) intact(ctx context.Context, record *Transaction, encoder *leafEncoder) (bool, error) {
	want, err := f.leaf(ctx, record.Position)
	if errors.Is(err, ErrDamaged) || err == nil && want == nil {
		return false, nil
	}
	if err != nil {
		return false, err
	}
	got, _, malformed := encoder.sealedLeaf(record)
	return malformed == nil && got == *want, nil
}
