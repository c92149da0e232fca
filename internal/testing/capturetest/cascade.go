package capturetest

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"gorm.io/gorm"
	"gorm.io/gorm/clause"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/gormplugin"
	"github.com/gormtrail/audit/internal/testing/testenv"
)

// A Blog has Posts that go with it.
type Blog struct {
	ID    uint
	Slug  string `gorm:"size:20;uniqueIndex"`
	Posts []Post `gorm:"constraint:OnDelete:CASCADE,OnUpdate:CASCADE"`
}

// A Post has Replies that outlive it.
type Post struct {
	ID      uint
	BlogID  uint
	Email   string  `gorm:"size:40" audit:"mask"`
	Replies []Reply `gorm:"constraint:OnDelete:SET NULL"`
}

// A Reply may have lost its Post.
type Reply struct {
	ID     uint
	PostID *uint
}

// Caused returns the entries since the last call, each as Describe has it and with its cause, as
// in "delete Post 1 < Blog.BlogID". Those of one record are sorted, and joined.
func (a *App) Caused(tb require.TestingT) (all []string) {
	for _, record := range a.Records(tb) {
		parts := strings.Split(Describe([]audit.Transaction{record})[0], "; ")
		for i := range record.Entries {
			if cause, ok := record.Cascade(i); ok {
				parts[i] += " < " + cause.From + "." + strings.Join(cause.Fields, ",")
			}
		}
		slices.Sort(parts)
		all = append(all, strings.Join(parts, "; "))
	}
	return all
}

// Prepare runs SQL that the trail is not to hear of.
func (a *App) Prepare(tb require.TestingT, statements ...string) {
	for _, statement := range statements {
		require.NoError(tb, a.Clauses(gormplugin.Skip()).Exec(statement).Error, statement)
	}
}

// Expect requires a write to work and leave the records that Caused would give.
func (a *App) Expect(tb require.TestingT, result *gorm.DB, records ...string) {
	require.NoError(tb, result.Error)
	require.Equal(tb, records, a.Caused(tb))
}

// Family returns the DDL of a table with the key id, and of one that refers to it by parent with some rules.
func Family(parent, child, rules string) []string {
	return []string{
		"CREATE TABLE " + parent + " (id int PRIMARY KEY, note int)",
		"CREATE TABLE " + child + " (id int PRIMARY KEY, parent int, note int, FOREIGN KEY (parent) REFERENCES " + parent + " (id) " + rules + ")",
		"INSERT INTO " + parent + " (id) VALUES (1), (2), (3)",
		"INSERT INTO " + child + " (id, parent) VALUES (1, 1), (2, 2), (3, 3)",
	}
}

// Remove deletes a table's rows without a struct.
func Remove(db *gorm.DB, table, where string, args ...any) *gorm.DB {
	return db.Table(table).Where(where, args...).Delete(nil)
}

// RunCascades checks what foreign keys leave in the trail. On SQLite, the target must turn them on.
func RunCascades(t *testing.T, target Target) {
	open := target(t)
	reversing := audit.StageFunc(func(_ context.Context, record *audit.Transaction) error {
		if record.UserID == "reverser" {
			slices.Reverse(record.Entries)
			record.Entries, record.Metadata["audit.cascade:nodes from forged by id"] = record.Entries[1:], "true"
		}
		return nil
	})
	app := NewApp(t, open(), &Setup{Plugin: gormplugin.Config{Except: []any{"vaults", "drawers"}}, Trail: audit.Config{Stages: []audit.Stage{reversing}}}, &Blog{}, &Post{}, &Reply{})
	other := testenv.Open(t, open(), nil)
	for _, test := range []struct {
		name string
		run  func(*testing.T, *App, *gorm.DB)
	}{
		{"structs", testCascadesOfStructs}, {"a tree", testCascadesInATree}, {"tables that are not audited", testCascadesOfExcepted},
		{"rows chosen once", testCascadesOfChosenRows}, {"REPLACE", testCascadesOfReplace}, {"keys turned off", testCascadesTurnedOff},
		{"keys spelled in another case", testCascadesInAnotherCase}, {"another program's changes", testCascadesAfterOthersDDL},
		{"raw SQL", testCascadesOfRawSQL}, {"locks", testCascadeLocks}, {"children that others add", testCascadeRaces},
	} {
		t.Run(test.name, func(t *testing.T) {
			app.Records(t)
			test.run(t, app, other)
		})
	}
}

func testCascadesOfStructs(t *testing.T, app *App, _ *gorm.DB) {
	blog := Blog{ID: 1, Slug: "a", Posts: []Post{{ID: 1, Email: "chloe@example.com", Replies: []Reply{{ID: 1}}}, {ID: 2}}}
	require.NoError(t, app.Create(&blog).Error)
	app.Records(t)
	app.Expect(t, app.Model(&Blog{}).Where("id = 1").Update("id", 7),
		"create Blog 7; delete Blog 1; update Post 1 BlogID:1>7 < Blog.BlogID; update Post 2 BlogID:1>7 < Blog.BlogID")
	app.Expect(t, app.Model(&Blog{ID: 7}).Updates(columns{"id": 7, "slug": "b"}), "update Blog 7 Slug:a>b")
	require.NoError(t, app.Transaction(func(tx *gorm.DB) error {
		require.Error(t, tx.Transaction(func(tx *gorm.DB) error { return errors.Join(tx.Delete(&Blog{ID: 7}).Error, errors.New("undo")) }))
		return nil
	}))
	require.Empty(t, app.Records(t))

	require.NoError(t, app.WithContext(as("ann")).Delete(&Blog{ID: 7}).Error)
	records := app.Records(t)
	require.Equal(t, lines("delete Blog 7; delete Post 1; delete Post 2; update Reply 1 PostID:1>nil"), Describe(records))
	require.Equal(t, "ann", records[0].UserID)
	require.Equal(t, map[string]string{"ID": "1", "BlogID": "7", "Email": "c****@example.com"}, Values(records[0].Entries[1]))

	_, err := app.Trail.Erase(t.Context(), audit.Subject{UserID: "ann", Entities: []audit.EntityRef{{Name: "Post", ID: "1"}}})
	require.NoError(t, err)
	erased, err := app.Trail.Get(t.Context(), records[0].ID)
	require.NoError(t, err)
	require.Equal(t, audit.GDPRErased, erased.GDPRState)
	var causes []audit.Cascade
	for i := range erased.Entries {
		cause, _ := erased.Cascade(i)
		causes = append(causes, cause)
	}
	fromBlog := audit.Cascade{From: "Blog", Fields: []string{"BlogID"}}
	require.Equal(t, []audit.Cascade{{}, fromBlog, fromBlog, {From: "Post", Fields: []string{"PostID"}}}, causes)
}

func testCascadesInATree(t *testing.T, app *App, _ *gorm.DB) {
	app.Prepare(t, "CREATE TABLE nodes (id int PRIMARY KEY, parent int, FOREIGN KEY (parent) REFERENCES nodes (id) ON DELETE CASCADE)",
		"INSERT INTO nodes VALUES (1, NULL), (2, 1), (3, 2), (4, NULL), (5, 4), (6, 5), (7, NULL), (8, 7), (9, NULL)", "UPDATE nodes SET parent = 3 WHERE id = 1")
	app.Expect(t, Remove(app.DB, "nodes", "id IN (2, 9)"), "delete nodes 1 < nodes.parent; delete nodes 2; delete nodes 3 < nodes.parent; delete nodes 9")
	// A stage can drop and move entries, but neither shift their causes nor add one.
	require.NoError(t, Remove(app.WithContext(as("reverser")), "nodes", "id = 4").Error)
	record := app.Records(t)[0]
	require.Equal(t, lines("delete nodes 5; delete nodes 4"), Describe([]audit.Transaction{record}))
	require.Equal(t, map[string]string{"audit.cascade:nodes from nodes by parent at 1 of 2": "true"}, record.Metadata)

	var wide []string
	for id := 100; id < 1600; id++ {
		wide = append(wide, fmt.Sprintf("(%d, 8)", id))
	}
	app.Prepare(t, "INSERT INTO nodes VALUES "+strings.Join(wide, ", "))
	require.NoError(t, Remove(app.DB, "nodes", "id = 7").Error)
	parts := app.Caused(t)
	require.Len(t, parts, 2)
	require.Equal(t, []int{999, 502}, []int{strings.Count(parts[0], "<"), strings.Count(parts[1], "<")})
	require.Contains(t, strings.Split(parts[0], "; "), "delete nodes 7")
}

func testCascadesOfExcepted(t *testing.T, app *App, _ *gorm.DB) {
	app.Prepare(t, append(Family("vaults", "drawers", "ON DELETE CASCADE"),
		"CREATE TABLE coins (drawer int, worth int, FOREIGN KEY (drawer) REFERENCES drawers (id) ON DELETE CASCADE ON UPDATE CASCADE)",
		"INSERT INTO coins VALUES (1, 5), (1, 5), (2, 5), (3, 5)")...)
	app.Expect(t, Remove(app.DB, "vaults", "id = 1"), "delete coins < drawers.drawer; delete coins < drawers.drawer")
	app.Expect(t, app.Table("drawers").Where("id = 2").Update("id", 9), "create coins < drawers.drawer; delete coins < drawers.drawer")
	app.Expect(t, Remove(app.Clauses(gormplugin.Skip()), "vaults", "id = 3"))
}

func testCascadesOfChosenRows(t *testing.T, app *App, _ *gorm.DB) {
	app.Prepare(t, Family("draws", "prizes", "ON DELETE CASCADE")...)
	random := map[string]string{"mysql": "RAND()"}[app.Name()]
	where := "id = (SELECT id FROM draws ORDER BY random() LIMIT 1)"
	for range 3 {
		if random != "" {
			require.NoError(t, app.Table("draws").Where("id > 0").Order(random).Limit(1).Delete(nil).Error)
		} else {
			require.NoError(t, Remove(app.DB, "draws", where).Error)
		}
		records := app.Caused(t)
		require.Len(t, records, 1)
		id := records[0][len("delete draws "):][:1]
		require.Equal(t, "delete draws "+id+"; delete prizes "+id+" < draws.parent", records[0])
	}
}

// replacing makes an INSERT a REPLACE.
type replacing struct{}

func (replacing) Name() string                   { return "INSERT" }
func (r replacing) MergeClause(c *clause.Clause) { c.Name, c.Expression = "REPLACE", r }
func (replacing) Build(builder clause.Builder) {
	_, _ = builder.WriteString("INTO ")
	builder.WriteQuoted(clause.Table{Name: clause.CurrentTable})
}

func testCascadesOfReplace(t *testing.T, app *App, _ *gorm.DB) {
	if app.Name() == "postgres" {
		t.Skip("it has none")
	}
	app.Prepare(t, append(Family("carts", "wares", "ON DELETE CASCADE"),
		"CREATE TABLE twigs (id int PRIMARY KEY, parent int, FOREIGN KEY (parent) REFERENCES twigs (id) ON DELETE SET NULL)", "INSERT INTO twigs VALUES (1, NULL), (2, 1)")...)
	require.NoError(t, app.Table("carts").Clauses(replacing{}).Create(columns{"id": 1}).Error)
	require.Contains(t, app.Caused(t)[0], "delete wares 1 < carts.parent")
	require.NoError(t, app.Table("twigs").Clauses(replacing{}).Create(columns{"id": 1}).Error)
	records := app.Caused(t)
	require.Len(t, records, 1)
	require.Contains(t, records[0], "update twigs 2 parent:1>nil < twigs.parent")
	require.Equal(t, 1, strings.Count(records[0], "twigs 2"))
}

func testCascadesTurnedOff(t *testing.T, app *App, _ *gorm.DB) {
	app.Prepare(t, Family("hulls", "masts", "ON DELETE CASCADE")...)
	setting := map[string][]string{
		"sqlite": {"PRAGMA foreign_keys = 0", "PRAGMA foreign_keys = 1"}, "mysql": {"SET foreign_key_checks = 0", "SET foreign_key_checks = 1"},
		"postgres": {"SET session_replication_role = replica", "RESET session_replication_role"},
	}[app.Name()]
	require.NoError(t, app.Connection(func(conn *gorm.DB) error {
		conn = conn.Session(&gorm.Session{NewDB: true})
		return errors.Join(conn.Exec(setting[0]).Error, Remove(conn, "hulls", "id = 1").Error, conn.Exec(setting[1]).Error)
	}))
	require.Equal(t, lines("delete hulls 1"), app.Caused(t))
}

func testCascadesInAnotherCase(t *testing.T, app *App, _ *gorm.DB) {
	text := map[string]string{"sqlite": "text COLLATE NOCASE", "mysql": "varchar(9)", "postgres": "numeric"}[app.Name()]
	parent, child, moved := "'Ab'", "'aB'", "c"
	if app.Name() == "postgres" {
		parent, child, moved = "1.0", "1.00", "2"
	}
	app.Prepare(t, "CREATE TABLE lands (code "+text+" PRIMARY KEY)", "INSERT INTO lands VALUES ("+parent+")",
		"CREATE TABLE towns (land "+text+", id int, PRIMARY KEY (land, id), FOREIGN KEY (land) REFERENCES lands (code) ON UPDATE CASCADE)", "INSERT INTO towns VALUES ("+child+", 1)")
	app.Expect(t, app.Table("lands").Where("code = "+parent).Update("code", moved),
		fmt.Sprintf("create lands %s; create towns %[1]s_1 < lands.land; delete lands %s; delete towns %s_1 < lands.land", moved, strings.Trim(parent, "'"), strings.Trim(child, "'")))
}

func testCascadesAfterOthersDDL(t *testing.T, app *App, other *gorm.DB) {
	app.Prepare(t, "CREATE TABLE farms (id int PRIMARY KEY)", "INSERT INTO farms VALUES (1), (2), (3), (4), (5)")
	app.Expect(t, Remove(app.DB, "farms", "id = 1"), "delete farms 1")
	elsewhere := &App{DB: other}
	elsewhere.Prepare(t, "CREATE TABLE goats (id int PRIMARY KEY, farm int, age int, FOREIGN KEY (farm) REFERENCES farms (id) ON DELETE CASCADE)",
		"INSERT INTO goats VALUES (2, 2, 0), (3, 3, 0), (4, 4, 0)")
	if app.Name() != "sqlite" {
		time.Sleep(5 * time.Second) // for which a table's keys are trusted
	}
	app.Expect(t, Remove(app.DB, "farms", "id = 2"), "delete farms 2; delete goats 2 < farms.farm")
	elsewhere.Prepare(t, "ALTER TABLE goats DROP COLUMN age")
	app.Expect(t, Remove(app.DB, "farms", "id = 3"), "delete farms 3; delete goats 3 < farms.farm")
	elsewhere.Prepare(t, "ALTER TABLE goats RENAME COLUMN farm TO home")
	app.Expect(t, Remove(app.DB, "farms", "id = 4"), "delete farms 4; delete goats 4 < farms.home")
	elsewhere.Prepare(t, "DROP TABLE goats")
	app.Expect(t, Remove(app.DB, "farms", "id = 5"), "delete farms 5")
}

func testCascadesOfRawSQL(t *testing.T, app *App, _ *gorm.DB) {
	app.Prepare(t, append(Family("shops", "tills", "ON DELETE CASCADE ON UPDATE SET NULL"), "INSERT INTO shops (id) VALUES (4), (5)", "INSERT INTO tills (id, parent) VALUES (4, 4), (5, 5)")...)
	app.Expect(t, app.Exec("/* closing */ DELETE FROM shops WHERE id = @id; ", map[string]any{"id": 1}), "delete shops 1; delete tills 1 < shops.parent")
	app.Expect(t, app.Exec("UPDATE shops AS s SET id = 9 WHERE s.id = ?", 2), "create shops 9; delete shops 2; update tills 2 parent:2>nil < shops.parent")
	var ids []int
	app.Expect(t, app.Raw("DELETE FROM shops WHERE id = ? RETURNING id", 3).Scan(&ids), "delete shops 3; delete tills 3 < shops.parent")
	require.Equal(t, []int{3}, ids)
	joined := map[string]string{
		"postgres": "WITH gone AS (SELECT 4 AS id) DELETE FROM shops s USING gone WHERE s.id = gone.id",
		"sqlite":   "WITH gone AS (SELECT 4 AS id) DELETE FROM shops WHERE id IN (SELECT id FROM gone)",
		"mysql":    "DELETE s FROM shops s JOIN (SELECT 4 AS id) gone ON s.id = gone.id",
	}[app.Name()]
	app.Expect(t, app.Exec(joined), "delete shops 4; delete tills 4 < shops.parent")
	app.Prepare(t, "INSERT INTO shops (id) VALUES (6), (7), (8)", "INSERT INTO tills (id, parent) VALUES (6, 6), (7, 7), (8, 8)")
	joined = "UPDATE shops AS s SET id = s.id + 10 FROM (SELECT 6 AS id) AS moved WHERE s.id = moved.id"
	if app.Name() == "mysql" {
		joined = "UPDATE shops s JOIN (SELECT 6 AS id) moved ON s.id = moved.id SET s.id = s.id + 10"
	}
	app.Expect(t, app.Exec(joined), "create shops 16; delete shops 6; update tills 6 parent:6>nil < shops.parent")
	tx := begin(t, app)
	prepared, err := tx.Statement.ConnPool.(*sql.Tx).PrepareContext(t.Context(), "DELETE FROM shops WHERE id = "+cmp.Or(map[string]string{"postgres": "$1"}[app.Name()], "?"))
	require.NoError(t, err)
	defer func() { _ = prepared.Close() }()
	for _, id := range []int{7, 8} {
		_, err = prepared.ExecContext(t.Context(), id)
		require.NoError(t, err)
	}
	app.Expect(t, tx.Commit(), "delete shops 7; delete shops 8; delete tills 7 < shops.parent; delete tills 8 < shops.parent")
	if app.Name() != "mysql" {
		app.Expect(t, app.Exec("UPDATE shops SET note = 1 WHERE id = 5; SELECT 1"), "data.uncaptured_write UPDATE shops")
		app.Expect(t, app.Exec("DELETE FROM shops WHERE id = 5; SELECT 1"), "data.uncaptured_write DELETE shops", "data.uncaptured_write DELETE tills")
	}
}
