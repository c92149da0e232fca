package audit_test

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gormtrail/audit"
)

func TestANameThatDiffersOnlyInCaseResolvesIfJustOneFits(t *testing.T) {
	renamed := func(number int, name string) audit.Transaction {
		event := change(number, "ann", "1")
		event.Entries[0].EntityName = name
		return event
	}
	trail, _ := start(t, audit.Config{}, change(1, "ann", "1"), renamed(2, "Order"), renamed(3, "ORDER"))
	for name, want := range map[string][]int{"customer": {1}, "Order": {2}, "ORDER": {3}, "order": nil} {
		assert.ElementsMatch(t, want, numbers(collect(t, trail.All(t.Context(), audit.Query{EntityName: name}))), name)
		assert.ElementsMatch(t, want, numbers(collect(t, trail.History(t.Context(), audit.EntityRef{Name: name, ID: "1"}))), name)
	}
	page, err := trail.Query(t.Context(), audit.Query{EntityName: "order"})
	require.NoError(t, err)
	assert.Equal(t, `no entity is named "order"; the nearest is "ORDER" or "Order"`, page.Unmatched)

	hold, err := trail.PlaceHold(t.Context(), audit.Hold{Reason: "case", Entity: audit.EntityRef{Name: "customer", ID: "1"}})
	require.NoError(t, err)
	assert.Equal(t, customer("1"), hold.Entity)
	require.NoError(t, trail.ReleaseHold(t.Context(), hold.ID, ""))
	result, err := trail.Erase(t.Context(), audit.Subject{Entities: []audit.EntityRef{{Name: "customer", ID: "1"}}})
	require.NoError(t, err)
	assert.True(t, result.Records == 2 && result.Unmatched == "", "the row's record and the hold's: %+v", result)
}

func TestAMissIsNamed(t *testing.T) {
	trail, _ := start(t, audit.Config{}, inTenant("acme", change(1, "user-42", "1")))
	subject := audit.Subject{UserID: "ann@example.com", Entities: []audit.EntityRef{{Name: "Custmer", ID: "1"}, customer("1"), customer("2")}}
	result, err := trail.Erase(t.Context(), subject)
	require.NoError(t, err)
	assert.Equal(t, `no record has the user ID "ann@example.com"
no entity is named "Custmer"; the nearest is "Customer"
no record has Customer with the ID "2"`, result.Unmatched)

	result, err = trail.Erase(audit.WithTenant(t.Context(), audit.Tenant{ID: "globex"}), audit.Subject{Entities: subject.Entities[:1]})
	require.NoError(t, err)
	assert.Equal(t, `no entity is named "Custmer"`, result.Unmatched, "another tenant's names are not offered")

	hold, err := trail.PlaceHold(t.Context(), audit.Hold{Reason: "case", UserID: "Alice"})
	require.NoError(t, err)
	assert.Equal(t, `no record has the user ID "Alice"`, hold.Unmatched)
	require.NoError(t, trail.Push(t.Context(), change(2, "Alice", "1")))
	holds, err := trail.Holds(t.Context())
	require.NoError(t, err)
	assert.Empty(t, holds[0].Unmatched)
}

func TestAPurgeCastsDoubtWhereItMayHaveTakenChanges(t *testing.T) {
	for want, hold := range map[string]audit.Hold{
		"exists [A:2]":            {Reason: "all of it", Entity: customer("1")},
		"exists incomplete [A:1]": {Reason: "its first day", Entity: customer("1"), To: day(2)},
	} {
		trail, _ := start(t, audit.Config{}, append(steps("create A=->1", "update A=1>2"), change(3, "ann", "3"))...)
		require.NoError(t, second(trail.PlaceHold(t.Context(), hold)))
		purge(t, trail, day(4))
		assert.Equal(t, want, stateAt(t, trail, day(9)))
	}
	trail, _ := start(t, audit.Config{}, steps("create A=->1", "delete A=1>-", "create A=->2")...)
	purge(t, trail, day(3))
	assert.Equal(t, "absent incomplete []", stateAt(t, trail, day(1)))
	assert.Equal(t, "exists [A:2]", stateAt(t, trail, day(9)))
}
