package hide

import (
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"unicode"
	"unicode/utf8"
)

// A Setup is what a trail hides values with.
type Setup struct {
	Key     []byte
	Secrets *Secrets
	// Rewrote, if not nil, is told what a rule has put in the place of a JSON member, which then stands.
	Rewrote func(member string)
}

// Secrets tells which names are those of secrets.
type Secrets struct {
	// own holds the application's phrases, and standard those of DefaultNames, in a list that was
	// made from them. established holds those that the first release would have gone by.
	own, standard, established phrases
	// stems finds the words without which a name is of no interest.
	stems *trie

	answers    sync.Map // string → Name
	cached     atomic.Int32
	exemptions sync.Map // place → Exemption
}

// NewSecrets returns a matcher for phrases such as "api key". A list that has most of the phrases
// which DefaultNames has gained was made from it, and gets the judgement of wording.go. Any other
// means what it always has.
func NewSecrets(list []string) *Secrets {
	s, all := &Secrets{}, newPhrases(list)
	if len(all) == 0 {
		return s
	}
	first, added := newPhrases(firstNames()), newPhrases(addedNames())
	missing := slices.DeleteFunc(slices.Clone(added), func(phrase string) bool { return slices.Contains(all, phrase) })
	for _, phrase := range all {
		if 2*len(missing) > len(added) || slices.Contains(s.standard, phrase) || !slices.Contains(first, phrase) && !slices.Contains(added, phrase) {
			s.own, s.established = append(s.own, phrase), append(s.established, phrase)
		} else if s.standard = append(s.standard, phrase); slices.Contains(first, phrase) {
			s.established = append(s.established, phrase)
		}
	}
	stems := slices.Concat(all, strings.Fields(judgedStems))
	indexes := make([]int, len(stems))
	for i := range indexes {
		indexes[i] = i
	}
	s.stems = newTrie(stems, indexes)
	return s
}

// Off reports whether nothing at all counts as a secret.
func (s *Secrets) Off() bool { return s.stems == nil }

// A Name is what a name says of the values under it.
type Name struct {
	Secrecy Secrecy
	// Key and Value say that it may be that half of a key-and-value row.
	Key, Value bool
}

// A Secrecy says which values under a name are secrets.
type Secrecy int8

// The degrees of secrecy.
const (
	Never  Secrecy = iota
	IfText         // as a number, Pass is a count
	IfData         // a flag or a time can hold no secret
	Always
)

// Judge returns what a name says.
func (s *Secrets) Judge(name string) Name {
	const cacheLimit, longestCached = 10_000, 128 // metadata keys may come from outside
	if cached, ok := s.answers.Load(name); ok {
		answer, _ := cached.(Name)
		return answer
	}
	var answer Name
	if s.mayMatter(name) {
		words := Words(name)
		answer = Name{Secrecy: s.secrecy(words), Key: namesKey(words), Value: namesValue(words)}
	}
	if len(name) <= longestCached && s.cached.Load() < cacheLimit {
		s.cached.Add(1)
		s.answers.Store(strings.Clone(name), answer) // it may be a part of a large value
	}
	return answer
}

// mayMatter spares most names the splitting into words.
func (s *Secrets) mayMatter(name string) bool {
	if s.Off() {
		return false
	}
	var at int32
	for i := range len(name) {
		if name[i] >= utf8.RuneSelf {
			return true
		}
		if c := name[i] | ('a' - 'A'); c >= 'a' && c <= 'z' {
			if at = s.stems.step(at, c); s.stems.nodes[at].match != 0 {
				return true
			}
		}
	}
	return len(name) == 1
}

func (s *Secrets) secrecy(words []string) Secrecy {
	switch {
	case s.own.match(words):
		return Always
	case len(s.standard) == 0:
		return Never
	case s.standard.match(words) && !s.standard.areHarmlessIn(words):
		return IfData
	}
	return shortWordSecrecy(words)
}

// Match reports whether text under a name is a secret, as under PasswordHash or x-api-key. A fact
// about a secret, such as TokenCount, is none.
func (s *Secrets) Match(name string) bool { return s.Judge(name).Secrecy != Never }

// Established reports whether a name has been a secret's in every release. Only such a name may
// change the ID of a row that is older than this one, or fail a write for want of a hash key.
func (s *Secrets) Established(name string) bool {
	return s.mayMatter(name) && s.established.match(Words(name))
}

// Field is Match for an entity's field, whose type is Go's or the database's, and may be empty.
func (s *Secrets) Field(entity, name, kind string) bool {
	secrecy := s.Judge(name).Secrecy
	if secrecy == Never && len(s.standard) > 0 && isBare(name) && s.mayMatter(entity) && s.standard.keptIn(entity, name) {
		secrecy = IfText
	}
	switch secrecy {
	case IfText:
		return !IsFlagOrTime(kind) && !IsNumber(kind)
	case IfData:
		return !IsFlagOrTime(kind)
	}
	return secrecy == Always
}

// Setting reports whether the key of a key-and-value row says that its value is a secret.
func (s *Secrets) Setting(key string) bool {
	const longest, mostSpaces = 255, 3
	if len(key) > longest || !s.mayMatter(key) {
		return false
	}
	words := Words(key)
	// With spaces it may be a title, such as "Secret Santa".
	if spaces := strings.Count(key, " "); spaces > 0 {
		ends := func(p phrases) bool {
			return p.end(words) || len(words) > 1 && isFormOfSecret(words[len(words)-1]) && p.end(words[:len(words)-1])
		}
		if spaces > mostSpaces || !ends(s.own) && !ends(s.standard) && shortWordSecrecy(words) != IfData {
			return false
		}
	}
	return s.secrecy(words) != Never
}

// IsBlank reports whether a value under a secret's name is a switch or is unset, and so gives nothing away.
func IsBlank(value string) bool {
	return value == "" || value == Redacted || strings.EqualFold(value, "true") || strings.EqualFold(value, "false")
}

// An Exemption is what a plugin knows of a table that the default must leave alone.
type Exemption struct {
	// Properties names those that are no secrets, and ID says that EntityIDs stay as they are.
	Properties []string
	ID         bool
}

type place struct{ entity, label string }

// Exempt replaces the Exemption of the table whose records have an entity name and a label, which may be empty.
func (s *Secrets) Exempt(entity, label string, e Exemption) {
	s.exemptions.Store(place{entity, label}, e)
}

// Exemption returns what Exempt was last told.
func (s *Secrets) Exemption(entity, label string) Exemption {
	found, _ := s.exemptions.Load(place{entity, label})
	e, _ := found.(Exemption)
	return e
}

// phrases are in lower case, without separators.
type phrases []string

func newPhrases(list []string) (all phrases) {
	for _, phrase := range list {
		if joined := strings.Join(Words(phrase), ""); joined != "" {
			all = append(all, joined)
		}
	}
	return all
}

func (p phrases) match(words []string) bool {
	last := p.last(words)
	return last >= 0 && (last == len(words)-1 || !describes(words[len(words)-1]))
}

func (p phrases) end(words []string) bool { return len(words) > 0 && p.last(words) == len(words)-1 }

// last returns the index of the last word with which a phrase ends, or -1.
func (p phrases) last(words []string) int {
	joined := strings.Join(words, "")
	for i, word := range slices.Backward(words) {
		if slices.ContainsFunc(p, func(phrase string) bool { return endsWith(joined, word, phrase) }) {
			return i
		}
		joined = joined[:len(joined)-len(word)]
	}
	return -1
}

// endsWith lets a long phrase end a run-together word ("userpassword"), while a short one
// must start a word ("pin", but not "spin").
func endsWith(joined, lastWord, phrase string) bool {
	const shortestInsideWord = 5
	if !strings.HasSuffix(joined, phrase) {
		// A name without breaks or changes of case, such as "passwordhash".
		before, after, found := strings.Cut(lastWord, phrase)
		return found && (before == "" || len(phrase) >= shortestInsideWord) && isFormOfSecret(after)
	}
	return len(phrase) >= shortestInsideWord || len(lastWord) <= len(phrase)
}

func isFormOfSecret(word string) bool {
	switch word {
	case "hash", "digest", "salt", "key", "value", "code", "confirm", "confirmation":
		return true
	}
	return false
}

func describes(word string) bool {
	switch word {
	case "count", "id", "ids", "at", "on", "by", "date", "time", "type", "kind", "name", "length", "limit",
		"usage", "used", "budget", "cost", "price", "balance", "amount", "total", "expires", "expiry", "expiration",
		"expired", "ttl", "enabled", "required", "changed", "revoked", "status", "policy", "version", "attempts":
		return true
	}
	return false
}

// Words splits a name at punctuation, digits and changes of case: "APIKey2" is "api" and "key".
func Words(name string) []string {
	var words []string
	for field := range strings.FieldsFuncSeq(name, func(r rune) bool { return !unicode.IsLetter(r) }) {
		runes, start := []rune(field), 0
		for i := 1; i < len(runes); i++ {
			plural := i+2 == len(runes) && runes[i+1] == 's'
			endsAcronym := i+1 < len(runes) && unicode.IsLower(runes[i+1]) && !plural
			if unicode.IsUpper(runes[i]) && (!unicode.IsUpper(runes[i-1]) || endsAcronym) {
				words, start = append(words, strings.ToLower(string(runes[start:i]))), i
			}
		}
		words = append(words, strings.ToLower(string(runes[start:])))
	}
	return words
}
