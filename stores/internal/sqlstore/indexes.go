package sqlstore

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"slices"
	"strings"

	"github.com/gormtrail/audit/stores/internal/added"
)

// An Index is one that was added to a format. The database's own catalog tells whether it is
// there, since released code refuses any further row in AuditMigrations.
type Index struct {
	// Key is the first column of the table's key.
	Name, Table, Key string
	// Columns is a list in SQL. Where, if not empty, may confine the index to some rows.
	Columns, Where string
	// Before, if not empty, is a statement that the dialect runs first.
	Before string
}

// addedIndexes is only ever added to.
func addedIndexes(d Dialect) []Index {
	id := Quote("Id" + d.Syntax().OrderSuffix)
	part := Index{Name: Transactions + "_part", Table: Transactions, Key: "Id", Columns: `"PartOf", "Position", "Timestamp", ` + id, Where: `"PartOf" IS NOT NULL`}
	return append([]Index{part}, valueIndexes(d)...)
}

// On is the end of the index's CREATE INDEX, for a quoted table.
func (i Index) On(table string) string {
	if i.Where == "" {
		return "ON " + table + " (" + i.Columns + ")"
	}
	return "ON " + table + " (" + i.Columns + ") WHERE " + i.Where
}

func createIndexes(d Dialect) (scripts []string) {
	for _, index := range addedIndexes(d) {
		scripts = append(scripts, d.CreateIndex(index)+";\n")
	}
	return scripts
}

func (s *Store) missingIndexes(ctx context.Context, q Querier) ([]Index, error) {
	missing := addedIndexes(s.dialect)
	err := s.scan(ctx, q, s.syntax.Indexes, Rows{Columns: make([]Column, 1)}, func(r *row) bool {
		name := r.text()
		missing = slices.DeleteFunc(missing, func(index Index) bool { return index.Name == name })
		return true
	})
	return missing, err
}

// plannedIndexes returns the statements that would build the missing indexes beside writers.
func (s *Store) plannedIndexes(ctx context.Context) (statements []string, err error) {
	err = s.read(ctx, "open", func(ctx context.Context, q Querier) error {
		statements = nil
		missing, err := s.missingIndexes(ctx, q)
		for _, index := range missing {
			steps, failure := s.dialect.CreateOnline(ctx, q, index)
			statements, err = append(statements, steps...), errors.Join(err, failure)
		}
		return err
	})
	return statements, err
}

// addIndexes builds the missing indexes as far as the definition allows, and warns of the rest.
func (s *Store) addIndexes(ctx context.Context, d Definition) error {
	statements, err := s.plannedIndexes(ctx)
	if err != nil || len(statements) == 0 {
		return err
	}
	reason := added.ErrSkipped
	if !d.SkipMigration {
		reason = s.indexIfSmall(ctx)
	}
	if reason != nil && d.BuildIndexes && !d.SkipMigration {
		reason = s.use(ctx, s.Host.Write, "build indexes", func(ctx context.Context, conn *sql.Conn) error {
			return execAll(ctx, conn, statements)
		})
	}
	// Another process may have built some meanwhile, or added a partition.
	if statements, err = s.plannedIndexes(ctx); err != nil || len(statements) == 0 {
		return err
	}
	return added.Warn(ctx, d.Logger, s.name, cmp.Or(reason, errors.New("the tables changed meanwhile")), strings.Join(statements, "; ")+";")
}

// indexIfSmall counts before it takes any lock, since on SQLite that alone holds up writers.
func (s *Store) indexIfSmall(ctx context.Context) error {
	err := s.read(ctx, "add indexes", func(ctx context.Context, q Querier) error {
		missing, err := s.missingIndexes(ctx, q)
		for _, index := range missing {
			some := SQL("SELECT t."+Quote(index.Key)+" FROM "+s.table(index.Table)+" t ORDER BY t."+Quote(index.Key)+" ?", s.limit(added.MaxRecords+1))
			rows, failure := s.number(ctx, q, SQL(`SELECT count(*) FROM (?) x`, some))
			if rows > added.MaxRecords {
				return added.ErrLarge
			}
			err = errors.Join(err, failure)
		}
		return err
	})
	if err != nil {
		return err
	}
	return s.transact(ctx, Indexing, "add indexes", func(ctx context.Context, q Querier) error {
		missing, err := s.missingIndexes(ctx, q) // another process may have had the lock first
		for _, index := range missing {
			if err == nil {
				_, err = q.ExecContext(ctx, s.dialect.CreateIndex(index))
			}
		}
		return err
	})
}

func execAll(ctx context.Context, q Querier, statements []string) error {
	for _, statement := range statements {
		if _, err := q.ExecContext(ctx, statement); err != nil {
			return err
		}
	}
	return nil
}
