package main

func Example() {
	main()
	// Output:
	// Refused
	//   Alice logged in (denied) from 203.0.113.7 map[password:[REDACTED]]
	// Invoice 7
	//   Alice approved an invoice
	//     Status: draft → approved
	//   The bank reported a payment
	//     Status: approved → paid
	//   Alice viewed an invoice
	// The trail verifies: true (5 records)
}
