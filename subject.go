package audit

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/gormtrail/audit/internal/catalog"
	"github.com/gormtrail/audit/internal/engine/quotes"
	"github.com/gormtrail/audit/internal/engine/stored"
	"github.com/gormtrail/audit/internal/errs"
	"github.com/gormtrail/audit/internal/hide"
)

// A Subject is a person to erase or to find, as an actor, as data, or both.
type Subject struct {
	// UserID erases the person from what they did: their ID, name and IP address, the
	// metadata, the summary and the failure reason. Where they impersonated someone, that
	// other person's ID and name stay.
	UserID string
	// KeepUserID leaves the ID itself.
	KeepUserID bool

	// Entities erases the values and labels of the rows that are about the person, and the metadata
	// that quotes them in those records. Keys stay, so a key that is personal data needs a hash;
	// name such a row by either form of its key.
	Entities []EntityRef
	// Related adds the rows that belong to the Entities, as Trail.RelatedHistory finds them, each for
	// the time that it was theirs. Their references to their owners stay.
	Related bool
	// PersonalOnly narrows all of those rows to labels and to the properties marked Personal.
	PersonalOnly bool

	// Values lists texts that mean this person alone, such as an email address or a login name, in
	// any case. They reach what has no ID: a row without a key that has one of them is the person's,
	// and so is a record that has one as its user's name, or as its only IP address, but no user ID.
	// Any other value that quotes one is erased as well, whoever's row it is in. The whole trail is scanned.
	Values []string
}

func (s Subject) check() error {
	tooCommon := func(value string) bool {
		var set quotes.Set
		set.Add(value, quotes.Value{Telling: true})
		return !set.In(value)
	}
	switch {
	case s.UserID == "" && len(s.Entities) == 0 && len(s.Values) == 0:
		return errs.Invalid("the Subject has neither a UserID nor Entities nor Values")
	case s.UserID == Erased:
		return errs.Invalid("Subject.UserID is %s, which names nobody", Erased)
	case slices.ContainsFunc(s.Entities, func(e EntityRef) bool { return e.Name == "" || e.ID == "" }):
		return errs.Invalid("each of Subject.Entities needs a Name and an ID")
	case slices.ContainsFunc(s.Values, tooCommon):
		return errs.Invalid("one of Subject.Values is shorter than %d bytes, or is a text such as true or %s, which names nobody", hide.ShortestQuoted, Erased)
	}
	return nil
}

// removeFrom keeps an erasure's own record from naming the subject, who may be the one who asks,
// and may be named by the reason or by the request's path.
func (s Subject) removeFrom(record *Transaction, aim *target) {
	ids := []string{s.UserID}
	for _, entity := range s.Entities {
		ids = append(ids, entity.ID)
	}
	own := s.UserID != "" && record.UserID == s.UserID || aim.isNamed(record)
	impersonating := s.UserID != "" && record.ImpersonatedBy == s.UserID
	if own {
		ids = append(ids, record.UserName)
		record.UserID, record.UserName = Erased, Erased
	}
	if impersonating {
		record.ImpersonatedBy = Erased
	}
	if own || impersonating {
		record.IPAddress = Erased
	}
	slices.SortFunc(ids, func(a, b string) int { return len(b) - len(a) })
	for key, value := range record.Metadata {
		if key == recordsKey {
			continue
		}
		value = aim.erased.Scrub(value, Erased)
		for _, id := range ids {
			value = hide.ScrubWord(value, id, Erased)
		}
		if (own || impersonating) && key != reasonKey {
			value = Erased
		}
		record.Metadata[key] = value
	}
}

// A person is a Subject as the trail has it.
type person struct {
	aim *target
	// records may have something of theirs.
	records selection
	rows    []*namedRow
	// belongings is known even if the Subject leaves them out.
	belongings belongings
	// unmatched names the parts of the Subject that no record has.
	unmatched []string
	// partial says why they may have records that are not found.
	partial error
}

// locate finds a subject. withBelongings has it look for those whatever Subject.Related says.
func (f *finder) locate(ctx context.Context, s Subject, withBelongings bool) (p *person, err error) {
	p = &person{aim: newTarget(s, f.tenantID), records: selection{from: f.store}}
	if s.UserID != "" {
		for _, query := range []Query{{UserID: s.UserID}, {ImpersonatedBy: s.UserID}} {
			query.TenantID = f.tenantID
			p.records.filters = append(p.records.filters, Filter{Query: query.stored(), ByPosition: true})
		}
		found := false
		err := f.each(ctx, p.records.with(func(f *Filter) { f.Limit, f.ByPosition = 1, false }), func(*Transaction) bool { found = true; return false })
		if err != nil {
			return nil, err
		}
		if !found {
			p.unmatched = append(p.unmatched, noSuchUser(s.UserID))
		}
	}
	if err := f.locateRows(ctx, p, s.Entities); err != nil {
		return nil, err
	}
	if s.Related || withBelongings {
		if p.belongings, err = f.belongingsOf(ctx, p.rows); err != nil {
			return nil, err
		}
	}
	if s.Related {
		for _, r := range p.rows {
			if homes := r.homes(); len(homes) > 1 && len(p.belongings.Claims) > 0 {
				return nil, errSeveralTables(r.ref, convertAll(homes, (*catalog.Place).Address))
			}
		}
		p.aim.addBelongings(f, p.belongings)
		p.records = p.records.and(p.belongings.selection)
	}
	if len(s.Values) > 0 {
		p.records.filters = []Filter{{Query: Query{TenantID: f.tenantID}.stored(), ByPosition: true}}
	}
	return p, nil
}

// locateRows finds the rows of each entity together.
func (f *finder) locateRows(ctx context.Context, p *person, entities []EntityRef) error {
	var names []string
	byName := map[string][]*namedRow{}
	for _, entity := range entities {
		r := &namedRow{ref: entity}
		if others := byName[entity.Name]; len(others) > 0 {
			r.match, r.unknown = others[0].match, others[0].unknown
		} else {
			var err error
			if r.match, r.unknown, err = f.resolve(ctx, f.view, entity, f.tenantID); err != nil {
				return err
			}
			names = append(names, entity.Name)
		}
		ids, err := f.hashKeys.Forms(r.match, entity.ID)
		if err != nil {
			return err
		}
		r.row = f.store.rowOf(r.match, ids, Query{TenantID: f.tenantID})
		byName[entity.Name], p.rows = append(byName[entity.Name], r), append(p.rows, r)
		if keys := len(r.match.HashKeys); hide.HasHash(entity.ID) && (keys > 1 || keys > 0 && len(f.config.OldHashKeys) > 0) {
			p.partial = errs.Invalid("the records with that hashed ID were reached, but IDs of %s have been hashed with several keys, so the row may have others; "+
				"name it by its key in clear, with Config.OldHashKeys", stored.OneLine(r.match.Name))
		}
	}
	for _, name := range names {
		if err := f.survey(ctx, byName[name]); err != nil {
			return err
		}
		var ids []string
		for _, r := range byName[name] {
			if addresses := r.addresses(); len(addresses) > 1 {
				return errSeveralTables(r.ref, addresses)
			}
			if ids = append(ids, r.ids...); !r.found {
				p.unmatched = append(p.unmatched, cmp.Or(r.unknown, noSuchRow(r.match.Name, r.ref.ID)))
			}
		}
		match := byName[name][0].match
		p.aim.addRows(match, ids)
		p.records = p.records.and(f.store.rowsOf(match, withIDs(ids), f.tenantID))
	}
	return nil
}

func errSeveralTables(entity EntityRef, addresses []string) error {
	return errs.Invalid("%s %s could mean rows of several tables; name it as %s", stored.OneLine(entity.Name), stored.OneLine(entity.ID), strings.Join(addresses, " or "))
}

func noSuchUser(id string) string {
	return fmt.Sprintf("no record has the user ID %q", stored.OneLine(id))
}

func noSuchRow(name, id string) string {
	return fmt.Sprintf("no record has %s with the ID %q", stored.OneLine(name), stored.OneLine(id))
}

// lines joins texts, each once.
func lines(texts []string) string {
	seen := map[string]bool{}
	return strings.Join(slices.DeleteFunc(slices.Clone(texts), func(text string) bool {
		defer func() { seen[text] = true }()
		return seen[text]
	}), "\n")
}
