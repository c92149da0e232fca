package capture_test

import (
	"testing"

	"github.com/stretchr/testify/require"
	"gorm.io/driver/mysql"
	"gorm.io/gorm"

	"github.com/gormtrail/audit/internal/capturetest"
	"github.com/gormtrail/audit/internal/testenv"
)

func mysqlTarget(parameters string, withoutReturning bool) capturetest.Target {
	return func(tb testing.TB) func() gorm.Dialector {
		server, name := testenv.Require(tb, testenv.MySQLEnv), testenv.DatabaseName()
		admin := testenv.Open(tb, mysql.Open(server), nil)
		require.NoError(tb, admin.Exec("CREATE DATABASE "+name+" CHARACTER SET utf8mb4").Error)
		tb.Cleanup(func() { require.NoError(tb, admin.Exec("DROP DATABASE "+name).Error) })
		return func() gorm.Dialector {
			return mysql.New(mysql.Config{DSN: server + name + "?parseTime=true" + parameters, DisableWithReturning: withoutReturning})
		}
	}
}

func TestCaptureOnMariaDB(t *testing.T) {
	testenv.Require(t, testenv.MySQLEnv)
	capturetest.Run(t, mysqlTarget("", false))
}

// Without RETURNING, MariaDB takes the path that MySQL does. The driver is set up differently too.
func TestCaptureAsOnMySQL(t *testing.T) {
	testenv.Require(t, testenv.MySQLEnv)
	capturetest.Run(t, mysqlTarget("&interpolateParams=true&loc=Asia%2FTokyo", true))
}

func BenchmarkMillionRowUpdateOnMariaDB(b *testing.B) {
	capturetest.MillionRowUpdate(b, mysqlTarget("", false))
}
