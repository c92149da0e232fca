package sqltext

import (
	"cmp"
	"slices"
	"strings"
)

// A Script is what raw SQL, of one statement or several, does to tables and to its transaction.
type Script struct {
	Writes   []RawWrite
	Commands []Command
	// Statements counts them. Direct says that the only one is itself its one write, so that
	// the rows affected are that write's.
	Statements int
	Direct     bool
	// Single says that the only one starts as a write does, or with a WITH.
	Single bool
	// ChangesSchema says that a table may have other columns afterwards.
	ChangesSchema bool
}

// A RawWrite is one table that raw SQL changes.
type RawWrite struct {
	Verb  Verb
	Table Name
}

// A Command controls a transaction.
type Command struct {
	Kind CommandKind
	// Savepoint is its name, in the case that the database compares by.
	Savepoint string
}

// A CommandKind is a kind of Command.
type CommandKind int

// The kinds of command.
const (
	Begin CommandKind = iota + 1
	Commit
	Rollback
	Savepoint
	RollbackTo
	Release
	// MayCommit is a statement before which MySQL may commit by itself.
	MayCommit
)

// Has reports whether the script has a command of one of the kinds.
func (script *Script) Has(kinds ...CommandKind) bool {
	return slices.ContainsFunc(script.Commands, func(c Command) bool { return slices.Contains(kinds, c.Kind) })
}

// Plain reports, quickly, whether SQL is one statement that leaves its transaction and the schema alone.
func Plain(dialect Dialect, sql string) bool {
	s := scanner{dialect: dialect, sql: sql}
	s.next()
	return s.is("SELECT", "INSERT", "UPDATE", "DELETE") && !strings.Contains(strings.TrimRight(sql, "; \n"), ";")
}

// ReadScript reads raw SQL.
func ReadScript(dialect Dialect, sql string) Script {
	var script Script
	s := scan(dialect, sql)
	for s.skip(";"); s.kind != end; s.skip(";") {
		script.Statements++
		script.Single = script.Statements == 1 && s.is("INSERT", "UPDATE", "DELETE", "REPLACE", "WITH")
		if dialect == MySQL && s.is("SET") && s.peek().is("STATEMENT") {
			s.skipPast("FOR")
		}
		script.Direct = s.is("INSERT", "UPDATE", "DELETE", "MERGE", "REPLACE")
		if dialect == MySQL && s.is("CREATE", "ALTER", "DROP", "RENAME", "TRUNCATE", "LOCK", "UNLOCK", "BEGIN", "START", "GRANT",
			"REVOKE", "ANALYZE", "OPTIMIZE", "REPAIR", "CHECK", "FLUSH", "CALL") {
			script.Commands = append(script.Commands, Command{Kind: MayCommit})
		}
		switch {
		case s.is("DO") && dialect == Postgres:
			script.ChangesSchema = true
			script.readBlock(s)
		case s.isDefinition():
			script.ChangesSchema = true
			s.skipDefinition()
			script.readWrites(s)
		case s.is("EXPLAIN") && !strings.Contains(strings.ToUpper(sql), "ANALY"): // with a Z or an S
			s.skipDefinition()
		case s.is("COPY") && dialect == Postgres, s.is("LOAD") && dialect == MySQL:
			script.readLoad(s)
		default:
			script.readCommand(s)
			script.readWrites(s)
		}
	}
	script.Direct = script.Direct && script.Statements == 1 && len(script.Writes) == 1
	return script
}

func (s *scanner) isDefinition() bool {
	return s.is("CREATE", "ALTER", "DROP", "RENAME", "GRANT", "REVOKE", "DENY", "COMMENT", "PREPARE")
}

// skipPast passes over a word and all before it, within the statement.
func (s *scanner) skipPast(word string) {
	s.until(func() bool { return s.is(";", word) })
	s.skip(word)
}

// skipDefinition passes over a statement whose writes, such as a trigger's, do not run now. It
// stops at the query that fills a new table, which may have some that do.
func (s *scanner) skipDefinition() {
	routine, table := false, false
	for blocks := 0; s.kind != end && (blocks > 0 || s.depth > 0 || !s.is(";")); s.next() {
		switch {
		case s.depth > 0:
		case table && s.is("WITH") && s.previous.is("AS"):
			return
		case !routine && s.is("TABLE"):
			table = true
		case !table && s.is("TRIGGER", "PROCEDURE", "PROC", "FUNCTION", "EVENT") && !s.previous.is("DROP"):
			routine = true
		case routine && s.is("BEGIN", "CASE") && !s.previous.is("END"):
			blocks++
		case routine && s.is("END") && !s.peek().is("IF", "LOOP", "WHILE", "REPEAT"):
			blocks--
		}
	}
}

// readBlock finds the writes that a PostgreSQL DO statement may run.
func (script *Script) readBlock(s *scanner) {
	for ; s.kind != end && !s.is(";"); s.next() {
		if s.kind != literal {
			continue
		}
		for body := scan(Postgres, s.unquoted()); body.kind != end; {
			switch {
			case body.isDefinition():
				body.skipDefinition()
			case body.isVerb() && !body.previous.is("FOR"):
				script.readWrites(body)
			default:
				body.next()
			}
		}
	}
}

// readLoad reads PostgreSQL's COPY or MySQL's LOAD DATA.
func (script *Script) readLoad(s *scanner) {
	if s.dialect == MySQL {
		s.skipPast("TABLE")
	} else {
		s.next()
	}
	table, named := s.name()
	if named && s.is("(") {
		s.skipGroup()
	}
	if named && !s.is("TO") {
		script.add(RawWrite{Verb: Insert, Table: table})
	}
	script.readWrites(s)
}

func (script *Script) add(write RawWrite) {
	if !slices.Contains(script.Writes, write) {
		script.Writes = append(script.Writes, write)
	}
}

func (script *Script) readCommand(s *scanner) {
	add := func(kind CommandKind) {
		command := Command{Kind: kind}
		if kind == Savepoint || kind == RollbackTo || kind == Release {
			if command.Savepoint = s.identifier(); s.dialect == MySQL || s.dialect == SQLite {
				command.Savepoint = strings.ToLower(strings.Trim(command.Savepoint, "'"))
			}
		}
		script.Commands = append(script.Commands, command)
	}
	first, second := s.token, s.peek()
	transactSQL := s.dialect == SQLServer
	if !first.is("BEGIN", "START", "COMMIT", "END", "ROLLBACK", "ABORT", "SAVEPOINT", "SAVE", "RELEASE") ||
		first.is("START") && !second.is("TRANSACTION") ||
		transactSQL && first.is("BEGIN", "END") && !second.is("TRAN", "TRANSACTION") ||
		s.dialect == MySQL && (first.is("END") || second.is("NOT")) {
		return
	}
	s.next()
	s.skip("WORK", "TRAN", "TRANSACTION")
	switch {
	case first.is("BEGIN", "START"):
		add(Begin)
	case first.is("SAVEPOINT", "SAVE"):
		add(Savepoint)
	case first.is("RELEASE"):
		s.skip("SAVEPOINT")
		add(Release)
	case first.is("COMMIT", "END"):
		add(Commit)
	case s.skip("TO") || transactSQL && s.isName():
		s.skip("SAVEPOINT")
		add(RollbackTo)
	default:
		add(Rollback)
	}
	if s.is("AND") && s.peek().is("CHAIN") {
		add(Begin)
	}
}

// isVerb reports whether a write starts here. Its words also occur in locking and conflict
// clauses, as names, and as functions.
func (s *scanner) isVerb() bool {
	return s.is("INSERT", "REPLACE", "UPDATE", "DELETE", "MERGE", "TRUNCATE") &&
		!s.previous.is("DO", "KEY", "ON", "AS", ".", ",", "SELECT") && !s.peek().is(",", "JOIN") &&
		(!s.peek().is("(") || s.dialect == MySQL && s.is("UPDATE"))
}

// readWrites finds the writes of one statement, also inside its common table expressions.
func (script *Script) readWrites(s *scanner) {
	for first, merging := s.start, false; s.kind != end && !s.is(";"); {
		if !s.isVerb() || s.previous.is("FOR") && s.start > first || s.previous.is("THEN") && merging {
			s.next()
			continue
		}
		merging = merging || s.is("MERGE")
		verb := Verb(strings.ToUpper(s.text))
		if verb == "REPLACE" {
			verb = Insert
		}
		for s.next(); s.isModifier(); {
			s.next()
		}
		if s.dialect == SQLServer && s.skip("TOP") {
			s.skipGroup()
			s.skip("PERCENT")
		}
		for _, table := range s.tablesOf(verb) {
			script.add(RawWrite{Verb: verb, Table: table})
		}
	}
}

// tablesOf reads the tables that a write changes.
func (s *scanner) tablesOf(verb Verb) []Name {
	var named []Name
	if verb == Delete {
		named = s.deletedNames()
	}
	s.skip("INTO", "FROM", "TABLE", "(")
	if verb == Truncate {
		return s.nameList()
	}
	ahead := *s
	if len(named) == 0 {
		s.skip("ONLY")
		first, ok := s.name()
		if !ok {
			return nil
		}
		named = []Name{first}
	}
	if verb != Update && verb != Delete || s.dialect == Postgres || s.dialect == SQLite {
		return named
	}
	// MySQL and SQL Server can name the table by an alias, and MySQL can update all that it joins.
	for _, source := range ahead.sources() {
		i := slices.IndexFunc(named, func(n Name) bool { return n.Qualifier == "" && strings.EqualFold(n.Base, source.ref().Base) })
		switch {
		case i >= 0:
			named[i] = source.table
		case verb == Update && s.dialect == MySQL && !slices.Contains(named, source.table):
			named = append(named, source.table)
		}
	}
	return named
}

type source struct {
	table, alias Name
}

// ref returns what the statement calls the table.
func (s source) ref() Name { return cmp.Or(s.alias, s.table) }

// sources lists the tables that a statement starts with, joins, or has after FROM.
func (s *scanner) sources() (sources []source) {
	depth, inSet := s.depth, false
	for expected := true; s.kind != end && s.depth >= depth && (s.depth > depth || !s.is(";", "WHERE")); {
		if expected {
			expected = false
			if table, ok := s.name(); ok {
				alias, _ := s.alias()
				sources = append(sources, source{table: table, alias: alias})
			}
			continue
		}
		if s.depth == depth {
			inSet = s.is("SET") || inSet && !s.is("FROM")
			expected = s.is("JOIN", "STRAIGHT_JOIN", "FROM", "USING") || s.is(",") && !inSet
		}
		s.next()
	}
	return sources
}
