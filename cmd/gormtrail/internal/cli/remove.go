package cli

import (
	"context"
	"errors"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/internal/catalog"
	"github.com/gormtrail/audit/internal/ui/lookup"
	"github.com/gormtrail/audit/internal/ui/present"
)

func removalFlags(cmd *cobra.Command, reason *string, usage string) (yes *bool) {
	once(cmd.Flags(), reason, "reason", usage)
	return cmd.Flags().Bool("yes", false, "do it; without this the command only says what it would do")
}

func (a *app) scopeInWords() string {
	if a.tenant == "" {
		return "across all tenants"
	}
	return "in tenant " + safe(a.tenant)
}

// concluded returns the error of a purge or an erasure whose counts have been printed.
func (a *app) concluded(err error, confirmed bool) error {
	damaged := errors.Is(err, audit.ErrDamaged)
	if err != nil && !damaged {
		return err
	}
	if damaged {
		a.complain(err)
	}
	switch {
	case !confirmed:
		a.note("Nothing was changed. Add --yes to do it.")
		return exitUnconfirmed
	case damaged:
		return exitFound
	}
	return nil
}

func (a *app) eraseCommand() *cobra.Command { return a.eraseCommandWith(false) }

// eraseCommandWith makes erase and subject erase, which differ only in the default of --related.
func (a *app) eraseCommandWith(related bool) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "erase",
		Short: "Erase one person's values",
		Long: `Replace one person's values with [ERASED]. Structure, keys, times and actions stay, and the
trail still verifies. The exit status is 1 if a legal hold kept anything back, or copies were found.`,
		Example: `  gormtrail erase --user user-42 --entity Customer:7 --related --find-copies --reason "request 1042" --yes`,
		Args:    arguments(0),
	}
	var options audit.EraseOptions
	config := unhurried()
	readSubject := subjectFlags(cmd, related)
	keepUserID := cmd.Flags().Bool("keep-user-id", false, "leave the user's ID itself")
	personalOnly := cmd.Flags().Bool("personal-only", false, "in the rows, erase only labels and the fields marked personal")
	findCopies := cmd.Flags().Bool("find-copies", false, "then scan the trail for the erased values, and say where they remain")
	once(cmd.Flags(), &config.ArchiveDir, "archive", "also look for related rows in the archives in this `folder`")
	yes := removalFlags(cmd, &options.Reason, "why, for the erasure's own record; cite the request, not the person")
	a.jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		subject, err := readSubject("erase")
		if err == nil && config.ArchiveDir != "" {
			_, err = os.ReadDir(config.ArchiveDir)
		}
		if err != nil {
			return err
		}
		subject.KeepUserID, subject.PersonalOnly, options.DryRun = *keepUserID, *personalOnly, !*yes
		options.Progress = func(sofar audit.EraseResult) { a.progress("Through " + present.Count(sofar.Records, "record")) }
		return a.withTrail(cmd.Context(), writingIf(*yes), config, func(ctx context.Context, trail *audit.Trail) error {
			return a.erase(ctx, trail, subject, options, *findCopies)
		})
	}
	return cmd
}

// An erasureReport is what erase prints.
type erasureReport struct {
	DryRun bool
	audit.EraseResult
	// CopiesAt lists the first of them, and is nil unless they were looked for.
	CopiesAt []audit.Copy `json:",omitzero"`
}

func (a *app) erase(ctx context.Context, trail *audit.Trail, subject audit.Subject, options audit.EraseOptions, findCopies bool) (err error) {
	const mostCopies = 1000
	report := erasureReport{DryRun: options.DryRun}
	if findCopies {
		report.CopiesAt = []audit.Copy{}
		options.OnCopy = func(found audit.Copy) {
			if len(report.CopiesAt) < mostCopies {
				report.CopiesAt = append(report.CopiesAt, found)
			}
		}
	}
	absent := absentUser(ctx, trail, subject)
	report.EraseResult, err = trail.Erase(ctx, subject, options)
	if err != nil && report.Records == 0 && !errors.Is(err, audit.ErrDamaged) {
		return err
	}
	if report.ArchivesUnreached { // then the trail names only what is surely a slip
		rows, failure := a.absentRows(ctx, trail, subject)
		a.warnUnmatched("outside the archives, ", strings.Join(catalog.Union([]string{absent}, rows), "\n"))
		err = errors.Join(err, failure)
	} else {
		a.warnUnmatched("", report.Unmatched)
	}
	if err != nil && !errors.Is(err, audit.ErrDamaged) {
		report.CopiesAt = nil // the search did not end
	}
	err = a.concluded(errors.Join(err, a.printErasure(report, subject)), !options.DryRun)
	if err == nil && report.Held+report.Copies > 0 {
		return exitFound
	}
	return err
}

// absentUser says if the store has no record of a subject's user. It cannot be told after the erasure.
func absentUser(ctx context.Context, trail *audit.Trail, subject audit.Subject) string {
	if subject.UserID == "" || lookup.Unmatched(ctx, trail, audit.Query{ImpersonatedBy: subject.UserID}) == "" {
		return ""
	}
	return lookup.Unmatched(ctx, trail, audit.Query{UserID: subject.UserID})
}

// absentRows names the rows of a subject that the store has no record of.
func (a *app) absentRows(ctx context.Context, trail *audit.Trail, subject audit.Subject) (lines []string, _ error) {
	for _, entity := range subject.Entities {
		_, found, err := a.findEntity(ctx, trail, entity)
		if err != nil {
			return nil, err
		}
		if !found {
			lines = append(lines, lookup.Unmatched(ctx, trail, audit.Query{EntityName: entity.Name, EntityID: entity.ID}))
		}
	}
	return lines, nil
}

func (a *app) printErasure(report erasureReport, subject audit.Subject) error {
	if a.json {
		return sayJSON(a, report)
	}
	verb := "Erased"
	if report.DryRun {
		verb = "Would erase"
	}
	a.say("%s %s in %s, %s.", verb, present.Count(report.Values, "value"), present.Count(report.Records, "record"), a.scopeInWords())
	a.printRows("That includes these related rows:", report.Related)
	a.printLeft(report.EraseResult, subject)
	a.printCopies(report)
	a.say("Out of reach:")
	if report.Held > 0 {
		a.say("  - %s under a legal hold. Erase again once it is released.", present.Count(report.Held, "record"))
	}
	if report.OutboxUnseen {
		a.say("  - Records still in an application's outbox. Erase again once it has delivered them, or call Trail.Erase there.")
	}
	if report.ArchivesUnreached {
		a.say("  - Archive files, which keep the values. import --archive-of applies the erasure as it reads them.")
	}
	a.say("  - Earlier exports, and backups.")
	return nil
}

func (a *app) printCopies(report erasureReport) {
	switch {
	case report.CopiesAt == nil:
		return
	case report.Copies == 0:
		a.say("No copy of the erased values was found.")
		return
	}
	a.say("Erased values are also in %s. To erase one wherever it is, give it with --value.", present.Count(report.Copies, "other place"))
	for _, found := range report.CopiesAt {
		where := strings.TrimSpace(present.Entity(&audit.Entry{EntityName: found.Entity.Name, EntityID: found.Entity.ID}) + " " + found.Field)
		if found.Held {
			where += " (held)"
		}
		a.say("  %s  %s", a.paint(found.RecordID.String(), yellow), safe(where))
	}
	if more := report.Copies - int64(len(report.CopiesAt)); more > 0 {
		a.say("  and %s more", present.Number(more))
	}
}
