package sqltext

import (
	"slices"
	"strings"
)

// Is reports whether a parsed write is all that a script does, so that to capture it misses nothing.
func (w *Write) Is(script *Script) bool {
	// A join lists the tables that it only reads, too.
	return script.Single && w.Verb != Merge && !w.WritesOthers && !w.Several &&
		slices.Contains(script.Writes, RawWrite{Verb: w.Verb, Table: w.Table}) && (len(script.Writes) == 1 || w.Joined)
}

// Unattributed reports whether a parsed join sets a column without saying of which table.
func (w *Write) Unattributed() bool {
	return w.Joined && slices.ContainsFunc(w.Assignments, func(a Assignment) bool { return a.Column.Qualifier == "" })
}

// Takes reports whether a statement's parameters fit a number of arguments, as far as that is needed
// to put other statements together from its parts. PostgreSQL's drivers take options among them.
func (w *Write) Takes(arguments int) bool {
	switch w.dialect {
	case SQLite:
		return true
	case Postgres:
		return w.arguments <= arguments
	}
	return w.arguments == arguments
}

// CountsEarlierRows reports whether a parsed write asks how many rows the statement before it has met,
// which would then be one of ours.
func (w *Write) CountsEarlierRows() bool {
	return w.dialect == MySQL && w.Body.calls("ROW_COUNT", "FOUND_ROWS") || w.dialect == SQLite && w.Body.calls("CHANGES")
}

// Simple reports whether a parsed write of SQL Server's names one table and gives its values itself, without
// variables, hints or output. There statements need no semicolon between them, so more cannot be read for certain.
func (w *Write) Simple() bool {
	s := w.Body.scan()
	s.until(func() bool {
		return s.kind == word && strings.HasPrefix(s.text, "@") || s.is("?", ":", "SELECT", "EXEC", "EXECUTE")
	})
	return s.kind == end && !w.Unknown && !w.Joined && w.Ref == w.Table.Written && (w.Verb != Insert || len(w.Columns) > 0 && w.values.Text != "") &&
		w.With.Text+w.Hints.Text+w.Output.Text+w.From.Text+w.Source.Text == ""
}

// countArguments returns how many arguments a statement's parameters take.
func countArguments(dialect Dialect, sql string) (count int) {
	for s := scan(dialect, sql); s.kind != end; s.next() {
		if s.kind == parameter {
			count = max(count, s.argument()+1)
		}
	}
	return count
}
