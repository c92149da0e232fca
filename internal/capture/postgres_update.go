package capture

import (
	"context"
	"slices"
	"strconv"
	"strings"
)

const (
	oldRows, lockedRows = ourColumn + "old", ourColumn + "locked"
	// outdated is a setting that says that an update has done nothing, and must run again.
	outdated = "'gormtrail.outdated'"
)

// planPostgresUpdate joins the table to its own matching rows. Those are read under the lock
// that the update takes anyway, so they are the versions that it replaces.
func planPostgresUpdate(s *Statement) Runner {
	pairedBy := s.Table.Key
	keyed := len(pairedBy) > 0 && !s.Table.keyRepeats
	if !keyed {
		pairedBy = []string{"tableoid", "ctid"}
	}
	// A condition that names the keys cannot come to hold for a row under another.
	named := keyed && s.From.Text == "" && !s.Where.Has("SELECT") && s.Where.Fixes(s.Ref, pairedBy)
	// Without the right to read the whole table, there is none to read a row's place.
	checked := !named && !s.Table.restricted
	placedBy := pairedBy
	if keyed && checked {
		placedBy = slices.Concat(pairedBy, []string{"ctid"})
	}
	keyAlias := func(i int) string { return ourColumn + "key" + strconv.Itoa(i) }
	oldAlias := func(i int) string { return oldRows + strconv.Itoa(i) }
	equal := func(names []string, source string) string {
		conditions := make([]string, len(names))
		for i, name := range names {
			conditions[i] = s.qualified(name) + " = " + source + "." + keyAlias(i)
		}
		return strings.Join(conditions, " AND ")
	}

	old := "SELECT "
	for i, name := range placedBy {
		old += s.qualified(name) + " AS " + keyAlias(i) + ", "
	}
	old += list(s.Fetched, func(i int, c Column) string { return s.qualified(c.Name) + " AS " + oldAlias(i) }) +
		" FROM " + s.Target.Text + " WHERE " + s.matching() + " FOR NO KEY UPDATE"
	if !named {
		// A subquery may be run again for each row, and one with a LIMIT would choose others.
		old = "WITH " + lockedRows + " AS (" + old + ") SELECT * FROM " + lockedRows
	}
	if checked {
		// The lock follows a row to a version that the statement's snapshot lacks, and that the
		// join would miss if its key or place is new. Then no row at all is updated.
		old += " WHERE (SELECT bool_and(CASE WHEN EXISTS (SELECT 1 FROM " + s.Target.Text + " WHERE " + equal(placedBy, lockedRows) +
			") THEN true ELSE set_config(" + outdated + ", 'yes', true) IS NULL END) FROM " + lockedRows + ")"
	}
	from, where := "", equal(pairedBy, oldRows)
	if s.From.Text != "" {
		if from = s.From.Text + ", "; s.Where.Text != "" {
			where += " AND (" + s.Where.Text + ")"
		}
	}
	count := len(s.Fetched)
	run := returning(s, s.BeforeSet.Text+" "+s.Set.Text+" FROM "+from+"("+old+") AS "+oldRows+" WHERE "+where,
		", "+list(s.Fetched, func(i int, _ Column) string { return oldRows + "." + oldAlias(i) }), s.Fetched,
		func(row Row) Change { return Change{New: row[:count], Old: row[count:]} })
	if checked {
		return untilCurrent(run)
	}
	return run
}

// untilCurrent repeats an update that met outdated rows. It keeps their locks, so the next try sees them.
func untilCurrent(run Runner) Runner {
	const mostTries = 100
	return func(ctx context.Context, call *Call) error {
		for range mostTries {
			if err := run(ctx, call); err != nil || call.Affected() > 0 {
				return err
			}
			setting, err := texts(ctx, call.Conn, "SELECT current_setting("+outdated+", true), set_config("+outdated+", '', true)")
			if err != nil || setting[0][0] == "" {
				return err
			}
			call.Reset()
		}
		return Impossible("other transactions kept changing the rows")
	}
}

// matching returns the condition on the table's rows alone that the statement amounts to.
func (s *Statement) matching() string {
	where := "true"
	if s.Where.Text != "" {
		where = "(" + s.Where.Text + ")"
	}
	if s.From.Text == "" {
		return where
	}
	return "EXISTS (SELECT 1 FROM " + s.From.Text + " WHERE " + where + ")"
}
