package audit

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"iter"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/gormtrail/audit/internal/catalog"
	"github.com/gormtrail/audit/internal/engine/stored"
	"github.com/gormtrail/audit/internal/wanted"
)

// A finder reads the records by which a subject's rows are found.
type finder struct {
	*Trail
	view     *catalog.View
	tenantID string
	// asReader has it go by what the context's reader may see.
	asReader bool
	// setAside holds the records that the store has refused, and inArchives has it read Config.ArchiveDir too.
	setAside   []Transaction
	inArchives bool
	// thorough has it also say which other rows refer to the subject's.
	thorough bool
	// damage is the first that it has met.
	damage error

	matches map[*catalog.Place]catalog.Match
}

func (f *finder) matchOf(place *catalog.Place) catalog.Match {
	if f.matches == nil {
		f.matches = map[*catalog.Place]catalog.Match{}
	}
	if _, known := f.matches[place]; !known {
		f.matches[place] = f.view.Exactly(place)
	}
	return f.matches[place]
}

// seen leaves of a stored record what the finder may go by.
func (f *finder) seen(ctx context.Context, record *Transaction) error {
	if !f.asReader {
		return nil
	}
	if record.Seal = nil; f.config.ReaderPolicy == nil {
		return nil
	}
	err := f.show(scopeOf(ctx).reader, record)
	record.encode()
	return err
}

// each visits a selection's records in stored form and in no order, until visit returns false.
func (f *finder) each(ctx context.Context, s selection, visit func(*Transaction) bool) error {
	for i := range f.setAside {
		if s.Has((*sealable)(&f.setAside[i])) && !visit(&f.setAside[i]) {
			return nil
		}
	}
	for record, err := range s.Between(ctx, time.Time{}, time.Time{}) {
		if errors.Is(err, ErrDamaged) {
			f.damage = cmp.Or(f.damage, err)
			continue
		}
		if err == nil {
			err = f.seen(ctx, (*Transaction)(record))
		}
		if err != nil || !visit((*Transaction)(record)) {
			return err
		}
	}
	return nil
}

// records yields a selection's records in stored form and in order, after any damage met so far.
func (f *finder) records(ctx context.Context, s selection) iter.Seq2[Transaction, error] {
	return func(yield func(Transaction, error) bool) {
		if f.damage != nil && !yield(Transaction{}, f.damage) {
			return
		}
		for record, err := range s.find(ctx) {
			if err == nil {
				err = f.seen(ctx, &record)
			}
			if err != nil {
				record = Transaction{}
			}
			if !yield(record, err) || err != nil && !errors.Is(err, ErrDamaged) {
				return
			}
		}
	}
}

// eachArchived visits a selection's records in the archives of this ledger, as they were written.
func (f *finder) eachArchived(ctx context.Context, s selection, visit func(*Transaction) bool) error {
	if !f.inArchives || f.config.ArchiveDir == "" {
		return nil
	}
	files, err := os.ReadDir(f.config.ArchiveDir)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	for i := 0; i < len(files) && err == nil; i++ {
		if name := files[i].Name(); strings.HasSuffix(name, ".ndjson.gz") {
			err = f.eachInArchive(ctx, filepath.Join(f.config.ArchiveDir, name), s, visit)
		}
		if errors.Is(err, ErrDamaged) {
			f.damage, err = cmp.Or(f.damage, f.config.withhold(ctx, fmt.Errorf("%s: %w", files[i].Name(), err))), nil
		}
	}
	if err != nil {
		return fmt.Errorf("audit: looking for related rows in the archives: %w", err)
	}
	return nil
}

func (f *finder) eachInArchive(ctx context.Context, path string, s selection, visit func(*Transaction) bool) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer func() { _ = file.Close() }()
	reader, head, _, err := f.openArchive(ctx, file)
	if err == nil {
		err = reader.CheckOrigin(ctx, f.ledger, head.Ledger)
	}
	if errors.Is(err, ErrInvalid) { // ledgers may share a folder
		return nil
	}
	if err != nil {
		return err
	}
	for record, err := range reader.Records(ctx) {
		if err != nil || s.Has(record) && !visit((*Transaction)(record)) {
			return err
		}
	}
	return nil
}

// A namedRow is one that a caller has named.
type namedRow struct {
	row
	ref EntityRef
	// unknown says that no entity has its name, and found that a record has it.
	unknown string
	found   bool
}

// homes returns the tables that the row may be in.
func (r *namedRow) homes() []*catalog.Place {
	if tables := r.tables(); len(tables) > 0 {
		return tables
	}
	return r.match.Places
}

// survey learns of some rows of one entity whether they have records, and in which tables.
func (f *finder) survey(ctx context.Context, rows []*namedRow) error {
	byID := map[string][]*namedRow{}
	for _, r := range rows {
		for _, id := range r.ids {
			byID[id] = append(byID[id], r)
		}
	}
	match, missing := rows[0].match, len(rows)
	return f.each(ctx, f.store.rowsOf(match, withIDs(slices.Collect(maps.Keys(byID))), f.tenantID), func(record *Transaction) bool {
		for i := range record.Entries {
			entry := &record.Entries[i]
			for _, r := range byID[entry.EntityID] {
				if !match.Admits(entry.EntityName, record.Metadata) {
					continue
				}
				if r.note(record, entry); !r.found {
					r.found, missing = true, missing-1
				}
			}
		}
		return missing > 0 || rows[0].shared()
	})
}

func withIDs(ids []string) wanted.Rows {
	rows := wanted.Rows{IDs: make(map[string]bool, len(ids))}
	for _, id := range ids {
		rows.IDs[id] = true
	}
	return rows
}

// rowsOf selects, by position, the records of some of an entity's rows. A few IDs get a search each,
// which any store has an index for. More get one together, or a record of them all would be read for each.
func (b backend) rowsOf(match catalog.Match, rows wanted.Rows, tenantID string) selection {
	const fewIDs = 16
	if len(rows.IDs) > 0 && len(rows.IDs) <= fewIDs {
		return b.entriesOf(match, convertAll(slices.Sorted(maps.Keys(rows.IDs)), stored.DecodeText), Query{TenantID: tenantID})
	}
	return b.entriesOf(match, nil, Query{TenantID: tenantID}).with(func(f *Filter) { wanted.Narrow(f, rows) })
}

// and returns the selection with another's records too.
func (s selection) and(other selection) selection {
	return selection{s.from, slices.Concat(s.filters, other.filters)}
}
