package pgstore

import "github.com/gormtrail/audit/stores/internal/sqlstore"

// hashOf is what the value indexes hold. It is small, and leaves no text in their inner pages, which no vacuum clears.
func hashOf(name, value string) string {
	return "hashtextextended(" + name + " || '=' || " + value + ", 0)"
}

func (d *dialect) ValueIndex(index sqlstore.Index, column string) sqlstore.Index {
	index.Columns = hashOf(`"PropertyName"`, sqlstore.Quote(column))
	return index
}

func (d *dialect) HasValue(column, name string, values []string) sqlstore.Expr {
	texts := array(sqlstore.Text, len(values), func(i int) any { return values[i] })
	return sqlstore.SQL(hashOf(`p."PropertyName"`, "p."+sqlstore.Quote(column))+" = ANY (ARRAY (SELECT "+hashOf("?::text", "v")+" FROM unnest(?) v))", name, texts)
}
