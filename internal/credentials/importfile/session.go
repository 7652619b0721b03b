// Package importfile reads a session from what people and their tools save.
//
// The format is detected once (detect.go), and its parser rewrites the text as JSON. Encoded values in that are decoded
// (encoded.go), and the package extract finds the tokens by the same names as in a provider's reply. Last, whatever is to be sent
// or published must look like one whole token (check.go). Everything else is refused, with a problem that is a sentence without
// a subject: the caller knows what to call the input.
package importfile

import (
	"encoding/json"
	"slices"
	"strings"

	"github.com/tidwall/gjson"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/internal/credentials/extract"
	"github.com/authsession/authsession/internal/credentials/secretvalue"
	"github.com/authsession/authsession/internal/refresh"
	"github.com/authsession/authsession/internal/token"
)

// plainText undoes what editors and chat programs do to line ends, quotes and spaces.
var plainText = strings.NewReplacer(
	"\r\r\n", "\n", "\r\n", "\n", "\r", "\n", "“", `"`, "”", `"`, "‘", "'", "’", "'", "\u00A0", " ", "\u200B", "", "\uFEFF", "")

// Session reads a bare refresh token, or finds the one refresh token in what people copy: a provider's reply, a
// cookie, a file of settings.
func Session(data []byte, paths extract.Paths) (refresh.Import, *refresh.Problem) {
	text, problem := pasted(data)
	if problem != nil {
		return refresh.Import{}, problem
	}
	if text == "" {
		return refresh.Import{}, invalid("is empty. Give a refresh token, or the provider's whole reply.")
	}
	if found, problem := search(text, paths); problem != nil || found.Fingerprint() != "" {
		return found, problem
	}
	if flawOf(text, bareFlaws...) != "" {
		return refresh.Import{}, noRefreshToken(text)
	}
	return checked(refresh.Import{Tokens: refresh.Tokens{Refresh: token.Value(text)}}, false)
}

func pasted(data []byte) (string, *refresh.Problem) {
	text, err := secretvalue.Pasted(data)
	switch {
	case err != nil:
		return "", invalid("%s.", err)
	case len(text) > extract.MaxSize:
		return "", invalid("is over %d KiB. %s", extract.MaxSize>>10, giveLess)
	case text == "null":
		// jq prints this for a field that is not there.
		return "", nil
	}
	return text, nil
}

// search returns the session in a text. It returns neither a session nor a problem if the text is in no known format, or holds
// no token under a known name.
func search(text string, paths extract.Paths) (refresh.Import, *refresh.Problem) {
	isJSON := json.Valid([]byte(text))
	if !isJSON {
		// A comment in another encoding must not spoil the file. A token with such a byte in it is refused later.
		text = strings.ToValidUTF8(plainText.Replace(text), "\uFFFD")
	}
	document, problem := parse(text, paths)
	if problem != nil {
		return refresh.Import{}, problem
	}
	var values decoder
	document.Decode = values.decode
	saved, problem := extract.ReadFile(document, paths)
	switch {
	case problem != nil:
		return refresh.Import{}, problem
	case saved.Refresh == "" && values.damaged:
		return refresh.Import{}, cutShort()
	case saved.Refresh == "" && document.Settings:
		// A reply may have no refresh token. In a file of settings, a lone access token is more likely a mistake.
		return refresh.Import{}, nil
	}
	isExplicit := isJSON && extract.Text(gjson.Get(text, v1alpha1.RefreshTokenKey)) == string(saved.Refresh)
	// The cookie that the spec names goes back as it came, with any quotes or JSON, which also show where it ends.
	isDeclaredCookie := paths.RefreshCookie != "" && strings.Contains(text, paths.RefreshCookie+"="+string(saved.Refresh))
	isDelimited := quotedValue.MatchString(string(saved.Refresh)) || json.Valid([]byte(saved.Refresh))
	isDelimitedCookie := isDeclaredCookie && isDelimited
	return checked(saved, isExplicit || isDelimitedCookie)
}

const (
	giveLess = "Give only the refresh token, or the part that holds it."
	giveAsIs = `If the token really looks like this, write it as {"refresh_token": "..."}.`
)

// noRefreshToken explains a text that holds no token under a known name, and is no bare token either.
func noRefreshToken(text string) *refresh.Problem {
	const maxListedNames = 256
	const advice = "Give only the refresh token, on one line, or name it as in refresh_token=VALUE."
	if content := gjson.Parse(extract.QuotedJSON(text)); content.IsObject() {
		var names []string
		for name := range content.ForEach {
			if names = append(names, name.Str); len(names) == maxListedNames {
				break
			}
		}
		slices.Sort(names)
		return refresh.Problemf(v1alpha1.ReasonKeyNotFound,
			"holds no refresh_token; %s. Save the reply of a successful login, or give only the refresh token.", secretvalue.ListNames(names, 0))
	}
	if strings.ContainsAny(text, "\r\n") {
		return invalid("has several lines, and no refresh token was found in them. %s", advice)
	}
	return refresh.Problemf(v1alpha1.ReasonKeyNotFound,
		"holds no refresh_token, and is not a bare token, since it %s. %s %s", flawOf(text, bareFlaws...), advice, giveAsIs)
}

func cutShort() *refresh.Problem {
	return invalid("is cut short, or is not JSON. Copy all of it, with every numbered part of a cookie, or give only the refresh token.")
}

func tooManyValues() *refresh.Problem { return invalid("has too many values to search. %s", giveLess) }

func invalid(format string, args ...any) *refresh.Problem {
	return refresh.Problemf(v1alpha1.ReasonInvalidInput, format, args...)
}
