package refresh

import (
	"cmp"
	"crypto/rand"
	"slices"
	"time"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/internal/token"
)

// State is everything that the operator stores about a session. It is a value: a copy may be changed without touching
// the original. document.go has the form in which it is stored.
type State struct {
	// Revision rises with each new or cleared access token.
	Revision int64

	// ID is random, and is set when the state gets its first tokens. A copy of the state Secret has the same ID, which is
	// how copies find each other.
	ID token.Fingerprint
	// Owner is the namespace/name of the session that last changed or claimed the tokens. A fresh copy still names the
	// original.
	Owner string
	// Generation rises whenever the tokens are replaced or dropped, or may have been spent. Of two states with one ID,
	// the one with the lower generation is out of date.
	Generation int64
	// Account identifies the provider, client and user of the latest tokens, if they say who the user is.
	Account token.Fingerprint

	// Current has the tokens that the session runs on.
	Current TokenFamily
	// Candidate is an import that is tried before it replaces a working session, so that a bad import ends nothing.
	Candidate TokenFamily
	// Login tracks the logins that the operator makes by itself, with a password, a key or client credentials.
	Login Attempt
	// LoginRace is the ID of a login that ran beside another, and may have ended the token that was stored. See unclaimed.go.
	LoginRace string
	// End says why the session has ended. It has no access token then, unless a login is about to replace that.
	End End
	// Lost is set from the loss of an earlier state until the next access token.
	Lost bool
	// Withheld is set while the token Secret is kept empty, because the last access token may not be for the spec's provider,
	// or not this session's.
	Withheld bool
	// LastAccount says whose the session was, once the tokens that said so are gone.
	LastAccount LastAccount

	// WorkingSettings identifies the provider settings with which a call last worked.
	WorkingSettings token.Fingerprint
	// TriedCredentials identifies the client's credentials at the last call.
	TriedCredentials token.Fingerprint
	Issuer           ClientIssuer

	Imports    Imports
	Handled    Handled
	Reports    Reports
	LastResend Resend
}

// MarshalLog implements logr.Marshaler.
func (State) MarshalLog() any { return token.Redacted }

// End records why a session or an import was given up.
type End struct {
	Reason string    `json:"reason"`
	Detail string    `json:"detail,omitempty"`
	At     time.Time `json:"at,omitzero"`
	// Token identifies the refresh token that was given up. If a slow process then brings its successor, that is still stored.
	Token token.Fingerprint `json:"token,omitempty"`
	// Spec identifies the spec at a logout. A session that can log in by itself stays logged out until the spec changes.
	Spec token.Fingerprint `json:"spec,omitempty"`
}

// Families returns the token families that hold a token.
func (s *State) Families() []TokenFamily {
	var families []TokenFamily
	for _, family := range s.bothFamilies() {
		if family.hasToken() {
			families = append(families, *family)
		}
	}
	return families
}

// HasTokens reports whether the state holds any token.
func (s *State) HasTokens() bool { return s.Current.hasToken() || s.Candidate.hasToken() }

func (f *TokenFamily) hasToken() bool { return f.Refresh.Token != "" || f.Access.Token != "" }

func (s *State) bothFamilies() [2]*TokenFamily { return [2]*TokenFamily{&s.Current, &s.Candidate} }

// familyFor returns the family whose refresh token an exchange of this kind sends. A login has none.
func (s *State) familyFor(kind ExchangeKind) *TokenFamily {
	switch kind {
	case KindRefresh:
		return &s.Current
	case KindImport:
		return &s.Candidate
	default:
		return nil
	}
}

// Attempt returns the claim and the last failure of a kind of exchange.
func (s *State) Attempt(kind ExchangeKind) *Attempt {
	if family := s.familyFor(kind); family != nil {
		return &family.Attempt
	}
	return &s.Login
}

// HasAccessToken reports whether the state has a token for workloads. That may have expired.
func (s *State) HasAccessToken() bool { return s.Current.Access.Token != "" }

// HasEnded reports whether the provider or a person has ended the session.
func (s *State) HasEnded() bool { return s.End.Reason != "" }

// LoggedOut reports whether the session was ended by a logout.
func (s *State) LoggedOut() bool { return s.End.Reason == v1alpha1.ReasonLoggedOut }

// IsWorking reports whether the session has an access token and has not ended.
func (s *State) IsWorking() bool { return s.HasAccessToken() && !s.HasEnded() }

// isRecovering reports whether the state stands in for a lost one, and may still get a new token.
func (s *State) isRecovering() bool { return s.Lost && !s.HasEnded() }

// setCurrent makes the session run on the family.
func (s *State) setCurrent(family TokenFamily, facts *Facts) {
	if family.Access.Token != "" {
		s.Revision++
		s.Lost, s.Withheld = false, false
	} else if s.HasAccessToken() {
		s.Revision++
	}
	family.recordUpstream(facts)
	s.Current, s.End, s.LastAccount = family, End{}, LastAccount{}

	source := &family.Source
	if server := &family.Server; server.Issuer != "" && !server.HasClient() {
		s.Issuer = ClientIssuer{URL: server.Issuer, Client: clientKey(source.Origin, source.Settings)}
	}
	if subject := cmp.Or(family.Access.IDToken.Claims().Subject, family.Access.Token.Claims().Subject); subject != "" {
		s.Account = token.FingerprintOf(source.Origin, facts.Spec.Client.ID, string(subject))
	}

	// New tokens end the backoff of a failing login, with two exceptions. A refused password is still wrong, and trying it
	// again could lock the account. And if the spec has changed, a refresh says nothing about the login that must follow.
	if s.Login.Failure.Outcome != Rejected && !s.LoginIsOutdated(facts) {
		s.Login.Failure = Failure{}
	}
}

// end clears what workloads see. It keeps the refresh token, which the caller may erase.
func (s *State) end(end End) {
	s.clearAccess()
	s.End = end
}

// clearAccess drops the access token, in a revision of its own.
func (s *State) clearAccess() {
	lostStatesTokenIsPublished := s.isRecovering() && s.Revision > 0
	if s.HasAccessToken() || lostStatesTokenIsPublished {
		s.Revision++
	}
	s.dropAccess()
}

// dropAccess keeps what the tokens said about their account and issuer.
func (s *State) dropAccess() {
	s.LastAccount, s.Current.Source.TokenIssuer = s.lastAccount(), s.Current.tokenIssuer()
	s.Current.Access, s.Withheld = Access{}, false
}

// endUnlessLoginFollows leaves the access token published while the operator logs in again. Clearing it would tell
// workloads that a person is needed.
func (s *State) endUnlessLoginFollows(end End, facts *Facts) {
	loginFollows := s.canLogIn(facts) && facts.Inputs.LoginBlocked == nil && s.Login.Failure.Outcome != Misconfigured
	if loginFollows && s.HasAccessToken() {
		s.End = end
	} else {
		s.end(end)
	}
}

// raiseGenerationIfChanged compares the state's tokens, and what is known about their use, with those before a change.
func (s *State) raiseGenerationIfChanged(before *State, facts *Facts) {
	differs := func(a, b *TokenFamily) bool {
		return a.Fingerprint() != b.Fingerprint() || !a.IssuedAt.Equal(b.IssuedAt) || a.Refresh.ExchangeID != b.Refresh.ExchangeID
	}
	if differs(&s.Current, &before.Current) || differs(&s.Candidate, &before.Candidate) {
		s.Generation++
		s.takeOwnership(facts)
	}
}

func (s *State) takeOwnership(facts *Facts) {
	if wasCopied := s.Owner != "" && s.Owner != facts.Session.String(); wasCopied {
		// From here on, nothing else shows that the claims in this state were made for the original.
		for _, kind := range kinds {
			s.Attempt(kind).markClaimAsCopied()
		}
	}
	s.Owner = facts.Session.String()
	if s.ID == "" {
		// If another tenant could guess the ID, they could write a state that passes for this one's original, and so stop it.
		s.ID = token.FingerprintOf(rand.Text())
	}
}

// appendBounded drops the oldest items to keep within the limit. It never writes to the array behind list, which copies
// of a State share.
func appendBounded[S ~[]E, E any](list S, item E, limit int) S {
	return append(slices.Clip(list[max(0, len(list)+1-limit):]), item)
}
