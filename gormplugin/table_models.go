package gormplugin

import (
	"cmp"
	"reflect"
	"slices"
	"sync"
	"sync/atomic"

	"gorm.io/gorm"
	"gorm.io/gorm/schema"

	"github.com/gormtrail/audit/internal/catalog"
)

// models is the structs that GORM has parsed, and that this process has noticed.
type models struct {
	// parsed holds GORM's schemas, as values. noticed is how many it had when they were last looked at.
	parsed   *sync.Map
	identity identity
	noticed  atomic.Int64

	mu      sync.Mutex
	all     []*schema.Schema
	byTable map[string][]*schema.Schema
}

// schemaCache returns GORM's own, so that a model counts as known once AutoMigrate or any query
// has used it. It is not exported; without it, models are known from their writes alone.
func schemaCache(db *gorm.DB) *sync.Map {
	if field := reflect.ValueOf(db.Config).Elem().FieldByName("cacheStore"); field.IsValid() && field.Type() == reflect.TypeFor[*sync.Map]() {
		return (*sync.Map)(field.UnsafePointer())
	}
	return &sync.Map{}
}

// notice teaches the catalog what the structs that are new to GORM say.
func (t *tables) notice() {
	m, count := &t.models, int64(0)
	m.parsed.Range(func(_, _ any) bool { count++; return true })
	if count == m.noticed.Load() {
		return
	}
	var found []*schema.Schema
	m.parsed.Range(func(_, value any) bool {
		// GORM names a join table's model only after it has put it in the cache; its owner has it safely.
		if model, ok := value.(*schema.Schema); ok && model.ModelType.Name() != "" && model != m.identity {
			// Parsing again waits for a parse that is still under way.
			if _, err := parse(t.db, reflect.New(model.ModelType).Interface()); err == nil {
				found = append(found, model)
				for _, relation := range model.Relationships.Many2Many {
					found = append(found, relation.JoinTable)
				}
			}
		}
		return true
	})
	m.mu.Lock()
	if m.byTable == nil {
		m.byTable = map[string][]*schema.Schema{}
	}
	var touched []string
	for _, model := range found {
		if table := t.tableNamed(model.Table); !slices.Contains(m.byTable[table], model) {
			known := append(slices.Clone(m.byTable[table]), model)
			slices.SortFunc(known, func(a, b *schema.Schema) int {
				return cmp.Or(cmp.Compare(len(b.DBNames), len(a.DBNames)), cmp.Compare(typeName(a), typeName(b)), slices.Compare(a.DBNames, b.DBNames))
			})
			m.all, m.byTable[table], touched = append(m.all, model), known, append(touched, table)
			for _, relation := range slices.Concat(model.Relationships.HasOne, model.Relationships.HasMany) {
				touched = append(touched, t.tableNamed(relation.FieldSchema.Table))
			}
		}
	}
	m.mu.Unlock()
	slices.Sort(touched)
	for _, table := range slices.Compact(touched) {
		t.teachParsed(table)
	}
	m.noticed.Store(count)
}

// known returns the structs whose own table this is, the one with most fields first. The caller must not change the list.
func (m *models) known(table string) []*schema.Schema {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.byTable[table]
}

// mainOf returns the struct that speaks for a table in this process, or nil: the listed one, the
// one that the table is named after, or else the fullest. used is the statement's, and may be nil.
func (t *tables) mainOf(table string, used *schema.Schema) *schema.Schema {
	known := t.models.known(table)
	if i := slices.IndexFunc(known, func(model *schema.Schema) bool { return t.rankOf(table, model) == catalog.FromNamesake }); i >= 0 {
		return cmp.Or(t.listed[table], known[i])
	}
	if len(known) == 0 || slices.Contains(known, used) && len(used.DBNames) == len(known[0].DBNames) {
		return cmp.Or(t.listed[table], used)
	}
	return known[0]
}

// homeOf returns a struct's own table. GORM parses a struct again for each other table that it migrates.
func (t *tables) homeOf(model *schema.Schema) string {
	if model.ModelType.Name() != "" {
		if own, err := parse(t.db, reflect.New(model.ModelType).Interface()); err == nil {
			model = own
		}
	}
	return t.tableNamed(model.Table)
}

func (t *tables) rankOf(table string, model *schema.Schema) catalog.Rank {
	switch {
	case model == nil || model.ModelType.Name() == "":
		return catalog.FromTable
	case t.homeOf(model) != table:
		return catalog.FromBorrowed
	case t.listed[table] == model || t.tableNamed(t.db.NamingStrategy.TableName(model.Name)) == table:
		return catalog.FromNamesake
	}
	return catalog.FromStruct
}

func optionsOf(model *schema.Schema) Options {
	if model != nil {
		if configurer, ok := reflect.New(model.ModelType).Interface().(Configurer); ok {
			return configurer.AuditOptions()
		}
	}
	return Options{}
}

func typeName(model *schema.Schema) string {
	if model.ModelType.Name() == "" {
		return model.Table
	}
	return model.ModelType.PkgPath() + "." + model.ModelType.Name()
}
