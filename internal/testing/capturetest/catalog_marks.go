package capturetest

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/gormplugin"
	"github.com/gormtrail/audit/redact"
)

func markFaults() map[string]catalogTest {
	oldKey, newKey := []byte("the first key, of 32 bytes......"), []byte("the second key, of 32 bytes.....")
	ann := audit.Subject{Entities: []audit.EntityRef{{Name: "Account", ID: "ann@example.com"}}}
	return map[string]catalogTest{
		"a tag holds once a program has only met it": func(t *testing.T, d *Deployment) {
			require.NoError(t, d.Plain.AutoMigrate(&Client{}))
			running := d.Beside(nil)
			Must(t, running.Table("clients").Create(columns{"town": "Leeds"}), d.Restart(nil).Find(&[]Client{}))
			d.Stop()
			require.NoError(t, running.Trail.Flush(t.Context()))
			Must(t, theClient(running).Update("ssn", "111-11-1111"))
			assert.Equal(t, []string{"create clients 1", "update Client 1 SSN:nil>1****1"}, History(t, running.Trail, "Client", "1"))
		},
		"only a declaration takes a mark away": func(t *testing.T, d *Deployment) {
			firstRun(t, d, nil)
			Must(t, d.Restart(nil).Model(&Customer{ID: 1}).Update("ssn", "222-22-2222"))
			Must(t, theClient(d.Restart(&Setup{Plugin: gormplugin.Config{Unmark: []string{"clients.ssn"}}})).Update("ssn", "3"))
			app := d.Restart(nil)
			Must(t, theClient(app).Update("ssn", "4"))
			assert.Equal(t, []string{"update Client 1 SSN:1****1>2****2", "update Client 1 SSN:222-22-2222>3", "update Client 1 SSN:3>4"}, History(t, app.Trail, "Client", "1")[1:])
			assert.Contains(t, d.Dump(), `\"unmarked\":`)
		},
		"a mark that is newer than a record is erased by": func(t *testing.T, d *Deployment) {
			require.NoError(t, d.Plain.AutoMigrate(&Client{}))
			Must(t, d.Restart(nil).Create(&Customer{Address: "ann@one.example", Town: "Leeds"}))
			app := d.Restart(&Setup{Plugin: gormplugin.Config{Models: []any{&Client{}}}})
			_, err := app.Trail.Erase(t.Context(), audit.Subject{Entities: []audit.EntityRef{{Name: "Client", ID: "1"}}, PersonalOnly: true})
			require.NoError(t, err)
			assert.Equal(t, "exists map[Email:[ERASED] ID:1 SSN: Town:Leeds] erased", StateAt(t, app.Trail, "Client", "1", Now()))
		},
		"tags and choices follow a struct to its other tables": func(t *testing.T, d *Deployment) {
			for _, table := range []string{"clients_eu", "clients_us"} {
				require.NoError(t, d.Plain.Table(table).AutoMigrate(&Client{}))
			}
			only := &Setup{Plugin: gormplugin.Config{Only: []any{&Client{}}}}
			Must(t, d.Restart(only).Table("clients_eu").Create(&Client{SSN: "111-11-1111"}))
			Must(t, d.Restart(only).Table("clients_eu").Where("id = 1").Update("ssn", "222-22-2222"))
			except := &Setup{Plugin: gormplugin.Config{Except: []any{&Client{}}}}
			Must(t, d.Restart(except).Table("clients_us").Create(&Client{}))
			app := d.Restart(except)
			Must(t, app.Table("clients_us").Where("id = 1").Update("town", "Reno"))
			assert.Equal(t, []string{"create Client@clients_eu 1", "update Client@clients_eu 1 SSN:1****1>2****2"}, app.Lines(t))
		},
		"a reader rule for a field that is not known yet": func(t *testing.T, d *Deployment) {
			require.NoError(t, d.Plain.AutoMigrate(&Employee{}))
			config := func() audit.Config {
				rules, err := redact.ForReaders(redact.Field("Employee", "Salary", redact.Anonymize()))
				require.NoError(t, err)
				return audit.Config{ReaderPolicy: rules}
			}
			Must(t, d.Restart(&Setup{Trail: config()}).Table("employees").Create(columns{"comp": "50000"}))
			d.Stop()
			assert.Equal(t, "exists map[comp:[ANONYMIZED] id:1]", StateAt(t, d.Reader(config()), "employees", "1", Now()))
			Must(t, d.Restart(&Setup{Trail: config()}).Find(&[]Employee{}))
			d.Stop()
			assert.Equal(t, "exists map[ID:1 Salary:[ANONYMIZED]]", StateAt(t, d.Reader(config()), "Employee", "1", Now()))
			assert.Equal(t, "exists map[ID:1 Salary:50000]", StateAt(t, d.Reader(audit.Config{}), "Employee", "1", Now()))
		},
		"a program without the hash key stores nothing in its place": func(t *testing.T, d *Deployment) {
			app := d.Restart(&Setup{Trail: audit.Config{HashKey: oldKey}})
			require.NoError(t, app.AutoMigrate(&Account{}))
			Must(t, app.Create(&Account{Email: "ann@example.com", Plan: "free", PIN: "secret one"}))
			app = d.Restart(nil)
			app.Records(t)
			Must(t, app.Table("accounts").Where("plan = 'free'").Update("pin", "secret two"))
			assert.ElementsMatch(t, []string{"update Account [REDACTED] PIN:[REDACTED]>[REDACTED]", "data.uncaptured_write UPDATE accounts 1"}, app.Lines(t))
		},
		"a hash key is rotated": func(t *testing.T, d *Deployment) {
			app := d.Restart(&Setup{Trail: audit.Config{HashKey: oldKey}})
			require.NoError(t, app.AutoMigrate(&Account{}))
			Must(t, app.Create(&Account{Email: "ann@example.com", Plan: "plan one"}))
			hold, err := app.Trail.PlaceHold(t.Context(), audit.Hold{Reason: "case", Entity: ann.Entities[0]})
			require.NoError(t, err)

			app = d.Restart(&Setup{Trail: audit.Config{HashKey: newKey}})
			Must(t, app.Model(&Account{Email: "ann@example.com"}).Update("plan", "plan two"))
			_, err = app.Trail.PurgeBefore(t.Context(), Now())
			assert.ErrorContains(t, err, "Config.OldHashKeys")
			assert.NotContains(t, d.Dump(), "ann@example.com")

			both := d.Reader(audit.Config{HashKey: newKey, OldHashKeys: [][]byte{oldKey}})
			purged, err := both.PurgeBefore(t.Context(), Now())
			require.NoError(t, err)
			assert.Equal(t, audit.PurgeResult{Held: 2}, purged, "the hold follows the row to its new hash")
			assert.Len(t, History(t, both, "Account", "ann@example.com"), 2)
			require.NoError(t, both.ReleaseHold(t.Context(), hold.ID, ""))

			for _, lacking := range []*audit.Trail{app.Trail, d.Reader(audit.Config{})} {
				_, err = lacking.Erase(t.Context(), ann)
				assert.ErrorIs(t, err, audit.ErrInvalid)
				assert.ErrorContains(t, err, "Config.OldHashKeys")
			}
			assert.EqualValues(t, 3, Erase(t, both, "Account", "ann@example.com").Records, "with the released hold's own")
			assert.NotContains(t, d.Dump(), "plan one")
		},
	}
}
