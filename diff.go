package audit

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/gormtrail/audit/internal/engine/replay"
	"github.com/gormtrail/audit/internal/errs"
)

// A Difference is one entity at two times.
type Difference struct {
	// From and To are its states. Unless both are Complete, Changes may lack fields.
	From, To State
	// Changes lists, by name, the fields whose values differ, with From's as Old and To's as New.
	// A row that is not in its table has nil values. A hidden field that was written in between is
	// listed even if its two masks are alike. One whose value at either time is not known is left out.
	Changes []Property
}

// Diff compares an entity's states at two times, as StateAt gives them. Either time may be the earlier.
func (t *Trail) Diff(ctx context.Context, entity EntityRef, from, to time.Time) (Difference, error) {
	if from.IsZero() || to.IsZero() {
		return Difference{}, errs.Invalid("a time is zero")
	}
	ctx, cancel := t.bounded(ctx)
	defer cancel()
	h, err := t.historyOf(ctx, entity, true)
	if err != nil {
		return Difference{}, err
	}
	var d Difference
	var before, after *replay.Row
	if d.From, before, err = h.stateAt(ctx, t.readHistory(ctx, h), from); err != nil {
		return Difference{}, err
	}
	if d.To, after, err = h.stateAt(ctx, t.readHistory(ctx, h), to); err != nil {
		return Difference{}, err
	}
	names := slices.AppendSeq(slices.Collect(maps.Keys(before.Fields)), maps.Keys(after.Fields))
	slices.Sort(names)
	for _, name := range slices.Compact(names) {
		if v, differs := replay.Compare(before, after, name); differs {
			d.Changes = append(d.Changes, Property{
				Name: name, Type: v.Type, Old: v.Old, New: v.New, Personal: v.Personal, Redacted: v.Redacted, Cut: v.Cut,
			})
		}
	}
	return d, nil
}
