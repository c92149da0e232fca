package audit

import (
	"cmp"
	"context"
	"io"
	"iter"

	"github.com/google/uuid"

	"github.com/gormtrail/audit/internal/engine/archive"
	"github.com/gormtrail/audit/internal/engine/ledger"
	"github.com/gormtrail/audit/internal/engine/quotes"
	"github.com/gormtrail/audit/internal/engine/runs"
	"github.com/gormtrail/audit/internal/engine/stored"
	"github.com/gormtrail/audit/internal/engine/verifier"
	"github.com/gormtrail/audit/internal/errs"
)

// ReadArchive streams the records of one file from Config.ArchiveDir as a query would return
// them today: with the erasures made since, the context's tenant and the ReaderPolicy applied.
// Those erasures are known only to the ledger that the records were purged from, so another
// ledger's archive is ErrInvalid.
func (t *Trail) ReadArchive(ctx context.Context, file io.Reader) iter.Seq2[Transaction, error] {
	return func(yield func(Transaction, error) bool) {
		err := t.readArchive(ctx, file, func(record Transaction) bool { return yield(record, nil) })
		if err != nil {
			yield(Transaction{}, t.config.withhold(ctx, err))
		}
	}
}

func (t *Trail) readArchive(ctx context.Context, file io.Reader, yield func(Transaction) bool) error {
	reader, head, tenantID, err := t.openArchive(ctx, file)
	if err != nil {
		return err
	}
	if _, err := t.catalog.Read(ctx); err != nil { // for the reader rules
		return err
	}
	erase, err := reader.Erasures(ctx, t.ledger, head.Ledger, func(subject []byte) (func(*sealable) runs.Set, error) {
		aim, err := readTarget(subject)
		return func(record *sealable) runs.Set {
			aim.erased = quotes.Set{} // a notice has no values, so metadata is held against its own record's
			aim.gather(record, &aim.erased)
			return aim.slotsOf(record, t.pipeline.summarize)
		}, err
	})
	if err != nil {
		return err
	}
	for archived, err := range reader.Records(ctx) {
		if err != nil {
			return err
		}
		if !is(tenantID, archived.TenantID) {
			continue
		}
		record := Transaction(*erase(archived))
		if err := t.show(scopeOf(ctx).reader, &record); err != nil || !yield(record) {
			return err
		}
	}
	return nil
}

// VerifyArchive checks one file from Config.ArchiveDir against the ledger: that each record is
// as it was sealed, and that they are just those of one purge's batch.
// Verify checks the ledger itself.
func (t *Trail) VerifyArchive(ctx context.Context, file io.Reader) (report Report, err error) {
	defer func() { report.unfinished = err != nil }()
	reader, head, tenantID, err := t.openArchive(ctx, file)
	if err != nil {
		return Report{}, err
	}
	counts, err := verifier.Archive(ctx, t.ledger, head, reader.Records(ctx), verifier.Options{
		TenantID: tenantID, OnProblem: func(p verifier.Problem) { report.add(problemOf(p), nil) },
	})
	report.count(counts)
	return report, err
}

// openArchive also returns the ledger's head, and the stored form of the context's tenant.
func (t *Trail) openArchive(ctx context.Context, file io.Reader) (_ *archive.Reader[*sealable], head *ledger.Block, tenantID string, err error) {
	if err := t.life.Usable(ctx); err != nil {
		return nil, nil, "", err
	}
	if isNil(file) {
		return nil, nil, "", errs.Invalid("the archive's reader is nil")
	}
	if tenantID, err = t.config.confine(ctx, ""); err != nil {
		return nil, nil, "", err
	}
	reader, err := archive.Open(file, func() *sealable { return &sealable{} })
	if err == nil {
		reader.MaxValueBytes = t.config.MaxValueBytes
		head, err = t.ledger.Head(ctx)
	}
	return reader, cmp.Or(head, ledger.First(uuid.Nil)), stored.Identifier(tenantID), err
}
