package mssqlstore

import (
	"fmt"

	"github.com/gormtrail/audit/stores/internal/sqlstore"
)

// hashOf is what the value indexes hold, since no index takes an nvarchar(max).
func hashOf(name, value string) string {
	return "CONVERT(binary(8), HASHBYTES('SHA2_256', CONVERT(varbinary(max), " + name + ") + CONVERT(varbinary(max), " + value + ")))"
}

// ValueIndex is on a computed column, which takes no room in the table. A query need not name it,
// and so works without it.
func (d dialect) ValueIndex(index sqlstore.Index, column string) sqlstore.Index {
	table := d.table(index.Table)
	index.Columns, index.Where = sqlstore.Quote(column+"Hash"), ""
	index.Before = fmt.Sprintf("IF COL_LENGTH(N'%s', N'%sHash') IS NULL ALTER TABLE %s ADD %s AS %s",
		table, column, table, index.Columns, hashOf(`"PropertyName"`, sqlstore.Quote(column)))
	return index
}

func (dialect) HasValue(column, name string, values []string) sqlstore.Expr {
	rows := sqlstore.Rows{Columns: []sqlstore.Column{{Name: "Name", Kind: sqlstore.Text}, {Name: "Value", Kind: sqlstore.Text}}}
	for _, value := range values {
		rows.Values = append(rows.Values, []any{name, value})
	}
	return sqlstore.SQL(hashOf(`p."PropertyName"`, "p."+sqlstore.Quote(column))+" IN (SELECT "+hashOf(`v."Name"`, `v."Value"`)+" FROM (?) v)", selectRows(rows))
}
