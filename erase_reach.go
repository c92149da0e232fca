package audit

import (
	"context"
	"errors"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/google/uuid"

	"github.com/gormtrail/audit/internal/catalog"
	"github.com/gormtrail/audit/internal/engine/holds"
	"github.com/gormtrail/audit/internal/engine/quotes"
	"github.com/gormtrail/audit/internal/engine/related"
	"github.com/gormtrail/audit/internal/engine/runs"
	"github.com/gormtrail/audit/internal/engine/storage"
	"github.com/gormtrail/audit/internal/engine/stored"
)

// gatherValues reads the values of the subject's rows, since one record's metadata may quote
// another's. After a crash or a hold those may be gone, so the erasure's record notes where it does.
func (e *erasure) gatherValues(ctx context.Context) error {
	if len(e.rows) == 0 && len(e.subject.Values) == 0 {
		return nil
	}
	type metadata struct {
		position, slot int64
		text           string
	}
	var candidates []metadata
	someGone := false
	err := e.each(ctx, e.person.records, func(t *Transaction) bool {
		record := (*sealable)(t)
		someGone = e.aim.gather(record, &e.aim.erased) || someGone
		if r := e.aim.reach(record); len(r.whole)+len(r.partly) == 0 || r.actor || r.impersonator || t.Position == 0 {
			return true
		}
		for s := range record.slots {
			if s.entry != nil {
				break
			}
			if s.place.field == metadataField && !s.isFact() {
				candidates = append(candidates, metadata{t.Position, int64(s.number), s.text()})
			}
		}
		return true
	})
	e.toNote = map[int64]runs.Set{}
	for _, m := range candidates {
		if slots := e.toNote[m.position]; e.aim.erased.In(m.text) {
			slots.Add(m.slot)
			e.toNote[m.position] = slots
		}
	}
	if err != nil || !someGone || len(candidates) == 0 {
		return err
	}
	return e.recallQuoting(ctx)
}

// recallQuoting reads what earlier erasures have noted.
func (e *erasure) recallQuoting(ctx context.Context) error {
	e.aim.quoting = map[int64]runs.Set{}
	leaves := e.ledger.TrustedLeaves()
	for earlier, err := range e.ledger.Controls(ctx, e.eraser.Holds.Ledger, EventErase, 0) {
		if errors.Is(err, ErrDamaged) || err == nil && len(earlier.Control.Quoting) == 0 {
			continue
		}
		intact := false
		if err == nil {
			intact, err = leaves.Intact(ctx, earlier.Record, 0)
		}
		if err != nil {
			return err
		}
		for position, slots := range earlier.Control.Quoting {
			if intact {
				e.aim.quoting[position] = runs.Of(slices.AppendSeq(slices.Collect(slots.All), e.aim.quoting[position].All))
			}
		}
	}
	return nil
}

// includeHolds adds the records of the holds on the subject, and of their releases. A hold in force keeps its own.
func (e *erasure) includeHolds(ctx context.Context) error {
	byID := map[string][]catalog.Match{}
	for _, r := range e.rows {
		for _, id := range r.ids {
			byID[id] = append(byID[id], r.match)
		}
	}
	for _, claim := range e.belongings.Claims {
		if id := stored.Identifier(claim.ID); e.subject.Related && claim.Whole() {
			byID[id] = append(byID[id], e.matchOf(claim.Place))
		}
	}
	isOnRow := func(entity EntityRef) bool {
		places := e.view.Resolve(entity.Name).Places
		return slices.ContainsFunc(byID[stored.Identifier(entity.ID)], func(m catalog.Match) bool {
			return strings.EqualFold(m.Name, entity.Name) || slices.ContainsFunc(m.Places, func(p *catalog.Place) bool { return slices.Contains(places, p) })
		})
	}
	e.aim.holds = map[uuid.UUID][]string{}
	var found []Filter
	include := func(record *Transaction, kept ...string) {
		e.aim.holds[record.ID], found = kept, append(found, Filter{Query: Query{ID: record.ID}, ByPosition: true})
	}
	ofType := func(eventType string, visit func(*Transaction)) error {
		return e.each(ctx, selection{e.store, []Filter{{Query: Query{EventType: eventType}, ByPosition: true}}}, func(record *Transaction) bool {
			visit(record)
			return true
		})
	}
	err := ofType(EventHold, func(record *Transaction) {
		switch hold := holdOf(record.Decoded()); {
		case !is(e.aim.TenantID, stored.Identifier(hold.TenantID)):
		case e.aim.isUser(stored.Identifier(hold.UserID)):
			e.unmatched = slices.DeleteFunc(e.unmatched, func(line string) bool { return line == noSuchUser(e.subject.UserID) })
			include(record, holdTenantKey)
		case !isOnRow(hold.Entity):
		case slices.ContainsFunc(e.eraser.Holds.Active, func(h holds.Hold[*sealable]) bool { return h.ID == hold.ID }):
			e.holdsOnRows++
		default:
			include(record, holdTenantKey, holdUserKey, holdEntityNameKey, holdFromKey, holdToKey)
		}
	})
	if err != nil || len(found) == 0 {
		return err
	}
	err = ofType(EventRelease, func(record *Transaction) {
		c, _ := storage.ParseControl(record.Control)
		if _, ours := e.aim.holds[c.Released]; ours {
			include(record, releasedKey)
		}
	})
	// A release goes first, since it is found only by way of its hold.
	slices.Reverse(found)
	e.person.records = selection{e.store, found}.and(e.person.records)
	return err
}

// listBelongings says in the result which rows belong to the subject's.
func (e *erasure) listBelongings() {
	b, structure := e.belongings, e.fields(e.belongings.Structure)
	left, unfollowed := b.Claims, b.Unfollowed
	if e.subject.Related {
		e.result.Related, left = lines(convertAll(b.Claims, e.nameOf)), b.Shared
		if e.tenantID == "" { // a table's name may be that of another tenant
			unfollowed = append(unfollowed, b.Doubtful...)
		}
		for _, r := range e.rows {
			if r.found && len(r.match.Places) == 0 {
				unfollowed = append(unfollowed, "the catalog does not have "+stored.OneLine(r.match.Name)+", so nothing is known to belong to it")
			}
		}
	}
	left = slices.DeleteFunc(slices.Clone(left), func(claim related.Claim) bool {
		match := e.matchOf(claim.Place)
		return slices.ContainsFunc(rowDigests(match, stored.Identifier(claim.ID)), func(name []byte) bool { return e.aim.rows[string(name)] }) ||
			!claim.HasValues(func(p related.Property) bool {
				c := claim.Place.ColumnOf(p.Name)
				return !structure[[2]string{match.Sources[0].Name, stored.Text(p.Name)}] && (!e.subject.PersonalOnly || p.Personal || c != nil && c.Personal)
			})
	})
	e.result.RelatedLeft, e.result.Unfollowed = lines(convertAll(left, e.nameOf)), lines(unfollowed)
}

// nameOf names a row as the command's --entity takes it.
func (f *finder) nameOf(claim related.Claim) string {
	name := claim.Place.Entity
	if len(f.view.Resolve(name).Places) != 1 || claim.Place.Kin == catalog.OnPath {
		name = claim.Place.Address()
	}
	if claim.ID != "" {
		name += ":" + claim.ID
	}
	if !stored.Holdable(name) || strings.ContainsFunc(name, unicode.IsControl) {
		return strconv.Quote(name)
	}
	return name
}

// A Copy is a place that still has a value which an erasure has removed elsewhere.
type Copy struct {
	RecordID uuid.UUID `json:"RecordId"`
	// Entity is the entry that has it, if one does.
	Entity EntityRef `json:",omitzero"`
	// Field is a property's name, that of a field such as "EntityLabel" or "Summary", or "Metadata:" and a key.
	Field string
	// Held says that a hold has kept the erasure from it.
	Held bool `json:",omitempty"`
}

// findCopies scans the trail for the erased values, also where no erasure reaches.
func (e *erasure) findCopies(ctx context.Context) error {
	scanned := 0
	e.setAside = nil
	return e.each(ctx, selection{e.store, []Filter{{Query: Query{TenantID: e.tenantID}.stored(), ByPosition: true}}}, func(t *Transaction) bool {
		if scanned++; scanned%storage.BatchRecords == 0 {
			e.progress()
		}
		if !t.isCatalog() {
			e.findCopiesIn(t)
		}
		return true
	})
}

func (e *erasure) findCopiesIn(t *Transaction) {
	record := (*sealable)(t)
	aimedAt := e.aim.slotsOf(record, e.pipeline.summarize)
	held := len(aimedAt) > 0 && e.eraser.Holds.Holds(record)
	look := func(text string, entry *Entry, field, sameField string, held bool) {
		// A value that is not known to be personal, in the same field of another row, is just a common one.
		if !e.aim.erased.Some(text, func(v quotes.Value) bool {
			return v.Telling || v.IsDistinct() && (v.Field != sameField || strings.Contains(v.Text, "@"))
		}) {
			return
		}
		found := Copy{RecordID: t.ID, Field: stored.DecodeText(field), Held: held}
		if entry != nil {
			found.Entity = EntityRef{stored.DecodeText(entry.EntityName), stored.DecodeText(entry.EntityID)}
		}
		e.result.Copies++
		e.options.OnCopy(found)
	}
	fields := [...]string{"UserID", "UserName", "IPAddress", "ImpersonatedBy", "Summary", "FailureReason"}
	for s := range record.slots {
		switch aimed := aimedAt.Has(int64(s.number)); {
		case aimed && !held && e.options.DryRun, s.isFact():
		case s.property != nil:
			look(s.text(), s.entry, s.property.Name, s.fieldName(), aimed && held)
		case s.entry != nil:
			look(s.text(), s.entry, "EntityLabel", s.fieldName(), aimed && held)
		case s.place.field == metadataField:
			look(s.text(), nil, "Metadata:"+stored.DecodeText(s.place.name), "", aimed && held)
		default:
			look(s.text(), nil, fields[s.place.field], "", aimed && held)
		}
	}
	for _, fixed := range [...][2]string{{"TenantName", t.TenantName}, {"CorrelationID", t.CorrelationID}, {"SourceEventID", t.SourceEventID}} {
		look(stored.DecodeText(fixed[1]), nil, fixed[0], "", false)
	}
	for _, key := range sortedKeys(t.Metadata) {
		if key = stored.DecodeText(key); !catalog.IsFact(key) {
			look(key, nil, "Metadata", "", false)
		}
	}
	for i := range t.Entries {
		look(stored.DecodeText(t.Entries[i].EntityID), &t.Entries[i], "EntityID", "", false)
	}
}
