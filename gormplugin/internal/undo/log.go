// Package undo reverses one database transaction from its records.
//
// It takes the changes back last to first, so it passes only through states that the database has
// accepted before: that is what gets swaps under a unique key and cycles of references undone. Changes
// to different rows are taken a window at a time. The rows of a window are locked and compared, put in
// an order that their foreign keys accept, written, and read again. A change that cannot be made yet
// waits, and is tried again after the others. One that never can is refused, with all of its row's.
package undo

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/internal/catalog"
	"github.com/gormtrail/audit/internal/origin"
)

// A Source is the entries that have one entity name, table and tenant.
type Source struct {
	Entity string
	// Facts is the metadata that says which table that is.
	Facts  map[string]string
	Tenant audit.Tenant
	// At is the Timestamp of the first record that has any.
	At time.Time

	// ids lists the rows, and oldIDs those that get old values back, as long as there are few.
	ids, oldIDs []string
	// erased holds, by ID and column, the old values that the rows' earlier records show as erased.
	erased map[string]map[string]bool
	// created says of each property of the created rows whether it always has a value to compare.
	created map[string]bool
	// since is what later records say of rows, by ID.
	since map[string]*later
	born  map[string]*born
	// undone says that its table has no key, and that the trail has an undo of its rows which still stands.
	undone bool
	// moving holds the rows that have lost their keys, until the entries come that give them new ones.
	moving spool
	paired int
	table  *Table
}

// A change is an entry, or the two that an update of a key is recorded as. Its fields are exported for the spool.
type change struct {
	Source, Statement int
	Action            audit.Action
	// ID is the row's before, and NewID after.
	ID, NewID string
	// Moved says that Values has the whole row, before and after.
	Moved  bool
	Values []value
	// Refusal is set if the records alone rule it out.
	Refusal string

	// Half is set once an update of a row without a key has been made two steps.
	Half kind
	// Obstacle is why it waits.
	Obstacle Refusal
}

type value struct {
	Name     string
	Old, New Cell
}

// A Log is the changes of one transaction. Its zero value is empty, and it must be closed.
type Log struct {
	// Database is the origin.Digest of the database that is to be written.
	Database uint64
	// Chosen, unless nil, says which rows to undo.
	Chosen func(source *Source, id string) bool

	// First is the ID of the transaction's first record.
	First   uuid.UUID
	Sources []*Source
	// Flaws says why the records are not the whole transaction.
	Flaws []string

	changes spool
	// open is the latest entry, which the next part may go on with.
	open      *change
	statement int
	// rekeys says that the statement began with an update. tangled holds those of such statements
	// that a foreign key has carried on, whose changes can only be undone together.
	rekeys  bool
	tangled map[int]bool

	parts int
	ended bool
	// start and position are those of the first record and of the last.
	start, position int64
}

// A Refused is why nothing of a transaction can be undone.
type Refused string

func (reason Refused) Error() string { return string(reason) }

const missingPart = "a part of the transaction is missing: it was purged, dropped by a stage, is not delivered yet, or is another tenant's"

// Add takes the transaction's next record. asked is the ID that the caller has given.
func (l *Log) Add(part origin.Part[audit.Transaction], asked uuid.UUID) error {
	record, note := &part.Stored, part.Note
	switch {
	case part.Altered:
		return Refused(fmt.Sprintf("record %s does not match the ledger", record.ID))
	case note.Database != l.Database && record.ID != asked:
		return nil // anyone can push an event that says it is a part
	case record.EventType == audit.EventUncaptured:
		return Refused("it is an uncaptured write, whose rows are not known")
	case len(record.Entries) == 0:
		return Refused("the record has no entries, so it is no database transaction")
	case note.Database != l.Database, record.EventType == audit.EventObserved:
		return Refused("the record was not captured from this database: it was pushed, imported or observed, " +
			"is another database's, or passed through a release that did not tell those apart")
	}
	l.flaw(note.Part != l.parts%origin.Parts, missingPart)
	l.flaw(note.Gap, "the transaction has an uncaptured write, or entries that a stage has dropped")
	l.flaw(note.Foreign, "the plugin did not begin the transaction, so its other statements are not known")
	l.First, l.parts, l.ended, l.position = cmp.Or(record.PartOf, record.ID), note.Part+1, note.Last, record.Position
	l.start = cmp.Or(l.start, record.Position)
	source := -1
	for i := range record.Entries {
		entry, flags := &record.Entries[i], note.Entries[i]
		if source < 0 || l.Sources[source].Entity != entry.EntityName {
			source = l.sourceOf(record, entry.EntityName)
		}
		c := changeOf(&part, i)
		if c.Source, c.Moved = source, flags&origin.Moved != 0; flags&origin.Continues != 0 && l.open != nil && l.open.Source == source && l.open.ID == c.ID {
			l.open.Values, l.open.Refusal = append(l.open.Values, c.Values...), cmp.Or(l.open.Refusal, c.Refusal)
			continue
		}
		if err := l.closeEntry(); err != nil {
			return err
		}
		if flags&origin.Starts != 0 {
			l.statement, l.rekeys = l.statement+1, c.Moved || c.Action == audit.ActionUpdate
		}
		if c.Statement, l.open = l.statement, c; l.rekeys && !l.tangled[l.statement] {
			if _, cascaded := record.Cascade(i); cascaded {
				if l.tangled == nil {
					l.tangled = map[int]bool{}
				}
				l.tangled[l.statement] = true
			}
		}
	}
	return nil
}

func (l *Log) flaw(has bool, reason string) {
	if has && !slices.Contains(l.Flaws, reason) {
		l.Flaws = append(l.Flaws, reason)
	}
}

func (l *Log) sourceOf(record *audit.Transaction, entity string) int {
	label := catalog.LabelIn(record.Metadata, entity)
	if i := slices.IndexFunc(l.Sources, func(s *Source) bool {
		return s.Entity == entity && s.Tenant.ID == record.TenantID && catalog.LabelIn(s.Facts, entity) == label
	}); i >= 0 {
		return i
	}
	s := &Source{Entity: entity, Tenant: audit.Tenant{ID: record.TenantID, Name: record.TenantName}, At: record.Timestamp, created: map[string]bool{}}
	if label != "" {
		s.Facts = map[string]string{catalog.Fact(entity, label): label}
	}
	l.Sources = append(l.Sources, s)
	return len(l.Sources) - 1
}

func changeOf(part *origin.Part[audit.Transaction], i int) *change {
	entry, shown := &part.Stored.Entries[i], ShownEntry(part, i)
	c := &change{Action: entry.Action, ID: entry.EntityID, NewID: entry.EntityID, Values: make([]value, len(entry.Properties))}
	switch {
	case shown == nil:
		c.ID, c.NewID, c.Refusal = "", "", "the reader may not see which row it is"
		return c
	case part.Note.Entries[i]&origin.Rewritten != 0:
		c.Refusal = "a stage or a rule has changed its key or its values"
	}
	for j := range entry.Properties {
		c.Values[j].Name = entry.Properties[j].Name
		c.Values[j].Old, c.Values[j].New = Cells(&part.Stored, entry, shown, j)
	}
	return c
}

// closeEntry keeps the open entry. A statement gives rows their new keys in the order in which it took the old ones.
func (l *Log) closeEntry() error {
	c := l.open
	if l.open = nil; c == nil {
		return nil
	}
	source := l.Sources[c.Source]
	switch {
	case !c.Moved:
	case c.Action == audit.ActionDelete:
		return source.moving.add(*c)
	case source.paired == source.moving.count:
		c.Refusal = cmp.Or(c.Refusal, halfMissing)
	default:
		before, err := source.moving.at(source.paired)
		if err != nil {
			return err
		}
		source.paired++
		c.join(&before)
	}
	return l.keep(c)
}

const halfMissing = "its key was changed, and the entries before and after cannot be matched"

// join makes an update of a create and the delete that went before it.
func (c *change) join(before *change) {
	c.Action, c.ID, c.Refusal = audit.ActionUpdate, before.ID, cmp.Or(before.Refusal, c.Refusal)
	if before.Statement != c.Statement || !slices.EqualFunc(before.Values, c.Values, func(a, b value) bool { return a.Name == b.Name }) {
		c.Refusal = cmp.Or(c.Refusal, halfMissing)
		return
	}
	for i := range c.Values {
		c.Values[i].Old = before.Values[i].Old
	}
}

// fewRows is up to how many rows are looked for one by one in later records.
const fewRows = 50

func (l *Log) keep(c *change) error {
	source := l.Sources[c.Source]
	if l.Chosen != nil && !l.Chosen(source, c.ID) && !l.Chosen(source, c.NewID) {
		return nil
	}
	if len(source.ids) <= fewRows && !slices.Contains(source.ids, c.NewID) {
		source.ids = append(source.ids, c.NewID)
	}
	if c.Action != audit.ActionCreate && len(source.oldIDs) <= fewRows && !slices.Contains(source.oldIDs, c.ID) {
		source.oldIDs = append(source.oldIDs, c.ID)
	}
	for i := 0; i < len(c.Values) && c.Action == audit.ActionCreate; i++ {
		always, seen := source.created[c.Values[i].Name]
		source.created[c.Values[i].Name] = (always || !seen) && c.Values[i].New.State != Hidden
	}
	source.noteHiddenUpdate(c)
	return l.changes.add(*c)
}

// End is called after the last record.
func (l *Log) End() error {
	if err := l.closeEntry(); err != nil {
		return err
	}
	l.flaw(!l.ended, missingPart)
	for _, source := range l.Sources {
		for ; source.paired < source.moving.count; source.paired++ {
			c, err := source.moving.at(source.paired)
			if c.Refusal = cmp.Or(c.Refusal, halfMissing); err == nil {
				err = l.keep(&c)
			}
			if err != nil {
				return err
			}
		}
		source.moving.close()
	}
	return l.findBorn()
}

// Used reports whether any of the source's rows is to be undone.
func (s *Source) Used() bool { return len(s.ids) > 0 }

// Close frees the Log's temporary files.
func (l *Log) Close() {
	l.changes.close()
	for _, source := range l.Sources {
		source.moving.close()
	}
}
