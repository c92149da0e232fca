package undo

import (
	"context"
	"slices"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/internal/catalog"
	"github.com/gormtrail/audit/internal/origin"
)

// LookBack finds the values that the trail showed as erased when the transaction began. A row that is
// deleted or anonymized after its erasure has them in clear once more, as its old values.
func (l *Log) LookBack(ctx context.Context, past origin.Past[audit.Transaction], s *Source, place *catalog.Place) error {
	if len(place.Key) == 0 || len(s.oldIDs) == 0 {
		return nil
	}
	ids, suspects := s.oldIDs, map[string]bool{}
	if len(ids) > fewRows {
		ids = []string{""}
	}
	for _, id := range ids {
		for record, err := range past.Erased(ctx, place.Address(), id) {
			if err != nil {
				return err
			}
			for i := range record.Entries {
				if entry := &record.Entries[i]; isWriteTo(place, &record, entry) && slices.ContainsFunc(entry.Properties, leavesErased) {
					suspects[entry.EntityID] = true
				}
			}
		}
	}
	if len(suspects) == 0 {
		return nil
	}
	s.erased = map[string]map[string]bool{}
	return l.changes.each(func(c change) (err error) {
		if l.Sources[c.Source] == s && suspects[c.ID] {
			delete(suspects, c.ID)
			s.erased[c.ID], err = l.erasedColumns(ctx, past, place, c.ID)
		}
		return err
	})
}

func leavesErased(p audit.Property) bool { return p.New != nil && *p.New == audit.Erased }

// erasedColumns says of a row's columns whether their last value before the transaction is erased.
func (l *Log) erasedColumns(ctx context.Context, past origin.Past[audit.Transaction], place *catalog.Place, id string) (map[string]bool, error) {
	erased := map[string]bool{}
	for record, err := range past.After(ctx, place.Address(), id, 0) {
		if err != nil || record.Position >= l.start {
			return erased, err
		}
		for i := range record.Entries {
			entry := &record.Entries[i]
			if entry.EntityID != id || !isWriteTo(place, &record, entry) {
				continue
			}
			for _, p := range entry.Properties {
				if column := place.ColumnOf(p.Name); column != nil {
					erased[column.Name] = leavesErased(p)
				}
			}
		}
	}
	return erased, nil
}

func (s *step) checkErased() *Refusal {
	var fields []string
	for _, a := range s.sets {
		if c := &s.table.Columns[a.column]; !a.touch && a.value != nil && s.source.erased[s.ID][c.Name] {
			fields = append(fields, c.Property)
		}
	}
	if fields == nil {
		return nil
	}
	return refusal("its value "+Erased.Why(), fields...)
}
