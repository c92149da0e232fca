package undo

import (
	"cmp"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/gormplugin/internal/capture"
	"github.com/gormtrail/audit/internal/catalog"
	"github.com/gormtrail/audit/internal/hide"
)

// A kind is what a step does to its row.
type kind uint8

const (
	insert kind = iota + 1
	update
	remove
)

// A rowID tells a row from all others: by its key, or else by all its values.
type rowID struct {
	table *Table
	key   string
}

// A step takes one change back.
type step struct {
	change
	source *Source
	table  *Table
	kind   kind
	// from is the row before the step, and to after it. Either is zero if there is none.
	from, to rowID
	// rows lists the rows whose refusal is this step's too.
	rows []rowID
	// fromKey and toKey are the arguments that find it.
	fromKey, toKey []any
	expects        []expectation
	sets           []assignment
	// derives lists the generated columns that may change with those.
	derives []int
	// deletes says that it sets the column of a soft delete.
	deletes bool
	// serves is set if it is a detour of another step's.
	serves *step

	attempt
}

// An expectation is what the transaction left in a column.
type expectation struct {
	column int
	Cell
}

type assignment struct {
	column   int
	value    *string
	argument any
	// touch says that the value is the present time, and no earlier one.
	touch bool
}

func (s *step) moves() bool { return s.kind == update && s.from != s.to }

// set returns what the step writes to a column, if it does.
func (s *step) set(column int) *assignment {
	if i := slices.IndexFunc(s.sets, func(a assignment) bool { return a.column == column }); i >= 0 {
		return &s.sets[i]
	}
	return nil
}

func (s *step) setsAny(columns []int) bool {
	return slices.ContainsFunc(columns, func(column int) bool { return s.set(column) != nil })
}

// alters reports whether an update may change a column.
func (s *step) alters(column int) bool {
	return s.set(column) != nil || slices.Contains(s.derives, column)
}

func kindOf(c *change) kind {
	switch {
	case c.Half != 0:
		return c.Half
	case c.Action == audit.ActionCreate:
		return remove
	case c.Action == audit.ActionDelete && !slices.ContainsFunc(c.Values, func(v value) bool { return v.New.State != Null && v.New.State != Concealed }):
		return insert
	}
	return update // which a soft delete is too
}

func refusal(reason string, fields ...string) *Refusal {
	return &Refusal{Reason: reason, Fields: fields}
}

// bind makes a step of a change, and says why it cannot be taken if the records or the table's definition show that.
func (r *run) bind(c change) (*step, *Refusal) {
	s := &step{change: c, source: r.log.Sources[c.Source], kind: kindOf(&c)}
	s.table = s.source.table
	t := s.table
	// Until its key is known for sure, a row goes by the ID that the trail has for it.
	if s.rows = []rowID{{t, c.ID}}; c.NewID != c.ID {
		s.rows = append(s.rows, rowID{t, c.NewID})
	}
	if t.Refusal != "" {
		return s, refusal(t.Refusal)
	}
	var gone []string
	before, after := make([]*Cell, len(t.Columns)), make([]*Cell, len(t.Columns))
	for i := range c.Values {
		v := &c.Values[i]
		if column := t.columnOf(v.Name); column >= 0 {
			before[column], after[column] = &v.Old, &v.New
		} else if !c.Moved || v.Old != v.New {
			gone = append(gone, v.Name)
		}
	}
	if s.fold(before, after); len(t.Key) == 0 {
		s.nameByValues(before, after)
	}
	for _, check := range [...]func() *Refusal{
		func() *Refusal { return r.checkRecords(s) },
		func() *Refusal { return s.checkShape(before, gone) },
		func() *Refusal { return r.bindKey(s, before, after) },
		func() *Refusal { return r.bindValues(s, before, after) },
		s.checkErased,
		s.checkLater,
	} {
		if why := check(); why != nil {
			return s, why
		}
	}
	return s, nil
}

func (r *run) checkRecords(s *step) *Refusal {
	if s.Refusal != "" {
		return refusal(s.Refusal)
	}
	if s.Moved && len(r.log.Flaws) > 0 {
		return refusal(halfMissing)
	}
	// Even to remove such a row would put its erased values back in the trail.
	for _, state := range [...]State{Erased, Concealed} {
		var fields []string
		for i := range s.Values {
			if v := &s.Values[i]; v.Old.State == state || v.New.State == state {
				fields = append(fields, v.Name)
			}
		}
		if fields != nil {
			return refusal("its value "+state.Why(), fields...)
		}
	}
	return nil
}

// checkShape refuses values that were for other columns than the table has now.
func (s *step) checkShape(recorded []*Cell, gone []string) *Refusal {
	if len(gone) > 0 && s.kindOfChange() == update {
		return refusal("its column has been dropped or renamed", gone...)
	}
	if s.table.inherited && s.kind == insert {
		return refusal("other tables inherit from its table, and which one it was in is not known")
	}
	for _, shape := range s.table.Catalog.Changes {
		replaced := shape.To.After(s.source.At) && (shape.Kind == catalog.Replaced || shape.Kind == catalog.Dropped) || shape.Kind == catalog.Added && shape.From.After(s.source.At)
		if !replaced {
			continue
		}
		if shape.Column == "" {
			return refusal("its table has been emptied or replaced since")
		}
		if i := s.table.columnNamed(shape.Column); i >= 0 && recorded[i] != nil && s.kind != remove {
			return refusal("its column has been replaced, or given another type", s.table.Columns[i].Property)
		}
	}
	return nil
}

func (s *step) kindOfChange() kind {
	if s.Half != 0 {
		return update
	}
	return s.kind
}

// identifies reports whether a column tells rows without a key apart.
func (c *Column) identifies() bool { return c.Recorded && !c.generated && !c.automatic() }

// idOf returns the ID of a row, given its values by column.
func (t *Table) idOf(value func(column int) *string) rowID {
	if len(t.Key) > 0 {
		parts := make([]string, len(t.Key))
		for i, column := range t.Key {
			parts[i] = *cmp.Or(value(column), new(""))
		}
		return rowID{t, hide.JoinKey(parts)}
	}
	var values []*string
	for i := range t.Columns {
		if t.Columns[i].identifies() {
			values = append(values, value(i))
		}
	}
	return rowID{t, joinValues(values)}
}

func joinValues(values []*string) string {
	var text strings.Builder
	for _, value := range values {
		if value != nil {
			text.WriteString(strconv.Itoa(len(*value)) + ":" + *value)
		}
		text.WriteByte(',')
	}
	return text.String()
}

func (t *Table) idIn(cells []*Cell) rowID {
	return t.idOf(func(column int) *string { return cmp.Or(cells[column], &Cell{}).value() })
}

func (s *step) nameByValues(before, after []*Cell) {
	if s.rows = nil; s.kindOfChange() != remove {
		s.rows = append(s.rows, s.table.idIn(before))
	}
	if s.kindOfChange() != insert {
		s.rows = append(s.rows, s.table.idIn(after))
	}
	if s.kind == insert {
		s.to = s.rows[0]
	} else {
		s.from = s.rows[len(s.rows)-1]
	}
}

var shortenedID = regexp.MustCompile(`(?s)^.{30,}~[0-9a-f]{32}$`)

func (r *run) bindKey(s *step, before, after []*Cell) (why *Refusal) {
	t := s.table
	if len(t.Key) == 0 {
		return nil
	}
	key := func(cells []*Cell, id string) (_ rowID, args []any) {
		parts := []string{id}
		if len(t.Key) > 1 {
			parts = hide.SplitKey(id)
		}
		values := make([]*string, len(t.Columns))
		for i, column := range t.Key {
			switch c, cell := &t.Columns[column], cells[column]; {
			case cell == nil && t.Hashed && hide.HasHash(id) || cell != nil && cell.State != Clear:
				why = refusal("its key is hidden in the trail, or is NULL", c.Property)
			case cell != nil:
				values[column] = &cell.Text
			case len(parts) != len(t.Key) || len(id) > 150 && shortenedID.MatchString(id):
				why = refusal("its key is too long to be recorded, or is no longer the table's")
			default:
				values[column] = &parts[i]
			}
			argument, ok := r.argument(&t.Columns[column], values[column])
			if args = append(args, argument); !ok {
				why = refusal(unsureClass, t.Columns[column].Property)
			}
		}
		return t.idOf(func(column int) *string { return values[column] }), args
	}
	if s.kind != insert {
		s.from, s.fromKey = key(after, s.NewID)
	}
	if s.kind == update && !s.Moved {
		s.to, s.toKey = s.from, s.fromKey
	} else if s.kind != remove {
		s.to, s.toKey = key(before, s.ID)
	}
	return why
}

const unsureClass = "SQLite may have held its value as text, as a number or as bytes"

func (r *run) bindValues(s *step, before, after []*Cell) *Refusal {
	var unrecorded []string
	keyless := len(s.table.Key) == 0
	for i := range s.table.Columns {
		c := &s.table.Columns[i]
		was, is := before[i], after[i]
		automatic := c.automatic() && !slices.Contains(s.table.Key, i)
		switch {
		case c.generated:
			if s.kind == update && (!c.Recorded || was != nil && (*was != *is || !was.Known())) {
				s.derives = append(s.derives, i)
			}
			continue
		case was == nil || !c.Recorded && s.kind == remove:
			if s.kind == insert || keyless {
				unrecorded = append(unrecorded, c.Property)
			}
			continue
		case automatic && s.kind != insert:
			if s.kind == update && !c.selfUpdated {
				r.touch(s, i, is)
			}
			continue
		case s.kind == update && s.Moved && *was == *is && (was.State != Hidden || hide.IsHash(was.Text)):
			continue
		case keyless && s.kind == remove && !is.Known():
			return refusal("the row has no key, and its value "+is.State.Why(), c.Property)
		case s.kind != remove && !was.Known():
			return refusal("its value "+was.State.Why(), c.Property)
		case s.kind == update && is.State == Hidden: // so nothing shows whether it has changed since
			return refusal("its value "+is.State.Why(), c.Property)
		}
		if s.kind != insert {
			s.expects = append(s.expects, expectation{i, *is})
		}
		if s.kind != remove {
			argument, ok := r.argument(c, was.value())
			if !ok {
				return refusal(unsureClass, c.Property)
			}
			s.sets = append(s.sets, assignment{column: i, value: was.value(), argument: argument})
			s.deletes = s.deletes || s.kind == update && c.SoftDelete && isLive(is) && !isLive(was)
		}
	}
	if unrecorded != nil {
		return refusal("the row was recorded without this column", unrecorded...)
	}
	if s.idle() && !s.source.born[s.ID].folds() {
		return refusal("the fields that were changed are left out of the trail")
	}
	return nil
}

func isLive(deletedAt *Cell) bool { return deletedAt.State == Null || deletedAt.Text == "0" }

// touch sets an auto-update time to now, as GORM would. A number keeps the unit of the recorded one.
func (r *run) touch(s *step, column int, recorded *Cell) {
	const mostSeconds, mostMilliseconds = 1e11, 1e14
	c := &s.table.Columns[column]
	text := capture.Time.Format(r.Now.Truncate(time.Microsecond))
	switch number, err := strconv.ParseInt(recorded.Text, 10, 64); {
	case err != nil && c.Kind != capture.Time:
		return
	case err != nil:
	case number < mostSeconds:
		text = strconv.FormatInt(r.Now.Unix(), 10)
	case number < mostMilliseconds:
		text = strconv.FormatInt(r.Now.UnixMilli(), 10)
	default:
		text = strconv.FormatInt(r.Now.UnixNano(), 10)
	}
	if argument, ok := r.argument(c, &text); ok {
		s.sets = append(s.sets, assignment{column: column, value: &text, argument: argument, touch: true})
	}
}

func (s *step) checkLater() *Refusal {
	row := s.source.since[s.NewID]
	switch {
	case s.source.undone:
		return &Refusal{Changed: true, Reason: "the transaction has been undone already in this table, which has no key"}
	case row == nil || s.kind == insert:
	case row.foreign:
		return &Refusal{Changed: true, Reason: "another tenant has changed the row since"}
	case s.kind == remove:
		if fields := row.changed(s); fields != nil {
			return &Refusal{Changed: true, Reason: changedSince, Fields: fields}
		}
	}
	return nil
}

const changedSince = "it has changed since"
