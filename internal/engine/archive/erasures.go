package archive

import (
	"bytes"
	"context"
	"crypto/ecdh"
	"crypto/hpke"
	"errors"
	"fmt"
	"slices"

	"github.com/google/uuid"

	"github.com/gormtrail/audit/internal/engine/runs"
	"github.com/gormtrail/audit/internal/engine/storage"
	"github.com/gormtrail/audit/internal/errs"
)

const noticeContext = "gormtrail erasure 1"

// Notices returns an erasure's subject encrypted to the key of each archive of its tenant's records.
// describe gives the subject, for archives that have no later position than lastPurged.
func Notices[R storage.Record[R]](ctx context.Context, l storage.Ledger[R], tenantID string, describe func(lastPurged int64) ([]byte, error)) ([][]byte, error) {
	head, err := l.Head(ctx)
	if err != nil || head == nil {
		return nil, err
	}
	var keys []hpke.PublicKey
	var lastPurged int64
	for purge, err := range l.Controls(ctx, head.Ledger, storage.EventPurge, 0) {
		if errors.Is(err, errs.ErrDamaged) {
			continue // the search for the subject has met it too, and reports it
		}
		if err != nil {
			return nil, err
		}
		key := purge.Control.ArchiveKey
		otherTenant := purge.TenantID != "" && !storage.InTenant(tenantID, purge.TenantID)
		if key == nil || otherTenant {
			continue
		}
		if purged := purge.Control.Purged; len(purged) > 0 {
			lastPurged = max(lastPurged, purged[len(purged)-1][1])
		}
		if slices.ContainsFunc(keys, func(seen hpke.PublicKey) bool { return bytes.Equal(seen.Bytes(), key) }) {
			continue
		}
		public, err := hpke.DHKEM(ecdh.X25519()).NewPublicKey(key)
		if err != nil {
			return nil, errs.Withhold(fmt.Errorf("%w: the archive key in record %s: %w", errs.ErrDamaged, purge.ID, err), tenantID != "")
		}
		keys = append(keys, public)
	}
	if len(keys) == 0 {
		return nil, nil
	}
	subject, err := describe(lastPurged)
	notices := make([][]byte, len(keys))
	for i := 0; i < len(keys) && err == nil; i++ {
		notices[i], err = hpke.Seal(keys[i], hpke.HKDFSHA256(), hpke.AES128GCM(), []byte(noticeContext), subject)
	}
	return notices, err
}

// Erasures returns a function that applies to one of the archive's records the erasures that the
// ledger has recorded. aim reads a notice's subject, and returns what finds its slots in a record.
func (a *Reader[R]) Erasures(ctx context.Context, l storage.Ledger[R], ledgerID uuid.UUID, aim func(subject []byte) (func(R) runs.Set, error)) (func(R) R, error) {
	if err := a.CheckOrigin(ctx, l, ledgerID); err != nil {
		return nil, err
	}
	private, err := hpke.NewDHKEMPrivateKey(a.key)
	if err != nil {
		return nil, err
	}
	type notice struct {
		position int64
		slotsOf  func(R) runs.Set
	}
	var notices []notice
	byPosition := map[int64][]runs.Set{} // made in the store while the archive was being written
	for erase, err := range l.Controls(ctx, ledgerID, storage.EventErase, 0) {
		if err != nil {
			return nil, err
		}
		for position, slots := range erase.Control.Erased {
			byPosition[position] = append(byPosition[position], slots)
		}
		for _, sealed := range erase.Control.ForArchives {
			subject, err := hpke.Open(private, hpke.HKDFSHA256(), hpke.AES128GCM(), []byte(noticeContext), sealed)
			if err != nil {
				continue // it is for another key
			}
			if slotsOf, err := aim(subject); err == nil {
				notices = append(notices, notice{erase.Position, slotsOf})
			}
		}
	}
	return func(original R) R {
		record, position := original, original.Facts().Position
		for _, slots := range byPosition[position] {
			record = record.WithErased(slots)
		}
		for _, n := range notices {
			if n.position > position {
				record = record.WithErased(n.slotsOf(original))
			}
		}
		return record
	}, nil
}

// CheckOrigin returns ErrInvalid unless a purge of the ledger wrote the archive.
func (a *Reader[R]) CheckOrigin(ctx context.Context, l storage.Ledger[R], ledgerID uuid.UUID) error {
	for purge, err := range l.Controls(ctx, ledgerID, storage.EventPurge, 0) {
		if err != nil || bytes.Equal(purge.Control.ArchiveKey, a.key.PublicKey().Bytes()) {
			return err
		}
	}
	return errs.Invalid("no purge of this ledger wrote the archive, so the erasures made since are not known")
}
