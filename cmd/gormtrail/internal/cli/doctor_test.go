package cli_test

import (
	"net/url"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/gormplugin"
	"github.com/gormtrail/audit/internal/testing/capturetest"
	"github.com/gormtrail/audit/internal/testing/testenv"
	"github.com/gormtrail/audit/redact"
	"github.com/gormtrail/audit/stores/filestore"
)

func TestDoctorGoesByWhatTheApplicationHasPublished(t *testing.T) {
	type Guest struct {
		ID                 uint
		Email, Phone, Pass string
	}
	type Footfall struct{ IP string }
	s, dsn := newShell(t, fileStore(t)), testenv.PostgresDSN(t)
	s.ok("migrate")
	assert.Contains(t, s.fails("doctor"), "no audited table yet")
	private, _, err := audit.GenerateKey("test")
	require.NoError(t, err)
	start := func(config audit.Config, rules ...redact.Rule) {
		store, err := filestore.New(strings.TrimPrefix(s.env["GORMTRAIL_STORE"], "file:"), filestore.Config{})
		require.NoError(t, err)
		stage, err := redact.New(rules...)
		require.NoError(t, err)
		config.Stages = []audit.Stage{stage}
		setup := &capturetest.Setup{Store: store, Trail: config, Plugin: gormplugin.Config{Except: []any{&Footfall{}}}}
		require.NoError(t, capturetest.NewApp(t, testenv.PostgresDialector(dsn), setup, &Guest{}, &Footfall{}).Trail.Close(t.Context()))
	}
	phone := redact.Field("Guest", "Phone", redact.Mask())
	start(audit.Config{}, phone, redact.Field("Gust", "Email", redact.Mask()))
	assert.Equal(t, `Guest  table guests
  ID     clear, key
  Email  clear
  Phone  masked (by the rule Field(Guest, Phone))
  Pass   redacted (named like a secret)

[unmatched-rule] Field(Gust, Email): The rule matches no entity, so it hides nothing.
  Did you mean Guest?
[personal] Guest.Email: It looks personal, and is neither marked nor hidden, so an erasure of personal values leaves it.
  Tag it audit:"personal".
[unsigned] The trail has no signing key, so whoever can write to its store can rebuild the ledger unnoticed.
  Make a key with gormtrail keygen, and set audit.Config.SigningKey.
Grants were not checked; give --database, with the application's role.
3 findings in 4 columns.
`, s.exits(1, "doctor").stdout)

	start(audit.Config{SecretNames: []string{}}, phone)
	assert.Contains(t, s.exits(1, "doctor", "--json").stdout, `{"Kind":"secret","Subject":"Guest.Pass"`)
	start(audit.Config{SigningKey: private, AdoptUnsigned: true}, phone)
	assert.Contains(t, s.ok("doctor", "--accept", "Guest.Email", "--database", dsn), "\n\n0 findings")

	owner, role := testenv.Open(t, testenv.PostgresDialector(dsn), nil), testenv.DatabaseName()
	capturetest.Must(t, owner.Exec("CREATE ROLE "+role+" LOGIN PASSWORD 'test'"))
	t.Cleanup(func() { capturetest.Must(t, owner.Exec("DROP ROLE "+role)) })
	address, err := url.Parse(dsn)
	require.NoError(t, err)
	address.User = url.UserPassword(role, "test")
	assert.Contains(t, s.exits(1, "doctor", "--database", address.String()).stdout, `Run: GRANT SELECT, INSERT, UPDATE, DELETE ON "audit_outbox" TO `+role+";")

	start(audit.Config{SigningKey: private, Source: "billing"}, redact.Pattern("email", redact.Mask()))
	assert.Contains(t, s.exits(1, "doctor").stdout, `The program "billing" has rules of its own`)
	assert.Contains(t, s.fails("doctor", "--source", "shop"), `"billing"`)
	assert.Contains(t, s.exits(1, "doctor", "--source", "billing").stdout, "[personal] Guest.Phone")
}
