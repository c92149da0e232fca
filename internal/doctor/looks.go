package doctor

import (
	"cmp"
	"slices"
	"strings"

	"github.com/jinzhu/inflection"

	"github.com/gormtrail/audit/internal/catalog"
	"github.com/gormtrail/audit/internal/hide"
)

// The guesses here only make a person look, so they are bolder than those that hide a value.

func among(word, list string) bool { return slices.Contains(strings.Fields(list), word) }

// isPerson reports whether a table's rows are people, by its names.
func isPerson(p *catalog.Place) bool {
	const people = `account admin applicant attendee author buyer candidate client contact customer doctor driver employee guest lead member
		owner passenger patient person profile recipient staff student subscriber teacher user visitor`
	return slices.ContainsFunc(p.Names(), func(name string) bool {
		name, _, _ = strings.Cut(name, "@")
		words := hide.Words(name)
		return len(words) > 0 && among(inflection.Singular(words[len(words)-1]), people)
	})
}

// looksSecret knows the names that are too often something else to be hidden unasked.
func looksSecret(p *catalog.Place, c *catalog.Column) bool {
	const lookups = `cache config dedup file foreign group host i idempotency issue lookup meta n object partition primary project pub public
		routing setting shard sort storage translation unique`
	kind, words := cmp.Or(c.GoType, c.Type), hide.Words(c.Property())
	if len(words) == 0 || hide.IsFlagOrTime(kind) {
		return false
	}
	last, before := words[len(words)-1], ""
	if len(words) > 1 {
		before = words[len(words)-2]
	}
	switch {
	case last == "pin":
		return isPerson(p)
	case hide.IsNumber(kind):
		return false
	case last == "key":
		return !among(before, lookups)
	case last == "hash":
		return before == "" && isPerson(p)
	}
	return last == "seed" || last == "id" && before == "session"
}

func looksPersonal(p *catalog.Place, c *catalog.Column) bool {
	const (
		anywhere = `email emails phone telephone mobile msisdn fax surname firstname lastname fullname nickname street postcode zipcode
			ssn passport iban gender sex ethnicity religion nationality salary diagnosis ip ipaddress`
		births = "birth birthday birthdate dob born"
		pairs  = `firstname lastname fullname givenname familyname middlename maidenname realname legalname nickname holdername
			contactname customername recipientname postalcode nationalid taxid taxnumber socialsecurity cardnumber accountnumber
			licenseplate licensenumber remoteaddr idcard`
		ofPeople = "name username login displayname avatar photo bio city town zip age latitude longitude lat lng location mail tel card"
		facts    = `at body count enabled format id ids kind level limit mode on policy preference provider service setting settings
			status subject template token type verified`
		machines = "base bind contract host listen mac server service smtp token wallet web"
	)
	kind, words := cmp.Or(c.GoType, c.Type), hide.Words(c.Property())
	has := func(list string) bool {
		return slices.ContainsFunc(words, func(word string) bool { return among(word, list) })
	}
	switch {
	case len(words) == 0:
		return false
	case has(births):
		return !strings.Contains(strings.ToLower(kind), "bool")
	case hide.IsFlagOrTime(kind):
		return false
	case len(words) > 1 && among(words[len(words)-2]+words[len(words)-1], pairs):
		return true
	case among(words[len(words)-1], facts):
		return false
	}
	return (has(anywhere) || has("address addr")) && !has(machines) || isPerson(p) && among(strings.Join(words, ""), ofPeople)
}
