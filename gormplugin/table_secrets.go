package gormplugin

import (
	"maps"
	"slices"
	"strings"

	"github.com/gormtrail/audit/gormplugin/internal/capture"
	"github.com/gormtrail/audit/internal/catalog"
	"github.com/gormtrail/audit/internal/engine/secrets"
	"github.com/gormtrail/audit/internal/hide"
)

// guardLesson has any secret in a table's key hashed, if no record has had its IDs yet. Only the
// claims beside the outbox tell what the first release has recorded, so without them it does nothing.
func (t *tables) guardLesson(table string) catalog.Lesson {
	claims, can := t.names.Saved(), !t.config.AfterCommit && (t.generatedKey != nil || len(t.trail.HashKey()) > 0)
	return func(d *catalog.Draft) {
		entry := d.Table(table)
		if !can || entry.RecordedAs != "" || slices.Contains(slices.Collect(maps.Values(claims)), table) {
			return
		}
		// The claim may be that of one of its partitions.
		entry.Guarded = entry.Guarded || !slices.ContainsFunc(entry.Aliases, func(name string) bool { return claims[name] != "" })
	}
}

// exempt tells the pipeline which of an entity's values are no secrets, and finds the halves of a key-and-value row.
func (t *tables) exempt(e *entity, place *catalog.Place) {
	names, exemption := t.trail.Secrets(), hide.Exemption{ID: !place.Guarded}
	for _, f := range e.fields {
		// Hiding what the ID shows would only pretend.
		if f.NotSecret || f.key && f.Hiding == catalog.Shown && !place.Guarded {
			exemption.Properties, exemption.ID = append(exemption.Properties, f.Property()), exemption.ID || f.key
		}
		if f.key && f.Hiding == catalog.Shown && secrets.InColumn(names, place.Table, &f.Column) &&
			t.memory.first(taughtKey{site: site{table: place.Name}, what: "clear key " + f.Name}) {
			t.trail.Logger().Warn(`gormplugin: a key is named like a secret, and stays in clear since older records may have it so; tag it audit:"hash" or audit:"notsecret"`,
				"entity", e.name, "field", f.Property())
		}
		f.settingKey, f.settingValue = secrets.Halves(names, place.Table, &f.Column)
	}
	if slices.ContainsFunc(e.fields, func(f *field) bool { return f.settingKey }) && slices.ContainsFunc(e.fields, func(f *field) bool { return f.settingValue }) {
		e.settings = names
	}
	names.Exempt(e.name, strings.Join(slices.Collect(maps.Values(e.facts())), ""), exemption)
}

// secretValues returns the indexes of the fields that are the value of a key-and-value row whose key
// names a secret. The pipeline could not tell, since an update's entry lacks a key that stays.
func (m *entryMaker) secretValues(change capture.Change) (indexes []int) {
	if m.entity.settings == nil {
		return nil
	}
	at := func(row []*string, i int) *string {
		if row == nil {
			return nil
		}
		return row[i]
	}
	names := func(key *string) bool { return key != nil && m.entity.settings.Setting(*key) }
	secret := false
	for i, f := range m.fields {
		secret = secret || f.settingKey && (names(at(change.Old, i)) || names(at(change.New, i)))
	}
	for i, f := range m.fields {
		if secret && f.settingValue && !secrets.AreBlank(at(change.Old, i), at(change.New, i)) {
			indexes = append(indexes, i)
		}
	}
	return indexes
}

// noteSecrets has the values that secretValues hides taken out of the text of the record too.
func (m *entryMaker) noteSecrets(r *pending, change capture.Change) {
	for _, i := range m.secretValues(change) {
		for _, row := range [...][]*string{change.Old, change.New} {
			if row != nil && row[i] != nil {
				r.secrets = append(r.secrets, *row[i])
			}
		}
	}
}
