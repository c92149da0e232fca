package upgrade_test

import (
	"encoding/json"
	"path/filepath"
	"strings"
	"testing"

	"github.com/libtnb/sqlite"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/gormplugin"
	"github.com/gormtrail/audit/internal/testing/capturetest"
	"github.com/gormtrail/audit/internal/testing/testenv"
	"github.com/gormtrail/audit/stores/sqlitestore"
)

// These are the structs of testdata/shop.
type (
	Shopper struct {
		ID      uint
		Name    string
		Baskets []Basket
		Clubs   []Club `gorm:"many2many:memberships"`
	}
	Basket struct {
		ID, ShopperID uint
		Address       string
		Items         []Item
	}
	Item struct {
		ID, BasketID uint
		Note         string
	}
	Club struct {
		ID       uint
		Title    string
		Shoppers []Shopper `gorm:"many2many:memberships"`
	}
)

func TestRelatedRowsAreFoundInWhatTheFirstReleaseWrote(t *testing.T) {
	t.Parallel()
	dsn := filepath.Join(t.TempDir(), "app.db") + "?_pragma=busy_timeout(10000)&_txlock=immediate"
	released := startReleased(t, buildAgainstRelease(t, "shop/shop.go"), dsn)
	released("annabel")
	released("bob")

	db := testenv.Open(t, sqlite.Open(dsn), nil)
	store, err := sqlitestore.New(t.Context(), db, sqlitestore.Config{})
	require.NoError(t, err)
	// One start, without a write, teaches the catalog.
	app := capturetest.Attach(t, db, &capturetest.Setup{Store: store, Plugin: gormplugin.Config{Models: []any{&Shopper{}}}})
	require.NoError(t, app.Trail.Close(t.Context()))

	trail, err := audit.New(store, audit.Config{})
	require.NoError(t, err)
	defer func() { assert.NoError(t, trail.Close(t.Context())) }()
	result, err := trail.Erase(t.Context(), audit.Subject{Entities: []audit.EntityRef{{Name: "Shopper", ID: "1"}}, Related: true})
	require.NoError(t, err)
	assert.ElementsMatch(t, []string{"Basket:1", "Item:1", "memberships:1_7", "memberships:7_1"}, strings.Fields(result.Related))
	released("carl")
	page, err := trail.Query(t.Context(), audit.Query{})
	require.NoError(t, err)
	dump, err := json.Marshal(page)
	require.NoError(t, err)
	assert.NotContains(t, string(dump), "annabel")
	for _, kept := range []string{"chess", "bob street", "bob road", "bob note", "carl note"} {
		assert.Contains(t, string(dump), kept)
	}

	require.NotEqual(t, "0", released("purge"))
	_, err = trail.PlaceHold(t.Context(), audit.Hold{TenantID: "acme", Reason: "a case"})
	require.NoError(t, err)
	assert.Equal(t, "0", released("purge"), "it takes a hold on one tenant for a hold on all")
	assert.Equal(t, "[]", released("verify"))
}
