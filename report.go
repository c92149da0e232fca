package audit

import (
	"fmt"

	"github.com/google/uuid"
)

// A Report is the result of a verification.
type Report struct {
	// Ledger is the ledger's ID, and Size the number of records that it has ever sealed.
	Ledger uuid.UUID
	Size   int64
	// Records counts the records checked, Erased those among them with erased values, and
	// Purged those that a purge accounts for.
	Records, Erased, Purged int64
	// SignaturesChecked says that there were public keys to check the blocks with.
	SignaturesChecked bool
	// Problems holds the first MaxProblems problems, and ProblemCount counts them all.
	Problems     []Problem
	ProblemCount int64

	// unfinished marks a report that came with an error.
	unfinished bool
}

// MaxProblems bounds Report.Problems. VerifyOptions.OnProblem gets every one.
const MaxProblems = 1000

// OK reports whether the check ran to its end, and found nothing.
func (r Report) OK() bool { return r.ProblemCount == 0 && !r.unfinished }

// A Problem is one thing that a verification found. It holds no recorded values.
type Problem struct {
	Kind ProblemKind
	// Position and ID name the record, as far as they are known.
	Position int64
	ID       uuid.UUID
	Detail   string
}

// String returns the problem as one line.
func (p Problem) String() string {
	text := string(p.Kind)
	if p.ID != uuid.Nil {
		text += " record " + p.ID.String()
	}
	if p.Position != 0 {
		text += fmt.Sprintf(" at position %d", p.Position)
	}
	return text + ": " + p.Detail
}

// A ProblemKind classifies a Problem.
type ProblemKind string

// The kinds of problem.
const (
	ProblemAltered    ProblemKind = "altered"    // a field, entry or property differs from what was sealed
	ProblemMissing    ProblemKind = "missing"    // the record is gone, and no purge accounts for it
	ProblemAdded      ProblemKind = "added"      // the record claims a position that is not its own
	ProblemMoved      ProblemKind = "moved"      // the record was sealed at another position
	ProblemUnsealed   ProblemKind = "unsealed"   // another program put the record there
	ProblemErased     ProblemKind = "erased"     // values are erased, and no erasure accounts for them
	ProblemLedger     ProblemKind = "ledger"     // a block is changed, missing or out of place
	ProblemSignature  ProblemKind = "signature"  // a block is not signed by a known key
	ProblemCheckpoint ProblemKind = "checkpoint" // the ledger does not continue the checkpoint
	ProblemDamaged    ProblemKind = "damaged"    // a part of the store cannot be read, or contradicts itself
)
