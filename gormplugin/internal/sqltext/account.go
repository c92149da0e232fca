package sqltext

import (
	"slices"
	"strings"
)

// clauseOrder has the clauses that may lie between a write's table and its RETURNING.
var clauseOrder = map[Dialect][]string{
	Postgres:  {"SET", "FROM", "WHERE"},
	SQLite:    {"SET", "FROM", "WHERE", "ORDER", "LIMIT"},
	MySQL:     {"SET", "WHERE", "ORDER", "LIMIT"},
	SQLServer: {"SET", "OUTPUT", "FROM", "WHERE"},
}

// account sets Unknown and Several, once s is at the end of the statement.
func (w *Write) account(s *scanner) {
	before := w.With.scan()
	before.skipIdentityInsert()
	s.skipIdentityInsert()
	w.Several = s.kind != end || w.With.Has(";") && before.kind != end || len(ReadScript(w.dialect, w.With.Text).Writes) > 0
	w.Unknown = w.Unknown || s.doubtful || s.open != 0 || before.kind != end && !before.is("WITH") ||
		w.dialect == SQLServer && (w.Returning.Text != "" || w.Source.Text != "") ||
		w.Verb == Delete && w.Set.Text != "" || w.Verb != Insert && w.Table.Qualifier == "" && w.With.defines(w.Table.Base)
	if w.Verb == Merge { // its Set runs on into the WHEN NOT MATCHED that GORM gives it
		w.Unknown = w.Unknown || w.Body.Has("DELETE")
		return
	}
	w.Unknown = w.Unknown || slices.ContainsFunc([]Fragment{w.Set, w.Output, w.Where, w.Tail}, Fragment.runsOn) ||
		w.Returning.scan().is("WITH")
}

// defines reports whether a WITH has a query of a name, which our own queries would then read for the table.
func (f Fragment) defines(name string) bool {
	s := f.scan()
	s.until(func() bool { return s.depth == 0 && s.isName() && strings.EqualFold(s.identifier(), name) })
	return s.kind != end
}

// skipIdentityInsert passes over semicolons, and what GORM sends around an INSERT on SQL Server.
func (s *scanner) skipIdentityInsert() {
	if s.skip(";"); s.dialect == SQLServer && s.is("SET") && s.peek().is("IDENTITY_INSERT") {
		s.skipPast("IDENTITY_INSERT")
		s.name()
		s.skip("ON", "OFF", ";")
	}
}

// The words that may follow an operand within an expression. Another operand comes after an operator.
var (
	operators = strings.Fields(`AND OR XOR NOT IS IN BETWEEN SYMMETRIC ASYMMETRIC LIKE ILIKE RLIKE REGEXP GLOB MATCH AGAINST SOUNDS
		SIMILAR TO ESCAPE UESCAPE COLLATE BINARY DIV MOD CASE WHEN THEN ELSE DISTINCT FROM OVERLAPS MEMBER INTERVAL AT ZONE AS BY LIMIT`)
	suffixes = strings.Fields(`END ISNULL NOTNULL ASC DESC PRECISION VARYING ARRAY WITHOUT TIME VALUE OBJECT SCALAR NORMALIZED
		MICROSECOND SECOND MINUTE HOUR DAY WEEK MONTH QUARTER YEAR SECOND_MICROSECOND MINUTE_MICROSECOND MINUTE_SECOND
		HOUR_MICROSECOND HOUR_SECOND HOUR_MINUTE DAY_MICROSECOND DAY_SECOND DAY_MINUTE DAY_HOUR YEAR_MONTH`)
)

// runsOn reports whether a list of expressions goes on into something else, which shows as a word
// where only an operator can be.
func (f Fragment) runsOn() bool {
	afterOperand := false
	for s := f.scan(); s.kind != end; s.next() {
		switch {
		case s.depth > 0:
		case s.kind == mark || s.is("@"):
			afterOperand = s.is(")", "]")
		case s.kind != word || !afterOperand && !s.is(operators...):
			afterOperand = true
		case s.is("OPERATOR"):
			s.until(func() bool { return s.is(")") })
			afterOperand = false
		case s.is(operators...), s.is("OF") && s.previous.is("MEMBER"), s.is("FOR") && s.previous.is("VALUE"), s.is("WITH") && s.peek().is("TIME"):
			afterOperand = false
		case !s.is(suffixes...):
			return true
		}
	}
	return false
}
