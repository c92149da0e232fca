package gormplugin

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"text/tabwriter"

	"github.com/gormtrail/audit/internal/doctor"
)

// A Checkup is what Check has found.
type Checkup struct {
	// Columns lists each column of each audited table, by entity.
	Columns  []CheckColumn
	Findings []CheckFinding
	// Notes say what could not be checked.
	Notes []string
}

// A CheckColumn says how one column's values are stored.
type CheckColumn struct {
	Entity, Field, Table, Column string
	// Stored is "clear", "redacted", "masked", "hashed", "anonymized", "rewritten", "hidden in part" or
	// "not recorded". Even in clear, a value loses any secret that its form gives away.
	// Why names the tag, the rule or the default, for people.
	Stored, Why string
	// Key says that it is a part of the EntityID, and Personal that it is tagged so.
	Key, Personal bool
}

// A CheckFinding is something to settle before the first write.
type CheckFinding struct {
	// Kind is one of:
	//
	//	secret          a column looks like a secret, and is stored in clear
	//	personal        a column looks personal, and is neither marked nor hidden
	//	personal-key    a key looks personal, and is not hashed
	//	keyless         a table has no key
	//	unmatched-rule  a rule matches no entity or no field
	//	failing         writes or their delivery fail
	//	grant           the database role lacks a right
	//	unsigned        the trail has no signing key
	Kind string
	// Subject is what it is about, such as "Customer.Email", an entity, a rule or a table. It may be empty.
	Subject string
	// Problem and Remedy are sentences for people.
	Problem, Remedy string
}

// Err returns an error that lists the findings, or nil if there are none. It passes over those
// whose Kind or Subject is accepted, as in Err("unsigned", "Warehouse.Address").
func (c Checkup) Err(accepted ...string) error {
	var all []error
	for _, f := range c.Findings {
		if finding := doctor.Finding(f); !finding.Accepted(accepted) {
			all = append(all, fmt.Errorf("[%s] %s", f.Kind, finding))
		}
	}
	return errors.Join(all...)
}

// String returns a table of the columns, and then the findings and the notes.
func (c Checkup) String() string {
	var text strings.Builder
	table := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	for _, column := range c.Columns {
		_, _ = fmt.Fprintf(table, "%s.%s\t%s\n", column.Entity, column.Field, doctor.Column(column)) // a Builder cannot fail
	}
	_ = table.Flush()
	if err := c.Err(); err != nil {
		text.WriteString(err.Error() + "\n")
	}
	for _, note := range c.Notes {
		text.WriteString(note + "\n")
	}
	return text.String()
}

func checkupOf(report doctor.Report) Checkup {
	c := Checkup{Notes: report.Notes}
	for _, column := range report.Columns {
		c.Columns = append(c.Columns, CheckColumn(column))
	}
	for _, finding := range report.Findings {
		c.Findings = append(c.Findings, CheckFinding(finding))
	}
	slices.SortStableFunc(c.Findings, func(a, b CheckFinding) int {
		return cmp.Compare(doctor.Finding(a).Urgency(), doctor.Finding(b).Urgency())
	})
	return c
}
