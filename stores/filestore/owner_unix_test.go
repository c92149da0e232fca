//go:build unix

package filestore_test

import (
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/stores/filestore"
)

func (f folder) each(t *testing.T, visit func(path string, info fs.FileInfo)) {
	require.NoError(t, filepath.Walk(f.dir, func(path string, info fs.FileInfo, err error) error {
		if err == nil {
			visit(path, info)
		}
		return err
	}))
}

// fillAndRewrite makes every kind of file that lasts.
func (f folder) fillAndRewrite(t *testing.T) {
	for position := range int64(20) {
		f.shrunk().add(t, record(position+1, at(1)))
	}
	require.NoError(t, f.Delete(t.Context(), []audit.Ref{record(20, at(1)).Ref()}))
}

func TestFilesArePrivateToTheirOwner(t *testing.T) {
	f := open(t, filepath.Join(t.TempDir(), "new", "folder"))
	f.fillAndRewrite(t)
	f.each(t, func(path string, info fs.FileInfo) { assert.Zero(t, info.Mode().Perm()&0o077, path) })
}

func TestWhatRootWritesBelongsToTheFoldersOwner(t *testing.T) {
	if os.Geteuid() != 0 {
		t.Skip("only root can give files away")
	}
	const owner = 4242
	dir := t.TempDir()
	require.NoError(t, os.Chown(dir, owner, owner))
	f := open(t, dir)
	f.fillAndRewrite(t)
	f.each(t, func(path string, info fs.FileInfo) {
		assert.EqualValues(t, owner, info.Sys().(*syscall.Stat_t).Uid, path)
	})
}

func TestAReadOnlyStoreNeedsNoPermissionToWrite(t *testing.T) {
	if os.Geteuid() == 0 {
		t.Skip("root can write anywhere")
	}
	f := crashedFolder(t, newKilledAt(firstDay, 100))
	f.each(t, func(path string, _ fs.FileInfo) { require.NoError(t, os.Chmod(path, 0o500)) })
	t.Cleanup(func() { require.NoError(t, os.Chmod(f.dir, 0o700)) })

	_, err := filestore.New(f.dir, filestore.Config{})
	require.ErrorIs(t, err, fs.ErrPermission)
	report := verify(t, openWith(t, f.dir, filestore.Config{ReadOnly: true}).trail(t))
	assert.Empty(t, report.Problems)
	assert.EqualValues(t, 1, report.Records)
}
