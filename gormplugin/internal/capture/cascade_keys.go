package capture

import (
	"context"
	"database/sql"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/gormtrail/audit/gormplugin/internal/sqltext"
)

// A Rule is what a foreign key does to a row when the one that it refers to is deleted or re-keyed.
type Rule uint8

// The rules. The zero Rule does nothing.
const (
	Cascade Rule = iota + 1
	SetNull
	SetDefault
)

// RuleNamed knows the names in each dialect's catalog, and in ours.
func RuleNamed(name string) Rule {
	switch strings.ToUpper(strings.ReplaceAll(name, "_", " ")) {
	case "C", "CASCADE":
		return Cascade
	case "N", "SET NULL":
		return SetNull
	case "D", "SET DEFAULT":
		return SetDefault
	}
	return 0
}

// A Link is a foreign key, as seen from the table that it refers to.
type Link struct {
	// Parent and Child have their Qualifier.
	Parent, Child sqltext.Name
	// Keys are the parent's columns, and Columns the child's that refer to them.
	Keys, Columns      []string
	OnDelete, OnUpdate Rule

	// id tells it from the parent's others.
	id string
	// cleared names the Columns that OnDelete sets, where that is not all of them.
	cleared []string
	// join is PostgreSQL's own comparison of the rows p and c, and declaredOn its number for the parent or that one's partition.
	join, declaredOn string
	// replaces says that a SQLite constraint on the parent may delete the rows that it conflicts with.
	replaces bool
	// anyCase says that MySQL takes the parent's name in any case.
	anyCase bool
}

// Qualify returns the name of a table in a schema.
func Qualify(dialect sqltext.Dialect, schema, table string) sqltext.Name {
	return sqltext.Name{Qualifier: schema, Base: table, Written: dialect.Quote(schema) + "." + dialect.Quote(table)}
}

// The columns of a query about links, which has a row for each column of each, in order.
const (
	linkID = iota
	linkParentSchema
	linkParent
	linkKey
	linkChildSchema
	linkChild
	linkColumn
	linkOnDelete
	linkOnUpdate
	// linkMore is where a dialect's own begin.
	linkMore
)

// linksIn puts links together. more is shown each row, and may be nil.
func linksIn(dialect sqltext.Dialect, rows [][]string, more func(*Link, []string)) (links []*Link) {
	for i, row := range rows {
		if i == 0 || row[linkID] != rows[i-1][linkID] {
			links = append(links, &Link{
				id: row[linkID], Parent: Qualify(dialect, row[linkParentSchema], row[linkParent]), Child: Qualify(dialect, row[linkChildSchema], row[linkChild]),
				OnDelete: RuleNamed(row[linkOnDelete]), OnUpdate: RuleNamed(row[linkOnUpdate]),
			})
		}
		link := links[len(links)-1]
		if link.Keys, link.Columns = append(link.Keys, row[linkKey]), append(link.Columns, row[linkColumn]); more != nil {
			more(link, row)
		}
	}
	return links
}

// A cascader is a Database that knows its foreign keys.
type cascader interface {
	// linksTo reads the foreign keys that refer to a table, through k.remember.
	linksTo(ctx context.Context, k *Keys, conn Conn, name sqltext.Name) ([]*Link, error)
	// watcher returns what finds the rows that they change.
	watcher(w *Watch) watcher
}

// Keys reads and remembers the foreign keys of one pool's database.
type Keys struct {
	cascader
	dialect sqltext.Dialect
	// pool may be nil.
	pool *sql.DB
	life time.Duration

	mu       sync.Mutex
	readings map[readingKey]reading
	// versions holds SQLite's number for each schema as it was first read.
	versions map[string]string
}

// A readingKey is a table, or without a Base something that its dialect knows.
type readingKey struct{ Qualifier, Base string }

type reading struct {
	links []*Link
	until time.Time
}

// NewKeys returns Keys that trust what they have read for a time.
func NewKeys(database Database, pool *sql.DB, life time.Duration) *Keys {
	c, _ := database.(checked)
	source, _ := c.Database.(cascader)
	return &Keys{cascader: source, dialect: c.dialect, pool: pool, life: life, readings: map[readingKey]reading{}, versions: map[string]string{}}
}

// To returns the foreign keys that refer to a table. On PostgreSQL, a name without a Qualifier gets
// an outline of those in all schemas, which serves only to ask for an Effect.
func (k *Keys) To(ctx context.Context, conn Conn, name sqltext.Name) ([]*Link, error) {
	return k.linksTo(ctx, k, conn, name)
}

// Forget has the keys that refer to tables of a name read again.
func (k *Keys) Forget(base string) {
	k.mu.Lock()
	defer k.mu.Unlock()
	maps.DeleteFunc(k.readings, func(key readingKey, _ reading) bool { return key.Base == "" || strings.EqualFold(key.Base, base) })
}

// remember returns what read has last returned, unless that is old. A reading lasts at least thrift times as long as it took.
func (k *Keys) remember(key readingKey, thrift int64, read func() ([]*Link, error)) ([]*Link, error) {
	k.mu.Lock()
	last := k.readings[key]
	k.mu.Unlock()
	began := time.Now()
	if began.Before(last.until) {
		return last.links, nil
	}
	links, err := read()
	if err != nil {
		return nil, err
	}
	k.mu.Lock()
	defer k.mu.Unlock()
	k.readings[key] = reading{links: links, until: began.Add(max(k.life, time.Duration(thrift)*time.Since(began)))}
	return links, nil
}

// An Effect is what a statement may do to a table's rows, as far as foreign keys can mind.
type Effect struct {
	Deletes, Truncates bool
	// Columns names the referenced columns that it may change.
	Columns []string
}

// None reports whether no foreign key acts.
func (e Effect) None() bool { return !e.Deletes && !e.Truncates && len(e.Columns) == 0 }

func effectOn(links []*Link, deletes bool, changes func(column string) bool) (e Effect) {
	for _, link := range links {
		e.Deletes = e.Deletes || deletes && link.OnDelete != 0
		for _, key := range link.Keys {
			if link.OnUpdate != 0 && !hasName(e.Columns, key) && changes(key) {
				e.Columns = append(e.Columns, key)
			}
		}
	}
	return e
}

// EffectOf returns the effect of a parsed statement on a table that the links refer to.
func EffectOf(w *sqltext.Write, links []*Link) Effect {
	replaces := w.Replace || slices.ContainsFunc(links, func(link *Link) bool { return link.replaces })
	return effectOn(links, w.Verb == sqltext.Delete || replaces, func(column string) bool {
		value, assigned := (&Statement{Write: w}).assignment(column)
		same, isColumn := value.Column()
		// GORM spells "do nothing" so on MySQL.
		return assigned && (!isColumn || same.Qualifier != "" || !strings.EqualFold(same.Base, column))
	})
}

// EffectOfText is EffectOf for a write in SQL that has not been taken apart.
func EffectOfText(dialect sqltext.Dialect, verb sqltext.Verb, sql string, links []*Link) Effect {
	if verb == sqltext.Truncate {
		return Effect{Truncates: dialect == sqltext.Postgres && len(links) > 0 && sqltext.HasWord(dialect, sql, "CASCADE")}
	}
	deletes := verb == sqltext.Delete || verb == sqltext.Merge && sqltext.HasWord(dialect, sql, "DELETE") ||
		(verb == sqltext.Insert && dialect == sqltext.MySQL || dialect == sqltext.SQLite) && sqltext.HasWord(dialect, sql, "REPLACE") ||
		slices.ContainsFunc(links, func(link *Link) bool { return link.replaces })
	return effectOn(links, deletes, func(column string) bool { return verb != sqltext.Delete && sqltext.MayAssign(dialect, sql, column) })
}

// Unforeseen returns what changes have done beyond the effect that their statement showed, as by a trigger or a generated column.
func Unforeseen(foreseen Effect, links []*Link, columns []Column, changes *Spool) (e Effect, err error) {
	others := effectOn(links, false, func(column string) bool { return !hasName(foreseen.Columns, column) && placeOf(columns, column) >= 0 }).Columns
	if len(others) == 0 {
		return e, nil
	}
	err = changes.Each(func(change Change) error {
		for _, name := range others {
			i := placeOf(columns, name)
			if change.Old != nil && change.New != nil && !Text.Same(change.Old[i], change.New[i]) && !hasName(e.Columns, name) {
				e.Columns = append(e.Columns, name)
			}
		}
		return nil
	})
	return e, err
}

// Enforced reports whether a connection's foreign keys act.
func (k *Keys) Enforced(ctx context.Context, conn Conn) (bool, error) {
	query := map[sqltext.Dialect]string{sqltext.SQLite: "PRAGMA foreign_keys", sqltext.MySQL: "SELECT @@foreign_key_checks"}[k.dialect]
	if query == "" {
		return true, nil
	}
	rows, err := texts(ctx, conn, query)
	return len(rows) == 1 && rows[0][0] != "0", err
}

// Barred reports whether the connection may not so much as look at a table. On PostgreSQL, to ask
// for its definition would then fail the transaction.
func (k *Keys) Barred(ctx context.Context, conn Conn, name sqltext.Name) (bool, error) {
	switch k.dialect {
	case sqltext.Postgres:
		rows, err := texts(ctx, conn, "SELECT 1 FROM pg_namespace WHERE nspname = $1 AND NOT has_schema_privilege(oid, 'USAGE')", name.Qualifier)
		return len(rows) > 0, err
	case sqltext.MySQL:
		_, err := texts(ctx, conn, "SELECT 1 FROM "+name.Written+" LIMIT 0")
		return isDenied(err), nil // any other error will come again
	}
	return false, nil
}

func hasName(names []string, name string) bool {
	return slices.ContainsFunc(names, func(other string) bool { return strings.EqualFold(other, name) })
}

// placeOf returns the index of the last column that a name means, or -1.
func placeOf(columns []Column, name string) int {
	place := -1
	for i, column := range slices.Backward(columns) {
		if column.Name == name {
			return i
		}
		if place < 0 && strings.EqualFold(column.Name, name) {
			place = i
		}
	}
	return place
}

func placesOf(columns []Column, names []string) []int {
	places := make([]int, len(names))
	for i, name := range names {
		places[i] = placeOf(columns, name)
	}
	return places
}

func namesOf(columns []Column) []string {
	names := make([]string, len(columns))
	for i, column := range columns {
		names[i] = column.Name
	}
	return names
}
