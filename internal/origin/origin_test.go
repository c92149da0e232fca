package origin_test

import (
	"testing"

	"github.com/google/uuid"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/gormtrail/audit/internal/origin"
)

func TestANoteIsReadOnlyUnderItsOwnMask(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		note := origin.Note{
			Database: origin.Digest(rapid.String().Draw(t, "database")), Part: rapid.IntRange(0, origin.Parts-1).Draw(t, "part"),
			Last: rapid.Bool().Draw(t, "last"), Gap: rapid.Bool().Draw(t, "gap"), Foreign: rapid.Bool().Draw(t, "foreign"),
		}
		for _, flags := range rapid.SliceOfN(rapid.Uint8Max(15), 1, 9).Draw(t, "flags") {
			note.Entries = append(note.Entries, origin.Flags(flags))
		}
		packed, mask := note.Pack(), rapid.Uint64().Draw(t, "mask")
		require.True(t, packed.Fits(len(note.Entries)))
		ids := make([]uuid.UUID, len(note.Entries))
		for i := range ids {
			ids[i] = packed.Stamp(i, uuid.Must(uuid.NewV7()), mask)
			require.Equal(t, []any{uuid.Version(7), uuid.RFC4122}, []any{ids[i].Version(), ids[i].Variant()})
		}
		require.Equal(t, note, origin.Read(ids, mask))
		require.NotEqual(t, note.Database, origin.Read(ids, mask^1<<40).Database)
	})
}
