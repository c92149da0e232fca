package capturetest

import (
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"gorm.io/gorm"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/gormplugin"
	"github.com/gormtrail/audit/redact"
)

func stateFaults() map[string]catalogTest {
	const inLeeds = "exists map[Email:ann@one.example ID:1 SSN:1****1 Town:Leeds]"
	return map[string]catalogTest{
		"an uncaptured write casts doubt from then on": func(t *testing.T, d *Deployment) {
			app := firstRun(t, d, nil)
			require.NoError(t, app.AutoMigrate(&Employee{}))
			Must(t, app.Exec(Uncapturable(app.DB, "DELETE FROM employees")))
			before := Now()
			Must(t, app.WithContext(audit.WithActor(t.Context(), audit.Actor{ID: "bo"})).Exec(Uncapturable(app.DB, "UPDATE clients SET town = 'York'")))
			after := Now()
			Must(t, theClient(app).Update("town", "Hull"), app.Create(&Client{}))
			_, err := app.Trail.Erase(t.Context(), audit.Subject{UserID: "bo"})
			require.NoError(t, err)
			assert.Equal(t, inLeeds, StateAt(t, app.Trail, "Client", "1", before))
			assert.Equal(t, inLeeds+" uncaptured", StateAt(t, app.Trail, "Client", "1", after))
			assert.Equal(t, "exists map[Email: ID:2 SSN:**** Town:]", StateAt(t, app.Trail, "Client", "2", Now()))
			doubts, err := app.Trail.Doubts(t.Context(), audit.EntityRef{Name: "Client", ID: "1"})
			require.NoError(t, err)
			require.Len(t, doubts, 1)
			write, err := app.Trail.Get(t.Context(), doubts[0].Record)
			require.NoError(t, err)
			assert.Equal(t, audit.EventUncaptured, write.EventType)
		},
		"and so does one in the row's own transaction": func(t *testing.T, d *Deployment) {
			app := firstRun(t, d, nil)
			require.NoError(t, app.Transaction(func(tx *gorm.DB) error {
				return tx.Create(&Client{}).Exec(Uncapturable(tx, "UPDATE clients SET town = 'York'")).Error
			}))
			assert.Contains(t, StateAt(t, app.Trail, "Client", "2", Now()), "uncaptured")
		},
		"and one whose record is purged while the row's are held": func(t *testing.T, d *Deployment) {
			app := firstRun(t, d, nil)
			before := Now()
			Must(t, app.Exec(Uncapturable(app.DB, "UPDATE clients SET town = 'York'")))
			_, err := app.Trail.PlaceHold(t.Context(), audit.Hold{Reason: "case", Entity: audit.EntityRef{Name: "Client", ID: "1"}})
			require.NoError(t, err)
			purged, err := app.Trail.PurgeBefore(t.Context(), Now())
			require.NoError(t, err)
			assert.Equal(t, audit.PurgeResult{Records: 1, Held: 1}, purged)
			assert.Equal(t, inLeeds, StateAt(t, app.Trail, "Client", "1", before))
			assert.Equal(t, inLeeds+" uncaptured", StateAt(t, app.Trail, "Client", "1", Now()))
		},
		"and writes that the Config leaves out": func(t *testing.T, d *Deployment) {
			firstRun(t, d, nil)
			Must(t, theClient(d.Restart(&Setup{Plugin: gormplugin.Config{Actions: []audit.Action{audit.ActionCreate}}})).Update("town", "York"))
			app := d.Restart(nil)
			Must(t, app.Create(&Client{}))
			assert.Equal(t, inLeeds+" uncaptured", StateAt(t, app.Trail, "Client", "1", Now()))
			assert.Equal(t, "exists map[Email: ID:2 SSN:**** Town:]", StateAt(t, app.Trail, "Client", "2", Now()))
		},
		"a later change gives away one that was missed": func(t *testing.T, d *Deployment) {
			app := firstRun(t, d, nil)
			Must(t, d.Plain.Exec("UPDATE clients SET town = 'York'"))
			between := Now()
			Must(t, theClient(app).Update("town", "Hull"))
			assert.Equal(t, inLeeds+" missed", StateAt(t, app.Trail, "Client", "1", between))
		},
		"a field that a rule leaves out is not missed": func(t *testing.T, d *Deployment) {
			rules, err := redact.New(redact.Field("Client", "Email", redact.Exclude()))
			require.NoError(t, err)
			app := firstRun(t, d, &Setup{Trail: audit.Config{Stages: []audit.Stage{rules}}})
			assert.Equal(t, "exists map[ID:1 SSN:1****1 Town:Leeds]", StateAt(t, app.Trail, "Client", "1", Now()))
		},
		"a row that is older than the trail": func(t *testing.T, d *Deployment) {
			require.NoError(t, d.Plain.AutoMigrate(&Client{}))
			Must(t, d.Plain.Create(&Client{Email: "ann@one.example", Town: "Leeds"}))
			app, before := d.Restart(nil), Now()
			Must(t, app.Model(&Client{ID: 1}).Update("town", "York"), theClient(app).Update("email", "ann@two.example"))
			assert.Equal(t, "exists map[Email:ann@one.example Town:Leeds] unseen", StateAt(t, app.Trail, "Client", "1", before))
		},
		"a transaction's parts take effect together": func(t *testing.T, d *Deployment) {
			app := firstRun(t, d, nil)
			Must(t, app.Create(make([]Client, audit.MaxEntries)))
			var open time.Time
			require.NoError(t, app.Transaction(func(tx *gorm.DB) error {
				defer func() { open = Now() }()
				return tx.Model(&Client{}).Where("id > 0").Update("town", "York").Error
			}))
			assert.Equal(t, inLeeds, StateAt(t, app.Trail, "Client", "1", open))
			assert.Contains(t, StateAt(t, app.Trail, "Client", "1", Now()), "York")
			records := app.Records(t)
			for _, part := range records[2:] {
				page, err := app.Trail.Query(t.Context(), audit.Query{PartOf: part.ID, OldestFirst: true})
				require.NoError(t, err)
				assert.Equal(t, records[2:], page.Transactions)
			}
			assert.Len(t, records, 4)
		},
		"a value that is cut takes no further record": func(t *testing.T, d *Deployment) {
			app := firstRun(t, d, nil)
			Must(t, app.Create(&Client{Town: strings.Repeat("x", 9<<20)}))
			assert.Equal(t, []string{"create Client 1", "create Client 2"}, app.Lines(t))
		},
	}
}
