package secrets

import (
	"cmp"
	"slices"

	"github.com/gormtrail/audit/internal/catalog"
	"github.com/gormtrail/audit/internal/hide"
)

// InColumn reports whether a column holds secrets, by any name that it or its table has had.
func InColumn(names *hide.Secrets, t *catalog.Table, c *catalog.Column) bool {
	return !c.NotSecret && slices.ContainsFunc(c.AllNames(), func(name string) bool {
		return slices.ContainsFunc(append(t.Names(), t.Name), func(entity string) bool { return names.Field(entity, name, cmp.Or(c.GoType, c.Type)) })
	})
}

// InKey reports whether the default has a column of the key hashed.
func InKey(names *hide.Secrets, t *catalog.Table, c *catalog.Column) bool {
	return !c.NotSecret && slices.ContainsFunc(c.AllNames(), names.Established) || t.Guarded && InColumn(names, t, c)
}

// Halves reports whether a column may be the key of a key-and-value row, and whether it may be
// the value, which is then hidden where the key names a secret.
func Halves(names *hide.Secrets, t *catalog.Table, c *catalog.Column) (key, value bool) {
	kind, inKey := cmp.Or(c.GoType, c.Type), slices.Contains(t.Key, c.Name)
	for _, name := range c.AllNames() {
		said := names.Judge(name)
		key, value = key || said.Key, value || said.Value
	}
	if names.Off() || hide.IsFlagOrTime(kind) {
		return false, false
	}
	return (key || inKey) && !hide.IsNumber(kind), value && !inKey && !c.NotSecret && c.Hiding == catalog.Shown
}
