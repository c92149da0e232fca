package sqltext

// readInserted reads an INSERT's columns and its values or query, and stops before the SET of its
// conflict clause, or before RETURNING.
func (w *Write) readInserted(s *scanner) {
	if s.dialect == MySQL && s.is("PARTITION") || s.dialect == SQLServer && s.is("WITH") {
		s.next()
		s.skipGroup()
	}
	if s.is("(") && !s.peek().is("SELECT", "WITH", "VALUES", "TABLE", "(") {
		w.readColumns(s)
	}
	if s.atOutput() {
		s.next()
		w.Output = s.until(func() bool { return s.depth == 0 && s.is("VALUES", "DEFAULT", "SELECT") })
	}
	if s.skip("OVERRIDING") {
		s.skipPast("VALUE")
	}
	atEnd := func() bool { return s.kind == end || s.depth == 0 && s.is("RETURNING", ";") && !s.previous.is(".") }
	atConflict := func() bool { return atEnd() || s.depth == 0 && s.is("ON") && s.peek().is("CONFLICT", "DUPLICATE") }
	atRowAlias := func() bool { return s.dialect == MySQL && s.depth == 0 && s.is("AS") }
	first := s.token
	switch {
	case s.dialect == MySQL && s.skip("SET"):
		w.Columns = []string{}
		for _, a := range s.until(func() bool { return atConflict() || atRowAlias() }).assignments() {
			w.Columns, w.assigned = append(w.Columns, a.Column.Base), append(w.assigned, a.Value)
		}
	case s.skip("DEFAULT"):
		s.skip("VALUES")
	case s.skip("VALUES", "VALUE"):
		w.readValues(s)
	}
	if !atConflict() && !atRowAlias() { // also where VALUES only starts a query
		s.until(atConflict)
		w.values, w.Source = Fragment{}, s.since(first)
	}
	s.until(func() bool {
		return atEnd() || s.depth == 0 && (s.is("SET") && s.previous.is("UPDATE") || s.dialect == MySQL && s.is("UPDATE") && s.previous.is("KEY"))
	})
}

// readMerged is readInserted for the MERGE that GORM builds.
func (w *Write) readMerged(s *scanner) {
	for s.kind != end && !s.is("RETURNING", ";") && (!s.is("SET") || !s.previous.is("UPDATE")) {
		switch {
		case w.values.Text == "" && s.skip("VALUES"):
			w.readValues(s)
		case !s.is("(") || s.peek().is("VALUES"):
			s.next()
		case w.Columns == nil && w.values.Text != "":
			w.readColumns(s)
		default:
			s.skipGroup()
		}
	}
}

func (w *Write) readColumns(s *scanner) {
	w.Columns = []string{}
	depth := s.depth
	for s.next(); s.kind != end && s.depth > depth; s.skip(",") {
		if name, ok := s.name(); ok {
			w.Columns = append(w.Columns, name.Base)
		}
		s.until(func() bool { return s.depth == depth || s.depth == depth+1 && s.is(",") }) // past a subscript
	}
	s.next()
}

func (w *Write) readValues(s *scanner) {
	first := s.token
	for s.skip("ROW"); s.is("("); s.skip("ROW") {
		if s.skipGroup(); !s.skip(",") {
			break
		}
	}
	w.values = s.since(first)
}

// Rows returns the values of an INSERT or a MERGE, by row and then as in Columns.
func (w *Write) Rows() [][]Fragment {
	if w.assigned != nil {
		return [][]Fragment{w.assigned}
	}
	var rows [][]Fragment
	s := w.values.scan()
	for s.skip("ROW"); s.is("("); s.skip(",", "ROW") {
		row := make([]Fragment, 0, len(w.Columns))
		for s.next(); s.kind != end && s.depth > 0; s.skip(",") {
			row = append(row, s.until(func() bool { return s.depth == 0 || s.depth == 1 && s.is(",") }))
			if s.depth == 0 {
				break
			}
		}
		s.next()
		rows = append(rows, row)
	}
	return rows
}

// Copies returns the tables that an INSERT's query reads, at any depth.
func (w *Write) Copies() (tables []Name) {
	for _, f := range []Fragment{w.With, w.Source} {
		for s := f.scan(); s.kind != end; s.next() {
			if !s.is("FROM", "TABLE") {
				continue
			}
			ahead := *s
			ahead.next()
			for _, found := range ahead.sources() {
				tables = append(tables, found.table)
			}
		}
	}
	return tables
}
