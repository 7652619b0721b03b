package importfile

import (
	"cmp"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/tidwall/gjson"

	"github.com/authsession/authsession/internal/credentials/extract"
	"github.com/authsession/authsession/internal/refresh"
)

var (
	// base64Label is how cookie libraries and keyrings mark base64.
	base64Label = regexp.MustCompile(`^(base64-|[a-z-]{0,32}base64:)`)
	// base64JSON matches base64 whose first byte is a brace or a bracket.
	base64JSON = regexp.MustCompile(`^(ey|ew|W3|Ww)[\w+/\n-]+=*$`)
	// formSpaces are the spaces between JSON's fields, as form encoding writes them.
	formSpaces = strings.NewReplacer("%3A+", "%3A ", "%2C+", "%2C ", "%3a+", "%3a ", "%2c+", "%2c ")
)

// isEncoded reports whether a whole input is JSON in an encoding.
func isEncoded(text string) bool {
	content, cut := decodeValue(text, false)
	return content != "" || cut
}

func parseEncoded(text string) (extract.Document, *refresh.Problem) {
	content, _ := decodeValue(text, false)
	return unlessEmpty(content)
}

// decoder decodes the sessions that a file has inside its values.
type decoder struct {
	// damaged is set if a setting or a cookie is cut short. That matters only if no token is found.
	damaged bool
}

// decode is a Document's Decode.
func (d *decoder) decode(value string, isSetting, isToken bool) string {
	content, cut := decodeValue(value, isToken)
	if !cut || !isSetting {
		return content
	}
	if jsonStart.MatchString(value) && mentionsRefresh(value) {
		content = looseJSON(value)
	}
	d.damaged = d.damaged || content == ""
	// The remains must not be taken for a token.
	return cmp.Or(content, "{}")
}

// decodeValue returns the JSON that a value holds under up to three layers of escapes, percent-encoding and base64, or "".
// isToken says that the value is expected to be a token, so that plain base64 is left alone. cut is set if the JSON has no end.
func decodeValue(text string, isToken bool) (content string, cut bool) {
	const layers = 3
	// Many tokens are base64 of some JSON. Only one with both tokens inside is taken for a session.
	needsPair := false
	for range layers + 1 {
		if content = extract.QuotedJSON(text); content != "" {
			if content = withNamedPair(content); needsPair && !holdsPair(content) {
				return "", false
			}
			return content, false
		}
		inner, isPlainBase64 := removeLayer(text)
		leaveAlone := isPlainBase64 && isToken
		if leaveAlone || inner == text {
			break
		}
		text, needsPair = strings.TrimSpace(inner), needsPair || isPlainBase64
	}
	mayBeSession := !needsPair || mentionsRefresh(text)
	return "", mayBeSession && jsonStart.MatchString(text)
}

func holdsPair(content string) bool {
	saved, problem := extract.ReadFile(extract.Document{JSON: content}, extract.Paths{})
	isPair := saved.Access != "" && saved.Refresh != ""
	// What would be refused must be decoded too, or it would pass for a bare token.
	return isPair || problem != nil
}

// removeLayer undoes the outermost encoding. It returns the text itself if there is none.
func removeLayer(text string) (inner string, isPlainBase64 bool) {
	label := base64Label.FindString(text)
	switch {
	case strings.HasPrefix(text, `{\"`):
		if unquoted, err := strconv.Unquote(`"` + text + `"`); err == nil {
			return unquoted, false
		}
	case strings.HasPrefix(text, "j:"):
		// Express marks a JSON cookie so.
		return text[len("j:"):], false
	case strings.Contains(text, "%") && !jsonStart.MatchString(text):
		// A value that is cut short may end in half an escape.
		if last := strings.LastIndexByte(text, '%'); len(text)-last < len("%22") {
			text = text[:last]
		}
		if unescaped, err := url.PathUnescape(formSpaces.Replace(text)); err == nil {
			return unescaped, false
		}
	case label != "":
		return extract.DecodeBase64(text[len(label):]), false
	case base64JSON.MatchString(text):
		return extract.DecodeBase64(text), true
	}
	return text, false
}

// withNamedPair names the items of [access token, refresh token, null, ...], a short form that cookies use.
func withNamedPair(content string) string {
	const fullLength = 5
	if !strings.HasPrefix(content, "[") || gjson.Get(content, "#").Int() > fullLength {
		return content
	}
	items := gjson.Parse(content).Array()
	if len(items) < 2 || items[0].Str == "" || items[1].Str == "" {
		return content
	}
	startsWithJWT := strings.Count(items[0].Str, ".") == 2
	if hasNull := slices.ContainsFunc(items, func(item gjson.Result) bool { return item.Type == gjson.Null }); !startsWithJWT && !hasNull {
		return content
	}
	var pair extract.Builder
	pair.Add("access_token", items[0].Str)
	pair.Add("refresh_token", items[1].Str)
	return pair.JSON()
}
