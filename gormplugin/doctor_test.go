package gormplugin_test

import (
	"net/url"
	"strings"
	"testing"
	"time"

	mysqldriver "github.com/go-sql-driver/mysql"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"gorm.io/driver/mysql"
	"gorm.io/gorm"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/gormplugin"
	"github.com/gormtrail/audit/internal/testing/capturetest"
	"github.com/gormtrail/audit/internal/testing/testenv"
	"github.com/gormtrail/audit/redact"
)

type Patient struct {
	ID            uint
	Name          string `audit:"personal,label"`
	Email         string
	EmailVerified bool
	BirthDate     time.Time
	Phone         string
	SSN           string `audit:"mask"`
	Salary        int
	Notes         string `audit:"-"`
	Chart         string
	PassHash      string
	PortalKey     string
	WardKey       string `audit:"notsecret"`
	CacheKey      string
}

type Subscription struct {
	Email string `gorm:"primaryKey"`
}

func storage(checkup gormplugin.Checkup) map[string]string {
	stored := map[string]string{}
	for _, column := range checkup.Columns {
		stored[column.Entity+"."+column.Field] = column.Stored
	}
	return stored
}

func flagged(checkup gormplugin.Checkup) (all []string) {
	for _, finding := range checkup.Findings {
		all = append(all, strings.TrimSpace(finding.Kind+" "+finding.Subject))
	}
	return all
}

func TestCheckTellsHowEachColumnWillBeStored(t *testing.T) {
	t.Parallel()
	onBoth(t, func(t *testing.T, open func() gorm.Dialector) {
		rules, err := redact.New(redact.Field("patients", "phone", redact.Anonymize()), redact.Field("Patient", "Chart", redact.Mask()).At("allergy"),
			redact.Field("Patiemt", "Email", redact.Mask()), redact.Pattern("*fax*", redact.Mask()), redact.Field("Login", "Name", redact.Mask()))
		require.NoError(t, err)
		readers, err := redact.ForReaders(redact.Field("Patient", "Salary", redact.Anonymize()).Unless(redact.Role("hr")))
		require.NoError(t, err)
		d := deploy(t, open, &Patient{}, &AuthToken{}, &Knob{}, &Role{})
		succeed(t, d.Plain.Exec("CREATE TABLE hits (ip text, password text)"))
		app := d.Restart(&Setup{Trail: audit.Config{Stages: []audit.Stage{rules}, ReaderPolicy: readers}, Plugin: gormplugin.Config{Except: []any{&Role{}}}})
		require.NoError(t, app.Trail.Push(t.Context(), audit.Transaction{Entries: []audit.Entry{{Action: audit.ActionRead, EntityName: "Login"}}}))
		app.Records(t)

		checkup, err := gormplugin.Check(t.Context(), app.DB, &Patient{}, &Subscription{}, &AuthToken{}, &Knob{})
		require.NoError(t, err)
		assert.Empty(t, app.Records(t))
		assert.Equal(t, []string{
			"secret Patient.PortalKey", "unmatched-rule Field(Patiemt, Email)", "unmatched-rule Pattern(*fax*)", "personal-key Subscription.Email",
			"personal Patient.Email", "personal Patient.BirthDate", "personal Patient.Salary", "personal hits.ip", "keyless hits", "unsigned",
		}, flagged(checkup))
		assert.Equal(t, "Did you mean Patient?", checkup.Findings[1].Remedy)
		assert.EqualError(t, checkup.Err("personal", "unmatched-rule", "secret", "hits", "unsigned"),
			`[personal-key] Subscription.Email: It is a key that looks personal, and an EntityID outlives every erasure. Tag it audit:"hash", with audit.Config.HashKey.`)
		assert.Regexp(t, `Knob.Value +clear \(redacted where the row's key names a secret\)\n`, checkup.String())

		// What it has said is what the writes then do.
		const value = "a long value"
		succeed(t, app.Create(&Patient{Name: value, Email: value, Phone: value, SSN: value, Notes: value, Chart: `{"allergy":"nuts"}`, PassHash: value, PortalKey: value, WardKey: value, CacheKey: value}),
			app.Create(&AuthToken{Key: value, Owner: value}), app.Table("hits").Create(map[string]any{"ip": value, "password": value}))
		said := storage(checkup)
		assert.Equal(t, "not recorded", said["Patient.Notes"])
		assert.NotContains(t, said, "Role.Name")
		looks := map[string]string{"masked": `^a\*{4}e$`, "hashed": "^[0-9a-f]{64}$", "anonymized": `^\[ANONYMIZED]$`, "redacted": `^\[REDACTED]$`, "hidden in part": `^{"allergy":"\*{4}"}$`}
		seen := map[string]bool{}
		for record, err := range app.Trail.All(audit.WithReader(t.Context(), audit.Reader{Roles: []string{"hr"}}), audit.Query{Actions: []audit.Action{audit.ActionCreate}}) {
			require.NoError(t, err)
			for _, p := range record.Entries[0].Properties {
				how := said[record.Entries[0].EntityName+"."+p.Name]
				if seen[how] = true; assert.Equal(t, how != "clear", p.Redacted, p.Name) && p.Redacted {
					assert.Regexp(t, looks[how], *p.New, p.Name)
				}
			}
		}
		assert.Len(t, seen, len(looks)+1)
	})
}

func TestCheckFindsWhatWouldFailOrStayInClear(t *testing.T) {
	t.Parallel()
	type Badge struct {
		ID     uint
		Number string `audit:"hash"`
	}
	type Broken struct {
		ID   uint
		Note string `audit:"maks"`
	}
	rules, err := redact.New(redact.Field("Role", "Namr", redact.Mask()), redact.Field("Knob", "ID", redact.Mask()))
	require.NoError(t, err)
	private, _, err := audit.GenerateKey("test")
	require.NoError(t, err)
	d := deploy(t, sqliteTarget(t), &Badge{}, &Broken{}, &Role{}, &Knob{}, &Mailer{}, &AuthToken{})
	app := d.Restart(&Setup{Trail: audit.Config{SigningKey: private, Stages: []audit.Stage{rules}, SecretNames: []string{"pin"}}})
	checkup, err := gormplugin.Check(t.Context(), app.DB, &Badge{}, &Broken{}, &Role{}, &Knob{}, &Mailer{}, &AuthToken{})
	require.NoError(t, err)
	assert.ElementsMatch(t, []string{
		"failing Knob", "failing Badge.Number", "failing Broken", "secret AuthToken.Key", "secret Mailer.SMTPPass", "unmatched-rule Field(Role, Namr)", "personal Mailer.Address",
	}, flagged(checkup))

	_, err = gormplugin.Check(t.Context(), d.Plain)
	require.ErrorIs(t, err, audit.ErrInvalid)
	_, err = gormplugin.Check(t.Context(), app.DB, 7)
	require.ErrorIs(t, err, audit.ErrInvalid)
	require.ErrorIs(t, app.Transaction(func(tx *gorm.DB) error { _, err := gormplugin.Check(t.Context(), tx); return err }), audit.ErrInvalid)
}

func TestCheckSettlesNothingOfATableWithoutAStruct(t *testing.T) {
	t.Parallel()
	type Stall struct {
		Place int `gorm:"primaryKey;autoIncrement:false"`
		Tier  int `gorm:"primaryKey;autoIncrement:false"`
	}
	app := newApp(t, gormplugin.Config{})
	succeed(t, app.Exec("CREATE TABLE stalls (place int, tier int, PRIMARY KEY (tier, place))"))
	checkup, err := gormplugin.Check(t.Context(), app.DB)
	require.NoError(t, err)
	require.Len(t, checkup.Columns, 2)
	succeed(t, app.Create(&Stall{Place: 1, Tier: 2}))
	expect(t, app, "create Stall 1_2")
}

func TestCheckNamesTheGrantsThatAreMissing(t *testing.T) {
	t.Parallel()
	check := func(t *testing.T, owner *gorm.DB, role string, asRole gorm.Dialector) {
		ddl, err := gormplugin.DDL(owner.Name())
		require.NoError(t, err)
		require.NoError(t, owner.AutoMigrate(&Role{}))
		for statement := range strings.SplitSeq(ddl+"GRANT SELECT, INSERT ON audit_outbox TO {};\nGRANT SELECT, INSERT ON audit_entities TO {};\n"+
			"GRANT SELECT, INSERT ON audit_catalog TO {};\nGRANT INSERT, SELECT (id) ON roles TO {}", ";\n") {
			succeed(t, owner.Exec(strings.ReplaceAll(statement, "{}", role)))
		}
		app := capturetest.NewApp(t, asRole, &Setup{Plugin: gormplugin.Config{SkipMigration: true}})
		checkup, err := gormplugin.Check(t.Context(), app.DB, &Role{})
		require.NoError(t, err)
		require.Subset(t, flagged(checkup), []string{"grant audit_outbox", "grant Role"})
		assert.ErrorContains(t, checkup.Err(), "lacks UPDATE, DELETE")
		for _, finding := range checkup.Findings {
			if finding.Kind == "grant" {
				succeed(t, owner.Exec(strings.TrimPrefix(finding.Remedy, "Run: ")))
			}
		}
		checkup, err = gormplugin.Check(t.Context(), app.DB)
		require.NoError(t, err)
		assert.NoError(t, checkup.Err("unsigned"), "the remedies work")
	}
	t.Run("PostgreSQL", func(t *testing.T) {
		dsn, role := testenv.PostgresDSN(t), testenv.DatabaseName()
		owner := testenv.Open(t, testenv.PostgresDialector(dsn), nil)
		succeed(t, owner.Exec("CREATE ROLE "+role+" LOGIN PASSWORD 'test'"))
		t.Cleanup(func() { succeed(t, owner.Exec("DROP OWNED BY "+role), owner.Exec("DROP ROLE "+role)) })
		address, err := url.Parse(dsn)
		require.NoError(t, err)
		address.User = url.UserPassword(role, "test")
		check(t, owner, role, testenv.PostgresDialector(address.String()))
	})
	t.Run("MySQL", func(t *testing.T) {
		dsn, role := testenv.MySQLDSN(t), testenv.DatabaseName()
		owner := testenv.Open(t, mysql.Open(dsn), nil)
		succeed(t, owner.Exec("CREATE USER "+role))
		t.Cleanup(func() { succeed(t, owner.Exec("DROP USER "+role)) })
		config, err := mysqldriver.ParseDSN(dsn)
		require.NoError(t, err)
		config.User, config.Passwd = role, ""
		check(t, owner, role, mysql.Open(config.FormatDSN()))
	})
}
