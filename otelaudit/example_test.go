package otelaudit_test

import (
	"context"
	"fmt"
	"log"

	"go.opentelemetry.io/otel/trace"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/otelaudit"
)

// A trail calls Process itself, once the stage is in Config.Stages.
func ExampleTraceID() {
	span := trace.NewSpanContext(trace.SpanContextConfig{TraceID: trace.TraceID{0xab, 15: 0xcd}})
	var record audit.Transaction
	if err := otelaudit.TraceID().Process(trace.ContextWithSpanContext(context.Background(), span), &record); err != nil {
		log.Fatal(err)
	}
	fmt.Println(record.TraceID)
	// Output: ab0000000000000000000000000000cd
}
