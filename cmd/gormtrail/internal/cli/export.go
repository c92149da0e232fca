package cli

import (
	"cmp"
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/export"
	"github.com/gormtrail/audit/internal/ui/present"
)

func (a *app) exportCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "export",
		Short: "Write records as NDJSON, JSON, CSV or CEF",
		Long:  "Write records to standard output. The export is itself recorded in the trail, unless --unrecorded.",
		Example: `  gormtrail export --format csv --from 90d > quarter.csv
  gormtrail export --entity Product --entity-id 7 --only-matching --output product.csv
  gormtrail export --store file:audit | gormtrail import --store sqlite:audit.db`,
		Args: arguments(0),
	}
	var options export.Options
	var path string
	readQuery := a.filterFlags(cmd)
	format := cmd.Flags().String("format", "", "ndjson, json, csv or cef (default: by the extension of --output, else ndjson)")
	limit := cmd.Flags().Uint32P("limit", "n", 0, "the most records to write (default all)")
	cmd.Flags().BoolVar(&options.Unrecorded, "unrecorded", false, "leave no record of the export; needs neither write access nor the signing key")
	once(cmd.Flags(), &path, "output", "write to this new `file`, which only you can read")
	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		var known bool
		if cmd.Flags().Changed("format") {
			if options.Format, known = formatNamed(*format); !known {
				return errors.New("--format must be ndjson, json, csv or cef")
			}
		} else if options.Format, known = formatOfFile(path); !known {
			options.Format = export.NDJSON
		}
		if options.Query, err = readQuery(); err != nil {
			return err
		}
		a.warnOfExtension(path, options.Format, cmd.Flags().Changed("format"))
		options.Query.Limit = int(*limit)
		options.Progress = a.exportProgress
		err = a.withTrail(cmd.Context(), writingIf(!options.Unrecorded), unhurried(), func(ctx context.Context, trail *audit.Trail) error {
			ctx, err := a.settle(ctx, trail, &options.Query)
			if err != nil {
				return err
			}
			return a.export(ctx, path, trail, options)
		})
		if errors.Is(err, export.ErrNotRecorded) || errors.Is(err, errNotWritable) {
			return errors.Join(err, errors.New("to export without leaving a record, add --unrecorded"))
		}
		return err
	}
	return cmd
}

func formatNamed(name string) (_ export.Format, known bool) {
	format := export.Format(strings.ToLower(name))
	return format, slices.Contains([]export.Format{export.NDJSON, export.JSON, export.CSV, export.CEF}, format)
}

func formatOfFile(path string) (_ export.Format, known bool) {
	extension := strings.TrimPrefix(filepath.Ext(path), ".")
	if strings.EqualFold(extension, "jsonl") {
		return export.NDJSON, true
	}
	return formatNamed(extension)
}

// warnOfExtension speaks up if a file's name promises another format than it gets. Whoever has chosen
// the format may call the file text.
func (a *app) warnOfExtension(path string, format export.Format, chosen bool) {
	extension := strings.ToLower(filepath.Ext(path))
	named, known := formatOfFile(path)
	if extension == "" || known && named == format || chosen && slices.Contains([]string{".txt", ".log", ".out", ".tmp"}, extension) {
		return
	}
	advice := "The formats are ndjson, json, csv and cef; --format chooses one."
	if known {
		advice = "That is what --format says."
	} else if slices.Contains([]string{".xlsx", ".xls", ".ods", ".numbers"}, extension) {
		advice += " A spreadsheet opens csv."
	}
	a.note("Warning: %s will hold %s, whatever its name says. %s", safe(path), format, advice)
}

func (a *app) exportProgress(written, counted int64) {
	switch {
	case written == 0:
		a.progress("Counted " + present.Count(counted, "record"))
	case counted == 0:
		a.progress("Exported " + present.Count(written, "record"))
	default:
		a.progress("Exported " + present.Number(written) + " of " + present.Count(counted, "record"))
	}
}

// export gives its count only once the output is safe.
func (a *app) export(ctx context.Context, path string, trail *audit.Trail, options export.Options) error {
	var count int64
	var unmatched string
	options.OnUnmatched = func(text string) { unmatched = text }
	err := a.withOutput(path, func(w io.Writer) (err error) {
		count, err = export.Write(ctx, w, trail, options)
		if errors.Is(err, audit.ErrDamaged) && !errors.Is(err, export.ErrNotRecorded) && a.outputFailed() == nil {
			a.complain(err)
			a.note("Exported %s; what could not be read is missing.", present.Count(count, "record"))
			return exitFound
		}
		return err
	})
	if err == nil {
		a.note("Exported %s.", present.Count(count, "record"))
		a.warnUnmatched("", unmatched)
	}
	if err == nil && count == 0 {
		a.explainSearch(options.Query)
	}
	return err
}

// withOutput runs write on a new file, or else on standard output.
func (a *app) withOutput(path string, write func(io.Writer) error) error {
	switch toStdout := path == "" || path == "-"; {
	case toStdout && a.StdoutIsTerminal:
		return write(&screen{w: flushing{a}})
	case toStdout:
		return write(flushing{a})
	}
	return writeNew(path, 0o600, write)
}

// writeNew never replaces a file, since that may be the only copy of a key. A failure removes it.
func writeNew(path string, mode os.FileMode, write func(io.Writer) error) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
	if err != nil {
		return err
	}
	err = write(file)
	if err = cmp.Or(errors.Join(file.Sync(), file.Close()), err); err != nil && !errors.Is(err, exitFound) {
		return errors.Join(err, os.Remove(path))
	}
	return err
}

// flushing holds nothing back, so that the export's record knows whether its end was written.
type flushing struct{ *app }

func (f flushing) Write(data []byte) (int, error) {
	if f.StdoutIsTerminal {
		f.clearProgress()
	}
	count, _ := f.out.Write(data) // Flush returns the same error
	return count, f.out.Flush()
}
