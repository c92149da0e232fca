package mssqlstore

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"slices"
	"strings"

	mssql "github.com/microsoft/go-mssqldb"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/stores/internal/sqlstore"
)

type dialect struct{ schema string }

func checkCompatibility(ctx context.Context, conn *sql.Conn) error {
	const needed = 130 // for OPENJSON
	var level int
	err := conn.QueryRowContext(ctx, "SELECT compatibility_level FROM sys.databases WHERE name = DB_NAME()").Scan(&level)
	if err == nil && level < needed {
		return fmt.Errorf("the database has compatibility level %d, and needs at least %d (SQL Server 2016)", level, needed)
	}
	return err
}

func (d dialect) table(name string) string {
	return sqlstore.Quote(d.schema) + "." + sqlstore.Quote(name)
}

func (d dialect) Syntax() sqlstore.Syntax {
	return sqlstore.Syntax{
		Prefix: sqlstore.Quote(d.schema) + ".",
		Catalog: sqlstore.SQL(`SELECT o.name, c.name FROM sys.objects o JOIN sys.columns c ON c.object_id = o.object_id
WHERE o.schema_id = SCHEMA_ID(?) AND o.name IN (`+sqlstore.Names+`)`, d.schema),
		Indexes: sqlstore.SQL(`SELECT i.name FROM sys.indexes i JOIN sys.objects o ON o.object_id = i.object_id
WHERE o.schema_id = SCHEMA_ID(?) AND o.name IN (`+sqlstore.Names+`) AND i.is_disabled = 0`, d.schema),
		Limit:       "OFFSET 0 ROWS FETCH NEXT ? ROWS ONLY",
		Locate:      "CHARINDEX(?, %s)",
		Lower:       "LOWER(%s)",
		Day:         "DATEDIFF(day, CONVERT(date, '19700101'), %s)",
		Count:       "COUNT_BIG(*)",
		BigInt:      "bigint",
		UUIDText:    "LOWER(CONVERT(nchar(36), %s))", // the driver would hand over swapped bytes
		Instant:     "TODATETIMEOFFSET(%s, 0)",       // and read a datetime2 in the DSN's time zone
		OrderSuffix: "Text",
		ReadHint:    " WITH (REPEATABLEREAD)",
		WriteHint:   " WITH (UPDLOCK)",
		PadsText:    true,
		Cascades:    true,

		KeepsIsolation: true,
	}
}

// Bind sends a value only once where the statement would otherwise near the limit of 2,100
// parameters. A filter repeats its lists in each branch of a query, and has under 1,000 values.
// Doing so always would give a query a text, and a plan, for each way that its values coincide.
func (dialect) Bind(statement sqlstore.Expr) (string, []any) {
	const manyParameters = 2000
	args := plainAll(statement.Args)
	if len(args) <= manyParameters {
		return statement.Numbered("@p"), args
	}
	var distinct []any
	names, known := make([]any, len(args)), map[any]sqlstore.Expr{}
	for i, arg := range args {
		if _, found := known[arg]; !found {
			distinct = append(distinct, arg)
			known[arg] = sqlstore.SQL(fmt.Sprint("@p", len(distinct)))
		}
		names[i] = known[arg]
	}
	return sqlstore.SQL(statement.Text, names...).Text, distinct
}

func (dialect) Among(column string, kind sqlstore.Kind, values []any) sqlstore.Expr {
	rows := sqlstore.Rows{Columns: []sqlstore.Column{{Name: "Value", Kind: kind}}, Values: make([][]any, len(values))}
	for i := range values {
		rows.Values[i] = values[i : i+1]
	}
	return sqlstore.SQL(column+" IN (?)", selectRows(rows))
}

// lock takes a lock that ends with the transaction, and leaves @lock negative if it fails.
func (d dialect) lock(purpose string) string {
	return "DECLARE @lock int;\nEXEC @lock = sys.sp_getapplock @Resource = N'gormtrail " + purpose + " " + strings.ToLower(d.schema) +
		"', @LockMode = 'Exclusive', @LockOwner = 'Transaction', @LockTimeout = -1;\n"
}

func (d dialect) Transact(ctx context.Context, conn *sql.Conn, purpose sqlstore.Purpose, work func(sqlstore.Querier) error) error {
	var opening string
	if purpose == sqlstore.Migrating || purpose == sqlstore.Indexing {
		opening = d.lock("migration") + "IF @lock < 0 THROW 50000, N'The migration lock was not granted.', 1;"
	}
	if purpose == sqlstore.Indexing {
		opening += "\nSET LOCK_TIMEOUT 500;" // until the driver resets the session for its next user
	}
	return inTx(ctx, conn, opening, work)
}

// inTx names the level, since a pool's sessions may be set to read uncommitted rows.
func inTx(ctx context.Context, conn *sql.Conn, opening string, work func(sqlstore.Querier) error) error {
	return sqlstore.InTx(ctx, conn, sql.TxOptions{Isolation: sql.LevelReadCommitted}, opening, work)
}

func (d dialect) Append(ctx context.Context, conn *sql.Conn, batch sqlstore.Batch) error {
	var inserts []sqlstore.Expr
	for _, rows := range batch.Tables() {
		inserts = append(inserts, sqlstore.SQL(rows.InsertInto(d.table(rows.Table))+"\n?;", selectRows(rows)))
	}
	// With parameters this runs in sp_executesql, which the two settings do not outlast.
	text, args := d.Bind(sqlstore.SQL("SET XACT_ABORT ON;\nSET NOCOUNT ON;\nDECLARE @appended int = 0;\n"+d.lock("append")+
		`IF @lock >= 0 AND ? = 1 + (SELECT COALESCE(MAX("Number"), 0) FROM `+d.table(sqlstore.Blocks)+")\n"+
		"BEGIN\n?\nSET @appended = 1;\nEND;\nSELECT @lock, @appended;", batch.Number, sqlstore.Join("\n", inserts)))
	return inTx(ctx, conn, "", func(q sqlstore.Querier) error {
		rows, err := q.QueryContext(ctx, text, args...)
		if err != nil {
			return err
		}
		defer func() { _ = rows.Close() }()
		var lock, appended int
		// To the end, unlike QueryRow: the driver cancels a batch whose result is closed early.
		for rows.Next() {
			if err := rows.Scan(&lock, &appended); err != nil {
				return err
			}
		}
		switch err := rows.Err(); {
		case err != nil:
			return err
		case lock < 0:
			return fmt.Errorf("the append lock was not granted (sp_getapplock returned %d)", lock)
		case appended == 0:
			return audit.ErrConflict
		}
		return nil
	})
}

func (d dialect) Update(ctx context.Context, q sqlstore.Querier, rows sqlstore.Rows, keys int) error {
	matches, assignments := rows.Pairs(keys)
	text, args := d.Bind(sqlstore.SQL("UPDATE t SET "+assignments+"\nFROM "+d.table(rows.Table)+" t JOIN (?) v ON "+matches, selectRows(rows)))
	_, err := q.ExecContext(ctx, text, args...)
	return err
}

func (d dialect) CreateIndex(index sqlstore.Index) string {
	create := "CREATE INDEX " + sqlstore.Quote(index.Name) + " " + index.On(d.table(index.Table))
	if index.Before != "" {
		return index.Before + "; " + create
	}
	return create
}

// CreateOnline holds up writers on the editions without online builds: all but Enterprise,
// Developer and Azure's.
func (d dialect) CreateOnline(ctx context.Context, q sqlstore.Querier, index sqlstore.Index) ([]string, error) {
	editions, err := sqlstore.Texts(ctx, q, "SELECT CONVERT(nvarchar(10), SERVERPROPERTY('EngineEdition'))")
	if slices.Contains([]string{"3", "5", "8"}, strings.Join(editions, "")) {
		return []string{d.CreateIndex(index) + " WITH (ONLINE = ON)"}, err
	}
	return []string{d.CreateIndex(index)}, err
}

// errorNumbers lists a batch's errors: the last often only says that the statement has ended.
func errorNumbers(err error) []int32 {
	server, ok := errors.AsType[mssql.Error](err)
	if !ok {
		return nil
	}
	numbers := []int32{server.Number}
	for _, each := range server.All {
		numbers = append(numbers, each.Number)
	}
	return numbers
}

func (dialect) Deadlocked(err error) bool { return slices.Contains(errorNumbers(err), 1205) }

func (dialect) Refusal(err error) string {
	const firstUserError = 50000
	for _, number := range errorNumbers(err) {
		var reason string
		switch number {
		case 515, 547, 2601, 2627:
			reason = "a constraint is violated"
		case 220, 241, 242, 245, 2628, 8114, 8115, 8152, 8169:
			reason = "a value does not fit its column"
		case 511, 1946, 7119:
			reason = "a size limit is exceeded"
		case 3609:
			reason = "a trigger ended the transaction"
		}
		if number >= firstUserError {
			reason = "a trigger raised an error"
		}
		if reason != "" {
			return fmt.Sprintf("%s (SQL Server error %d)", reason, number)
		}
	}
	return ""
}
