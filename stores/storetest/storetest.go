// Package storetest checks that an [audit.Store] keeps its contract.
//
// Call [Run] from a test of the store's own package:
//
//	func TestConformance(t *testing.T) {
//		storetest.Run(t, func(t *testing.T) audit.Store {
//			store, err := mystore.New(t.TempDir())
//			if err != nil {
//				t.Fatal(err)
//			}
//			return store
//		})
//	}
//
// Each rule is a subtest with a store of its own, and a failure states the rule. Those under
// "Store" call the store directly, those under "Optional" check [audit.Inspector],
// [audit.DayCounter] and [audit.SpanDropper] where the store has them, and those under "Trail"
// use it as an application would.
//
// The suite cannot see behind the interface. Test durability across a crash, damaged storage and
// what erased values leave on disk yourself.
package storetest

import (
	"slices"
	"testing"

	"github.com/gormtrail/audit"
)

// Run checks every rule. Each call of open must return a new, empty store, and arrange its own
// clean-up with t.Cleanup.
func Run(t *testing.T, open func(t *testing.T) audit.Store) {
	t.Helper()
	for _, r := range rules() {
		t.Run(r.name, func(t *testing.T) { r.run(t, open(t)) })
	}
}

// A rule is one promise that a store makes.
type rule struct {
	name, text string
	check      func(*checker)
}

func rules() []rule {
	return slices.Concat(blockRules(), recordRules(), changeRules(), callRules(), optionalRules(),
		textRules(), queryRules(), removalRules(), erasureRules(), ledgerRules())
}
