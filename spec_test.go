package audit_test

// This file is a second verifier. It follows docs/ledger-format.md, and uses none of the module's code.

import (
	"bytes"
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/google/uuid"
	"golang.org/x/mod/sumdb/tlog"
)

type specRecord struct {
	ID, PartOf                                                          uuid.UUID
	Timestamp, RecordedAt                                               time.Time
	GdprState, Position                                                 int64
	ActorType, TenantID, TenantName, CorrelationID, TraceID             string
	Source, EventType, Outcome, SourceEventID, Control                  string
	UserID, UserName, IPAddress, ImpersonatedBy, Summary, FailureReason string
	Metadata                                                            map[string]string
	Seal                                                                []byte
	Entries                                                             []struct {
		ID, TransactionID                                                uuid.UUID
		Action                                                           int64
		EntityName, EntityID, EntityTypeName, LabelProperty, EntityLabel string
		Properties                                                       []struct {
			PropertyName, PropertyType       string
			OldValue, NewValue               *string
			Personal, Redacted, Encoded, Cut bool
		}
	}
}

func sum(parts ...[]byte) []byte {
	digest := sha256.Sum256(slices.Concat(parts...))
	return digest[:]
}

func i64(n int64) []byte { return binary.BigEndian.AppendUint64(nil, uint64(n)) }
func u32(n int) []byte   { return binary.BigEndian.AppendUint32(nil, uint32(n)) }

func texts(all ...string) (data []byte) {
	for _, text := range all {
		data = slices.Concat(data, u32(len(text)), []byte(text))
	}
	return data
}

// A specSeal hands out the commitments of a record's slots in order.
type specSeal struct {
	seed, items []byte
	next        int
	erased      []int
	invalid     bool
}

func (s *specSeal) take(count int) []byte {
	if len(s.items) < count {
		s.invalid = true
		return make([]byte, count)
	}
	taken := s.items[:count]
	s.items = s.items[count:]
	return taken
}

func (s *specSeal) erasable(value *string) []byte {
	if value == nil {
		return []byte{0}
	}
	slot := s.next
	if s.next++; s.seed != nil {
		return append([]byte{1}, sum(sum(s.seed, u32(slot))[:16], []byte(*value))...)
	}
	kind := s.take(1)[0]
	if kind == 0x10 {
		return append([]byte{1}, sum(s.take(16), []byte(*value))...)
	}
	s.erased, s.invalid = append(s.erased, slot), s.invalid || kind != 0x20 || *value != "[ERASED]"
	return append([]byte{1}, s.take(32)...)
}

func (s *specSeal) unlessEmpty(values ...string) (data []byte) {
	for _, value := range values {
		if value == "" {
			data = append(data, s.erasable(nil)...)
		} else {
			data = append(data, s.erasable(&value)...)
		}
	}
	return data
}

// specLeaf returns a record's leaf and its erased slots.
func specLeaf(r specRecord) (leaf []byte, erased []int, err error) {
	seal, state := &specSeal{}, r.GdprState
	switch {
	case len(r.Seal) == 17 && r.Seal[0] == 1:
		seal.seed = r.Seal[1:]
	case len(r.Seal) >= 2 && r.Seal[0] == 2 && r.GdprState == 3:
		state, seal.items = int64(r.Seal[1]), r.Seal[2:]
	default:
		return nil, nil, errors.New("no seal")
	}
	content := slices.Concat([]byte("gormtrail record 1\n"), r.ID[:], r.PartOf[:], i64(r.Timestamp.UnixMicro()), i64(r.RecordedAt.UnixMicro()), i64(state),
		texts(r.ActorType, r.TenantID, r.TenantName, r.CorrelationID, r.TraceID, r.Source, r.EventType, r.Outcome, r.SourceEventID, r.Control),
		seal.unlessEmpty(r.UserID, r.UserName, r.IPAddress, r.ImpersonatedBy, r.Summary, r.FailureReason), i64(int64(len(r.Metadata))))
	for _, key := range slices.Sorted(maps.Keys(r.Metadata)) {
		content = slices.Concat(content, texts(key), seal.erasable(new(r.Metadata[key])))
	}
	content = append(content, i64(int64(len(r.Entries)))...)
	for _, e := range r.Entries {
		content = slices.Concat(content, e.ID[:], e.TransactionID[:], i64(e.Action), texts(e.EntityName, e.EntityID, e.EntityTypeName, e.LabelProperty),
			seal.unlessEmpty(e.EntityLabel), i64(int64(len(e.Properties))))
		for _, p := range e.Properties {
			bit := map[bool]byte{true: 1}
			flags := bit[p.Personal] + 2*bit[p.Redacted] + 4*bit[p.Encoded] + 8*bit[p.Cut]
			content = slices.Concat(content, texts(p.PropertyName, p.PropertyType), []byte{flags}, seal.erasable(p.OldValue), seal.erasable(p.NewValue))
		}
	}
	if seal.invalid || len(seal.items) > 0 || seal.seed == nil && len(seal.erased) == 0 {
		return nil, nil, errors.New("an invalid seal")
	}
	eventKey := make([]byte, 16)
	if r.SourceEventID != "" {
		eventKey = sum([]byte("gormtrail event 1\n"), texts(r.Source, r.TenantID, r.SourceEventID))[:16]
	}
	return slices.Concat(i64(r.Timestamp.UnixMicro()), r.ID[:6], sum(r.ID[:])[6:16], eventKey, sum(content)), seal.erased, nil
}

// A specLedger is the blocks read so far. Package tlog keeps its tree.
type specLedger struct {
	id     uuid.UUID
	leaves [][]byte
	hashes []tlog.Hash
	// checkpoint is the last block's.
	checkpoint string
}

func (l *specLedger) ReadHashes(indexes []int64) (hashes []tlog.Hash, _ error) {
	for _, index := range indexes {
		hashes = append(hashes, l.hashes[index])
	}
	return hashes, nil
}

func (l *specLedger) root() []byte {
	if len(l.leaves) == 0 {
		return sum()
	}
	root, _ := tlog.TreeHash(int64(len(l.leaves)), l)
	return root[:]
}

func (l *specLedger) read(number int64, block []byte, publicKey string) error {
	if number == 1 {
		l.id = uuid.UUID(block[1:17])
	}
	count, before := int(binary.BigEndian.Uint32(block[33:])), l.root()
	leaves := block[101:][:72*count]
	for leaf := range slices.Chunk(leaves, 72) {
		size := int64(len(l.leaves))
		hashes, err := tlog.StoredHashes(size, slices.Concat([]byte("gormtrail leaf 1\n"), l.id[:], i64(size+1), leaf), l)
		if err != nil {
			return err
		}
		l.leaves, l.hashes = append(l.leaves, leaf), append(l.hashes, hashes...)
	}
	size := int64(len(l.leaves))
	want := slices.Concat([]byte{1}, l.id[:], i64(number), i64(size), u32(count), before, l.root(), leaves)
	for level := 62; level >= 0; level-- {
		if size>>level&1 == 1 {
			want = append(want, l.hashes[tlog.StoredHashIndex(level, size>>level-1)][:]...)
		}
	}
	body := block[:len(block)-8]
	signature, ok := bytes.CutPrefix(body, want)
	if !ok || !bytes.Equal(block[len(body):], sum(body)[:8]) {
		return fmt.Errorf("block %d is wrong", number)
	}
	text := fmt.Sprintf("gormtrail/%s\n%d\n%s\n", l.id, size, base64.StdEncoding.EncodeToString(l.root()))
	l.checkpoint = text + "\n" + string(signature)

	parts := strings.SplitN(publicKey, "+", 3)
	key, keyErr := base64.StdEncoding.DecodeString(parts[2])
	signed, err := base64.StdEncoding.DecodeString(strings.TrimPrefix(string(signature), "— "+parts[0]+" "))
	signed, ok = bytes.CutPrefix(signed, sum([]byte(parts[0]+"\n"), key)[:4])
	if keyErr != nil || err != nil || !ok || !ed25519.Verify(key[1:], []byte(text), signed) {
		return fmt.Errorf("block %d is not signed by the key", number)
	}
	return nil
}

func inRuns(set string, n int64) bool {
	for run := range strings.SplitSeq(set, ",") {
		bounds := strings.Split(run, "-")
		first, err := strconv.ParseInt(bounds[0], 10, 64)
		if last, _ := strconv.ParseInt(bounds[len(bounds)-1], 10, 64); err == nil && first <= n && n <= last {
			return true
		}
	}
	return false
}

// specVerify checks a ledger that is signed throughout, and returns it.
func specVerify(blocks [][]byte, records []specRecord, publicKey string) (*specLedger, error) {
	l := &specLedger{}
	for i, block := range blocks {
		if err := l.read(int64(i+1), block, publicKey); err != nil {
			return nil, err
		}
	}
	type control struct {
		Ledger uuid.UUID
		Purged string
		Erased map[int64]string
	}
	erased, controls := map[int64][]int{}, map[int64]control{}
	for _, r := range records {
		leaf, slots, err := specLeaf(r)
		if _, twice := erased[r.Position]; err != nil || twice || r.Position < 1 || r.Position > int64(len(l.leaves)) || !bytes.Equal(leaf, l.leaves[r.Position-1]) {
			return nil, errors.Join(fmt.Errorf("record %d is wrong", r.Position), err)
		}
		var c control
		if erased[r.Position] = slots; json.Unmarshal([]byte(r.Control), &c) == nil && c.Ledger == l.id {
			controls[r.Position] = c
		}
	}
	for position := int64(1); position <= int64(len(l.leaves)); position++ {
		slots, accounted := erased[position]
		for at, c := range controls {
			if at > position {
				accounted = accounted || inRuns(c.Purged, position)
				slots = slices.DeleteFunc(slots, func(slot int) bool { return inRuns(c.Erased[position], int64(slot)) })
			}
		}
		if !accounted || len(slots) > 0 {
			return nil, fmt.Errorf("nothing accounts for what is gone of record %d", position)
		}
	}
	return l, nil
}
