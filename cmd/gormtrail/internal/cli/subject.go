package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/export"
	"github.com/gormtrail/audit/internal/catalog"
	"github.com/gormtrail/audit/internal/ui/present"
)

func (a *app) subjectCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "subject",
		Short: "Show, export or erase what the trail holds on one person",
		Long: `Show, export or erase what the trail holds on one person. All three take the same flags, and
include the rows that belong to the person's rows, such as their orders.`,
		Example: `  gormtrail subject show   --user user-42 --entity Customer:7
  gormtrail subject export --user user-42 --entity Customer:7 --output customer-7.html
  gormtrail subject erase  --user user-42 --entity Customer:7 --find-copies --reason "request 1042" --yes`,
		// Left to cobra, a misspelt subcommand would print the help and succeed.
		Args: cobra.ArbitraryArgs,
		RunE: func(*cobra.Command, []string) error {
			return errors.New("say subject show, subject export or subject erase")
		},
	}
	erase := a.eraseCommandWith(true)
	erase.Example = ""
	cmd.AddCommand(a.subjectShowCommand(), a.subjectExportCommand(), erase)
	return cmd
}

// subjectFlags adds the flags that name a person, and returns the function that reads them.
func subjectFlags(cmd *cobra.Command, related bool) func(verb string) (audit.Subject, error) {
	var subject audit.Subject
	var entities []string
	once(cmd.Flags(), &subject.UserID, "user", "the person's user `ID`, for what they did")
	many(cmd.Flags(), &entities, "entity", "a row about the person, given as `NAME:ID`; may be repeated")
	many(cmd.Flags(), &subject.Values, "value", "a `text` that means only this person, such as their email, for what has no ID; may be repeated, and scans the trail")
	cmd.Flags().BoolVar(&subject.Related, "related", related, "include the rows that belong to those rows")
	return func(verb string) (audit.Subject, error) {
		for _, entity := range entities {
			name, id, _ := strings.Cut(entity, ":")
			if name == "" || id == "" {
				return subject, fmt.Errorf("--entity: %q is not NAME:ID, such as Customer:7", entity)
			}
			subject.Entities = append(subject.Entities, audit.EntityRef{Name: name, ID: id})
		}
		if subject.UserID == "" && len(entities)+len(subject.Values) == 0 {
			return subject, fmt.Errorf("say whom to %s with --user, --entity or --value", verb)
		}
		return subject, nil
	}
}

// Holdings sum up what the trail has on a person.
type holdings struct {
	Records int64
	// Acted counts the records of what they did themselves.
	Acted       int64
	First, Last time.Time `json:",omitzero"`
	Entities    []*heldEntity
	// The rest is as an erasure would report it.
	Held                               int64
	Unmatched, RelatedLeft, Unfollowed string `json:",omitempty"`
	ArchivesUnreached                  bool
}

type heldEntity struct {
	Name string
	IDs  []string `json:"Ids"`
	// Fields names those that still have a value.
	Fields  []string
	Entries int64

	seen map[string]bool
}

func (h *holdings) add(record *audit.Transaction) {
	if h.Records++; h.First.IsZero() || record.Timestamp.Before(h.First) {
		h.First = record.Timestamp
	}
	if record.Timestamp.After(h.Last) {
		h.Last = record.Timestamp
	}
	if record.UserID+record.UserName+record.IPAddress != "" || record.ImpersonatedBy != "" && record.ImpersonatedBy != audit.Redacted {
		h.Acted++
	}
	hasValue := func(value *string) bool { return value != nil && *value != audit.Erased && *value != audit.Redacted }
	for _, entry := range record.Entries {
		i := slices.IndexFunc(h.Entities, func(e *heldEntity) bool { return e.Name == entry.EntityName })
		if i < 0 {
			i, h.Entities = len(h.Entities), append(h.Entities, &heldEntity{Name: entry.EntityName, IDs: []string{}, Fields: []string{}, seen: map[string]bool{"": true}})
		}
		entity := h.Entities[i]
		if entity.Entries++; !entity.seen[entry.EntityID] {
			entity.seen[entry.EntityID], entity.IDs = true, append(entity.IDs, entry.EntityID)
		}
		for _, p := range entry.Properties {
			if (hasValue(p.Old) || hasValue(p.New)) && !slices.Contains(entity.Fields, p.Name) {
				entity.Fields = append(entity.Fields, p.Name)
			}
		}
	}
}

func (a *app) subjectShowCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "show", Short: "Sum up what the trail holds on one person, without the values", Args: arguments(0)}
	readSubject := subjectFlags(cmd, true)
	a.jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		subject, err := readSubject("show")
		if err != nil {
			return err
		}
		return a.withTrail(cmd.Context(), reading, unhurried(), func(ctx context.Context, trail *audit.Trail) error {
			return a.showSubject(ctx, trail, subject)
		})
	}
	return cmd
}

func (a *app) showSubject(ctx context.Context, trail *audit.Trail, subject audit.Subject) (damage error) {
	h := holdings{Entities: []*heldEntity{}}
	for record, err := range trail.About(ctx, subject) {
		switch {
		case errors.Is(err, audit.ErrDamaged):
			damage = err
		case err != nil:
			return err
		default:
			h.add(&record)
			a.progress("Through " + present.Count(h.Records, "record"))
		}
	}
	outlook, err := trail.Erase(ctx, subject, audit.EraseOptions{DryRun: true})
	if err != nil && !errors.Is(err, audit.ErrDamaged) {
		return err
	}
	h.Held, h.Unmatched, h.RelatedLeft, h.Unfollowed, h.ArchivesUnreached = outlook.Held, outlook.Unmatched, outlook.RelatedLeft, outlook.Unfollowed, outlook.ArchivesUnreached
	a.warnUnmatched("", outlook.Unmatched)
	if damage == nil {
		damage = err
	}
	if a.json {
		return a.concluded(errors.Join(damage, sayJSON(a, h)), true)
	}
	a.printHoldings(h)
	a.printLeft(outlook, subject)
	return a.concluded(damage, true)
}

func (a *app) printHoldings(h holdings) {
	if h.Records == 0 {
		a.say("No records, %s.", a.scopeInWords())
	} else {
		a.say("%s from %s to %s, %s.", present.Count(h.Records, "record"), a.stamp(h.First), a.stamp(h.Last), a.scopeInWords())
	}
	if h.Acted > 0 {
		a.say("The person acted in %s.", present.Count(h.Acted, "record"))
	}
	for _, entity := range h.Entities {
		a.say("%s: %s", a.paint(strings.TrimSpace(safe(entity.Name)+" "+safe(strings.Join(entity.IDs, ", "))), bold), present.Count(entity.Entries, "entry"))
		if len(entity.Fields) > 0 {
			a.say("  %s", present.Line(strings.Join(entity.Fields, ", "), messageBytes))
		}
	}
	if h.Held > 0 {
		a.say("Legal holds keep %s from erasure.", present.Count(h.Held, "record"))
	}
	if h.ArchivesUnreached {
		a.say("Archive files may have more.")
	}
}

// printLeft says which rows a subject leaves out.
func (a *app) printLeft(result audit.EraseResult, subject audit.Subject) {
	if subject.Related {
		a.printRows("These rows are left out, since they are another person's too. Name one with --entity to include it:", result.RelatedLeft)
	} else {
		a.printRows("These related rows are left out, and still have values. Add --related to include them:", result.RelatedLeft)
	}
	a.warnUnfollowed(result)
}

func (a *app) warnUnfollowed(result audit.EraseResult) {
	for _, line := range catalog.Union(strings.Split(result.Unfollowed, "\n")) {
		a.note("Warning: %s.", present.Line(line, messageBytes))
	}
}

func (a *app) printRows(heading, rows string) {
	if rows != "" {
		a.say("%s", heading)
	}
	for row := range strings.Lines(rows) {
		a.say("  %s", safe(strings.TrimSuffix(row, "\n")))
	}
}

func (a *app) subjectExportCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "export",
		Short: "Write one person's data for them, as JSON or as a page",
		Long: `Write one person's data for them, without other people's values or staff's names and addresses.
The export is recorded in the trail, without naming the person, unless --unrecorded.`,
		Args: arguments(0),
	}
	var options export.SubjectOptions
	var path, format string
	readSubject := subjectFlags(cmd, true)
	once(cmd.Flags(), &format, "format", "json or html (default: by the extension of --output, else json)")
	once(cmd.Flags(), &path, "output", "write to this new `file`, which only you can read")
	cmd.Flags().BoolVar(&options.Unrecorded, "unrecorded", false, "leave no record of the export; needs neither write access nor the signing key")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		subject, err := readSubject("export")
		if err != nil {
			return err
		}
		if format == "" {
			format = strings.TrimPrefix(filepath.Ext(path), ".")
		}
		if options.Format = map[string]export.Format{"": export.JSON, "json": export.JSON, "html": export.HTML, "htm": export.HTML}[strings.ToLower(format)]; options.Format == "" {
			return fmt.Errorf("a person's data is written as json or html, not %q; say which with --format", format)
		}
		err = a.withTrail(cmd.Context(), writingIf(!options.Unrecorded), unhurried(), func(ctx context.Context, trail *audit.Trail) error {
			return a.exportSubject(ctx, trail, subject, path, options)
		})
		if errors.Is(err, export.ErrNotRecorded) || errors.Is(err, errNotWritable) {
			return errors.Join(err, errors.New("to export without leaving a record, add --unrecorded"))
		}
		return err
	}
	return cmd
}

func (a *app) exportSubject(ctx context.Context, trail *audit.Trail, subject audit.Subject, path string, options export.SubjectOptions) error {
	var count int64
	err := a.withOutput(path, func(w io.Writer) (err error) {
		count, err = export.WriteSubject(ctx, w, trail, subject, options)
		if errors.Is(err, audit.ErrDamaged) && !errors.Is(err, export.ErrNotRecorded) && a.outputFailed() == nil {
			a.complain(err)
			a.note("Exported %s; what could not be read is missing.", present.Count(count, "record"))
			return exitFound
		}
		return err
	})
	if err != nil {
		return err
	}
	a.note("Exported %s.", present.Count(count, "record"))
	// Only an erasure says what it did not find.
	outlook, err := trail.Erase(ctx, subject, audit.EraseOptions{DryRun: true})
	if err != nil {
		a.complain(fmt.Errorf("whether anything is missing could not be checked: %w", err))
		return exitFound
	}
	a.warnUnmatched("", outlook.Unmatched)
	a.warnUnfollowed(outlook)
	if outlook.ArchivesUnreached {
		a.note("Warning: archive files may have more.")
	}
	return nil
}
