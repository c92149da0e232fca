package main

import (
	"bytes"
	"context"
	"fmt"
	"strings"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/export"
)

const (
	aliceUserID     = "user-7"
	aliceCustomerID = "1"
)

// alice is in the trail as a user who acts, as a customer's row, and in the rows that belong to that.
func alice() audit.Subject {
	return audit.Subject{UserID: aliceUserID, Entities: []audit.EntityRef{{Name: "Customer", ID: aliceCustomerID}}, Related: true}
}

func (s shop) trade(ctx context.Context) error {
	asAlice := audit.WithActor(ctx, audit.Actor{ID: aliceUserID, Name: "Alice", IPAddress: "203.0.113.7"})
	bob := audit.WithActor(ctx, audit.Actor{ID: "staff-2", Name: "Bob", IPAddress: "198.51.100.20"})

	customer := Customer{Name: "Alice Martin", Email: "alice@example.com", Card: "4242424242424242", Plan: "free", Orders: []Order{{Address: "12 Elm Street"}}}
	if err := s.db.WithContext(asAlice).Create(&customer).Error; err != nil {
		return err
	}
	if err := s.trail.Push(asAlice, audit.Transaction{EventType: "user.login"}); err != nil {
		return err
	}
	if err := s.db.WithContext(bob).Model(&Customer{ID: customer.ID}).Update("plan", "pro").Error; err != nil {
		return err
	}
	fmt.Println("What staff see of customer 1")
	return s.printHistory(bob)
}

func (s shop) answerAccessRequest(ctx context.Context) error {
	fmt.Println("\nAlice asks for her data")
	var page bytes.Buffer
	count, err := export.WriteSubject(ctx, &page, s.trail, alice(), export.SubjectOptions{Format: export.HTML})
	if err != nil {
		return err
	}
	has := func(text string) bool { return strings.Contains(page.String(), text) }
	fmt.Printf("  exported %d records; with her email: %t, her order: %t, Bob's address: %t\n", count, has("alice@example.com"), has("12 Elm Street"), has("198.51.100"))

	for record, err := range s.trail.All(ctx, audit.Query{EventType: audit.EventExport, OldestFirst: true}) {
		if err != nil {
			return err
		}
		fmt.Printf("  %s: %s\n", record.Summary, record.Metadata["export.filter"])
	}
	return nil
}

func (s shop) erase(ctx context.Context) error {
	fmt.Println("\nAlice asks to be erased")
	// The rows go first, since their deletion records her values once more.
	if err := s.db.WithContext(ctx).Select("Orders").Delete(&Customer{ID: 1}).Error; err != nil {
		return err
	}
	subject := alice()
	subject.PersonalOnly = true
	result, err := s.trail.Erase(ctx, subject, audit.EraseOptions{Reason: "request 114"})
	if err != nil {
		return err
	}
	fmt.Printf("  erased %d values in %d records, with %s\n", result.Values, result.Records, result.Related)
	return s.printHistory(ctx)
}

func (s shop) printHistory(ctx context.Context) error {
	for record, err := range s.trail.History(ctx, audit.EntityRef{Name: "Customer", ID: aliceCustomerID}) {
		if err != nil {
			return err
		}
		entry := record.Entries[0]
		fmt.Printf("  %s by %s", entry.Action, record.UserName)
		if record.IPAddress != "" {
			fmt.Printf(" from %s", record.IPAddress)
		}
		for _, p := range entry.Properties {
			if p.New != nil && p.Name != "ID" {
				fmt.Printf(", %s: %s", p.Name, *p.New)
			}
		}
		fmt.Println()
	}
	return nil
}
