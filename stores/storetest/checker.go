package storetest

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"log/slog"
	"reflect"
	"sync"
	"testing"
	"time"

	"github.com/gormtrail/audit"
)

// hangLimit turns a store that waits for itself into a failure.
const hangLimit = 5 * time.Minute

// A checker checks one rule on one store. Its methods may be called from the goroutines of together.
type checker struct {
	tb     testing.TB
	ctx    context.Context
	cancel context.CancelFunc
	store  audit.Store
	// failure is the first one, which ends the rule.
	failure string
	once    sync.Once
}

// stopped is the panic that ends a goroutine after a failure. Unlike testing.T.FailNow, it works on any.
type stopped struct{}

func (r rule) run(tb testing.TB, store audit.Store) {
	tb.Helper()
	if failure := r.failure(tb, store); failure != "" {
		tb.Errorf("broken rule: %s\n%s", r.text, failure)
	}
}

func (r rule) failure(tb testing.TB, store audit.Store) string {
	ctx, cancel := context.WithTimeout(tb.Context(), hangLimit)
	defer cancel()
	c := &checker{tb: tb, ctx: ctx, cancel: cancel, store: store}
	c.guard(func() { r.check(c) })
	return c.failure
}

func (c *checker) guard(work func()) {
	defer func() {
		if cause := recover(); cause != nil && cause != (stopped{}) {
			panic(cause)
		}
	}()
	work()
}

func (c *checker) fail(format string, args ...any) {
	const longest = 2000
	c.once.Do(func() {
		if c.failure = fmt.Sprintf(format, args...); len(c.failure) > longest {
			c.failure = c.failure[:longest] + "…"
		}
		c.cancel()
	})
	panic(stopped{})
}

func (c *checker) ok(what string, err error) {
	if err != nil {
		c.fail("%s: %v", what, err)
	}
}

func (c *checker) fails(what string, err, want error) {
	if !errors.Is(err, want) {
		c.fail("%s: the error is %v, want one that wraps %q", what, err, want)
	}
}

func equal[T any](c *checker, what string, got, want T) {
	if where := difference(reflect.ValueOf(got), reflect.ValueOf(want)); where != "" {
		c.fail("%s%s", what, where)
	}
}

// difference describes the first place where two values differ. Empty and nil maps and slices are alike.
func difference(got, want reflect.Value) string {
	switch moment, isTime := reflect.TypeAssert[time.Time](got); {
	case isTime:
		_, offset := moment.Zone()
		if other, _ := reflect.TypeAssert[time.Time](want); moment.Equal(other) && offset == 0 {
			return ""
		}
	case got.Kind() == reflect.Struct:
		for i := range got.NumField() {
			if where := difference(got.Field(i), want.Field(i)); where != "" {
				return "." + got.Type().Field(i).Name + where
			}
		}
		return ""
	case got.Kind() == reflect.Slice && got.Len() != want.Len():
		return fmt.Sprintf(": got %d, want %d of them\ngot  %s\nwant %s", got.Len(), want.Len(), show(got), show(want))
	case got.Kind() == reflect.Slice:
		for i := range got.Len() {
			if where := difference(got.Index(i), want.Index(i)); where != "" {
				return fmt.Sprintf("[%d]%s", i, where)
			}
		}
		return ""
	case got.Kind() == reflect.Map && got.Len()+want.Len() == 0, reflect.DeepEqual(got.Interface(), want.Interface()):
		return ""
	}
	return fmt.Sprintf(": got %s, want %s", show(got), show(want))
}

func show(value reflect.Value) string {
	if value.Kind() == reflect.Pointer && !value.IsNil() {
		value = value.Elem()
	}
	if value.Kind() == reflect.String {
		return fmt.Sprintf("%.200q", value)
	}
	return fmt.Sprintf("%.600s", fmt.Sprint(value))
}

func collect[T any](c *checker, what string, values iter.Seq2[T, error]) (all []T) {
	for value, err := range values {
		c.ok(what, err)
		all = append(all, value)
	}
	return all
}

// firstError returns the error that a stream ends with.
func firstError[T any](values iter.Seq2[T, error]) error {
	for _, err := range values {
		if err != nil {
			return err
		}
	}
	return nil
}

// together runs work in count goroutines at once.
func (c *checker) together(count int, work func(i int)) {
	var group sync.WaitGroup
	start := make(chan struct{})
	for i := range count {
		group.Go(func() {
			<-start
			c.guard(func() { work(i) })
		})
	}
	close(start)
	group.Wait()
	c.ok("the rule's time limit", c.ctx.Err())
}

// watch calls look again and again while the writers run, and once after.
func (c *checker) watch(look func(), writers ...func()) {
	done := make(chan struct{}, len(writers))
	c.together(len(writers)+1, func(i int) {
		if i < len(writers) {
			defer func() { done <- struct{}{} }()
			writers[i]()
			return
		}
		for len(done) < len(writers) {
			look()
			time.Sleep(time.Millisecond) // lets writers in where readers exclude them
		}
	})
	look()
}

// trail returns a Trail on the store, as another process would have.
func (c *checker) trail(config audit.Config) *audit.Trail { return c.trailOn(c.store, config) }

func (c *checker) trailOn(store audit.Store, config audit.Config) *audit.Trail {
	config.Logger = slog.New(slog.DiscardHandler)
	trail, err := audit.New(store, config)
	c.ok("audit.New", err)
	c.tb.Cleanup(func() {
		if err := trail.Close(context.Background()); err != nil {
			c.tb.Errorf("Close: %v", err)
		}
	})
	return trail
}

func (c *checker) push(trail *audit.Trail, events ...audit.Transaction) {
	c.ok("Push", trail.Push(c.ctx, events...))
}

// all returns what a query selects, without control records.
func (c *checker) all(trail *audit.Trail, query audit.Query) (records []audit.Transaction) {
	for _, record := range collect(c, "All", trail.All(c.ctx, query)) {
		if record.Control == "" {
			records = append(records, record)
		}
	}
	return records
}

func (c *checker) get(trail *audit.Trail, number int) audit.Transaction {
	record, err := trail.Get(c.ctx, id(number))
	c.ok(fmt.Sprintf("Get of record %d", number), err)
	return record
}

// left checks which records the trail has, oldest first.
func (c *checker) left(trail *audit.Trail, want ...int) {
	equal(c, "the records left", numbers(c.all(trail, audit.Query{OldestFirst: true})), want)
}

func (c *checker) verify(trail *audit.Trail, options audit.VerifyOptions) audit.Report {
	report, err := trail.Verify(c.ctx, options)
	c.ok("Verify", err)
	return report
}

func (c *checker) verifies(trail *audit.Trail) audit.Report {
	report := c.verify(trail, audit.VerifyOptions{})
	if !report.OK() {
		c.fail("Verify finds %v", report.Problems)
	}
	return report
}
