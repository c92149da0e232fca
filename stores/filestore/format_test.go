package filestore_test

import (
	"encoding/hex"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gormtrail/audit"
)

// Only a crash leaves a journal, and only a long ledger has runs of keys, so the frozen trails
// have neither. These bytes are format 1, and must never be changed.
func TestAFolderThatFormat1LeftInMidAppendIsMended(t *testing.T) {
	const (
		first  = `{"Id":"6b86b273-ff34-fce1-9d6b-804eff5a3f57","Timestamp":"2025-03-09T01:00:00Z","UserName":"name-1.","Position":1,"Seal":"AQ=="}`
		second = `{"Id":"d4735e3a-265e-16ee-e03f-59718b9b5d03","Timestamp":"2025-03-09T02:00:00Z","Position":2}`
		block  = "1 1 a4ayc/80/OGda4BO/1o/Vw== bGVhdmVz 12686aa6\n"
		next   = "2 2 1HNeOiZeFu7gP1lxi5tdAw== bGVhdmVz c153afc3\n"

		journal = `{"Changes":[{"File":"audit-2025-03-09.json","Size":133,"Patches":[{"Offset":130}]},` +
			`{"File":"ledger.blocks","Size":47,"Patches":[{"Offset":47}]}],` +
			`"Appended":[{"Timestamp":"2025-03-09T02:00:00Z","Position":2,"ID":"d4735e3a-265e-16ee-e03f-59718b9b5d03"}]}` + "\n" +
			"\x03" + "\n]\n" + "\x62" + ",\n" + second + "\n]\n" + "\x00" + "\x2f" + next + " d4fd40e5\n"
	)
	key, err := hex.DecodeString("6b86b273ff34fce19d6b804eff5a3f57")
	require.NoError(t, err)
	f := folder{dir: t.TempDir()}
	require.NoError(t, os.Mkdir(f.path("ledger.keys"), 0o700))
	for name, text := range map[string]string{
		"ledger.format":                      "1\n",
		"ledger.blocks":                      block + next[:20],
		"ledger.journal":                     journal,
		filepath.Join("ledger.keys", "0-47"): string(key) + "12686aa6\n",
		firstDay:                             "[\n" + first + ",\n" + second + "\n]\n",
	} {
		f.write(t, name, text)
	}

	f = open(t, f.dir)
	assert.Equal(t, state{
		Records: []audit.Transaction{record(1, at(1))},
		Blocks:  []audit.Block{{Number: 1, Size: 1, Data: []byte("leaves")}},
		Known:   []bool{true, false, false},
	}, f.state(t))
	assert.Equal(t, "[\n"+first+"\n]\n", f.read(t, firstDay))
	assert.Equal(t, block, f.read(t, "ledger.blocks"))
}
