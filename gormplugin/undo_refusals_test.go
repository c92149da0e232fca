package gormplugin_test

import (
	"context"
	"errors"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/google/uuid"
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
	"github.com/gormtrail/audit/stores/sqlitestore"
)

type (
	Lodger struct {
		ID       uint
		Name     string
		Email    *string `audit:"mask"`
		Passport *string `audit:"hash"`
		Password *string
		Diary    *string
		Rent     *int
	}
	Pantry struct {
		ID    uint
		Name  string
		Cache string `audit:"-"`
	}
	Journal struct {
		ID          uint
		Left, Right string
	}
	Voucher struct {
		Code  string `gorm:"primaryKey" audit:"hash"`
		Worth int
	}
)

func TestUndoNeverWritesWhatStandsInForAValue(t *testing.T) {
	t.Parallel()
	app, ctx := capturetest.NewApp(t, enforcingSQLite(t)(), &Setup{Trail: audit.Config{HashKey: hashKey, MaxValueBytes: 1024}}, &Lodger{}, &Pantry{}, &Voucher{}), t.Context()
	long := strings.Repeat("long ", 300)
	for field, cause := range map[string]string{"Email": "is hidden in the trail", "Passport": "is hidden in the trail", "Password": "is hidden in the trail", "Diary": "was too long"} {
		var lodger Lodger
		succeed(t, app.Create(&lodger), app.Model(&lodger).Update(field, long))
		refuses(ctx, t, app, wrote(t, app, app.Model(&lodger).Update(field, long+".")), gormplugin.ErrCannotUndo, "("+field+"): its value "+cause, "lodgers")
		refuses(ctx, t, app, wrote(t, app, app.Delete(&lodger)), gormplugin.ErrCannotUndo, "("+field+"): its value "+cause, "lodgers")
	}

	t.Log("NULL is never hidden, text may look like a placeholder, and a digest is enough to compare with")
	plain := Lodger{Name: audit.Erased, Diary: new(audit.Redacted)}
	succeed(t, app.Create(&plain))
	roundTrip(t, app, []string{"lodgers"}, func(tx *gorm.DB) { succeed(t, tx.Delete(&plain)) })
	id := wrote(t, app, app.Model(&plain).Update("diary", long))
	behindTheBack(t, app, "UPDATE lodgers SET diary = diary || '.'")
	refuses(ctx, t, app, id, gormplugin.ErrChangedSince, "(Diary)", "lodgers")
	behindTheBack(t, app, "UPDATE lodgers SET diary = '"+long+"'")
	undone(t, app, id)

	t.Log("a created row with hidden fields goes, unless one of them has changed")
	create := func() (*Lodger, uuid.UUID) {
		lodger := &Lodger{Email: new("ann@example.com"), Passport: new("P1"), Password: new("first")}
		return lodger, wrote(t, app, app.Create(lodger))
	}
	_, id = create()
	assert.EqualValues(t, 1, undone(t, app, id).Removed)
	lodger, id := create()
	succeed(t, app.Model(lodger).Update("password", "second"))
	refuses(ctx, t, app, id, gormplugin.ErrChangedSince, "(Password)", "lodgers")
	_, id = create()
	behindTheBack(t, app, "UPDATE lodgers SET passport = 'P2' WHERE passport = 'P1'")
	refuses(ctx, t, app, id, gormplugin.ErrChangedSince, "(Passport)", "lodgers")

	t.Log("so does one whose hidden fields were set after it was created")
	signUp := func() uuid.UUID {
		return committed(t, app, func(tx *gorm.DB) {
			lodger = &Lodger{Passport: new("P3")}
			succeed(t, tx.Create(lodger), tx.Model(lodger).Updates(values{"name": "Bob", "password": "first", "passport": "P4"}))
		})
	}
	assert.EqualValues(t, 1, undone(t, app, signUp()).Removed)
	id = signUp()
	succeed(t, app.Model(lodger).Update("password", "second"))
	refuses(ctx, t, app, id, gormplugin.ErrChangedSince, "(Password)", "lodgers")

	t.Log("an excluded column stays as it is in an update, and cannot come back from a delete")
	succeed(t, app.Create(&Pantry{Name: "a", Cache: "1"}))
	undone(t, app, wrote(t, app, app.Updates(&Pantry{ID: 1, Name: "b", Cache: "2"})))
	undone(t, app, wrote(t, app, app.Model(&Pantry{ID: 1}).Update("id", 2)))
	assert.Equal(t, []string{"pantries id=1(int64) name=a(string) cache=2(string)"}, contents(t, app, "pantries"))
	refuses(ctx, t, app, wrote(t, app, app.Delete(&Pantry{ID: 1})), gormplugin.ErrCannotUndo, "(Cache): the row was recorded without this column", "pantries")

	t.Log("a secret inside a value, and a hashed key")
	succeed(t, app.Create(&Pantry{ID: 5, Name: "postgres://ann:hunter2-secret@db/shop"}))
	refuses(ctx, t, app, wrote(t, app, app.Model(&Pantry{ID: 5}).Update("name", "none")), gormplugin.ErrCannotUndo, "(Name): its value is hidden", "pantries")
	voucher := Voucher{Code: "secret"}
	for _, id := range []uuid.UUID{wrote(t, app, app.Create(&voucher)), wrote(t, app, app.Model(&voucher).Update("worth", 1)), wrote(t, app, app.Delete(&voucher))} {
		refuses(ctx, t, app, id, gormplugin.ErrCannotUndo, "(Code): its key is hidden", "vouchers")
	}
}

func TestUndoNeverBringsBackAnErasedValue(t *testing.T) {
	t.Parallel()
	app, ctx := newCellar(t, enforcingSQLite(t), nil), t.Context()
	ids := []uuid.UUID{wrote(t, app, app.Create([]Sticker{{Text: "Ann"}, {Text: "Bob"}})), wrote(t, app, app.Model(&Sticker{ID: 1}).Update("text", "Anna"))}
	both := wrote(t, app, app.Delete(&Sticker{}, "id > 0"))
	_, err := app.Trail.Erase(ctx, audit.Subject{Entities: []audit.EntityRef{{Name: "Sticker", ID: "1"}}})
	require.NoError(t, err)
	for _, id := range append(ids, both) {
		refuses(ctx, t, app, id, gormplugin.ErrCannotUndo, "has been erased", "stickers")
	}
	undone(t, app, both, gormplugin.UndoOptions{SkipRefused: true})
	assert.Equal(t, []string{"stickers id=2(int64) text=Bob(string)"}, contents(t, app, "stickers"))
}

func TestUndoRefusesWhatAStageHasChanged(t *testing.T) {
	t.Parallel()
	stage := audit.StageFunc(func(_ context.Context, record *audit.Transaction) error {
		if record.UserID == "dropped" {
			return audit.ErrDrop
		}
		record.Entries = slices.DeleteFunc(record.Entries, func(e audit.Entry) bool { return e.EntityName == "Crate" })
		for _, entry := range record.Entries {
			for i, p := range entry.Properties {
				if p.Old != nil && *p.Old == "private" {
					entry.Properties[i].Old = new("xxx")
				}
			}
		}
		return nil
	})
	app, ctx := newCellar(t, enforcingSQLite(t), &Setup{Trail: audit.Config{Stages: []audit.Stage{stage}}}), t.Context()
	roundTrip(t, app, crateTables, func(tx *gorm.DB) { succeed(t, tx.Create(&Sticker{Text: "public\x00"})) })
	sticker := Sticker{Text: "private"}
	succeed(t, app.Create(&sticker))
	refuses(ctx, t, app, wrote(t, app, app.Delete(&sticker)), gormplugin.ErrCannotUndo, "a stage or a rule has changed", "stickers")
	id := committed(t, app, func(tx *gorm.DB) { succeed(t, tx.Create(&Crate{}), tx.Create(&Sticker{})) })
	refuses(ctx, t, app, id, gormplugin.ErrCannotUndo, "entries that a stage has dropped", "stickers")
	for _, users := range [][]string{{"dropped", "ann"}, {"ann", "dropped"}, {"ann", "dropped", "bob"}} {
		id := committed(t, app, func(tx *gorm.DB) {
			for _, user := range users {
				succeed(t, tx.WithContext(as(user)).Create(&Sticker{}))
			}
		})
		refuses(ctx, t, app, id, gormplugin.ErrCannotUndo, "a part of the transaction is missing", "stickers")
		result := undone(t, app, id, gormplugin.UndoOptions{SkipRefused: true})
		assert.EqualValues(t, len(users)-1, result.Removed)
		assert.Len(t, result.Refused, 1)
	}
}

func TestUndoRefusesATransactionWithAnUncapturedOrPurgedPart(t *testing.T) {
	t.Parallel()
	app, ctx := newCellar(t, enforcingSQLite(t), nil), t.Context()
	const script = "INSERT INTO stickers (text) VALUES ('a'); INSERT INTO stickers (text) VALUES ('b')"
	refuses(ctx, t, app, wrote(t, app, app.Exec(script)), gormplugin.ErrCannotUndo, "an uncaptured write", "stickers")
	refuses(ctx, t, app, committed(t, app, func(tx *gorm.DB) { succeed(t, tx.Exec(script), tx.Create(&Sticker{})) }), gormplugin.ErrCannotUndo, "has an uncaptured write", "stickers")
	refuses(ctx, t, app, committed(t, app, func(tx *gorm.DB) { succeed(t, tx.Create(&Sticker{}), tx.Exec(script)) }), gormplugin.ErrCannotUndo, "has an uncaptured write", "stickers")
	undone(t, app, committed(t, app, func(tx *gorm.DB) {
		succeed(t, tx.Create(&Sticker{}))
		require.Error(t, tx.Transaction(func(tx *gorm.DB) error { return errors.Join(tx.Exec(script).Error, errors.New("rolled back")) }))
	}))

	id := committed(t, app, func(tx *gorm.DB) {
		succeed(t, tx.WithContext(as("ann")).Create(&Sticker{}), tx.WithContext(as("bob")).Create(&Sticker{}))
		time.Sleep(time.Millisecond)
	})
	_, err := app.Trail.PurgeBefore(ctx, latest(t, app).Timestamp)
	require.NoError(t, err)
	refuses(ctx, t, app, id, gormplugin.ErrCannotUndo, "a part of the transaction is missing", "stickers")
}

func TestUndoRefusesARecordThatIsNotThisDatabasesOwn(t *testing.T) {
	t.Parallel()
	ctx, db := t.Context(), testenv.Open(t, enforcingSQLite(t)(), nil)
	pool, err := db.DB()
	require.NoError(t, err)
	pool.SetMaxOpenConns(1)
	require.NoError(t, db.AutoMigrate(&Sticker{}))
	attach := func(db *gorm.DB) *App {
		store, err := sqlitestore.New(ctx, db, sqlitestore.Config{})
		require.NoError(t, err)
		return capturetest.Attach(t, db, &Setup{Store: store})
	}
	app := attach(db)
	succeed(t, app.Create(&Sticker{Text: "old"}))
	own := wrote(t, app, app.Model(&Sticker{ID: 1}).Update("text", "new"))
	foreign := func(id uuid.UUID) {
		t.Helper()
		refuses(ctx, t, app, id, gormplugin.ErrCannotUndo, "was not captured from this database", "stickers")
		_, err := gormplugin.Undo(ctx, app.DB, id, gormplugin.UndoOptions{SkipRefused: true})
		require.ErrorIs(t, err, gormplugin.ErrCannotUndo)
	}
	original := latest(t, app)
	for _, add := range []func(audit.Transaction) error{
		func(r audit.Transaction) error { return app.Trail.Push(ctx, r) },
		func(r audit.Transaction) error { return gormplugin.Push(app.DB, r) },
		func(r audit.Transaction) error { _, err := app.Trail.Import(ctx, r); return err },
	} {
		for _, partOf := range []uuid.UUID{uuid.Nil, own} {
			forged := original.Clone()
			forged.ID, forged.PartOf, forged.Entries[0].Properties[0].Old = uuid.New(), partOf, new("forged")
			forged.Metadata = map[string]string{"audit.undo:" + own.String(): own.String()}
			require.NoError(t, add(forged))
			foreign(forged.ID)
		}
	}

	t.Log("a copy of the database and its trail makes the same change, and its record is imported")
	path := t.TempDir() + "/copy.db"
	behindTheBack(t, app, "UPDATE stickers SET text = 'copied'", "VACUUM INTO '"+path+"'", "UPDATE stickers SET text = 'new'")
	clone := attach(testenv.Open(t, sqlite.Open(path), nil))
	id := wrote(t, clone, clone.Model(&Sticker{ID: 1}).Update("text", "new"))
	_, err = app.Trail.Import(ctx, latest(t, clone))
	require.NoError(t, err)
	foreign(id)
	undone(t, clone, id)

	t.Log("an observation")
	behindTheBack(t, app, "INSERT INTO stickers VALUES (9, 'found')")
	_, err = gormplugin.Reconcile(ctx, app.DB)
	require.NoError(t, err)
	observed, err := app.Trail.Query(ctx, audit.Query{EventType: audit.EventObserved, EntityName: "Sticker", EntityID: "9"})
	require.NoError(t, err)
	foreign(observed.Transactions[0].ID)
	succeed(t, app.Delete(&Sticker{ID: 9}))

	t.Log("a second database has the same row, on the same trail")
	second := testenv.Open(t, enforcingSQLite(t)(), nil)
	require.NoError(t, errors.Join(second.AutoMigrate(&Sticker{}), second.Use(gormplugin.New(app.Trail, gormplugin.Config{}))))
	id = wrote(t, app, second.Create(&Sticker{Text: "new"}))
	foreign(id)
	undone(t, &App{DB: second}, id)
	assert.Zero(t, count(t, second, "stickers"))

	behindTheBack(t, app, `UPDATE AuditEntryProperties SET OldValue = 'altered' WHERE OldValue = 'old'`)
	refuses(ctx, t, app, own, gormplugin.ErrCannotUndo, "does not match the ledger", "stickers")
	behindTheBack(t, app, `UPDATE AuditEntryProperties SET OldValue = 'old' WHERE OldValue = 'altered'`)
	undone(t, app, own)
	assert.Equal(t, []string{"stickers id=1(int64) text=old(string)"}, contents(t, app, "stickers"), "forged parts do not count")
}

func TestUndoInAnotherOfAResolversDatabases(t *testing.T) {
	t.Parallel()
	app, ctx := newCellar(t, enforcingSQLite(t), &Setup{}), t.Context()
	other := testenv.Open(t, enforcingSQLite(t)(), nil)
	require.NoError(t, other.AutoMigrate(&Sticker{}))
	routed := app.WithContext(ctx)
	routed.Statement.ConnPool = other.ConnPool // as dbresolver.Use does
	succeed(t, app.Create(&Sticker{Text: "same"}))
	id := wrote(t, app, routed.Create(&Sticker{Text: "same"}))
	refuses(ctx, t, app, id, gormplugin.ErrCannotUndo, "its table is not in this database", "stickers")
	undone(t, &App{DB: routed}, id)
	assert.Equal(t, []int64{1, 0}, []int64{count(t, app.DB, "stickers"), count(t, other, "stickers")})
}

func TestUndoUnderRulesAndAfterCommit(t *testing.T) {
	t.Parallel()
	rules, err := redact.New(redact.Field("Lodger", "Diary", redact.Exclude()), redact.Field("Lodger", "Name", redact.KeepLast(2)), redact.HashEntityID("Sticker"))
	require.NoError(t, err)
	setup := &Setup{Trail: audit.Config{HashKey: hashKey, MaxValueBytes: 3 << 20, Stages: []audit.Stage{rules}}, Plugin: gormplugin.Config{AfterCommit: true}}
	app, ctx := capturetest.NewApp(t, enforcingSQLite(t)(), setup, &Lodger{}, &Sticker{}, &Journal{}), t.Context()
	succeed(t, app.Create(&Lodger{}), app.Create(&Sticker{}))
	undone(t, app, wrote(t, app, app.Model(&Lodger{ID: 1}).Update("rent", 1)))
	refuses(ctx, t, app, wrote(t, app, app.Model(&Lodger{ID: 1}).Update("diary", "dear")), gormplugin.ErrCannotUndo, "are left out of the trail", "lodgers")
	refuses(ctx, t, app, wrote(t, app, app.Model(&Lodger{ID: 1}).Update("name", "Annabelle Lee")), gormplugin.ErrCannotUndo, "(Name): its value is hidden", "lodgers")
	refuses(ctx, t, app, wrote(t, app, app.Model(&Sticker{ID: 1}).Update("text", "a")), gormplugin.ErrCannotUndo, "its key is hidden", "stickers")
	sticker := Sticker{ID: 1}
	_, err = gormplugin.LoadAt(ctx, app.DB, &sticker, time.Now())
	require.NoError(t, err)
	assert.Equal(t, "a", sticker.Text)

	t.Log("a row that is too large for one record")
	journal := Journal{Left: strings.Repeat("l ", 1100<<10), Right: strings.Repeat("r ", 1100<<10)}
	succeed(t, app.Create(&journal))
	id := wrote(t, app, app.Delete(&journal))
	require.NotZero(t, latest(t, app).PartOf)
	assert.EqualValues(t, 1, undone(t, app, id).Restored)
	var restored Journal
	succeed(t, app.First(&restored))
	assert.True(t, journal == restored)
}

// A refusingStore takes no records while it is down.
type refusingStore struct {
	audit.Store
	down atomic.Bool
}

func (s *refusingStore) Append(ctx context.Context, block audit.Block, keys []audit.Key, records []audit.Transaction) error {
	if s.down.Load() {
		return errors.New("the store is down")
	}
	return s.Store.Append(ctx, block, keys, records)
}

func TestUndoFindsPartsThatAnotherProcessLeftInTheOutbox(t *testing.T) {
	t.Parallel()
	open, store := enforcingSQLite(t), memstore.New()
	cutOff, id := &refusingStore{Store: store}, uuid.Nil
	note := audit.StageFunc(func(_ context.Context, record *audit.Transaction) error { id = record.ID; return nil })
	writer := newCellar(t, open, &Setup{Store: cutOff, Trail: audit.Config{Stages: []audit.Stage{note}}})
	app := newCellar(t, open, &Setup{Store: store})
	require.NoError(t, app.Trail.Flush(t.Context()))
	cutOff.down.Store(true)
	succeed(t, writer.Create(&Sticker{}))
	require.EqualValues(t, 1, count(t, app.DB, "audit_outbox"))
	assert.EqualValues(t, 1, undone(t, app, id).Removed)
	cutOff.down.Store(false)
}

func TestUndoKeepsToTheTenantAndTheReader(t *testing.T) {
	t.Parallel()
	policy, err := redact.ForReaders(redact.Field("Lodger", "Rent", redact.Anonymize()).Unless(redact.Role("landlord")))
	require.NoError(t, err)
	app := capturetest.NewApp(t, enforcingSQLite(t)(), &Setup{Trail: audit.Config{HashKey: hashKey, RequireTenant: true, ReaderPolicy: policy}}, &Lodger{})
	acme, globex := audit.WithTenant(t.Context(), audit.Tenant{ID: "acme"}), audit.WithTenant(t.Context(), audit.Tenant{ID: "globex"})
	undo := func(ctx context.Context, id uuid.UUID) audit.Transaction {
		t.Helper()
		_, err := gormplugin.Undo(ctx, app.DB, id)
		require.NoError(t, err)
		return latest(t, app)
	}
	set := func(ctx context.Context, field string, value any) uuid.UUID {
		return wrote(t, app, app.WithContext(ctx).Model(&Lodger{ID: 1}).Update(field, value))
	}
	succeed(t, app.WithContext(acme).Create(&Lodger{Rent: new(500)}))
	id := set(acme, "name", "Ann")
	refuses(globex, t, app, id, audit.ErrNotFound, id.String(), "lodgers")
	refuses(t.Context(), t, app, id, audit.ErrNoTenant, "no tenant", "lodgers")
	redo := undo(acme, id)
	assert.Equal(t, "acme", redo.TenantID)
	assert.Equal(t, "acme", undo(audit.WithAllTenants(t.Context()), redo.ID).TenantID, "an operator's undo belongs to the rows' tenant")

	id = set(acme, "rent", 600)
	refuses(acme, t, app, id, gormplugin.ErrCannotUndo, "(Rent): its value is hidden from this reader", "lodgers")
	undo(audit.WithReader(acme, audit.Reader{Roles: []string{"landlord"}}), id)

	id = committed(t, app, func(tx *gorm.DB) {
		succeed(t, tx.WithContext(globex).Create(&Lodger{}), tx.WithContext(acme).Model(&Lodger{ID: 1}).Update("name", "Anna"))
	})
	refuses(acme, t, app, id, gormplugin.ErrCannotUndo, "a part of the transaction is missing", "lodgers")

	id = set(acme, "name", "Anne")
	set(globex, "diary", "the row is theirs now")
	refuses(acme, t, app, id, gormplugin.ErrChangedSince, "another tenant has changed the row", "lodgers")
}

func TestUndoRefusesAWriteThatWouldNotBeRecorded(t *testing.T) {
	t.Parallel()
	app := newCellar(t, enforcingSQLite(t), &Setup{Plugin: gormplugin.Config{Actions: []audit.Action{audit.ActionCreate}}})
	refuses(t.Context(), t, app, wrote(t, app, app.Create(&Sticker{})), gormplugin.ErrCannotUndo, "the undo would not be recorded", "stickers")
}
