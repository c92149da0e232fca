package cli_test

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/gormplugin"
	"github.com/gormtrail/audit/internal/testing/testenv"
	"github.com/gormtrail/audit/stores/filestore"
)

type Guest struct {
	ID    uint
	Email string `audit:"personal"`
	Stays []Stay
}

type Stay struct {
	ID, GuestID uint
	Address     string `audit:"personal"`
}

// withTrailOf runs a program on a shell's file store.
func withTrailOf(s *shell, program func(*audit.Trail)) {
	store, err := filestore.New(strings.TrimPrefix(s.env["GORMTRAIL_STORE"], "file:"), filestore.Config{})
	require.NoError(s, err)
	trail, err := audit.New(store, audit.Config{})
	require.NoError(s, err)
	program(trail)
	require.NoError(s, trail.Close(s.Context()))
}

func twoGuests(t *testing.T) *shell {
	s := newShell(t, fileStore(t))
	withTrailOf(s, func(trail *audit.Trail) {
		db := testenv.SQLite(t)
		require.NoError(t, db.Use(gormplugin.New(trail, gormplugin.Config{})))
		require.NoError(t, db.AutoMigrate(&Guest{}, &Stay{}))
		require.NoError(t, db.WithContext(audit.WithActor(t.Context(), audit.Actor{ID: "clerk", IPAddress: "198.51.100.9"})).Create(&[]Guest{
			{Email: "ann@example.com", Stays: []Stay{{Address: "1 Ash Lane"}}}, {Email: "bob@example.com", Stays: []Stay{{Address: "care of ann@example.com"}}},
		}).Error)
		require.NoError(t, trail.Push(audit.WithActor(t.Context(), audit.Actor{ID: "user-1"}), audit.Transaction{EventType: "user.login"}))
	})
	return s
}

func TestOneSubjectIsShownExportedAndErased(t *testing.T) {
	t.Parallel()
	s := twoGuests(t)
	ann := func(args ...string) []string { return append(args, "--user", "user-1", "--entity", "guest:1") }
	assert.Regexp(t, `^2 records from .*\nThe person acted in 1 record.\nGuest 1: 1 entry\n  ID, Email\nStay 1: 1 entry\n  ID, GuestID, Address\n$`, s.ok(ann("subject", "show")...))
	assert.Contains(t, s.ok(ann("subject", "show", "--json")...), `{"Name":"Stay","Ids":["1"],`)
	assert.Contains(t, s.exits(0, "subject", "show", "--entity", "Guest:9").stderr, `no record has Guest with the ID "9"`)

	path := filepath.Join(t.TempDir(), "ann.html")
	assert.Equal(t, "Exported 2 records.\n", s.exits(0, ann("subject", "export", "--output", path)...).stderr)
	page, err := os.ReadFile(path)
	require.NoError(t, err)
	asJSON := s.ok(ann("subject", "export")...)
	assert.True(t, json.Valid([]byte(asJSON)) && strings.HasPrefix(string(page), "<!DOCTYPE html>"))
	for _, file := range []string{string(page), asJSON} {
		assert.Contains(t, file, "1 Ash Lane")
		assert.NotRegexp(t, `bob@|care of|clerk|198\.51`, file)
	}
	assert.Contains(t, s.fails(ann("subject", "export", "--output", "ann.pdf")...), "json or html")
	assert.Contains(t, s.fails("subject", "export"), "say whom to export")

	assert.Contains(t, s.exits(3, ann("erase")...).stdout, "Add --related to include them:\n  Stay:1\n")
	assert.Contains(t, s.exits(3, ann("subject", "erase")...).stdout, "That includes these related rows:\n  Stay:1\n")
	assert.Regexp(t, `also in 1 other place.*\n  [-0-9a-f]{36}  Stay 2 Address\n`, s.exits(1, ann("subject", "erase", "--find-copies", "--yes")...).stdout)
	assert.Contains(t, s.ok("subject", "erase", "--value", "ann@example.com", "--find-copies", "--yes"), "No copy")
	for name, content := range snapshot(t, s.env["GORMTRAIL_STORE"]) {
		assert.NotRegexp(t, `ann@|Ash Lane|user-1`, content, name)
	}
	s.ok("verify")
}

func TestTheOperatorsHoldOnATenantIsHiddenFromIt(t *testing.T) {
	t.Parallel()
	s := filled(t, fileStore(t))
	var hold struct{ ID, TenantID string }
	require.NoError(t, json.Unmarshal([]byte(s.ok("hold", "place", "--tenant", "acme", "--reason", "an inquiry", "--json")), &hold))
	assert.Equal(t, "acme", hold.TenantID)
	withTrailOf(s, func(trail *audit.Trail) {
		holds, err := trail.Holds(audit.WithTenant(t.Context(), audit.Tenant{ID: "acme"}))
		require.NoError(t, err)
		assert.Empty(t, holds)
	})
	assert.Contains(t, s.ok("hold", "list", "--tenant", "acme"), "an inquiry")
	assert.Empty(t, s.ok("hold", "list", "--tenant", "globex"))
	s.fails("hold", "release", hold.ID, "--tenant", "globex")
	s.ok("hold", "release", hold.ID, "--tenant", "acme")
}
