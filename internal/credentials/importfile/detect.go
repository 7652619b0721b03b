package importfile

import (
	"regexp"
	"slices"
	"strings"

	"github.com/authsession/authsession/internal/credentials/extract"
	"github.com/authsession/authsession/internal/refresh"
)

// These bound the files that are not JSON or XML. Their parsers keep every value, and one of two bytes takes some 200.
const (
	maxLines  = 10_000
	maxValues = 20_000
)

var (
	// jsonStart tells JSON and its relatives from an INI section, and from a token such as {AES}abc.
	jsonStart = regexp.MustCompile(`^(\[\s*)*\{\s*(["']|\}(\s|$)|/[/*]|#\s|\\"|\w+\s*[:=]\s*[\s"'])|^\[\s*"[^"]*"\s*,|^\{\s*$|^/\*\s`)
	// jsonMembers matches a line from the middle of a reply.
	jsonMembers = regexp.MustCompile(`^"[\w-]+"\s*:.*,$`)
	sectionLine = regexp.MustCompile(`^\[[^\n]+\]\s*([#;].*)?$`)
	yamlLine    = regexp.MustCompile(`^(---|%YAML|- )|^[^=]+:(\s|$)`)
	comments    = regexp.MustCompile(`^(\s*(//|[#;!]).*)*\s*`)
	isComment   = matches(`^(//|[#;!])`)
)

// parse detects a text's format, and rewrites it as JSON. If the format's parser refuses the text, no other is tried: that might
// make a token of the remains. The document is empty for a bare token, and for text in no known format.
//
// The order matters where formats overlap: headers are also YAML, and a form or a cookie is also a setting.
func parse(text string, paths extract.Paths) (extract.Document, *refresh.Problem) {
	content := text[len(comments.FindString(text)):]
	first, _, _ := strings.Cut(content, "\n")
	switch {
	case jsonStart.MatchString(content) && !strings.Contains(text, "\n< HTTP/"):
		return parseJSON(content)
	case strings.HasPrefix(text, "<") && !strings.HasPrefix(text, "< "):
		return parseXML(text)
	case strings.Count(text, "\n") > maxLines:
		return extract.Document{}, invalid("has over %d lines. Give only the part with the refresh token.", maxLines)
	}
	lines := strings.Split(text, "\n")
	switch reply := laterJSON(text); {
	case slices.ContainsFunc(lines, isStatusLine):
		return parseHTTPReply(lines, paths)
	case reply != "":
		return parseJSON(reply)
	case jsonMembers.MatchString(first):
		return parseJSON("{\n" + text + "\n}")
	case isCurl(first):
		return parseCurl(content, paths)
	case strings.Count(text, ";") > maxValues:
		return extract.Document{}, tooManyValues()
	}
	isOneLine := len(lines) == 1
	switch jar, form, pair := collectCookies(lines, paths), formIn(first), nameAndToken(first); {
	case jar != nil:
		return jar.parse(lines, paths)
	case isOneLine && form != "":
		return parseForm(form, paths)
	case isEncoded(text):
		return parseEncoded(text)
	case isOneLine && isCookieList(text):
		return cookieDocument(splitCookies(text), paths)
	case sectionLine.MatchString(first), settingLine.MatchString(first), slices.ContainsFunc(lines, setsRefreshToken):
		return parseSettings(text)
	case isOneLine && pair != nil:
		return cookieDocument(pair, paths)
	case yamlLine.MatchString(first):
		return parseYAML(text)
	}
	return extract.Document{}, nil
}

func mentionsRefresh(text string) bool { return strings.Contains(strings.ToLower(text), "refresh") }
