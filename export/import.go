package export

import (
	"bufio"
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/internal/recordjson"
)

// ImportOptions adjusts Import. The zero value works.
type ImportOptions struct {
	// ArchiveOf says that the input is an archive, and names the trail that purged it. The
	// records are then read through Trail.ReadArchive: with the erasures made since, and as the
	// context's reader may see them. By default an archive is imported as it was written.
	ArchiveOf *audit.Trail
	// OnBadRecord, if set, gets the error of each record that cannot be imported, and the import
	// goes on. By default the first one ends it.
	OnBadRecord func(error)
	// Progress is called now and then with the counts so far.
	Progress func(ImportResult)
}

// An ImportResult counts an import's records, but for those of a catalog.
type ImportResult struct {
	// Read counts the records in the input, and Imported those that were sealed.
	Read, Imported int64
	// Repeats counts the records that the trail has, or had before a purge.
	Repeats int64
	// Bad counts the errors that went to OnBadRecord.
	Bad int64
	// ErasuresUnapplied says that records came from an archive without ArchiveOf, so they may
	// hold values that their own trail has erased since.
	ErasuresUnapplied bool
	// HoldsUnplaced counts the input's legal holds that it does not release. They are plain
	// history in this trail, and keep nothing from a purge or an erasure until placed again.
	HoldsUnplaced int64
}

// Import seals the records of r afresh in the trail, as Trail.Import does. It reads NDJSON, JSON
// arrays such as day files, and archives, each with or without gzip.
//
// It reads all of r first, so text that is no record is named by its line before anything is
// imported. The records then go in in the order of their own ledger, whichever way they were
// exported. Meanwhile a large input waits in a temporary file, and each record takes 32 bytes of
// memory. After an error, run it again: repeats are passed over.
func Import(ctx context.Context, trail *audit.Trail, r io.Reader, options ...ImportOptions) (ImportResult, error) {
	if r == nil {
		return ImportResult{}, fmt.Errorf("%w: the reader is nil", audit.ErrInvalid)
	}
	return runImport(ctx, trail, options, func(im *importer) error { return im.read(ctx, r) })
}

// ImportFiles is Import for several files of one trail, such as its archives or its day files.
// Their records go in together, in the order of their ledger, which the files' names do not give.
func ImportFiles(ctx context.Context, trail *audit.Trail, paths []string, options ...ImportOptions) (ImportResult, error) {
	return runImport(ctx, trail, options, func(im *importer) error {
		im.paths = paths
		for i, path := range paths {
			file, err := os.Open(path)
			if err != nil {
				return fmt.Errorf("export: %w", err)
			}
			im.file = int32(i)
			if err := errors.Join(im.read(ctx, file), file.Close()); err != nil {
				return im.inFile(im.file, err)
			}
		}
		return nil
	})
}

func runImport(ctx context.Context, trail *audit.Trail, options []ImportOptions, read func(*importer) error) (ImportResult, error) {
	if trail == nil {
		return ImportResult{}, fmt.Errorf("%w: the trail is nil", audit.ErrInvalid)
	}
	chosen, err := only(options)
	if err != nil {
		return ImportResult{}, err
	}
	im := importer{trail: trail, ImportOptions: chosen, holds: holdTally{}}
	defer im.spool.close()
	err = read(&im)
	if err == nil {
		err = im.storeAll(ctx)
	}
	if err == nil && im.result.Imported > 0 {
		im.result.HoldsUnplaced, err = im.holds.unplaced(ctx, trail)
	}
	im.result.ErasuresUnapplied = im.rawArchive && im.result.Imported > 0
	return im.result, err
}

type importer struct {
	trail *audit.Trail
	ImportOptions
	// file is the one being read among paths, which are empty for a lone reader.
	paths []string
	file  int32

	spool spool
	// rawArchive says that some input is an archive, read without its trail.
	rawArchive bool
	holds      holdTally
	result     ImportResult
}

// take keeps a record in encoded form until all are read.
func (im *importer) take(record *audit.Transaction, line int64) error {
	im.holds.note(record)
	if !isCatalog(record) {
		if im.result.Read++; im.result.Read%progressEvery == 0 && im.Progress != nil {
			im.Progress(im.result)
		}
	}
	return im.spool.add(record, im.file, line)
}

func (im *importer) inFile(file int32, err error) error {
	if len(im.paths) == 0 {
		return err
	}
	return fmt.Errorf("%s: %w", im.paths[file], err)
}

func (im *importer) readArchive(ctx context.Context, r io.Reader) error {
	var line int64
	for record, err := range im.ArchiveOf.ReadArchive(ctx, r) {
		if line++; err == nil {
			err = im.take(new(record.Encoded()), line)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (im *importer) read(ctx context.Context, r io.Reader) error {
	if im.ArchiveOf != nil {
		return im.readArchive(ctx, r)
	}
	r, isArchive, err := unzip(r)
	if err != nil {
		return fmt.Errorf("export: reading: %w", err)
	}
	im.rawArchive = im.rawArchive || isArchive
	scanner := recordjson.NewScanner(stoppable{ctx, r})
	scanner.Bounded, scanner.StopAtFault = true, im.OnBadRecord == nil
	for piece, err := range scanner.Pieces() {
		switch {
		case ctx.Err() != nil:
			err = ctx.Err()
		case err != nil:
			err = fmt.Errorf("export: reading: %w", err)
		case piece.Fault != nil && piece.Fault.Offset == 0 && !piece.Fault.TooLarge:
			err = im.bad(im.file, fmt.Errorf("export: %w (NDJSON, JSON, day files and archives can be imported; CSV and CEF cannot)", piece.Fault))
		case piece.Fault != nil:
			err = im.bad(im.file, fmt.Errorf("export: %w", piece.Fault))
		case piece.Record.Metadata[audit.EntriesLeftOutKey] != "":
			// Once it had the record's ID, the whole record would be passed over as a repeat.
			err = im.bad(im.file, fmt.Errorf("%w: the record on line %d was exported with only its matching entries; export it whole to import it",
				audit.ErrInvalid, piece.Line))
		case isArchive && piece.Record.Position == 0:
			// A sealed record would be a repeat in its own trail; nothing keeps this one out.
			err = fmt.Errorf("%w: line %d of the archive was never sealed, so importing it could undo an erasure; "+
				"name the archive's trail in ImportOptions.ArchiveOf", audit.ErrInvalid, piece.Line)
		default:
			err = im.take(&piece.Record, piece.Line)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// A stoppable reader ends with its context, also where gigabytes hold no record.
type stoppable struct {
	ctx context.Context
	r   io.Reader
}

func (s stoppable) Read(p []byte) (int, error) {
	if err := s.ctx.Err(); err != nil {
		return 0, err
	}
	return s.r.Read(p)
}

func unzip(r io.Reader) (_ io.Reader, isArchive bool, _ error) {
	const gzipMagic, archiveComment = "\x1f\x8b", "gormtrail archive "
	buffered := bufio.NewReader(r)
	head, err := buffered.Peek(len(gzipMagic))
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, false, err
	}
	if string(head) != gzipMagic {
		return buffered, false, nil
	}
	zipped, err := gzip.NewReader(buffered)
	if err != nil {
		return nil, false, err
	}
	return zipped, strings.HasPrefix(zipped.Comment, archiveComment), nil
}

// bad returns the error, unless the caller wants to go on.
func (im *importer) bad(file int32, err error) error {
	if im.OnBadRecord == nil {
		return err
	}
	im.result.Bad++
	im.OnBadRecord(im.inFile(file, err))
	return nil
}

func (im *importer) storeAll(ctx context.Context) error {
	const batchRecords, batchBytes = 1000, 8 << 20
	for items := im.spool.sorted(); len(items) > 0; {
		var batch []audit.Transaction
		for bytes := 0; len(batch) < min(len(items), batchRecords) && bytes < batchBytes; {
			item := items[len(batch)]
			record, err := im.spool.load(item)
			if err != nil {
				return err
			}
			batch, bytes = append(batch, record), bytes+int(item.size)
		}
		if err := im.store(ctx, batch, items[:len(batch)]); err != nil {
			return err
		}
		items = items[len(batch):]
		if im.Progress != nil {
			im.Progress(im.result)
		}
	}
	return nil
}

// store imports a batch. If the trail refuses it, its halves are tried, down to the record at fault.
func (im *importer) store(ctx context.Context, batch []audit.Transaction, items []spooled) error {
	imported, err := im.trail.Import(ctx, batch...)
	im.result.Imported += int64(imported)
	switch {
	case err == nil:
		counted := 0
		for i := range batch {
			if !isCatalog(&batch[i]) {
				counted++
			}
		}
		im.result.Repeats += int64(max(0, counted-imported))
		return nil
	case !refused(err):
		return err
	case len(batch) == 1 && isCatalog(&batch[0]) && errors.Is(err, audit.ErrOtherTenant):
		return nil // the catalog is for all tenants, so one tenant's import leaves it out, as its export does
	case len(batch) == 1:
		if err := im.bad(items[0].file, fmt.Errorf("export: line %d: %w", items[0].line, err)); err != nil {
			return im.inFile(items[0].file, err)
		}
		return nil
	}
	half := len(batch) / 2
	if err = im.store(ctx, batch[:half], items[:half]); err == nil {
		err = im.store(ctx, batch[half:], items[half:])
	}
	// What went in before the refusal has just been counted as repeats.
	im.result.Repeats = max(0, im.result.Repeats-int64(imported))
	return err
}

func refused(err error) bool {
	return errors.Is(err, audit.ErrInvalid) || errors.Is(err, audit.ErrTooLarge) ||
		errors.Is(err, audit.ErrOtherTenant) || errors.Is(err, audit.ErrRejected)
}
