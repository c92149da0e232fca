package capture

import (
	"context"
	"errors"
	"slices"

	"github.com/gormtrail/audit/gormplugin/internal/sqltext"
)

// Plan keeps a write as it was where the role may write more than it may read: to
// return a row is to read it, under the grants and the policies for that.
func (server postgres) Plan(s *Statement) (Runner, error) {
	run, err := server.plan(s)
	if err != nil {
		return nil, err
	}
	run = withOwnSyntaxError(s.SQL, run)
	reads := s.Returning.Text != "" || slices.ContainsFunc(s.Table.Columns, func(c Column) bool { return s.Where.Mentions(c.Name) })
	hidden := s.Table.hidesRows && !reads
	if s.Table.restricted || hidden && s.Verb == sqltext.Insert {
		run = unlessDenied(run)
	}
	if s.Table.describedBy != "" {
		run = forRole(s.Table.describedBy, run)
	}
	if !hidden || s.Verb == sqltext.Insert {
		return run, nil
	}
	// Here the policies would raise no error, but leave rows out of the write.
	return func(ctx context.Context, call *Call) error {
		active, err := texts(ctx, call.Conn, "SELECT row_security_active($1::text)", s.Write.Table.Written)
		if err != nil {
			return err
		}
		if active[0][0] == "true" {
			return unreadable
		}
		return run(ctx, call)
	}, nil
}

// withOwnSyntaxError has a faulty statement's error speak of its own text, not of ours. PostgreSQL
// still parses a statement in a transaction that has failed, though it runs none.
func withOwnSyntaxError(statement string, run Runner) Runner {
	const syntaxError = "42601"
	return func(ctx context.Context, call *Call) error {
		err := run(ctx, call)
		if stateOf(err) == syntaxError {
			if own := call.Run(ctx, statement, call.Args); stateOf(own) == syntaxError {
				return own
			}
		}
		return err
	}
}

func stateOf(err error) string {
	if coded, ok := errors.AsType[codedError](err); ok {
		return coded.SQLState()
	}
	return ""
}

type codedError interface {
	error
	SQLState() string
}

// forRole has the table described again, once, if the connection has another role than it was described for.
func forRole(role string, run Runner) Runner {
	return func(ctx context.Context, call *Call) error {
		if !call.askedRole {
			call.askedRole = true
			current, err := texts(ctx, call.Conn, "SELECT current_user::text")
			if err != nil {
				return err
			}
			if current[0][0] != role {
				return alteredMeanwhile
			}
		}
		return run(ctx, call)
	}
}

// unlessDenied tries a statement under a savepoint.
func unlessDenied(run Runner) Runner {
	const savepoint, insufficientPrivilege, undefinedColumn = "SAVEPOINT gormtrail_rights", "42501", "42703"
	return func(ctx context.Context, call *Call) error {
		if _, err := call.Conn.ExecContext(ctx, savepoint); err != nil {
			return err
		}
		outcome := run(ctx, call)
		if state := stateOf(outcome); state == insufficientPrivilege || state == undefinedColumn {
			if _, err := call.Conn.ExecContext(ctx, "ROLLBACK TO "+savepoint); err != nil {
				return err
			}
			call.Reset()
			// Alone, the statement either works or fails the transaction as it would have without us.
			if outcome = unreadable; state == undefinedColumn {
				outcome = alteredMeanwhile
			}
		} else if outcome != nil {
			return outcome
		}
		if _, err := call.Conn.ExecContext(ctx, "RELEASE "+savepoint); err != nil {
			return err
		}
		return outcome
	}
}
