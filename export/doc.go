// Package export writes a trail's records as JSON, NDJSON, CSV or CEF, and imports the JSON
// forms into another trail.
//
//	count, err := export.Write(ctx, file, trail, export.Options{Format: export.CSV, Query: audit.Query{UserID: "user-42"}})
//	result, err := export.Import(ctx, other, file)
//
// JSON and NDJSON lose nothing; CSV suits spreadsheets, and CEF a SIEM.
//
// An export shows what its context may see: the tenant and the reader rules apply as they do to
// any query. It streams in constant memory, and is itself recorded in the trail before its
// first byte leaves.
package export
