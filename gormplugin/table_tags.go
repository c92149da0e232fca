package gormplugin

import (
	"cmp"
	"fmt"
	"reflect"
	"slices"
	"strings"

	"gorm.io/gorm/schema"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/internal/catalog"
)

// A field is a model's view of one column, or the catalog's.
type field struct {
	catalog.Column
	key bool
	// hashKey is what it is hashed with, if it is.
	hashKey []byte
	// stored says that GORM writes it, so that the table should have it.
	stored bool
	// settingKey and settingValue say that it may be that half of a key-and-value row.
	settingKey, settingValue bool
}

// fieldsOf returns a model's fields, with their tags.
func fieldsOf(model *schema.Schema) ([]*field, error) {
	var fields []*field
	labels := 0
	for _, source := range model.Fields {
		f := &field{
			Column: catalog.Column{
				Name: source.DBName, Field: source.Name, GoType: source.FieldType.String(), DataType: string(source.GORMDataType),
				AutoUpdated: source.AutoUpdateTime > 0,
			},
			key: slices.Contains(model.PrimaryFields, source), stored: (source.Creatable || source.Updatable) && !source.IgnoreMigration,
		}
		if err := f.readTags(model.ModelType, source); err != nil {
			return nil, fmt.Errorf("%w: %s.%s: %w", audit.ErrInvalid, model.Name, strings.Join(source.BindNames, "."), err)
		}
		if source.DBName == "" || model.FieldsByDBName[source.DBName] != source {
			continue // an association, or a field that another shadows
		}
		if slices.ContainsFunc(model.Fields, func(other *schema.Field) bool {
			return other.Name == source.Name && other.DBName != "" && other.DBName != source.DBName
		}) {
			f.Field = strings.Join(source.BindNames, ".")
		}
		if err := f.readInnerTags(source.FieldType); err != nil {
			return nil, fmt.Errorf("%w: inside %s.%s: %w", audit.ErrInvalid, model.Name, f.Field, err)
		}
		if f.Label {
			labels++
		}
		fields = append(fields, f)
	}
	if labels > 1 && model.ModelType.Name() != "" {
		return nil, fmt.Errorf(`%w: %s has %d fields tagged audit:"label"; it may have one`, audit.ErrInvalid, model.Name, labels)
	}
	return fields, nil
}

// readTags reads the tags of the field, and of each struct that it is embedded through.
func (f *field) readTags(holder reflect.Type, source *schema.Field) error {
	for _, name := range source.BindNames {
		for holder.Kind() == reflect.Pointer {
			holder = holder.Elem()
		}
		declared, found := holder.FieldByName(name)
		if !found {
			return f.readTag(source.Tag.Get("audit"))
		}
		if err := f.readTag(declared.Tag.Get("audit")); err != nil {
			return err
		}
		holder = declared.Type
	}
	return nil
}

// readInnerTags sees to the tags inside a value that is stored as one column, such as JSON. How it
// is encoded is not known, so only hiding all of it keeps what they ask.
func (f *field) readInnerTags(value reflect.Type) error {
	var inner field
	if err := inner.readTagsWithin(value, map[reflect.Type]bool{}); err != nil {
		return err
	}
	if f.Personal = f.Personal || inner.Personal; inner.Hiding != catalog.Shown && f.Hiding <= catalog.Masked {
		f.Hiding = catalog.Redacted
	}
	return nil
}

func (f *field) readTagsWithin(value reflect.Type, seen map[reflect.Type]bool) error {
	if seen[value] {
		return nil
	}
	seen[value] = true
	switch value.Kind() {
	case reflect.Pointer, reflect.Slice, reflect.Array, reflect.Map:
		return f.readTagsWithin(value.Elem(), seen)
	case reflect.Struct:
		for member := range value.Fields() {
			if err := cmp.Or(f.readTag(member.Tag.Get("audit")), f.readTagsWithin(member.Type, seen)); err != nil {
				return err
			}
		}
	}
	return nil
}

func (f *field) readTag(tag string) error {
	own, shown := catalog.Shown, false
	for word := range strings.SplitSeq(tag, ",") {
		chosen := catalog.Shown
		switch strings.TrimSpace(word) {
		case "":
		case "personal":
			f.Personal = true
		case "label":
			f.Label = true
		case "notsecret":
			f.NotSecret, shown = true, true
		case "mask":
			chosen = catalog.Masked
		case "hash":
			chosen = catalog.Hashed
		case "anonymize":
			chosen = catalog.Anonymized
		case "-":
			chosen = catalog.Excluded
		default:
			return fmt.Errorf("the tag audit:%q has the unknown word %q; the words are -, mask, hash, anonymize, personal, label and notsecret", tag, word)
		}
		if chosen != catalog.Shown && own != catalog.Shown && chosen != own {
			return fmt.Errorf("the tag audit:%q hides the value in two ways; choose one", tag)
		}
		own = max(own, chosen)
	}
	if shown && own != catalog.Shown {
		return fmt.Errorf("the tag audit:%q both hides the value and says that it is no secret; choose one", tag)
	}
	f.Hiding = max(f.Hiding, own)
	return nil
}
