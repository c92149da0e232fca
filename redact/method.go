package redact

import (
	"errors"
	"fmt"
	"net/netip"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/internal/hide"
)

// A Method is a way to hide a value. NULL stays NULL under all of them.
type Method struct {
	kind    kind
	convert func(string) (string, error)
	// custom says that convert is the application's, and so may leave any part of a value.
	custom bool
	// fault is a bad argument, which New and ForReaders report.
	fault string
}

// A kind orders methods by how little they leave.
type kind int

const (
	rewriting kind = iota + 1
	hashing
	anonymizing
	excluding
)

// name returns the word of the tag that does the same, or "func".
func (m Method) name() string {
	if m.custom {
		return "func"
	}
	return [...]string{rewriting: "mask", hashing: "hash", anonymizing: "anonymize", excluding: "-"}[m.kind]
}

func rewrite(convert func(string) string) Method {
	return Method{kind: rewriting, convert: func(value string) (string, error) { return convert(value), nil }}
}

// Mask keeps the first and last character of a long value, as in "J****n", and masks an email
// address as MaskEmail does. No mask shows a short value or tells a length.
func Mask() Method { return rewrite(hide.Mask) }

// MaskEmail keeps the domain and the first character, as in "a****@example.com".
func MaskEmail() Method { return rewrite(hide.MaskEmail) }

// KeepLast keeps the last n characters, as in "****4242", if they are at most half of a long value.
func KeepLast(n int) Method {
	const most = 1 << 10
	if n < 1 || n > most {
		return Method{kind: rewriting, fault: fmt.Sprintf("KeepLast needs 1 to %d characters", most)}
	}
	return rewrite(func(value string) string { return hide.KeepLast(value, n) })
}

// TruncateIP cuts an IPv4 address to its /24 and an IPv6 address to its /48, as in
// "203.0.113.0". Anything else becomes audit.Anonymized.
func TruncateIP() Method { return rewrite(truncateIP) }

func truncateIP(value string) string {
	address, err := netip.ParseAddr(value)
	if withPort, portErr := netip.ParseAddrPort(value); portErr == nil {
		address, err = withPort.Addr(), nil
	}
	if err != nil {
		return audit.Anonymized
	}
	bits := 48
	if address = address.Unmap(); address.Is4() {
		bits = 24
	}
	return netip.PrefixFrom(address, bits).Masked().Addr().String()
}

// Hash stores the HMAC-SHA-256 under Config.HashKey, so that equal values can be matched, with
// Trail.Hash, but not guessed. It is for storage rules only.
func Hash() Method { return Method{kind: hashing} }

// Anonymize replaces the value with audit.Anonymized.
func Anonymize() Method { return Method{kind: anonymizing} }

// Exclude removes the property, the metadata pair or the JSON member; the entry stays.
// It is for storage rules only.
func Exclude() Method { return Method{kind: excluding} }

// Func replaces the value with what convert returns. It is called from many goroutines.
//
// If convert fails or panics on a field under a storage rule, the write fails, with an error that
// leaves out convert's own text, since that may quote the value. Anywhere else the value becomes
// audit.Anonymized: neither a request's headers nor a read can make a call fail.
func Func(convert func(value string) (string, error)) Method {
	if convert == nil {
		return Method{kind: rewriting, fault: "Func needs a function"}
	}
	return Method{kind: rewriting, custom: true, convert: func(value string) (hidden string, err error) {
		defer func() {
			if cause := recover(); cause != nil {
				hidden, err = "", fmt.Errorf("%w: it panicked with a %T", errFunc, cause)
			}
		}()
		if hidden, err = convert(value); err != nil {
			return "", fmt.Errorf("%w: it returned a %T", errFunc, err)
		}
		return hidden, nil
	}}
}

var (
	errFunc      = errors.New("its function failed")
	errNoHashKey = fmt.Errorf("%w: a hash needs Config.HashKey", audit.ErrInvalid)
)

func (m Method) apply(hashKey []byte, value string) (string, error) {
	switch {
	case m.kind == rewriting:
		return m.convert(value)
	case m.kind != hashing:
		return audit.Anonymized, nil
	case len(hashKey) == 0:
		return "", errNoHashKey
	}
	return hide.Hash(hashKey, value), nil
}
