package cli

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"strings"
	"time"

	"github.com/google/uuid"
	"github.com/spf13/cobra"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/internal/ui/group"
)

// unhurried is the Config of commands that wait for a slow store, since Ctrl-C is at hand.
func unhurried() audit.Config { return audit.Config{QueryTimeout: 24 * time.Hour} }

func fullFlag(cmd *cobra.Command) *bool {
	return cmd.Flags().Bool("full", false, "print long values whole")
}

// list prints records, up to limit unless that is 0, and goes on past damage.
func (a *app) list(records iter.Seq2[audit.Transaction, error], limit int, ifNone func(), show func(*audit.Transaction) error) error {
	var result error
	count := 0
	for record, err := range records {
		switch {
		case errors.Is(err, audit.ErrDamaged):
			a.complain(err)
			result = exitFound
			continue
		case err != nil:
			return err
		case count == limit && limit > 0:
			a.note("There are more than these %d; --limit 0 lists all.", limit)
			return result
		}
		if err = errors.Join(show(&record), a.outputFailed()); err != nil {
			return err
		}
		count++
	}
	if count == 0 {
		ifNone()
	}
	return result
}

func parseID(text string) (uuid.UUID, error) {
	id, err := uuid.Parse(strings.TrimSpace(text))
	if err != nil {
		return id, fmt.Errorf("%q is not an ID such as 019d9530-8c39-7e11-a5c2-4f0d8a6b7c21", text)
	}
	return id, nil
}

func (a *app) showCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "show ID", Short: "Show one record, with its changes", Args: arguments(1)}
	full := fullFlag(cmd)
	a.jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		id, err := parseID(args[0])
		if err != nil {
			return err
		}
		return a.withTrail(cmd.Context(), reading, unhurried(), func(ctx context.Context, trail *audit.Trail) error {
			record, err := trail.Get(ctx, id)
			if err != nil {
				return err
			}
			if a.json {
				return sayJSON(a, record.Encoded())
			}
			whole, err := group.Of(ctx, trail, &record, countingPatience)
			if err == nil {
				a.printWhole(&record, whole, valueLimit(*full))
			}
			return err
		})
	}
	return cmd
}
