package privacy_test

import (
	"bytes"
	"context"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/libtnb/sqlite"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"
	"go.mongodb.org/mongo-driver/v2/mongo/options"
	"gorm.io/gorm"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/export"
	"github.com/gormtrail/audit/internal/testing/memstore"
	"github.com/gormtrail/audit/internal/testing/testenv"
	"github.com/gormtrail/audit/stores/filestore"
	"github.com/gormtrail/audit/stores/mongostore"
	"github.com/gormtrail/audit/stores/mysqlstore"
	"github.com/gormtrail/audit/stores/pgstore"
	"github.com/gormtrail/audit/stores/sqlitestore"
)

// An opener returns a new store, and what reads all that it holds without going through it.
type opener func(t *testing.T) (_ audit.Store, dump func() string)

func filesIn(t *testing.T, dir string) func() string {
	return func() string {
		var all []byte
		require.NoError(t, filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
			if err == nil && !entry.IsDir() {
				var content []byte
				content, err = os.ReadFile(path)
				all = append(all, content...)
			}
			return err
		}))
		return string(all)
	}
}

func tablesIn(t *testing.T, db *gorm.DB, format string) func() string {
	return func() string {
		var all strings.Builder
		for _, table := range []string{"AuditTransactions", "AuditEntries", "AuditEntryProperties", "AuditBlocks", "AuditKeys"} {
			var rows []map[string]any
			require.NoError(t, db.Raw("SELECT * FROM "+fmt.Sprintf(format, table)).Scan(&rows).Error)
			fmt.Fprintf(&all, "%s", rows)
		}
		return all.String()
	}
}

func onPostgres(config pgstore.Config) opener {
	return func(t *testing.T) (audit.Store, func() string) {
		db := testenv.Postgres(t)
		store, err := pgstore.New(t.Context(), db, config)
		require.NoError(t, err)
		return store, tablesIn(t, db, `audit."%s"`)
	}
}

func onMongoDB(t *testing.T) (audit.Store, func() string) {
	client, err := mongo.Connect(options.Client().ApplyURI(testenv.Require(t, testenv.MongoDBEnv)))
	require.NoError(t, err)
	db := client.Database(testenv.DatabaseName())
	t.Cleanup(func() {
		assert.NoError(t, db.Drop(context.Background()))
		assert.NoError(t, client.Disconnect(context.Background()))
	})
	store, err := mongostore.New(t.Context(), db, mongostore.Config{})
	require.NoError(t, err)
	return store, func() (all string) {
		names, err := db.ListCollectionNames(t.Context(), bson.D{})
		require.NoError(t, err)
		for _, name := range names {
			cursor, err := db.Collection(name).Find(t.Context(), bson.D{})
			require.NoError(t, err)
			var documents []bson.Raw
			require.NoError(t, cursor.All(t.Context(), &documents))
			for _, document := range documents {
				all += string(document)
			}
		}
		return all
	}
}

func everyStore() map[string]opener {
	return map[string]opener{
		"one written against the first release": func(t *testing.T) (audit.Store, func() string) {
			store := memstore.New()
			return olderStore{store}, func() string { return asJSON(t, store.Contents().Records) }
		},
		"files": func(t *testing.T) (audit.Store, func() string) {
			dir := t.TempDir()
			store, err := filestore.New(dir, filestore.Config{})
			require.NoError(t, err)
			return store, filesIn(t, dir)
		},
		"SQLite": func(t *testing.T) (audit.Store, func() string) {
			dir := t.TempDir()
			store, err := sqlitestore.New(t.Context(), testenv.Open(t, sqlite.Open(filepath.Join(dir, "trail.db")), nil), sqlitestore.Config{})
			require.NoError(t, err)
			return store, filesIn(t, dir)
		},
		"MySQL": func(t *testing.T) (audit.Store, func() string) {
			db := testenv.MySQL(t)
			store, err := mysqlstore.New(t.Context(), db, mysqlstore.Config{})
			require.NoError(t, err)
			return store, tablesIn(t, db, "%s")
		},
		"PostgreSQL": onPostgres(pgstore.Config{}), "PostgreSQL with partitions": onPostgres(pgstore.Config{Partitioned: true}), "MongoDB": onMongoDB,
	}
}

// A person has values that nobody else has.
type person struct {
	Customer
	actor audit.Actor
	// values are to be erased with them. Of those, private are not for them to see.
	values, private []string
}

type world struct {
	shop
	random *rand.Rand
	people []*person
	// common holds the values that are nobody's.
	common []string
}

func (w *world) unique(kind string) string {
	return fmt.Sprintf("%s-%012x", kind, w.random.Uint64()>>16)
}

func (w *world) plant(p *person, kind string) string {
	p.values = append(p.values, w.unique(kind))
	return p.values[len(p.values)-1]
}

func (w *world) anyone() *person { return w.people[w.random.IntN(len(w.people))] }

// as returns the database as the person uses it, or as staff do for them.
func (w *world) as(p *person) *gorm.DB {
	if w.random.IntN(2) == 0 {
		return w.WithContext(asStaff(w.t.Context(), "/customers/"+url.QueryEscape(strings.ToUpper(p.Email))))
	}
	return w.WithContext(audit.WithMetadata(audit.WithActor(w.t.Context(), p.actor), map[string]string{"agent": w.plant(p, "agent")}))
}

func (w *world) newOrder(p *person, products []Product) Order {
	order := Order{Address: w.plant(p, "address"), Status: "placed", Notes: []Note{{Text: w.plant(p, "note")}}}
	for range 1 + w.random.IntN(8) {
		order.Lines = append(order.Lines, Line{ProductID: &products[w.random.IntN(len(products))].ID, Engraving: w.plant(p, "engraving")})
	}
	return order
}

func populate(s shop, seed uint64, people int) *world {
	w := &world{shop: s, random: rand.New(rand.NewPCG(seed, 16))}
	w.common = []string{w.unique("title"), w.unique("title")}
	products := []Product{{Title: w.common[0]}, {Title: w.common[1]}}
	w.must(w.Create(&products))
	for i := range people {
		p := &person{}
		p.actor = audit.Actor{ID: w.plant(p, "user"), Name: w.plant(p, "login"), IPAddress: fmt.Sprintf("2001:db8::%x:%x", 4096+i, 4096+w.random.IntN(4096))}
		p.values = append(p.values, p.actor.IPAddress)
		p.Customer = Customer{
			Name: w.plant(p, "name"), Email: w.plant(p, "email") + "@example.com", Settings: map[string]string{"nickname": w.plant(p, "json")}, Plan: "free",
			Profile: &Profile{Phone: w.plant(p, "phone")}, Wishes: products[i%2:], Notes: []Note{{Text: w.plant(p, "note")}},
			Orders: []Order{w.newOrder(p, products), w.newOrder(p, products), w.newOrder(p, products), w.newOrder(p, products)},
		}
		if i > 0 {
			p.ReferrerID = &w.anyone().ID
		}
		w.must(w.WithContext(audit.WithActor(w.t.Context(), p.actor)).Create(&p.Customer))
		w.people = append(w.people, p)
	}
	for range people - 1 {
		for _, step := range w.random.Perm(8) {
			w.act(step, w.anyone(), w.anyone())
		}
	}
	w.must(w.WithContext(asStaff(w.t.Context(), "/plans")).Model(&Customer{}).Where("1 = 1").Update("plan", "pro"))
	for _, p := range w.people {
		for _, hold := range []audit.Hold{{UserID: p.actor.ID}, {Entity: ref("Customer", fmt.Sprint(p.ID))}} {
			hold.Reason = w.plant(p, "case")
			placed, err := w.Trail.PlaceHold(w.t.Context(), hold)
			require.NoError(w.t, err)
			require.NoError(w.t, w.Trail.ReleaseHold(w.t.Context(), placed.ID, w.plant(p, "verdict")))
			p.private = append(p.private, p.values[len(p.values)-2:]...)
		}
	}
	return w
}

func (w *world) act(step int, p, another *person) {
	if len(p.Orders) == 0 {
		return
	}
	order := p.Orders[0]
	switch step {
	case 0:
		w.must(w.as(p).Model(&Order{ID: order.ID}).Update("address", w.plant(p, "address")))
	case 1:
		w.must(w.as(p).Model(&Line{ID: order.Lines[0].ID}).Update("engraving", w.plant(p, "engraving")))
	case 2: // the order goes before its lines
		w.must(w.as(p).Delete(&Order{}, order.ID), w.as(p).Where("order_id = ?", order.ID).Delete(&Line{}))
		p.Orders = p.Orders[1:]
	case 3: // it changes hands, and gets its new owner's address with that or later
		changes := map[string]any{"customer_id": another.ID}
		if w.random.IntN(2) == 0 {
			changes["address"] = w.plant(another, "address")
		}
		w.must(w.Model(&Order{ID: order.ID}).Updates(changes), w.Model(&Order{ID: order.ID}).Update("address", w.plant(another, "address")),
			w.Model(&Line{ID: order.Lines[0].ID}).Update("engraving", w.plant(another, "engraving")))
		p.Orders = p.Orders[1:]
		another.Orders = append([]Order{{ID: order.ID, Lines: order.Lines}}, another.Orders...)
	case 4:
		w.must(w.as(another).Create(&Comment{OrderID: order.ID, CustomerID: another.ID, Text: w.plant(another, "comment")}))
	case 5:
		w.must(w.as(p).Create(&Visit{CustomerID: &p.ID, Phone: w.plant(p, "phone"), Place: w.plant(p, "place")}))
	case 6:
		w.must(w.as(p).Model(&Customer{ID: p.ID}).Update("name", w.plant(p, "name")))
	case 7:
		w.must(w.as(p).Model(&Profile{ID: p.Profile.ID}).Update("phone", w.plant(p, "phone")))
	}
}

func (p *person) subject() audit.Subject {
	subject := customer(fmt.Sprint(p.ID))
	subject.UserID = p.actor.ID
	return subject
}

// prove exports and erases all people but one, in turn and without the application.
func prove(t *testing.T, open opener, seed uint64, people int, formats ...export.Format) {
	store, dump := open(t)
	w := populate(openShop(t, setup{Store: store}), seed, people)
	trail := w.apart(store, audit.Config{})
	w.random.Shuffle(len(w.people), func(i, j int) { w.people[i], w.people[j] = w.people[j], w.people[i] })
	for i, p := range w.people[:people-1] {
		others := slices.Concat(w.common, []string{"staff-9", "Sam Staff", "198.51.100.99"})
		for _, other := range w.people[i+1:] {
			others = append(others, other.values...)
		}
		require.Equal(t, p.values, among(dump(), p.values), "the dump shows what is there")

		for _, format := range formats {
			var file bytes.Buffer
			_, err := export.WriteSubject(t.Context(), &file, trail, p.subject(), export.SubjectOptions{Format: format})
			require.NoError(t, err)
			assert.Equal(t, slices.DeleteFunc(slices.Clone(p.values), func(v string) bool { return slices.Contains(p.private, v) }), among(file.String(), p.values))
			assert.Empty(t, among(strings.ToLower(file.String()), others))
			assert.NotContains(t, file.String(), "Sam Staff")
		}

		result, err := trail.Erase(t.Context(), p.subject(), audit.EraseOptions{Reason: p.Name + " has asked", OnCopy: func(audit.Copy) {}})
		require.NoError(t, err)
		assert.Zero(t, result.Copies)
		assert.Empty(t, result.Unmatched+result.Unfollowed)
		after := dump()
		assert.Empty(t, among(strings.ToLower(after), p.values))
		assert.Equal(t, others, among(after, others))
		requireVerifies(t, trail)
	}
}

func TestAnErasureLeavesNoneOfAPersonsValuesAndAllOfTheOthers(t *testing.T) {
	t.Parallel()
	for name, open := range everyStore() {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			prove(t, open, 1, 2) // FerretDB is slow
		})
	}
	for seed := range uint64(6) {
		t.Run(fmt.Sprint("several in turn, with seed ", 2+seed), func(t *testing.T) {
			t.Parallel()
			prove(t, everyStore()["one written against the first release"], 2+seed, 4, export.JSON, export.HTML)
		})
	}
}
