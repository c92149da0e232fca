package gormplugin

import (
	"cmp"
	"maps"
	"reflect"
	"slices"

	"gorm.io/gorm/schema"
)

// namesake returns the model whose name a table's rows go by, so that a second struct for the table
// does not split their history, or hide them from an erasure or a rule. Unless one is listed, it is
// the one that the table is named after, or else a fuller one that has already written to it.
func (m *models) namesake(table string, used *schema.Schema, known []*schema.Schema) *schema.Schema {
	namesTable := func(model *schema.Schema) bool {
		return m.tableNamed(m.auditor.db.NamingStrategy.TableName(model.Name)) == table
	}
	if used == nil || m.listed[table] != nil || namesTable(used) {
		return used
	}
	i := slices.IndexFunc(known, namesTable)
	if i < 0 {
		i = slices.IndexFunc(known, func(model *schema.Schema) bool {
			return len(model.DBNames) > len(used.DBNames) && m.names.Owns(table, cmp.Or(optionsOf(model).Name, model.Name))
		})
	}
	if i < 0 {
		return used
	}
	return known[i]
}

func (m *models) nameFor(table string, model *schema.Schema, options Options) (name, fullName string) {
	name, fullName = table, table
	qualified := false
	if model != nil && model.ModelType.Name() != "" {
		name, fullName = cmp.Or(options.Name, model.ModelType.Name()), typeName(model)
		own, err := parse(m.auditor.db, reflect.New(model.ModelType).Interface())
		qualified = err != nil || m.tableNamed(own.Table) != table
	}
	switch {
	case m.chosenNames[table] != "":
		return m.chosenNames[table], fullName
	case qualified || slices.Contains(slices.Collect(maps.Values(m.chosenNames)), name):
		return name + "@" + table, fullName
	}
	return m.names.Claim(name, table), fullName
}
