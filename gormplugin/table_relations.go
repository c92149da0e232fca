package gormplugin

import (
	"cmp"
	"slices"
	"strings"

	"gorm.io/gorm/schema"

	"github.com/gormtrail/audit/internal/catalog"
)

// relationsOf returns the references that GORM's relations give a table's columns.
func (t *tables) relationsOf(table string) (references []catalog.Reference) {
	t.models.mu.Lock()
	all := t.models.all
	t.models.mu.Unlock()
	for _, model := range all {
		r := &model.Relationships
		for _, relation := range slices.Concat(r.BelongsTo, r.HasOne, r.HasMany, r.Many2Many) {
			holder := relation.FieldSchema
			if relation = asMeant(relation); relation.Type == schema.BelongsTo {
				holder = model
			} else if isShared(relation) {
				relation = &schema.Relationship{Type: schema.BelongsTo, References: relation.References}
			}
			if t.tableNamed(cmp.Or(relation.JoinTable, holder).Table) == table {
				references = append(references, t.referencesOf(relation)...)
			}
		}
	}
	return references
}

// asMeant turns a has-one relation around if it only looks a row up. GORM takes a tag such as
// "foreignKey:ID;references:ProductID" for one, though the product is shared and not owned.
func asMeant(relation *schema.Relationship) *schema.Relationship {
	looksUp := func(part *schema.Reference) bool {
		own := part.PrimaryKey
		return own != nil && own.DBName != "id" && !own.Unique && !slices.Equal(own.Schema.PrimaryFields, []*schema.Field{own}) &&
			(part.ForeignKey.DBName == "id" || strings.HasPrefix(own.Name, relation.Name) || strings.HasPrefix(own.Name, relation.FieldSchema.Name))
	}
	if relation.Type != schema.HasOne || relation.Polymorphic != nil || !slices.ContainsFunc(relation.References, looksUp) {
		return relation
	}
	turned := &schema.Relationship{Type: schema.BelongsTo}
	for _, part := range relation.References {
		turned.References = append(turned.References, &schema.Reference{PrimaryKey: part.ForeignKey, ForeignKey: part.PrimaryKey})
	}
	return turned
}

// isShared reports whether a has-one or has-many relation goes by a third row's ID, as with
// "foreignKey:TeamID;references:TeamID". All who have that ID have the same rows, so none owns them.
func isShared(relation *schema.Relationship) bool {
	if relation.JoinTable != nil || len(relation.References) != 1 {
		return false
	}
	own := relation.References[0].PrimaryKey
	third, isID := strings.CutSuffix(own.Name, "ID")
	tellsApart := own.Unique || own.TagSettings["UNIQUEINDEX"] != "" || slices.Equal(own.Schema.PrimaryFields, []*schema.Field{own})
	return isID && !tellsApart && own.Name == relation.References[0].ForeignKey.Name && !slices.Contains([]string{"", "UU", own.Schema.Name}, third)
}

// referencesOf returns one reference, or two for a link.
func (t *tables) referencesOf(relation *schema.Relationship) (references []catalog.Reference) {
	for _, own := range []bool{true, false} {
		r := catalog.Reference{Relation: string(relation.Type)}
		for _, part := range relation.References {
			switch {
			case part.PrimaryKey == nil && own:
				r.Where = map[string]string{part.ForeignKey.DBName: part.PrimaryValue}
			case part.PrimaryKey != nil && part.OwnPrimaryKey == own:
				r.Table = t.tableNamed(part.PrimaryKey.Schema.Table)
				r.Columns, r.Keys = append(r.Columns, part.ForeignKey.DBName), append(r.Keys, part.PrimaryKey.DBName)
			}
		}
		if r.Table != "" {
			references = append(references, r)
		}
	}
	return references
}
