// Package keyring holds a trail's hash keys, and notes which of them have hashed which entities'
// IDs, so that a key which is missing later is noticed.
package keyring

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/gormtrail/audit/internal/catalog"
	"github.com/gormtrail/audit/internal/engine/stored"
	"github.com/gormtrail/audit/internal/errs"
	"github.com/gormtrail/audit/internal/hide"
)

// A Ring is safe for concurrent use.
type Ring struct {
	// configured holds the Config's keys, the present one first.
	configured [][]byte
	// generated holds, by fingerprint, the keys that plugins keep in their databases, and hide.OpenKey.
	generated sync.Map
	// uses maps each use to whether it has been published, and waiting says that one has not.
	uses    sync.Map
	waiting atomic.Bool
}

type use struct{ fingerprint, entity string }

// New returns a Ring of the present key, which may be empty, and the old ones.
func New(key []byte, old [][]byte) *Ring {
	r := &Ring{configured: slices.DeleteFunc(append([][]byte{key}, old...), func(key []byte) bool { return len(key) == 0 })}
	r.Add(hide.OpenKey())
	return r
}

// Add adds a generated key, which is tried only for the entities that it has been used for.
func (r *Ring) Add(key []byte) { r.generated.Store(hide.Fingerprint(key), key) }

// Note notes that the key with a fingerprint has hashed one of an entity's IDs.
func (r *Ring) Note(fingerprint, entity string) {
	if _, known := r.uses.LoadOrStore(use{fingerprint, stored.Identifier(entity)}, false); !known {
		r.waiting.Store(true)
	}
}

// Publish passes the new notes to publish. It goes ahead of the records that have the hashes.
func (r *Ring) Publish(ctx context.Context, publish func(context.Context, ...catalog.Revision) error) error {
	if !r.waiting.Swap(false) {
		return nil
	}
	for key, done := range r.uses.Range {
		if u, _ := key.(use); done == false {
			if err := publish(ctx, catalog.Revision{HashKey: u.fingerprint, Entity: u.entity}); err != nil {
				r.waiting.Store(true)
				return err
			}
			r.uses.Store(key, true)
		}
	}
	return nil
}

// For returns the keys to try for an entity whose IDs the keys with some fingerprints have hashed.
func (r *Ring) For(used []string) [][]byte {
	keys := slices.Clone(r.configured)
	for _, fingerprint := range used {
		found, _ := r.generated.Load(fingerprint)
		if key, ok := found.([]byte); ok {
			keys = append(keys, key)
		}
	}
	return keys
}

// Lacks reports whether one of the fingerprints is that of no key in the Ring.
func (r *Ring) Lacks(used []string) bool {
	keys := r.For(used)
	return slices.ContainsFunc(used, func(fingerprint string) bool {
		return !slices.ContainsFunc(keys, func(key []byte) bool { return hide.Fingerprint(key) == fingerprint })
	})
}

// Forms returns the EntityIDs that an entity's key may be stored under, with the key itself first.
// The error says that there may be others, under a hash key that the Ring lacks.
func (r *Ring) Forms(match catalog.Match, id string) (forms []string, err error) {
	forms = []string{id}
	for _, key := range r.For(match.HashKeys) {
		forms = append(forms, hide.KeyForms(key, id)[1:]...)
	}
	if !hide.HasHash(id) && r.Lacks(match.HashKeys) {
		err = errs.Invalid("IDs of %s have been hashed with a key that is neither Config.HashKey nor in Config.OldHashKeys, so records could be missed; "+
			"add that key, or name the row by its hashed ID. A key that gormplugin has generated is known to the Trail that it is used with", stored.OneLine(match.Name))
	}
	return forms, err
}
