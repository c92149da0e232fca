package resolver_test

import (
	"errors"
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"
	"gorm.io/gorm"
	"gorm.io/plugin/dbresolver"

	"github.com/gormtrail/audit/gormplugin"
	"github.com/gormtrail/audit/internal/testing/capturetest"
)

func TestReconcileReadsEachSourceAndNoReplica(t *testing.T) {
	for _, onPostgres := range []bool{false, true} {
		t.Run(fmt.Sprint("postgres=", onPostgres), func(t *testing.T) {
			s := &setting{postgres: onPostgres}
			primary, replica, other := s.newDatabase(t, "fresh"), s.newDatabase(t, "stale"), s.newDatabase(t, "unused")
			require.NoError(t, errors.Join(primary.Migrator().DropTable(&Team{}), other.Create(&Team{}).Error))
			resolver := dbresolver.Register(dbresolver.Config{Replicas: []gorm.Dialector{replica.dialector()}}).
				Register(dbresolver.Config{Sources: []gorm.Dialector{other.dialector()}}, &Team{})
			app := s.start(t, primary, resolver, &capturetest.Setup{Plugin: gormplugin.Config{Models: []any{&Role{}, &Team{}}}})
			reconcile := func() string { return capturetest.Reconcile(t, t.Context(), app.DB, gormplugin.ReconcileOptions{}) }
			require.Equal(t, "2 rows, 2 unknown", reconcile())
			require.Equal(t, "exists map[ID:1 Name:fresh]", capturetest.StateAt(t, app.Trail, "Role", "1", capturetest.Now()))

			capturetest.Must(t, app.Model(&Team{ID: 1}).Update("name", "a"), app.Create(&Team{}), other.Model(&Team{ID: 2}).Update("name", "b"))
			require.Equal(t, "3 rows, 1 changed", reconcile())
			require.Equal(t, "3 rows", reconcile())
			require.Equal(t, "exists map[ID:1 Name:a]", capturetest.StateAt(t, app.Trail, "Team", "1", capturetest.Now()))
		})
	}
}
