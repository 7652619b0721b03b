package extract

import (
	"cmp"
	"maps"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/authsession/authsession/internal/refresh"
	"github.com/authsession/authsession/internal/token"
)

// Reply is what matters about a provider's answer, besides its body.
type Reply struct {
	Status int
	Header http.Header
	// Sent is the refresh token that was sent. A login has none.
	Sent  token.Value
	Paths Paths
	// Credentials must not be passed on, should the provider echo one.
	Credentials []string
	ReceivedAt  time.Time
}

// Accepted reports whether the status is that of a success.
func (r *Reply) Accepted() bool {
	return r.Status >= http.StatusOK && r.Status < http.StatusMultipleChoices
}

func (r *Reply) date() time.Time {
	date, _ := http.ParseTime(r.Header.Get("Date"))
	return date
}

// Now returns the time by the provider's clock, if the reply shows that.
func (r *Reply) Now() time.Time { return cmp.Or(r.date(), r.ReceivedAt) }

// Issued is what a reply hands out.
type Issued struct {
	refresh.Tokens
	// Unclear says why the tokens cannot be told apart, if that is so.
	Unclear string

	reply        *Reply
	inBody       *picked
	refreshLives []life
}

// Issued finds the tokens in the body, and takes from the headers what the body lacks.
func (r *Reply) Issued(body Document, statesError bool) Issued {
	// A refusal's refresh_token field is an echo, or says what is wrong with it, and its cookie may be that of a new, anonymous
	// session. But a backend made for browsers may rotate the token, and then redirect.
	isRefusal := r.Status >= http.StatusBadRequest && r.Status < http.StatusInternalServerError
	isRedirectedLogin := !r.Accepted() && r.Status < http.StatusBadRequest && r.Sent == ""
	if isRefusal || isRedirectedLogin {
		return Issued{}
	}
	inHeaders := r.pickFromHeaders()
	s := &source{Document: body, paths: r.Paths}
	// A field of the body may share the cookie's name, and be the access token.
	s.paths.RefreshCookie = ""
	inBody := s.pick(r.Sent)
	if !r.trusts(inBody, statesError) {
		inBody = &picked{source: s}
	}
	succeeded := r.Accepted() && !statesError
	// Where the spec says where the refresh token is, its absence means that it has not changed.
	mayHideRotation := succeeded && r.Sent != "" && r.Paths.RefreshToken == "" && r.Paths.RefreshCookie == ""
	doubtful := mayHideRotation && !inBody.refresh.exists() && inBody.conflicts == nil && inBody.findRotation(r.Sent)

	found := Issued{reply: r, inBody: inBody, Tokens: inBody.tokens(), refreshLives: inBody.refreshLives()}
	// Unless the spec names the cookie, it may be a signed or encrypted copy that only a browser can use.
	headerLooksLikeSuccessor := succeeded && r.Sent != "" && found.Refresh == "" &&
		inHeaders.refresh.exists() && similarLength(inHeaders.refresh.value, string(r.Sent))
	switch {
	case inHeaders.refresh.declared, headerLooksLikeSuccessor:
		found.Refresh, found.refreshLives = inHeaders.refresh.token(), append(found.refreshLives, inHeaders.refreshLives()...)
	case r.Sent == "":
		// A login has spent nothing, so its access token is good even if the refresh token is unclear.
	case inBody.conflicts != nil, inHeaders.conflicts != nil && inHeaders.conflicts[0].declared:
		found.Unclear = "with several different refresh tokens"
	case doubtful:
		found.Unclear = "with what may be a new refresh token under an unknown name"
	}
	if !inBody.access.exists() && !statesError {
		found.Access = inHeaders.access.token()
	}
	return found
}

// trusts reports whether the tokens that were found in the body were issued by this reply.
func (r *Reply) trusts(p *picked, statesError bool) bool {
	isPair := p.access.exists() && p.refresh.exists() && p.access.value != p.refresh.value
	switch anchor := p.anchor(); {
	case isPair, !anchor.exists():
		return true
	case !r.Accepted():
		// Only a pair shows that the server had rotated the token before it failed or redirected.
		return false
	case statesError:
		inExpectedPlace := anchor.isStandard() || anchor.declared
		isComplaint := !p.access.exists() && strings.Contains(p.refresh.value, " ")
		// Beside an error, a field called "token" says what is wrong with the token that was sent, or repeats it.
		isAboutSentToken := p.access.vague || anchor.value == string(r.Sent)
		return inExpectedPlace && !isComplaint && !isAboutSentToken
	}
	// "refreshToken": {"token": ...} by itself may be a GraphQL call that returns an access token.
	mayBeAccessToken := !p.access.exists() && !p.refresh.declared && meaningOf(p.refresh.name).role == accessToken
	return !mayBeAccessToken
}

// pickFromHeaders finds the tokens in cookies and other headers.
func (r *Reply) pickFromHeaders() *picked {
	var fields Builder
	for _, cookie := range LiveCookies(r.Header.Values("Set-Cookie"), r.Now()) {
		// Gateways and frameworks set cookies called "token" for purposes of their own.
		if meaningOf(cookie.Name).namesOneToken() || cookie.Name == r.Paths.RefreshCookie {
			fields.AddCookie(cookie, r.Paths)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(r.Header)) {
		if named := meaningOf(name); named.role != noRole && !named.vague {
			fields.Add(name, r.Header.Get(name))
		}
	}
	if bearer, found := strings.CutPrefix(r.Header.Get("Authorization"), "Bearer "); found {
		fields.Add("access_token", bearer)
	}
	headers := source{Document: Document{JSON: fields.JSON(), Settings: true}, paths: Paths{RefreshCookie: r.Paths.RefreshCookie}}
	return headers.pick(r.Sent)
}

// Success returns the result of a reply whose tokens are usable.
func (found *Issued) Success() refresh.Result {
	reply := found.reply
	result := refresh.Result{Outcome: refresh.Succeeded, Tokens: found.Tokens, RefreshLifetime: shortest(found.refreshLives, reply)}
	result.Extra, result.Scope = found.inBody.extraAndScope([]token.Value{reply.Sent, found.Refresh}, reply.Credentials)
	result.Tokens.HideRefreshToken(reply.Sent)
	result.Tokens.HideRefreshToken(found.Refresh)
	result.Lifetime, result.ZeroLifetime = found.inBody.accessLife(found.Access).remaining(reply)
	return result
}
