package audit_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/internal/testing/memstore"
	"github.com/gormtrail/audit/redact"
)

func TestDiffListsTheFieldsThatDifferBetweenTwoTimes(t *testing.T) {
	t.Parallel()
	readers, err := redact.ForReaders(redact.Field("Order", "Note", redact.Anonymize()))
	require.NoError(t, err)
	trail, err := audit.New(memstore.New(), audit.Config{ReaderPolicy: readers})
	require.NoError(t, err)
	day := func(n int) time.Time { return time.Date(2026, 4, n, 12, 0, 0, 0, time.UTC) }
	write := func(n int, action audit.Action, properties ...audit.Property) {
		entry := audit.Entry{Action: action, EntityName: "Order", EntityID: "1", Properties: properties}
		require.NoError(t, trail.Push(t.Context(), audit.Transaction{Timestamp: day(n), TenantID: "acme", Entries: []audit.Entry{entry}}))
	}
	set := func(name string, from, to *string) audit.Property {
		return audit.Property{Name: name, Old: from, New: to}
	}
	write(2, audit.ActionCreate, set("Status", nil, new("open")), set("Total", nil, new("5")), set("Password", nil, new("a")), set("Note", nil, nil))
	write(4, audit.ActionUpdate, set("Status", new("open"), new("paid")), set("Total", new("5"), new("6")), set("Password", new("a"), new("b")))
	write(6, audit.ActionUpdate, set("Total", new("6"), new("5")), set("Note", nil, new("ring twice")))
	write(8, audit.ActionDelete, set("Status", new("paid"), nil))

	order := audit.EntityRef{Name: "Order", ID: "1"}
	for _, c := range []struct {
		from, to int
		want     []string
	}{
		{1, 3, []string{"Password nil [REDACTED]", "Status nil open", "Total nil 5"}},
		{3, 7, []string{"Note nil [ANONYMIZED]", "Password [REDACTED] [REDACTED]", "Status open paid"}},
		{7, 5, []string{"Note [ANONYMIZED] nil", "Total 5 6"}},
		{5, 9, []string{"Password [REDACTED] nil", "Status paid nil", "Total 6 nil"}},
		{3, 3, nil},
		{1, 9, nil},
	} {
		d, err := trail.Diff(t.Context(), order, day(c.from), day(c.to))
		require.NoError(t, err)
		var got []string
		for _, p := range d.Changes {
			line := p.Name
			for _, value := range []*string{p.Old, p.New} {
				if value == nil {
					value = new("nil")
				}
				line += " " + *value
			}
			got = append(got, line)
		}
		assert.Equal(t, c.want, got, "from day %d to day %d", c.from, c.to)
		state, err := trail.StateAt(t.Context(), order, day(c.to))
		require.NoError(t, err)
		assert.Equal(t, state, d.To)
	}

	d, err := trail.Diff(audit.WithTenant(t.Context(), audit.Tenant{ID: "globex"}), order, day(1), day(3))
	require.NoError(t, err)
	assert.Empty(t, d.Changes, "another tenant's row")
	_, err = trail.Diff(t.Context(), order, time.Time{}, day(3))
	assert.ErrorIs(t, err, audit.ErrInvalid)
}
