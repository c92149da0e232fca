package audit_test

import (
	"bytes"
	"encoding/json"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gormtrail/audit"
)

func roundTrip[To any](t *testing.T, from any) (to To) {
	t.Helper()
	text, err := json.Marshal(from)
	require.NoError(t, err)
	require.NoError(t, json.Unmarshal(text, &to))
	return to
}

func TestEachRecordIsProvedAgainstEachLaterCheckpoint(t *testing.T) {
	trail, _ := start(t, audit.Config{})
	var kept [][]byte
	for _, event := range changes(9) {
		require.NoError(t, trail.Push(t.Context(), event))
		kept = append(kept, checkpoint(t, trail))
	}
	for size := 1; size <= 9; size++ {
		for number := 1; number <= 9; number++ {
			proof, err := trail.Prove(t.Context(), id(number), kept[size-1])
			if number > size {
				require.ErrorIs(t, err, audit.ErrInvalid)
				continue
			}
			require.NoError(t, err)
			require.NoError(t, roundTrip[audit.Proof](t, proof).Check(kept[size-1]))
			assert.Error(t, proof.Check(kept[size%9]))
		}
	}
}

func TestAProofFailsOnceAnythingIsChanged(t *testing.T) {
	private, public := newKey(t)
	_, stranger := newKey(t)
	trail, store := start(t, audit.Config{SigningKey: private}, changes(3)...)
	kept := checkpoint(t, trail)
	proof, err := trail.Prove(t.Context(), id(2), kept)
	require.NoError(t, err)
	require.NoError(t, proof.Check(kept, stranger, public))
	for name, change := range map[string]func(*audit.Proof){
		"value":      func(p *audit.Proof) { *p.Record.Entries[0].Properties[1].New = "lead" },
		"position":   func(p *audit.Proof) { p.Record.Position = -1 << 63 },
		"seal":       func(p *audit.Proof) { p.Record.Seal = nil },
		"path":       func(p *audit.Proof) { p.Path[0][0]++ },
		"short hash": func(p *audit.Proof) { p.Path[0] = nil },
		"no path":    func(p *audit.Proof) { p.Path = nil },
	} {
		changed := roundTrip[audit.Proof](t, proof)
		change(&changed)
		assert.Error(t, changed.Check(kept), name)
	}
	unsigned, _, _ := bytes.Cut(kept, []byte("\n\n"))
	assert.ErrorContains(t, proof.Check(kept, stranger), "not among the public keys")
	assert.ErrorContains(t, proof.Check(unsigned, public), "not signed")
	assert.ErrorIs(t, proof.Check(kept, "junk"), audit.ErrInvalid)
	for _, size := range []string{"9223372036854775807", "-1", "x"} {
		bad := bytes.Replace(kept, []byte("\n3\n"), []byte("\n"+size+"\n"), 1)
		assert.ErrorIs(t, proof.Check(bad), audit.ErrInvalid)
		assert.ErrorIs(t, second(trail.Prove(t.Context(), id(2), bad)), audit.ErrInvalid)
	}
	store.Edit(func(c *contents) { c.Records[1].UserID = "eve" })
	assert.ErrorIs(t, second(trail.Prove(t.Context(), id(2), kept)), audit.ErrDamaged)
}

func TestAProofLeavesOutHiddenValuesByPlace(t *testing.T) {
	event := change(1, "ann", "1")
	// The encoded key sorts first when stored and last when decoded, and visible values equal hidden ones.
	event.Metadata = pairs{"a": "same", "z\x00": "same", "gone": "planted"}
	event.Entries[0].Properties = []audit.Property{{Name: "Bonus", New: new("same")}, {Name: "Pay\xff", Old: new("same"), New: new("planted")}}
	trail, _ := start(t, audit.Config{ReaderPolicy: policy(func(r *audit.Transaction) {
		r.Metadata["z\x00"] = "****"
		delete(r.Metadata, "gone")
		r.Entries[0].Properties[1].Old, r.Entries[0].Properties[1].New = new("****"), nil
	})}, event)
	kept := checkpoint(t, trail)
	proof, err := trail.Prove(t.Context(), id(1), kept)
	require.NoError(t, err)
	require.NoError(t, proof.Check(kept))
	record := proof.Record.Decoded()
	assert.Equal(t, pairs{"a": "same", "z\x00": audit.Erased, "gone": audit.Erased}, record.Metadata)
	assert.Equal(t, []audit.Property{{Name: "Bonus", New: new("same")}, {Name: "Pay\xff", Old: new(audit.Erased), New: new(audit.Erased)}}, record.Entries[0].Properties)
	assert.EqualValues(t, 2, record.Seal[0], "the seed would confirm a guess")

	proof, err = trail.Prove(asOfficer(t), id(1), kept)
	require.NoError(t, err)
	assert.Equal(t, event.Metadata, proof.Record.Decoded().Metadata)
}

func TestAProofIsRefusedIfItWouldShowAHiddenKey(t *testing.T) {
	trail, _ := start(t, audit.Config{ReaderPolicy: policy(func(r *audit.Transaction) { r.Entries[0].EntityID = "****" })}, changes(1)...)
	assert.ErrorIs(t, second(trail.Prove(t.Context(), id(1), checkpoint(t, trail))), audit.ErrInvalid)
}
