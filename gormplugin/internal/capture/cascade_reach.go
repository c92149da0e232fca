package capture

import (
	"slices"
	"strings"

	"github.com/gormtrail/audit/gormplugin/internal/sqltext"
)

// A Reach is the tables whose rows one statement may change through foreign keys, as far as they
// are audited or lead to one that is.
type Reach struct {
	// Tables starts with the statement's own.
	Tables []*Reached
	Links  []*Link

	// starts are what the statement itself does.
	starts []*state
	states []*state
}

// A Reached is one table of a Reach.
type Reached struct {
	// Name has its Qualifier.
	Name sqltext.Name
	// Recorded says that foreign keys may change it in a way that is audited.
	Recorded bool

	// Table and Fetched are for the caller to set before Begin. Without a Table its rows cannot
	// be known, and without Fetched those that are needed to follow it are chosen.
	Table   *Table
	Fetched []Column

	// Changes has its rows after Finish, and Missed says why that may not be all.
	Changes Spool
	Missed  Impossible

	// number is its place in Tables, and in the edges that lead to it.
	number int
	in     []*edge
	// read is Fetched and then each column of a link, as the database has it.
	read []Column
}

// A state is something that happens to rows of a table: they are deleted, or some columns change.
type state struct {
	table   *Reached
	deleted bool
	columns []string
	edges   []*edge
	// number is its place in states, and wanted says that it is audited or leads to one that is.
	number int
	wanted bool
}

// An edge is a foreign key's acting.
type edge struct {
	*Link
	rule     Rule
	from, to *state
	// via is a Change's Via.
	via int
}

// Verb returns the kind of write that foreign keys may make in the table.
func (t *Reached) Verb() sqltext.Verb {
	if t.deletes() {
		return sqltext.Delete
	}
	return sqltext.Update
}

func (t *Reached) deletes() bool {
	return slices.ContainsFunc(t.in, func(e *edge) bool { return e.to.deleted })
}

func (t *Reached) updates() bool {
	return slices.ContainsFunc(t.in, func(e *edge) bool { return !e.to.deleted })
}

// Trace follows an effect on a table through its foreign keys. It returns nil if that changes nothing which is audited.
func Trace(root sqltext.Name, effect Effect, linksTo func(sqltext.Name) ([]*Link, error), audited func(sqltext.Name, sqltext.Verb) (bool, error)) (*Reach, error) {
	t := &tracer{effect: effect}
	if effect.Deletes || effect.Truncates {
		t.starts = append(t.starts, t.state(root, true, nil))
	}
	for _, column := range effect.Columns { // one for each, since a row may change in only some
		t.starts = append(t.starts, t.state(root, false, []string{column}))
	}
	for i := 0; i < len(t.states); i++ { //nolint:intrange // it grows meanwhile
		links, err := linksTo(t.states[i].table.Name)
		if err != nil {
			return nil, err
		}
		for _, link := range links {
			t.follow(t.states[i], link)
		}
	}
	for _, from := range t.states {
		for _, e := range from.edges {
			verb := sqltext.Update
			if e.to.deleted {
				verb = sqltext.Delete
			}
			recorded, err := audited(e.to.table.Name, verb)
			if err != nil {
				return nil, err
			}
			e.to.wanted, e.to.table.Recorded = recorded, e.to.table.Recorded || recorded
		}
	}
	return t.pruned(), nil
}

type tracer struct {
	Reach
	effect Effect
}

func (t *tracer) state(name sqltext.Name, deleted bool, columns []string) *state {
	i := slices.IndexFunc(t.Tables, func(table *Reached) bool { return table.Name.Written == name.Written })
	if i < 0 {
		i, t.Tables = len(t.Tables), append(t.Tables, &Reached{Name: name, Changes: Spool{shared: true}})
	}
	for _, s := range t.states {
		if s.table == t.Tables[i] && s.deleted == deleted && slices.EqualFunc(s.columns, columns, strings.EqualFold) {
			return s
		}
	}
	t.states = append(t.states, &state{table: t.Tables[i], deleted: deleted, columns: columns})
	return t.states[len(t.states)-1]
}

func (t *tracer) follow(from *state, link *Link) {
	rule, columns := link.OnDelete, link.Columns
	switch {
	case t.effect.Truncates:
		rule = Cascade
	case from.deleted && link.cleared != nil:
		columns = link.cleared
	case !from.deleted:
		var changed []string
		for i, key := range link.Keys {
			if hasName(from.columns, key) {
				changed = append(changed, link.Columns[i])
			}
		}
		if rule = link.OnUpdate; changed == nil {
			return
		}
		if rule == Cascade {
			columns = changed
		}
	}
	if rule == 0 {
		return
	}
	deleted := from.deleted && rule == Cascade
	if deleted {
		columns = nil
	}
	from.edges = append(from.edges, &edge{Link: link, rule: rule, from: from, to: t.state(link.Child, deleted, columns)})
}

// pruned leaves out what leads to nothing audited, and numbers the rest.
func (t *tracer) pruned() *Reach {
	leadsOn := func(s *state) bool { return slices.ContainsFunc(s.edges, func(e *edge) bool { return e.to.wanted }) }
	for more := true; more; {
		more = false
		for _, s := range t.states {
			if !s.wanted && leadsOn(s) {
				s.wanted, more = true, true
			}
		}
	}
	r := &Reach{starts: slices.DeleteFunc(t.starts, func(s *state) bool { return !leadsOn(s) })}
	if len(r.starts) == 0 {
		return nil
	}
	for _, s := range t.states {
		if !s.wanted {
			continue
		}
		if !slices.Contains(r.Tables, s.table) {
			s.table.number, r.Tables = len(r.Tables), append(r.Tables, s.table)
		}
		s.number, r.states = len(r.states), append(r.states, s)
		s.edges = slices.DeleteFunc(s.edges, func(e *edge) bool { return !e.to.wanted })
		for _, e := range s.edges {
			if !slices.Contains(r.Links, e.Link) {
				r.Links = append(r.Links, e.Link)
			}
			e.via, e.to.table.in = slices.Index(r.Links, e.Link)+1, append(e.to.table.in, e)
		}
	}
	return r
}

// lose gives up on all that follows from a state.
func (s *state) lose(reason Impossible) {
	seen := []*state{}
	for next := slices.Clone(s.edges); len(next) > 0; next = next[1:] {
		if to := next[0].to; !slices.Contains(seen, to) {
			to.table.miss(reason)
			seen, next = append(seen, to), append(next, to.edges...)
		}
	}
}

func (t *Reached) miss(reason Impossible) {
	if t.Missed == "" {
		t.Missed = reason
	}
}

// lay chooses the columns to read. It reports whether the table has all that its links name.
func (r *Reach) lay(t *Reached) (whole bool) {
	if t.Fetched == nil {
		t.Fetched = slices.DeleteFunc(slices.Clone(t.Table.Columns), func(c Column) bool {
			return c.Unreadable || t.number > 0 && len(t.Table.Key) > 0 && !hasName(t.Table.Key, c.Name)
		})
	}
	t.read, whole = slices.Clone(t.Fetched), true
	add := func(names []string) {
		for _, name := range names {
			column, found := t.Table.Column(name)
			if whole = whole && found; found && placeOf(t.read, name) < len(t.Fetched) {
				t.read = append(t.read, column)
			}
		}
	}
	add(t.Table.Key)
	for _, s := range r.states {
		for _, e := range s.edges {
			if s.table == t {
				add(e.Keys)
			}
			if e.to.table == t {
				add(e.Columns)
			}
		}
	}
	return whole
}

// fetched cuts a row that was read down to the Fetched columns.
func (t *Reached) fetched(row Row) Row {
	if row == nil {
		return nil
	}
	return row[:len(t.Fetched)]
}
