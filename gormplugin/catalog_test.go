package gormplugin_test

import (
	"strings"
	"sync"
	"testing"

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

func TestCatalogOnSQLite(t *testing.T) { capturetest.RunCatalog(t, sqliteTarget) }

func TestCatalogOnPostgres(t *testing.T) {
	testenv.Require(t, testenv.PostgresEnv)
	capturetest.RunCatalog(t, postgresTarget)
}

func stateNow(t *testing.T, app *App, name string) string {
	t.Helper()
	return capturetest.StateAt(t, app.Trail, name, "1", capturetest.Now())
}

func eraseError(t *testing.T, app *App, name string) error {
	_, err := app.Trail.Erase(t.Context(), audit.Subject{Entities: []audit.EntityRef{{Name: name, ID: "1"}}})
	return err
}

const clientColumns = " (id bigserial PRIMARY KEY, email text, town text, ssn text)"

func TestTagsAndRulesFollowAStructToATenantsSchema(t *testing.T) {
	d := capturetest.NewDeployment(t, postgresTarget)
	for _, schema := range []string{"acme", "globex"} {
		succeed(t, d.Plain.Exec("CREATE SCHEMA "+schema), d.Plain.Exec("CREATE TABLE "+schema+".clients"+clientColumns))
	}
	rules, err := redact.New(redact.Field("Client", "Town", redact.Anonymize()))
	require.NoError(t, err)
	setup := &Setup{Trail: audit.Config{Stages: []audit.Stage{rules}}}
	succeed(t, d.Restart(setup).Table("acme.clients").Create(&capturetest.Client{SSN: "111-11-1111"}))
	app := d.Restart(setup)
	secrets := map[string]any{"ssn": "222-22-2222", "town": "Leeds"}
	succeed(t, app.Table("acme.clients").Where("id = 1").Updates(secrets), app.Table("globex.clients").Create(secrets))
	expect(t, app, "create Client@acme.clients 1", "update Client@acme.clients 1 Town:[ANONYMIZED]>[ANONYMIZED] SSN:1****1>2****2", "create globex.clients 1")
	assert.NotRegexp(t, "222-22|Leeds", d.Dump())
}

func TestAPartitionIsItsParent(t *testing.T) {
	for name, config := range map[string]gormplugin.Config{"All": {}, "Only": {Only: []any{&capturetest.Client{}}}, "Except": {Except: []any{&capturetest.Client{}}}} {
		t.Run(name, func(t *testing.T) {
			d := capturetest.NewDeployment(t, postgresTarget)
			succeed(t, d.Plain.Exec("CREATE TABLE clients (id bigserial, email text, town text, ssn text, PRIMARY KEY (id, town)) PARTITION BY LIST (town)"),
				d.Plain.Exec("CREATE TABLE clients_eu PARTITION OF clients DEFAULT"))
			succeed(t, d.Restart(&Setup{Plugin: config}).Create(&capturetest.Client{Town: "Leeds"}))
			app := d.Restart(&Setup{Plugin: config})
			succeed(t, app.Table("clients_eu").Where("id = 1").Update("ssn", "111-11-1111"))
			if name == "Except" {
				expect(t, app)
				return
			}
			expect(t, app, "create Client 1", "update Client 1 SSN:****>1****1")
			assert.Equal(t, "exists map[Email: ID:1 SSN:1****1 Town:Leeds]", stateNow(t, app, "Client"))
			succeed(t, app.Exec("DROP TABLE clients_eu"))
			assert.Contains(t, stateNow(t, app, "Client"), "reshaped")
		})
	}
}

func TestAChildTableHasItsParentsMarks(t *testing.T) {
	d := capturetest.NewDeployment(t, postgresTarget)
	app := d.Restart(nil)
	require.NoError(t, app.AutoMigrate(&capturetest.Client{}))
	succeed(t, app.Exec("CREATE TABLE vips (PRIMARY KEY (id)) INHERITS (clients)"), d.Restart(nil).Table("vips").Create(map[string]any{"ssn": "111-11-1111"}))
	assert.Contains(t, d.Dump(), "1****1")
}

func TestEachSchemaOnThePathIsATableOfItsOwn(t *testing.T) {
	d := capturetest.NewDeployment(t, postgresTarget)
	for _, schema := range []string{"a", "b"} {
		succeed(t, d.Plain.Exec("CREATE SCHEMA "+schema), d.Plain.Exec("CREATE TABLE "+schema+".clients"+clientColumns))
	}
	succeed(t, d.Plain.Exec("ALTER TABLE a.clients ADD tier int DEFAULT 7"))
	app := d.Restart(nil)
	within := func(schema string, write func(tx *gorm.DB) *gorm.DB) {
		ctx := audit.WithMetadata(as("bo"), map[string]string{"audit.table:Client in c.clients": "forged"})
		require.NoError(t, app.WithContext(ctx).Transaction(func(tx *gorm.DB) error {
			succeed(t, tx.Exec("SET LOCAL search_path = "+schema))
			return write(tx).Error
		}))
	}
	within("a", func(tx *gorm.DB) *gorm.DB { return tx.Create(&capturetest.Client{Town: "Leeds"}) })
	assert.Equal(t, "exists map[Email: ID:1 SSN:**** Town:Leeds tier:7]", stateNow(t, app, "Client"))
	within("b", func(tx *gorm.DB) *gorm.DB { return tx.Create(&capturetest.Client{Town: "York"}) })
	for i, record := range app.Records(t) {
		table := []string{"a.clients", "b.clients"}[i]
		assert.Equal(t, map[string]string{"audit.table:Client in " + table: table}, record.Metadata)
	}
	app = d.Restart(nil)
	succeed(t, app.Table("b.clients").Where("id = 1").Update("ssn", "111-11-1111"))
	within("a", func(tx *gorm.DB) *gorm.DB {
		return tx.Exec("MERGE INTO clients USING (SELECT) one ON true WHEN MATCHED THEN UPDATE SET tier = 8")
	})
	_, err := app.Trail.Erase(t.Context(), audit.Subject{UserID: "bo"})
	require.NoError(t, err)

	assert.Contains(t, stateNow(t, app, "Client"), "ambiguous")
	assert.ErrorContains(t, eraseError(t, app, "Client"), "Client@a.clients or Client@b.clients")
	assert.Equal(t, "exists map[Email: ID:1 SSN:1****1 Town:York]", stateNow(t, app, "Client@b.clients"))
	assert.Contains(t, stateNow(t, app, "Client@a.clients"), "uncaptured")
	require.NoError(t, eraseError(t, app, "Client@b.clients"))
	assert.NotContains(t, d.Dump(), "York")
	assert.Contains(t, d.Dump(), "Leeds")
}

func TestTwoDatabasesShareMarksButNotRows(t *testing.T) {
	first, second := capturetest.NewDeployment(t, sqliteTarget), capturetest.NewDeployment(t, sqliteTarget)
	second.Store = first.Store
	one := first.Restart(nil)
	require.NoError(t, one.AutoMigrate(&capturetest.Client{}))
	require.NoError(t, second.Plain.AutoMigrate(&capturetest.Client{}))
	succeed(t, one.Create(&capturetest.Client{Town: "Leeds"}), second.Restart(nil).Table("clients").Create(map[string]any{"town": "York", "ssn": "111-11-1111"}))
	assert.NotContains(t, second.Dump(), "111-11")

	assert.Contains(t, stateNow(t, one, "Client"), "ambiguous")
	assert.ErrorIs(t, eraseError(t, one, "Client"), audit.ErrInvalid)
	entities, err := one.Trail.Entities(t.Context())
	require.NoError(t, err)
	require.Len(t, entities, 2)
	states := []string{stateNow(t, one, entities[0].Address), stateNow(t, one, entities[1].Address)}
	assert.ElementsMatch(t, []string{"exists map[Email: ID:1 SSN:**** Town:Leeds]", "exists map[Email:nil ID:1 SSN:1****1 Town:York]"}, states)
	require.NoError(t, eraseError(t, one, "Client@clients"))
	assert.NotContains(t, first.Dump(), "Leeds")
	assert.Contains(t, first.Dump(), "York")
}

func TestProgramsThatMeetATableAtOnceAgree(t *testing.T) {
	d := capturetest.NewDeployment(t, postgresTarget)
	require.NoError(t, d.Plain.AutoMigrate(&capturetest.Member{}, &capturetest.Club{}, &capturetest.Client{}))
	succeed(t, d.Plain.Create(&capturetest.Member{ID: 1}), d.Plain.Create(&capturetest.Club{ID: 2}), d.Plain.Create(&capturetest.Club{ID: 3}))
	one, other := d.Beside(nil), d.Beside(nil)
	var both sync.WaitGroup
	both.Go(func() {
		assert.NoError(t, one.Model(&capturetest.Member{ID: 1}).Association("Clubs").Append(&capturetest.Club{ID: 2}))
		assert.NoError(t, one.Create(&capturetest.Client{ID: 1}).Error)
	})
	both.Go(func() {
		assert.NoError(t, other.Model(&capturetest.Club{ID: 3}).Association("Members").Append(&capturetest.Member{ID: 1}))
		assert.NoError(t, other.Create(&capturetest.Customer{ID: 2}).Error)
	})
	both.Wait()
	require.NoError(t, other.Trail.Flush(t.Context()))
	links := func(ids ...string) (found int) {
		for _, id := range ids {
			found += len(capturetest.History(t, one.Trail, "memberships", id))
		}
		return found
	}
	assert.ElementsMatch(t, []int{0, 2}, []int{links("1_2", "1_3"), links("2_1", "3_1")})
	assert.Len(t, append(capturetest.History(t, one.Trail, "Customer", "1"), capturetest.History(t, one.Trail, "Client", "2")...), 2)
}

func TestARunningProgramLearnsATagUnasked(t *testing.T) {
	onBoth(t, func(t *testing.T, open func() gorm.Dialector) {
		d := capturetest.NewDeployment(t, func(testing.TB) func() gorm.Dialector { return open })
		require.NoError(t, d.Plain.AutoMigrate(&capturetest.Client{}))
		running := d.Beside(nil)
		succeed(t, running.Table("clients").Create(map[string]any{"town": "Leeds"}), d.Restart(nil).Create(&capturetest.Client{}))
		soon(t, "the tag holds", func() bool {
			succeed(t, running.Table("clients").Create(map[string]any{"ssn": "111-11-1111"}))
			records := running.Records(t)
			return capturetest.Values(records[len(records)-1].Entries[0])["SSN"] == "1****1"
		})
	})
}

func TestATenantSeesOnlyItsOwnEntitiesAndKnowsOfChangesOutside(t *testing.T) {
	app, acme := newApp(t, gormplugin.Config{}, &capturetest.Client{}, &Role{}), audit.WithTenant(t.Context(), audit.Tenant{ID: "acme"})
	succeed(t, app.WithContext(acme).Create(&capturetest.Client{}), app.Create(&Role{}), app.Model(&capturetest.Client{ID: 1}).Update("town", "York"))
	entities, err := app.Trail.Entities(acme)
	require.NoError(t, err)
	require.Len(t, entities, 1)
	state, err := app.Trail.StateAt(acme, audit.EntityRef{Name: "Client", ID: "1"}, capturetest.Now())
	require.NoError(t, err)
	assert.Equal(t, []audit.Doubt{{Kind: audit.DoubtMissed, At: state.Doubts[0].At, Reason: "the row was changed outside this tenant"}}, state.Doubts)
}

func TestAnAlteredCatalogStopsAPurgeThatAHoldDependsOn(t *testing.T) {
	d := capturetest.NewDeployment(t, sqliteTarget)
	app := d.Restart(nil)
	require.NoError(t, app.AutoMigrate(&capturetest.Client{}))
	succeed(t, app.Create(&capturetest.Client{}), app.Model(&capturetest.Customer{ID: 1}).Update("town", "York"))
	_, err := app.Trail.PlaceHold(t.Context(), audit.Hold{Reason: "case", Entity: audit.EntityRef{Name: "Customer", ID: "1"}})
	require.NoError(t, err)
	d.Stop()
	d.Store.Edit(func(c *memstore.Contents) {
		for i := range c.Records {
			c.Records[i].Control = strings.ReplaceAll(c.Records[i].Control, "Customer", "Nobody")
		}
	})
	purged, err := d.Reader(audit.Config{}).PurgeBefore(t.Context(), capturetest.Now())
	assert.ErrorIs(t, err, audit.ErrDamaged)
	assert.Zero(t, purged.Records)
}
