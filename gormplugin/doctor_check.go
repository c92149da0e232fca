package gormplugin

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"
	"time"

	"gorm.io/gorm"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/gormplugin/internal/capture"
	"github.com/gormtrail/audit/gormplugin/internal/locate"
	"github.com/gormtrail/audit/internal/catalog"
	"github.com/gormtrail/audit/internal/doctor"
)

// Check lists each audited column with how it is stored, and flags what would be regretted once
// records are written, each with its remedy. It changes no row and records no change, so it fits a
// test as well as a program's start. Call it outside any transaction.
//
// It covers the tables of db's default schema, those that the catalog has, and the models that are
// given or that GORM has used, as in AutoMigrate. The error says that it could not check; for what
// it has found, see Checkup.Err.
func Check(ctx context.Context, db *gorm.DB, models ...any) (Checkup, error) {
	var p *plugin
	if db != nil && db.Config != nil {
		p, _ = db.Plugins[pluginName].(*plugin)
	}
	if p == nil || p.installedOn(db) == nil {
		return Checkup{}, fmt.Errorf("%w: gormplugin.Check was given a *gorm.DB without the plugin", audit.ErrInvalid)
	}
	if _, inTransaction := db.Statement.ConnPool.(gorm.TxCommitter); inTransaction {
		return Checkup{}, fmt.Errorf("%w: gormplugin.Check was called inside a transaction", audit.ErrInvalid)
	}
	c := &checker{capturer: p.installedOn(db).capturer, public: p.trail}
	report, err := c.check(audit.WithAllTenants(ctx), models)
	if err != nil {
		return Checkup{}, fmt.Errorf("gormplugin: checking: %w", err)
	}
	return checkupOf(report), nil
}

// A checker works out what each table's first write would teach the catalog, without teaching it:
// that would settle a table's key and name before its struct is known.
type checker struct {
	*capturer
	public *audit.Trail
	setup  doctor.Setup
	faults doctor.Report
}

func (c *checker) check(ctx context.Context, models []any) (report doctor.Report, err error) {
	t := c.tables
	wanted := slices.Collect(maps.Keys(t.listed))
	for i, item := range models {
		model, err := parse(t.db, item)
		if err != nil {
			return report, fmt.Errorf("%w: models[%d] is no model: %w", audit.ErrInvalid, i, err)
		}
		wanted = append(wanted, t.tableNamed(model.Table))
	}
	t.notice()
	if err := c.public.Flush(ctx); errors.Is(err, audit.ErrClosed) || ctx.Err() != nil {
		return report, cmp.Or(ctx.Err(), err)
	} else if err != nil {
		c.faults.Flag(doctor.Failing, "", "Delivery to the store fails: "+err.Error()+".", "If the role lacks a right there, grant it the writer's role from the store's Grants.")
	}
	names, err := c.db.WithContext(ctx).Migrator().GetTables()
	if err != nil {
		return report, err
	}
	for i, name := range names {
		names[i] = t.tableNamed(name)
	}
	for _, known := range t.catalog.State().All() {
		if known.Name != "" && !known.Gone && !known.Since.IsZero() {
			names = append(names, known.Name)
		}
	}
	names = append(names, wanted...)
	slices.Sort(names)
	err = c.upkeep.host.Write(ctx, func(ctx context.Context, conn *sql.Conn) error {
		for _, table := range slices.Compact(names) {
			if err := c.add(ctx, conn, table, slices.Contains(wanted, table)); err != nil {
				return fmt.Errorf("%s: %w", table, err)
			}
		}
		quote := func(table string) string { return t.nameOf(table).Written }
		return c.faults.CheckGrants(ctx, doctor.Database{Conn: conn, Dialect: string(c.dialect), Quote: quote, Tableless: c.config.AfterCommit}, c.setup.Places)
	})
	if err != nil {
		return report, err
	}
	c.setup.Policy, c.setup.Signed = c.trail.Policy()
	c.setup.Recorded = doctor.RecordedIn(ctx, c.public)
	if report, err = doctor.Examine(c.setup); err != nil {
		return report, err
	}
	for _, column := range report.Columns {
		// The plugin has a key of its own only for keys that are named like secrets.
		if column.Stored == "hashed" && len(c.trail.HashKey()) == 0 && (column.Why != doctor.ByDefault || t.generatedKey == nil) {
			report.Flag(doctor.Failing, column.Entity+"."+column.Field, "It is to be hashed, and without a hash key writes fail or lose the value.", "Set audit.Config.HashKey.")
		}
	}
	report.Findings = append(report.Findings, c.faults.Findings...)
	return report, nil
}

// add adds a table as its next write would find it. wanted says to do so even if it is not there yet.
func (c *checker) add(ctx context.Context, conn *sql.Conn, table string, wanted bool) error {
	t, now := c.tables, time.Now().UTC()
	if isInternal(t.dialect, t.nameOf(table).Base) {
		return nil
	}
	main, state := t.mainOf(table, nil), t.catalog.State()
	var definition *capture.Table
	var lessons []catalog.Lesson
	var err error
	known := state.Named(table)
	if known == nil || !known.Elsewhere {
		if definition, err = c.database.Describe(ctx, conn, t.qualified(table)); err != nil || definition == nil && !wanted {
			return err
		}
	}
	if definition != nil {
		where, err := locate.Table(ctx, conn, t.dialect, t.qualified(table))
		if err != nil || where.Partition {
			return err
		}
		reading := catalog.Reading{At: now}
		for _, column := range definition.Columns {
			reading.Columns = append(reading.Columns, catalog.Column{Name: column.Name, Type: cmp.Or(column.Type, "any")})
		}
		lessons = append(lessons, t.siteLesson(t.siteAt(where), table, now), func(d *catalog.Draft) { d.Table(table).Read(reading) })
	}
	if main != nil {
		lessons = append(lessons, t.modelLesson(table, main, true, now))
	}
	if lessons = append(lessons, t.guardLesson(table)); definition != nil {
		lessons = append(lessons, t.keyLesson(table, main, definition))
	}
	set := state.With(state.Changed(append(lessons, func(d *catalog.Draft) {
		entry := d.Table(table)
		entry.Entity = cmp.Or(t.chosenNames[table], entry.Entity, table)
	})...)...)
	place := set.PlaceOf(set.Named(table))
	switch chosen, err := t.choose(t.nameOf(table), main); {
	case err != nil:
		c.faults.Flag(doctor.Failing, place.Entity, "Its writes fail: "+err.Error()+".", "Correct the model.")
		fallthrough
	case len(chosen.actions) == 0:
		c.setup.Others = append(c.setup.Others, place)
		return nil
	}
	for _, f := range t.ownFields(table, main, nil) {
		if f.key && f.Hiding != catalog.Shown && f.Hiding != catalog.Hashed {
			c.faults.Flag(doctor.Failing, place.Entity+"."+f.Field, "It is a key that a tag hides otherwise than by a hash, so writes fail.", `Tag it audit:"hash".`)
		}
	}
	c.setup.Places = append(c.setup.Places, place)
	return nil
}

// publishPolicy tells the trail of this program's rules and list of secrets, for gormtrail doctor,
// unless it has them already or they are the defaults.
func (u *upkeep) publishPolicy(ctx context.Context) error {
	if u.policyPublished.Load() {
		return nil
	}
	view, err := u.trail.Catalog(ctx)
	if err != nil {
		return err
	}
	policy, _ := u.trail.Policy()
	latest, all := catalog.Policy{Source: policy.Source}, view.Policies()
	if i, found := slices.BinarySearchFunc(all, policy.Source, func(p catalog.Policy, source string) int { return strings.Compare(p.Source, source) }); found {
		latest = all[i]
	}
	if policy.Number = latest.Number; !reflect.DeepEqual(policy, latest) {
		policy.Number++
		err = u.trail.Publish(ctx, catalog.Revision{Policy: &policy})
	}
	u.policyPublished.Store(err == nil)
	return err
}
