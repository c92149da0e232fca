package sqlstore

import (
	"context"
	"maps"
	"slices"
	"strings"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/internal/wanted"
)

// valueColumns are those of the properties that have an index, by which rows are found that refer to another.
var valueColumns = [...]string{"OldValue", "NewValue"}

// unindexedTypes are common, and in practice never the type of a reference. The list is part of those indexes.
var unindexedTypes = []string{"time.Time", "*time.Time", "gorm.DeletedAt", "bool", "float64"}

// isIndexed is the predicate of a value column's partial index.
func isIndexed(prefix, column string) string {
	return prefix + Quote(column) + " IS NOT NULL AND coalesce(" + prefix + `"PropertyType", '') NOT IN ('` + strings.Join(unindexedTypes, "', '") + "')"
}

func valueIndexes(d Dialect) (indexes []Index) {
	for _, column := range valueColumns {
		index := Index{Name: Properties + "_" + strings.ToLower(column[:3]), Table: Properties, Key: "AuditEntryId", Where: isIndexed("", column)}
		indexes = append(indexes, d.ValueIndex(index, column))
	}
	return indexes
}

// rowsWanted returns the rows that a filter is narrowed to, if the indexes can find them.
func rowsWanted(f audit.Filter) *wanted.Rows {
	if rows := wanted.Of(f); rows != nil && (rows.IDs != nil || !slices.Contains(unindexedTypes, rows.Type)) {
		return rows
	}
	return nil
}

// eachWanted is eachRecord for a filter of many rows. It keeps the places of all their records in
// memory, so that each record is read once. The rest of the filter is left to the Trail.
func (s *Store) eachWanted(ctx context.Context, f audit.Filter, rows *wanted.Rows, visit func(*record) error) error {
	places, err := s.placesOfRows(ctx, f, rows)
	for len(places) > 0 && err == nil {
		count, weight := 0, int64(0)
		for ; count < min(len(places), MaxList) && weight < pageBytes; count++ {
			weight += places[count].weight
		}
		var records []*record
		err = s.transact(ctx, Reading, "find", func(ctx context.Context, q Querier) (err error) {
			records, err = s.loadPlaces(ctx, q, places[:count])
			return err
		})
		for i := 0; i < len(records) && err == nil; i++ {
			err = visit(records[i])
		}
		places = places[count:]
	}
	return err
}

func (s *Store) placesOfRows(ctx context.Context, f audit.Filter, rows *wanted.Rows) (places []place, err error) {
	ids := map[any]bool{}
	run := func(query Expr, shape Rows, visit func(*row)) error {
		return s.transact(ctx, Reading, "find", func(ctx context.Context, q Querier) error {
			return s.scan(ctx, q, query, shape, func(r *row) bool { visit(r); return true })
		})
	}
	idRows := Rows{Table: Entries, Columns: []Column{{"TransactionId", UUID}}}
	for _, query := range s.queriesOfRows(s.selection("e", idRows), f.EntityName, rows) {
		if err := run(query, idRows, func(r *row) {
			if !r.null() {
				ids[r.uuid()] = true
			}
		}); err != nil {
			return nil, err
		}
	}
	for some := range slices.Chunk(slices.Collect(maps.Keys(ids)), MaxList) {
		conditions := []Expr{s.dialect.Among(`t."Id"`, UUID, some)}
		query := SQL(`SELECT `+s.selection("t", placeRows())+`, t."TenantId" FROM `+s.table(Transactions)+` t?`, where(conditions))
		shape := placeRows()
		shape.Columns = append(shape.Columns, Column{"TenantId", Text})
		if err := run(query, shape, func(r *row) {
			if at := readPlace(r); f.TenantID == "" || r.text() == f.TenantID {
				places = append(places, at)
			}
		}); err != nil {
			return nil, err
		}
	}
	slices.SortFunc(places, func(a, b place) int { return f.Compare(a.ref, b.ref) })
	return slices.Compact(places), nil
}

// queriesOfRows selects a column of the entries e that may be the rows'. Each leaves a planner only one index to start from.
func (s *Store) queriesOfRows(selected, entity string, rows *wanted.Rows) (queries []Expr) {
	from, named := "SELECT "+selected+" FROM "+s.table(Entries)+" e WHERE ", s.equals(`e."EntityName"`, entity)
	if rows.IDs != nil {
		for some := range slices.Chunk(slices.Sorted(maps.Keys(rows.IDs)), MaxList) {
			queries = append(queries, SQL(from+"? AND ?", named, s.dialect.Among(`e."EntityId"`, Text, boxed(some))))
		}
		return queries
	}
	// The name is compared as a result, since its index would offer all of the entity's entries.
	entry := SQL("SELECT CASE WHEN ? THEN "+selected+" END FROM "+s.table(Entries)+" e WHERE "+s.propertyOfEntry(), named)
	for some := range slices.Chunk(slices.Sorted(maps.Keys(rows.Values)), maxChoices) {
		var branches []Expr
		for _, name := range rows.Names {
			for _, column := range valueColumns {
				branches = append(branches, SQL("SELECT (?) FROM "+s.table(Properties)+" p WHERE ? AND "+isIndexed("p.", column), entry, s.dialect.HasValue(column, name, some)))
			}
		}
		for few := range slices.Chunk(branches, 4) {
			queries = append(queries, Join("\nUNION ALL\n", few))
		}
	}
	return queries
}
