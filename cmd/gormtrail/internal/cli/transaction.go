package cli

import (
	"context"
	"errors"
	"time"

	"github.com/google/uuid"
	"github.com/spf13/cobra"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/internal/ui/group"
	"github.com/gormtrail/audit/internal/ui/present"
)

func (a *app) transactionCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "transaction ID",
		Short: "Show a database transaction as one, with its size and totals by entity",
		Long:  "Show a whole database transaction, erasure or purge, given the ID of any of its records.",
		Example: `  gormtrail transaction 019d9530-8c39-7e11-a5c2-4f0d8a6b7c21 --diff
  gormtrail export --part-of 019d9530-8c39-7e11-a5c2-4f0d8a6b7c21 --format csv`,
		Args: arguments(1),
	}
	diff, full := cmd.Flags().BoolP("diff", "p", false, "print all of its changes too"), fullFlag(cmd)
	a.jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		id, err := parseID(args[0])
		if err != nil {
			return err
		}
		if a.json && *diff {
			return errors.New("--json gives only the totals; for the changes as JSON, use gormtrail log --part-of ID --json")
		}
		return a.withTrail(cmd.Context(), reading, unhurried(), func(ctx context.Context, trail *audit.Trail) error {
			return a.showTransaction(ctx, trail, id, *diff, valueLimit(*full))
		})
	}
	return cmd
}

func (a *app) showTransaction(ctx context.Context, trail *audit.Trail, id uuid.UUID, diff bool, limit int) error {
	record, err := anyPart(ctx, trail, id)
	if err != nil {
		return err
	}
	var parts []uuid.UUID
	whole, err := group.Each(ctx, trail, &record, 0, func(part *audit.Transaction) {
		parts = append(parts, part.ID)
		a.progress("Counted " + present.Count(int64(len(parts)), "part"))
	})
	switch {
	case err != nil:
	case a.json:
		err = sayJSON(a, encodeTransaction(whole, parts))
	default:
		a.printTransaction(whole, parts, limit)
	}
	if err == nil && diff && whole.Changes > 0 {
		a.say("\n%s", a.paint("Changes", bold))
		err = a.list(group.Members(ctx, trail, &record), 0, func() {}, func(part *audit.Transaction) error {
			a.printEntries(part, limit)
			return nil
		})
	}
	if err != nil {
		return err
	}
	if whole.First.PartOf != uuid.Nil {
		a.note("Warning: its first record, %s, is not in the trail or cannot be seen here, so the counts are too low.", whole.First.PartOf)
	}
	if whole.Partial {
		a.note("Warning: a part of the store cannot be read, so the counts may be too low.")
		return exitFound
	}
	return nil
}

// anyPart also finds a transaction by the ID of a first record that has been purged.
func anyPart(ctx context.Context, trail *audit.Trail, id uuid.UUID) (audit.Transaction, error) {
	record, err := trail.Get(ctx, id)
	if errors.Is(err, audit.ErrNotFound) {
		if page, _ := trail.Query(ctx, audit.Query{PartOf: id, Limit: 1}); len(page.Transactions) > 0 {
			return page.Transactions[0], nil
		}
	}
	return record, err
}

func (a *app) printTransaction(whole *group.Group, parts []uuid.UUID, limit int) {
	a.say("%s", a.paint(present.Line(whole.Sentence(), limit), bold))
	if present.IsObservation(&whole.First) {
		a.say("%s", a.paint(present.ObservationNote, yellow))
	}
	facts := append([]present.Fact{{Label: "Size", Value: whole.Size()}}, whole.Facts()...)
	for _, fact := range present.FactsIn(&whole.First, a.shownZone()) {
		if fact.Label != "Ledger" && fact.Label != "Record ID" { // which are of one part
			facts = append(facts, fact)
		}
	}
	a.printFacts("  ", facts, limit)
	if _, metadata := present.Metadata(&whole.First); len(metadata) > 0 {
		a.say("\n%s", a.paint("Metadata", bold))
		a.printFacts("  ", metadata, limit)
	}
	var totals []tallied
	for _, total := range whole.Largest() {
		totals = append(totals, tallied{total.Entity + ": " + total.Deed.String(), total.Count})
	}
	a.printTally("Totals", totals, len(totals))

	const mostParts = 10
	a.say("\n%s", a.paint("Records", bold))
	for _, id := range parts[:min(len(parts), mostParts)] {
		a.say("  %s", a.paint(id.String(), yellow))
	}
	if len(parts) > mostParts {
		a.say("  and %s more", present.Number(int64(len(parts)-mostParts)))
	}
	if whole.IsTransaction() {
		a.say("\nTo export it: gormtrail export --part-of %s", whole.ID())
	}
}

type transactionJSON struct {
	ID        uuid.UUID `json:"Id"`
	Timestamp time.Time
	Summary   string
	// Changes counts the entries, and Affected the records that an erasure or a purge acted on.
	Changes  int64
	Affected int64 `json:",omitempty"`
	Totals   []totalJSON
	Records  []uuid.UUID
	// Partial says that the counts may be too low.
	Partial bool
}

type totalJSON struct {
	EntityName string
	Action     audit.Action
	Origin     present.Origin `json:",omitempty"`
	Count      int64
}

func encodeTotals(totals []present.Total) []totalJSON {
	encoded := make([]totalJSON, len(totals))
	for i, total := range totals {
		encoded[i] = totalJSON{total.Entity, total.Deed.Action, total.Deed.Origin, total.Count}
	}
	return encoded
}

func encodeTransaction(whole *group.Group, parts []uuid.UUID) transactionJSON {
	return transactionJSON{
		ID: whole.ID(), Timestamp: whole.First.Timestamp, Summary: whole.Sentence(), Changes: whole.Changes, Affected: whole.Affected,
		Totals: encodeTotals(whole.Largest()), Records: parts, Partial: whole.Partial || whole.First.PartOf != uuid.Nil,
	}
}
