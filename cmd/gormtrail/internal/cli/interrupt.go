package cli

import (
	"bytes"
	"context"
	"io"
	"time"
)

// A read or a write on an idle pipe or a terminal would outlast Ctrl-C, so goroutines wait for them.

// interruptible returns a reader that fails once the context ends. Call done afterwards.
func interruptible(ctx context.Context, input io.Reader) (_ io.Reader, done func()) {
	r, w := io.Pipe()
	stop := context.AfterFunc(ctx, func() { w.CloseWithError(ctx.Err()) })
	go func() {
		_, err := io.Copy(w, input)
		w.CloseWithError(err)
	}()
	return r, func() {
		stop()
		_ = r.Close() // a pipe's Close cannot fail
	}
}

// An impatientWriter gives up on a stuck write soon after the interrupt. Writes that go through
// still do, so that a command can say how far it came.
type impatientWriter struct {
	w           io.Writer
	interrupted <-chan struct{}
}

func (w impatientWriter) Write(data []byte) (int, error) {
	const grace = time.Second
	var count int
	failed, own := make(chan error, 1), bytes.Clone(data)
	go func() {
		var err error
		count, err = w.w.Write(own)
		failed <- err
	}()
	select {
	case err := <-failed:
		return count, err
	case <-w.interrupted:
	}
	select {
	case err := <-failed:
		return count, err
	case <-time.After(grace):
		return 0, context.Canceled
	}
}
