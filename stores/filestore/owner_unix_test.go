//go:build unix

package filestore_test

import (
	"io/fs"
	"os"
	"os/exec"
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

// runUnprivileged runs the test again in a process of another user's. That user gets a copy of
// the test binary and a temporary folder, since Go's are private to root.
func runUnprivileged(t *testing.T) {
	const nobody = 65534
	home, err := os.MkdirTemp("", "filestore")
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, os.RemoveAll(home)) })
	self, err := os.Executable()
	require.NoError(t, err)
	binary, err := os.ReadFile(self)
	require.NoError(t, err)
	copied := filepath.Join(home, "test")
	require.NoError(t, os.WriteFile(copied, binary, 0o700))
	for _, path := range []string{home, copied} {
		require.NoError(t, os.Chown(path, nobody, nobody))
	}

	child := exec.CommandContext(t.Context(), copied, "-test.v", "-test.run=^"+t.Name()+"$")
	child.Dir, child.Env = home, []string{"TMPDIR=" + home, "GOCOVERDIR=" + home}
	child.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: nobody, Gid: nobody}}
	output, err := child.CombinedOutput()
	require.NoError(t, err, "%s", output)
	assert.Contains(t, string(output), "--- PASS: "+t.Name())
}

func TestAReadOnlyStoreNeedsNoPermissionToWrite(t *testing.T) {
	if os.Geteuid() == 0 {
		runUnprivileged(t) // root can write anywhere
		return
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
