package audit_test

import (
	"context"
	"fmt"

	"github.com/libtnb/sqlite"
	"gorm.io/gorm"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/gormplugin"
)

type Member struct {
	ID    uint
	Email string `audit:"personal"`
	Loans []Loan
}

type Loan struct {
	ID, MemberID uint
	Title        string
}

// newLibrary returns a trail in which a clerk has added two members, each with a loan.
func newLibrary() (*audit.Trail, func()) {
	trail, done := newTrail(audit.Config{})
	db, err := gorm.Open(sqlite.Open(":memory:"))
	check(err)
	check(db.Use(gormplugin.New(trail, gormplugin.Config{})))
	check(db.AutoMigrate(&Member{}, &Loan{}))
	clerk := audit.WithActor(context.Background(), audit.Actor{ID: "clerk-3", IPAddress: "198.51.100.3"})
	check(db.WithContext(clerk).Create(&[]Member{
		{Email: "ann@example.com", Loans: []Loan{{Title: "Emma"}}},
		{Email: "bob@example.com", Loans: []Loan{{Title: "Ulysses, for ann@example.com"}}},
	}).Error)
	pool, err := db.DB()
	check(err)
	return trail, func() {
		done()
		check(pool.Close())
	}
}

func ExampleTrail_RelatedHistory() {
	trail, done := newLibrary()
	defer done()

	for record, err := range trail.RelatedHistory(context.Background(), audit.EntityRef{Name: "Member", ID: "1"}) {
		check(err)
		for _, entry := range record.Entries {
			fmt.Println(record.UserID, entry.Action, entry.EntityName, entry.EntityID)
		}
	}
	// Output:
	// clerk-3 create Member 1
	// clerk-3 create Loan 1
}

func ExampleTrail_About() {
	trail, done := newLibrary()
	defer done()

	ann := audit.Subject{Entities: []audit.EntityRef{{Name: "Member", ID: "1"}}, Related: true}
	for record, err := range trail.About(context.Background(), ann) {
		check(err)
		fmt.Println(record.Summary)
	}
	// Output: Someone else created Member 1 and Loan 1
}

func ExampleTrail_Erase_related() {
	trail, done := newLibrary()
	defer done()

	ann := audit.Subject{Entities: []audit.EntityRef{{Name: "Member", ID: "1"}}, Related: true}
	result, err := trail.Erase(context.Background(), ann, audit.EraseOptions{OnCopy: func(found audit.Copy) {
		fmt.Println("a copy is in", found.Entity.Name, found.Entity.ID, found.Field)
	}})
	check(err)
	fmt.Println("also erased:", result.Related)
	// Output:
	// a copy is in Loan 2 Title
	// also erased: Loan:1
}
