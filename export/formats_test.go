package export_test

import (
	"encoding/csv"
	"fmt"
	"math/rand/v2"
	"regexp"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/export"
)

func csvRows(t *testing.T, records ...audit.Transaction) (rows []map[string]string) {
	t.Helper()
	text := exported(t, trailWith(t, records...), export.Options{Format: export.CSV, Query: audit.Query{OldestFirst: true}})
	table, err := csv.NewReader(strings.NewReader(text)).ReadAll()
	require.NoError(t, err)
	for _, cells := range table[1:] {
		row := map[string]string{}
		for i, cell := range cells {
			row[table[0][i]] = cell
		}
		rows = append(rows, row)
	}
	return rows
}

func TestCSVHasARowForEachPropertyAndForWhatHasNone(t *testing.T) {
	first := change("7",
		audit.Property{Name: "Nick", Type: "string", New: new("")},
		audit.Property{Name: "Note", Old: new("a, \"b\"\nЖук"), Personal: true},
		audit.Property{Name: "Raw", New: new("a\x00b")})
	first.Timestamp, first.UserID, first.Metadata = start(), "u1", map[string]string{"k": "<v>"}
	rows := csvRows(t, first, change("8"), audit.Transaction{EventType: "user.login", Outcome: audit.OutcomeDenied})
	require.Len(t, rows, 5)
	for i, want := range []map[string]string{
		{
			"Timestamp": "2020-04-16T12:00:00.123456Z", "UserId": "u1", "Action": "update", "EntityId": "7", "Metadata": `{"k":"<v>"}`, "Position": "1",
			"PropertyName": "Nick", "OldValue": "", "OldIsNull": "true", "NewValue": "", "NewIsNull": "false", "GdprState": "original",
		},
		{"OldValue": "a, \"b\"\nЖук", "OldIsNull": "false", "NewIsNull": "true", "Flags": "personal"},
		{"NewValue": "YQBi", "Flags": "encoded"},
		{"EntityId": "8", "PropertyName": "", "OldIsNull": ""},
		{"EventType": "user.login", "Outcome": "denied", "EntityName": "", "Position": "3"},
	} {
		assert.Subset(t, rows[i], want, "row %d", i)
	}
}

// withoutGuards does what the docs tell a program to do with a cell.
func withoutGuards(cell string) string {
	return regexp.MustCompile("(^|[;\t\r\n])'").ReplaceAllString(cell, "$1")
}

func TestNoCSVCellRunsAsAFormula(t *testing.T) {
	for _, value := range []string{"=1+1", "+1", "-2+3", "@SUM(A1)", "\t=1", "\r=1", "\n=1", "  =1", "\ufeff=1", "＝1+1", "'=1"} {
		record := change(value, audit.Property{Name: value, Type: value, Old: &value, New: &value})
		record.Entries[0].EntityName, record.Entries[0].EntityLabel = value, value
		record.UserID, record.UserName, record.Summary, record.FailureReason, record.EventType = value, value, value, value, value
		record.ActorType, record.ImpersonatedBy, record.IPAddress, record.Source = audit.ActorType(value), value, value, value
		record.TenantID, record.TenantName, record.CorrelationID, record.TraceID, record.SourceEventID = value, value, value, value, value
		guarded := 0
		for column, cell := range csvRows(t, record)[0] {
			if withoutGuards(cell) == value {
				assert.Regexp(t, "^'", cell, column)
				guarded++
			}
		}
		assert.Equal(t, 21, guarded, "%q", value)
	}
}

func TestAFormulaIsUnchangedInNDJSON(t *testing.T) {
	trail := trailWith(t, audit.Transaction{UserName: "=1+1"})
	assert.Contains(t, exported(t, trail, export.Options{}), `"UserName":"=1+1"`)
	assert.Contains(t, exported(t, trail, export.Options{Format: export.CSV}), `,'=1+1,`)
}

// A spreadsheet that splits at semicolons or tabs honours no quote that follows a comma.
func TestNoFormulaAppearsWhereASpreadsheetSplitsAtSemicolonsOrTabs(t *testing.T) {
	values := []string{"a;=1+1;", "a\n=1+1;", "a\r\n@x", "a\t-1\t", `a;"=1+1";`, "a; +1", "a;'b", "'", ";", "a;b\nc"}
	random, alphabet := rand.New(rand.NewPCG(1, 2)), []rune("=-@';\t\n\", a")
	for range 300 {
		value := make([]rune, 1+random.IntN(6))
		for i := range value {
			value[i] = alphabet[random.IntN(len(alphabet))]
		}
		values = append(values, string(value))
	}
	record := change("7")
	for i := range values {
		record.Entries[0].Properties = append(record.Entries[0].Properties, audit.Property{Name: fmt.Sprint("P", i), New: &values[i]})
	}
	text := exported(t, trailWith(t, record), export.Options{Format: export.CSV})
	assert.Empty(t, regexp.MustCompile(`[;\t\r\n][" ]*[-=+@]`).FindAllString(text, -1))
	for i, row := range csvRows(t, record) {
		// The reader drops the \r of a \r\n.
		assert.Equal(t, strings.ReplaceAll(values[i], "\r\n", "\n"), withoutGuards(row["NewValue"]))
	}
	assert.Contains(t, text, "\"a;b\nc\"", "harmless text is left alone")
}

// cefFields reads one record's line as a collector does.
func cefFields(t *testing.T, record audit.Transaction) (header []string, fields map[string]string) {
	t.Helper()
	line := exported(t, trailWith(t, record), export.Options{Format: export.CEF})
	require.Regexp(t, `^[^\pC\x{2028}\x{2029}]*\n$`, line)
	parts := regexp.MustCompile(`^` + strings.Repeat(`((?:[^|\\]|\\[|\\])*)\|`, 7) + `(.*)`).FindStringSubmatch(line)
	require.NotNil(t, parts, line)
	extension, fields := parts[8], map[string]string{}
	keys := regexp.MustCompile(`(?:^| )(\w+)=`).FindAllStringSubmatchIndex(extension, -1)
	for i, key := range keys {
		end := len(extension)
		if i+1 < len(keys) {
			end = keys[i+1][0]
		}
		name, value := extension[key[2]:key[3]], extension[key[1]:end]
		require.NotContains(t, fields, name)
		require.Regexp(t, `^([^=\\]|\\[=\\nr])*$`, value)
		fields[name] = strings.NewReplacer(`\\`, `\`, `\=`, "=", `\n`, "\n", `\r`, "\r").Replace(value)
	}
	return parts[1:8], fields
}

func TestCEFCarriesTheRecord(t *testing.T) {
	record := change("7", audit.Property{Name: "Status", New: new("paid")})
	record.Timestamp, record.UserID, record.IPAddress, record.TenantID = start(), "u1", "203.0.113.7", "acme"
	header, fields := cefFields(t, record)
	assert.Equal(t, []string{"CEF:0", "gormtrail", "audit", "1", "data.change", "data.change", "3"}, header)
	assert.Subset(t, fields, map[string]string{
		"rt": "1587038400123", "suid": "u1", "src": "203.0.113.7", "act": "update", "outcome": "success", "msg": "u1 updated Order 7 (Status)",
		"cs1Label": "TenantId", "cs1": "acme", "cs4": "Order 7", "cs5": `update Order 7: Status null -> "paid"`, "cn2": "1",
	})

	header, fields = cefFields(t, audit.Transaction{EventType: "user.login", Outcome: audit.OutcomeDenied, IPAddress: "2001:db8::1"})
	assert.Equal(t, "7", header[6])
	assert.Equal(t, "2001:db8::1", fields["c6a2"])
	assert.NotContains(t, fields, "src")
}

func TestTextAddsNoCEFLineOrField(t *testing.T) {
	const name = "a|b suser=root\n\\\r"
	header, fields := cefFields(t, audit.Transaction{
		UserName: name, EventType: name, FailureReason: "x\u2028y\u0085z\x1b\\", IPAddress: "1 src=6.6.6.6", Metadata: map[string]string{name: name},
	})
	assert.Equal(t, `a\|b suser=root \\ `, header[4])
	assert.Equal(t, name, fields["suser"])
	assert.Equal(t, `x y z \`, fields["reason"])
	assert.NotContains(t, fields, "src")
}

func TestCEFFieldsKeepToTheirLengths(t *testing.T) {
	long := strings.Repeat("Ж=", 5000)
	_, fields := cefFields(t, audit.Transaction{Summary: long, Metadata: map[string]string{"k": long}})
	assert.Equal(t, 1023, utf8.RuneCountInString(fields["msg"]))
	assert.Equal(t, 4000, utf8.RuneCountInString(fields["cs6"]))
	assert.True(t, strings.HasSuffix(fields["msg"], "…"))
}
