package viewer

import (
	"bufio"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"time"

	"github.com/gormtrail/audit/export"
)

func (q *request) export() error {
	format := export.Format(q.params.Get("format"))
	if mediaType(format) == "" {
		return badRequest("format: it must be csv, json, ndjson or cef")
	}
	query, err := q.query()
	if err != nil {
		return err
	}
	// While the start is held back, a failure can still get a status and a message.
	const heldBack = 64 << 10
	body := &download{w: q.w, format: format}
	buffered := bufio.NewWriterSize(body, heldBack)
	unflushable := struct{ io.Writer }{buffered}
	_, err = export.Write(q.ctx, unflushable, q.trail, export.Options{
		Format: format, Query: query, Unrecorded: q.config.UnrecordedExports,
		OnUnmatched: func(text string) { q.w.Header().Set("Audit-Unmatched", strconv.QuoteToASCII(text)) },
	})
	if err == nil {
		body.begin()
		err = buffered.Flush()
	}
	if err != nil && body.begun {
		// Breaking the connection is the only way left to say that the file is not whole.
		q.log(fmt.Errorf("an export broke off: %w", err))
		panic(http.ErrAbortHandler)
	}
	return err
}

// mediaType is empty for an unknown format.
func mediaType(format export.Format) string {
	return map[export.Format]string{
		export.JSON: "application/json", export.NDJSON: "application/x-ndjson",
		export.CSV: "text/csv; charset=utf-8", export.CEF: "text/plain; charset=utf-8",
	}[format]
}

// A download sets its headers at the first byte.
type download struct {
	w      http.ResponseWriter
	format export.Format
	begun  bool
}

func (d *download) begin() {
	if !d.begun {
		d.begun = true
		name := "audit-export-" + time.Now().UTC().Format("20060102T150405Z") + "." + string(d.format)
		d.w.Header().Set("Content-Type", mediaType(d.format))
		d.w.Header().Set("Content-Disposition", `attachment; filename="`+name+`"`)
	}
}

func (d *download) Write(data []byte) (int, error) {
	d.begin()
	return d.w.Write(data)
}
