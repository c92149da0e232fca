package filestore

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/gormtrail/audit"
)

var errUntidy = errors.New("a day must be rewritten before it can be appended to")

// Append implements audit.Store. A day that another program wrote, or whose end is torn, is
// first rewritten in this package's layout.
func (s *Store) Append(ctx context.Context, block audit.Block, keys []audit.Key, records []audit.Transaction) error {
	a := appending{store: s, block: block, keys: keys, lines: map[day][][]byte{}}
	for i := range records {
		line, err := encode(&records[i])
		if err != nil {
			return wrap(err)
		}
		d := dayOf(records[i].Timestamp)
		a.lines[d], a.refs = append(a.lines[d], line), append(a.refs, records[i].Ref())
	}
	err := s.withLedger(ctx, exclusive, func(*journal) error { return a.run(ctx) })
	if errors.Is(err, errUntidy) {
		a.mayTidy = true
		err = s.withDays(ctx, func() error {
			return s.withMendedLedger(ctx, func() error { return a.run(ctx) })
		})
	}
	return wrap(err)
}

type appending struct {
	store   *Store
	block   audit.Block
	keys    []audit.Key
	lines   map[day][][]byte
	refs    []audit.Ref
	mayTidy bool // daysLock is held too
}

func (a *appending) run(ctx context.Context) error {
	if _, err := a.store.checkFormat(); err != nil {
		return err
	}
	blockChange, err := a.blockChange()
	if err != nil {
		return err
	}
	j := journal{Appended: a.refs}
	for _, d := range slices.Sorted(maps.Keys(a.lines)) {
		size, err := a.prepareDay(ctx, d)
		if err != nil {
			return err
		}
		j.Changes = append(j.Changes, change{File: d.file(), Size: size, Patches: []patch{appendPatch(size, a.lines[d])}})
	}
	j.Changes = append(j.Changes, blockChange)
	if err := a.store.commit(&j); err != nil {
		return err
	}
	if blockChange.Size+int64(len(blockChange.Patches[0].New))-a.store.recent.start() >= a.store.limits.recentBytes {
		a.store.indexKeys()
	}
	return nil
}

func (a *appending) blockChange() (change, error) {
	v, err := a.store.openView(blocksFile, nil)
	if err != nil {
		return change{}, err
	}
	defer v.close()
	head, err := lastBlock(v)
	if err != nil {
		return change{}, err
	}
	if a.block.Number != head.Number+1 {
		return change{}, fmt.Errorf("%w: block %d cannot follow block %d", audit.ErrConflict, a.block.Number, head.Number)
	}
	line := formatBlock(a.block, a.keys)
	if last, err := v.bytes(max(0, v.size()-1), v.size()); err != nil {
		return change{}, err
	} else if len(last) > 0 && last[0] != '\n' {
		a.store.log.Warn("filestore: the ledger's last line is cut; it stays, for verification to report",
			"file", a.store.path(blocksFile), "offset", v.size())
		line = append([]byte("\n"), line...)
	}
	return change{File: blocksFile, Size: v.size(), Patches: []patch{{Offset: v.size(), New: line}}}, nil
}

// prepareDay makes a day appendable, and returns its size.
func (a *appending) prepareDay(ctx context.Context, d day) (int64, error) {
	v, err := a.store.openView(d.file(), nil)
	if err != nil {
		return 0, err
	}
	ready, err := appendable(v)
	v.close()
	switch {
	case ready || err != nil:
		return v.size(), err
	case !a.mayTidy:
		return 0, errUntidy
	}
	if err := a.store.tidy(ctx, d, nil); err != nil {
		return 0, err
	}
	tidied, err := a.store.stampOf(d.file())
	return tidied.size, err
}
