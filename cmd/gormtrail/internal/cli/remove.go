package cli

import (
	"context"
	"errors"
	"fmt"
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

func (a *app) eraseCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "erase",
		Short: "Erase one person's values",
		Long: `Replace one person's values with [ERASED]. Structure, keys, times and actions stay, and the
trail still verifies. The exit status is 1 if a legal hold kept anything back.`,
		Example: `  gormtrail erase --user user-42 --entity Customer:7 --reason "request 1042" --yes`,
		Args:    arguments(0),
	}
	var subject audit.Subject
	var entities []string
	var options audit.EraseOptions
	once(cmd.Flags(), &subject.UserID, "user", "erase the person with this `ID` from what they did")
	cmd.Flags().BoolVar(&subject.KeepUserID, "keep-user-id", false, "leave that ID itself")
	many(cmd.Flags(), &entities, "entity", "erase the values of a row about the person, given as `NAME:ID`; may be repeated")
	cmd.Flags().BoolVar(&subject.PersonalOnly, "personal-only", false, "in those rows, erase only labels and the fields marked personal")
	yes := removalFlags(cmd, &options.Reason, "why, for the erasure's own record; cite the request, not the person")
	a.jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		for _, entity := range entities {
			name, id, _ := strings.Cut(entity, ":")
			if name == "" || id == "" {
				return fmt.Errorf("--entity: %q is not NAME:ID, such as Customer:7", entity)
			}
			subject.Entities = append(subject.Entities, audit.EntityRef{Name: name, ID: id})
		}
		if subject.UserID == "" && len(entities) == 0 {
			return errors.New("say whom to erase with --user, --entity or both")
		}
		options.DryRun = !*yes
		options.Progress = func(sofar audit.EraseResult) { a.progress("Through " + present.Count(sofar.Records, "record")) }
		return a.withTrail(cmd.Context(), writingIf(*yes), unhurried(), func(ctx context.Context, trail *audit.Trail) error {
			return a.erase(ctx, trail, subject, options)
		})
	}
	return cmd
}

func (a *app) erase(ctx context.Context, trail *audit.Trail, subject audit.Subject, options audit.EraseOptions) error {
	absent, err := a.absentParts(ctx, trail, subject)
	if err != nil {
		return err
	}
	result, err := trail.Erase(ctx, subject, options)
	if err != nil && result.Records == 0 && !errors.Is(err, audit.ErrDamaged) {
		return err
	}
	if result.ArchivesUnreached { // then the trail names only what is surely a slip
		a.warnUnmatched("outside the archives, ", absent)
	} else {
		a.warnUnmatched("", result.Unmatched)
	}
	err = a.concluded(errors.Join(err, a.printErasure(result, options.DryRun)), !options.DryRun)
	if err == nil && result.Held > 0 {
		return exitFound
	}
	return err
}

// absentParts names, a line each, the parts of a subject that the store has no record of.
func (a *app) absentParts(ctx context.Context, trail *audit.Trail, subject audit.Subject) (string, error) {
	var lines []string
	if subject.UserID != "" && lookup.Unmatched(ctx, trail, audit.Query{ImpersonatedBy: subject.UserID}) != "" {
		lines = append(lines, lookup.Unmatched(ctx, trail, audit.Query{UserID: subject.UserID}))
	}
	for _, entity := range subject.Entities {
		_, found, err := a.findEntity(ctx, trail, entity)
		if err != nil {
			return "", err
		}
		if !found {
			lines = append(lines, lookup.Unmatched(ctx, trail, audit.Query{EntityName: entity.Name, EntityID: entity.ID}))
		}
	}
	return strings.Join(catalog.Union(lines), "\n"), nil
}

func (a *app) printErasure(result audit.EraseResult, dryRun bool) error {
	if a.json {
		return sayJSON(a, struct {
			DryRun bool
			audit.EraseResult
		}{dryRun, result})
	}
	verb := "Erased"
	if dryRun {
		verb = "Would erase"
	}
	a.say("%s %s in %s, %s.", verb, present.Count(result.Values, "value"), present.Count(result.Records, "record"), a.scopeInWords())
	a.say("Out of reach:")
	if result.Held > 0 {
		a.say("  - %s under a legal hold. Erase again once it is released.", present.Count(result.Held, "record"))
	}
	if result.OutboxUnseen {
		a.say("  - Records still in an application's outbox. Erase again once it has delivered them, or call Trail.Erase there.")
	}
	if result.ArchivesUnreached {
		a.say("  - Archive files, which keep the values. import --archive-of applies the erasure as it reads them.")
	}
	a.say("  - Earlier exports, and backups.")
	return nil
}
