// Package redact hides values by rules: from the store for good, or from some readers.
//
// A [Rule] says where, and its [Method] says how. [New] makes storage rules, which run before a
// record is written anywhere. [ForReaders] makes reader rules, which leave the stored value alone
// and hide it on every way out.
//
//	rules, err := redact.New(
//		redact.Field("Customer", "Email", redact.MaskEmail()),
//		redact.Field("Customer", "Profile", redact.Exclude()).At("address.street"),
//		redact.Pattern("*iban*", redact.KeepLast(4)),
//		redact.IPAddress(redact.TruncateIP()),
//	)
//	readers, err := redact.ForReaders(
//		redact.Field("Employee", "Salary", redact.Anonymize()).Unless(redact.Role("hr")),
//	)
//	trail, err := audit.New(store, audit.Config{Stages: []audit.Stage{rules}, ReaderPolicy: readers})
//
// # Matching
//
// Names match in any case, and whatever their "_", "-", "." and spaces. A rule for the entity
// "User" also covers "User@users_2024" and the table "users". Where several rules cover a value,
// the first of Exclude, Anonymize and Hash applies, or else the rule that is listed first.
//
// A hidden value is also taken out of its record's label, summary, failure reason and metadata.
//
// # Keys
//
// Only [Hash] keeps rows apart, so any other rule on a key is an error, as is a rule that names a
// field which its model lacks. Both fail that model's writes.
package redact
