package audit

import (
	"bytes"
	"compress/gzip"
	"context"
	"crypto/ecdh"
	"crypto/hpke"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
)

// An erasure has to tell archives whom to erase, yet leave nothing in the store that confirms a
// guess at the person. So each archive carries a private key in its gzip comment, its purge
// record names the public key, and an erasure encrypts its subject to that.
const (
	archiveComment = "gormtrail archive 1 "
	noticeContext  = "gormtrail erasure 1"
)

type archiveWriter struct {
	dir string
	key *ecdh.PrivateKey
}

// newArchiveWriter reuses the ledger's key in the folder, so that erasures have few keys to encrypt
// to. Ledgers share no key, since it is also how one knows its own archives.
func (t *Trail) newArchiveWriter(ctx context.Context) (*archiveWriter, error) {
	head, err := t.sealer.start(ctx)
	if err != nil {
		return nil, err
	}
	dir, keyFile := t.config.ArchiveDir, "archive-"+head.Ledger.String()+".key"
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, fmt.Errorf("audit: archiving: %w", err)
	}
	w := &archiveWriter{dir: dir}
	text, err := os.ReadFile(filepath.Join(dir, keyFile))
	switch {
	case err == nil:
		w.key, err = parseArchiveKey(string(text))
	case errors.Is(err, fs.ErrNotExist):
		if w.key, err = ecdh.X25519().GenerateKey(rand.Reader); err == nil {
			err = w.publish(keyFile, func(file io.Writer) error {
				_, err := fmt.Fprintf(file, "%x\n", w.key.Bytes())
				return err
			}, nil)
		}
	}
	if err != nil {
		return nil, fmt.Errorf("audit: archiving: %s: %w", keyFile, err)
	}
	return w, nil
}

func parseArchiveKey(text string) (*ecdh.PrivateKey, error) {
	key, err := hex.DecodeString(strings.TrimSpace(text))
	if err != nil {
		return nil, err
	}
	return ecdh.X25519().NewPrivateKey(key)
}

func (w *archiveWriter) publicKey() []byte { return w.key.PublicKey().Bytes() }

// write stores a batch durably, and returns the file's path. The name comes from the content,
// so a purge that is run again after a crash writes the same file.
//
// The file appears only if record, which runs once it is synced, succeeds. So every archive is
// the batch of a purge record, and a batch that cannot be archived gets none.
func (w *archiveWriter) write(batch []Transaction, record func() error) (string, error) {
	ids := sha256.New()
	ids.Write(w.publicKey())
	for i := range batch {
		if ids.Write(batch[i].ID[:]); batch[i].Position == 0 {
			// Another program's records may share an ID, or have none.
			if err := json.NewEncoder(ids).Encode(&batch[i]); err != nil {
				return "", fmt.Errorf("audit: archiving: %w", err)
			}
		}
	}
	name := fmt.Sprintf("audit-%s-%x.ndjson.gz", batch[0].Timestamp.Format("2006-01-02T150405Z"), ids.Sum(nil)[:12])
	var unrecorded error
	err := w.publish(name, func(file io.Writer) error {
		zipped := gzip.NewWriter(file)
		zipped.Comment = archiveComment + hex.EncodeToString(w.key.Bytes())
		lines := json.NewEncoder(zipped)
		lines.SetEscapeHTML(false)
		for i := range batch {
			if err := lines.Encode(&batch[i]); err != nil {
				return err
			}
		}
		return zipped.Close()
	}, func() error {
		unrecorded = record()
		return unrecorded
	})
	if unrecorded != nil {
		return "", unrecorded
	}
	if err != nil {
		return "", fmt.Errorf("audit: archiving: %w", err)
	}
	return filepath.Join(w.dir, name), nil
}

// publish makes a file appear whole and synced, or not at all. If there is an allow, it has the last word.
func (w *archiveWriter) publish(name string, fill func(io.Writer) error, allow func() error) error {
	file, err := os.CreateTemp(w.dir, ".partial-*")
	if err != nil {
		return err
	}
	defer func() { _ = os.Remove(file.Name()) }()
	if err := errors.Join(fill(file), file.Sync(), file.Close()); err != nil {
		return err
	}
	if allow != nil {
		if err := allow(); err != nil {
			return err
		}
	}
	if err := os.Rename(file.Name(), filepath.Join(w.dir, name)); err != nil || runtime.GOOS == "windows" {
		return err // Windows cannot sync a folder
	}
	dir, err := os.Open(w.dir)
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}

// noticesForArchives returns the target encrypted to the key of each archive of its tenant's records.
func (t *Trail) noticesForArchives(ctx context.Context, aim *target) ([][]byte, error) {
	head, err := t.head(ctx)
	if err != nil || head == nil {
		return nil, err
	}
	message, err := json.Marshal(aim)
	if err != nil {
		return nil, err
	}
	var keys, notices [][]byte
	for purge, err := range t.controls(ctx, head.Ledger, EventPurge, 0) {
		if errors.Is(err, ErrDamaged) {
			continue // the search for the subject has met it too, and reports it
		}
		if err != nil {
			return nil, err
		}
		key := purge.control.ArchiveKey
		otherTenant := purge.TenantID != "" && !is(aim.TenantID, purge.TenantID)
		if key == nil || otherTenant || slices.ContainsFunc(keys, func(seen []byte) bool { return bytes.Equal(seen, key) }) {
			continue
		}
		public, err := hpke.DHKEM(ecdh.X25519()).NewPublicKey(key)
		if err != nil {
			return nil, t.withhold(ctx, fmt.Errorf("%w: the archive key in record %s: %w", ErrDamaged, purge.ID, err))
		}
		notice, err := hpke.Seal(public, hpke.HKDFSHA256(), hpke.AES128GCM(), []byte(noticeContext), message)
		if err != nil {
			return nil, err
		}
		keys, notices = append(keys, key), append(notices, notice)
	}
	return notices, nil
}

// openNotice returns the target in a notice, if the notice is for this key.
func openNotice(key *ecdh.PrivateKey, notice []byte) (aim target, ok bool) {
	private, err := hpke.NewDHKEMPrivateKey(key)
	if err != nil {
		return aim, false
	}
	message, err := hpke.Open(private, hpke.HKDFSHA256(), hpke.AES128GCM(), []byte(noticeContext), notice)
	if err != nil {
		return aim, false
	}
	err = json.Unmarshal(message, &aim)
	return aim, err == nil
}
