//go:build !unix

package filestore

// giveToOwner has nothing to do where a file inherits its folder's access rules.
func (*Store) giveToOwner(string) {}
