// Package response reads what token endpoints answer, and says what that means for the token that was sent.
//
// The package extract finds the tokens. A reply with no access token is judged by the table in rules.go, and evidence.go says
// whether a rejection is certain enough to erase the refresh token.
package response

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/authsession/authsession/internal/credentials/extract"
	"github.com/authsession/authsession/internal/refresh"
)

// Response is a provider's answer, with what is needed to read it.
type Response struct {
	extract.Reply
	Body []byte
	// Cut is set if the body is known to be incomplete.
	Cut bool
	// Login is set if a password was sent.
	Login bool
}

// Read returns the result of a token request, and the provider's error code. The code is for decisions and
// must not be shown, since it may echo a credential. The result's Detail has it where that is safe.
func Read(response Response) (result refresh.Result, code string) {
	document, whole := extract.Decode(response.Body, response.Cut, response.Paths)
	refusal := readRefusal(&response, document, whole)
	found := response.Issued(document, refusal.stated)
	hasUsableTokens := found.Access != "" && extract.Usable(found.Access) && extract.Usable(found.Refresh) && found.Unclear == ""
	if !response.Accepted() || !whole || !hasUsableTokens {
		return response.failure(refusal, found, whole), refusal.code()
	}
	return found.Success(), ""
}

// failure judges a reply that brought no usable pair of tokens. A new refresh token is kept even so.
func (r *Response) failure(refusal *refusal, found extract.Issued, whole bool) refresh.Result {
	verdict, detail := judge(refusal), "HTTP "+strconv.Itoa(r.Status)
	if shown := refusal.showableCode(r.Credentials); shown != "" {
		detail += " " + shown
	}
	switch {
	case r.Accepted() && !whole:
		verdict = unusable
		detail += fmt.Sprintf(", with a body that is cut short or over %d KiB", extract.MaxSize>>10)
	case !extract.Usable(found.Access) || !extract.Usable(found.Refresh):
		verdict = unusable
		detail += fmt.Sprintf(", with a token that has control characters or is over %d KiB", extract.MaxTokenSize>>10)
	case r.Accepted() && found.Unclear != "":
		verdict = unusable
		detail += ", " + found.Unclear
	case verdict == unusable, r.Accepted() && found.Refresh != "" && !refusal.stated:
		verdict = unusable
		detail += ", with no access token in the body"
	case r.Status >= 300 && r.Status < 400:
		detail += ", a redirect, which is never followed"
	}
	result := refresh.Result{
		Outcome: verdict.outcome, Reason: verdict.reason, Detail: detail, RetryAfter: r.retryAfter(refusal.retryAfter, verdict == throttled),
		Description: refusal.showableDescription(append([]string{string(found.Access), string(found.Refresh)}, r.Credentials...)),
	}
	if extract.Usable(found.Refresh) && verdict.outcome != refresh.Rejected {
		result.Tokens.Refresh = found.Refresh
	}
	mayHaveRotated := r.Sent != "" && r.Accepted() && whole && r.hasContent()
	switch {
	case verdict.outcome == refresh.Rejected && !r.Login && provesTokenDead(refusal):
		result.Cause = refresh.CauseTokenDead
	case verdict == unauthorized:
		result.Cause = refresh.CauseUnexplained401
	case verdict == unusable && mayHaveRotated && result.Tokens.Refresh == "":
		result.Cause = refresh.CauseUnreadable
	}
	return result
}

// hasContent reports whether the body could hold tokens. An empty one, or a page, is more likely a gateway's
// answer than the provider's.
func (r *Response) hasContent() bool {
	const longestEmpty = 16
	text := extract.TrimBody(r.Body)
	if len(text) <= longestEmpty && slices.Contains([]string{"", "{}", "[]", "null", `""`}, strings.Join(strings.Fields(string(text)), "")) {
		return false
	}
	return !extract.IsHTML(text)
}

// StatesError reports whether the body says that the call failed, which it can under any status.
func StatesError(response Response) bool { return refusalIn(response).stated }

// BlamesClock reports whether a refusal is about the times in a signed assertion.
func BlamesClock(response Response) bool { return wrongClock(refusalIn(response)) }

// BlamesTrust reports whether a refusal says that the provider does not trust an assertion's issuer, subject or
// key. Trust that was set up minutes ago may not have reached all of the provider's servers.
func BlamesTrust(response Response) bool { return missingTrust(refusalIn(response)) }

func refusalIn(response Response) *refusal {
	document, whole := extract.Decode(response.Body, response.Cut, response.Paths)
	return readRefusal(&response, document, whole)
}
