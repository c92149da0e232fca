package reconcile

import (
	"iter"
	"slices"
	"strings"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/internal/catalog"
	"github.com/gormtrail/audit/internal/engine/sorted"
	"github.com/gormtrail/audit/internal/engine/stored"
)

// A source finds a table's changes in records.
type source struct {
	*Table
	match catalog.Match
	// namesakes is all that the entity's name stands for.
	namesakes catalog.Match
	// columns holds each property name's index in a row, or -1.
	columns map[string]int
}

func newSource(t *Table) source {
	s := source{Table: t, match: t.View.Resolve(t.Place.Address()), namesakes: t.View.Resolve(t.Place.Entity), columns: map[string]int{}}
	if !slices.Contains(s.match.Places, t.Place) {
		s.match = s.namesakes
	}
	// No record has an address for its name, and each name costs a pass through the trail.
	names := catalog.Union(t.Place.Names(), t.Place.ByPath)
	s.match.Sources = slices.DeleteFunc(slices.Clone(s.match.Sources), func(source catalog.Source) bool {
		return !slices.ContainsFunc(names, func(name string) bool { return stored.Identifier(name) == source.Name })
	})
	return s
}

func (s *source) has(record *audit.Transaction, entry *audit.Entry) bool {
	name := stored.Identifier(entry.EntityName)
	writes := entry.Action == audit.ActionCreate || entry.Action == audit.ActionUpdate || entry.Action == audit.ActionDelete
	return writes && s.match.Admits(name, record.Metadata) && (len(s.match.Places) == 1 || s.match.PlaceOf(name, record.Metadata) == s.Place)
}

// mayBeOthers reports whether an entry that does not say where it is from could be another table's:
// it is older than the catalog, or another database's trail has been imported.
func (s *source) mayBeOthers(record *audit.Transaction, entry *audit.Entry) bool {
	if len(s.namesakes.Places) < 2 || record.EventType == audit.EventObserved {
		return false
	}
	name := stored.Identifier(entry.EntityName)
	return catalog.LabelIn(record.Metadata, name) == "" && (len(s.namesakes.Owners(name)) > 1 || s.Place.Adopted && record.Timestamp.Before(s.Place.Since))
}

func (s *source) columnOf(property string) int {
	i, ok := s.columns[property]
	if !ok {
		name := property
		if column := s.Place.ColumnOf(property); column != nil {
			name = column.Name
		}
		i = slices.IndexFunc(s.Columns, func(c Column) bool { return c.Name == name })
		s.columns[strings.Clone(property)] = i
	}
	return i
}

// A change is an entry that writes a row.
type change struct {
	id, label, labelProperty string
	position                 int64
	tenant                   audit.Tenant
	// creates and removes are false for an update, a soft delete and the rest of an oversized entry.
	creates, removes bool
	// captured says that it is not written by hand, and foreign that it may be another table's.
	captured, foreign, observed, late bool
	// erasedPersonal and erasedOther say that it has such erased values, also of columns that are gone.
	erasedPersonal, erasedOther bool
	values                      []value
}

// A value is a property, as it is stored.
type value struct {
	column        int
	old, text     *string
	redacted, cut bool
	// erased says that either side has been.
	erased bool
}

func isErased(text *string) bool { return text != nil && *text == audit.Erased }

// conceals reports whether it is a mask or a hash, which tells something of a value without being it.
func (v *value) conceals() bool {
	return v.redacted && v.text != nil && *v.text != audit.Redacted && *v.text != audit.Anonymized && *v.text != audit.Erased
}

// changesIn yields changes that share their list of values.
func (s *source) changesIn(record *audit.Transaction) iter.Seq[change] {
	return func(yield func(change) bool) {
		var values []value
		for i := range record.Entries {
			entry := &record.Entries[i]
			if !s.has(record, entry) {
				continue
			}
			c := change{
				id: entry.EntityID, label: entry.EntityLabel, labelProperty: entry.LabelProperty, position: record.Position,
				tenant:  audit.Tenant{ID: record.TenantID, Name: record.TenantName},
				creates: entry.Action == audit.ActionCreate, removes: entry.Action == audit.ActionDelete,
				captured: entry.EntityTypeName != "", foreign: s.mayBeOthers(record, entry), observed: record.EventType == audit.EventObserved,
				erasedPersonal: entry.EntityLabel == audit.Erased,
			}
			values = values[:0]
			for _, p := range entry.Properties {
				v := value{column: s.columnOf(p.Name), old: p.Old, text: p.New, redacted: p.Redacted, cut: p.Cut, erased: isErased(p.Old) || isErased(p.New)}
				if personal := p.Personal || v.column >= 0 && s.Columns[v.column].Personal; v.erased {
					c.erasedPersonal, c.erasedOther = true, c.erasedOther || !personal
				}
				if c.removes = c.removes && p.New == nil; v.column >= 0 {
					values = append(values, v)
				}
			}
			if c.values = values; !yield(c) {
				return
			}
		}
	}
}

// appendTo encodes the change, with its old values only if they are asked for.
func (c *change) appendTo(data sorted.Value, withOld bool) sorted.Value {
	data.Flags(c.creates, c.removes, c.captured, c.foreign, c.observed, c.late, c.erasedPersonal, c.erasedOther)
	data.Number(c.position)
	data.Text(c.id, c.label, c.labelProperty, c.tenant.ID, c.tenant.Name)
	data.Number(int64(len(c.values)))
	for _, v := range c.values {
		data.Number(int64(v.column))
		data.Flags(v.redacted, v.cut, v.erased)
		if data.Optional(v.text); !withOld {
			v.old = nil
		}
		data.Optional(v.old)
	}
	return data
}

func parseChange(data []byte) (c change) {
	p := sorted.Parser(data)
	p.Flags(&c.creates, &c.removes, &c.captured, &c.foreign, &c.observed, &c.late, &c.erasedPersonal, &c.erasedOther)
	c.position = p.Number()
	c.id, c.label, c.labelProperty, c.tenant.ID, c.tenant.Name = p.Text(), p.Text(), p.Text(), p.Text(), p.Text()
	c.values = make([]value, p.Number())
	for i := range c.values {
		v := &c.values[i]
		v.column = int(p.Number())
		p.Flags(&v.redacted, &v.cut, &v.erased)
		v.text, v.old = p.Optional(), p.Optional()
	}
	return c
}

// A known is what the trail has of one row.
type known struct {
	// id, label and labelProperty are those of its last change, and tenant is the last that one has had.
	id, label, labelProperty string
	tenant                   audit.Tenant
	fields                   []field
	// first and last are the positions of its changes.
	first, last int64

	// stored says that it is in its table, and created that the trail has how it came there.
	stored, created bool
	captured        bool
	// untenanted says that it has a baseline which belongs to no tenant.
	untenanted bool
	// late says that it has a late change, and settled that one has created or removed it.
	late, settled               bool
	erasedPersonal, erasedOther bool
}

// A field is the last value of one of a row's columns. Its erased outlasts a NULL and the row's removal.
type field struct {
	value
	position    int64
	known, late bool
}

func (k *known) apply(c *change) {
	if k.first == 0 {
		k.first = c.position
	}
	k.last = max(k.last, c.position)
	k.erasedPersonal, k.erasedOther = k.erasedPersonal || c.erasedPersonal, k.erasedOther || c.erasedOther
	// An oversized creation goes on in further entries, which have other columns.
	continues := k.stored && k.created && !slices.ContainsFunc(c.values, func(v value) bool { return k.fields[v.column].known })
	if c.removes || c.foreign || c.creates && !continues {
		for i := range k.fields {
			k.fields[i] = field{value: value{erased: k.fields[i].erased}}
		}
		k.created, k.untenanted = c.creates && !c.foreign, c.observed && c.creates && c.tenant.ID == ""
	}
	for _, v := range c.values {
		f := &k.fields[v.column]
		if v.erased = isErased(v.text) || v.text == nil && (v.erased || f.erased); c.removes || c.foreign {
			f.erased = f.erased || v.erased
		} else {
			*f = field{value: v, position: c.position, known: true, late: c.late}
		}
	}
	k.id, k.label, k.labelProperty = c.id, c.label, c.labelProperty
	k.stored, k.captured = !c.removes && !c.foreign, k.captured || c.captured
	k.late, k.settled = k.late || c.late, k.settled || c.late && (c.creates || c.removes)
	if c.tenant.ID != "" {
		k.tenant = c.tenant
	}
}

// withholds reports whether a column's value may be one that has been erased.
func (k *known) withholds(i int, column *Column) bool {
	return k.fields[i].erased || !k.fields[i].known && (k.erasedOther || k.erasedPersonal && column.Personal)
}
