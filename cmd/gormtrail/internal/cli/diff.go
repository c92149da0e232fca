package cli

import (
	"cmp"
	"context"
	"errors"
	"iter"
	"maps"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/internal/ui/lookup"
)

func (a *app) diffCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "diff ENTITY ID --from TIME",
		Short: "Show how one entity differs between two times",
		Example: `  gormtrail diff Order 42 --from 7d
  gormtrail diff Order 42 --from 2026-04-01 --to 2026-04-16`,
		Args: arguments(2),
	}
	var from, to string
	once(cmd.Flags(), &from, "from", "the `time` to compare from, or the start of this day")
	once(cmd.Flags(), &to, "to", "the `time` to compare with, or the end of this day (default now)")
	full := fullFlag(cmd)
	a.jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if from == "" {
			return errors.New("say what to compare with --from, as in --from 7d")
		}
		start, startErr := a.parseTime("from", from)
		end, endErr := a.parseTime("to", cmp.Or(to, "now"))
		if err := cmp.Or(startErr, endErr); err != nil {
			return err
		}
		return a.withTrail(cmd.Context(), reading, unhurried(), func(ctx context.Context, trail *audit.Trail) error {
			entity, found, err := a.oneEntity(ctx, trail, args)
			if err != nil {
				return err
			}
			if !found {
				a.note("No record names this entity.")
				a.warnUnmatched("", lookup.Unmatched(ctx, trail, audit.Query{EntityName: entity.Name, EntityID: entity.ID}))
				return nil
			}
			difference, err := trail.Diff(ctx, entity, start.Start, end.Last())
			if err != nil {
				return err
			}
			return a.printDifference(trail.History(ctx, entity), entity, start.Start, end.Last(), &difference, valueLimit(*full))
		})
	}
	return cmd
}

func (a *app) printDifference(history iter.Seq2[audit.Transaction, error], entity audit.EntityRef, from, to time.Time, d *audit.Difference, limit int) error {
	record := audit.Transaction{Entries: []audit.Entry{{Properties: d.Changes}}}
	if a.json {
		encode := func(at time.Time, state audit.State) stateJSON {
			return encodeState(at, state, slices.Sorted(maps.Keys(state.Fields)))
		}
		return sayJSON(a, struct {
			From, To stateJSON
			Changes  []audit.Property
		}{encode(from, d.From), encode(to, d.To), append([]audit.Property{}, record.Encoded().Entries[0].Properties...)})
	}
	a.say("%s", a.paint(safe(entity.Name+" "+entity.ID), bold))
	a.say("%s as of %s. %s", a.paint("-", red), a.time(from), a.standing(history, d.From))
	a.say("%s as of %s. %s", a.paint("+", green), a.time(to), a.standing(history, d.To))
	var doubts []audit.Doubt
	for _, doubt := range slices.Concat(d.From.Doubts, d.To.Doubts) {
		if !slices.ContainsFunc(doubts, func(told audit.Doubt) bool { return a.doubtInWords(told) == a.doubtInWords(doubt) }) {
			doubts = append(doubts, doubt)
		}
	}
	switch complete := d.From.Complete && d.To.Complete; {
	case !complete:
		a.printIncomplete(doubts)
		if len(d.Changes) == 0 {
			a.say("No field is known to differ.")
		}
	case len(d.Changes) == 0:
		a.say("No field differs.")
	}
	if slices.ContainsFunc(doubts, func(doubt audit.Doubt) bool { return doubt.Kind == audit.DoubtErased }) {
		record.GDPRState = audit.GDPRErased
	}
	a.printProperties("  ", &record, d.Changes, d.From.Exists || !d.To.Exists, d.To.Exists || !d.From.Exists, limit)
	return nil
}
