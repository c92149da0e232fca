package privacy_test

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/gormtrail/audit"
)

// A Buyer's Tier, and a Purchase's Item and Clerk, are belongs-to relations whose tags make GORM call them has-one.
type Buyer struct {
	ID        uint
	Email     string
	TierID    uint
	Tier      Tier   `gorm:"foreignKey:TierID;references:TierID"`
	Avatar    Avatar `gorm:"foreignKey:Email;references:Email"`
	Purchases []Purchase
}

type Tier struct {
	TierID uint `gorm:"primaryKey"`
	Title  string
}

type Avatar struct {
	Email string `gorm:"primaryKey"`
	File  string
}

type Purchase struct {
	ID       uint
	BuyerID  uint
	ItemCode string
	Item     Item `gorm:"foreignKey:Code;references:ItemCode"`
	SoldBy   uint
	Clerk    Clerk `gorm:"foreignKey:ID;references:SoldBy"`
	Wrapping string
}

type Item struct {
	ID          uint
	Code, Title string
}

type Clerk struct {
	ID   uint
	Name string
}

func TestARowThatIsOnlyLookedUpIsNotOwned(t *testing.T) {
	t.Parallel()
	s := openShop(t, setup{}, &Buyer{}, &Tier{}, &Avatar{}, &Purchase{}, &Item{}, &Clerk{})
	s.must(s.Create(&Tier{TierID: 3, Title: "a shared tier"}), s.Create(&Item{Code: "L-1", Title: "a shared lamp"}), s.Create(&Clerk{ID: 9, Name: "a clerk's name"}),
		s.Create(&Buyer{Email: "ann", TierID: 3, Avatar: Avatar{File: "her picture"}, Purchases: []Purchase{{ItemCode: "L-1", SoldBy: 9, Wrapping: "her wrapping"}}}))
	subject, shared := audit.Subject{Entities: []audit.EntityRef{ref("Buyer", "1")}, Related: true}, []string{"a shared tier", "a shared lamp", "a clerk's name"}
	assert.Empty(t, among(asJSON(t, collect(t, s.Trail.About(t.Context(), subject))), shared))
	assert.ElementsMatch(t, rows("Avatar:ann Purchase:1"), rows(s.erase(subject).Related))
	s.holds(shared...)
	s.lacks("her picture", "her wrapping")
}

// A Player has the notices of a team, as all its players do.
type Player struct {
	ID, TeamID uint
	Name       string
	Notices    []Notice `gorm:"foreignKey:TeamID;references:TeamID;constraint:-"`
}

type Notice struct {
	ID, TeamID uint
	Text       string
}

func TestRowsThatGoByAThirdRowsIDAreNotOwned(t *testing.T) {
	t.Parallel()
	s := openShop(t, setup{}, &Player{}, &Notice{})
	s.must(s.Create(&Player{TeamID: 4, Name: "her name", Notices: []Notice{{Text: "the team's notice"}}}))
	result := s.erase(audit.Subject{Entities: []audit.EntityRef{ref("Player", "1")}, Related: true})
	assert.Empty(t, result.Related)
	assert.Contains(t, result.Unfollowed, "Notice")
	s.holds("the team's notice")
	s.lacks("her name")
}

func TestAnErasuresOwnRecordKeepsNoUntaggedEmailAddress(t *testing.T) {
	t.Parallel()
	s := openShop(t, setup{}, &Clerk{})
	s.must(s.Create(&Clerk{Name: "ann@example.com"}))
	_, err := s.Trail.Erase(asStaff(t.Context(), "/forget/ann%40example.com"), audit.Subject{Entities: []audit.EntityRef{ref("Clerk", "1")}}, audit.EraseOptions{Reason: "request 1042 from Ann@Example.com"})
	assert.NoError(t, err)
	s.lacks("xample.com")
	s.holds("request 1042 from [ERASED]")
}

type Blogger struct {
	ID       uint
	Articles []Article
}

type Article struct {
	ID, BloggerID uint
	Answers       []Answer
}

// An Answer has its author and its editor by belongs-to relations alone.
type Answer struct {
	ID, ArticleID      uint
	AuthorID, EditorID *uint
	Author, Editor     *Blogger
	Text               string
}

func TestAnotherAuthorsRowUnderHersIsNotHers(t *testing.T) {
	t.Parallel()
	s := openShop(t, setup{}, &Blogger{}, &Article{}, &Answer{})
	ann, bob := new(uint(1)), new(uint(2))
	s.must(s.Create(&[]Blogger{{}, {}}), s.Create(&Article{BloggerID: 1, Answers: []Answer{
		{AuthorID: bob, Text: "his answer"}, {AuthorID: ann, EditorID: bob, Text: "her answer"}, {Text: "her draft"},
	}}), s.Create(&Article{BloggerID: 2, Answers: []Answer{{AuthorID: ann, Text: "only refers to her"}}}))
	subject := audit.Subject{Entities: []audit.EntityRef{ref("Blogger", "1")}, Related: true}
	assert.Equal(t, []string{"her answer"}, among(asJSON(t, collect(t, s.Trail.About(t.Context(), subject))), []string{"her answer", "his answer"}))
	result := s.erase(subject)
	assert.Equal(t, "Answer:1", result.RelatedLeft)
	assert.Contains(t, result.Unfollowed, "by AuthorID")
	s.holds("his answer", "only refers to her")
	s.lacks("her answer", "her draft")
}
