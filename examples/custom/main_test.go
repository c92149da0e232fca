package main

import (
	"testing"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/stores/storetest"
)

func TestTheStoreKeepsTheContract(t *testing.T) {
	storetest.Run(t, func(*testing.T) audit.Store { return newMemoryStore() })
}

func Example() {
	main()
	// Output:
	// user.login user="Alice" region="eu-west"
	// user.login user="[ERASED]" region="[ERASED]"
	// audit.erase user="" region=""
	// The trail verifies: true
}
