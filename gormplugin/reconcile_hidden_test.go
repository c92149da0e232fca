package gormplugin_test

import (
	"context"
	"crypto/rand"
	"errors"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/gormplugin"
	"github.com/gormtrail/audit/internal/testing/capturetest"
	"github.com/gormtrail/audit/redact"
)

// refusingAppends is a store that can be read while it is down.
type refusingAppends struct {
	audit.Store
	down atomic.Bool
}

func (s *refusingAppends) Append(ctx context.Context, block audit.Block, keys []audit.Key, records []audit.Transaction) error {
	if s.down.Load() {
		return errors.New("down")
	}
	return s.Store.Append(ctx, block, keys, records)
}

type Insured struct {
	ID       uint
	Name     string `audit:"label,personal"`
	Email    string `audit:"mask"`
	SSN      string `audit:"hash"`
	Illness  string `audit:"anonymize"`
	Seen     int    `audit:"-"`
	Password *string
	Card     string
	Sealed   string
	Internal string
	Settings string
	Story    string
	Plan     string
}

func insured(id uint) *Insured {
	return &Insured{
		ID: id, Name: "Carol", Email: "clear-carol@x.org", SSN: "clear-ssn", Illness: "clear-illness", Password: new("clear-password"), Card: "clear-4242424242",
		Sealed: "clear-sealed", Internal: "clear-internal", Settings: `{"Password": "clear-member", "theme": "dark"}`, Story: strings.Repeat("clear-story ", 20),
	}
}

func insurer(t *testing.T) *Setup {
	setup := withRules(t, redact.Field("Insured", "Card", redact.KeepLast(4)), redact.Field("Insured", "Internal", redact.Exclude()),
		redact.Field("Insured", "Sealed", redact.Func(func(string) (string, error) { return rand.Text(), nil })))
	setup.Trail.MaxValueBytes = 100
	return setup
}

func TestHiddenAndCutValuesAreNoFalseDifference(t *testing.T) {
	t.Parallel()
	reconcileOnAll(t, func(t *testing.T, target capturetest.Target) {
		d := capturetest.NewDeployment(t, target)
		app := d.Restart(insurer(t))
		require.NoError(t, app.AutoMigrate(&Insured{}))
		succeed(t, app.Create([]*Insured{insured(1), insured(2)}), d.Plain.Create(insured(3)))
		finds(t, app, "3 rows, 1 unknown")
		assert.Equal(t, "3 rows", byCatalog(t, d, audit.Config{}))

		var fields []string
		change := func(column string, value any) []string {
			succeed(t, d.Plain.Model(&Insured{ID: 2}).Update(column, value))
			fields = nil
			capturetest.Reconcile(t, t.Context(), app.DB, reconciled{Found: func(f gormplugin.Finding) { fields = append(fields, f.Fields...) }})
			return fields
		}
		for _, column := range []string{"illness", "password", "sealed", "internal"} {
			assert.Empty(t, change(column, "clear-other"), "nothing that is stored can tell")
		}
		assert.Empty(t, change("seen", 1))
		assert.Equal(t, []string{"Email"}, change("email", "clear-carol@y.org"))
		assert.Equal(t, []string{"SSN"}, change("ssn", "clear-other"))
		assert.Equal(t, []string{"Card"}, change("card", "clear-4242421111"))
		assert.Equal(t, []string{"Password"}, change("password", nil))
		assert.Equal(t, []string{"Story"}, change("story", strings.Repeat("clear-other ", 20)))
		assert.Equal(t, []string{"Settings"}, change("settings", `{"Password": "clear-member", "theme": "light"}`))
		succeed(t, d.Plain.Delete(&Insured{ID: 1}))
		finds(t, app, "2 rows, 1 gone")
		for _, secret := range []string{"carol", "ssn", "illness", "password", "4242", "sealed", "internal", "story", "other"} {
			neverStored(t, d, "clear-"+secret)
		}

		// Another key and other rules store the same values otherwise.
		later := withRules(t, redact.Field("Insured", "Card", redact.KeepLast(2)), redact.Field("Insured", "Internal", redact.Exclude()), redact.Field("Insured", "Plan", redact.Hash()))
		later.Trail.HashKey = []byte("another key of thirty-two bytes!")
		app = d.Restart(later)
		succeed(t, app.Create(insured(4)))
		found, err := gormplugin.Reconcile(t.Context(), app.DB)
		require.NoError(t, err)
		assert.Equal(t, "3 rows", capturetest.Counts(found))
		assert.Equal(t, []string{"Card", "Illness", "Password", "Sealed", "SSN"}, slices.DeleteFunc(found.Tables[0].Uncompared, func(name string) bool { return name == "Settings" }))
	})
}

func TestAnObservationDoesNotRepeatWhatIsHiddenByNow(t *testing.T) {
	t.Parallel()
	d, app := withMeters(t, sqliteTarget, nil)
	succeed(t, app.Create([]Meter{{ID: 1, Place: "first street"}, {ID: 2, Place: "second street"}}))
	app = d.Restart(withRules(t, redact.Field("Meter", "Place", redact.Anonymize())))
	app.Records(t)
	succeed(t, d.Plain.Model(&Meter{ID: 1}).Update("place", "third street"), d.Plain.Delete(&Meter{ID: 2}))
	finds(t, app, "1 rows, 1 changed, 1 gone")
	records := app.Records(t)
	assert.Equal(t, "data.observed; update Meter 1 Place:[ANONYMIZED]>[ANONYMIZED]", capturetest.Describe(records)[0])
	assert.Equal(t, audit.Anonymized, capturetest.Values(records[1].Entries[0])["Place"])
}

func TestReconcileNeverFillsInAnErasedValue(t *testing.T) {
	t.Parallel()
	d := capturetest.NewDeployment(t, sqliteTarget)
	app := d.Restart(&Setup{Trail: audit.Config{HashKey: hashKey}})
	require.NoError(t, app.AutoMigrate(&Insured{}))
	person := func(id uint) *Insured { return &Insured{ID: id, Name: "her name", Plan: "her plan", Card: "her card"} }
	// One is older than the trail, one has been deleted and comes back, and of one only the personal values go.
	succeed(t, app.Create(person(1)), d.Plain.Create(person(2)), app.Model(&Insured{ID: 2}).Update("plan", "her next plan"),
		app.Create(person(3)), app.Delete(&Insured{ID: 3}), d.Plain.Create(&Insured{ID: 4, Name: "her name", Plan: "basic"}), app.Model(&Insured{ID: 4}).Update("card", "none"))
	for _, id := range []string{"1", "2", "3"} {
		capturetest.Erase(t, app.Trail, "Insured", id)
	}
	_, err := app.Trail.Erase(t.Context(), audit.Subject{Entities: []audit.EntityRef{{Name: "Insured", ID: "4"}}, PersonalOnly: true})
	require.NoError(t, err)
	succeed(t, d.Plain.Create(person(3)), d.Plain.Model(&Insured{ID: 1}).Updates(map[string]any{"plan": "her other plan", "card": nil}))
	finds(t, app, "4 rows, 3 unknown")
	succeed(t, d.Plain.Exec("ALTER TABLE insureds ADD COLUMN extra text"), d.Plain.Exec("UPDATE insureds SET extra = 'her extra' WHERE id < 4"))
	finds(t, app, "4 rows, 4 unknown")
	succeed(t, d.Plain.Delete(&Insured{ID: 1}))
	finds(t, app, "3 rows, 1 gone")
	neverStored(t, d, `"her `)
	assert.Contains(t, capturetest.StateAt(t, app.Trail, "Insured", "4", capturetest.Now()), "Name:[ERASED] Password:nil Plan:basic")
	verified(t, app.Trail)
}

func TestReconcileFindsRowsByTheirHashedKeys(t *testing.T) {
	t.Parallel()
	type Subscriber struct {
		Email string `gorm:"primaryKey" audit:"hash"`
		List  string `gorm:"primaryKey"`
		Plan  string
	}
	type Pass struct {
		Code string `gorm:"primaryKey"`
		Uses int
	}
	setup := func(key []byte, old ...[]byte) *Setup {
		s := withRules(t, redact.Field("Pass", "Code", redact.Hash()))
		s.Trail.HashKey, s.Trail.OldHashKeys = key, old
		return s
	}
	d := capturetest.NewDeployment(t, sqliteTarget)
	app := d.Restart(setup(hashKey))
	require.NoError(t, app.AutoMigrate(&Subscriber{}, &Pass{}))
	succeed(t, app.Create([]Subscriber{{Email: "clear-a", List: "x"}, {Email: "clear-b", List: "x"}, {Email: "clear-c", List: "x"}}), app.Create([]Pass{{Code: "clear-1"}, {Code: "clear-2"}}))
	succeed(t, d.Plain.Create(&Subscriber{Email: "clear-d", List: "x"}), d.Plain.Exec("UPDATE passes SET uses = 1"), d.Plain.Delete(&Pass{Code: "clear-2"}))
	require.NoError(t, app.Trail.Flush(t.Context()))
	assert.Equal(t, "5 rows, 1 unknown, 1 changed, 1 gone", byCatalog(t, d, audit.Config{HashKey: hashKey}))
	assert.Equal(t, "5 rows, 2 gaps", byCatalog(t, d, audit.Config{}))
	finds(t, app, "5 rows, 1 unknown, 1 changed, 1 gone")

	next := []byte("another key of thirty-two bytes!")
	assert.Equal(t, "5 rows, 2 gaps", capturetest.Reconcile(t, t.Context(), d.Restart(setup(next)).DB, reconciled{}), "without the old key")
	app = d.Restart(setup(next, hashKey))
	succeed(t, app.Model(&Subscriber{Email: "clear-a", List: "x"}).Update("plan", "paid"), d.Plain.Model(&Subscriber{Email: "clear-b", List: "x"}).Update("plan", "paid"))
	finds(t, app, "5 rows, 1 changed")
	succeed(t, app.Delete(&Subscriber{Email: "clear-c", List: "x"}))
	assert.Equal(t, "4 rows, 1 gaps", capturetest.Reconcile(t, t.Context(), app.DB, reconciled{}), "it was created under one hash and deleted under another")
	neverStored(t, d, "clear-")
}

func TestReconcileFindsRowsByAGeneratedKey(t *testing.T) {
	t.Parallel()
	type Login struct {
		Token string `gorm:"primaryKey"`
		Uses  int
	}
	d := capturetest.NewDeployment(t, sqliteTarget)
	app := d.Restart(nil)
	require.NoError(t, app.AutoMigrate(&Login{}))
	succeed(t, app.Create([]Login{{Token: "clear-1"}, {Token: "clear-2"}}), d.Plain.Create(&Login{Token: "clear-3"}), d.Plain.Model(&Login{Token: "clear-1"}).Update("uses", 1))
	require.NoError(t, app.Trail.Flush(t.Context()))
	assert.Equal(t, "3 rows, 1 unknown, 1 changed", byCatalog(t, d, audit.Config{}))
	finds(t, app, "3 rows, 1 unknown, 1 changed")
	neverStored(t, d, "clear-")
}

func TestReconcileCountsTheRowsOfATableWithoutAKey(t *testing.T) {
	t.Parallel()
	type Visit struct {
		Page     string
		Password string
	}
	d := capturetest.NewDeployment(t, sqliteTarget)
	app := d.Restart(&Setup{Trail: audit.Config{MaxValueBytes: 100}})
	require.NoError(t, app.AutoMigrate(&Visit{}))
	long := strings.Repeat("x", 200)
	succeed(t, d.Plain.Create(&Visit{Page: "older"}), app.Delete(&Visit{}, "page = 'older'"),
		app.Create([]Visit{{"older", "clear-1"}, {"a", "clear-2"}, {"a", "clear-3"}, {"b", "clear-4"}, {long, "clear-5"}}))
	finds(t, app, "5 rows")
	succeed(t, d.Plain.Create([]Visit{{"a", "clear-6"}, {"a", "clear-7"}}), d.Plain.Exec("UPDATE visits SET page = 'c' WHERE page = 'b'"), d.Plain.Delete(&Visit{}, "page = ?", long))
	finds(t, app, "6 rows, 3 unknown, 2 gone")
	neverStored(t, d, "clear-")
}

func TestWhatStagesDoIsNoDifference(t *testing.T) {
	t.Parallel()
	var act atomic.Pointer[func(*audit.Transaction) error]
	stage := audit.StageFunc(func(_ context.Context, record *audit.Transaction) error { return (*act.Load())(record) })
	act.Store(new(func(record *audit.Transaction) error {
		record.UserID = "a stage's"
		slices.Reverse(record.Entries)
		for i := range record.Entries {
			e := &record.Entries[i]
			e.Properties = slices.DeleteFunc(e.Properties, func(p audit.Property) bool { return p.Name == "ID" })
			if p := &e.Properties[len(e.Properties)-1]; p.New != nil {
				p.New = new(strings.ToUpper(*p.New))
			}
		}
		return nil
	}))
	d, app := withMeters(t, sqliteTarget, &Setup{Trail: audit.Config{Stages: []audit.Stage{stage}}})
	succeed(t, app.Create([]Meter{{ID: 1, Place: "a"}, {ID: 2, Place: "b"}}), d.Plain.Create([]Meter{{ID: 3, Place: "c"}, {ID: 4, Place: "d"}}), d.Plain.Model(&Meter{ID: 2}).Update("reading", 1))
	app.Records(t)
	finds(t, app, "4 rows, 2 unknown, 1 changed")
	records := app.Records(t)
	assert.Equal(t, []string{"data.observed; update Meter 2 Reading:0>1", "data.observed; create Meter 3; create Meter 4"}, capturetest.Describe(records))
	assert.Equal(t, "C", capturetest.Values(records[1].Entries[0])["Place"])
	assert.Empty(t, records[0].UserID)

	succeed(t, d.Plain.Create(&Meter{ID: 5}))
	act.Store(new(func(*audit.Transaction) error { return audit.ErrDrop }))
	assert.Equal(t, "5 rows, 1 gaps", capturetest.Reconcile(t, t.Context(), app.DB, reconciled{}))
	act.Store(new(func(record *audit.Transaction) error { record.Entries[0].EntityID += "!"; return nil }))
	assert.Equal(t, "5 rows, 1 gaps", capturetest.Reconcile(t, t.Context(), app.DB, reconciled{}))
	act.Store(new(func(record *audit.Transaction) error { record.EventType = audit.EventObserved; return nil }))
	assert.ErrorIs(t, app.Create(&Meter{ID: 6}).Error, audit.ErrInvalid, "no stage makes an observation")
}
