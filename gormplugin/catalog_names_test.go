package gormplugin_test

import (
	"bytes"
	"fmt"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"gorm.io/gorm"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/export"
	"github.com/gormtrail/audit/gormplugin"
	"github.com/gormtrail/audit/internal/testing/capturetest"
	"github.com/gormtrail/audit/internal/testing/testenv"
	"github.com/gormtrail/audit/stores/filestore"
	"github.com/gormtrail/audit/stores/sqlitestore"
)

func TestANewTableDoesNotTakeANameThatRecordsHave(t *testing.T) {
	for name, config := range map[string]gormplugin.Config{"outbox": {}, "afterCommit": {AfterCommit: true}} {
		t.Run(name, func(t *testing.T) {
			d := capturetest.NewDeployment(t, sqliteTarget)
			setup := &Setup{Plugin: config}
			require.NoError(t, d.Plain.AutoMigrate(&capturetest.Client{}))
			succeed(t, d.Restart(setup).Create(&capturetest.Customer{Address: "first@x.org"}))
			succeed(t, d.Restart(setup).Model(&capturetest.Client{ID: 1}).Update("town", "York"))
			type Customer struct {
				ID   uint
				Name string
			}
			app := d.Restart(setup)
			require.NoError(t, app.AutoMigrate(&Customer{}))
			succeed(t, app.Create(&Customer{Name: "Other"}))
			assert.Len(t, capturetest.History(t, app.Trail, "Client", "1"), 2)
			capturetest.Erase(t, app.Trail, "Client", "1")
			neverStored(t, d, "first@x.org")
		})
	}
}

func TestANameThatTheConfigMovesStillFindsItsRecords(t *testing.T) {
	d := capturetest.NewDeployment(t, sqliteTarget)
	firstClient(t, d, nil)
	type Firm struct {
		ID   uint
		Name string
	}
	app := d.Restart(&Setup{Plugin: gormplugin.Config{Names: map[string]string{"clients": "Person", "firms": "Client"}}})
	require.NoError(t, app.AutoMigrate(&Firm{}))
	succeed(t, theClient(app).Update("town", "York"), app.Create(&Firm{Name: "Acme"}))
	assert.Len(t, capturetest.History(t, app.Trail, "Person", "1"), 2)
	capturetest.Erase(t, app.Trail, "Person", "1")
	neverStored(t, d, "first@x.org")
}

func TestAHoldReachesRecordsUnderANameThatTheConfigMoves(t *testing.T) {
	d := capturetest.NewDeployment(t, sqliteTarget)
	firstClient(t, d, nil)
	type Firm struct{ ID uint }
	app := d.Restart(&Setup{Plugin: gormplugin.Config{Names: map[string]string{"clients": "Person", "firms": "Client"}}})
	require.NoError(t, app.AutoMigrate(&Firm{}))
	succeed(t, theClient(app).Update("town", "York"), app.Create(&Firm{ID: 9}))
	_, err := app.Trail.PlaceHold(t.Context(), audit.Hold{Reason: "case", Entity: audit.EntityRef{Name: "Person", ID: "1"}})
	require.NoError(t, err)
	result, err := app.Trail.PurgeBefore(t.Context(), capturetest.Now())
	require.NoError(t, err)
	assert.EqualValues(t, 2, result.Held)
}

func TestARenamedTableKeepsItsHistoryWhenItsNameIsReused(t *testing.T) {
	deployBoth(t, func(t *testing.T, d *capturetest.Deployment) {
		firstClient(t, d, nil)
		type Person struct {
			ID               uint
			Email, Town, SSN string
		}
		type Client struct {
			ID     uint
			Secret string
		}
		app := d.Restart(nil)
		require.NoError(t, app.Migrator().RenameTable("clients", "people"))
		require.NoError(t, app.AutoMigrate(&Person{}, &Client{}))
		succeed(t, app.Create(&Client{ID: 5}), app.Model(&Person{ID: 1}).Update("ssn", "222-22-2222"))
		neverStored(t, d, "222-22")
		assert.Len(t, capturetest.History(t, app.Trail, "Person", "1"), 2)
		capturetest.Erase(t, app.Trail, "Person", "1")
		neverStored(t, d, "first@x.org")
	})
}

func TestATableThatIsCopiedAndSwappedKeepsItsHistory(t *testing.T) {
	for name, steps := range map[string][]string{
		"drop":  {"DROP TABLE clients", "ALTER TABLE clients_new RENAME TO clients"},
		"aside": {"ALTER TABLE clients RENAME TO clients_old", "ALTER TABLE clients_new RENAME TO clients", "DROP TABLE clients_old"},
	} {
		t.Run(name, func(t *testing.T) {
			deployBoth(t, func(t *testing.T, d *capturetest.Deployment) {
				firstClient(t, d, nil)
				app := d.Restart(nil)
				succeed(t, app.Exec("CREATE TABLE clients_new (id bigint primary key, email text, town text, ssn text)"), app.Exec("INSERT INTO clients_new SELECT id, email, 'York', ssn FROM clients"))
				for _, step := range steps {
					succeed(t, app.Exec(step))
				}
				trueOrDoubted(t, t.Context(), app.Trail, "Client", "Town", "York")
				succeed(t, theClient(app).Update("ssn", "222-22-2222"))
				neverStored(t, d, "222-22")
				assert.Equal(t, []string{"create Client 1", "create clients_new 1", "update Client 1 SSN:1****1>2****2"}, capturetest.History(t, app.Trail, "Client", "1"))
				assert.Contains(t, stateNow(t, app, "Client"), "exists map[Email:first@x.org ID:1 SSN:2****2 Town:York]")
			})
		})
	}
}

func TestAKeyThatIsHashedLaterKeepsOneHistory(t *testing.T) {
	d := capturetest.NewDeployment(t, sqliteTarget)
	setup := &Setup{Trail: audit.Config{HashKey: hashKey}}
	require.NoError(t, d.Plain.AutoMigrate(&capturetest.Account{}))
	type Account struct {
		Email string `gorm:"primaryKey"`
		Plan  string
	}
	succeed(t, d.Restart(setup).Create(&Account{Email: "a@x", Plan: "plan-one"}))
	app := d.Restart(setup)
	succeed(t, app.Model(&capturetest.Account{Email: "a@x"}).Update("plan", "plan-two"))
	assert.Len(t, capturetest.History(t, app.Trail, "Account", "a@x"), 2)
	capturetest.Erase(t, app.Trail, "Account", "a@x")
	neverStored(t, d, "plan-")
}

func TestAKeyKeepsItsOrderThroughRenames(t *testing.T) {
	deployBoth(t, func(t *testing.T, d *capturetest.Deployment) {
		succeed(t, d.Plain.Exec("CREATE TABLE seats (a int, b int, who text, PRIMARY KEY (a, b))"))
		type Seat struct {
			B   int `gorm:"primaryKey"`
			A   int `gorm:"primaryKey"`
			Who string
		}
		succeed(t, d.Restart(nil).Create(&Seat{A: 1, B: 2}))
		app := d.Restart(nil)
		succeed(t, app.Exec("ALTER TABLE seats RENAME COLUMN a TO c"), app.Table("seats").Where("b = 2").Update("who", "x"))
		assert.Len(t, capturetest.History(t, app.Trail, "Seat", "2_1"), 2, "renamed through GORM")
		d.Stop()
		succeed(t, d.Plain.Exec("ALTER TABLE seats RENAME COLUMN b TO e"))
		app = d.Restart(nil)
		succeed(t, app.Table("seats").Where("c = 1").Update("who", "secret"))
		app = d.Restart(&Setup{Plugin: gormplugin.Config{Renames: []gormplugin.Rename{{Table: "seats", Column: "e", Was: "b"}}}})
		assert.Len(t, capturetest.History(t, app.Trail, "Seat", "2_1"), 3, "declared late")
	})
}

func TestAnErasureByOneOfSeveralHashesDoesNotClaimSuccess(t *testing.T) {
	d := capturetest.NewDeployment(t, sqliteTarget)
	require.NoError(t, d.Plain.AutoMigrate(&capturetest.Account{}))
	succeed(t, d.Restart(&Setup{Trail: audit.Config{HashKey: hashKey}}).Create(&capturetest.Account{Email: "a@x", Plan: "plan-one"}))
	app := d.Restart(&Setup{Trail: audit.Config{HashKey: bytes.Repeat([]byte("k"), 32)}})
	succeed(t, app.Model(&capturetest.Account{Email: "a@x"}).Update("plan", "plan-two"))
	records := app.Records(t)
	_, err := app.Trail.Erase(t.Context(), audit.Subject{Entities: []audit.EntityRef{{Name: "Account", ID: records[1].Entries[0].EntityID}}})
	assert.ErrorContains(t, err, "in clear")
	neverStored(t, d, "plan-two")
}

func TestAnImportedDatabasesRowsAreNotTakenForOurs(t *testing.T) {
	a, b := capturetest.NewDeployment(t, sqliteTarget), capturetest.NewDeployment(t, sqliteTarget)
	appA, appB := firstClient(t, a, nil), firstClient(t, b, nil)
	succeed(t, theClient(appB).Update("town", "York"))
	var file bytes.Buffer
	_, err := export.Write(t.Context(), &file, appB.Trail)
	require.NoError(t, err)
	_, err = export.Import(t.Context(), appA.Trail, &file)
	require.NoError(t, err)
	trueOrDoubted(t, t.Context(), appA.Trail, "Client", "Town", "Leeds")
	assert.Error(t, eraseError(t, appA, "Client"), "it could mean two rows")
}

func TestTheCatalogLivesInRealStores(t *testing.T) {
	for _, kind := range []string{"file", "sqlite in the same database"} {
		for _, after := range []bool{false, true} {
			for _, one := range []bool{false, true} {
				t.Run(fmt.Sprint(kind, " afterCommit=", after, " oneConnection=", one), func(t *testing.T) {
					open, dir := sqliteTarget(t), filepath.Join(t.TempDir(), "trail")
					run := func(do func(app *App)) {
						db := testenv.Open(t, open(), nil)
						if pool, _ := db.DB(); one {
							pool.SetMaxOpenConns(1)
						}
						var store audit.Store
						var err error
						if kind == "file" {
							store, err = filestore.New(dir, filestore.Config{})
						} else {
							store, err = sqlitestore.New(t.Context(), db, sqlitestore.Config{})
						}
						require.NoError(t, err)
						app := capturetest.Attach(t, db, &Setup{Store: store, Plugin: gormplugin.Config{AfterCommit: after}})
						do(app)
						require.NoError(t, app.Trail.Close(t.Context()))
					}
					run(func(app *App) {
						require.NoError(t, app.AutoMigrate(&capturetest.Client{}))
						require.NoError(t, app.Transaction(func(tx *gorm.DB) error {
							return tx.Create(&capturetest.Client{Email: "first@x", SSN: "111-11-1111"}).Error
						}))
					})
					run(func(app *App) {
						require.NoError(t, app.Transaction(func(tx *gorm.DB) error { return tx.Migrator().RenameColumn("clients", "town", "city") }))
						succeed(t, app.Model(&capturetest.Resident{ID: 1}).Update("ssn", "222-22-2222"))
					})
					run(func(app *App) {
						assert.Equal(t, "exists map[City: Email:first@x ID:1 SSN:2****2]", stateNow(t, app, "resident"))
						assert.EqualValues(t, 2, capturetest.Erase(t, app.Trail, "Resident", "1").Records)
						_, err := app.Trail.PurgeBefore(t.Context(), capturetest.Now())
						require.NoError(t, err)
						verified(t, app.Trail)
					})
					run(func(app *App) {
						succeed(t, theClient(app).Update("ssn", "333-33-3333"))
						assert.Equal(t, []string{"update Client 1 SSN:2****2>3****3"}, capturetest.History(t, app.Trail, "Resident", "1"))
					})
				})
			}
		}
	}
}

func TestTheCatalogGrowsInProportion(t *testing.T) {
	size := func(d *capturetest.Deployment) (n, size int) {
		for _, r := range d.Store.Contents().Records {
			if r.EventType == audit.EventCatalog {
				n, size = n+1, size+len(r.Control)
			}
		}
		return n, size
	}
	t.Run("restarts", func(t *testing.T) {
		deployBoth(t, func(t *testing.T, d *capturetest.Deployment) {
			type Price struct {
				ID     uint
				Amount float64 `gorm:"type:decimal(10,2);default:0.00"`
				Code   string  `gorm:"type:char(3)"`
			}
			var counts []int
			for i := range 5 {
				app := d.Restart(nil)
				require.NoError(t, app.AutoMigrate(&Price{}))
				succeed(t, app.Create(&Price{Amount: 1, Code: "EUR"}))
				if i == 4 {
					assert.NotContains(t, stateNow(t, app, "Price"), "reshaped")
				}
				d.Stop()
				n, _ := size(d)
				counts = append(counts, n)
			}
			assert.Equal(t, counts[1], counts[4], counts)
		})
	})
	t.Run("a table that a job remakes", func(t *testing.T) {
		d := capturetest.NewDeployment(t, sqliteTarget)
		app := firstClient(t, d, nil)
		var sizes []int
		for i := 1; i <= 200; i++ {
			require.NoError(t, app.Migrator().DropTable(&capturetest.Client{}))
			require.NoError(t, app.Migrator().CreateTable(&capturetest.Client{}))
			succeed(t, app.Create(&capturetest.Client{}))
			if i%100 == 0 {
				require.NoError(t, app.Trail.Flush(t.Context()))
				_, bytes := size(d)
				sizes = append(sizes, bytes)
			}
		}
		assert.Less(t, sizes[1], sizes[0]*5/2, sizes)
	})
}
