//go:build unix

package filestore

import (
	"os"
	"syscall"
)

// giveToOwner hands what root has just made to the folder's owner. Otherwise one purge run
// with sudo would lock the application out of its private files.
func (s *Store) giveToOwner(path string) {
	if os.Geteuid() != 0 {
		return
	}
	info, err := os.Stat(s.dir)
	if err == nil {
		if owner, ok := info.Sys().(*syscall.Stat_t); ok && owner.Uid != 0 {
			err = os.Lchown(path, int(owner.Uid), int(owner.Gid))
		}
	}
	if err != nil {
		s.log.Warn("filestore: a new file could not be given to the folder's owner", "file", path, "error", err)
	}
}
