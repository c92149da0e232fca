package gormplugin

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/google/uuid"
	"gorm.io/gorm"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/gormplugin/internal/sqltext"
	"github.com/gormtrail/audit/gormplugin/internal/undo"
	"github.com/gormtrail/audit/internal/engine/stored"
)

// The errors by which Undo refuses. It has then written nothing. One error may be both.
var (
	// ErrChangedSince says that rows are no longer as the transaction left them. UndoResult.Refused lists them.
	ErrChangedSince = errors.New("gormplugin: changed since the transaction")
	// ErrCannotUndo is any other cause, which the error names.
	ErrCannotUndo = errors.New("gormplugin: cannot be undone")
)

// UndoOptions adjusts Undo. With the zero value it undoes all of a transaction, or nothing.
type UndoOptions struct {
	// DryRun does all the work and rolls it back, so the result and the error are those of a real run.
	DryRun bool
	// Only, if not empty, lists the only rows to undo. A ref without an ID stands for all of its entity's.
	Only []audit.EntityRef
	// SkipRefused undoes the rows that can be undone, and lists the others in the result. It also accepts
	// a transaction with a missing or uncaptured part, but never a record that is not this database's own.
	SkipRefused bool
}

// An UndoResult says what Undo did, or in a dry run would do.
type UndoResult struct {
	// Record is the ID of the undo's own first record, which can be undone in turn. It is zero in a dry
	// run, and in a transaction of the caller's, whose record is not written yet.
	Record uuid.UUID
	// Reverted, Restored and Removed count the updates, the deletes and the creates that were taken back.
	// A soft delete is an update here.
	Reverted, Restored, Removed int64
	// Refused lists what cannot be undone, up to a thousand rows. Under SkipRefused, Skipped counts them all.
	Refused []Refusal
	Skipped int64
}

// A Refusal is why one row cannot be undone. It holds no values.
type Refusal struct {
	// Entity is zero if the refusal is about the transaction as a whole.
	Entity audit.EntityRef
	// Fields names those that are the cause, if any are.
	Fields []string
	// Changed says that the row has changed since.
	Changed bool
	// Reason is a sentence for people.
	Reason string
}

// String returns the refusal in one line, such as "Order 7 (Status): it has changed since".
func (r Refusal) String() string {
	subject := strings.TrimSpace(stored.OneLine(r.Entity.Name) + " " + stored.OneLine(r.Entity.ID))
	if len(r.Fields) > 0 {
		subject += " (" + strings.Join(r.Fields, ", ") + ")"
	}
	return strings.TrimPrefix(subject+": "+r.Reason, ": ")
}

// Undo reverses a database transaction, given the ID of any of its records: updates go back, deleted rows
// return, and created rows go. It locks the rows, checks that they are as the transaction left them, and
// writes, all in one transaction. If db is already in one, it works inside that, under a savepoint.
//
// It runs no hooks or callbacks. Its writes are recorded under the context's actor, and
// [audit.Transaction.Undoes] names what they undid. It reads the trail as the context's tenant and reader,
// so another tenant's record is [audit.ErrNotFound].
//
// If in doubt it writes nothing, and returns [ErrChangedSince] or [ErrCannotUndo]. The manual's page on
// undo lists the causes. It does not work on SQL Server.
func Undo(ctx context.Context, db *gorm.DB, id uuid.UUID, options ...UndoOptions) (UndoResult, error) {
	in, _, err := installationOf(db, "Undo")
	switch {
	case err != nil:
		return UndoResult{}, err
	case id == uuid.Nil:
		return UndoResult{}, fmt.Errorf("%w: the record's ID is zero", audit.ErrInvalid)
	case len(options) > 1:
		return UndoResult{}, fmt.Errorf("%w: gormplugin.Undo takes one UndoOptions at most", audit.ErrInvalid)
	case in.dialect == sqltext.SQLServer:
		return UndoResult{}, fmt.Errorf("%w: gormplugin.Undo does not work on SQL Server: %w", ErrCannotUndo, errors.ErrUnsupported)
	}
	u := &undoing{installation: in, db: db}
	if len(options) > 0 {
		u.UndoOptions = options[0]
	}
	u.DryRun = u.DryRun || db.DryRun
	defer u.log.Close()
	result, err := u.run(ctx, id)
	if reason, ok := errors.AsType[undo.Refused](err); ok {
		result = UndoResult{Refused: []Refusal{{Reason: string(reason)}}}
		err = errorOf(result.Refused)
	}
	return result, err
}

// installationOf returns the plugin on a database that a function of this package was given, and its trail.
func installationOf(db *gorm.DB, function string) (*installation, *audit.Trail, error) {
	if db == nil || db.Config == nil {
		return nil, nil, fmt.Errorf("%w: gormplugin.%s was given a nil *gorm.DB", audit.ErrInvalid, function)
	}
	if db.Error != nil {
		return nil, nil, db.Error
	}
	if p, ok := db.Plugins[pluginName].(*plugin); ok {
		if in := p.installedOn(db); in != nil {
			return in, p.trail, nil
		}
	}
	return nil, nil, fmt.Errorf("%w: gormplugin.%s was given a *gorm.DB without the plugin", audit.ErrInvalid, function)
}

// errorOf names the first few refusals of each kind.
func errorOf(refusals []Refusal) error {
	const mostNamed = 5
	var both []error
	for _, kind := range []error{ErrChangedSince, ErrCannotUndo} {
		own := slices.DeleteFunc(slices.Clone(refusals), func(r Refusal) bool { return r.Changed != errors.Is(kind, ErrChangedSince) })
		var lines []string
		for _, r := range own[:min(len(own), mostNamed)] {
			lines = append(lines, r.String())
		}
		if len(own) > mostNamed {
			lines = append(lines, "and more")
		}
		if len(lines) > 0 {
			both = append(both, fmt.Errorf("%w: %s", kind, strings.Join(lines, "; ")))
		}
	}
	return errors.Join(both...)
}
