package sqltext

import (
	"slices"
	"strings"
)

// A Verb is a kind of write.
type Verb string

// The verbs.
const (
	Insert   Verb = "INSERT"
	Update   Verb = "UPDATE"
	Delete   Verb = "DELETE"
	Merge    Verb = "MERGE"
	Truncate Verb = "TRUNCATE"
)

// A Write is the outline of one statement. Fragments leave out their keyword.
type Write struct {
	Verb  Verb
	Table Name
	// Ignore and Replace say what the statement's modifiers do on a conflict.
	Ignore, Replace bool

	// Parse sets the rest.

	// Ref is what the statement calls its table: the alias, or the name as written.
	Ref string
	// With is all before the verb, and Head all up to the end of Target and Hints.
	With, Head Fragment
	// Hints is the parenthesis of SQL Server's WITH after the table.
	Hints Fragment
	// Target is the table with its alias and joins. Joined says that it has joins, and
	// WritesOthers that the statement also names another of those tables as one to change.
	Target               Fragment
	Joined, WritesOthers bool

	// From is also the USING of a PostgreSQL DELETE.
	Set, Output, From, Where Fragment
	// Source is the query that gives an INSERT its rows.
	Source Fragment
	// Tail is ORDER BY and LIMIT, with those keywords.
	Tail Fragment
	// BeforeSet is all up to and including the SET of an UPDATE or of a conflict clause,
	// BeforeWhere all before the place of WHERE, and Body all before RETURNING.
	BeforeSet, BeforeWhere, Body, Returning Fragment

	// Unknown says that the statement has a clause that is none of the above, so that nothing
	// can be built from its parts. Several says that other writes or statements come with it.
	Unknown, Several bool

	// Columns names what an INSERT or a MERGE lists, and Assignments is Set, taken apart.
	Columns     []string
	Assignments []Assignment

	// values are an INSERT's rows, or else assigned is the one that MySQL's SET gives it.
	values    Fragment
	assigned  []Fragment
	dialect   Dialect
	arguments int
	// rest is at the table's name; first and verb are the tokens that With lies between.
	rest        scanner
	first, verb token
	deleted     []Name
	// changed is the table of a MySQL join that the statement changes, which need not be the first.
	changed source
}

// An Assignment is one "column = value".
type Assignment struct {
	Column Name
	Value  Fragment
}

// Outline reads a statement as far as the name of its table.
func Outline(dialect Dialect, sql string) (*Write, bool) {
	s := scan(dialect, sql)
	w := &Write{dialect: dialect, first: s.token}
	s.until(func() bool { return s.depth == 0 && s.is("INSERT", "UPDATE", "DELETE", "MERGE", "REPLACE") })
	w.verb, w.Verb, w.Replace = s.token, Verb(strings.ToUpper(s.text)), s.is("REPLACE")
	if w.Replace {
		w.Verb = Insert
	}
	for s.next(); s.isModifier(); s.next() {
		w.Ignore, w.Replace = w.Ignore || s.is("IGNORE"), w.Replace || s.is("REPLACE")
	}
	if dialect == SQLServer && s.is("TOP") && s.peek().is("(") {
		s.next()
		s.skipGroup()
		s.skip("PERCENT")
		w.Unknown = true
	}
	if w.Verb == Delete {
		w.deleted = s.deletedNames()
	}
	s.skip("INTO", "FROM")
	w.rest = *s
	s.skip("ONLY")
	var ok bool
	w.Table, ok = s.name()
	if dialect == MySQL && w.findChanged() {
		w.Table, ok = w.changed.table, true
	}
	return w, ok
}

// deletedNames reads the tables that a DELETE lists ahead of those that it joins.
func (s *scanner) deletedNames() []Name {
	if ahead := *s; s.dialect == MySQL && ahead.skip("FROM") {
		if names := ahead.nameList(); ahead.skip("USING") {
			*s = ahead
			return names
		}
	}
	return s.nameList()
}

// findChanged looks among a join's tables for the first that is deleted from, or has a column set.
func (w *Write) findChanged() bool {
	var called string
	switch s := w.rest; {
	case len(w.deleted) > 0:
		called = w.deleted[0].Base
	case w.Verb == Update:
		s.until(func() bool { return s.depth == 0 && s.is("SET") })
		s.next()
		column, _ := s.name()
		called = column.Qualifier[strings.LastIndexByte(column.Qualifier, '.')+1:]
	}
	if called == "" {
		return false
	}
	s := w.rest
	sources := s.sources()
	i := slices.IndexFunc(sources, func(s source) bool { return strings.EqualFold(s.ref().Base, called) })
	if i >= 0 {
		w.changed = sources[i]
	}
	return i >= 0
}

func (s *scanner) isModifier() bool {
	return s.is("LOW_PRIORITY", "HIGH_PRIORITY", "DELAYED", "QUICK", "IGNORE") && s.dialect == MySQL ||
		s.dialect == SQLite && (s.is("OR") || s.previous.is("OR"))
}

// nameList reads names between commas, up to FROM.
func (s *scanner) nameList() (names []Name) {
	for !s.is("FROM") {
		s.skip("ONLY")
		name, ok := s.name()
		if ok {
			names = append(names, name)
		}
		if !ok || !s.skip(",") {
			break
		}
	}
	return names
}

// alias reads what a table is called in the statement, if that follows its name.
func (s *scanner) alias() (Name, bool) {
	if !s.skip("AS") && s.is("SET", "WHERE", "USING", "VALUES", "VALUE", "DEFAULT", "SELECT", "OUTPUT", "WITH", "RETURNING",
		"ORDER", "LIMIT", "JOIN", "INNER", "LEFT", "RIGHT", "CROSS", "FULL", "NATURAL", "STRAIGHT_JOIN", "ON", "FROM",
		"USE", "FORCE", "IGNORE", "INDEXED", "NOT", "PARTITION", "OVERRIDING", "TABLE") {
		return Name{}, false
	}
	return s.name()
}

// Parse reads the rest of the statement.
func (w *Write) Parse() {
	s := w.rest
	if w.verb.start > w.first.start {
		w.With = Fragment{Text: s.sql[:w.verb.start], dialect: w.dialect}
	}
	// Comments before the first token may be hints, so they count as part of the statement.
	start, target := token{}, s.token
	s.skip("ONLY")
	ref, _ := s.name()
	if alias, ok := s.alias(); ok {
		ref = alias
	}
	if w.changed.table.Written != "" {
		ref = w.changed.ref()
	}
	w.Ref, w.arguments = ref.Written, countArguments(w.dialect, s.sql)
	if w.Verb == Update || w.Verb == Delete {
		w.readTarget(&s, target)
	}
	w.Head = s.since(start)
	switch w.Verb {
	case Insert:
		w.readInserted(&s)
	case Merge:
		w.readMerged(&s)
	}
	w.readClauses(&s, start)
	for _, name := range w.deleted {
		w.WritesOthers = w.WritesOthers || !strings.EqualFold(name.Base, ref.Base)
	}
	for _, a := range w.Set.assignments() {
		if table := a.Column.Qualifier; w.Joined && table != "" && !strings.EqualFold(table[strings.LastIndexByte(table, '.')+1:], ref.Base) {
			w.WritesOthers = true
		} else {
			w.Assignments = append(w.Assignments, a)
		}
	}
	w.account(&s)
}

// readTarget reads on from the table's name and alias to the first clause.
func (w *Write) readTarget(s *scanner, first token) {
	w.Target = s.since(first)
	if s.dialect == SQLServer && s.is("WITH") && s.peek().is("(") {
		s.next()
		open := s.token
		s.skipGroup()
		w.Hints = s.since(open)
	}
	plain := true
	for ; s.kind != end && !s.atClause() && (s.dialect != Postgres || !s.is("USING")); s.next() {
		if s.depth > 0 {
			continue
		}
		w.Joined = w.Joined || s.is(",", "JOIN", "USING", "STRAIGHT_JOIN")
		plain = plain && s.dialect == MySQL && s.is("USE", "FORCE", "IGNORE", "INDEX", "KEY", "PARTITION", "(", ")")
	}
	if w.Unknown = w.Unknown || !plain && !w.Joined; w.Hints.Text == "" {
		w.Target = s.since(first)
	}
}

func (s *scanner) atClause() bool {
	return s.depth == 0 && !s.previous.is(".") &&
		(s.is("SET", "WHERE", "ORDER", "LIMIT", "RETURNING", ";") || s.is("FROM") && !s.previous.is("DISTINCT") || s.atOutput())
}

// atOutput tells SQL Server's clause from a column of that name, as the word is not reserved.
func (s *scanner) atOutput() bool {
	if s.dialect != SQLServer || !s.is("OUTPUT") {
		return false
	}
	ahead := *s
	ahead.next()
	return strings.EqualFold(ahead.identifier(), "INSERTED") || strings.EqualFold(ahead.identifier(), "DELETED")
}

func (w *Write) readClauses(s *scanner, start token) {
	w.BeforeWhere = s.since(start)
	for expected := clauseOrder[w.dialect]; s.kind != end && !s.is("RETURNING", ";"); {
		keyword := s.token
		if w.Verb == Delete && keyword.is("USING") {
			keyword.text = "FROM"
		}
		place := slices.IndexFunc(expected, func(word string) bool { return keyword.is(word) || word == "SET" && keyword.is("UPDATE") })
		w.Unknown, expected = w.Unknown || place < 0, expected[place+1:]
		s.next()
		if keyword.is("SET", "UPDATE") {
			w.BeforeSet = s.since(start)
		}
		clause := s.until(func() bool { return s.atClause() && (!keyword.is("ORDER") || !s.is("LIMIT")) })
		w.Unknown = w.Unknown || clause.Text == "" // it is an error, which to leave the clause out would hide
		switch {
		case keyword.is("SET", "UPDATE"):
			w.Set = clause
		case keyword.is("OUTPUT"):
			w.Output = clause
		case keyword.is("FROM"):
			w.From = clause
		case keyword.is("WHERE"):
			w.Where = clause
		default:
			w.Tail = s.since(keyword)
		}
		if !keyword.is("WHERE", "ORDER", "LIMIT") {
			w.BeforeWhere = s.since(start)
		}
	}
	w.Body = s.since(start)
	if s.skip("RETURNING") {
		w.Returning = s.until(func() bool { return s.is(";") })
		w.Unknown = w.Unknown || w.Returning.Text == ""
	}
}

func (f Fragment) assignments() (all []Assignment) {
	for s := f.scan(); s.kind != end; s.next() {
		var columns []Name
		if s.skip("(") { // (a, b) = (…)
			columns = s.nameList()
			s.skip(")")
		} else if column, ok := s.name(); ok {
			columns = []Name{column}
		}
		s.skip(":", "=")
		value := s.until(func() bool { return s.depth == 0 && s.is(",") })
		for _, column := range columns {
			all = append(all, Assignment{Column: column, Value: value})
		}
	}
	return all
}

// Writes returns the names of the columns that the statement gives values.
func (w *Write) Writes() []string {
	names := append([]string(nil), w.Columns...)
	for _, assignment := range w.Assignments {
		names = append(names, assignment.Column.Base)
	}
	return names
}
