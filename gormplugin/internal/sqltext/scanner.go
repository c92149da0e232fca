// Package sqltext finds the outline of SQL statements: what they write to, and where their
// clauses begin. It is no parser, and leaves every expression as the text that it is.
//
// No library does that for these four dialects. Each parser in Go knows one, refuses what its
// grammar lacks, and prints a statement back in its own words, whereas the application's text
// must reach the database as it was written.
package sqltext

import "strings"

// A Dialect is a database, by GORM's name for it.
type Dialect string

// The dialects.
const (
	Postgres  Dialect = "postgres"
	MySQL     Dialect = "mysql"
	SQLite    Dialect = "sqlite"
	SQLServer Dialect = "sqlserver"
)

// Quote returns an identifier that stays one, whatever it holds.
func (d Dialect) Quote(name string) string {
	switch d {
	case MySQL, SQLite:
		return "`" + strings.ReplaceAll(name, "`", "``") + "`"
	case SQLServer:
		return "[" + strings.ReplaceAll(name, "]", "]]") + "]"
	}
	return `"` + strings.ReplaceAll(name, `"`, `""`) + `"`
}

type kind uint8

const (
	end kind = iota
	word
	quoted // an identifier in quotes
	literal
	parameter
	mark
)

type token struct {
	kind  kind
	text  string
	start int
	// depth counts the parentheses, and PostgreSQL's brackets, around it; a parenthesis is outside itself.
	depth int
	// parameters counts those before it.
	parameters int
}

func (t token) is(words ...string) bool {
	if t.kind != word && t.kind != mark {
		return false
	}
	for _, w := range words {
		if len(w) == len(t.text) && strings.EqualFold(w, t.text) {
			return true
		}
	}
	return false
}

func (t token) isName() bool { return t.kind == word || t.kind == quoted }

func (t token) isValue() bool {
	return t.kind == parameter || t.kind == literal || t.kind == word && isDigit(t.text[0])
}

// A scanner is at one token of a text. A copy of it looks ahead.
type scanner struct {
	token
	previous token
	dialect  Dialect
	sql      string
	at       int
	open     int
	// doubtful says that the database may read what has been passed in another way.
	doubtful bool
}

func scan(dialect Dialect, sql string) *scanner {
	s := &scanner{dialect: dialect, sql: sql}
	s.next()
	return s
}

func (s *scanner) peek() token {
	ahead := *s
	ahead.next()
	return ahead.token
}

// skip passes over any of the words, and reports whether there were some.
func (s *scanner) skip(words ...string) (skipped bool) {
	for ; s.is(words...); s.next() {
		skipped = true
	}
	return skipped
}

// skipGroup passes over a parenthesis and all in it.
func (s *scanner) skipGroup() {
	for depth := s.depth; s.kind != end; {
		if s.next(); s.depth <= depth {
			s.next()
			return
		}
	}
}

func (s *scanner) next() {
	s.previous = s.token
	s.skipBlanks()
	if s.kind == parameter {
		s.parameters++
	}
	s.start, s.depth = s.at, s.open
	s.kind = s.read()
	s.text = s.sql[s.start:s.at]
}

func (s *scanner) read() kind {
	if s.at >= len(s.sql) {
		return end
	}
	c, rest := s.sql[s.at], s.sql[s.at+1:]
	s.at++
	switch {
	case c == '(', c == '[' && s.dialect == Postgres:
		s.open++
	case c == ')', c == ']' && s.dialect == Postgres:
		s.open--
		s.depth, s.doubtful = s.open, s.doubtful || s.open < 0
	case c == ',':
	case c == '?' && (s.dialect == MySQL || s.dialect == SQLite):
		return parameter
	case c == '$' && s.dialect == Postgres:
		return s.readDollar(rest)
	case c == '@' && s.dialect == SQLServer && len(rest) > 1 && rest[0] == 'p' && isDigit(rest[1]):
		s.at++
		s.readWhile(isDigit)
		return parameter
	case c == '\'' && s.dialect == SQLite && s.previous.is("INTO", "UPDATE", "FROM", "."): // where only a name can be
		s.readQuoted('\'', false)
		return quoted
	case c == '\'':
		escapes := s.dialect == Postgres && s.previous.is("E") && s.previous.start == s.start-1
		s.readQuoted('\'', escapes || s.dialect == MySQL)
		return literal
	case c == '"':
		s.readQuoted('"', s.dialect == MySQL)
		return quoted
	case c == '`' && s.dialect != Postgres:
		s.readQuoted('`', false)
		return quoted
	case c == '[' && (s.dialect == SQLServer || s.dialect == SQLite):
		s.readQuoted(']', false)
		return quoted
	case isWord(c) || c == '@' || c == '#' && s.dialect == SQLServer:
		s.readWhile(isWord)
		return word
	}
	return mark
}

// readDollar reads $1, or a string between $tag$ and $tag$.
func (s *scanner) readDollar(rest string) kind {
	if rest != "" && isDigit(rest[0]) {
		s.readWhile(isDigit)
		return parameter
	}
	s.readWhile(func(c byte) bool { return c != '$' && isWord(c) })
	if !strings.HasPrefix(s.sql[s.at:], "$") {
		return mark
	}
	s.at++
	s.readPast(s.sql[s.start:s.at])
	return literal
}

func (s *scanner) readQuoted(quote byte, backslashEscapes bool) {
	for s.at < len(s.sql) {
		c := s.sql[s.at]
		s.at++
		doubled := c == quote && s.at < len(s.sql) && s.sql[s.at] == quote
		switch {
		case doubled, c == '\\' && backslashEscapes && s.at < len(s.sql):
			s.at++
		case c == quote:
			return
		}
	}
	s.doubtful = true // as under MySQL's NO_BACKSLASH_ESCAPES
}

func (s *scanner) readWhile(accept func(byte) bool) {
	for s.at < len(s.sql) && accept(s.sql[s.at]) {
		s.at++
	}
}

func (s *scanner) readPast(closer string) {
	if i := strings.Index(s.sql[s.at:], closer); i >= 0 {
		s.at += i + len(closer)
	} else {
		s.at = len(s.sql)
	}
}

func (s *scanner) skipBlanks() {
	for s.at < len(s.sql) {
		switch rest := s.sql[s.at:]; {
		case rest[0] <= ' ':
			s.at++
		case rest[0] != '-' && rest[0] != '/' && rest[0] != '#':
			return
		case rest[0] == '#' && s.dialect == MySQL,
			strings.HasPrefix(rest, "--") && (s.dialect != MySQL || len(rest) == 2 || rest[2] <= ' '):
			s.readPast("\n")
		case strings.HasPrefix(rest, "/*!") && s.dialect == MySQL: // MySQL runs what is in it
			s.at, s.doubtful = s.at+len("/*!"), true // depending on its version
			s.readWhile(isDigit)
		case strings.HasPrefix(rest, "/*"):
			s.doubtful = s.doubtful || s.dialect == MySQL && strings.HasPrefix(rest, "/*M!") // MariaDB runs what is in it
			s.skipComment()
		default:
			return
		}
	}
}

func (s *scanner) skipComment() {
	nests := s.dialect == Postgres || s.dialect == SQLServer
	s.at += len("/*")
	for depth := 1; depth > 0 && s.at < len(s.sql); s.at++ {
		if strings.HasPrefix(s.sql[s.at:], "*/") {
			depth--
			s.at++
		} else if nests && strings.HasPrefix(s.sql[s.at:], "/*") {
			depth++
			s.at++
		}
	}
}

func isDigit(c byte) bool { return c >= '0' && c <= '9' }

func isWord(c byte) bool {
	return c|0x20 >= 'a' && c|0x20 <= 'z' || isDigit(c) || c == '_' || c == '$' || c >= 0x80
}

// identifier returns the name that the current token spells.
func (s *scanner) identifier() string {
	if s.kind != quoted || len(s.text) < 2 {
		if s.dialect == Postgres {
			return strings.ToLower(s.text)
		}
		return s.text
	}
	closer := s.text[len(s.text)-1:]
	return strings.ReplaceAll(s.text[1:len(s.text)-1], closer+closer, closer)
}

// unquoted returns what is in a PostgreSQL string.
func (s *scanner) unquoted() string {
	if s.text[0] == '\'' {
		return strings.ReplaceAll(strings.TrimSuffix(s.text[1:], "'"), "''", "'")
	}
	tag := s.text[:strings.IndexByte(s.text[1:], '$')+2]
	return strings.TrimSuffix(s.text[len(tag):], tag)
}

// A Name is a table's or a column's name, without quotes.
type Name struct {
	// Qualifier is all before the last dot.
	Qualifier, Base string
	// Written is the whole name as the statement spells it.
	Written string
}

// name reads a dotted name, if there is one.
func (s *scanner) name() (name Name, ok bool) {
	for start := s.start; s.isName() || ok && s.is(".", "*"); s.next() {
		if s.is("*") {
			s.next()
			break
		}
		if !s.isName() {
			continue
		}
		if ok {
			name.Qualifier = strings.TrimPrefix(name.Qualifier+"."+name.Base, ".")
		}
		name.Base, name.Written, ok = s.identifier(), s.sql[start:s.at], true
		if !s.peek().is(".") {
			s.next()
			break
		}
	}
	return name, ok
}

// ParseName reads a table's name as GORM would quote it.
func ParseName(dialect Dialect, quotedName string) Name {
	name, _ := scan(dialect, quotedName).name()
	return name
}
