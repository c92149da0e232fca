// Package capturetest is the suite that the plugin passes on every application database. It is
// a package of its own so that the module with the MySQL driver can run it too.
package capturetest

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"gorm.io/gorm"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/gormplugin"
	"github.com/gormtrail/audit/internal/testing/memstore"
	"github.com/gormtrail/audit/internal/testing/testenv"
)

// A Target makes a new, empty database, and returns a function that gives a dialector for it.
type Target func(tb testing.TB) func() gorm.Dialector

// Run runs the whole suite.
func Run(t *testing.T, target Target) {
	t.Run("Writes", func(t *testing.T) { runScenarios(t, target) })
	t.Run("RandomSequences", func(t *testing.T) { RunRandomSequences(t, target, gormplugin.Config{}) })
	t.Run("GeneratedStatements", func(t *testing.T) { RunGeneratedStatements(t, target, gormplugin.Config{}) })
	t.Run("Alterations", func(t *testing.T) { RunAlterations(t, target, gormplugin.Config{}) })
	t.Run("Values", func(t *testing.T) { runValues(t, target) })
	t.Run("Oddities", func(t *testing.T) { RunOddities(t, target) })
	t.Run("Transactions", func(t *testing.T) { runTransactions(t, target) })
	t.Run("RawSQL", func(t *testing.T) { runRawSQL(t, target) })
	t.Run("RawForms", func(t *testing.T) { runRawForms(t, target) })
	t.Run("Concurrency", func(t *testing.T) { runConcurrency(t, target) })
}

// An App is a database with the plugin, and its trail.
type App struct {
	*gorm.DB
	Trail *audit.Trail
	// seen is the position up to which Records has returned the trail.
	seen int64
}

// Setup adjusts an App. The zero Setup is all defaults, with a store in memory.
type Setup struct {
	GORM   gorm.Config
	Trail  audit.Config
	Plugin gormplugin.Config
	Store  audit.Store
}

// NewApp opens a database, migrates the models, and adds the plugin.
func NewApp(tb testing.TB, dialector gorm.Dialector, setup *Setup, models ...any) *App {
	tb.Helper()
	setup = cmp.Or(setup, &Setup{})
	db := testenv.Open(tb, dialector, new(setup.GORM))
	require.NoError(tb, db.AutoMigrate(models...))
	return Attach(tb, db, setup)
}

// Attach adds the plugin to an open database.
func Attach(tb testing.TB, db *gorm.DB, setup *Setup) *App {
	tb.Helper()
	setup = cmp.Or(setup, &Setup{})
	store, config := setup.Store, setup.Trail
	if store == nil {
		store = memstore.New()
	}
	config.Logger = cmp.Or(config.Logger, slog.New(slog.DiscardHandler))
	trail, err := audit.New(store, config)
	require.NoError(tb, err)
	tb.Cleanup(func() { _ = trail.Close(context.Background()) })
	require.NoError(tb, db.Use(gormplugin.New(trail, setup.Plugin)))
	return &App{DB: db, Trail: trail}
}

// Records returns the records since the last call, in commit order.
func (a *App) Records(tb require.TestingT) []audit.Transaction {
	var records []audit.Transaction
	for record, err := range a.Trail.All(context.Background(), audit.Query{}) {
		require.NoError(tb, err)
		if record.Position > a.seen {
			records = append(records, record)
		}
	}
	slices.SortFunc(records, func(a, b audit.Transaction) int { return cmp.Compare(a.Position, b.Position) })
	for _, record := range records {
		a.seen = record.Position
	}
	return records
}

// Lines returns the records since the last call as Describe does.
func (a *App) Lines(tb require.TestingT) []string { return Describe(a.Records(tb)) }

// Describe returns a line for each record, such as "update Item 1 Stock:5>4; delete Item 2".
// A create or a hard delete is shown without its values, and UpdatedAt is left out.
func Describe(records []audit.Transaction) []string {
	var lines []string
	for _, record := range records {
		var parts []string
		if record.EventType != audit.EventChange && record.EventType != audit.EventRead {
			parts = append(parts, strings.Join(strings.Fields(
				record.EventType+" "+record.Metadata["verb"]+" "+record.Metadata["table"]+" "+record.Metadata["rows"]), " "))
		}
		for _, entry := range record.Entries {
			part := strings.TrimSpace(fmt.Sprintf("%s %s %s", entry.Action, entry.EntityName, entry.EntityID))
			for _, p := range entry.Properties {
				if p.Name != "UpdatedAt" && (entry.Action == audit.ActionUpdate || entry.Action == audit.ActionDelete && p.New != nil) {
					part += fmt.Sprintf(" %s:%s>%s", p.Name, show(p.Old), show(p.New))
				}
			}
			parts = append(parts, part)
		}
		lines = append(lines, strings.Join(parts, "; "))
	}
	return lines
}

func show(value *string) string { return *cmp.Or(value, new("nil")) }

// Values returns an entry's new values by name, or its old ones if it is a delete.
func Values(entry audit.Entry) map[string]string {
	values := map[string]string{}
	for _, p := range entry.Properties {
		if values[p.Name] = show(p.New); entry.Action == audit.ActionDelete {
			values[p.Name] = show(p.Old)
		}
	}
	return values
}

func noon() time.Time { return time.Date(2026, 4, 16, 12, 0, 0, 0, time.UTC) }
