package response

import (
	"net/http"
	"slices"
	"strings"

	"github.com/authsession/authsession/internal/credentials/extract"
)

// A rejected refresh token is erased only on the evidence in this file, since nothing brings it back. Each entry is an error code
// or a whole message, in lower case and with no punctuation.
var (
	// deadRefreshTokenPhrases can only be about the refresh token.
	deadRefreshTokenPhrases = []string{
		"invalid refresh token", "bad refresh token", "expired refresh token", "revoked refresh token",
		"invalid or expired refresh token", "unknown or invalid refresh token", "unable to parse refresh token",
		"refresh token invalid", "refresh token expired", "refresh token revoked", "refresh token reused",
		"refresh token not found", "refresh token already used",
		"refresh token is invalid", "refresh token is expired", "refresh token is not valid",
		"refresh token has expired", "refresh token has been revoked",
		"refresh token was already used", "refresh token is malformed or not valid",
		"refresh token is invalid or has already been claimed by another client", "maximum allowed refresh token reuse exceeded",
		"refresh token has expired or is invalid due to sign in frequency checks by conditional access",
	}
	// deadGrantPhrases count only under a code that is about the grant. A gateway says the same of its own tokens.
	deadGrantPhrases = []string{
		"invalid token", "token has been expired or revoked", "token is not active", "token was already used",
		"session not active", "offline session not active",
		// This is the definition of invalid_grant in RFC 6749, which some servers quote.
		"provided authorization grant e g authorization code resource owner credentials or refresh token is invalid expired revoked " +
			"does not match the redirection uri used in the authorization request or was issued to another client",
		"provided authorization grant or refresh token is invalid expired revoked or was issued to another client",
	}
	// emptyPhrases only repeat the status or the code.
	emptyPhrases = []string{"", "invalid grant", "bad request", "unauthorized", "forbidden"}
)

// provesTokenDead reports whether a rejection shows the refresh token itself to be dead. Any other may come from a gateway,
// or be about the account or a policy, and the token may work again.
func provesTokenDead(r *refusal) bool {
	// A 404 may come from another service at that address, and a ban may be lifted.
	if r.response.Status == http.StatusNotFound || aboutAccount(r) {
		return false
	}
	isDeadTokenCode := func(code string) bool {
		return slices.Contains(deadRefreshTokenPhrases, strings.TrimPrefix(extract.Words(code), "auth "))
	}
	if slices.ContainsFunc(r.ownCodes, isDeadTokenCode) {
		return true
	}
	if r.saysMore {
		return false
	}
	isInvalidGrant := slices.Contains(r.ownCodes, "invalid_grant")
	phrases := deadRefreshTokenPhrases
	if isInvalidGrant || slices.Contains(r.ownCodes, "unauthorized_client") {
		phrases = slices.Concat(phrases, deadGrantPhrases)
	}
	texts := slices.DeleteFunc(slices.Clone(r.texts), func(text string) bool { return slices.Contains(emptyPhrases, text) })
	if len(texts) == 0 {
		isOtherCode := func(code string) bool { return code != "error" && !slices.Contains(emptyPhrases, extract.Words(code)) }
		return isInvalidGrant && !slices.ContainsFunc(r.ownCodes, isOtherCode)
	}
	// One unknown word is enough to keep the token: "Invalid refresh token for this IP address" begins with a known phrase.
	return !slices.ContainsFunc(texts, func(text string) bool { return !consistsOf(text, phrases) })
}

// consistsOf reports whether a text is one or more of the phrases, each with or without "the", and nothing else.
func consistsOf(text string, phrases []string) bool {
	for text += " "; text != ""; {
		text = strings.TrimPrefix(text, "the ")
		longest := ""
		for _, phrase := range phrases {
			if strings.HasPrefix(text, phrase+" ") && len(phrase) > len(longest) {
				longest = phrase
			}
		}
		if longest == "" {
			return false
		}
		text = text[len(longest)+1:]
	}
	return true
}
