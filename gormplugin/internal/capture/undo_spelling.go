package capture

import (
	"context"
	"errors"
	"strconv"
	"strings"
	"time"

	"github.com/gormtrail/audit/gormplugin/internal/sqltext"
)

// A Spelling goes between one database's values and the trail's text for them, outside a captured write.
type Spelling struct {
	dialect sqltext.Dialect
	// zone is where the driver takes a time without one to be.
	zone  *time.Location
	mysql *mysql
}

// SpellingOf returns the Spelling of a Database that For has returned.
func SpellingOf(database Database) Spelling {
	outer, _ := database.(checked)
	s := Spelling{dialect: outer.dialect, zone: time.UTC}
	switch server := outer.Database.(type) {
	case postgres:
		s.zone = server.zone
	case *mysql:
		s.zone, s.mysql = server.zone, server
	case sqlServer:
		s.zone = server.zone
	}
	return s
}

// Zone returns where the driver takes a time without a zone to be.
func (s Spelling) Zone() *time.Location { return s.zone }

// KindOf returns the Kind of a type, by the name that Describe has given it. PostgreSQL's domains count as Text.
func (s Spelling) KindOf(typeName string) Kind {
	switch s.dialect {
	case sqltext.SQLite:
		return sqliteKind(typeName)
	case sqltext.MySQL:
		return mysqlKind(typeName)
	}
	return kindOf(typeName)
}

// A Select is a query for columns of the table that it calls Ref. More lists further expressions, which are read as text.
type Select struct {
	Ref     string
	Columns []Column
	More    []string
	// Rest is all from FROM on.
	Rest string
	Args []any
}

// Each passes each row of a query to visit, spelled as capture would: the Columns, and then More.
func (s Spelling) Each(ctx context.Context, conn Conn, q Select, visit func(Row) error) error {
	more := make([]Column, len(q.More))
	run := func(first string, columns []Column, visit func(Row) error) error {
		parts := q.More
		if first != "" {
			parts = append([]string{first}, parts...)
		}
		return each(ctx, conn, "SELECT "+strings.Join(parts, ", ")+" "+q.Rest, q.Args, append(columns[:len(columns):len(columns)], more...), visit)
	}
	if s.dialect != sqltext.Postgres || len(q.Columns) == 0 {
		return run(list(q.Columns, func(_ int, c Column) string {
			name := q.Ref + "." + s.dialect.Quote(c.Name)
			if s.dialect == sqltext.SQLite && c.Kind != Text {
				return "+" + name // as in unconverted
			}
			if s.dialect == sqltext.MySQL {
				return mysqlValue(name, c.Kind)
			}
			return name
		}), q.Columns, visit)
	}
	m := newImage(&Statement{Write: &sqltext.Write{Ref: q.Ref}, Table: &Table{restricted: true}, Fetched: q.Columns}, s.zone)
	return run(m.typed, []Column{{}}, func(read Row) error {
		var call Call
		row, err := m.read(&call, *read[0], new(string))
		if err == nil && len(call.altered) > 0 {
			err = errors.New("gormplugin: another program has just changed the type of " + call.altered[0])
		}
		if err != nil {
			return err
		}
		return visit(append(row, read[1:]...))
	})
}

// Argument returns what stores, or finds, a value that the trail spells so.
func (s Spelling) Argument(column Column, text string) any {
	if s.mysql != nil {
		return s.mysql.keyArgument(column, text)
	}
	value := column.Kind.argument(text)
	if s.dialect != sqltext.Postgres {
		return value
	}
	// PostgreSQL reads text as whatever type the column has, and so no driver converts it.
	switch v := value.(type) {
	case bool:
		if v { // which a boolean takes, and so does a number that the model uses as one
			return "1"
		}
		return "0"
	case time.Time:
		return v.In(s.zone).Format("2006-01-02 15:04:05.999999Z07:00:00") // a timestamp passes over the offset
	case float64:
		if Float32.Format(v) == text {
			return strconv.FormatFloat(v, 'g', -1, 64) // a double holds a float32 with all these digits
		}
		return text
	case int64, uint64:
		return text
	}
	return value
}
