package gormplugin

import (
	"context"
	"crypto/sha256"
	"database/sql"
	"encoding/hex"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/gormtrail/audit/gormplugin/internal/keeper"
	"github.com/gormtrail/audit/gormplugin/internal/locate"
	"github.com/gormtrail/audit/gormplugin/internal/outbox"
	"github.com/gormtrail/audit/gormplugin/internal/sqltext"
	"github.com/gormtrail/audit/internal/call"
	"github.com/gormtrail/audit/internal/catalog"
	"github.com/gormtrail/audit/internal/engine/lifetime"
	"github.com/gormtrail/audit/internal/errs"
	"github.com/gormtrail/audit/internal/hostdb"
	"github.com/gormtrail/audit/internal/pace"
	"github.com/gormtrail/audit/internal/wait"
)

const (
	// upkeepInterval is how soon a process learns what another has saved. Every so many rounds it also asks the trail.
	upkeepInterval, roundsPerPublish = time.Second, 5
	// upkeepLimit is the longest that one of the application's calls waits for the catalog, and
	// upkeepPause how long none does after that has failed.
	upkeepLimit, upkeepPause = 2 * time.Second, 10 * time.Second
	// sqlitePatience is how long upkeep waits to have SQLite to itself.
	sqlitePatience = 150 * time.Millisecond
)

// upkeep reads tables' definitions, and saves and publishes the catalog, away from the writes.
type upkeep struct {
	*capturer
	host *hostdb.Host
	// outbox is the main database's, or nil under Config.AfterCommit.
	outbox *outbox.Table
	// locator is a digest of the main database's name.
	locator string

	// turn is held while definitions are read.
	turn wait.Turn
	// failedAt is when a call last waited in vain, and unsavedAt when one did so just to save. A store that is down stops no saving.
	failedAt, unsavedAt atomic.Pointer[time.Time]
	policyPublished     atomic.Bool
	life                *lifetime.Lifetime
}

// openUpkeep reads the catalog. Without its table, the trail's records serve.
func openUpkeep(ctx context.Context, c *capturer, main *dbOutbox) (u *upkeep, err error) {
	u = &upkeep{capturer: c, host: main.host, outbox: main.table, turn: make(wait.Turn, 1), life: lifetime.New()}
	var revisions *outbox.Revisions
	if u.outbox != nil {
		if err := c.tables.names.Load(ctx, u.outbox, c.trail.Report); err != nil {
			return nil, err
		}
		if revisions, err = u.outbox.OpenRevisions(ctx, !c.config.SkipMigration); err != nil {
			revisions = nil
			c.trail.Logger().Warn("gormplugin: the table "+outbox.CatalogTableName+" is missing or cannot be written, so only the trail keeps the catalog; "+
				"make it with this statement from gormplugin.DDL, and grant SELECT and INSERT on it", "ddl", outbox.CatalogDDL(c.dialect), "error", err)
		}
	}
	u.locator = c.locatorOf(ctx, u.host.DB)
	c.tables.catalog, err = keeper.Open(ctx, c.trail, revisions, u.locator)
	return u, err
}

// locatorOf returns a digest of the name of a connection's database.
func (c *capturer) locatorOf(ctx context.Context, conn locate.Conn) string {
	name, _ := locate.Database(ctx, conn, c.dialect) // a proxy that does not tell has just one
	sum := sha256.Sum256([]byte(name + "\x00" + c.tables.currentSchema))
	return hex.EncodeToString(sum[:4])
}

// begin brings the catalog up to date with the trail, the database and the Config, as far as it
// can just now. The tables may have changed while no process was running.
func (u *upkeep) begin(ctx context.Context, storeAnswers bool) {
	t := u.tables
	limit := upkeepLimit
	if !t.catalog.Placed() {
		limit = upkeepPause // a record must say whether it is from the trail's home, so that is worth a longer wait
	}
	if !storeAnswers || u.within(limit, u.publishAll) != nil {
		u.failedAt.Store(new(time.Now()))
	}
	bounded, cancel := context.WithTimeout(ctx, 5*upkeepLimit)
	defer cancel()
	adopted := t.adopt()
	t.notice()
	t.declare()
	for _, known := range t.catalog.State().All() {
		if !known.Since.IsZero() && !known.Gone && known.Name != "" && known.Parent == "" {
			t.memory.schedule(known.Name, func(r *review) { r.expected = true })
		}
	}
	u.reviewDue(bounded)
	if !storeAnswers {
		return
	}
	for _, table := range adopted {
		if err := t.sample(bounded, table); err != nil {
			u.trail.Report(fmt.Errorf("reading what an earlier release has recorded of %s: %w", table, err))
			break
		}
	}
}

// start runs upkeep beside the application. On SQLite it runs after transactions instead, as delivery does.
func (u *upkeep) start() {
	if u.try(u.CatchUp); u.dialect == sqltext.SQLite {
		return
	}
	done, err := u.life.Begin(context.Background())
	if err != nil {
		return
	}
	go func() {
		defer done()
		ctx, stop := u.life.Bind(hostdb.Unasked(context.Background()))
		defer stop()
		var reported string
		for round, pause := 1, upkeepInterval; wait.Sleep(ctx, pause) == nil && (u.outbox == nil || !u.host.Closed()); round++ {
			bounded, cancel := context.WithTimeout(ctx, upkeepPause)
			work := u.tables.catalog.Save
			if round%roundsPerPublish == 0 {
				work = u.Flush
			} else if u.behind() {
				work = u.publish
			}
			err := work(bounded)
			if pause = upkeepInterval; errors.Is(err, pace.ErrGaveWay) {
				pause = upkeepPause
			}
			// Trouble that keeps nothing back is delivery's to report.
			if err == nil {
				reported = ""
			} else if ctx.Err() == nil && u.tables.catalog.Behind() && !errors.Is(err, errs.ErrBusy) && err.Error() != reported {
				reported = err.Error()
				u.trail.Report(fmt.Errorf("saving the catalog, which will be tried again: %w", err))
			}
			cancel()
		}
	}()
}

func (u *upkeep) behind() bool {
	u.tables.notice()
	return u.tables.catalog.Behind() || u.tables.memory.hasDue()
}

// try does work for which one of the application's calls waits, if a connection is to spare. What
// it leaves is done later, and reported then.
func (u *upkeep) try(work func(context.Context) error) { u.tryUnless(&u.failedAt, work) }

// tryUnless is try for work that is left alone for a while after it has failed.
func (u *upkeep) tryUnless(failedAt *atomic.Pointer[time.Time], work func(context.Context) error) {
	stats, last := u.host.DB.Stats(), failedAt.Load()
	spare := stats.InUse == 0 || u.dialect != sqltext.SQLite && stats.InUse != stats.MaxOpenConnections
	if spare && (last == nil || time.Since(*last) > upkeepPause) && u.within(upkeepLimit, work) != nil {
		failedAt.Store(new(time.Now()))
	}
}

// within runs work, and stops waiting for it at the limit even if a store does not heed its context.
func (u *upkeep) within(limit time.Duration, work func(context.Context) error) error {
	done, err := u.life.Begin(context.Background())
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(call.Background(context.Background(), sqlitePatience), limit)
	defer cancel()
	ended := make(chan error, 1)
	go func() {
		defer done()
		ended <- work(ctx)
	}()
	select {
	case err := <-ended:
		return err
	case <-ctx.Done():
		return ctx.Err()
	}
}

// saveAhead saves what a write has taught before that write can commit.
func (u *upkeep) saveAhead() {
	if u.tables.catalog.Unsaved() {
		u.tryUnless(&u.unsavedAt, u.save)
	}
}

func (u *upkeep) save(ctx context.Context) error {
	return errors.Join(u.saveNames(ctx), u.tables.catalog.Save(ctx))
}

// reviewDue reads the definitions that are due. One that cannot be read now stays as it is known.
func (u *upkeep) reviewDue(ctx context.Context) {
	if !u.tables.memory.hasDue() {
		return
	}
	ctx, cancel := context.WithTimeout(call.Background(ctx, sqlitePatience), upkeepLimit)
	defer cancel()
	_ = u.turn.Do(ctx, func() error {
		return u.host.Write(ctx, func(lent context.Context, conn *sql.Conn) error {
			for ctx.Err() == nil && (u.outbox == nil || !u.outbox.Reserved.Load()) {
				table, r := u.tables.memory.next()
				if r == nil {
					break
				}
				if err := u.review(lent, conn, table, r); err != nil && (len(r.touched) > 0 || r.renamedTo != "" || ctx.Err() != nil) {
					u.tables.memory.schedule(table, func(again *review) { *again = *r })
					return err
				}
			}
			return nil
		})
	})
}

func (u *upkeep) saveNames(ctx context.Context) error {
	if u.outbox == nil {
		return nil
	}
	return u.tables.names.Save(ctx, u.outbox, u.lostName)
}

// lostName has each table ask for its name again.
func (u *upkeep) lostName(conflict error) {
	u.tables.memory.mu.Lock()
	clear(u.tables.memory.taught)
	u.tables.memory.mu.Unlock()
	u.forgetSchemas()
	u.trail.Report(conflict)
}

func (u *upkeep) publish(ctx context.Context) error {
	u.tables.notice()
	u.reviewDue(ctx)
	return errors.Join(u.saveNames(ctx), u.publishAll(ctx))
}

func (u *upkeep) publishAll(ctx context.Context) error {
	if err := u.tables.catalog.Publish(ctx); err != nil {
		return err
	}
	return u.publishPolicy(ctx)
}

// CatchUp publishes what this process has learned.
func (u *upkeep) CatchUp(ctx context.Context) error {
	if !u.behind() {
		return nil
	}
	return u.publish(ctx)
}

// beforeRead is CatchUp for a read, which may come from inside a transaction that has the only
// connection. It fails no read: what is stored can still be read.
func (u *upkeep) beforeRead(ctx context.Context) {
	if stats := u.host.DB.Stats(); stats.MaxOpenConnections != 1 || stats.InUse == 0 || u.dialect == sqltext.SQLite {
		_ = u.CatchUp(call.Background(ctx, sqlitePatience))
	}
}

// Flush also takes in what other processes have learned, of any release.
func (u *upkeep) Flush(ctx context.Context) error {
	if u.outbox != nil {
		if err := u.tables.names.Load(ctx, u.outbox, u.lostName); err != nil {
			return err
		}
		if err := u.tables.catalog.Save(ctx); err != nil {
			return err
		}
		u.tables.adopt()
	}
	return u.publish(ctx)
}

// Review has the definitions of those tables read that are this database's.
func (u *upkeep) Review(places []*catalog.Place) {
	for _, place := range places {
		if place.Database == u.tables.catalog.Database() && !place.Since.IsZero() {
			u.tables.memory.schedule(place.Name, func(r *review) { r.expected = true })
		}
	}
}

// Close publishes what it can. The next process that has the same structs learns the rest again.
func (u *upkeep) Close(ctx context.Context) {
	if u.failedAt.Store(nil); ctx.Err() == nil {
		u.try(u.CatchUp)
	}
	_, _ = u.life.End(ctx) // what it would wait for ends by itself
}
