package main

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"time"

	"github.com/gormtrail/audit"
)

func (s shop) applyRetention(ctx context.Context) error {
	fmt.Println("\nSeven years' retention, with one invoice in dispute")
	if err := s.recordOldInvoices(ctx, "101", "102", "103"); err != nil {
		return err
	}
	hold, err := s.trail.PlaceHold(ctx, audit.Hold{Reason: "case 17", Entity: audit.EntityRef{Name: "Invoice", ID: "102"}})
	if err != nil {
		return err
	}
	if err := s.purge(ctx); err != nil {
		return err
	}

	fmt.Println("\nThe dispute is settled")
	if err := s.trail.ReleaseHold(ctx, hold.ID, "settled"); err != nil {
		return err
	}
	if err := s.purge(ctx); err != nil {
		return err
	}

	report, err := s.trail.Verify(ctx, audit.VerifyOptions{})
	if err != nil {
		return err
	}
	fmt.Printf("\nThe trail verifies: %t (%d records erased, %d purged)\n", report.OK(), report.Erased, report.Purged)
	return nil
}

func (s shop) recordOldInvoices(ctx context.Context, ids ...string) error {
	var events []audit.Transaction
	for _, id := range ids {
		events = append(events, audit.Transaction{
			Timestamp: time.Now().AddDate(-8, 0, 0), UserID: "staff-2", UserName: "Bob",
			Entries: []audit.Entry{{Action: audit.ActionCreate, EntityName: "Invoice", EntityID: id}},
		})
	}
	return s.trail.Push(ctx, events...)
}

func (s shop) purge(ctx context.Context) error {
	result, err := s.trail.ApplyRetention(ctx, audit.Retention{MaxAge: audit.SevenYears})
	if err != nil {
		return err
	}
	fmt.Printf("  purged: %d, held back: %d\n", result.Records, result.Held)
	for _, path := range result.Archives {
		if err := s.printArchive(ctx, path); err != nil {
			return err
		}
	}
	return nil
}

func (s shop) printArchive(ctx context.Context, path string) error {
	archive, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	for record, err := range s.trail.ReadArchive(ctx, bytes.NewReader(archive)) {
		if err != nil {
			return err
		}
		fmt.Println("  in the archive:", record.Summary)
	}
	report, err := s.trail.VerifyArchive(ctx, bytes.NewReader(archive))
	if err != nil {
		return err
	}
	fmt.Println("  the archive matches the ledger:", report.OK())
	return nil
}
