package mysqlstore

import "github.com/gormtrail/audit/stores/internal/sqlstore"

// ValueIndex holds the start of each value, enough for a UUID, since MariaDB has no index on an expression.
func (dialect) ValueIndex(index sqlstore.Index, column string) sqlstore.Index {
	index.Columns = sqlstore.Quote(column) + `(40), "PropertyName"(24)`
	return index
}

func (dialect) HasValue(column, name string, values []string) sqlstore.Expr {
	boxed := make([]any, len(values))
	for i, value := range values {
		boxed[i] = value
	}
	return sqlstore.SQL("p."+sqlstore.Quote(column)+` IN ? AND p."PropertyName" = ?`, sqlstore.Tuple(boxed), name)
}
