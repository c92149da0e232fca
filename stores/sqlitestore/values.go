package sqlitestore

import (
	"fmt"
	"strings"

	"github.com/gormtrail/audit/stores/internal/sqlstore"
)

// hashOf is what the value indexes hold: a number made of a text's length and of the characters
// at its ends, since SQLite has no hash function. The text itself would leave stray copies in the
// pages that an index rearranges, where no erasure reaches.
func hashOf(value string) string {
	const characters, base, modulus = 8, 131, 2147483647
	terms, factor := []string{"length(" + value + ")"}, int64(1)
	for i := 1; i <= characters; i++ {
		for _, at := range [...]int{i, -i} {
			factor = factor * base % modulus
			terms = append(terms, fmt.Sprintf("%d * ifnull(unicode(substr(%s, %d, 1)), 0)", factor, value, at))
		}
	}
	return fmt.Sprintf("(%s) %% %d", strings.Join(terms, " + "), modulus)
}

func (dialect) ValueIndex(index sqlstore.Index, column string) sqlstore.Index {
	index.Columns = hashOf(sqlstore.Quote(column)) + `, "PropertyName"`
	return index
}

func (d dialect) HasValue(column, name string, values []string) sqlstore.Expr {
	rows := make([]sqlstore.Expr, len(values))
	for i, value := range values {
		rows[i] = sqlstore.SQL("(?)", value)
	}
	column, list := "p."+sqlstore.Quote(column), sqlstore.Join(", ", rows)
	return sqlstore.SQL(hashOf(column)+" IN (SELECT "+hashOf("column1")+` FROM (VALUES ?)) AND p."PropertyName" = ? AND `+column+" IN (VALUES ?)", list, name, list)
}
