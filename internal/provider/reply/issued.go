package reply

import (
	"net/http"
	"strings"

	"github.com/authsession/authsession/internal/refresh"
)

// issued is what a reply hands out.
type issued struct {
	refresh.Tokens
	inBody       grant
	refreshLives []life
	// unclear says why the tokens cannot be told apart, if that is so.
	unclear string
}

// issued finds the tokens in the body, and takes from the headers what the body lacks.
func (r *Response) issued(document Document, refusal *refusal) issued {
	if !r.accepted() && r.Status < http.StatusInternalServerError {
		// A refusal's refresh_token field is an echo, or says what is wrong with it. Its cookie may be that of a new, anonymous
		// session. But a backend made for browsers may rotate its cookie, and then redirect.
		if cookie := r.headerGrant().refresh; cookie != nil && cookie.declared && r.Sent != "" && r.Status < http.StatusBadRequest {
			return issued{Tokens: refresh.Tokens{Refresh: cookie.token()}}
		}
		return issued{}
	}
	inBody := r.Paths
	// A field of the body may share the cookie's name, and be the access token.
	inBody.RefreshCookie = ""
	g, inHeaders := newBody(document, inBody, false).grant(r.Sent), r.headerGrant()
	if !r.trusts(g, refusal) {
		g = grant{body: g.body}
	}
	succeeded := r.accepted() && !refusal.stated
	// Where the spec says where the refresh token is, its absence means that it has not changed.
	mayHideRotation := succeeded && r.Sent != "" && r.Paths.RefreshToken == "" && r.Paths.RefreshCookie == ""
	doubtful := mayHideRotation && g.refresh == nil && g.rivals == nil && g.findRotation(r.Sent)
	found := issued{Tokens: g.tokens(), refreshLives: g.refreshLives()}
	switch {
	case r.replacesRefresh(inHeaders.refresh, found.Refresh) && (succeeded || inHeaders.refresh.declared):
		found.Refresh, found.refreshLives = inHeaders.refresh.token(), append(found.refreshLives, inHeaders.refreshLives()...)
	case r.Sent == "":
		// A login has spent nothing, so its access token is good even if the refresh token is unclear.
	case g.rivals != nil && g.rivals[0].role != accessToken, inHeaders.rivals != nil && inHeaders.rivals[0].declared:
		found.unclear = "with several different refresh tokens"
	case doubtful:
		found.unclear = "with what may be a new refresh token under an unknown name"
	}
	if g.access == nil && inHeaders.access != nil && !refusal.stated {
		g.access = inHeaders.access
		found.Access = g.access.token()
	}
	found.inBody = g
	return found
}

// trusts reports whether the tokens that were found in the body were issued by this reply.
func (r *Response) trusts(g grant, refusal *refusal) bool {
	pair := g.access != nil && g.refresh != nil && g.access.value != g.refresh.value
	switch {
	case pair || g.anchor() == nil:
		return true
	case !r.accepted():
		// Only a pair shows that the server failed after it had rotated.
		return false
	case refusal.stated:
		return (g.anchor().usual() || g.anchor().declared) && (g.access != nil || !strings.Contains(g.refresh.value, " "))
	}
	// "refreshToken": {"token": ...} by itself may be a GraphQL call that returns an access token.
	return g.access != nil || g.refresh.declared || g.refresh.place.wraps == noRole || meaningOf(g.refresh.name).role != accessToken
}
