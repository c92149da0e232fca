package gormplugin_test

import (
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"gorm.io/gorm"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/gormplugin"
	"github.com/gormtrail/audit/internal/testing/capturetest"
	"github.com/gormtrail/audit/internal/testing/testenv"
)

type values = map[string]any

func execAll(t *testing.T, db *gorm.DB, statements ...string) {
	t.Helper()
	for _, statement := range statements {
		require.NoError(t, db.Exec(statement).Error, statement)
	}
}

func TestUndoNeverCascadesToARowThatTheTransactionDidNotTouch(t *testing.T) {
	onUndoDatabases(t, func(t *testing.T, open func() gorm.Dialector) {
		app, ctx := capturetest.NewApp(t, open(), &Setup{Plugin: gormplugin.Config{Except: []any{"notes"}}}), t.Context()
		execAll(t, app.DB, "CREATE TABLE shelves (id bigint PRIMARY KEY, code varchar(9) UNIQUE)",
			"CREATE TABLE books (id bigint PRIMARY KEY, shelf_id bigint, FOREIGN KEY (shelf_id) REFERENCES shelves (id) ON DELETE CASCADE ON UPDATE CASCADE)",
			"CREATE TABLE notes (code varchar(9), FOREIGN KEY (code) REFERENCES shelves (code) ON DELETE SET NULL ON UPDATE CASCADE)")
		tables := []string{"shelves", "books", "notes"}
		id := committed(t, app, func(tx *gorm.DB) {
			succeed(t, tx.Table("shelves").Create([]values{{"id": 1, "code": "a"}, {"id": 2, "code": "b"}, {"id": 3, "code": "c"}}), tx.Table("books").Create(values{"id": 1, "shelf_id": 1}))
		})
		succeed(t, app.Table("books").Create(values{"id": 2, "shelf_id": 1}), app.Table("notes").Create(values{"code": "b"}))
		result := refuses(ctx, t, app, id, gormplugin.ErrCannotUndo, "shelves 1: rows of books that are not being undone refer to it, and their foreign key's cascade", tables...)
		assert.Len(t, result.Refused, 2)
		result = undone(t, app, id, gormplugin.UndoOptions{SkipRefused: true})
		assert.Equal(t, []int64{2, 2, 2, 1}, []int64{result.Removed, result.Skipped, count(t, app.DB, "shelves"), count(t, app.DB, "books")})

		id = wrote(t, app, app.Table("shelves").Where("id = 1").Update("code", "z"))
		succeed(t, app.Table("notes").Create(values{"code": "z"}))
		refuses(ctx, t, app, id, gormplugin.ErrCannotUndo, "rows of notes", tables...)
		id = wrote(t, app, app.Table("shelves").Where("id = 2").Update("id", 7))
		succeed(t, app.Table("books").Create(values{"id": 3, "shelf_id": 7}))
		refuses(ctx, t, app, id, gormplugin.ErrCannotUndo, "rows of books", tables...)

		if app.Name() != "mysql" {
			execAll(t, app.DB, "CREATE TABLE rooms (id bigint PRIMARY KEY, floor bigint, door bigint GENERATED ALWAYS AS (floor * 100) STORED UNIQUE)")
			succeed(t, app.Table("rooms").Create(values{"id": 1, "floor": 1}))
			id = wrote(t, app, app.Table("rooms").Where("id = 1").Update("floor", 2))
			execAll(t, app.DB, "CREATE TABLE plates (door bigint REFERENCES rooms (door) ON UPDATE CASCADE)")
			succeed(t, app.Table("plates").Create(values{"door": 200}))
			refuses(ctx, t, app, id, gormplugin.ErrCannotUndo, "rows of plates", "rooms", "plates")
		}
	})
}

func TestUndoRefusesACascadeIntoRowsThatItsRoleCannotSee(t *testing.T) {
	t.Parallel()
	app, role := capturetest.NewApp(t, postgresTarget(t)(), nil), testenv.DatabaseName()
	execAll(t, app.DB, "CREATE TABLE shelves (id int PRIMARY KEY)", "CREATE TABLE books (shelf_id int REFERENCES shelves ON DELETE CASCADE)",
		"ALTER TABLE books ENABLE ROW LEVEL SECURITY", "CREATE ROLE "+role+" IN ROLE pg_read_all_data, pg_write_all_data")
	defer execAll(t, app.DB, "DROP ROLE "+role)
	id := wrote(t, app, app.Table("shelves").Create(values{"id": 1}))
	behindTheBack(t, app, "INSERT INTO books VALUES (1)")
	committed(t, app, func(tx *gorm.DB) {
		execAll(t, tx, "SET LOCAL ROLE "+role)
		_, err := gormplugin.Undo(t.Context(), tx, id)
		assert.ErrorContains(t, err, "row-level security may hide rows of books")
	})
	assert.EqualValues(t, 1, count(t, app.DB, "books"))
}

func TestUndoAfterTheColumnsHaveChanged(t *testing.T) {
	onUndoDatabases(t, func(t *testing.T, open func() gorm.Dialector) {
		app, ctx := capturetest.NewApp(t, open(), nil), t.Context()
		execAll(t, app.DB, "CREATE TABLE inns (id bigint PRIMARY KEY, town varchar(9), fax varchar(9))")
		inns := func(id int) *gorm.DB { return app.Table("inns").Where("id = ?", id) }
		succeed(t, app.Table("inns").Create([]values{{"id": 1, "town": "Bath", "fax": "1"}, {"id": 2, "town": "York", "fax": "2"}, {"id": 3, "town": "Hull", "fax": "3"}}))
		moved, faxed := wrote(t, app, inns(1).Update("town", "Ely")), wrote(t, app, inns(1).Update("fax", "9"))
		closed, alsoClosed := wrote(t, app, inns(2).Delete(nil)), wrote(t, app, inns(3).Delete(nil))
		opened := wrote(t, app, app.Table("inns").Create(values{"id": 4}))

		execAll(t, app.DB, "ALTER TABLE inns RENAME COLUMN town TO city", "ALTER TABLE inns DROP COLUMN fax", "ALTER TABLE inns RENAME TO hotels")
		undone(t, app, moved)
		undone(t, app, closed)
		var cities []string
		succeed(t, app.Table("hotels").Where("id < 4").Order("id").Pluck("city", &cities))
		assert.Equal(t, []string{"Bath", "York"}, cities)
		refuses(ctx, t, app, faxed, gormplugin.ErrCannotUndo, "(fax): its column has been dropped", "hotels")

		behindTheBack(t, app, "ALTER TABLE hotels ADD COLUMN stars bigint DEFAULT 3")
		refuses(ctx, t, app, alsoClosed, gormplugin.ErrCannotUndo, "(stars): the row was recorded without this column", "hotels")
		rated := wrote(t, app, app.Table("hotels").Where("id = 4").Update("stars", 5))
		refuses(ctx, t, app, opened, gormplugin.ErrChangedSince, "(stars)", "hotels")
		undone(t, app, rated)
		undone(t, app, opened)

		execAll(t, app.DB, "ALTER TABLE hotels ADD COLUMN fax varchar(9) DEFAULT '9'")
		refuses(ctx, t, app, faxed, gormplugin.ErrCannotUndo, "(fax): its column has been replaced", "hotels")
		execAll(t, app.DB, "DROP TABLE hotels")
		refuses(ctx, t, app, rated, gormplugin.ErrCannotUndo, "its table has been dropped")
	})
}

func TestUndoRestoresEachTypeExactly(t *testing.T) {
	onUndoDatabases(t, func(t *testing.T, open func() gorm.Dialector) {
		app := capturetest.NewApp(t, open(), nil)
		columns := map[string][][3]string{ // a type, and two values
			"postgres": {
				{"bigint GENERATED ALWAYS AS (id * 2) STORED", "DEFAULT", "DEFAULT"}, {"real", "0.1", "'NaN'"}, {"float8", "'-Infinity'", "1e-300"}, {"numeric", "1.500", "1e40"},
				{"money", "12.5", "-3"}, {"timestamp", "'2026-03-29 02:30:00.000001'", "'infinity'"}, {"timestamptz", "'1901-01-01 00:00+05'", "'0001-01-01Z'"},
				{"date", "'2026-04-16'", "'1066-10-14'"}, {"timetz", "'10:00+02'", "'23:59:59.9Z'"}, {"interval", "'1 mon 2 days'", "'-1 s'"}, {"bytea", `'\x00ff'`, "''"},
				{"json", `'{"b": 1,  "a": 2}'`, "'null'"}, {"jsonb", `'[1, "x"]'`, "'{}'"}, {"text[]", `'{a,"b c",NULL}'`, "'{}'"}, {"uuid", "gen_random_uuid()", "gen_random_uuid()"},
				{"char(4)", "'a'", "'abcd'"}, {"bit(3)", "B'101'", "B'000'"}, {"inet", "'10.0.0.1'", "'::1/64'"}, {"point", "'(1,2)'", "'(0,0)'"}, {"boolean", "true", "false"},
			},
			"mysql": {
				{"bigint AS (2 * 2) VIRTUAL", "DEFAULT", "DEFAULT"}, {"float", "0.1", "16777216"}, {"double", "0.1", "1e-300"}, {"decimal(40, 20)", "1.00000000000000000001", "-2"},
				{"bigint unsigned", "18446744073709551615", "0"}, {"tinyint(1)", "1", "5"}, {"bit(9)", "257", "0"}, {"bit(1)", "1", "0"}, {"year", "2026", "1901"},
				{"datetime(6)", "'2026-04-16 10:00:00.000001'", "'1000-01-01'"}, {"timestamp NULL", "'2026-04-16 10:00:00'", "'2001-01-01'"}, {"date", "'2026-04-16'", "'1066-10-14'"},
				{"time(3)", "'-100:00:00.5'", "'00:00'"}, {"enum('a', '1')", "'1'", "'a'"}, {"set('a', 'b')", "'a,b'", "''"}, {"json", `'{"b": 1,  "a": 2}'`, "'null'"},
				{"varbinary(4)", "x'00ff'", "''"}, {"varchar(4) CHARACTER SET latin1", "'é '", "'E'"}, {"point", "POINT(1, 2)", "POINT(0, 0)"},
			},
			"sqlite": {
				{"integer AS (id * 2)", "", ""}, {"real", "0.1", "1e-300"}, {"numeric", "9007199254740993", "1.5"}, {"text", "'1.50'", "char(0, 97)"}, {"blob", "x'00ff'", "x''"},
				{"datetime", "'2026-04-16 10:00:00'", "'2001-01-01 00:00:00'"}, {"date", "'2026-04-16'", "'1066-10-14'"}, {"timestamp", "'2026-04-16T10:00:00.5+02:00'", "'2001-01-01T00:00:00+02:00'"},
				{"datetime", "1776333600", "0"}, {"boolean", "1", "0"}, {"uuid", "x'00ff00'", "x'010203'"}, {"varchar", "x'6162'", "x'63'"}, {"", "1234", "5"}, {"", "'abcd'", "'1234'"},
			},
		}[app.Name()]
		definitions, names, rows := []string{"id bigint PRIMARY KEY"}, []string{"id"}, [][]string{{"1"}, {"2"}, {"3"}, {"4"}}
		if app.Name() == "postgres" {
			definitions[0] = "id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY"
			rows = [][]string{{"DEFAULT"}, {"DEFAULT"}, {"DEFAULT"}, {"DEFAULT"}}
		}
		cleared := values{}
		for i, column := range columns {
			name := "c" + string(rune('a'+i))
			if definitions = append(definitions, name+" "+column[0]); i > 0 {
				names, cleared[name] = append(names, name), nil
				for j := range rows {
					rows[j] = append(rows[j], column[1+j%2])
				}
			}
		}
		behindTheBack(t, app, "CREATE TABLE samples ("+strings.Join(definitions, ", ")+")")
		for _, row := range rows {
			behindTheBack(t, app, "INSERT INTO samples ("+strings.Join(names, ", ")+") VALUES ("+strings.Join(row, ", ")+")")
		}
		tables := []string{"samples"}
		roundTrip(t, app, tables, func(tx *gorm.DB) { succeed(t, tx.Table("samples").Where("id < 3").Updates(cleared)) })
		roundTrip(t, app, tables, func(tx *gorm.DB) { succeed(t, tx.Table("samples").Where("id < 3").Delete(nil)) })

		behindTheBack(t, app, "CREATE TABLE keyless ("+strings.Join(definitions[2:], ", ")+")", "INSERT INTO keyless SELECT "+strings.Join(names[1:], ", ")+" FROM samples")
		roundTrip(t, app, []string{"keyless"}, func(tx *gorm.DB) { succeed(t, tx.Table("keyless").Where("cb > 0.5 OR cb < 0.05").Update("cb", 7)) })
	})
}

func TestUndoUnderDeferredConstraints(t *testing.T) {
	onUndoDatabases(t, func(t *testing.T, open func() gorm.Dialector) {
		app := capturetest.NewApp(t, open(), nil)
		tables := []string{"hens", "eggs"}
		switch app.Name() {
		case "mysql":
			t.Skip("MySQL defers no constraint")
		case "sqlite":
			execAll(t, app.DB, "CREATE TABLE hens (id int PRIMARY KEY, egg int NOT NULL REFERENCES eggs)", "CREATE TABLE eggs (id int PRIMARY KEY, hen int NOT NULL REFERENCES hens)")
		default:
			execAll(t, app.DB, "CREATE TABLE hens (id int PRIMARY KEY, egg int NOT NULL)", "CREATE TABLE eggs (id int PRIMARY KEY, hen int NOT NULL REFERENCES hens DEFERRABLE)",
				"ALTER TABLE hens ADD FOREIGN KEY (egg) REFERENCES eggs DEFERRABLE", "CREATE TABLE seats (id int PRIMARY KEY DEFERRABLE, place int UNIQUE DEFERRABLE, guest text)")
			behindTheBack(t, app, "INSERT INTO seats VALUES (1, 1, 'a'), (2, 2, 'b')")
			for _, column := range []string{"place", "id"} {
				roundTrip(t, app, []string{"seats"}, func(tx *gorm.DB) {
					succeed(t, tx.Table("seats").Where("true").Update(column, gorm.Expr("3 - "+column)))
				})
			}
		}
		roundTrip(t, app, tables, func(tx *gorm.DB) {
			execAll(t, tx, map[string]string{"sqlite": "PRAGMA defer_foreign_keys = 1", "postgres": "SET CONSTRAINTS ALL DEFERRED"}[app.Name()])
			succeed(t, tx.Table("hens").Create(values{"id": 1, "egg": 1}), tx.Table("eggs").Create(values{"id": 1, "hen": 1}))
		})
	})
}

func TestUndoRefusesWhereTheDatabaseWouldDoSomethingElse(t *testing.T) {
	onUndoDatabases(t, func(t *testing.T, open func() gorm.Dialector) {
		app, ctx := capturetest.NewApp(t, open(), nil), t.Context()
		execAll(t, app.DB, "CREATE TABLE signs (id bigint PRIMARY KEY, text varchar(9))")
		succeed(t, app.Table("signs").Create(values{"id": 1, "text": "open"}))
		id := wrote(t, app, app.Table("signs").Where("id = 1").Update("text", "SHUT"))
		behindTheBack(t, app, map[string][]string{
			"sqlite": {"CREATE TRIGGER loud AFTER UPDATE ON signs BEGIN UPDATE signs SET text = upper(text); END"},
			"mysql":  {"CREATE TRIGGER loud BEFORE UPDATE ON signs FOR EACH ROW SET NEW.text = upper(NEW.text)"},
			"postgres": {
				"CREATE FUNCTION loud() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN NEW.text = upper(NEW.text); RETURN NEW; END'",
				"CREATE TRIGGER loud BEFORE UPDATE ON signs FOR EACH ROW EXECUTE FUNCTION loud()",
			},
		}[app.Name()]...)
		refuses(ctx, t, app, id, gormplugin.ErrCannotUndo, "signs 1 (text): the database does not store what is written", "signs")

		switch app.Name() {
		case "sqlite":
			execAll(t, app.DB, "CREATE TABLE pegs (id int PRIMARY KEY, coat text UNIQUE ON CONFLICT REPLACE)")
			succeed(t, app.Table("pegs").Create(values{"id": 1, "coat": "red"}))
			id = wrote(t, app, app.Table("pegs").Where("id = 1").Delete(nil))
			succeed(t, app.Table("pegs").Create(values{"id": 2, "coat": "red"}))
			refuses(ctx, t, app, id, gormplugin.ErrCannotUndo, "unique values", "pegs")
		case "mysql":
			execAll(t, app.DB, "CREATE TABLE pegs (id int PRIMARY KEY) ENGINE = MyISAM")
			refuses(ctx, t, app, wrote(t, app, app.Table("pegs").Create(values{"id": 1})), gormplugin.ErrCannotUndo, "cannot roll back", "pegs")
		default:
			execAll(t, app.DB, "CREATE TABLE pegs (id int PRIMARY KEY)", "CREATE TABLE hooks (size int) INHERITS (pegs)")
			succeed(t, app.Table("hooks").Create(values{"id": 1, "size": 2}))
			refuses(ctx, t, app, wrote(t, app, app.Table("pegs").Where("id = 1").Delete(nil)), gormplugin.ErrCannotUndo, "inherit", "pegs")
		}
	})
}

func TestUndoAndLoadAtKeepSchemasAndPartitionsApart(t *testing.T) {
	t.Parallel()
	app, ctx := capturetest.NewApp(t, postgresTarget(t)(), nil, &Sticker{}), t.Context()
	execAll(t, app.DB, "CREATE SCHEMA acme", "CREATE TABLE acme.stickers (LIKE stickers INCLUDING ALL)", "CREATE SCHEMA globex", "CREATE TABLE globex.stickers (LIKE stickers INCLUDING ALL)",
		"CREATE TABLE visits (id int, zone text, PRIMARY KEY (id, zone)) PARTITION BY LIST (zone)",
		"CREATE TABLE visits_eu PARTITION OF visits FOR VALUES IN ('eu')", "CREATE TABLE visits_us PARTITION OF visits FOR VALUES IN ('us')")
	tables := []string{"stickers", "acme.stickers", "globex.stickers", "visits"}
	inAcme := func(tx *gorm.DB) *gorm.DB { execAll(t, tx, "SET LOCAL search_path = acme"); return tx }
	succeed(t, app.Create(&Sticker{ID: 1, Text: "home"}), app.Table("globex.stickers").Create(&Sticker{ID: 1, Text: "globex"}))
	committed(t, app, func(tx *gorm.DB) { succeed(t, inAcme(tx).Create(&Sticker{ID: 1, Text: "acme"})) })
	roundTrip(t, app, tables, func(tx *gorm.DB) { succeed(t, tx.Table("globex.stickers").Delete(&Sticker{ID: 1})) })
	roundTrip(t, app, tables, func(tx *gorm.DB) { succeed(t, inAcme(tx).Model(&Sticker{ID: 1}).Update("text", "home")) })
	roundTrip(t, app, tables, func(tx *gorm.DB) {
		succeed(t, tx.Table("visits_eu").Create(values{"id": 1, "zone": "eu"}), tx.Table("visits").Where("id = 1").Update("zone", "us"))
	})
	id := wrote(t, app, app.Model(&Sticker{ID: 1}).Update("text", "acme"))
	committed(t, app, func(tx *gorm.DB) {
		_, err := gormplugin.Undo(ctx, inAcme(tx), id)
		require.NoError(t, err)
	})
	loads := func(db *gorm.DB, text string) {
		t.Helper()
		sticker := Sticker{ID: 1}
		state, err := gormplugin.LoadAt(ctx, db, &sticker, time.Now())
		require.NoError(t, err)
		assert.True(t, state.Complete, "%+v", state.Doubts)
		assert.Equal(t, text, sticker.Text)
	}
	loads(app.DB, "home")
	loads(app.Table("globex.stickers"), "globex")
	committed(t, app, func(tx *gorm.DB) { loads(inAcme(tx), "acme") })
	page, err := app.Trail.Query(ctx, audit.Query{EntityName: "Sticker@acme.stickers"})
	require.NoError(t, err)
	assert.Len(t, page.Transactions, 5)
}
