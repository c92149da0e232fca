package main

func Example() {
	main()
	// Output:
	// What staff see of customer 1
	//   create by Alice from 203.0.113.0, Name: Alice Martin, Email: a****@example.com, Card: ****4242, Plan: free
	//   update by Bob from 198.51.100.0, Plan: pro
	//
	// Alice asks for her data
	//   exported 3 records; with her email: true, her order: true, Bob's address: false
	//   Dana exported records: Subject=[REDACTED]
	//
	// Alice asks to be erased
	//   erased 19 values in 4 records, with Order:1
	//   create by [ERASED] from [ERASED], Name: [ERASED], Email: [ERASED], Card: [ERASED], Plan: free
	//   update by Bob from 198.51.100.0, Plan: pro
	//   delete by Dana
	//
	// Seven years' retention, with one invoice in dispute
	//   purged: 2, held back: 1
	//   in the archive: Bob created Invoice 101
	//   in the archive: Bob created Invoice 103
	//   the archive matches the ledger: true
	//
	// The dispute is settled
	//   purged: 1, held back: 0
	//   in the archive: Bob created Invoice 102
	//   the archive matches the ledger: true
	//
	// The trail verifies: true (4 records erased, 3 purged)
}
