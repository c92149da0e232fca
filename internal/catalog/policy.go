package catalog

import (
	"maps"
	"slices"
)

// A Policy is how one program hides values, besides by tags. A program publishes its own so that a
// check from outside can go by it. It hides nothing anywhere else.
type Policy struct {
	// Source is the program's Config.Source, and Number counts its policies from 1.
	Source string `json:"source,omitempty"`
	Number int    `json:"number,omitempty"`
	// SecretNames is nil for the default.
	SecretNames *[]string `json:"secretNames,omitempty"`
	Rules       []Rule    `json:"rules,omitempty"`
	// Unread lists the types of the redactors that are not package redact's.
	Unread []string `json:"unread,omitempty"`
}

// A Rule is one of package redact's, for a field or a key.
type Rule struct {
	// Text names it as errors do.
	Text string `json:"text"`
	// Entity is empty for a pattern, and Field for a whole key.
	Entity string `json:"entity,omitempty"`
	Field  string `json:"field,omitempty"`
	// Method is "mask", "hash", "anonymize", "-" or "func".
	Method string   `json:"method"`
	Paths  []string `json:"paths,omitempty"`
	// ForReaders says that it leaves the stored value in clear.
	ForReaders bool `json:"forReaders,omitempty"`
}

// Policies returns the latest that each program has published to this trail, by Source.
func (v *View) Policies() (policies []Policy) {
	latest := map[string]Policy{}
	for _, r := range v.Revisions {
		if r.Policy != nil && !r.Imported {
			latest[r.Policy.Source] = *r.Policy
		}
	}
	for _, source := range slices.Sorted(maps.Keys(latest)) {
		policies = append(policies, latest[source])
	}
	return policies
}
