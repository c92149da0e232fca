package mongostore_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"

	"github.com/gormtrail/audit"
)

func TestAnAppendIsAllOrNothingWhereverItsProcessDies(t *testing.T) {
	t.Parallel()
	var commands []string
	healthy := startProcess(t, newDatabase(t))
	healthy.before = func(command string) { commands = append(commands, command) }
	require.NoError(t, batchOf(1, newRecord(1), newRecord(2)).appendTo(t, healthy))
	commit := slices.Index(commands, "insert audit_blocks")
	require.Positive(t, commit)

	for step, command := range commands {
		t.Run(fmt.Sprint(step, " before ", command), func(t *testing.T) {
			db := newDatabase(t)
			survivor, victim := open(t, db), startProcess(t, db)
			sent := 0
			victim.before = func(string) {
				victim.dead.Store(sent >= step)
				sent++
			}
			b := batchOf(1, newRecord(1), newRecord(2))
			acknowledged := b.appendTo(t, victim) == nil

			assert.Equal(t, acknowledged, holds(t, openReadOnly(t, db), b), "what a reader sees that cannot write")
			stored := holds(t, survivor, b)
			assert.Equal(t, step > commit, stored)
			known, err := survivor.Known(t.Context(), b.keys)
			require.NoError(t, err)
			assert.Equal(t, []bool{stored, stored}, known)

			if !stored {
				require.NoError(t, b.appendTo(t, survivor))
			}
			assert.True(t, holds(t, survivor, b))
			assert.Zero(t, count(t, db, "audit_staged"))
		})
	}
}

// holds reports whether the store has the batch, and checks that it has all of it or none.
func holds(t *testing.T, store audit.Store, b batch) bool {
	t.Helper()
	records := findAll(t, store)
	blocks := collect(t, store.Blocks(t.Context(), 0))
	head, err := store.Head(t.Context())
	require.NoError(t, err)
	if head.Number == 0 {
		assert.Empty(t, records)
		assert.Empty(t, blocks)
		return false
	}
	assert.Equal(t, b.records, records)
	assert.Equal(t, []audit.Block{b.block}, blocks)
	return true
}

func TestEachReadCompletesAHalfCopiedAppend(t *testing.T) {
	t.Parallel()
	for name, read := range map[string]func(*testing.T, audit.Store){
		"Find":   func(t *testing.T, s audit.Store) { assert.Len(t, findAll(t, s), 3) },
		"Blocks": func(t *testing.T, s audit.Store) { assert.Len(t, collect(t, s.Blocks(t.Context(), 0)), 2) },
		"Head": func(t *testing.T, s audit.Store) {
			head, err := s.Head(t.Context())
			require.NoError(t, err)
			assert.EqualValues(t, 2, head.Number)
		},
	} {
		t.Run(name, func(t *testing.T) {
			db := newDatabase(t)
			survivor, victim := open(t, db), startProcess(t, db)
			first, second := batchOf(1, newRecord(1)), batchOf(2, newRecord(2), newRecord(3))
			require.NoError(t, first.appendTo(t, victim))
			victim.dieBefore("delete audit_staged")
			require.Error(t, second.appendTo(t, victim))
			_, err := db.Collection("audit_transactions").DeleteOne(t.Context(), bson.M{"Position": 3})
			require.NoError(t, err)

			assert.True(t, holds(t, openReadOnly(t, db), first))
			read(t, survivor)
			assert.Equal(t, 3, count(t, db, "audit_transactions"))
			assert.Zero(t, count(t, db, "audit_staged"))
		})
	}
}

func TestASlowCopyUndoesNoPurgeAndNoErasure(t *testing.T) {
	t.Parallel()
	for name, start := range map[string]func(*testing.T, *mongo.Database, *process, batch) error{
		"by the writer": func(t *testing.T, _ *mongo.Database, slow *process, b batch) error { return b.appendTo(t, slow) },
		"by a reader": func(t *testing.T, db *mongo.Database, slow *process, b batch) error {
			crashed := startProcess(t, db)
			crashed.dieBefore("insert audit_transactions")
			require.Error(t, b.appendTo(t, crashed))
			expireLeases(t, db)
			_, err := slow.Head(t.Context())
			return err
		},
	} {
		t.Run(name, func(t *testing.T) {
			db := newDatabase(t)
			other, slow := open(t, db), startProcess(t, db)
			b := batchOf(1, newRecord(1), newRecord(2))
			purged, erasure := b.records[0], erased(b.records[1])
			slow.pauseBefore("insert audit_transactions", func() {
				require.NoError(t, other.Delete(t.Context(), []audit.Ref{purged.Ref()}))
				require.NoError(t, other.Replace(t.Context(), []audit.Replacement{erased(purged), erasure}))
				open(t, db) // sweeps, and must spare the tombstone
				assert.NotContains(t, dump(t, db), "secret")
			})
			require.NoError(t, start(t, db, slow, b))

			assert.Equal(t, []audit.Transaction{erasure.Record}, findAll(t, other))
			assert.NotContains(t, dump(t, db), "secret")
			open(t, db)
			assert.Equal(t, 1, count(t, db, "audit_transactions"), "the tombstone goes once nobody copies")
		})
	}
}

func TestAnErasureLeavesNoCopyThatACrashedWriterStaged(t *testing.T) {
	t.Parallel()
	db := newDatabase(t)
	store, victim := open(t, db), startProcess(t, db)
	b := batchOf(1, newRecord(1))
	victim.pauseBefore("insert audit_staged", func() {
		require.NoError(t, b.appendTo(t, store))
		victim.dieBefore("insert audit_blocks")
	})
	require.Error(t, b.appendTo(t, victim))
	require.Equal(t, 1, count(t, db, "audit_staged"))

	require.NoError(t, store.Replace(t.Context(), []audit.Replacement{erased(b.records[0])}))
	assert.NotContains(t, dump(t, db), "secret")
}

func TestAStalledAppendIsClearedAwayAndCannotCommit(t *testing.T) {
	t.Parallel()
	db := newDatabase(t)
	store, slow := open(t, db), startProcess(t, db)
	b := batchOf(1, newRecord(1))
	slow.pauseBefore("insert audit_blocks", func() {
		assert.False(t, holds(t, store, b))
		assert.Equal(t, 1, count(t, db, "audit_staged"), "a young attempt is left alone")

		update(t, db, "audit_staged", bson.M{}, bson.M{"$set": bson.M{"Attempt.Started": time.Now().Add(-time.Hour)}})
		assert.False(t, holds(t, store, b))
		assert.NotContains(t, dump(t, db), "secret")
	})
	require.ErrorIs(t, b.appendTo(t, slow), audit.ErrConflict)
	assert.False(t, holds(t, store, b))

	require.NoError(t, b.appendTo(t, slow))
	assert.True(t, holds(t, store, b))
}

func TestAnAppendThatCommitsWhileBeingAbandonedIsKept(t *testing.T) {
	t.Parallel()
	db := newDatabase(t)
	sweeper, slow := startProcess(t, db), startProcess(t, db)
	b := batchOf(1, newRecord(1))
	staged, commit, died := make(chan struct{}), make(chan struct{}), make(chan error)
	slow.pauseBefore("insert audit_blocks", func() {
		close(staged)
		<-commit
		slow.dieBefore("insert audit_transactions")
	})
	go func() { died <- b.appendTo(t, slow) }()
	<-staged
	update(t, db, "audit_staged", bson.M{}, bson.M{"$set": bson.M{"Attempt.Started": time.Now().Add(-time.Hour)}})
	sweeper.pauseBefore("insert audit_blocks", func() {
		close(commit)
		require.Error(t, <-died)
	})
	assert.True(t, holds(t, sweeper, b))
}

func TestTheLoserOfARaceGetsAConflictAndLeavesNothing(t *testing.T) {
	t.Parallel()
	for _, command := range []string{"find audit_transactions", "insert audit_blocks"} {
		db := newDatabase(t)
		winner, loser := open(t, db), startProcess(t, db)
		b := batchOf(1, newRecord(1))
		loser.pauseBefore(command, func() { require.NoError(t, b.appendTo(t, winner)) })
		err := batchOf(1, b.records[0], newRecord(2)).appendTo(t, loser)
		require.ErrorIs(t, err, audit.ErrConflict, command)
		assert.NotErrorIs(t, err, audit.ErrRejected)
		assert.Zero(t, count(t, db, "audit_staged")+count(t, db, "audit_leases"))
		assert.True(t, holds(t, winner, b))
	}
}

func TestRecordsThatAnAddedIndexKeepsOutAreNotLost(t *testing.T) {
	t.Parallel()
	db := newDatabase(t)
	store := open(t, db)
	indexes := db.Collection("audit_transactions").Indexes()
	name, err := indexes.CreateOne(t.Context(), uniqueIndex("UserId"))
	require.NoError(t, err)

	b := batchOf(1, newRecord(1), newRecord(2))
	require.ErrorContains(t, b.appendTo(t, store), "a unique index on audit_transactions keeps out 1 records")
	require.NoError(t, indexes.DropOne(t.Context(), name))
	assert.True(t, holds(t, store, b))
}

func TestOneOfManyErasersOfARecordWins(t *testing.T) {
	t.Parallel()
	db := newDatabase(t)
	store := open(t, db)
	for round := range int64(5) {
		record := newRecord(round + 1)
		require.NoError(t, batchOf(round+1, record).appendTo(t, store))
		var wg sync.WaitGroup
		winners := make(chan audit.Transaction, 8)
		for i := range cap(winners) {
			wg.Go(func() {
				r := erased(record)
				r.Record.Seal = []byte{byte(i)}
				if err := store.Replace(t.Context(), []audit.Replacement{r}); !errors.Is(err, audit.ErrConflict) {
					assert.NoError(t, err)
					winners <- r.Record
				}
			})
		}
		wg.Wait()
		require.Len(t, winners, 1)
		assert.Equal(t, <-winners, findAll(t, store)[round])
	}
}

func TestADeadEraserHoldsOthersUpOnlyUntilItsLeaseExpires(t *testing.T) {
	t.Parallel()
	db := newDatabase(t)
	victim, next := startProcess(t, db), startProcess(t, db)
	b := batchOf(1, newRecord(1))
	require.NoError(t, b.appendTo(t, victim))
	erasure := []audit.Replacement{erased(b.records[0])}
	victim.dieBefore("update audit_transactions")
	require.Error(t, victim.Replace(t.Context(), erasure))

	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	next.pauseBefore("delete audit_leases", cancel)
	require.ErrorIs(t, next.Replace(ctx, erasure), context.Canceled)
	assert.Equal(t, b.records, findAll(t, next))

	expireLeases(t, db)
	require.NoError(t, next.Replace(t.Context(), erasure))
	assert.NotContains(t, dump(t, db), "secret")
}
