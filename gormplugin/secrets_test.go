package gormplugin_test

import (
	"encoding/base64"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"gorm.io/gorm"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/gormplugin"
	"github.com/gormtrail/audit/internal/testing/capturetest"
	"github.com/gormtrail/audit/redact"
)

const (
	plantedBcrypt = "$2a$10$plantedUu5kK1e8PzD7x.Lw2hYbT6sR9oJfGi4AqEtNvXyZdC/Bexy"
	plantedJWT    = "eyJhbGciOiJIUzI1NiJ9.eyJzdWIiOiI3In0.planted_signature"
)

type Mailer struct {
	ID                 uint
	SMTPPass           string
	PassRate           float64
	MustChangePassword bool
	Blob               []byte
	Address            string            `audit:"label"`
	Extra              map[string]string `gorm:"serializer:json"`
}

type Knob struct {
	ID    uint
	Key   string
	Value string `audit:"label"`
	Note  string
}

type AuthToken struct {
	Key   string `gorm:"primaryKey"`
	Owner string
}

type Revocation struct {
	ID    string
	Cause string
}

func deploy(t *testing.T, open func() gorm.Dialector, models ...any) *capturetest.Deployment {
	d := capturetest.NewDeployment(t, func(testing.TB) func() gorm.Dialector { return open })
	require.NoError(t, d.Plain.AutoMigrate(models...))
	return d
}

func TestSecretsAreHiddenWithZeroConfigs(t *testing.T) {
	t.Parallel()
	onBoth(t, func(t *testing.T, open func() gorm.Dialector) {
		d := deploy(t, open, &Mailer{}, &Knob{})
		app := d.Restart(nil)
		mailer := Mailer{SMTPPass: "planted", PassRate: 0.5, Blob: []byte(plantedBcrypt), Address: "smtp://ann:planted-1@mail/", Extra: map[string]string{"Password": "planted", "Port": "25"}}
		succeed(t, app.Create(&mailer))
		assert.Equal(t, map[string]string{
			"ID": "1", "SMTPPass": "[REDACTED]", "PassRate": "0.5", "MustChangePassword": "false", "Blob": "[REDACTED]",
			"Address": "smtp://ann:[REDACTED]@mail/", "Extra": `{"Password":"[REDACTED]","Port":"25"}`,
		}, capturetest.Values(app.Records(t)[0].Entries[0]))

		succeed(t, app.Model(&mailer).Update("address", "smtp://ann:planted-2@mail/"))
		assert.Equal(t, []audit.Property{{Name: "Address", Type: "string", Old: new("smtp://ann:[REDACTED]@mail/"), New: new("smtp://ann:[REDACTED]@mail/"), Redacted: true}},
			app.Records(t)[0].Entries[0].Properties, "a change of the secret alone is a change")

		request := audit.WithMetadata(t.Context(), map[string]string{"http.path": "/knobs/1/planted-new"})
		succeed(t, app.Create(&[]Knob{{Key: "smtp_password", Value: "planted-old"}, {Key: "theme", Value: "dark"}, {Key: "password_login", Value: "true"}}))
		app.Records(t)
		succeed(t, app.WithContext(request).Model(&Knob{ID: 1}).Update("value", "planted-new"), app.Model(&Knob{ID: 1}).Update("note", "checked"),
			app.Table("knobs").Where("id > 1").Update("value", "false"), app.Model(&Knob{ID: 1}).Updates(Knob{Key: "spare", Value: "none"}))
		expect(t, app, "update Knob 1 Value:[REDACTED]>[REDACTED]", "update Knob 1 Note:>checked", "update Knob 2 Value:dark>false; update Knob 3 Value:true>false",
			"update Knob 1 Key:smtp_password>spare Value:[REDACTED]>[REDACTED]")

		succeed(t, app.Exec("UPDATE mailers SET smtp_pass = 'planted-3'; UPDATE mailers SET address = 'smtp://a:planted@b'"), app.Delete(&mailer))
		assert.NotContains(t, d.Dump(), "planted")
		assert.NotContains(t, d.Dump(), base64.StdEncoding.EncodeToString([]byte(plantedBcrypt)))
	})
}

func TestTheOutboxHoldsNoSecret(t *testing.T) {
	t.Parallel()
	app := newApp(t, gormplugin.Config{}, &Mailer{}, &Knob{})
	var waiting []string
	require.NoError(t, app.Transaction(func(tx *gorm.DB) error {
		// A large record goes to the outbox before the commit, where the transaction can read it.
		succeed(t, tx.Create(&Knob{Key: "api_key", Value: "planted"}), tx.Create(&Mailer{Address: plantedJWT, Extra: map[string]string{"a": strings.Repeat("filler ", 200_000)}}),
			tx.WithContext(as("ann")).Create(&Knob{}))
		return tx.Raw("SELECT record FROM audit_outbox").Scan(&waiting).Error
	}))
	require.Contains(t, strings.Join(waiting, ""), "api_key")
	assert.False(t, strings.Contains(strings.Join(waiting, ""), "planted"))
}

func TestARuleForOneMemberLeavesTheOthersToTheDefault(t *testing.T) {
	t.Parallel()
	rules, err := redact.New(redact.Field("Mailer", "Extra", redact.KeepLast(4)).At("token"))
	require.NoError(t, err)
	app := capturetest.NewApp(t, sqliteTarget(t)(), &Setup{Trail: audit.Config{Stages: []audit.Stage{rules}}}, &Mailer{})
	succeed(t, app.Create(&Mailer{Extra: map[string]string{"token": "planted-4242", "password": "planted"}}))
	assert.Equal(t, `{"password":"[REDACTED]","token":"****4242"}`, capturetest.Values(app.Records(t)[0].Entries[0])["Extra"])
}

func TestASecretInANewTablesKeyIsHashed(t *testing.T) {
	t.Parallel()
	onBoth(t, func(t *testing.T, open func() gorm.Dialector) {
		d := deploy(t, open, &AuthToken{}, &Revocation{})
		succeed(t, d.Restart(nil).Create(&AuthToken{Key: "planted", Owner: "ann"}))
		app := d.Restart(&Setup{Plugin: gormplugin.Config{Reads: []any{&AuthToken{}, &Revocation{}}}})
		succeed(t, app.Table("auth_tokens").Where("owner = 'ann'").Update("owner", "bo"), app.Create(&[]Revocation{{ID: plantedJWT}, {ID: "plain"}}),
			app.Find(&[]AuthToken{}), app.Find(&[]Revocation{}))
		assert.NotContains(t, d.Dump(), "planted")
		assert.Len(t, capturetest.History(t, app.Trail, "AuthToken", "planted"), 3)
		assert.Len(t, capturetest.History(t, d.Reader(audit.Config{}), "Revocation", plantedJWT), 2)
		assert.ElementsMatch(t, []string{"create Revocation plain", "read Revocation plain"}, capturetest.History(t, app.Trail, "Revocation", "plain"))
	})
}

func TestRowsThatTheFirstReleaseRecordedKeepTheirIDs(t *testing.T) {
	t.Parallel()
	for name, setup := range map[string]Setup{
		"zero configs": {}, "a hash key": {Trail: audit.Config{HashKey: hashKey}},
		"no tables": {Plugin: gormplugin.Config{AfterCommit: true}}, "no tables, and a hash key": {Trail: audit.Config{HashKey: hashKey}, Plugin: gormplugin.Config{AfterCommit: true}},
	} {
		d := deploy(t, sqliteTarget(t), &AuthToken{}, &Revocation{})
		if !setup.Plugin.AfterCommit {
			ddl, err := gormplugin.DDL("sqlite")
			require.NoError(t, err)
			succeed(t, d.Plain.Exec(ddl), d.Plain.Exec("INSERT INTO audit_entities VALUES ('AuthToken', 'auth_tokens'), ('Revocation', 'revocations')"))
		}
		for _, owner := range []string{"ann", "bo"} {
			app := d.Restart(&setup)
			succeed(t, app.Create(&AuthToken{Key: owner + "-key"}), app.Create(&Revocation{ID: plantedJWT + owner}))
			records := app.Records(t)
			records = records[len(records)-2:]
			assert.Equal(t, []string{"create AuthToken " + owner + "-key", "create Revocation " + plantedJWT + owner}, capturetest.Describe(records), name)
			assert.False(t, records[0].Entries[0].Properties[0].Redacted, name)
		}
	}
}

type Coin struct {
	ID     uint
	Token  string `audit:"notsecret"`
	Sample string `audit:"notsecret"`
}

type PlainCoin struct {
	ID            uint
	Token, Sample string
}

func (PlainCoin) TableName() string { return "coins" }

type MaskedCoin struct {
	ID     uint
	Sample string `audit:"mask"`
}

func (MaskedCoin) TableName() string { return "coins" }

func TestTheTagNotSecretGoesThroughTheCatalog(t *testing.T) {
	t.Parallel()
	onBoth(t, func(t *testing.T, open func() gorm.Dialector) {
		d := deploy(t, open, &Coin{})
		stored := func(setup *Setup, row any) string {
			app := d.Restart(setup)
			succeed(t, app.Create(row))
			records := app.Records(t)
			values := capturetest.Values(records[len(records)-1].Entries[0])
			return values["Token"] + " " + values["Sample"]
		}
		assert.Equal(t, "[REDACTED] [REDACTED]", stored(nil, &PlainCoin{ID: 1, Token: "ETH", Sample: plantedJWT}))
		assert.Equal(t, "ETH "+plantedJWT, stored(nil, &Coin{ID: 2, Token: "ETH", Sample: plantedJWT}))
		assert.Equal(t, "ETH a", stored(nil, &PlainCoin{ID: 3, Token: "ETH", Sample: "a"}), "a struct without the tag")
		assert.Equal(t, "nil ****", stored(nil, &MaskedCoin{ID: 4, Sample: "a"}))
		assert.Equal(t, "ETH ****", stored(nil, &Coin{ID: 5, Token: "ETH", Sample: "a"}), "a tag that hides wins")

		unmark := gormplugin.Config{Unmark: []string{"coins.token"}}
		assert.Equal(t, "[REDACTED] ****", stored(&Setup{Plugin: unmark}, &PlainCoin{ID: 6, Token: "a"}))
		assert.Equal(t, "[REDACTED] ****", stored(nil, &Coin{ID: 7, Token: "a"}), "an older binary does not bring it back")
		unmark.Models = []any{&Coin{}}
		assert.Equal(t, "ETH ****", stored(&Setup{Plugin: unmark}, &Coin{ID: 8, Token: "ETH"}), "a declaration does")

		other := capturetest.NewApp(t, sqliteTarget(t)(), &Setup{Store: d.Store}, &PlainCoin{})
		succeed(t, other.Create(&PlainCoin{Token: "planted-elsewhere"}))
		require.NoError(t, other.Trail.Flush(t.Context()))
		assert.NotContains(t, d.Dump(), "planted-elsewhere", "another database takes over only what hides")
	})
}

func TestATagCannotBothHideAndShow(t *testing.T) {
	t.Parallel()
	type Both struct {
		ID    uint
		Token string `audit:"mask,notsecret"`
	}
	assert.ErrorContains(t, newApp(t, gormplugin.Config{}, &Both{}).Create(&Both{}).Error, "choose one")
}

func TestReconcileTakesNoHiddenSecretForADifference(t *testing.T) {
	t.Parallel()
	d := deploy(t, sqliteTarget(t), &Mailer{}, &Knob{}, &AuthToken{}, &Revocation{})
	write := func(db *gorm.DB, n string) {
		succeed(t, db.Create(&Mailer{SMTPPass: "planted", Blob: []byte(plantedBcrypt), Address: "smtp://ann:planted@mail/", Extra: map[string]string{"token": "planted"}}),
			db.Create(&Knob{Key: "api_key", Value: "planted"}), db.Create(&AuthToken{Key: "planted" + n}), db.Create(&Revocation{ID: plantedJWT + n}))
	}
	app := d.Restart(nil)
	write(app.DB, "1")
	write(d.Plain, "2")
	for _, unknown := range []int{4, 0} {
		found, err := gormplugin.Reconcile(t.Context(), app.DB, gormplugin.ReconcileOptions{})
		require.NoError(t, err)
		assert.EqualValues(t, []int{8, unknown, 0, 0}, []int{int(found.Rows), int(found.Unknown), int(found.Changed), int(found.Gone)})
	}
	assert.NotContains(t, d.Dump(), "planted")
}

func TestWhatIsLeftOfAValueIsNeverTakenForIt(t *testing.T) {
	t.Parallel()
	app := newApp(t, gormplugin.Config{}, &Mailer{}, &Knob{})
	mailer, knob := Mailer{Address: "smtp://ann:first@mail/"}, Knob{Key: "api_key", Value: "first"}
	succeed(t, app.Create(&mailer), app.Create(&knob))
	app.Records(t)
	before := capturetest.Now()
	succeed(t, app.Model(&mailer).Update("address", "smtp://ann:second@mail/"), app.Model(&knob).Update("value", "second"))
	records := app.Records(t)
	require.Len(t, records, 2)
	for _, record := range records {
		_, err := gormplugin.Undo(t.Context(), app.DB, record.ID)
		require.Error(t, err)
	}
	succeed(t, app.First(&mailer), app.First(&knob))
	assert.Equal(t, "smtp://ann:second@mail/ second", mailer.Address+" "+knob.Value)

	past := Mailer{ID: 1, Address: "left alone"}
	_, err := gormplugin.LoadAt(t.Context(), app.DB, &past, before)
	require.NoError(t, err)
	assert.Equal(t, "left alone", past.Address)
}
