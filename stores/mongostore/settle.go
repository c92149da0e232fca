package mongostore

import (
	"context"
	"errors"
	"fmt"
	"time"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"
	"go.mongodb.org/mongo-driver/v2/mongo/options"

	"github.com/gormtrail/audit"
)

// abandonAfter is how long an attempt may take to commit. One that is merely slow loses nothing:
// it gets audit.ErrConflict.
const abandonAfter = 5 * time.Minute

// A fenceDocument in audit_blocks takes an attempt's place in the unique index, so that the
// attempt can never commit, and its staged records can go.
type fenceDocument struct {
	ID        string `bson:"_id"`
	AttemptID string `bson:"AttemptId"`
	Fences    int64  `bson:"Fences"`
}

type fate int

const (
	undecided fate = iota // no attempt has taken the block's number
	committed
	lost
)

// settle completes every append that has committed, and clears away those that never will.
func (s *Store) settle(ctx context.Context) error {
	return s.eachAttempt(ctx, func(a attempt, f fate) error {
		switch {
		case f == committed:
			return s.complete(ctx, a)
		case f == lost:
			return s.unstage(ctx, a)
		case s.now().Sub(a.Started.Time()) > abandonAfter:
			return s.abandon(ctx, a)
		}
		return nil
	})
}

// settleOrHide settles, if the store may write. If not, it returns the attempt that has committed
// but is not complete, whose block and records the caller must hide; else the zero attempt. There
// is at most one, as each append settles those before it.
func (s *Store) settleOrHide(ctx context.Context) (hidden attempt, err error) {
	if !s.readOnly {
		return attempt{}, s.settle(ctx)
	}
	err = s.eachAttempt(ctx, func(a attempt, f fate) error {
		if f == committed && a.Block > hidden.Block {
			hidden = a
		}
		return nil
	})
	return hidden, err
}

func (s *Store) eachAttempt(ctx context.Context, visit func(attempt, fate) error) error {
	staged, err := readAll[stagedDocument](ctx, s.staged, bson.M{}, options.Find().SetProjection(bson.M{"Attempt": 1}))
	if err != nil {
		return fmt.Errorf("read %s: %w", s.staged.Name(), err)
	}
	attempts := map[attempt]bool{}
	for _, document := range staged {
		attempts[document.Attempt] = true
	}
	for a := range attempts {
		f, err := s.fateOf(ctx, a)
		if err == nil {
			err = visit(a, f)
		}
		if err != nil {
			return fmt.Errorf("settle block %d: %w", a.Block, err)
		}
	}
	return nil
}

func (s *Store) fateOf(ctx context.Context, a attempt) (fate, error) {
	var block blockDocument
	err := s.blocks.FindOne(ctx, bson.M{"_id": a.Block}, options.FindOne().SetProjection(bson.M{"AttemptId": 1})).Decode(&block)
	switch {
	case errors.Is(err, mongo.ErrNoDocuments):
		return undecided, nil
	case block.AttemptID == a.ID:
		return committed, err
	}
	return lost, err
}

func (s *Store) abandon(ctx context.Context, a attempt) error {
	_, err := s.blocks.InsertOne(ctx, fenceDocument{ID: a.ID, AttemptID: a.ID, Fences: a.Block})
	if err != nil && !isSettledDuplicate(err) {
		return err
	}
	// Either the fence is there now, or the block is.
	f, err := s.fateOf(ctx, a)
	if err != nil {
		return err
	}
	if f == committed {
		return s.complete(ctx, a)
	}
	return s.unstage(ctx, a)
}

// isSettledDuplicate reports whether the document in the way is one that a majority has. If not,
// a majority read would not show it, and a committed attempt would be taken for a fenced one.
func isSettledDuplicate(err error) bool {
	write, ok := errors.AsType[mongo.WriteException](err)
	return ok && write.WriteConcernError == nil && mongo.IsDuplicateKeyError(err)
}

// complete does the copying for another writer, which has crashed or is still at it.
func (s *Store) complete(ctx context.Context, a attempt) error {
	return s.withCopyLease(ctx, a, func(ctx context.Context, held *lease) error {
		staged, err := readAll[stagedDocument](ctx, s.staged, bson.M{"Attempt.Id": a.ID},
			options.Find().SetSort(bson.M{"Record.Position": 1}))
		if err != nil || len(staged) == 0 {
			return err
		}
		documents := make([]bson.Raw, len(staged))
		for i, document := range staged {
			documents[i] = document.Record
		}
		return s.copyIn(ctx, a, held, documents)
	})
}

// copyIn only inserts, so a late copy never overwrites an erased record or a tombstone.
func (s *Store) copyIn(ctx context.Context, a attempt, held *lease, documents []bson.Raw) error {
	err := held.write(ctx, func(ctx context.Context) error {
		_, err := s.records.InsertMany(ctx, documents, options.InsertMany().SetOrdered(false))
		return err
	})
	if onlyDuplicates(err) {
		err = s.checkPresent(ctx, documents)
	}
	if err != nil {
		return err
	}
	return s.unstage(ctx, a)
}

func onlyDuplicates(err error) bool {
	const duplicateKey = 11000
	bulk, ok := errors.AsType[mongo.BulkWriteException](err)
	if !ok || bulk.WriteConcernError != nil {
		return false
	}
	for _, one := range bulk.WriteErrors {
		if one.Code != duplicateKey {
			return false
		}
	}
	return true
}

// checkPresent tells records that another writer copied from those that a unique index, added by
// someone else, keeps out.
func (s *Store) checkPresent(ctx context.Context, documents []bson.Raw) error {
	present, err := readAll[bson.Raw](ctx, s.records, withIDs(idsOf(documents)), options.Find().SetProjection(bson.M{"_id": 1}))
	if err != nil {
		return err
	}
	if len(present) < len(documents) {
		return fmt.Errorf("a unique index on %s keeps out %d records, which wait in %s until it is dropped",
			s.records.Name(), len(documents)-len(present), s.staged.Name())
	}
	return nil
}

func (s *Store) unstage(ctx context.Context, a attempt) error {
	_, err := s.staged.DeleteMany(ctx, bson.M{"Attempt.Id": a.ID})
	return err
}

func (a attempt) holds(record audit.Ref) bool {
	return a.Block != 0 && a.First <= record.Position && record.Position <= a.Last
}
