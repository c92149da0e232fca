package storetest_test

import (
	"testing"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/stores/filestore"
	"github.com/gormtrail/audit/stores/storetest"
)

// Run needs a *testing.T, so this is the body of a test such as TestConformance.
func ExampleRun() {
	_ = func(t *testing.T) {
		storetest.Run(t, func(t *testing.T) audit.Store {
			store, err := filestore.New(t.TempDir(), filestore.Config{})
			if err != nil {
				t.Fatal(err)
			}
			return store
		})
	}
}
