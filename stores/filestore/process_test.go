package filestore_test

import (
	"bufio"
	"context"
	"fmt"
	"log/slog"
	"os"
	"os/exec"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/stretchr/testify/assert"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/stores/filestore"
)

const writerEnv = "FILESTORE_TEST_WRITER"

// writeForever prints the ID of each record once it is acknowledged.
func writeForever(dir string) error {
	ctx, quiet := context.Background(), slog.New(slog.DiscardHandler)
	store, err := filestore.New(dir, filestore.Config{Logger: quiet})
	if err != nil {
		return err
	}
	store.Shrink()
	trail, err := audit.New(store, audit.Config{Logger: quiet})
	for round := 1; err == nil; round++ {
		user := uuid.NewString()
		pair := []audit.Transaction{event(user, at(1)), event(user, at(25))}
		pair[0].ID, pair[1].ID = uuid.New(), uuid.New()
		if err = trail.Push(ctx, pair...); err == nil {
			_, err = fmt.Printf("%s\n%s\n", pair[0].ID, pair[1].ID)
		}
		if err == nil && round%3 == 0 {
			_, err = trail.Erase(ctx, audit.Subject{UserID: user})
		}
	}
	return err
}

// runWriter kills a writing process some time after its first records, and returns their IDs.
func runWriter(ctx context.Context, dir string, delay time.Duration) (ids []string, err error) {
	var stderr strings.Builder
	writer := exec.CommandContext(ctx, os.Args[0])
	writer.Env, writer.Stderr = append(os.Environ(), writerEnv+"="+dir), &stderr
	out, err := writer.StdoutPipe()
	if err != nil {
		return nil, err
	}
	if err := writer.Start(); err != nil {
		return nil, err
	}
	for lines := bufio.NewScanner(out); lines.Scan(); {
		if ids = append(ids, lines.Text()); len(ids) == 6 {
			time.AfterFunc(delay, func() { _ = writer.Process.Kill() })
		}
	}
	if err := writer.Wait(); stderr.Len() > 0 || len(ids) < 6 {
		return nil, fmt.Errorf("%w: %s", err, stderr.String())
	}
	return ids, nil
}

func TestProcessesThatShareAFolderAndAreKilledLoseNothing(t *testing.T) {
	dir := t.TempDir()
	watcher := open(t, dir).trail(t)
	acknowledged := make([][]string, 3)
	var writers sync.WaitGroup
	for i := range acknowledged {
		writers.Go(func() {
			for round := range 8 {
				ids, err := runWriter(t.Context(), dir, time.Duration(round*3+i)*700*time.Microsecond)
				assert.NoError(t, err)
				acknowledged[i] = append(acknowledged[i], ids...)
			}
		})
	}
	done := make(chan struct{})
	go func() { writers.Wait(); close(done) }()
	for running := true; running; {
		select {
		case <-done:
			running = false
		case <-time.After(20 * time.Millisecond):
		}
		assert.Empty(t, verify(t, watcher).Problems)
	}

	f := open(t, dir)
	f.requireValidDays(t)
	stored, perDay := map[string]int{}, map[time.Time]int{}
	for _, r := range f.all(t) {
		stored[r.ID.String()]++
		perDay[r.Timestamp]++
	}
	for _, ids := range acknowledged {
		for _, id := range ids {
			assert.Equal(t, 1, stored[id], id)
		}
	}
	assert.Equal(t, perDay[at(1)], perDay[at(25)], "each append had a record for either day")
}
