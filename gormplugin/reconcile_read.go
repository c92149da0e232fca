package gormplugin

import (
	"context"
	"database/sql"
	"fmt"
	"reflect"
	"slices"
	"strings"

	"gorm.io/gorm"
	"gorm.io/gorm/schema"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/gormplugin/internal/capture"
	"github.com/gormtrail/audit/gormplugin/internal/reconcile"
	"github.com/gormtrail/audit/gormplugin/internal/sqltext"
	"github.com/gormtrail/audit/internal/catalog"
	"github.com/gormtrail/audit/internal/hostdb"
)

// A reader reads past GORM's callbacks, whose scopes would hide rows, and whose replicas may lag.
type reader struct {
	host *hostdb.Host
	// conn is the connection that the caller has chosen, as for its role. It may be nil.
	conn   *sql.Conn
	sqlite bool
}

// newReader refuses a transaction, whose own writes and snapshot would show as differences. begun may be nil.
func newReader(db *gorm.DB, host *hostdb.Host, begun *transactions) (reader, error) {
	bare, _ := unprepared(db.Statement.ConnPool)
	if ours, ok := bare.(*pool); ok {
		bare = ours.ConnPool
	}
	_, inside := bare.(gorm.TxCommitter)
	if begun != nil && !inside {
		_, inside = begun.manual.Load(connectionOf(bare))
	}
	if inside {
		return reader{}, fmt.Errorf("%w: gormplugin.Reconcile was called inside a transaction", audit.ErrInvalid)
	}
	conn, _ := bare.(*sql.Conn)
	return reader{host: host, conn: conn, sqlite: db.Name() == string(sqltext.SQLite)}, nil
}

// read does not leave the isolation level to the application's settings, which might show rows that will roll back.
func (r reader) read(ctx context.Context, work func(context.Context, capture.Conn) error) error {
	isolated := func(ctx context.Context, conn *sql.Conn) error {
		if r.sqlite {
			return work(ctx, conn)
		}
		tx, err := conn.BeginTx(ctx, &sql.TxOptions{Isolation: sql.LevelReadCommitted})
		if err != nil {
			return err
		}
		defer func() { _ = tx.Rollback() }()
		return work(ctx, tx)
	}
	if err := ctx.Err(); err != nil {
		return err
	}
	if r.conn != nil {
		return isolated(ctx, r.conn)
	}
	return r.host.Read(ctx, isolated)
}

const notReadable reconcile.Gap = "the role may not read it"

// asGap turns the database's refusal to show a table into a Gap, so that the other tables have their turn.
func asGap(err error) error {
	refusals := []string{"Error 1044", "Error 1142", "Error 1143", "permission was denied"}
	if err != nil && (withState(err, insufficientPrivilege) != nil || slices.ContainsFunc(refusals, func(text string) bool { return strings.Contains(err.Error(), text) })) {
		return notReadable
	}
	return err
}

// describe returns a scan whose Table is nil if there is none.
func (r reader) describe(ctx context.Context, database capture.Database, name sqltext.Name) (scan *capture.Scan, err error) {
	err = r.read(ctx, func(ctx context.Context, conn capture.Conn) error {
		scan, err = capture.NewScan(ctx, database, conn, name)
		return err
	})
	if err != nil && (strings.Contains(err.Error(), "Error 1049") || strings.Contains(err.Error(), "unknown database")) {
		return &capture.Scan{}, nil
	}
	return scan, asGap(err)
}

// checkScan says why a table cannot be compared. If nothing expects that of it, it is just passed over.
func checkScan(scan *capture.Scan, t target, recorded bool) (usable bool, err error) {
	switch {
	case scan.Table == nil && t.told && !recorded:
		return false, fmt.Errorf("%w: ReconcileOptions.Tables names it, and the database has no such table", audit.ErrInvalid)
	case (scan.Table == nil || !scan.Table.Ordinary) && !t.told && !recorded:
		return false, nil
	case scan.Table == nil:
		return false, reconcile.Gap("the table is not there, or the role cannot see it")
	case !scan.Table.Ordinary:
		return false, reconcile.Gap("it is a view or a virtual table, whose rows change without being written")
	case scan.Inherits:
		return false, reconcile.Gap("it shares rows with another table by inheritance, so a row's changes may be under either")
	}
	return true, nil
}

// tableOf returns a table whose rows are read as an entryMaker needs them. model may be nil.
func (r reader) tableOf(scan *capture.Scan, m *entryMaker, view *catalog.View, place *catalog.Place, model *schema.Schema) (*reconcile.Table, error) {
	table := &reconcile.Table{View: view, Place: place, Key: m.identity, Actions: m.actions, Filtered: func() bool { return scan.Filtered }}
	for i, column := range m.columns {
		f := m.fields[i]
		c := reconcile.Column{Column: f.Column, Kind: column.Kind, LeftOut: f.Hiding == catalog.Excluded}
		c.Name = column.Name
		c.SoftDelete, c.Live = softDelete(f, column.Kind, model)
		table.Columns = append(table.Columns, c)
	}
	table.Page = func(ctx context.Context, visit func(capture.Row) error) (more bool, err error) {
		err = r.read(ctx, func(ctx context.Context, conn capture.Conn) error {
			more, err = scan.Page(ctx, conn, m.columns, visit)
			return err
		})
		return more, asGap(err)
	}
	for _, column := range scan.Table.Columns {
		if known := place.Column(column.Name); column.Unreadable && (known == nil || known.Hiding != catalog.Excluded) {
			return table, reconcile.Gap("the role may not read its column " + column.Name)
		}
	}
	return table, nil
}

// softDelete reports whether a field is gorm.DeletedAt or the like, and what it holds while a row is not deleted.
func softDelete(f *field, kind capture.Kind, model *schema.Schema) (is bool, live *string) {
	is = strings.HasSuffix(f.GoType, "gorm.DeletedAt") || strings.HasSuffix(f.GoType, "soft_delete.DeletedAt")
	if model != nil && model.FieldsByDBName[f.Name] != nil {
		own := model.FieldsByDBName[f.Name]
		is = is || reflect.PointerTo(own.IndirectFieldType).Implements(reflect.TypeFor[schema.DeleteClausesInterface]())
		if zero, ok := own.TagSettings["ZEROVALUE"]; ok {
			return is, new(kind.Format(zero))
		}
	}
	if dataType := schema.DataType(f.DataType); dataType == schema.Int || dataType == schema.Uint {
		live = new("0")
	}
	return is, live
}
