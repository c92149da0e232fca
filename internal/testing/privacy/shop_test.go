package privacy_test

import (
	"context"
	"encoding/json"
	"iter"
	"path/filepath"
	"strings"
	"testing"

	"github.com/libtnb/sqlite"
	"github.com/stretchr/testify/require"
	"gorm.io/gorm"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/internal/testing/capturetest"
	"github.com/gormtrail/audit/internal/testing/memstore"
)

type Customer struct {
	ID         uint
	Name       string            `audit:"personal,label"`
	Email      string            `audit:"personal"`
	Settings   map[string]string `gorm:"serializer:json"`
	Plan       string
	ReferrerID *uint
	Referred   []Customer `gorm:"foreignKey:ReferrerID"`
	Profile    *Profile
	Orders     []Order
	Comments   []Comment
	Visits     []Visit
	Wishes     []Product `gorm:"many2many:wishes"`
	Notes      []Note    `gorm:"polymorphic:Owner"`
}

type Profile struct {
	ID         uint
	CustomerID uint
	Phone      string `audit:"personal"`
}

type Order struct {
	ID         uint
	CustomerID *uint
	Address    string `audit:"personal,label"`
	Status     string
	Lines      []Line
	Comments   []Comment
	Notes      []Note `gorm:"polymorphic:Owner"`
}

type Line struct {
	ID        uint
	OrderID   uint
	ProductID *uint
	Product   *Product
	Engraving string `audit:"personal"`
}

type Product struct {
	ID    uint
	Title string
}

type Comment struct {
	ID         uint
	OrderID    uint
	CustomerID uint
	Text       string
}

type Note struct {
	ID        uint
	OwnerID   uint
	OwnerType string
	Text      string
}

// A Visit has no key.
type Visit struct {
	CustomerID *uint
	Phone      string `audit:"personal"`
	Place      string
}

// A Review refers to its author, but no relation says that it is theirs.
type Review struct {
	ID       uint
	AuthorID uint
	Author   *Customer
	Text     string
}

var shopModels = []any{&Customer{}, &Profile{}, &Product{}, &Order{}, &Line{}, &Comment{}, &Note{}, &Visit{}, &Review{}}

type setup = capturetest.Setup

type shop struct {
	*capturetest.App
	t     *testing.T
	store *memstore.Store
}

func sqliteFile(t *testing.T) gorm.Dialector {
	return sqlite.Open(filepath.Join(t.TempDir(), "test.db") + "?_pragma=synchronous(off)")
}

// openShop has the shop's models unless it is given others, and its trail in memory unless it is given a store.
func openShop(t *testing.T, with setup, models ...any) shop {
	s := shop{t: t, store: memstore.New()}
	if with.Store == nil {
		with.Store = s.store
	}
	if with.GORM.DisableForeignKeyConstraintWhenMigrating = true; models == nil {
		models = shopModels
	}
	s.App = capturetest.NewApp(t, sqliteFile(t), &with, models...)
	return s
}

func (s shop) must(results ...*gorm.DB) {
	s.t.Helper()
	capturetest.Must(s.t, results...)
}

// apart opens the trail without the application, as the command does.
func (s shop) apart(store audit.Store, config audit.Config) *audit.Trail {
	require.NoError(s.t, s.Trail.Flush(s.t.Context()))
	trail, err := audit.New(store, config)
	require.NoError(s.t, err)
	s.t.Cleanup(func() { require.NoError(s.t, trail.Close(context.Background())) })
	return trail
}

func (s shop) erase(subject audit.Subject, options ...audit.EraseOptions) audit.EraseResult {
	s.t.Helper()
	result, err := s.Trail.Erase(s.t.Context(), subject, options...)
	require.NoError(s.t, err)
	requireVerifies(s.t, s.Trail)
	return result
}

func (s shop) dump() string {
	require.NoError(s.t, s.Trail.Flush(s.t.Context()))
	return asJSON(s.t, s.store.Contents().Records)
}

// holds requires the store to have some texts, and lacks requires it not to.
func (s shop) holds(texts ...string) {
	s.t.Helper()
	require.Equal(s.t, texts, among(s.dump(), texts))
}

func (s shop) lacks(texts ...string) {
	s.t.Helper()
	require.Empty(s.t, among(s.dump(), texts))
}

func among(dump string, texts []string) (found []string) {
	for _, text := range texts {
		if strings.Contains(dump, text) {
			found = append(found, text)
		}
	}
	return found
}

func asJSON[T any](t *testing.T, value T) string {
	text, err := json.Marshal(value)
	require.NoError(t, err)
	return string(text)
}

func requireVerifies(t *testing.T, trail *audit.Trail) {
	t.Helper()
	report, err := trail.Verify(t.Context())
	require.NoError(t, err)
	require.True(t, report.OK(), "%+v", report)
}

func collect(t *testing.T, records iter.Seq2[audit.Transaction, error]) (all []audit.Transaction) {
	t.Helper()
	for record, err := range records {
		require.NoError(t, err)
		all = append(all, record)
	}
	return all
}

func ref(name, id string) audit.EntityRef { return audit.EntityRef{Name: name, ID: id} }

func customer(id string) audit.Subject {
	return audit.Subject{Entities: []audit.EntityRef{ref("Customer", id)}, Related: true}
}

func rows(list string) []string { return strings.Fields(list) }

func asStaff(ctx context.Context, path string) context.Context {
	ctx = audit.WithActor(ctx, audit.Actor{ID: "staff-9", Name: "Sam Staff", IPAddress: "198.51.100.99"})
	return audit.WithMetadata(ctx, map[string]string{"http.path": path, "http.method": "POST"})
}
