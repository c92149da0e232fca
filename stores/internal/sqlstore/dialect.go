// Package sqlstore is the audit.Store behind every SQL store. They differ by a Dialect.
// It speaks database/sql, so GORM neither logs, audits nor reroutes its statements.
// It migrates the tables itself: migration libraries keep a version table of their own, and none
// tells our tables from another program's, or opens current ones without the right to write.
package sqlstore

import (
	"context"
	"database/sql"
)

// A Dialect is what differs between databases.
type Dialect interface {
	Syntax() Syntax
	// Bind numbers a statement's placeholders, and converts its arguments for the driver.
	Bind(statement Expr) (text string, args []any)
	// Among tests a column for at most MaxList values, all of the given kind.
	Among(column string, kind Kind, values []any) Expr

	// Transact runs work in a transaction, and commits unless work fails.
	Transact(ctx context.Context, conn *sql.Conn, purpose Purpose, work func(Querier) error) error
	// Append stores a batch as audit.Store.Append does.
	Append(ctx context.Context, conn *sql.Conn, batch Batch) error
	// Update sets the columns after the first keys ones, in the rows that those identify.
	Update(ctx context.Context, q Querier, rows Rows, keys int) error

	// CreateIndex is the statement that builds an index at once.
	CreateIndex(index Index) string
	// CreateOnline returns those that build it while writers go on, as far as the database can.
	// Each must run outside a transaction.
	CreateOnline(ctx context.Context, q Querier, index Index) ([]string, error)
	// ValueIndex gives an index of a value column of the properties its Columns. HasValue is a
	// condition that it serves: that the property p has a name, and in that column one of some values,
	// or by rare chance another.
	ValueIndex(index Index, column string) Index
	HasValue(column, name string, values []string) Expr

	// Refusal says why the database will never accept what caused err, without quoting a
	// value. It is empty for any other error.
	Refusal(err error) string
	// Deadlocked reports whether the database rolled a transaction back to let another go on.
	Deadlocked(err error) bool
}

// Syntax holds a dialect's spellings. In each, %s stands for a column and ? for an argument.
type Syntax struct {
	// Prefix goes before a table's name.
	Prefix string
	// Catalog selects the table name and column name of each column of the tables in Names.
	Catalog Expr
	// Indexes selects the names of the usable indexes of those tables.
	Indexes Expr
	// Limit follows ORDER BY.
	Limit string
	// Locate is the place of a text in a column, from 1, or 0. Lower lowers at least ASCII.
	Locate, Lower string
	// Day is a time's number of UTC days since 1970.
	Day string
	// Count counts rows in 64 bits, and BigInt is that type in a CAST.
	Count, BigInt string
	// UUIDText makes a UUID column arrive as lower-case text, and Instant a time column as the
	// instant that it means.
	UUIDText, Instant string
	// Decode, if set, turns the bytes that a driver gives for a column into a value of its Kind.
	Decode func(Kind, []byte) any
	// OrderSuffix ends the name of a UUID column's twin that sorts as its bytes do.
	OrderSuffix string
	// HasMetadata tests a column for the one pair of a JSON object. Without it the store
	// looks for the pair's text, and expects the column to keep its spelling.
	HasMetadata string
	// ReadHint and WriteHint follow a table, and WriteLock a SELECT, to hold its rows still.
	ReadHint, WriteHint, WriteLock string
	// Unindexed goes before a column to keep a planner without statistics off its index.
	Unindexed string
	// ForceIndex follows a table, and names the index to read it by.
	ForceIndex string
	// RowNumber is a column by which to cut a long scan short, where readers block writers.
	RowNumber string

	// RowValues says that (a, b) < (?, ?) is understood.
	RowValues bool
	// Lateral says that JOIN LATERAL is understood.
	Lateral bool
	// PadsText says that = ignores trailing spaces.
	PadsText bool
	// Cascades says that foreign keys are always enforced.
	Cascades bool
	// KeepsIsolation says that a pooled session keeps the level of its last transaction, which
	// may have been one that reads uncommitted rows.
	KeepsIsolation bool
	// StepwiseDDL says that a script runs a statement at a time, each of which commits.
	StepwiseDDL bool
	// Partitioned says that a statement should name the times of the rows that it wants.
	Partitioned bool
	// AmongRows tests a partitioned table's columns for the values of one of the rows.
	AmongRows func(Rows) Expr
}

// MaxList bounds a list of values in a statement, well under any database's parameter limit.
const MaxList = 500

// A Purpose is what a transaction is for.
type Purpose int

// The purposes.
const (
	// Reading sees each record as it was at one moment.
	Reading Purpose = iota
	// Removing overwrites or deletes values, which must then be gone.
	Removing
	// Migrating excludes every other migration of the schema.
	Migrating
	// Indexing does so too, and soon gives up on a table in use, since writers queue behind it.
	Indexing
)
