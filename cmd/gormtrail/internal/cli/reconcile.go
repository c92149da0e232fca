package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"
	"gorm.io/gorm"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/gormplugin"
	"github.com/gormtrail/audit/internal/ui/present"
)

const databaseForms = "sqlite:PATH, postgres://…, mysql://…/DATABASE or sqlserver://…"

// mostNamedRows is how many of the rows that differ are listed.
const mostNamedRows = 20

func (a *app) reconcileCommand() *cobra.Command {
	var database string
	cmd := &cobra.Command{
		Use:   "reconcile [TABLE|ENTITY]...",
		Short: "Compare the application's tables with the trail",
		Long: `Compare the application's tables with the trail: those in its catalog, or those named.

It only reads, and prints no values. To record what it finds, call gormplugin.Reconcile in
the application, which has the rules for hiding values. Connect as the application does, with
the same default schema and time zone.

It exits with 1 if a row differs, or if a table could not be compared in full.`,
	}
	once(cmd.Flags(), &database, "database", "the application's database, as a `URL` like a store's (default $GORMTRAIL_DATABASE, else the store's)")
	a.jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, tables []string) error {
		where, err := a.applicationDatabase(cmp.Or(database, a.Getenv("GORMTRAIL_DATABASE")))
		if err != nil {
			return err
		}
		return a.withTrail(cmd.Context(), reading, unhurried(), func(ctx context.Context, trail *audit.Trail) error {
			dialector, err := dialectorOf(where, reading)
			if err != nil {
				return errors.New(strings.Replace(err.Error(), "no trail to open", "no database to open", 1))
			}
			return withDatabase(ctx, dialector, func(db *gorm.DB) error { return a.reconcile(ctx, trail, db, tables) })
		})
	}
	return cmd
}

func (a *app) applicationDatabase(text string) (where location, err error) {
	if text == "" {
		where, err = a.location()
	} else if where, err = parseLocation(text); err != nil {
		err = fmt.Errorf("--database must be %s: %w", databaseForms, err)
	}
	if err == nil && (where.kind == kindFile || where.kind == kindMongoDB) {
		err = errors.New("name the application's database with --database or GORMTRAIL_DATABASE: " + databaseForms)
	}
	return where, err
}

type reconciliationJSON struct {
	gormplugin.ReconcileResult
	// Findings has the first few.
	Findings []gormplugin.Finding `json:",omitempty"`
}

func (a *app) reconcile(ctx context.Context, trail *audit.Trail, db *gorm.DB, tables []string) (err error) {
	var found reconciliationJSON
	options := gormplugin.ReconcileOptions{
		DryRun: true, Trail: trail,
		Progress: func(so gormplugin.ReconcileResult) {
			a.progress(fmt.Sprintf("Comparing %s: %s", safe(so.Tables[len(so.Tables)-1].Entity), present.Count(so.Rows, "row")))
		},
		Found: func(f gormplugin.Finding) {
			if f.Entity.ID != "" && len(found.Findings) < mostNamedRows {
				found.Findings = append(found.Findings, f)
			}
		},
	}
	for _, table := range tables {
		options.Tables = append(options.Tables, table)
	}
	if found.ReconcileResult, err = gormplugin.Reconcile(ctx, db, options); err != nil {
		return errors.New(strings.NewReplacer("gormplugin: ", "", "ReconcileOptions.Tables", "the command line").Replace(err.Error()))
	}
	if len(found.Tables) == 0 {
		return errors.New("the trail's catalog has no table of this database to compare")
	}
	if a.json {
		err = sayJSON(a, found)
	} else {
		a.printReconciliation(found)
	}
	if err == nil && !found.Complete {
		return exitFound
	}
	return err
}

func (a *app) printReconciliation(found reconciliationJSON) {
	nameOf := func(table audit.Reconciliation) string { return table.Table }
	width := widthOf(found.Tables, nameOf)
	for _, table := range found.Tables {
		verdict := a.paint("complete", green)
		if !table.Complete {
			verdict = a.paint(cmp.Or(differences(table.Unknown, table.Changed, table.Gone, table.Unchecked), "not compared in full"), red)
		}
		a.say("%s  %s, %s", pad(nameOf(table), width), present.Count(table.Rows, "row"), verdict)
		for _, gap := range table.Gaps {
			a.say("  %s", a.paint(present.Line(gap, messageBytes), yellow))
		}
		if len(table.Uncompared) > 0 {
			a.say("  %s", a.paint("some values could not be compared: "+present.Line(strings.Join(table.Uncompared, ", "), messageBytes), dim))
		}
	}
	a.say("")
	for _, f := range found.Findings {
		a.say("%s", strings.TrimSuffix(fmt.Sprintf("%-8s %s %s: %s", f.Kind, safe(f.Entity.Name), safe(f.Entity.ID), safe(strings.Join(f.Fields, ", "))), ": "))
	}
	switch total := differences(found.Unknown, found.Changed, found.Gone, 0); {
	case found.Complete:
		a.say("The trail is complete: %s compared.", present.Count(found.Rows, "row"))
	case total == "":
		a.say("No difference in %s, but not everything could be compared.", present.Count(found.Rows, "row"))
	default:
		a.say("The trail differs from the database: %s compared, %s. gormplugin.Reconcile records them.", present.Count(found.Rows, "row"), total)
	}
}

func differences(unknown, changed, gone, unchecked int64) string {
	var parts []string
	for i, count := range []int64{unknown, changed, gone, unchecked} {
		if count > 0 {
			parts = append(parts, present.Number(count)+" "+[]string{"unknown", "changed", "gone", "unchecked"}[i])
		}
	}
	return strings.Join(parts, ", ")
}
