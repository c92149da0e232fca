package main

import (
	"bytes"
	"context"
	"fmt"
	"strings"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/export"
)

// Alice is in the trail twice: as a user who acts, and as a customer's row.
const (
	aliceUserID     = "user-7"
	aliceCustomerID = "1"
)

func (s shop) trade(ctx context.Context) error {
	alice := audit.WithActor(ctx, audit.Actor{ID: aliceUserID, Name: "Alice", IPAddress: "203.0.113.7"})
	bob := audit.WithActor(ctx, audit.Actor{ID: "staff-2", Name: "Bob", IPAddress: "198.51.100.20"})

	customer := Customer{Name: "Alice Martin", Email: "alice@example.com", Card: "4242424242424242", Plan: "free"}
	if err := s.db.WithContext(alice).Create(&customer).Error; err != nil {
		return err
	}
	if err := s.trail.Push(alice, audit.Transaction{EventType: "user.login"}); err != nil {
		return err
	}
	if err := s.db.WithContext(bob).Model(&customer).Update("plan", "pro").Error; err != nil {
		return err
	}
	fmt.Println("What staff see of customer 1")
	return s.printHistory(bob)
}

func (s shop) answerAccessRequest(ctx context.Context) error {
	fmt.Println("\nAlice asks for her data")
	var byHer, aboutHer bytes.Buffer
	actions, err := export.Write(ctx, &byHer, s.trail, export.Options{Format: export.JSON, Query: audit.Query{UserID: aliceUserID}})
	if err != nil {
		return err
	}
	changes, err := export.Write(ctx, &aboutHer, s.trail, export.Options{
		Format: export.CSV, Query: audit.Query{EntityName: "Customer", EntityID: aliceCustomerID},
	})
	if err != nil {
		return err
	}
	fmt.Printf("  exported %d records by her and %d about her; her email is in clear: %t\n",
		actions, changes, strings.Contains(aboutHer.String(), "alice@example.com"))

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
	// The row goes first, since its deletion records her values once more.
	if err := s.db.WithContext(ctx).Delete(&Customer{}, aliceCustomerID).Error; err != nil {
		return err
	}
	result, err := s.trail.Erase(ctx, audit.Subject{
		UserID:       aliceUserID,
		Entities:     []audit.EntityRef{{Name: "Customer", ID: aliceCustomerID}},
		PersonalOnly: true,
	}, audit.EraseOptions{Reason: "request 114"})
	if err != nil {
		return err
	}
	fmt.Printf("  erased %d values in %d records\n", result.Values, result.Records)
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
