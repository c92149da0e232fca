package capturetest

import (
	"bytes"
	"log/slog"
	"maps"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"gorm.io/gorm"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/gormplugin"
	"github.com/gormtrail/audit/redact"
)

type catalogTest func(t *testing.T, d *Deployment)

func catalogFaults() map[string]catalogTest {
	all := identityFaults()
	maps.Copy(all, markFaults())
	maps.Copy(all, shapeFaults())
	maps.Copy(all, stateFaults())
	return all
}

// firstRun creates client 1 in a program of its own.
func firstRun(t *testing.T, d *Deployment, setup *Setup) *App {
	t.Helper()
	app := d.Restart(setup)
	require.NoError(t, app.AutoMigrate(&Client{}))
	Must(t, app.Create(&Client{Email: "ann@one.example", Town: "Leeds", SSN: "111-11-1111"}))
	return app
}

func theClient(app *App) *gorm.DB { return app.Table("clients").Where("id = 1") }

func entityNamed(t *testing.T, trail *audit.Trail, name string) audit.Entity {
	t.Helper()
	entities, err := trail.Entities(t.Context())
	require.NoError(t, err)
	for _, entity := range entities {
		if entity.Name == name {
			return entity
		}
	}
	require.FailNow(t, "no such entity", "%s is not among %v", name, entities)
	return audit.Entity{}
}

func identityFaults() map[string]catalogTest {
	oneEntity := func(plugin gormplugin.Config) catalogTest {
		return func(t *testing.T, d *Deployment) {
			rules, err := redact.New(redact.Field("Client", "Email", redact.Anonymize()))
			require.NoError(t, err)
			setup := &Setup{Plugin: plugin, Trail: audit.Config{Stages: []audit.Stage{rules}}}
			firstRun(t, d, setup)
			Must(t, d.Restart(setup).Model(&ClientEmail{ID: 1}).Updates(ClientEmail{Mail: "ann@two.example", SSN: "222-22-2222"}))
			app := d.Restart(setup)
			Must(t, theClient(app).Updates(columns{"email": "ann@three.example", "ssn": "333-33-3333"}))
			assert.Equal(t, []string{
				"create Client 1", "update Client 1 Email:[ANONYMIZED]>[ANONYMIZED] SSN:1****1>2****2", "update Client 1 Email:[ANONYMIZED]>[ANONYMIZED] SSN:2****2>3****3",
			}, sortedLines(History(t, app.Trail, "Client", "1")))
			assert.NotContains(t, d.Dump(), ".example")
		}
	}
	return map[string]catalogTest{
		"a narrower struct, or none, writes the same entity": oneEntity(gormplugin.Config{}),
		"and so it does without tables":                      oneEntity(gormplugin.Config{AfterCommit: true}),
		"either name of a renamed struct finds, holds and erases all": func(t *testing.T, d *Deployment) {
			firstRun(t, d, nil)
			Must(t, d.Restart(nil).Model(&Customer{ID: 1}).Update("email", "ann@two.example"))
			d.Stop()
			trail := d.Reader(audit.Config{})
			for _, name := range []string{"Client", "Customer", "customer"} {
				assert.Len(t, History(t, trail, name, "1"), 2, name)
				for _, field := range []string{"Email", "Address"} {
					page, err := trail.Query(t.Context(), audit.Query{EntityName: name, Field: field})
					require.NoError(t, err)
					assert.Len(t, page.Transactions, 2, "%s %s", name, field)
				}
			}
			assert.Equal(t, "exists map[Address:ann@two.example ID:1 SSN:1****1 Town:Leeds]", StateAt(t, trail, "Client", "1", Now()))
			hold, err := trail.PlaceHold(t.Context(), audit.Hold{Reason: "case", Entity: audit.EntityRef{Name: "Customer", ID: "1"}})
			require.NoError(t, err)
			assert.Empty(t, hold.Unmatched)
			purged, err := trail.PurgeBefore(t.Context(), Now())
			require.NoError(t, err)
			assert.Equal(t, audit.PurgeResult{Held: 2}, purged)
			assert.NotContains(t, StateAt(t, trail, "Client", "1", Now()), "purged")
			require.NoError(t, trail.ReleaseHold(t.Context(), hold.ID, ""))
			assert.EqualValues(t, 3, Erase(t, trail, "Customer", "1").Records, "with the released hold's own")
			assert.NotContains(t, d.Dump(), ".example")
		},
		"a narrower struct that comes first gives way": func(t *testing.T, d *Deployment) {
			require.NoError(t, d.Plain.AutoMigrate(&Client{}))
			Must(t, d.Restart(nil).Create(&ClientEmail{Mail: "ann@one.example"}))
			app := d.Restart(nil)
			Must(t, app.Model(&Client{ID: 1}).Update("email", "ann@two.example"))
			assert.Equal(t, []string{"create ClientEmail 1", "update Client 1 Email:ann@one.example>ann@two.example"}, History(t, app.Trail, "Client", "1"))
			assert.Equal(t, "exists map[Email:ann@two.example ID:1 SSN: Town:nil]", StateAt(t, app.Trail, "ClientEmail", "1", Now()))
		},
		"a part of a row records all of it": func(t *testing.T, d *Deployment) {
			firstRun(t, d, nil)
			app := d.Restart(nil)
			app.Records(t)
			Must(t, app.Create(&ClientEmail{Mail: "bo@one.example"}), app.Delete(&ClientEmail{ID: 1}))
			records := app.Records(t)
			assert.Equal(t, map[string]string{"ID": "2", "Email": "bo@one.example", "Town": "nil", "SSN": "****"}, Values(records[0].Entries[0]))
			assert.Equal(t, map[string]string{"ID": "1", "Email": "ann@one.example", "Town": "Leeds", "SSN": "1****1"}, Values(records[1].Entries[0]))
		},
		"a link has one ID from both ends": func(t *testing.T, d *Deployment) {
			app := d.Restart(nil)
			require.NoError(t, app.AutoMigrate(&Member{}, &Club{}))
			Must(t, app.Create(&Member{ID: 1}), app.Create(&Club{ID: 2}))
			require.NoError(t, app.Model(&Member{ID: 1}).Association("Clubs").Append(&Club{ID: 2}))
			app = d.Restart(nil)
			require.NoError(t, app.Model(&Club{ID: 2}).Association("Members").Delete(&Member{ID: 1}))
			assert.Equal(t, []string{"create memberships 1_2", "delete memberships 1_2"}, History(t, app.Trail, "memberships", "1_2"))
			assert.Equal(t, []string{"MemberID", "ClubID"}, entityNamed(t, app.Trail, "memberships").Keys)
			for _, reference := range []string{`\"table\":\"members\",\"keys\":[\"id\"]}`, `\"table\":\"clubs\",\"keys\":[\"id\"],\"relation\":\"many_to_many\"`} {
				assert.Contains(t, d.Dump(), reference, "the catalog has the foreign keys and the relations")
			}
		},
		"a soft delete without a key holds the row": func(t *testing.T, d *Deployment) {
			app := d.Restart(nil)
			require.NoError(t, app.AutoMigrate(&Visit{}))
			Must(t, app.Create(&[]Visit{{Guest: "ann"}, {Guest: "bo"}}), app.Delete(&Visit{}, "guest = 'bo'"))
			assert.Equal(t, map[string]string{"Guest": "bo", "DeletedAt": "nil"}, Values(app.Records(t)[1].Entries[0]))
		},
		"a chosen name keeps the history": func(t *testing.T, d *Deployment) {
			firstRun(t, d, nil)
			Must(t, theClient(d.Restart(&Setup{Plugin: gormplugin.Config{Names: map[string]string{"clients": "Patron"}}})).Update("town", "York"))
			app := d.Restart(nil)
			Must(t, app.Model(&Client{ID: 1}).Update("town", "Hull"))
			assert.Equal(t, []string{"create Client 1", "update Patron 1 Town:Leeds>York", "update Patron 1 Town:York>Hull"}, History(t, app.Trail, "Client", "1"))
		},
		"the catalog stays out of queries and counts": func(t *testing.T, d *Deployment) {
			trail := firstRun(t, d, nil).Trail
			days, err := trail.CountByDay(t.Context(), audit.Query{})
			require.NoError(t, err)
			assert.EqualValues(t, 1, days[0].Count)
			report, err := trail.Verify(t.Context())
			require.NoError(t, err)
			assert.True(t, report.OK() && report.Records == 1, "%+v", report)
			purged, err := trail.PurgeBefore(t.Context(), Now())
			require.NoError(t, err)
			assert.EqualValues(t, 1, purged.Records)
			page, err := trail.Query(t.Context(), audit.Query{EventType: audit.EventCatalog})
			require.NoError(t, err)
			assert.NotEmpty(t, page.Transactions)
			assert.ErrorIs(t, trail.Push(t.Context(), audit.Transaction{EventType: audit.EventCatalog}), audit.ErrInvalid)
			assert.Equal(t, audit.Entity{Name: "Client", Table: "clients", Address: "Client@clients", Keys: []string{"ID"}, Fields: []audit.Field{
				{Name: "ID", Column: "id"}, {Name: "Email", Column: "email", Personal: true}, {Name: "Town", Column: "town"}, {Name: "SSN", Column: "ssn", Hidden: "mask"},
			}}, entityNamed(t, d.Reader(audit.Config{}), "Client"))

			before := len(d.Store.Contents().Records)
			Must(t, d.Restart(nil).Model(&Client{ID: 1}).Update("town", "York"))
			d.Stop()
			assert.Len(t, d.Store.Contents().Records, before+1, "a restart that teaches nothing adds nothing")
		},
		"a team that runs its own DDL still starts": func(t *testing.T, d *Deployment) {
			ddl, err := gormplugin.DDL(d.Plain.Name())
			require.NoError(t, err)
			for _, statement := range strings.Split(ddl, ";\n")[:2] { // as the first release had it
				Must(t, d.Plain.Exec(statement))
			}
			firstRun(t, d, &Setup{Plugin: gormplugin.Config{SkipMigration: true}})
			var log bytes.Buffer
			app := d.Restart(&Setup{Plugin: gormplugin.Config{SkipMigration: true}, Trail: audit.Config{Logger: slog.New(slog.NewTextHandler(&log, nil))}})
			Must(t, theClient(app).Update("ssn", "222-22-2222"))
			assert.Equal(t, []string{"create Client 1", "update Client 1 SSN:1****1>2****2"}, History(t, app.Trail, "Client", "1"))
			d.Stop()
			ofTheServer := strings.Count(log.String(), "innodb_flush_log_at_trx_commit") // a throwaway one does not sync
			assert.Equal(t, 1+ofTheServer, strings.Count(log.String(), "\n"), log.String())
			assert.Contains(t, log.String(), "CREATE TABLE")

			app = d.Restart(nil)
			Must(t, theClient(app).Update("ssn", "333-33-3333"))
			assert.Equal(t, "exists map[Email:ann@one.example ID:1 SSN:3****3 Town:Leeds]", StateAt(t, app.Trail, "Client", "1", Now()))
		},
	}
}

// sortedLines puts each line's changes in order, which follow the struct that wrote them.
func sortedLines(lines []string) []string {
	for i, line := range lines {
		words := strings.Fields(line)
		if len(words) == 5 && words[3] > words[4] {
			words[3], words[4] = words[4], words[3]
		}
		lines[i] = strings.Join(words, " ")
	}
	return lines
}
