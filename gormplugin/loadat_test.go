package gormplugin_test

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"encoding/json"
	"errors"
	"math/big"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"gorm.io/gorm"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/gormplugin"
	"github.com/gormtrail/audit/internal/testing/capturetest"
	"github.com/gormtrail/audit/redact"
)

// An exactAmount is a decimal, as libraries for them scan one.
type exactAmount struct{ text string }

func (a exactAmount) Value() (driver.Value, error) { return a.text, nil }

func (a *exactAmount) Scan(value any) error {
	var text sql.NullString
	err := text.Scan(value)
	number, ok := new(big.Rat).SetString(text.String)
	if !ok {
		return errors.Join(err, errors.New("no number"))
	}
	a.text = number.FloatString(2)
	return nil
}

// A bytesOnly is written for just the type that it gives the database.
type bytesOnly map[string]int

func (b bytesOnly) Value() (driver.Value, error) { return json.Marshal(b) }
func (b *bytesOnly) Scan(value any) error        { return json.Unmarshal(value.([]byte), b) }

type (
	plotState string
	plotFence struct{ Height, Colour *string }
	// An Allotment has a field of each kind.
	Allotment struct {
		Site      uuid.UUID `gorm:"primaryKey;type:varchar(36)"`
		Number    string    `gorm:"primaryKey;size:20"`
		State     plotState
		Small     int8
		Large     uint64
		Share     float32
		Area      float64
		Watered   bool
		Shed      *bool
		Rent      exactAmount `gorm:"type:decimal(12,2)"`
		Map       []byte
		Lease     time.Duration
		Dug       time.Time
		Sown      *time.Time `gorm:"type:date"`
		Holder    sql.NullString
		Visits    *int
		Crops     []string       `gorm:"serializer:json"`
		Tools     map[string]int `gorm:"serializer:gob;type:bytes"`
		Yield     bytesOnly      `gorm:"type:json"`
		Fence     plotFence      `gorm:"embedded;embeddedPrefix:fence_"`
		CreatedAt int64          `gorm:"autoCreateTime:milli"`
		DeletedAt gorm.DeletedAt
	}
)

func TestLoadAtGivesWhatAQueryGaveAtThatTime(t *testing.T) {
	onUndoDatabases(t, func(t *testing.T, open func() gorm.Dialector) {
		app, ctx := capturetest.NewApp(t, open(), nil, &Allotment{}), t.Context()
		key := Allotment{Site: uuid.New(), Number: `1_a\`}
		full, empty := key, key
		full.State, full.Small, full.Large, full.Share, full.Area, full.Watered, full.Shed = "1234", -128, 1<<62, 0.1, 1.0/3, true, new(false)
		full.Rent, full.Map, full.Lease, full.Dug, full.Sown = exactAmount{"12.50"}, []byte{0, 255}, time.Hour, time.Now(), new(time.Date(2026, 4, 16, 0, 0, 0, 0, time.UTC))
		full.Holder, full.Visits, full.Crops, full.Tools = sql.NullString{String: "true", Valid: true}, new(0), []string{"leek"}, map[string]int{"hoe": 1}
		full.Yield, full.Fence = bytesOnly{"leek": 3}, plotFence{Height: new("")}
		empty.Rent, empty.Dug, empty.Yield, empty.Tools = exactAmount{"0"}, time.Unix(1, 0), bytesOnly{}, map[string]int{}

		moments, want := []time.Time{time.Now()}, []Allotment{key}
		for _, write := range []func() *gorm.DB{
			func() *gorm.DB { return app.Create(&full) }, func() *gorm.DB { return app.Save(&empty) },
			func() *gorm.DB { return app.Delete(&empty) }, func() *gorm.DB { return app.Unscoped().Delete(&empty) },
		} {
			row := key
			succeed(t, write(), app.Unscoped().Find(&row))
			moments, want = append(moments, time.Now()), append(want, row)
		}
		asJSON := func(row Allotment) string { // in which times compare by instant and offset
			data, err := json.Marshal(row)
			require.NoError(t, err)
			return string(data) + row.Rent.text
		}
		for i, moment := range moments {
			loaded := key
			if i == 2 {
				loaded = want[1] // whose values NULLs and empty maps must replace
			}
			state, err := gormplugin.LoadAt(ctx, app.DB, &loaded, moment)
			require.NoError(t, err)
			assert.Equal(t, asJSON(want[i]), asJSON(loaded), "moment %d", i)
			assert.Equal(t, i == 1 || i == 2, state.Exists, "moment %d", i)
			assert.True(t, state.Complete, "moment %d: %+v", i, state.Doubts)
		}
	})
}

// concealRent is a reader policy that does not mark what it has hidden.
type concealRent struct{ audit.ReaderPolicy }

func (p concealRent) Conceal(reader audit.Reader, record *audit.Transaction) {
	p.ReaderPolicy.Conceal(reader, record)
	for _, entry := range record.Entries {
		for i, property := range entry.Properties {
			if property.Name == "Rent" && property.Redacted {
				entry.Properties[i].New, entry.Properties[i].Redacted = new("0"), false
			}
		}
	}
}

func TestLoadAtLeavesAloneAndNamesWhatTheTrailCannotGiveBack(t *testing.T) {
	t.Parallel()
	policy, err := redact.ForReaders(redact.Field("Lodger", "Rent", redact.Anonymize()).Unless(redact.Role("landlord")))
	require.NoError(t, err)
	config := audit.Config{HashKey: hashKey, MaxValueBytes: 1024, ReaderPolicy: concealRent{policy}}
	app, ctx := capturetest.NewApp(t, enforcingSQLite(t)(), &Setup{Trail: config}, &Lodger{}, &Pantry{}, &Voucher{}), t.Context()
	load := func(ctx context.Context, model any, at time.Time) map[string]audit.DoubtKind {
		t.Helper()
		state, err := gormplugin.LoadAt(ctx, app.DB, model, at)
		require.NoError(t, err)
		require.True(t, state.Exists)
		named := map[string]audit.DoubtKind{}
		for _, doubt := range state.Doubts {
			if doubt.Field != "" {
				named[doubt.Field] = doubt.Kind
				assert.Contains(t, doubt.Reason, doubt.Field)
				assert.False(t, state.Complete)
			}
		}
		return named
	}
	const hidden = audit.DoubtHidden
	succeed(t, app.Create(&Lodger{Name: audit.Redacted, Email: new("ann@example.com"), Passport: new("P1"), Password: new("pw"), Diary: new(strings.Repeat("x", 2000)), Rent: new(500)}))
	first := time.Now()
	succeed(t, app.Model(&Lodger{ID: 1}).Updates(values{"email": nil, "diary": "short"}))
	mine := Lodger{ID: 1, Name: "mine", Email: new("mine"), Passport: new("mine"), Password: new("mine"), Diary: new("mine"), Rent: new(1)}
	lodger, want := mine, mine
	assert.Equal(t, map[string]audit.DoubtKind{"Email": hidden, "Passport": hidden, "Password": hidden, "Diary": hidden, "Rent": hidden}, load(ctx, &lodger, first))
	want.Name = audit.Redacted
	assert.Equal(t, want, lodger)
	assert.Len(t, load(audit.WithReader(ctx, audit.Reader{Roles: []string{"landlord"}}), &lodger, time.Now()), 2)
	want.Email, want.Diary, want.Rent = nil, new("short"), new(500)
	assert.Equal(t, want, lodger)

	_, err = app.Trail.Erase(ctx, audit.Subject{Entities: []audit.EntityRef{{Name: "Lodger", ID: "1"}}})
	require.NoError(t, err)
	lodger = mine
	assert.Equal(t, audit.DoubtErased, load(ctx, &lodger, first)["Name"])
	assert.Equal(t, mine, lodger)

	behindTheBack(t, app, "INSERT INTO pantries VALUES (1, 'older than the trail', 'c')", "INSERT INTO lodgers (id, name, diary) VALUES (2, 'old', 'd')")
	before := time.Now()
	succeed(t, app.Model(&Pantry{ID: 1}).Update("name", "new"), app.Model(&Lodger{ID: 2}).Update("name", "new"), app.Create(&Voucher{Code: "secret", Worth: 5}))
	pantry, voucher := Pantry{ID: 1, Cache: "mine"}, Voucher{Code: "secret"}
	assert.Equal(t, map[string]audit.DoubtKind{"Cache": hidden}, load(ctx, &pantry, before))
	assert.Equal(t, Pantry{ID: 1, Name: "older than the trail", Cache: "mine"}, pantry)
	assert.Equal(t, audit.DoubtUnseen, load(ctx, &Lodger{ID: 2}, before)["Diary"])
	assert.Empty(t, load(ctx, &voucher, time.Now()))
	assert.Equal(t, Voucher{Code: "secret", Worth: 5}, voucher)

	type narrow struct {
		ID   uint
		Name int
	}
	other := narrow{ID: 2, Name: 7}
	state, err := gormplugin.LoadAt(ctx, app.Table("lodgers"), &other, time.Now())
	require.NoError(t, err)
	assert.Equal(t, "Name was not loaded: its value does not fit the type int", state.Doubts[len(state.Doubts)-1].Reason)
	assert.Equal(t, narrow{ID: 2, Name: 7}, other)

	for _, model := range []any{nil, Lodger{ID: 1}, (*Lodger)(nil), &[]Lodger{}, &Lodger{}, &Pager{Floor: 1}} {
		_, err := gormplugin.LoadAt(ctx, app.DB, model, first)
		assert.ErrorIs(t, err, audit.ErrInvalid, "%#v", model)
	}
	state, err = gormplugin.LoadAt(ctx, app.DB, &Sticker{ID: 1}, first)
	require.NoError(t, err)
	assert.False(t, state.Exists || state.Complete, "a table that the trail has never heard of")
}
