package capturetest

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"gorm.io/gorm"
	"gorm.io/gorm/clause"
	"pgregory.net/rapid"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/gormplugin"
)

// RunGeneratedStatements puts updates and deletes together from all the clauses of a dialect. Each must
// do what it does without the plugin, and be captured unless it has a clause that the plugin cannot know.
func RunGeneratedStatements(t *testing.T, target Target, plugin gormplugin.Config) {
	seedRapid(t)
	w := newTwins(t, target, &gorm.Config{}, plugin)
	rapid.Check(t, func(t *rapid.T) {
		w.reset(t)
		for range 8 {
			w.do(t, drawStatement(t, w.plain.Name()).run)
		}
		w.check(t)

		last, failed := drawStatement(t, w.plain.Name()), false
		last.clauses = append(last.clauses, rapid.SampledFrom(unknownClauses(w.plain.Name(), last.verb())).Draw(t, "unknown"))
		records := w.compare(t, func(db *gorm.DB) any {
			result, returned := last.send(db)
			failed = result.Error != nil
			return seen(result, returned)
		})
		require.Equal(t, dump(t, w.plain).sorted(), dump(t, w.app.DB).sorted(), "the plugin changed what the database holds")
		if failed {
			require.Empty(t, records)
		} else {
			// Each table that it changes has its record.
			require.NotEmpty(t, records)
			var tables []string
			for _, record := range records {
				require.Equal(t, audit.EventUncaptured, record.EventType)
				tables = append(tables, record.Metadata["table"])
			}
			require.Equal(t, "items", tables[0])
			require.Equal(t, strings.Contains(fmt.Sprintf("%#v", last.clauses), "DELETE FROM roles"), slices.Contains(tables, "roles"))
		}
	})
}

// A generated statement is a delete if it sets nothing.
type generated struct {
	table   clause.Expr
	set     columns
	where   clause.Expr
	clauses []clause.Expression
}

func (g *generated) verb() string {
	if g.set == nil {
		return "DELETE"
	}
	return "UPDATE"
}

func (g *generated) send(db *gorm.DB) (result *gorm.DB, returned []Item) {
	db = db.Model(&returned).Clauses(g.clauses...).Where(g.where)
	if g.table.SQL != "" {
		db = db.Table(g.table.SQL, g.table.Vars...)
	}
	if g.set == nil {
		result = db.Delete(&returned)
	} else {
		result = db.UpdateColumns(g.set)
	}
	// RETURNING promises no order, and need not include the key.
	slices.SortFunc(returned, func(a, b Item) int {
		return cmp.Or(cmp.Compare(a.ID, b.ID), cmp.Compare(a.Code, b.Code), cmp.Compare(a.Stock, b.Stock))
	})
	return result, returned
}

func (g *generated) run(db *gorm.DB) any {
	result, returned := g.send(db)
	return seen(result, returned)
}

func drawStatement(t *rapid.T, dialect string) *generated {
	chance := func(name string, oneIn int) bool { return rapid.IntRange(1, oneIn).Draw(t, name) == oneIn }
	number := func() int { return rapid.IntRange(0, 8).Draw(t, "number") }
	g := &generated{where: drawCondition(t, 2)}
	if !chance("delete", 5) {
		g.set = columns{"stock": rapid.SampledFrom([]any{
			number(), gorm.Expr("items.stock + ?", number()), gorm.Expr("CASE WHEN items.org > ? THEN 1 ELSE items.stock END", number()),
			gorm.Expr("(SELECT count(*) FROM roles WHERE roles.id <= items.id)"),
		}).Draw(t, "stock")}
		if chance("nick", 2) {
			g.set["nick"] = rapid.SampledFrom([]any{nil, "' WHERE ?", gorm.Expr("items.code")}).Draw(t, "nick")
		}
	}
	const link = "pets.owner_id = items.id"
	switch joins := g.set != nil && chance("join", 3); {
	case joins && dialect == "mysql":
		g.table = gorm.Expr("items JOIN pets ON "+link+" AND pets.id > ?", number()%3)
	case joins && dialect == "sqlserver" && chance("on", 2):
		on := clause.Where{Exprs: []clause.Expression{gorm.Expr(link+" AND pets.id > ?", number()%3)}}
		g.clauses = append(g.clauses, clause.From{Joins: []clause.Join{{Table: clause.Table{Name: "pets"}, ON: on}}})
	case joins:
		g.clauses, g.where = append(g.clauses, clause.From{Tables: []clause.Table{{Name: "pets"}}}), gorm.Expr(link+" AND (?)", g.where)
	case dialect == "mysql" && chance("limit", 2):
		g.clauses = append(g.clauses, clause.Limit{Limit: new(number() % 3)}, clause.OrderBy{Expression: gorm.Expr("stock DESC, id")})
	case dialect == "mysql" && chance("by chance", 3):
		g.where = gorm.Expr("RAND() < 2 AND (?)", g.where)
	}
	if chance("returning", 3) && (dialect != "mysql" || g.set == nil) {
		asked := rapid.SampledFrom([][]clause.Column{nil, {{Name: "code"}, {Name: "stock"}}}).Draw(t, "columns")
		if asked == nil && dialect == "postgres" && len(g.clauses) > 0 { // a * includes the joined pet, and of several the plan picks any
			g.where = gorm.Expr("pets.id = (SELECT min(id) FROM pets own WHERE own.owner_id = items.id) AND (?)", g.where)
		}
		g.clauses = append(g.clauses, clause.Returning{Columns: asked})
	}
	if chance("comments", 4) && dialect != "sqlserver" { // the stand-in's patterns do not know of them
		g.clauses = append(g.clauses, remark("WHERE"))
	}
	return g
}

func drawCondition(t *rapid.T, depth int) clause.Expr {
	if depth > 0 && rapid.Bool().Draw(t, "compound") {
		form := rapid.SampledFrom([]string{"? AND ?", "? OR ?", "NOT (?) AND (?)", "(?) OR NOT (?)"}).Draw(t, "form")
		return gorm.Expr(form, drawCondition(t, depth-1), drawCondition(t, depth-1))
	}
	n := rapid.IntRange(0, 8).Draw(t, "number")
	return rapid.SampledFrom([]clause.Expr{
		gorm.Expr("items.id = ?", n%5), gorm.Expr("items.org <> ?", n%3), gorm.Expr("items.stock BETWEEN ? AND 7", n), gorm.Expr("items.nick IS NULL"),
		gorm.Expr("items.code NOT LIKE ? ESCAPE '!'", "a%"), gorm.Expr("items.code <> ' LIMIT 1; '"), gorm.Expr("items.id IN ?", []int{1, n}),
		gorm.Expr("CASE items.org WHEN 1 THEN items.stock ELSE 0 END > ?", n), gorm.Expr("items.due < CURRENT_TIMESTAMP"),
		gorm.Expr("items.id IN (SELECT id + ? FROM roles WHERE name <> ?)", n%3, "x"), gorm.Expr("EXISTS (SELECT 1 FROM notes WHERE notes.id = items.id)"),
	}).Draw(t, "condition")
}

// An around puts SQL before or after a clause.
type around struct{ clause, before, after string }

func (around) Build(clause.Builder) {}

func (a around) ModifyStatement(statement *gorm.Statement) {
	c := statement.Clauses[a.clause]
	c.BeforeExpression, c.AfterExpression = gorm.Expr(a.before), gorm.Expr(a.after)
	statement.Clauses[a.clause] = c
}

func (a around) GoString() string { return fmt.Sprintf("%s %s %s", a.before, a.clause, a.after) }

// unknownClauses have an effect that would be lost with them. Some are not even valid.
func unknownClauses(dialect, verb string) []around {
	const other = "DELETE FROM roles WHERE id = 2"
	return map[string][]around{
		"postgres":  {{clause: verb, before: "WITH gone AS (" + other + ")"}, {clause: "WHERE", after: "LIMIT 1"}, {clause: "WHERE", after: "; " + other}},
		"sqlite":    {{clause: "WHERE", after: "; " + other}},
		"mysql":     {{clause: "WHERE", after: "/*!50000 AND items.org = 1 */"}, {clause: "WHERE", after: "/*M! AND items.org = 1 */"}},
		"sqlserver": {{clause: "WHERE", after: "OPTION (MAXDOP 1)"}, {clause: "WHERE", after: "; " + other}},
	}[dialect]
}
