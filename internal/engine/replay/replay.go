// Package replay works out a row's state at one time from its changes, and finds the reasons to doubt it.
package replay

import (
	"cmp"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/gormtrail/audit/internal/engine/seal"
	"github.com/gormtrail/audit/internal/hide"
)

// A Change is one entry that creates, updates or deletes the row.
type Change struct {
	// Record is the ID of its record, At that record's Timestamp and Position its Position.
	Record   uuid.UUID
	At       time.Time
	Position int64
	// Continues says that it may go on from an oversized entry in the part before.
	Creates, Deletes, Continues bool
	// Overwritten says that an uncaptured write followed it in its own transaction.
	Overwritten bool
	// Observed says that a reconciliation found it, so that it happened at some time before At.
	Observed bool
	Values   []Value
}

// A Value is a property, under its present name.
type Value struct {
	Name, Type              string
	Old, New                *string
	Personal, Redacted, Cut bool
}

// A Doubt is an audit.Doubt.
type Doubt struct {
	Kind   string
	At     time.Time
	Record uuid.UUID
	Reason string
}

// The kinds of doubt, which package audit describes.
const (
	Unseen     = "unseen"
	Missed     = "missed"
	Uncaptured = "uncaptured"
	Reshaped   = "reshaped"
	Purged     = "purged"
	Erased     = "erased"
	Ambiguous  = "ambiguous"
)

// A Row is given its changes in commit order: first to Apply, and from the time on to Foresee.
type Row struct {
	Exists bool
	Fields map[string]*string
	Doubts []Doubt
	// Last is the latest change applied. Origin is the creation, or else the earliest change known.
	Last, Origin *Change
	// Next is the first change after the time.
	Next *Change
	// Surprise is the first later change that starts from another state than this one.
	Surprise *Change

	// confirmed, if set, is a moment at which a reconciliation found the row as the trail had it.
	confirmed *Change
	// source is where each field's value is from, and writes counts the changes that have written it.
	source map[string]source
	writes map[string]int
	// lacked holds the fields for which the table had no column at the time.
	lacked map[string]bool
	// softDelete holds the changes of the soft delete in force, which a restore undoes.
	softDelete []Value
	// foreseen holds the fields that later changes have shown, and ended says that they tell no more.
	foreseen map[string]bool
	ended    bool
}

// A source is the property that a field's value is from, and when that was last known to be right.
type source struct {
	Value
	at time.Time
}

// New returns a Row of which nothing is known.
func New() *Row {
	return &Row{Fields: map[string]*string{}, source: map[string]source{}, writes: map[string]int{}, foreseen: map[string]bool{}}
}

// Since returns the change from which on the state is known, which may be nil.
func (r *Row) Since() *Change { return cmp.Or(r.confirmed, r.Origin) }

// Confirmed returns a copy that no longer doubts what came before a reconciliation which began at a
// time and a position, and which has left the trail with the row as it was.
func (r *Row) Confirmed(began time.Time, position int64) *Row {
	c := *r
	c.confirmed, c.Fields, c.source = &Change{At: began, Position: position}, maps.Clone(r.Fields), maps.Clone(r.source)
	c.Doubts = slices.DeleteFunc(slices.Clone(r.Doubts), func(d Doubt) bool { return d.Kind != Unseen && d.At.Before(began) })
	for name, s := range c.source {
		if s.at.Before(began) {
			c.source[name] = source{s.Value, began}
		}
	}
	return &c
}

// Conceals reports whether a field holds a mask or a hash, which tells something of a value without being it.
func (r *Row) Conceals(name string) bool {
	value := r.Fields[name]
	return value != nil && r.source[name].Redacted && *value != hide.Redacted && *value != hide.Anonymized
}

// Clone returns a copy that can be fitted and doubted without changing r.
func (r *Row) Clone() *Row {
	c := *r
	c.Fields, c.Doubts = maps.Clone(r.Fields), slices.Clone(r.Doubts)
	return &c
}

// Doubt adds a reason to doubt the state. The first few are enough.
func (r *Row) Doubt(d Doubt) {
	const most = 20
	if len(r.Doubts) < most && !slices.Contains(r.Doubts, d) {
		r.Doubts = append(r.Doubts, d)
	}
}

// Stored reports whether the row is in its table, which one that is softly deleted is.
func (r *Row) Stored() bool { return r.Exists || r.softDelete != nil }

func (c *Change) removes() bool {
	return c.Deletes && !slices.ContainsFunc(c.Values, func(v Value) bool { return v.New != nil })
}

func (c *Change) doubt(kind, reason string) Doubt {
	return Doubt{Kind: kind, At: c.At, Record: c.Record, Reason: reason}
}

// Overwrite returns the doubt that Overwritten casts.
func (c *Change) Overwrite() Doubt {
	if c.Observed {
		return c.doubt(Uncaptured, "a write to the table was not captured while it was being reconciled")
	}
	return c.doubt(Uncaptured, "a later write to the table, in the same transaction, was not captured")
}

// Finding returns the doubt that an Observed change casts on the time before it.
func (c *Change) Finding() Doubt {
	switch {
	case c.Creates:
		return c.doubt(Unseen, "a reconciliation found the row, and the trail does not have all that happened to it before")
	case c.Deletes:
		return c.doubt(Missed, "a reconciliation found that the row had been deleted unseen, at some time before")
	}
	return c.doubt(Missed, "a reconciliation found that the row had been changed unseen, at some time before")
}

// Apply replays a change. What came before a creation or a removal no longer matters.
func (r *Row) Apply(c *Change) {
	first := r.Last == nil
	r.Last = c
	if c.Overwritten {
		defer r.Doubt(c.Overwrite())
	}
	switch {
	case c.removes(), c.Creates && (!c.Continues || !r.Exists):
		clear(r.Fields)
		r.Exists, r.softDelete, r.Doubts, r.Origin = false, nil, nil, c
		if c.Deletes {
			return
		}
	case first:
		r.Origin = c
		r.Doubt(c.doubt(Unseen, "the trail does not have the row's creation"))
	case !r.Stored():
		r.Doubt(c.doubt(Missed, "the row changed after it was deleted, so it was created again unseen"))
	}
	for _, v := range c.Values {
		if known, ok := r.Fields[v.Name]; ok && !c.Creates && !c.Observed && contradicts(&v, known, c.At) {
			r.Doubt(c.doubt(Missed, "a change to "+v.Name+" starts from another value than the one before left"))
		}
		if r.Fields[v.Name], r.source[v.Name] = v.New, (source{v, c.At}); !c.Observed || !c.Creates {
			r.writes[v.Name]++
		}
		if undoes(r.softDelete, &v) {
			r.softDelete = nil
		}
	}
	if c.Deletes {
		r.softDelete = c.Values
	}
	r.Exists = r.softDelete == nil
}

func undoes(softDelete []Value, v *Value) bool {
	return slices.ContainsFunc(softDelete, func(deleted Value) bool { return deleted.Name == v.Name && same(deleted.Old, v.New) })
}

// Foresee takes what a later change's old values tell of the state, and reports whether another may tell more.
func (r *Row) Foresee(c *Change) (more bool) {
	if c.Observed {
		return r.foreseeFinding(c)
	}
	if r.Next == nil {
		r.Next = c
		switch {
		case r.Last == nil && !c.Creates:
			r.Exists = true
			r.Doubt(c.doubt(Unseen, "the trail does not have the row's creation, so the values are those that later changes start from"))
		case c.Creates == r.Stored():
			r.Surprise = c
		}
	}
	if r.ended = r.ended || c.Creates || !r.Stored(); r.ended {
		return false
	}
	for _, v := range c.Values {
		known, ok := r.Fields[v.Name]
		switch {
		case r.foreseen[v.Name]:
		case !ok && (r.Origin == nil || !r.Origin.Creates):
			r.Fields[v.Name], r.source[v.Name] = v.Old, source{Value: v}
		case ok && r.Surprise == nil && contradicts(&v, known, c.At):
			r.Surprise = c
		}
		r.foreseen[v.Name] = true
	}
	r.ended = c.removes()
	return !r.ended
}

// foreseeFinding takes no values from an observation, which tells only that the row had changed by then.
func (r *Row) foreseeFinding(c *Change) (more bool) {
	next := r.Next == nil
	if next {
		r.Next = c
	}
	switch {
	case next && r.Last == nil:
		r.Doubt(c.Finding())
	case r.Surprise != nil || r.ended:
	case next && (!c.Creates || !r.Stored()), slices.ContainsFunc(c.Values, func(v Value) bool {
		known, ok := r.Fields[v.Name]
		return ok && !r.foreseen[v.Name] && !c.removes() && (!c.Creates || contradicts(&Value{Old: v.New, New: v.New, Redacted: v.Redacted}, known, c.At))
	}):
		r.Surprise = c
	}
	for _, v := range c.Values {
		r.foreseen[v.Name] = true
	}
	r.ended = r.ended || c.Creates || c.removes() || !r.Stored()
	return !r.ended
}

func same(a, b *string) bool { return a == b || a != nil && b != nil && *a == *b }

// contradicts reports whether a change starts from another value than the last one known.
func contradicts(p *Value, known *string, at time.Time) bool {
	if same(p.Old, known) || p.Old != nil && known != nil && (p.Redacted || *p.Old == seal.Erased || *known == seal.Erased || strings.Contains(*known, hide.Redacted)) {
		return false
	}
	// A write that changes only auto-update timestamps leaves no entry, so a time that keeps moving
	// forward may jump. Whatever the field is, this change has just brought it up to date.
	from, fromIsTime := timeIn(p.Old, at)
	to, toIsTime := timeIn(p.New, at)
	last, lastIsTime := timeIn(known, at)
	return !fromIsTime || !toIsTime || to.Before(from) || known != nil && (!lastIsTime || from.Before(last))
}

// timeIn reads an RFC 3339 time, or a Unix time in any of GORM's units that is near enough to
// the change being replayed not to be a counter.
func timeIn(value *string, at time.Time) (moment time.Time, ok bool) {
	const near = 20 * 365 * 24 * time.Hour
	if value == nil {
		return moment, false
	}
	number, err := strconv.ParseInt(*value, 10, 64)
	if err != nil {
		moment, err = time.Parse(time.RFC3339Nano, *value)
		return moment, err == nil
	}
	for _, moment := range [...]time.Time{time.Unix(number, 0), time.UnixMilli(number), time.Unix(0, number)} {
		if at.Sub(moment).Abs() < near {
			return moment, true
		}
	}
	return moment, false
}
