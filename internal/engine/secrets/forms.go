package secrets

import (
	"regexp"
	"strings"
	"sync"
)

// A form is a kind of secret that nothing else looks like.
type form struct {
	prefix string
	// inWord says that it may follow a letter or a digit.
	inWord bool
	// pattern is matched from the prefix on. If it has a group, only that is the secret.
	pattern func() *regexp.Regexp
}

var formsByStart = func() (byStart [256][]*form) {
	add := func(inWord bool, rest string, prefixes ...string) {
		for _, prefix := range prefixes {
			pattern := sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile("^" + regexp.QuoteMeta(prefix) + rest) })
			byStart[prefix[0]] = append(byStart[prefix[0]], &form{prefix, inWord, pattern})
		}
	}
	// Hashes of passwords.
	add(true, `[abxy]?\$\d\d\$[./A-Za-z0-9]{20,}`, "$2")
	add(true, `[\w-]*\$[\w=,+/.$-]{15,}[\w=+/]`, "$argon2", "$scrypt", "$pbkdf2", "$bcrypt")
	add(true, `[\w=./$]*\$[./A-Za-z0-9]{22,}`, "$1$", "$5$", "$6$", "$7$", "$y$", "$apr1$")
	add(false, `[\w:]*\$[\w=+/.:$-]{24,}`, "pbkdf2_", "pbkdf2:", "scrypt:", "SCRAM-SHA-256")
	add(false, `[./A-Za-z0-9]{31}`, "$P$")
	// A JWT, signed or encrypted.
	add(true, `[\w-]{8,}=*\.[\w-]*=*\.[\w-]*(?:\.[\w-]+){0,2}`, "eyJ")
	// Keys whose issuers have given them a prefix, so that they can be found.
	add(false, `[A-Za-z0-9]{30,}`, "ghp_", "gho_", "ghu_", "ghs_", "ghr_", "npm_", "hf_", "shpat_", "sk-", "AGE-SECRET-KEY-1")
	add(false, `[A-Za-z0-9+/=]{16,}`, "sk_live_", "sk_test_", "rk_live_", "rk_test_", "whsec_")
	add(false, `[\w-]{20,}`, "github_pat_", "glpat-", "xoxb-", "xoxp-", "xoxa-", "xoxs-", "xapp-", "sk-ant-", "sk-proj-", "GOCSPX-", "hvs.", "ya29.")
	add(false, `[\w-]{35}`, "AIza")
	add(false, `[\w-]{20,}\.[\w-]{40,}`, "SG.")
	add(false, `[\w./:-]+\+[0-9a-f]{8}\+[A-Za-z0-9+/=]{40,}`, "PRIVATE+KEY+")
	add(false, `([\w.~+/-]{10,}[\d_][\w.~+/-]*=*|[\w.~+/-]*\d[\w.~+/-]{12,}=*)`, "Bearer ")
	// Addresses that let in whoever knows them.
	add(false, `T\w+/B\w+/(\w{16,})`, "hooks.slack.com/services/")
	add(false, `\d+/([\w-]{30,})`, "discord.com/api/webhooks/", "discordapp.com/api/webhooks/")
	add(false, `\d+:([\w-]{30,})`, "api.telegram.org/bot")
	add(false, `\w+/([\w.$=+:,~-]+)@`, "jdbc:oracle:thin:")
	return byStart
}()

// form hides a form that begins at i, and returns its end.
func (s *scan) form(f *finder, i int) (end int) {
	inWord := isAlnum(s.at(i - 1))
	for _, known := range formsByStart[s.text[i]] {
		if inWord && !known.inWord || !strings.HasPrefix(s.text[i:], known.prefix) || s.tried[known] > i {
			continue
		}
		// A pattern that fails may have read to the end of the word, so it gets one try there.
		if found := known.pattern().FindStringSubmatchIndex(s.text[i:]); found != nil {
			s.cut(f, i+found[len(found)-2], i+found[len(found)-1])
			return i + found[1]
		}
		if s.tried == nil {
			s.tried = map[*form]int{}
		}
		s.tried[known] = s.until(i+len(known.prefix), func(c byte) bool { return !isAlnum(c) && strings.IndexByte("_-.$=+/:,~", c) < 0 })
	}
	return 0
}

// pem hides a private key that begins at i, and returns its end.
func (s *scan) pem(f *finder, i int) (end int) {
	const dashes, begin, finish, longestLabel, longestHeaders, shortestLine = "-----", "-----BEGIN ", "-----END ", 64, 200, 32
	label := func(from int) (_ string, end int) {
		label, _, found := strings.Cut(s.text[from:min(len(s.text), from+longestLabel)], dashes)
		if !found {
			return "", from
		}
		return label, from + len(label) + len(dashes)
	}
	if !strings.HasPrefix(s.text[i:], begin) {
		return 0
	}
	kind, body := label(i + len(begin))
	if !strings.Contains(kind, "PRIVATE KEY") {
		return 0
	}
	if s.nextEnd < body {
		before, _, _ := strings.Cut(s.text[body:], finish)
		s.nextEnd = body + len(before)
	}
	if s.nextEnd < len(s.text) {
		_, end = label(s.nextEnd + len(finish))
		return s.cut(f, i, end)
	}
	// Without an end it is a key that has been cut short, or only talk of one.
	run := 0
	for _, c := range []byte(s.text[body:min(len(s.text), body+longestHeaders)]) {
		if run++; !isAlnum(c) && c != '+' && c != '/' {
			run = 0
		} else if run == shortestLine {
			return s.cut(f, i, len(s.text))
		}
	}
	return 0
}
