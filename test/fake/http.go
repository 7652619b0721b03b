package fake

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"time"
)

// Call is one request.
type Call struct {
	At     time.Time
	URL    *url.URL
	Header http.Header
	// Fields holds the form's or the JSON body's top-level values.
	Fields map[string]string
	Body   string
}

// RefreshToken returns the refresh token that the call carried.
func (c Call) RefreshToken() string {
	return cmp.Or(c.Fields["refresh_token"], c.Fields["refreshToken"])
}

// Reply is an answer. A Body that is not a string is sent as JSON.
type Reply struct {
	Status int
	Header http.Header
	Body   any
}

func (p *Provider) serve(w http.ResponseWriter, r *http.Request) {
	if r.URL.Path == "/.well-known/openid-configuration" {
		p.mutex.Lock()
		p.counts.Discoveries++
		p.mutex.Unlock()
		write(w, Reply{Status: http.StatusOK, Body: map[string]any{
			"issuer": p.URL, "token_endpoint": p.URL + "/token", "revocation_endpoint": p.URL + "/revoke",
		}})
		return
	}
	call, err := readCall(r)
	if err != nil {
		return
	}
	p.mutex.Lock()
	call.At = p.options.Clock.Now()
	p.calls = append(p.calls, call)
	if !endsSession(call) {
		p.counts.Calls++
	}
	fault := p.standing
	if len(p.script) > 0 {
		fault, p.script = p.script[0], p.script[1:]
	}
	p.mutex.Unlock()

	if fault == nil {
		fault = Healthy
	}
	write(w, fault(Exchange{Call: call, Serve: func() Reply { return p.answer(call) }, hungUp: r.Context().Done(), closing: p.closing}))
}

func readCall(r *http.Request) (Call, error) {
	body, err := io.ReadAll(r.Body)
	call := Call{URL: r.URL, Header: r.Header, Fields: map[string]string{}, Body: string(body)}
	var object map[string]any
	if json.Unmarshal(body, &object) == nil {
		for name, value := range object {
			call.Fields[name] = fmt.Sprint(value)
		}
		return call, err
	}
	form, _ := url.ParseQuery(call.Body)
	for name := range form {
		call.Fields[name] = form.Get(name)
	}
	return call, err
}

func write(w http.ResponseWriter, reply Reply) {
	if reply.Status == 0 {
		panic(http.ErrAbortHandler)
	}
	w.Header().Set("Content-Type", "application/json")
	for name, values := range reply.Header {
		w.Header()[name] = values
	}
	w.WriteHeader(reply.Status)
	if text, isText := reply.Body.(string); isText {
		_, _ = io.WriteString(w, text)
	} else if reply.Body != nil {
		_ = json.NewEncoder(w).Encode(reply.Body)
	}
}

func endsSession(call Call) bool {
	return call.URL.Path == "/revoke" || call.URL.Path == "/auth/v1/logout" || call.URL.Path == "/api/logout"
}

func (p *Provider) answer(call Call) Reply {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	path := call.URL.Path
	switch {
	case (path == "/token" || path == "/revoke") && !p.knowsClient(call):
		return Reply{Status: http.StatusUnauthorized, Body: map[string]any{"error": "invalid_client"}}
	case endsSession(call):
		bearer := call.Header.Get("Authorization")
		if s := p.sessionOf(cmp.Or(call.Fields["token"], bearer[min(len("Bearer "), len(bearer)):])); !s.dead {
			s.dead = true
			p.counts.Revoked++
		}
		return Reply{Status: http.StatusOK}
	case path != "/token" && path != "/auth/v1/token" && path != "/api/refresh" && path != "/api/login":
		return Reply{Status: http.StatusNotFound, Body: "no such page"}
	}

	var s *session
	switch {
	case call.RefreshToken() != "":
		s = p.refresh(call.RefreshToken())
	case call.Fields["grant_type"] == "client_credentials",
		cmp.Or(call.Fields["username"], call.Fields["email"]) == Username && call.Fields["password"] == Password:
		s = p.newSession()
	}
	if s == nil {
		return refusal(call)
	}
	p.counts.Issued++
	return p.grant(call, s)
}

func (p *Provider) knowsClient(call Call) bool {
	id, secret, isBasic := (&http.Request{Header: call.Header}).BasicAuth()
	id, _ = url.QueryUnescape(id)
	secret, _ = url.QueryUnescape(secret)
	if !isBasic {
		id, secret = call.Fields["client_id"], call.Fields["client_secret"]
	}
	return id == ClientID && secret == p.options.ClientSecret
}

func (p *Provider) grant(call Call, s *session) Reply {
	seconds := int(p.options.Lifetime.Seconds())
	body, refreshName := map[string]any{"access_token": s.Access, "id_token": s.ID, "token_type": "Bearer", "expires_in": seconds}, "refresh_token"
	if path := call.URL.Path; path == "/api/refresh" || path == "/api/login" {
		body, refreshName = map[string]any{"accessToken": s.Access, "expiresIn": seconds}, "refreshToken"
	}
	if call.Fields["grant_type"] != "client_credentials" && (p.options.Rotation != Never || call.RefreshToken() == "") {
		body[refreshName] = s.Refresh
	}
	return Reply{Status: http.StatusOK, Body: body}
}

func refusal(call Call) Reply {
	switch path := call.URL.Path; {
	case path == "/api/refresh":
		return Reply{Status: http.StatusUnauthorized, Body: map[string]any{"code": "AUTH_SESSION_REVOKED"}}
	case path == "/api/login":
		return Reply{Status: http.StatusUnauthorized, Body: map[string]any{"code": "AUTH_INVALID_CREDENTIALS"}}
	case path == "/token":
		return Reply{Status: http.StatusBadRequest, Body: map[string]any{"error": "invalid_grant"}}
	case call.RefreshToken() != "":
		return Reply{Status: http.StatusBadRequest, Body: map[string]any{"code": "refresh_token_already_used"}}
	default:
		return Reply{Status: http.StatusBadRequest, Body: map[string]any{"code": "invalid_credentials"}}
	}
}
