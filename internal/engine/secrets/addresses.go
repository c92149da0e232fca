package secrets

import (
	"net/url"
	"slices"
	"strings"

	"github.com/gormtrail/audit/internal/hide"
)

func endsURL(c byte) bool { return isSpace(c) || c == '"' }

func endsHost(c byte) bool { return endsURL(c) || c == '/' || c == '?' || c == '#' }

// userInfo hides the password of a URL whose "://" is at i, and returns its end.
func (s *scan) userInfo(f *finder, i int) (end int) {
	const shortestToken = 24
	start := i + len("://")
	if !strings.HasPrefix(s.text[i:], "://") || s.at(start) == '[' {
		return 0
	}
	end = s.until(start, endsHost)
	at, colon := start+strings.LastIndexByte(s.text[start:end], '@'), start+strings.IndexByte(s.text[start:end], ':')
	switch {
	case colon >= start && at > colon:
	case at >= start:
		if user := s.text[start:at]; len(user) >= shortestToken && !strings.ContainsAny(user, ".%@;") && strings.ContainsAny(user, "0123456789") {
			return s.cut(f, start, at) // a token in the place of a name
		}
		return 0
	case colon < start:
		return 0
	default:
		// What follows the colon is a port, or a password whose "/", "?" or "#" was not escaped.
		if port := s.until(colon+1, notDigit); port == end || port > colon+1 && !isAlnum(s.at(port)) || strings.IndexByte("${<%", s.at(colon+1)) >= 0 {
			return 0
		}
		if s.nextAt < end {
			s.nextAt = s.until(end, func(c byte) bool { return c == '@' || endsURL(c) })
		}
		if s.at(s.nextAt) != '@' {
			return 0
		}
		at = s.nextAt + strings.LastIndexByte(s.text[s.nextAt:s.until(s.nextAt, endsHost)], '@')
	}
	// SQL Server's JDBC form has settings where the user would be, and pair sees to those.
	if port := s.until(colon+1, notDigit); s.at(port) == ';' && port > colon+1 || strings.Contains(s.text[start:colon], ";") {
		return 0
	}
	s.looked = at + 1
	return s.cutValue(f, colon+1, at)
}

// address hides the password of an address without a scheme, whose "@" is at i, as in user:password@tcp(host)/name.
func (s *scan) address(f *finder, i int) (end int) {
	const longestHost = 255
	rest := s.text[i+1 : min(len(s.text), i+longestHost)]
	host := 0
	for host < len(rest) && (isAlnum(rest[host]) || rest[host] == '.' || rest[host] == '-' || rest[host] == '_') {
		host++
	}
	port := s.until(i+host+2, notDigit)
	isDriver := s.at(i+host+1) == '(' && (host == 0 || slices.Contains([]string{"tcp", "tcp4", "tcp6", "unix", "cloudsql"}, rest[:host]))
	hasPort := host > 0 && s.at(i+host+1) == ':' && port > i+host+2 && s.at(port) == '/'
	if end = s.bareAddress(f, i, i+1+host); end > 0 {
		return end
	}
	if !isDriver && !hasPort && (s.at(i+1) != '/' || !isAlnum(s.at(i+2))) || i < s.looked {
		return 0
	}
	start := i
	for start > s.looked && !endsURL(s.text[start-1]) {
		start--
	}
	s.looked = i + 1
	if scheme := strings.Index(s.text[start:i], "://"); scheme >= 0 {
		start += scheme + len("://")
	}
	user, _, found := strings.Cut(s.text[start:i], ":")
	if !found || user == "" || !isDriver && strings.ContainsAny(s.text[start:i], "/") {
		return 0
	}
	s.cutValue(f, start+len(user)+1, i)
	return i + 1
}

// bareAddress is address for the forms that only a whole value tells from other text: a proxy's
// user:password@host:port, Snowflake's user:password@account/name, and Oracle's user/password@host:port/name.
func (s *scan) bareAddress(f *finder, i, hostEnd int) (end int) {
	const longest, longestPort = 512, 5
	if len(s.text) > longest || s.looked > 0 || hostEnd == i+1 || strings.Contains(s.text, "://") || strings.ContainsAny(s.text, " \t\r\n") {
		return 0
	}
	userEnd, port := s.until(0, func(c byte) bool { return !isInName(c) }), s.until(hostEnd+1, notDigit)
	hasPort := s.at(hostEnd) == ':' && port > hostEnd+1 && port <= hostEnd+1+longestPort
	schemes := []string{"acct", "git", "jsr", "mailto", "npm", "sip", "sips", "xmpp"}
	if userEnd == 0 || userEnd == i || isDigit(s.text[0]) || slices.Contains(schemes, strings.ToLower(s.text[:userEnd])) || strings.Contains(s.text[userEnd+1:i], "/") {
		return 0
	}
	if after := s.text[userEnd]; after == ':' && (hasPort && port == len(s.text) || s.at(hostEnd) == '/') || after == '/' && hasPort && s.at(port) == '/' {
		s.looked = i + 1
		s.cutValue(f, userEnd+1, i)
		return i + 1
	}
	return 0
}

// pair hides the value of a name=value whose "=" is at i, as in a DSN, a query or a list of variables.
func (s *scan) pair(f *finder, i int) (end int) {
	const longestName = 64
	nameEnd, start := i, i+1
	if s.at(nameEnd-1) == ' ' {
		nameEnd--
	}
	nameStart := nameEnd
	for nameStart > 0 && nameEnd-nameStart < longestName && isInName(s.text[nameStart-1]) {
		nameStart--
	}
	name, lead := s.text[nameStart:nameEnd], s.at(nameStart-1)
	if lead == ' ' && s.at(nameStart-2) == ';' {
		lead = ';'
	}
	inQuery := lead == '?' || lead == '&'
	if len(name) < 2 || isInName(lead) || s.at(start) == '=' || s.at(start) == '>' || !f.names.Match(name) && !opensDoor(name, inQuery) {
		return 0
	}
	if inQuery && (name == "page_token" || name == "pageToken") { // there it marks a place in a list
		return 0
	}
	if nameStart == 0 && s.beginsList(start) {
		lead = ';'
	}
	if s.at(start) == ' ' && nameEnd < i {
		start++
	}
	switch quote := s.at(start); {
	case quote == '\'', quote == '"', quote == '{' && lead == ';' && s.at(start+1) != '{':
		end = s.closing(start)
		s.cutValue(f, start+1, end)
		return end + 1
	case lead == ';' && !isSpace(quote): // there a value may have spaces
		end = s.until(start, func(c byte) bool { return c == ';' || c == '\n' || c == '\r' })
	case nameEnd < i && !s.followsPair(nameStart):
		return 0 // with spaces around the "=" and no quotes, it is code or prose
	case inQuery:
		end = s.until(start, func(c byte) bool { return endsURL(c) || c == '&' || c == '#' || c == '<' })
	default:
		for end = start; end < len(s.text) && !isSpace(s.text[end]) && (lead == ' ' || !s.startsPair(end)); {
			end++
		}
	}
	return s.cutValue(f, start, end)
}

// beginsList reports whether the value at i is followed by a ";" and another name=value.
func (s *scan) beginsList(i int) bool {
	end := s.until(i, func(c byte) bool { return c == ';' || c == '=' || c == '\n' })
	return s.at(end) == ';' && end < len(s.text)-1 && s.startsPair(end)
}

func isInName(c byte) bool { return isAlnum(c) || c == '_' || c == '-' || c == '.' }

// opensDoor knows the names that drivers and signed links have for a secret, whatever the list of names says.
func opensDoor(name string, inQuery bool) bool {
	is := func(other string) bool { return strings.EqualFold(name, other) }
	return is("password") || is("pwd") || is("AccountKey") || inQuery && (is("sig") || is("signature") || is("X-Amz-Signature") || is("X-Goog-Signature"))
}

// followsPair reports whether a name comes after a setting of PostgreSQL's, which may have spaces around its "=".
func (s *scan) followsPair(nameStart int) bool {
	const near = 128
	before := s.text[max(0, nameStart-near):nameStart]
	return strings.Contains(before, "host =") || strings.Contains(before, "user =") || strings.Contains(before, "dbname =")
}

// startsPair reports whether the byte at i ends a value, and is followed by another name=value.
func (s *scan) startsPair(i int) bool {
	if c := s.text[i]; c != ';' && c != '&' {
		return false
	}
	end := s.until(i+1, func(c byte) bool { return !isInName(c) && c != ' ' })
	return end > i+3 && s.at(end) == '=' || i == len(s.text)-1
}

// closing returns where the quote or brace at i is closed, or the text's length.
func (s *scan) closing(i int) int {
	quote := s.text[i]
	if quote == '{' {
		quote = '}'
	}
	for i++; i < len(s.text); i++ {
		switch c := s.text[i]; {
		case c == '\\' && quote != '}', c == quote && s.at(i+1) == quote:
			i++
		case c == quote:
			return i
		}
	}
	return len(s.text)
}

// cutValue is cut, unless the value only stands for a secret that is kept elsewhere.
func (s *scan) cutValue(f *finder, start, end int) int {
	value := s.text[start:end]
	if hide.IsBlank(value) || isPlaceholder(value) {
		return end
	}
	if plain, err := url.PathUnescape(value); err == nil && plain != value {
		f.hidden = append(f.hidden, plain)
	}
	return s.cut(f, start, end)
}

func isPlaceholder(value string) bool {
	within := func(opening, closing string) bool {
		name, opened := strings.CutPrefix(value, opening)
		name, closed := strings.CutSuffix(name, closing)
		return opened && closed && !strings.ContainsFunc(name, func(r rune) bool { return r > '~' || !isInName(byte(r)) && r != ' ' })
	}
	return value == "?" || value == "%s" || len(value) == 2 && value[0] == '$' && isDigit(value[1]) || strings.Trim(value, "*") == "" || within("${", "}") || within("{{", "}}")
}
