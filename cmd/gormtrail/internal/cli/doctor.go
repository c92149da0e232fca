package cli

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"gorm.io/gorm"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/internal/catalog"
	"github.com/gormtrail/audit/internal/doctor"
	"github.com/gormtrail/audit/internal/seam"
	"github.com/gormtrail/audit/internal/ui/present"
)

func (a *app) doctorCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "doctor",
		Short: "Show how each column is stored, and flag what would be regretted",
		Long: `List each audited column with how it is stored, and flag what would be regretted, each with its
remedy. It goes by the catalog, which an application fills when it starts, before its first write.
The exit status is 1 if anything is flagged.`,
		Example: `  gormtrail doctor
  gormtrail doctor --database postgres://app@db/shop --accept unsigned --accept Warehouse.Address`,
		Args: arguments(0),
	}
	var database, source string
	var accepted []string
	once(cmd.Flags(), &database, "database", "also check the grants in the application's database, at this `URL` with the application's own role (default $GORMTRAIL_DATABASE)")
	once(cmd.Flags(), &source, "source", "go by the rules of the program with this Config.Source `name`, where several have their own")
	many(cmd.Flags(), &accepted, "accept", "pass over the findings of this `kind` or subject; may be repeated")
	a.jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		where, err := a.location()
		if err != nil {
			return err
		}
		if a.tenant != "" {
			return errors.New("doctor checks the whole trail, and takes no --tenant")
		}
		// The operator's keys say nothing of the application's, so the trail is opened without them.
		return a.withStore(cmd.Context(), where, reading, func(store audit.Store) error {
			return a.onStore(cmd.Context(), store, unhurried(), func(ctx context.Context, trail *audit.Trail) error {
				report, err := a.examine(ctx, trail, source, cmp.Or(database, a.Getenv("GORMTRAIL_DATABASE")))
				if err != nil {
					return err
				}
				report.Findings = slices.DeleteFunc(report.Findings, func(f doctor.Finding) bool { return f.Accepted(accepted) })
				if err := a.printCheckup(report); err != nil || len(report.Findings) == 0 {
					return err
				}
				return exitFound
			})
		})
	}
	return cmd
}

func (a *app) examine(ctx context.Context, trail *audit.Trail, source, database string) (report doctor.Report, err error) {
	view, err := seam.Of(trail).Catalog(ctx)
	if err != nil {
		return report, err
	}
	setup := doctor.Setup{Recorded: doctor.RecordedIn(ctx, trail)}
	for _, place := range view.Places {
		switch {
		case place.Entity == "" || place.Gone || place.Imported && place.Database != view.Home || place.Since.IsZero() && place.RecordedAs == "":
		case place.LeftOut && place.RecordedAs == "":
			setup.Others = append(setup.Others, place)
		default:
			own, table := *place, *place.Table
			tableless := slices.ContainsFunc(view.Of(place.Database, 0), func(r catalog.Revision) bool { return r.InTrail })
			table.Guarded = table.Guarded || table.RecordedAs == "" && !tableless // as its first write will have it
			own.Table = &table
			setup.Places = append(setup.Places, &own)
		}
	}
	if len(setup.Places) == 0 {
		return report, errors.New("the catalog has no audited table yet; start the application once with the plugin, or call gormplugin.Check there")
	}
	if setup.Policy, err = policyOf(view, source); err != nil {
		return report, err
	}
	checkpoint, err := trail.Checkpoint(ctx)
	if err != nil {
		return report, err
	}
	setup.Signed = bytes.Contains(checkpoint, []byte("\n— "))
	if report, err = doctor.Examine(setup); err != nil {
		return report, err
	}
	for _, other := range view.Policies() {
		if other.Source != setup.Policy.Source {
			report.Notes = append(report.Notes, fmt.Sprintf("The program %q has rules of its own; check them with --source.", other.Source))
		}
	}
	if view.Altered {
		report.Flag(doctor.Failing, "", "A record of the catalog differs from the ledger, so this report may be wrong.", "Run gormtrail verify.")
	}
	if database == "" {
		report.Notes = append(report.Notes, "Grants were not checked; give --database, with the application's role.")
		return report, nil
	}
	home := slices.DeleteFunc(setup.Places, func(p *catalog.Place) bool { return p.Database != view.Home })
	return report, a.checkGrants(ctx, &report, database, home)
}

// policyOf returns the rules of the one program that has published any, or of the one that is named.
func policyOf(view *catalog.View, source string) (catalog.Policy, error) {
	policies := view.Policies()
	var sources []string
	for _, policy := range policies {
		if policy.Source == source || source == "" && len(policies) == 1 {
			return policy, nil
		}
		sources = append(sources, fmt.Sprintf("%q", policy.Source))
	}
	if len(policies) == 0 {
		return catalog.Policy{}, nil
	}
	return catalog.Policy{}, fmt.Errorf("say with --source whose rules to go by; these programs have their own: %s", strings.Join(sources, ", "))
}

func (a *app) checkGrants(ctx context.Context, report *doctor.Report, address string, places []*catalog.Place) error {
	where, err := a.applicationDatabase(address)
	if err != nil {
		return err
	}
	dialector, err := dialectorOf(where, reading)
	if err != nil {
		return err
	}
	return withDatabase(ctx, dialector, func(db *gorm.DB) error {
		pool, err := db.DB()
		if err != nil {
			return err
		}
		quote := func(table string) string { return db.Statement.Quote(table) }
		return report.CheckGrants(ctx, doctor.Database{Conn: pool, Dialect: db.Name(), Quote: quote}, places)
	})
}

func (a *app) printCheckup(report doctor.Report) error {
	slices.SortStableFunc(report.Findings, func(a, b doctor.Finding) int { return a.Urgency() - b.Urgency() })
	if a.json {
		report.Findings, report.Notes = append([]doctor.Finding{}, report.Findings...), append([]string{}, report.Notes...)
		return sayJSON(a, report)
	}
	width := widthOf(report.Columns, func(c doctor.Column) string { return c.Field })
	for i, column := range report.Columns {
		if i == 0 || column.Table != report.Columns[i-1].Table || column.Entity != report.Columns[i-1].Entity {
			a.say("%s  table %s", a.paint(safe(column.Entity), bold), safe(column.Table))
		}
		a.say("  %s  %s", pad(column.Field, width), present.Line(column.String(), messageBytes))
	}
	a.say("")
	for _, finding := range report.Findings {
		a.say("%s %s", a.paint("["+finding.Kind+"]", red), present.Line(strings.TrimPrefix(finding.Subject+": ", ": ")+finding.Problem, messageBytes))
		a.say("  %s", present.Line(finding.Remedy, messageBytes))
	}
	for _, note := range report.Notes {
		a.say("%s", present.Line(note, messageBytes))
	}
	a.say("%s in %s.", present.Count(int64(len(report.Findings)), "finding"), present.Count(int64(len(report.Columns)), "column"))
	return nil
}
