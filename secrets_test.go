package audit_test

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/internal/hide"
)

func isHidden(t *testing.T, config audit.Config, name string) bool {
	t.Helper()
	event := withValue("value")
	event.Entries[0].Properties[0].Name, event.Metadata = name, pairs{name: "value"}
	record := pushed(t.Context(), t, config, event)
	property := record.Entries[0].Properties[0]
	require.Equal(t, record.Metadata[name], *property.New, name)
	require.Equal(t, property.Redacted, record.GDPRState == audit.GDPRPartiallyProcessed, name)
	require.Equal(t, property.Redacted, *property.New == audit.Redacted, name)
	return property.Redacted
}

func TestNamesOfSecretsAreRecognizedInAnySpelling(t *testing.T) {
	for name := range strings.FieldsSeq(`Password PasswordHash passwordhash USERPASSWORD password_confirmation Password2 pwd
		Token AccessToken refreshtoken IDToken APIKey APIKeys apikey x-api-key ClientSecret secretkey SecretAccessKey
		Authorization Set-Cookie OTP otpcode CVV PrivateKeyPEM Credentials.User
		AccessTokens OAuthTokens refresh_tokens PrivateKeys http.cookies JWT`) {
		assert.True(t, isHidden(t, audit.Config{}, name), name)
	}
	for name := range strings.FieldsSeq(`TokenCount token_count Tokens MaxTokens JWTExpiresAt PasswordChangedAt APIKeyID TokenType TokenExpiresAt
		Secretary Tokenizer Footprint Key Name AuthorID Passport`) {
		assert.False(t, isHidden(t, audit.Config{}, name), name)
	}
}

func TestTheListOfSecretNamesIsConfigurable(t *testing.T) {
	own := audit.Config{SecretNames: []string{"pin", "tax number"}}
	for name, want := range map[string]bool{"CardPIN": true, "tax_number": true, "Spin": false, "Password": false} {
		assert.Equal(t, want, isHidden(t, own, name), name)
	}
	assert.False(t, isHidden(t, audit.Config{SecretNames: []string{}}, "Password"))
}

func session(key string) audit.Transaction {
	return audit.Transaction{
		ID: id(1), FailureReason: "planted-1 is not planted-1-longer", Metadata: pairs{"url": "/reset?t=planted-1"},
		Entries: []audit.Entry{{
			Action: audit.ActionUpdate, EntityName: "Session", EntityID: key, EntityLabel: "for planted-1-longer",
			Properties: []audit.Property{
				{Name: "Token", Old: new("planted-1"), New: new("planted-1-longer"), Redacted: true},
				{Name: "Password", Old: new("")},
			},
		}},
	}
}

func TestASecretShowsAsAChangeAndIsQuotedNowhere(t *testing.T) {
	event := session("7")
	event.Summary = "set planted-1-longer"
	trail, store := start(t, audit.Config{}, event)
	assert.NotContains(t, dump(t, store), "planted")
	assert.NotContains(t, dump(t, store), "longer")
	record := get(t, trail, 1)
	assert.Equal(t, "[REDACTED] is not [REDACTED]", record.FailureReason)
	assert.Equal(t, []audit.Property{
		{Name: "Token", Old: new(audit.Redacted), New: new(audit.Redacted), Redacted: true},
		{Name: "Password", Old: new(audit.Redacted), Redacted: true},
	}, record.Entries[0].Properties)

	labelled := audit.Transaction{Entries: []audit.Entry{{Action: audit.ActionRead, EntityName: "Key", EntityLabel: "planted", LabelProperty: "APIKey"}}}
	assert.Equal(t, audit.Redacted, pushed(t.Context(), t, audit.Config{}, labelled).Entries[0].EntityLabel)
}

func TestASecretThatIsThePushedKeyIsHashed(t *testing.T) {
	for key, prefix := range map[string]string{"planted-1": "", "7_planted-1": "7_"} {
		trail, store := start(t, audit.Config{HashKey: []byte(hashKey)}, session(key))
		assert.NotContains(t, dump(t, store), "planted")
		hash, err := trail.Hash("planted-1")
		require.NoError(t, err)
		assert.Equal(t, prefix+hash, get(t, trail, 1).Entries[0].EntityID)
	}
	keyless, _ := start(t, audit.Config{})
	err := keyless.Push(t.Context(), session("planted-1"))
	require.ErrorContains(t, err, "Config.HashKey")
	assert.NotContains(t, err.Error(), "planted")
	assert.ErrorIs(t, second(keyless.Hash("x")), audit.ErrInvalid)
}

func TestARuleThatHashesOrAnonymizesASecretStands(t *testing.T) {
	hash := hide.Hash([]byte(hashKey), "k1")
	record := pushed(t.Context(), t, audit.Config{HashKey: []byte(hashKey), Stages: []audit.Stage{redactor{StageFunc: stage(func(r *audit.Transaction) {
		r.Metadata = pairs{"api_key": hash, "cookie": audit.Anonymized, "token": "partly **** hidden"}
	})}}}, audit.Transaction{Metadata: pairs{"api_key": "k1", "cookie": "c1", "token": "t1"}})
	assert.Equal(t, pairs{"api_key": hash, "cookie": audit.Anonymized, "token": audit.Redacted}, record.Metadata)
}

func TestASecretFromElsewhereInAPushedEventLeavesItsKeysAndLabels(t *testing.T) {
	const token = "planted-token"
	revoked := audit.Entry{Action: audit.ActionDelete, EntityName: "Grant", EntityID: token, EntityLabel: "grant " + token}
	holder := audit.Entry{Action: audit.ActionUpdate, EntityName: "User", EntityID: "7", Properties: []audit.Property{{Name: "Token", Old: new(token)}}}
	for name, event := range map[string]audit.Transaction{
		"metadata":      {Metadata: pairs{"token": token}, Entries: []audit.Entry{revoked}},
		"another entry": {Entries: []audit.Entry{revoked, holder}},
	} {
		_, store := start(t, audit.Config{HashKey: []byte(hashKey)}, event)
		assert.NotContains(t, dump(t, store), "planted", name)
	}

	request := audit.WithMetadata(t.Context(), pairs{"x-api-key": "order-1234"})
	order := audit.Transaction{Entries: []audit.Entry{{Action: audit.ActionRead, EntityName: "Order", EntityID: "order-1234"}}}
	assert.Equal(t, "order-1234", pushed(request, t, audit.Config{}, order).Entries[0].EntityID, "a request can neither fail a push nor hide its key")
}

const plantedJWT = "eyJhbGciOiJIUzI1NiJ9.eyJwbGFudGVkIjo3fQ.planted_signature"

func TestTheDefaultJudgesShortWordsByTheirContext(t *testing.T) {
	extended := audit.Config{SecretNames: append(audit.DefaultSecretNames()[1:], "tax number")}
	for _, config := range []audit.Config{{}, extended} {
		for name := range strings.FieldsSeq(`Pass SMTPPass smtppass db_pass PassHash PwHash pwhash AdminPW KeyHash HashedKey SessionKey TOTP TOTPSeed Mnemonic Salt CardPIN
			HostKeyPassphrase PublicKeySecret FacebookPageToken SyncToken SessionKeys KeyHashes`) {
			assert.True(t, isHidden(t, config, name), name)
		}
		for name := range strings.FieldsSeq(`PassRate CacheKey Bypass Compass Passenger BoardingPass PassCount PublicKey PublicKeyHash IdempotencyKey Hash
			TOTPEnabled SessionKeyID Power Pinned MapPin TokenEndpoint TokenURL NextPageToken CookieConsent`) {
			assert.False(t, isHidden(t, config, name), name)
		}
	}
}

func TestAListOfOnesOwnMeansWhatItDid(t *testing.T) {
	stored := func(names []string, entity, field, kind, value string) string {
		entry := audit.Entry{Action: audit.ActionCreate, EntityName: entity, Properties: []audit.Property{{Name: field, Type: kind, New: &value}}}
		return *pushed(t.Context(), t, audit.Config{SecretNames: names}, audit.Transaction{Entries: []audit.Entry{entry}}).Entries[0].Properties[0].New
	}
	own := []string{"pass", "token"}
	assert.Equal(t, audit.Redacted, stored(own, "Exam", "PassRate", "float64", "0.5"))
	assert.Equal(t, audit.Redacted, stored(own, "User", "HasToken", "bool", "true"))
	assert.Equal(t, "true", stored(nil, "User", "HasToken", "bool", "true"))
	assert.Equal(t, "abc", stored(own, "Token", "Key", "string", "abc"))
	assert.Equal(t, audit.Redacted, stored(nil, "Token", "Key", "string", "abc"))
	assert.Equal(t, "abc", stored(own, "User", "TOTP", "string", "abc"))
	assert.Equal(t, `{"token":"[REDACTED]","secret":"b"}`, stored(own, "User", "Options", "string", `{"token":"a","secret":"b"}`))
	assert.Equal(t, audit.Redacted, stored(own, "User", "Note", "string", plantedJWT))
	for _, value := range []string{plantedJWT, `{"token":"a"}`, "postgres://a:b@c/?password=d"} {
		assert.Equal(t, value, stored([]string{}, "User", "Note", "string", value))
	}
}

func TestASecretLeavesEveryPartOfAPushedEvent(t *testing.T) {
	request := audit.WithMetadata(t.Context(), pairs{"http.path": "/confirm/" + plantedJWT, "referer": "/mail?p=planted-smtp"})
	trail, store := start(t, audit.Config{})
	require.NoError(t, trail.Push(request, audit.Transaction{
		ID: id(1), UserName: plantedJWT, Summary: "tried postgres://app:planted-1@db/shop", FailureReason: `refused {"password":"planted-2"}`,
		Metadata: pairs{"key": "api_key", "value": "planted-3", "body": `{"user":"ann","pw":"planted-4"}`},
		Entries: []audit.Entry{
			{Action: audit.ActionUpdate, EntityName: "Setting", EntityID: "smtp_password", EntityLabel: "now planted-smtp", Properties: []audit.Property{{Name: "Value", New: new("planted-smtp")}}},
			{Action: audit.ActionCreate, EntityName: "Option", EntityID: "7", Properties: []audit.Property{{Name: "Name", New: new("API key")}, {Name: "Value", New: new("planted-5")}}},
			{Action: audit.ActionUpdate, EntityName: "Feed", EntityID: "7", EntityLabel: "https://a:planted-6@b/", Properties: []audit.Property{
				{Name: "URL", Old: new("https://a:planted-7@b/"), New: new("https://a:planted-8@b/")},
			}},
			{Action: audit.ActionDelete, EntityName: "Grant", EntityID: plantedJWT},
		},
	}))
	hold(t, trail, audit.Hold{Reason: "leak of " + plantedJWT})
	assert.NotContains(t, dump(t, store), "planted")
	record := get(t, trail, 1)
	assert.Equal(t, "tried postgres://app:[REDACTED]@db/shop", record.Summary)
	assert.Equal(t, audit.GDPRPartiallyProcessed, record.GDPRState)
	assert.Equal(t, audit.Property{Name: "URL", Old: new("https://a:[REDACTED]@b/"), New: new("https://a:[REDACTED]@b/"), Redacted: true}, record.Entries[2].Properties[0])
	assert.Len(t, collect(t, open(t, store, audit.Config{}).History(t.Context(), audit.EntityRef{Name: "Grant", ID: plantedJWT})), 1, "the ID in clear still finds it")
}

func TestANameThatIsOnlyNowASecretFailsNoPush(t *testing.T) {
	event := audit.Transaction{Entries: []audit.Entry{{
		Action: audit.ActionCreate, EntityName: "Visit", EntityID: "visit-1234", Properties: []audit.Property{{Name: "SessionKey", New: new("visit-1234")}},
	}}}
	assert.Equal(t, "visit-1234", pushed(t.Context(), t, audit.Config{}, event).Entries[0].EntityID)
	assert.Equal(t, hide.Hash([]byte(hashKey), "visit-1234"), pushed(t.Context(), t, audit.Config{HashKey: []byte(hashKey)}, event).Entries[0].EntityID)
}
