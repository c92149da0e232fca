package hide_test

import (
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gormtrail/audit/internal/hide"
)

// docs/secrets.md quotes these figures.
func TestTheDefaultOnTheFieldsOfPublicModels(t *testing.T) {
	list, err := os.ReadFile("testdata/fields.txt")
	require.NoError(t, err)
	names, kinds := hide.NewSecrets(hide.DefaultNames()), map[string]string{"": "string", "i": "int64", "b": "bool", "t": "time.Time", "y": "[]uint8"}
	var missed, falseAlarms, missedAtFirst, falseAlarmsAtFirst []string
	count := map[bool]int{}
	for line := range strings.Lines(string(list)) {
		words := strings.Fields(line)
		if len(words) == 0 || words[0] == "#" {
			continue
		}
		for _, word := range words[1:] {
			word, secret := strings.CutPrefix(word, "*")
			field, kind, _ := strings.Cut(word, ":")
			score := func(hidden bool, missed, falseAlarms *[]string) {
				if secret && !hidden {
					*missed = append(*missed, words[0]+"."+field)
				} else if hidden && !secret {
					*falseAlarms = append(*falseAlarms, words[0]+"."+field)
				}
			}
			count[secret]++
			score(names.Field(words[0], field, kinds[kind]), &missed, &falseAlarms)
			score(names.Established(field), &missedAtFirst, &falseAlarmsAtFirst)
		}
	}
	assert.Equal(t, map[bool]int{true: 45, false: 296}, count)
	assert.Equal(t, []string{"User.Rands", "Channel.Key"}, missed)
	assert.Equal(t, []string{"User.Hash"}, falseAlarms)
	assert.Len(t, missedAtFirst, 16)
	assert.Len(t, falseAlarmsAtFirst, 4)
}

func TestAnEntitysNameTellsWhatItsBareFieldsHold(t *testing.T) {
	names := hide.NewSecrets(hide.DefaultNames())
	for subject, want := range map[string]bool{
		"Token Key": true, "api_keys hash": true, "acme.refresh_tokens value": true, "Token@tokens_eu Key": true, "Session Key": true, "PasswordReset Code": true, "Secret Data": true,
		"Token Name": false, "TokenTransfer Hash": false, "Setting Key": false, "Session Data": false, "Commit Hash": false, "DesignToken Value": false, " Key": false,
	} {
		entity, field, _ := strings.Cut(subject, " ")
		assert.Equal(t, want, names.Field(entity, field, "string"), subject)
	}
	assert.False(t, names.Field("Token", "Value", "float64"))
	assert.False(t, names.Field("Exam", "Pass", "int"))
}

func TestWhichRowsAreKeysAndValues(t *testing.T) {
	names := hide.NewSecrets(hide.DefaultNames())
	for name := range strings.FieldsSeq("Key name K option_name MetaKey ConfigKey keyname Setting") {
		assert.True(t, names.Judge(name).Key, name)
	}
	for name := range strings.FieldsSeq("Value val V option_value StringValue ValueJSON Data") {
		assert.True(t, names.Judge(name).Value, name)
	}
	for name := range strings.FieldsSeq("UserName Monkey Interval ValueType Content") {
		assert.Zero(t, names.Judge(name), name)
	}
	for key, want := range map[string]bool{
		"smtp_password": true, "mail.smtp.pass": true, "STRIPE_SECRET_KEY": true, "SMTP Password": true, "GitHubClientSecret": true, "Stripe secret key": true, "SMTP pass": true,
		"password_min_length": false, "password_reset_subject": false, "cookie_banner_text": false, "Secret Santa": false, "Boarding pass": false, "site_name": false, "": false,
	} {
		assert.Equal(t, want, names.Setting(key), key)
	}
}
