package redact_test

import (
	"context"
	"fmt"
	"log"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/redact"
)

// A trail calls Process itself, once the rules are in Config.Stages.
func ExampleNew() {
	rules, err := redact.New(
		redact.Field("Customer", "Email", redact.MaskEmail()),
		redact.Field("Customer", "Profile", redact.Exclude()).At("address.street"),
		redact.IPAddress(redact.TruncateIP()),
	)
	if err != nil {
		log.Fatal(err)
	}
	record := audit.Transaction{IPAddress: "203.0.113.7", Entries: []audit.Entry{{EntityName: "Customer", Properties: []audit.Property{
		{Name: "Email", New: new("alice@example.com")},
		{Name: "Profile", New: new(`{"address":{"street":"1 High Street","city":"Leeds"}}`)},
	}}}}
	if err := rules.Process(context.Background(), &record); err != nil {
		log.Fatal(err)
	}
	properties := record.Entries[0].Properties
	fmt.Println(record.IPAddress, *properties[0].New, *properties[1].New)
	// Output: 203.0.113.0 a****@example.com {"address":{"city":"Leeds"}}
}

// A trail calls Conceal itself, once the rules are its Config.ReaderPolicy.
func ExampleForReaders() {
	readers, err := redact.ForReaders(redact.Field("Employee", "Salary", redact.Anonymize()).Unless(redact.Role("hr")))
	if err != nil {
		log.Fatal(err)
	}
	for _, role := range []string{"hr", "support"} {
		record := audit.Transaction{Entries: []audit.Entry{{EntityName: "Employee", Properties: []audit.Property{{Name: "Salary", New: new("52000")}}}}}
		readers.Conceal(audit.Reader{Roles: []string{role}}, &record)
		fmt.Println(role, *record.Entries[0].Properties[0].New)
	}
	// Output:
	// hr 52000
	// support [ANONYMIZED]
}
