package storetest

import (
	"testing"

	"github.com/gormtrail/audit"
)

// RuleNames lists the rules.
func RuleNames() (names []string) {
	for _, r := range rules() {
		names = append(names, r.name)
	}
	return names
}

// RunRule checks one rule, and reports to tb as Run would.
func RunRule(tb testing.TB, name string, store audit.Store) {
	for _, r := range rules() {
		if r.name == name {
			r.run(tb, store)
		}
	}
}
