package hide

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/sha256"
	"encoding/base64"
	"slices"
	"strings"
)

// JoinKey returns the EntityID of a key's parts.
func JoinKey(parts []string) string {
	if len(parts) == 1 {
		return parts[0]
	}
	var id strings.Builder
	for i, part := range parts {
		if i > 0 {
			id.WriteByte('_')
		}
		for _, c := range []byte(part) {
			if c == '_' || c == '\\' {
				id.WriteByte('\\')
			}
			id.WriteByte(c)
		}
	}
	return id.String()
}

// SplitKey returns the parts of a composite key's EntityID.
func SplitKey(id string) []string {
	var parts []string
	var part []byte
	for i := 0; i < len(id); i++ {
		switch {
		case id[i] == '_':
			parts, part = append(parts, string(part)), part[:0]
			continue
		case id[i] == '\\' && i+1 < len(id):
			i++
		}
		part = append(part, id[i])
	}
	return append(parts, string(part))
}

// PartsWith returns an ID whole if it is chosen, else its parts if one of them is, else nil.
func PartsWith(id string, chosen func(string) bool) []string {
	if chosen(id) {
		return []string{id}
	}
	if parts := SplitKey(id); slices.ContainsFunc(parts, chosen) {
		return parts
	}
	return nil
}

// KeyForms returns the EntityIDs that a key given in clear may be stored under: as it is
// first, then hashed whole, then with any of its parts hashed.
func KeyForms(key []byte, id string) []string {
	const mostParts = 5
	forms := []string{id}
	if len(key) == 0 {
		return forms
	}
	forms = append(forms, Hash(key, id))
	parts := SplitKey(id)
	if len(parts) < 2 || len(parts) > mostParts {
		return forms
	}
	for hashed := 1; hashed < 1<<len(parts); hashed++ {
		form := make([]string, len(parts))
		for i, part := range parts {
			if form[i] = part; hashed>>i&1 == 1 {
				form[i] = Hash(key, part)
			}
		}
		forms = append(forms, JoinKey(form))
	}
	return forms
}

// IsHash reports whether text has the shape of a Hash.
func IsHash(text string) bool {
	return len(text) == 2*sha256.Size && strings.Trim(text, "0123456789abcdef") == ""
}

// HasHash reports whether an EntityID, or a part of it, has the shape of a Hash.
func HasHash(id string) bool { return len(id) >= 2*sha256.Size && PartsWith(id, IsHash) != nil }

// Fingerprint tells hash keys apart, and gives none of them away.
func Fingerprint(key []byte) string { return Hash(key, "\x00gormtrail fingerprint 1")[:16] }

func lockFor(key []byte) cipher.AEAD {
	derived, _ := hkdf.Key(sha256.New, key, nil, "gormtrail held key 1", 32) // none of these fails at this size
	block, _ := aes.NewCipher(derived)
	lock, _ := cipher.NewGCMWithRandomNonce(block)
	return lock
}

// Lock encrypts an EntityID under a hash key, so that it can be hashed again under a later one.
func Lock(key []byte, id string) string {
	return base64.StdEncoding.EncodeToString(lockFor(key).Seal(nil, nil, []byte(id), nil))
}

// Unlock undoes Lock, if one of the keys fits.
func Unlock(keys [][]byte, locked string) (id string, ok bool) {
	data, _ := base64.StdEncoding.DecodeString(locked)
	for _, key := range keys {
		if opened, err := lockFor(key).Open(nil, nil, data, nil); err == nil {
			return string(opened), true
		}
	}
	return "", false
}

// OpenKey returns the key that hashes an ID which has the form of a secret, in a trail without a hash
// key. Every trail has it, so it hides only what is too long to be guessed.
func OpenKey() []byte { return []byte("gormtrail open key 1") }
