package undo

import (
	"context"
	"errors"
	"regexp"
	"slices"
	"strings"

	"github.com/gormtrail/audit/gormplugin/internal/sqltext"
)

// A statement takes at most so many rows, arguments and bytes. Its CASE is gone through for each row.
const statementRows, statementArguments, statementBytes = 200, 20_000, 2 << 20

// writeAll takes the steps in their order, as many in one statement as are alike.
func (w *window) writeAll(ctx context.Context, order []*step) error {
	var batch []*step
	arguments, bytes := 0, 0
	for _, s := range order {
		if s.carrier != nil || s.idle() {
			s.state = done
			continue
		}
		if len(batch) > 0 && (len(batch) == statementRows || arguments > statementArguments || bytes > statementBytes || !w.alike(batch[0], s)) {
			if err := w.write(ctx, batch); err != nil {
				return err
			}
			batch, arguments, bytes = nil, 0, 0
		}
		batch, arguments, bytes = append(batch, s), arguments+(len(s.sets)+len(s.expects)+1)*(len(s.table.Key)+1), bytes+s.size()
	}
	if err := w.write(ctx, batch); err != nil {
		return err
	}
	for _, s := range order {
		// A row that has been left half-way is not as a later attempt would expect it.
		if s.serves != nil && s.failed() != s.serves.failed() {
			s.serves.refuse(behindAnother)
		}
	}
	for _, s := range w.steps {
		for carrier, hops := s.carrier, 0; carrier != nil && hops < len(w.steps); carrier, hops = carrier.carrier, hops+1 {
			if carrier.failed() {
				s.wait(behindAnother)
			}
		}
	}
	return nil
}

func (w *window) alike(a, b *step) bool {
	// MySQL's later assignments see what the earlier ones have made of the key.
	alone := w.Dialect == sqltext.MySQL && len(a.table.Key) > 1 && (a.moves() || b.moves())
	// A statement that removes a row together with one that refers to it would be recorded as a cascade.
	apart := b.kind == remove && slices.ContainsFunc(b.after, func(n need) bool {
		return n.step.table == b.table && n.step.state == ready && n.through.OnDelete != ""
	})
	return !alone && !apart && a.source == b.source && a.kind == b.kind && a.deletes == b.deletes &&
		slices.EqualFunc(a.sets, b.sets, func(x, y assignment) bool { return x.column == y.column })
}

// write halves a batch that the database rejects, until it knows which steps have to wait.
func (w *window) write(ctx context.Context, batch []*step) error {
	spread(batch)
	if batch = slices.DeleteFunc(slices.Clone(batch), (*step).failed); len(batch) == 0 {
		return nil
	}
	err := w.atomically(ctx, "gormtrail_undo_step", func() (bool, error) { return true, w.send(ctx, batch) })
	reason := w.rejection(err)
	switch {
	case err == nil:
		for _, s := range batch {
			s.state = done
		}
		return nil
	case reason == "":
		return err
	case len(batch) == 1:
		batch[0].wait(Refusal{Reason: reason})
		return nil
	}
	if err := w.write(ctx, batch[:len(batch)/2]); err != nil {
		return err
	}
	return w.write(ctx, batch[len(batch)/2:])
}

func (w *window) send(ctx context.Context, batch []*step) error {
	first, q, expected := batch[0], w.newQuery(), len(batch)
	var surplus []*step
	switch first.kind {
	case insert:
		q.insert(batch)
	case update:
		q.update(batch)
	default:
		q.write("DELETE FROM ", first.table.Written, " WHERE ")
		q.rowsOf("", batch)
		for _, s := range batch {
			for _, row := range s.surplus {
				surplus = append(surplus, w.putBack(s, row))
			}
		}
		expected += len(surplus) + len(where(w.steps, func(s *step) bool { return s.carrier != nil && slices.Contains(batch, s.carrier) }))
	}
	affected, err := w.Write(ctx, first.source, q.text.String(), q.args, first.deletes)
	if err == nil && affected > int64(expected) {
		err = Refused("its key fits other rows too")
	}
	for _, s := range batch {
		s.unsure = affected < int64(expected)
	}
	for rows := range slices.Chunk(surplus, max(1, min(statementRows, statementArguments/len(first.table.Columns)))) {
		if err == nil {
			err = w.send(ctx, rows)
		}
	}
	return err
}

// putBack returns the insert of a row that had to be deleted together with its like.
func (w *window) putBack(s *step, row []*string) *step {
	back := &step{source: s.source, table: s.table, kind: insert}
	for i := range s.table.Columns {
		if c := &s.table.Columns[i]; !c.generated {
			argument, _ := w.argument(c, row[i]) // only SQLite's can be in doubt
			back.sets = append(back.sets, assignment{column: i, argument: argument})
		}
	}
	return back
}

var mysqlCode = regexp.MustCompile(`^Error (\d+)`)

// rejection words an error that is about a row's values, and returns "" for any other. The database's
// own words may quote values that the reader is not to see.
func (r *run) rejection(err error) string {
	const unique, foreign, other = "another row has one of its unique values now", "a foreign key does not allow it", "the database refuses its values"
	if err == nil {
		return ""
	}
	if reason, ok := errors.AsType[Refused](err); ok {
		return string(reason)
	}
	code := ""
	if coded, ok := errors.AsType[interface {
		error
		SQLState() string
	}](err); ok {
		code = coded.SQLState()
	} else if match := mysqlCode.FindStringSubmatch(err.Error()); match != nil {
		code = match[1]
	}
	switch text := err.Error(); {
	case slices.Contains([]string{"23505", "23P01", "1062", "1586"}, code), r.Dialect == sqltext.SQLite && strings.Contains(text, "UNIQUE constraint"):
		return unique
	case slices.Contains([]string{"23503", "23001", "1451", "1452", "1761", "1762"}, code), r.Dialect == sqltext.SQLite && strings.Contains(text, "FOREIGN KEY constraint"):
		return foreign
	case len(code) == 5 && slices.Contains([]string{"22", "23", "44", "P0"}, code[:2]), // data, constraints, check options and triggers
		slices.Contains([]string{"428C9", "1048", "1264", "1265", "1292", "1364", "1366", "1406", "1644", "3819", "4025"}, code):
		return other + " (error " + code + ")"
	case r.Dialect == sqltext.SQLite && strings.Contains(text, "constraint"):
		return other
	}
	return ""
}
