// Package group puts together what was done at once but took several records: a large database
// transaction, an erasure or a purge. It reads only through the Trail, so it counts nothing that
// the context's tenant or reader rules hide.
package group

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/internal/ui/present"
)

// A Group sums up the records of one transaction, erasure or purge.
type Group struct {
	// First is the earliest of them, without its entries, and Last the time of the latest.
	First audit.Transaction
	Last  time.Time
	// Records counts them, and Changes their entries. A row that was split over several counts once.
	Records, Changes int64
	Totals           present.Totals
	// Affected counts the records that an erasure or a purge acted on.
	Affected int64
	// Actors has the first few who acted.
	Actors []string
	// Partial says that time ran out or a part of the store cannot be read, so the counts may be too low.
	Partial bool

	sentence string
	tags     []string
	// open is the last entry of the latest record, which the next may go on with.
	open *audit.Entry
}

// Of sums up the group that a record is in, which may have no other. With a patience that is not
// zero, it stops counting after so long.
func Of(ctx context.Context, trail *audit.Trail, record *audit.Transaction, patience time.Duration) (*Group, error) {
	return Each(ctx, trail, record, patience, func(*audit.Transaction) {})
}

// Each is Of, and shows visit each record that it counts.
func Each(ctx context.Context, trail *audit.Trail, record *audit.Transaction, patience time.Duration, visit func(*audit.Transaction)) (*Group, error) {
	g, began := &Group{}, time.Now()
	for member, err := range Members(ctx, trail, record) {
		if errors.Is(err, audit.ErrDamaged) {
			g.Partial = true
			continue
		} else if err != nil {
			return nil, err
		}
		if patience != 0 && g.Records > 1 && time.Since(began) > patience {
			g.Partial = true
			break
		}
		g.Add(&member)
		visit(&member)
	}
	if g.Records == 0 { // purged meanwhile
		g.Add(record)
	}
	return g, nil
}

// Add counts the next of Members, and reports whether its first entry only goes on with the last one's.
func (g *Group) Add(record *audit.Transaction) (continues bool) {
	const mostActors = 10
	if g.Records++; g.Records == 1 {
		g.First, g.sentence = *record, present.Sentence(record)
		g.First.Entries = nil
	}
	if actor := present.Actor(record); len(g.Actors) < mostActors && !slices.Contains(g.Actors, actor) {
		g.Actors = append(g.Actors, actor)
	}
	for _, tag := range present.Tags(record) {
		if tag != "continued" && !slices.Contains(g.tags, tag) {
			g.tags = append(g.tags, tag)
		}
	}
	g.Last, g.Affected = record.Timestamp, g.Affected+affected(record)
	continues = len(record.Entries) > 0 && g.open != nil && isRestOf(g.open, &record.Entries[0])
	for i := range record.Entries {
		if i == 0 && continues {
			continue
		}
		g.Totals.Add(record, i)
		g.Changes++
	}
	if g.open = nil; len(record.Entries) > 0 {
		g.open = new(record.Entries[len(record.Entries)-1])
	}
	return continues
}

// isRestOf tells the rest of a row that was too large for one record from a second change to it, as far as they differ.
func isRestOf(start, next *audit.Entry) bool {
	return start.Action == next.Action && start.EntityName == next.EntityName && start.EntityID == next.EntityID && len(next.Properties) > 0 &&
		!slices.ContainsFunc(next.Properties, func(p audit.Property) bool {
			return slices.ContainsFunc(start.Properties, func(earlier audit.Property) bool { return earlier.Name == p.Name })
		})
}

const recordsKey = "audit.records"

func affected(record *audit.Transaction) int64 {
	if !isBatch(record) {
		return 0
	}
	count, _ := strconv.ParseInt(record.Metadata[recordsKey], 10, 64)
	return count
}

// ID is that of the first record, by which Query.PartOf finds a transaction.
func (g *Group) ID() uuid.UUID { return cmp.Or(g.First.PartOf, g.First.ID) }

// IsTransaction is false for an erasure or a purge.
func (g *Group) IsTransaction() bool { return !isBatch(&g.First) }

// Count words one of the group's counts, which is only a lower bound if it is Partial.
func (g *Group) Count(n int64, noun string) string {
	if g.Partial {
		return "at least " + present.Count(n, noun)
	}
	return present.Count(n, noun)
}

// Largest returns the totals of the actors' own changes and then the others, each by size.
func (g *Group) Largest() []present.Total {
	return slices.SortedStableFunc(slices.Values(g.Totals.All), func(a, b present.Total) int {
		return cmp.Or(cmp.Compare(a.Deed.Origin, b.Deed.Origin), cmp.Compare(b.Count, a.Count))
	})
}

// Sentence is present.Sentence for the whole, as in "Alice updated 2,500 Product records".
func (g *Group) Sentence() string {
	if g.Changes == 0 || g.Records == 1 {
		return g.sentence
	}
	return present.List(g.Actors) + " " + present.Phrases(g.Largest(), g.Count)
}

// Tags is present.Tags for the whole: those that any record has.
func (g *Group) Tags() []string { return slices.Clone(g.tags) }

// Size says how large the whole is, as in "one transaction of 2,500 changes, in 3 parts".
func (g *Group) Size() string {
	size := "one transaction of " + g.Count(g.Changes, "change")
	switch g.First.EventType {
	case audit.EventErase:
		size = "one erasure of " + g.Count(g.Affected, "record")
	case audit.EventPurge:
		size = "one purge of " + g.Count(g.Affected, "record")
	}
	if g.Records > 1 {
		size += ", in " + g.Count(g.Records, "part")
	}
	return size
}

// Facts is the first result of present.Metadata for the whole.
func (g *Group) Facts() []present.Fact {
	whole := g.First.Clone()
	if _, counts := whole.Metadata[recordsKey]; counts && !g.IsTransaction() {
		whole.Metadata[recordsKey] = strings.TrimSuffix(strings.TrimSuffix(g.Count(g.Affected, "record"), "s"), " record")
	}
	facts, _ := present.Metadata(&whole)
	return facts
}
