package sqltext

import "strings"

// Pure reports whether an expression can be evaluated once more, elsewhere, to the same value and with no effect.
func (f Fragment) Pure() bool {
	if f.Text == "" || f.Volatile() || f.Has("SELECT", "DEFAULT", "@") || f.scan().is("(") && f.Has(",") {
		return false
	}
	s := f.scan()
	s.until(func() bool {
		return s.is("(") && s.previous.isName() && !s.previous.is("CAST", "COALESCE", "NULLIF", "IFNULL", "IF", "LOWER", "UPPER", "TRIM",
			"CONCAT", "REPLACE", "SUBSTR", "SUBSTRING", "ABS", "AND", "OR", "NOT", "IN", "WHEN", "THEN", "ELSE")
	})
	return s.kind == end
}

// IsValue reports whether the fragment is one parameter or literal.
func (f Fragment) IsValue() bool {
	s := f.scan()
	return s.kind != end && s.isValue() && s.peek().kind == end
}

// Column returns the name that the fragment is, if it is no more than that. MySQL's VALUES(name) counts as excluded.name.
func (f Fragment) Column() (Name, bool) {
	s := f.scan()
	if s.is("VALUES", "VALUE") && s.peek().is("(") {
		s.next()
		s.next()
		name, ok := s.name()
		name.Qualifier = "excluded"
		return name, ok && s.skip(")") && s.kind == end
	}
	name, ok := s.name()
	return name, ok && s.kind == end
}

// Parameters returns how many arguments SQL takes by position, and whether it uses one of them twice.
func Parameters(dialect Dialect, sql string) (count int, repeats bool) {
	used := map[int]bool{}
	for s := scan(dialect, sql); s.kind != end; s.next() {
		if s.kind == parameter {
			count, repeats, used[s.argument()] = max(count, s.argument()+1), repeats || used[s.argument()], true
		}
	}
	return count, repeats
}

// HasWord reports whether one of the keywords is in SQL.
func HasWord(dialect Dialect, sql string, words ...string) bool {
	return Fragment{Text: sql, dialect: dialect}.Has(words...)
}

// MayAssign reports whether any SET in SQL may give a column a value.
func MayAssign(dialect Dialect, sql, column string) bool {
	depth, inValue := -1, false // of the list of assignments that is being read
	for s := scan(dialect, sql); s.kind != end; s.next() {
		switch {
		case s.is("SET"), s.is("UPDATE") && s.previous.is("KEY"):
			depth, inValue = s.depth, false
		case s.depth < depth, s.depth == depth && s.is("WHERE", "RETURNING", "ORDER", ";"), s.depth == depth && s.is("FROM") && !s.previous.is("DISTINCT"):
			depth = -1
		case s.depth == depth && s.is(",", "="):
			inValue = s.is("=")
		case depth >= 0 && !inValue && s.isName() && strings.EqualFold(s.identifier(), column):
			return true
		}
	}
	return false
}
