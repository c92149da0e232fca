package catalog_test

import (
	"maps"
	"slices"
	"testing"

	"github.com/google/uuid"
	"github.com/stretchr/testify/require"

	"github.com/gormtrail/audit/internal/catalog"
)

func TestEachEntryKeepsItsCause(t *testing.T) {
	parent, odd := catalog.Cause{From: "Node", Fields: []string{"ParentID"}}, catalog.Cause{From: "a by b", Fields: []string{"x,y", "50% at 1 of 1"}}
	entities := []string{"Node", "Node", "Tag from", "Node", "Node", "Node", "Tag from", "Other"}
	causes := []catalog.Cause{{}, parent, odd, parent, odd, parent, odd, {}}
	metadata, ids := map[string]string{"own": "pair"}, make([]uuid.UUID, len(causes))
	for i, cause := range causes {
		if cause.From != "" {
			id, key, value := cause.Mark()
			ids[i], metadata[key] = id, value
		}
	}
	catalog.PlaceCauses(metadata, len(ids), func(i int) (uuid.UUID, string) { return ids[i], entities[i] })
	require.Contains(t, metadata, "audit.cascade:Node from Node by ParentID at 2-3,5 of 5")
	require.Len(t, slices.Collect(maps.Keys(metadata)), 4)
	check := func(metadata map[string]string, kept ...int) {
		for i, index := range kept {
			cause, ok := catalog.CauseOf(metadata, i, len(kept), func(i int) string { return entities[kept[i]] })
			require.Equal(t, causes[index], cause, index)
			require.Equal(t, cause.From != "", ok)
		}
	}
	check(metadata, 0, 1, 2, 3, 4, 5, 6, 7)
	check(catalog.KeepCauses(metadata, []int{0, 4, 6}, len(entities), func(i int) string { return entities[i] }), 0, 4, 6)

	_, ok := catalog.CauseOf(metadata, 1, 2, func(int) string { return "Node" })
	require.False(t, ok, "with entries missing, a place says nothing")
}
