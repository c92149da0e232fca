package cli

import (
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/google/uuid"
	"github.com/spf13/cobra"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/internal/engine/stored"
	"github.com/gormtrail/audit/internal/ui/present"
)

func (a *app) holdCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "hold",
		Short: "Place, list and release legal holds",
		Long:  "A legal hold keeps records, present and future, from purge and erasure until it is released.",
		// Left to cobra, a misspelt subcommand would print the help and succeed.
		Args: cobra.ArbitraryArgs,
		RunE: func(*cobra.Command, []string) error { return errors.New("say hold place, hold list or hold release") },
	}
	cmd.AddCommand(a.placeCommand(), a.holdsCommand(), a.releaseCommand())
	return cmd
}

func (a *app) placeCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "place --reason TEXT",
		Short:   "Hold the records that meet all of the filters; without any, every record",
		Example: `  gormtrail hold place --reason "case 2026-17" --entity Order --entity-id 42`,
		Args:    arguments(0),
	}
	var reason string
	readScope := a.filterFlags(cmd, "user", "entity", "entity-id", "from", "to")
	once(cmd.Flags(), &reason, "reason", "why, such as a case's number")
	a.jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		scope, err := readScope()
		switch {
		case err != nil:
			return err
		case reason == "":
			return errors.New("a hold needs --reason")
		case scope.EntityID != "" && scope.EntityName == "":
			return errors.New("--entity-id needs --entity")
		}
		hold := audit.Hold{Reason: reason, TenantID: a.tenant, UserID: scope.UserID, Entity: audit.EntityRef{Name: scope.EntityName, ID: scope.EntityID}, From: scope.From, To: scope.To}
		return a.withTrail(cmd.Context(), writing, unhurried(), func(ctx context.Context, trail *audit.Trail) error {
			placed, err := trail.PlaceHold(audit.WithAllTenants(ctx), hold) // the operator's, and not the tenant's to release
			if err != nil {
				return err
			}
			return a.printHold(placed)
		})
	}
	return cmd
}

func (a *app) holdsCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "list", Short: "List the holds in force", Args: arguments(0)}
	a.jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		return a.withTrail(cmd.Context(), reading, unhurried(), func(ctx context.Context, trail *audit.Trail) error {
			holds, err := a.holds(ctx, trail)
			if err == nil && len(holds) == 0 {
				a.note("No holds are in force.")
			}
			for _, hold := range holds {
				err = errors.Join(err, a.printHold(hold))
			}
			return err
		})
	}
	return cmd
}

func (a *app) releaseCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "release ID", Short: "End a hold", Args: arguments(1)}
	var reason string
	once(cmd.Flags(), &reason, "reason", "why, for the release's own record")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		id, err := parseID(args[0])
		if err != nil {
			return err
		}
		return a.withTrail(cmd.Context(), writing, unhurried(), func(ctx context.Context, trail *audit.Trail) error {
			// A damaged hold is listed too, and has to be released.
			if holds, _ := a.holds(ctx, trail); slices.ContainsFunc(holds, func(hold audit.Hold) bool { return hold.ID == id }) {
				ctx = audit.WithAllTenants(ctx)
			}
			if err := trail.ReleaseHold(ctx, id, reason); err != nil {
				return err
			}
			a.say("Released the hold %s.", id)
			return nil
		})
	}
	return cmd
}

// holds lists those on the tenant, if one is named, whoever has placed them.
func (a *app) holds(ctx context.Context, trail *audit.Trail) ([]audit.Hold, error) {
	holds, err := trail.Holds(audit.WithAllTenants(ctx))
	return slices.DeleteFunc(holds, func(hold audit.Hold) bool { return a.tenant != "" && hold.TenantID != stored.ShortIdentifier(a.tenant) }), err
}

// A holdJSON has the names of a record's JSON, and leaves out what does not narrow the hold.
type holdJSON struct {
	ID         uuid.UUID `json:"Id"`
	PlacedAt   time.Time
	Reason     string
	TenantID   string    `json:"TenantId,omitempty"`
	UserID     string    `json:"UserId,omitempty"`
	EntityName string    `json:",omitempty"`
	EntityID   string    `json:"EntityId,omitempty"`
	From, To   time.Time `json:",omitzero"`
	Unmatched  string    `json:",omitempty"`
}

func (a *app) printHold(hold audit.Hold) error {
	defer a.warnUnmatched("the hold "+hold.ID.String()+" is in force, but matches nothing now: ", hold.Unmatched)
	if a.json {
		return sayJSON(a, holdJSON{hold.ID, hold.PlacedAt, hold.Reason, hold.TenantID, hold.UserID, hold.Entity.Name, hold.Entity.ID, hold.From, hold.To, hold.Unmatched})
	}
	scope := []string{"every record"}
	narrow := func(words, value string) {
		if value != "" {
			scope = append(scope, words+" "+safe(value))
		}
	}
	narrow("in tenant", hold.TenantID)
	narrow("by user", hold.UserID)
	narrow("about", present.Entity(&audit.Entry{EntityName: hold.Entity.Name, EntityID: hold.Entity.ID}))
	if !hold.From.IsZero() {
		narrow("from", a.time(hold.From))
	}
	if !hold.To.IsZero() {
		narrow("before", a.time(hold.To))
	}
	a.say("%s  %s  %s: holds %s", a.stamp(hold.PlacedAt), a.paint(hold.ID.String(), yellow), safe(hold.Reason), strings.Join(scope, " "))
	return nil
}
