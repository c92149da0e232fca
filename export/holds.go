package export

import (
	"context"
	"encoding/json"

	"github.com/google/uuid"

	"github.com/gormtrail/audit"
)

// A holdTally says of each hold that an input names whether the input leaves it in force.
type holdTally map[uuid.UUID]bool

// note takes the records in any order.
func (h holdTally) note(record *audit.Transaction) {
	switch record.EventType {
	case audit.EventHold:
		if _, named := h[record.ID]; !named {
			h[record.ID] = true
		}
	case audit.EventRelease:
		// Unlike the metadata, this is beyond an erasure.
		var control struct{ Released uuid.UUID }
		if json.Unmarshal([]byte(record.Control), &control) == nil {
			h[control.Released] = false
		}
	}
}

// unplaced counts the holds that are in force in the input, but not in the trail.
func (h holdTally) unplaced(ctx context.Context, trail *audit.Trail) (count int64, err error) {
	if len(h) == 0 {
		return 0, nil
	}
	placed, err := trail.Holds(ctx)
	for _, hold := range placed {
		delete(h, hold.ID)
	}
	for _, inForce := range h {
		if inForce {
			count++
		}
	}
	return count, err
}
