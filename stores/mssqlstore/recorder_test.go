package mssqlstore_test

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"

	"gorm.io/driver/sqlserver"
	"gorm.io/gorm"

	"github.com/gormtrail/audit/internal/testenv"
)

// A recorder is a driver that writes down what it is sent, as a script with the arguments
// declared, and gives prepared answers.
type recorder struct {
	script strings.Builder
	// answers holds rows by a part of the query's text. Any other query has none.
	answers map[string][][]driver.Value
	// failures are returned by the next statements.
	failures []error
}

func (r *recorder) open(t *testing.T) *gorm.DB {
	return testenv.Open(t, sqlserver.New(sqlserver.Config{Conn: sql.OpenDB(r)}), nil)
}

func (r *recorder) Connect(context.Context) (driver.Conn, error) { return r, nil }
func (r *recorder) Driver() driver.Driver                        { return nil }
func (r *recorder) Close() error                                 { return nil }
func (r *recorder) Prepare(string) (driver.Stmt, error)          { return nil, errors.ErrUnsupported }
func (r *recorder) Begin() (driver.Tx, error)                    { return nil, errors.ErrUnsupported }
func (r *recorder) Commit() error                                { return r.note("commit") }
func (r *recorder) Rollback() error                              { return r.note("roll back") }

func (r *recorder) note(text string) error {
	_, err := fmt.Fprintf(&r.script, "-- %s\n", text)
	return err
}

func (r *recorder) BeginTx(_ context.Context, options driver.TxOptions) (driver.Tx, error) {
	if options.ReadOnly {
		return nil, errors.New("go-mssqldb has no read-only transactions")
	}
	return r, r.note("begin, " + sql.IsolationLevel(options.Isolation).String())
}

func (r *recorder) ExecContext(_ context.Context, text string, args []driver.NamedValue) (driver.Result, error) {
	for _, arg := range args {
		switch value := arg.Value.(type) {
		case int64:
			fmt.Fprintf(&r.script, "DECLARE @p%d bigint = %d;\n", arg.Ordinal, value)
		case string:
			fmt.Fprintf(&r.script, "DECLARE @p%d nvarchar(max) = N'%s';\n", arg.Ordinal, strings.ReplaceAll(value, "'", "''"))
		default:
			return nil, fmt.Errorf("the driver would choose how to send a %T", value)
		}
	}
	r.script.WriteString(strings.TrimSpace(text) + "\nGO\n")
	if len(r.failures) > 0 {
		failure := r.failures[0]
		r.failures = r.failures[1:]
		return nil, failure
	}
	return driver.ResultNoRows, nil
}

func (r *recorder) QueryContext(ctx context.Context, text string, args []driver.NamedValue) (driver.Rows, error) {
	if _, err := r.ExecContext(ctx, text, args); err != nil {
		return nil, err
	}
	for part, rows := range r.answers {
		if strings.Contains(text, part) {
			return &answer{rows}, nil
		}
	}
	return &answer{}, nil
}

type answer struct{ rows [][]driver.Value }

func (a *answer) Close() error { return nil }

func (a *answer) Columns() []string {
	if len(a.rows) == 0 {
		return nil
	}
	return make([]string, len(a.rows[0]))
}

func (a *answer) Next(row []driver.Value) error {
	if len(a.rows) == 0 {
		return io.EOF
	}
	copy(row, a.rows[0])
	a.rows = a.rows[1:]
	return nil
}
