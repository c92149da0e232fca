package otelaudit_test

import (
	"context"
	"fmt"
	"log"
	"os"

	sdk "go.opentelemetry.io/otel/sdk/metric"
	"go.opentelemetry.io/otel/sdk/metric/metricdata"
	"go.opentelemetry.io/otel/trace"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/otelaudit"
	"github.com/gormtrail/audit/stores/filestore"
)

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}

func ExampleTraceID() {
	ctx, dir := context.Background(), must(os.MkdirTemp("", "trail"))
	trail := must(audit.New(must(filestore.New(dir, filestore.Config{})), audit.Config{Stages: []audit.Stage{otelaudit.TraceID()}}))
	defer func() { _, _ = trail.Close(ctx), os.RemoveAll(dir) }()

	// In an application, the context comes from Tracer.Start or from instrumented middleware.
	traced := trace.ContextWithSpanContext(ctx, trace.NewSpanContext(trace.SpanContextConfig{TraceID: trace.TraceID{0xab, 15: 0xcd}}))
	if err := trail.Push(traced, audit.Transaction{EventType: "user.login"}); err != nil {
		log.Print(err)
	}
	fmt.Println(must(trail.Query(ctx, audit.Query{})).Transactions[0].TraceID)
	// Output: ab0000000000000000000000000000cd
}

func ExampleRegisterMetrics() {
	ctx, dir := context.Background(), must(os.MkdirTemp("", "trail"))
	trail := must(audit.New(must(filestore.New(dir, filestore.Config{})), audit.Config{}))
	defer func() { _, _ = trail.Close(ctx), os.RemoveAll(dir) }()

	reader := sdk.NewManualReader()
	registration := must(otelaudit.RegisterMetrics(trail, otelaudit.Config{MeterProvider: sdk.NewMeterProvider(sdk.WithReader(reader))}))
	defer func() { _ = registration.Unregister() }()
	if err := trail.Push(ctx, audit.Transaction{EventType: "user.login"}); err != nil {
		log.Print(err)
	}

	var collected metricdata.ResourceMetrics
	if err := reader.Collect(ctx, &collected); err != nil {
		log.Print(err)
	}
	for _, m := range collected.ScopeMetrics[0].Metrics {
		if counter, ok := m.Data.(metricdata.Sum[int64]); ok {
			fmt.Println(m.Name, counter.DataPoints[0].Value)
		}
	}
	// Unordered output:
	// audit.records 1
	// audit.failures 0
}
