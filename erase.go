package audit

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/google/uuid"

	"github.com/gormtrail/audit/internal/engine/archive"
	"github.com/gormtrail/audit/internal/engine/eraser"
	"github.com/gormtrail/audit/internal/engine/related"
	"github.com/gormtrail/audit/internal/engine/runs"
	"github.com/gormtrail/audit/internal/engine/storage"
)

// EraseOptions adjusts an erasure. The zero value works.
type EraseOptions struct {
	// Reason goes into the erasure's own record. Cite the request, not the person.
	Reason string
	// DryRun counts what would be erased, and changes nothing.
	DryRun bool
	// Progress is called after each batch, and now and then while copies are looked for, with the counts so far.
	Progress func(EraseResult)
	// OnCopy, if set, has the erasure end by scanning the trail for the values that it has removed, and is
	// called for each place that still has one, or in a dry run still would. The values are only
	// in memory meanwhile, so a later erasure cannot look for them.
	OnCopy func(Copy)
}

// An EraseResult counts what an erasure removed, and says what it could not reach.
type EraseResult struct {
	// Records counts the records changed, and Values the values in them that became Erased.
	Records, Values int64
	// Held counts the records that a hold kept back. Erase again once it is released.
	Held int64
	// OutboxUnseen says that the Trail has no plugin, or that one of its databases is closed, so records
	// that still wait in an application's outbox were not reached.
	OutboxUnseen bool
	// ArchivesUnreached says that purged records exist in archives, whose files are unchanged.
	// ReadArchive applies this erasure to them.
	ArchivesUnreached bool
	// Unmatched names, a line each, the parts of the Subject that no record has, with the
	// nearest entity names. It is empty if each part has a record, even one that is already erased.
	// With ArchivesUnreached, it names only an entity name that seems to be misspelled.
	Unmatched string

	// Related lists the rows that Subject.Related has added, a line each, as in "Order:7". The rows
	// of a table without a key have one line together, with only the entity's name.
	Related string `json:",omitempty"`
	// RelatedLeft lists in that way the rows that belong to the subject's and still have values to erase.
	// Without Subject.Related those are all such rows. With it, they are the ones that are another
	// person's own too, such as that person's comment on the subject's post.
	RelatedLeft string `json:",omitempty"`
	// Unfollowed says, a line each, why further rows may belong to the subject's that cannot be found.
	Unfollowed string `json:",omitempty"`
	// Copies counts the calls of EraseOptions.OnCopy.
	Copies int64 `json:",omitempty"`
}

// Erase replaces a person's values with Erased, within the context's tenant if it has one.
// Structure, keys, times and actions stay, and the trail still verifies. It first delivers the
// outbox, works in batches, and records each before it acts, without naming the subject.
// After an error or a crash, run it again.
//
// It refuses, with ErrInvalid, an entity that could mean rows of two schemas or databases, and a
// key that may have been hashed with a key which the Config lacks.
func (t *Trail) Erase(ctx context.Context, subject Subject, options ...EraseOptions) (EraseResult, error) {
	chosen, err := only(options)
	if err = cmp.Or(err, subject.check()); err != nil {
		return EraseResult{}, err
	}
	e := &erasure{subject: subject, options: chosen, eraser: &eraser.Eraser[*sealable]{Ledger: t.ledger, DryRun: chosen.DryRun}}
	err = t.remove(ctx, func(ctx context.Context, r removal) error {
		view, err := r.catalog.Read(ctx)
		if err != nil {
			return err
		}
		e.finder = &finder{Trail: t, view: view, tenantID: r.tenantID, inArchives: subject.Related, thorough: true}
		e.eraser.Holds, e.result.OutboxUnseen = r.holds, len(t.attached()) == 0 || r.unreached
		if err := e.prepare(ctx); err != nil {
			return err
		}
		return e.run(ctx)
	})
	return e.count(), err
}

// An erasure is one call of Erase.
type erasure struct {
	*finder
	*person
	subject Subject
	options EraseOptions
	eraser  *eraser.Eraser[*sealable]
	result  EraseResult
	// holdsOnRows counts those in force on the subject's rows. Their reasons wait too, even if they keep nothing else.
	holdsOnRows int64
	// first is the ID of its first record, which the others are part of.
	first uuid.UUID
	// toNote holds, by position, the metadata that the first record is to name.
	toNote map[int64]runs.Set
}

func (e *erasure) count() EraseResult {
	e.result.Records, e.result.Values, e.result.Held = e.eraser.Records, e.eraser.Values, cmp.Or(e.eraser.Held, e.holdsOnRows)
	return e.result
}

func (e *erasure) progress() {
	if e.options.Progress != nil {
		e.options.Progress(e.count())
	}
}

// prepare finds all that is to be erased before any of it is, since one value leads to another.
func (e *erasure) prepare(ctx context.Context) error {
	err := e.rewriteSetAside(ctx, func(record *sealable) (*sealable, bool) {
		e.setAside = append(e.setAside, Transaction(*asLatest(record)).Clone())
		return record, false
	})
	if err == nil {
		e.person, err = e.locate(ctx, e.subject, true)
	}
	if err == nil {
		err = e.gatherValues(ctx)
	}
	if err == nil {
		err = e.includeHolds(ctx)
	}
	if err == nil {
		e.result.Unmatched = lines(e.unmatched)
		e.listBelongings()
	}
	return err
}

// asLatest returns a record that is not yet sealed as one that comes after all that are.
func asLatest(record *sealable) *sealable {
	latest := *record
	latest.Position = math.MaxInt64
	return &latest
}

func (e *erasure) run(ctx context.Context) error {
	e.eraser.Subject, e.eraser.Progress = e.person.records, e.progress
	e.eraser.Notices = func() ([][]byte, error) { return e.notices(ctx) }
	e.eraser.Record = func(c storage.Control, count int) error { return e.record(ctx, c, count) }
	e.eraser.SlotsOf = func(record *sealable) runs.Set { return e.slotsOf(asLatest(record)) }
	if err := e.rewriteSetAside(ctx, e.eraser.Unsealed); err != nil {
		return err
	}
	e.eraser.SlotsOf = e.slotsOf
	if len(e.aim.ties) > 0 {
		e.eraser.Last = e.tiesOf
	}
	err := e.eraser.Stored(ctx)
	if e.options.OnCopy != nil && (err == nil || errors.Is(err, ErrDamaged)) {
		if failure := e.findCopies(ctx); failure != nil {
			return failure
		}
	}
	if err == nil && e.view.Altered && len(e.subject.Entities) > 0 {
		err = errCatalogAltered
	}
	if e.subject.Related || e.options.OnCopy != nil {
		err = cmp.Or(err, e.damage)
	}
	return cmp.Or(err, e.partial)
}

func (e *erasure) slotsOf(record *sealable) runs.Set {
	slots := e.aim.slotsOf(record, e.pipeline.summarize)
	if len(slots) > 0 && len(e.rows) == 0 && len(e.subject.Values) == 0 { // otherwise they have been gathered beforehand
		e.aim.gather(record, &e.aim.erased)
	}
	return slots
}

// tiesOf returns the slots by which a later erasure would find the related rows.
func (e *erasure) tiesOf(record *sealable) (slots runs.Set) {
	for s := range record.slots {
		if e.aim.ties[s.field()] {
			slots.Add(int64(s.number))
		}
	}
	return slots
}

func (e *erasure) record(ctx context.Context, c storage.Control, count int) error {
	record, err := e.pipeline.draftControl(ctx, EventErase, e.tenantID, map[string]string{reasonKey: e.options.Reason, recordsKey: strconv.Itoa(count)})
	if err != nil {
		return err
	}
	e.subject.removeFrom(&record, e.aim)
	record.PartOf, c.Quoting = e.first, e.toNote
	if err = e.appendControl(ctx, &record, c, e.eraser.Holds.Refresh); err == nil {
		e.first, e.toNote = cmp.Or(e.first, record.ID), nil
	}
	return err
}

func (e *erasure) notices(ctx context.Context) ([][]byte, error) {
	var claims []related.Claim
	if e.subject.Related {
		claims = e.belongings.Claims
	}
	notices, err := archive.Notices(ctx, e.ledger, e.aim.TenantID, func(lastPurged int64) ([]byte, error) {
		return e.aim.noticeWith(e.finder, claims, lastPurged)
	})
	if e.result.ArchivesUnreached = len(notices) > 0; e.result.ArchivesUnreached {
		// They may have any row or user, but a name that is near another is most likely a slip.
		e.result.Unmatched = lines(slices.DeleteFunc(e.unmatched, func(line string) bool { return !strings.Contains(line, nearestIs) }))
		if e.subject.Related && len(e.rows) > 0 && e.config.ArchiveDir == "" {
			e.result.Unfollowed = strings.TrimSpace(e.result.Unfollowed + "\nrows that only archived records tie to their owners cannot be found without the archives' folder")
		}
	}
	return notices, err
}

// rewriteSetAside reaches the records that the store has refused.
func (t *Trail) rewriteSetAside(ctx context.Context, change func(*sealable) (*sealable, bool)) error {
	for _, box := range t.attached() {
		err := box.Rewrite(ctx, func(record *Transaction) bool {
			erased, changed := change((*sealable)(record))
			*record = Transaction(*erased)
			return changed
		})
		if err != nil {
			return fmt.Errorf("audit: erasing in the outbox: %w", err)
		}
	}
	return t.queue.Rewrite(ctx, change)
}
