package secrets_test

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/gormtrail/audit/internal/engine/secrets"
	"github.com/gormtrail/audit/internal/hide"
)

func TestADSNWithoutASchemeLosesOnlyItsPassword(t *testing.T) {
	names := hide.NewSecrets(hide.DefaultNames())
	for _, text := range []string{
		"app:§@xy123.eu-west-1/shop/public?warehouse=w", "app:§@10.0.0.1:3128", "scott/§@db:1521/orcl", "Password=§;Server=db", "password=§ host=db options=a;b=c",
		"mailto:ann@example.com/x", "sip:ann@example.com:5060", "npm:left-pad@1.3/lib", "alpine:3@sha256:1234567", "ann@example.com:22", "ann@example.com/x",
		"12:30@home/office", "org/repo@v1/file", "note:ann@example.com",
	} {
		assert.Equal(t, strings.Replace(text, "§", hide.Redacted, 1), secrets.Hide(names, strings.Replace(text, "§", "hunter2", 1)))
	}
	assert.Equal(t, "Password="+hide.Redacted+";Server=db", secrets.Hide(names, "Password=two words;Server=db"))
}
