package privacy_test

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/libtnb/sqlite"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"gorm.io/gorm"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/gormplugin"
	"github.com/gormtrail/audit/internal/testing/capturetest"
	"github.com/gormtrail/audit/internal/testing/memstore"
	"github.com/gormtrail/audit/internal/testing/testenv"
	"github.com/gormtrail/audit/redact"
)

// An olderStore knows only the exported fields of a filter.
type olderStore struct{ audit.Store }

func (s olderStore) Find(ctx context.Context, f audit.Filter) iter.Seq2[audit.Transaction, error] {
	return s.Store.Find(ctx, audit.Filter{Query: f.Query, EventTypes: f.EventTypes, ByPosition: f.ByPosition, After: f.After})
}

// twoCustomers makes Ann, who has referred Bob. Each has an order with a line of the same product.
func twoCustomers(t *testing.T, with setup) shop {
	s := openShop(t, with)
	lamp := Product{Title: "a lamp"}
	s.must(s.Create(&lamp))
	for _, name := range []string{"ann", "bob"} {
		c := Customer{Name: name + "'s name", Email: name + "@example.com", Wishes: []Product{lamp}, Orders: []Order{{
			Address: name + "'s street", Status: name + "'s status", Lines: []Line{{ProductID: &lamp.ID, Engraving: name + "'s words"}},
		}}}
		if name == "bob" {
			c.ReferrerID = new(uint(1))
		}
		s.must(s.Create(&c))
	}
	return s
}

func TestRelatedFollowsOnlyOwnership(t *testing.T) {
	t.Parallel()
	s := twoCustomers(t, setup{})
	s.must(s.Create(&Review{AuthorID: 1, Text: "a review"}), s.Create(&Comment{OrderID: 1, CustomerID: 2, Text: "by bob"}),
		s.Create(&Note{OwnerID: 1, OwnerType: "orders", Text: "on her order"}), s.Create(&Note{OwnerID: 1, OwnerType: "products", Text: "on the lamp"}))
	before := s.dump()
	dry := s.erase(customer("1"), audit.EraseOptions{DryRun: true})
	assert.ElementsMatch(t, rows("Order:1 Line:1 Note:1 wishes:1_1"), rows(dry.Related))
	assert.Equal(t, "Comment:1", dry.RelatedLeft)
	assert.Regexp(t, "^Review rows refer to this Customer by AuthorID[^\n]*$", dry.Unfollowed)
	assert.Empty(t, s.erase(customer("2"), audit.EraseOptions{DryRun: true}).Unfollowed)
	assert.Equal(t, before, s.dump())

	assert.Equal(t, dry, s.erase(customer("1")))
	s.lacks("ann's", "ann@", "on her order")
	s.holds("bob's name", "bob's street", "bob's words", "a lamp", "on the lamp", "a review", "by bob")
	again := s.erase(customer("1"))
	assert.Zero(t, again.Values)
	assert.Equal(t, dry.Related, again.Related, "references to owners stay")
}

func TestWithoutRelatedTheResultNamesTheRowsThatStillHaveValues(t *testing.T) {
	t.Parallel()
	s := twoCustomers(t, setup{})
	subject := audit.Subject{Entities: []audit.EntityRef{ref("Customer", "1")}, PersonalOnly: true}
	result := s.erase(subject)
	assert.Empty(t, result.Related)
	assert.ElementsMatch(t, rows("Order:1 Line:1"), rows(result.RelatedLeft))
	s.holds("ann's street")

	subject.Related = true
	assert.Empty(t, s.erase(subject).RelatedLeft)
	s.lacks("ann's street", "ann's words")
	s.holds("ann's status")
	subject.Related = false
	assert.Empty(t, s.erase(subject).RelatedLeft)
}

func TestOwnersCanBeDeclaredAndDenied(t *testing.T) {
	t.Parallel()
	s := twoCustomers(t, setup{Plugin: gormplugin.Config{Owners: []gormplugin.Owner{
		{Table: "reviews", Column: "author_id", Parent: "customers"}, {Table: "orders", Column: "customer_id", Parent: "customers", Not: true},
	}}})
	s.must(s.Create(&Review{AuthorID: 1, Text: "a review"}))
	assert.ElementsMatch(t, rows("Review:1 wishes:1_1"), rows(s.erase(customer("1")).Related))
	assert.ErrorIs(t, testenv.SQLite(t).Use(gormplugin.New(s.Trail, gormplugin.Config{Owners: []gormplugin.Owner{{Table: "reviews"}}})), audit.ErrInvalid)
}

func TestOfARowThatChangedOwnerOnlyTheSubjectsTimeIsErased(t *testing.T) {
	t.Parallel()
	handOver := func() shop {
		s := twoCustomers(t, setup{})
		order, line := func() *gorm.DB { return s.Model(&Order{ID: 1}) }, func() *gorm.DB { return s.Model(&Line{ID: 1}) }
		s.must(order().Update("customer_id", 2), order().Updates(Order{Address: "second street", Status: "second status"}), line().Update("engraving", "second words"),
			order().Updates(map[string]any{"customer_id": 1, "address": "third street"}), line().Update("engraving", "third words"))
		return s
	}
	s := handOver()
	s.erase(customer("1"))
	s.lacks("ann's street", "ann's words", "third street", "third words")
	s.holds("second street", "second status", "second words", "ann's status") // the order had that status in Bob's time too
	s.erase(customer("2"))
	s.lacks("second", "status\"", "bob's")

	s = handOver()
	s.erase(customer("2"))
	s.lacks("second street", "second words")
	s.holds("ann's street", "ann's words", "ann's status", "third street", "third words")
}

func TestARowIsTheSubjectsWhileItIsNobodyElses(t *testing.T) {
	t.Parallel()
	s := twoCustomers(t, setup{})
	cart := Order{Address: "from before", Status: "a first owner's", Lines: []Line{{Engraving: "in the cart"}}}
	s.must(s.Create(&cart), s.Model(&Order{ID: cart.ID}).Update("customer_id", 1), s.Model(&Order{ID: cart.ID}).Update("customer_id", nil),
		s.Model(&Order{ID: cart.ID}).Update("status", "abandoned"), s.Delete(&Order{}, cart.ID), s.Delete(&Line{}, 3))
	s.must(s.Create(&Order{ID: cart.ID, CustomerID: new(uint(2)), Address: "a reused key", Lines: []Line{{ID: 3, Engraving: "a reused line"}}}))
	s.erase(customer("1"))
	s.lacks("from before", "a first owner's", "in the cart")
	s.holds("abandoned", "a reused key", "a reused line")
}

func TestRowsOlderThanTheTrailAreFoundByWhatItLaterSees(t *testing.T) {
	t.Parallel()
	s := openShop(t, setup{})
	unseen := s.Clauses(gormplugin.Skip()).Session(&gorm.Session{})
	s.must(unseen.Create(&Customer{Orders: []Order{{Address: "first street"}}}), s.Model(&Order{ID: 1}).Update("address", "second street"), s.Delete(&Order{}, 1))
	assert.Equal(t, "Order:1", s.erase(customer("1")).Related)
	s.lacks("street")
}

func TestRelatedHistoryHasAnOrderWithItsLinesForTheirTime(t *testing.T) {
	t.Parallel()
	readers, err := redact.ForReaders(redact.Field("Line", "OrderID", redact.Anonymize()).Unless(redact.Role("clerk")))
	require.NoError(t, err)
	s := twoCustomers(t, setup{Trail: audit.Config{ReaderPolicy: readers}})
	s.must(s.Model(&Line{}).Where("1 = 1").Update("engraving", "a"), s.Model(&Line{ID: 1}).Update("order_id", 2), s.Model(&Line{ID: 1}).Update("engraving", "b"), s.Delete(&Line{}, 1))
	clerk := audit.WithReader(t.Context(), audit.Reader{Roles: []string{"clerk"}})
	history := func(ctx context.Context, id string) []string {
		return capturetest.Describe(collect(t, s.Trail.RelatedHistory(ctx, ref("Order", id))))
	}
	assert.Equal(t, []string{"create Order 1; create Line 1", "update Line 1 Engraving:ann's words>a", "update Line 1 OrderID:1>2"}, history(clerk, "1"))
	assert.Equal(t, []string{
		"create Order 2; create Line 2", "update Line 2 Engraving:bob's words>a", "update Line 1 OrderID:1>2", "update Line 1 Engraving:a>b", "delete Line 1",
	}, history(clerk, "2"))
	assert.Equal(t, []string{"create Order 1"}, history(t.Context(), "1"), "a hidden reference is not given away")
	assert.Empty(t, history(audit.WithTenant(clerk, audit.Tenant{ID: "another"}), "1"))
}

type Account struct {
	Region  string   `gorm:"primaryKey"`
	Login   string   `gorm:"primaryKey" audit:"hash"`
	Email   string   `audit:"personal"`
	Folders []Folder `gorm:"foreignKey:Region,AccountLogin;references:Region,Login"`
	Mails   []Mail   `gorm:"foreignKey:Recipient;references:Email"`
	Keys    []Badge  `gorm:"foreignKey:Holder;references:Email"`
}

type Folder struct {
	ID           uint
	Region       string
	AccountLogin string `audit:"hash"`
	ParentID     *uint
	Children     []Folder `gorm:"foreignKey:ParentID"`
	Title        string
}

type Mail struct {
	ID        uint
	Recipient string
	Body      string
}

type Badge struct {
	ID     uint
	Holder string `audit:"mask"`
}

func twoAccounts(t *testing.T) shop {
	s := openShop(t, setup{Trail: audit.Config{HashKey: []byte("0123456789abcdef0123456789abcdef")}}, &Account{}, &Folder{}, &Mail{}, &Badge{})
	for _, region := range []string{"eu", "us"} {
		s.must(s.Create(&Account{
			Region: region, Login: "a_b", Email: region + "@example.com", Mails: []Mail{{Body: region + " mail"}},
			Folders: []Folder{{Title: region + " top", Children: []Folder{{Title: region + " middle", Children: []Folder{{Title: region + " bottom"}}}}}},
		}))
	}
	return s
}

var euAccount = audit.Subject{Entities: []audit.EntityRef{ref("Account", `eu_a\_b`)}, Related: true}

func TestHashedCompositeAndNaturalKeysAndTreesAreFollowed(t *testing.T) {
	t.Parallel()
	s := twoAccounts(t)
	s.must(s.Model(&Folder{ID: 1}).Update("parent_id", 3)) // a loop
	require.NoError(t, s.Transaction(func(tx *gorm.DB) error {
		return errors.Join(tx.Model(&Mail{ID: 1}).Update("recipient", "new@example.com").Error, tx.Model(&Account{}).Where("region = 'eu'").Update("email", "new@example.com").Error)
	}))
	s.must(s.Model(&Account{}).Where("region = 'us'").Update("email", "eu@example.com"), s.Create(&Mail{Recipient: "eu@example.com", Body: "for the next holder"}))
	dry := s.erase(euAccount, audit.EraseOptions{DryRun: true})
	assert.Equal(t, dry, s.erase(euAccount))
	assert.ElementsMatch(t, rows("Folder:1 Folder:2 Folder:3 Mail:1"), rows(dry.Related))
	assert.Equal(t, "Badge rows cannot be traced to their Account, since Badge.Holder is hidden", dry.Unfollowed)
	s.lacks("eu top", "eu middle", "eu bottom", "eu mail", "new@example.com")
	s.holds("us top", "us bottom", "us mail", "for the next holder")
}

func TestAHeldRelatedRowIsStillFoundAfterItsRelease(t *testing.T) {
	t.Parallel()
	s := twoAccounts(t)
	s.must(s.Model(&Mail{ID: 1}).Update("body", "held text"), s.Model(&Folder{ID: 3}).Update("title", "held title"))
	hold, err := s.Trail.PlaceHold(t.Context(), audit.Hold{Reason: "a case", From: collect(t, s.Trail.History(t.Context(), ref("Mail", "1")))[1].Timestamp})
	require.NoError(t, err)
	assert.EqualValues(t, 3, s.erase(euAccount).Held, "the record that ties the mail to her waits too")
	s.holds("held text", "held title")
	require.NoError(t, s.Trail.ReleaseHold(t.Context(), hold.ID, "settled"))
	assert.Zero(t, s.erase(euAccount).Held)
	s.lacks("held text", "held title", "eu@example.com", "eu mail")
}

func TestArchivesTieRowsToTheirOwnersAndAreReadWithoutThem(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	s := twoCustomers(t, setup{Trail: audit.Config{ArchiveDir: dir}})
	s.must(s.Model(&Order{ID: 2}).Updates(map[string]any{"customer_id": 1, "address": "given to ann"}),
		s.WithContext(asStaff(t.Context(), "/to/ann's lane")).Model(&Order{ID: 1}).Update("address", "ann's lane"))
	_, err := s.Trail.PurgeBefore(t.Context(), time.Now())
	require.NoError(t, err)
	s.must(s.Model(&Line{ID: 1}).Update("engraving", "still stored"))

	blind, err := s.apart(s.store, audit.Config{}).Erase(t.Context(), customer("1"), audit.EraseOptions{DryRun: true})
	require.NoError(t, err)
	assert.Contains(t, blind.Unfollowed, "archives' folder")
	assert.Empty(t, s.erase(customer("1")).Unfollowed)
	s.lacks("still stored")

	paths, err := filepath.Glob(filepath.Join(dir, "*.gz"))
	require.NoError(t, err)
	file, err := os.Open(paths[0])
	require.NoError(t, err)
	defer func() { require.NoError(t, file.Close()) }()
	archived := asJSON(t, collect(t, s.Trail.ReadArchive(t.Context(), file)))
	assert.Equal(t, []string{"bob's street", "bob's words"}, among(archived, []string{"ann's", "given to ann", "bob's street", "bob's words"}))
}

func TestEachSchemasRowsBelongToItsOwnCustomers(t *testing.T) {
	t.Parallel()
	db, store := testenv.Postgres(t), memstore.New()
	s := shop{App: capturetest.Attach(t, db, &setup{Store: store}), t: t, store: store}
	for _, schema := range []string{"public", "acme", "globex"} {
		s.must(db.Exec("CREATE SCHEMA IF NOT EXISTS " + schema + "; CREATE TABLE " + schema + ".customers (id bigint PRIMARY KEY, name text); " +
			"CREATE TABLE " + schema + ".orders (id bigint PRIMARY KEY, customer_id bigint, address text)"))
		require.NoError(t, db.Transaction(func(tx *gorm.DB) error {
			customers, orders := tx.Table(schema+".customers"), tx.Table(schema+".orders")
			if schema != "acme" {
				customers, orders = tx, tx
				s.must(tx.Exec("SET LOCAL search_path TO " + schema))
			}
			s.must(customers.Select("id", "name").Create(&Customer{ID: 1, Name: schema + " name"}),
				orders.Select("id", "customer_id", "address").Create(&Order{ID: 1, CustomerID: new(uint(1)), Address: schema + " street"}))
			return nil
		}))
	}
	_, err := s.Trail.Erase(t.Context(), customer("1"))
	require.ErrorContains(t, err, "several tables")
	left := []string{"acme street", "globex street", "public street"}
	for i, name := range []string{"Customer@acme.customers", "Customer@globex.customers", "Customer@customers"} {
		s.holds(left[i:]...)
		result := s.erase(audit.Subject{Entities: []audit.EntityRef{ref(name, "1")}, Related: true})
		assert.Len(t, rows(result.Related), 1, name)
		s.lacks(left[i])
	}
}

type Patient struct {
	ID    uint
	Name  string
	Cases []Case `gorm:"constraint:OnDelete:CASCADE"`
}

type Case struct {
	ID, PatientID uint
	Finding       string
}

func TestCascadedAndObservedEntriesCountLikeOthers(t *testing.T) {
	t.Parallel()
	db, store := testenv.Open(t, sqlite.Open(filepath.Join(t.TempDir(), "app.db")+"?_pragma=foreign_keys(1)"), nil), memstore.New()
	require.NoError(t, db.AutoMigrate(&Patient{}, &Case{}))
	require.NoError(t, db.Create(&[]Patient{{Cases: []Case{{Finding: "her first"}}}, {Cases: []Case{{Finding: "his own"}}}}).Error)
	s := shop{App: capturetest.Attach(t, db, &setup{Store: store}), t: t, store: store}
	s.must(s.Model(&Case{ID: 1}).Update("finding", "her second"))
	_, err := gormplugin.Reconcile(t.Context(), db)
	require.NoError(t, err)
	s.must(s.Delete(&Patient{}, 1))

	history := collect(t, s.Trail.RelatedHistory(t.Context(), ref("Patient", "1")))
	require.Len(t, history, 4)
	cause, _ := history[3].Cascade(1)
	assert.Equal(t, "Patient", cause.From)
	s.erase(audit.Subject{Entities: []audit.EntityRef{ref("Patient", "1")}, Related: true})
	s.lacks("her first", "her second")
	s.holds("his own")
	found, err := gormplugin.Reconcile(t.Context(), db, gormplugin.ReconcileOptions{DryRun: true})
	require.NoError(t, err)
	assert.Zero(t, found.Unknown+found.Changed+found.Gone)
}

// counting counts the entries that a store yields.
type counting struct {
	audit.Store
	entries *int
}

func (c counting) Find(ctx context.Context, f audit.Filter) iter.Seq2[audit.Transaction, error] {
	return func(yield func(audit.Transaction, error) bool) {
		for record, err := range c.Store.Find(ctx, f) {
			if *c.entries += len(record.Entries); !yield(record, err) {
				return
			}
		}
	}
}

func TestErasingRowsThatWereCreatedTogetherReadsEachAFewTimes(t *testing.T) {
	t.Parallel()
	for _, name := range []string{"one written against the first release", "SQLite", "files"} {
		store, dump := everyStore()[name](t)
		s, subject := openShop(t, setup{Store: store}), audit.Subject{Related: true}
		orders := make([]Order, 501)
		for i := range orders {
			orders[i].Address = fmt.Sprint("street ", i+1, ".")
			subject.Entities = append(subject.Entities, ref("Order", fmt.Sprint(i+2)))
		}
		s.must(s.Create(&orders))
		loaded := 0
		result, err := s.apart(counting{store, &loaded}, audit.Config{}).Erase(t.Context(), subject)
		require.NoError(t, err)
		assert.Equal(t, `no record has Order with the ID "502"`, result.Unmatched)
		assert.LessOrEqual(t, loaded, 3*len(orders), name)
		assert.Equal(t, []string{"street 1."}, among(dump(), []string{"street 1.", "street 2.", "street 501."}), name)
	}
}
