package gormplugin_test

import (
	"context"
	"fmt"

	"github.com/gormtrail/audit/gormplugin"
)

func ExampleCheck() {
	type Guest struct {
		ID       uint
		Email    string
		PassHash string
	}
	db, closeTrail := openShop(gormplugin.Config{Only: []any{&Guest{}}})
	defer closeTrail()

	checkup, err := gormplugin.Check(context.Background(), db)
	check(err)
	for _, column := range checkup.Columns {
		fmt.Println(column.Field, column.Stored)
	}
	fmt.Println(checkup.Err("unsigned"))
	// Output:
	// ID clear
	// Email clear
	// PassHash redacted
	// [personal] Guest.Email: It looks personal, and is neither marked nor hidden, so an erasure of personal values leaves it. Tag it audit:"personal".
}
