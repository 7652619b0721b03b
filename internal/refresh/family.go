package refresh

import (
	"cmp"
	"time"

	"github.com/authsession/authsession/internal/token"
)

// TokenFamily has the latest tokens of one login or import. Each refresh replaces them with their successors.
type TokenFamily struct {
	Access  Access
	Refresh Refresh
	Source  Source
	Server  Server

	// IssuedAt is when the request for the latest tokens was sent. It is zero for imported tokens.
	IssuedAt time.Time
	// Scope is what the provider last said that it had granted. Many providers say so only at the login, so it outlasts
	// the access token.
	Scope string
	// LoginScope is what the login was granted. It is set only while refreshes leave some of that out.
	LoginScope string
	// Extra holds the values of provider.extraFields, which outlast the access token for the same reason. Copies of a State
	// share the map, so nobody changes it.
	Extra map[string]token.Value

	// Attempt tracks the exchanges that send this family's refresh token.
	Attempt
}

// Access has the tokens that workloads get. It is replaced or dropped as one value.
type Access struct {
	Token     token.Value
	Type      string
	ExpiresAt time.Time
	// ExpiryStated is set if ExpiresAt comes from the provider, and not from defaultLifetime.
	ExpiryStated bool

	IDToken     token.Value
	IDExpiresAt time.Time
	// IDNotRenewed is set if the last refresh brought no new ID token.
	IDNotRenewed bool
}

// Refresh is a refresh token, with what is known about its use.
type Refresh struct {
	Token token.Value
	// Usage decides whether the token may be sent.
	Usage Usage
	// ExchangeID names the exchange that may have spent the token. A person quotes it to ask for a resend. If a lost or
	// newer state may have spent the token, its exchanges are not known, and this is a new ID that stands for them.
	ExchangeID string
	// Rotates is set once the provider has replaced one of the family's refresh tokens. Uses counts how often it has accepted
	// this one, up to usesToShowReusable.
	Rotates bool
	Uses    int

	// ExpiresAt is zero if the provider has stated no expiry.
	ExpiresAt time.Time
	// FixedExpiry is set once refreshes have shown that they do not move ExpiresAt, so that the session ends then.
	FixedExpiry bool
}

// Source says how a token family began, and at which provider it works.
type Source struct {
	// Import identifies the imported token that the family began with. It is empty after the operator's own login.
	Import token.Fingerprint
	// HasServed is set if workloads got the import's own access token, and no refresh has worked since.
	HasServed bool
	// StartedAt is the time of the login or import, and Settings are the spec's at that time.
	StartedAt time.Time
	Settings  LoginSettings
	// Upstream identifies the API that the tokens are for, if the spec has named one. See upstream.go.
	Upstream token.Fingerprint

	// Origin and Realm are the provider's, as the spec gave them.
	Origin string
	Realm  Realm
	// TokenIssuer is the iss claim of the last access or ID token, once those are gone.
	TokenIssuer string
	// Client is empty if the spec named none, and until the tokens have worked.
	Client Client
	// Endpoint is the origin of the token endpoint that issued the latest tokens.
	Endpoint string
	// RevocationOrigin is the origin of the spec's revocation endpoint at that time.
	RevocationOrigin string
}

// hasWorked reports whether the provider is known to have issued the family's tokens. That is not known of an import
// until its first refresh: it may be mistyped, or meant for another provider.
func (s *Source) hasWorked() bool { return s.Endpoint != "" }

// Tokens returns the family's tokens as a provider would issue them.
func (f TokenFamily) Tokens() Tokens {
	return Tokens{Access: f.Access.Token, Refresh: f.Refresh.Token, ID: f.Access.IDToken, Type: f.Access.Type}
}

// Fingerprint identifies the refresh token or, if there is none, the access token.
func (f *TokenFamily) Fingerprint() token.Fingerprint { return f.Tokens().Fingerprint() }

// MarshalLog implements logr.Marshaler.
func (TokenFamily) MarshalLog() any { return token.Redacted }

// Tokens is what a provider issues.
type Tokens struct {
	Access, Refresh, ID token.Value
	Type                string
}

// Family returns a family that has these tokens and nothing else.
func (t Tokens) Family() TokenFamily {
	return TokenFamily{Access: Access{Token: t.Access, Type: t.Type, IDToken: t.ID}, Refresh: Refresh{Token: t.Refresh}}
}

// Fingerprint identifies the refresh token or, if there is none, the access token.
func (t Tokens) Fingerprint() token.Fingerprint { return cmp.Or(t.Refresh, t.Access).Fingerprint() }

// HideRefreshToken empties the ID token and the type if they repeat a refresh token, because workloads get those. Some
// providers have one token for both jobs, and then there is nothing to hide.
func (t *Tokens) HideRefreshToken(refreshToken token.Value) {
	if refreshToken == t.Access {
		return
	}
	if refreshToken.AppearsIn(string(t.ID)) {
		t.ID = ""
	}
	if refreshToken.AppearsIn(t.Type) {
		t.Type = ""
	}
}

// MarshalLog implements logr.Marshaler, for the types that embed Tokens too.
func (Tokens) MarshalLog() any { return token.Redacted }
