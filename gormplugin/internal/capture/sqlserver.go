package capture

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/gormtrail/audit/gormplugin/internal/sqltext"
)

// sqlServer captures by lookup. OUTPUT would give old values too, but is refused on a table
// with triggers.
type sqlServer struct {
	zone *time.Location
	guid Kind
}

// newSQLServer asks in what order the driver gives a uniqueidentifier's bytes, which its DSN can change.
func newSQLServer(ctx context.Context, pool Conn) (Database, error) {
	const sample = "01020304-0506-0708-090A-0B0C0D0E0F10"
	zone, err := driverZone(ctx, pool, "DATETIME")
	if err != nil {
		return nil, err
	}
	value, err := valueOf(ctx, pool, "SELECT CAST('"+sample+"' AS uniqueidentifier)")
	if err != nil {
		return nil, err
	}
	for _, kind := range []Kind{GUID, orderedGUID} {
		if kind.Format(value) == sample {
			return sqlServer{zone: zone, guid: kind}, nil
		}
	}
	return nil, fmt.Errorf("the driver returns the uniqueidentifier %s as %v", sample, value)
}

// castKey converts a value and not the column, which would then have to be scanned. The driver sends
// all text as nvarchar, and every time as a datetimeoffset.
func castKey(column Column, part keyPart) (before, after string) {
	if _, isText := part.value.(string); isText && column.collation != "" {
		return "CAST(", " COLLATE " + column.collation + " AS varchar(8000))"
	}
	if part.inserted && column.storedAs != "" {
		return "CAST(", " AS " + column.storedAs + ")"
	}
	return "", ""
}

// keyArgument spells a time without a zone as text. The driver would send a datetimeoffset, to
// which the column's value converts as another instant, or with more digits.
func (server sqlServer) keyArgument(column Column, text string) any {
	value := column.Kind.argument(text)
	if moment, isTime := value.(time.Time); isTime && column.Type != "datetimeoffset" {
		return moment.In(server.zone).Format("2006-01-02T15:04:05.9999999")
	}
	return value
}

const sqlServerCatalog = `SELECT c.name, TYPE_NAME(c.system_type_id), k.key_ordinal, c.is_identity,
	HAS_PERMS_BY_NAME(@p1, 'OBJECT', 'SELECT', QUOTENAME(c.name), 'COLUMN'),
	c.precision, c.scale, c.collation_name, OBJECTPROPERTY(c.object_id, 'TableIsMemoryOptimized')
FROM sys.columns AS c
LEFT JOIN sys.indexes AS i ON i.object_id = c.object_id AND i.is_primary_key = 1
LEFT JOIN sys.index_columns AS k ON k.object_id = i.object_id AND k.index_id = i.index_id AND k.column_id = c.column_id AND k.key_ordinal > 0
WHERE c.object_id = OBJECT_ID(@p1) AND (PARSENAME(@p1, 3) IS NULL OR DB_ID(PARSENAME(@p1, 3)) = DB_ID())
ORDER BY k.key_ordinal, c.column_id`

func (server sqlServer) Describe(ctx context.Context, conn Conn, name sqltext.Name) (*Table, error) {
	rows, err := texts(ctx, conn, sqlServerCatalog, name.Written)
	if len(rows) == 0 || err != nil {
		return nil, err
	}
	table := &Table{Ordinary: true, inMemory: rows[0][8] == "1"}
	for _, row := range rows {
		column := Column{Name: row[0], Type: row[1], Kind: kindOf(row[1]), autoIncrement: row[3] == "true", Unreadable: row[4] == "0"}
		switch column.Type {
		case "timestamp", "": // rowversion, or a CLR type
			column.Kind = Binary
		case "uniqueidentifier":
			column.Kind = server.guid
		case "char", "varchar":
			column.collation = row[7]
		case "date", "datetime", "smalldatetime", "real", "money", "smallmoney":
			column.storedAs = column.Type
		case "datetime2", "datetimeoffset", "time":
			column.storedAs = column.Type + "(" + row[6] + ")"
		case "decimal", "numeric":
			column.storedAs = column.Type + "(" + row[5] + ", " + row[6] + ")"
		}
		if table.Columns = append(table.Columns, column); row[2] != "" {
			table.Key = append(table.Key, row[0])
		}
	}
	return table, nil
}

func (sqlServer) InTransaction(ctx context.Context, conn Conn) (bool, error) {
	rows, err := texts(ctx, conn, "SELECT @@TRANCOUNT")
	return err == nil && len(rows) == 1 && rows[0][0] != "0", err
}

func (server sqlServer) Plan(s *Statement) (Runner, error) {
	spelling := syntax{
		dialect: sqltext.SQLServer, value: func(column string, _ Kind) string { return column },
		argument: server.keyArgument, cast: castKey, database: server,
		lockHint: " WITH (UPDLOCK)", rangeHint: " WITH (UPDLOCK, HOLDLOCK)", mostArguments: 2000,
	}
	changes := s.Verb == sqltext.Update || s.Verb == sqltext.Delete
	if s.Table.inMemory {
		// It has no locks. Our reads and the write see one snapshot, and a write to a row that has changed since fails.
		const snapshot = " WITH (SNAPSHOT)"
		spelling.lockHint, spelling.rangeHint, spelling.byKeyHint = snapshot, snapshot, snapshot
		// In a transaction, which may be ours, it cannot be written without saying so.
		if changes && s.Hints.Text == "" && s.From.Text == "" {
			hinted := *s
			hinted.SQL = s.Head.Text + snapshot + s.SQL[len(s.Head.Text):]
			hinted.Write, _ = sqltext.Outline(sqltext.SQLServer, hinted.SQL)
			s = &hinted
			s.Parse()
		}
	}
	l := &lookup{Statement: s, key: s.keyIndexes(), syntax: spelling}
	switch {
	case s.Hints.Has("READPAST", "NOWAIT"): // our read would wait where the write does not
		return nil, unknownClause
	case s.Raw && (len(l.key) == 0 || s.Table.inMemory):
		return nil, notSafe
	case changes:
		return l.planChange()
	case len(l.key) == 0:
		return l.compareTable(mostComparedForInsert, true), nil
	}
	return l.insertOrMerge, nil
}

const notSafe Impossible = "raw SQL on SQL Server is captured only where its rows can be found and locked by their keys"

// insertOrMerge captures SQL Server's INSERT and MERGE.
func (l *lookup) insertOrMerge(ctx context.Context, call *Call) error {
	outputs := func(name string) bool { return strings.Contains(l.SQL, `INSERTED."`+name+`"`) }
	all := namedOnly(l.givenKeys(call.Args))
	keys := withoutUnnamed(all)
	// A new identity that leads the key finds its row alone.
	outputsKey := !slices.ContainsFunc(l.Table.Key, func(name string) bool { return !outputs(name) }) ||
		l.Verb == sqltext.Insert && len(keys) == 0 && l.Fetched[l.key[0]].autoIncrement && outputs(l.Table.Key[0])
	if len(keys) < len(all) && l.Raw {
		return notSafe
	}
	if len(keys) < len(all) && !outputsKey {
		return l.compareTable(mostComparedForInsert, true)(ctx, call)
	}
	var before rowSet
	var err error
	expected := int64(len(all))
	if l.Verb == sqltext.Merge {
		// The range lock keeps another writer from inserting one of the keys meanwhile.
		if before, err = l.readByKey(ctx, call, keys, l.rangeHint, ""); err != nil {
			return err
		}
		expected = l.countDistinct(keys) - int64(len(before.rows))
	}
	if err := call.Run(ctx, l.SQL, call.Args); err != nil {
		return err
	}
	if outputsKey { // a MERGE leaves an identity to the database even where the row names one
		keys = l.returnedKeys(call.Rows)
		if expected = l.countDistinct(keys); l.Set.Text != "" {
			expected -= int64(len(before.rows))
		}
		return l.addInserted(ctx, call, keys, before, expected)
	}
	for _, key := range keys {
		for i := range key {
			key[i].inserted = true
		}
	}
	// A MERGE compares a value as it is given, and so may have met a row under another than its rounded one.
	if slices.ContainsFunc(pick(l.Fetched, l.key), func(c Column) bool { return c.storedAs != "" }) {
		for _, row := range before.rows {
			keys = append(keys, l.keyOf(row, l.key))
		}
	}
	return l.addInserted(ctx, call, keys, before, expected)
}
