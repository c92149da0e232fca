package audit

import (
	"context"
	"errors"
	"iter"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/gormtrail/audit/internal/catalog"
	"github.com/gormtrail/audit/internal/engine/quotes"
	"github.com/gormtrail/audit/internal/engine/related"
	"github.com/gormtrail/audit/internal/engine/stored"
)

// About streams, in commit order, what the trail holds on a person, in a form that they may be
// given. A record has only the entries of their rows, and a value that was another owner's is
// Redacted. Where someone else acted, it has no user, IP address, metadata or free text. Legal
// holds, and other people's text that quotes the person, are left out. Each record is marked as an
// excerpt, with EntriesLeftOutKey.
//
// The tenant, the reader's rules and errors are as in History. It refuses the subjects that Erase does.
func (t *Trail) About(ctx context.Context, subject Subject) iter.Seq2[Transaction, error] {
	return func(yield func(Transaction, error) bool) {
		f, p, err := t.find(ctx, subject)
		if err != nil {
			yield(Transaction{}, err)
			return
		}
		for record, err := range f.records(ctx, p.records) {
			if (err != nil || p.aim.reach((*sealable)(&record)).reduce(t.pipeline.summarize)) && !yield(record, err) {
				return
			}
		}
		if p.partial != nil {
			yield(Transaction{}, p.partial)
		}
	}
}

// find locates a subject for a reader.
func (t *Trail) find(ctx context.Context, subject Subject) (f *finder, p *person, err error) {
	if err := subject.check(); err != nil {
		return nil, nil, err
	}
	f = &finder{Trail: t, asReader: true}
	if f.tenantID, err = t.config.confine(ctx, ""); err != nil {
		return nil, nil, err
	}
	if f.damage = t.catchUp(ctx); f.damage != nil && !errors.Is(f.damage, ErrDamaged) {
		return nil, nil, f.damage
	}
	if f.view, err = t.catalog.Read(ctx); err != nil {
		return nil, nil, err
	}
	p, err = f.locate(ctx, subject, false)
	return f, p, err
}

// reduce leaves of the record what the subject may be given, decoded, and reports whether that is anything.
func (r *reach) reduce(summarize func(*Transaction) string) bool {
	t := (*Transaction)(r.record)
	ours := t.Summary == summarize(t)
	kept, others := r.reduceEntries()
	if len(kept) == 0 && !r.actor && !r.impersonator {
		return false
	}
	deeds := slices.Clone(t.Entries)
	for i := range deeds {
		if !kept[i] {
			deeds[i].EntityID = "" // which may be an email address
		}
	}
	keepEntries(t, func(i int) bool { return kept[i] })
	leftOut := strconv.Itoa(len(deeds) - len(kept))
	t.decode()
	t.Control, t.TenantName, t.SourceEventID = "", "", ""

	// Only the subject's own words stay, and only those that do not quote another row of the record.
	own := r.actor && t.ImpersonatedBy == "" && !strings.HasPrefix(t.EventType, controlPrefix)
	maps.DeleteFunc(t.Metadata, func(key, value string) bool { return !catalog.IsFact(key) && (!own || others.In(value)) })
	if !own || others.In(t.FailureReason) {
		t.FailureReason = ""
	}
	if !r.impersonator && t.ImpersonatedBy != "" { // the address is the impersonator's
		t.ImpersonatedBy, t.IPAddress = Redacted, ""
	}
	if !r.actor {
		t.UserID, t.UserName, t.CorrelationID, t.TraceID = "", "", "", ""
		if !r.impersonator {
			t.IPAddress, deeds = "", t.Entries
		}
	}
	if ours || !own || others.In(t.Summary) {
		told := Transaction{UserID: t.UserID, UserName: t.UserName, EventType: t.EventType, Outcome: t.Outcome, Entries: deeds}
		if !r.actor && t.ActorType != ActorSystem {
			told.UserName = "Someone else"
		}
		t.Summary = summarize(&told)
	}
	if t.Metadata == nil {
		t.Metadata = map[string]string{}
	}
	t.Metadata[EntriesLeftOutKey] = leftOut // even if none is, so that no import takes it for the record
	return true
}

// reduceEntries hides the values that are not the subject's. It returns those, and the indexes of the entries to keep.
func (r *reach) reduceEntries() (kept map[int]bool, others *quotes.Set) {
	kept, others = map[int]bool{}, &quotes.Set{}
	for i := range r.record.Entries {
		at := momentOf((*Transaction)(r.record), i)
		if r.whole[i] || slices.ContainsFunc(r.partly[i], func(s *related.Share) bool { return s.Touches(at) || s.Carries(at) }) {
			kept[i] = true
		} else if r.actor {
			others.Add(stored.DecodeText(r.record.Entries[i].EntityID), quotes.Value{})
		}
	}
	for s := range r.record.slots {
		if s.entry == nil || r.owns(s) && !r.inherited(s) || *s.value == Erased {
			continue
		}
		if r.actor {
			others.Add(s.text(), quotes.Value{})
		}
		if *s.value = Redacted; s.property != nil && s.property.Encoded {
			*s.value = stored.ToBase64(Redacted)
		}
	}
	return kept, others
}
