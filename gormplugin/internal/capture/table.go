package capture

import (
	"slices"
	"strings"
)

// A Table is what the database's catalog says of a table.
type Table struct {
	Columns []Column
	// Key names the columns of the primary key, if it has one.
	Key []string
	// Ordinary is false for a view, or another thing that only looks like a table.
	Ordinary bool

	// rowType is PostgreSQL's name for a row of it.
	rowType     string
	partitioned bool
	// keyRepeats says that PostgreSQL lets rows share a key: in tables that inherit, or until a deferred check.
	keyRepeats bool
	// restricted says that the role may not read all of it, and hidesRows that its policies may
	// let a row be written but not read.
	restricted, hidesRows bool
	// describedBy is the role that read the catalog, if the session can take on a role that may write
	// the table but not read all of it. The table then counts as restricted for every role.
	describedBy string
	// ruled lists the verbs that a DO INSTEAD rule replaces.
	ruled string
	// keyIndex is MySQL's name for the key's index.
	keyIndex string
	// indexes lists MySQL's, and generated names its virtual columns.
	indexes   []tableIndex
	generated []string
	// conflictFree says that no unique index can make an upsert of an insert.
	conflictFree bool
	// readInTransaction says that MySQL 8 may have fixed a snapshot to describe it.
	readInTransaction bool
	// inMemory says that it is one of SQL Server's memory-optimized tables.
	inMemory bool
	// replaces says that a SQLite constraint may delete the rows that it conflicts with, and
	// hasTriggers that the application has triggers on the table that bear on capture.
	replaces, hasTriggers bool
}

type tableIndex struct {
	name    string
	columns []string
	unique  bool
}

// Column returns the column that a statement would mean by a name.
func (t *Table) Column(name string) (Column, bool) {
	i := slices.IndexFunc(t.Columns, func(c Column) bool { return c.Name == name })
	if i < 0 {
		i = slices.IndexFunc(t.Columns, func(c Column) bool { return strings.EqualFold(c.Name, name) })
	}
	if i < 0 {
		return Column{}, false
	}
	return t.Columns[i], true
}

// A Column is one column of a Table.
type Column struct {
	Name string
	// Type is the database's name for its type.
	Type string
	Kind Kind
	// Unreadable says that the role that described the table may not read it. A Statement should
	// fetch such a column only if it is in the key or is written.
	Unreadable bool

	// autoIncrement says that the database numbers it, and countsRows that it does so across the whole table.
	autoIncrement, countsRows bool
	// storedAs is the SQL Server type that rounds a value as the column does, and collation that of a varchar.
	storedAs, collation string
	// guarded says that on PostgreSQL a change to it waits for transactions that have referred to the row.
	guarded bool
	// oid is PostgreSQL's number for its type, and output the function that writes it as text.
	oid    uint32
	output string
}

// A Kind says how a column's values are written as text.
type Kind uint8

// The kinds.
const (
	Text Kind = iota
	Integer
	Decimal
	Float32
	Float64
	Bool
	Time
	Date
	Binary
	// GUID is SQL Server's uniqueidentifier, whose first three groups arrive reversed.
	GUID
	// Loose is a SQLite column whose declared type says nothing of what it holds.
	Loose
	// orderedGUID is a GUID whose bytes the driver has put in order.
	orderedGUID
)

// kindOf goes by the first word of a type's name, which the dialects mostly agree on.
func kindOf(typeName string) Kind {
	typeName = strings.ToLower(typeName)
	if strings.HasSuffix(typeName, "]") {
		return Text // an array
	}
	first, _, _ := strings.Cut(strings.ReplaceAll(typeName, "(", " "), " ")
	switch first {
	case "tinyint", "smallint", "mediumint", "int", "integer", "bigint":
		return Integer
	case "decimal", "numeric", "money", "smallmoney":
		return Decimal
	case "real":
		return Float32
	case "float", "double":
		return Float64
	case "bool", "boolean":
		return Bool
	case "datetime", "datetime2", "smalldatetime", "datetimeoffset", "timestamp", "timestamptz":
		return Time
	case "date":
		return Date
	case "bytea", "binary", "varbinary", "tinyblob", "blob", "mediumblob", "longblob", "image":
		return Binary
	case "uniqueidentifier":
		return GUID
	}
	return Text
}
