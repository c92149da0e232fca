package redact_test

import (
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/libtnb/sqlite"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"gorm.io/driver/postgres"
	"gorm.io/gorm"
	"gorm.io/gorm/logger"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/gormplugin"
	"github.com/gormtrail/audit/internal/testing/memstore"
	"github.com/gormtrail/audit/internal/testing/testenv"
	"github.com/gormtrail/audit/redact"
	"github.com/gormtrail/audit/stores/filestore"
	"github.com/gormtrail/audit/stores/pgstore"
	"github.com/gormtrail/audit/stores/sqlitestore"
)

// Every value that must be hidden holds planted. One that must be stored holds control, to show
// that a search could have found the others.
const planted, control = "planted", "in-the-clear"

type ByTags struct {
	Login    string `gorm:"primaryKey" audit:"hash"`
	Name     string `audit:"mask,label"`
	Tax      string `audit:"anonymize"`
	Notes    string `audit:"-"`
	Password string
	Plan     string
}

type ByRules struct {
	Org     string `gorm:"primaryKey"`
	Login   string `gorm:"primaryKey"`
	Name    string `audit:"label"`
	Tax     string
	Notes   string
	Profile string
	Plan    string
}

func plantedRules(t *testing.T) *redact.Rules {
	t.Helper()
	return storageRules(t,
		redact.Field("ByRules", "Login", redact.Hash()), redact.Field("ByRules", "Name", redact.Mask()),
		redact.Pattern("tax*", redact.Anonymize()), redact.Field("ByRules", "Notes", redact.Exclude()),
		redact.Field("ByRules", "Profile", redact.Hash()).At("papers.number"),
		redact.Field("Visitor", "FullName", redact.Mask()), redact.Field("Visitor", "BadgeNo", redact.Hash()),
		redact.Metadata("case", redact.Exclude()))
}

func migrate(t *testing.T, db *gorm.DB) {
	t.Helper()
	require.NoError(t, db.AutoMigrate(&ByTags{}, &ByRules{}))
	require.NoError(t, db.Exec("CREATE TABLE visitors (badge_no text PRIMARY KEY, full_name text)").Error)
}

// plant writes and reads in each way that leaves another kind of entry.
func plant(t *testing.T, db *gorm.DB) {
	t.Helper()
	db = db.WithContext(audit.WithMetadata(t.Context(), map[string]string{"case": "planted-case"}))
	tagged := ByTags{Login: "planted-1", Name: "planted name", Tax: "planted-2", Notes: "planted-3", Password: "planted-4", Plan: control}
	ruled := ByRules{Org: "a_b", Login: "planted_5", Name: "planted name", Tax: "planted-6", Notes: "planted-7", Profile: `{"papers":[{"number":"planted-8"}]}`, Plan: control}
	for _, row := range []any{&tagged, &ruled} {
		require.NoError(t, db.Create(row).Error)
		require.NoError(t, db.Model(row).Update("plan", "pro").Error)
		require.NoError(t, db.Model(row).Updates(map[string]any{"name": "planted again", "tax": "planted-9", "notes": "planted-10"}).Error)
		require.NoError(t, db.First(row).Error)
	}
	require.NoError(t, db.Table("by_rules").Where("plan = ?", "pro").Updates(map[string]any{"login": "planted-11", "profile": "planted, no JSON"}).Error)
	require.NoError(t, db.Exec("UPDATE by_tags SET name = 'planted by raw SQL'").Error)
	require.NoError(t, db.Table("visitors").Create(map[string]any{"badge_no": "planted-12", "full_name": "planted visitor"}).Error)
	require.NoError(t, db.Table("visitors").Where("1 = 1").Update("full_name", "planted guest").Error)
	require.NoError(t, db.Where("1 = 1").Delete(&ByTags{}).Error)
	require.NoError(t, db.Where("1 = 1").Delete(&ByRules{}).Error)
}

// A transcript gathers GORM's SQL log, and whatever is written to it.
type transcript struct {
	logger.Interface
	mu    sync.Mutex
	lines []string
}

func (l *transcript) Trace(_ context.Context, _ time.Time, statement func() (string, int64), err error) {
	sql, _ := statement()
	_, _ = fmt.Fprint(l, sql, " ", err)
}

func (l *transcript) Write(line []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.lines = append(l.lines, string(line))
	return len(line), nil
}

func (l *transcript) withPlanted() (lines []string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, line := range l.lines {
		if strings.Contains(line, planted) || strings.Contains(line, hex.EncodeToString([]byte(planted))) {
			lines = append(lines, line)
		}
	}
	return lines
}

// A stalledStore keeps records in the outbox.
type stalledStore struct {
	audit.Store
	stalled atomic.Bool
}

func (s *stalledStore) Append(ctx context.Context, block audit.Block, keys []audit.Key, records []audit.Transaction) error {
	if s.stalled.Load() {
		return errors.New("stalled")
	}
	return s.Store.Append(ctx, block, keys, records)
}

func readFiles(t *testing.T, dir string) (all string) {
	t.Helper()
	require.NoError(t, filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			var data []byte
			data, err = os.ReadFile(path)
			all += string(data)
		}
		return err
	}))
	return all
}

func readOutbox(t *testing.T, db *gorm.DB) string {
	t.Helper()
	var rows []map[string]any
	require.NoError(t, db.Table("audit_outbox").Find(&rows).Error)
	return fmt.Sprintf("%s", rows)
}

// A site is an application's database and a store, with a raw dump of all that is ours in both.
type site struct {
	db    *gorm.DB
	store audit.Store
	dump  func() string
}

func sqliteSite(t *testing.T, config *gorm.Config, newStore func(dir string) (audit.Store, error)) site {
	t.Helper()
	db, dir := testenv.Open(t, sqlite.Open(filepath.Join(t.TempDir(), "app.db")), config), t.TempDir()
	store, err := newStore(dir)
	require.NoError(t, err)
	return site{db, store, func() string { return readFiles(t, dir) + readOutbox(t, db) }}
}

func sites() map[string]func(*testing.T, *gorm.Config) site {
	return map[string]func(*testing.T, *gorm.Config) site{
		"sqlite": func(t *testing.T, config *gorm.Config) site {
			return sqliteSite(t, config, func(dir string) (audit.Store, error) {
				return sqlitestore.New(t.Context(), testenv.Open(t, sqlite.Open(filepath.Join(dir, "trail.db")), config), sqlitestore.Config{})
			})
		},
		"files": func(t *testing.T, config *gorm.Config) site {
			return sqliteSite(t, config, func(dir string) (audit.Store, error) { return filestore.New(dir, filestore.Config{}) })
		},
		"postgres": func(t *testing.T, config *gorm.Config) site {
			dsn := testenv.PostgresDSN(t)
			if _, err := exec.LookPath("pg_dump"); err != nil {
				testenv.Missing(t, "pg_dump is not installed")
			}
			db := testenv.Open(t, postgres.Open(dsn), config)
			store, err := pgstore.New(t.Context(), db, pgstore.Config{})
			require.NoError(t, err)
			return site{db, store, func() string {
				dump, err := exec.CommandContext(t.Context(), "pg_dump", "--data-only", "--exclude-table=by_*", "--exclude-table=visitors", dsn).Output()
				require.NoError(t, err)
				return string(dump)
			}}
		},
	}
}

func TestAHiddenValueIsNowhereInWhatWeWrite(t *testing.T) {
	holds := func(dump, value string) bool {
		return strings.Contains(dump, value) || strings.Contains(dump, hex.EncodeToString([]byte(value)))
	}
	for name, newSite := range sites() {
		t.Run(name, func(t *testing.T) {
			plainLog, log := &transcript{Interface: logger.Discard}, &transcript{Interface: logger.Discard}
			plain, s := newSite(t, &gorm.Config{Logger: plainLog}), newSite(t, &gorm.Config{Logger: log})
			migrate(t, plain.db)
			plant(t, plain.db)

			store := &stalledStore{Store: s.store}
			trail := open(t, store, audit.Config{
				Stages: []audit.Stage{plantedRules(t)}, HashKey: []byte(hashKey), Logger: slog.New(slog.NewTextHandler(log, nil)),
			})
			migrate(t, s.db)
			require.NoError(t, s.db.Use(gormplugin.New(trail, gormplugin.Config{Reads: []any{&ByTags{}, &ByRules{}}, ReadFields: true})))
			store.stalled.Store(true)
			plant(t, s.db)
			err := trail.Flush(t.Context())
			require.Error(t, err)
			assert.NotContains(t, err.Error(), planted)
			waiting := s.dump()

			store.stalled.Store(false)
			require.NoError(t, trail.Flush(t.Context()))
			for stage, dump := range map[string]string{"in the outbox": waiting, "in the store": s.dump()} {
				assert.True(t, holds(dump, control), stage)
				assert.False(t, holds(dump, planted), stage)
			}
			require.NotEmpty(t, plainLog.withPlanted())
			assert.Equal(t, plainLog.withPlanted(), log.withPlanted(), "only the application's own statements log a value")

			for entity, want := range map[audit.EntityRef]int{
				{Name: "ByTags", ID: hashOf("planted-1")}:            6,
				{Name: "ByRules", ID: `a\_b_` + hashOf("planted_5")}: 5,
				{Name: "visitors", ID: hashOf("planted-12")}:         2,
			} {
				page, err := trail.Query(t.Context(), audit.Query{EntityName: entity.Name, EntityID: entity.ID})
				require.NoError(t, err)
				assert.Len(t, page.Transactions, want, entity.Name)
			}
		})
	}
}

func TestARuleThatCannotBeKeptFailsTheWrite(t *testing.T) {
	readers := readerRules(t, redact.Field("ByRules", "Login", redact.Mask()))
	with := func(rule redact.Rule) audit.Config { return audit.Config{Stages: []audit.Stage{storageRules(t, rule)}} }
	for want, config := range map[string]audit.Config{
		"no such field":         with(redact.Field("ByRules", "Surname", redact.Mask())),
		"only rule for a key":   with(redact.Pattern("log*", redact.Mask())),
		"Config.HashKey":        with(redact.Field("ByRules", "Name", redact.Hash())),
		"panicked":              with(redact.Field("ByRules", "Name", redact.Func(func(value string) (string, error) { panic(value) }))),
		"shown to every reader": {ReaderPolicy: readers},
	} {
		db := testenv.SQLite(t)
		migrate(t, db)
		require.NoError(t, db.Use(gormplugin.New(open(t, memstore.New(), config), gormplugin.Config{})))
		err := db.Create(&ByRules{Org: "o", Login: "planted-1", Name: "planted-2"}).Error
		require.ErrorContains(t, err, want)
		assert.NotContains(t, err.Error(), planted)
		var rows int64
		require.NoError(t, db.Model(&ByRules{}).Count(&rows).Error)
		assert.Zero(t, rows, want)
	}
}

func TestACapturedKeyIsNotMistakenForAHiddenValue(t *testing.T) {
	type Seat struct{ ID, Price int }
	price := redact.Field("Seat", "Price", redact.Anonymize())
	for id, config := range map[int]audit.Config{100: {Stages: []audit.Stage{storageRules(t, price)}}, 200: {ReaderPolicy: readerRules(t, price)}} {
		db, trail := testenv.SQLite(t), open(t, memstore.New(), config)
		require.NoError(t, db.AutoMigrate(&Seat{}))
		require.NoError(t, db.Use(gormplugin.New(trail, gormplugin.Config{})))
		require.NoError(t, db.Create(&Seat{ID: id, Price: id}).Error)
		page, err := trail.Query(t.Context(), audit.Query{EntityID: fmt.Sprint(id)})
		require.NoError(t, err)
		require.Len(t, page.Transactions, 1)
		assert.Equal(t, fmt.Sprint("System created Seat ", id), page.Transactions[0].Summary)
		assert.Equal(t, audit.Anonymized, values(page.Transactions[0].Entries[0])["Price"])
	}
}
