package gormplugin

import (
	"context"
	"maps"
	"slices"

	"github.com/google/uuid"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/gormplugin/internal/outbox"
	"github.com/gormtrail/audit/internal/call"
	"github.com/gormtrail/audit/internal/catalog"
	"github.com/gormtrail/audit/internal/hide"
	"github.com/gormtrail/audit/internal/origin"
)

const (
	// partBytes is the size past which a database transaction goes on in another record.
	partBytes = 4 << 20
	// mostHeldBytes is how much may wait for the commit before it goes to the outbox.
	mostHeldBytes = 1 << 20
)

// pending gathers a database transaction's entries into records, and writes those to the outbox.
type pending struct {
	trail  outbox.Trail
	outbox *dbOutbox
	// conn is the transaction.
	conn outbox.Querier
	recorded
	noting
	// next and nextCtx are those of the statement whose first entry is to come.
	next    *audit.Transaction
	nextCtx context.Context
	// written says that the outbox may have rows from this transaction.
	written bool
}

// recorded is what a rollback to a savepoint restores. Rows in the outbox, the database restores.
type recorded struct {
	// part is the record being filled, and ctx that of its first write.
	part  audit.Transaction
	ctx   context.Context
	bytes int
	// state is the part's GDPR state by the struct tags.
	state audit.GDPRState
	// facts say which tables the part's entries are from. It is replaced, never changed.
	facts map[string]string
	// secrets are values that the part's entries have lost, and that its metadata may quote.
	secrets []string
	// first is the ID of the transaction's first record, once that is written.
	first uuid.UUID
	// held are encoded records that wait for the commit. Written sooner, they would change what
	// LAST_INSERT_ID() and its like tell the application.
	held      [][]byte
	heldBytes int
	// shared says that a savepoint has the part's entries too, so the pipeline needs a copy.
	shared bool
	noted
}

func (p *pending) snapshot() recorded {
	p.shared = true
	return p.recorded
}

// under makes a statement's context the one for the entries that follow. header is what it says.
func (p *pending) under(ctx context.Context, header *audit.Transaction) {
	p.next, p.nextCtx = header, ctx
}

// open makes the part one that an entry can go in. A part is closed only for an entry that goes in
// the next, so the last one is closed at the commit, and has its time.
func (p *pending) open(ctx context.Context, entity string, facts map[string]string) error {
	if len(p.part.Entries) > 0 && (p.next != nil && !sameHeader(&p.part, p.next) || p.places(entity, facts)) {
		if err := p.closePart(ctx); err != nil {
			return err
		}
	}
	if len(p.part.Entries) == 0 && p.next != nil {
		p.part, p.ctx = *p.next, p.nextCtx
	}
	p.next, p.nextCtx = nil, nil
	return nil
}

// places reports whether the part has entries of an entity from another table than the one that facts name.
func (p *pending) places(entity string, facts map[string]string) bool {
	return (len(facts) > 0 || len(p.facts) > 0) && catalog.LabelIn(p.facts, entity) != catalog.LabelIn(facts, entity) && p.has(entity)
}

func (p *pending) has(entity string) bool {
	return slices.ContainsFunc(p.part.Entries, func(e audit.Entry) bool { return e.EntityName == entity })
}

func (p *pending) say(fact, value string) {
	if _, said := p.facts[fact]; !said {
		p.facts = maps.Collect(maps.All(p.facts))
		p.facts[fact] = value
	}
}

func sameHeader(a, b *audit.Transaction) bool {
	return a.UserID == b.UserID && a.UserName == b.UserName && a.ActorType == b.ActorType && a.ImpersonatedBy == b.ImpersonatedBy &&
		a.IPAddress == b.IPAddress && a.TenantID == b.TenantID && a.TenantName == b.TenantName &&
		a.CorrelationID == b.CorrelationID && a.TraceID == b.TraceID && maps.Equal(a.Metadata, b.Metadata)
}

// add adds an entry, whose tags have left it in a GDPR state. An entry too large for one record
// goes on in the next.
func (p *pending) add(ctx context.Context, entry audit.Entry, state audit.GDPRState, facts map[string]string) error {
	const entryOverhead = 1024
	flags := p.flagsOf(p.next != nil)
	if err := p.open(ctx, entry.EntityName, facts); err != nil {
		return err
	}
	limit := p.trail.MaxValueBytes()
	for rest := entry.Properties; ; {
		bytes, stored, fitting := entryOverhead, entryOverhead, 0
		for ; fitting < len(rest); fitting++ {
			size, cut := propertySize(&rest[fitting], limit)
			if fitting > 0 && stored+size > partBytes {
				break
			}
			bytes, stored = bytes+size+cut, stored+size
		}
		if count := len(p.part.Entries); count == audit.MaxEntries || count > 0 && p.bytes+bytes > partBytes {
			if err := p.closePart(ctx); err != nil {
				return err
			}
		}
		entry.Properties, rest = rest[:fitting:fitting], rest[fitting:]
		p.part.Entries, p.bytes = append(p.part.Entries, entry), p.bytes+bytes
		if p.flags, flags = append(p.flags, flags), origin.Continues; p.undoes != "" {
			p.say(catalog.UndoPrefix+p.undoes, p.undoes)
		}
		for key, value := range facts {
			p.say(key, value)
		}
		if state != audit.GDPROriginal {
			p.state = hide.State(p.state, state == audit.GDPRFullyAnonymized)
		}
		if len(rest) == 0 {
			return nil
		}
		if err := p.closePart(ctx); err != nil {
			return err
		}
	}
}

// closePart takes the part through the pipeline. Its Timestamp is taken here,
// while all its rows are locked.
func (p *pending) closePart(ctx context.Context) error {
	if len(p.part.Entries) == 0 {
		return nil
	}
	record := p.part
	if p.shared {
		record = record.Clone()
	} else {
		record.Metadata = maps.Clone(record.Metadata)
	}
	record.GDPRState, record.PartOf = p.state, p.first
	facts, stages := p.facts, context.WithoutCancel(p.ctx)
	if secrets := p.secrets; len(secrets) > 0 {
		stages, p.secrets = call.With(stages, func(s *call.Settings) { s.Secrets = secrets }), nil
	}
	p.part.Entries, p.bytes, p.state, p.shared, p.facts = nil, 0, audit.GDPROriginal, false, nil
	keep, err := p.prepare(stages, p.trail, &p.noting, facts, &record)
	if err != nil || !keep {
		return err
	}
	if p.first == uuid.Nil {
		p.first = record.ID
	}
	return p.write(ctx, &record)
}

// write adds a prepared record to those for the outbox.
func (p *pending) write(ctx context.Context, record *audit.Transaction) error {
	data := outbox.Encode(record)
	p.held, p.heldBytes = append(p.held, data), p.heldBytes+len(data)
	switch {
	case p.outbox.table == nil && p.heldBytes > outbox.MemoryLimit:
		return outbox.ErrMemoryFull
	case p.heldBytes > mostHeldBytes:
		return p.insertHeld(ctx)
	}
	return nil
}

func (p *pending) insertHeld(ctx context.Context) error {
	if p.outbox.table == nil {
		return nil
	}
	held := p.held
	p.held, p.heldBytes = nil, 0
	for _, data := range held {
		p.written = true
		if err := p.outbox.table.Insert(ctx, p.conn, data); err != nil {
			return err
		}
	}
	return nil
}

// flush leaves nothing to be written before the commit.
func (p *pending) flush(ctx context.Context) error {
	p.closing = true
	defer func() { p.closing = false }()
	if err := p.closePart(ctx); err != nil {
		return err
	}
	return p.insertHeld(ctx)
}

// commit runs the commit, after flush, and tells the relay.
func (p *pending) commit(commit func() error) (err error) {
	if len(p.held) > 0 {
		decide, full := p.outbox.memory.Reserve(p.held)
		if full != nil {
			return full
		}
		p.held, p.heldBytes, p.written = nil, 0, true
		committed := false
		defer func() { decide(committed) }()
		defer func() { committed = err == nil }()
	}
	err = commit()
	if p.written { // even after an error, since a commit's answer can be lost
		p.outbox.relay.Committed()
	}
	return err
}

// propertySize returns about how many bytes a property takes in a record, and how many more it
// takes in memory until its values are cut.
func propertySize(p *audit.Property, maxValueBytes int) (size, cut int) {
	const overhead, digestBytes = 64, 128
	size = overhead + len(p.Name) + len(p.Type)
	for _, value := range [...]*string{p.Old, p.New} {
		if value != nil && len(*value) > maxValueBytes {
			size, cut = size+digestBytes, cut+len(*value)
		} else if value != nil {
			size += len(*value)
		}
	}
	return size, cut
}
