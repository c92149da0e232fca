package cli

import (
	"cmp"
	"context"
	"errors"
	"iter"
	"maps"
	"slices"
	"time"

	"github.com/google/uuid"
	"github.com/spf13/cobra"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/internal/ui/lookup"
	"github.com/gormtrail/audit/internal/ui/present"
)

func (a *app) historyCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "history ENTITY ID",
		Short: "Show one entity's changes in commit order, or its state at a time",
		Example: `  gormtrail history Order 42
  gormtrail history Order 42 --related
  gormtrail history Order 42 --at 2026-04-16`,
		Args: arguments(2),
	}
	var at string
	once(cmd.Flags(), &at, "at", "print the entity's fields as of this `time`, or the end of this day")
	related := cmd.Flags().Bool("related", false, "include the rows that belong, or once belonged, to it")
	full := fullFlag(cmd)
	a.jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		var moment time.Time
		if at != "" {
			if *related {
				return errors.New("--at prints one row, so it does not go with --related")
			}
			parsed, err := a.parseTime("at", at)
			if err != nil {
				return err
			}
			moment = parsed.Last()
		}
		return a.withTrail(cmd.Context(), reading, unhurried(), func(ctx context.Context, trail *audit.Trail) error {
			entity, found, err := a.oneEntity(ctx, trail, args)
			if err != nil {
				return err
			}
			if at == "" || !found {
				records := trail.History(ctx, entity)
				if *related {
					records = trail.RelatedHistory(ctx, entity)
				}
				return a.printHistory(ctx, trail, entity, records, valueLimit(*full))
			}
			state, err := trail.StateAt(ctx, entity, moment)
			if err != nil {
				return err
			}
			return a.printState(entity, moment, state, a.standing(trail.History(ctx, entity), state), valueLimit(*full))
		})
	}
	return cmd
}

// oneEntity finds the entity that the arguments name, and warns if that may be several rows.
func (a *app) oneEntity(ctx context.Context, trail *audit.Trail, args []string) (_ audit.EntityRef, found bool, _ error) {
	entity, found, err := a.findEntity(ctx, trail, audit.EntityRef{Name: args[0], ID: args[1]})
	if err == nil && a.tenant == "" && spansTenants(trail.History(ctx, entity)) {
		a.note("Warning: these records are from several tenants, whose keys may name different rows; --tenant picks one.")
	}
	return entity, found, err
}

// A stepJSON is a record with the doubts around it, so that each line of a history is still a record.
type stepJSON struct {
	audit.Transaction
	// DoubtsBefore is only on the first record, and DoubtsAfter has those up to the next one.
	DoubtsBefore, DoubtsAfter []doubtJSON `json:",omitempty"`
}

type doubtJSON struct {
	Kind   audit.DoubtKind
	At     time.Time `json:",omitzero"`
	Record uuid.UUID `json:",omitzero"`
	Reason string
}

func encodeDoubts(doubts []audit.Doubt) (encoded []doubtJSON) {
	for _, doubt := range doubts {
		encoded = append(encoded, doubtJSON{Kind: doubt.Kind, At: doubt.At, Record: doubt.Record, Reason: doubt.Reason})
	}
	return encoded
}

// printHistory prints an entity's records, with the doubts in their places among them.
func (a *app) printHistory(ctx context.Context, trail *audit.Trail, entity audit.EntityRef, records iter.Seq2[audit.Transaction, error], limit int) error {
	doubts, unlisted := trail.Doubts(ctx, entity)
	if unlisted != nil && !errors.Is(unlisted, audit.ErrDamaged) {
		return unlisted
	}
	if present.DoubtsAreCut(doubts) {
		defer a.note("Warning: %s", present.LaterDoubtsUnlisted)
	}
	var waiting *stepJSON // for the doubts that follow it
	place := func(between []audit.Doubt) error {
		if waiting != nil {
			waiting.DoubtsAfter = encodeDoubts(between)
			return sayJSON(a, waiting)
		}
		if !a.json {
			a.printDoubts(between)
		}
		return nil
	}
	ifNone := func() {
		a.note("No record names this entity.")
		a.warnUnmatched("", lookup.Unmatched(ctx, trail, audit.Query{EntityName: entity.Name, EntityID: entity.ID}))
		if i := slices.IndexFunc(doubts, func(d audit.Doubt) bool { return d.Kind == audit.DoubtUncaptured }); i >= 0 {
			a.note("Warning: the row may exist all the same: %s.", a.doubtInWords(doubts[i]))
		}
		doubts = nil
	}
	lines := newListing(trail, audit.Query{}, true)
	if !a.json {
		records = lines.of(ctx, records, 0)
	}
	err := a.list(records, 0, ifNone, func(record *audit.Transaction) error {
		var before []audit.Doubt
		before, doubts = present.SplitDoubts(doubts, record.Timestamp)
		err := place(before)
		switch {
		case !a.json:
			a.printDiff(record, lines.wholeOf(record), limit)
		case waiting == nil:
			waiting = &stepJSON{Transaction: record.Encoded(), DoubtsBefore: encodeDoubts(before)}
		default:
			waiting = &stepJSON{Transaction: record.Encoded()}
		}
		return err
	})
	if err != nil && !errors.Is(err, exitFound) {
		doubts = nil // they may belong after records that were not reached
	}
	if unlisted != nil {
		a.note("Warning: a part of the store cannot be read, so uncaptured writes and changes of shape are not shown.")
		err = cmp.Or[error](err, exitFound)
	}
	return cmp.Or(place(doubts), err)
}

func (a *app) printDoubts(doubts []audit.Doubt) {
	for _, doubt := range doubts {
		when, record := "at an unknown time", ""
		if !doubt.At.IsZero() {
			when = a.stamp(doubt.At)
		}
		if doubt.Record != uuid.Nil {
			record = a.paint(doubt.Record.String(), yellow) + "  "
		}
		a.say("%s  %s%s %s\n", when, record, a.paint("["+string(doubt.Kind)+"]", red), reasonOf(doubt))
	}
}

func reasonOf(doubt audit.Doubt) string {
	return present.Line(settingsAsFlags.Replace(doubt.Reason), messageBytes)
}

func (a *app) doubtInWords(doubt audit.Doubt) string {
	words := reasonOf(doubt)
	if !doubt.At.IsZero() {
		words += ", at " + a.time(doubt.At)
	}
	if doubt.Record != uuid.Nil {
		words += " (record " + doubt.Record.String() + ")"
	}
	return words
}

// spansTenants leaves errors to the pass that prints.
func spansTenants(records iter.Seq2[audit.Transaction, error]) bool {
	tenants := map[string]bool{"": true}
	for record, err := range records {
		if err != nil {
			continue
		}
		if tenants[record.TenantID] = true; len(tenants) > 2 {
			return true
		}
	}
	return false
}

func (a *app) printState(entity audit.EntityRef, at time.Time, state audit.State, standing string, limit int) error {
	names := slices.Sorted(maps.Keys(state.Fields))
	if a.json {
		return sayJSON(a, encodeState(at, state, names))
	}
	a.say("%s as of %s", a.paint(safe(entity.Name+" "+entity.ID), bold), a.time(at))
	a.say("%s", standing)
	if !state.Complete {
		a.printIncomplete(state.Doubts)
	}
	width := widthOf(names, func(name string) string { return name })
	for _, name := range names {
		a.say("  %s  %s", pad(name, width), a.literal(present.ValueOf(state.Fields[name], limit), green))
	}
	return nil
}

// standing says in a sentence whether a row is there, and since when. It leaves the history's errors to
// the call that gave the state.
func (a *app) standing(history iter.Seq2[audit.Transaction, error], state audit.State) string {
	observed := false
	for record, err := range history {
		observed = observed || err == nil && present.IsObservation(&record) && record.Timestamp.Equal(state.ChangedAt)
	}
	switch {
	case observed && state.Exists:
		return "A reconciliation found it so at " + a.time(state.ChangedAt) + "."
	case observed:
		return "A reconciliation found it gone at " + a.time(state.ChangedAt) + "."
	case state.Exists && state.ChangedAt.IsZero():
		return "It existed, but no change is recorded up to then."
	case state.Exists:
		return "Last changed at " + a.time(state.ChangedAt) + "."
	case !state.ChangedAt.IsZero():
		return "It was deleted at " + a.time(state.ChangedAt) + "."
	case state.Complete:
		return "It did not exist yet."
	}
	return "No change is recorded up to then."
}

func (a *app) printIncomplete(doubts []audit.Doubt) {
	a.say("%s", a.paint("The history is incomplete, so values may be missing or stale:", yellow))
	for _, doubt := range doubts {
		a.say("  - %s", a.doubtInWords(doubt))
	}
}

// A stateJSON is an audit.State whose values survive JSON, as a record's do.
type stateJSON struct {
	At               time.Time
	Exists, Complete bool
	ChangedAt        time.Time `json:",omitzero"`
	Fields           map[string]*string
	// Encoded names the Fields that are in base64.
	Encoded []string    `json:",omitempty"`
	Doubts  []doubtJSON `json:",omitempty"`
}

func encodeState(at time.Time, state audit.State, names []string) stateJSON {
	var entry audit.Entry
	for _, name := range names {
		entry.Properties = append(entry.Properties, audit.Property{Name: name, New: state.Fields[name]})
	}
	encoded := stateJSON{At: at, Exists: state.Exists, Complete: state.Complete, ChangedAt: state.ChangedAt, Fields: map[string]*string{}, Doubts: encodeDoubts(state.Doubts)}
	for _, p := range (audit.Transaction{Entries: []audit.Entry{entry}}).Encoded().Entries[0].Properties {
		if encoded.Fields[p.Name] = p.New; p.Encoded {
			encoded.Encoded = append(encoded.Encoded, p.Name)
		}
	}
	return encoded
}
