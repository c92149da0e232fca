package httpaudit

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"io"
	"log/slog"
	"net"
	"net/http"
	"strconv"
	"time"

	"github.com/gormtrail/audit"
)

// recordDenial enqueues, so that a flood of refused requests costs the store one write a batch.
// Once the queue is full it makes them wait, rather than lose their records.
func (c *Config) recordDenial(ctx context.Context, state *requestState, response *responseWriter) {
	status := response.status
	if status != http.StatusUnauthorized && status != http.StatusForbidden {
		return
	}
	state.mu.Lock()
	if state.actor != nil {
		ctx = audit.WithActor(ctx, *state.actor)
	}
	if state.tenant != nil {
		ctx = audit.WithTenant(ctx, *state.tenant)
	}
	state.mu.Unlock()

	event := audit.Transaction{
		EventType: audit.EventDenied, Outcome: audit.OutcomeDenied, FailureReason: http.StatusText(status),
		Metadata: map[string]string{StatusKey: strconv.Itoa(status)},
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 5*time.Second)
	defer cancel()
	err := c.RecordDenied.Enqueue(ctx, event)
	if errors.Is(err, audit.ErrQueueFull) {
		err = c.RecordDenied.Push(ctx, event)
	}
	if err != nil {
		cmp.Or(c.Logger, slog.Default()).ErrorContext(ctx, "audit trail: a denied request was not recorded", "status", status, "error", err)
	}
}

// A responseWriter notes the status, and passes on all that the server's own writer can do.
type responseWriter struct {
	http.ResponseWriter
	status int
}

func (w *responseWriter) WriteHeader(status int) {
	if status >= http.StatusOK || status == http.StatusSwitchingProtocols {
		w.sent(status)
	}
	w.ResponseWriter.WriteHeader(status)
}

// sent keeps the first status, as the client does.
func (w *responseWriter) sent(status int) { w.status = cmp.Or(w.status, status) }

func (w *responseWriter) Write(data []byte) (int, error) {
	w.sent(http.StatusOK)
	return w.ResponseWriter.Write(data)
}

func (w *responseWriter) ReadFrom(r io.Reader) (int64, error) {
	n, err := io.Copy(w.ResponseWriter, r)
	if n > 0 {
		w.sent(http.StatusOK)
	}
	return n, err
}

func (w *responseWriter) Flush() { _ = w.FlushError() }

func (w *responseWriter) FlushError() error {
	err := http.NewResponseController(w.ResponseWriter).Flush()
	if !errors.Is(err, http.ErrNotSupported) {
		w.sent(http.StatusOK)
	}
	return err
}

func (w *responseWriter) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	return http.NewResponseController(w.ResponseWriter).Hijack()
}

// CloseNotify is here for Gin, whose Context.Stream requires it.
func (w *responseWriter) CloseNotify() <-chan bool {
	if notifier, ok := w.ResponseWriter.(interface{ CloseNotify() <-chan bool }); ok {
		return notifier.CloseNotify()
	}
	return nil
}

func (w *responseWriter) Unwrap() http.ResponseWriter { return w.ResponseWriter }
