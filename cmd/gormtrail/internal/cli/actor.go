package cli

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/internal/ui/lookup"
	"github.com/gormtrail/audit/internal/ui/present"
)

func (a *app) actorCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "actor USER-ID",
		Short:   "Sum up what one user has done, and from where",
		Example: "  gormtrail actor user-42 --from 30d",
		Args:    arguments(1),
	}
	readRange := a.filterFlags(cmd, "from", "to")
	a.jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		query, err := readRange()
		if err != nil {
			return err
		}
		if query.UserID = args[0]; query.UserID == "" {
			return errors.New("the user's ID is empty")
		}
		return a.withTrail(cmd.Context(), reading, unhurried(), func(ctx context.Context, trail *audit.Trail) error {
			return a.showActor(ctx, trail, query)
		})
	}
	return cmd
}

// An activity sums up one user's records. Each tally counts records, but for Totals.
type activity struct {
	UserID      string    `json:"UserId"`
	First, Last time.Time `json:",omitzero"`
	Records     int64
	Totals      []totalJSON

	Names, Events, Outcomes, Tenants, ImpersonatedBy tally
	IPAddresses                                      tally `json:"IpAddresses"`
	// ActedAs counts the records that the user made in others' names, which are in no other count.
	ActedAs tally

	totals present.Totals
}

func (s *activity) add(record *audit.Transaction) {
	s.Records++
	s.First, s.Last = record.Timestamp, cmp.Or(s.Last, record.Timestamp)
	s.Names.add(record.UserName)
	s.Events.add(record.EventType)
	s.Outcomes.add(string(present.Outcome(record)))
	s.Tenants.add(record.TenantID)
	s.ImpersonatedBy.add(record.ImpersonatedBy)
	s.IPAddresses.add(record.IPAddress)
	for i := range record.Entries {
		s.totals.Add(record, i)
	}
}

func (a *app) showActor(ctx context.Context, trail *audit.Trail, query audit.Query) error {
	s := activity{
		UserID: query.UserID, Names: tally{}, Events: tally{}, Outcomes: tally{}, Tenants: tally{}, ImpersonatedBy: tally{}, IPAddresses: tally{}, ActedAs: tally{},
	}
	own := a.list(trail.All(ctx, query), 0, func() {}, func(record *audit.Transaction) error {
		s.add(record)
		a.searchProgress(s.Records, record.Timestamp)
		return nil
	})
	if own != nil && !errors.Is(own, exitFound) {
		return own
	}
	asOthers := a.list(trail.All(ctx, audit.Query{ImpersonatedBy: query.UserID, From: query.From, To: query.To}), 0, func() {}, func(record *audit.Transaction) error {
		s.ActedAs.add(cmp.Or(record.UserID, present.Actor(record)))
		return nil
	})
	if asOthers != nil && !errors.Is(asOthers, exitFound) {
		return asOthers
	}
	slices.SortStableFunc(s.totals.All, func(a, b present.Total) int { return cmp.Compare(b.Count, a.Count) })
	switch s.Totals = encodeTotals(s.totals.All); {
	case s.Records == 0 && len(s.ActedAs) == 0:
		a.note("No records match.")
		a.warnUnmatched("", lookup.Unmatched(ctx, trail, query))
	case a.json:
		return cmp.Or(sayJSON(a, s), own, asOthers)
	default:
		a.printActivity(&s)
		if s.Records > 0 && own == nil {
			const latest = 10
			a.say("\n%s", a.paint("Latest", bold))
			own = a.log(ctx, trail, query, logOptions{limit: latest})
		}
	}
	return cmp.Or(own, asOthers)
}

func (a *app) printActivity(s *activity) {
	const mostLines = 10
	title, names := s.UserID, s.Names.largest()
	if len(names) > 0 {
		title = names[0].name + " (" + s.UserID + ")"
	}
	a.say("%s", a.paint(safe(title), bold))
	facts := []present.Fact{{Label: "Records", Value: present.Number(s.Records)}}
	if s.Records > 0 {
		facts = append(facts, present.Fact{Label: "First", Value: a.time(s.First)}, present.Fact{Label: "Last", Value: a.time(s.Last)})
	}
	a.printFacts("  ", facts, nameBytes)
	var totals []tallied
	for _, total := range s.totals.All {
		totals = append(totals, tallied{total.Entity + ": " + total.Deed.String(), total.Count})
	}
	a.printTally("Changes", totals, mostLines)
	a.printTally("Events", s.Events.largest(), mostLines)
	a.printTally("Outcomes", s.Outcomes.largest(), mostLines)
	a.printTally("IP addresses", s.IPAddresses.largest(), mostLines)
	a.printTally("Tenants", s.Tenants.largest(), mostLines)
	a.printTally("Impersonated by", s.ImpersonatedBy.largest(), mostLines)
	a.printTally("Acted in the name of", s.ActedAs.largest(), mostLines)
	if len(names) > 1 {
		a.printTally("Names", names, mostLines)
	}
}

// A tally counts by name. Past so many names, it counts new ones together.
type tally map[string]int64

func (t tally) add(name string) {
	const mostNames = 10_000
	if len(t) >= mostNames && t[name] == 0 && name != "" {
		name = "(others)"
	}
	if name != "" {
		t[name]++
	}
}

type tallied struct {
	name  string
	count int64
}

func (t tally) largest() (lines []tallied) {
	for _, name := range slices.Sorted(maps.Keys(t)) {
		lines = append(lines, tallied{name, t[name]})
	}
	slices.SortStableFunc(lines, func(a, b tallied) int { return cmp.Compare(b.count, a.count) })
	return lines
}

func (a *app) printTally(title string, lines []tallied, most int) {
	if len(lines) == 0 {
		return
	}
	a.say("\n%s", a.paint(title, bold))
	width := widthOf(lines, func(line tallied) string { return present.Number(line.count) })
	for _, line := range lines[:min(len(lines), most)] {
		a.say("  %*s  %s", width, present.Number(line.count), safe(line.name))
	}
	if len(lines) > most {
		a.say("  and %s more, which --json lists", present.Number(int64(len(lines)-most)))
	}
}
