package cli

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/internal/ui/present"
)

func (a *app) purgeCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "purge --before TIME",
		Short: "Remove old records",
		Long: `Remove the records older than a time, except held ones. The purge is recorded, and the trail still verifies.

--entity and --event confine the purge. --keep-entity and --keep-event give some records an age of
their own in place of --before; where several fit, the longest counts. A record that mixes entities
goes only when all of them may.`,
		Example: `  gormtrail purge --before 7y
  gormtrail purge --before 30d --event data.read
  gormtrail purge --before 1y --keep-entity Payment=7y --keep-event data.read=30d
  gormtrail purge --before 2026-01-01 --archive archives --reason "retention policy" --yes`,
		Args: arguments(0),
	}
	var before string
	var keptEntities, keptEvents []string
	var options audit.PurgeOptions
	config := unhurried()
	once(cmd.Flags(), &before, "before", "remove what is older than this `time`, or than the start of this day")
	many(cmd.Flags(), &options.Entities, "entity", "remove only records that are all about entities with this `name`; may be repeated")
	many(cmd.Flags(), &options.EventTypes, "event", "remove only records of this event `type`; may be repeated")
	many(cmd.Flags(), &keptEntities, "keep-entity", "keep an entity's records for an age of their own, given as `NAME=AGE` or NAME=forever; may be repeated")
	many(cmd.Flags(), &keptEvents, "keep-event", "the same for an event type, given as `TYPE=AGE`")
	once(cmd.Flags(), &config.ArchiveDir, "archive", "first write the records to this `folder`")
	yes := removalFlags(cmd, &options.Reason, "why, for the purge's own record")
	a.jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		plan, err := a.planPurge(before, keptEntities, keptEvents)
		if err != nil {
			return err
		}
		options.DryRun = !*yes
		options.Progress = func(sofar audit.PurgeResult) { a.progress("Through " + present.Count(sofar.Records, "record")) }
		return a.withTrail(cmd.Context(), writingIf(*yes), config, func(ctx context.Context, trail *audit.Trail) error {
			result, err := plan.apply(ctx, trail, options)
			if err != nil && result.Records == 0 && !errors.Is(err, audit.ErrDamaged) {
				return err
			}
			a.warnUnmatched("", result.Unmatched)
			return a.concluded(errors.Join(err, a.printPurge(result, plan, options, config.ArchiveDir)), *yes)
		})
	}
	return cmd
}

// A purgePlan holds the cutoffs that the flags give. The zero time keeps for ever.
type purgePlan struct {
	Before           time.Time            `json:",omitzero"`
	KeptEntitiesFrom map[string]time.Time `json:",omitempty"`
	KeptEventsFrom   map[string]time.Time `json:",omitempty"`
}

func (a *app) planPurge(before string, entities, events []string) (plan purgePlan, err error) {
	if before == "" && len(entities)+len(events) == 0 {
		return plan, errors.New("say what to purge with --before, as in --before 7y")
	}
	if before != "" {
		if plan.Before, err = a.cutoff("before", before); err != nil {
			return plan, err
		}
	}
	if plan.KeptEntitiesFrom, err = a.cutoffs("keep-entity", entities); err == nil {
		plan.KeptEventsFrom, err = a.cutoffs("keep-event", events)
	}
	return plan, err
}

func (a *app) cutoff(flag, text string) (time.Time, error) {
	cutoff, err := a.parseTime(flag, text)
	if err == nil && cutoff.Start.After(time.Now()) {
		err = fmt.Errorf("--%s: %s is in the future", flag, a.time(cutoff.Start))
	}
	return cutoff.Start, err
}

func (a *app) cutoffs(flag string, pairs []string) (_ map[string]time.Time, err error) {
	cutoffs := map[string]time.Time{}
	for _, pair := range pairs {
		name, age, _ := strings.Cut(pair, "=")
		name, age = strings.TrimSpace(name), strings.TrimSpace(age)
		if name == "" || age == "" {
			return nil, fmt.Errorf("--%s: %q is not a name and an age, as in NAME=7y or NAME=forever", flag, pair)
		}
		if _, again := cutoffs[name]; again {
			return nil, fmt.Errorf("--%s: %q is given more than once", flag, name)
		}
		if cutoffs[name] = (time.Time{}); !strings.EqualFold(age, "forever") {
			if cutoffs[name], err = a.cutoff(flag, age); err != nil {
				return nil, err
			}
		}
	}
	return cutoffs, nil
}

func (p purgePlan) apply(ctx context.Context, trail *audit.Trail, options audit.PurgeOptions) (audit.PurgeResult, error) {
	if len(p.KeptEntitiesFrom)+len(p.KeptEventsFrom) == 0 {
		return trail.PurgeBefore(ctx, p.Before, options)
	}
	// The trail reads its clock a moment later, which must not cost a record at the cutoff.
	now := time.Now().Add(time.Second)
	age := func(cutoff time.Time) time.Duration {
		if cutoff.IsZero() {
			return 0
		}
		return now.Sub(cutoff)
	}
	policy := audit.Retention{MaxAge: age(p.Before), Entities: map[string]time.Duration{}, EventTypes: map[string]time.Duration{}}
	for name, cutoff := range p.KeptEntitiesFrom {
		policy.Entities[name] = age(cutoff)
	}
	for name, cutoff := range p.KeptEventsFrom {
		policy.EventTypes[name] = age(cutoff)
	}
	return trail.ApplyRetention(ctx, policy, options)
}

func (a *app) printPurge(result audit.PurgeResult, plan purgePlan, options audit.PurgeOptions, archiveDir string) error {
	dryRun := options.DryRun
	if a.json {
		result.Archives = append([]string{}, result.Archives...)
		return sayJSON(a, struct {
			DryRun bool
			purgePlan
			audit.PurgeResult
		}{dryRun, plan, result})
	}
	verb := "Purged"
	if dryRun {
		verb = "Would purge"
	}
	when := ""
	if len(plan.KeptEntitiesFrom)+len(plan.KeptEventsFrom) == 0 {
		when = " from before " + a.time(plan.Before)
	}
	a.say("%s %s with %s%s, %s.", verb, present.Count(result.Records, "record"), present.Count(result.Entries, "entry"), when, a.scopeInWords())
	if only := slices.Concat(options.EventTypes, options.Entities); len(only) > 0 {
		a.say("The purge is confined to %s.", safe(strings.Join(only, ", ")))
	}
	kept := func(what string, from time.Time) {
		if from.IsZero() {
			a.say("  %s: kept for ever", what)
		} else {
			a.say("  %s: kept from %s on", what, a.time(from))
		}
	}
	for _, cutoffs := range []map[string]time.Time{plan.KeptEntitiesFrom, plan.KeptEventsFrom} {
		for _, name := range slices.Sorted(maps.Keys(cutoffs)) {
			kept(safe(name), cutoffs[name])
		}
	}
	if when == "" {
		kept("All else", plan.Before)
	}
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
