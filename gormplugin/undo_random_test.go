package gormplugin_test

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/stretchr/testify/require"
	"gorm.io/gorm"
	"gorm.io/gorm/clause"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/gormplugin"
	"github.com/gormtrail/audit/internal/testing/capturetest"
)

var undoSeeds = flag.Uint64("undo-seeds", 2, "how many random histories to undo on each database and schema")

type (
	// A Ward and its chief refer to each other.
	Ward struct {
		ID      int64 `gorm:"autoIncrement:false"`
		Name    string
		ChiefID *int64
	}
	Nurse struct {
		ID        int64 `gorm:"autoIncrement:false"`
		WardID    int64
		MentorID  *int64
		Badge     int64
		Doubled   int64 `gorm:"->"`
		Note      *string
		Pay       string
		Rate      float64
		Active    bool
		Photo     []byte
		HiredAt   time.Time
		UpdatedAt time.Time
		DeletedAt gorm.DeletedAt
	}
	NurseSkill struct {
		NurseID int64  `gorm:"primaryKey;autoIncrement:false"`
		Skill   string `gorm:"primaryKey"`
		Level   int64
	}
	// A Pager has no key.
	Pager struct {
		Floor int64
		Text  *string
	}
)

var hospitalTables = []string{"wards", "nurses", "nurse_skills", "pagers"}

// newHospital makes those tables, with foreign keys that refuse a change or that pass it on.
func newHospital(t *testing.T, open func() gorm.Dialector, cascading bool) *App {
	app := capturetest.NewApp(t, open(), nil)
	words := map[string][]string{
		"sqlite":   {"$bytes", "blob", "$time", "datetime", "$chief", " REFERENCES nurses (id) $nulling"},
		"postgres": {"$bytes", "bytea", "$time", "timestamptz", "$chief", ""},
		"mysql":    {"$bytes", "blob", "$time", "datetime(6)", "$chief", ""},
	}[app.Name()]
	actions := strings.NewReplacer("$following", "", "$nulling", "")
	if cascading {
		actions = strings.NewReplacer("$following", "ON DELETE CASCADE ON UPDATE CASCADE", "$nulling", "ON DELETE SET NULL")
	}
	statements := []string{
		"CREATE TABLE wards (id bigint PRIMARY KEY, name varchar(20) UNIQUE, chief_id bigint$chief)",
		`CREATE TABLE nurses (id bigint PRIMARY KEY, ward_id bigint NOT NULL, mentor_id bigint, badge bigint NOT NULL UNIQUE,
			doubled bigint GENERATED ALWAYS AS (badge * 2) STORED, note varchar(40), pay decimal(12, 2), rate double precision, active boolean,
			photo $bytes, hired_at $time, updated_at $time, deleted_at $time,
			FOREIGN KEY (ward_id) REFERENCES wards (id) $following, FOREIGN KEY (mentor_id) REFERENCES nurses (id) $nulling)`,
		"CREATE TABLE nurse_skills (nurse_id bigint, skill varchar(20), level bigint, PRIMARY KEY (nurse_id, skill), FOREIGN KEY (nurse_id) REFERENCES nurses (id) $following)",
		"CREATE TABLE pagers (floor bigint, text varchar(40))",
	}
	if app.Name() != "sqlite" {
		statements = append(statements, "ALTER TABLE wards ADD FOREIGN KEY (chief_id) REFERENCES nurses (id) $nulling")
	}
	for _, statement := range statements {
		succeed(t, app.Exec(actions.Replace(strings.NewReplacer(words...).Replace(statement))))
	}
	return app
}

type hospitalDice struct{ *rand.Rand }

func (d hospitalDice) id() int64 { return 1 + d.Int64N(6) }

func (d hospitalDice) maybeID() *int64 { return oneOf(d, nil, new(d.id())) }

func (d hospitalDice) text() *string {
	return oneOf(d, nil, new(""), new("a"), new("A"), new("a "), new("O'Neil ? $1 \\_"), new("Zoë 🙂"), new("[REDACTED]"), new("1234"))
}

func oneOf[T any](d hospitalDice, values ...T) T { return values[d.IntN(len(values))] }

func (d hospitalDice) nurse() Nurse {
	return Nurse{
		ID: d.id(), WardID: 1 + d.Int64N(2), MentorID: d.maybeID(), Badge: d.Int64N(30), Note: d.text(), Pay: oneOf(d, "0", "12.5", "-0.01", "9999999999.99"),
		Rate: oneOf(d, 0, 0.1, -1e-7, 1.0/3, 1e21), Active: d.IntN(2) == 0, Photo: oneOf(d, nil, []byte{0, 255}, []byte("text")),
		HiredAt: time.UnixMicro(1e15 + d.Int64N(1e15)),
	}
}

// write makes one random write, which the database may well refuse.
func (d hospitalDice) write(tx *gorm.DB) error {
	nurses, some := tx.Model(&Nurse{}), func(db *gorm.DB) *gorm.DB { return db.Where("id IN ?", []int64{d.id(), d.id(), d.id()}) }
	skill := NurseSkill{NurseID: d.id(), Skill: oneOf(d, "a_b", "c\\", "d"), Level: d.Int64N(3)}
	switch n := d.nurse(); d.IntN(24) {
	case 0, 1:
		return tx.Create(&Ward{ID: 1 + d.Int64N(3), Name: fmt.Sprint("ward ", d.id()), ChiefID: oneOf(d, nil, d.maybeID())}).Error
	case 2, 3, 4:
		return tx.Create(&n).Error
	case 5: // two that refer to each other, where the database allows that
		other := d.nurse()
		n.MentorID, other.MentorID = oneOf(d, nil, &other.ID), &n.ID
		return tx.Create([]Nurse{n, other}).Error
	case 6:
		return tx.Clauses(clause.OnConflict{Columns: []clause.Column{{Name: "id"}}, DoUpdates: clause.AssignmentColumns([]string{"note", "pay", "photo"})}).Create(&n).Error
	case 7:
		return tx.Model(&n).Select("Note", "Pay", "Rate", "Active", "Photo", "HiredAt").Updates(&n).Error
	case 8:
		return some(nurses).Update("mentor_id", d.maybeID()).Error
	case 9:
		return some(tx.Model(&Ward{})).Update("chief_id", d.maybeID()).Error
	case 10:
		return some(nurses).Update("badge", gorm.Expr("badge + ?", oneOf(d, -1, 1, 40))).Error
	case 11:
		return swapBadges(tx)
	case 12:
		return some(nurses).Update("id", gorm.Expr("id + ?", oneOf(d, -1, 1))).Error
	case 13:
		return some(tx.Model(&Ward{})).Update("id", gorm.Expr("id + ?", oneOf(d, -1, 1))).Error
	case 14:
		return some(tx).Delete(&Nurse{}).Error
	case 15:
		return some(nurses.Unscoped()).Update("deleted_at", nil).Error
	case 16:
		return oneOf(d, func() error { return some(tx.Unscoped()).Delete(&Nurse{}).Error }, func() error { return tx.Delete(&Ward{ID: d.id()}).Error })()
	case 17, 18:
		return tx.Save(&skill).Error
	case 19:
		return tx.Model(&NurseSkill{}).Where("nurse_id <= ?", d.id()).Update(oneOf(d, "nurse_id", "level"), d.id()).Error
	case 20:
		return tx.Where("nurse_id = ?", d.id()).Delete(&NurseSkill{}).Error
	case 21:
		return tx.Create([]Pager{{Floor: d.Int64N(3), Text: d.text()}, {Floor: 1}}).Error
	case 22:
		return tx.Model(&Pager{}).Where("floor <= ?", d.Int64N(3)).Update("floor", gorm.Expr("floor + 1")).Error
	}
	return tx.Where("floor = ?", d.Int64N(4)).Delete(&Pager{}).Error
}

func swapBadges(tx *gorm.DB) error {
	var two []Nurse
	if err := tx.Order("badge").Limit(2).Find(&two).Error; err != nil || len(two) < 2 {
		return err
	}
	for i, badge := range []int64{-1000, two[0].Badge, two[1].Badge} {
		if err := tx.Model(&Nurse{ID: two[i%2].ID}).Update("badge", badge).Error; err != nil {
			return err
		}
	}
	return nil
}

func TestUndoingRandomTransactionsNewestFirstRestoresEachEarlierState(t *testing.T) {
	t.Parallel()
	for name, cascading := range map[string]bool{"Restricting": false, "Cascading": true} {
		t.Run(name, func(t *testing.T) {
			onUndoDatabases(t, func(t *testing.T, open func() gorm.Dialector) {
				app := newHospital(t, open, cascading)
				for seed := range *undoSeeds {
					undoRandomHistory(t, app, seed)
				}
				verified(t, app.Trail)
			})
		})
	}
}

func undoRandomHistory(t *testing.T, app *App, seed uint64) {
	const transactions = 10
	d := hospitalDice{rand.New(rand.NewPCG(seed, 17))}
	states, ids := [][]string{contents(t, app, hospitalTables...)}, []uuid.UUID{}
	describe := func(id uuid.UUID) string {
		page, err := app.Trail.Query(t.Context(), audit.Query{PartOf: id, OldestFirst: true})
		require.NoError(t, err)
		return fmt.Sprintf("seed %d: %s", seed, strings.Join(capturetest.Describe(page.Transactions), "\n"))
	}
	for last := latest(t, app).ID; len(ids) < transactions; {
		id := committed(t, app, func(tx *gorm.DB) {
			for range 1 + d.IntN(12) {
				// Another actor begins another record, and a write that is refused leaves the rest standing.
				_ = tx.WithContext(as(oneOf(d, "ann", "ann", "ann", "bob"))).Transaction(d.write)
			}
		})
		if id != last {
			last, ids, states = id, append(ids, id), append(states, contents(t, app, hospitalTables...))
		}
	}
	undoTo := func(id uuid.UUID, state []string) uuid.UUID {
		result, err := gormplugin.Undo(t.Context(), app.DB, id)
		if now := contents(t, app, hospitalTables...); err != nil || !slices.Equal(state, now) {
			require.NoError(t, err, describe(id))
			require.Equal(t, state, now, describe(id))
		}
		return result.Record
	}
	for i, id := range slices.Backward(ids) {
		ids[i] = undoTo(id, states[i])
	}
	// Undoing the undos leads forward again, and leaves rows for the next history.
	for i, id := range ids {
		undoTo(id, states[i+1])
	}
}
