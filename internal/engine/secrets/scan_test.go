package secrets

import (
	"encoding/base64"
	"encoding/json"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gormtrail/audit/internal/hide"
)

const (
	bcrypt = "$2a$10$Qm3cVn0aUu5kK1e8PzD7x.Lw2hYbT6sR9oJfGi4AqEtNvXyZdC/Be"
	argon2 = "$argon2id$v=19$m=65536,t=3,p=4$c2FsdHNhbHRzYWx0$aGFzaGhhc2hoYXNoaGFzaGhhc2g"
	jwt    = "eyJhbGciOiJIUzI1NiJ9.eyJzdWIiOiI3In0.c2ln_bmF0dXJl-c2lnbmF0dXJl"
	line   = "TWFkZSB1cCBmb3IgYSB0ZXN0LCBhbmQgbm8ga2V5IGF0IGFsbC4gTWFkZSB1cCBm"
	pemKey = "-----BEGIN RSA PRIVATE KEY-----\n" + line + "\n-----END RSA PRIVATE KEY-----"
	cert   = "-----BEGIN CERTIFICATE-----\n" + line + "\n-----END CERTIFICATE-----"
)

var defaults = hide.NewSecrets(hide.DefaultNames())

func hidden(text string) string { return Hide(defaults, text) }

// Each text has its secrets between ‹ and ›.
func TestOnlyTheSecretPartOfATextIsHidden(t *testing.T) {
	token := strings.Repeat("aB3", 12)
	for _, marked := range []string{
		"‹" + bcrypt + "›", "was ‹" + bcrypt + "› before", "{bcrypt}‹" + bcrypt + "›", "‹" + argon2 + "›", "argon2‹" + argon2 + "›",
		"‹$6$rounds=5000$salt$" + token + "›", "‹pbkdf2_sha256$600000$salt$" + token + "=›", "‹scrypt:32768:8:1$salt$" + token + "›",
		"‹" + jwt + "›", "got ‹" + jwt + "›.", "/confirm/‹" + jwt + "›/next", "Bearer%20‹" + jwt + "›", "‹eyJhbGciOiJub25lIn0.eyJzdWIiOiI3In0.›",
		"‹eyJhbGciOiJkaXIifQ..aXZpdml2.Y2lwaGVy.dGFn›",
		"‹" + pemKey + "›\n", cert + "\n‹" + pemKey + "›\n" + cert, "key: ‹-----BEGIN OPENSSH PRIVATE KEY-----\n" + line + "›",
		"‹-----BEGIN PGP PRIVATE KEY BLOCK-----\n\n" + line + "\n-----END PGP PRIVATE KEY BLOCK-----›",
		"‹ghp_" + token + "›", "use ‹sk_live_" + token + "›, please", "Bearer ‹" + token + "›", "https://hooks.slack.com/services/T01/B02/‹" + token + "›",

		"postgres://app:‹hunter2›@db:5432/shop?sslmode=disable", "redis://:‹hunter2›@cache", "amqp://ann@example.com:‹p@ss:w›@mq/",
		"mongodb://app:‹a/b#c?d›@one:1,two:2/shop", "mysql://app:‹p%40ss›@tcp(db:3306)/shop", "https://a:‹1234›@x and ftp://b:‹two›@y",
		"https://‹" + token + "›@git.example.com/a.git", "http://app:‹it's›@[::1]:80/", "jdbc:oracle:thin:scott/‹tiger›@db:1521:x",
		"app:‹hunter2›@tcp(db:3306)/shop?parseTime=true", "dial app:‹p@s/s:›@unix(/run/db)/shop failed", "app:‹hunter2›@/shop", "app:‹hunter2›@db:3306/shop",
		"host=db password=‹a;b&c› dbname=shop", `host=db password='‹it\'s long›' dbname=shop`, "host = db password = ‹hunter2› port = 1",
		"Server=db;User Id=sa;Password=‹two words›;Encrypt=true", "Driver={x}; Pwd={‹a;b}}c›}; Uid=sa", "Password=‹hunter2›;User Id=sa",
		"jdbc:sqlserver://db:1433;user=sa;password=‹p@ss›;", "sqlserver://db?user+id=sa&password=‹hunter2›&database=shop",
		"/reset?token=‹abc›#top", "https://x/?a=1&api_key=‹abc›&b=2", "https://x/f?se=1&sig=‹abc%3D›", "A=1\nDB_PASS=‹hunter2›\nB=2", "--password=‹hunter2› -v",
		"ALTER ROLE app SET password = '‹hunter2›'", "otpauth://totp/Shop:ann?secret=‹JBSWY3DP›&issuer=Shop",

		`{"Password": "‹hunter2›", "Port": 25.0}`, `[{"a":{"smtp_pass":"‹x\"y›"}},{"pass":true,"pw":"‹z›"}]`, `{"pass\u0077ord":"‹x›","password":"‹y›"}`,
		`{"dsn":"postgres://a:‹x›@db/","n":[1,null,"‹` + jwt + `›"]}`, `{"‹` + jwt + `›":1}`, `{"body":"{\"token\":\"‹x›\"}"}`, `"{\"token\":\"‹x›\"}"`,
		`[{"name":"DB_PASSWORD","value":"‹x›"},{"value":"‹y›","key":"api_key"},{"name":"PORT","value":"80"}]`,
		`refused {"user":"ann","password":"‹x›"} at noon`, `refused "{\"password\":\"‹x›\"}" at noon`, `{a: 1, "password": "‹x›"}`, `"token": ‹abc›, "n": 1`, `"host"=>"db", "password"=>"‹x›"`,
	} {
		var text, want strings.Builder
		for i, part := range strings.Split(strings.ReplaceAll(marked, "›", "‹"), "‹") {
			if text.WriteString(part); i%2 == 1 {
				part = hide.Redacted
			}
			want.WriteString(part)
		}
		assert.Equal(t, want.String(), hidden(text.String()))
		assert.Equal(t, want.String(), hidden(want.String()), "a second time")
	}
	encoded := func(text string) string { return base64.StdEncoding.EncodeToString([]byte(text)) }
	for text, want := range map[string]string{
		`{"pin":1234,"credentials":{"a":["b"]},"cookies":[],"n":1}`: `{"pin":"[REDACTED]","credentials":"[REDACTED]","cookies":[],"n":1}`,
		`{"key":"smtp_password","value":{"v":"x","token":"y"}}`:     `{"key":"smtp_password","value":"[REDACTED]"}`,
		`{"u":"https:\/\/a:x@b\/?c=1\u0026token=y"}`:                `{"u":"https://a:[REDACTED]@b/?c=1&token=[REDACTED]"}`,
		`{"a":1,"password":"cut sho`:                                `{"a":1,"password":"[REDACTED]"`,
		`{"k":` + quote(pemKey+"\n") + `}`:                          `{"k":"[REDACTED]\n"}`,
		`{"h":"` + encoded(bcrypt) + `"}`:                           `{"h":"[REDACTED]"}`,
		encoded(argon2):                                             hide.Redacted,
		encoded(`{"host":"db","password":"x"}`):                     `{"host":"db","password":"[REDACTED]"}`,
	} {
		assert.Equal(t, want, hidden(text))
	}
	f := finder{names: defaults}
	text, _ := f.hide(encoded("\xff\x00\x81 packed "+bcrypt), true)
	assert.Equal(t, hide.Redacted, text)
}

func TestWhatOnlyResemblesASecretStays(t *testing.T) {
	for _, text := range []string{
		"", "$2.50 or $20", "$2a$10$", "$argon2 is slow", cert, "-----BEGIN PUBLIC KEY-----\n" + line + "\n-----END PUBLIC KEY-----",
		"It starts with -----BEGIN PRIVATE KEY----- and so on", "eyJhbGciOiJIUzI1NiJ9", "www.example.com", "risk-" + strings.Repeat("a", 40), "Bearer bonds", "Bearer responsibilities",
		"5bdcc146bf60754e6a042426089575c75a003f089d2739839dec58b964ec3843", "0197c3a2-7b1e-7c3d-9f00-5a6b7c8d9e0f", "2026-04-16T09:30:00Z", "ssh-ed25519 " + line + " ann@laptop",
		"ann@example.com", "mailto:ann@example.com", "https://ann@example.com/", "https://example.com:8443/@ann", "https://example.com/a:b@c", "https://[::1]:80/x@y",
		"git@github.com:shop/app.git", "ssh://git@example.com:22/app", "https://example.com:8080?to=ann@example.com", "postgres://app:@db/", "nginx:1.27@sha256:0123abcd",
		"postgres://app:${DB_PASSWORD}@db/", "password=? AND token=$1", "password=", "password=****", "/list?page_token=abc&pass_rate=1",
		"token = next()", "if password == x", "I forgot my password: please help", `She said "password" twice`, `["password","token"]`,
		`{"password":null,"token":"","secret":false,"pass":12,"max_tokens":100,"password_changed_at":"2026-01-01"}`, `{ "key" : "theme",  "value" : "caf\u00e9" }`,
		`{"name":"Secret Santa","value":20}`, `{"key":"password_login","value":"true"}`, base64.StdEncoding.EncodeToString([]byte("nothing but plain text")),
	} {
		assert.Equal(t, text, hidden(text))
	}
}

func TestRandomJSONStaysValidAndLosesJustItsSecrets(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	var document func(depth int) (plain, want any)
	document = func(depth int) (plain, want any) {
		switch kind := random.IntN(7); {
		case kind < 3 && depth < 4:
			a, b := map[string]any{}, map[string]any{}
			for range random.IntN(4) {
				name := []string{"title", `"q\`, "é", "PassRate", "apiKey", "smtp_password"}[random.IntN(6)]
				if a[name], b[name] = document(depth + 1); defaults.Match(name) {
					a[name], b[name] = "planted \" \\ }", hide.Redacted
				}
			}
			return a, b
		case kind == 3 && depth < 4:
			a, b := document(depth + 1)
			return []any{1.5, a, "x"}, []any{1.5, b, "x"}
		case kind == 4:
			return "https://a:planted@b/?c&token=planted", "https://a:[REDACTED]@b/?c&token=[REDACTED]"
		}
		leaf := []any{nil, true, -1e21, "", `{"`, `\`, `": "`, "a=b"}[random.IntN(8)]
		return leaf, leaf
	}
	for range 3000 {
		plain, want := document(0)
		text, err := json.MarshalIndent(plain, "", strings.Repeat(" ", random.IntN(2)))
		require.NoError(t, err)
		var got any
		require.NoError(t, json.Unmarshal([]byte(hidden(string(text))), &got), "%s", text)
		require.Equal(t, want, got, "%s", text)
	}
}

var pieces = []string{
	"{", "[", `{"`, `"a":`, `"password":`, `"value":`, `{"key":"token","value":`, `\`, `"`, "}", "]", ",", " ", "://", "a://a:b/", "a:b", "@", "@/a", "@tcp(", "=", "pw=", ";", "&", "'",
	"eyJ", "$2", "$6$", "$argon2", "-----BEGIN PRIVATE KEY-----", "-----END ", "Bearer ", "sk-", "SG.", "JDJhJDEwJFFt", "\xff", "1", ";pw= ", "pw=${",
}

func FuzzAnyTextIsScanned(f *testing.F) {
	random := rand.New(rand.NewPCG(3, 4))
	for range 300 {
		var text strings.Builder
		for range random.IntN(12) {
			text.WriteString(pieces[random.IntN(len(pieces))])
		}
		f.Add(text.String())
	}
	f.Fuzz(func(t *testing.T, text string) {
		got := hidden(text)
		require.True(t, got == text || strings.Contains(got, hide.Redacted), got)
		if json.Valid([]byte(text)) {
			require.True(t, json.Valid([]byte(got)), got)
		}
	})
}

func TestPlainValuesAreScannedWithoutAllocating(t *testing.T) {
	f := finder{names: defaults}
	for _, text := range []string{"shipped", "2026-04-16T09:30:00Z", "ann@example.com", "https://example.com/a?page=2", `{"name":"Ann","tags":["a"],"n":1}`} {
		assert.Zero(t, testing.AllocsPerRun(10, func() { f.hide(text, false) }), text)
	}
}

// The speed at both sizes shows that the time is in proportion, also for text that nearly holds a secret all over.
func BenchmarkScan(b *testing.B) {
	texts := map[string]string{
		"prose": "The parcel was left with a neighbour, as she had asked. ",
		"JSON":  `{"id":1234,"name":"Ann Smith","email":"ann@example.com","tags":["new","gold"],"url":"https://example.com/a?page=2"},`,
	}
	for _, piece := range pieces {
		texts["repeated "+piece] = piece
	}
	for name, piece := range texts {
		for size, bytes := range map[string]int{"16KiB": 16 << 10, "1MiB": 1 << 20} {
			text := strings.Repeat(piece, bytes/len(piece))
			b.Run(name+"/"+size, func(b *testing.B) {
				b.SetBytes(int64(len(text)))
				for b.Loop() {
					hidden(text)
				}
			})
		}
	}
}
