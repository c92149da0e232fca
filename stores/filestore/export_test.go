package filestore

type (
	Disk   = disk
	OSDisk = osDisk
)

// UseDisk routes the store's changes through d.
func (s *Store) UseDisk(d Disk) { s.disk = d }

// Shrink makes a few records take the paths that otherwise only large days and ledgers take.
func (s *Store) Shrink() {
	s.limits = limits{chunkBytes: 700, cachedChunks: 12, waitingRecords: 5, waitingBytes: 900, recentBytes: 300}
}
