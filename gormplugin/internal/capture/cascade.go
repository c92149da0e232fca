package capture

import (
	"context"
	"errors"
	"slices"

	"github.com/gormtrail/audit/gormplugin/internal/sqltext"
)

// ErrOutdated says that tables or their foreign keys are no longer as they were read. The statement has not run.
var ErrOutdated = errors.New("another program has altered the tables")

// Why rows that a foreign key has changed are not known.
const (
	cascadeUnreadable Impossible = "a foreign key changes rows that the database does not let this user read or lock"
	cascadeUnforeseen Impossible = "a foreign key has changed rows that could not be found beforehand"
	cascadeAltered    Impossible = "a foreign key changes rows of tables that another program has just altered"
	cascadeUnknown    Impossible = "a foreign key may have changed rows after a statement whose own cannot be found beforehand"
)

// A Watch learns which rows foreign keys change during one run of a statement.
type Watch struct {
	*Reach
	// SQL and Args, if set, must run in the statement's place. They confine it to the rows that were followed.
	SQL  string
	Args []any
	// NeedsChanges says that Finish needs the statement's own changes, even if its table is not audited.
	NeedsChanges bool
	// Supersedes says that the first table's Changes have the statement's own too.
	Supersedes bool

	keys  *Keys
	call  *Call
	write *sqltext.Write
	// text is the statement.
	text string
	// final says that ErrOutdated would be no use, and idle that no foreign key can act.
	final, idle bool
	watcher
}

// A watcher is one dialect's way to follow foreign keys.
type watcher interface {
	// before runs just ahead of the statement.
	before(ctx context.Context) error
	// after fills in the tables' Changes. own are the columns of the call's, and nil if those are not known.
	after(ctx context.Context, own []Column) error
	// release undoes what before has set up.
	release(ctx context.Context) error
}

// Begin readies a Watch for a parsed statement that is about to run. Unless final, it may return ErrOutdated.
func (k *Keys) Begin(ctx context.Context, reach *Reach, call *Call, write *sqltext.Write, sql string, final bool) (*Watch, error) {
	w := &Watch{Reach: reach, keys: k, call: call, write: write, text: sql, final: final}
	for _, t := range reach.Tables {
		if t.Table != nil && !reach.lay(t) {
			if t.Table = nil; !final {
				return nil, ErrOutdated
			}
		}
	}
	w.watcher = k.watcher(w)
	if err := w.before(ctx); err != nil {
		_ = w.Close(ctx)
		return nil, err
	}
	return w, nil
}

// RunOwn runs a statement whose table is not audited, for a Watch that NeedsChanges. It returns their columns, if it could learn them.
func (w *Watch) RunOwn(ctx context.Context, database Database, write *sqltext.Write, sql string) ([]Column, error) {
	root, call := w.root(), w.call
	if root.Table == nil || slices.Contains(placesOf(root.Fetched, slices.Concat(write.Writes(), root.Table.Key)), -1) {
		return nil, call.Run(ctx, sql, call.Args)
	}
	run, err := database.Plan(&Statement{Write: write, SQL: sql, Table: root.Table, Fetched: root.Fetched, Identity: placesOf(root.Fetched, root.Table.Key)})
	if err == nil {
		err = run(ctx, call)
	}
	if _, impossible := errors.AsType[Impossible](err); impossible || call.LacksColumn(err) {
		call.Reset()
		return nil, call.Run(ctx, sql, call.Args)
	}
	return root.Fetched, err
}

// KeptSome reports whether foreign keys have changed rows for a statement that then failed, as SQLite's OR FAIL allows.
func (w *Watch) KeptSome(ctx context.Context, failure error) bool {
	watch, onSQLite := w.watcher.(*sqliteWatch)
	if failure == nil || !onSQLite || watch.log == "" || w.call.Applied {
		return false
	}
	rows, _ := texts(context.WithoutCancel(ctx), w.call.Conn, "SELECT 1 FROM temp."+watch.log+" WHERE last IS NOT NULL LIMIT 1") // the log may have been rolled back
	return len(rows) > 0
}

// Finish follows a run that has taken effect. own are the columns of the call's Changes, and nil if it has none.
func (w *Watch) Finish(ctx context.Context, own []Column) error {
	if w.idle {
		return nil
	}
	if slices.Contains(placesOf(own, namesOf(w.root().Fetched)), -1) {
		own = nil
	}
	return w.after(ctx, own)
}

// Close must be called whether or not the statement has run.
func (w *Watch) Close(ctx context.Context) error {
	for _, t := range w.Tables {
		t.Changes.Clear()
	}
	return w.release(context.WithoutCancel(ctx))
}

func (w *Watch) root() *Reached { return w.Tables[0] }

// changedNothing reports whether the application is told that the statement has changed no row.
func (w *Watch) changedNothing() bool {
	call := w.call
	told := !call.WantsRows || call.Rows != nil && len(call.Rows.Types) > 0
	return told && call.Changes.Len() == 0 && (call.Result != nil || call.Rows != nil) && call.Affected() == 0
}

// eachStart passes each of the statement's own changes to visit, once for each state that it is a case of.
func (w *Watch) eachStart(own []Column, visit func(*state, Change)) error {
	return w.call.Changes.Each(func(change Change) error {
		for _, s := range w.starts {
			switch {
			case change.Old == nil:
			case s.deleted:
				if change.New == nil || w.write.Replace {
					visit(s, change)
				}
			default: // a row whose new values are not known may have changed in any way
				if i := placeOf(own, s.columns[0]); i < 0 || change.New == nil || !Text.Same(change.Old[i], change.New[i]) {
					visit(s, change)
				}
			}
		}
		return nil
	})
}

// loseStarted gives up on what follows from the statement's own changes.
func (w *Watch) loseStarted(own []Column, reason Impossible) error {
	if own != nil && w.call.Missed == "" && !w.write.Replace {
		var started []*state
		return w.eachStart(own, func(s *state, _ Change) {
			if !slices.Contains(started, s) {
				started = append(started, s)
				s.lose(reason)
			}
		})
	}
	for i := 0; i < len(w.starts) && !w.changedNothing(); i++ {
		w.starts[i].lose(reason)
	}
	return nil
}

const sqlServerLinks = `SELECT k.object_id, OBJECT_SCHEMA_NAME(k.referenced_object_id), OBJECT_NAME(k.referenced_object_id), COL_NAME(c.referenced_object_id, c.referenced_column_id),
	OBJECT_SCHEMA_NAME(k.parent_object_id), OBJECT_NAME(k.parent_object_id), COL_NAME(c.parent_object_id, c.parent_column_id),
	k.delete_referential_action_desc, k.update_referential_action_desc
FROM sys.foreign_keys AS k JOIN sys.foreign_key_columns AS c ON c.constraint_object_id = k.object_id
WHERE k.referenced_object_id = OBJECT_ID(@p1) AND k.is_disabled = 0 ORDER BY k.object_id, c.constraint_column_id`

func (sqlServer) linksTo(ctx context.Context, k *Keys, conn Conn, name sqltext.Name) ([]*Link, error) {
	return k.remember(readingKey{name.Qualifier, name.Base}, 0, func() ([]*Link, error) {
		rows, err := texts(ctx, conn, sqlServerLinks, name.Written)
		return linksIn(sqltext.SQLServer, rows, nil), err
	})
}

// sqlServerWatch only says which tables may have changed. The lock that a read can take on a parent
// does not keep new children out, and the range locks that would are more than the cascade is known to take.
type sqlServerWatch struct{ *Watch }

func (sqlServer) watcher(w *Watch) watcher { return sqlServerWatch{w} }

func (w sqlServerWatch) before(context.Context) error {
	w.NeedsChanges = true
	return nil
}

func (w sqlServerWatch) after(_ context.Context, own []Column) error {
	const reason = "a foreign key may have changed rows, which the plugin does not follow on SQL Server"
	if own != nil && w.call.Missed == "" {
		return w.loseStarted(own, reason)
	}
	for _, s := range w.starts { // under SET NOCOUNT ON, the count says nothing
		s.lose(reason)
	}
	return nil
}

func (sqlServerWatch) release(context.Context) error { return nil }
