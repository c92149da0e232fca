package undo

import (
	"context"
	"errors"
	"time"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/gormplugin/internal/capture"
	"github.com/gormtrail/audit/gormplugin/internal/sqltext"
)

// A Target is the open transaction that a Log is undone in.
type Target struct {
	Dialect  sqltext.Dialect
	Spelling capture.Spelling
	// Conn runs reads and savepoints.
	Conn capture.Conn
	// Table returns a source's table.
	Table func(context.Context, *Source) (*Table, error)
	// Write runs and records a statement, and counts the rows that it affected. deletes says that it is a soft delete.
	Write func(ctx context.Context, source *Source, query string, args []any, deletes bool) (int64, error)
	// Own says that the transaction is for nothing else, so that its constraints may be deferred.
	Own bool
	// Skip undoes the other rows where some are refused.
	Skip bool
	Now  time.Time
}

// A Refusal is a gormplugin.Refusal.
type Refusal struct {
	Entity  audit.EntityRef
	Fields  []string
	Changed bool
	Reason  string
}

// MostRefusals is how many are listed, and past how many a run without Skip looks no further.
const MostRefusals = 1000

// A Result counts the changes that were taken back, and the rows that were refused.
type Result struct {
	Inserted, Updated, Removed, Refused int64
	Refusals                            []Refusal
}

// A run is one call of Run.
type run struct {
	Target
	Result
	log          *Log
	tables       []*Table
	enforcesKeys bool
	refused      map[rowID]bool
}

var errEnough = errors.New("enough rows have been refused")

// Run undoes the log. It leaves the transaction as it was if it fails, if it refuses a row without Skip, or if it is not to keep its work.
func Run(ctx context.Context, log *Log, target Target, keep bool) (_ Result, err error) {
	const savepoint = "gormtrail_undo"
	r := &run{Target: target, log: log, refused: map[rowID]bool{}}
	for again := true; again && err == nil; {
		known := len(r.refused)
		r.Inserted, r.Updated, r.Removed = 0, 0, 0
		err = r.atomically(ctx, savepoint, func() (kept bool, err error) {
			if known == 0 {
				err = r.load(ctx)
			}
			if err == nil {
				err = r.replay(ctx)
			}
			// A row that is refused may have had its later changes taken back already.
			if again = len(r.refused) > known; err == nil && !again {
				err = r.checkDeferred(ctx)
			}
			return keep && !again, err
		})
		again = again && r.Skip
	}
	if errors.Is(err, errEnough) {
		err = nil
	}
	return r.Result, err
}

// atomically rolls work back unless it succeeds and is to be kept.
func (r *run) atomically(ctx context.Context, savepoint string, work func() (keep bool, err error)) (err error) {
	if _, err := r.Conn.ExecContext(ctx, "SAVEPOINT "+savepoint); err != nil {
		return err
	}
	keep := false
	defer func() {
		var failure error
		steady := context.WithoutCancel(ctx)
		if !keep || err != nil {
			_, failure = r.Conn.ExecContext(steady, "ROLLBACK TO SAVEPOINT "+savepoint)
		}
		if failure == nil {
			_, failure = r.Conn.ExecContext(steady, "RELEASE SAVEPOINT "+savepoint)
		}
		// An error that the caller would live with must not hide this one.
		if failure != nil && (err == nil || errors.Is(err, errEnough) || r.rejection(err) != "") {
			err = failure
		}
	}()
	keep, err = work()
	return err
}

// checkDeferred has PostgreSQL say now what it would say at the commit, so that a dry run learns it too.
func (r *run) checkDeferred(ctx context.Context) error {
	if !r.Own || r.Dialect != sqltext.Postgres {
		return nil
	}
	_, err := r.Conn.ExecContext(ctx, "SET CONSTRAINTS ALL IMMEDIATE")
	if reason := r.rejection(err); reason != "" {
		return Refused(reason)
	}
	return err
}

// replay goes through the log backwards. What waits is tried again when its statement has been gone
// through, and what waits even then, as under a deferred constraint, at the end.
func (r *run) replay(ctx context.Context) error {
	stuck := r.newPass(nil)
	defer stuck.waiting.close()
	current := r.newPass(stuck.held)
	defer func() { current.waiting.close() }()
	endUnit := func() error {
		if err := current.flush(ctx); err != nil {
			return err
		}
		if err := r.settle(ctx, current, false); err != nil {
			return err
		}
		err := current.waiting.each(stuck.waiting.add)
		current.waiting.close()
		stuck.held.addAll(current.held)
		current = r.newPass(stuck.held)
		return err
	}
	var last *step
	err := r.backwards(func(c change) error {
		s, why := r.bind(c)
		if last != nil && !r.goTogether(last, s) {
			if err := endUnit(); err != nil {
				return err
			}
		}
		last, current.whole = s, r.log.tangled[s.Statement]
		return current.add(ctx, s, why)
	})
	if err == nil {
		err = endUnit()
	}
	if err == nil {
		err = r.settle(ctx, stuck, true)
	}
	if err != nil {
		return err
	}
	return stuck.waiting.each(func(c change) error {
		s, _ := r.bind(c)
		return r.refuse(s, c.Obstacle)
	})
}

// goTogether reports whether two steps may share a window: those of one statement, and those of a loop of like statements.
func (r *run) goTogether(a, b *step) bool {
	return a.Statement == b.Statement || a.table == b.table && a.kind == b.kind && !a.Moved && !b.Moved && !r.log.tangled[a.Statement] && !r.log.tangled[b.Statement]
}

// backwards passes on the log's changes, last first. An update of a row without a key becomes a removal and
// an insert, and the inserts are held back a little, so that statements can take many rows each.
func (r *run) backwards(visit func(change) error) error {
	var inserts []change
	flush := func() (err error) {
		for i := 0; i < len(inserts) && err == nil; i++ {
			err = visit(inserts[i])
		}
		inserts = inserts[:0]
		return err
	}
	for i := r.log.changes.count - 1; i >= 0; i-- {
		c, err := r.log.changes.at(i)
		if err != nil {
			return err
		}
		table := r.log.Sources[c.Source].table
		halved := table.Refusal == "" && len(table.Key) == 0 && kindOf(&c) == update
		if len(inserts) > 0 && (!halved || inserts[0].Statement != c.Statement || len(inserts) == windowRows) {
			if err := flush(); err != nil {
				return err
			}
		}
		if halved {
			c.Half = insert
			inserts, c.Half = append(inserts, c), remove
		}
		if err := visit(c); err != nil {
			return err
		}
	}
	return flush()
}

// settle tries what waits in a pass again and again, for as long as that gets any of it done. Then it tries
// all of it in one window, where steps that need each other can be seen. It leaves the rest in the pass.
func (r *run) settle(ctx context.Context, p *pass, last bool) error {
	whole, deferred := false, !last || !r.Own || r.Dialect == sqltext.MySQL
	for reversed := true; p.waiting.count > 0; reversed = !reversed {
		next := r.newPass(p.outer)
		next.whole, next.reversed = whole, reversed
		err := p.waiting.each(func(c change) error {
			s, why := r.bind(c)
			return next.add(ctx, s, why)
		})
		if err == nil {
			err = next.flush(ctx)
		}
		progress := next.waiting.count < p.waiting.count
		p.waiting.close()
		switch p.waiting, p.held = next.waiting, next.held; {
		case err != nil:
			return err
		case progress:
		case !whole:
			whole = true
		case deferred:
			return nil
		default:
			statement := map[sqltext.Dialect]string{sqltext.Postgres: "SET CONSTRAINTS ALL DEFERRED", sqltext.SQLite: "PRAGMA defer_foreign_keys = 1"}[r.Dialect]
			if _, err := r.Conn.ExecContext(ctx, statement); err != nil {
				return err
			}
			deferred = true
		}
	}
	return nil
}

// refuse rules a step's row out, for this round and those to come.
func (r *run) refuse(s *step, why Refusal) error {
	news := false
	for _, row := range s.rows {
		news, r.refused[row] = news || !r.refused[row], true
	}
	if !news {
		return nil
	}
	if r.Refused++; len(r.Refusals) < MostRefusals {
		why.Entity = audit.EntityRef{Name: s.source.Entity, ID: s.NewID}
		r.Refusals = append(r.Refusals, why)
	} else if !r.Skip {
		return errEnough
	}
	return nil
}
