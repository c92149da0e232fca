// Package gormplugin records GORM's writes in an audit trail.
//
//	err := db.Use(gormplugin.New(trail, gormplugin.Config{}))
//
// From then on each database transaction that changes rows leaves one record, with the values
// that the database held before and after. The record is written to the table audit_outbox
// inside that transaction, so it commits or rolls back with it, and is then relayed to the
// trail's store. If it cannot be written, the transaction fails.
//
// It works on PostgreSQL, SQLite, and MySQL or MariaDB. It is written for SQL Server too, but
// has not run against one.
//
// # Struct tags
//
// Tags combine with commas, and on an embedded struct apply to all its fields. A hiding tag
// inside a value that is stored as one column, such as JSON, makes all of it [audit.Redacted].
//
//	audit:"-"          not recorded; a change to it alone leaves no entry
//	audit:"mask"       mostly stars, as in a****@example.com
//	audit:"hash"       a keyed hash; needs audit.Config.HashKey; the only way to hide a key
//	audit:"anonymize"  [ANONYMIZED]
//	audit:"personal"   clear, and marked for audit.Subject.PersonalOnly
//	audit:"label"      names the row for people
//	audit:"notsecret"  clear, though it is named or shaped like a secret
//
// # Raw SQL, and what is not captured
//
// A single write in raw SQL, sent through GORM or straight to a transaction's *sql.Tx, is captured
// like one that GORM has built, and so is what foreign keys do. A write whose rows cannot be known,
// such as a script's, leaves an [audit.EventUncaptured] record without values, or is refused under
// [Config.Strict]. What triggers and other programs do is not seen, but [Reconcile] finds it.
package gormplugin

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"sync"

	"gorm.io/gorm"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/gormplugin/internal/capture"
	"github.com/gormtrail/audit/gormplugin/internal/outbox"
	"github.com/gormtrail/audit/gormplugin/internal/sqltext"
	"github.com/gormtrail/audit/gormplugin/internal/sqltx"
	"github.com/gormtrail/audit/internal/hostdb"
	"github.com/gormtrail/audit/internal/seam"
)

const pluginName = "gormtrail:audit"

// ErrUncaptured is a write that is refused, under Config.Strict or Config.AfterCommit, because
// its rows could not be recorded.
var ErrUncaptured = errors.New("gormplugin: the write cannot be captured")

// New returns the plugin, for db.Use, which makes its tables. The first time, the trail's store must be up.
// Closing the trail ends the plugin's goroutines; audited writes then fail with [audit.ErrClosed].
func New(trail *audit.Trail, config Config) gorm.Plugin {
	return &plugin{trail: trail, config: config}
}

// DDL returns the SQL that makes the plugin's tables, for Config.SkipMigration. The dialect
// is GORM's name for it: postgres, mysql, sqlite or sqlserver.
func DDL(dialect string) (string, error) {
	known, err := dialectNamed(dialect)
	if err != nil {
		return "", err
	}
	return outbox.DDL(known), nil
}

func dialectNamed(name string) (sqltext.Dialect, error) {
	switch dialect := sqltext.Dialect(name); dialect {
	case sqltext.Postgres, sqltext.MySQL, sqltext.SQLite, sqltext.SQLServer:
		return dialect, nil
	}
	return "", fmt.Errorf("%w: gormplugin cannot capture on the dialect %q; it knows postgres, mysql, sqlite and sqlserver", audit.ErrInvalid, name)
}

type plugin struct {
	trail  *audit.Trail
	config Config

	mu            sync.Mutex
	installations []*installation
}

func (*plugin) Name() string { return pluginName }

// Initialize gives each database that the plugin is used on an installation of its own.
func (p *plugin) Initialize(db *gorm.DB) error {
	if p.trail == nil {
		return fmt.Errorf("%w: gormplugin.New was given a nil trail", audit.ErrInvalid)
	}
	// dbresolver opens its pools with copies of the Config, plugins included, and keeps only the pools.
	if p.installedOn(db) != nil {
		return nil
	}
	in, err := install(db, p.trail, p.config)
	if err != nil {
		return err
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.installations = append(p.installations, in)
	return nil
}

// installedOn knows a database by its cache of schemas, which all its sessions share.
func (p *plugin) installedOn(db *gorm.DB) *installation {
	identity := identityOf(db)
	p.mu.Lock()
	defer p.mu.Unlock()
	if i := slices.IndexFunc(p.installations, func(in *installation) bool { return in.tables.models.identity == identity }); i >= 0 {
		return p.installations[i]
	}
	return nil
}

// A setup is what every step of a write knows.
type setup struct {
	db      *gorm.DB
	trail   outbox.Trail
	config  Config
	dialect sqltext.Dialect
}

// An installation is the plugin on one *gorm.DB. A write takes these steps, each with its files:
//
//  1. intercept: GORM's callbacks show us the statement as it is about to be sent.
//  2. table: which table is it, and how is that audited?
//  3. capture: the statement runs so that its rows' old and new values are known.
//  4. entries: each changed row becomes an entry.
//  5. transaction: the entries are held until the commit.
//  6. outbox: their record is written with the commit, and relayed to the trail.
type installation struct{ *capturer }

func install(db *gorm.DB, trail *audit.Trail, config Config) (_ *installation, err error) {
	s := &setup{db: db, trail: seam.Of(trail), config: config}
	if s.dialect, err = dialectNamed(db.Name()); err != nil {
		return nil, err
	}
	if err := cmp.Or(config.check(), checkCallbacks(db)); err != nil {
		return nil, err
	}
	if _, inTransaction := db.Statement.ConnPool.(gorm.TxCommitter); inTransaction {
		return nil, fmt.Errorf("%w: db.Use was called inside a transaction", audit.ErrInvalid)
	}
	host, err := hostdb.Of(db)
	if err != nil {
		return nil, fmt.Errorf("gormplugin: %w", err)
	}
	ctx, c := context.WithoutCancel(db.Statement.Context), &capturer{setup: s}
	returning := slices.Contains(db.Callback().Create().Clauses, "RETURNING")
	if c.database, err = capture.For(ctx, s.dialect, host.DB, returning); err != nil {
		return nil, fmt.Errorf("gormplugin: %w", err)
	}
	var schema string
	if err := host.DB.QueryRowContext(ctx, outbox.CurrentSchema(s.dialect)).Scan(&schema); err != nil {
		return nil, fmt.Errorf("gormplugin: %w", err)
	}
	if c.tables, err = newTables(s, schema); err != nil {
		return nil, err
	}
	boxes := &outboxes{setup: s}
	c.transactions = &transactions{setup: s, capturer: c, outboxes: boxes}
	if boxes.main, err = boxes.open(ctx, host, host.DB, true); err != nil {
		return nil, err
	}
	if c.upkeep, err = openUpkeep(ctx, c, boxes.main); err != nil {
		return nil, fmt.Errorf("gormplugin: %w", err)
	}
	if boxes.main.table != nil {
		if c.tables.generatedKey = boxes.main.table.GeneratedKey(ctx, len(s.trail.HashKey()) == 0); c.tables.generatedKey != nil {
			s.trail.UseHashKey(c.tables.generatedKey)
		}
	}
	boxes.upkeep = c.upkeep
	answered, err := boxes.findLedger(ctx)
	if err != nil {
		return nil, err
	}
	c.upkeep.begin(ctx, answered)
	if err := c.tables.checkListed(); err != nil {
		return nil, err
	}
	c.player = capture.NewPlayer()
	if err := boxes.attach(ctx, c.player.Close); err != nil {
		return nil, errors.Join(err, c.player.Close())
	}
	c.upkeep.start()
	if c.transactions.wrapPool(db); !sqltx.Supported() {
		c.trail.Logger().Warn("gormplugin: with this version of Go, transactions are not *sql.Tx values, and SQL sent straight to one is not seen", "go", runtime.Version())
	}
	in := &installation{c}
	return in, in.register(db)
}
