package response

import (
	"bytes"
	"cmp"
	"html"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/tidwall/gjson"

	"github.com/authsession/authsession/internal/credentials/extract"
)

// Only so much of a refusal is read.
const (
	maxRefusalText  = 2048
	maxRefusalTexts = 32
	maxRefusalItems = 8
	maxRefusalDepth = 6
)

// The names of a refusal's fields, in lower case and without separators. Codes are in the order in which they are best shown.
var (
	codeNames = []string{"errorcode", "errcode", "code", "error", "errortype", "status", "type", "reason"}
	textNames = []string{
		"errordescription", "errormessage", "errormsg", "errmsg", "errorsummary", "faultstring", "message", "msg", "detail", "details",
		"description", "title", "reason", "error", "errors", "nonfielderrors", "cause", "resource",
	}
	// outcomeNames say whether the call failed.
	outcomeNames = []string{"ok", "success", "status", "statuscode", "code", "result"}
	waitNames    = []string{"retryafter", "retryafterseconds", "waitseconds"}
	refusalNames = slices.Concat(codeNames, textNames, outcomeNames, waitNames, extract.ErrorNames)
)

var (
	// deviceCodes are the answers to a poll of the device grant (RFC 8628), and one common variant.
	deviceCodes = []string{"authorization_pending", "slow_down", "expired_token", "access_denied", "authorization_declined"}
	// noErrorValues are what a reply that always has an error field says in it, and failureValues what an outcome says of a failure.
	noErrorValues = []string{"", "ok", "success", "none", "null", "false", "200"}
	failureValues = []string{"false", "error", "fail", "failed", "failure"}

	codeShape   = regexp.MustCompile(`^[A-Za-z][\w.-]{0,63}$`)
	failureWord = regexp.MustCompile(`\b(error|fail\w*|invalid|wrong|expired|busy|denied|unable|cannot|not)\b`)
	// quotedCode matches an error code inside a message, whatever has become of its quotes.
	quotedCode     = regexp.MustCompile(`["'](?:error|error_code|errorCode|code)\\*["']\s*:\s*\\*["']([A-Za-z][\w.-]{0,63})\\*["']`)
	unescapeQuotes = strings.NewReplacer("%22", `"`, "%3A", ":", "%20", " ")
)

// refusal is what a reply says went wrong.
type refusal struct {
	response *Response
	// ownCodes are in the reply's fields, as the provider wrote them. quotedCodes are those of an error that a message quotes.
	ownCodes, quotedCodes []string
	// codes are the ones that the rules judge: the quoted ones, which are closer to the cause, unless those are only the labels of
	// a validation library.
	codes []string
	// texts are what the provider wrote for people, as lower-case words. description is the longest, as it was written.
	texts       []string
	description string
	// stated is set if the body itself says that the call failed, which a 200 can.
	stated bool
	// opaque is set if the body has a value that is no part of an error, and could be a token.
	opaque bool
	// saysMore is set if the body may give a reason that the rules cannot read: under another name, in another alphabet, or in a
	// part that was cut off.
	saysMore   bool
	retryAfter string
}

func readRefusal(response *Response, document extract.Document, whole bool) *refusal {
	r := &refusal{response: response, saysMore: !whole}
	// A page is left out: a gateway's or a login form's words are not about this token.
	if body := extract.TrimBody(response.Body); len(body) > 0 && !bytes.ContainsAny(body[:1], "<{[") && !extract.IsForm(body) {
		r.addText(string(body))
	}
	r.read(gjson.Parse(document.JSON), "", 0)
	r.codes = r.ownCodes
	if len(r.codes) == 0 || slices.ContainsFunc(r.quotedCodes, func(code string) bool { return isKnownCode(extract.Words(code)) }) {
		r.codes = r.quotedCodes
	}
	return r
}

// read takes in the value of a field, whose name is in lower case and without separators. The body itself has no name.
func (r *refusal) read(value gjson.Result, name string, depth int) {
	switch {
	case depth > maxRefusalDepth:
	case value.IsObject():
		r.readObject(value, depth)
	case value.IsArray():
		for index, item := range value.ForEach {
			if index.Num == maxRefusalItems {
				break
			}
			// A list under a parameter's name says what is wrong with that parameter.
			if item.Type == gjson.String && name == "refreshtoken" {
				r.addText("refresh token " + item.Str)
			} else {
				r.read(item, name, depth+1)
			}
		}
	case value.Type != gjson.String:
	case name == "error" && codeShape.MatchString(value.Str):
		// An OAuth error code read as text would make "invalid_request" sound like a verdict on the token.
	case name == "", slices.Contains(textNames, name):
		r.addText(value.Str)
	default:
		r.read(gjson.Parse(extract.QuotedJSON(value.Str)), name, depth+1)
	}
}

func (r *refusal) readObject(object gjson.Result, depth int) {
	known, earlierCodes := map[string]gjson.Result{}, len(r.ownCodes)
	var parameter string
	for key, value := range object.ForEach {
		words := extract.Words(key.Str)
		name := strings.ReplaceAll(words, " ", "")
		if slices.Contains(refusalNames, name) {
			known[name] = value
		} else if value.Str != "" && !extract.IsBookkeeping(words) {
			r.saysMore, r.opaque = true, r.opaque || extract.LooksOpaque(value.Str)
		}
		if name == "field" {
			parameter = value.Str
		}
		if !extract.IsUserDataOrEcho(words) {
			r.read(value, cmp.Or(name, "_"), depth+1)
		}
	}
	var codes []string
	for _, name := range codeNames {
		if code := strings.TrimSpace(known[name].Str); codeShape.MatchString(code) && len(r.ownCodes) < maxRefusalTexts {
			codes = append(codes, code)
		}
	}
	// An object's own codes are shown before those of the objects in it.
	r.ownCodes = slices.Insert(r.ownCodes, earlierCodes, codes...)
	for _, name := range waitNames {
		r.retryAfter = cmp.Or(r.retryAfter, extract.Text(known[name]))
	}
	if parameter != "" {
		r.addText(parameter + " " + extract.Text(known["code"]))
	}
	r.stated = r.stated || statesError(known, depth == 0)
}

// statesError judges one object's fields. Deeper in a reply, a status may be about anything.
func statesError(fields map[string]gjson.Result, outermost bool) bool {
	if slices.ContainsFunc(extract.ErrorNames, func(name string) bool { return hasError(fields[name]) }) {
		return true
	}
	return slices.ContainsFunc(outcomeNames, func(name string) bool {
		text := strings.ToLower(extract.Text(fields[name]))
		if text == "" {
			return false
		}
		// A number is an HTTP status or the provider's own, which only its message explains.
		number, _ := strconv.Atoi(text)
		isErrorStatus := number >= 300 && number < 1000
		isErrorCode := number >= 1000 && failureWord.MatchString(extract.Words(fields["message"].Str+" "+fields["msg"].Str))
		saysFailed := slices.Contains(failureValues, text) || number < 0 || isErrorStatus || isErrorCode
		isAboutTheCall := outermost || name == "ok" || name == "success"
		return saysFailed && isAboutTheCall
	})
}

// hasError knows that some replies always have an error field, and say "ok" or 0 in it.
func hasError(value gjson.Result) bool {
	if value.Type != gjson.JSON {
		return !slices.Contains(noErrorValues, strings.TrimLeft(strings.ToLower(extract.Text(value)), "0"))
	}
	if code := value.Get("code"); extract.Text(code) != "" {
		return hasError(code)
	}
	for range value.ForEach {
		return true
	}
	return false
}

func (r *refusal) addText(text string) {
	if len(r.texts) == maxRefusalTexts {
		return
	}
	// The words in an echoed token are not the provider's.
	if sent := string(r.response.Sent); len(sent) >= extract.ShortestSecret {
		text = strings.ReplaceAll(text, sent, "x")
	}
	if len(text) > len(r.description) && len(text) <= maxRefusalText {
		r.description = text
	}
	text = unescapeQuotes.Replace(html.UnescapeString(text[:min(len(text), maxRefusalText)]))
	for _, match := range quotedCode.FindAllStringSubmatch(text, maxRefusalItems) {
		// The innermost comes first.
		r.quotedCodes = slices.Insert(r.quotedCodes, 0, match[1])
	}
	r.texts = append(r.texts, extract.Words(text))
	r.saysMore = r.saysMore || strings.ContainsFunc(text, func(letter rune) bool { return letter > unicode.MaxASCII })
}

// code returns the error code. Some providers put that of a device grant in a message.
func (r *refusal) code() string {
	for _, code := range deviceCodes {
		if slices.Contains(r.codes, code) || slices.Contains(r.texts, extract.Words(code)) {
			return code
		}
	}
	return cmp.Or(r.codes...)
}
