package gormplugin

import (
	"context"
	"slices"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/gormplugin/internal/capture"
	"github.com/gormtrail/audit/gormplugin/internal/outbox"
	"github.com/gormtrail/audit/internal/engine/stored"
	"github.com/gormtrail/audit/internal/hide"
	"github.com/gormtrail/audit/internal/origin"
)

// noting is what a pending needs to give each record its origin.Note, without which it cannot be undone.
type noting struct {
	database uint64
	foreign  bool
	// moving says that the entry being added is one half of an update, and closing that the commit follows.
	moving, closing bool
	// undoes is the ID of the transaction that Undo is reversing just now.
	undoes string
}

// noted is the part of that which a rollback to a savepoint restores.
type noted struct {
	// flags has one for each entry of the part, and closed counts the parts before it.
	flags  []origin.Flags
	closed int
	// gap says that a write has left no entry.
	gap bool
}

// flagsOf returns the flags of the entry that is about to be added.
func (n *noting) flagsOf(starts bool) (flags origin.Flags) {
	if starts {
		flags |= origin.Starts
	}
	if n.moving {
		flags |= origin.Moved
	}
	return flags
}

func (all *transactions) noting(foreign bool) noting {
	return noting{database: origin.Digest(all.capturer.tables.catalog.Database()), foreign: foreign}
}

func pastOf(trail outbox.Trail) origin.Past[audit.Transaction] {
	past, _ := trail.(origin.Past[audit.Transaction]) // which every Trail is
	return past
}

// prepare takes a part through the pipeline, and gives it its note.
func (n *noted) prepare(ctx context.Context, trail outbox.Trail, how *noting, facts map[string]string, record *audit.Transaction) (keep bool, err error) {
	var captured []audit.Entry
	if pastOf(trail).HasStages() { // which may change entries in ways that they do not mark
		captured = record.Clone().Entries
	}
	note := origin.Note{Database: how.database, Part: n.closed, Last: how.closing, Foreign: how.foreign, Entries: n.flags}
	n.flags, n.closed = nil, n.closed+1
	if keep, err = trail.Prepare(ctx, facts, record); err != nil || !keep || len(record.Entries) == 0 {
		return keep, err
	}
	if captured != nil {
		n.gap = n.gap || len(record.Entries) < len(captured)
		note.Entries = flagsAfterStages(note.Entries, captured, record.Entries, trail.MaxValueBytes())
	}
	note.Gap = n.gap
	record.Seal = note.Pack()
	return true, nil
}

// flagsAfterStages follows the captured entries to the prepared ones, which are in stored form.
func flagsAfterStages(flags []origin.Flags, captured, prepared []audit.Entry, maxValueBytes int) []origin.Flags {
	after, next := make([]origin.Flags, len(prepared)), 0
	for i := range prepared {
		entry, candidates := &prepared[i], captured[next:]
		if len(prepared) == len(captured) {
			next, candidates = i, captured[i:i+1]
		}
		at := slices.IndexFunc(candidates, func(c audit.Entry) bool {
			sameID := stored.Identifier(c.EntityID) == entry.EntityID || len(candidates) == 1 && hide.HasHash(entry.EntityID) // as a rule leaves it
			return c.Action == entry.Action && stored.Identifier(c.EntityName) == entry.EntityName && sameID
		})
		if at < 0 {
			after[i] = origin.Rewritten | origin.Starts
			continue
		}
		if after[i], next = flags[next+at], next+at+1; !keepsValues(candidates[at].Properties, entry.Properties, maxValueBytes) {
			after[i] |= origin.Rewritten
		}
	}
	return after
}

// keepsValues reports whether each prepared property is a captured one, or says that it is not.
func keepsValues(captured, prepared []audit.Property, maxValueBytes int) bool {
	for _, p := range prepared {
		at := slices.IndexFunc(captured, func(c audit.Property) bool { return stored.Text(c.Name) == p.Name })
		if at < 0 {
			return false
		}
		kept := func(before, after *string) bool {
			switch {
			case before == nil || after == nil:
				return before == after
			case p.Redacted, p.Cut && len(*before) > maxValueBytes:
				return true
			case p.Encoded:
				after = new(stored.FromBase64(*after))
			}
			return capture.Text.Same(before, after)
		}
		if !kept(captured[at].Old, p.Old) || !kept(captured[at].New, p.New) {
			return false
		}
		captured = captured[at+1:]
	}
	return true
}
