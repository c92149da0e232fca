package gormplugin

import (
	"context"
	"database/sql"
	"slices"

	"github.com/gormtrail/audit/gormplugin/internal/capture"
	"github.com/gormtrail/audit/gormplugin/internal/sqltext"
)

// soleWrite returns the one write that raw SQL is, if it can be captured like one that GORM has built.
func (c *capturer) soleWrite(i *interceptor, script *sqltext.Script, query string, args []any, wantsRows bool) (*write, error) {
	if !script.Single || len(script.Writes) == 0 || script.ChangesSchema || skipped(i.statement) {
		return nil, nil
	}
	w, err := c.writeOf(writeKey{sql: query, raw: true})
	if w == nil {
		return nil, err
	}
	w.parse.Do(w.outline.Parse)
	outline := w.outline
	switch {
	case !outline.Is(script), !outline.Takes(len(args)), outline.CountsEarlierRows(), c.isMigratorsCopy(outline.Table):
	case outline.Unattributed() && !w.choice.records(outline.Verb, false): // the columns may be an audited table's
	case c.dialect == sqltext.SQLServer && (wantsRows || !outline.Simple()):
	case (c.dialect == sqltext.SQLServer || c.dialect == sqltext.MySQL) && slices.ContainsFunc(args, isNamed):
	default:
		return w, nil
	}
	return nil, nil
}

// joinedLosses returns the other audited tables that a write which has been missed may have changed.
func (c *capturer) joinedLosses(w *write, reason capture.Impossible) (losses []loss, err error) {
	if !w.hasCompany() && !w.outline.Unattributed() {
		return nil, nil
	}
	for _, other := range sqltext.ReadScript(c.dialect, w.sql).Writes {
		chosen, err := c.tables.choose(other.Table, nil)
		if err != nil {
			return nil, err
		}
		if chosen.table != w.choice.table && chosen.records(other.Verb, false) {
			losses = append(losses, loss{choice: chosen, name: &other.Table, verb: other.Verb, rows: -1, reason: reason})
		}
	}
	return losses, nil
}

func isNamed(arg any) bool {
	_, named := arg.(sql.NamedArg)
	_, output := arg.(sql.Out)
	return named || output
}

// sendSole captures a write, whether or not the application has asked for rows that it has. Unlike GORM,
// it may query one that returns none, or execute one that returns some.
func (c *capturer) sendSole(ctx context.Context, i *interceptor, w *write, args []any, wantsRows bool) (*capture.Call, error) {
	returns := w.outline.Returning.Text != ""
	// MySQL's driver has no count for a statement that returns rows, so they are counted instead.
	discards := returns && !wantsRows && c.dialect == sqltext.MySQL
	call, err := c.sendOutlined(ctx, i, w, args, returns && wantsRows || discards)
	switch {
	case call == nil || err != nil:
	case discards:
		call.Result = capture.NoResult()
	case wantsRows && !returns:
		call.Rows = &capture.Rows{}
	}
	return call, err
}
