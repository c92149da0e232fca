package recordjson_test

import (
	"bytes"
	"encoding/json"
	"io"
	"testing"
	"testing/iotest"

	"github.com/stretchr/testify/require"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/internal/recordjson"
)

func scan(t *testing.T, scanner *recordjson.Scanner) (pieces []recordjson.Piece, marks []recordjson.Mark) {
	pieces = []recordjson.Piece{}
	for piece, err := range scanner.Pieces() {
		require.NoError(t, err)
		piece.JSON = bytes.Clone(piece.JSON)
		pieces, marks = append(pieces, piece), append(marks, scanner.Mark())
	}
	return pieces, marks
}

func FuzzScanner(f *testing.F) {
	for _, e := range encodings() {
		f.Add([]byte(encoded(f, e, "[\n"+parcel+",\n"+parcel[:90]+"\n"+parcel+"\n]\n")))
	}
	f.Add([]byte(edited("ø", `\ud83e\udd8a\u0000\n`, `"42"`, `[1e3,{"a":null}]`) + "\n" + parcel))
	f.Fuzz(func(t *testing.T, input []byte) {
		pieces, marks := scan(t, recordjson.NewScanner(bytes.NewReader(input)))
		dripped, _ := scan(t, recordjson.NewScanner(iotest.OneByteReader(bytes.NewReader(input))))
		require.Equal(t, pieces, dripped, "the size of reads must not matter")

		var end int64
		for i, piece := range pieces {
			require.True(t, end <= piece.Offset && piece.Offset <= piece.End && piece.End <= int64(len(input)))
			end = piece.End
			if piece.JSON != nil {
				require.True(t, json.Valid(piece.JSON))
				text, err := io.ReadAll(marks[i].Decode(bytes.NewReader(input[piece.Offset:piece.End])))
				require.NoError(t, err)
				require.Equal(t, piece.JSON, text, "the offsets must frame the piece")
			}
			if piece.Fault != nil {
				continue
			}
			rest, _ := scan(t, recordjson.Resume(bytes.NewReader(input[marks[i].Offset:]), marks[i]))
			require.Equal(t, pieces[i+1:], rest, "resuming must give the same pieces")

			text, err := json.Marshal(piece.Record)
			require.NoError(t, err)
			again, errs := read(bytes.NewReader(text))
			require.Empty(t, errs)
			require.Equal(t, []audit.Transaction{piece.Record}, again, "what is read must be in stored form")
		}
	})
}
