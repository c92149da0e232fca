package audit

import (
	"crypto/sha256"
	"encoding/json"
	"maps"
	"slices"

	"github.com/google/uuid"

	"github.com/gormtrail/audit/internal/catalog"
	"github.com/gormtrail/audit/internal/engine/quotes"
	"github.com/gormtrail/audit/internal/engine/related"
	"github.com/gormtrail/audit/internal/engine/runs"
	"github.com/gormtrail/audit/internal/engine/seal"
	"github.com/gormtrail/audit/internal/engine/stored"
)

// A target says what in a stored record is a subject's. It goes by digests, as archives are told of it.
type target struct {
	notice
	// rows, personal and values are the notice's Entities, Personal and Values, and shares its Related.
	rows, personal, values digests
	shares                 shares

	// The rest is known only to the erasure itself.

	// named holds Subject.Values, and erased all the values that are being erased.
	named, erased quotes.Set
	// quoting holds, by position, the metadata that an earlier erasure has found to quote what it erased.
	quoting map[int64]runs.Set
	// holds has the records of the holds on the subject and of their releases, each with the metadata that is to stay.
	holds map[uuid.UUID][]string
	// structure and ties are those of a related.Finder, by entity and property.
	structure, ties map[[2]string]bool
}

// A notice is a target's JSON.
type notice struct {
	TenantID     string   `json:"tenant,omitempty"`
	User         []byte   `json:"user,omitempty"`
	KeepUserID   bool     `json:"keepUser,omitempty"`
	Entities     [][]byte `json:"entities,omitempty"`
	PersonalOnly bool     `json:"personalOnly,omitempty"`
	// Personal holds the fields that are marked so now, though older records may not say it.
	Personal [][]byte    `json:"personal,omitempty"`
	Values   [][]byte    `json:"values,omitempty"`
	Related  []noticeRow `json:"related,omitempty"`
}

// A noticeRow is a row that was the subject's for only a part of its time.
type noticeRow struct {
	Entities [][]byte `json:"entities"`
	related.Share
}

type digests map[string]bool

func (d digests) add(all ...[]byte) {
	for _, each := range all {
		d[string(each)] = true
	}
}

func (d digests) list() [][]byte {
	return convertAll(slices.Sorted(maps.Keys(d)), func(each string) []byte { return []byte(each) })
}

func digest(texts ...string) []byte {
	sum := sha256.Sum256(seal.AppendText(nil, texts...))
	return sum[:]
}

func newTarget(s Subject, tenantID string) *target {
	aim := &target{
		notice: notice{TenantID: stored.Identifier(tenantID), KeepUserID: s.KeepUserID, PersonalOnly: s.PersonalOnly},
		rows:   digests{}, personal: digests{}, values: digests{}, shares: shares{}, structure: map[[2]string]bool{}, ties: map[[2]string]bool{},
	}
	if s.UserID != "" {
		aim.User = digest(stored.Identifier(s.UserID))
	}
	for _, value := range s.Values {
		aim.values.add(digest(quotes.Fold(value)))
		aim.named.Add(value, quotes.Value{Telling: true})
		aim.erased.Add(value, quotes.Value{Telling: true})
	}
	return aim
}

// readTarget returns the target of a notice.
func readTarget(text []byte) (*target, error) {
	aim := newTarget(Subject{}, "")
	err := json.Unmarshal(text, &aim.notice)
	aim.rows.add(aim.Entities...)
	aim.personal.add(aim.Personal...)
	aim.values.add(aim.Values...)
	for i, row := range aim.Related {
		for _, name := range row.Entities {
			aim.shares[string(name)] = append(aim.shares[string(name)], &aim.Related[i].Share)
		}
	}
	return aim, err
}

// noticeWith returns what archives are told: the target, with those related rows that may be in one.
func (aim *target) noticeWith(f *finder, claims []related.Claim, lastPurged int64) ([]byte, error) {
	n := aim.notice
	n.Entities, n.Personal, n.Values = aim.rows.list(), aim.personal.list(), aim.values.list()
	for _, claim := range claims {
		switch names := rowDigests(f.matchOf(claim.Place), stored.Identifier(claim.ID)); {
		case claim.Born > lastPurged:
		case claim.Whole():
			n.Entities = append(n.Entities, names...)
		default:
			n.Related = append(n.Related, noticeRow{names, claim.Share})
		}
	}
	return json.Marshal(n)
}

// addRows adds rows of one entity, by their stored IDs.
func (aim *target) addRows(match catalog.Match, ids []string) {
	for _, id := range ids {
		aim.rows.add(rowDigests(match, id)...)
	}
	for _, source := range match.Sources {
		for _, place := range match.Places {
			for _, c := range place.Columns {
				for _, name := range c.Properties() {
					if c.Personal {
						aim.personal.add(digest(source.Name, stored.Text(name)))
					}
				}
			}
		}
	}
}

func (aim *target) addBelongings(f *finder, b belongings) {
	aim.shares = b.shares
	seen := map[*catalog.Place]bool{}
	for _, claim := range b.Claims {
		if !seen[claim.Place] {
			seen[claim.Place] = true
			aim.addRows(f.matchOf(claim.Place), nil)
		}
	}
	aim.structure, aim.ties = f.fields(b.Structure), f.fields(b.Ties)
}

// fields returns each stored entity and property name that some columns may have.
func (f *finder) fields(columns []related.Column) map[[2]string]bool {
	fields := map[[2]string]bool{}
	for _, column := range columns {
		for _, source := range f.matchOf(column.Place).Sources {
			for _, name := range column.Names {
				fields[[2]string{source.Name, stored.Text(name)}] = true
			}
		}
	}
	return fields
}

func (aim *target) isUser(id string) bool {
	return aim.User != nil && id != "" && slices.Equal(aim.User, digest(id))
}

func (aim *target) isValue(text string) bool {
	return len(aim.values) > 0 && text != "" && aim.values[string(digest(quotes.Fold(text)))]
}

// isNamed reports whether Subject.Values say that a record's actor is the subject.
func (aim *target) isNamed(record *Transaction) bool {
	for _, who := range [...]string{record.UserID, record.UserName, record.IPAddress} {
		if who != "" {
			return aim.isValue(stored.DecodeText(who))
		}
	}
	return false
}

func (aim *target) isPersonal(entry *Entry, p *Property) bool {
	return p.Personal || len(aim.personal) > 0 && aim.personal[string(digest(entry.EntityName, p.Name))]
}

// A reach is what in one stored record is the subject's.
type reach struct {
	*target
	record              *sealable
	actor, impersonator bool
	// whole and partly hold, by index, the entries of their own rows and of related ones.
	whole  map[int]bool
	partly map[int][]*related.Share
	// touched says that an entry is from when its row was theirs.
	touched bool
}

func (aim *target) reach(record *sealable) *reach {
	r, t := &reach{target: aim, record: record}, (*Transaction)(record)
	if !is(aim.TenantID, record.TenantID) || t.isCatalog() {
		r.target = &target{holds: aim.holds}
		return r
	}
	r.actor, r.impersonator = aim.isUser(record.UserID) || aim.isNamed(t), aim.isUser(record.ImpersonatedBy) || aim.isValue(record.ImpersonatedBy)
	if len(aim.rows)+len(aim.values) == 0 {
		return r
	}
	r.whole, r.partly = map[int]bool{}, map[int][]*related.Share{}
	for i := range record.Entries {
		entry, at := &record.Entries[i], momentOf(t, i)
		if names := entryDigests(t, entry); aim.rows[string(names[0])] || aim.rows[string(names[1])] || entry.EntityID == "" && aim.namesRow(entry) {
			r.whole[i], r.touched = true, true
		} else if found := aim.shares.of(t, i); len(found) > 0 {
			r.partly[i] = found
			r.touched = r.touched || slices.ContainsFunc(found, func(s *related.Share) bool { return s.Touches(at) })
		}
	}
	return r
}

// namesRow reports whether one of Subject.Values is a value of an entry.
func (aim *target) namesRow(entry *Entry) bool {
	return slices.ContainsFunc(entry.Properties, func(p Property) bool {
		return p.Old != nil && aim.isValue(slot{value: p.Old, property: &p}.text()) || p.New != nil && aim.isValue(slot{value: p.New, property: &p}.text())
	})
}

// text returns the value of a stored record's slot, decoded.
func (s slot) text() string {
	switch {
	case s.property == nil:
		return stored.DecodeText(*s.value)
	case s.property.Encoded:
		return stored.FromBase64(*s.value)
	}
	return *s.value
}

// field returns the stored entity and property name of a property's slot.
func (s slot) field() [2]string {
	if s.property == nil {
		return [2]string{}
	}
	return [2]string{s.entry.EntityName, s.property.Name}
}

// isFact reports whether a slot is metadata that only the library sets, and that names nobody.
func (s slot) isFact() bool {
	return s.place.field == metadataField && catalog.IsFact(stored.DecodeText(s.place.name))
}

// inShare returns a label's or a property's slot as a related.Share has it.
func (r *reach) inShare(s slot) related.Slot {
	at := momentOf((*Transaction)(r.record), s.place.entry)
	switch s.place.field {
	case labelField:
		return related.Slot{At: related.LabelAt(at, s.entry.Action == ActionDelete)}
	case oldField + 1:
		at = at.After()
	}
	return related.Slot{At: at, Property: stored.DecodeText(s.property.Name)}
}

// owns reports whether a label or a property's value is the subject's, as far as PersonalOnly goes.
func (r *reach) owns(s slot) bool {
	return (r.whole[s.place.entry] || slices.ContainsFunc(r.partly[s.place.entry], func(share *related.Share) bool { return share.Has(r.inShare(s)) })) &&
		(s.property == nil || !r.PersonalOnly || r.isPersonal(s.entry, s.property))
}

// inherited reports whether a value in the subject's time is one that an earlier owner has left.
func (r *reach) inherited(s slot) bool {
	return slices.ContainsFunc(r.partly[s.place.entry], func(share *related.Share) bool { return slices.Contains(share.Inherited, r.inShare(s)) })
}

// stays reports whether a value is a related row's reference to its owner, which is kept so that the row can be found again.
func (r *reach) stays(s slot) bool {
	return !r.whole[s.place.entry] && r.structure[s.field()] && !r.ties[s.field()]
}

// slotsOf returns the slots of a stored record that the target erases and that still hold a value.
func (aim *target) slotsOf(record *sealable, summarize func(*Transaction) string) (slots runs.Set) {
	r := aim.reach(record)
	for s := range record.slots {
		if *s.value != Erased && r.erases(s, summarize) {
			slots.Add(int64(s.number))
		}
	}
	return slots
}

func (r *reach) erases(s slot, summarize func(*Transaction) string) bool {
	record, acted := r.record, r.actor || r.impersonator
	named := func() bool { return r.isValue(s.text()) || r.named.Alone(s.text()) }
	switch {
	case s.entry != nil:
		return r.owns(s) && !r.stays(s) || named()
	case s.place.field == metadataField:
		kept, isHold := r.holds[record.ID]
		return acted || isHold && !slices.Contains(kept, s.place.name) || !s.isFact() && (named() || r.quotesErased(s))
	case s.value == &record.UserID:
		return r.actor && (!r.KeepUserID || !r.isUser(record.UserID))
	case s.value == &record.ImpersonatedBy:
		return r.impersonator && (!r.KeepUserID || !r.isUser(record.ImpersonatedBy))
	case s.value == &record.UserName:
		return r.actor
	case s.value == &record.IPAddress:
		return acted || record.UserID == "" && named()
	case s.value == &record.Summary && record.Summary == summarize((*Transaction)(record)):
		return r.actor // a summary of ours names only the actor
	}
	return acted || r.touched || named() // text that the application wrote may quote anything
}

// quotesErased reports whether metadata quotes an erased value, in a record of the subject's rows.
func (r *reach) quotesErased(s slot) bool {
	if len(r.whole)+len(r.partly) == 0 {
		return false
	}
	return r.quoting[r.record.Position].Has(int64(s.number)) || r.erased.In(s.text())
}

// gather adds to a set the values that the target erases from a record's rows and actor. It
// reports whether some have been erased before.
func (aim *target) gather(record *sealable, into *quotes.Set) (someGone bool) {
	r := aim.reach(record)
	for s := range record.slots {
		switch {
		case s.entry != nil && r.owns(s):
			someGone = someGone || *s.value == Erased
			// A key stays, and so is no copy of anything.
			if text := s.text(); text != stored.DecodeText(s.entry.EntityID) && !r.stays(s) && !r.inherited(s) {
				into.Add(text, quotes.Value{Telling: s.property == nil || r.isPersonal(s.entry, s.property), Field: s.fieldName()})
			}
		case r.actor && (s.value == &record.UserName || s.value == &record.IPAddress || s.value == &record.UserID && !r.KeepUserID):
			into.Add(s.text(), quotes.Value{Telling: true})
		}
	}
	return someGone
}

// fieldName names the field that a label or a property's value is from.
func (s slot) fieldName() string {
	if s.property == nil {
		return s.entry.EntityName + "." + s.entry.LabelProperty
	}
	return s.entry.EntityName + "." + s.property.Name
}
