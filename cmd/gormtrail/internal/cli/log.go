package cli

import (
	"cmp"
	"context"
	"errors"
	"iter"
	"time"

	"github.com/google/uuid"
	"github.com/spf13/cobra"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/internal/ui/group"
	"github.com/gormtrail/audit/internal/ui/lookup"
	"github.com/gormtrail/audit/internal/ui/present"
)

// logOptions says how to list records.
type logOptions struct {
	limit int
	// tellOfMore is for a limit that nobody asked for.
	tellOfMore bool
	diff       bool
	valueBytes int
}

func (a *app) logCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "log",
		Short: "List or search records, newest first",
		Example: `  gormtrail log --user user-42 --from 7d
  gormtrail log --search ann@example.com
  gormtrail log --entity Order --field Status --new-value refunded --diff --only-matching
  gormtrail log --outcome denied,failure --from 2026-04-16 --to 2026-04-16 --json`,
		Args: arguments(0),
	}
	readQuery, full := a.filterFlags(cmd), fullFlag(cmd)
	limit := cmd.Flags().Uint32P("limit", "n", 50, "the most records to list, or 0 for all")
	diff := cmd.Flags().BoolP("diff", "p", false, "print each record's changes too")
	a.jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		query, err := readQuery()
		if err != nil {
			return err
		}
		options := logOptions{limit: int(*limit), tellOfMore: !cmd.Flags().Changed("limit"), diff: *diff, valueBytes: valueLimit(*full)}
		return a.withTrail(cmd.Context(), reading, unhurried(), func(ctx context.Context, trail *audit.Trail) error {
			ctx, err := a.settle(ctx, trail, &query)
			if err != nil {
				return err
			}
			return a.log(ctx, trail, query, options)
		})
	}
	return cmd
}

func (a *app) log(ctx context.Context, trail *audit.Trail, query audit.Query, options logOptions) error {
	const crowd = 10
	none, crowded, cutAt := false, false, 0
	if options.tellOfMore {
		cutAt, options.limit = options.limit, options.limit+1
	}
	lines := newListing(trail, query, options.diff)
	records := lines.of(ctx, lookup.All(ctx, trail, query), options.limit)
	if a.json || query.PartOf != uuid.Nil {
		limited := query
		limited.Limit = options.limit
		records = lookup.All(ctx, trail, limited)
	}
	err := a.list(records, cutAt, func() { none = true }, func(record *audit.Transaction) error {
		switch whole := lines.wholeOf(record); {
		case a.json:
			return sayJSON(a, record.Encoded())
		case options.diff:
			a.printDiff(record, whole, options.valueBytes)
			crowded = crowded || len(record.Entries) > crowd
		case whole != nil:
			a.printGroupLine(record, whole)
		default:
			a.printHeadline(record, nil)
		}
		return nil
	})
	switch {
	case crowded && !query.OnlyMatching && cmp.Or(query.EntityID, query.Search, query.Label, query.Value, query.OldValue, query.NewValue) != "":
		a.note("Records are printed whole; --only-matching leaves out the entries that do not meet the filters.")
	case none && query.Text != "" && query.Search == "" && !a.json:
		// Scripts rely on what --text selects, but a person who gets nothing means the wider search.
		a.note("No summary has that text, so it is looked for everywhere, as by --search.")
		query.Search, query.Text = query.Text, ""
		if options.tellOfMore {
			options.limit = cutAt
		}
		return a.log(ctx, trail, query, options)
	case none:
		a.note("No records match.")
		a.warnUnmatched("", lookup.Unmatched(ctx, trail, query))
		a.explainSearch(query)
	}
	return err
}

// explainSearch says why a search that found nothing may still be no proof.
func (a *app) explainSearch(query audit.Query) {
	if query.Text != "" && query.Search == "" {
		a.note("--text looks only at summaries; --search looks at labels and values too, and ignores accents.")
	}
	if cmp.Or(query.Search, query.Label, query.Value, query.OldValue, query.NewValue, query.IPAddress) != "" {
		a.note("A search cannot find a value that is erased, or stored masked, hashed or redacted.")
	}
}

// searchProgress also sends on what has been found, since the next record may be long in coming.
func (a *app) searchProgress(read int64, reached time.Time) {
	_ = a.out.Flush() // the writer keeps its error
	a.progress("Searched " + present.Count(read, "record") + ", as far as " + a.stamp(reached))
}

// A listing finds the records that are parts of one transaction, erasure or purge.
type listing struct {
	lister *group.Lister
	// everyPart keeps a transaction's further parts, for their entries.
	everyPart bool
	wholes    map[uuid.UUID]*group.Group
}

// countingPatience is how long a command counts a group's records before it says "at least".
const countingPatience = 3 * time.Second

func newListing(trail *audit.Trail, query audit.Query, everyPart bool) *listing {
	return &listing{lister: group.NewLister(trail, query, countingPatience), everyPart: everyPart, wholes: map[uuid.UUID]*group.Group{}}
}

// of yields the records to print, up to limit unless that is 0.
func (l *listing) of(ctx context.Context, records iter.Seq2[audit.Transaction, error], limit int) iter.Seq2[audit.Transaction, error] {
	return func(yield func(audit.Transaction, error) bool) {
		count := 0
		for record, err := range records {
			if err == nil {
				var whole *group.Group
				var repeat bool
				if whole, repeat, err = l.lister.Next(ctx, &record); whole != nil {
					l.wholes[cmp.Or(record.PartOf, record.ID)] = whole
				}
				if repeat && (!l.everyPart || len(record.Entries) == 0) {
					continue
				}
				count++
			}
			if !yield(record, err) || err != nil && !errors.Is(err, audit.ErrDamaged) || count == limit && limit > 0 {
				return
			}
		}
	}
}

// wholeOf returns what a yielded record is a part of, or nil.
func (l *listing) wholeOf(record *audit.Transaction) *group.Group {
	return l.wholes[cmp.Or(record.PartOf, record.ID)]
}
