package sqltext

import (
	"cmp"
	"slices"
	"strconv"
	"strings"
)

// A Fragment is a stretch of a statement. The zero Fragment is an absent one.
type Fragment struct {
	Text    string
	dialect Dialect
	// parameters counts those before it, which gives each "?" in it its argument.
	parameters int
}

// since returns the fragment from a token up to the current one.
func (s *scanner) since(first token) Fragment {
	if first.start >= s.start {
		return Fragment{}
	}
	return Fragment{Text: s.sql[first.start : s.previous.start+len(s.previous.text)], dialect: s.dialect, parameters: first.parameters}
}

// until reads on to the end, or to the first token at which stop holds, and returns what it has passed.
func (s *scanner) until(stop func() bool) Fragment {
	first := s.token
	for s.kind != end && !stop() {
		s.next()
	}
	return s.since(first)
}

func (f Fragment) scan() *scanner {
	s := &scanner{dialect: f.dialect, sql: f.Text}
	s.parameters = f.parameters
	s.next()
	return s
}

// argument returns the index of the current parameter's argument.
func (s *scanner) argument() int {
	if number, err := strconv.Atoi(strings.TrimLeft(s.text, "$@p")); err == nil {
		return number - 1
	}
	return s.parameters
}

// Argument returns the index of the argument, if the fragment is one parameter and no more.
func (f Fragment) Argument() (index int, ok bool) {
	s := f.scan()
	return s.argument(), s.kind == parameter && s.peek().kind == end
}

// Is reports whether the fragment is one of the words.
func (f Fragment) Is(words ...string) bool {
	s := f.scan()
	return s.is(words...) && s.peek().kind == end
}

// Has reports whether one of the words is in the fragment.
func (f Fragment) Has(words ...string) bool {
	s := f.scan()
	s.until(func() bool { return s.is(words...) })
	return s.kind != end
}

// Leads reports whether one of the words is in the fragment, outside all parentheses.
func (f Fragment) Leads(words ...string) bool {
	s := f.scan()
	s.until(func() bool { return s.depth == 0 && s.is(words...) })
	return s.kind != end
}

// Literal returns the text of the number or the string that is all of the fragment, if it is plainly spelled.
func (f Fragment) Literal() (text string, isNumber, ok bool) {
	s := f.scan()
	switch {
	case s.peek().kind != end:
	case s.kind == word && strings.Trim(s.text, "0123456789") == "":
		return cmp.Or(strings.TrimLeft(s.text, "0"), "0"), true, true
	case s.kind == literal && s.text[0] == '\'' && !s.doubtful && !strings.Contains(s.text, `\`):
		return s.unquoted(), false, true
	}
	return "", false, false
}

// Mentions reports whether a name, such as a column's, is in the fragment, in any case.
func (f Fragment) Mentions(name string) bool {
	s := f.scan()
	s.until(func() bool { return s.isName() && strings.EqualFold(s.identifier(), name) })
	return s.kind != end
}

// Fixes reports whether a condition on the table called ref plainly says which one value each of the
// columns has, as GORM's own conditions on a key do. If in doubt it says no.
func (f Fragment) Fixes(ref string, columns []string) bool {
	table := ParseName(f.dialect, ref).Base
	var fixed []string
	for s, starts := f.scan(), true; s.kind != end; {
		if s.depth == 0 && s.is("OR", "CASE", "BETWEEN") {
			return false
		}
		if starts {
			ahead := *s
			name, named := ahead.name()
			if named && ahead.skip("=") && ahead.isValue() && (name.Qualifier == "" || name.Qualifier == table) {
				if ahead.next(); ahead.kind == end || ahead.is("AND") {
					fixed = append(fixed, name.Base)
				}
			}
		}
		starts = s.depth == 0 && s.is("AND")
		s.next()
	}
	return !slices.ContainsFunc(columns, func(column string) bool { return !slices.Contains(fixed, column) })
}

// Volatile reports whether the fragment may have another value when it is evaluated again.
func (f Fragment) Volatile() bool {
	return f.Chancy() || f.Has("NOW", "SYSDATE", "CURDATE", "CURTIME",
		"CURRENT_DATE", "CURRENT_TIME", "CURRENT_TIMESTAMP", "LOCALTIME", "LOCALTIMESTAMP", "UNIX_TIMESTAMP", "UTC_DATE",
		"UTC_TIME", "UTC_TIMESTAMP", "GETDATE", "GETUTCDATE", "SYSDATETIME", "SYSUTCDATETIME", "SYSDATETIMEOFFSET")
}

// Chancy reports whether it may have another even within one PostgreSQL statement, whose time stands still.
func (f Fragment) Chancy() bool {
	return f.HasEffects() || f.Has("TABLESAMPLE") || f.Has("SKIP") && f.Has("LOCKED") ||
		f.calls("RAND", "RANDOM", "RANDOM_BYTES", "CRYPT_GEN_RANDOM", "UUID", "UUID_SHORT", "SYS_GUID", "NEWID", "GEN_RANDOM_UUID", "CLOCK_TIMESTAMP")
}

// HasEffects reports whether to evaluate the fragment changes a sequence, a variable or a lock.
func (f Fragment) HasEffects() bool {
	s := f.scan()
	s.until(func() bool {
		return s.is("NEXTVAL") || s.is("=") && s.previous.is(":") || s.is("VALUE") && s.previous.is("NEXT")
	})
	return s.kind != end || f.calls("SETVAL", "GET_LOCK", "RELEASE_LOCK", "PG_TRY_ADVISORY_LOCK", "PG_TRY_ADVISORY_XACT_LOCK")
}

func (f Fragment) calls(functions ...string) bool {
	s := f.scan()
	s.until(func() bool { return s.is("(") && s.previous.is(functions...) })
	return s.kind != end
}

// AfterTable returns what follows a table's name, if the fragment starts with that name and gives it no alias.
func (f Fragment) AfterTable(table Name) (Fragment, bool) {
	s := f.scan()
	name, _ := s.name()
	ok := strings.EqualFold(name.Base, table.Base) && strings.EqualFold(name.Qualifier, table.Qualifier) &&
		(s.kind == end || s.is(",", "JOIN", "INNER", "LEFT", "CROSS"))
	return s.until(func() bool { return false }), ok
}

// Reads reports whether a table of a name is among those that a FROM clause lists or joins.
func (f Fragment) Reads(name string) bool {
	return slices.ContainsFunc(f.scan().sources(), func(s source) bool {
		return strings.EqualFold(s.table.Base, name) || strings.EqualFold(s.alias.Base, name)
	})
}

// A Query is a new statement, put together from text, values and another's fragments.
type Query struct {
	dialect  Dialect
	original []any
	text     strings.Builder
	// Args are the new statement's arguments.
	Args []any
}

// NewQuery starts a statement whose fragments come from w, which ran with args.
func (w *Write) NewQuery(args []any) *Query {
	return &Query{dialect: w.dialect, original: args}
}

// SQL adds text of ours.
func (q *Query) SQL(texts ...string) *Query {
	for _, text := range texts {
		q.text.WriteString(text)
	}
	return q
}

// Value adds a parameter.
func (q *Query) Value(value any) *Query {
	q.Args = append(q.Args, value)
	return q.SQL(q.dialect.Parameter(len(q.Args)))
}

// Parameter returns the placeholder of an argument, counted from 1.
func (d Dialect) Parameter(number int) string {
	switch d {
	case Postgres:
		return "$" + strconv.Itoa(number)
	case SQLServer:
		return "@p" + strconv.Itoa(number)
	}
	return "?"
}

// Clause adds a keyword and a fragment, unless the fragment is absent.
func (q *Query) Clause(keyword string, f Fragment) *Query {
	if f.Text == "" {
		return q
	}
	return q.SQL(keyword).Fragment(f)
}

// Fragment adds a fragment with its arguments.
func (q *Query) Fragment(f Fragment) *Query { return q.add(f, "") }

// Locking adds a fragment with a locking clause at the end of each of its subqueries.
func (q *Query) Locking(f Fragment, lock string) *Query { return q.add(f, lock) }

func (q *Query) add(f Fragment, lock string) *Query {
	copied := 0
	var subqueries []int // the depths of those that are open and have no lock of their own
	for s := f.scan(); s.kind != end; s.next() {
		last := len(subqueries) - 1
		switch {
		case s.kind == parameter && s.argument() >= 0 && s.argument() < len(q.original):
			q.SQL(f.Text[copied:s.start]).Value(q.original[s.argument()])
			copied = s.at
		case lock == "":
		case s.is("SELECT") && s.depth > 0 && (last < 0 || subqueries[last] != s.depth):
			subqueries = append(subqueries, s.depth)
		case last >= 0 && s.depth == subqueries[last] && s.is("FOR", "LOCK"):
			subqueries = subqueries[:last]
		case last >= 0 && s.depth < subqueries[last]:
			q.SQL(f.Text[copied:s.start], lock)
			copied, subqueries = s.start, subqueries[:last]
		}
	}
	return q.SQL(f.Text[copied:])
}

// String returns the statement's text.
func (q *Query) String() string { return q.text.String() }
