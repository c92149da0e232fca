package capturetest

import (
	"database/sql"
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"gorm.io/gorm"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/gormplugin"
	"github.com/gormtrail/audit/internal/hide"
)

var lives = flag.Uint64("lives", 4, "how many seeded lives of an application the catalog's replay test runs")

// A life is an application's, through restarts, refactorings and migrations.
type life struct {
	*Deployment
	random *rand.Rand
	setup  *Setup
	// model is the running program's struct for clients, or nil if it has none.
	model any
	// town is that column's present name, and hasTier says that the table has the column tier.
	town    string
	hasTier bool
	// tagSeen says that a program has met Client, and secrets lists the SSNs that were written since.
	tagSeen bool
	secrets []string
	values  int
	// changes counts each row's captured changes, and written lists the values that it has had.
	changes map[string]int
	written map[string][]string
	links   map[[2]uint]int
	moments []moment
}

// A moment is the table clients as it was at one time: values by column, by ID.
type moment struct {
	at   time.Time
	rows map[string]map[string]string
}

func runRandomLives(t *testing.T, target Target) {
	complete, states := 0, 0
	for seed := range *lives {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			l := &life{
				Deployment: NewDeployment(t, target), random: rand.New(rand.NewPCG(20261220, seed)), town: "town",
				setup:   &Setup{Plugin: gormplugin.Config{AfterCommit: seed%2 == 1}},
				changes: map[string]int{}, written: map[string][]string{}, links: map[[2]uint]int{},
			}
			require.NoError(t, l.Plain.AutoMigrate(&Customer{}, &Member{}, &Club{}))
			Must(t, l.Plain.Create(&[]Member{{ID: 1}, {ID: 2}}), l.Plain.Create(&[]Club{{ID: 3}, {ID: 4}}))
			l.restart()
			for range 60 {
				l.step()
				l.moments = append(l.moments, moment{rows: l.rows(), at: Now()})
			}
			sure, all := l.checkStates()
			complete, states = complete+sure, states+all
			l.checkHistories()
		})
	}
	require.Greater(t, 4*complete, states, "too few states are complete for the comparison to mean much")
}

func (l *life) restart() {
	l.Restart(l.setup)
	models := []any{nil, &ClientEmail{}, &Resident{}}
	if l.town == "town" {
		models = []any{nil, &ClientEmail{}, &Client{}, &Customer{}}
	}
	l.model = models[l.random.IntN(len(models))]
	l.t.Logf("restart with %T", l.model)
}

func (l *life) value(id uint, kind string) string {
	l.values++
	value := fmt.Sprintf("%d-%s-%04d-%[1]d", l.values%10, kind, l.values)
	if l.written[fmt.Sprint(id)] = append(l.written[fmt.Sprint(id)], value); kind == "ssn" && l.tagSeen {
		l.secrets = append(l.secrets, value)
	}
	return value
}

// clients begins a statement through the program's struct, or through none.
func (l *life) clients() *gorm.DB {
	if l.model == nil || l.random.IntN(4) == 0 {
		return l.last.Table("clients")
	}
	_, tagged := l.model.(*Client)
	l.tagSeen = l.tagSeen || tagged
	return l.last.Model(map[bool]any{true: &Client{}, false: l.blank()}[tagged])
}

func (l *life) blank() any {
	switch l.model.(type) {
	case *ClientEmail:
		return &ClientEmail{}
	case *Customer:
		return &Customer{}
	}
	return &Resident{}
}

func (l *life) step() {
	t, app, id := l.t, l.last, 1+l.random.UintN(3)
	_, exists := l.rows()[fmt.Sprint(id)]
	switch choice := l.random.IntN(24); {
	case choice < 4:
		l.restart()
	case choice == 4:
		renamed := map[string]string{"town": "city", "city": "town"}[l.town]
		t.Log("rename to", renamed)
		require.NoError(t, app.Migrator().RenameColumn(map[string]any{"city": &Resident{}, "town": &Customer{}}[renamed], l.town, renamed))
		l.town = renamed
		l.restart()
	case choice == 5:
		l.alterTier()
	case choice == 6 && l.random.IntN(3) == 0:
		t.Log("uncaptured update of", id)
		Must(t, app.Exec(Uncapturable(app.DB, fmt.Sprint("UPDATE clients SET email = '", l.value(id, "raw"), "' WHERE id = ", id))))
	case choice == 6 && exists:
		t.Log("raw update of", id)
		Must(t, app.Exec("UPDATE clients SET ssn = ? WHERE id = ?", l.value(id, "ssn"), id))
		l.changes[fmt.Sprint(id)]++
	case choice < 11:
		l.link()
	case !exists:
		t.Log("create", id)
		Must(t, l.clients().Create(columns{"id": id, "email": l.value(id, "email"), "ssn": l.value(id, "ssn")}))
		l.changes[fmt.Sprint(id)]++
	case choice < 14:
		t.Log("delete", id)
		Must(t, l.clients().Where("id = ?", id).Delete(nil))
		l.changes[fmt.Sprint(id)]++
	default:
		column := []string{"email", "ssn", l.town, "tier"}[l.random.IntN(map[bool]int{false: 3, true: 4}[l.hasTier])]
		t.Log("update", id, column)
		Must(t, l.clients().Where("id = ?", id).Update(column, l.value(id, column)))
		l.changes[fmt.Sprint(id)]++
	}
}

// alterTier adds or drops a column, through GORM or while no program runs.
func (l *life) alterTier() {
	statement := map[bool]string{false: "ALTER TABLE clients ADD tier varchar(40) DEFAULT 'basic'", true: "ALTER TABLE clients DROP COLUMN tier"}[l.hasTier]
	l.hasTier = !l.hasTier
	if l.t.Log(statement); l.random.IntN(2) == 0 {
		Must(l.t, l.last.Exec(statement))
		return
	}
	l.Stop()
	Must(l.t, l.Plain.Exec(statement))
	l.restart()
}

// link adds or removes a link, from either end or without a struct.
func (l *life) link() {
	member, club := 1+l.random.UintN(2), 3+l.random.UintN(2)
	linked := l.links[[2]uint{member, club}]%2 == 1
	l.links[[2]uint{member, club}]++
	association, other := l.last.Model(&Member{ID: member}).Association, any(&Club{ID: club})
	name, row := "Clubs", columns{"member_id": member, "club_id": club}
	switch way := l.random.IntN(3); {
	case way == 0 && linked:
		Must(l.t, l.last.Table("memberships").Where(row).Delete(nil))
		return
	case way == 0:
		Must(l.t, l.last.Table("memberships").Create(row))
		return
	case way == 1:
		association, other, name = l.last.Model(&Club{ID: club}).Association, &Member{ID: member}, "Members"
	}
	if linked {
		require.NoError(l.t, association(name).Delete(other))
	} else {
		require.NoError(l.t, association(name).Append(other))
	}
}

// rows reads the table without the plugin, and calls the column of towns "town".
func (l *life) rows() map[string]map[string]string {
	names := append([]string{"id", "email", "ssn", l.town}, map[bool][]string{true: {"tier"}}[l.hasTier]...)
	result, err := l.Plain.Raw("SELECT " + strings.Join(names, ", ") + " FROM clients").Rows()
	require.NoError(l.t, err)
	defer result.Close()
	names[3] = "town"
	rows := map[string]map[string]string{}
	for result.Next() {
		values, targets, row := make([]sql.NullString, len(names)), make([]any, len(names)), map[string]string{}
		for i := range values {
			targets[i] = &values[i]
		}
		require.NoError(l.t, result.Scan(targets...))
		for i, value := range values {
			row[names[i]] = map[bool]string{true: value.String, false: "nil"}[value.Valid]
		}
		rows[row["id"]] = row
	}
	require.NoError(l.t, result.Err())
	return rows
}

// checkStates requires each complete state to be the row as it was, as told by a Trail without the plugin.
func (l *life) checkStates() (complete, all int) {
	l.Stop()
	trail, entity := l.Reader(audit.Config{}), l.entity()
	columnOf := map[string]string{"Mail": "email", "Address": "email", "city": "town", "City": "town"}
	for i, m := range l.moments {
		for id := range l.changes {
			state, err := trail.StateAt(l.t.Context(), audit.EntityRef{Name: entity.Name, ID: id}, m.at)
			require.NoError(l.t, err)
			if all++; !state.Complete {
				continue
			}
			complete++
			got := map[string]string{}
			for name, value := range state.Fields {
				column, ok := columnOf[name]
				if !ok {
					column = strings.ToLower(name)
				}
				require.NotContains(l.t, got, column)
				if got[column] = show(value); column == "ssn" && got[column] == hide.Mask(m.rows[id]["ssn"]) {
					got[column] = m.rows[id]["ssn"]
				}
			}
			require.Equal(l.t, m.rows[id] != nil, state.Exists, "row %s after step %d", id, i+1)
			require.True(l.t, maps.Equal(m.rows[id], got), "row %s after step %d was %v, not %v", id, i+1, m.rows[id], got)
		}
	}
	return complete, all
}

func (l *life) entity() audit.Entity {
	entities, err := l.Reader(audit.Config{}).Entities(l.t.Context())
	require.NoError(l.t, err)
	entities = slices.DeleteFunc(entities, func(e audit.Entity) bool { return e.Table != "clients" })
	require.Len(l.t, entities, 1)
	return entities[0]
}

// checkHistories requires one history for each row under each name, no tagged value in clear, and none after an erasure.
func (l *life) checkHistories() {
	t, trail, entity := l.t, l.Reader(audit.Config{}), l.entity()
	for _, secret := range l.secrets {
		require.NotContains(t, l.Dump(), secret)
	}
	keys := entityNamed(t, trail, "memberships").Keys
	for link, count := range l.links {
		if strings.HasPrefix(strings.ToLower(keys[0]), "club") {
			link[0], link[1] = link[1], link[0]
		}
		require.Len(t, History(t, trail, "memberships", fmt.Sprintf("%d_%d", link[0], link[1])), count)
	}
	names := append([]string{entity.Name}, entity.Aliases...)
	for id, count := range l.changes {
		for _, name := range names {
			require.Len(t, History(t, trail, name, id), count, "%s %s", name, id)
		}
		number, _ := strconv.Atoi(id)
		require.Empty(t, Erase(t, trail, names[number%len(names)], id).Unmatched)
		dump := l.Dump()
		for _, value := range l.written[id] {
			require.NotContains(t, dump, value)
		}
	}
	report, err := trail.Verify(t.Context())
	require.NoError(t, err)
	require.True(t, report.OK(), "%+v", report)
}
