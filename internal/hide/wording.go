package hide

import (
	"slices"
	"strings"
)

// DefaultNames is audit.DefaultSecretNames.
func DefaultNames() []string { return append(firstNames(), addedNames()...) }

// firstNames are the first release's. Stored IDs depend on them, so they never change.
func firstNames() []string {
	return []string{
		"password", "passwords", "passwd", "pwd", "passphrase", "passcode", "secret", "secrets", "token",
		"access tokens", "refresh tokens", "api tokens", "auth tokens", "jwt", // "tokens" alone is mostly a count
		"api key", "api keys", "access key", "access keys", "private key", "private keys",
		"signing key", "signing keys", "encryption key", "encryption keys",
		"credential", "credentials", "authorization", "cookie", "cookies", "otp", "recovery code", "recovery codes", "cvv", "cvc",
	}
}

func addedNames() []string {
	return []string{
		"passkey", "creds", "totp", "hotp", "psk", "keystore", "xprv", "mnemonic", "mnemonics", "seed phrase", "seed words", "recovery phrase", "wallet seed",
		"key hash", "key hashes", "key digest", "hashed key", "encrypted key", "session key", "session keys", "auth key", "master key", "priv key", "shared key",
		"app key", "client key", "consumer key", "license key", "stream key", "webhook key", "service account key",
		"hmac key", "aes key", "tls key", "ssl key", "sign key", "crypto key", "encrypt key", "decryption key",
		"recovery key", "reset key", "activation key", "mfa key", "two factor key",
		"backup code", "backup codes", "scratch code", "scratch codes", "scratch hash", "reset code", "activation code",
		"verification code", "security code", "mfa code", "two factor code", "code verifier", "security answer", "security stamp",
	}
}

// judgedStems has a part of each word that this file looks for outside the phrases.
const judgedStems = "pass pw pin salt key name type kind code val data setting option param property attribute variable field header session reset verification user admin"

// among reports whether a word is in a list that has a space at each end and between its words.
func among(word, list string) bool { return word != "" && strings.Contains(list, " "+word+" ") }

// areHarmlessIn reports whether a name that has one of the phrases is about something else.
func (p phrases) areHarmlessIn(words []string) bool {
	const (
		// Of a secret, each of these is a fact and no part.
		facts = " algo algorithm audience days digits domain duration endpoint format hours interval issuer lifetime method minutes mode" +
			" period provider quota scope scopes seconds size strength symbol decimals threshold timeout timestamp ts unix updated validity verified "
		topics = " banner complexity consent min max notice policy subject template "
		// A token that marks a place in a list, and a key that only tells things apart. A PageToken or a SyncToken may let one in.
		cursors = " continuation design pagination "
		lookups = " cache dedup host idempotency lookup object partition pub public routing "
	)
	at := p.last(words)
	if rest := words[at+1:]; len(rest) > 0 {
		if last := rest[len(rest)-1]; among(last, facts) || slices.ContainsFunc(rest, func(word string) bool { return among(word, topics) }) ||
			len(words) == 2 && among(last, " url uri ") && among(words[0], " token authorization ") { // OAuth's endpoints
			return true
		}
	}
	switch {
	case at > 0 && words[at] == "token" && among(words[at-1], cursors),
		at > 1 && words[at] == "token" && words[at-1] == "page" && among(words[at-2], " next prev previous "):
		return p.last(words[:at]) < 0
	case at > 1 && among(words[at], " hash hashes digest ") && words[at-1] == "key" && among(words[at-2], lookups):
		return p.last(words[:at]) < 0
	}
	return false
}

// withoutForms drops the last words of a name where they only say in which form it is kept.
func withoutForms(words []string) []string {
	const forms = " b base bcrypt confirm confirmation crypt digest enc encoded encrypted hash hashed hex md plain raw salt sha value "
	for len(words) > 1 && among(words[len(words)-1], forms) {
		words = words[:len(words)-1]
	}
	return words
}

// shortWordSecrecy judges the words that are a secret only at a name's end: SMTPPass, but not PassRate.
func shortWordSecrecy(all []string) Secrecy {
	const (
		owners = " admin app auth basic bind db email ftp imap ldap login mail mysql new old pg proxy redis root smtp ssh user wifi "
		passes = " all annual battle boarding bus by day did event fast final first free game gate guest gym hall is last low high band member" +
			" monthly mountain multi must parking qa qc render season second single ski test tests to transit travel vip visitor week weekly "
		pins    = " account atm bank card login payment security transaction unlock user wallet withdraw withdrawal "
		notPins = " board gpio input is led location map output "
	)
	if len(all) == 0 {
		return Never
	}
	words := withoutForms(all)
	last, before, formed := words[len(words)-1], "", len(words) < len(all)
	if len(words) > 1 {
		before = words[len(words)-2]
	}
	for _, short := range [...]string{"pass", "pw"} { // as in "smtppass" and "pwhash"
		if owner, form, found := strings.Cut(last, short); found && (owner == "" || among(owner, owners)) && (form == "" || isFormOfSecret(form)) && last != short {
			return IfData
		}
	}
	switch {
	case (last == "pass" || last == "pw") && (formed || among(before, owners)), last == "pin" && (formed || among(before, pins)):
		return IfData
	case last == "pass" && !among(before, passes), last == "pw", last == "pin" && !among(before, notPins), all[len(all)-1] == "salt":
		return IfText
	}
	return Never
}

// isBare reports whether a field's name leaves it to the entity's to say what it holds.
func isBare(name string) bool {
	for _, bare := range [...]string{"key", "value", "hash", "code", "data", "digest", "plaintext", "access", "refresh"} {
		if len(name) == len(bare) && strings.EqualFold(name, bare) {
			return true
		}
	}
	return false
}

// keptIn reports whether an entity is a secret that its bare field holds, as the Key of a Token.
func (p phrases) keptIn(entity, field string) bool {
	entity, _, _ = strings.Cut(entity, "@")
	words := Words(entity[strings.LastIndexByte(entity, '.')+1:])
	if len(words) == 0 {
		return false
	}
	last := strings.TrimSuffix(words[len(words)-1], "s")
	words[len(words)-1], field = last, strings.ToLower(field)
	switch {
	case last == "session":
		return field == "key"
	case last == "reset", last == "verification":
		return among(field, " key code hash ")
	case last == "user", last == "admin":
		return field == "hash"
	case field == "access" || field == "refresh":
		return last == "token"
	}
	return p.end(words) && !p.areHarmlessIn(words)
}

// settings are the words that say nothing more of a key or a value than that it is one.
const settings = " attr attribute cfg conf config data dict entry env field header item key meta opt option param parameter pref preference" +
	" prop property secret setting settings sys var variable "

func namesKey(words []string) bool {
	switch {
	case len(words) == 0:
		return false
	case len(words) == 1:
		stem, cut := strings.CutSuffix(words[0], "key")
		if !cut {
			stem, cut = strings.CutSuffix(words[0], "name")
		}
		return cut && (stem == "" || among(stem, settings)) || among(words[0], " k type kind code setting option param parameter property attribute variable field header ")
	}
	last := words[len(words)-1]
	return last == "key" || (last == "name" || last == "code") && among(words[len(words)-2], settings)
}

func namesValue(words []string) bool {
	if len(words) == 0 {
		return false
	}
	last := words[len(words)-1]
	return last == "val" || strings.HasSuffix(last, "value") || len(words) == 1 && among(last, " v data values ") ||
		len(words) == 2 && words[0] == "value" && among(last, " blob bytes json str string text ")
}

// IsFlagOrTime reports whether a Go type, or a database's, is a truth value or a time.
func IsFlagOrTime(kind string) bool {
	kind = strings.ToLower(strings.TrimPrefix(kind, "*"))
	return among(kind, " bool boolean bit tinyint(1) sql.nullbool time.time sql.nulltime time.duration date ") ||
		strings.HasPrefix(kind, "timestamp") || strings.HasPrefix(kind, "datetime")
}

// IsNumber reports whether a Go type, or a database's, is a number.
func IsNumber(kind string) bool {
	kind, _, _ = strings.Cut(strings.ToLower(strings.TrimPrefix(kind, "*")), "(")
	kind, _, _ = strings.Cut(strings.TrimPrefix(kind, "sql.null"), " ")
	return among(strings.TrimRight(kind, "0123456789"), " int uint float integer tinyint smallint mediumint bigint real double numeric decimal decimal.decimal ")
}
