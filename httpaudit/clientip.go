package httpaudit

import (
	"iter"
	"net/http"
	"net/netip"
	"slices"
	"strings"
)

// clientIP follows the forwarding header from its end, where the nearest proxy wrote, to the
// first address that is no trusted proxy. All before that is the client's own claim.
func (c *Config) clientIP(r *http.Request) netip.Addr {
	peer := parseAddress(r.RemoteAddr)
	if !c.trusts(peer) {
		return peer
	}
	client := peer
	for _, line := range slices.Backward(r.Header.Values(c.ForwardedHeader)) {
		for hop := range splitBackward(line, ',') {
			if c.ForwardedHeader == "Forwarded" {
				hop = forParameter(hop)
			}
			if client = parseAddress(hop); !client.IsValid() {
				return peer
			}
			if !c.trusts(client) {
				return client
			}
		}
	}
	return client
}

func (c *Config) trusts(address netip.Addr) bool {
	return slices.ContainsFunc(c.TrustedProxies, func(proxies netip.Prefix) bool { return proxies.Contains(address) })
}

// parseAddress takes an address with or without brackets and a port. Junk gives the zero Addr.
func parseAddress(text string) netip.Addr {
	if inner, ok := strings.CutPrefix(text, "["); ok {
		text, _, _ = strings.Cut(inner, "]")
	} else if strings.Count(text, ":") == 1 {
		text, _, _ = strings.Cut(text, ":")
	}
	address, _ := netip.ParseAddr(text)
	return address.Unmap().WithZone("")
}

// forParameter returns the for= of one element of a Forwarded header (RFC 7239).
func forParameter(element string) string {
	for pair := range splitBackward(element, ';') {
		if name, value, _ := strings.Cut(pair, "="); strings.EqualFold(name, "for") {
			return strings.Trim(value, `"`)
		}
	}
	return ""
}

// splitBackward yields the non-empty parts between separators outside quotes, last first. It
// reads from the end so that a quote which the client left open cannot swallow what proxies added.
func splitBackward(text string, separator byte) iter.Seq[string] {
	return func(yield func(string) bool) {
		quoted, end := false, len(text)
		for i := end - 1; i >= -1; i-- {
			switch {
			case i < 0 || text[i] == separator && !quoted:
				if part := strings.TrimSpace(text[i+1 : end]); part != "" && !yield(part) {
					return
				}
				end = i
			case text[i] == '"':
				backslashes := i - len(strings.TrimRight(text[:i], `\`))
				quoted = quoted != (backslashes%2 == 0)
			}
		}
	}
}
