package cli_test

import (
	"encoding/csv"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/uuid"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"gorm.io/gorm"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/gormplugin"
	"github.com/gormtrail/audit/internal/ui/uitest"
)

type Cart struct {
	ID    int
	Owner string
	Lines []Line `gorm:"constraint:OnDelete:CASCADE"`
}

type Line struct{ ID, CartID, Count int }

// deeds returns the distinct rows of a CSV export, by user, action, entity and flags.
func (s *shell) deeds(filters ...string) (deeds []string) {
	s.Helper()
	rows, err := csv.NewReader(strings.NewReader(s.ok(append([]string{"export", "--unrecorded", "--format=csv", "--order=oldest"}, filters...)...))).ReadAll()
	require.NoError(s, err)
	for _, row := range rows[1:] {
		if deed := strings.Join([]string{row[2], row[5], row[6], row[7], row[15]}, "|"); len(deeds) == 0 || deeds[len(deeds)-1] != deed {
			deeds = append(deeds, deed)
		}
	}
	return deeds
}

// emptiedCart has Alice delete Line 1 herself, and then Cart 1, which takes Line 2 along.
func emptiedCart(t *testing.T, db *gorm.DB) {
	require.NoError(t, db.AutoMigrate(&Cart{}, &Line{}))
	require.NoError(t, db.Create(&[]Cart{{ID: 1, Lines: []Line{{ID: 1}, {ID: 2}}}, {ID: 2, Lines: []Line{{ID: 3}}}}).Error)
	require.NoError(t, db.Transaction(func(tx *gorm.DB) error {
		require.NoError(t, tx.Delete(&Line{ID: 1}).Error)
		return tx.Delete(&Cart{ID: 1}).Error
	}))
}

func TestACascadeIsNeverShownAsTheUsersOwnChange(t *testing.T) {
	t.Parallel()
	s := worked(t, func(db *gorm.DB) { emptiedCart(t, db) })
	deletion := s.records("--action", "delete")[0].ID.String()
	assert.Contains(t, s.ok("log", "-n1"), "[cascade]")
	for _, args := range [][]string{
		{"show", deletion}, {"log", "-p"}, {"transaction", deletion, "-p"}, {"history", "Line", "2"},
		{"log", "-p", "--entity", "Line", "--entity-id", "2", "--only-matching"},
	} {
		shown := s.ok(args...)
		assert.Contains(t, shown, "delete Line 2 by cascade\n    The database did this, by the foreign key from CartID to Cart.\n", args)
		assert.NotContains(t, shown, "Line 1 by cascade", args)
	}
	assert.NotContains(t, s.ok("history", "Line", "1"), "by cascade")
	assert.Contains(t, s.ok("actor", "user-42"), "1  Line: delete by cascade\n")
	assert.ElementsMatch(t, []string{"Alice|delete|Line|1|", "Alice|delete|Cart|1|", "Alice|delete|Line|2|cascade"}, s.deeds("--action", "delete"))
	assert.Equal(t, []string{"Alice|delete|Line|2|cascade"}, s.deeds("--action", "delete", "--entity-id", "2", "--only-matching"))
	assert.Regexp(t, `cs5=delete Line 1:.* delete by cascade Line 2:.* cat=cascade cn3Label=Cascaded cn3=1\n`, s.ok("export", "--format=cef", "--action", "delete"))
}

func TestAHistoryCanIncludeRelatedRows(t *testing.T) {
	t.Parallel()
	s := worked(t, func(db *gorm.DB) { emptiedCart(t, db) })
	assert.NotContains(t, s.ok("history", "Cart", "1"), "create Line")
	related := s.ok("history", "Cart", "1", "--related")
	for _, heading := range []string{"create Cart 1\n", "create Line 1\n", "delete Line 1\n", "delete Line 2 by cascade\n"} {
		assert.Contains(t, related, heading)
	}
	assert.NotRegexp(t, "create (Line 3|Cart 2)", related)
	assert.Equal(t, 2, strings.Count(s.ok("history", "Cart", "1", "--related", "--json"), "\n"))
	assert.Contains(t, s.fails("history", "Cart", "1", "--related", "--at", "now"), "does not go with")
}

func TestAnObservationIsNeverShownAsAChange(t *testing.T) {
	t.Parallel()
	s := worked(t, func(db *gorm.DB) {
		require.NoError(t, db.AutoMigrate(&Cart{}))
		require.NoError(t, db.Create(&[]Cart{{ID: 1, Owner: "Ann"}, {ID: 2}}).Error)
		require.NoError(t, db.Clauses(gormplugin.Skip()).Exec("UPDATE carts SET owner = 'Bo' WHERE id = 1; DELETE FROM carts WHERE id = 2; INSERT INTO carts VALUES (3, 'Cy')").Error)
		_, err := gormplugin.Reconcile(db.Statement.Context, db)
		require.NoError(t, err)
	})
	observed := []string{"--event", "data.observed"}
	listed := s.ok("log", "-p", "--event", "data.observed")
	for _, heading := range []string{"  found Cart 1 changed\n", "  found Cart 2 gone\n", "  first saw Cart 3\n", "[observed]"} {
		assert.Contains(t, listed, heading)
	}
	assert.NotRegexp(t, "Alice|creat|updat|delet", listed+s.ok("log", "--event", "data.observed"))
	for _, command := range []string{"show", "transaction"} {
		assert.Contains(t, s.ok(command, s.records(observed...)[0].ID.String()), "Who made the rows so, and when, is not known.")
	}
	assert.Contains(t, s.ok("history", "Cart", "1"), "  found Cart 1 changed\n")
	assert.Contains(t, s.ok("history", "Cart", "2", "--at", "2999-01-01"), "A reconciliation found it gone at")
	assert.Contains(t, s.ok("diff", "Cart", "1", "--from", "1y", "--to", "2999-01-01"), "A reconciliation found it so at")
	assert.ElementsMatch(t, []string{"|found changed|Cart|1|observed", "|found gone|Cart|2|observed", "|first seen|Cart|3|observed"}, s.deeds(observed...))
	cef := s.ok("export", "--format=cef", "--event", "data.observed")
	assert.Regexp(t, `act=found gone .*cs5=found gone Cart 2: .* cat=observed\n`, cef)
	assert.NotRegexp(t, "suid|suser|creat|updat|delet", cef)
}

func TestAnUndoNamesWhatItReverses(t *testing.T) {
	t.Parallel()
	var undone uuid.UUID
	s := written(t, func(t *testing.T, store audit.Store) {
		path := filepath.Join(t.TempDir(), "app.db")
		uitest.Run(t, path, store, audit.Config{}, func(db *gorm.DB) {
			require.NoError(t, db.AutoMigrate(&Cart{}))
			require.NoError(t, db.Create(&Cart{ID: 1}).Error)
		})
		for record, err := range store.Find(t.Context(), audit.Filter{Query: audit.Query{EntityName: "Cart"}}) {
			require.NoError(t, err)
			undone = record.ID
		}
		uitest.Run(t, path, store, audit.Config{}, func(db *gorm.DB) {
			_, err := gormplugin.Undo(db.Statement.Context, db, undone)
			require.NoError(t, err)
		})
	})
	undo := s.records("--action", "delete")[0].ID.String()
	assert.Contains(t, s.ok("log", "-n1"), "[undo]")
	for _, args := range [][]string{{"show", undo}, {"log", "-p"}, {"transaction", undo}, {"history", "Cart", "1"}} {
		assert.Regexp(t, "Undoes +"+undone.String(), s.ok(args...), args)
	}
	assert.Equal(t, []string{"Alice|create|Cart|1|", "Alice|delete|Cart|1|undo"}, s.deeds())
	assert.Regexp(t, undone.String()+`.* cat=undo\n`, s.ok("export", "--format=cef", "--action", "delete"))
}
