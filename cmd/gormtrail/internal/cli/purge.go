package cli

import (
	"context"
	"errors"
	"time"

	"github.com/spf13/cobra"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/internal/ui/present"
)

func (a *app) purgeCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "purge --before TIME",
		Short: "Remove old records",
		Long:  "Remove the records older than a time, except held ones. The purge is recorded, and the trail still verifies.",
		Example: `  gormtrail purge --before 7y
  gormtrail purge --before 2026-01-01 --archive archives --reason "retention policy" --yes`,
		Args: arguments(0),
	}
	var before string
	var options audit.PurgeOptions
	config := unhurried()
	once(cmd.Flags(), &before, "before", "remove what is older than this `time`, or than the start of this UTC day")
	once(cmd.Flags(), &config.ArchiveDir, "archive", "first write the records to this `folder`")
	yes := removalFlags(cmd, &options.Reason, "why, for the purge's own record")
	a.jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if before == "" {
			return errors.New("say what to purge with --before, as in --before 7y")
		}
		cutoff, err := parseTimeFlag("before", before, a.Now())
		if err != nil {
			return err
		}
		options.DryRun = !*yes
		options.Progress = func(sofar audit.PurgeResult) { a.progress("Through " + present.Count(sofar.Records, "record")) }
		return a.withTrail(cmd.Context(), writingIf(*yes), config, func(ctx context.Context, trail *audit.Trail) error {
			result, err := trail.PurgeBefore(ctx, cutoff.Start, options)
			if err != nil && result.Records == 0 && !errors.Is(err, audit.ErrDamaged) {
				return err
			}
			return a.concluded(errors.Join(err, a.printPurge(result, cutoff.Start, options.DryRun, config.ArchiveDir)), *yes)
		})
	}
	return cmd
}

func (a *app) printPurge(result audit.PurgeResult, cutoff time.Time, dryRun bool, archiveDir string) error {
	if a.json {
		result.Archives = append([]string{}, result.Archives...)
		return sayJSON(a, struct {
			DryRun bool
			Before time.Time
			audit.PurgeResult
		}{dryRun, cutoff, result})
	}
	verb := "Purged"
	if dryRun {
		verb = "Would purge"
	}
	a.say("%s %s with %s from before %s, %s.", verb, present.Count(result.Records, "record"), present.Count(result.Entries, "entry"), present.Time(cutoff), a.scopeInWords())
	if result.Held > 0 {
		a.say("Legal holds keep %s.", present.Count(result.Held, "record"))
	}
	switch {
	case dryRun && archiveDir == "":
		a.say("No copy would be kept; --archive keeps one.")
	case dryRun:
		a.say("They would first be archived in %s.", safe(archiveDir))
	}
	for _, path := range result.Archives {
		a.say("Archived in %s", safe(path))
	}
	return nil
}
