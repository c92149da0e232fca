package audit

import (
	"cmp"
	"context"
	"crypto/rand"
	"log/slog"
	"slices"
	"time"

	"golang.org/x/mod/sumdb/note"

	"github.com/gormtrail/audit/internal/errs"
	"github.com/gormtrail/audit/internal/hide"
)

// Config configures a Trail. The zero Config works.
type Config struct {
	// Source names the application in each record that has no Source of its own.
	Source string

	// ResolveActor and ResolveTenant find the actor and the tenant of a context that has
	// none from WithActor or WithTenant. They return the zero value for nobody.
	ResolveActor  func(context.Context) Actor
	ResolveTenant func(context.Context) Tenant

	// RequireTenant refuses, with ErrNoTenant, each read, purge, erasure, hold, import and verification
	// whose context has no tenant, unless it comes from WithAllTenants. Writes need none.
	RequireTenant bool

	// Stages run in order on each record, after enrichment from the context. Those that are
	// Redactors run after all the others.
	Stages []Stage
	// Events, if not empty, lists the event types that may be recorded, besides the built-in ones.
	Events []Event

	// SecretNames are the phrases that make a secret of a field, a metadata key, a JSON member or
	// the key of a key-and-value row, whose value is then stored as Redacted. So is a secret that has
	// an unmistakable form, such as a JWT or the password in a URL, under any name.
	// Nil means DefaultSecretNames; an empty slice turns all of it off.
	SecretNames []string
	// HashKey keys the hashes of `audit:"hash"` and redact.Hash. Use 32 random bytes; fewer than
	// 16 are refused. Without it, a write that needs a hash fails.
	HashKey []byte
	// OldHashKeys lists the keys that HashKey has replaced, so that histories, holds and erasures
	// still find the rows whose IDs they hashed. Without one that the trail has seen in use, writes
	// go on, and an erasure or a purge that could miss a record fails.
	OldHashKeys [][]byte
	// ReaderPolicy hides stored values from some readers. By default all see everything.
	ReaderPolicy ReaderPolicy

	// SigningKey is a private key from GenerateKey, with which each block is signed.
	// By default the ledger is unsigned.
	SigningKey string
	// PublicKeys are the keys that earlier or other writers sign with. SigningKey's own need
	// not be listed.
	PublicKeys []string
	// AdoptUnsigned lets SigningKey vouch for records that were sealed without a key. Verify
	// the trail, set this for the first write, then unset it: while it is set, a ledger that
	// was rebuilt without signatures would be adopted too.
	AdoptUnsigned bool

	// ArchiveDir is a folder to which every purge first writes the records that it removes.
	// By default there is no archive.
	ArchiveDir string

	// MaxValueBytes is the size past which a value is stored as its length and digest.
	// The default is 4 MiB.
	MaxValueBytes int
	// QueueSize is how many events Enqueue holds, within 64 MiB. The default is 10,000.
	QueueSize int
	// QueryTimeout bounds a call of Query, Get, CountByDay or StateAt whose context has no
	// deadline. The default is 30 seconds.
	QueryTimeout time.Duration

	// Logger gets the errors that no caller is waiting for, such as a failed delivery.
	// The default is slog.Default().
	Logger *slog.Logger
	// OnError gets those errors too. It must return quickly, and must not call the Trail.
	OnError func(error)
}

// DefaultSecretNames returns the default of Config.SecretNames. A name is a secret's if it
// holds one of the phrases in any case or spelling (PasswordHash, x-api-key), unless it ends
// in a word that describes the secret (TokenCount, PasswordChangedAt, APIKeyID).
//
// A list that is made from this one, by adding or removing some phrases, also hides what only its
// context gives away, such as SMTPPass and the Key of a Token, and shows flags and times, such as
// MustChangePassword. Any other list is matched by its phrases alone.
func DefaultSecretNames() []string { return hide.DefaultNames() }

// GenerateKey returns a new Ed25519 key pair for Config.SigningKey and Config.PublicKeys.
// The name, such as "orders.example.com", appears in signatures; it has no space or "+".
func GenerateKey(name string) (private, public string, err error) {
	private, public, err = note.GenerateKey(rand.Reader, name)
	if err != nil {
		return "", "", err
	}
	if _, err := note.NewSigner(private); err != nil {
		return "", "", errs.Invalid("the key name %q is empty, or has a space or a +", name)
	}
	return private, public, nil
}

// complete checks the Config, fills in its defaults, and copies what the caller could change.
func (c Config) complete() (Config, error) {
	const shortestHashKey = 16
	switch {
	case c.MaxValueBytes < 0:
		return c, errs.Invalid("Config.MaxValueBytes is negative")
	case c.QueueSize < 0:
		return c, errs.Invalid("Config.QueueSize is negative")
	case c.QueryTimeout < 0:
		return c, errs.Invalid("Config.QueryTimeout is negative")
	case len(c.HashKey) > 0 && len(c.HashKey) < shortestHashKey:
		return c, errs.Invalid("Config.HashKey has %d bytes; it needs at least %d", len(c.HashKey), shortestHashKey)
	case slices.ContainsFunc(c.OldHashKeys, func(key []byte) bool { return len(key) < shortestHashKey }):
		return c, errs.Invalid("a key in Config.OldHashKeys has fewer than %d bytes", shortestHashKey)
	case c.AdoptUnsigned && c.SigningKey == "":
		return c, errs.Invalid("Config.AdoptUnsigned needs Config.SigningKey")
	}
	if i := slices.IndexFunc(c.Stages, isNil[Stage]); i >= 0 {
		return c, errs.Invalid("Config.Stages[%d] is nil", i)
	}
	if c.ReaderPolicy != nil && isNil(c.ReaderPolicy) {
		return c, errs.Invalid("Config.ReaderPolicy is a nil pointer")
	}
	c.HashKey, c.OldHashKeys = slices.Clone(c.HashKey), convertAll(c.OldHashKeys, slices.Clone)
	c.MaxValueBytes = cmp.Or(c.MaxValueBytes, 4<<20)
	c.QueueSize = cmp.Or(c.QueueSize, 10_000)
	c.QueryTimeout = cmp.Or(c.QueryTimeout, 30*time.Second)
	c.Logger = cmp.Or(c.Logger, slog.Default())
	if c.SecretNames == nil {
		c.SecretNames = DefaultSecretNames()
	}
	return c, nil
}
