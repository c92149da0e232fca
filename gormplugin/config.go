package gormplugin

import (
	"fmt"
	"strings"

	"gorm.io/gorm"
	"gorm.io/gorm/clause"

	"github.com/gormtrail/audit"
)

// Config configures the plugin. With the zero Config every write to every table is audited.
//
// Where a field lists models, each is a struct or a pointer to one, as for db.Model, or a
// table's name as a string.
type Config struct {
	// Only, if not empty, lists the only models that are audited. A many-to-many link is in a
	// table of its own, to be listed by name.
	Only []any
	// Except lists models that are not audited.
	Except []any
	// Actions, if not empty, lists the only kinds of write that are recorded: audit.ActionCreate,
	// ActionUpdate or ActionDelete.
	Actions []audit.Action

	// Models lists models to know from the start, so that db.Use checks their tags and rules.
	// By default a model is known once GORM has used it, in this process or an earlier one.
	Models []any
	// Names gives tables entity names of your choice, by table name. By default an entity keeps
	// the name of its first struct; if that is another table's, it is called Name@table.
	Names map[string]string
	// Renames declares the renames that were not made through a *gorm.DB with the plugin.
	Renames []Rename
	// Unmark lists columns, each as "table.column", whose tags have been removed on purpose. Without
	// this, a tag holds for good once any program has seen it. The trail records the declaration.
	Unmark []string
	// Owners says which rows belong to which, where GORM's has-one, has-many and many-to-many
	// relations do not, or say too much. The catalog keeps each declaration until another reverses it.
	Owners []Owner

	// Reads lists the models whose queries are recorded, with the keys of the rows returned.
	// By default none is. Rows, Row and Scan are recorded without keys, and only under db.Model.
	// The records go through audit.Trail.Enqueue, so a crash can lose the latest.
	Reads []any
	// ReadFields adds the names of the fields that were read.
	ReadFields bool

	// Strict refuses, with ErrUncaptured, a write whose rows cannot be recorded, such as a script's.
	// By default it runs, and leaves an audit.EventUncaptured record. Strict also fails a query
	// whose read cannot be recorded, which by default is only reported.
	Strict bool

	// WarnNoActor logs an audited write whose context has no actor, once for each place in the code.
	WarnNoActor bool

	// SkipMigration leaves making the plugin's tables to you; see DDL.
	SkipMigration bool
	// AfterCommit does without tables: records wait in memory after their commit, so a crash in
	// that time loses them. A write in a transaction that the plugin did not begin, such as one
	// inside db.Connection, is refused with ErrUncaptured.
	AfterCommit bool
}

// A Rename says that a table or a column had another name, so that its history and its marks stay one.
type Rename struct {
	// Table and Column are the present names. Column is empty if the table was renamed.
	Table, Column string
	// Was is the name that it had in the database, or else its entity's or field's name in the trail.
	Was string
}

// An Owner says that the rows of a table belong to the row that one of its columns refers to.
// audit.Subject.Related and audit.Trail.RelatedHistory then find them.
type Owner struct {
	// Table and Column are the reference, such as "reviews" and "author_id".
	Table, Column string
	// Parent is the table that it refers to, and Key the column there. The default Key is "id".
	Parent, Key string
	// Not says the opposite, for a relation that is no ownership, such as a sales agent's customers.
	Not bool
}

func (c Config) check() error {
	for i, owner := range c.Owners {
		if owner.Table == "" || owner.Column == "" || owner.Parent == "" {
			return fmt.Errorf("%w: gormplugin.Config.Owners[%d] needs a Table, a Column and a Parent", audit.ErrInvalid, i)
		}
	}
	for i, rename := range c.Renames {
		if rename.Table == "" || rename.Was == "" {
			return fmt.Errorf("%w: gormplugin.Config.Renames[%d] needs a Table and a Was", audit.ErrInvalid, i)
		}
	}
	for _, column := range c.Unmark {
		if dot := strings.LastIndexByte(column, '.'); dot < 1 || dot == len(column)-1 {
			return fmt.Errorf(`%w: gormplugin.Config.Unmark has %q; write each as "table.column"`, audit.ErrInvalid, column)
		}
	}
	for _, action := range c.Actions {
		if action != audit.ActionCreate && action != audit.ActionUpdate && action != audit.ActionDelete {
			return fmt.Errorf("%w: gormplugin.Config.Actions has %q; it takes create, update and delete, and reads are chosen by Config.Reads", audit.ErrInvalid, action)
		}
	}
	tables := map[string]string{}
	for table, name := range c.Names {
		if other, taken := tables[name]; taken || name == "" {
			return fmt.Errorf("%w: gormplugin.Config.Names gives %q an empty name, or that of %q", audit.ErrInvalid, table, other)
		}
		tables[name] = table
	}
	return nil
}

// A Configurer is a model that says for itself how it is audited. The method is called on a
// zero value.
type Configurer interface {
	AuditOptions() Options
}

// Options is how one model is audited. The zero value leaves all to the Config.
type Options struct {
	// Skip leaves the model out. Config.Except also covers other structs for the same table.
	Skip bool
	// Name is the entity name, in place of the struct's.
	Name string
	// Actions, if not empty, replaces Config.Actions. It may also list audit.ActionRead.
	Actions []audit.Action
}

func (o Options) check() error {
	for _, action := range o.Actions {
		if action < audit.ActionCreate || action > audit.ActionDelete {
			return fmt.Errorf("its Actions has %q; it takes create, read, update and delete", action)
		}
	}
	return nil
}

const skipKey = "gormtrail:skip"

// Skip returns a clause that leaves one statement, and the associated rows that it saves, out of
// the trail. Many-to-many links, and what hooks write, are still recorded.
//
//	db.Clauses(gormplugin.Skip()).Model(&user).Update("last_seen", now)
func Skip() clause.Expression { return skip{} }

type skip struct{}

func (skip) Build(clause.Builder) {}

func (skip) ModifyStatement(statement *gorm.Statement) { statement.Settings.Store(skipKey, true) }

func skipped(statement *gorm.Statement) bool {
	_, ok := statement.Settings.Load(skipKey)
	return ok
}
